//! Every engine, and statistical checks against a known distribution.

use paloma_gpu::{
    Algorithm, Chain, Curve, Device, Ensemble, Error, Method, Model, Moments, Series,
};

pub const DEVICES: [Device; 2] = [Device::Cpu, Device::Gpu];
pub const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::Direct, Algorithm::Walkers, Algorithm::Thinning, Algorithm::Tree];

/// In standard errors. With a few thousand comparisons, one in a thousand seeds would fail.
pub const LIMIT: f64 = 5.0;

/// The method `agents` refuses more.
pub const MOST_SINGLE_AGENTS: u64 = 1 << 22;

pub fn ensemble(text: &str) -> Ensemble {
    Ensemble::new(&Model::parse(text).unwrap()).seed(1).points(2)
}

/// The ensemble on each device with each algorithm. Thinning and the tree must take any model.
pub fn on_every_engine(ensemble: &Ensemble) -> impl Iterator<Item = (String, Ensemble)> {
    let engines =
        DEVICES.into_iter().flat_map(|device| ALGORITHMS.map(|algorithm| (device, algorithm)));
    engines.filter_map(|(device, algorithm)| {
        let engine = ensemble.clone().device(device).algorithm(algorithm);
        let unfit = matches!(algorithm, Algorithm::Direct | Algorithm::Walkers)
            && engine.clone().prior(false).compile().is_err_and(|error| error.code() == "E405");
        (!unfit).then(|| (format!("{device} {algorithm}"), engine))
    })
}

/// The error of a model's text, or else of its runs, which has to be the same on every engine.
pub fn assert_fails(text: &str, code: &str, words: &str) {
    let errors = match Model::parse(text) {
        Err(error) => vec![error],
        Ok(_) => on_every_engine(&ensemble(text).runs(200))
            .map(|(name, it)| it.run().expect_err(&format!("{name}: {text}")))
            .collect(),
    };
    for error in errors {
        let is_right = error.code() == code && error.to_string().contains(words);
        assert!(is_right && error.diagnostics()[0].location().is_some(), "{text}: {error}");
    }
}

/// That a command refuses a feature, by its name and its place.
pub fn assert_refused<T>(outcome: Result<T, Error>, words: &str) {
    let error = outcome.err().unwrap_or_else(|| panic!("nothing refused {words}"));
    assert!(
        error.to_string().contains(words) && error.diagnostics()[0].location().is_some(),
        "{error}"
    );
}

/// The moment equations are exact for a linear model.
pub fn assert_moments(text: &str, laws: &[(&str, Law)]) {
    let found = Moments::new(&Model::parse(text).unwrap()).points(2).solve().unwrap();
    laws.iter().for_each(|(name, law)| law.assert_equals(found.get(name).unwrap(), 1e-6, text));
}

/// A mean, and the second and fourth central moments.
#[derive(Clone, Copy, Debug)]
pub struct Law {
    pub mean: f64,
    pub variance: f64,
    pub fourth: f64,
}

impl Law {
    /// From each value and its probability.
    pub fn of(masses: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let moment =
            |centre: f64, power| masses.clone().map(|(x, p)| p * (x - centre).powi(power)).sum();
        let mean = moment(0.0, 1);
        Self { mean, variance: moment(mean, 2), fourth: moment(mean, 4) }
    }

    pub fn poisson(mean: f64) -> Self {
        Self { mean, variance: mean, fourth: mean * (1.0 + 3.0 * mean) }
    }

    pub fn binomial(n: f64, p: f64) -> Self {
        let variance = n * p * (1.0 - p);
        Self { mean: n * p, variance, fourth: variance * (1.0 + 3.0 * (n - 2.0) * p * (1.0 - p)) }
    }

    /// Failures before the `r`th success.
    pub fn negative_binomial(r: f64, p: f64) -> Self {
        let variance = r * (1.0 - p) / (p * p);
        Self {
            mean: variance * p,
            variance,
            fourth: (3.0 + 6.0 / r) * variance * variance + variance,
        }
    }

    pub fn certain(value: f64) -> Self {
        Self { mean: value, variance: 0.0, fourth: 0.0 }
    }

    /// Checks the mean and the variance at the end time, to a share of their size.
    pub fn assert_equals(&self, curve: &Curve, share: f64, context: &str) {
        let found = [*curve.mean.last().unwrap(), curve.sd.last().unwrap().powi(2)];
        for (found, due) in found.into_iter().zip([self.mean, self.variance]) {
            assert!(
                (found - due).abs() <= share * due.abs() + 1e-9,
                "{context}: {} has {found}, against {self:?}",
                curve.name
            );
        }
    }

    /// Checks the mean and the variance at the end time.
    pub fn assert_fits(&self, series: &Series, runs: u64, context: &str) {
        let (n, mean, sd) = (runs as f64, *series.mean.last().unwrap(), *series.sd.last().unwrap());
        let context = format!(
            "{context}: {} has mean {mean} and variance {}, against {self:?}",
            series.name,
            sd * sd
        );
        if self.variance < 1e-12 {
            return assert!((mean - self.mean).abs() < 1e-9 && sd == 0.0, "{context}");
        }
        // A spread that comes from rare outcomes moves by about this much with each one.
        let jump = (self.fourth / self.variance).sqrt();
        let mean_error = (self.variance / n).sqrt() + jump / n;
        let variance_error =
            ((self.fourth - self.variance.powi(2)).max(0.0) / n).sqrt() + 5.0 * jump * jump / n;
        assert!((mean - self.mean).abs() < LIMIT * mean_error, "{context}");
        assert!((sd * sd - self.variance).abs() < LIMIT * variance_error, "{context}");
    }
}

/// Checks each named observable on every engine, and gives how many engines there were.
pub fn assert_laws(ensemble: &Ensemble, laws: &[(&str, Law)], context: &str) -> usize {
    let check = |(name, engine): (String, Ensemble)| {
        let statistics = engine.run().unwrap_or_else(|error| panic!("{name}, {context}: {error}"));
        for (observable, law) in laws {
            law.assert_fits(
                statistics.get(observable).unwrap(),
                statistics.runs,
                &format!("{name}, {context}"),
            );
        }
    };
    on_every_engine(ensemble).map(check).count()
}

/// Checks single agents, and the exact chain if it is finite. True if it is.
pub fn assert_references(model: &Model, laws: &[(&str, Law)], context: &str) -> bool {
    let agents = Ensemble::new(model).seed(1).points(2).runs(20_000).method(Method::Agents);
    let agents = laws.iter().fold(agents, |agents, (name, _)| agents.observe(*name)).run();
    let chain = Chain::new(model).points(2).max_states(30_000);
    let exact = laws.iter().fold(chain, |chain, (name, _)| chain.observe(*name)).solve();
    for (name, law) in laws {
        match &agents {
            Ok(agents) => law.assert_fits(
                agents.get(name).unwrap(),
                agents.runs,
                &format!("agents, {context}"),
            ),
            Err(error) => assert!(
                error.code() == "E403" && model.size().agents > MOST_SINGLE_AGENTS,
                "{context}: {error}"
            ),
        }
        match &exact {
            Ok(exact) => law.assert_equals(exact.get(name).unwrap(), 1e-7, context),
            // That one's rates are 1e12 apart, over too many states for a dense matrix.
            Err(error) if context == "an_immediate_step_between_slow_ones" => {
                assert_eq!(error.code(), "E509")
            }
            Err(error) if error.code() == "E403" => {
                assert!(error.to_string().contains("delay"), "{context}: {error}")
            }
            Err(error) => assert_eq!(error.code(), "E407", "{context}: {error}"),
        }
    }
    exact.is_ok()
}
