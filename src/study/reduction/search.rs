//! The largest reduction within an error (Feng 2016, algorithms 5.1 and 5.2).

use std::sync::Arc;

use crate::analysis::{Coupling, Curve, Moments, Neighbourhood};
use crate::diagnostics::{Error, require};
use crate::model::pruning::Pruned;
use crate::model::{Model, Observable};

/// Means are compared at so many times.
pub(super) const POINTS: usize = 201;
/// A mean below this share of its largest counts as that large, since it may pass through zero.
const FLOOR: f64 = 1e-3;
const USUAL_ORDER: usize = 1;

pub(in crate::study) struct Search<'a> {
    pub model: &'a Arc<Model>,
    pub targets: &'a [Observable],
    pub until: f64,
    pub error: f64,
    /// That of the moment equations which estimate the error.
    pub order: Option<usize>,
}

pub(in crate::study) struct Proposal {
    /// It observes the targets.
    pub pruned: Pruned,
    /// The least coefficient that is kept.
    pub threshold: f64,
    pub error: f64,
    /// For each transition.
    pub coefficients: Vec<f64>,
    pub firings: Vec<f64>,
}

/// The relative error of a mean at each time.
pub(super) fn errors<'a>(whole: &'a [f64], reduced: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    let floor = FLOOR * whole.iter().fold(1e-9, |most, mean| mean.abs().max(most));
    whole
        .iter()
        .zip(reduced)
        .map(move |(whole, reduced)| (whole - reduced).abs() / whole.abs().max(floor))
}

impl Search<'_> {
    fn prune(&self, kept: &[bool]) -> Pruned {
        let mut pruned = self
            .model
            .pruned(kept, &self.model.reads(self.targets.iter().map(|target| &target.value)));
        let observed = self
            .targets
            .iter()
            .map(|target| Observable { value: pruned.translate(&target.value), ..target.clone() });
        pruned.model.observables = observed.collect();
        pruned.model.until = Some(self.until);
        pruned
    }

    fn means(&self, kept: &[bool]) -> Result<Vec<Curve>, Error> {
        let moments = Moments::new(&crate::Model::built(self.prune(kept).model))
            .points(POINTS)
            .tolerance(1e-5);
        Ok(moments
            .order(self.order.unwrap_or(USUAL_ORDER))
            .neighbourhood(Neighbourhood::Hops(1))
            .solve()?
            .curves)
    }

    pub fn run(&self) -> Result<Proposal, Error> {
        require(
            (0.0..1.0).contains(&self.error),
            "the error of a reduction must be from 0 to below 1",
        )?;
        require(!self.targets.is_empty(), "a reduction needs a count to aim at")?;
        let coupling = Coupling::new(self.model, self.until)?;
        let reads: Vec<_> =
            self.targets.iter().map(|target| self.model.reads([&target.value])).collect();
        let coefficients = coupling.coefficients(&reads.concat());
        let kept = |threshold: f64| {
            Vec::from_iter(coefficients.iter().map(|&coefficient| coefficient >= threshold))
        };
        let whole = self.means(&kept(0.0))?;
        let error_at = |threshold: f64| {
            let kept = kept(threshold);
            // A target at equilibrium would keep its mean without any transition, and lose its noise.
            if reads.iter().any(|reads| coupling.lost_share(reads, &kept) > self.error) {
                return None;
            }
            let means = self.means(&kept).ok()?;
            let all = whole
                .iter()
                .zip(&means)
                .flat_map(|(whole, reduced)| errors(&whole.mean, &reduced.mean));
            Some(all.fold(0.0, f64::max)).filter(|&error| error <= self.error)
        };

        // Only a threshold at a coefficient makes a new proposal, so the bisection is over those.
        let mut levels: Vec<_> = coefficients.iter().copied().chain([0.0, 1.0]).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup_by(|level, lower| *level <= *lower * (1.0 + 1e-6));
        let (mut good, mut bad, mut error) = (0, levels.len(), 0.0);
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            match error_at(levels[middle]) {
                Some(found) => (good, error) = (middle, found),
                None => bad = middle,
            }
        }
        let (threshold, pruned) = (levels[good], self.prune(&kept(levels[good])));
        Ok(Proposal { pruned, threshold, error, coefficients, firings: coupling.firings })
    }
}
