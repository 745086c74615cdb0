//! What is earned over time, and for firings.

use std::sync::Arc;

use super::{Expr, Transition};
use crate::diagnostics::Span;

#[derive(Clone, Debug)]
pub(crate) struct Reward {
    pub name: String,
    pub span: Span,
    pub earnings: Vec<Earning>,
}

#[derive(Clone, Debug)]
pub(crate) struct Earning {
    pub basis: Basis,
    /// For a firing, it reads the counts before it.
    pub amount: Expr,
    pub span: Span,
}

/// What an amount is earned for.
#[derive(Clone, Debug)]
pub(crate) enum Basis {
    /// Each unit of time.
    Time,
    /// Each unit of time, and each agent in this sum of counts.
    Stay(Expr),
    /// Each firing of this action. Without indices, it stands for all of that name.
    Firing(Arc<str>),
}

impl Transition {
    pub fn is_called(&self, action: &str) -> bool {
        *self.action == *action || self.action_name() == action
    }
}
