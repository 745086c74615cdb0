//! Drops the transitions that barely touch some targets. `docs/reduce.md` has the method.

mod gaps;
mod search;

use std::ops::ControlFlow;
use std::time::Duration;

use crate::diagnostics::{Diagnostic, Error, rounded};
use crate::ensemble::{Ensemble, Progress};
use crate::model::Observable;
use crate::model::pruning::Pruned;
use crate::model::reward::{Basis, Earning, Reward};
use crate::sampling::Sampling;
use crate::{Model, lang};
use gaps::{Gaps, POINTS};
pub(super) use search::{Proposal, Search, Tolerance};

/// Settings for making a model smaller, while the means of some targets stay close to their own.
///
/// ```
/// use paloma_gpu::{Ensemble, Model, Reduction};
///
/// let model = Model::parse("species A, B; rule a: 0 -> A @ 1; rule b: 0 -> B @ 1e6; until 5;")?;
/// let reduced = Reduction::new(&model).target("A").run()?;
/// assert_eq!(reduced.model.size().transitions, 1);
/// assert!(Ensemble::new(&reduced.model).run()?.get("A").is_some());
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reduction {
    model: Model,
    targets: Vec<String>,
    sampling: Sampling,
    tolerance: Tolerance,
}

/// A smaller model, and what was dropped to make it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reduced {
    /// The model as it was.
    pub whole: Model,
    /// It observes the targets. Its other counts may be far from those of the whole model.
    pub model: Model,
    /// Every transition of the whole model.
    pub transitions: Vec<Coupled>,
    /// The names of the populations that were dropped.
    pub dropped_populations: Vec<String>,
    /// A transition is kept if its coefficient is at least this.
    pub threshold: f64,
    /// The largest relative error of a target's mean, by the moment equations.
    pub estimated_error: f64,
    /// How many larger reductions the equations allowed, and pilot runs did not.
    pub refuted: usize,
    /// What [`measure`](Self::measure) found.
    pub measured: Option<Measured>,
    /// That a rate turned negative in the mean field.
    pub warnings: Vec<Diagnostic>,
    pub(crate) requests: Vec<String>,
}

/// How one transition bears on the targets.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coupled {
    /// With its indices.
    pub action: String,
    /// What it takes and leaves, as in `S(3) + I(3) -> 2 I(3)`.
    pub change: String,
    /// How often it fires in a run, by the mean field.
    pub firings: f64,
    /// Its coupling coefficient, from 0 to 1.
    pub coefficient: f64,
    /// Whether the reduced model has it.
    pub kept: bool,
}

/// Runs of the reduced model beside runs of the whole.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// Of each.
    pub runs: u64,
    /// That of the whole model's runs. The others have the next.
    pub seed: u64,
    /// The relative error of a mean, averaged over targets and times.
    pub mean_error: f64,
    /// What that would be by chance, if the reduction made no error.
    pub noise: f64,
    /// The largest relative error.
    pub largest_error: f64,
    /// Whether a mean is off by more than the allowed error and four standard errors.
    pub is_exceeded: bool,
    /// Events of the whole model, and of the reduced one.
    pub events: [u64; 2],
    /// Their wall times.
    pub elapsed: [Duration; 2],
}

impl Reduction {
    /// Within 5%, up to the model's end time.
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            targets: Vec::new(),
            sampling: Sampling::of(model),
            tolerance: Tolerance::of(0.05),
        }
    }

    /// Adds a target, as [`Ensemble::observe`] adds an observable, and with the same default.
    pub fn target(mut self, request: impl Into<String>) -> Self {
        self.targets.push(request.into());
        self
    }

    /// The share by which a target's mean may be off at any time.
    pub fn error(self, error: f64) -> Self {
        Self { tolerance: Tolerance { error, ..self.tolerance }, ..self }
    }

    /// The end time.
    pub fn until(self, time: f64) -> Self {
        Self { sampling: self.sampling.with_until(Some(time)), ..self }
    }

    /// The order of the moment equations that estimate the error. 1 by default.
    pub fn order(self, order: usize) -> Self {
        Self { tolerance: Tolerance { order, ..self.tolerance }, ..self }
    }

    /// The runs of each model that check the equations' estimate. 256 by default; 0 for no check.
    pub fn pilot(self, pilot: u64) -> Self {
        Self { tolerance: Tolerance { pilot, ..self.tolerance }, ..self }
    }

    /// Searches for the largest reduction.
    pub fn run(&self) -> Result<Reduced, Error> {
        let (whole, until) = (&self.model.ir, self.sampling.end(&self.model)?);
        let targets = match self.targets.is_empty() {
            true => lang::observables(whole, &[])?,
            false => lang::observables_from("--target", whole, &self.targets)?,
        };
        let search = Search { model: whole, targets: &targets, until, tolerance: self.tolerance };
        let Proposal { mut pruned, threshold, error, refuted, coefficients, firings, warnings } =
            search.run()?;
        pruned.model.rewards = self.rewards(&targets, &pruned);
        let transitions = whole.transitions.iter().zip(coefficients).zip(firings);
        let transitions =
            transitions.enumerate().map(|(id, ((transition, coefficient), firings))| Coupled {
                action: transition.action.to_string(),
                change: whole.reaction(id, &|id| whole.populations[id as usize].name.to_string()),
                firings,
                coefficient,
                kept: coefficient >= threshold,
            });
        let dropped =
            whole.populations.iter().zip(&pruned.places).filter(|(_, place)| place.is_none());
        Ok(Reduced {
            whole: self.model.clone(),
            transitions: transitions.collect(),
            dropped_populations: dropped
                .map(|(population, _)| population.name.to_string())
                .collect(),
            model: self.model.reduced(pruned.model, self.tolerance.error),
            threshold,
            estimated_error: error,
            refuted,
            measured: None,
            warnings,
            requests: self.targets.clone(),
        })
    }

    /// Those that read nothing but the targets' counts. Any other could be far off.
    fn rewards(&self, targets: &[Observable], pruned: &Pruned) -> Vec<Reward> {
        let whole = &self.model.ir;
        let aimed = whole.reads(targets.iter().map(|target| &target.value));
        let expr = |expr| {
            whole
                .reads([expr])
                .iter()
                .all(|id| aimed.binary_search(id).is_ok())
                .then(|| pruned.translate(expr))
        };
        let rewards = whole.rewards.iter().filter_map(|reward| {
            let earnings = reward.earnings.iter().map(|earning| {
                let basis = match &earning.basis {
                    Basis::Time => Basis::Time,
                    Basis::Stay(count) => Basis::Stay(expr(count)?),
                    Basis::Firing(_) => return None,
                };
                Some(Earning { basis, amount: expr(&earning.amount)?, span: earning.span.clone() })
            });
            Some(Reward { earnings: earnings.collect::<Option<_>>()?, ..reward.clone() })
        });
        rewards.collect()
    }
}

impl Reduced {
    /// Simulates both models and compares the targets' means. `settings` gives the runs, the seed
    /// and the device, and `watch` is called as [`Ensemble::run_with`] does.
    pub fn measure(
        &mut self,
        settings: impl Fn(Ensemble) -> Ensemble,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<&Measured, Error> {
        let until = self.model.until().expect("a reduced model has its end time");
        let ensemble = |model| settings(Ensemble::new(model)).until(until).points(POINTS);
        let whole = self
            .requests
            .iter()
            .fold(ensemble(&self.whole), Ensemble::observe)
            .run_with(&mut watch)?;
        let (runs, seed) = (whole.runs, whole.execution.seed);
        let done = Progress::of(runs, whole.execution.events);
        let reduced = ensemble(&self.model)
            .seed(seed.wrapping_add(1))
            .run_with(|now| watch(now.after(done)))?;

        let gaps = Gaps::between(&whole, &reduced);
        Ok(self.measured.insert(Measured {
            runs,
            seed,
            mean_error: gaps.mean(),
            noise: gaps.noise(),
            largest_error: gaps.largest(),
            is_exceeded: gaps.exceed(self.model.reduction.unwrap_or_default()),
            events: [&whole, &reduced].map(|found| found.execution.events),
            elapsed: [&whole, &reduced].map(|found| found.execution.elapsed),
        }))
    }

    /// The reduced model as a `.plm` file.
    pub fn text(&self) -> Result<String, Error> {
        let allowed = self.model.reduction.unwrap_or_default();
        let head = format!(
            "// A reduced model. Only what it observes is meant to be right, and that to {}%.\n",
            rounded(100.0 * allowed)
        );
        Ok(head + &lang::print(&self.model.ir)?)
    }
}
