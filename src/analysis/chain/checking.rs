//! Answers a question on the exact chain.
//!
//! A state that decides a path is never left, so the states beyond it are not listed.

use std::sync::Arc;

use super::exploration::Generator;
use super::states::States;
use super::summary::{Summary, value};
use super::transient::Propagator;
use super::{after_instant, long_run};
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Diagnostic, Error};
use crate::model::trial::{Aim, Trial};
use crate::model::{Event, Observable, Trigger};

/// The value at each of some rising times, of which the last is the trial's own, and the most states.
pub(crate) fn check(trial: &Trial, times: &[f64], most: usize) -> Result<(Vec<f64>, usize), Error> {
    let opening = if let Aim::Reach([from, _]) = trial.aim { from } else { 0.0 };
    let mut model = Arc::clone(&trial.model);
    if opening > 0.0 {
        // An event that sets nothing ends the stretch in which the goal does not count.
        let mut cut = model.with_events();
        cut.events.push(Event {
            span: trial.span.clone(),
            trigger: Trigger::At(opening),
            assignments: Vec::new(),
            reads_first: false,
        });
        model = Arc::new(cut);
    }
    let [early, late] = trial.stops();
    let observables =
        [&early, &late, &trial.goal, &trial.income].map(|value| trial.observable(value));
    let bounded = times.iter().all(|time| time.is_finite()).then(|| times.to_vec());
    let timeline = Timeline::of(&model, observables.into(), None, bounded)?;
    let [early, late, goal, income] = timeline.observables().collect::<Vec<_>>()[..] else {
        unreachable!("there are four")
    };

    let (mut states, mut chances) = (States::only(timeline.initial()), vec![1.0]);
    // What earlier stretches have reached or earned.
    let (mut now, mut banked, mut values, mut size) = (0.0, 0.0, Vec::new(), 0);
    for stretch in timeline.stretches() {
        let is_open = now >= opening * (1.0 - 4e-15);
        let stop = if is_open { late } else { early };
        let generator =
            Generator::explore_up_to(&stop.value, &timeline, states, most, &mut |_, _, _| {})?;
        let each = |observable, wanted: &dyn Fn(usize) -> bool| {
            in_each(&timeline, &generator.states, observable, wanted)
        };
        let stops = each(stop, &|_| true)?;
        let worths = match trial.aim {
            // Counting what is left keeps the digits of a small probability.
            Aim::Reach(_) if trial.is_complement => {
                stops.iter().map(|&stop| f64::from(stop == 0.0)).collect()
            }
            Aim::Reach(_) => each(goal, &|state| is_open && stops[state] != 0.0)?,
            _ => each(income, &|state| stops[state] == 0.0)?,
        };
        let mut propagator = Propagator::new(&generator.rates);
        if let Aim::Earn = trial.aim {
            propagator.incomes.clone_from(&worths);
        }
        chances.resize(stops.len(), 0.0);
        for (place, &time) in stretch.times.iter().chain([&stretch.end]).enumerate() {
            match time {
                _ if time == now => {}
                f64::INFINITY => long_run::settle(&generator.rates, &mut chances)?,
                _ => propagator.advance(&mut chances, time - now, stretch.end - now)?,
            }
            let mean = || chances.iter().zip(&worths).map(|(chance, worth)| chance * worth).sum();
            let gain: f64 = if let Aim::Earn = trial.aim { propagator.earned } else { mean() };
            match trial.aim {
                _ if place < stretch.times.len() => values.push(banked + gain),
                Aim::Reach(_) | Aim::Earn if !trial.is_complement => banked += gain,
                _ => {}
            }
            now = time;
        }
        size = size.max(stops.len());
        chances
            .iter_mut()
            .zip(stops)
            .filter(|(_, stop)| *stop != 0.0)
            .for_each(|(chance, _)| *chance = 0.0);
        if stretch.alarms.is_empty() {
            break;
        }
        (states, chances) = after_instant(
            &Summary { timeline: &timeline, states: &generator.states, chances: &chances },
            &stretch,
        )?;
    }
    Ok((values, size))
}

/// Its value in each state, or 0 in one for which it is not wanted.
fn in_each(
    timeline: &Timeline,
    states: &States,
    observable: &Observable,
    wanted: &dyn Fn(usize) -> bool,
) -> Result<Vec<f64>, Diagnostic> {
    let mut counts = states.base.clone();
    let one = |state| match wanted(state) {
        true => states
            .visit(state, &mut counts, |counts| value(observable, &timeline.model().state(counts))),
        false => Ok(0.0),
    };
    (0..states.len()).map(one).collect()
}
