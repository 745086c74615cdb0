//! A model over time: stretches in which it is a Markov chain, and the instants between them.

use std::cell::Cell;
use std::sync::Arc;

use super::Curve;
use crate::compile::{Action, Algorithm, DueEvent, EventProgram, Program};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::lang;
use crate::measures::Gauges;
use crate::model::{Expr, Feature, Observable, PopulationModel, State, Transition, Variate};
use crate::sampling::{MOST_CELLS, Sampling};

/// Of the random amounts of one instant, in one state.
const MOST_OUTCOMES: usize = 1 << 22;

pub(super) struct Timeline {
    program: Program,
    /// How many transitions are the model's own. The others watch conditions.
    own: usize,
    /// How many readings are observables. The others are the levels of `gauges`.
    observed: usize,
    pub gauges: Option<Gauges>,
    /// In the long run, the one sample time is infinite.
    pub times: Vec<f64>,
    due_events: Vec<DueEvent>,
    /// Whether a rate, a link or a reward changes within a stretch.
    pub varies: bool,
    /// The time that expressions read.
    pub now: Cell<f64>,
}

/// Sample times up to an instant, which has no timed events if it is the end.
pub(super) struct Stretch<'a> {
    pub times: &'a [f64],
    pub end: f64,
    pub due_events: &'a [DueEvent],
}

/// The counts after the events of time 0.
pub(crate) fn initial_state(model: &Arc<PopulationModel>) -> Result<Vec<u32>, Error> {
    Ok(match model.events.is_empty() {
        true => model.initial_counts(),
        false => {
            let program =
                Program::sampled((model, &[0.0]), Vec::new(), Algorithm::Tree.into(), None)?;
            program.initial_populations().to_vec()
        }
    })
}

impl Timeline {
    /// For what looks only at time 0. `work` names that, for a refusal.
    pub fn at_start(model: &crate::Model, work: &str) -> Result<Self, Error> {
        let features =
            [Feature::Time, Feature::Delay, Feature::RandomProduct, Feature::RandomAssignment];
        model.ir.refuse(work, &features, "use `ensemble` or `query`")?;
        Self::new(model, &[], None, Some(Sampling::INSTANT))
    }

    /// For what needs one chain for all time. `work` names that, for the refusal of timed changes.
    pub fn unchanging(model: &crate::Model, work: &str) -> Result<Self, Error> {
        let timeline = Self::at_start(model, work)?;
        let EventProgram { timed_events, instructions: lines, .. } = timeline.events();
        match timed_events.iter().find(|timed| timed.time > 0.0 || timed.period.is_some()) {
            None => Ok(timeline),
            Some(timed) => Err(Diagnostic::new(
                Code::Unsupported,
                format!("{work} needs a model that does not change with time"),
            )
            .at(&lines[timed.line as usize].span)
            .with_help("remove the event, or fix the parameter with `--set`")
            .into()),
        }
    }

    /// Without `sampling`, it is for the long run.
    pub fn new(
        model: &crate::Model,
        observe: &[String],
        gauges: Option<Gauges>,
        sampling: Option<Sampling>,
    ) -> Result<Self, Error> {
        let observables = lang::observables(&model.ir, observe)?;
        let times = sampling
            .map(|sampling| sampling.times(model, observables.len(), MOST_CELLS))
            .transpose()?;
        Self::of(&model.ir, observables, gauges, times)
    }

    /// Without `times`, it is for the long run.
    pub fn of(
        model: &Arc<PopulationModel>,
        observables: Vec<Observable>,
        gauges: Option<Gauges>,
        times: Option<Vec<f64>>,
    ) -> Result<Self, Error> {
        Self::with_conditions(model, (observables, 0), gauges, times)
    }

    /// So many of the first observables are conditions, and the next is a reward.
    pub fn with_conditions(
        model: &Arc<PopulationModel>,
        (mut observables, conditions): (Vec<Observable>, usize),
        mut gauges: Option<Gauges>,
        times: Option<Vec<f64>>,
    ) -> Result<Self, Error> {
        if times.is_none() {
            observables.iter().try_for_each(Observable::require_steady)?;
        }
        let observed = observables.len();
        let has_stays = gauges.as_ref().is_some_and(|gauges| !gauges.stays.is_empty());
        require(times.is_none() || !has_stays, "a response time needs the steady state")?;
        observables.extend(gauges.iter().flat_map(|gauges| gauges.levels.iter().cloned()));
        let program = Program::analysed(
            (model, times.as_deref().unwrap_or_default()),
            observables,
            conditions,
        )?;
        gauges.iter_mut().for_each(|gauges| gauges.expand(&program.expansion));
        let EventProgram { timed_events, instructions: lines, .. } = &program.events;
        if let Some(timed) =
            timed_events.iter().find(|timed| times.is_none() && timed.period.is_some())
        {
            return Err(Diagnostic::new(
                Code::Unsupported,
                "a schedule or an event that repeats has no steady state",
            )
            .at(&lines[timed.line as usize].span)
            .with_help("ask about a given time, or fix the parameter with `--set`")
            .into());
        }
        let last = [timed_events.iter().map(|timed| timed.time).fold(0.0, f64::max)];
        let due_events = program.events.due_events(times.as_deref().unwrap_or(&last))?;
        let times = times.unwrap_or(vec![f64::INFINITY]);
        let (own, now) =
            (model.transitions.len() + program.expansion.origins.len(), Cell::new(0.0));
        let links = program.model.audiences.iter().flat_map(|audience| &audience.links);
        let reward = program.columns.readings.get(conditions).filter(|_| conditions > 0);
        let varies = (links.flat_map(|link| [&link.weight, &link.accept]))
            .chain(program.model.transitions.iter().map(|transition| &transition.rate))
            .chain(reward.map(|reading| &reading.observable.value))
            .any(Expr::reads_time);
        Ok(Self { program, own, observed, gauges, times, due_events, varies, now })
    }

    pub fn state<'a>(&'a self, counts: &'a [u32]) -> State<'a> {
        self.model().state(counts).at(self.now.get())
    }

    /// With hidden counts for its schedules and events.
    pub fn model(&self) -> &PopulationModel {
        &self.program.model
    }

    pub fn transitions(&self) -> &[Transition] {
        &self.model().transitions[..self.own]
    }

    /// One for each `when`. Its rate reads what the condition reads.
    pub fn watchers(&self) -> &[Transition] {
        &self.model().transitions[self.own..]
    }

    pub fn events(&self) -> &EventProgram {
        &self.program.events
    }

    /// After the events of time 0.
    pub fn initial(&self) -> &[u32] {
        self.program.initial_populations()
    }

    /// Whether these counts are from before the draws of time 0.
    pub fn is_undrawn(&self, counts: &[u32]) -> bool {
        self.events().started.is_some_and(|slot| counts[slot as usize] == 0)
    }

    pub fn observables(&self) -> impl Iterator<Item = &Observable> {
        self.program.columns.readings[..self.observed].iter().map(|reading| &reading.observable)
    }

    pub fn levels(&self) -> impl Iterator<Item = &Observable> {
        self.program.columns.readings[self.observed..].iter().map(|reading| &reading.observable)
    }

    pub fn blank_curves(&self) -> Vec<Curve> {
        let blank = |observable: &Observable| Curve {
            name: observable.name.to_string(),
            ..Curve::default()
        };
        self.observables().map(blank).collect()
    }

    /// How much of the time has passed by then. In the long run, it is all.
    pub fn share(&self, time: f64) -> f64 {
        let end = self.times[self.times.len() - 1];
        if end.is_normal() { time / end } else { 1.0 }
    }

    /// A sample at an instant belongs to the stretch after it.
    pub fn stretches(&self) -> impl Iterator<Item = Stretch<'_>> {
        let mut left = &self.times[..];
        let instants = self.due_events.split_inclusive(|due| due.last).chain([&[][..]]);
        instants.map(move |due_events| {
            let end = due_events.first().map_or(self.times[self.times.len() - 1], |due| due.time);
            let before = left.partition_point(|&time| time < end || due_events.is_empty());
            Stretch { times: left.split_off(..before).unwrap_or_default(), end, due_events }
        })
    }

    /// Runs these routines of the event program, and shows each state that they may lead to, with its
    /// chance. `place` says when, as in "at time 3".
    pub fn outcomes(
        &self,
        lines: impl Iterator<Item = u32> + Clone,
        counts: &[u32],
        place: &dyn Fn() -> String,
        visit: &mut dyn FnMut(&[u32], f64),
    ) -> Result<(), Diagnostic> {
        // For each draw so far: its least value, the chances from there on, and which is taken.
        let (program, mut draws) = (&self.program, Vec::<(u32, Vec<f64>, usize)>::new());
        for _ in 0..MOST_OUTCOMES {
            let (mut after, mut nth, mut chance, mut fits) = (counts.to_vec(), 0, 1.0, true);
            after.resize(program.initial.len(), 0);
            program.add_up_totals(&mut after);
            program.set_clock(self.now.get(), &mut after);
            let draw = &mut |law: Variate, arguments| {
                if nth == draws.len() {
                    let masses = law.masses(arguments, MOST_OUTCOMES);
                    fits &= masses.is_some();
                    let (least, masses) = masses.unwrap_or((0, vec![1.0]));
                    draws.push((least, masses, 0));
                }
                let (least, masses, taken) = &draws[nth];
                (nth, chance) = (nth + 1, chance * masses[*taken]);
                least + *taken as u32
            };
            for line in lines.clone() {
                let outcome = program.execute_logged(line, &mut after, None, draw);
                outcome.map_err(|mishap| program.explain(mishap, &after, &place()))?;
            }
            if !fits {
                break;
            }
            self.temporaries().for_each(|slot| after[slot as usize] = 0);
            visit(&after[..counts.len()], chance);
            while draws.pop_if(|(_, masses, taken)| *taken + 1 == masses.len()).is_some() {}
            let Some(last) = draws.last_mut() else { return Ok(()) };
            last.2 += 1;
        }
        let message = format!("random amounts have more than {MOST_OUTCOMES} outcomes {}", place());
        Err(Diagnostic::new(Code::TooManyStates, message).with_help("use `ensemble` or `moments`"))
    }

    /// The counts that mean nothing between instants, and so must not tell two states apart.
    pub fn temporaries(&self) -> impl Iterator<Item = u32> {
        let EventProgram { instructions, drawn, clock, .. } = self.events();
        let on_hold = instructions.iter().filter_map(|line| match line.action {
            Action::Assign { slot, meant_for } if slot != meant_for => Some(slot),
            _ => None,
        });
        on_hold.chain(drawn.iter().copied()).chain(clock.iter().flat_map(|clock| clock.slots()))
    }
}
