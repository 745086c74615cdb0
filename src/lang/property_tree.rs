//! The syntax tree of rewards and properties.

use super::tree::{Guard, Name, Node, Reference};
use crate::diagnostics::Span;

pub struct Reward {
    pub name: Name,
    pub items: Vec<Item>,
}

pub enum Item {
    /// `in`, with its states, and the amount.
    Stay(Vec<Reference>, Node),
    /// `on`, with its actions.
    Firing(Vec<Reference>, Node),
    Always(Node),
    Guarded(Guard, Vec<Item>),
}

/// A part of a text of properties.
pub enum Entry {
    Reward(Reward),
    /// A label, and the queries of one property with the outermost last.
    Property(Option<Name>, Vec<Query>),
    Guarded(Guard, Vec<Entry>),
}

/// One `P`, `S` or `R`.
pub struct Query {
    pub operator: Operator,
    pub threshold: Option<(Relation, Node)>,
    /// The ends of its window of time, where they are given.
    pub window: [Option<Node>; 2],
    /// Whether the one end that is given is left out, as in `<T`.
    pub is_open: bool,
    pub formulas: Vec<Node>,
    pub reward: Option<Name>,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Eventually,
    Globally,
    Next,
    Until,
    Share,
    Cumulative,
    Instantaneous,
    /// A reward until a goal.
    Reachability,
    LongRun,
}

#[derive(Clone, Copy)]
pub struct Relation {
    pub below: bool,
    pub strict: bool,
}
