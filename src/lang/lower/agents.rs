//! Agents' prefixes. Receptions are gathered first, so that each sender finds its listeners.

use super::Lowering;
use super::value::Scope;
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::Result;
use crate::lang::tree::{Prefix, Reference, Role, Statement, Summand};
use crate::model::space::LocationId;
use crate::model::table::Atom;
use crate::model::{Expr, Link, Move, PopulationId, Transition};

/// The population whose definition is being unrolled.
#[derive(Clone, Copy)]
pub struct Agent {
    pub state: PopulationId,
    pub location: Option<LocationId>,
}

/// Which prefixes a pass takes, and what it does with each.
#[derive(Clone, Copy)]
struct Pass<'t> {
    receptions: bool,
    act: fn(&mut Lowering<'t>, Agent, &'t Prefix, &mut Scope<'t>) -> Result<()>,
}

impl Pass<'_> {
    fn takes(self, summand: &Summand) -> bool {
        match summand {
            Summand::Prefix(prefix) => matches!(prefix.role, Role::Receive(..)) == self.receptions,
            Summand::Guarded(_, body) => body.iter().any(|inner| self.takes(inner)),
        }
    }
}

impl<'t> Lowering<'t> {
    pub(super) fn gather_receptions(&mut self) {
        let pass = Pass { receptions: true, act: Self::add_reception };
        self.unroll(
            |statement| matches!(statement, Statement::Agent { .. }),
            &mut |this, statement, scope| match statement {
                Statement::Agent { head, body } => this.each_prefix(head, body, scope, pass),
                _ => Ok(()),
            },
        );
    }

    /// Makes a transition of each prefix that is no reception.
    pub(super) fn actions(
        &mut self,
        head: &'t Reference,
        body: &'t [Summand],
        scope: &mut Scope<'t>,
    ) -> Result<()> {
        self.each_prefix(head, body, scope, Pass { receptions: false, act: Self::action })
    }

    fn each_prefix(
        &mut self,
        head: &'t Reference,
        body: &'t [Summand],
        scope: &mut Scope<'t>,
        pass: Pass<'t>,
    ) -> Result<()> {
        self.each_member(head, scope, &mut |this, key, scope| {
            let agent =
                Agent { state: this.member(head, key), location: this.location(head, key)? };
            this.context.spend(body.len(), &head.span)?;
            this.summands(agent, body, scope, pass)
        })
    }

    fn location(&self, head: &Reference, key: &[Atom]) -> Result<Option<LocationId>> {
        let (Some(space), Some(first)) = (&self.model.space, head.arguments.first()) else {
            return Ok(None);
        };
        let location = self.evaluator().locate(&key[..space.arity().min(key.len())], &first.span);
        location.map(Some).map_err(|error| {
            error.also(&head.name.span, "an agent's first argument is its location")
        })
    }

    fn summands(
        &mut self,
        agent: Agent,
        summands: &'t [Summand],
        scope: &mut Scope<'t>,
        pass: Pass<'t>,
    ) -> Result<()> {
        summands.iter().filter(|summand| pass.takes(summand)).try_for_each(
            |summand| match summand {
                Summand::Prefix(prefix) => (pass.act)(self, agent, prefix, scope),
                Summand::Guarded(guard, body) => {
                    self.guarded(guard, body.len(), scope, |this, scope| {
                        this.summands(agent, body, scope, pass)
                    })
                }
            },
        )
    }

    fn action(&mut self, agent: Agent, prefix: &'t Prefix, scope: &mut Scope<'t>) -> Result<()> {
        let (evaluator, from) = (self.evaluator(), agent.state);
        let action = evaluator.label(&prefix.action, ['[', ']'], scope)?;
        let delay = self.context.delay(&prefix.value, prefix.is_delayed);
        let rate =
            if delay.is_some() { Expr::ZERO } else { evaluator.rate(&prefix.value, scope)? };
        let to =
            prefix.target.as_ref().map(|state| evaluator.population(state, scope)).transpose()?;
        let mut transition = Transition::of_agent(action, &prefix.span, Move { from, to }, rate);
        if let Role::Send(cast, reach) = &prefix.role {
            transition.effect = self.send(agent, prefix, (*cast, reach), &transition, scope)?;
        }
        if let Some(delay) = delay {
            transition = self.delayed(transition, delay, scope)?;
            let hears = |link: &Link| link.from == Some(from) && link.to != link.from;
            if to == Some(from) && self.model.state(&[]).links(&transition).iter().any(hears) {
                let message = "a sender that starts its delay again cannot hear its own message";
                let error = Diagnostic::new(Code::Misplaced, message).at(&prefix.span);
                return Err(error.with_help("let it pass through another state, `after 0`"));
            }
        }
        self.model.transitions.push(transition);
        self.model.check_size(&prefix.span)
    }
}
