//! Reads observables and measures off a distribution over states.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::Distribution;
use super::effort::Effort;
use super::states::States;
use crate::analysis::Curve;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, number, rounded};
use crate::measures::{Direction, Gauges, Measures, Stay};
use crate::model::expr::Number;
use crate::model::{Effect, Observable, State, Transition};

/// A distribution leaves out smaller probabilities, which floats would soon lack the range for.
const LEAST_LISTED: f64 = 1e-250;

pub(super) struct Summary<'a> {
    pub timeline: &'a Timeline,
    pub states: &'a States,
    pub chances: &'a [f64],
}

pub(super) fn value(observable: &Observable, state: &State) -> Result<f64, Diagnostic> {
    let value: f64 = observable.value.eval(state);
    if value.is_finite() {
        return Ok(value + 0.0);
    }
    let message =
        format!("`{}` is {} in a state that the model can reach", observable.name, number(value));
    let help =
        state.describe(&observable.value) + "guard it, as in `if #N > 0 then #I / #N else 0`";
    Err(Diagnostic::new(Code::BadObservable, message).at(&observable.span).with_help(help))
}

/// Its value in each state, or 0 in one for which it is not wanted.
pub(super) fn in_each(
    timeline: &Timeline,
    states: &States,
    observable: &Observable,
    wanted: &dyn Fn(usize, &[u32]) -> bool,
) -> Result<Vec<f64>, Diagnostic> {
    let mut counts = states.base.clone();
    let one = |state| {
        states.visit(state, &mut counts, |counts| match wanted(state, counts) {
            true => value(observable, &timeline.state(counts)),
            false => Ok(0.0),
        })
    };
    (0..states.len()).map(one).collect()
}

fn when(time: f64) -> String {
    if time.is_finite() { format!("at time {}", rounded(time)) } else { "in the long run".into() }
}

impl Summary<'_> {
    /// Its values in all states, even those whose probability was cut off, wherever it has one.
    fn values<'s>(&'s self, observable: &'s Observable) -> impl Iterator<Item = f64> {
        let mut counts = self.states.base.clone();
        (0..self.states.len()).filter_map(move |state| {
            let read = |counts: &[u32]| observable.value.eval::<f64>(&self.timeline.state(counts));
            Some(self.states.visit(state, &mut counts, read) + 0.0)
                .filter(|value| value.is_finite())
        })
    }

    /// A mean that is a small probability has a small variance too, so the variance tells for both.
    /// `ranges` keeps how far each observable's values lie apart in these states.
    pub fn check_spreads(
        &self,
        curves: &[Curve],
        ranges: &OnceCell<Vec<f64>>,
        time: f64,
        effort: &mut Effort,
    ) {
        let range = |observable| {
            let (low, high) = self
                .values(observable)
                .fold((f64::MAX, f64::MIN), |(low, high), value| (value.min(low), value.max(high)));
            high - low
        };
        for (place, curve) in curves.iter().enumerate() {
            let variance = curve.sd[curve.sd.len() - 1].powi(2);
            if effort.is_too_small(variance, 1.0) {
                let ranges =
                    ranges.get_or_init(|| self.timeline.observables().map(range).collect());
                let name = || format!("the variance of `{}` {}", curve.name, when(time));
                effort.check_unless_underflow(variance, ranges[place].min(1.0).powi(2), name);
            }
        }
    }

    fn each(
        &self,
        mut visit: impl FnMut(f64, State) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let (mut counts, total) = (self.states.base.clone(), self.chances.iter().sum::<f64>());
        let mut held = self.chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0);
        held.try_for_each(|(state, chance)| {
            self.states.visit(state, &mut counts, |counts| {
                visit(chance / total, self.timeline.state(counts))
            })
        })
    }

    pub fn extend(&self, curves: &mut [Curve]) -> Result<(), Diagnostic> {
        // Powers are taken about the likeliest state's value, so that they do not cancel.
        let likeliest =
            (0..self.chances.len()).max_by(|&a, &b| self.chances[a].total_cmp(&self.chances[b]));
        let centres =
            self.states.visit(likeliest.unwrap_or(0), &mut self.states.base.clone(), |counts| {
                let state = self.timeline.state(counts);
                self.timeline
                    .observables()
                    .map(|observable| value(observable, &state))
                    .collect::<Result<Vec<_>, _>>()
            })?;
        let mut sums = vec![[0.0; 4]; curves.len()];
        self.each(|chance, state| {
            for ((observable, centre), sums) in
                self.timeline.observables().zip(&centres).zip(&mut sums)
            {
                let (gap, mut term) = (value(observable, &state)? - centre, chance);
                for sum in sums {
                    term *= gap;
                    *sum += term;
                }
            }
            Ok(())
        })?;
        for ((curve, centre), [m, two, three, four]) in curves.iter_mut().zip(centres).zip(sums) {
            curve.push(centre + m, (two - m * m).max(0.0), three - m * (3.0 * two - 2.0 * m * m));
            curve.fourth.push(four - m * (4.0 * three - m * (6.0 * two - 3.0 * m * m)));
        }
        Ok(())
    }

    pub fn distributions(
        &self,
        time: f64,
        effort: &mut Effort,
    ) -> Result<Vec<Distribution>, Diagnostic> {
        let mut all = Vec::new();
        for observable in self.timeline.observables() {
            let mut masses = FxHashMap::<_, f64>::default();
            self.each(|chance, state| {
                *masses.entry(Number(value(observable, &state)?)).or_default() += chance;
                Ok(())
            })?;
            let name = |value| {
                format!(
                    "the probability that `{}` is {} {}",
                    observable.name,
                    number(value),
                    when(time)
                )
            };
            let mut listed: Vec<_> = masses.iter().map(|(value, &mass)| (value.0, mass)).collect();
            listed.retain(|entry| entry.1 >= LEAST_LISTED);
            listed.sort_by(|a, b| a.0.total_cmp(&b.0));
            listed.iter().for_each(|&(value, mass)| effort.check(mass, 1.0, || name(value)));
            if !effort.lacks_digits() && effort.is_too_small(LEAST_LISTED, 1.0) {
                let missing =
                    self.values(observable).find(|&value| !masses.contains_key(&Number(value)));
                missing.into_iter().for_each(|value| effort.check(0.0, 1.0, || name(value)));
            }
            all.push(Distribution {
                time,
                observable: observable.name.to_string(),
                masses: listed,
            });
        }
        Ok(all)
    }

    pub fn measures(&self, gauges: &Gauges, effort: &mut Effort) -> Result<Measures, Diagnostic> {
        let mut means = vec![0.0; gauges.levels.len() + gauges.flows()];
        let (levels, flows) = means.split_at_mut(gauges.levels.len());
        let (actions, entries) = flows.split_at_mut(gauges.actions.len());
        // The largest rate of each action, which weighs the error of its throughput.
        let mut fastest = vec![0f64; actions.len()];
        self.each(|chance, state| {
            for (mean, level) in levels.iter_mut().zip(self.timeline.levels()) {
                *mean += chance * value(level, &state)?;
            }
            for (transition, &action) in self.timeline.transitions().iter().zip(&gauges.action_of) {
                let Some(action) = action else { continue };
                let rate = state.rate(transition)?;
                fastest[action] = fastest[action].max(rate);
                let rate = chance * rate;
                actions[action] += rate;
                for (entry, stay) in entries.iter_mut().zip(&gauges.stays).filter(|_| rate > 0.0) {
                    *entry += rate * entering(stay, transition, &state)?;
                }
            }
            Ok(())
        })?;
        for ((&throughput, fastest), (name, _)) in actions.iter().zip(fastest).zip(&gauges.actions)
        {
            effort.check_unless_underflow(throughput, fastest.min(1.0), || {
                format!("the throughput of `{name}`")
            });
        }
        Ok(gauges.measures(&means))
    }
}

/// The mean number that one firing takes into the states.
fn entering(stay: &Stay, transition: &Transition, state: &State) -> Result<f64, Diagnostic> {
    let (mut heard, mut pulls) = (0.0, 0.0);
    for link in state.links(transition) {
        let pull = state.pull(link, transition)?;
        if pull > 0.0 {
            heard += pull * state.acceptance(link)? * stay.by_reception(link, Direction::In);
            pulls += pull;
        }
    }
    let share = if let Effect::Choice(_) = transition.effect { heard / pulls } else { heard };
    Ok(stay.by_firing(transition, Direction::In) + share)
}
