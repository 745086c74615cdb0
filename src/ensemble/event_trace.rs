//! Every firing of one run, with its time and its action.
//!
//! Engines log no events, since that would slow all runs. But sampling changes no path. So hidden
//! counts count the firings, and the run is replayed with ever closer sample times until each
//! firing lies between two neighbouring floats. That serves every exact algorithm on both devices.
//!
//! The hidden counts can change an algorithm's channels, and they keep a transition that changes
//! nothing from being dropped. A seed then gives another path of the same law, with a warning.

use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxHashSet;

use super::execution::Execution;
use super::settings::Ensemble;
use super::setup::Setup;
use super::trace::{self, Trace};
use crate::Model;
use crate::compile::{Algorithm, Method};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::engine::{Failure, interrupted};
use crate::model::expr::Call;
use crate::model::{Expr, Observable, PopulationModel, Transition, Variate};
use crate::progress::{Progress, Watch};

const MOST_EVENTS: usize = 1 << 22;
/// Events multiplied by actions, since every action's count is read after every event.
const MOST_READINGS: usize = 1 << 31;
/// Sample times multiplied by columns, in one replay.
const MOST_CELLS: usize = 1 << 21;
/// The sample times of a round, if few intervals are left. More would cost more than a round saves.
const ROUND_SAMPLES: usize = 1 << 12;
/// A failure's time may be rounded, so the end is moved before it up to so many times.
const MOST_RETREATS: usize = 8;

/// The firings of one run, in the order of time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EventTrace {
    /// The model that was simulated.
    pub model: Model,
    /// The run's number, from 0.
    pub run: u64,
    /// The end time.
    pub until: f64,
    /// The name of each of the model's actions, with its indices.
    pub actions: Vec<String>,
    /// For each firing, its time, at which a sample shows it, and its place in `actions`.
    pub events: Vec<(f64, usize)>,
    /// Why the run ended early, if it did. The events are those before the state that failed.
    pub failure: Option<Error>,
    /// That this is not the path which [`Ensemble::trace`] gives for the run.
    pub warnings: Vec<Diagnostic>,
    /// The seed, device and algorithm.
    pub execution: Execution,
    /// Up to when all firings are listed.
    pub(crate) end: f64,
}

impl EventTrace {
    /// The time and the action of each firing.
    pub fn iter(&self) -> impl Iterator<Item = (f64, &str)> {
        self.events.iter().map(|&(time, action)| (time, &*self.actions[action]))
    }
}

/// A model with a hidden count of all firings, and one of each action's.
struct Counted {
    model: Arc<PopulationModel>,
    total: Observable,
    actions: Vec<Observable>,
}

impl Counted {
    fn new(plain: &PopulationModel) -> Self {
        let (mut model, mut names, mut actions) =
            (plain.with_events(), IndexSet::new(), Vec::new());
        let counter = |model: &mut PopulationModel, name: &str, span: &_| {
            let id = model.add_register(format!("firings of {name}"), span, None);
            Observable { name: name.into(), span: span.clone(), value: Expr::Count(id) }
        };
        let first = model.populations.len() as u32;
        let total = counter(&mut model, "all actions", &plain.families[0].span);
        for (id, transition) in plain.transitions.iter().enumerate() {
            let (place, is_new) = names.insert_full(&transition.action);
            actions
                .extend(is_new.then(|| counter(&mut model, &transition.action, &transition.span)));
            model.transitions[id].update.extend([(first, 1), (first + 1 + place as u32, 1)]);
        }
        Self { model: Arc::new(model), total, actions }
    }

    fn setup(&self, ensemble: &Ensemble, observables: &[Observable]) -> Result<Setup, Error> {
        let program = || ensemble.program_of(&self.model, observables.to_vec());
        ensemble.prepare_from(0.0, program)
    }
}

/// One run of an ensemble whose seed and device are fixed.
struct Replay<'a> {
    ensemble: &'a Ensemble,
    run: u64,
    watch: Watch<'a>,
}

/// A time, and the number of firings that a sample at it shows.
type Mark = (f64, u32);

fn not_repeated() -> Error {
    let message = "`--events` cannot follow this model, since sampling changes a run's path";
    Diagnostic::new(Code::Unsupported, message).with_help("use `trace` with many `--points`").into()
}

impl Replay<'_> {
    /// The columns at these rising times, by time first.
    fn sample(&mut self, setup: &Setup, times: &[f64]) -> Result<Vec<u32>, Failure> {
        let (mut cells, runs) = (Vec::new(), self.run..self.run + 1);
        for times in times.chunks((MOST_CELLS / setup.program.columns.len()).max(1)) {
            // A short replay ends before its executor would look.
            if (self.watch)(Progress::default()).is_break() {
                return Err(interrupted().into());
            }
            let (outcome, _) =
                self.ensemble.executor.execute(setup, runs.clone(), times, self.watch, |_| ())?;
            cells.extend(outcome.sums.iter().map(|sums| sums.values as u32));
        }
        Ok(cells)
    }

    /// The marks at time 0, and at the end or just before a failure, which it gives too.
    fn ends(&mut self, total: &Setup) -> Result<([Mark; 2], Option<Error>), Diagnostic> {
        let (mut end, mut retreats, mut failure) = (total.until, 0, None);
        loop {
            match self.sample(total, &[0.0, end]) {
                Ok(counts) => return Ok(([(0.0, counts[0]), (end, counts[1])], failure)),
                Err(Failure::Run(fault)) if fault.time > 0.0 && retreats < MOST_RETREATS => {
                    (end, retreats) = (end.min(fault.time).next_down(), retreats + 1);
                    failure = Some(fault.diagnostic.into());
                }
                Err(failure) => return Err(failure.into_diagnostic()),
            }
        }
    }

    /// The first mark that shows each firing. Firings at one instant share it.
    fn instants(&mut self, total: &Setup, ends: [Mark; 2]) -> Result<Vec<Mark>, Error> {
        let has_firings = |[from, to]: &[Mark; 2]| from.1 < to.1;
        let mut intervals = Vec::from_iter(Some(ends).filter(has_firings));
        loop {
            let parts = (ROUND_SAMPLES / intervals.len().max(1)).max(2) as u64;
            // Floats that are not negative have the order of their bits.
            let within = |[from, to]: &[Mark; 2]| {
                let (from, to) = (from.0.to_bits(), to.0.to_bits());
                let step = (to - from).div_ceil(parts);
                (1..).map(move |part| from + part * step).take_while(move |&bits| bits < to)
            };
            let times = Vec::from_iter(intervals.iter().flat_map(within).map(f64::from_bits));
            if times.is_empty() {
                let at_start = Some(ends[0]).filter(|mark| mark.1 > 0);
                return Ok(at_start.into_iter().chain(intervals.iter().map(|it| it[1])).collect());
            }
            let counts = self.sample(total, &times).map_err(Failure::into_diagnostic)?;
            let (mut marks, mut narrower) = (times.into_iter().zip(counts).peekable(), Vec::new());
            for [mut from, to] in intervals {
                for next in std::iter::from_fn(|| marks.next_if(|mark| mark.0 < to.0)).chain([to]) {
                    if next.1 < from.1 {
                        return Err(not_repeated());
                    }
                    narrower.extend(Some([from, next]).filter(has_firings));
                    from = next;
                }
            }
            intervals = narrower;
        }
    }

    /// What fired at each instant. `each` has a column for each action.
    fn events(&mut self, each: &Setup, instants: &[Mark]) -> Result<Vec<(f64, usize)>, Error> {
        let width = each.program.columns.len();
        let (mut events, mut seen) = (Vec::new(), vec![0; width]);
        for instants in instants.chunks((MOST_CELLS / width).max(1)) {
            let times = Vec::from_iter(instants.iter().map(|mark| mark.0));
            let cells = self.sample(each, &times).map_err(Failure::into_diagnostic)?;
            for (&(time, total), row) in instants.iter().zip(cells.chunks(width)) {
                for (action, (&now, before)) in row.iter().zip(&mut seen).enumerate() {
                    let more = now.checked_sub(std::mem::replace(before, now));
                    let more = more.filter(|&more| more <= total).ok_or_else(not_repeated)?;
                    events.extend(std::iter::repeat_n((time, action), more as usize));
                }
                if events.len() != total as usize {
                    return Err(not_repeated());
                }
            }
        }
        Ok(events)
    }
}

/// The settings under which the counted model is simulated, and its trace. Counting may change the
/// compiler's choices and so the path, so an algorithm that keeps the path is preferred.
fn settle(
    ensemble: &Ensemble,
    counted: &Counted,
    plain: &Trace,
    watch: Watch,
) -> Result<(Ensemble, Trace), Error> {
    let observables = ensemble.observables(&ensemble.model)?;
    let mut attempt = |algorithm| {
        let ensemble = ensemble.clone().algorithm(algorithm);
        let setup = counted.setup(&ensemble, &observables)?;
        trace::replay(&ensemble, &setup, plain.run, watch).map(|trace| (ensemble, trace))
    };
    let first = attempt(ensemble.method.algorithm)?;
    if is_same_path(&first.1, plain) || ensemble.method.algorithm != Algorithm::Auto {
        return Ok(first);
    }
    match attempt(plain.execution.algorithm) {
        Ok(second) if is_same_path(&second.1, plain) => Ok(second),
        Err(error) if error.is_interrupted() => Err(error),
        _ => Ok(first),
    }
}

/// A sample shows the end of a delay a little before it. So a fixed delay's gets the shortest decimal
/// within that margin, unless another firing or the `end` comes first.
fn round_ends_of_delays(events: &mut [(f64, usize)], counted: &Counted, end: f64) {
    let is_fixed = |it: &&Transition| it.delay().and_then(Call::variate) == Some(Variate::Constant);
    let fixed = FxHashSet::from_iter(
        counted.model.transitions.iter().filter(is_fixed).map(|it| &*it.action),
    );
    let mut next = end;
    for instant in events.chunk_by_mut(|a, b| a.0 == b.0).rev() {
        let time = instant[0].0;
        let latest = next.min(time + 3e-11 * time + 1e-15 * end);
        let mut decimals = (0..17).filter_map(|digits| format!("{latest:.digits$e}").parse().ok());
        if instant.iter().any(|event| fixed.contains(&*counted.actions[event.1].name)) {
            let found = decimals.find(|it| (time..=latest).contains(it));
            instant.iter_mut().for_each(|event| event.0 = found.unwrap_or(time));
        }
        next = time.next_down();
    }
}

fn is_same_path(one: &Trace, other: &Trace) -> bool {
    one.series == other.series && one.execution.events == other.execution.events
}

fn check_size(events: u64, actions: usize) -> Result<(), Diagnostic> {
    let most = (MOST_READINGS / actions.max(1)).min(MOST_EVENTS);
    if events <= most as u64 {
        return Ok(());
    }
    let message = format!("the run has {events} events, and `--events` lists up to {most}");
    Err(Diagnostic::new(Code::TooLarge, message).with_help("end sooner, with `--until`"))
}

pub(super) fn run(ensemble: &Ensemble, run: u64, watch: Watch) -> Result<EventTrace, Error> {
    let method = ensemble.method.kind;
    let rule =
        format!("`--events` needs the method `ssa`, since `{method}` counts no single firings");
    require(method == Method::Ssa, &rule)?;
    let mut ensemble = ensemble.clone().seeded();
    let plain = trace::run(&ensemble, run, watch)?;
    // The devices draw different paths, so none may take over from the other.
    ensemble.executor.device = plain.execution.device;
    let counted = Counted::new(&ensemble.model.ir);
    check_size(plain.execution.events, counted.actions.len())?;
    let (ensemble, traced) = &settle(&ensemble, &counted, &plain, watch)?;

    let total = counted.setup(ensemble, std::slice::from_ref(&counted.total))?;
    let mut replay = Replay { ensemble, run, watch };
    let (ends, failure) = replay.ends(&total)?;
    check_size(ends[1].1.into(), counted.actions.len())?;
    let instants = replay.instants(&total, ends)?;
    // With the same events of the model, moved onto the same sample times.
    let each =
        Setup { program: ensemble.program_of(&counted.model, counted.actions.clone())?, ..total };
    let mut events = replay.events(&each, &instants)?;
    round_ends_of_delays(&mut events, &counted, ends[1].0);

    let other_path = (!is_same_path(traced, &plain)).then(|| {
        let message = format!("these events are of another path than run {run} has without `--events`");
        let help = "counting the firings changed how they are drawn; the path has the model's law all the same";
        Diagnostic::new(Code::OtherPath, message).with_help(help)
    });
    Ok(EventTrace {
        model: ensemble.model.clone(),
        run,
        until: each.until,
        actions: counted.actions.iter().map(|action| action.name.to_string()).collect(),
        failure,
        warnings: Vec::from_iter(other_path),
        execution: Execution {
            events: events.len() as u64,
            fallback: plain.execution.fallback,
            ..traced.execution.clone()
        },
        events,
        end: ends[1].0,
    })
}
