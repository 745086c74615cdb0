//! Moves a distribution through a stretch, also where rates change with time.
//!
//! A step then holds the rates at the middle of each of 1, 2 and 3 parts. That rule is symmetric, so
//! extrapolation (Richardson 1911) gives order 6, and the result of order 4 bounds the error.

use super::effort::Effort;
use super::exploration::Generator;
use super::states::States;
use super::summary::in_each;
use super::transient::Propagator;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, rounded};
use crate::model::{Expr, Observable};

/// The share of each probability by which the result of order 4 may be off in one step.
const TOLERANCE: f64 = 1e-6;
/// Of the three results, for order 6 and for order 4.
const WEIGHTS: [[f64; 3]; 2] = [[1.0 / 24.0, -16.0 / 15.0, 81.0 / 40.0], [0.0, -0.8, 1.8]];
/// A step that is this share of its stretch is taken, however large its error.
const SHORTEST: f64 = 1e-9;

/// What a chain needs to be explored again at another time.
#[derive(Clone, Copy)]
pub(super) struct Course<'a> {
    pub timeline: &'a Timeline,
    /// A state in which this is not 0 is never left, and earns nothing.
    pub stop: &'a Expr,
    pub reward_rate: Option<&'a Observable>,
    pub most: usize,
}

pub(super) struct Mover<'a> {
    course: Course<'a>,
    states: &'a States,
    /// For rates that stay as they are.
    fixed: Option<Propagator<'a>>,
    /// The length of the next step.
    step: f64,
    pub earned: f64,
}

impl<'a> Mover<'a> {
    /// `incomes` are as for a `Propagator`.
    pub fn new(course: Course<'a>, generator: &'a Generator, incomes: &'a [f64]) -> Self {
        let fixed = (!course.timeline.varies).then(|| Propagator::new(&generator.rates, incomes));
        Self { course, states: &generator.states, fixed, step: f64::INFINITY, earned: 0.0 }
    }

    /// The stretch goes on up to `end`. Afterwards, expressions read the time `to`.
    pub fn advance(
        &mut self,
        chances: &mut Vec<f64>,
        [mut from, to, end]: [f64; 3],
        effort: &mut Effort,
    ) -> Result<(), Diagnostic> {
        if let Some(propagator) = &mut self.fixed {
            propagator.advance(chances, to - from, end - from, effort)?;
            (self.earned, from) = (propagator.earned, to);
        }
        let least = SHORTEST * (to - from);
        while from < to {
            let (length, dropped) = (self.step.min(to - from), effort.error);
            let [one, two, three] =
                [1, 2, 3].map(|parts| self.in_parts(chances, [from, length], parts, effort));
            let results = [one?, two?, three?];
            let [better, worse] = WEIGHTS.map(|weights| {
                let combined = |at: usize| {
                    results.iter().zip(weights).map(|(it, weight)| weight * it[at]).sum()
                };
                Vec::<f64>::from_iter((0..results[0].len()).map(combined))
            });
            // Smaller probabilities have no digits anyway, beside those that are dropped.
            let floor = 1e7 * (effort.cut_off + effort.error - dropped);
            let errors = better
                .iter()
                .zip(&worse)
                .map(|(a, b)| (a - b).abs() / (TOLERANCE * (a.abs() + floor)));
            let error = errors.fold(1e-9, f64::max);
            if error <= 1.0 || length <= least {
                self.earned += better[chances.len()];
                chances.iter_mut().zip(better).for_each(|(chance, new)| *chance = new.max(0.0));
                from = if length == to - from { to } else { from + length };
            } else {
                effort.error = dropped;
            }
            let next = (length * (0.8 * error.powf(-0.2)).clamp(0.2, 4.0)).max(least);
            self.step = if from == to && error <= 1.0 { self.step.max(next) } else { next };
        }
        self.course.timeline.now.set(to);
        Ok(())
    }

    /// The chances after a step, and then what it earns.
    fn in_parts(
        &self,
        chances: &[f64],
        [start, length]: [f64; 2],
        parts: u32,
        effort: &mut Effort,
    ) -> Result<Vec<f64>, Diagnostic> {
        let Course { timeline, stop, reward_rate, most } = self.course;
        let (part, mut moved, mut earned) = (length / f64::from(parts), chances.to_vec(), 0.0);
        for nth in 0..parts {
            timeline.now.set((f64::from(nth) + 0.5).mul_add(part, start));
            let Generator { states, rates, .. } = Generator::explore_up_to(
                stop,
                timeline,
                self.states.clone(),
                most,
                &mut |_, _, _| {},
                effort,
            )?;
            let earns = |counts: &[u32]| stop.eval::<f64>(&timeline.state(counts)) == 0.0;
            let incomes = reward_rate
                .map(|rate| in_each(timeline, &states, rate, &|_, counts| earns(counts)));
            let incomes = incomes.transpose()?.unwrap_or_default();
            let mut propagator = Propagator::new(&rates, &incomes);
            moved.resize(states.len(), 0.0);
            propagator.advance(&mut moved, part, part, effort)?;
            earned += propagator.earned;
            let unlisted: f64 = moved.drain(chances.len()..).sum();
            if unlisted > 1e-12 {
                let message = format!(
                    "a rate is positive too briefly for its states to be listed, near time {}",
                    rounded(start)
                );
                return Err(Diagnostic::new(Code::Unsolved, message).with_help("use `ensemble`"));
            }
            effort.error += unlisted;
        }
        moved.push(earned);
        Ok(moved)
    }
}
