//! Exact Poisson draws. `shaders/poisson.wgsl` is the twin.

use std::f64::consts::TAU;

use super::Rng;
use super::binomial::{MOST_TRIES, SMALL_MEAN, log_poisson};

/// For a mean up to 2.2e9.
#[inline(always)]
pub(in crate::engine) fn poisson(rng: &mut impl Rng, mean: f64) -> u32 {
    match mean {
        SMALL_MEAN.. => by_rejection(rng, mean),
        _ => by_inversion(rng, mean),
    }
}

fn by_inversion(rng: &mut impl Rng, mean: f64) -> u32 {
    let mut rest = rng.uniform();
    // The chance of 0 is at least this, which often saves the exponential.
    if rest <= 1.0 - mean {
        return 0;
    }
    let mut mass = (-mean).exp();
    for count in 0..MOST_TRIES {
        // Rounding can leave a rest that the tail would never use up.
        if rest <= mass || mass < f64::EPSILON {
            return count;
        }
        rest -= mass;
        mass *= mean / f64::from(count + 1);
    }
    MOST_TRIES
}

/// Transformed rejection with a squeeze: PTRS (Hörmann 1993).
#[inline(always)]
fn by_rejection(rng: &mut impl Rng, mean: f64) -> u32 {
    let b = 0.931 + 2.53 * mean.sqrt();
    let a = -0.059 + 0.02483 * b;
    for _ in 0..MOST_TRIES {
        let (u, v) = (rng.uniform() - 0.5, rng.uniform());
        let edge = 0.5 - u.abs();
        let spot = (2.0 * a / edge + b) * u + mean + 0.43;
        // The squeeze is `v <= 0.9277 - 3.6224 / (b - 2)`.
        if (edge >= 0.07) & ((0.9277 - v) * (b - 2.0) >= 3.6224) {
            return spot as u32;
        } else if spot < 0.0 || (edge < 0.013 && v > edge) {
            continue;
        }
        let height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
        if (height * (TAU * mean).sqrt()).ln() <= log_poisson(f64::from(spot as u32), mean) {
            return spot as u32;
        }
    }
    mean as u32
}

#[cfg(test)]
pub(in crate::engine) mod tests {
    use statrs::distribution::{Discrete, Poisson};

    use super::*;
    use crate::engine::random::Stream;
    use crate::engine::random::binomial::tests::assert_draws;
    use crate::engine::random::tests::Stuck;

    /// Both methods, both sides of the switch between them, and the large extreme.
    pub const MEANS: &[f64] = &[1e-3, 0.3, 1.0, 9.99, 10.0, 14.5, 100.0, 1e4, 1e6, 1e8, 1e9];
    /// The small extreme, which needs so many draws that only their sum is kept.
    pub const RARE_MEAN: f64 = 1e-6;

    pub fn assert_poisson(draws: &[u32], mean: f64) {
        let exact = Poisson::new(mean).unwrap();
        let moments = [mean, mean, mean * (1.0 + 3.0 * mean)];
        assert_draws(draws, |k| exact.ln_pmf(k.into()).exp(), moments, &format!("Poisson({mean})"));
    }

    /// Of so rare an event, the sum of the draws is also that of their squares.
    pub fn assert_rare(sum: u32, draws: f64) {
        let due = draws * RARE_MEAN;
        assert!((f64::from(sum) - due).abs() < 4.5 * due.sqrt(), "{sum} against {due}");
    }

    #[test]
    fn draws_follow_the_poisson_distribution() {
        for (run, &mean) in (0..).zip(MEANS) {
            let mut stream = Stream::new(2, run);
            assert_poisson(
                &(0..2_000_000).map(|_| poisson(&mut stream, mean)).collect::<Vec<_>>(),
                mean,
            );
        }
        let mut stream = Stream::new(3, 0);
        assert_rare((0..1_000_000_000).map(|_| poisson(&mut stream, RARE_MEAN)).sum(), 1e9);
    }

    #[test]
    fn extreme_words_give_a_plausible_count() {
        for word in [0, u32::MAX] {
            assert_eq!(poisson(&mut Stuck(word), 0.0), 0);
            for &mean in MEANS {
                assert!(
                    f64::from(poisson(&mut Stuck(word), mean)) < mean + 15.0 * mean.sqrt() + 10.0
                );
            }
        }
    }
}
