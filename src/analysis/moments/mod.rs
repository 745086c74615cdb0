//! Moment equations, derived from any model and closed at any order. `docs/moments.md` has the method.
//!
//! `plan` picks the unknowns. `jumps` reads the model, `polynomial` expands it, `expectation` and
//! `closure` write means on a `tape`, `system` assembles the equations, `trajectory` solves them.

mod closure;
mod compiled_rhs;
mod conservation;
mod correlation_graph;
mod draws;
mod equilibrium;
mod expectation;
mod field;
mod fluid;
mod frame;
mod instant;
mod integration;
mod jumps;
mod listing;
mod lognormal_sum;
mod mixture;
mod multiset;
mod ode;
mod plan;
mod polynomial;
mod shape;
mod signs;
mod system;
mod tape;
mod trajectory;

use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::Arc;

use super::Curve;
use super::timeline::Timeline;
use crate::Model;
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::measures::{Gauges, Measures};
use crate::model::Observable;
use crate::progress::{Progress, Report, UNWATCHED, reporter};
use crate::sampling::Sampling;
pub use closure::Closure;
pub use equilibrium::Stability;
pub(super) use field::{Flow, Piece, trace};
use plan::Plan;
use system::System;

/// Beyond this, 64-bit floats have no digits left for a cumulant.
const HIGHEST_ORDER: usize = 12;
/// Results have settled when no mean or spread moves by more than this share of its largest value.
const SETTLED: f64 = 0.01;

/// Which populations count as independent, so that their joint moments need no equation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Neighbourhood {
    /// None do.
    #[default]
    Unlimited,
    /// Those more than this many hops apart. A hop joins two populations if one event changes one
    /// of them, and changes or reads the other.
    Hops(usize),
    /// The hops are raised from 0 until the results settle.
    Auto,
}

/// Settings for the moment equations of a model.
///
/// ```
/// use paloma_gpu::{Model, Moments};
///
/// let model = Model::parse("species X = 0; rule arrive: 0 -> X @ 4; until 9;")?;
/// let found = Moments::new(&model).solve()?;
/// assert!((found.get("X").unwrap().sd[100] - 6.0).abs() < 1e-6);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Moments {
    model: Model,
    sampling: Sampling,
    observe: Vec<String>,
    responses: Vec<String>,
    measures: bool,
    order: usize,
    closure: Closure,
    neighbourhood: Neighbourhood,
    plain: bool,
    max_equations: usize,
    tolerance: Option<f64>,
}

/// What moment equations give.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Approximation {
    /// The model that was analysed.
    pub model: Model,
    /// The sample times. For an equilibrium there is one, which is infinite.
    pub times: Vec<f64>,
    /// One for each observable. A linear one has an `sd` from order 2, and a skewness from order 3.
    pub curves: Vec<Curve>,
    /// As [`Moments::order`] sets it.
    pub order: usize,
    /// As [`Moments::closure`] sets it.
    pub closure: Closure,
    /// Never [`Neighbourhood::Auto`].
    pub neighbourhood: Neighbourhood,
    /// As [`Moments::plain`] sets it.
    pub plain: bool,
    /// How many equations there were.
    pub equations: usize,
    /// The relative tolerance of their integration.
    pub tolerance: f64,
    /// Whether they needed an implicit method.
    pub stiff: bool,
    /// That of an equilibrium.
    pub stability: Option<Stability>,
    /// At the last time, if they were asked for or that is an equilibrium.
    pub measures: Measures,
    /// Why a spread is missing, that a rate turned negative, or that the results did not settle.
    pub warnings: Vec<Diagnostic>,
    /// What was asked to be observed.
    pub(crate) requests: Vec<String>,
}

impl Approximation {
    /// The curve of the observable with this name.
    pub fn get(&self, name: &str) -> Option<&Curve> {
        self.curves.iter().find(|curve| curve.name == name)
    }

    fn agrees_with(&self, other: &Self) -> bool {
        let close = |a: &[f64], b: &[f64], floor: f64| {
            let scale = a.iter().fold(floor, |most, value| value.abs().max(most));
            a.iter()
                .zip(b)
                .all(|(a, b)| (a - b).abs() <= SETTLED * scale || (a.is_nan() && b.is_nan()))
        };
        let pairs = self.curves.iter().zip(&other.curves);
        pairs.into_iter().all(|(a, b)| close(&a.mean, &b.mean, 1e-6) && close(&a.sd, &b.sd, 1e-3))
    }
}

impl Moments {
    /// The lognormal closure at order 2, to the model's end time, sampled at 101 times.
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            sampling: Sampling::of(model),
            observe: Vec::new(),
            responses: Vec::new(),
            measures: false,
            order: 2,
            closure: Closure::Lognormal,
            neighbourhood: Neighbourhood::Unlimited,
            plain: false,
            max_equations: 100_000,
            tolerance: None,
        }
    }

    /// The end time.
    pub fn until(self, time: f64) -> Self {
        Self { sampling: self.sampling.with_until(Some(time)), ..self }
    }

    /// How many sample times, evenly spaced, with both ends included.
    pub fn points(self, points: usize) -> Self {
        Self { sampling: self.sampling.with_points(points), ..self }
    }

    /// As [`Ensemble::times`](crate::Ensemble::times).
    pub fn times(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { sampling: self.sampling.with_times(times), ..self }
    }

    pub(crate) fn sampled(self, sampling: &Sampling) -> Self {
        Self { sampling: sampling.clone(), ..self }
    }

    /// As [`Ensemble::observe`](crate::Ensemble::observe).
    pub fn observe(mut self, request: impl Into<String>) -> Self {
        self.observe.push(request.into());
        self
    }

    /// Adds the response time of these states, with commas between them, to the steady measures.
    pub fn response(mut self, states: impl Into<String>) -> Self {
        self.responses.push(states.into());
        self
    }

    /// Whether to give the measures at the end time. An equilibrium always has them.
    pub fn measures(self, measures: bool) -> Self {
        Self { measures, ..self }
    }

    /// The highest order of moment, from 1 to 12. Order 1 is the mean field.
    pub fn order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// What is assumed about higher moments.
    pub fn closure(self, closure: Closure) -> Self {
        Self { closure, ..self }
    }

    /// Which populations count as independent.
    pub fn neighbourhood(self, neighbourhood: Neighbourhood) -> Self {
        Self { neighbourhood, ..self }
    }

    /// Whether to use the method of Feng (2016) without this crate's refinements.
    pub fn plain(self, plain: bool) -> Self {
        Self { plain, ..self }
    }

    /// The most equations that are built. 100,000 by default.
    pub fn max_equations(self, max_equations: usize) -> Self {
        Self { max_equations, ..self }
    }

    /// The relative tolerance of integration, from 1e-12 to 1e-3. By default 1e-9, or 1e-5 for
    /// more than 1,000 equations that are not linear.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The moments at the sample times.
    pub fn solve(&self) -> Result<Approximation, Error> {
        self.approximate(Some(self.sampling.clone()), UNWATCHED)
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`](crate::Ensemble::run_with).
    pub fn solve_with(
        &self,
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Approximation, Error> {
        self.approximate(Some(self.sampling.clone()), &reporter(watch))
    }

    /// The moments of these observables of a model that has no file, at these rising times.
    pub(crate) fn at(
        &self,
        model: &Arc<crate::model::PopulationModel>,
        observables: Vec<Observable>,
        times: Vec<f64>,
    ) -> Result<Vec<Curve>, Error> {
        let timeline = Rc::new(Timeline::of(model, observables, None, Some(times))?);
        Ok(trajectory::follow(&Plan::new(self, &timeline, self.neighbourhood.hops())?, UNWATCHED)?
            .curves)
    }

    /// The equilibrium that the moments lead to or circle, and its stability.
    pub fn steady(&self) -> Result<Approximation, Error> {
        self.approximate(None, UNWATCHED)
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`](crate::Ensemble::run_with).
    pub fn steady_with(
        &self,
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Approximation, Error> {
        self.approximate(None, &reporter(watch))
    }

    /// The system as it is at time 0, for reading. Each equation starts with `d `, and other lines
    /// define what they share.
    pub fn equations(&self) -> Result<Vec<String>, Error> {
        let reach = match self.neighbourhood {
            Neighbourhood::Auto => self.solve()?.neighbourhood,
            given => given,
        };
        let timeline = self.timeline(Some(Sampling::INSTANT))?;
        let plan = Plan::new(self, &timeline, reach.hops())?;
        let system = System::derive(&timeline, plan.frame(timeline.initial()), &plan.unknowns)?;
        Ok(listing::lines(&plan, &system.rates))
    }

    fn timeline(&self, sampling: Option<Sampling>) -> Result<Rc<Timeline>, Error> {
        require((1..=HIGHEST_ORDER).contains(&self.order), "the order must be from 1 to 12")?;
        let linear_noise = self.closure == Closure::LinearNoise;
        require(
            !linear_noise || self.order <= 2,
            "the linear noise approximation ends at order 2",
        )?;
        let allowed = |tolerance| (1e-12..=1e-3).contains(&tolerance);
        require(self.tolerance.is_none_or(allowed), "the tolerance must be from 1e-12 to 1e-3")?;
        let gauged = self.measures || sampling.is_none() || !self.responses.is_empty();
        let gauges = gauged.then(|| Gauges::new(&self.model.ir, &self.responses)).transpose()?;
        let timeline = Timeline::new(&self.model, &self.observe, gauges, sampling)?;
        let start = timeline.model().state(timeline.initial());
        timeline
            .transitions()
            .iter()
            .try_for_each(|transition| start.rate(transition).map(drop))?;
        Ok(Rc::new(timeline))
    }

    fn approximate(
        &self,
        sampling: Option<Sampling>,
        report: Report,
    ) -> Result<Approximation, Error> {
        let timeline = self.timeline(sampling)?;
        Ok(match self.neighbourhood {
            Neighbourhood::Auto if self.order > 1 => self.until_settled(&timeline, report),
            given => self.follow(&Plan::new(self, &timeline, given.hops())?, given.hops(), report),
        }?)
    }

    fn follow(
        &self,
        plan: &Plan,
        hops: Option<usize>,
        report: Report,
    ) -> Result<Approximation, Diagnostic> {
        let trajectory::MomentTrajectory { curves, stability, measures, stiff, mut warnings } =
            trajectory::follow(plan, report)?;
        warnings.extend(self.model.ir.unison.iter().map(|span| {
            Diagnostic::new(
                Code::Unison,
                "this action waits for every copy, so the moment equations can be far off",
            )
            .at(span)
            .with_help("use `ensemble` or `solve`")
        }));
        Ok(Approximation {
            model: self.model.clone(),
            times: plan.timeline.times.clone(),
            curves,
            order: self.order,
            closure: self.closure,
            neighbourhood: hops.map_or(Neighbourhood::Unlimited, Neighbourhood::Hops),
            plain: self.plain,
            equations: plan.unknowns.sets.len(),
            tolerance: plan.tolerance,
            stiff,
            stability,
            measures,
            warnings,
            requests: self.observe.clone(),
        })
    }

    fn until_settled(
        &self,
        timeline: &Rc<Timeline>,
        report: Report,
    ) -> Result<Approximation, Diagnostic> {
        let mut last = self.follow(&Plan::new(self, timeline, Some(0))?, Some(0), report);
        let mut size = 0;
        for hops in 1.. {
            if last.as_ref().is_err_and(|error| error.is(Code::Interrupted)) {
                break;
            }
            let plan = match Plan::new(self, timeline, Some(hops)) {
                Ok(plan) if std::mem::replace(&mut size, plan.unknowns.sets.len()) == size => break,
                Ok(plan) => plan,
                Err(refusal) => {
                    let message =
                        format!("the results had not settled at `--neighbourhood {}`", hops - 1);
                    let warning = Diagnostic::new(Code::Unsettled, message)
                        .with_help(format!("beyond that, {}", refusal.message()));
                    return last.map(|mut found| {
                        found.warnings.push(warning);
                        found
                    });
                }
            };
            let before = std::mem::replace(&mut last, self.follow(&plan, Some(hops), report));
            // Listeners of one constant sender are two hops apart, and may be all that is joined.
            if matches!((&before, &last), (Ok(a), Ok(b)) if hops > 1 && a.agrees_with(b)) {
                break;
            }
        }
        last
    }
}

impl Neighbourhood {
    fn hops(self) -> Option<usize> {
        if let Neighbourhood::Hops(hops) = self { Some(hops) } else { None }
    }
}
