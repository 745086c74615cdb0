//! Runs every method that applies to a model, and compares each with a reference.

use std::cell::RefCell;
use std::ops::ControlFlow;

use super::evidence::Evidence;
use super::{Comparison, LEAST_RUNS, PILOT_RUNS, Validation, Verdict};
use crate::diagnostics::{Code, Diagnostic, Error, rounded};
use crate::model::Link;
use crate::study::nth_seed;
use crate::{
    Chain, Closure, Device, Ensemble, Method, Model, Moments, Neighbourhood, Progress, Statistics,
};

/// The family-wise significance level: the chance that any test rejects a correct method.
const FALSE_ALARM: f64 = 1e-3;
/// Budgets of events, which limit the runs of the slow methods.
const SLOW_EVENTS: f64 = 1e8;
const AGENT_EVENTS: f64 = 2e7;
const MOST_EQUATIONS: usize = 6000;

/// A method's evidence and a note, or why there is none.
type Attempt = Result<(Evidence, String), Error>;
/// With each method's name.
type Attempts = Vec<(&'static str, Attempt)>;

pub(super) struct CrossCheck<'a> {
    pub settings: &'a Validation,
    pub seed: u64,
    pub pilot: &'a Statistics,
    /// The pilot's means, by time and observable. Squared distances from them test the variance.
    pub centres: Vec<f64>,
    pub watch: &'a dyn Fn(Progress) -> ControlFlow<()>,
    pub warnings: RefCell<Vec<Diagnostic>>,
}

/// A method that fails is skipped, but an interruption ends them all.
fn unless_interrupted(attempt: Attempt) -> Result<Attempt, Error> {
    match attempt {
        Err(error) if error.is_interrupted() => Err(error),
        attempt => Ok(attempt),
    }
}

impl CrossCheck<'_> {
    fn solve(&self, model: &Model) -> Attempt {
        let Validation { sampling, observe, max_states, .. } = self.settings;
        let chain = Chain::new(model).sampled(sampling).max_states(*max_states);
        let solution = observe.iter().fold(chain, Chain::observe).once().solve_with(self.watch)?;
        Ok((
            Evidence::of_curves(&solution.curves, &self.centres),
            format!("{} states", solution.states),
        ))
    }

    /// Each has its own seed, since two engines could follow the same path under one seed.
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
        let ensemble = adapt(self.settings.ensemble(model, seed).runs(runs));
        let (cells, execution) =
            crate::ensemble::spreads(&ensemble, &self.centres, &mut |now| (self.watch)(now))?;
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
        let populations = &model.ir.populations;
        let listeners =
            |link: &Link| link.from.map_or(1.0, |from| populations[from as usize].initial.into());
        let widest =
            model.ir.audiences.iter().map(|audience| audience.links.iter().map(listeners).sum());
        let events = AGENT_EVENTS / widest.fold(1.0, |most, all: f64| f64::max(most, all / 10.0));
        if self.pilot.execution.events as f64 / runs * LEAST_RUNS as f64 > 10.0 * events {
            return Err(Diagnostic::new(Code::Unsupported, "it would take too long").into());
        }
        self.simulate(model, 3, events, |ensemble| ensemble.method(Method::Agents))
    }

    /// Solves the moment equations, with the widest neighbourhood that fits `MOST_EQUATIONS`.
    fn close(&self, order: usize, closure: Closure) -> Attempt {
        let Validation { model, sampling, observe, .. } = self.settings;
        let moments = Moments::new(model).sampled(sampling).order(order).closure(closure);
        let moments = observe.iter().fold(moments, Moments::observe);
        let mut found = moments
            .clone()
            .max_equations(if order == 1 { usize::MAX } else { MOST_EQUATIONS })
            .solve_with(self.watch);
        for hops in (0..=4).rev() {
            if found.as_ref().is_err_and(|error| error.code() == Code::TooManyEquations.text()) {
                found = moments
                    .clone()
                    .max_equations(MOST_EQUATIONS)
                    .neighbourhood(Neighbourhood::Hops(hops))
                    .solve_with(self.watch);
            }
        }
        let found = found?;
        let mut warnings = self.warnings.borrow_mut();
        if warnings.is_empty() {
            warnings.extend(found.warnings.into_iter().filter(|one| one.is(Code::NegativeRate)));
        }
        let note = match found.neighbourhood {
            Neighbourhood::Hops(hops) => {
                format!("{} equations; neighbourhood {hops}", found.equations)
            }
            _ if found.equations == 1 => "1 equation".into(),
            _ => format!("{} equations", found.equations),
        };
        Ok((Evidence::of_curves(&found.curves, &self.centres), note))
    }

    /// The exact solution if there is one, else the CPU's runs. The other of the two comes last.
    fn reference(&self) -> Result<(&'static str, (Evidence, String), Attempts), Error> {
        let model = &self.settings.model;
        let cpu = self.simulate(model, 1, f64::INFINITY, |ensemble| ensemble)?;
        let Some(other) = &self.settings.against else {
            return Ok(match unless_interrupted(self.solve(model))? {
                Ok(exact) => ("exact", exact, vec![("cpu", Ok(cpu))]),
                Err(error) => ("cpu", cpu, vec![("exact", Err(error))]),
            });
        };
        let names = |found: &Statistics| {
            found.series.iter().map(|series| series.name.clone()).collect::<Vec<_>>()
        };
        if names(&self.settings.ensemble(other, 0).runs(1).run_with(self.watch)?)
            != names(self.pilot)
        {
            let error =
                Diagnostic::new(Code::BadSetting, "the two models have different observables");
            return Err(error.with_help("name the ones that they share with `--observe`").into());
        }
        let (name, reference) = match unless_interrupted(self.solve(other))? {
            Ok(exact) => ("other model, exact", exact),
            Err(_) => {
                ("other model, cpu", self.simulate(other, 5, f64::INFINITY, |ensemble| ensemble)?)
            }
        };
        Ok((name, reference, vec![("cpu", Ok(cpu))]))
    }

    pub fn compare(&self) -> Result<Vec<Comparison>, Error> {
        let model = &self.settings.model;
        let (name, (reference, note), mut exact) = self.reference()?;
        if self.settings.device != Device::Cpu {
            exact.push(("gpu", self.on_gpu()?));
        }
        exact.push(("agents", unless_interrupted(self.by_agents())?));
        let tau = self.simulate(model, 4, SLOW_EVENTS, |ensemble| ensemble.method(Method::Tau));
        let approximate = [
            ("tau", unless_interrupted(tau)?),
            ("mean field", unless_interrupted(self.close(1, Closure::Lognormal))?),
            ("linear noise", unless_interrupted(self.close(2, Closure::LinearNoise))?),
            ("lognormal", unless_interrupted(self.close(2, Closure::Lognormal))?),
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
