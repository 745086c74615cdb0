//! What a monitor adds to each sample. `shaders/monitor.wgsl` writes the same words.

use crate::compile::Monitor;

/// A sample holds 32-bit floats, so both values are kept as shares of the end time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ledger {
    /// The time at which the run stopped, to seven digits.
    pub stopped: Option<f64>,
    pub earned: f64,
}

impl Ledger {
    /// Fills the end of a sample's row.
    pub(super) fn write(self, row: &mut [u32], until: f64) {
        let stopped = self.stopped.map_or(0.0, |time| -((time / until) as f32));
        let (mean, at) = (self.earned / until, row.len() - Monitor::COLUMNS);
        let words = [stopped, mean as f32, (mean - f64::from(mean as f32)) as f32];
        row[at..].copy_from_slice(&words.map(f32::to_bits));
    }

    pub fn read(row: &[u32], until: f64) -> Self {
        let word = |at: usize| f64::from(f32::from_bits(row[row.len() - Monitor::COLUMNS + at]));
        Self {
            stopped: word(0).is_sign_negative().then(|| word(0).abs() * until),
            earned: (word(1) + word(2)) * until,
        }
    }
}
