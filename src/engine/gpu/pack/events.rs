//! Packs the event program for `shaders/bytecode.wgsl`. A line has two rows.
//!
//! | Row | Words |
//! |---|---|
//! | assignment | slot, most, its totals in `words` from, to |
//! | jump | `NONE`, line |
//! | the value of either | a formula; or `NONE`, a slot or `NONE`, a constant to add; or `DRAW` or `PART`, the law or part, the first row of its formulas |

use super::Tables;
use super::propensities::Operands;
use crate::compile::{END, Op, Operand, Program, Rows};
use crate::engine::gpu::layout::NONE;

const DRAW: u32 = NONE - 2;
const PART: u32 = NONE - 1;

impl Tables {
    pub(super) fn add_bytecode(&mut self, program: &Program, operands: &Operands) {
        let bytecode = &program.bytecode;
        let feeds_at = Rows::append(&mut self.words, bytecode.feeds.iter().copied()).0;
        let mut values = Vec::new();
        for operand in bytecode.ops.iter().map(Op::value) {
            let formulas = Vec::from_iter(
                operand.formulas().iter().map(|it| self.bounded_formula(operands, it)),
            );
            let mut apart = || Rows::append(&mut self.rows, formulas.iter().copied()).0;
            values.push(match *operand {
                Operand::Offset(slot, by) => [NONE, slot.unwrap_or(NONE), by as u32, 0],
                Operand::Formula(_) => formulas[0],
                Operand::Draw(law, _) => [DRAW, law as u32, apart(), 0],
                Operand::Part(part, _) => [PART, part as u32, apart(), 0],
            });
        }
        self.uniforms.bytecode_at = self.rows.len() as u32;
        self.uniforms.triggers_line = program.events.fire_triggers.unwrap_or(END);
        self.uniforms.most_assignments = bytecode.most_assignments();
        for (op, value) in bytecode.ops.iter().zip(values) {
            let action = match *op {
                Op::Assign { slot, most, totals, .. } => {
                    [slot, most, feeds_at + totals.0, feeds_at + totals.1]
                }
                Op::JumpIfZero { to, .. } => [NONE, to, 0, 0],
            };
            self.rows.extend([action, value]);
        }
    }
}
