//! The simulation method and its algorithm, as the compiler takes them.

use crate::compile::{Algorithm, AlgorithmChoice, Method, TauSettings};
use crate::diagnostics::{Diagnostic, require};
use crate::engine::cpu::pilot;

const EPSILON: f64 = 0.03;
const THRESHOLD: u32 = 10_000;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MethodSettings {
    pub kind: Method,
    pub epsilon: Option<f64>,
    pub threshold: Option<u32>,
    pub dt: Option<f64>,
    pub algorithm: Algorithm,
}

impl MethodSettings {
    pub fn wanted(&self) -> AlgorithmChoice {
        match self.algorithm {
            // Fixed steps need the tables only for events and for explaining faults.
            _ if self.kind == Method::Binomial => Algorithm::Tree.into(),
            Algorithm::Auto => AlgorithmChoice::Cheapest(pilot),
            named => AlgorithmChoice::Named(named, Some(pilot)),
        }
    }

    /// None for an exact method.
    pub fn leaping(&self) -> Result<Option<TauSettings>, Diagnostic> {
        let (leaps, is_hybrid) =
            (matches!(self.kind, Method::Tau | Method::Hybrid), self.kind == Method::Hybrid);
        require(leaps || self.epsilon.is_none(), "epsilon needs the method `tau` or `hybrid`")?;
        require(is_hybrid || self.threshold.is_none(), "a threshold needs the method `hybrid`")?;
        let is_fixed = self.kind == Method::Binomial;
        require(is_fixed || self.dt.is_none(), "a step `dt` needs the method `binomial`")?;
        require(!is_fixed || self.dt.is_some(), "the method `binomial` needs a step `dt`")?;
        require(
            self.dt.is_none_or(|dt| (1e-300..=1e300).contains(&dt)),
            "the step `dt` must be from 1e-300 to 1e300",
        )?;
        require(
            !is_fixed || self.algorithm == Algorithm::Auto,
            "the method `binomial` has no algorithm to choose",
        )?;
        let epsilon = self.epsilon.unwrap_or(EPSILON);
        require(epsilon > 0.0 && epsilon < 1.0, "epsilon must be above 0 and below 1")?;
        let threshold = is_hybrid.then(|| self.threshold.unwrap_or(THRESHOLD));
        Ok((leaps || is_fixed).then_some(TauSettings { epsilon, threshold, dt: self.dt }))
    }
}

/// Refuses a time that fixed steps would never reach.
pub(super) fn check_steps(dt: Option<f64>, time: f64) -> Result<(), Diagnostic> {
    require(
        dt.is_none_or(|dt| time / dt <= TauSettings::MOST_STEPS),
        "a run may have 1e9 steps: make `dt` longer",
    )
}
