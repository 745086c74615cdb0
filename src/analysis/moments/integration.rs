//! Integrates the moment equations: by explicit Runge-Kutta, and by BDF once they are stiff.

use diffsol::{OdeBuilder, OdeSolverMethod, OdeSolverStopReason};

use super::compiled_rhs::CompiledRhs;
use super::ode::{Mat, Ode, Solver, slice};
use super::plan::Plan;
use super::signs::Negative;
use super::system::System;
use crate::diagnostics::Diagnostic;
use crate::progress::{Report, Task};

/// Steps between tests for stiffness.
const STIFFNESS_CHECK: usize = 40;
/// An implicit method pays if at least this many explicit steps are still to come.
const MANY_STEPS: f64 = 300.0;
/// The solver has stalled if this many steps advance its time by less than a billionth.
const STALL_CHECK: usize = 20_000;
/// Operations between checks of progress: about ten seconds' worth.
const PACE_CHECK: usize = 50_000_000_000;
/// Integration is abandoned if this many more checks would be needed, and it is not speeding up.
const MOST_PACE_CHECKS: f64 = 300.0;
/// Tolerances are set anew when a mean has grown by this factor.
const GROWTH: f64 = 10.0;
/// The least scale of a count.
const SMALL: f64 = 100.0;

pub(super) struct Integrator<'a> {
    plan: &'a Plan,
    pub time: f64,
    pub state: Vec<f64>,
    pub stiff: bool,
    pub steps: usize,
    /// `advance` returns early once `steps` reaches this.
    pub most_steps: usize,
    /// The time after each step, if that is wanted.
    pub marks: Option<Vec<f64>>,
    /// For each population, a count that its mean has not far exceeded.
    scales: Vec<f64>,
    /// At the last check of progress: the operations since, the time, and the advance before it.
    pace: (usize, f64, f64),
    pub negatives: Vec<Negative>,
    report: Report<'a>,
}

/// Takes the state at a sample time.
pub(super) type Sampler<'s> = &'s mut dyn FnMut(f64, &[f64]);

/// Estimates the Jacobian's spectral radius, by power iteration on finite differences.
pub(super) fn fastest_rate(rhs: &CompiledRhs, state: &[f64]) -> f64 {
    let (rates, mut fastest) = (rhs.at(state), 0.0);
    let sizes: Vec<_> = state.iter().map(|value| 1e-6 * (value.abs() + 1e-6)).collect();
    let mut push: Vec<_> = (0..state.len()).map(|at| (at as f64 * 2.4 + 1.0).sin()).collect();
    for _ in 0..6 {
        let moved: Vec<_> = (0..state.len()).map(|at| state[at] + sizes[at] * push[at]).collect();
        let answer = rhs.at(&moved);
        push = (0..state.len()).map(|at| (answer[at] - rates[at]) / sizes[at]).collect();
        fastest = push.iter().fold(0.0, |most, value| value.abs().max(most));
        push.iter_mut().for_each(|value| *value /= fastest.max(f64::MIN_POSITIVE));
    }
    fastest
}

impl<'a> Integrator<'a> {
    pub fn new(plan: &'a Plan, report: Report<'a>) -> Self {
        let scales = vec![SMALL; plan.random.len()];
        Self {
            plan,
            time: 0.0,
            state: plan.initial(),
            stiff: false,
            steps: 0,
            most_steps: usize::MAX,
            marks: None,
            scales,
            pace: (0, 0.0, 0.0),
            negatives: Vec::new(),
            report,
        }
    }

    /// Each unknown's absolute tolerance. A cumulant whose derivative is a difference of moments
    /// has their rounding errors. The variances keep steps short enough for the other cumulants.
    pub fn floors(&mut self, system: &System) -> Vec<f64> {
        let Plan { unknowns, tolerance, .. } = self.plan;
        for (id, mean) in self.plan.means(&self.state) {
            self.scales[id] = self.scales[id].max(mean);
        }
        let scale = |id: &u32| self.scales[*id as usize];
        let floor = |set: &[u32]| match set {
            [a, b] if a == b && !system.cancels[*a as usize] => 1e-14 * scale(a).max(SMALL * SMALL),
            _ => 1e-14 * set.iter().map(scale).product::<f64>(),
        };
        unknowns.sets.iter().map(|set| floor(set).max(tolerance * 1e-2)).collect()
    }

    /// Integrates up to `end`. `times` are the sample times until then.
    pub fn advance(
        &mut self,
        system: &System,
        end: f64,
        mut times: &[f64],
        sample: Sampler,
    ) -> Result<(), Diagnostic> {
        let rhs = &system.rates;
        self.plan.check_rates(self.time, &rhs.at_time(self.time, &self.state))?;
        self.check_signs(system);
        self.report()?;
        while self.time < end && self.steps < self.most_steps && !self.state.is_empty() {
            // Time is rescaled to run from 0 to 1, so that the model's unit does not matter.
            let builder =
                OdeBuilder::<Mat>::new().rtol(self.plan.tolerance).atol(self.floors(system));
            let ode = Ode::new(rhs, &self.state, [self.time, end - self.time]);
            let mut problem = builder.build_from_eqn(ode).map_err(|_| self.stuck(rhs))?;
            problem.ode_options.max_number_timesteps = usize::MAX;
            problem.ode_options.min_timestep = 1e-30;
            problem.ode_options.max_nonlinear_solver_failures = 100;
            problem.ode_options.max_error_test_failures = 100;
            if self.stiff {
                let solver = problem.bdf::<Solver>().map_err(|_| self.stuck(rhs))?;
                self.follow(solver, system, end, (&mut times, sample))?;
            } else {
                let solver = problem.tsit45().map_err(|_| self.stuck(rhs))?;
                self.follow(solver, system, end, (&mut times, sample))?;
            }
        }
        if self.steps < self.most_steps {
            self.time = end;
            times.iter().for_each(|&time| sample(time, &self.state));
        }
        Ok(())
    }

    /// Steps until the end, or until the solver should be set up anew.
    fn follow<'p, 'r: 'p>(
        &mut self,
        mut solver: impl OdeSolverMethod<'p, Ode<'r>>,
        system: &System,
        end: f64,
        (times, sample): (&mut &[f64], Sampler),
    ) -> Result<(), Diagnostic> {
        let rhs = &system.rates;
        let (start, span, mut mark) = (self.time, end - self.time, 0.0);
        solver.set_stop_time(1.0).map_err(|_| self.stuck(rhs))?;
        for taken in 1.. {
            let before = solver.state().t;
            let outcome = solver.step();
            let (clock, state) = (solver.state().t, slice(solver.state().y));
            let stalled = taken % STALL_CHECK == 0
                && clock - std::mem::replace(&mut mark, clock) < 1e-9 * clock;
            if outcome.is_err() || stalled || state.iter().any(|value| !value.is_finite()) {
                // An explicit step may only have been unstable, so BDF is tried before giving up.
                return if std::mem::replace(&mut self.stiff, true) {
                    Err(self.stuck(rhs))
                } else {
                    Ok(())
                };
            }
            let done = matches!(outcome, Ok(OdeSolverStopReason::TstopReached));
            self.time = if done { end } else { start + clock * span };
            self.state.copy_from_slice(state);
            self.steps += 1;
            self.marks.iter_mut().for_each(|marks| marks.push(self.time));
            self.check_signs(system);
            self.check()?;
            self.report()?;
            self.check_pace(rhs, end)?;
            while let Some(&time) = times.first().filter(|&&time| time < self.time) {
                // Rounding may put a time at the end of a step just outside it.
                let between = solver.interpolate(((time - start) / span).clamp(before, clock));
                sample(time, slice(&between.map_err(|_| self.stuck(rhs))?));
                *times = &times[1..];
            }
            let step = solver.state().h * span;
            let turns_stiff = !self.stiff
                && taken % STIFFNESS_CHECK == 0
                && end - self.time > MANY_STEPS * step
                && step * fastest_rate(rhs, &self.state) > 1.0;
            self.stiff |= turns_stiff;
            let outgrown =
                self.plan.means(&self.state).any(|(id, mean)| mean > GROWTH * self.scales[id]);
            if done || turns_stiff || outgrown || self.steps == self.most_steps {
                break;
            }
        }
        Ok(())
    }

    pub fn check(&self) -> Result<(), Diagnostic> {
        self.plan.check(self.time, &self.state, &self.scales)
    }

    pub fn check_signs(&mut self, system: &System) {
        system.signs.check(self.plan, self.time, &self.state, &mut self.negatives);
    }

    fn report(&self) -> Result<(), Diagnostic> {
        let end = self.plan.timeline.times.last().filter(|end| end.is_finite());
        (self.report)(Task::Integrating, self.time, end.copied().unwrap_or(0.0))
    }

    fn check_pace(&mut self, rhs: &CompiledRhs, end: f64) -> Result<(), Diagnostic> {
        let (work, since, before) = &mut self.pace;
        *work += (rhs.tape.operands.len() + 300) * if self.stiff { 30 } else { 6 };
        if *work < PACE_CHECK {
            return Ok(());
        }
        let progress = self.time - *since;
        let hopeless = end - self.time > MOST_PACE_CHECKS * progress && progress < 1.5 * *before;
        self.pace = (0, self.time, progress);
        match hopeless {
            true => Err(self.plan.too_fast(self.time, &self.state, &rhs.at(&self.state))),
            false => Ok(()),
        }
    }

    fn stuck(&self, rhs: &CompiledRhs) -> Diagnostic {
        self.plan.diverged(self.time, &self.state, &rhs.at(&self.state))
    }
}
