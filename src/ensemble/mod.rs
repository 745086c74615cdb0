//! Many runs of one model, and their statistics.
//!
//! `settings` defines [`Ensemble`] from four parts: `output`, `method`, `executor` and the
//! `journal`'s recorder. `pipeline` turns those into a `Setup`, and sums its runs. Each kind of
//! result has a file with its observer, and its entry point is here.

mod collector;
mod compiled;
mod covariance;
mod device_choice;
mod distances;
mod event_trace;
mod exact;
mod execution;
mod executor;
mod histogram;
mod journal;
mod method;
mod monitored;
mod operator_check;
mod output;
mod paths;
mod pipeline;
mod priors;
mod settings;
mod setup;
mod simulator;
mod spread;
mod statistics;
mod steady_state;
pub(crate) mod sweep;
mod trace;
mod trajectories;

use std::ops::ControlFlow;

use crate::diagnostics::{Diagnostic, Error};
use crate::engine::{Observer, Outcome};
use crate::lang::pitfalls;
use crate::model::Observable;
pub use crate::progress::Progress;
use crate::progress::Watch;
use crate::sampling::MOST_CELLS;
pub use compiled::Compiled;
pub use covariance::Covariance;
pub(crate) use distances::{ObservationPlan, Score, score_draws};
pub use event_trace::EventTrace;
pub(crate) use exact::FloatSums;
pub use execution::{Device, Execution};
pub use journal::Journal;
pub(crate) use journal::{Additive, Completed};
pub(crate) use monitored::{MonitoredRuns, PathStatistics};
pub(crate) use operator_check::Probe;
pub(crate) use paths::{PathBlock, PathSink, unwritable_paths};
pub use settings::Ensemble;
pub(crate) use settings::{MOST_RUNS, fresh_seed};
pub use simulator::{RunState, Simulator};
pub(crate) use spread::{Spread, spreads};
pub use statistics::{Series, Statistics};
pub use steady_state::LongRun;
pub(crate) use steady_state::margin;
pub use trace::Trace;
pub use trajectories::Trajectories;

impl Ensemble {
    /// Simulates all runs. If one fails, so does the ensemble.
    pub fn run(&self) -> Result<Statistics, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` about ten times a second on this thread. If it breaks,
    /// the work ends with an error that [is an interruption](Error::is_interrupted).
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Statistics, Error> {
        self.transient(&mut watch)?.into_result()
    }

    /// Estimates long-run averages and performance measures from the time after the warm-up.
    ///
    /// ```
    /// use paloma_gpu::{Ensemble, Model, Quantity};
    ///
    /// let model = Model::parse("species Q; rule come: 0 -> Q @ 1; rule go: Q -> 0 @ 2; until 200;")?;
    /// let found = Ensemble::new(&model).runs(1000).seed(1).response("Q").steady()?;
    /// let wait = found.measures.get(Quantity::ResponseTime, "Q").unwrap();
    /// assert!((wait.value - 1.0).abs() < 5.0 * wait.stderr.unwrap());
    /// # Ok::<(), paloma_gpu::Error>(())
    /// ```
    pub fn steady(&self) -> Result<LongRun, Error> {
        self.steady_with(|_| ControlFlow::Continue(()))
    }

    /// As [`steady`](Self::steady), calling `watch` as [`run_with`](Self::run_with) does.
    pub fn steady_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<LongRun, Error> {
        self.long_run(&mut watch)?.into_result()
    }

    /// The path that run number `run` takes in this ensemble, counting from 0.
    ///
    /// A run that fails after the first sample time gives its samples so far, with [`Trace::failure`] set.
    pub fn trace(&self, run: u64) -> Result<Trace, Error> {
        self.trace_with(run, |_| ControlFlow::Continue(()))
    }

    /// As [`trace`](Self::trace), calling `watch` as [`run_with`](Self::run_with) does.
    pub fn trace_with(
        &self,
        run: u64,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Trace, Error> {
        trace::run(self, run, &mut watch)
    }

    /// Every firing of run number `run` up to the end time, under [`Method::Ssa`](crate::Method::Ssa).
    ///
    /// ```
    /// use paloma_gpu::{Ensemble, Model};
    ///
    /// let model = Model::parse("species X = 3; rule go: X -> 0 @ #X; until 100;")?;
    /// let found = Ensemble::new(&model).seed(1).trace_events(0)?;
    /// assert_eq!(Vec::from_iter(found.iter().map(|(_time, action)| action)), ["go"; 3]);
    /// # Ok::<(), paloma_gpu::Error>(())
    /// ```
    pub fn trace_events(&self, run: u64) -> Result<EventTrace, Error> {
        self.trace_events_with(run, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`run_with`](Self::run_with).
    pub fn trace_events_with(
        &self,
        run: u64,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<EventTrace, Error> {
        event_trace::run(self, run, &mut watch)
    }

    /// Simulates all runs, and keeps up to 2^28 values.
    pub fn trajectories(&self) -> Result<Trajectories, Error> {
        self.trajectories_with(|_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`run_with`](Self::run_with).
    pub fn trajectories_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Trajectories, Error> {
        trajectories::run(self, &mut watch)
    }

    /// The runs at time 0, to be advanced, read, set and reordered. [`Simulator::advance_to`] takes the
    /// place of the end time and the sample times.
    pub fn simulator(&self) -> Result<Simulator, Error> {
        Simulator::new(self)
    }

    /// Compiles the model with these observables and this algorithm, without running it.
    pub fn compile(&self) -> Result<Compiled, Error> {
        Ok(Compiled { program: self.program()?, model_hash: self.model.hash().to_owned() })
    }

    /// What is probably a mistake in these settings, though they can run: an observable that is
    /// reset at the sample times. It holds for any method that samples at the same times.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        if self.model.ir.events.is_empty() {
            return Vec::new();
        }
        let observables = self.observables(&self.model).unwrap_or_default();
        let times = self.output.sampling.times(&self.model, 1, MOST_CELLS).unwrap_or_default();
        Vec::from_iter(pitfalls::reset_at_samples(&self.model.ir, &observables, &times))
    }

    /// As `run_with`, for callers that go on after a shard.
    pub(crate) fn transient(&self, watch: Watch) -> Result<Completed<Statistics>, Error> {
        self.transient_into(None, watch)
    }

    /// The same, giving every sample to `sink` too.
    pub(crate) fn transient_into(
        &self,
        sink: Option<&mut dyn PathSink>,
        watch: Watch,
    ) -> Result<Completed<Statistics>, Error> {
        self.check_transient()?;
        if self.prior {
            priors::predict(self, sink, watch)
        } else {
            statistics::run(self, sink, watch)
        }
    }

    /// As `steady_with`, for callers that go on after a shard.
    pub(crate) fn long_run(&self, watch: Watch) -> Result<Completed<LongRun>, Error> {
        steady_state::run(self, watch)
    }

    /// Samples `columns`, which are distinct sums of counts, at these rising times. Gives the total
    /// of what `sums` extracts from each observer.
    pub(crate) fn sample<O: Observer, T: Additive>(
        &self,
        columns: Vec<Observable>,
        times: Vec<f64>,
        watch: Watch,
        new_observer: impl Fn() -> O + Sync,
        sums: fn(O) -> T,
    ) -> Result<Completed<(T, Execution)>, Error> {
        self.check_transient()?;
        let program = || self.program_of(&self.model.ir, columns);
        let setup = self.clone().points(times.len().max(2)).prepare_from(0.0, program)?;
        let setup = setup.sampled_at(times)?;
        let total = |outcome: Outcome<O>| T::total(outcome.observers.into_iter().map(sums));
        Ok(self.sum_runs(&setup, 0..self.runs, watch, |_| new_observer(), total)?)
    }
}
