//! Notices a run that could never end.

use super::Job;

/// Steps between checks.
pub(super) const STRETCH: u64 = 1 << 24;
/// A stretch that covers less than this share of the end time means 2^54 steps in all.
const LEAST_ADVANCE: f64 = 1.0 / (1u64 << 30) as f64;
/// Eight times what a random walk covers in a stretch. A count that moves further is on its way to
/// running out or overflowing, and either changes the pace.
const DRIFT: u32 = 1 << 15;

/// A run as it was at the last check. The default is its start.
#[derive(Clone, Default)]
pub(super) struct Watchdog {
    time: f64,
    counts: Option<Vec<u32>>,
}

impl Watchdog {
    /// To be called at least a `STRETCH` of steps apart.
    pub fn has_stalled(&mut self, job: &Job, time: f64, counts: &[u32]) -> bool {
        let before = std::mem::replace(self, Self { time, counts: Some(counts.to_vec()) });
        let earlier = before.counts.as_ref().unwrap_or(&job.program.initial);
        let drifts = earlier.iter().zip(counts).any(|(then, now)| then.abs_diff(*now) > DRIFT);
        time - before.time < LEAST_ADVANCE * job.until && !drifts
    }
}
