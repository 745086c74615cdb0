//! Means, standard deviations and covariances from exact sums, so that the order of runs cannot matter and
//! a small spread around a large mean loses nothing.

use dashu_base::BitTest;
use dashu_int::IBig;
use serde::{Deserialize, Serialize};

use crate::engine::Sums;

/// Makes every exponent of a float, and of its square, positive.
const BIAS: i32 = 2176;
const LIMB_BITS: i32 = 32;

/// A sum of multiples of powers of two. It spans only the powers that it has met.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Accumulator {
    first: i32,
    /// A term has under 85 bits, so 2^41 of them fit without carrying.
    limbs: Vec<i128>,
}

/// A float as a whole number and the power of two that it counts.
#[derive(Clone, Copy)]
pub(super) struct Factor(i64, i32);

impl Factor {
    pub const ONE: Self = Self(1, 0);

    pub fn of_count(count: u32) -> Self {
        Self(count.into(), 0)
    }

    /// It has to be finite.
    pub fn of(value: f64) -> Self {
        let (digits, exponent, sign) = num_traits::Float::integer_decode(value);
        Self(i64::from(sign) * digits as i64, exponent.into())
    }
}

impl Accumulator {
    #[inline]
    pub(super) fn add_product(&mut self, a: Factor, b: Factor) {
        let (product, exponent) = (i128::from(a.0) * i128::from(b.0), a.1 + b.1);
        let parts = [(product % (1 << 53), exponent), (product / (1 << 53), exponent + 53)];
        for (digits, exponent) in parts {
            if digits != 0 {
                self.add(digits as i64, exponent);
            }
        }
    }

    #[inline]
    fn add(&mut self, digits: i64, exponent: i32) {
        let place = exponent + BIAS;
        *self.limb(place / LIMB_BITS) += i128::from(digits) << (place % LIMB_BITS);
    }

    #[inline]
    fn limb(&mut self, index: i32) -> &mut i128 {
        if self.limbs.is_empty() {
            self.first = index;
        }
        if index < self.first {
            self.limbs.splice(..0, std::iter::repeat_n(0, (self.first - index) as usize));
            self.first = index;
        }
        let at = (index - self.first) as usize;
        if at >= self.limbs.len() {
            self.limbs.resize(at + 1, 0);
        }
        &mut self.limbs[at]
    }

    pub fn merge(&mut self, other: &Self) {
        (other.first..).zip(&other.limbs).for_each(|(index, limb)| *self.limb(index) += limb);
    }

    /// A whole number, and the power of two that it counts.
    fn total(&self) -> (IBig, i32) {
        let digits =
            self.limbs.iter().rfold(IBig::ZERO, |sum, &limb| shift(&sum, LIMB_BITS) + limb);
        (digits, self.first * LIMB_BITS - BIAS)
    }
}

/// The sums of some finite floats and of their squares.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FloatSums {
    values: Accumulator,
    squares: Accumulator,
}

impl FloatSums {
    #[inline]
    pub fn add(&mut self, value: f64) {
        if value == 0.0 {
            return;
        }
        let (digits, exponent, sign) = num_traits::Float::integer_decode(value);
        let (square, exponent) = (u128::from(digits) * u128::from(digits), i32::from(exponent));
        self.values.add(i64::from(sign) * digits as i64, exponent);
        self.squares.add((square & ((1 << 53) - 1)) as i64, 2 * exponent);
        self.squares.add((square >> 53) as i64, 2 * exponent + 53);
    }

    /// Adds to the two sums so many times a power of two.
    pub fn add_terms(&mut self, terms: [Vec<(i64, i32)>; 2]) {
        for (sum, terms) in [&mut self.values, &mut self.squares].into_iter().zip(terms) {
            terms.into_iter().for_each(|(digits, exponent)| sum.add(digits, exponent));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.values.merge(&other.values);
        self.squares.merge(&other.squares);
    }

    pub fn mean_and_sd(&self, runs: u64) -> (f64, f64) {
        mean_and_sd(self.values.total(), self.squares.total(), runs)
    }
}

/// The standard deviation divides by `runs - 1`, so it is NaN for one run.
pub(super) fn of_counts(sums: Sums, runs: u64) -> (f64, f64) {
    let n = u128::from(runs);
    match sums.squares.checked_mul(n) {
        Some(scaled) => {
            let spread = (scaled - sums.values * sums.values) as f64;
            let mean = if sums.values.is_multiple_of(n) {
                (sums.values / n) as f64
            } else {
                sums.values as f64 / n as f64
            };
            (mean, (spread / (n * (n - 1)) as f64).sqrt())
        }
        None => mean_and_sd((sums.values.into(), 0), (sums.squares.into(), 0), runs),
    }
}

fn mean_and_sd(
    (sum, unit): (IBig, i32),
    (squares, square_unit): (IBig, i32),
    runs: u64,
) -> (f64, f64) {
    let (mean, exponent) = ratio(&sum, runs.into());
    let mean = scale(mean, exponent + unit);
    if runs == 1 {
        return (mean, f64::NAN);
    }
    let common = square_unit.min(2 * unit);
    let spread =
        shift(&(squares * runs), square_unit - common) - shift(&(&sum * &sum), 2 * unit - common);
    let (variance, exponent) = ratio(&spread, u128::from(runs) * u128::from(runs - 1));
    // The root is taken before scaling, since a variance can be out of range when its root is not.
    let exponent = exponent + common;
    (mean, scale((variance * f64::from(1 + exponent.rem_euclid(2))).sqrt(), exponent.div_euclid(2)))
}

/// The covariance of two quantities, from their sums and the sum of their products, as a moderate
/// float and a power of two. It divides by `runs - 1`, so it is NaN for one run.
pub(super) fn covariance(sums: [&Accumulator; 2], products: &Accumulator, runs: u64) -> (f64, i32) {
    if runs == 1 {
        return (f64::NAN, 0);
    }
    let ([(a, a_unit), (b, b_unit)], (products, unit)) =
        (sums.map(Accumulator::total), products.total());
    let common = unit.min(a_unit + b_unit);
    let spread =
        shift(&(products * runs), unit - common) - shift(&(a * b), a_unit + b_unit - common);
    let (digits, exponent) = ratio(&spread, u128::from(runs) * u128::from(runs - 1));
    (digits, exponent + common)
}

/// The quotient as a moderate float and a power of two.
fn ratio(dividend: &IBig, divisor: u128) -> (f64, i32) {
    let excess = dividend.bit_len() as i32 - 256;
    ((shift(dividend, -excess) / divisor).to_f64().value(), excess)
}

/// Multiplies by a power of two, rounding down.
fn shift(value: &IBig, bits: i32) -> IBig {
    if bits < 0 { value >> -bits as usize } else { value << bits as usize }
}

pub(super) fn scale(value: f64, exponent: i32) -> f64 {
    let third = exponent.clamp(-3000, 3000) / 3;
    value * 2f64.powi(third) * 2f64.powi(third) * 2f64.powi(exponent.clamp(-3000, 3000) - 2 * third)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: &[f64]) -> (f64, f64) {
        let mut halves = [FloatSums::default(), FloatSums::default()];
        values.iter().enumerate().for_each(|(at, &value)| halves[at % 2].add(value));
        let [mut all, other] = halves;
        all.merge(&other);
        all.mean_and_sd(values.len() as u64)
    }

    #[test]
    fn nothing_is_lost_to_cancellation_or_range() {
        assert_eq!(of(&[1e15 + 1.0, 1e15 + 2.0, 1e15 + 3.0]), (1e15 + 2.0, 1.0));
        assert_eq!(of(&[1e100, 3.0, -1e100]).0, 1.0);
        assert_eq!(of(&[0.1; 7]), (0.1, 0.0));
        assert_eq!(of(&[0.0, 0.0]), (0.0, 0.0));
        assert_eq!(of(&[-1e300, 0.0, 1e300]), (0.0, 1e300));
        assert_eq!(of(&[5e-324, 5e-324]), (5e-324, 0.0));
    }

    #[test]
    fn the_largest_counts_over_the_most_runs_keep_their_spread() {
        let (half, top) = (1u128 << 39, u128::from(crate::model::MAX_COUNT));
        let squares = half * (top * top + (top - 2) * (top - 2));
        let (mean, sd) = of_counts(Sums { values: half * (2 * top - 2), squares }, 1 << 40);
        assert_eq!(mean, (top - 1) as f64);
        assert!((sd - 1.0).abs() < 1e-12);
    }

    #[test]
    fn one_run_has_no_standard_deviation() {
        assert!(of(&[2.5]).1.is_nan() && of_counts(Sums { values: 3, squares: 9 }, 1).1.is_nan());
    }
}
