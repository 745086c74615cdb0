//! Binomial and Poisson quantiles, four at a time, within 1e-6 in probability.
//!
//! An expansion gives most of them. Where it could be on the wrong side of a whole number, the masses
//! are added up, as in Giles (2016).
//!
//! Only correctly rounded operations are used, and no lane depends on another. So the results are
//! the same with all vector instructions.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use fearless_simd::prelude::*;
use fearless_simd::{f64x4, u64x4};

/// From this variance on, the Cornish-Fisher expansion is off by less than 1e-6 in probability.
const LARGE_VARIANCE: f64 = 64.0;
/// From this variance on, it is off by less than `DOUBT * (1 + z^4) / variance` agents. That is twice
/// the most that was found over chances up to a half and tails down to 1e-9.
const SMALL_VARIANCE: f64 = 1.0;
const DOUBT: f64 = 0.025;
/// Below the large variance the mean is under 128, and no count is likely to pass this.
const MOST_TERMS: usize = 256;
/// Adding it leaves a number's whole part in the last bits.
const SHIFT: f64 = (3u64 << 51) as f64;

const INVERSES: [f64; MOST_TERMS] = {
    let (mut inverses, mut at) = ([0.0; MOST_TERMS], 0);
    while at < MOST_TERMS {
        inverses[at] = 1.0 / (at + 1) as f64;
        at += 1;
    }
    inverses
};

/// Acklam's rational approximation of the normal quantile, which has nine digits.
const CENTRE: [[f64; 6]; 2] = [
    [
        -39.696_830_286_653_76,
        220.946_098_424_520_5,
        -275.928_510_446_968_7,
        138.357_751_867_269,
        -30.664_798_066_147_16,
        2.506_628_277_459_239,
    ],
    [
        -54.476_098_798_224_06,
        161.585_836_858_040_9,
        -155.698_979_859_886_6,
        66.801_311_887_719_72,
        -13.280_681_552_885_72,
        1.0,
    ],
];
const TAIL: [[f64; 6]; 2] = [
    [
        7.784_894_002_430_293e-3,
        0.322_396_458_041_136_5,
        2.400_758_277_161_838,
        2.549_732_539_343_734,
        -4.374_664_141_464_968,
        -2.938_163_982_698_783,
    ],
    [
        0.0,
        7.784_695_709_041_462e-3,
        0.322_467_129_070_039_8,
        2.445_134_137_142_996,
        3.754_408_661_907_416,
        1.0,
    ],
];

/// A uniform number in (0, 1) for each lane, and its quantile in the standard normal distribution.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Variate<S: Simd> {
    pub uniform: f64x4<S>,
    pub normal: f64x4<S>,
}

/// The highest power comes first. Even and odd powers go side by side, to halve the wait.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(coefficients: [f64; N], x: f64x4<S>) -> f64x4<S> {
    let square = x * x;
    let mut odd = f64x4::splat(x.simd, coefficients[0]);
    let mut even = f64x4::splat(x.simd, coefficients[1]);
    for at in 1..N / 2 {
        odd = odd.mul_add_precise(square, coefficients[2 * at]);
        even = even.mul_add_precise(square, coefficients[2 * at + 1]);
    }
    odd.mul_add_precise(x, even)
}

/// `atanh(z) / z`, to 13 digits for `|z| <= 1 / 3`.
#[inline(always)]
fn atanh_ratio<S: Simd>(z: f64x4<S>) -> f64x4<S> {
    const SERIES: [f64; 12] = {
        let (mut series, mut at) = ([0.0; 12], 0);
        while at < 12 {
            series[11 - at] = INVERSES[2 * at];
            at += 1;
        }
        series
    };
    polynomial(SERIES, z * z)
}

/// For a positive, normal number.
#[inline(always)]
fn ln<S: Simd>(x: f64x4<S>) -> f64x4<S> {
    let bits: u64x4<S> = x.bitcast();
    let biased = (bits + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> 52;
    let factor: f64x4<S> = (bits + 1f64.to_bits() - (biased << 52)).bitcast();
    let power: f64x4<S> = (biased | SHIFT.to_bits()).bitcast();
    let z = (factor - 1.0) / (factor + 1.0);
    (power - (SHIFT + 1023.0)) * LN_2 + (z + z) * atanh_ratio(z)
}

/// `exp(x)` for `x <= 0`, as a power of two and the share by which it exceeds that.
#[inline(always)]
fn exp_parts<S: Simd>(x: f64x4<S>) -> (f64x4<S>, f64x4<S>) {
    const SERIES: [f64; 12] = {
        let (mut series, mut at) = ([1.0; 12], 1);
        while at < 12 {
            series[11 - at] = series[12 - at] * INVERSES[at];
            at += 1;
        }
        series
    };
    let x = x.max(-700.0);
    let shifted = x * LOG2_E + SHIFT;
    let rest = x - (shifted - SHIFT) * LN_2;
    let bits: u64x4<S> = shifted.bitcast();
    (((bits + 1023) << 52).bitcast(), rest * polynomial(SERIES, rest))
}

/// `1 - exp(-hazard)`, which keeps its digits for a small hazard.
#[inline(always)]
pub(in crate::engine) fn chance_within<S: Simd>(hazard: f64x4<S>) -> f64x4<S> {
    let (power, excess) = exp_parts(-hazard);
    (-power + 1.0) - power * excess
}

/// Of up to 64 uniform numbers. The few in the tails are put side by side, and done afterwards.
#[inline(always)]
pub(in crate::engine) fn normal_quantiles<S: Simd>(simd: S, uniforms: &[f64], normals: &mut [f64]) {
    let mut in_tails = 0;
    let vectors = uniforms.as_chunks::<4>().0.iter().zip(normals.as_chunks_mut::<4>().0);
    for (at, (uniform, normal)) in vectors.enumerate() {
        let offset = f64x4::from_slice(simd, uniform) - 0.5;
        let square = offset * offset;
        *normal = (offset * polynomial(CENTRE[0], square) / polynomial(CENTRE[1], square)).into();
        in_tails |= offset.abs().simd_ge(0.47575).to_bitmask() << (4 * at);
    }
    while in_tails != 0 {
        let (mut places, mut uniform) = ([in_tails.trailing_zeros() as usize; 4], [0.0; 4]);
        for lane in 0..4 {
            places[lane] =
                if in_tails == 0 { places[0] } else { in_tails.trailing_zeros() as usize };
            uniform[lane] = uniforms[places[lane]];
            in_tails &= in_tails.wrapping_sub(1);
        }
        let uniform = f64x4::from_slice(simd, &uniform);
        let root = (ln(uniform.min(-uniform + 1.0)) * -2.0).sqrt();
        let normal =
            (polynomial(TAIL[0], root) / polynomial(TAIL[1], root)).copysign(uniform - 0.5);
        for lane in 0..4 {
            normals[places[lane]] = normal[lane];
        }
    }
}

#[inline(always)]
pub(in crate::engine) fn binomial<S: Simd>(
    variate: Variate<S>,
    trials: f64x4<S>,
    chance: f64x4<S>,
) -> f64x4<S> {
    let rarer = chance.min(-chance + 1.0);
    let count = quantile(variate, trials * rarer, rarer).min(trials);
    chance.simd_gt(0.5).select(trials - count, count)
}

#[inline(always)]
pub(in crate::engine) fn poisson<S: Simd>(variate: Variate<S>, mean: f64x4<S>) -> f64x4<S> {
    quantile(variate, mean, f64x4::splat(mean.simd, 0.0))
}

/// Of the binomial distribution with this mean and a chance up to a half. With a chance of 0, it is
/// Poisson's.
#[inline(always)]
fn quantile<S: Simd>(variate: Variate<S>, mean: f64x4<S>, chance: f64x4<S>) -> f64x4<S> {
    let zero = f64x4::splat(mean.simd, 0.0);
    let variance = mean - mean * chance;
    let (mut count, mut is_known) = (zero, variance.simd_ge(SMALL_VARIANCE));
    if is_known.any_true() {
        let (spot, doubt) = by_expansion(variate.normal, mean, chance, variance);
        let whole = spot.floor();
        let is_clear = ((spot - whole - 0.5).abs() + doubt).simd_lt(0.5);
        is_known &= is_clear | variance.simd_ge(LARGE_VARIANCE);
        count = is_known.select(whole.max(0.0), zero);
    }
    // Bonferroni's inequalities often show that the count is 0 or 1, which saves the search.
    let (tail, pairs) = (-variate.uniform + 1.0, mean * mean * 0.5);
    let is_one = !is_known & tail.simd_gt(pairs) & tail.simd_lt(mean - pairs);
    count = is_one.select(zero + 1.0, count);
    let is_searched = !(is_known | is_one) & tail.simd_lt(mean);
    if is_searched.any_true() {
        let uniform = is_searched.select(variate.uniform, zero);
        count += by_search(uniform, is_searched.select(mean, zero), chance);
    }
    count
}

/// The Cornish-Fisher expansion with a correction for continuity, and a bound on its error.
#[inline(always)]
fn by_expansion<S: Simd>(
    z: f64x4<S>,
    mean: f64x4<S>,
    p: f64x4<S>,
    variance: f64x4<S>,
) -> (f64x4<S>, f64x4<S>) {
    let (square, pq, skew) = (z * z, p - p * p, p * -2.0 + 1.0);
    let first = skew.mul_add_precise(square - 1.0, 3.0) * (1.0 / 6.0);
    let [a, b, c, d] = [14.0 / 72.0, -2.0 / 72.0, -2.0 / 72.0, -1.0 / 72.0];
    let second = pq.mul_add_precise(c, d).mul_add_precise(square, pq.mul_add_precise(a, b)) * z;
    let [a, b, c] = [3.0 / 1620.0, 7.0 / 1620.0, -16.0 / 1620.0];
    let third = square.mul_add_precise(a, b).mul_add_precise(square, c) * (skew * (pq + 2.0));
    let (spread, inverse) = (variance.sqrt(), variance.recip());
    let centre = third.mul_add_precise(inverse, mean + first);
    let doubt = (square * DOUBT).mul_add_precise(square, DOUBT) * inverse;
    (spread.mul_add_precise(second.mul_add_precise(inverse, z), centre), doubt)
}

/// Subtracts one mass after another from the uniform number.
#[inline(always)]
fn by_search<S: Simd>(uniform: f64x4<S>, mean: f64x4<S>, chance: f64x4<S>) -> f64x4<S> {
    let zero = f64x4::splat(mean.simd, 0.0);
    let per_both = ((chance - 1.0) * (chance - 2.0)).recip();
    let (per_rest, per_sum) = ((-chance + 2.0) * per_both, (-chance + 1.0) * per_both);
    let (power, excess) = exp_parts(mean * -2.0 * per_sum * atanh_ratio(chance * per_sum));
    let (gain, odds) = ((mean + chance) * per_rest, chance * per_rest);
    let (mut rest, mut mass, mut count) = (uniform, power + power * excess, zero);
    for inverses in INVERSES.as_chunks::<4>().0 {
        for &inverse in inverses {
            rest -= mass;
            count = rest.simd_gt(0.0).select(count + 1.0, count);
            mass *= gain.mul_add_precise(inverse, -odds).max(0.0);
        }
        // Rounding can leave a rest that the tail would never use up.
        let goes_on = rest.simd_gt(0.0) & (mass.simd_gt(f64::EPSILON) | count.simd_lt(mean));
        if !goes_on.any_true() {
            break;
        }
        (rest, mass) = (goes_on.select(rest, zero), goes_on.select(mass, zero));
    }
    count
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use statrs::distribution::{Binomial, DiscreteCDF, Poisson};

    use super::*;

    /// Without trials, `size` is a Poisson mean. Otherwise it is the chance.
    fn count_at(uniform: f64, trials: Option<u32>, size: f64) -> f64 {
        fn find<S: Simd>(simd: S, uniform: f64, trials: Option<u32>, size: f64) -> f64 {
            let [uniform, size] = [uniform, size].map(|value| f64x4::splat(simd, value));
            let mut normal = uniform;
            normal_quantiles(simd, uniform.as_slice(), normal.as_mut_slice());
            let variate = Variate { uniform, normal };
            match trials {
                Some(trials) => binomial(variate, f64x4::splat(simd, trials.into()), size)[0],
                None => poisson(variate, size)[0],
            }
        }
        let [widest, baseline] = [Level::new(), Level::baseline()]
            .map(|level| dispatch!(level, simd => find(simd, uniform, trials, size)));
        assert_eq!(widest, baseline);
        widest
    }

    fn assert_turns(trials: Option<u32>, size: f64, cdf: impl Fn(u64) -> f64) {
        let mean = size * trials.map_or(1.0, f64::from);
        for step in -450..=450 {
            let count = (mean + (mean.sqrt() + 1.0) * f64::from(step) / 100.0) as u64;
            let (below, due) = (cdf(count), count as f64);
            let tail = below.min(1.0 - below);
            if tail > 1e-7 {
                let share = if mean > 200.0 { 1e-3 } else { 0.02 };
                let slack = f64::min(1e-6, share * tail);
                let found = [-slack, slack].map(|by| count_at(below + by, trials, size));
                assert_eq!(found, [due, due + 1.0], "{trials:?}, {size}");
            }
            let uniform = 1.0 / (1.0 + (f64::from(step) / 35.0).exp());
            let found = count_at(uniform, trials, size) as u64;
            let below = found.checked_sub(1).map_or(0.0, &cdf);
            assert!(below - 1e-6 < uniform && uniform < cdf(found) + 1e-6, "{trials:?}, {size}");
        }
    }

    #[test]
    fn the_quantile_turns_where_the_distribution_function_says() {
        for mean in [1e-6, 0.3, 0.99, 1.0, 1.4, 3.3, 9.0, 25.0, 63.9, 64.0, 200.0, 1e5] {
            assert_turns(None, mean, |count| Poisson::new(mean).unwrap().cdf(count));
        }
        let cases = [
            (1, 0.3),
            (3, 0.2),
            (4, 0.5),
            (7, 0.2),
            (8, 0.5),
            (13, 0.2),
            (40, 0.4),
            (255, 0.5),
            (256, 0.5),
            (305, 0.3),
            (6500, 0.01),
        ];
        for (trials, chance) in cases.into_iter().chain([(2_000_000, 1e-6), (100_000, 0.25)]) {
            let exact = Binomial::new(chance, trials.into()).unwrap();
            assert_turns(Some(trials), chance, |count| exact.cdf(count));
        }
    }

    #[test]
    fn extreme_numbers_give_a_plausible_count() {
        for uniform in [f64::EPSILON / 2.0, 1.0 - f64::EPSILON / 2.0] {
            for mean in [0.0f64, 1e-9, 1.0, 63.0, 64.0, 2e9] {
                let count = count_at(uniform, None, mean);
                assert!(count >= 0.0 && (count - mean).abs() <= 11.0 * mean.sqrt() + 12.0);
            }
            for trials in [0, 1, 255, 300, 2_000_000_000] {
                assert_eq!(count_at(uniform, Some(trials), 0.0), 0.0);
                assert_eq!(count_at(uniform, Some(trials), 1.0), f64::from(trials));
                assert!((0.0..=trials.into()).contains(&count_at(uniform, Some(trials), 0.6)));
            }
        }
    }

    #[test]
    fn a_hazard_gives_its_chance_to_thirteen_digits() {
        for hazard in [0.0f64, 1e-300, 1e-9, 0.34, 0.35, 1.0, 30.0, 1e300] {
            let found =
                dispatch!(Level::new(), simd => chance_within(f64x4::splat(simd, hazard))[0]);
            assert!((found + (-hazard).exp_m1()).abs() <= 1e-13 * found, "{hazard}");
        }
    }
}
