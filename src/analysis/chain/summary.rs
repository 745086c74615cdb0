//! Reads observables and measures off a distribution over states.

use rustc_hash::FxHashMap;

use super::Distribution;
use super::states::States;
use crate::analysis::Curve;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, number};
use crate::measures::{Direction, Gauges, Measures, Stay};
use crate::model::expr::Number;
use crate::model::{Effect, Observable, State, Transition};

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

impl Summary<'_> {
    fn each(
        &self,
        mut visit: impl FnMut(f64, State) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let (mut counts, total) = (self.states.base.clone(), self.chances.iter().sum::<f64>());
        let mut held = self.chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0);
        held.try_for_each(|(state, chance)| {
            self.states.visit(state, &mut counts, |counts| {
                visit(chance / total, self.timeline.model().state(counts))
            })
        })
    }

    pub fn extend(&self, curves: &mut [Curve]) -> Result<(), Diagnostic> {
        // Powers are taken about the likeliest state's value, so that they do not cancel.
        let likeliest =
            (0..self.chances.len()).max_by(|&a, &b| self.chances[a].total_cmp(&self.chances[b]));
        let centres =
            self.states.visit(likeliest.unwrap_or(0), &mut self.states.base.clone(), |counts| {
                let state = self.timeline.model().state(counts);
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

    pub fn distributions(&self, time: f64) -> Result<Vec<Distribution>, Diagnostic> {
        let mut all = Vec::new();
        for observable in self.timeline.observables() {
            let mut masses = FxHashMap::<_, f64>::default();
            self.each(|chance, state| {
                *masses.entry(Number(value(observable, &state)?)).or_default() += chance;
                Ok(())
            })?;
            let mut masses: Vec<_> =
                masses.into_iter().map(|(value, mass)| (value.0, mass)).collect();
            masses.sort_by(|a, b| a.0.total_cmp(&b.0));
            all.push(Distribution { time, observable: observable.name.to_string(), masses });
        }
        Ok(all)
    }

    pub fn measures(&self, gauges: &Gauges) -> Result<Measures, Diagnostic> {
        let mut means = vec![0.0; gauges.levels.len() + gauges.flows()];
        let (levels, flows) = means.split_at_mut(gauges.levels.len());
        let (actions, entries) = flows.split_at_mut(gauges.actions.len());
        self.each(|chance, state| {
            for (mean, level) in levels.iter_mut().zip(self.timeline.levels()) {
                *mean += chance * value(level, &state)?;
            }
            for (transition, &action) in self.timeline.transitions().iter().zip(&gauges.action_of) {
                let rate = chance * state.rate(transition)?;
                actions[action] += rate;
                for (entry, stay) in entries.iter_mut().zip(&gauges.stays).filter(|_| rate > 0.0) {
                    *entry += rate * entering(stay, transition, &state)?;
                }
            }
            Ok(())
        })?;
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
