//! Compares what two methods say about each observable at each sample time.

use crate::analysis::Curve;
use crate::ensemble::Spread;

/// Differences below this share of a value are rounding, or the exact solver's error.
const ROUNDING: f64 = 1e-9;

/// By sample time and then observable: the distance from a centre, and its square.
pub(super) struct Evidence {
    pub cells: Vec<[Spread; 2]>,
    /// Infinite for equations.
    pub runs: f64,
}

/// The largest disagreement.
#[derive(Clone, Copy, Default)]
pub(super) struct Worst {
    pub z: f64,
    pub cell: usize,
    pub of_variance: bool,
}

impl Evidence {
    pub fn of_curves(curves: &[Curve], centres: &[f64]) -> Self {
        let cell = |(at, centre): (usize, &f64)| {
            let (curve, point) = (&curves[at % curves.len()], at / curves.len());
            let (gap, variance) = (curve.mean[point] - centre, curve.sd[point].powi(2));
            let third =
                if variance > 0.0 { curve.skewness[point] * variance.powf(1.5) } else { 0.0 };
            let fourth = curve.fourth.get(point).unwrap_or(&f64::NAN);
            let of_square = fourth - variance * variance + 4.0 * gap * (third + gap * variance);
            [
                Spread { mean: gap, variance, reach: 0.0 },
                Spread { mean: variance + gap * gap, variance: of_square.max(0.0), reach: 0.0 },
            ]
        };
        Self { cells: centres.iter().enumerate().map(cell).collect(), runs: f64::INFINITY }
    }

    /// Each cell's mean and standard deviation.
    pub fn moments(&self, centres: &[f64]) -> Vec<[f64; 2]> {
        self.cells
            .iter()
            .zip(centres)
            .map(|([gap, _], centre)| [centre + gap.mean, gap.variance.sqrt()])
            .collect()
    }

    /// The variance of one run, if both sample the same law.
    fn pooled(&self, reference: &Self, cell: usize, power: usize) -> f64 {
        let share = self.runs / (self.runs + reference.runs);
        share * self.cells[cell][power].variance
            + (1.0 - share) * reference.cells[cell][power].variance
    }

    fn squared_error(&self, reference: &Self, cell: usize, power: usize) -> f64 {
        self.pooled(reference, cell, power) * (1.0 / self.runs + 1.0 / reference.runs)
    }

    /// In standard errors, with Bernstein's allowance for a mean that rests on a few far runs.
    pub fn worst(&self, reference: &Self, centres: &[f64]) -> Worst {
        let mut worst = Worst::default();
        for (cell, power) in (0..centres.len()).flat_map(|cell| [(cell, 0), (cell, 1)]) {
            let (own, other) = (self.cells[cell][power], reference.cells[cell][power]);
            let rounding = ROUNDING * (centres[cell].abs() + other.mean.abs() + 1.0);
            let gap = ((own.mean - other.mean).abs() - rounding).max(0.0);
            let tails =
                own.reach.max(other.reach).max(gap) * gap / (3.0 * self.runs.min(reference.runs));
            let z = gap / (self.squared_error(reference, cell, power) + tails).sqrt();
            if z > worst.z {
                worst = Worst { z, cell, of_variance: power == 1 };
            }
        }
        worst
    }

    /// The share of a typical mean that makes `z` standard errors.
    pub fn resolution(&self, reference: &Self, centres: &[f64], z: f64) -> f64 {
        let share = |cell: usize| {
            z * self.squared_error(reference, cell, 0).sqrt()
                / (centres[cell] + reference.cells[cell][0].mean).abs()
        };
        let mut shares: Vec<_> =
            (0..centres.len()).map(share).filter(|share| share.is_normal()).collect();
        shares.sort_by(f64::total_cmp);
        shares.get(shares.len() / 2).copied().unwrap_or(f64::NAN)
    }

    /// The mean relative error of the first and second moments (Feng 2016, section 4.4), wherever
    /// the reference knows its mean to a tenth.
    pub fn error_ratios(&self, reference: &Self, centres: &[f64]) -> [f64; 2] {
        let moments = |of: &Self, cell: usize| {
            let ([gap, square], centre) = (of.cells[cell], centres[cell]);
            [centre + gap.mean, square.mean + centre * (2.0 * gap.mean + centre)]
        };
        let known = (0..centres.len()).filter(|&cell| {
            let error = (reference.cells[cell][0].variance / reference.runs).sqrt();
            moments(reference, cell)[0].abs() > (10.0 * error).max(1e-6)
        });
        [0, 1].map(|power| {
            let errors = known.clone().map(|cell| {
                (moments(self, cell)[power] / moments(reference, cell)[power] - 1.0).abs()
            });
            let errors: Vec<_> = errors.filter(|error| !error.is_nan()).collect();
            errors.iter().sum::<f64>() / errors.len() as f64
        })
    }
}
