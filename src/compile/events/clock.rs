//! The time as two hidden counts, for formulas that are evaluated at an instant.
//!
//! No propensity reads them, so an engine sets them without any update. `set_clock` in
//! `shaders/driver.wgsl` is the twin.

use serde::Serialize;

use crate::diagnostics::Span;
use crate::model::{Expr, PopulationId, PopulationModel};

/// A shader's float holds the first count exactly.
const HIGH_BITS: i32 = 23;
const LOW_BITS: i32 = 30;

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Clock {
    /// The whole units. The next slot has the fraction.
    pub slot: PopulationId,
    /// A power of 2.
    pub unit: f64,
}

impl Clock {
    pub(in crate::compile) fn new(model: &mut PopulationModel, span: &Span, end: f64) -> Self {
        let slot = model.add_register("clock".into(), span, Some(2 << HIGH_BITS));
        model.add_register("clock's fraction".into(), span, Some(1 << LOW_BITS));
        Self { slot, unit: 2f64.powi(end.log2().ceil() as i32 - HIGH_BITS) }
    }

    pub fn slots(self) -> [PopulationId; 2] {
        [self.slot, self.slot + 1]
    }

    pub(in crate::compile) fn reading(self) -> Expr {
        let fraction = Expr::number(2f64.powi(-LOW_BITS)) * Expr::Count(self.slot + 1);
        Expr::number(self.unit) * (Expr::Count(self.slot) + fraction)
    }

    #[inline]
    pub fn set(self, time: f64, counts: &mut [u32]) {
        let units = time / self.unit;
        let whole = units as u32;
        counts[self.slot as usize] = whole;
        counts[self.slot as usize + 1] =
            ((units - f64::from(whole)) * f64::from(1 << LOW_BITS) + 0.5) as u32;
    }
}
