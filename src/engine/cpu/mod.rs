//! The CPU engine: one worker a core, each taking runs from a common queue.

mod calendar;
mod channels;
mod delays;
mod direct;
mod driver;
mod eval;
mod events;
mod individual;
mod lane_streams;
mod lanes;
mod monitor;
mod per_agent;
mod pilot;
mod random_buffer;
mod simd;
mod state;
mod stepper;
mod tau_leaping;
mod worker;

use super::queue::{Queue, in_parallel};
use super::{Failure, Job, Observer, Outcome};
pub(super) use pilot::delay_load;
pub(crate) use pilot::pilot;
pub use simd::Simd;
pub(crate) use state::CpuStates;
use worker::Worker;

/// Workers are dropped before their sums together take more bytes than this.
const MOST_MEMORY: usize = 2 << 30;

/// How many of `threads` are worth starting.
pub(crate) fn workers(job: &Job, threads: usize) -> usize {
    let runs = usize::try_from(job.runs.end - job.runs.start).unwrap_or(usize::MAX);
    threads.min(runs).min(MOST_MEMORY / (64 * job.cells())).max(1)
}

pub(crate) fn simulate<O: Observer>(
    job: &Job,
    threads: usize,
    simd: Simd,
    new_observer: impl Fn() -> O + Sync,
) -> Result<Outcome<O>, Failure> {
    let workers = workers(job, threads);
    let share = (job.runs.end - job.runs.start).div_ceil(workers as u64);
    let batch = job.batch.unwrap_or((share / 256).clamp(1, 256));
    let queue = Queue::new(&job.runs);
    in_parallel(workers, &queue, || {
        let mut observer = new_observer();
        let mut worker = Worker::new(job, &queue, batch, &mut observer);
        simd.simulate(&mut worker, share)?;
        Ok((worker.finish(), observer))
    })
}
