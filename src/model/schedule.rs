//! What changes a model from outside its transitions.

use super::{Expr, PopulationId};
use crate::diagnostics::Span;

/// A piecewise-constant parameter.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
    /// Each value holds from its time on. Times rise from 0.
    pub steps: Vec<(f64, Expr)>,
    pub period: Option<f64>,
}

/// Sets counts at an instant. Those that fire at one instant do so in the order of the list.
#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub span: Span,
    pub trigger: Trigger,
    /// All right-hand sides see one state, from before any of them is assigned.
    pub assignments: Vec<(PopulationId, Expr)>,
    /// Whether that state is also from before the other events that are triggered with this one.
    pub reads_first: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Trigger {
    At(f64),
    /// Each time the condition turns true. With `at_start`, it counts as false before time 0.
    When {
        condition: Expr,
        at_start: bool,
    },
}
