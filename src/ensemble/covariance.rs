//! Covariances from exact sums of products, so that large counts cancel without error.

use serde::{Deserialize, Serialize};

use super::exact::{self, Accumulator, Factor};
use super::journal::Additive;
use super::setup::Setup;

/// How two observables vary together over the runs, with a value for each sample time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Covariance {
    /// The name of one.
    pub observable: String,
    /// The name of the other, which may be the same.
    pub other: String,
    /// With `runs - 1` as the divisor. NaN if there is only one run.
    pub covariance: Vec<f64>,
    /// Pearson's. NaN where one of the two is the same in all runs.
    pub correlation: Vec<f64>,
}

/// Of so many observables, each with itself included.
pub(super) fn pairs_of(observables: usize) -> usize {
    observables.saturating_mul(observables + 1) / 2
}

/// An observable that is linear in a column has that column's sums. The names of the fields are a
/// stored format.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct ProductSums {
    /// By sample time, then observable.
    values: Vec<Accumulator>,
    /// By sample time, then observable, then each observable up to that one.
    products: Vec<Accumulator>,
}

impl Additive for ProductSums {
    fn absorb(&mut self, other: Self) {
        self.values.absorb(other.values);
        self.products.absorb(other.products);
    }
}

impl ProductSums {
    pub fn new(points: usize, observables: usize) -> Self {
        let blank = |width: usize| vec![Accumulator::default(); points * width];
        Self { values: blank(observables), products: blank(pairs_of(observables)) }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Takes one run's observables at one sample time.
    pub fn add(&mut self, point: usize, row: &[Factor]) {
        let values = &mut self.values[point * row.len()..];
        for (at, &factor) in row.iter().enumerate() {
            values[at].add_product(factor, Factor::ONE);
            let products = &mut self.products[point * pairs_of(row.len()) + pairs_of(at)..];
            for (sum, &other) in products.iter_mut().zip(&row[..=at]) {
                sum.add_product(factor, other);
            }
        }
    }

    /// The whole matrix, row by row. Empty if nothing was summed.
    pub fn covariances(&self, setup: &Setup, runs: u64) -> Vec<Covariance> {
        let (readings, points) = (&setup.program.columns.readings, 0..setup.times.len());
        let width = if self.is_empty() { 0 } else { readings.len() };
        let of_sums = |point: usize, a: usize, b: usize| {
            let sums = [a, b].map(|id| &self.values[point * width + id]);
            let pair = point * pairs_of(width) + pairs_of(a.max(b)) + a.min(b);
            exact::covariance(sums, &self.products[pair], runs)
        };
        let variances = |id| Vec::from_iter(points.clone().map(|point| of_sums(point, id, id)));
        let variances = Vec::from_iter((0..width).map(variances));
        let pair = |a: usize, b: usize| {
            let slopes = [a, b].map(|id| readings[id].line.map_or(1.0, |line| line.1));
            let sign = slopes.map(|slope| slope / slope.abs()).iter().product::<f64>();
            let at = |point: usize| {
                let (found, own) = (of_sums(point, a, b), [a, b].map(|id| variances[id][point]));
                let covariance = exact::scale(found.0 * (slopes[0] * slopes[1]), found.1);
                (covariance + 0.0, sign * correlation(found, own) + 0.0)
            };
            let (covariance, correlation) = points.clone().map(at).unzip();
            let [observable, other] = [a, b].map(|id| readings[id].observable.name.to_string());
            Covariance { observable, other, covariance, correlation }
        };
        (0..width * width).map(|cell| pair(cell / width, cell % width)).collect()
    }
}

/// Each argument is a float and a power of two, since a variance can be out of a float's range.
fn correlation((covariance, unit): (f64, i32), [a, b]: [(f64, i32); 2]) -> f64 {
    let exponent = a.1 + b.1;
    let root = (a.0 * b.0 * f64::from(1 + exponent.rem_euclid(2))).sqrt();
    exact::scale(covariance / root, unit - exponent.div_euclid(2)).clamp(-1.0, 1.0)
}
