//! Advances runs and reduces their samples, on either device.

pub(crate) mod cpu;
pub(crate) mod distance;
mod fault;
#[cfg(test)]
mod generated;
pub(crate) mod gpu;
mod monitor_output;
mod queue;
mod random;
mod state;
mod summary;
mod sums;
mod watchdog;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::compile::{DueEvent, Program};
use crate::diagnostics::{Code, Diagnostic};
pub(crate) use fault::Fault;
pub(crate) use monitor_output::MonitorOutput;
pub(crate) use random::ParameterRng;
pub(crate) use state::{Pending, RunBatch, StateStore, States};
pub(crate) use summary::{MOST_BINS, Summary, WantedSummaries};
pub(crate) use sums::Sums;

/// An acceptance below this stands for a negative rate.
const LEAST_ACCEPTANCE: f64 = -1e-6;

/// Runs to simulate. A cell is one column at one sample time; cells are ordered by time first.
#[derive(Clone)]
pub(crate) struct Job<'a> {
    pub program: &'a Program,
    /// Rising, and no later than `until`. A run ends at the last.
    pub times: &'a [f64],
    pub until: f64,
    pub due_events: &'a [DueEvent],
    pub seed: u64,
    pub runs: Range<u64>,
    /// The runs of a larger job that come before these. In a sweep, those of each parameter set.
    pub skipped: u64,
    /// The most runs that a worker takes at once.
    pub batch: Option<u64>,
    pub control: Arc<Control>,
    pub reduce_mode: ReduceMode<'a>,
    pub origin: Origin<'a>,
}

/// Where the runs of a resumable program start. The default is for any other program.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin<'a> {
    pub time: f64,
    /// For each run, the number of the state that it starts from.
    pub parents: &'a [u32],
    /// None if they are on a GPU.
    pub states: Option<&'a States>,
}

/// What is wanted of the runs.
#[derive(Clone, Copy, Default)]
pub(crate) enum ReduceMode<'a> {
    /// The sums over all of them. If the program has parameter sets, each run has its own.
    #[default]
    Sums,
    /// The sums of each parameter set, which has so many runs. All sets have the same random
    /// numbers. Only a GPU does this, since a CPU loses nothing by taking them one by one.
    Sweep(u64),
    /// Each run's distances from these observations.
    Distances(&'a [distance::DataPoint]),
}

impl<'a> Job<'a> {
    /// One run under seed 0, which ends at the last of the `times`.
    pub fn new(program: &'a Program, times: &'a [f64], due_events: &'a [DueEvent]) -> Self {
        let (control, reduce_mode, origin) = Default::default();
        let (until, seed, runs, skipped, batch) = (times[times.len() - 1], 0, 0..1, 0, None);
        Self {
            program,
            times,
            until,
            due_events,
            seed,
            runs,
            skipped,
            batch,
            control,
            reduce_mode,
            origin,
        }
    }

    /// The model time that the runs cover.
    fn duration(&self) -> f64 {
        self.until - self.origin.time
    }

    pub fn cells(&self) -> usize {
        self.times.len() * self.program.columns.len()
    }

    /// An observable's value in a run's row of columns.
    #[inline]
    pub fn reading(&self, run: u64, point: usize, id: usize, row: &[u32]) -> Result<f64, Fault> {
        match self.program.columns.readings[id]
            .at_time(self.times[point], |column| row[column].into())
        {
            value if value.is_finite() => Ok(value),
            value => Err(Fault::bad_observable(self, run, point, id, value)),
        }
    }

    /// How many runs a parameter set has.
    pub fn each(&self) -> u64 {
        if let ReduceMode::Sweep(runs) = self.reduce_mode { runs } else { 1 }
    }

    /// Turns the initial state of any run into this run's.
    #[inline]
    fn set_start_state(&self, run: u64, counts: &mut [u32]) {
        if let Some(states) = self.origin.states {
            let parent = self.origin.parents[run as usize] as usize;
            let row = &states.rows[parent * self.program.columns.len()..];
            counts.copy_from_slice(&row[..counts.len()]);
        } else if let Some(sets) = &self.program.parameter_sets {
            sets.enter(self.parameter_set(run), counts);
        }
    }

    fn pending_at_start(&self, run: u64) -> &[Pending] {
        let Origin { parents, states, .. } = self.origin;
        states.map_or(&[], |states| states.pending_in(parents[run as usize] as usize))
    }

    fn parameter_set(&self, run: u64) -> usize {
        match self.reduce_mode {
            ReduceMode::Sweep(each) => (run / each) as usize,
            _ => (run - self.runs.start + self.skipped) as usize,
        }
    }
}

/// Shared between the engines' workers and whoever shows their progress.
#[derive(Debug, Default)]
pub(crate) struct Control {
    pub stop: AtomicBool,
    pub runs: AtomicU64,
    pub events: AtomicU64,
    pub under_way: watchdog::UnderWay,
}

pub(crate) fn interrupted() -> Diagnostic {
    Diagnostic::new(Code::Interrupted, "interrupted")
}

impl Control {
    /// For a job that starts again.
    pub fn restart(&self) {
        self.runs.store(0, Relaxed);
        self.events.store(0, Relaxed);
        self.under_way.clear();
    }

    fn check(&self) -> Result<(), Failure> {
        match self.stop.load(Relaxed) {
            true => Err(interrupted().into()),
            false => Ok(()),
        }
    }
}

/// Sees single samples, for what sums of columns cannot give. Each worker has its own.
pub(crate) trait Observer: Send {
    /// If not, samples stay on the device.
    fn wants_samples(&self) -> bool;

    /// Takes the cells of one run from sample time `first_point` on.
    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault>;

    /// What it could take from a device in place of samples.
    fn wanted_summaries(&self) -> Option<WantedSummaries> {
        None
    }

    /// Takes one of those. It is not given the samples behind it.
    fn add_summary(&mut self, _summary: Summary) {}

    /// Takes the pending delays of the last run observed, if that may be resumed.
    fn keep_delays(&mut self, _pending: Vec<Pending>) {}

    /// Takes the distances that a device has found, in place of the run's cells.
    fn score(&mut self, _run: u64, _distances: distance::Distances) {}
}

/// For a job whose sums are all that is wanted.
impl Observer for () {
    fn wants_samples(&self) -> bool {
        false
    }

    fn observe(&mut self, _: u64, _: usize, _: &[u32]) -> Result<(), Fault> {
        Ok(())
    }
}

pub(crate) struct Outcome<O> {
    /// One for each cell, and in a sweep for each parameter set in turn.
    pub sums: Vec<Sums>,
    pub observers: Vec<O>,
}

#[derive(Debug)]
pub(crate) enum Failure {
    Run(Fault),
    Other(Diagnostic),
}

impl Failure {
    pub fn into_diagnostic(self) -> Diagnostic {
        let (Failure::Run(Fault { diagnostic, .. }) | Failure::Other(diagnostic)) = self;
        diagnostic
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Failure::Run(fault)
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Failure::Other(diagnostic)
    }
}

/// The propensity of each of a GPU's channels in the program's initial state, which has to be valid unless the
/// runs are resumed.
fn initial_propensities(job: &Job) -> Result<Vec<f64>, Fault> {
    let program @ Program { reactions, initial, .. } = job.program;
    let Some(channels) = program.slot_channels() else { return Ok(Vec::new()) };
    let own = channels.unit_rates.iter().zip(initial).map(|(rate, &count)| rate * f64::from(count));
    let of_singleton = |&id: &u32| program.propensity(&reactions.all[id as usize], initial);
    let all: Vec<_> = own.chain(channels.singletons.iter().map(of_singleton)).collect();
    match program.is_resumable || all.iter().all(|value| (0.0..=f64::MAX).contains(value)) {
        true => Ok(all),
        false => Err(Fault::in_state(job, job.runs.start, 0.0, initial)),
    }
}
