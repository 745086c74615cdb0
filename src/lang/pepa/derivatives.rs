//! Local derivatives: the states that one component passes through, and what it can do in each.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::names::{Meaning, Names, Rate, wrong_kind};
use super::refusal;
use super::tree::{Activity, Form, Term};
use crate::diagnostics::Span;
use crate::lang::{Result, limits};
use crate::model::expr::Binary;

pub type DerivativeId = usize;

/// Longer names of unnamed derivatives are cut, and numbered.
const LONGEST_NAME: usize = 200;

pub struct Derivative {
    pub name: String,
    pub span: Span,
    pub steps: Vec<Step>,
    /// If several components cooperate as one, the derivatives that they are in, and how many in each.
    pub parts: Vec<(DerivativeId, u32)>,
}

#[derive(Clone)]
pub struct Step {
    pub action: Arc<str>,
    pub rate: Rate,
    pub to: DerivativeId,
    pub span: Span,
}

/// A process that has some activities left before a term.
type Rest<'t> = (&'t [Activity], &'t Term);

#[derive(Default)]
pub struct Derivatives<'t> {
    pub all: Vec<Derivative>,
    ids: FxHashMap<String, DerivativeId>,
    /// Those whose steps are still to be listed.
    pending: Vec<(DerivativeId, Rest<'t>)>,
    work: usize,
}

/// Without blanks and comments. None if it is too long.
fn compact(mut text: &str) -> Option<String> {
    let mut name = String::new();
    while let Some(first) = text.chars().next() {
        let past = |end: &str| text[1..].split_once(end).map_or("", |(_, rest)| rest);
        text = match first {
            _ if name.len() > LONGEST_NAME => return None,
            _ if first == '%' || text.starts_with("//") => past("\n"),
            _ if text.starts_with("/*") => past("*/"),
            _ => {
                name.extend((!first.is_whitespace()).then_some(first));
                &text[first.len_utf8()..]
            }
        };
    }
    Some(name)
}

impl<'t> Derivatives<'t> {
    /// That of a sequential process. All that it leads to are listed too.
    pub fn of(&mut self, term: &'t Term, names: &Names<'t>) -> Result<DerivativeId> {
        let start = self.number((&[], term));
        while let Some((id, rest)) = self.pending.pop() {
            self.all[id].steps = self.steps(rest, names)?;
        }
        Ok(start)
    }

    /// Unnamed ones with the same text are the same.
    fn number(&mut self, rest @ (activities, term): Rest<'t>) -> DerivativeId {
        let span = activities.first().map_or(term.span.clone(), |first| first.span.to(&term.span));
        let name = match &term.form {
            Form::Name(name) if activities.is_empty() => name.clone(),
            _ => compact(span.text()).unwrap_or_else(|| format!("(unnamed{})", span.bytes().start)),
        };
        *self.ids.entry(name).or_insert_with_key(|name| {
            self.pending.push((self.all.len(), rest));
            self.all.push(Derivative {
                name: name.clone(),
                span,
                steps: Vec::new(),
                parts: Vec::new(),
            });
            self.all.len() - 1
        })
    }

    fn steps(&mut self, start: Rest<'t>, names: &Names<'t>) -> Result<Vec<Step>> {
        let (mut steps, mut alternatives) = (Vec::new(), vec![start]);
        while let Some((activities, term)) = alternatives.pop() {
            self.work += 1;
            limits::check(self.work, limits::TRANSITIONS, "activities", &start.1.span)?;
            if let [first, later @ ..] = activities {
                let (action, rate) = (first.action.text.as_str().into(), names.rate_of(first)?);
                steps.push(Step {
                    action,
                    rate,
                    to: self.number((later, term)),
                    span: first.span.clone(),
                });
                continue;
            }
            let meaning =
                if let Form::Name(name) = &term.form { Some(names.get(name)) } else { None };
            match (&term.form, meaning) {
                (Form::Prefix(activities, then), _) => alternatives.push((activities, then)),
                (Form::Arithmetic(first, rest), _)
                    if rest.iter().all(|link| link.0 == Binary::Add) =>
                {
                    let terms = rest.iter().rev().map(|link| &link.1).chain([&**first]);
                    alternatives.extend(terms.map(|term| (&[][..], term)));
                }
                (_, Some(Some(Meaning::Sequential(definition)))) => {
                    alternatives.push((&[], &definition.body))
                }
                (Form::Name(name), Some(None)) if name == super::names::STOP => {}
                _ if !names.is_sequential(term) => {
                    let help = "cooperation, arrays and hiding belong in the system equation";
                    return Err(refusal(
                        "a subsystem after a prefix or in a choice",
                        &term.span,
                        help,
                    ));
                }
                _ => {
                    let help = "a process is a name, `(action, rate).Next`, or a choice with `+`";
                    return Err(wrong_kind("expected a process, found a rate", &term.span, help));
                }
            }
        }
        Ok(steps)
    }

    /// Those that these lead to, themselves first.
    pub fn reachable(&self, starts: impl IntoIterator<Item = DerivativeId>) -> Vec<DerivativeId> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut found: Vec<_> = starts.into_iter().filter(|&id| seen.insert(id)).collect();
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            found.extend(
                self.all[id].steps.iter().map(|step| step.to).filter(|&to| seen.insert(to)),
            );
            next += 1;
        }
        found
    }
}
