//! Warnings about a finished model of any language, which would give plausible but useless numbers.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Syntax, counted, limits};
use crate::diagnostics::{Code, Diagnostic, rounded};
use crate::model::expr::Leaves;
use crate::model::{
    Event, Expr, FamilyId, Observable, ParameterId, PopulationId, PopulationModel, Schedule,
    Transition, Trigger, link_update, parameters_in,
};

/// Times closer than this share are one instant, as they are in a run.
const ROUNDING: f64 = 2e-15;
/// The sample times at which a condition on schedules is looked at.
const MOST_LOOKS: usize = 1000;

/// Warns if no transition can ever fire. In SBML, where a law need not read its reactants, also if
/// one is held back only by a reactant that is never there.
pub fn nothing_fires(model: &PopulationModel, syntax: Syntax) -> Option<Diagnostic> {
    let counts = model.initial_counts();
    let is_still = is_still(model, &counts);
    if !is_still && syntax != Syntax::Sbml {
        return None;
    }
    let (state, reached) = (model.state(&counts), model.reachable());
    let mut starved = model.transitions.iter().filter_map(|transition| {
        let absent = transition.needs.iter().find(|need| !reached[need.0 as usize])?;
        (transition.rate.eval::<f64>(&state) > 0.0).then_some((transition, absent.0))
    });
    let (span, message, help) = match starved.next() {
        Some((Transition { action, span, .. }, absent)) => {
            let name = &model.populations[absent as usize].name;
            let cure = match syntax {
                Syntax::Sbml => {
                    "give it an amount, or `boundaryCondition=\"true\"` if it is a source"
                }
                _ => "give it an initial count",
            };
            let message = match (is_still, starved.count()) {
                (true, _) => "nothing can ever fire".to_owned(),
                (_, 0) => format!("`{action}` can never fire"),
                (_, more) => {
                    let others = counted(more, "other reaction", "other reactions");
                    format!("`{action}` and {others} can never fire")
                }
            };
            (span, message, format!("`{action}` needs `{name}`, which is always 0: {cure}"))
        }
        None if is_still => {
            let help =
                "at the start, each transition lacks a reactant or a listener, or has rate 0";
            match model.transitions.first() {
                Some(first) => (&first.span, "nothing can ever fire".into(), help.into()),
                None => {
                    let message = "the model has no transition, so nothing can ever fire";
                    (&model.families.first()?.span, message.into(), "add a reaction".into())
                }
            }
        }
        None => return None,
    };
    Some(Diagnostic::new(Code::NothingFires, message).at(span).with_help(help))
}

/// Whether every transition is off at the start, for a reason that no event, schedule or prior touches.
fn is_still(model: &PopulationModel, counts: &[u32]) -> bool {
    let state = model.state(counts);
    let mut steps = 0;
    // Totals and audiences are shared, so the work could grow with the square of the model's size.
    let may_fire = |transition: &Transition| {
        steps += state.links(transition).len();
        transition.rate.for_each_leaf(&mut |leaf| {
            if let Expr::Total(id) = *leaf {
                steps += model.families[id as usize].members.len();
            }
        });
        steps > limits::STEPS
            || transition.delay().is_some_and(|_| counts[transition.needs[0].0 as usize] > 0)
            || state.rate(transition).ok() != Some(0.0)
    };
    if model.transitions.is_empty() {
        return model.events.is_empty() && !model.changes_with_time();
    } else if model.transitions.iter().any(may_fire) {
        return false;
    }
    let mut varies = model.varying();
    model.priors.iter().for_each(|prior| varies[prior.parameter as usize] = true);
    let varies = model.following(varies);
    let follows = |expr: &Expr| parameters_in(expr).into_iter().any(|id| varies[id]);
    let mut changes: Vec<_> =
        model.populations.iter().map(|one| follows(&one.initial_definition)).collect();
    for (id, _) in model.events.iter().flat_map(|event| &event.assignments) {
        changes[*id as usize] = true;
    }
    if !varies.contains(&true) && !changes.contains(&true) {
        return true;
    }
    model.transitions.iter().all(|transition| {
        let is_fixed = |id: PopulationId| !changes[id as usize];
        let needs = || transition.needs.iter();
        let is_short = needs().any(|&(id, least)| is_fixed(id) && counts[id as usize] < least);
        let is_blocked = state.enables(transition).ok() != Some(true);
        // What blocks it may be a bound or a listener, and any change may lift that.
        is_short
            || !is_blocked
                && !follows(&transition.rate)
                && model.reads([&transition.rate]).into_iter().all(is_fixed)
    })
}

/// Warns of an observable that reads a count just after an event has set it to a constant. `times`
/// rise. One such sample is an intervention, unless the count is a counter or has no other sample.
pub fn reset_at_samples(
    model: &PopulationModel,
    observables: &[Observable],
    times: &[f64],
) -> Option<Diagnostic> {
    if model.events.is_empty() {
        return None;
    }
    let times = &times[times.partition_point(|&time| time <= 0.0)..];
    let observed = FxHashSet::from_iter(model.reads(observables.iter().map(|one| &one.value)));
    let (mut resets, mut saved) = (FxHashMap::<_, Vec<_>>::default(), FxHashSet::default());
    for (event, sample) in turns_at(model, times) {
        for (id, value) in event.assignments.iter().filter(|set| observed.contains(&set.0)) {
            match value.reads_counts() {
                // What is copied to a count that is observed is not lost.
                true => saved.extend(model.reads([value]).into_iter().map(|read| (read, sample))),
                false => resets.entry(*id).or_default().push((sample, event)),
            }
        }
    }
    let (mut rises, mut falls) = (FxHashSet::default(), FxHashSet::default());
    let receptions = model.audiences.iter().flat_map(|audience| &audience.links);
    let updates = model.transitions.iter().flat_map(|one| one.update.iter().copied());
    for (id, by) in updates.chain(receptions.flat_map(link_update)) {
        if by > 0 { &mut rises } else { &mut falls }.insert(id);
    }
    let lost = resets.into_iter().filter_map(|(id, mut samples)| {
        samples.retain(|&(sample, _)| !saved.contains(&(id, sample)));
        samples.sort_by_key(|reset| reset.0);
        samples.dedup_by_key(|reset| reset.0);
        let enough = match (rises.contains(&id), falls.contains(&id)) {
            (false, false) => return None,
            (true, false) => 1,
            (_, true) => times.len().clamp(1, 2),
        };
        (samples.len() >= enough).then_some((id, samples))
    });
    let (id, samples) = lost.min_by_key(|lost| lost.0)?;
    let reader = observables.iter().find(|one| model.reads([&one.value]).contains(&id))?;
    let (name, (first, event)) = (&model.populations[id as usize].name, samples[0]);
    let what = if *reader.name == **name { "it".into() } else { format!("`{}`", reader.name) };
    let message = format!(
        "`{name}` is reset at {}, first at {}, so {what} then shows only the new value",
        counted(samples.len(), "sample time", "sample times"),
        rounded(times[first])
    );
    let help = format!(
        "a sample comes after the events of its time: let the event copy the count, as in \
         `Last = #{name}, {name} = 0`, and observe the copy; or observe `incidence(rule)`"
    );
    Some(Diagnostic::new(Code::ResetAtSample, message).at(&event.span).with_help(help))
}

/// Each event that is sure to fire at one of these times, with the place of that time.
fn turns_at<'m>(model: &'m PopulationModel, times: &[f64]) -> Vec<(&'m Event, usize)> {
    let (mut turns, mut scheduled) = (Vec::new(), Vec::new());
    for event in &model.events {
        match &event.trigger {
            Trigger::At(time) => {
                let sample = times.partition_point(|&sample| sample < time * (1.0 - ROUNDING));
                let is_due = times.get(sample).is_some_and(|&at| at <= time * (1.0 + ROUNDING));
                turns.extend(is_due.then_some((event, sample)));
            }
            Trigger::Every(first, period) => {
                let is_due = |&(_, &time): &(usize, &f64)| {
                    let nearest =
                        ((time - first) / period).round().max(0.0).mul_add(*period, *first);
                    (nearest - time).abs() <= ROUNDING * time
                };
                let due = times.iter().enumerate().take(MOST_LOOKS).filter(is_due);
                turns.extend(due.map(|(sample, _)| (event, sample)));
            }
            Trigger::When { condition, .. } if !condition.reads_counts() => {
                scheduled.push((event, condition));
            }
            Trigger::Start | Trigger::When { .. } => {}
        }
    }
    if !scheduled.is_empty() {
        let order = model.parameter_order();
        for (sample, time) in times.iter().enumerate().take(MOST_LOOKS) {
            let [before, after] =
                [-ROUNDING, ROUNDING].map(|by| Instant::new(model, &order, time * (1.0 + by)));
            let rising = scheduled.iter().filter(|(_, condition)| {
                condition.eval::<f64>(&before) == 0.0 && condition.eval::<f64>(&after) != 0.0
            });
            turns.extend(rising.map(|&(event, _)| (event, sample)));
        }
    }
    turns
}

/// The parameters at one time. Counts are not known.
struct Instant(Vec<f64>, f64);

impl Instant {
    fn new(model: &PopulationModel, order: &[usize], time: f64) -> Self {
        let mut values = Self(vec![0.0; order.len()], time);
        for &id in order {
            let parameter = &model.parameters[id];
            values.0[id] = match &parameter.schedule {
                None => parameter.definition.eval(&values),
                Some(schedule) if schedule.is_linear => {
                    schedule.formula(&parameter.span).eval(&values)
                }
                Some(Schedule { steps, period, .. }) => {
                    let phase = period.map_or(time, |period| time % period);
                    steps[steps.partition_point(|step| step.0 <= phase) - 1].1.eval(&values)
                }
            };
        }
        values
    }
}

impl Leaves<f64> for Instant {
    fn parameter(&self, id: ParameterId) -> f64 {
        self.0[id as usize]
    }

    fn time(&self) -> f64 {
        self.1
    }

    fn count(&self, _: PopulationId) -> f64 {
        f64::NAN
    }

    fn total(&self, _: FamilyId) -> f64 {
        f64::NAN
    }
}
