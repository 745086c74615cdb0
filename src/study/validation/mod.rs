//! The settings and results of a validation. `docs/validate.md` has the method.

mod cross_check;
mod evidence;

use std::cell::RefCell;
use std::fmt;
use std::ops::ControlFlow;

use crate::diagnostics::{Diagnostic, Error, require};
use crate::sampling::Sampling;
use crate::{Device, Ensemble, Model, Progress};
use cross_check::CrossCheck;

const PILOT_RUNS: u64 = 64;
const LEAST_RUNS: u64 = 30;
const MOST_CELLS: usize = 1 << 20;

/// Settings for checking the methods against each other.
///
/// ```
/// use paloma_gpu::{Model, Validation};
///
/// let model = Model::parse("species X = 9; rule die: X -> 0 @ #X; until 1;")?;
/// assert!(Validation::new(&model).runs(1000).seed(1).run()?.agree());
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Validation {
    model: Model,
    against: Option<Model>,
    sampling: Sampling,
    observe: Vec<String>,
    runs: u64,
    seed: Option<u64>,
    device: Device,
    adapter: Option<String>,
    threads: Option<usize>,
    max_states: usize,
}

/// How one method compares with the reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The others are compared with it.
    Reference,
    /// It is exact, and within sampling error.
    Agrees,
    /// It is exact, and differs by more than sampling error.
    Disagrees,
    /// It is approximate, so it only has error ratios.
    Approximate,
    /// It does not apply, or gave no result.
    Skipped,
}

/// One method's result. NaN stands for a number that does not apply.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// Such as `gpu`, `agents` or `mean field`.
    pub method: String,
    /// How it compares.
    pub verdict: Verdict,
    /// How many runs it made, if it simulates.
    pub runs: Option<u64>,
    /// The largest difference in a mean or a variance, in standard errors.
    pub z: f64,
    /// A bound on the chance of so large a difference anywhere, if all exact methods are right.
    pub p: f64,
    /// The share by which a typical mean would have to be off to be noticed.
    pub resolution: f64,
    /// The mean relative error of the means.
    pub mean_error: f64,
    /// The mean relative error of the second moments.
    pub second_moment_error: f64,
    /// Its size, where it disagrees, or why it was skipped.
    pub note: String,
    /// By time and then observable, the mean and the standard deviation.
    pub(crate) moments: Vec<[f64; 2]>,
}

/// What a validation found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdicts {
    /// The model that was validated.
    pub model: Model,
    /// The model that gave the reference, if it is another.
    pub against: Option<Model>,
    /// The seed that each simulation's own follows from.
    pub seed: u64,
    /// The runs that were asked for.
    pub runs: u64,
    /// The sample times.
    pub times: Vec<f64>,
    /// One for each method.
    pub comparisons: Vec<Comparison>,
    /// That a rate turned negative in the moment equations.
    pub warnings: Vec<Diagnostic>,
    /// What was asked to be observed.
    pub(crate) requests: Vec<String>,
    pub(crate) observables: Vec<String>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Verdict::Reference => "reference",
            Verdict::Agrees => "agrees",
            Verdict::Disagrees => "disagrees",
            Verdict::Approximate => "approximate",
            Verdict::Skipped => "skipped",
        })
    }
}

impl Verdicts {
    /// Whether no exact method disagrees with the reference.
    pub fn agree(&self) -> bool {
        self.comparisons.iter().all(|comparison| comparison.verdict != Verdict::Disagrees)
    }
}

impl Validation {
    /// 10,000 runs to the model's end time, sampled at 101 times, with a fresh seed.
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            against: None,
            sampling: Sampling::of(model),
            observe: Vec::new(),
            runs: 10_000,
            seed: None,
            device: Device::Auto,
            adapter: None,
            threads: None,
            max_states: 1_000_000,
        }
    }

    /// Takes the reference from another model, which must have the same observables.
    pub fn against(self, reference: &Model) -> Self {
        Self { against: Some(reference.clone()), ..self }
    }

    /// The end time.
    pub fn until(self, time: f64) -> Self {
        Self { sampling: self.sampling.with_until(Some(time)), ..self }
    }

    /// How many sample times, evenly spaced, with both ends included.
    pub fn points(self, points: usize) -> Self {
        Self { sampling: self.sampling.with_points(points), ..self }
    }

    /// As [`Ensemble::times`].
    pub fn times(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { sampling: self.sampling.with_times(times), ..self }
    }

    /// As [`Ensemble::observe`].
    pub fn observe(mut self, request: impl Into<String>) -> Self {
        self.observe.push(request.into());
        self
    }

    /// How many runs each simulation makes, from 30. A slow one may make fewer.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs, ..self }
    }

    /// The seed that each simulation's own follows from.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// [`Device::Cpu`] leaves the GPU out, and [`Device::Gpu`] insists on it. By default any adapter
    /// takes part, a software one too.
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// As [`Ensemble::adapter`].
    pub fn adapter(self, adapter: impl Into<String>) -> Self {
        Self { adapter: Some(adapter.into()), ..self }
    }

    /// As [`Ensemble::threads`].
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The most states for which the exact chain is solved. A million by default.
    pub fn max_states(self, max_states: usize) -> Self {
        Self { max_states, ..self }
    }

    /// Runs every method. A method that disagrees is no error: see [`Verdicts::agree`].
    pub fn run(&self) -> Result<Verdicts, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does, for each method in turn.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Verdicts, Error> {
        require(self.runs >= LEAST_RUNS, "a validation needs at least 30 runs")?;
        require(
            self.adapter.is_none() || self.device != Device::Cpu,
            "an adapter cannot be used on the CPU",
        )?;
        let seed = self.seed.unwrap_or_else(crate::ensemble::fresh_seed);
        self.sampling.end(&self.model)?;
        // The CPU's ensemble follows the pilot at the same speed, so progress counts both.
        let pilot = self
            .ensemble(&self.model, seed)
            .runs(PILOT_RUNS)
            .run_with(|now| watch(now.out_of(PILOT_RUNS as f64 + self.runs as f64)))?;
        let times = self.sampling.times(&self.model, pilot.series.len(), MOST_CELLS)?;
        let centre = |point| pilot.series.iter().map(move |series| series.mean[point]);
        let centres = (0..times.len()).flat_map(centre).collect();
        let (watch, warnings) = (RefCell::new(watch), RefCell::default());
        let watch = &|now| watch.borrow_mut()(now);
        let check = CrossCheck { settings: self, seed, pilot: &pilot, centres, watch, warnings };
        let (comparisons, warnings) = (check.compare()?, check.warnings.take());
        let (model, against, requests) =
            (self.model.clone(), self.against.clone(), self.observe.clone());
        let observables = pilot.series.into_iter().map(|series| series.name).collect();
        Ok(Verdicts {
            model,
            against,
            seed,
            runs: self.runs,
            times,
            comparisons,
            warnings,
            requests,
            observables,
        })
    }

    fn ensemble(&self, model: &Model, seed: u64) -> Ensemble {
        let ensemble = Ensemble::new(model).sampled(&self.sampling).seed(seed);
        let ensemble = self.threads.into_iter().fold(ensemble, Ensemble::threads);
        self.observe.iter().fold(ensemble.device(Device::Cpu), Ensemble::observe)
    }
}
