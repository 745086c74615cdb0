//! Rules, observables and the end time.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::Lowering;
use super::context::Permit;
use super::evaluate::bad_value;
use super::populations::COUNTS;
use super::value::Scope;
use crate::diagnostics::Span;
use crate::lang::Result;
use crate::lang::tree::{Kind, Node, Reference, Rule, Statement, Term};
use crate::model::builder::repeated;
use crate::model::{Effect, Expr, Link, MAX_COUNT, PopulationId, Transition};

/// Finds two rules of the text that are called alike, indices included.
#[derive(Default)]
pub struct RuleNames<'t> {
    /// How many rules of the text have each name, without indices.
    uses: FxHashMap<&'t str, usize>,
    /// Where each was first given. A name that only one rule has cannot clash, and is left out.
    origins: FxHashMap<SmolStr, &'t Span>,
}

impl<'t> RuleNames<'t> {
    pub fn of(statements: &'t [Statement]) -> Self {
        let (mut names, mut rest) = (Self::default(), Vec::from_iter(statements));
        while let Some(statement) = rest.pop() {
            match statement {
                Statement::Rule(rule) => {
                    *names.uses.entry(&rule.action.name.text).or_default() += 1
                }
                Statement::Guarded(_, body) => rest.extend(body),
                _ => {}
            }
        }
        names
    }

    fn add(&mut self, action: &SmolStr, Reference { name, span, .. }: &'t Reference) -> Result<()> {
        if self.uses[name.text.as_str()] == 1 {
            return Ok(());
        }
        match *self.origins.entry(action.clone()).or_insert(span) {
            first if first == span => Ok(()),
            first => Err(repeated(&format!("the rule `{action}`"), span, first)),
        }
    }
}

/// Each population on one side of a rule with its coefficient, in the order of the text.
type Side = SmallVec<[(PopulationId, i32); 4]>;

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

    fn rule(&mut self, rule: &'t Rule, scope: &mut Scope<'t>) -> Result<()> {
        let action = self.evaluator().label(&rule.action, ['[', ']'], scope)?;
        self.rules.add(&action, &rule.action)?;
        let (reactants, mut links) = (self.side(&rule.reactants, None, scope)?, Vec::new());
        let products = self.side(&rule.products, Some(&mut links), scope)?;
        let reaction =
            |rate| Transition::reaction(action, &rule.span, [&reactants, &products], rate);
        let mut reaction = match self.context.delay(&rule.rate, true).filter(|_| rule.is_delayed) {
            Some(delay) => self.delayed(reaction(Expr::ZERO), delay, scope)?,
            None => reaction(self.evaluator().rate(&rule.rate, scope)?),
        };
        if !links.is_empty() {
            reaction.effect = Effect::Broadcast(self.model.add_audience(links));
        }
        self.model.transitions.push(reaction);
        self.model.pair_up(&reactants, &products);
        self.model.check_size(&rule.span)
    }

    /// Only products have `links`, for their random amounts.
    fn side(
        &self,
        terms: &'t [Term],
        mut links: Option<&mut Vec<Link>>,
        scope: &mut Scope<'t>,
    ) -> Result<Side> {
        let (evaluator, mut side, mut totals) = (self.evaluator(), Side::new(), BTreeMap::new());
        let can_overflow = terms.len() > 1 && terms.iter().any(|term| term.coefficient.is_some());
        for Term { coefficient, state } in terms {
            let id = evaluator.population(state, scope)?;
            let formula = coefficient.as_ref().filter(|node| !matches!(node.kind, Kind::Number(_)));
            let random = formula.zip(links.as_deref_mut());
            let fixed =
                random.map(|(node, links)| evaluator.random_coefficient((node, id), scope, links));
            let count = match (fixed.transpose()?.flatten(), coefficient) {
                (Some(fixed), _) => fixed,
                (None, Some(node)) => evaluator.whole("this coefficient", COUNTS, node, scope)?,
                (None, None) => 1.0,
            };
            let total = match can_overflow {
                true => *totals.entry(id).and_modify(|total| *total += count).or_insert(count),
                false => count,
            };
            if total > MAX_COUNT.into() {
                let (what, rule) = ("the sum of coefficients", format!("at most {MAX_COUNT}"));
                return Err(bad_value(what, total, &rule, &state.span, scope));
            }
            side.push((id, count as i32));
        }
        Ok(side)
    }

    fn observable(
        &mut self,
        label: &'t Reference,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<()> {
        let span = &label.span;
        let brackets = if span.text().ends_with(')') { ['(', ')'] } else { ['[', ']'] };
        let name = self.evaluator().label(label, brackets, scope)?;
        self.model.declare(&format!("the observable `{name}`"), span)?;
        let value =
            self.context.permitting(Permit::History, || self.evaluator().number(node, scope))?;
        self.model.add_observable(&name, &node.span, value);
        self.model.check_size(span)
    }

    fn end_time(&mut self, node: &'t Node, scope: &mut Scope<'t>) -> Result<()> {
        self.model.declare("the end time", &node.span)?;
        let time = self.evaluator().fixed(node, scope)?;
        self.model.set_until(time, &node.span)
    }
}
