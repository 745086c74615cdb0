//! What changes a model from outside its transitions.

use super::{Expr, PopulationId};
use crate::diagnostics::Span;

/// A piecewise-constant parameter.
#[derive(Debug)]
pub(crate) struct Schedule {
    /// Each value holds from its time on. Times rise from 0.
    pub steps: Vec<(f64, Expr)>,
    pub period: Option<f64>,
}

/// Sets counts at an instant. All right-hand sides see the state before it.
#[derive(Debug)]
#[allow(dead_code, reason = "events are read and checked, but no engine simulates them")]
pub(crate) struct Event {
    pub span: Span,
    pub trigger: Trigger,
    pub assignments: Vec<(PopulationId, Expr)>,
}

#[derive(Debug)]
#[allow(dead_code, reason = "as for `Event`")]
pub(crate) enum Trigger {
    At(f64),
    /// Each time the condition turns true.
    When(Expr),
}
