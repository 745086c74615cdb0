//! Packs formulas for `shaders/operands.wgsl` and the generated functions.
//!
//! | Row | Words |
//! |---|---|
//! | formula | kind, coefficient or its place, slots or their place |
//! | term of a sum | slot, weight, whether it is the last |

use super::job::Group;
use super::tables::{Tables, float};
use crate::compile::{Formula, Formulas, Rows};
use crate::model::Expr;

/// Shaders take a whole operand to be exact, so no other is rounded to one.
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

/// Where the operands of all formulas lie.
pub(super) struct Operands<'a> {
    formulas: &'a Formulas,
    coefficients_at: u32,
    slots_at: u32,
    terms_at: u32,
}

impl Tables {
    pub(super) fn add_operands<'a>(&mut self, formulas: &'a Formulas) -> Operands<'a> {
        let terms = formulas.sums.iter().flat_map(|sum| {
            let terms = (1..).zip(sum.of(&formulas.terms));
            terms.map(|(nth, &(weight, slot))| {
                [slot, operand(weight), u32::from(nth == sum.len()), 0]
            })
        });
        Operands {
            formulas,
            coefficients_at: Rows::append(
                &mut self.words,
                formulas.coefficients.iter().map(|&c| operand(c)),
            )
            .0,
            slots_at: Rows::append(&mut self.words, formulas.slots.iter().copied()).0,
            terms_at: Rows::append(&mut self.rows, terms).0,
        }
    }

    /// For where a product's error is bounded too.
    pub(super) fn bounded_formula(&mut self, operands: &Operands, formula: &Formula) -> Group {
        let mut row = self.formula(operands, formula);
        if let Formula::Constant(factor)
        | Formula::Linear(factor, _)
        | Formula::Bilinear(factor, ..) = *formula
        {
            row[1] = operand(factor);
        }
        row
    }

    /// Also points the formula's weighted sums at their terms.
    pub(super) fn formula(&mut self, operands: &Operands, formula: &Formula) -> Group {
        let Operands { formulas, coefficients_at, slots_at, terms_at } = *operands;
        match *formula {
            Formula::Constant(value) => [0, float(value), 0, 0],
            Formula::Linear(value, a) => [1, float(value), a, 0],
            Formula::Bilinear(value, a, b) => [2, float(value), a, b],
            Formula::General { shape, slots, coefficients } => {
                formulas.shapes[shape as usize].for_each_leaf(&mut |leaf| {
                    if let Expr::Total(id) = leaf {
                        let sum = formulas.sums[formulas.slots[(slots + id) as usize] as usize];
                        self.words[(slots_at + slots + id) as usize] = terms_at + sum.0;
                    }
                });
                [formula.kind(), coefficients_at + coefficients, slots_at + slots, 0]
            }
        }
    }
}
