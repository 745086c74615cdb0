//! Learns parameters from observations of one path. `docs/inference.md` has the methods.

mod gaussian;
mod likelihood;
mod posterior;
mod sequential;
mod simulator;

use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::json;

use crate::diagnostics::{Code, Diagnostic, Error, nearest, require};
use crate::engine::distance::DataPoint;
use crate::ensemble::{Ensemble, ObservationPlan, Progress};
use crate::lang::{self, Observation, pitfalls};
use crate::model::Observable;
use crate::model::expr::Function;
pub use posterior::{Estimate, Fit, Particle, Posterior, Prediction};
use sequential::{MOST_SUMMARISED, Sampler};
use simulator::AbcSimulator;

const MOST_OBSERVATIONS: usize = 5000;
const MOST_RUNS: u64 = 20_000_000;
const USUAL_GENERATIONS: usize = 6;
/// Weighing a generation takes the square of this.
const MOST_PARTICLES: usize = 50_000;

/// Settings for the posterior of the parameters that have priors.
///
/// ```
/// use paloma_gpu::{Ensemble, Inference, Model};
///
/// let model = Model::load("models/sir_priors.plm")?;
/// let found = Inference::new(&Ensemble::new(&model).seed(1), "models/outbreak.csv").runs(20_000).run()?;
/// let [low, _, high] = found.get("gamma").unwrap().quantiles;
/// assert!(low < 0.01 && 0.01 < high);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Inference {
    ensemble: Ensemble,
    data: PathBuf,
    fit: Fit,
    runs: u64,
    particles: usize,
    noise: Vec<(Option<String>, f64)>,
}

impl Inference {
    /// The ensemble gives the seed, device and method, and may define what the data's columns are.
    /// `data` is a CSV file with a column `time`, and one for each observable.
    pub fn new(ensemble: &Ensemble, data: impl Into<PathBuf>) -> Self {
        Self {
            ensemble: ensemble.clone(),
            data: data.into(),
            fit: Fit::Abc,
            runs: 100_000,
            particles: 1000,
            noise: Vec::new(),
        }
    }

    /// How to find the posterior.
    pub fn fit(self, fit: Fit) -> Self {
        Self { fit, ..self }
    }

    /// The runs of each generation. 100,000 by default.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs, ..self }
    }

    /// How many of them are kept. 1,000 by default.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles, ..self }
    }

    /// The standard deviation of the error with which an observable was measured, or all were.
    pub fn noise(mut self, observable: Option<&str>, sd: f64) -> Self {
        self.noise.push((observable.map(String::from), sd));
        self
    }

    /// Finds the posterior, and checks it against the data.
    pub fn run(&self) -> Result<Posterior, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior, Error> {
        require(
            (50..=MOST_PARTICLES).contains(&self.particles),
            "from 50 to 50,000 particles must be kept",
        )?;
        let enough = (4 * self.particles as u64..=MOST_RUNS).contains(&self.runs);
        require(
            enough || self.fit == Fit::Moments,
            "a generation needs at least 4 runs for each particle that is kept, and at most 2e7 in all",
        )?;
        require(
            self.fit != Fit::Moments || !self.ensemble.has_fixed_steps(),
            "the engine `moments` fits continuous time, so it cannot take the method `binomial`",
        )?;
        // The device is chosen at the first runs, which are a small part of the work.
        let runs = if self.fit == Fit::Abc { self.runs } else { 1 };
        let ensemble = self.ensemble.clone().seeded().runs(runs).repeated(USUAL_GENERATIONS);
        let model = self.ensemble.model();
        let mut warnings = Vec::new();
        let (priors, plan) = (model.ir.drawable_priors()?, self.plan(&mut warnings)?);
        let mut simulator = AbcSimulator {
            ensemble: &ensemble,
            priors,
            plan,
            watch: &mut watch,
            runs: 0,
            execution: None,
        };
        let mut sampler = Sampler {
            simulator: &mut simulator,
            runs: self.runs as usize,
            particles: self.particles,
            tolerances: Vec::new(),
            is_summarised: false,
        };
        let sample = match self.fit {
            Fit::Abc => sampler.run()?,
            Fit::Moments => likelihood::fit(sampler.simulator, self.particles)?,
        };
        let Sampler { tolerances, is_summarised, .. } = sampler;
        let noise =
            self.noise.iter().map(|(observable, sd)| json!({"observable": observable, "sd": sd}));
        Ok(Posterior {
            model: model.clone(),
            fit: self.fit,
            estimates: sample.estimates(&simulator, &mut warnings),
            particles: sample.particles(&simulator),
            effective_size: sample.effective_size(),
            tolerances,
            is_summarised,
            predictions: sample.predict(&mut simulator, &mut warnings)?,
            runs: simulator.runs,
            warnings,
            execution: simulator.execution.expect("the check made runs"),
            settings: vec![
                ("data", json!(self.data.to_string_lossy())),
                ("runs", json!(self.runs)),
                ("keep", json!(self.particles)),
                ("noise", noise.collect()),
            ],
        })
    }

    fn plan(&self, warnings: &mut Vec<Diagnostic>) -> Result<ObservationPlan, Error> {
        let model = self.ensemble.model();
        let defined = match self.ensemble.requests() {
            [] => Vec::new(),
            requests => lang::drawn_observables(&model.ir, requests)?,
        };
        let most = if self.fit == Fit::Moments { MOST_SUMMARISED } else { MOST_OBSERVATIONS };
        let (observables, mut data, gaps) =
            lang::observations(&self.data, (&model.ir, &defined), most, warnings)?;
        // The order of the file's rows and columns must not matter.
        data.sort_by(|a, b| {
            a.time
                .total_cmp(&b.time)
                .then_with(|| observables[a.observable].name.cmp(&observables[b.observable].name))
        });
        let mut times: Vec<_> = data.iter().map(|one| one.time).collect();
        // A count that is missing still ends its interval.
        let is_incidence = |function: &Function| matches!(function, Function::Incidence(_));
        if observables.iter().any(|one| one.value.find_call(&is_incidence).is_some()) {
            let last = times[times.len() - 1];
            times.extend(gaps.into_iter().filter(|time| (0.0..last).contains(time)));
            times.sort_by(f64::total_cmp);
        }
        times.dedup();
        warnings.extend(pitfalls::reset_at_samples(&model.ir, &observables, &times));
        let (noises, scales) = (
            self.noises(&observables)?,
            Vec::from_iter((0..observables.len()).map(|id| scale(&data, id))),
        );
        let term = |one: &Observation| DataPoint {
            point: times.partition_point(|&time| time < one.time),
            reading: one.observable,
            value: one.value,
            noise: noises[one.observable],
            weight: 1.0 / scales[one.observable],
            loadings: Default::default(),
        };
        Ok(ObservationPlan { terms: data.iter().map(term).collect(), observables, times })
    }

    fn noises(&self, observables: &[Observable]) -> Result<Vec<f64>, Diagnostic> {
        let names = || observables.iter().map(|one| &*one.name);
        for (name, sd) in &self.noise {
            require((0.0..1e30).contains(sd), "the noise of a measurement must not be negative")?;
            if let Some(name) = name.as_ref().filter(|name| names().all(|known| known != *name)) {
                let help = nearest(name, names())
                    .map_or("name one of the data's columns".into(), |known| {
                        format!("did you mean `{known}`?")
                    });
                return Err(Diagnostic::new(
                    Code::UnknownName,
                    format!("`{name}` has noise, but is not observed"),
                )
                .with_help(help));
            }
        }
        let given =
            |wanted: Option<&str>| self.noise.iter().rfind(|noise| noise.0.as_deref() == wanted);
        Ok(names()
            .map(|name| given(Some(name)).or(given(None)).map_or(0.0, |noise| noise.1))
            .collect())
    }
}

/// A typical size of an observable's values, so that a large one does not drown the others.
fn scale(data: &[Observation], observable: usize) -> f64 {
    let values: Vec<_> =
        data.iter().filter(|one| one.observable == observable).map(|one| one.value).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let sd = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64)
        .sqrt();
    Some(sd.max(0.1 * mean.abs())).filter(|scale| scale.is_normal()).unwrap_or(1.0)
}
