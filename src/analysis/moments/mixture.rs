//! The mean of a function of a count of which only the mean and variance are known.
//!
//! The count is taken to be binomial, Poisson or negative binomial, whichever has that variance.
//! With a small ceiling, it is beta-binomial in place of the last two. Its first values are summed
//! singly, which resolves thresholds. Two points stand for the rest.

use crate::model::Expr;
use crate::model::expr::Leaves;

/// The least variance over mean, which keeps the chance of 0 from underflowing too soon.
const NARROWEST: f64 = 1e-4;

#[derive(Clone, Debug)]
pub(super) struct Mixture {
    /// The function at 0, 1 and so on.
    pub head: Vec<f64>,
    /// Beyond those, it is this smooth function of the count plus `shift`.
    pub tail: Expr,
    pub shift: f64,
    pub ceiling: Option<u32>,
}

/// For an expression of one count.
pub(super) struct At(pub f64);

impl Leaves<f64> for At {
    fn parameter(&self, _: u32) -> f64 {
        unreachable!("a shape has its parameters filled in")
    }

    fn count(&self, _: u32) -> f64 {
        self.0
    }

    fn total(&self, _: u32) -> f64 {
        unreachable!("a shape reads one count")
    }
}

impl Mixture {
    #[inline]
    pub fn expect(&self, mean: f64, variance: f64) -> f64 {
        if mean <= 0.0 {
            return self.head[0];
        }
        let dispersion = (variance / mean).max(NARROWEST).max(1.0 - mean);
        let size = self.ceiling.map_or(0.0, f64::from);
        let miss = (1.0 - mean / size).max(NARROWEST);
        if size > 1.0 && dispersion > miss {
            let likeness = ((dispersion / miss - 1.0) / (size - 1.0)).min(1.0 - NARROWEST);
            let (hit, gain) = ((mean / size).min(1.0 - NARROWEST), likeness / (1.0 - likeness));
            let steps = (0..size as u32).map(|draw| f64::from(draw) * gain);
            let (above, below) =
                steps.fold((1.0, 1.0), |(a, b), step| (a * (miss + step), b * (1.0 + step)));
            let moments = [mean, mean * (miss * (1.0 + (size - 1.0) * likeness) + mean)];
            return self.over_masses([above / below, 1.0 - above / below], moments, |count| {
                let growth = (size - count + 1.0) * (hit + (count - 1.0) * gain);
                (count < size).then(|| growth / (count * (miss + (size - count) * gain)))
            });
        }
        let excess = dispersion - 1.0;
        let decay = if excess.abs() < 1e-6 { 1.0 - excess / 2.0 } else { dispersion.ln() / excess };
        let some = -(-mean * decay).exp_m1();
        let none =
            if some > 0.9 && self.head.len() > 1 { (-mean * decay).exp() } else { 1.0 - some };
        self.over_masses([none, some], [mean, mean * (dispersion + mean)], |count| {
            (mean + count * excess > 0.0)
                .then(|| (mean + (count - 1.0) * excess) / (dispersion * count))
        })
    }

    /// `ratio` gives a count's chance over that of the one before. The last count has none and takes
    /// what is left, since a binomial's size need not be whole.
    #[inline(always)]
    fn over_masses(
        &self,
        [none, some]: [f64; 2],
        moments: [f64; 2],
        ratio: impl Fn(f64) -> Option<f64>,
    ) -> f64 {
        let (mut sum, mut mass, mut left, [mut first, mut second]) =
            (none * self.head[0], none, some, moments);
        for (count, value) in (1..).map(f64::from).zip(&self.head[1..]) {
            mass = ratio(count).map_or(left, |ratio| left.min(mass * ratio));
            (sum, left) = (sum + mass * value, left - mass);
            (first, second) = (first - mass * count, second - mass * count * count);
        }
        match self.tail.as_number() {
            Some(value) => sum + left * value,
            None if left < 1e-14 * some => sum,
            None => sum + left * self.over_tail(first / left, second / left),
        }
    }

    /// Gauss's rule for a gamma law that starts where the head ends.
    #[inline]
    fn over_tail(&self, mean: f64, square: f64) -> f64 {
        let least = self.head.len() as f64;
        let (above, variance) = (mean - least, square - mean * mean);
        let at = |count: f64| self.tail.eval::<f64>(&At(count + self.shift));
        if above <= 0.0 || variance <= 0.0 {
            return at(mean.max(least));
        }
        let lean = variance / above;
        let reach = (variance + lean * lean).sqrt();
        let upper = (reach - lean) / (2.0 * reach);
        (1.0 - upper) * at(mean + lean - reach) + upper * at(mean + lean + reach)
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, DiscreteCDF, NegativeBinomial, Poisson};

    use super::*;

    #[test]
    fn thresholds_have_the_chances_of_the_three_laws() {
        for most in 0..14 {
            let below =
                Mixture { head: vec![1.0; most + 1], tail: Expr::ZERO, shift: 0.0, ceiling: None };
            let laws = [
                (9.0, 0.9, Binomial::new(0.9, 10).unwrap().cdf(most as u64)),
                (4.0, 4.0, Poisson::new(4.0).unwrap().cdf(most as u64)),
                (6.0, 18.0, NegativeBinomial::new(3.0, 1.0 / 3.0).unwrap().cdf(most as u64)),
            ];
            for (mean, variance, chance) in laws {
                assert!((below.expect(mean, variance) - chance).abs() < 1e-9, "{most}, {mean}");
            }
        }
    }

    #[test]
    fn a_count_with_a_ceiling_can_be_uniform() {
        let below = Mixture { head: vec![1.0; 3], tail: Expr::ZERO, shift: 0.0, ceiling: Some(10) };
        assert!((below.expect(5.0, 10.0) - 3.0 / 11.0).abs() < 1e-12);
    }

    #[test]
    fn a_square_is_exact() {
        let square = Mixture {
            head: vec![4.0],
            tail: Expr::Count(0) * Expr::Count(0),
            shift: 2.0,
            ceiling: None,
        };
        for (mean, variance) in [(0.1, 0.3), (4.0, 2.0), (1e4, 1e6)] {
            let exact = variance + (mean + 2.0) * (mean + 2.0);
            assert!((square.expect(mean, variance) / exact - 1.0).abs() < 1e-12);
        }
    }
}
