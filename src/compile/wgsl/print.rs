//! Prints expressions as WGSL, one operation a line, so that no text nests deeply.

use std::cell::RefCell;
use std::rc::Rc;

use crate::model::Expr;
use crate::model::expr::{Binary, Leaves, Number, Unary, Value};

/// The statements of a function.
#[derive(Clone, Default)]
pub(crate) struct Body {
    lines: Rc<RefCell<Vec<String>>>,
    /// What the names of its operators start with, unless that is `op`.
    prefix: Option<&'static str>,
}

/// WGSL of type `Real` or `Interval`. A bare number belongs to no body.
pub(crate) struct Term {
    text: String,
    body: Option<Body>,
}

impl Body {
    /// One whose terms are bounds on values. Their numbers must all be leaves.
    pub fn of_intervals() -> Self {
        Self { prefix: Some("interval"), ..Self::default() }
    }

    pub fn line(&self, line: impl Into<String>) {
        self.lines.borrow_mut().push(line.into());
    }

    /// Adds a statement that names a value, and gives the name.
    pub fn define(&self, value: &str) -> String {
        let name = format!("t{}", self.lines.borrow().len());
        self.line(format!("let {name} = {value};"));
        name
    }

    /// Adds the statements that compute `shape`, and gives the result. `leaf` prints each leaf.
    pub fn compute(&self, shape: &Expr, leaf: impl Fn(Expr) -> String) -> String {
        shape.eval(&Printer { body: self, leaf }).text
    }

    pub fn text(&self, indent: usize) -> String {
        self.lines.borrow().iter().map(|line| format!("{:indent$}{line}\n", "")).collect()
    }
}

struct Printer<'a, F> {
    body: &'a Body,
    leaf: F,
}

impl<F: Fn(Expr) -> String> Printer<'_, F> {
    fn term(&self, leaf: Expr) -> Term {
        Term { text: (self.leaf)(leaf), body: Some(self.body.clone()) }
    }
}

impl<F: Fn(Expr) -> String> Leaves<Term> for Printer<'_, F> {
    fn parameter(&self, id: u32) -> Term {
        self.term(Expr::Parameter(id))
    }

    fn count(&self, id: u32) -> Term {
        self.term(Expr::Count(id))
    }

    fn total(&self, id: u32) -> Term {
        self.term(Expr::Total(id))
    }

    fn lookup(&self, id: u32, levels: &[Number]) -> Term {
        self.term(Expr::Lookup(id, levels.into()))
    }
}

fn call<const N: usize>(name: &str, arguments: [Term; N]) -> Term {
    let list = arguments.each_ref().map(|term| &*term.text).join(", ");
    let Some(body) = arguments.into_iter().find_map(|term| term.body) else {
        return Term { text: format!("op_{name}({list})"), body: None };
    };
    let text = format!("{}_{name}({list})", body.prefix.unwrap_or("op"));
    Term { text: body.define(&text), body: Some(body) }
}

impl Value for Term {
    fn number(value: f64) -> Self {
        Term { text: format!("real({value:?})"), body: None }
    }

    fn unary(op: Unary, operand: Self) -> Self {
        call(op.name(), [operand])
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        call(op.name(), [left, right])
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.reduce(|sum, term| Self::binary(Binary::Add, sum, term)).unwrap_or(Self::number(0.0))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        call("if", [test, then(), other()])
    }
}
