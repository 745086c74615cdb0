//! The exact solution of a model that has few enough states to list.

mod checking;
mod compression;
mod effort;
mod exploration;
mod fronts;
mod laguerre;
mod long_run;
mod multilevel;
mod passage;
mod resolvent;
mod states;
mod stationary;
mod summary;
mod transient;
mod uniformisation;
mod varying;

use std::cell::OnceCell;
use std::ops::ControlFlow;

use super::Curve;
use super::timeline::{Stretch, Timeline};
use crate::Model;
use crate::diagnostics::{Code, Diagnostic, Error, rounded};
use crate::distribution::Distribution;
use crate::measures::{Gauges, Measures};
use crate::model::Expr;
use crate::progress::{Progress, Report, reporter};
use crate::sampling::{MOST_CELLS, Sampling};
pub(crate) use checking::{Checked, check};
pub use compression::{Compression, Difference};
pub(super) use effort::Effort;
use effort::refined;
use exploration::Generator;
pub(super) use long_run::settle;
pub use passage::Passage;
use states::States;
use summary::Summary;
pub(super) use uniformisation::{poisson, stays};
use varying::{Course, Mover};

/// The most that are listed, unless the caller says otherwise.
pub(crate) const USUAL_STATES: usize = 2_000_000;
/// The work, of about a quarter of a minute, that a repetition for the digits of small values may take.
const REPEAT_BUDGET: f64 = 1e10;

/// Settings for solving a model's Markov chain exactly.
///
/// ```
/// use paloma_gpu::{Chain, Model};
///
/// let model = Model::parse("species X max 1; rule on: 0 -> X @ 1; rule off: X -> 0 @ 3;")?;
/// let solution = Chain::new(&model).steady()?;
/// assert_eq!((solution.states, solution.get("X").unwrap().mean[0]), (2, 0.25));
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Chain {
    model: Model,
    sampling: Sampling,
    observe: Vec<String>,
    responses: Vec<String>,
    max_states: usize,
    distributions: bool,
    repeat_budget: f64,
}

/// What the exact chain gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The model that was solved.
    pub model: Model,
    /// The sample times. For the steady state there is one, which is infinite.
    pub times: Vec<f64>,
    /// One for each observable.
    pub curves: Vec<Curve>,
    /// By time and then observable, if they were asked for.
    pub distributions: Vec<Distribution>,
    /// How many states can be reached. With schedules or timed events, the most between two of them.
    pub states: usize,
    /// Whether a state can be reached that enables no transition, after the last timed change.
    pub deadlock: bool,
    /// At the last time.
    pub measures: Measures,
    /// That small values lack digits.
    pub warnings: Vec<Diagnostic>,
    /// What was asked to be observed.
    pub(crate) requests: Vec<String>,
}

impl Solution {
    /// The curve of the observable with this name.
    pub fn get(&self, name: &str) -> Option<&Curve> {
        self.curves.iter().find(|curve| curve.name == name)
    }
}

impl Chain {
    /// To the model's end time, sampled at 101 times.
    pub fn new(model: &Model) -> Self {
        let sampling = Sampling::of(model);
        Self {
            model: model.clone(),
            sampling,
            observe: Vec::new(),
            responses: Vec::new(),
            max_states: USUAL_STATES,
            distributions: false,
            repeat_budget: REPEAT_BUDGET,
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

    /// The most states that are listed, up to 2^31. Two million by default.
    pub fn max_states(self, max_states: usize) -> Self {
        Self { max_states, ..self }
    }

    /// Whether to give each observable's whole distribution too.
    pub fn distributions(self, distributions: bool) -> Self {
        Self { distributions, ..self }
    }

    /// For a caller that has no use for the digits of small values.
    pub(crate) fn once(self) -> Self {
        Self { repeat_budget: 0.0, ..self }
    }

    /// The distribution at the sample times.
    pub fn solve(&self) -> Result<Solution, Error> {
        self.solve_with(|_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`](crate::Ensemble::run_with).
    pub fn solve_with(
        &self,
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Solution, Error> {
        self.solution(Some(self.sampling.clone()), &reporter(watch))
    }

    /// The distribution that the initial state leads to in the long run.
    pub fn steady(&self) -> Result<Solution, Error> {
        self.steady_with(|_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`](crate::Ensemble::run_with).
    pub fn steady_with(
        &self,
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Solution, Error> {
        self.solution(None, &reporter(watch))
    }

    fn solution(&self, sampling: Option<Sampling>, report: Report) -> Result<Solution, Error> {
        let gauges = Gauges::new(&self.model.ir, &self.responses)?;
        let timeline = Timeline::new(&self.model, &self.observe, Some(gauges), sampling)?;
        let (solution, warning) =
            refined(self.repeat_budget, report, |effort| self.follow(&timeline, effort))?;
        Ok(Solution { warnings: Vec::from_iter(warning), ..solution })
    }

    fn follow(&self, timeline: &Timeline, effort: &mut Effort) -> Result<Solution, Error> {
        let mut solution = Solution {
            model: self.model.clone(),
            times: timeline.times.clone(),
            curves: timeline.blank_curves(),
            distributions: Vec::new(),
            states: 0,
            deadlock: false,
            measures: Measures::default(),
            warnings: Vec::new(),
            requests: self.observe.clone(),
        };
        let mut states = States::only(timeline.initial());
        let (mut chances, mut start) = (vec![1.0], 0.0);
        for stretch in timeline.stretches() {
            let (known, span) = ((states, self.max_states), [start, stretch.end]);
            let generator = Generator::explore_over(&Expr::ZERO, timeline, known, span, effort)?;
            effort.share = timeline.share(stretch.end);
            chances.resize(generator.states.len(), 0.0);
            self.cross(
                timeline,
                &generator,
                (start, &stretch),
                &mut chances,
                &mut solution,
                effort,
            )?;
            (solution.states, solution.deadlock) =
                (solution.states.max(chances.len()), generator.deadlock);
            let summary = Summary { timeline, states: &generator.states, chances: &chances };
            if let (Some(gauges), []) = (&timeline.gauges, stretch.due_events) {
                solution.measures = summary.measures(gauges, effort)?;
                break;
            }
            (states, chances) = after_instant(&summary, &stretch)?;
            start = stretch.end;
        }
        Ok(solution)
    }

    fn cross(
        &self,
        timeline: &Timeline,
        generator @ Generator { states, rates, .. }: &Generator,
        (mut now, stretch): (f64, &Stretch),
        chances: &mut Vec<f64>,
        solution: &mut Solution,
        effort: &mut Effort,
    ) -> Result<(), Diagnostic> {
        let course =
            Course { timeline, stop: &Expr::ZERO, reward_rate: None, most: self.max_states };
        let mut mover = Mover::new(course, generator, &[]);
        let ranges = OnceCell::new();
        let mut rows: usize = solution.distributions.iter().map(|law| law.masses.len()).sum();
        for &time in stretch.times {
            match time.is_finite() {
                true => mover.advance(chances, [now, time, stretch.end], effort)?,
                false => long_run::settle(rates, chances, effort)?,
            }
            let summary = Summary { timeline, states, chances };
            summary.extend(&mut solution.curves)?;
            summary.check_spreads(&solution.curves, &ranges, time, effort);
            for law in
                if self.distributions { summary.distributions(time, effort)? } else { Vec::new() }
            {
                rows += law.masses.len();
                solution.distributions.push(law);
            }
            if rows > MOST_CELLS {
                let message = format!("the distributions have more than {MOST_CELLS} values");
                return Err(
                    Diagnostic::new(Code::TooLarge, message).with_help("use fewer `--points`")
                );
            }
            now = time;
        }
        if now < stretch.end {
            mover.advance(chances, [now, stretch.end, stretch.end], effort)
        } else {
            Ok(())
        }
    }
}

/// The states that the instant at the end of a stretch leads to, and their chances.
fn after_instant(before: &Summary, stretch: &Stretch) -> Result<(States, Vec<f64>), Diagnostic> {
    let mut base = before.states.base.clone();
    before.timeline.now.set(stretch.end);
    let (mut states, mut chances) = (States::new(base.clone()), Vec::new());
    for (state, chance) in before.chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
        let counts = before.states.visit(state, &mut base, <[u32]>::to_vec);
        let lines = stretch.due_events.iter().map(|due| due.line);
        let place = || format!("at time {}", rounded(stretch.end));
        before.timeline.outcomes(lines, &counts, &place, &mut |after, share| {
            let next = states.number(after, 0..after.len() as u32) as usize;
            chances.resize(states.len(), 0.0);
            chances[next] += chance * share;
        })?;
    }
    Ok((states, chances))
}
