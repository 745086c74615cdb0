//! Sizes the runs' queues of delays, which changes no path.

use crate::diagnostics::Code;
use crate::engine::cpu::delay_load;
use crate::engine::{Failure, Fault, Job};

/// A run's queue does not grow beyond this.
const MOST_QUEUED: u32 = 1 << 22;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct QueueSize {
    /// The delays that a run has room for. 0 in a model without any.
    pub length: u32,
    /// How many begin in a unit of time.
    pub rate: f64,
}

impl QueueSize {
    /// Well above what a few runs on the CPU need, so that a job seldom has to start again.
    pub(super) fn estimate(job: &Job) -> Result<Self, Failure> {
        if job.program.reactions.delays.is_empty() {
            return Ok(Self::default());
        }
        let (most, rate) = delay_load(job.program, job.until);
        // A resumed run may be far from the pilot's.
        if most > MOST_QUEUED as usize && !job.program.is_resumable {
            return Err(Fault::no_room_for_delays(job.program, "of a run").into());
        }
        let most = most.min(MOST_QUEUED as usize) as u32;
        Ok(Self { length: (most + most / 4 + 12 * most.isqrt() + 32).min(MOST_QUEUED), rate })
    }

    /// Repeats the job with longer queues until none fills.
    pub(super) fn grow_for<T>(
        &mut self,
        job: &Job,
        mut attempt: impl FnMut(Self) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        loop {
            match attempt(*self) {
                Err(Failure::Run(fault))
                    if fault.diagnostic.is(Code::FullQueue) && self.length < MOST_QUEUED =>
                {
                    // The pilot is as likely to have missed the rate as the number.
                    self.length = (4 * self.length).min(MOST_QUEUED);
                    self.rate = (2.0 * self.rate).max(f64::from(self.length) / job.until);
                    job.control.restart();
                }
                outcome => return outcome,
            }
        }
    }
}
