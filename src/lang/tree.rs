//! The syntax tree that both grammars produce.

use std::sync::Arc;

use super::property_tree::Reward;
use super::{Result, Syntax, limits};
use crate::diagnostics::{Diagnostic, Source, Span};
use crate::model::expr::{Binary, Unary};
use crate::model::graph::Direction;

pub struct Tree {
    pub source: Arc<Source>,
    pub syntax: Syntax,
    pub statements: Vec<Statement>,
    pub warnings: Vec<Diagnostic>,
}

impl Tree {
    /// What a reception calls the sender's location.
    pub fn sender(&self) -> &'static str {
        match self.syntax {
            Syntax::Plm | Syntax::Pepa | Syntax::Sbml | Syntax::BioNetGen => "sender",
            Syntax::Paloma => "loc_s",
        }
    }
}

#[derive(Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

/// A name with its indices: a state, an action or an observable.
#[derive(Clone)]
pub struct Reference {
    pub name: Name,
    pub arguments: Vec<Node>,
    pub span: Span,
}

pub enum Statement {
    Parameter(Parameter),
    Space(Layout, Span),
    Data(Data),
    Let(Reference, Node),
    Species { head: Reference, initial: Option<Node>, bound: Option<Node> },
    Agent { head: Reference, body: Vec<Summand> },
    Rule(Rule),
    Init(Reference, Node),
    Observe(Reference, Node),
    Until(Node),
    Event(Event),
    Reward(Reward),
    Guarded(Guard, Vec<Statement>),
}

pub struct Parameter {
    pub name: Name,
    pub definition: Definition,
    pub prior: Option<Node>,
}

pub enum Definition {
    Constant(Node),
    Schedule { is_linear: bool, steps: Steps, period: Option<Node> },
}

pub enum Steps {
    /// Each time, with its value.
    Listed(Vec<(Node, Node)>),
    File(Name),
}

pub enum Layout {
    Ring(Node),
    Line(Node),
    Grid(Node, Node),
    Points(Name),
    Graph(Name, Direction),
    /// The locations that a `.paloma` file mentions.
    Listed(Vec<[i32; 2]>),
}

pub struct Data {
    pub name: Name,
    pub file: Name,
    pub is_matrix: bool,
    /// The headers of the keys and then of the value, if they are given.
    pub columns: Vec<Name>,
    pub default: Option<Node>,
}

pub struct Rule {
    pub action: Reference,
    pub reactants: Vec<Term>,
    pub products: Vec<Term>,
    /// Or the law of its delay.
    pub rate: Node,
    pub is_delayed: bool,
    pub span: Span,
}

pub struct Term {
    pub coefficient: Option<Node>,
    pub state: Reference,
}

pub struct Event {
    /// Whether `trigger` is a time rather than a condition.
    pub timed: bool,
    pub trigger: Node,
    pub period: Option<Node>,
    pub assignments: Vec<(Reference, Node)>,
    pub span: Span,
}

pub enum Guard {
    /// The variables, and the set whose members they take apart.
    For(Vec<Name>, Node),
    If(Node),
}

pub enum Summand {
    Prefix(Box<Prefix>),
    Guarded(Guard, Vec<Summand>),
}

pub struct Prefix {
    pub action: Reference,
    pub role: Role,
    /// The rate, the law of a delay, or a reception's probability.
    pub value: Node,
    pub is_delayed: bool,
    /// `None` for `nil`.
    pub target: Option<Reference>,
    pub span: Span,
}

pub enum Role {
    Alone,
    Send(Cast, Reach),
    /// With the expression in `Pr` or `Wt`.
    Receive(Cast, Node),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cast {
    Broadcast,
    Unicast,
}

pub enum Reach {
    Local,
    All,
    Range(Node),
    /// Locations and sets of them.
    Listed(Vec<Node>),
}

/// An expression, whose value is a number, a key or a set.
#[derive(Clone)]
pub struct Node {
    pub kind: Kind,
    pub children: Vec<Node>,
    pub span: Span,
    height: usize,
}

#[derive(Clone)]
pub enum Kind {
    Number(f64),
    Text(String),
    Name(String),
    /// `#I`, with the indices as children.
    Count(Name),
    Call(Name),
    /// `go[1]`, with the indices as children.
    Action(Name),
    Tuple,
    Set,
    Range,
    In,
    Unary(Unary),
    Binary(Binary),
    Sum,
    If,
    /// `for x in set: item`, in a list.
    For(Vec<Name>),
    /// `if condition: item`, in a list.
    Filter,
    /// A query inside a property, by its place among the property's queries.
    Query(usize),
}

impl Node {
    pub fn leaf(kind: Kind, span: Span) -> Self {
        Self { kind, children: Vec::new(), span, height: 0 }
    }

    /// Refuses a tree so high that walking or dropping it could overflow the stack.
    pub fn new(kind: Kind, children: Vec<Node>, span: Span) -> Result<Self> {
        let height = children.iter().map(|child| child.height + 1).max().unwrap_or(0);
        if height > limits::DEPTH {
            return Err(limits::too_deep(&span));
        }
        Ok(Self { kind, children, span, height })
    }

    pub fn as_name(&self) -> Option<&str> {
        match &self.kind {
            Kind::Name(name) => Some(name),
            _ => None,
        }
    }

    pub fn mentions(&self, name: &str) -> bool {
        self.as_name() == Some(name) || self.children.iter().any(|child| child.mentions(name))
    }

    /// The variables of `x` or `(x, y)`.
    fn as_pattern(&self) -> Option<Vec<Variable<'_>>> {
        let parts = match self.kind {
            Kind::Tuple => &self.children,
            _ => std::slice::from_ref(self),
        };
        parts.iter().map(|part| Some((part.as_name()?, &part.span))).collect()
    }

    /// What this means as an argument in the head of a definition. `is_location` says that it is
    /// the first in a model with a space, and `is_bound` knows the loops' variables and each `let`.
    pub fn as_argument(&self, is_location: bool, is_bound: impl Fn(&str) -> bool) -> Argument<'_> {
        if let (Kind::In, [pattern, set]) = (&self.kind, &self.children[..])
            && let Some(variables) = pattern.as_pattern()
        {
            return Argument::Each(variables, set);
        }
        match self.as_pattern() {
            Some(variables) if is_location && !variables.iter().any(|v| is_bound(v.0)) => {
                Argument::EachLocation(variables)
            }
            _ => Argument::One,
        }
    }
}

pub type Variable<'t> = (&'t str, &'t Span);

pub fn variables(names: &[Name]) -> Vec<Variable<'_>> {
    names.iter().map(|name| (name.text.as_str(), &name.span)).collect()
}

pub enum Argument<'t> {
    /// `level in 0..5`
    Each(Vec<Variable<'t>>, &'t Node),
    /// `l`
    EachLocation(Vec<Variable<'t>>),
    /// `2`, or a loop's variable.
    One,
}
