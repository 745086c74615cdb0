//! The syntax tree of a PEPA file. Chains are flat, so that only brackets nest.

use crate::diagnostics::Span;
use crate::lang::tree::Name;
use crate::model::expr::Binary;

pub struct File {
    pub definitions: Vec<Definition>,
    pub system: Term,
    /// GPAnalyser's first analysis command.
    pub commands: Option<Span>,
}

pub struct Definition {
    pub name: Name,
    pub body: Term,
}

/// A rate or a process.
pub struct Term {
    pub form: Form,
    pub span: Span,
}

pub enum Form {
    Number(f64),
    Name(String),
    /// From left to right. With `+` alone, it may be a choice.
    Arithmetic(Box<Term>, Vec<(Binary, Term)>),
    Negation(Box<Term>),
    /// One activity after another, and then a process.
    Prefix(Vec<Activity>, Box<Term>),
    /// From left to right.
    Cooperation(Box<Term>, Vec<(Actions, Term)>),
    Hiding(Box<Term>, Vec<Name>),
    /// A process, its number of copies, and the actions on which they all cooperate.
    Array(Box<Term>, Box<Term>, Vec<Name>),
    /// GPAnalyser's labelled group.
    Group(Name, Vec<Term>),
}

pub struct Activity {
    pub action: Name,
    pub rate: Term,
    /// GPAnalyser's third field.
    pub weight: Option<Term>,
    pub span: Span,
}

#[derive(Clone)]
pub enum Actions {
    Listed(Vec<Name>),
    /// `<*>`: those that both sides have.
    Common,
}

impl Term {
    /// Calls `visit` on this term and all within it.
    pub fn walk<'t>(&'t self, visit: &mut impl FnMut(&'t Term)) {
        visit(self);
        let mut enter = |term: &'t Term| term.walk(visit);
        match &self.form {
            Form::Number(_) | Form::Name(_) => {}
            Form::Negation(inner) | Form::Hiding(inner, _) => enter(inner),
            Form::Array(inner, size, _) => [inner, size].into_iter().for_each(|term| enter(term)),
            Form::Group(_, members) => members.iter().for_each(enter),
            Form::Arithmetic(first, rest) => {
                [&**first].into_iter().chain(rest.iter().map(|link| &link.1)).for_each(enter)
            }
            Form::Cooperation(first, rest) => {
                [&**first].into_iter().chain(rest.iter().map(|link| &link.1)).for_each(enter)
            }
            Form::Prefix(activities, then) => {
                let rates =
                    activities.iter().flat_map(|one| [&one.rate].into_iter().chain(&one.weight));
                rates.chain([&**then]).for_each(enter)
            }
        }
    }
}
