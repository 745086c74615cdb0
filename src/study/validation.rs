//! Runs every method that applies to a model, and holds them against each other.

use std::fmt;

use super::evidence::Evidence;
use super::nth_seed;
use crate::diagnostics::{Code, Diagnostic, Error, require, rounded};
use crate::model::Link;
use crate::sampling::Sampling;
use crate::{Chain, Closure, Device, Ensemble, Method, Model, Moments, Neighbourhood, Statistics};

/// The chance that correct methods are said to disagree, over all tests together.
const FALSE_ALARM: f64 = 1e-3;
const PILOT_RUNS: u64 = 64;
const LEAST_RUNS: u64 = 30;
/// A method that is slow for each event takes only as many runs as have this many.
const SLOW_EVENTS: f64 = 1e8;
const AGENT_EVENTS: f64 = 2e7;
const MOST_EQUATIONS: usize = 6000;
const MOST_CELLS: usize = 1 << 20;

/// Settings for holding the methods against each other.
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
    /// The others are held against it.
    Reference,
    /// It is exact, and within sampling error.
    Agrees,
    /// It is exact, and is not.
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

/// A method's evidence and a note, or why there is none.
type Attempt = Result<(Evidence, String), Error>;
/// By method.
type Attempts = Vec<(&'static str, Attempt)>;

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
        Self { sampling: Sampling { until: Some(time), ..self.sampling }, ..self }
    }

    /// How many sample times, evenly spaced, with both ends included.
    pub fn points(self, points: usize) -> Self {
        Self { sampling: Sampling { points, ..self.sampling }, ..self }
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
        require(self.runs >= LEAST_RUNS, "a validation needs at least 30 runs")?;
        require(
            self.adapter.is_none() || self.device != Device::Cpu,
            "an adapter cannot be used on the CPU",
        )?;
        let seed = self.seed.unwrap_or_else(crate::ensemble::fresh_seed);
        let until = self.sampling.end(&self.model)?;
        let pilot = self.ensemble(&self.model, until, seed).runs(PILOT_RUNS).run()?;
        let times = self.sampling.times(&self.model, pilot.series.len(), MOST_CELLS)?;
        let centre = |point| pilot.series.iter().map(move |series| series.mean[point]);
        let centres = (0..times.len()).flat_map(centre).collect();
        let comparisons =
            Trial { settings: self, until, seed, pilot: &pilot, centres }.compare()?;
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
            requests,
            observables,
        })
    }

    fn ensemble(&self, model: &Model, until: f64, seed: u64) -> Ensemble {
        let ensemble = Ensemble::new(model).until(until).points(self.sampling.points).seed(seed);
        let ensemble = self.threads.into_iter().fold(ensemble, Ensemble::threads);
        self.observe.iter().fold(ensemble.device(Device::Cpu), Ensemble::observe)
    }
}

struct Trial<'a> {
    settings: &'a Validation,
    until: f64,
    seed: u64,
    pilot: &'a Statistics,
    /// Near each observable's mean at each time, so that a squared distance tests its variance.
    centres: Vec<f64>,
}

impl Trial<'_> {
    fn solve(&self, model: &Model) -> Attempt {
        let Validation { sampling, observe, max_states, .. } = self.settings;
        let chain =
            Chain::new(model).until(self.until).points(sampling.points).max_states(*max_states);
        let solution = observe.iter().fold(chain, Chain::observe).solve()?;
        Ok((
            Evidence::of_curves(&solution.curves, &self.centres),
            format!("{} states", solution.states),
        ))
    }

    /// Each has a seed of its own, since two engines may follow the same path with the same one.
    fn simulate(
        &self,
        model: &Model,
        number: u64,
        events: f64,
        adapt: impl FnOnce(Ensemble) -> Ensemble,
    ) -> Attempt {
        let each = self.pilot.execution.events as f64 / PILOT_RUNS as f64;
        let runs = self.settings.runs.min(((events / each) as u64).max(LEAST_RUNS));
        let seed = nth_seed(self.seed, number);
        let ensemble = adapt(self.settings.ensemble(model, self.until, seed).runs(runs));
        let (cells, execution) = ensemble.spreads(&self.centres)?;
        let note = match (execution.adapter, execution.method) {
            (Some(adapter), _) if adapter.software => {
                format!("{}; a software adapter", execution.algorithm)
            }
            (Some(adapter), _) => format!("{}; {}", execution.algorithm, adapter.name),
            (None, Method::Ssa) => execution.algorithm.to_string(),
            (None, _) => String::new(),
        };
        Ok((Evidence { cells, runs: runs as f64 }, note))
    }

    fn on_gpu(&self) -> Result<Attempt, Error> {
        let Validation { model, adapter, device, .. } = self.settings;
        let insists = *device == Device::Gpu || adapter.is_some();
        let slow = !insists && crate::adapters().iter().all(|adapter| adapter.software);
        let events = if slow { SLOW_EVENTS } else { f64::INFINITY };
        let on_gpu = |ensemble: Ensemble| {
            adapter.iter().fold(ensemble.device(Device::Gpu), Ensemble::adapter)
        };
        let excused = [Code::NoAdapter, Code::SinglePrecision, Code::Unsupported].map(Code::text);
        match self.simulate(model, 2, events, on_gpu) {
            Err(error) if insists || !excused.contains(&error.code()) => Err(error),
            attempt => Ok(attempt),
        }
    }

    fn by_agents(&self) -> Attempt {
        let (model, runs) = (&self.settings.model, PILOT_RUNS as f64);
        // Each listener of a message takes a tenth of an event's time.
        let populations = &model.chain.populations;
        let listeners =
            |link: &Link| link.from.map_or(1.0, |from| populations[from as usize].initial.into());
        let widest =
            model.chain.audiences.iter().map(|audience| audience.links.iter().map(listeners).sum());
        let events = AGENT_EVENTS / widest.fold(1.0, |most, all: f64| f64::max(most, all / 10.0));
        if self.pilot.execution.events as f64 / runs * LEAST_RUNS as f64 > 10.0 * events {
            return Err(Diagnostic::new(Code::Unsupported, "it would take too long").into());
        }
        self.simulate(model, 3, events, |ensemble| ensemble.method(Method::Agents))
    }

    /// With the widest neighbourhood that is quick.
    fn close(&self, order: usize, closure: Closure) -> Attempt {
        let Validation { model, sampling, observe, .. } = self.settings;
        let moments = Moments::new(model)
            .until(self.until)
            .points(sampling.points)
            .order(order)
            .closure(closure);
        let moments = observe.iter().fold(moments, Moments::observe);
        let mut found = moments
            .clone()
            .max_equations(if order == 1 { usize::MAX } else { MOST_EQUATIONS })
            .solve();
        for hops in (0..=4).rev() {
            if found.as_ref().is_err_and(|error| error.code() == Code::TooManyEquations.text()) {
                found = moments
                    .clone()
                    .max_equations(MOST_EQUATIONS)
                    .neighbourhood(Neighbourhood::Hops(hops))
                    .solve();
            }
        }
        let found = found?;
        let note = match found.neighbourhood {
            Neighbourhood::Hops(hops) => {
                format!("{} equations; neighbourhood {hops}", found.equations)
            }
            _ => format!("{} equations", found.equations),
        };
        Ok((Evidence::of_curves(&found.curves, &self.centres), note))
    }

    /// The exact solution if there is one, else the CPU's runs. What is left over comes second.
    fn reference(&self) -> Result<(&'static str, (Evidence, String), Attempts), Error> {
        let model = &self.settings.model;
        let cpu = self.simulate(model, 1, f64::INFINITY, |ensemble| ensemble)?;
        let Some(other) = &self.settings.against else {
            return Ok(match self.solve(model) {
                Ok(exact) => ("exact", exact, vec![("cpu", Ok(cpu))]),
                Err(error) => ("cpu", cpu, vec![("exact", Err(error))]),
            });
        };
        let names = |found: &Statistics| {
            found.series.iter().map(|series| series.name.clone()).collect::<Vec<_>>()
        };
        if names(&self.settings.ensemble(other, self.until, 0).runs(1).run()?) != names(self.pilot)
        {
            let error =
                Diagnostic::new(Code::BadSetting, "the two models have different observables");
            return Err(error.with_help("name the ones that they share with `--observe`").into());
        }
        let (name, reference) = match self.solve(other) {
            Ok(exact) => ("other model, exact", exact),
            Err(_) => {
                ("other model, cpu", self.simulate(other, 5, f64::INFINITY, |ensemble| ensemble)?)
            }
        };
        Ok((name, reference, vec![("cpu", Ok(cpu))]))
    }

    fn compare(&self) -> Result<Vec<Comparison>, Error> {
        let model = &self.settings.model;
        let (name, (reference, note), mut exact) = self.reference()?;
        if self.settings.device != Device::Cpu {
            exact.push(("gpu", self.on_gpu()?));
        }
        exact.push(("agents", self.by_agents()));
        let approximate = [
            ("tau", self.simulate(model, 4, SLOW_EVENTS, |ensemble| ensemble.method(Method::Tau))),
            ("mean field", self.close(1, Closure::Lognormal)),
            ("linear noise", self.close(2, Closure::LinearNoise)),
            ("lognormal", self.close(2, Closure::Lognormal)),
        ];

        let tests =
            (2 * self.centres.len() * exact.iter().filter(|(_, attempt)| attempt.is_ok()).count())
                as f64;
        let chance = |z: f64| (tests * libm::erfc(z * std::f64::consts::FRAC_1_SQRT_2)).min(1.0);
        let limit = (0..)
            .map(|step| f64::from(step) / 100.0)
            .find(|&z| chance(z) < FALSE_ALARM)
            .unwrap_or_default();
        let mut rows = vec![Comparison::new(
            name,
            Verdict::Reference,
            Some((&reference, &self.centres)),
            note,
        )];
        let exact = exact.into_iter().map(|method| (method, true));
        for ((name, attempt), is_exact) in exact.chain(approximate.map(|method| (method, false))) {
            let (evidence, note) = match attempt {
                Ok(found) => found,
                Err(error) => {
                    rows.push(Comparison::new(
                        name,
                        Verdict::Skipped,
                        None,
                        error.diagnostics()[0].message().into(),
                    ));
                    continue;
                }
            };
            let mut row =
                Comparison::new(name, Verdict::Approximate, Some((&evidence, &self.centres)), note);
            [row.mean_error, row.second_moment_error] =
                evidence.error_ratios(&reference, &self.centres);
            if is_exact {
                let worst = evidence.worst(&reference, &self.centres);
                (row.z, row.p, row.verdict) = (worst.z, chance(worst.z), Verdict::Agrees);
                row.resolution = evidence.resolution(&reference, &self.centres, limit);
                if row.p < FALSE_ALARM {
                    let (series, moment) =
                        (&self.pilot.series, if worst.of_variance { "variance" } else { "mean" });
                    let (name, time) = (
                        &series[worst.cell % series.len()].name,
                        self.pilot.times[worst.cell / series.len()],
                    );
                    (row.verdict, row.note) = (
                        Verdict::Disagrees,
                        format!("the {moment} of {name} at time {}", rounded(time)),
                    );
                }
            }
            rows.push(row);
        }
        Ok(rows)
    }
}

impl Comparison {
    fn new(
        method: &str,
        verdict: Verdict,
        evidence: Option<(&Evidence, &[f64])>,
        note: String,
    ) -> Self {
        let runs = evidence
            .map(|(evidence, _)| evidence.runs)
            .filter(|runs| runs.is_finite())
            .map(|runs| runs as u64);
        let [z, p, resolution, mean_error, second_moment_error] = [f64::NAN; 5];
        Self {
            method: method.into(),
            verdict,
            runs,
            z,
            p,
            resolution,
            mean_error,
            second_moment_error,
            note,
            moments: evidence.map_or(Vec::new(), |(evidence, centres)| evidence.moments(centres)),
        }
    }
}
