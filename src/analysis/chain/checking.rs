//! Answers a question on the exact chain.
//!
//! A state that decides a path is never left, so the states beyond it are not listed.

use std::sync::Arc;

use super::effort::{Effort, refined};
use super::exploration::Generator;
use super::states::States;
use super::summary::{Summary, in_each};
use super::varying::{Course, Mover};
use super::{after_instant, long_run};
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Diagnostic, Error, rounded};
use crate::model::path_problem::{Objective, PathProblem};
use crate::model::{Event, Trigger};
use crate::progress::Report;

/// The work, of some minutes, that a repetition may take. The small value is all that was asked for.
const REPEAT_BUDGET: f64 = 3e11;

pub(crate) struct Checked {
    /// At each time.
    pub values: Vec<f64>,
    /// The most in any stretch.
    pub states: usize,
    /// By how much the cut-off may have moved the last value.
    pub error: f64,
    /// That a value lacks digits.
    pub warning: Option<Diagnostic>,
}

/// The value at each of some rising times, of which the last is the trial's own.
pub(crate) fn check(
    problem: &PathProblem,
    times: &[f64],
    most: usize,
    report: Report,
) -> Result<Checked, Error> {
    let (found, warning) =
        refined(REPEAT_BUDGET, report, |effort| attempt(problem, times, most, effort))?;
    Ok(Checked { warning, ..found })
}

fn attempt(
    problem: &PathProblem,
    times: &[f64],
    most: usize,
    effort: &mut Effort,
) -> Result<Checked, Error> {
    let opening = if let Objective::Reach([from, _]) = problem.objective { from } else { 0.0 };
    let mut model = Arc::clone(&problem.model);
    if opening > 0.0 {
        // An event that sets nothing ends the stretch in which the goal does not count.
        let mut cut = model.with_events();
        cut.events.push(Event::new(&problem.span, Trigger::At(opening), Vec::new()));
        model = Arc::new(cut);
    }
    let [early, late] = problem.stops();
    let observables =
        [&early, &late, &problem.goal, &problem.reward_rate].map(|value| problem.observable(value));
    let bounded = times.iter().all(|time| time.is_finite()).then(|| times.to_vec());
    let timeline = Timeline::with_conditions(&model, (observables.into(), 3), None, bounded)?;
    let [early, late, goal, reward_rate] = timeline.observables().collect::<Vec<_>>()[..] else {
        unreachable!("there are four")
    };

    let (mut states, mut chances) = (States::only(timeline.initial()), vec![1.0]);
    // What earlier stretches have reached or earned.
    let (mut now, mut banked, mut values, mut size) = (0.0, 0.0, Vec::new(), 0);
    // The largest worth of any state so far, and the last value's error.
    let (mut largest, mut error) = (0f64, 0.0);
    for stretch in timeline.stretches() {
        // What was cut off before may have led to states that are not listed now.
        if effort.error > 0.0 && !effort.is_last() {
            largest = largest.max(1.0);
        }
        let start = now;
        let is_open = now >= opening * (1.0 - 4e-15);
        let stop = if is_open { late } else { early };
        if timeline.is_undrawn(timeline.initial()) && size == 0 {
            (states, chances) = after_instant(
                &Summary { timeline: &timeline, states: &states, chances: &chances },
                &stretch,
            )?;
            size = 1;
            continue;
        }
        let generator = Generator::explore_over(
            &stop.value,
            &timeline,
            (states, most),
            [now, stretch.end],
            effort,
        )?;
        effort.share = timeline.share(stretch.end);
        let each = |observable, wanted: &dyn Fn(usize) -> bool| {
            in_each(&timeline, &generator.states, observable, &|state, _| wanted(state))
        };
        let stops = each(stop, &|_| true)?;
        let worths = match problem.objective {
            // Counting what is left keeps the digits of a small probability.
            Objective::Reach(_) if problem.is_complement => {
                stops.iter().map(|&stop| f64::from(stop == 0.0)).collect()
            }
            Objective::Reach(_) => each(goal, &|state| is_open && stops[state] != 0.0)?,
            _ => each(reward_rate, &|state| stops[state] == 0.0)?,
        };
        let own_largest = worths.iter().fold(0.0, |most, worth| worth.abs().max(most));
        largest = largest.max(own_largest);
        let earns = matches!(problem.objective, Objective::Earn);
        let course = Course {
            timeline: &timeline,
            stop: &stop.value,
            reward_rate: earns.then_some(reward_rate),
            most,
        };
        let mut mover = Mover::new(course, &generator, if earns { &worths } else { &[] });
        chances.resize(stops.len(), 0.0);
        for (place, &time) in stretch.times.iter().chain([&stretch.end]).enumerate() {
            match time {
                _ if time == now => {}
                f64::INFINITY => long_run::settle(&generator.rates, &mut chances, effort)?,
                _ => mover.advance(&mut chances, [now, time, stretch.end], effort)?,
            }
            timeline.now.set(time);
            let is_timed = timeline.varies && matches!(problem.objective, Objective::Instant);
            let current = is_timed.then(|| each(reward_rate, &|_| true)).transpose()?;
            let worths = current.as_ref().unwrap_or(&worths);
            let mean = || chances.iter().zip(worths).map(|(chance, worth)| chance * worth).sum();
            let gain: f64 = if earns { mover.earned } else { mean() };
            match problem.objective {
                _ if place < stretch.times.len() => {
                    let (value, weight) =
                        (banked + gain, if earns { largest * time } else { largest });
                    let name = || {
                        if times.len() > 1 {
                            format!("that at time {}", rounded(time))
                        } else {
                            "this one".into()
                        }
                    };
                    values.push(value);
                    // Once time has passed, every listed state has some probability.
                    let is_positive = own_largest > 0.0 && start < time && time.is_finite();
                    match is_positive && values.len() == times.len() {
                        true => effort.check(value, weight, name),
                        false => effort.check_unless_underflow(value, weight, name),
                    }
                    error = if effort.error > 0.0 { effort.error * weight } else { 0.0 };
                }
                Objective::Reach(_) | Objective::Earn if !problem.is_complement => banked += gain,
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
        if stretch.due_events.is_empty() {
            break;
        }
        (states, chances) = after_instant(
            &Summary { timeline: &timeline, states: &generator.states, chances: &chances },
            &stretch,
        )?;
    }
    Ok(Checked { values, states: size, error, warning: None })
}
