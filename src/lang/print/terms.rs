//! Expressions as `.plm` text that reads back as the same operations.

use std::cell::RefCell;

use indexmap::IndexSet;

use super::names::Names;
use crate::model::expr::{Binary, Call, Leaves, Unary, Value};
use crate::model::{Expr, PopulationModel};

/// How tightly a text holds together.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Hold {
    Loose,
    Sum,
    Product,
    Whole,
}

pub struct Term {
    pub text: String,
    hold: Hold,
}

impl Term {
    fn new(hold: Hold, text: String) -> Self {
        Self { text, hold }
    }

    fn within(&self, least: Hold) -> String {
        if self.hold >= least { self.text.clone() } else { format!("({})", self.text) }
    }
}

impl Value for Term {
    fn number(value: f64) -> Self {
        match value {
            _ if value.is_nan() => Self::new(Hold::Whole, "sqrt(-1)".into()),
            _ if value.is_infinite() => Self::new(Hold::Loose, format!("{} / 0", value.signum())),
            _ => Self::new(
                if value < 0.0 { Hold::Loose } else { Hold::Whole },
                crate::diagnostics::number(value),
            ),
        }
    }

    fn unary(op: Unary, a: Self) -> Self {
        match op {
            Unary::Neg => Self::new(Hold::Loose, format!("-{}", a.within(Hold::Whole))),
            Unary::Not => Self::new(Hold::Loose, format!("not {}", a.within(Hold::Whole))),
            Unary::ExpM1 => Self::new(Hold::Loose, format!("-(1 - exp({}))", a.text)),
            _ => Self::new(Hold::Whole, format!("{}({})", op.name(), a.text)),
        }
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        let infix = |sign: &str, [own, left, right]: [Hold; 3]| {
            Self::new(own, format!("{} {sign} {}", a.within(left), b.within(right)))
        };
        let (sum, product) =
            ([Hold::Sum, Hold::Sum, Hold::Product], [Hold::Product, Hold::Product, Hold::Whole]);
        let test = [Hold::Loose, Hold::Sum, Hold::Sum];
        match op {
            Binary::Add => infix("+", sum),
            Binary::Sub => infix("-", sum),
            Binary::Mul => infix("*", product),
            Binary::Div => infix("/", product),
            Binary::Mod => infix("%", product),
            Binary::Rem => {
                let size = format!("abs({}) % abs({})", a.text, b.text);
                Self::new(
                    Hold::Loose,
                    format!("if {} < 0 then -({size}) else {size}", a.within(Hold::Sum)),
                )
            }
            Binary::Pow | Binary::Min | Binary::Max => {
                Self::new(Hold::Whole, format!("{}({}, {})", op.name(), a.text, b.text))
            }
            Binary::Less => infix("<", test),
            Binary::LessOrEqual => infix("<=", test),
            Binary::Equal => infix("==", test),
            Binary::NotEqual => infix("!=", test),
            Binary::And | Binary::Or => infix(op.name(), test),
        }
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        Self::new(
            Hold::Whole,
            format!("sum({})", terms.map(|term| term.text).collect::<Vec<_>>().join(", ")),
        )
    }

    fn time() -> Self {
        Self::new(Hold::Whole, "time".into())
    }

    fn call(call: &Call, arguments: impl Iterator<Item = Self>) -> Self {
        let action = call.function.action().map(String::from);
        let arguments = Vec::from_iter(action.into_iter().chain(arguments.map(|term| term.text)));
        Self::new(Hold::Whole, format!("{}({})", call.function.name(), arguments.join(", ")))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Self::new(
            Hold::Loose,
            format!("if {} then {} else {}", test.text, then().text, other().text),
        )
    }
}

pub struct Terms<'a> {
    model: &'a PopulationModel,
    names: &'a Names,
    /// The parameters that were written, and how many of them have been handed out.
    read: RefCell<(IndexSet<usize>, usize)>,
}

impl<'a> Terms<'a> {
    pub fn new(model: &'a PopulationModel, names: &'a Names) -> Self {
        Self { model, names, read: RefCell::default() }
    }

    /// One that still needs its definition.
    pub fn next_parameter(&self) -> Option<usize> {
        let (read, done) = &mut *self.read.borrow_mut();
        read.get_index(*done).copied().inspect(|_| *done += 1)
    }
}

impl Leaves<Term> for Terms<'_> {
    /// One that shaped the model could no longer be changed, so it is written as its value.
    fn parameter(&self, id: u32) -> Term {
        let parameter = &self.model.parameters[id as usize];
        if parameter.shapes_model {
            return Term::number(parameter.value);
        } else if parameter.definition == Expr::Time {
            return Term::time();
        }
        self.read.borrow_mut().0.insert(id as usize);
        Term::new(Hold::Whole, self.names.parameters[id as usize].clone())
    }

    fn count(&self, id: u32) -> Term {
        Term::new(Hold::Whole, format!("#{}", self.names.populations[id as usize]))
    }

    fn total(&self, id: u32) -> Term {
        Term::new(Hold::Whole, format!("#{}", self.names.families[id as usize]))
    }
}
