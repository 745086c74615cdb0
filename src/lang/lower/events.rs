//! `at` and `when`.

use std::collections::BTreeMap;

use super::Lowering;
use super::context::Context;
use super::evaluate::bad_value;
use super::value::Scope;
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::Result;
use crate::lang::tree::{self, Reference};
use crate::model::builder::{check_finite, repeated};
use crate::model::{Event, ParameterId, Trigger};

impl Context {
    /// The parameter that an event assigns to. A population of that name comes first.
    pub fn set_parameter(&self, target: &Reference) -> Option<ParameterId> {
        let name = &target.name.text;
        let is_parameter = target.arguments.is_empty() && !self.families.contains_key(name);
        self.parameters.get(name).copied().filter(|_| is_parameter)
    }
}

impl<'t> Lowering<'t> {
    fn trigger(&self, event: &'t tree::Event, scope: &mut Scope<'t>) -> Result<Trigger> {
        let (evaluator, node) = (self.evaluator(), &event.trigger);
        if !event.timed {
            return Ok(Trigger::When {
                condition: evaluator.number(node, scope)?,
                at_start: false,
            });
        }
        let time = evaluator.fixed(node, scope)?;
        if !(0.0..f64::INFINITY).contains(&time) {
            return Err(bad_value("this time", time, "finite and not negative", &node.span, scope));
        }
        let Some(node) = &event.period else { return Ok(Trigger::At(time)) };
        match evaluator.fixed(node, scope)? {
            period @ f64::MIN_POSITIVE..f64::INFINITY => Ok(Trigger::Every(time, period)),
            period => {
                Err(bad_value("the period", period, "finite and positive", &node.span, scope))
            }
        }
    }

    pub(super) fn event(&mut self, text: &'t tree::Event, scope: &mut Scope<'t>) -> Result<()> {
        let (evaluator, mut assigned) = (self.evaluator(), BTreeMap::new());
        let mut event = Event::new(&text.span, self.trigger(text, scope)?, Vec::new());
        for (target, node) in &text.assignments {
            let parameter = self.context.set_parameter(target);
            let id = parameter.map_or_else(|| evaluator.population(target, scope), Ok)?;
            let value = evaluator.with_amounts(node, scope)?;
            let what = || match parameter {
                Some(_) => format!("the new value of `{}`", target.name.text),
                None => format!("the new count of `{}`", self.model.populations[id as usize].name),
            };
            if let Some(first) = assigned.insert((parameter.is_some(), id), &target.span) {
                return Err(repeated(&what(), &target.span, first));
            }
            match (parameter, evaluator.constant(&value)) {
                (Some(_), _) if self.model.parameters[id as usize].schedule.is_some() => {
                    let message =
                        format!("`{}` has a schedule, so no event can set it", target.name.text);
                    let error = Diagnostic::new(Code::Misplaced, message).at(&target.span);
                    return Err(error.with_help("multiply it by a second parameter, and set that"));
                }
                (Some(_), Some(value)) => check_finite(&what(), value, &node.span)?,
                (None, Some(value)) => {
                    _ = self.model.count("the new count", id, value, &node.span)?
                }
                (_, None) => {}
            }
            if parameter.is_some() { &mut event.settings } else { &mut event.assignments }
                .push((id, value));
        }
        self.model.events.push(event);
        self.model.check_size(&text.span)
    }
}
