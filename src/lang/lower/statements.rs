//! Rules, events, observables and the end time.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::evaluate::bad_value;
use super::populations::COUNTS;
use super::value::Scope;
use super::{Lowering, repeated};
use crate::diagnostics::{Diagnostic, Span};
use crate::lang::tree::{self, Node, Reference, Rule, Statement, Term};
use crate::lang::{Result, limits};
use crate::model::{Effect, Event, MAX_COUNT, Move, Observable, PopulationId, Transition, Trigger};

impl<'t> Lowering<'t> {
    pub(super) fn unroll_behaviour(&mut self) {
        self.unroll(
            |statement| !matches!(statement, Statement::Species { .. } | Statement::Init(..)),
            &mut |this, statement, scope| match statement {
                Statement::Agent { head, body } => this.actions(head, body, scope),
                Statement::Rule(rule) => this.rule(rule, scope),
                Statement::Event(event) => this.event(event, scope),
                Statement::Observe(name, value) => this.observable(name, value, scope),
                Statement::Until(time) => this.end_time(time, scope),
                _ => Ok(()),
            },
        );
    }

    pub(super) fn add_transition(&mut self, transition: Transition) -> Result<()> {
        let count = self.model.transitions.len() + 1;
        limits::check(count, limits::TRANSITIONS, "transitions", &transition.span)?;
        self.model.transitions.push(transition);
        Ok(())
    }

    fn rule(&mut self, rule: &'t Rule, scope: &mut Scope<'t>) -> Result<()> {
        let action: Arc<str> = self.evaluator().label(&rule.action, ['[', ']'], scope)?.into();
        let (span, name) = (&rule.action.span, Arc::clone(&action));
        let first = *self.rules.entry(name).or_insert(span);
        if first.bytes() != span.bytes() {
            return Err(repeated(&format!("the rule `{action}`"), span, first));
        }
        let needs = self.side(&rule.reactants, scope)?;
        let mut update = self.side(&rule.products, scope)?;
        for (&id, &taken) in &needs {
            *update.entry(id).or_insert(0) -= taken;
        }
        if update.values().filter(|&&change| change > 0).count() > 1 {
            let pairing = self.pairing(rule, &update, scope)?;
            self.model.pairings.extend(pairing.map(|moves| (self.model.transitions.len(), moves)));
        }
        let rate = self.evaluator().rate(&rule.rate, scope)?;
        self.add_transition(Transition {
            action,
            span: rule.span.clone(),
            rate,
            needs: needs.into_iter().map(|(id, count)| (id, count as u32)).collect(),
            update: update.into_iter().filter(|&(_, change)| change != 0).collect(),
            actor: None,
            partners: Vec::new(),
            effect: Effect::None,
        })
    }

    /// What is used up and what is made, in the order of the text, if they match one for one.
    fn pairing(
        &self,
        rule: &'t Rule,
        update: &BTreeMap<PopulationId, i32>,
        scope: &mut Scope<'t>,
    ) -> Result<Option<Vec<Move>>> {
        let mut changed = |terms: &'t [Term], sign: i32| {
            let ids = terms.iter().map(|term| self.evaluator().population(&term.state, scope));
            let mut ids = ids.collect::<Result<IndexSet<_, FxBuildHasher>>>()?;
            ids.retain(|id| update.get(id).is_some_and(|change| change.signum() == sign));
            Ok::<_, Diagnostic>(ids)
        };
        let (used, made) = (changed(&rule.reactants, -1)?, changed(&rule.products, 1)?);
        let pairs = || used.iter().zip(&made);
        let matches =
            used.len() == made.len() && pairs().all(|(from, to)| update[from] == -update[to]);
        Ok(matches.then(|| pairs().map(|(&from, &to)| Move { from, to: Some(to) }).collect()))
    }

    /// How many of each population one side of a rule holds. None is zero.
    fn side(
        &self,
        terms: &'t [Term],
        scope: &mut Scope<'t>,
    ) -> Result<BTreeMap<PopulationId, i32>> {
        let (evaluator, mut side) = (self.evaluator(), BTreeMap::new());
        for Term { coefficient, state } in terms {
            let id = evaluator.population(state, scope)?;
            let count = match coefficient {
                Some(node) => evaluator.whole("this coefficient", COUNTS, node, scope)?,
                None => 1.0,
            };
            let total = count + f64::from(side.get(&id).copied().unwrap_or(0));
            if total > MAX_COUNT.into() {
                let (what, rule) = ("the sum of coefficients", format!("at most {MAX_COUNT}"));
                return Err(bad_value(what, total, &rule, &state.span, scope));
            }
            side.extend((total > 0.0).then_some((id, total as i32)));
        }
        Ok(side)
    }

    fn event(&mut self, event: &'t tree::Event, scope: &mut Scope<'t>) -> Result<()> {
        let (evaluator, node) = (self.evaluator(), &event.trigger);
        let trigger = if event.timed {
            match evaluator.fixed(node, scope)? {
                time @ 0.0..f64::INFINITY => Trigger::At(time),
                time => {
                    let rule = "finite and not negative";
                    return Err(bad_value("this time", time, rule, &node.span, scope));
                }
            }
        } else {
            Trigger::When { condition: evaluator.number(node, scope)?, at_start: false }
        };
        let mut assigned = BTreeMap::<PopulationId, &Span>::new();
        let mut assignments = Vec::new();
        for (state, node) in &event.assignments {
            let (id, count) = (evaluator.population(state, scope)?, evaluator.number(node, scope)?);
            if let Some(first) = assigned.insert(id, &state.span) {
                let name = &self.model.populations[id as usize].name;
                return Err(repeated(&format!("the new count of `{name}`"), &state.span, first));
            }
            if let Some(value) = evaluator.current(&count) {
                self.checked_count("the new count", id, value, &node.span)?;
            }
            assignments.push((id, count));
        }
        self.model.events.push(Event {
            span: event.span.clone(),
            trigger,
            assignments,
            reads_first: false,
        });
        limits::check(self.model.events.len(), limits::TRANSITIONS, "events", &event.span)
    }

    fn observable(
        &mut self,
        label: &'t Reference,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<()> {
        let span = &label.span;
        let brackets = if span.text().ends_with(')') { ['(', ')'] } else { ['[', ']'] };
        let name: Arc<str> = self.evaluator().label(label, brackets, scope)?.into();
        if let Some(first) = self.observables.insert(Arc::clone(&name), span) {
            return Err(repeated(&format!("the observable `{name}`"), span, first));
        }
        let value = self.evaluator().number(node, scope)?;
        self.model.observables.push(Observable { name, span: node.span.clone(), value });
        limits::check(self.model.observables.len(), limits::POPULATIONS, "observables", span)
    }

    fn end_time(&mut self, node: &'t Node, scope: &mut Scope<'t>) -> Result<()> {
        if let Some(first) = self.until.replace(&node.span) {
            return Err(repeated("the end time", &node.span, first));
        }
        let time = self.evaluator().fixed(node, scope)?;
        if time <= 0.0 || time.is_infinite() {
            return Err(bad_value("the end time", time, "positive and finite", &node.span, scope));
        }
        self.model.until = Some(time);
        Ok(())
    }
}
