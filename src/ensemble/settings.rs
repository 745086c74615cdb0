//! The settings of an ensemble, and the methods that change them.

use serde_json::Value;

use super::execution::Device;
use super::executor::Executor;
use super::journal::{Journal, Recorder};
use super::method::MethodSettings;
use super::output::OutputSettings;
use crate::compile::{Algorithm, Method};
use crate::diagnostics::Error;
use crate::engine::cpu::Simd;
use crate::model::Observable;
use crate::sampling::Sampling;
use crate::{Model, lang};

/// Integer sums have room for this many runs.
pub(crate) const MOST_RUNS: u64 = 1 << 40;

/// Settings for stochastic runs of a model.
///
/// On one device and with one exact algorithm, a run's path depends only on the seed and its number.
///
/// ```
/// use paloma_gpu::{Ensemble, Model};
///
/// let model = Model::parse("species X = 0; rule arrive: 0 -> X @ 4; until 10;")?;
/// let statistics = Ensemble::new(&model).runs(10_000).points(11).seed(1).run()?;
/// let arrivals = statistics.get("X").unwrap();
/// assert!((arrivals.mean[10] - 40.0).abs() < 5.0 * arrivals.stderr[10]);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Ensemble {
    pub(super) model: Model,
    pub(super) runs: u64,
    pub(super) seed: Option<u64>,
    pub(super) prior: bool,
    pub(super) output: OutputSettings,
    pub(super) method: MethodSettings,
    pub(super) executor: Executor,
    pub(super) recorder: Recorder,
}

impl Ensemble {
    /// 10,000 runs to the model's end time, sampled at 101 times, with a fresh seed.
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            runs: 10_000,
            seed: None,
            prior: false,
            output: OutputSettings::of(model),
            method: MethodSettings::default(),
            executor: Executor::default(),
            recorder: Recorder::default(),
        }
    }

    /// How many runs, from 1 to 2^40.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs, ..self }
    }

    /// The end time.
    pub fn until(self, time: f64) -> Self {
        let sampling = self.output.sampling.with_until(Some(time));
        self.sampled(&sampling)
    }

    /// How many sample times, evenly spaced, with both ends included.
    pub fn points(mut self, points: usize) -> Self {
        self.output.sampling = self.output.sampling.with_points(points);
        self
    }

    /// Samples at these times, which rise from 0 or later, and ends at the last. A later call of
    /// `until` or `points` goes back to evenly spaced times.
    pub fn times(self, times: impl IntoIterator<Item = f64>) -> Self {
        let sampling = self.output.sampling.with_times(times);
        self.sampled(&sampling)
    }

    pub(crate) fn sampled(mut self, sampling: &Sampling) -> Self {
        (self.output.sampling, self.output.has_own_end) = (sampling.clone(), true);
        self
    }

    /// The seed of all runs.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Adds `NAME=EXPR`, a name in the model, or `all`. Without any, the model's own observables
    /// are reported, or else the total of each name.
    pub fn observe(mut self, request: impl Into<String>) -> Self {
        self.output.observe.push(request.into());
        self
    }

    /// Adds the response time of these states, with commas between them, to the steady measures.
    pub fn response(mut self, states: impl Into<String>) -> Self {
        self.output.responses.push(states.into());
        self
    }

    /// For [`steady`](Self::steady), the time before which nothing is measured. By default, a
    /// fifth of the end time.
    pub fn warm_up(mut self, time: f64) -> Self {
        self.output.warm_up = Some(time);
        self
    }

    /// Also reports these quantiles, each from 0 to 1.
    pub fn quantiles(mut self, levels: impl IntoIterator<Item = f64>) -> Self {
        self.output.quantiles = levels.into_iter().collect();
        self
    }

    /// Whether to give the share of the runs that has each value, in place of quantiles. That is
    /// exact, so it fails if an observable takes more than 4,096 values at one time.
    pub fn distributions(mut self, distributions: bool) -> Self {
        self.output.distributions = distributions;
        self
    }

    /// Whether to give the covariance of each two observables, in place of quantiles or distributions.
    pub fn covariances(mut self, covariances: bool) -> Self {
        self.output.covariances = covariances;
        self
    }

    /// Whether each run draws the parameters that have priors afresh. Statistics are then predictive.
    pub fn prior(self, prior: bool) -> Self {
        Self { prior, ..self }
    }

    /// Where to simulate.
    pub fn device(mut self, device: Device) -> Self {
        (self.executor.device, self.executor.gpu) = (device, Default::default());
        self
    }

    /// Simulates on the GPU with this place in [`adapters`](crate::adapters), or with this text
    /// in its name.
    pub fn adapter(mut self, adapter: impl Into<String>) -> Self {
        (self.executor.adapter, self.executor.gpu) = (Some(adapter.into()), Default::default());
        self
    }

    /// How to simulate. The default is exact.
    pub fn method(mut self, method: Method) -> Self {
        self.method.kind = method;
        self
    }

    /// For [`Method::Tau`] and [`Method::Hybrid`], the share by which a rate may change in half a
    /// leap: above 0 and below 1, and 0.03 by default. The error falls with its square.
    pub fn epsilon(mut self, epsilon: f64) -> Self {
        self.method.epsilon = Some(epsilon);
        self
    }

    /// For [`Method::Hybrid`], the count from which a population may flow. 10,000 by default.
    pub fn threshold(mut self, count: u32) -> Self {
        self.method.threshold = Some(count);
        self
    }

    /// For [`Method::Binomial`], which needs it, the length of a step. Steps end at its multiples,
    /// and a sample shows the counts after the last step that has ended.
    pub fn dt(mut self, step: f64) -> Self {
        self.method.dt = Some(step);
        self
    }

    /// Overrides the choice of algorithm for exact steps.
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.method.algorithm = algorithm;
        self
    }

    /// Overrides the CPU engine's choice of vector instructions.
    pub fn simd(mut self, simd: Simd) -> Self {
        self.executor.simd = simd;
        self
    }

    /// The most threads that the CPU engine uses. By default, one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.executor.threads = Some(threads);
        self
    }

    /// The most runs that a thread or a GPU takes on at once.
    pub fn batch(mut self, runs: u64) -> Self {
        self.executor.batch = Some(runs);
        self
    }

    /// The most bytes of GPU memory that runs and their samples take. By default that follows from
    /// the adapter. A GPU that has less free is tried again with half.
    pub fn gpu_memory(mut self, bytes: u64) -> Self {
        self.executor.gpu_memory = Some(bytes);
        self
    }

    /// Keeps the sums of the runs in this journal, and simulates only those that it lacks.
    pub fn journal(mut self, journal: &Journal) -> Self {
        self.recorder.journal = Some(journal.clone());
        self
    }

    /// Adds a setting of the caller's, in which shards and checkpoints must agree.
    pub(crate) fn about(mut self, key: &'static str, value: Value) -> Self {
        self.recorder.extra_settings.push((key, value));
        self
    }

    /// The same settings for another model.
    pub(crate) fn of(&self, model: &Model) -> Self {
        let mut other = Self { model: model.clone(), ..self.clone() };
        if !self.output.has_own_end {
            other.output.sampling = self.output.sampling.with_until(model.until());
        }
        other
    }

    /// Fixes the seed, so that all later jobs share it. They share the first one's device too.
    pub(crate) fn seeded(mut self) -> Self {
        self.executor.choice.get_or_insert_default();
        Self { seed: Some(self.seed_in_use()), ..self }
    }

    /// Says that its work will be done so many times, which share the cost of starting a GPU.
    pub(crate) fn repeated(mut self, jobs: usize) -> Self {
        let all = self.executor.repeats.saturating_add(1).saturating_mul(jobs as u64);
        self.executor.repeats = all.saturating_sub(1);
        self
    }

    /// The seed that was set, or else a fresh one at each call.
    pub(crate) fn seed_in_use(&self) -> u64 {
        self.seed.unwrap_or_else(fresh_seed)
    }

    pub(crate) fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn has_fixed_steps(&self) -> bool {
        self.method.kind == Method::Binomial || self.method.dt.is_some()
    }

    pub(crate) fn runs_wanted(&self) -> u64 {
        self.runs
    }

    pub(crate) fn sampling(&self) -> &Sampling {
        &self.output.sampling
    }

    /// How many values the statistics of so many observables have, not counting distributions.
    pub(crate) fn cells(&self, observables: usize) -> usize {
        let others = if self.output.covariances { observables } else { 1 };
        self.sampling().points().saturating_mul(observables).saturating_mul(others)
    }

    pub(crate) fn given_warm_up(&self) -> Option<f64> {
        self.output.warm_up
    }

    /// The texts that were given to `observe`.
    pub(crate) fn requests(&self) -> &[String] {
        &self.output.observe
    }

    /// What those texts mean in this model.
    pub(crate) fn observables(&self, model: &Model) -> Result<Vec<Observable>, Error> {
        lang::observables(&model.ir, &self.output.observe)
    }

    pub(crate) fn recorder(&self) -> &Recorder {
        &self.recorder
    }
}

/// Short enough to type, and to survive a JSON reader that has only floats.
pub(crate) fn fresh_seed() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::time::SystemTime::now()) % 1_000_000_000_000
}
