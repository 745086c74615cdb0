//! Propensities and other formulas as table rows.
//!
//! A model has few shapes of expression and many copies of each, so a shape is stored once and
//! each copy lists its operands. Every value that parameters decide is an operand.

use std::sync::OnceLock;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use super::floats::FloatCode;
use super::{Rows, StateIndex};
use crate::model::expr::{Binary, Leaves, Number, Shared, Unary, Value, parameters_in};
use crate::model::{Expr, PopulationId, PopulationModel};

/// A longer sum of plain counts is kept up to date as a total.
const LONGEST_SUM: usize = 8;
/// A sum in mass action that has at most this many readers is split into terms, however long it is.
const FEW_READERS: u32 = 2;
/// From this length, a weighted sum is a loop, so that its shape does not depend on its length.
const SHORTEST_LOOP: usize = 3;

/// A formula. The coefficient of a product is finite and not negative.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CompiledExpr {
    Constant(f64),
    Linear(f64, StateIndex),
    Bilinear(f64, StateIndex, StateIndex),
    /// A shape, and where its operands start in the tables of slots and coefficients.
    General {
        shape: u32,
        slots: u32,
        coefficients: u32,
    },
}

impl CompiledExpr {
    /// The kinds before the first shape.
    pub const PRODUCTS: u32 = 3;

    /// The case that evaluates it in a shader.
    pub fn kind(&self) -> u32 {
        match self {
            CompiledExpr::Constant(_) => 0,
            CompiledExpr::Linear(..) => 1,
            CompiledExpr::Bilinear(..) => 2,
            CompiledExpr::General { shape, .. } => Self::PRODUCTS + shape,
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct ExprTable {
    /// In a shape, `Parameter(i)` is a formula's coefficient `i`, `Count(i)` is the count in its
    /// slot `i`, and `Total(i)` is the weighted sum whose number stands in place of slot `i`.
    /// `Lookup(i, _)` is indexed by slot `i`, and the next two places hold its rows of `levels`.
    #[serde(serialize_with = "super::export::shapes")]
    pub shapes: Vec<Expr>,
    pub slots: Vec<u32>,
    pub coefficients: Vec<f64>,
    /// Rows of `terms`.
    pub sums: Vec<Rows>,
    pub terms: Vec<(f64, StateIndex)>,
    /// The values of schedules.
    pub levels: Vec<Number>,
    /// The fields of each general formula.
    #[serde(skip)]
    pub general: Vec<[u32; 3]>,
    /// For each slot, the largest count at which a formula may be evaluated.
    #[serde(skip)]
    pub most: Vec<u32>,
    #[serde(skip)]
    float_code: OnceLock<FloatCode>,
}

/// The operands of one general formula. `count` gives the value in a slot.
struct Operands<'a, F> {
    formulas: &'a ExprTable,
    slots: &'a [u32],
    coefficients: &'a [f64],
    count: F,
}

impl<V: Value, F: Fn(StateIndex) -> V> Leaves<V> for Operands<'_, F> {
    #[inline]
    fn parameter(&self, id: u32) -> V {
        V::number(self.coefficients[id as usize])
    }

    #[inline]
    fn count(&self, id: u32) -> V {
        (self.count)(self.slots[id as usize])
    }

    fn total(&self, id: u32) -> V {
        let terms = self.formulas.terms_of(self.slots[id as usize]).iter();
        V::sum(
            terms.map(|&(weight, slot)| {
                V::binary(Binary::Mul, V::number(weight), (self.count)(slot))
            }),
        )
    }

    fn lookup(&self, id: u32, _: &[Number]) -> V {
        V::lookup(&|| self.count(id), self.formulas.levels_of(&self.slots[id as usize..]))
    }
}

impl ExprTable {
    #[inline(always)]
    pub fn value(&self, formula: &CompiledExpr, counts: &[u32]) -> f64 {
        self.express(formula, |slot| f64::from(counts[slot as usize]))
    }

    /// The formula as a `V`, given each slot's count as one.
    #[inline(always)]
    pub fn express<V: Value>(&self, formula: &CompiledExpr, count: impl Fn(StateIndex) -> V) -> V {
        let times = |factor: V, slot: StateIndex| V::binary(Binary::Mul, factor, count(slot));
        match *formula {
            CompiledExpr::Constant(value) => V::number(value),
            CompiledExpr::Linear(coefficient, a) => times(V::number(coefficient), a),
            CompiledExpr::Bilinear(coefficient, a, b) => times(times(V::number(coefficient), a), b),
            CompiledExpr::General { shape, slots, coefficients } => {
                let slots = &self.slots[slots as usize..];
                let coefficients = &self.coefficients[coefficients as usize..];
                self.shapes[shape as usize].eval(&Operands {
                    formulas: self,
                    slots,
                    coefficients,
                    count,
                })
            }
        }
    }

    /// The general formulas as shaders compute them. Only a GPU needs the proofs, so they wait.
    pub fn float_code(&self) -> &FloatCode {
        self.float_code.get_or_init(|| FloatCode::new(self))
    }

    /// How many coefficients each formula of a shape has.
    pub fn coefficients_in(&self, shape: u32) -> u32 {
        parameters_in(&self.shapes[shape as usize]).len() as u32
    }

    /// The operations that evaluate it.
    pub fn size(&self, formula: &CompiledExpr) -> u32 {
        self.express(formula, |_| Size(0)).0
    }

    pub fn terms_of(&self, sum: u32) -> &[(f64, StateIndex)] {
        self.sums[sum as usize].of(&self.terms)
    }

    /// The numbers of a formula's weighted sums.
    pub fn sums_of(&self, formula: &CompiledExpr) -> Vec<u32> {
        let mut sums = Vec::new();
        if let CompiledExpr::General { shape, slots, .. } = *formula {
            self.shapes[shape as usize].for_each_leaf(&mut |leaf| {
                if let Expr::Total(id) = leaf {
                    sums.push(self.slots[(slots + id) as usize]);
                }
            });
        }
        sums
    }

    /// The levels of the look-up whose operands come first here.
    #[inline]
    pub fn levels_of(&self, operands: &[u32]) -> &[Number] {
        Rows(operands[1], operands[2]).of(&self.levels)
    }

    /// Whether it is a coefficient times at most two counts.
    pub fn is_product(&self, formula: &CompiledExpr) -> bool {
        !matches!(formula, CompiledExpr::General { .. }) || self.factors(formula).is_some()
    }

    /// The counts of a general formula that is a product whose coefficient follows look-ups. That
    /// coefficient need not be computed at every event.
    pub fn factors(&self, formula: &CompiledExpr) -> Option<Vec<StateIndex>> {
        fn is_coefficient(shape: &Expr) -> bool {
            !matches!(shape, Expr::Count(_) | Expr::Total(_))
                && shape.children().iter().all(is_coefficient)
        }
        fn gather(shape: &Expr, found: &mut Vec<u32>) -> Option<()> {
            match (shape, shape.children()) {
                _ if is_coefficient(shape) => {}
                (Expr::Count(id), _) => found.push(*id),
                (Expr::Binary(Binary::Mul, _), parts) => {
                    parts.iter().try_for_each(|part| gather(part, found))?
                }
                (Expr::Binary(Binary::Div, _), [above, below]) if is_coefficient(below) => {
                    gather(above, found)?
                }
                _ => return None,
            }
            Some(())
        }
        let CompiledExpr::General { shape, slots, .. } = *formula else { return None };
        let mut found = Vec::new();
        gather(&self.shapes[shape as usize], &mut found)?;
        let factors: Vec<_> = found.iter().map(|id| self.slots[(slots + id) as usize]).collect();
        let mut looks_up = Vec::new();
        self.shapes[shape as usize].for_each_leaf(&mut |leaf| {
            if let Expr::Lookup(id, _) = leaf {
                looks_up.push(self.slots[(slots + id) as usize]);
            }
        });
        (factors.len() <= 2
            && !looks_up.is_empty()
            && !factors.iter().any(|slot| looks_up.contains(slot)))
        .then_some(factors)
    }

    /// The slots that a formula reads, each once.
    pub fn reads(&self, formula: &CompiledExpr) -> Vec<StateIndex> {
        let mut read = match *formula {
            CompiledExpr::Constant(_) => Vec::new(),
            CompiledExpr::Linear(_, a) => vec![a],
            CompiledExpr::Bilinear(_, a, b) => vec![a, b],
            CompiledExpr::General { shape, slots, .. } => {
                let operand = |id: u32| self.slots[(slots + id) as usize];
                let mut read = Vec::new();
                self.shapes[shape as usize].for_each_leaf(&mut |leaf| match *leaf {
                    Expr::Count(id) | Expr::Lookup(id, _) => read.push(operand(id)),
                    Expr::Total(id) => {
                        read.extend(self.terms_of(operand(id)).iter().map(|term| term.1))
                    }
                    _ => {}
                });
                read
            }
        };
        read.sort_unstable();
        read.dedup();
        read
    }
}

/// A count of operations, in which a call into the maths library weighs more.
struct Size(u32);

impl Size {
    const CALL: u32 = 8;
}

impl Value for Size {
    fn number(_: f64) -> Self {
        Size(0)
    }

    fn unary(op: Unary, a: Self) -> Self {
        use Unary::{Cos, Exp, ExpM1, Log, Sin};
        Size(a.0 + if matches!(op, Exp | ExpM1 | Log | Sin | Cos) { Self::CALL } else { 1 })
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        Size(a.0 + b.0 + if op == Binary::Pow { 2 * Self::CALL } else { 1 })
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        Size(terms.map(|term| term.0.max(1)).sum())
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Size(1 + test.0 + then().0 + other().0)
    }

    fn lookup(_: &dyn Fn() -> Self, _: &[Number]) -> Self {
        Size(1)
    }
}

/// Splits a product into a constant and the factors that read counts.
pub(super) fn factorise<'a>(model: &PopulationModel, expr: &'a Expr) -> (f64, Vec<&'a Expr>) {
    let constant = |expr: &Expr| expr.eval::<f64>(&model.state(&[]));
    match expr {
        _ if !expr.reads_counts() => (constant(expr), Vec::new()),
        Expr::Binary(Binary::Mul, sides) => {
            let (left, mut factors) = factorise(model, &sides[0]);
            let (right, more) = factorise(model, &sides[1]);
            factors.extend(more);
            (left * right, factors)
        }
        Expr::Binary(Binary::Div, sides) if !sides[1].reads_counts() => {
            let (dividend, factors) = factorise(model, &sides[0]);
            (dividend / constant(&sides[1]), factors)
        }
        _ => (1.0, vec![expr]),
    }
}

/// The degree of a polynomial in the counts that has no subtraction. Gathers its long sums.
fn degree<'e>(expr: &'e Expr, sums: &mut Vec<&'e [Expr]>) -> Option<u32> {
    match (expr, expr.children()) {
        (Expr::Count(_) | Expr::Total(_), _) => Some(1),
        (Expr::Sum(_) | Expr::Binary(Binary::Add, _), parts) => {
            sums.extend((parts.len() > LONGEST_SUM).then_some(parts));
            parts.iter().try_fold(0, |most, part| Some(degree(part, sums)?.max(most)))
        }
        (Expr::Binary(Binary::Mul, _), [a, b]) => Some(degree(a, sums)? + degree(b, sums)?),
        (Expr::Binary(Binary::Div, _), [a, b]) if degree(b, sums)? == 0 => degree(a, sums),
        (_, parts) => parts.iter().all(|part| degree(part, sums) == Some(0)).then_some(0),
    }
}

pub(super) struct ExprBuilder<'a> {
    model: &'a PopulationModel,
    formulas: ExprTable,
    shapes: FxHashMap<Expr, u32>,
    totals: Vec<Vec<PopulationId>>,
    total_slots: FxHashMap<Vec<PopulationId>, StateIndex>,
    family_slots: FxHashMap<u32, StateIndex>,
    /// By address, the long sums that are not to become totals.
    split: FxHashSet<*const Expr>,
    /// By address, since all readers of a schedule share its levels.
    levels: FxHashMap<*const Number, Rows>,
}

impl<'a> ExprBuilder<'a> {
    pub fn new(model: &'a PopulationModel) -> Self {
        let (formulas, shapes, totals, total_slots, family_slots, split, levels) =
            Default::default();
        Self { model, formulas, shapes, totals, total_slots, family_slots, split, levels }
    }

    /// A count would update as many totals as it has neighbours, where terms take one update.
    pub fn split_rare_sums<'e>(&mut self, propensities: impl Iterator<Item = &'e Expr>) {
        let (mut sums, mut readers) = (Vec::new(), FxHashMap::<_, u32>::default());
        for propensity in propensities {
            let known = sums.len();
            if degree(propensity, &mut sums).is_none_or(|degree| degree > 2) {
                sums.truncate(known);
            }
        }
        sums.iter().for_each(|&sum| *readers.entry(sum).or_default() += 1);
        sums.retain(|sum| readers[sum] <= FEW_READERS);
        self.split = sums.into_iter().map(<[Expr]>::as_ptr).collect();
    }

    /// The tables, and the members of each total in the order of their slots.
    pub fn finish(self) -> (ExprTable, Vec<Vec<PopulationId>>) {
        (self.formulas, self.totals)
    }

    pub fn formula(&mut self, expr: &Expr) -> CompiledExpr {
        self.product(expr).unwrap_or_else(|| {
            let slots = self.formulas.slots.len() as u32;
            let coefficients = self.formulas.coefficients.len() as u32;
            let shape = self.shape(expr, slots, coefficients);
            let shapes = &mut self.formulas.shapes;
            let shape = *self.shapes.entry(shape).or_insert_with_key(|shape| {
                shapes.push(shape.clone());
                shapes.len() as u32 - 1
            });
            self.formulas.general.push([shape, slots, coefficients]);
            CompiledExpr::General { shape, slots, coefficients }
        })
    }

    fn product(&mut self, expr: &Expr) -> Option<CompiledExpr> {
        let (coefficient, factors) = factorise(self.model, expr);
        match factors[..] {
            _ if !(0.0..=f64::MAX).contains(&coefficient) => None,
            [] => Some(CompiledExpr::Constant(coefficient)),
            [a] => Some(CompiledExpr::Linear(coefficient, self.slot(a)?)),
            [a, b] => Some(CompiledExpr::Bilinear(coefficient, self.slot(a)?, self.slot(b)?)),
            _ => None,
        }
    }

    /// The slot that holds `expr`, if it is a count or a total.
    pub fn slot(&mut self, expr: &Expr) -> Option<StateIndex> {
        match expr {
            Expr::Count(id) => Some(*id),
            Expr::Total(id) => self.family_slots.get(id).copied().or_else(|| {
                let slot = self.total(self.model.families[*id as usize].members.clone());
                self.family_slots.insert(*id, slot);
                Some(slot)
            }),
            Expr::Sum(terms)
                if terms.len() > LONGEST_SUM && !self.split.contains(&terms.as_ptr()) =>
            {
                let count = |term: &Expr| if let Expr::Count(id) = term { Some(*id) } else { None };
                let mut members = terms.iter().map(count).collect::<Option<Vec<_>>>()?;
                members.sort_unstable();
                members.is_sorted_by(|a, b| a < b).then(|| self.total(members))
            }
            _ => None,
        }
    }

    fn total(&mut self, members: Vec<PopulationId>) -> StateIndex {
        *self.total_slots.entry(members).or_insert_with_key(|members| {
            self.totals.push(members.clone());
            (self.model.populations.len() + self.totals.len() - 1) as StateIndex
        })
    }

    /// The number of a new weighted sum, if `expr` is one.
    fn weighted_sum(&mut self, expr: &Expr) -> Option<u32> {
        let Expr::Sum(terms) = expr else { return None };
        let term = |term: &Expr| match self.product(term)? {
            CompiledExpr::Linear(weight, slot) => Some((weight, slot)),
            _ => None,
        };
        let terms = terms.iter().map(term).collect::<Option<Vec<_>>>()?;
        (terms.len() >= SHORTEST_LOOP).then(|| {
            self.formulas.sums.push(Rows::append(&mut self.formulas.terms, terms));
            self.formulas.sums.len() as u32 - 1
        })
    }

    /// Moves the operands of `expr` into the tables, which held `slots` and `coefficients` rows
    /// when the formula began.
    fn shape(&mut self, expr: &Expr, slots: u32, coefficients: u32) -> Expr {
        if !expr.reads_counts() {
            let value = expr.eval(&self.model.state(&[]));
            let row = Rows::append(&mut self.formulas.coefficients, [value]);
            return Expr::Parameter(row.0 - coefficients);
        }
        if let Some(slot) = self.slot(expr) {
            return Expr::Count(Rows::append(&mut self.formulas.slots, [slot]).0 - slots);
        }
        if let Some(sum) = self.weighted_sum(expr) {
            return Expr::Total(Rows::append(&mut self.formulas.slots, [sum]).0 - slots);
        }
        if let Expr::Lookup(slot, levels) = expr {
            let add = || Rows::append(&mut self.formulas.levels, levels.iter().copied());
            let Rows(from, to) = *self.levels.entry(levels.as_ptr()).or_insert_with(add);
            let row = Rows::append(&mut self.formulas.slots, [*slot, from, to]);
            return Expr::Lookup(row.0 - slots, Default::default());
        }
        let mut child = |child: &Expr| self.shape(child, slots, coefficients);
        match expr {
            Expr::Unary(op, operand) => Expr::Unary(*op, Shared::new(child(operand))),
            Expr::Binary(op, sides) => Expr::Binary(*op, Shared::new(sides.each_ref().map(child))),
            Expr::If(parts) => Expr::If(Shared::new(parts.each_ref().map(child))),
            _ => Expr::Sum(expr.children().iter().map(child).collect()),
        }
    }
}
