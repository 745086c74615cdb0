//! Hands on every run's samples while their statistics are summed.
//!
//! Runs end in any order, so they are simulated in blocks, and each block is handed on once it is
//! whole. Memory is that of one block.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::collector::{Collected, Collector};
use super::execution::{Device, Execution};
use super::journal::{Additive, Completed};
use super::priors::chunks;
use super::settings::Ensemble;
use super::setup::Setup;
use super::trajectories::TrajectoryObserver;
use crate::diagnostics::{Code, Diagnostic, require};
use crate::engine::{Failure, Fault, Observer, Outcome, Sums, interrupted};
use crate::progress::{Progress, Watch};

/// 32 MB.
const BLOCK_VALUES: usize = 1 << 22;

/// Some consecutive runs.
pub(crate) struct PathBlock<'a> {
    pub first_run: u64,
    pub times: &'a [f64],
    pub observables: &'a [&'a str],
    /// By run, then sample time, then observable.
    pub values: &'a [f64],
}

/// Takes blocks in the order of their runs, from run 0.
pub(crate) trait PathSink {
    fn take(&mut self, block: PathBlock) -> io::Result<()>;
}

pub(crate) fn unwritable_paths(error: &io::Error) -> Diagnostic {
    Diagnostic::new(Code::Unwritable, format!("cannot write the paths: {}", error.kind()))
}

/// Both see every sample, so no device summarises them.
struct Both<'a>(Collector<'a>, TrajectoryObserver<'a>);

impl Observer for Both<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        self.0.observe(run, first_point, cells)?;
        self.1.observe(run, first_point, cells)
    }
}

type Summed = ((Vec<Sums>, Collected), Execution);

/// Sums these runs, and gives their samples to `sink` if there is one.
pub(super) fn collect(
    ensemble: &Ensemble,
    setup: &Setup,
    runs: Range<u64>,
    sink: Option<&mut (dyn PathSink + '_)>,
    watch: Watch,
) -> Result<Completed<Summed>, Diagnostic> {
    let collector = |job: &_| Collector::new(job, &ensemble.output);
    match sink {
        None => ensemble.sum_runs(setup, runs, watch, collector, Collected::with_sums),
        Some(sink) => stream(ensemble, setup, runs, sink, watch).map(Completed::Whole),
    }
}

fn stream(
    ensemble: &Ensemble,
    setup: &Setup,
    runs: Range<u64>,
    sink: &mut dyn PathSink,
    watch: Watch,
) -> Result<Summed, Diagnostic> {
    require(ensemble.recorder.journal.is_none(), "a shard or a checkpoint keeps no `paths`")?;
    let (readings, times) = (&setup.program.columns.readings, &setup.times[..]);
    let observables = &Vec::from_iter(readings.iter().map(|reading| &*reading.observable.name));
    let mut executor = ensemble.executor_for(&setup.job(), ensemble.runs, watch)?;
    let each = times.len() * readings.len();
    // A thread's own sums are larger than one run's values, so every thread can have a run.
    let size = (BLOCK_VALUES / each.max(1)).max(executor.most_threads().min(1 << 10));
    let mut all = None::<Summed>;
    for block in chunks(runs.clone(), size) {
        let ((earlier, known), skipped) = (all.unzip(), block.start - runs.start);
        let done = Progress::of(skipped, known.as_ref().map_or(0, |it| it.events))
            .out_of((runs.end - runs.start) as f64);
        if watch(done).is_break() {
            return Err(interrupted());
        }
        let values = Mutex::new(vec![0.0; (block.end - block.start) as usize * each]);
        let both = |job: &_| {
            Both(Collector::new(job, &ensemble.output), TrajectoryObserver::new(job, &values))
        };
        let watch = &mut |now: Progress| watch(now.after(done));
        let (Outcome { sums, observers }, mut execution) = executor
            .execute_part(setup, (block.clone(), skipped), times, watch, both)
            .map_err(Failure::into_diagnostic)?;
        let sums = (sums, Collected::total(observers.into_iter().map(|both| both.0.collected)));
        let values = &values.into_inner().unwrap_or_else(PoisonError::into_inner);
        sink.take(PathBlock { first_run: block.start, times, observables, values })
            .map_err(|error| unwritable_paths(&error))?;
        // The devices draw different paths, and those written cannot be taken back.
        executor.device = execution.device;
        if let Some(known) = known.as_ref().filter(|known| known.device == Device::Cpu) {
            execution.fallback.clone_from(&known.fallback);
        }
        all = Some((earlier.into_iter().fold(sums, Additive::plus), execution.after(known)));
    }
    Ok(all.expect("there is a run"))
}
