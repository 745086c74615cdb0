//! How observables answer a change of each parameter. `docs/sweeps.md` has the method.

use std::ops::ControlFlow;

use super::{Sweep, nth_seed};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::ensemble::{Ensemble, Execution, FloatSums, Progress, margin};
use crate::sampling::Sampling;
use crate::{Model, Quantity, lang};

/// Runs are split into so many groups, whose spread gives the errors of paired differences.
const GROUPS: u64 = 20;
const TRIAL_RUNS: u64 = 8;

/// Settings for the derivatives of an ensemble's means, by central differences.
///
/// ```
/// use paloma_gpu::{Ensemble, Model, Sensitivity};
///
/// let model = Model::parse("param k = 3; species X; rule come: 0 -> X @ k; until 20;")?;
/// let found = Sensitivity::new(&Ensemble::new(&model).points(2).seed(1)).run()?;
/// let effect = &found.effects[0];
/// assert!((effect.derivative - 20.0).abs() < 5.0 * effect.stderr);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Sensitivity {
    ensemble: Ensemble,
    parameters: Vec<String>,
    step: f64,
    steady: bool,
}

/// The effects of some parameters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Effects {
    /// The model that was simulated.
    pub model: Model,
    /// By time and observable, and for each of those by rank.
    pub effects: Vec<Effect>,
    /// The runs at each value of each parameter.
    pub runs: u64,
    /// As [`Sensitivity::step`] sets it.
    pub step: f64,
    /// That a long-run average was still drifting, or that a step changed no run.
    pub warnings: Vec<Diagnostic>,
    /// The first seed, the device and algorithm, and all events and time.
    pub execution: Execution,
    pub(crate) requests: Vec<String>,
    pub(crate) sampling: Sampling,
    pub(crate) steady: bool,
}

/// That of one parameter on one mean.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effect {
    /// Infinite for the long run.
    pub time: f64,
    /// An observable's name, or a measure's kind and name.
    pub observable: String,
    /// The parameter's name.
    pub parameter: String,
    /// From 1 on, by the size of the elasticity.
    pub rank: usize,
    /// The change of the mean for a unit of the parameter.
    pub derivative: f64,
    /// Its standard error.
    pub stderr: f64,
    /// The share by which the mean changes, over that of the parameter. NaN if the mean is 0.
    pub elasticity: f64,
    /// The elasticity's 95% confidence interval.
    pub interval: (f64, f64),
    /// The parameter's two values.
    pub between: [f64; 2],
}

/// A time, a name and a mean.
type Means = Vec<(f64, String, f64)>;

/// 0 ± 0 looks certain, but it is also what a rare effect or too small a step gives.
fn unmoved(effects: &[Effect]) -> Option<Diagnostic> {
    let mut zeros = effects.iter().filter(|one| one.derivative == 0.0 && one.stderr == 0.0);
    let Effect { parameter, observable, .. } = zeros.next()?;
    let message = format!(
        "{} of {} effects showed in no run, such as that of `{parameter}` on `{observable}`",
        1 + zeros.count(),
        effects.len()
    );
    let help = "each is 0 or too small for these runs: raise `--step` or `--runs` to tell";
    Some(Diagnostic::new(Code::FewRuns, message).with_help(help))
}

impl Sensitivity {
    /// The ensemble gives the runs for each value, the observables and the sample times.
    pub fn new(ensemble: &Ensemble) -> Self {
        Self { ensemble: ensemble.clone(), parameters: Vec::new(), step: 0.05, steady: false }
    }

    /// Adds a parameter. Without any, all are taken that neither change in a run nor shape the model.
    pub fn parameter(mut self, name: impl Into<String>) -> Self {
        self.parameters.push(name.into());
        self
    }

    /// The share by which a parameter moves each way, from 1e-6 to below 1. 0.05 by default.
    pub fn step(self, step: f64) -> Self {
        Self { step, ..self }
    }

    /// Whether to take the measures of [`Ensemble::steady`], in place of the means over time.
    pub fn steady(self, steady: bool) -> Self {
        Self { steady, ..self }
    }

    /// Simulates every parameter a step up and a step down.
    pub fn run(&self) -> Result<Effects, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Effects, Error> {
        // A GPU's 32-bit floats could round a smaller step away.
        require((1e-6..1.0).contains(&self.step), "the step must be from 1e-6 to below 1")?;
        require(self.ensemble.runs_wanted() >= 2 * GROUPS, "sensitivities need at least 40 runs")?;
        let (model, seed, each) = (
            self.ensemble.model(),
            self.ensemble.seed_in_use(),
            self.ensemble.runs_wanted().div_ceil(GROUPS),
        );
        let (mut effects, mut warnings, mut all) = (Vec::new(), Vec::new(), None::<Execution>);
        let chosen = self.chosen()?;
        let mut done = Progress::default().out_of((2 * GROUPS * each) as f64 * chosen.len() as f64);
        let sweeps = self.ensemble.clone().seeded().repeated(GROUPS as usize * chosen.len());
        for (name, value) in chosen {
            let [low, high] = self.ends(&name, value, &mut |_| watch(done))?;
            let (sweep, mut cells) = (
                Sweep::new().over(&name, [low, high]),
                Vec::<(f64, String, [FloatSums; 2])>::new(),
            );
            for group in 0..GROUPS {
                let ensemble = sweeps.clone().runs(each).seed(nth_seed(seed, group));
                let ([below, above], execution) =
                    self.means(&sweep, &ensemble, &mut warnings, &mut |now| {
                        watch(now.after(done))
                    })?;
                let pairs = below.iter().zip(&above);
                require(
                    below.len() == above.len()
                        && pairs.clone().all(|(a, b)| (a.0, &a.1) == (b.0, &b.1)),
                    &format!("`{name}` changes what is observed, or when"),
                )?;
                cells.extend(
                    below[cells.len()..]
                        .iter()
                        .map(|(time, name, _)| (*time, name.clone(), Default::default())),
                );
                for ((_, observable, [slopes, means]), (below, above)) in
                    cells.iter_mut().zip(pairs)
                {
                    require(
                        (above.2 - below.2).is_finite(),
                        &format!(
                            "`{observable}` has no value in some runs: raise `--runs` or `--until`"
                        ),
                    )?;
                    slopes.add((above.2 - below.2) / (high - low));
                    means.add(below.2 + (above.2 - below.2) * (value - low) / (high - low));
                }
                done = Progress::of(2 * each, execution.events).after(done);
                all = Some(execution.after(all));
            }
            for (place, (time, observable, [slopes, means])) in cells.into_iter().enumerate() {
                let ((derivative, sd), mean) =
                    (slopes.mean_and_sd(GROUPS), means.mean_and_sd(GROUPS).0);
                let (stderr, scale) = (
                    sd / (GROUPS as f64).sqrt(),
                    if mean == 0.0 { f64::NAN } else { value / mean },
                );
                let (elasticity, reach) =
                    (derivative * scale + 0.0, margin(GROUPS, 0.05) * stderr * scale.abs());
                let (parameter, interval) =
                    (name.clone(), (elasticity - reach, elasticity + reach));
                effects.push((
                    place,
                    Effect {
                        time,
                        observable,
                        parameter,
                        rank: 0,
                        derivative,
                        stderr,
                        elasticity,
                        interval,
                        between: [low, high],
                    },
                ));
            }
        }
        effects.sort_by(|a, b| {
            a.0.cmp(&b.0)
                .then(b.1.elasticity.abs().max(-1.0).total_cmp(&a.1.elasticity.abs().max(-1.0)))
        });
        effects
            .chunk_by_mut(|a, b| a.0 == b.0)
            .for_each(|rivals| (1..).zip(rivals).for_each(|(rank, one)| one.1.rank = rank));
        warnings.truncate(1);
        if !self.steady {
            warnings.extend(self.ensemble.warnings());
        }
        let effects = Vec::from_iter(effects.into_iter().map(|one| one.1));
        warnings.extend(unmoved(&effects));
        Ok(Effects {
            model: model.clone(),
            effects,
            runs: each * GROUPS,
            step: self.step,
            warnings,
            execution: Execution { seed, ..all.expect("there is a parameter") },
            requests: self.ensemble.requests().into(),
            sampling: self.ensemble.sampling().clone(),
            steady: self.steady,
        })
    }

    fn chosen(&self) -> Result<Vec<(String, f64)>, Error> {
        let model = self.ensemble.model();
        let names: Vec<_> = model.parameters().map(|one| one.0).collect();
        if let Some(name) = self.parameters.iter().find(|name| !names.contains(&name.as_str())) {
            return Err(lang::unknown_parameter(name, &names, None).into());
        }
        let mut chosen = Vec::new();
        for (one, has_steps) in model.ir.parameters.iter().zip(model.ir.varying()) {
            let is_named = self.parameters.contains(&one.name);
            require(
                !is_named || !has_steps,
                "a parameter with steps, or one that changes otherwise, has no one value to move: make a step's value a parameter",
            )?;
            if !one.hidden
                && (is_named || self.parameters.is_empty() && !one.shapes_model && !has_steps)
            {
                chosen.push((one.name.clone(), one.value));
            }
        }
        require(!chosen.is_empty(), "the model has no parameter to move")?;
        Ok(chosen)
    }

    /// The first values to compare with which some runs succeed: whole steps for a count, and only one
    /// side at the end of a range.
    fn ends(
        &self,
        name: &str,
        value: f64,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<[f64; 2], Error> {
        let step = self.step * if value == 0.0 { 1.0 } else { value.abs() };
        require(value + step != value, &format!("`{name}` is too small to move"))?;
        let steps = [Some(step), (value.fract() == 0.0).then(|| step.round().max(1.0))];
        // A rate of 0 is at the end of its range, though only a rare run may show that.
        let sides =
            [[-1.0, 1.0], [0.0, 1.0], [-1.0, 0.0]].into_iter().skip(usize::from(value == 0.0));
        let (trial, mut first) = (self.ensemble.clone().runs(TRIAL_RUNS).seed(0), None);
        for ends in sides.flat_map(|sides| {
            steps.into_iter().flatten().map(move |step| sides.map(|side| value + side * step))
        }) {
            match self.means(&Sweep::new().over(name, ends), &trial, &mut Vec::new(), watch) {
                Ok(_) => return Ok(ends),
                Err(error) if error.is_interrupted() => return Err(error),
                Err(error) => first = first.or(Some(error)),
            }
        }
        // What fails without moving is no fault of the step.
        match self.steady {
            true => trial.steady_with(watch).map(drop)?,
            false => trial.run_with(watch).map(drop)?,
        }
        let case = format!(
            "so `{name}` cannot move: choose another `--step`, or others with `--parameter`"
        );
        Err(first.expect("there was a try").within(&case))
    }

    fn means(
        &self,
        sweep: &Sweep,
        ensemble: &Ensemble,
        warnings: &mut Vec<Diagnostic>,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<([Means; 2], Execution), Error> {
        let (means, execution) = if self.steady {
            let found = sweep.steady_with(ensemble, watch)?;
            warnings.extend(found.results.iter().flat_map(|one| one.warnings.clone()));
            let label = |quantity, name: &str| {
                if quantity == Quantity::Mean { name.into() } else { format!("{quantity} {name}") }
            };
            let means = |side: usize| {
                found.results[side]
                    .measures
                    .iter()
                    .map(|one| (f64::INFINITY, label(one.quantity, &one.name), one.value))
                    .collect()
            };
            ([0, 1].map(means), found.execution.clone())
        } else {
            let found = sweep.ensemble_with(ensemble, watch)?;
            let means = |side: usize| {
                let (times, series) = (
                    found.results[side].times.iter().enumerate().filter(|it| *it.1 > 0.0),
                    &found.results[side].series,
                );
                times
                    .flat_map(|(point, &time)| {
                        series.iter().map(move |one| (time, one.name.clone(), one.mean[point]))
                    })
                    .collect()
            };
            ([0, 1].map(means), found.execution.clone())
        };
        Ok((means, execution.expect("runs were made")))
    }
}
