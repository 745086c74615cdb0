//! The largest reduction within an error (Feng 2016, algorithms 5.1 and 5.2).

use std::sync::Arc;

use super::gaps::{Gaps, POINTS, errors, spreads_differ};
use crate::analysis::{Coupling, Curve, Moments, Neighbourhood};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::ensemble::{Device, Ensemble, Statistics};
use crate::model::pruning::Pruned;
use crate::model::{Feature, Observable, PopulationModel};

/// Thresholds that are tried before the bisection.
const SCANS: usize = 16;
/// Pilot runs have their own seeds and one device, so that a model always gets the same reduction.
const PILOT_SEED: u64 = 1 << 50;

/// How a reduction is judged.
#[derive(Clone, Copy, Debug)]
pub(in crate::study) struct Tolerance {
    pub error: f64,
    /// That of the moment equations which estimate the error.
    pub order: usize,
    /// The runs of each model that check the estimate.
    pub pilot: u64,
}

impl Tolerance {
    pub fn of(error: f64) -> Self {
        Self { error, order: 1, pilot: 256 }
    }
}

pub(in crate::study) struct Search<'a> {
    pub model: &'a Arc<PopulationModel>,
    pub targets: &'a [Observable],
    pub until: f64,
    pub tolerance: Tolerance,
}

pub(in crate::study) struct Proposal {
    /// It observes the targets.
    pub pruned: Pruned,
    /// The least coefficient that is kept.
    pub threshold: f64,
    pub error: f64,
    /// The larger proposals that the equations allowed, and pilot runs did not.
    pub refuted: usize,
    /// For each transition.
    pub coefficients: Vec<f64>,
    pub firings: Vec<f64>,
    pub warnings: Vec<Diagnostic>,
}

/// A high level below `end` that has an error, with that error. Level 0 has none to speak of.
fn highest(end: usize, error_at: impl Fn(usize) -> Option<f64>) -> (usize, f64) {
    let (mut good, mut bad, mut error) = (0, end, 0.0);
    // The error can fall as more is dropped, so a coarse scan from the top comes first.
    let mut scan = (1..end).rev().step_by(end.div_ceil(SCANS));
    while bad - good > 1 {
        let level = scan.next().filter(|_| good == 0).unwrap_or(good.midpoint(bad));
        match error_at(level) {
            Some(found) => (good, error) = (level, found),
            None => bad = level,
        }
    }
    (good, error)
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
            .order(self.tolerance.order)
            .neighbourhood(Neighbourhood::Hops(1))
            .solve()?
            .curves)
    }

    fn pilot(&self, kept: &[bool], seed: u64) -> Result<Statistics, Error> {
        let ensemble = Ensemble::new(&crate::Model::built(self.prune(kept).model)).points(POINTS);
        ensemble.runs(self.tolerance.pilot).seed(seed).device(Device::Cpu).run()
    }

    pub fn run(&self) -> Result<Proposal, Error> {
        let Tolerance { error: allowed, pilot, .. } = self.tolerance;
        require(
            (0.0..1.0).contains(&allowed),
            "the error of a reduction must be from 0 to below 1",
        )?;
        require(pilot == 0 || pilot >= 30, "a pilot needs at least 30 runs, or none")?;
        require(
            self.targets.iter().any(|target| target.value.reads_counts()),
            "a reduction needs a count to aim at",
        )?;
        let (features, help) = (
            [Feature::Delay, Feature::RandomProduct, Feature::RandomAssignment],
            "simulate the whole model",
        );
        self.model.refuse("a reduction", &features, help)?;
        if let Some(call) = self.targets.iter().find_map(|target| target.value.history()) {
            let message = format!("a reduction cannot aim at `{}`", call.function.name());
            let error = Diagnostic::new(Code::Unsupported, message).at(&call.span);
            return Err(error.with_help("aim at counts").into());
        }
        let coupling = Coupling::new(self.model, self.until)
            .map_err(|error| error.within("so the model cannot be reduced"))?;
        let reads: Vec<_> =
            self.targets.iter().map(|target| self.model.reads([&target.value])).collect();
        let coefficients = coupling.coefficients(&reads.concat());
        // Only a threshold at a coefficient makes a new proposal.
        let mut levels: Vec<_> = coefficients.iter().copied().chain([0.0, 1.0]).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup_by(|level, lower| *level <= *lower * (1.0 + 1e-6));
        let kept = |level: usize| {
            Vec::from_iter(coefficients.iter().map(|&coefficient| coefficient >= levels[level]))
        };

        let whole = self.means(&kept(0))?;
        let error_at = |level: usize| {
            let kept = kept(level);
            if coupling.is_closed(&reads.concat(), &kept) {
                return Some(0.0);
            }
            // A target at equilibrium would keep its mean without any transition, and lose its noise.
            reads.iter().all(|reads| coupling.lost_share(reads, &kept) <= allowed).then_some(())?;
            let means = self.means(&kept).ok()?;
            let all = whole
                .iter()
                .zip(&means)
                .flat_map(|(whole, reduced)| errors(&whole.mean, &reduced.mean));
            Some(all.fold(0.0, f64::max)).filter(|&error| error <= allowed)
        };
        let ((mut level, mut error), mut refuted, mut reference) =
            (highest(levels.len(), error_at), 0, None);
        // The equations miss what only noise brings about, such as a count that runs out now and then.
        while pilot > 0 && !coupling.is_closed(&reads.concat(), &kept(level)) {
            let whole = match &reference {
                Some(whole) => whole,
                None => reference.insert(self.pilot(&kept(0), PILOT_SEED)?),
            };
            let agrees = |reduced| {
                !Gaps::between(whole, &reduced).exceed(allowed)
                    && !spreads_differ(whole, &reduced, allowed)
            };
            if self.pilot(&kept(level), PILOT_SEED + 1).is_ok_and(agrees) {
                break;
            }
            ((level, error), refuted) = (highest(level / 2 + 1, error_at), refuted + 1);
        }
        let (threshold, pruned) = (levels[level], self.prune(&kept(level)));
        let Coupling { firings, warnings, .. } = coupling;
        Ok(Proposal { pruned, threshold, error, refuted, coefficients, firings, warnings })
    }
}
