//! Each run's random stream, and the simplest draws. `shaders/random.wgsl` is the twin.

pub(super) mod binomial;
mod parameter_rng;
pub(super) mod poisson;
pub(super) mod quantile;
pub(super) mod variates;

use std::hint::select_unpredictable;

pub(crate) use parameter_rng::ParameterRng;

/// A source of random words. Tests feed samplers extreme ones.
pub(super) trait Rng {
    fn word(&mut self) -> u32;

    #[inline(always)]
    fn wide(&mut self) -> u64 {
        u64::from(self.word()) << 32 | u64::from(self.word())
    }

    /// In (0, 1).
    #[inline(always)]
    fn uniform(&mut self) -> f64 {
        fraction(self.wide())
    }
}

/// The top 52 bits as a number in (0, 1).
#[inline(always)]
pub(super) fn fraction(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> 12) - (1.0 - f64::EPSILON / 2.0)
}

/// xoshiro128++ (Blackman and Vigna 2021).
#[derive(Clone, Copy, Debug)]
pub(super) struct Stream(pub [u32; 4]);

impl Stream {
    /// Starts from Philox4x32-10 (Salmon et al. 2011) of the run, keyed by the seed. That is a
    /// bijection, so the runs of one seed never share a state.
    pub fn new(seed: u64, run: u64) -> Self {
        Self::part(seed, run, 0)
    }

    /// One of several generators of a run.
    #[inline]
    pub fn part(seed: u64, run: u64, part: u32) -> Self {
        let mut key = [seed as u32, (seed >> 32) as u32];
        let mut block = [run as u32, (run >> 32) as u32, part, 0];
        for _ in 0..10 {
            let a = u64::from(block[0]) * 0xD251_1F53;
            let b = u64::from(block[2]) * 0xCD9E_8D57;
            let high = |product: u64| (product >> 32) as u32;
            block = [high(b) ^ block[1] ^ key[0], b as u32, high(a) ^ block[3] ^ key[1], a as u32];
            key = [key[0].wrapping_add(0x9E37_79B9), key[1].wrapping_add(0xBB67_AE85)];
        }
        // The generator would never leave zero.
        Self(if block == [0; 4] { [1, 0, 0, 0] } else { block })
    }
}

impl Rng for Stream {
    #[inline(always)]
    fn word(&mut self) -> u32 {
        let [a, b, c, d] = self.0;
        let (c, d) = (c ^ a, d ^ b);
        self.0 = [a ^ d, b ^ c, c ^ (b << 9), d.rotate_left(11)];
        a.wrapping_add(d ^ b).rotate_left(7).wrapping_add(a)
    }
}

/// The exponential counts probability in steps of 2^-31.
pub(super) const ONE: f32 = (1u32 << 31) as f32;
/// The bits of the least factor that counts as near `ONE`.
pub(super) const SPLIT: i32 = (std::f32::consts::FRAC_1_SQRT_2 * ONE).to_bits() as i32;
/// Times z, a polynomial in z^2 that is within 3e-9 of -log((1 + z) / (1 - z)) for |z| < 0.176.
pub(super) const LOG_SERIES: [f32; 4] = [-2.0, -0.666_667_8, -0.399_775_4, -0.298_717_3];

/// An exponential variate of mean 1, positive and finite, to about seven digits at both ends.
///
/// It uses only correctly rounded operations, so it gives the same bits everywhere.
#[inline(always)]
pub(super) fn exponential(word: u32) -> f32 {
    // An odd number of steps, which is never 0 or all of them.
    let rest = (!word >> 1 | 1) as i32;
    // Splits the rest into a power of two and a factor near 1, whose logarithm is a short series.
    let bits = (rest as f32).to_bits() as i32;
    let power = (bits - SPLIT) >> 23;
    let factor = f32::from_bits((bits - (power << 23)) as u32);
    let near_one = ((rest | i32::MIN) as f32).to_bits();
    let excess =
        f32::from_bits(select_unpredictable(power == 0, near_one, (factor - ONE).to_bits()));
    let z = excess / (excess + 2.0 * ONE);
    let (s, [a, b, c, d]) = (z * z, LOG_SERIES);
    z.mul_add(s.mul_add(s.mul_add(s.mul_add(d, c), b), a), power as f32 * -std::f32::consts::LN_2)
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// The same word for ever.
    pub struct Stuck(pub u32);

    impl Rng for Stuck {
        fn word(&mut self) -> u32 {
            self.0
        }
    }

    /// Words from both ends, and evenly between.
    pub fn spread_of_words() -> impl Iterator<Item = u32> {
        (0..1000).chain((0..=u32::MAX).step_by(40_009)).chain(u32::MAX - 1000..=u32::MAX)
    }

    pub fn exact_exponential(word: u32) -> f64 {
        -(-f64::from(word >> 1 | 1) / 2f64.powi(31)).ln_1p()
    }

    #[test]
    fn the_generators_give_their_published_values() {
        assert_eq!(Stream::new(0, 0).0, [0x6627_e8d5, 0xe169_c58d, 0xbc57_ac4c, 0x9b00_dbd8]);
        let mut stream = Stream([1, 2, 3, 4]);
        assert_eq!([(); 4].map(|()| stream.word()), [641, 1_573_767, 3_222_811_527, 3_517_856_514]);
    }

    #[test]
    fn the_exponential_is_the_inverse_of_its_distribution_function() {
        for word in spread_of_words() {
            let ratio = f64::from(exponential(word)) / exact_exponential(word);
            assert!((ratio - 1.0).abs() < 4e-7, "{word}: {ratio}");
        }
    }

    #[test]
    fn uniforms_stay_inside_the_unit_interval() {
        assert!(Stuck(0).uniform() > 0.0 && Stuck(u32::MAX).uniform() < 1.0);
    }

    #[test]
    fn neighbouring_runs_and_seeds_are_uncorrelated() {
        const PAIRS: u64 = 200_000;
        let first = |seed, run| Stream::new(seed, run).uniform() - 0.5;
        for (seed_step, run_step) in [(0, 1), (1, 0), (0, 1 << 32), (1 << 32, 0)] {
            let products = (0..PAIRS).map(|i| first(i, i) * first(i + seed_step, i + run_step));
            let z = 12.0 * products.sum::<f64>() / (PAIRS as f64).sqrt();
            assert!(z.abs() < 4.5, "z = {z}");
        }
    }
}
