//! Replaces each rate that reads the time by a bound, and the chance that a firing is kept.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::enclosure::Anywhere;
use super::levels::Levels;
use super::windows::Windows;
use super::{Lowering, is_signal, replaced, unsupported};
use crate::compile::propensity::factorise;
use crate::diagnostics::Diagnostic;
use crate::model::expr::Interval;
use crate::model::{Effect, Expr, PopulationModel, Transition};

/// Of one signal's squeeze, which then stays in the processor's cache, and of all together.
const CELLS: usize = 1 << 11;
const MOST_CELLS: usize = 1 << 17;

impl Lowering<'_> {
    /// A rate as a signal, times a rest that is never negative.
    pub(super) fn as_product(&self, rate: &Expr) -> Option<(Expr, Expr)> {
        let (coefficient, factors) = factorise(self.constants, rate);
        let (signals, rest): (Vec<_>, Vec<_>) =
            factors.into_iter().cloned().partition(Expr::reads_time);
        let product = |factors: Vec<Expr>| factors.into_iter().fold(Expr::ONE, |a, b| a * b);
        let (signal, rest) = (product(signals), Expr::number(coefficient) * product(rest));
        (is_signal(&signal, self.piece) && Anywhere(self.constants).is_not_negative(&rest))
            .then_some((signal, rest))
    }

    /// A rate that is a signal times counts is split: firings up to the lower bound are all kept, so
    /// only those above it are examined.
    pub(super) fn thin(
        &self,
        model: &mut PopulationModel,
        windows: &Windows,
        levels: &FxHashMap<Expr, Levels>,
    ) -> Result<(), Diagnostic> {
        let (count, mut added, mut acceptances) =
            (model.transitions.len(), Vec::new(), BTreeMap::new());
        let cells = (MOST_CELLS / levels.len()).clamp(1, CELLS) as u32;
        let mut squeezes = FxHashMap::default();
        let timed = model
            .transitions
            .iter_mut()
            .enumerate()
            .filter(|(_, it)| it.delay().is_none() && it.rate.reads_time());
        for (id, transition) in timed {
            if let Some((signal, rest)) = self.as_product(&transition.rate) {
                let [sure, gap] = levels[&signal].parts.clone();
                transition.rate = sure.clone() * rest.clone();
                if gap != Expr::ZERO {
                    let squeeze = squeezes.entry(signal.clone()).or_insert_with(|| {
                        Arc::new(levels[&signal].squeeze(windows, &signal, cells))
                    });
                    model.squeezes.insert(count + added.len(), Arc::clone(squeeze));
                    acceptances.insert(count + added.len(), (signal - sure) / gap.clone());
                    added.push(Transition { rate: gap * rest, ..transition.clone() });
                }
                continue;
            }
            let guarded =
                self.map_signals(&transition.rate, (&Expr::ONE, false), &mut |signal, _| signal);
            let of_signal = |part: &Expr| levels.get(part).map(|own| own.bounds.clone());
            let [_, bound] =
                Anywhere(self.constants).enclose(&guarded, &of_signal).ok_or_else(|| {
                    unsupported(
                        "this rate reads the time in too many ways to be bounded",
                        &transition.span,
                        "make its factors positive, as with `max(0, ...)`",
                    )
                })?;
            acceptances.insert(id, std::mem::replace(&mut transition.rate, bound.clone()) / bound);
        }
        model.transitions.extend(added);
        model.acceptances = acceptances;
        Ok(())
    }
}

/// A unicast waits while its weights are 0, and only an event could end that.
pub(super) fn check_unicasts(model: &PopulationModel) -> Result<(), Diagnostic> {
    let chosen = model
        .transitions
        .iter()
        .filter_map(|it| if let Effect::Choice(id) = it.effect { Some(id) } else { None });
    let links =
        BTreeSet::from_iter(chosen).into_iter().flat_map(|id| &model.audiences[id as usize].links);
    for link in links.filter(|link| link.weight.reads_time()) {
        let weight =
            replaced(&link.weight, &|leaf| (*leaf == Expr::Time).then_some(Expr::Count(0)));
        if !weight.eval::<Interval>(&Anywhere(model)).within(f64::MIN_POSITIVE, f64::MAX) {
            let message = "a unicast's weight that changes at every moment must stay above 0";
            return Err(unsupported(
                message,
                &link.span,
                "add a small constant to it, or let it change by `steps`",
            ));
        }
    }
    Ok(())
}
