//! Notices a run that could never end, and shows how far the unfinished runs have come.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use super::Job;

/// Proposals between checks.
pub(super) const INTERVAL: u64 = 1 << 24;
/// An interval that covers less than this share of the end time means 2^54 proposals in all.
const LEAST_ADVANCE: f64 = 1.0 / (1u64 << 30) as f64;
/// Eight times what a random walk covers in an interval. A count that moves further is on its way
/// to running out or overflowing, and either would end the stall.
const DRIFT: u32 = 1 << 15;
/// The parts into which `UnderWay` divides a run.
const PARTS: f64 = (1u64 << 40) as f64;

/// A run as it was at the last check. The default is its start.
#[derive(Clone, Default)]
pub(super) struct Watchdog {
    time: f64,
    counts: Option<Vec<u32>>,
}

impl Watchdog {
    /// To be called at least `INTERVAL` proposals apart.
    pub fn has_stalled(&mut self, job: &Job, time: f64, counts: &[u32]) -> bool {
        let before = std::mem::replace(self, Self { time, counts: Some(counts.to_vec()) });
        let earlier = before.counts.as_ref().unwrap_or(&job.program.initial);
        let is_clock =
            |slot| job.program.events.clock.is_some_and(|clock| clock.slots().contains(&slot));
        let mut moves = (0..).zip(earlier.iter().zip(counts));
        let drifts =
            moves.any(|(slot, (then, now))| then.abs_diff(*now) > DRIFT && !is_clock(slot));
        time - before.time < LEAST_ADVANCE * job.until && !drifts
    }
}

/// The finished parts of unfinished runs, in runs, over all workers. Without it, runs that take
/// hours would show no progress.
#[derive(Debug, Default)]
pub(crate) struct UnderWay(AtomicI64);

impl UnderWay {
    /// Replaces one worker's part, which it keeps in `shown`.
    pub(super) fn show(&self, shown: &mut i64, runs: f64) {
        let parts = (runs * PARTS) as i64;
        self.0.fetch_add(parts.wrapping_sub(std::mem::replace(shown, parts)), Relaxed);
    }

    pub fn runs(&self) -> f64 {
        self.0.load(Relaxed) as f64 / PARTS
    }

    pub fn clear(&self) {
        self.0.store(0, Relaxed);
    }
}

impl Job<'_> {
    /// How much of a run is done at this time.
    pub(super) fn share(&self, time: f64) -> f64 {
        let start = self.origin.time;
        self.times.last().map_or(1.0, |end| ((time - start) / (end - start)).min(1.0))
    }
}
