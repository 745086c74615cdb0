//! Packs the script for `shaders/orders.wgsl`. A line has two rows.
//!
//! | Row | Words |
//! |---|---|
//! | assignment | slot, most, its totals in `words` from, to |
//! | jump | `NONE`, line |
//! | the value of either | a formula; or `NONE`, a slot or `NONE`, a constant to add |

use super::formulas::{Operands, operand};
use super::job::NONE;
use super::tables::Tables;
use crate::compile::{END, Formula, Operand, Order, Program, Rows};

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
                Operand::Formula(formula) => {
                    let mut row = self.formula(operands, &formula);
                    // Here a product's error is bounded too.
                    if let Formula::Constant(factor)
                    | Formula::Linear(factor, _)
                    | Formula::Bilinear(factor, ..) = formula
                    {
                        row[1] = operand(factor);
                    }
                    row
                }
            };
            self.rows.extend([action, value]);
        }
    }
}
