//! How far the means of a reduced model are from those of the whole.

use crate::ensemble::Statistics;

/// Means are compared at so many times.
pub(super) const POINTS: usize = 201;
/// A mean below this share of its largest counts as that large, since it may pass through zero.
const FLOOR: f64 = 1e-3;
/// Standard errors, beyond which chance explains no gap.
const CHANCE: f64 = 4.0;

/// What a gap in each of these means is measured against.
fn sizes(whole: &[f64]) -> impl Iterator<Item = f64> {
    let floor = FLOOR * whole.iter().fold(1e-9, |most, mean| mean.abs().max(most));
    whole.iter().map(move |mean| mean.abs().max(floor))
}

/// The relative error at each time.
pub(super) fn errors(whole: &[f64], reduced: &[f64]) -> impl Iterator<Item = f64> {
    whole
        .iter()
        .zip(reduced)
        .zip(sizes(whole))
        .map(|((whole, reduced), size)| (whole - reduced).abs() / size)
}

/// Whether some target's standard deviation, averaged over time, is off by more than `allowed` and chance.
pub(super) fn spreads_differ(whole: &Statistics, reduced: &Statistics, allowed: f64) -> bool {
    let limit = allowed + CHANCE / (whole.runs as f64).sqrt();
    whole.series.iter().zip(&reduced.series).any(|(whole, reduced)| {
        let [whole, reduced] = [whole, reduced].map(|series| series.sd.iter().sum::<f64>());
        (whole - reduced).abs() > limit * whole
    })
}

/// For each target and time, the relative error that runs show, and its standard error.
pub(super) struct Gaps(Vec<(f64, f64)>);

impl Gaps {
    pub fn between(whole: &Statistics, reduced: &Statistics) -> Self {
        let cells = whole.series.iter().zip(&reduced.series).flat_map(|(whole, reduced)| {
            let spreads = whole.stderr.iter().zip(&reduced.stderr).zip(sizes(&whole.mean));
            errors(&whole.mean, &reduced.mean).zip(spreads.map(|((a, b), size)| a.hypot(*b) / size))
        });
        Self(cells.collect())
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().map(|cell| cell.0).sum::<f64>() / self.0.len() as f64
    }

    /// What the mean would be if the two models agreed.
    pub fn noise(&self) -> f64 {
        std::f64::consts::FRAC_2_PI.sqrt() * self.0.iter().map(|cell| cell.1).sum::<f64>()
            / self.0.len() as f64
    }

    pub fn largest(&self) -> f64 {
        self.0.iter().fold(0.0, |most, cell| cell.0.max(most))
    }

    pub fn exceed(&self, allowed: f64) -> bool {
        self.0.iter().any(|(error, spread)| *error > allowed + CHANCE * spread)
    }
}
