//! Packs formulas for `shaders/eval.wgsl` and the generated functions.
//!
//! | Row | Words |
//! |---|---|
//! | formula | kind, coefficient or its place, slots or their place |
//! | term of a sum | slot, weight, whether it is the last |
//!
//! In `words`, the coefficients of a general formula are followed by the number of its form and by
//! the inputs of that.

use rustc_hash::FxHashMap;

use super::{Tables, float};
use crate::compile::floats::Input;
use crate::compile::{CompiledExpr, ExprTable, Rows};
use crate::engine::gpu::layout::Group;
use crate::model::Expr;

/// Shaders take a whole number to be exact, so no other value is rounded to one.
pub(super) fn operand(value: f64) -> u32 {
    let rounded = value as f32;
    let nudged = if f64::from(rounded) < value { rounded.next_up() } else { rounded.next_down() };
    if rounded.fract() == 0.0 && rounded.abs() < 8e6 && f64::from(rounded) != value {
        nudged
    } else {
        rounded
    }
    .to_bits()
}

/// A proved formula may have a constant beyond a float's range, which its interval then reads as
/// `TINY` or `HUGE`.
fn saturated(value: f64) -> f64 {
    if value == 0.0 { value } else { value.abs().clamp(1e-37, 1e37).copysign(value) }
}

/// Where the operands of all formulas lie.
pub(super) struct Operands<'a> {
    formulas: &'a ExprTable,
    /// By the places of a formula's slots and coefficients in `formulas`.
    coefficients_at: FxHashMap<(u32, u32), u32>,
    slots_at: u32,
    terms_at: u32,
}

impl Tables {
    pub(super) fn add_operands<'a>(&mut self, formulas: &'a ExprTable) -> Operands<'a> {
        let terms = formulas.sums.iter().flat_map(|sum| {
            let terms = (1..).zip(sum.of(&formulas.terms));
            terms.map(|(nth, &(weight, slot))| {
                [slot, operand(weight), u32::from(nth == sum.len()), 0]
            })
        });
        let terms_at = Rows::append(&mut self.rows, terms).0;
        let (code, mut coefficients_at) = (formulas.float_code(), FxHashMap::default());
        for &[shape, slots, coefficients] in &formulas.general {
            let formula = CompiledExpr::General { shape, slots, coefficients };
            let own = Rows(coefficients, coefficients + formulas.coefficients_in(shape));
            let own = own.of(&formulas.coefficients).iter().map(|&value| operand(saturated(value)));
            let rows = Rows::append(&mut self.words, own.chain([code.form_of(&formula)]));
            coefficients_at.insert((slots, coefficients), rows.0);
            for &input in code.inputs_of(&formula) {
                match input {
                    Input::Number(value) => self.words.push(operand(value)),
                    Input::Count(slot) => self.words.push(slot),
                    Input::Level { index, first } => self.words.extend([index, first]),
                    Input::Sum(sum) => self.words.push(terms_at + formulas.sums[sum as usize].0),
                }
            }
        }
        let slots_at = Rows::append(&mut self.words, formulas.slots.iter().copied()).0;
        Operands { formulas, coefficients_at, slots_at, terms_at }
    }

    /// As `formula`, for a shader function that bounds the error of a product too.
    pub(super) fn bounded_formula(&mut self, operands: &Operands, formula: &CompiledExpr) -> Group {
        let mut row = self.formula(operands, formula);
        if let CompiledExpr::Constant(factor)
        | CompiledExpr::Linear(factor, _)
        | CompiledExpr::Bilinear(factor, ..) = *formula
        {
            row[1] = operand(factor);
        }
        row
    }

    /// Also points the formula's weighted sums at their terms.
    pub(super) fn formula(&mut self, operands: &Operands, formula: &CompiledExpr) -> Group {
        let Operands { formulas, ref coefficients_at, slots_at, terms_at } = *operands;
        match *formula {
            CompiledExpr::Constant(value) => [0, float(value), 0, 0],
            CompiledExpr::Linear(value, a) => [1, float(value), a, 0],
            CompiledExpr::Bilinear(value, a, b) => [2, float(value), a, b],
            CompiledExpr::General { shape, slots, coefficients } => {
                formulas.shapes[shape as usize].for_each_leaf(&mut |leaf| {
                    if let Expr::Total(id) = leaf {
                        let sum = formulas.sums[formulas.slots[(slots + id) as usize] as usize];
                        self.words[(slots_at + slots + id) as usize] = terms_at + sum.0;
                    }
                });
                [formula.kind(), coefficients_at[&(slots, coefficients)], slots_at + slots, 0]
            }
        }
    }
}
