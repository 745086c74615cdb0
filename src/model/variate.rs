//! The laws of random amounts and of delays.

use super::expr::whole;
use super::{Expr, MAX_COUNT};
use crate::diagnostics::{Code, Diagnostic, Span, number};

/// A mass below this share of the largest is left out of a law that has no end.
const NEGLIGIBLE: f64 = 1e-40;

/// `shaders/variates.wgsl` numbers them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Variate {
    Poisson,
    Binomial,
    /// The failures before a success.
    Geometric,
    /// By its mean and size.
    NegativeBinomial,
    Constant,
    /// By its shape and rate.
    Gamma,
    /// By the mean and sd of its logarithm.
    Lognormal,
    /// By its shape and scale.
    Weibull,
    Uniform,
}

/// An argument that a law cannot take.
pub(crate) struct Misfit {
    pub place: usize,
    /// As in "the mean of `poisson`".
    pub what: String,
    pub rule: String,
}

impl Misfit {
    /// `place` says when, as in "at time 3".
    pub fn at(&self, arguments: [f64; 2], place: &str, span: &Span) -> Diagnostic {
        let message = format!("{} is {} {place}", self.what, number(arguments[self.place]));
        let help = format!("it must be {}: guard it with `min`, `max` or `if`", self.rule);
        Diagnostic::new(Code::BadValue, message).at(span).with_help(help)
    }
}

impl Variate {
    pub const DELAYS: [Self; 4] = [Self::Gamma, Self::Lognormal, Self::Weibull, Self::Uniform];

    pub fn name(self) -> &'static str {
        match self {
            Self::Poisson => "poisson",
            Self::Binomial => "binomial",
            Self::Geometric => "geometric",
            Self::NegativeBinomial => "negbin",
            Self::Constant => "after",
            Self::Gamma => "gamma",
            Self::Lognormal => "lognormal",
            Self::Weibull => "weibull",
            Self::Uniform => "uniform",
        }
    }

    pub fn arguments(self) -> &'static [&'static str] {
        match self {
            Self::Poisson => &["mean"],
            Self::Binomial => &["number of trials", "probability"],
            Self::Geometric => &["probability"],
            Self::NegativeBinomial => &["mean", "size"],
            Self::Constant => &["delay"],
            Self::Gamma => &["shape", "rate"],
            Self::Lognormal => &["mean", "sd"],
            Self::Weibull => &["shape", "scale"],
            Self::Uniform => &["low end", "high end"],
        }
    }

    /// Its arguments, in words.
    pub fn usage(self) -> &'static str {
        match self {
            Self::Poisson => "a mean",
            Self::Binomial => "a number of trials and a probability",
            Self::Geometric => "a probability",
            Self::NegativeBinomial => "a mean and a size",
            Self::Constant => "a delay",
            Self::Gamma => "a shape and a rate",
            Self::Lognormal => "the mean and the sd of the logarithm",
            Self::Weibull => "a shape and a scale",
            Self::Uniform => "its two ends",
        }
    }

    /// Whether each argument is in its range.
    #[inline]
    pub fn fits(self, [a, b]: [f64; 2]) -> [bool; 2] {
        let from = |least: f64, value: f64| (least..=f64::MAX).contains(&value);
        let positive = |value| from(f64::MIN_POSITIVE, value);
        match self {
            Self::Poisson | Self::Constant => [from(0.0, a), true],
            Self::Binomial => [
                whole(a).is_some_and(|trials| (0.0..=MAX_COUNT.into()).contains(&trials)),
                (0.0..=1.0).contains(&b),
            ],
            Self::Geometric => [positive(a) && a <= 1.0, true],
            Self::NegativeBinomial => [from(0.0, a), positive(b)],
            Self::Gamma | Self::Weibull => [positive(a), positive(b)],
            Self::Lognormal => [a.is_finite(), from(0.0, b)],
            Self::Uniform => [from(0.0, a), from(a, b)],
        }
    }

    /// The order of size of a delay.
    pub fn typical_length(self, [a, b]: [f64; 2]) -> f64 {
        match self {
            Self::Gamma => a / b,
            Self::Lognormal => a.exp(),
            Self::Weibull => b,
            Self::Uniform => a.midpoint(b),
            _ => a,
        }
    }

    /// Of the arguments that are known, the first that is out of its range.
    pub fn misfit(self, known: [Option<f64>; 2]) -> Option<Misfit> {
        // Every law takes 1 in either place, and `uniform` any low end from 0.
        let first = known[0].unwrap_or(f64::from(self != Self::Uniform));
        let fits = self.fits([first, known[1].unwrap_or(1.0)]);
        let place = (0..2).find(|&place| !fits[place] && known[place].is_some())?;
        let rule = match (self, place) {
            (Self::Binomial, 0) => format!("a whole number from 0 to {MAX_COUNT}"),
            (Self::Binomial, _) => "from 0 to 1".into(),
            (Self::Geometric, _) => "above 0 and at most 1".into(),
            (Self::Lognormal, 0) => "finite".into(),
            (Self::Uniform, 1) => format!("finite, and at least {}", number(first)),
            (Self::Gamma | Self::Weibull, _) | (Self::NegativeBinomial, 1) => {
                "finite and positive".into()
            }
            _ => "finite and not negative".into(),
        };
        let what = match self {
            Self::Constant => "this delay".into(),
            _ => format!("the {} of `{}`", self.arguments()[place], self.name()),
        };
        Some(Misfit { place, what, rule })
    }

    /// An amount as `(n, p)`, such that its cumulants are `n` times those of one trial with chance
    /// `p`. For a negative binomial both are negative. Without `p`, all cumulants are `n`.
    pub fn as_trials(self, [a, b]: [Expr; 2]) -> (Expr, Option<Expr>) {
        let minus = |value| Expr::number(-1.0) * value;
        match self {
            Self::Binomial => (a, Some(b)),
            Self::Geometric => (minus(Expr::ONE), Some((a.clone() - Expr::ONE) / a)),
            Self::NegativeBinomial => (minus(b.clone()), Some(minus(a) / b)),
            _ => (a, None),
        }
    }

    /// Of an amount.
    pub fn mean(self, arguments: [Expr; 2]) -> Expr {
        match (self, arguments) {
            (Self::Binomial, [trials, chance]) => trials * chance,
            (Self::Geometric, [chance, _]) => (Expr::ONE - chance.clone()) / chance,
            (_, [mean, _]) => mean,
        }
    }

    /// The whole number that is nearest to an amount's mean.
    pub fn typical(self, arguments: [f64; 2]) -> u32 {
        self.mean(arguments.map(Expr::number)).as_number().map_or(0, |mean| mean.round() as u32)
    }

    /// An amount's least value that is not negligible, and the chance of each from there on. None
    /// if there are more than `most`.
    pub fn masses(self, [a, b]: [f64; 2], most: usize) -> Option<(u32, Vec<f64>)> {
        // The mass of `k + 1` over that of `k`.
        let ratio = |k: f64| match self {
            Self::Binomial if k >= a.round() => 0.0,
            Self::Binomial => b / (1.0 - b) * (a.round() - k) / (k + 1.0),
            Self::Geometric => 1.0 - a,
            Self::NegativeBinomial => a / (a + b) * (k + b) / (k + 1.0),
            _ => a / (k + 1.0),
        };
        // A binomial has an end, so even its rarest values are states of a chain.
        let least = if self == Self::Binomial { 0.0 } else { NEGLIGIBLE };
        let mode = match self {
            Self::Binomial => ((a + 1.0) * b).floor().min(a.round()),
            Self::Geometric => 0.0,
            Self::NegativeBinomial => (a * (b - 1.0) / b).floor().max(0.0),
            _ => a.floor(),
        };
        (mode <= MAX_COUNT.into()).then_some(())?;
        let (mut masses, mut first, mut mass) = (vec![1.0], mode, 1.0);
        while first > 0.0 && masses.len() <= most {
            mass /= ratio(first - 1.0);
            if mass <= least {
                break;
            }
            masses.push(mass);
            first -= 1.0;
        }
        masses.reverse();
        mass = 1.0;
        while masses.len() <= most {
            mass *= ratio(first + masses.len() as f64 - 1.0);
            if mass <= least {
                let total: f64 = masses.iter().sum();
                return Some((first as u32, masses.iter().map(|mass| mass / total).collect()));
            }
            masses.push(mass);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_masses_have_the_mean_and_variance_of_their_law() {
        let cases = [
            (Variate::Poisson, [0.0, 0.0], 0.0, 0.0),
            (Variate::Poisson, [312.5, 0.0], 312.5, 312.5),
            (Variate::Binomial, [40.0, 0.25], 10.0, 7.5),
            (Variate::Binomial, [7.0, 1.0], 7.0, 0.0),
            (Variate::Geometric, [0.2, 0.0], 4.0, 20.0),
            (Variate::NegativeBinomial, [6.0, 0.5], 6.0, 78.0),
            (Variate::NegativeBinomial, [60.0, 30.0], 60.0, 180.0),
        ];
        for (variate, arguments, mean, variance) in cases {
            let (first, masses) = variate.masses(arguments, 10_000).unwrap();
            let moment = |power| -> f64 {
                (first..).zip(&masses).map(|(k, p)| p * (f64::from(k) - mean).powi(power)).sum()
            };
            assert!(moment(1).abs() < 1e-9 && (moment(2) - variance).abs() < 1e-8, "{variate:?}");
        }
        assert!(Variate::Geometric.masses([1e-9, 0.0], 10_000).is_none());
    }
}
