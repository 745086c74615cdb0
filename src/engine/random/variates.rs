//! Draws of random amounts and of delays. `shaders/variates.wgsl` is the twin.

use std::convert::Infallible;

use rand::TryRng;
use rand::rand_core::utils;
use rand_distr::{Distribution, Gamma, StandardNormal};

use super::Rng;
use super::binomial::binomial;
use super::poisson::poisson;
use crate::model::{MAX_COUNT, Variate};

/// A Poisson count of this mean is sure to overflow.
const MOST_AMOUNT: f64 = 2.2e9;

/// A run's stream, for the samplers of `rand_distr`.
struct Words<'a, R>(&'a mut R);

impl<R: Rng> TryRng for Words<'_, R> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0.word())
    }

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.wide())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        utils::fill_bytes_via_next_word(bytes, || self.try_next_u32())
    }
}

fn gamma(rng: &mut impl Rng, shape: f64) -> f64 {
    Gamma::new(shape, 1.0).expect("the shape is positive").sample(&mut Words(rng))
}

/// For arguments that fit the law.
#[inline]
pub(in crate::engine) fn draw(rng: &mut impl Rng, law: Variate, [a, b]: [f64; 2]) -> f64 {
    match law {
        Variate::Poisson => poisson(rng, a.min(MOST_AMOUNT)).into(),
        Variate::Binomial => binomial(rng, a.round() as u32, b).into(),
        Variate::Geometric => (rng.uniform().ln() / (-a).ln_1p()).floor(),
        Variate::NegativeBinomial => {
            let mean = gamma(rng, b) / b * a;
            poisson(rng, mean.min(MOST_AMOUNT)).into()
        }
        Variate::Constant => a,
        Variate::Gamma => gamma(rng, a) / b,
        Variate::Lognormal => b.mul_add(StandardNormal.sample(&mut Words(rng)), a).exp(),
        Variate::Weibull => b * (-rng.uniform().ln()).powf(a.recip()),
        Variate::Uniform => (b - a).mul_add(rng.uniform(), a),
    }
}

/// An amount that is too large comes as the least count that overflows.
pub(in crate::engine) fn amount(rng: &mut impl Rng, law: Variate, arguments: [f64; 2]) -> u32 {
    (draw(rng, law, arguments) as u32).min(MAX_COUNT + 1)
}
