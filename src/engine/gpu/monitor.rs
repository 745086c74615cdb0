//! Packs the table of `shaders/monitor.wgsl`.
//!
//! | Row | Words |
//! |---|---|
//! | 0 to 2 | the formulas of the early stop, the late stop and the income |
//! | one for each slot | its alert's start and width, whether it is part of the first total |

use super::formulas::Operands;
use super::tables::Tables;
use crate::compile::{Band, Program, Rows};

impl Tables {
    pub(super) fn add_monitor(&mut self, program: &Program, operands: &Operands) {
        let Some(monitor) = &program.monitor else { return };
        let mut rows: Vec<_> =
            monitor.formulas().map(|formula| self.bounded_formula(operands, formula)).collect();
        rows.resize(3, [0; 4]);
        let alerts = monitor.alerts.iter().map(|alert| alert.unwrap_or(Band::NOTHING));
        rows.extend(alerts.map(|alert| [alert.start, alert.width, 0, 0]));
        program.totals.iter().take(1).flatten().for_each(|&slot| rows[3 + slot as usize][2] = 1);
        self.uniforms.monitor_at = Rows::append(&mut self.rows, rows).0;
    }
}
