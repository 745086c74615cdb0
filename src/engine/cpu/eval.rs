//! General formulas as nested closures, so that each operator is dispatched once and not at every
//! call. `shaders/eval.wgsl` has the twins of their leaves.

use crate::compile::{CompiledExpr, ExprTable, StateIndex};
use crate::model::expr::{Binary, Leaves, Number, Unary, Value};

/// Expands `$body` for each operator with that operator as a constant, so that no loop or closure
/// in it has to choose.
macro_rules! for_each_operator {
    ($op:expr, Unary, |$known:ident| $body:expr) => {
        for_each_operator!($op, Unary [Neg Not Abs Exp ExpM1 Log Sqrt Floor Ceil Sin Cos], |$known| $body)
    };
    ($op:expr, Binary, |$known:ident| $body:expr) => {
        for_each_operator!(
            $op,
            Binary [Add Sub Mul Div Mod Rem Pow Min Max Less LessOrEqual Equal NotEqual And Or],
            |$known| $body
        )
    };
    ($op:expr, $kind:ident [$($name:ident)*], |$known:ident| $body:expr) => {
        match $op {
            $($kind::$name => {
                const $known: $kind = $kind::$name;
                $body
            })*
        }
    };
}

pub(super) use for_each_operator;

/// What a slot holds: a count, which gives a value, or a bracket, which gives bounds on one.
pub(crate) trait Count: Copy + 'static {
    type Value: Value + Copy + 'static;

    fn value(self) -> Self::Value;

    /// For the count that a look-up reads, which is always known.
    fn index(self) -> usize;

    fn weighted_sum(terms: &[(f64, StateIndex)], counts: &[Self]) -> Self::Value;
}

impl Count for u32 {
    type Value = f64;

    #[inline(always)]
    fn value(self) -> f64 {
        self.into()
    }

    #[inline(always)]
    fn index(self) -> usize {
        self as usize
    }

    #[inline(always)]
    fn weighted_sum(terms: &[(f64, StateIndex)], counts: &[Self]) -> f64 {
        terms.iter().map(|&(weight, slot)| weight * f64::from(counts[slot as usize])).sum()
    }
}

/// One formula's operands, in one state.
struct Operands<'a, C> {
    formulas: &'a ExprTable,
    slots: &'a [u32],
    coefficients: &'a [f64],
    counts: &'a [C],
    /// The weighted sums that are known, with NaN for the others.
    sums: &'a [f64],
}

type Closure<C> = Box<dyn Fn(&Operands<C>) -> <C as Count>::Value>;

enum Node<C: Count> {
    Coefficient(usize),
    Count(usize),
    Call(Closure<C>),
}

impl<C: Count> Node<C> {
    fn call(closure: impl Fn(&Operands<C>) -> C::Value + 'static) -> Self {
        Node::Call(Box::new(closure))
    }

    #[inline(always)]
    fn value(&self, operands: &Operands<C>) -> C::Value {
        match self {
            Node::Coefficient(id) => Value::number(operands.coefficients[*id]),
            Node::Count(id) => operands.counts[operands.slots[*id] as usize].value(),
            Node::Call(closure) => closure(operands),
        }
    }
}

impl<C: Count> Value for Node<C> {
    fn number(value: f64) -> Self {
        Self::call(move |_| Value::number(value))
    }

    fn unary(op: Unary, a: Self) -> Self {
        for_each_operator!(op, Unary, |OP| Self::call(move |x| Value::unary(OP, a.value(x))))
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        for_each_operator!(op, Binary, |OP| {
            Self::call(move |x| Value::binary(OP, a.value(x), b.value(x)))
        })
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        let terms: Vec<_> = terms.collect();
        Self::call(move |x| Value::sum(terms.iter().map(|term| term.value(x))))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        let (then, other) = (then(), other());
        Self::call(move |x| Value::conditional(test.value(x), || then.value(x), || other.value(x)))
    }
}

struct ShapeLeaves;

impl<C: Count> Leaves<Node<C>> for ShapeLeaves {
    fn parameter(&self, id: u32) -> Node<C> {
        Node::Coefficient(id as usize)
    }

    fn count(&self, id: u32) -> Node<C> {
        Node::Count(id as usize)
    }

    fn total(&self, id: u32) -> Node<C> {
        Node::call(move |x| match x.sums.get(x.slots[id as usize] as usize) {
            Some(&sum) if !sum.is_nan() => Value::number(sum),
            _ => C::weighted_sum(x.formulas.terms_of(x.slots[id as usize]), x.counts),
        })
    }

    fn lookup(&self, id: u32, _: &[Number]) -> Node<C> {
        Node::<C>::call(move |x| {
            let operands = &x.slots[id as usize..];
            Value::number(x.formulas.levels_of(operands)[x.counts[operands[0] as usize].index()].0)
        })
    }
}

pub(crate) struct Evaluator<'a, C: Count = u32> {
    formulas: &'a ExprTable,
    shapes: Vec<Node<C>>,
}

impl<'a, C: Count> Evaluator<'a, C> {
    pub fn new(formulas: &'a ExprTable) -> Self {
        Self {
            formulas,
            shapes: formulas.shapes.iter().map(|shape| shape.eval(&ShapeLeaves)).collect(),
        }
    }

    #[inline(always)]
    pub fn value(&self, formula: &CompiledExpr, counts: &[C]) -> C::Value {
        self.value_with(formula, counts, &[])
    }

    #[inline(always)]
    pub fn value_with(&self, formula: &CompiledExpr, counts: &[C], sums: &[f64]) -> C::Value {
        let formulas = self.formulas;
        match *formula {
            CompiledExpr::General { shape, slots, coefficients } => {
                let slots = &formulas.slots[slots as usize..];
                let coefficients = &formulas.coefficients[coefficients as usize..];
                let operands = Operands { formulas, slots, coefficients, counts, sums };
                self.shapes[shape as usize].value(&operands)
            }
            _ => formulas.express(formula, |slot| counts[slot as usize].value()),
        }
    }
}
