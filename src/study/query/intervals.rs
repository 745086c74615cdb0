//! Confidence intervals for a probability.

use statrs::distribution::{ContinuousCDF, Normal};

/// With more of the rarer outcome than this, the exact interval is the normal one to three digits.
const MOST_EXACT: u64 = 5000;

/// The chance of at most so many successes.
fn at_most(successes: u64, runs: f64, p: f64) -> f64 {
    let (log_odds, mut log_term) = (p.ln() - (-p).ln_1p(), runs * (-p).ln_1p());
    let mut sum = log_term.exp();
    for k in 0..successes {
        log_term += log_odds + ((runs - k as f64) / (k + 1) as f64).ln();
        sum += log_term.exp();
    }
    sum
}

/// The probability at which at most so many successes have this chance.
fn solve(successes: u64, runs: u64, chance: f64) -> f64 {
    let (mut low, mut high) = (-200f64, 0f64);
    for _ in 0..55 {
        let middle = low.midpoint(high);
        *if at_most(successes, runs as f64, middle.exp()) > chance {
            &mut low
        } else {
            &mut high
        } = middle;
    }
    high.exp()
}

/// That of Clopper and Pearson, which misses with at most this chance, whatever the truth.
pub(super) fn binomial(successes: u64, runs: u64, chance: f64) -> (f64, f64) {
    if 2 * successes > runs {
        let (low, high) = binomial(runs - successes, runs, chance);
        return (1.0 - high, 1.0 - low);
    } else if successes <= MOST_EXACT {
        let low =
            successes.checked_sub(1).map_or(0.0, |fewer| solve(fewer, runs, 1.0 - chance / 2.0));
        return (low, solve(successes, runs, chance / 2.0));
    }
    // Wilson's, with a correction for continuity.
    let (z, n) = (-Normal::standard().inverse_cdf(chance / 2.0), runs as f64);
    let end = |k: f64, z: f64| {
        (k + z * z / 2.0 + z * (k * (1.0 - k / n) + z * z / 4.0).sqrt()) / (n + z * z)
    };
    (end(successes as f64 - 0.5, -z), end(successes as f64 + 0.5, z))
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, Discrete};

    use super::*;

    #[test]
    fn the_ends_have_their_closed_forms() {
        for runs in [1, 10, 1000, 1 << 40] {
            let due = -(0.025f64.ln() / runs as f64).exp_m1();
            let (low, high) = binomial(0, runs, 0.05);
            assert!(low == 0.0 && (high / due - 1.0).abs() < 1e-9, "{runs}: {high}");
            assert_eq!(binomial(runs, runs, 0.05), (1.0 - high, 1.0));
        }
    }

    #[test]
    fn the_two_methods_meet() {
        let ends = |successes| binomial(successes, 100_000, 0.05);
        let (exact, normal) = (ends(MOST_EXACT), ends(MOST_EXACT + 1));
        assert!(
            (normal.0 - exact.0 - 1e-5).abs() < 1e-5 && (normal.1 - exact.1 - 1e-5).abs() < 1e-5
        );
    }

    #[test]
    fn every_probability_is_covered_often_enough() {
        let intervals: Vec<_> = (0..=200).map(|successes| binomial(successes, 200, 0.05)).collect();
        for p in (1..400).map(|step| 1.0 / (1.0 + (f64::from(step - 200) / 25.0).exp())) {
            let law = Binomial::new(p, 200).unwrap();
            let covering =
                (0..).zip(&intervals).filter(|(_, (low, high))| (*low..=*high).contains(&p));
            let coverage: f64 = covering.map(|(successes, _)| law.pmf(successes)).sum();
            assert!(coverage >= 0.95, "{p}: {coverage}");
        }
    }
}
