//! Runs that the caller advances, reads, sets and reorders.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::executor::{Executor, cpu_could_help};
use super::method::check_steps;
use super::{Device, Ensemble};
use crate::compile::Program;
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::engine::cpu::CpuStates;
use crate::engine::gpu::{GpuStates, Settings};
use crate::engine::{Failure, Job, Pending, RunBatch, StateStore, States};
use crate::model::{Feature, MAX_COUNT, PopulationId, PopulationModel, Trigger};

/// The counts of all runs together.
const MOST_COUNTS: u64 = 1 << 30;

/// A batch of runs that stand at one time, made by [`Ensemble::simulator`].
///
/// Their states stay on the device until they are read. Each advance gives every run new random
/// numbers, from the seed, the run's number and the number of advances. So clones part ways, and
/// the same calls give the same results on any number of threads.
///
/// ```
/// use paloma_gpu::{Ensemble, Model};
///
/// let model = Model::parse("species X = 50; rule decay: X -> 0 @ #X;")?;
/// let mut runs = Ensemble::new(&model).runs(3).seed(1).simulator()?;
/// runs.advance_to(0.5)?;
/// let before = runs.observe("X")?;
///
/// runs.reorder(&[2, 2, 0])?;
/// assert_eq!(runs.observe("X")?, [before[2], before[2], before[0]]);
///
/// let mut states = runs.state()?;
/// states[0].counts_mut()[0] = 0;
/// runs.set_state(&states)?;
/// runs.advance_to(1.0)?;
/// assert_eq!(runs.observe("X")?[0], 0.0);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
pub struct Simulator {
    batch: RunBatch,
    executor: Executor,
    device: Device,
    layout: Arc<Layout>,
}

/// One run at one time: its counts, its pending delays, and where it is in the model's schedules and
/// events.
#[derive(Clone, Debug, PartialEq)]
pub struct RunState {
    time: f64,
    generation: u64,
    counts: Vec<u32>,
    hidden: Vec<u32>,
    pending: Vec<Pending>,
    layout: Arc<Layout>,
}

/// What two simulators must have in common for the states of one to mean the same in the other.
#[derive(Debug, PartialEq)]
struct Layout {
    /// The name and bound of each population, hidden ones included.
    populations: Vec<(String, Option<u32>)>,
    visible: Vec<PopulationId>,
    hidden: Vec<PopulationId>,
    /// The time and period of each timed event, which hidden counts keep track of.
    timed_events: Vec<(f64, Option<f64>)>,
    /// A hidden count has the last value of each condition.
    triggers: Vec<Trigger>,
    /// The population and the action of each delay.
    delays: Vec<(PopulationId, String)>,
}

impl Layout {
    fn of(original: &PopulationModel, Program { model, events, reactions, .. }: &Program) -> Self {
        let is_hidden =
            |&id: &u32| model.families[model.populations[id as usize].family as usize].hidden;
        let (hidden, visible) = (0..model.populations.len() as u32).partition(is_hidden);
        let populations =
            model.populations.iter().map(|it| (it.name.to_string(), it.bound)).collect();
        let timed_events = events.timed_events.iter().map(|it| (it.time, it.period)).collect();
        let triggers = original.events.iter().map(|event| event.trigger.clone()).collect();
        let delays = reactions.delays.iter().map(|delay| {
            let transition = reactions.all[delay.reaction as usize].transition;
            (delay.slot, model.transitions[transition as usize].action.to_string())
        });
        Self { populations, visible, hidden, timed_events, triggers, delays: delays.collect() }
    }
}

impl RunState {
    /// The time at which it was read.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The count of each of [`Simulator::populations`].
    pub fn counts(&self) -> &[u32] {
        &self.counts
    }

    /// The same, to be changed before [`Simulator::set_state`].
    pub fn counts_mut(&mut self) -> &mut [u32] {
        &mut self.counts
    }
}

fn on_cpu(executor: &Executor) -> Box<dyn StateStore> {
    Box::new(CpuStates::new(executor.most_threads(), executor.simd_in_use()))
}

impl Simulator {
    pub(super) fn new(ensemble: &Ensemble) -> Result<Self, Error> {
        let Ensemble { model, executor, .. } = ensemble;
        ensemble.check_transient()?;
        executor.check()?;
        require(!ensemble.prior, "a simulator does not draw from priors")?;
        require(
            !ensemble.output.has_large_cells(),
            "a simulator finds no quantiles, distributions or covariances",
        )?;
        require(ensemble.recorder.journal.is_none(), "a simulator keeps no journal")?;
        let help = "use `Ensemble::run` or `Ensemble::trajectories`";
        model.ir.refuse("a simulator", &[Feature::RandomStart], help)?;
        if ensemble.method.leaping()?.is_some() {
            model.ir.refuse("a simulator that leaps", &[Feature::Delay], "use the method `ssa`")?;
        }
        let (observables, end) =
            (ensemble.observables(model)?, ensemble.output.sampling.end(model).ok());
        let program = Arc::new(ensemble.program_by(|choice, tau| {
            Program::resumable((&model.ir, end.as_slice()), observables.clone(), choice, tau)
        })?);
        let fits = ensemble.runs.saturating_mul(program.columns.len() as u64) <= MOST_COUNTS;
        require(fits, "a simulator's runs may have 2^30 counts in all")?;

        let (job, unwatched) =
            (Job::new(&program, &[1.0], &[]), &mut |_| ControlFlow::Continue(()));
        let executor = &ensemble.executor_for(&job, ensemble.runs, unwatched)?;
        let (runs, settings) = (ensemble.runs as u32, Settings::with_memory(executor.gpu_memory));
        let on_gpu = (executor.open_gpu(program.kernel.method()))
            .map(|gpu| GpuStates::new(gpu?, &program, runs, settings));
        let (store, device): (Box<dyn StateStore>, _) = match on_gpu {
            Some(Ok(states)) => (Box::new(states), Device::Gpu),
            Some(Err(error)) if executor.insists_on_gpu() => return Err(error.into()),
            Some(Err(_)) | None => (on_cpu(executor), Device::Cpu),
        };
        let layout = Arc::new(Layout::of(&model.ir, &program));
        let batch = RunBatch::new(program, store, (runs, executor.batch), ensemble.seed_in_use());
        Ok(Self { batch: batch.map_err(failed)?, executor: executor.clone(), device, layout })
    }

    /// The time at which all runs stand.
    pub fn time(&self) -> f64 {
        self.batch.time()
    }

    /// Where the runs are. Under [`Device::Auto`], they move to the CPU if the GPU cannot advance
    /// them.
    pub fn device(&self) -> Device {
        self.device
    }

    /// The names of the populations, in the order of [`RunState::counts`].
    pub fn populations(&self) -> impl Iterator<Item = &str> {
        self.layout.visible.iter().map(|&id| &*self.layout.populations[id as usize].0)
    }

    /// Simulates every run up to this time, with the events that are due at it. If a run fails, all
    /// stay as they were.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        let rule = format!("the time to advance to must be finite, and {} or later", self.time());
        require(time.is_finite() && time >= self.time(), &rule)?;
        check_steps(self.batch.program.kernel.tau_plan().and_then(|plan| plan.settings.dt), time)?;
        if time == self.time() {
            return Ok(());
        }
        let may_fall_back = self.device == Device::Gpu && !self.executor.insists_on_gpu();
        match self.batch.advance_to(time) {
            Err(failure) if may_fall_back && cpu_could_help(&failure) => {
                self.batch.move_to(on_cpu(&self.executor)).map_err(failed)?;
                self.device = Device::Cpu;
                self.advance_to(time)
            }
            outcome => outcome.map_err(failed),
        }
    }

    /// The value of one of the ensemble's observables in each run.
    pub fn observe(&self, name: &str) -> Result<Vec<f64>, Error> {
        let program = &self.batch.program;
        let names = || program.columns.readings.iter().map(|reading| &*reading.observable.name);
        let Some(reading) = names().position(|known| known == name) else {
            let known = Vec::from_iter(names().take(8)).join("`, `");
            return Err(setting(format!(
                "`{name}` is not observed; the observables start with `{known}`"
            )));
        };
        let times = [self.time()];
        let job = Job::new(program, &times, &[]);
        let values = self.batch.state(|run, row, _| job.reading(run, 0, reading, row));
        let values: Result<_, _> = values.map_err(failed)?.into_iter().collect();
        values.map_err(|fault| fault.diagnostic.into())
    }

    /// The state of each run.
    pub fn state(&self) -> Result<Vec<RunState>, Error> {
        let read = |_, row: &[u32], pending: &[Pending]| {
            let of = |ids: &[u32]| ids.iter().map(|&id| row[id as usize]).collect();
            let (counts, hidden) = (of(&self.layout.visible), of(&self.layout.hidden));
            let (time, generation) = (self.time(), self.batch.generation);
            let (pending, layout) = (pending.to_vec(), Arc::clone(&self.layout));
            RunState { time, generation, counts, hidden, pending, layout }
        };
        self.batch.state(read).map_err(failed)
    }

    /// Gives each run a state. The states must be of one time, which becomes the simulator's, even
    /// if it is earlier. They may come from another simulator whose model has the same populations,
    /// bounds, delayed actions, times of events and conditions of `when`.
    ///
    /// A `when` that the new counts or parameters turn true fires at the start of the next advance.
    /// The delays of members that were added begin then, and those taken away are chosen at random.
    pub fn set_state(&mut self, states: &[RunState]) -> Result<(), Error> {
        self.require_one_each(states.len(), "states")?;
        let (columns, layout) = (&self.batch.program.columns, &self.layout);
        let mut rows = vec![0; states.len() * columns.len()];
        let mut counts = vec![0; layout.populations.len()];
        for (run, (state, row)) in states.iter().zip(rows.chunks_mut(columns.len())).enumerate() {
            let fits = Arc::ptr_eq(&state.layout, layout) || state.layout == *layout;
            require(
                fits,
                "a state is of a model with other populations or events, or other delays",
            )?;
            require(state.time == states[0].time, "the states must all be of one time")?;
            let ids = layout.visible.iter().chain(&layout.hidden);
            for (&id, &count) in ids.zip(state.counts.iter().chain(&state.hidden)) {
                let (name, bound) = &layout.populations[id as usize];
                let most = bound.unwrap_or(MAX_COUNT);
                if count > most {
                    return Err(setting(format!(
                        "`{name}` is {count} in state {run}, but at most {most}"
                    )));
                }
                counts[id as usize] = count;
            }
            if !columns.sample(row, |id| counts[id]) {
                return Err(setting(format!("a total is over {MAX_COUNT} in state {run}")));
            }
        }
        let generation = states.iter().map(|state| state.generation).fold(0, u64::max);
        let delayed = states.iter().filter(|_| !layout.delays.is_empty());
        let pending = delayed.map(|state| state.pending.clone()).collect();
        self.batch.set_state(states[0].time, generation, States { rows, pending }).map_err(failed)
    }

    /// Makes run `i` a clone of run `parents[i]`, as resampling needs.
    pub fn reorder(&mut self, parents: &[usize]) -> Result<(), Error> {
        self.require_one_each(parents.len(), "parents")?;
        if let Some(parent) = parents.iter().find(|&&parent| parent >= parents.len()) {
            return Err(setting(format!(
                "there is no run {parent}; the last is {}",
                parents.len() - 1
            )));
        }
        self.batch.reorder(parents);
        Ok(())
    }

    fn require_one_each(&self, count: usize, things: &str) -> Result<(), Error> {
        let runs = self.batch.runs();
        Ok(require(count == runs, &format!("{runs} runs need as many {things}, not {count}"))?)
    }
}

fn failed(failure: Failure) -> Error {
    failure.into_diagnostic().into()
}

fn setting(message: String) -> Error {
    Diagnostic::new(Code::BadSetting, message).into()
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Simulator").field("runs", &self.batch.runs()).field("time", &self.time()))
            .field("device", &self.device)
            .finish_non_exhaustive()
    }
}
