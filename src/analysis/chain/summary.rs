//! Reads observables, populations and throughputs off a distribution over states.

use rustc_hash::FxHashMap;

use super::Distribution;
use super::states::States;
use crate::analysis::Curve;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, number};
use crate::model::expr::{Leaves, Number};
use crate::model::{Observable, State};

pub(super) struct Summary<'a> {
    pub timeline: &'a Timeline,
    pub states: &'a States,
    pub chances: &'a [f64],
}

fn value(observable: &Observable, state: &State) -> Result<f64, Diagnostic> {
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

    /// The mean total of each name.
    pub fn populations(&self) -> Result<Vec<(String, f64)>, Diagnostic> {
        let families =
            (0..).zip(&self.timeline.model().families).filter(|(_, family)| !family.hidden);
        let mut means: Vec<_> =
            families.map(|(id, family)| (id, family.name.clone(), 0.0)).collect();
        self.each(|chance, state| {
            means.iter_mut().for_each(|(id, _, mean)| *mean += chance * state.total(*id));
            Ok(())
        })?;
        Ok(means.into_iter().map(|(_, name, mean)| (name, mean)).collect())
    }

    /// The mean rate of each action, whatever its indices.
    pub fn throughputs(&self) -> Result<Vec<(String, f64)>, Diagnostic> {
        let (transitions, mut rates) = (self.timeline.transitions(), Vec::<(String, f64)>::new());
        let mut known = FxHashMap::default();
        let places = transitions.iter().map(|transition| {
            *known
                .entry(transition.action.split('[').next().unwrap_or_default())
                .or_insert_with_key(|name| {
                    rates.push((name.to_string(), 0.0));
                    rates.len() - 1
                })
        });
        let places: Vec<_> = places.collect();
        self.each(|chance, state| {
            transitions.iter().zip(&places).try_for_each(|(transition, &place)| {
                rates[place].1 += chance * state.rate(transition)?;
                Ok(())
            })
        })?;
        Ok(rates)
    }
}
