//! From a model to flat tables, which both devices read, and to WGSL.
//!
//! `Program::run_passes` lists the passes.

mod agent_classes;
mod agent_moves;
mod alias;
mod bounds;
mod channels;
mod columns;
mod conservation;
mod dependency_graph;
mod draw_order;
mod elasticity;
mod erlang;
mod events;
mod export;
pub(crate) mod floats;
mod history;
mod kernel;
mod lowering;
mod monitor;
mod parameter_sets;
mod passes;
mod pools;
mod propensity;
mod reactions;
mod running_sums;
mod select;
mod slot_channels;
mod symbolic_reactions;
mod tau_plan;
mod term_channels;
mod term_grouping;
mod terms;
mod time;
pub(crate) mod wgsl;

use std::ops::Range;
use std::sync::Arc;

use crate::diagnostics::Diagnostic;
use crate::model::{Observable, PopulationId, PopulationModel};
pub(crate) use agent_classes::{AgentClass, AgentClasses};
pub(crate) use agent_moves::{AgentMoves, DENOMINATOR_TERMS, MoveThresholds, agent_slots};
pub(crate) use alias::{Alias, pick as alias_pick};
use bounds::CountBounds;
pub(crate) use channels::{Channels, Proposer, Selection};
pub(crate) use columns::Columns;
pub(crate) use dependency_graph::{DependencyGraph, Lists};
pub(crate) use draw_order::DrawOrder;
pub(crate) use erlang::Expansion;
pub(crate) use events::{
    Action, DueEvent, END, EventBytecode, EventError, EventLog, EventProgram, Op, Operand, coincide,
};
pub(crate) use kernel::Kernel;
pub use kernel::{Algorithm, Method};
use lowering::{Lowered, Outputs, Purpose};
pub(crate) use monitor::{MonitorSpec, MonitorTable, Predicate, WatchRange, WrappingRange};
pub(crate) use parameter_sets::ParameterSets;
pub(crate) use passes::Passes;
pub(crate) use pools::Member;
pub(crate) use propensity::{CompiledExpr, ExprTable};
pub(crate) use reactions::{Delay, Delivery, Guard, Reaction, Reactions, Reception, StoichEntry};
pub(crate) use running_sums::{RunningSums, SumValues};
pub use select::Work;
pub(crate) use select::{AlgorithmChoice, Counters, Steps};
use select::{AlgorithmSelector, Candidate};
pub(crate) use slot_channels::SlotChannels;
use symbolic_reactions::SymbolicReaction;
use tau_plan::Discontinuities;
pub(crate) use tau_plan::{AllowedChange, TauPlan, TauSettings};
pub(crate) use term_channels::{
    Choice, Partner, ROUTE_CHANGES, Route, RouteColumn, RouteTable, SINGLETON, TermChannels,
};
pub(crate) use term_grouping::Sources;

/// A slot of a run's state vector, which holds the populations and then the totals that are read.
pub(crate) type StateIndex = u32;

/// Consecutive rows of a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize)]
pub(crate) struct Rows(pub u32, pub u32);

impl Rows {
    pub fn append<T>(table: &mut Vec<T>, rows: impl IntoIterator<Item = T>) -> Self {
        let start = table.len() as u32;
        table.extend(rows);
        Self(start, table.len() as u32)
    }

    #[inline(always)]
    pub fn of<T>(self, table: &[T]) -> &[T] {
        &table[self.0 as usize..self.1 as usize]
    }

    pub fn len(self) -> u32 {
        self.1 - self.0
    }
}

type Symbolic<'a> = &'a mut dyn Iterator<Item = SymbolicReaction>;

/// A model with its sample times. One that reads the time is compiled up to the last of them.
type Timed<'a> = (&'a Arc<PopulationModel>, &'a [f64]);

/// What a program is compiled for, besides its model.
#[derive(Clone, Default)]
struct Options {
    /// None for exact simulation.
    tau: Option<TauSettings>,
    monitor: Option<MonitorSpec>,
    is_resumable: bool,
    /// Whether only its model and its events are wanted, and no reaction.
    is_analysed: bool,
    /// How many of the first observables are conditions, which have to be right at every instant.
    conditions: usize,
    /// Whether exact simulation takes delays as phases, in place of a queue.
    has_phases: bool,
}

impl Options {
    /// Also rewrites the observables and the monitor.
    fn lower(
        &mut self,
        (model, times): Timed,
        observables: &mut [Observable],
    ) -> Result<Lowered, Diagnostic> {
        let purpose = match self.tau {
            _ if self.is_analysed => Purpose::Analysis,
            Some(tau) => Purpose::Leaps(tau.dt),
            None => Purpose::Exact,
        };
        let mut monitored = self.monitor.as_ref().map(MonitorSpec::outputs);
        let (mut outputs, mut rest) = (Outputs::default(), observables.iter_mut());
        outputs.conditions.extend(rest.by_ref().take(self.conditions));
        outputs
            .integrated
            .extend(rest.by_ref().take(usize::from(self.is_analysed && self.conditions > 0)));
        outputs.sampled.extend(rest);
        if let Some([early, late, reward_rate]) = &mut monitored {
            outputs.stops.extend([early, late]);
            outputs.integrated.push(reward_rate);
        }
        let lowered = lowering::lower(model, outputs, (purpose, self.has_phases), times)?;
        if let Some((monitor, outputs)) = self.monitor.as_mut().zip(monitored) {
            let [early, late, reward_rate] = outputs.map(|output| output.value);
            (monitor.stops, monitor.reward_rate) = ([early, late], reward_rate);
        }
        Ok(lowered)
    }
}

/// All that an engine needs to simulate a model.
#[derive(Debug)]
pub(crate) struct Program {
    /// With hidden counts in place of its schedules and events.
    pub model: Arc<PopulationModel>,
    pub kernel: Kernel,
    /// Why this algorithm, as a clause.
    pub reason: String,
    /// The work of each algorithm that was considered.
    pub work: Vec<Work>,
    /// The count of each slot at time 0.
    pub initial: Vec<u32>,
    /// The members of each slot after the populations.
    pub totals: Vec<Vec<PopulationId>>,
    /// The slots that could overflow.
    pub unbounded: Vec<StateIndex>,
    pub formulas: ExprTable,
    pub reactions: Reactions,
    pub events: EventProgram,
    pub bytecode: EventBytecode,
    pub columns: Columns,
    pub monitor: Option<MonitorTable>,
    pub parameter_sets: Option<ParameterSets>,
    /// Whether runs may start from any state. A sample then begins with the whole state.
    pub is_resumable: bool,
    pub expansion: Expansion,
}

impl Program {
    /// Up to the model's own end.
    #[cfg(test)]
    pub fn compile(
        model: &Arc<PopulationModel>,
        observables: Vec<Observable>,
        choice: impl Into<AlgorithmChoice>,
        tau: Option<TauSettings>,
    ) -> Result<Self, Diagnostic> {
        Self::sampled((model, &[model.until.unwrap_or(1.0)]), observables, choice.into(), tau)
    }

    /// Without `tau`, the simulation is exact.
    pub fn sampled(
        model: Timed,
        observables: Vec<Observable>,
        choice: AlgorithmChoice,
        tau: Option<TauSettings>,
    ) -> Result<Self, Diagnostic> {
        Self::assemble(model, observables, choice, Options { tau, ..Options::default() })
    }

    /// For equations. The first observables are so many conditions, and then perhaps a reward.
    pub fn analysed(
        model: Timed,
        observables: Vec<Observable>,
        conditions: usize,
    ) -> Result<Self, Diagnostic> {
        let options = Options { is_analysed: true, conditions, ..Options::default() };
        Self::assemble(model, observables, Algorithm::Direct.into(), options)
    }

    /// A monitor sees every event, so the simulation is exact. The first two observables are the
    /// conditions that say why a run has stopped.
    pub fn monitored(
        model: Timed,
        observables: Vec<Observable>,
        choice: AlgorithmChoice,
        monitor: MonitorSpec,
    ) -> Result<Self, Diagnostic> {
        let options = Options { monitor: Some(monitor), conditions: 2, ..Options::default() };
        let mut program = Self::assemble(model, observables, choice, options)?;
        program.columns.columns.extend([Rows::default(); MonitorTable::COLUMNS]);
        Ok(program)
    }

    /// For runs whose states are set from outside, so that nothing may be proved from the initial
    /// one.
    pub fn resumable(
        model: Timed,
        observables: Vec<Observable>,
        choice: AlgorithmChoice,
        tau: Option<TauSettings>,
    ) -> Result<Self, Diagnostic> {
        Self::assemble(
            model,
            observables,
            choice,
            Options { tau, is_resumable: true, ..Options::default() },
        )
    }

    /// With its delays in a queue, or as phases if that is less work.
    fn assemble(
        model: Timed,
        observables: Vec<Observable>,
        choice: AlgorithmChoice,
        options: Options,
    ) -> Result<Self, Diagnostic> {
        let phased = select::may_take_phases(model.0, choice, &options).then(|| {
            let options = Options { has_phases: true, ..options.clone() };
            Self::run_passes(model, observables.clone(), Algorithm::Direct.into(), options)
        });
        let queued = Self::run_passes(model, observables, choice, options)?;
        Ok(match phased {
            Some(Ok(phased)) => select::phased_or_queued(phased, queued),
            None | Some(Err(_)) => queued,
        })
    }

    /// Lowers schedules and events, bounds the counts, builds the tables of each candidate
    /// algorithm, selects one, and plans what is sampled.
    fn run_passes(
        (model, times): Timed,
        mut observables: Vec<Observable>,
        choice: AlgorithmChoice,
        mut options: Options,
    ) -> Result<Self, Diagnostic> {
        let Lowered { model, events, starts, expansion } =
            options.lower((model, times), &mut observables)?;
        let settable = if options.is_resumable { model.populations.len() as u32 } else { 0 };
        let mut bounds = CountBounds::of(
            &model,
            events.assigned().chain(0..settable),
            starts.iter().map(|start| start.0),
        );
        bounds.clock = events.clock;
        let build = |symbolic: Symbolic, candidate| {
            let program = Self::build(&model, &bounds, &events, &options, symbolic, candidate)?;
            match starts.is_empty() {
                true => program.with_initial_events(),
                false => program.with_initial_events_for_each(&starts),
            }
        };
        let has_events = !events.instructions.is_empty() || events.clock.is_some();
        let selector = AlgorithmSelector {
            model: &model,
            bounds: &bounds,
            options: &options,
            has_events,
            build: &build,
        };
        let program = match options.is_analysed {
            true => build(&mut std::iter::empty(), Candidate::Direct)?,
            false => selector.select(choice)?,
        };
        let totals = program.totals.iter().filter(|_| options.is_resumable).cloned();
        let state = (0..settable).map(|id| vec![id]).chain(totals);
        Ok(Self { columns: Columns::plan(&model, state, observables), expansion, ..program })
    }

    fn build(
        model: &Arc<PopulationModel>,
        bounds: &CountBounds,
        events: &EventProgram,
        Options { tau, monitor, is_resumable, .. }: &Options,
        symbolic: Symbolic,
        candidate: Candidate,
    ) -> Result<Self, Diagnostic> {
        let mut builder = propensity::ExprBuilder::new(model);
        if matches!(candidate, Candidate::Channels) && tau.is_none() {
            builder.split_rare_sums(model.transitions.iter().map(|transition| &transition.rate));
        }
        // Only leaping looks at the reactions again, so otherwise none has to be kept.
        let mut kept = Vec::new();
        let symbolic = symbolic.inspect(|reaction| kept.extend(tau.map(|_| reaction.clone())));
        let mut reactions = Reactions::lay_out(model, bounds, symbolic, &mut builder);
        let settable = if *is_resumable { model.populations.len() as StateIndex } else { 0 };
        reactions.find_cancellations(events.assigned().chain(0..settable));
        let mut bytecode = EventBytecode::lay_out(events, model, bounds, &mut builder);
        let tau = tau.map(|tau| (tau, Discontinuities::of(model, &kept, &mut builder)));
        let mut monitor =
            monitor.as_ref().map(|spec| MonitorTable::lay_out(spec, model, bounds, &mut builder));
        let (mut formulas, totals) = builder.finish();
        formulas.most = bounds.largest_counts(&totals, tau.is_some());
        let (initial, unbounded) = bounds.slots(model, &totals)?;
        monitor.iter_mut().for_each(|monitor| monitor.set_watch_ranges(&formulas, initial.len()));
        reactions.add_totals(model, &totals)?;
        bytecode.add_totals(model, &totals);
        bytecode.index_tests(events, &formulas, initial.len());
        let sources = Sources { model, reactions: &reactions, formulas: &formulas };
        let channels = || Channels::new(sources, &initial);
        let kernel = match (candidate, tau) {
            (Candidate::Direct, _) => Kernel::Direct,
            (Candidate::PerAgent(moves), _) => {
                Kernel::PerAgent { fallback: moves.has_limits().then(channels), moves }
            }
            (Candidate::Channels, None) => Kernel::Channels(channels()),
            (Candidate::Channels, Some((settings, found))) => {
                let plan =
                    TauPlan::new(settings, model, (&reactions, &formulas), &found, initial.len());
                Kernel::TauLeaping { plan: Box::new(plan), channels: channels() }
            }
        };
        Ok(Self {
            model: Arc::clone(model),
            kernel,
            reason: String::new(),
            work: Vec::new(),
            initial,
            totals,
            unbounded,
            formulas,
            reactions,
            events: events.clone(),
            bytecode,
            columns: Columns::default(),
            monitor,
            parameter_sets: None,
            is_resumable: *is_resumable,
            expansion: Expansion::default(),
        })
    }

    /// Applies the events of time 0 here, since they are the same in every run.
    fn with_initial_events(mut self) -> Result<Self, Diagnostic> {
        let mut counts = std::mem::take(&mut self.initial);
        self.run_initial_routines(&self.events.initial_routines(), &mut counts)?;
        Ok(Self { initial: counts, ..self })
    }

    fn run_initial_routines(&self, routines: &[u32], counts: &mut [u32]) -> Result<(), Diagnostic> {
        for &line in routines {
            self.execute(line, counts).map_err(|error| self.explain(error, counts, "at time 0"))?;
        }
        Ok(())
    }

    pub fn sources(&self) -> Sources<'_> {
        Sources { model: &self.model, reactions: &self.reactions, formulas: &self.formulas }
    }

    /// Fills in the slots after the populations.
    pub fn add_up_totals(&self, counts: &mut [u32]) {
        let (populations, totals) = counts.split_at_mut(self.model.populations.len());
        for (total, members) in totals.iter_mut().zip(&self.totals) {
            *total =
                members.iter().map(|&id| populations[id as usize]).fold(0, u32::saturating_add);
        }
    }

    /// The counts at time 0, without the totals.
    pub fn initial_populations(&self) -> &[u32] {
        &self.initial[..self.model.populations.len()]
    }

    pub fn is_monitored(&self, slot: StateIndex) -> bool {
        self.monitor.as_ref().is_some_and(|monitor| monitor.watch_ranges[slot as usize].is_some())
    }

    pub fn watch_range(&self, slot: StateIndex) -> WatchRange {
        self.monitor
            .as_ref()
            .and_then(|monitor| monitor.watch_ranges[slot as usize])
            .unwrap_or(WatchRange::NEVER)
    }

    pub fn watches_populations(&self) -> bool {
        (0..self.model.populations.len() as StateIndex).any(|slot| self.is_monitored(slot))
    }

    /// The reactions that are steps between the phases of a delay. They are no events of the model.
    pub fn phase_steps(&self) -> Range<usize> {
        let Range { start, end } = self.expansion.steps;
        let before = |id| self.reactions.all.partition_point(|it| (it.transition as usize) < id);
        before(start)..before(end)
    }

    /// Whether a run's state has pending delays besides its counts.
    pub fn resumes_delays(&self) -> bool {
        self.is_resumable && !self.reactions.delays.is_empty()
    }

    /// Whether each run brings its own counts, in place of `initial`.
    pub fn has_start_states(&self) -> bool {
        self.is_resumable || self.parameter_sets.is_some()
    }

    /// A reaction's propensity, which is 0 while a guard fails.
    pub fn propensity(&self, reaction: &Reaction, counts: &[u32]) -> f64 {
        match self.reactions.is_enabled(reaction, counts) {
            true => self.formulas.value(&reaction.propensity, counts),
            false => 0.0,
        }
    }
}
