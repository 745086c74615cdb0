//! The one expression type. Its constructors fold constants.

mod call;
mod derivative;
mod interval;
mod linear;
mod operators;
mod postfix;
#[cfg(test)]
pub(crate) mod testing;

use std::hash::{Hash, Hasher};

use super::{FamilyId, List, ParameterId, PopulationId};
pub(crate) use call::{Call, Function, Part};
pub(crate) use interval::Interval;
pub(crate) use linear::Linear;
pub(crate) use operators::{Binary, Single, Unary, Value, by_halves, whole};
pub(crate) use postfix::{Instruction, Postfix};

/// An `Arc` without a weak count, which makes a binary node a quarter smaller.
pub(crate) type Shared<T> = triomphe::Arc<T>;

/// A real-valued expression. Truth is 1 and falsehood 0; any other number is true.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr {
    Number(Number),
    Parameter(ParameterId),
    Count(PopulationId),
    Total(FamilyId),
    /// The level that a count picks. Compiling turns a schedule into one, with its phase as the count.
    Lookup(PopulationId, List<Number>),
    Unary(Unary, Shared<Expr>),
    Binary(Binary, Shared<[Expr; 2]>),
    /// Flat, so that a sum over many locations does not nest.
    Sum(List<Expr>),
    /// Condition, then, else. The branch not taken may be undefined.
    If(Shared<[Expr; 3]>),
    Time,
    Call(Shared<Call>),
}

/// A float that compares by its bits, so that expressions can be interned.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Number(pub f64);

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Number {}

impl Hash for Number {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Round numbers end in zero bits, which a multiplicative hash would keep.
        state.write_u64(self.0.to_bits() ^ (self.0.to_bits() >> 32));
    }
}

/// The values of an expression's leaves.
pub(crate) trait Leaves<V> {
    fn parameter(&self, id: ParameterId) -> V;
    fn count(&self, id: PopulationId) -> V;
    fn total(&self, id: FamilyId) -> V;

    fn lookup(&self, id: PopulationId, levels: &[Number]) -> V
    where
        V: Value,
    {
        V::lookup(&|| self.count(id), levels)
    }

    fn time(&self) -> V
    where
        V: Value,
    {
        V::time()
    }
}

impl Expr {
    pub const ZERO: Expr = Expr::Number(Number(0.0));
    pub const ONE: Expr = Expr::Number(Number(1.0));

    pub fn number(value: f64) -> Self {
        Expr::Number(Number(value + 0.0))
    }

    pub fn as_number(&self) -> Option<f64> {
        match self {
            Expr::Number(Number(value)) => Some(*value),
            _ => None,
        }
    }

    pub fn unary(op: Unary, operand: Expr) -> Self {
        match operand.as_number() {
            Some(value) => Expr::number(op.apply(value)),
            None => Expr::Unary(op, Shared::new(operand)),
        }
    }

    pub fn binary(op: Binary, left: Expr, right: Expr) -> Self {
        use Binary::{Add, Div, Mul, Pow, Sub};
        // Zero times anything else could hide an infinity, which has to be reported.
        let finite = |expr: &Expr| matches!(expr, Expr::Count(_) | Expr::Total(_));
        // The chance of at least one event, which a plain subtraction would round away.
        if let (Sub, Some(1.0), Expr::Unary(Unary::Exp, exponent)) = (op, left.as_number(), &right)
        {
            return Expr::unary(Unary::Neg, Expr::Unary(Unary::ExpM1, Shared::clone(exponent)));
        }
        match (op, left.as_number(), right.as_number()) {
            (_, Some(a), Some(b)) => Expr::number(op.apply(a, b)),
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) => right,
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) => left,
            (Mul, Some(0.0), _) if finite(&right) => Expr::ZERO,
            (Mul, _, Some(0.0)) if finite(&left) => Expr::ZERO,
            _ => Expr::Binary(op, Shared::new([left, right])),
        }
    }

    pub fn sum(terms: impl IntoIterator<Item = Expr>) -> Self {
        let mut constant = 0.0;
        let mut rest = Vec::from_iter(terms);
        rest.retain(|term| term.as_number().inspect(|value| constant += value).is_none());
        if constant != 0.0 || rest.is_empty() {
            rest.push(Expr::number(constant));
        }
        if rest.len() == 1 { rest.swap_remove(0) } else { Expr::Sum(rest.into()) }
    }

    /// One or more items, joined so that a long list does not nest deeply.
    pub fn balanced(op: Binary, items: &[Expr]) -> Self {
        match items.split_at(items.len() / 2) {
            ([], only) => only[0].clone(),
            (left, right) => Expr::binary(op, Self::balanced(op, left), Self::balanced(op, right)),
        }
    }

    pub fn conditional(condition: Expr, then: Expr, otherwise: Expr) -> Self {
        match condition.as_number() {
            Some(value) if value.is_nan() => condition,
            Some(0.0) => otherwise,
            Some(_) => then,
            None => Expr::If(Shared::new([condition, then, otherwise])),
        }
    }

    pub fn children(&self) -> &[Expr] {
        match self {
            Expr::Number(_) | Expr::Parameter(_) | Expr::Time => &[],
            Expr::Count(_) | Expr::Total(_) | Expr::Lookup(..) => &[],
            Expr::Unary(_, operand) => std::slice::from_ref(operand),
            Expr::Binary(_, operands) => &operands[..],
            Expr::Sum(terms) => terms,
            Expr::If(parts) => &parts[..],
            Expr::Call(call) => &call.arguments,
        }
    }

    /// Equality that takes constant time, since it asks that operands be shared.
    pub fn is_same(&self, other: &Expr) -> bool {
        let (ours, theirs) = (self.children(), other.children());
        (ours.is_empty() || std::ptr::eq(ours, theirs)) && self == other
    }

    /// The same operation on other operands.
    pub fn with_children(&self, mut new: impl FnMut(&Expr) -> Expr) -> Expr {
        match self {
            Expr::Unary(op, operand) => Expr::unary(*op, new(operand)),
            Expr::Binary(op, sides) => Expr::binary(*op, new(&sides[0]), new(&sides[1])),
            Expr::Sum(terms) => Expr::sum(terms.iter().map(new)),
            Expr::If(parts) => Expr::conditional(new(&parts[0]), new(&parts[1]), new(&parts[2])),
            Expr::Call(call) => Value::call(call, call.arguments.iter().map(new)),
            leaf => leaf.clone(),
        }
    }

    pub fn try_with_children<E>(
        &self,
        new: impl FnMut(&Expr) -> Result<Expr, E>,
    ) -> Result<Expr, E> {
        let mut children =
            self.children().iter().map(new).collect::<Result<Vec<_>, E>>()?.into_iter();
        Ok(self.with_children(|_| children.next().expect("each child has a new one")))
    }

    /// Whether it has at most `terms` terms, which it uses up, and nests at most `depth` deep.
    pub fn fits(&self, terms: &mut usize, depth: usize) -> bool {
        *terms = terms.saturating_sub(1);
        *terms > 0 && depth > 0 && self.children().iter().all(|child| child.fits(terms, depth - 1))
    }

    /// The same operations on other leaves.
    pub fn with_leaves(&self, new: &mut impl FnMut(&Expr) -> Expr) -> Expr {
        match self.children() {
            [] => new(self),
            _ => self.with_children(|child| child.with_leaves(new)),
        }
    }

    /// 1 where it counts as true, else 0.
    pub fn truth(&self) -> Expr {
        match self {
            Expr::Binary(op, _) if op.gives_truth() => self.clone(),
            _ => Expr::binary(Binary::NotEqual, self.clone(), Expr::ZERO),
        }
    }

    /// Calls `visit` on each number, parameter, count, total and look-up, from left to right.
    pub fn for_each_leaf(&self, visit: &mut impl FnMut(&Expr)) {
        match self.children() {
            [] => visit(self),
            children => children.iter().for_each(|child| child.for_each_leaf(visit)),
        }
    }

    /// Whether it reads more than parameters: counts, the time, a run's past or random numbers.
    pub fn reads_counts(&self) -> bool {
        use Expr::{Call, Count, Lookup, Time, Total};
        matches!(self, Count(_) | Total(_) | Lookup(..) | Time | Call(_))
            || self.children().iter().any(Expr::reads_counts)
    }

    /// The value in `V`: a float, a range of floats, or text in another language.
    pub fn eval<V: Value>(&self, leaves: &impl Leaves<V>) -> V {
        match self {
            Expr::Number(Number(value)) => V::number(*value),
            Expr::Parameter(id) => leaves.parameter(*id),
            Expr::Count(id) => leaves.count(*id),
            Expr::Total(id) => leaves.total(*id),
            Expr::Lookup(id, levels) => leaves.lookup(*id, levels),
            Expr::Unary(op, operand) => V::unary(*op, operand.eval(leaves)),
            Expr::Binary(op, operands) => {
                V::binary(*op, operands[0].eval(leaves), operands[1].eval(leaves))
            }
            Expr::Sum(terms) => V::sum(terms.iter().map(|term| term.eval(leaves))),
            Expr::If(parts) => V::conditional(
                parts[0].eval(leaves),
                || parts[1].eval(leaves),
                || parts[2].eval(leaves),
            ),
            Expr::Time => leaves.time(),
            Expr::Call(call) => V::call(call, call.arguments.iter().map(|it| it.eval(leaves))),
        }
    }
}

/// The parameters that `expr` reads, as indices.
pub(crate) fn parameters_in(expr: &Expr) -> Vec<usize> {
    let mut ids = Vec::new();
    expr.for_each_leaf(&mut |leaf| {
        if let Expr::Parameter(id) = leaf {
            ids.push(*id as usize);
        }
    });
    ids
}

/// Evaluating to an expression substitutes the leaves and folds the result.
impl Value for Expr {
    fn number(value: f64) -> Self {
        Expr::number(value)
    }

    fn unary(op: Unary, operand: Self) -> Self {
        Expr::unary(op, operand)
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        Expr::binary(op, left, right)
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        Expr::sum(terms)
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Expr::conditional(test, then(), other())
    }

    fn time() -> Self {
        Expr::Time
    }

    fn call(call: &Call, arguments: impl Iterator<Item = Self>) -> Self {
        let arguments = Vec::from_iter(arguments);
        match arguments.first().and_then(|first| call.function.apply(first.as_number()?)) {
            Some(value) => Expr::number(value),
            None => Expr::call(call.function.clone(), arguments, &call.span),
        }
    }
}

macro_rules! arithmetic {
    ($($op:ident $method:ident),*) => {$(
        impl std::ops::$op for Expr {
            type Output = Expr;

            fn $method(self, right: Expr) -> Expr {
                Expr::binary(Binary::$op, self, right)
            }
        }
    )*};
}

arithmetic!(Add add, Sub sub, Mul mul, Div div);
