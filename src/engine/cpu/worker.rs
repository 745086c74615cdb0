//! What one thread keeps while it takes runs from the queue.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::queue::Queue;
use crate::engine::sums::Accumulator;
use crate::engine::{Failure, Fault, Job, Observer, Pending, Sums};

/// Rounds of events between a worker's reports of progress, at which it also notices an interruption.
pub(super) const REPORT_INTERVAL: u64 = 1 << 12;

pub(super) struct Worker<'a> {
    pub job: &'a Job<'a>,
    pub queue: &'a Queue,
    batch: u64,
    taken: Range<u64>,
    accumulator: Accumulator,
    observer: &'a mut dyn Observer,
    shown: i64,
}

impl<'a> Worker<'a> {
    pub fn new(job: &'a Job, queue: &'a Queue, batch: u64, observer: &'a mut dyn Observer) -> Self {
        let accumulator = Accumulator::new(job.cells());
        Self { job, queue, batch, taken: 0..0, accumulator, observer, shown: 0 }
    }

    pub fn finish(mut self) -> Vec<Sums> {
        self.show([]);
        self.accumulator.finish()
    }

    pub fn next_run(&mut self) -> Option<u64> {
        if self.taken.is_empty() {
            self.taken = self.queue.take(self.batch)?;
        }
        self.taken.next().filter(|&run| self.queue.wants(run))
    }

    #[inline(always)]
    pub fn finish_run(&mut self, run: u64, cells: &[u32]) -> Result<(), Fault> {
        self.accumulator.add_run(cells);
        self.observer.observe(run, 0, cells)
    }

    /// Hands on the pending delays of the run that has just finished, if that may be resumed.
    pub fn keep_delays(&mut self, pending: impl FnOnce() -> Vec<Pending>) {
        if self.job.program.resumes_delays() {
            self.observer.keep_delays(pending());
        }
    }

    /// Publishes the clocks of the runs that are under way.
    pub fn show(&mut self, times: impl IntoIterator<Item = f64>) {
        let runs = times.into_iter().map(|time| self.job.share(time)).sum();
        self.job.control.under_way.show(&mut self.shown, runs);
    }

    /// Publishes and clears these counts, and notices an interruption.
    pub fn report(&self, runs: &mut u64, events: &mut u64) -> Result<(), Failure> {
        self.job.control.runs.fetch_add(std::mem::take(runs), Relaxed);
        self.job.control.events.fetch_add(std::mem::take(events), Relaxed);
        self.job.control.check()
    }
}
