//! Turns general formulas into code for 32-bit floats, and proves its precision where it can.
//!
//! A proof covers every count that a slot can hold, and every level of a schedule or of a parameter
//! set. It shows that nothing overflows, and that the rate is within `TOLERANCE` or is reported as
//! invalid. What has no proof carries a bound on its error while it runs.
//!
//! Each formula is proved with its own coefficients. Those of one shape that come to the same code
//! share a *form*.

mod code;
mod coefficients;
mod differences;
mod float;
mod logarithm;
mod prover;
mod ratios;
mod terms;
#[cfg(test)]
pub(crate) mod tests;

use rustc_hash::FxHashMap;

use super::{CompiledExpr, ExprTable, Rows};
use crate::model::Expr;
use crate::model::expr::{Binary, Shared};
pub(crate) use code::{Input, Op, Step};
use code::{MOST_RATE, StepId};
use float::Float;
use prover::Prover;

/// The largest share of a rate that its error may be, as in `shaders/operators.wgsl`.
pub(crate) const TOLERANCE: f64 = 1e-3;
/// A rate may also be off by this much, which is too little to cause an event.
const NEGLIGIBLE: f64 = 1e-28;
/// The errors of a proved factor in a formula that has no proof as a whole.
const OF_FACTOR: (f64, f64) = (TOLERANCE / 2.0, 1e-37);
/// Further formulas of a shape go without proof, so that a shader does not grow with the model.
const MOST_FORMS: usize = 16;

#[derive(Debug)]
struct Instance {
    form: u32,
    inputs: Rows,
    /// The sizes of the least and the largest constant outside proofs, apart from 0.
    unproved: [f64; 2],
}

#[derive(Debug, Default)]
pub(crate) struct FloatCode {
    /// The last step of each gives the rate, or a negative number if that is invalid.
    pub forms: Vec<Vec<Step>>,
    /// Tables of levels that follow the model's own.
    pub levels: Vec<f64>,
    inputs: Vec<Input>,
    /// By where a formula's slots and coefficients start.
    instances: FxHashMap<(u32, u32), Instance>,
}

impl FloatCode {
    pub(super) fn new(formulas: &ExprTable) -> Self {
        let (mut code, prover) = (Self::default(), Prover::new(formulas));
        let mut writer = Writer { prover, proves: true, unproved: [0.0; 2] };
        let mut forms_of_shapes = vec![Vec::<u32>::new(); formulas.shapes.len()];
        for &[shape, slots, coefficients] in &formulas.general {
            let forms = &mut forms_of_shapes[shape as usize];
            let expr = writer.filled(&formulas.shapes[shape as usize], slots, coefficients);
            let find = |steps: &[Step]| forms.iter().find(|&&id| code.forms[id as usize] == steps);
            let (mut steps, mut inputs) = writer.write(&expr, true);
            if forms.len() >= MOST_FORMS && find(&steps).is_none() {
                (steps, inputs) = writer.write(&expr, false);
            }
            let form = find(&steps).copied().unwrap_or(code.forms.len() as u32);
            if form as usize == code.forms.len() {
                forms.push(form);
                code.forms.push(steps);
            }
            inputs.iter_mut().for_each(|input| writer.prover.coefficients.place(input));
            let (inputs, unproved) = (Rows::append(&mut code.inputs, inputs), writer.unproved);
            code.instances.insert((slots, coefficients), Instance { form, inputs, unproved });
        }
        Self { levels: writer.prover.coefficients.derived, ..code }
    }

    fn instance(&self, formula: &CompiledExpr) -> &Instance {
        let CompiledExpr::General { slots, coefficients, .. } = *formula else {
            unreachable!("a product has no form")
        };
        &self.instances[&(slots, coefficients)]
    }

    /// This and the following take a general formula.
    pub fn form_of(&self, formula: &CompiledExpr) -> u32 {
        self.instance(formula).form
    }

    pub fn steps_of(&self, formula: &CompiledExpr) -> &[Step] {
        &self.forms[self.form_of(formula) as usize]
    }

    pub fn inputs_of(&self, formula: &CompiledExpr) -> &[Input] {
        self.instance(formula).inputs.of(&self.inputs)
    }

    /// The sizes of the least and the largest constant that no proof covers. Both are 1 without any.
    pub fn unproved_constants(&self, formula: &CompiledExpr) -> [f64; 2] {
        self.instance(formula).unproved
    }

    /// What a shader computes if it rounds every result to the nearest float.
    pub fn value(&self, formulas: &ExprTable, formula: &CompiledExpr, counts: &[u32]) -> f64 {
        self.value_with(formulas, formula, counts, &mut |exact, _| f64::from(exact as f32))
    }

    /// `round` is that of `Op::apply`.
    fn value_with(
        &self,
        formulas: &ExprTable,
        formula: &CompiledExpr,
        counts: &[u32],
        round: &mut impl FnMut(f64, f64) -> f64,
    ) -> f64 {
        let (mut inputs, mut values) = (self.inputs_of(formula).iter(), Vec::new());
        let count = |slot: u32| f64::from(counts[slot as usize]);
        for Step { op, arguments } in self.steps_of(formula) {
            let argument = |nth| arguments.get(nth).map_or(0.0, |&id: &u32| values[id as usize]);
            let value = match op.reads_input().then(|| inputs.next()).flatten() {
                None => op.apply(std::array::from_fn(argument), round),
                Some(&Input::Number(value)) => round(value, 0.0),
                Some(&Input::Count(slot)) => count(slot),
                Some(&Input::Level { index, first }) => {
                    let (at, own) = ((first + counts[index as usize]) as usize, &formulas.levels);
                    round(own.get(at).map_or_else(|| self.levels[at - own.len()], |it| it.0), 0.0)
                }
                Some(&Input::Sum(sum)) => formulas.terms_of(sum).iter().fold(0.0, |sum, term| {
                    let product = round(term.0, 0.0) * round(count(term.1), 0.0);
                    let product = round(product, 0.0);
                    round(sum + product, 0.0)
                }),
            };
            values.push(value);
        }
        values[values.len() - 1]
    }
}

/// Chooses between a proof and error bounds, for a formula and then for its factors.
struct Writer<'a> {
    prover: Prover<'a>,
    proves: bool,
    /// As in `Instance`, for the last formula written.
    unproved: [f64; 2],
}

impl Writer<'_> {
    /// A shape with one formula's operands. Nothing is folded, so that its structure stays.
    fn filled(&mut self, shape: &Expr, slots: u32, coefficients: u32) -> Expr {
        let formulas = self.prover.formulas;
        let operands = |id: u32| &formulas.slots[(slots + id) as usize..];
        let mut child = |child: &Expr| self.filled(child, slots, coefficients);
        match *shape {
            Expr::Parameter(id) => {
                Expr::number(formulas.coefficients[(coefficients + id) as usize])
            }
            Expr::Count(id) => Expr::Count(operands(id)[0]),
            Expr::Total(id) => Expr::Total(operands(id)[0]),
            Expr::Lookup(id, _) => {
                let at = operands(id);
                self.prover.coefficients.lookup(at[0], Rows(at[1], at[2]))
            }
            Expr::Unary(op, ref operand) => Expr::Unary(op, Shared::new(child(operand))),
            Expr::Binary(op, ref sides) => {
                Expr::Binary(op, Shared::new(sides.each_ref().map(child)))
            }
            Expr::If(ref parts) => Expr::If(Shared::new(parts.each_ref().map(child))),
            Expr::Sum(ref terms) => Expr::Sum(terms.iter().map(child).collect()),
            Expr::Number(_) | Expr::Time | Expr::Call(_) => shape.clone(),
        }
    }

    fn write(&mut self, expr: &Expr, proves: bool) -> (Vec<Step>, Vec<Input>) {
        (self.proves, self.unproved) = (proves, [1.0; 2]);
        // Bounds over brackets read the constants as they stand, and can saturate only a number.
        expr.for_each_leaf(&mut |leaf| match leaf {
            Expr::Number(value) => self.proves &= value.0.is_finite(),
            Expr::Parameter(_) => {
                let range = self.prover.coefficients.range(leaf);
                self.proves &= range.least >= NEGLIGIBLE && range.size() <= MOST_RATE;
            }
            _ => {}
        });
        let result = match self.proved(expr, (TOLERANCE, NEGLIGIBLE)) {
            Some(Float { mut id, range, invalid, .. }) => {
                let draft = &mut self.prover.draft;
                if range.size() > MOST_RATE / 2.0 {
                    id = draft.step(Op::InRange, &[id]);
                }
                let negative = draft.literal(-1);
                invalid.map_or(id, |invalid| draft.step(Op::Select, &[invalid, negative, id]))
            }
            None => {
                let bounded = self.bounded(expr, true);
                self.prover.draft.step(Op::Rate, &[bounded])
            }
        };
        self.prover.draft.finish(result)
    }

    /// Within a relative and an absolute error. Logarithms cost more, so they are tried last.
    fn proved(&mut self, expr: &Expr, (relative, absolute): (f64, f64)) -> Option<Float> {
        self.proves.then_some(())?;
        let fits = |float: &Float| float.relative <= relative && float.absolute <= absolute;
        [false, true].into_iter().find_map(|extends_range| {
            let proof = self.prover.attempt(expr, extends_range);
            let of_logarithm = proof.logarithm.map(|it| self.prover.draft.saturated(it));
            proof.float.filter(fits).or(of_logarithm.filter(fits))
        })
    }

    /// With a bound on its error. The operands of a difference or a test all keep theirs, since a
    /// bound that is found while it runs is the tighter one.
    fn bounded(&mut self, expr: &Expr, is_factor: bool) -> StepId {
        let (op, factors) = match *expr {
            Expr::Unary(op, _) => (Op::Unary(op), 0..0),
            Expr::Binary(op @ Binary::Mul, _) => (Op::Binary(op), 0..2),
            Expr::Binary(op @ Binary::Div, _) => (Op::Binary(op), 0..1),
            Expr::Binary(op, _) => (Op::Binary(op), 0..0),
            Expr::Sum(_) => (Op::Binary(Binary::Add), 0..0),
            Expr::If(_) => (Op::If, 1..3),
            _ => return self.bounded_leaf(expr),
        };
        let mut arguments = Vec::new();
        for (nth, child) in expr.children().iter().enumerate() {
            let is_factor = is_factor && factors.contains(&nth);
            let is_worth_proving = is_factor && !child.children().is_empty();
            arguments.push(
                match is_worth_proving.then(|| self.proved(child, OF_FACTOR)).flatten() {
                    Some(float) => self.with_error(float),
                    None => self.bounded(child, is_factor),
                },
            );
        }
        let draft = &mut self.prover.draft;
        match expr {
            Expr::Sum(_) => arguments.into_iter().reduce(|a, b| draft.step(op, &[a, b])),
            _ => Some(draft.step(op, &arguments)),
        }
        .expect("a sum has terms")
    }

    fn with_error(&mut self, Float { id, relative, absolute, invalid, .. }: Float) -> StepId {
        let draft = &mut self.prover.draft;
        let arguments = [id, draft.number(relative / (1.0 - relative)), draft.number(absolute)];
        let value = draft.step(Op::Approximate, &arguments);
        invalid.map_or(value, |invalid| draft.step(Op::UndefinedIf, &[value, invalid]))
    }

    fn bounded_leaf(&mut self, leaf: &Expr) -> StepId {
        let prover = &mut self.prover;
        let mut note = |range: float::Range| {
            self.unproved = [self.unproved[0].min(range.least), self.unproved[1].max(range.size())];
        };
        let value = match *leaf {
            Expr::Total(sum) => {
                note(float::Range::of(prover.formulas.terms_of(sum).iter().map(|term| term.0)));
                return prover.draft.input(Op::BoundedSum, Input::Sum(sum));
            }
            Expr::Count(slot) => {
                let count = prover.draft.input(Op::Count, Input::Count(slot));
                prover.draft.step(Op::ToFloat, &[count])
            }
            _ => {
                note(prover.coefficients.range(leaf));
                prover.read(leaf)
            }
        };
        prover.draft.step(Op::Bounded, &[value])
    }
}
