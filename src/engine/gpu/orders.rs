//! Packs the script for `shaders/orders.wgsl`. A line has two rows.
//!
//! | Row | Words |
//! |---|---|
//! | assignment | slot, most, its totals in `words` from, to |
//! | jump | `NONE`, line |
//! | the value of either | a formula; or `NONE`, a slot or `NONE`, a constant to add |

use super::formulas::Operands;
use super::job::NONE;
use super::tables::Tables;
use crate::compile::{END, Operand, Order, Program, Rows};

impl Tables {
    pub(super) fn add_orders(&mut self, program: &Program, operands: &Operands) {
        let orders = &program.orders;
        let feeds_at = Rows::append(&mut self.words, orders.feeds.iter().copied()).0;
        self.uniforms.orders_at = self.rows.len() as u32;
        self.uniforms.settle = program.script.settle.unwrap_or(END);
        self.uniforms.most_assignments = orders.most_assignments();
        for order in &orders.orders {
            let action = match *order {
                Order::Assign { slot, most, totals, .. } => {
                    [slot, most, feeds_at + totals.0, feeds_at + totals.1]
                }
                Order::Unless { to, .. } => [NONE, to, 0, 0],
            };
            let value = match *order.value() {
                Operand::Offset(slot, by) => [NONE, slot.unwrap_or(NONE), by as u32, 0],
                Operand::Formula(formula) => self.bounded_formula(operands, &formula),
            };
            self.rows.extend([action, value]);
        }
    }
}
