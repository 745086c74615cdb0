//! The state in which no moment changes, and whether it attracts.

use std::fmt;

use super::integration::{Integrator, fastest_rate};
use super::ode;
use super::plan::Plan;
use super::routine::Routine;
use crate::analysis::sparse::Sparse;
use crate::diagnostics::Diagnostic;

/// Steps of integration, after which a course that has not settled is taken to oscillate.
const PATIENCE: usize = 3000;
/// The longest implicit step, in the fastest time scale. A longer one would let totals drift.
const LONGEST: f64 = 1e7;
/// Eigenvalues are found for at most this many equations.
const MOST_EIGENVALUES: usize = 1500;

/// How an equilibrium answers a small disturbance that keeps the conserved totals.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stability {
    /// It returns, at this rate or faster. The rate is infinite if nothing can move.
    Stable(f64),
    /// It leaves, at this rate.
    Unstable(f64),
    /// It circles, and neither returns nor leaves.
    Neutral,
    /// There are too many equations to find their eigenvalues.
    Undecided,
}

impl fmt::Display for Stability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Stability::Stable(_) => "stable",
            Stability::Unstable(_) => "unstable",
            Stability::Neutral => "neutral",
            Stability::Undecided => "undecided",
        })
    }
}

/// The largest change, as a share of what is allowed.
fn change(old: &[f64], new: &[f64], floors: &[f64], tolerance: f64) -> f64 {
    let each = (0..old.len())
        .map(|at| (new[at] - old[at]).abs() / (tolerance * new[at].abs() + floors[at]));
    each.fold(0.0, f64::max)
}

/// Leaves the equilibrium in the integrator. Following the course first finds the one that it
/// leads to. Ever longer implicit steps then finish the work, and find one that it circles.
pub(super) fn find(
    plan: &Plan,
    routine: &Routine,
    integrator: &mut Integrator,
) -> Result<Stability, Diagnostic> {
    let pace = |state: &[f64]| {
        Some(fastest_rate(routine, state)).filter(|rate| rate.is_normal()).unwrap_or(1.0)
    };
    let mut span = 1.0 / pace(&integrator.state);
    integrator.most_steps = integrator.steps + PATIENCE;
    let (mut centre, mut at_rest) = (integrator.state.clone(), false);
    for _ in 0..60 {
        let (before, start) = (integrator.state.clone(), integrator.time);
        let times: Vec<_> = (0..64).map(|part| start + span * f64::from(part) / 64.0).collect();
        let mut mean = vec![0.0; before.len()];
        let mut add = |_, state: &[f64]| {
            mean.iter_mut().zip(state).for_each(|(sum, value)| *sum += value / 64.0)
        };
        integrator.advance(routine, start + span, &times, &mut add)?;
        if integrator.steps >= integrator.most_steps {
            break;
        }
        (centre, span) = (mean, 2.0 * span);
        let floors = integrator.floors();
        if change(&before, &integrator.state, &floors, plan.tolerance) < 100.0 {
            (centre, at_rest) = (integrator.state.clone(), true);
            break;
        }
    }

    let (floors, mut state) = (integrator.floors(), centre);
    let mut step = span.min(LONGEST / pace(&state));
    for _ in 0..200 {
        let (mut matrix, longest) = (routine.jacobian(&state), LONGEST / pace(&state));
        matrix.values.iter_mut().for_each(|value| *value = -*value);
        for row in 0..matrix.len() {
            let diagonal = matrix.find(row, row).expect("the diagonal is stored");
            matrix.values[diagonal] += 1.0 / step;
        }
        let next = ode::solve(matrix, routine.at(&state));
        let next: Option<Vec<_>> =
            next.map(|moves| state.iter().zip(moves).map(|(old, by)| old + by).collect());
        let Some(next) = next.filter(|next| plan.means(next).all(|(_, mean)| mean > -1e-6)) else {
            step /= 8.0;
            continue;
        };
        let settled =
            change(&state, &next, &floors, plan.tolerance) < 100.0 && step > longest / 10.0;
        (state, step) = (next, (4.0 * step).min(longest));
        if settled {
            (integrator.time, integrator.state) = (f64::INFINITY, state);
            integrator.check()?;
            return Ok(stability(&routine.jacobian(&integrator.state)));
        }
    }
    // At a kink, such as a `min` has, implicit steps can go back and forth across a state of rest.
    let before = integrator.state.clone();
    if at_rest {
        integrator.advance(routine, integrator.time + 100.0 * span, &[], &mut |_, _| {})?;
        if integrator.steps < integrator.most_steps
            && change(&before, &integrator.state, &floors, plan.tolerance) < 1000.0
        {
            return Ok(stability(&routine.jacobian(&integrator.state)));
        }
    }
    Err(plan.diverged(f64::INFINITY, &state, &routine.at(&state)))
}

fn stability(jacobian: &Sparse) -> Stability {
    if jacobian.values.iter().all(|&slope| slope == 0.0) {
        return Stability::Stable(f64::INFINITY);
    }
    let eigenvalues =
        (jacobian.len() <= MOST_EIGENVALUES).then(|| ode::dense(jacobian).eigenvalues().ok());
    let Some(eigenvalues) = eigenvalues.flatten() else { return Stability::Undecided };
    let size = |value: &faer::c64| value.re.hypot(value.im);
    // A conserved total has an eigenvalue of zero, but for rounding.
    let zero = 1e-10 * eigenvalues.iter().map(size).fold(0.0, f64::max);
    let moving = eigenvalues.iter().filter(|value| size(value) > zero);
    match moving.max_by(|a, b| a.re.total_cmp(&b.re)) {
        Some(value) if value.re.abs() < 1e-6 * size(value) => Stability::Neutral,
        Some(value) if value.re > 0.0 => Stability::Unstable(value.re),
        value => Stability::Stable(value.map_or(f64::INFINITY, |value| -value.re)),
    }
}
