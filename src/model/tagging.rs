//! Tells one agent from the rest, by giving it a population of its own for each of its states.

use super::agent::{Agent, Role};
use super::expr::Binary;
use super::{Expr, Link, Move, Population, PopulationId, PopulationModel, Transition, net};

pub(crate) struct Tagging<'a> {
    agent: &'a Agent,
    /// The population that the agent is in while it is in its first state.
    first: PopulationId,
}

/// A rate divided by a count. Cancelling a factor keeps a simple rate simple.
pub(crate) fn for_each(rate: &Expr, state: PopulationId) -> Expr {
    fn cancel(rate: &Expr, count: &Expr) -> Option<Expr> {
        match (rate, rate.children()) {
            _ if rate == count => Some(Expr::ONE),
            (Expr::Binary(Binary::Mul, _), [a, b]) => cancel(b, count)
                .map(|b| a.clone() * b)
                .or_else(|| Some(cancel(a, count)? * b.clone())),
            (Expr::Binary(Binary::Div, _), [a, b]) => Some(cancel(a, count)? / b.clone()),
            _ => None,
        }
    }
    let count = Expr::Count(state);
    cancel(rate, &count).unwrap_or_else(|| rate.clone() / count)
}

impl<'a> Tagging<'a> {
    pub fn new(model: &PopulationModel, agent: &'a Agent) -> Self {
        Self { agent, first: model.populations.len() as PopulationId }
    }

    /// The agent's own population for a state, if it can get there.
    pub fn tag(&self, state: PopulationId) -> Option<PopulationId> {
        Some(self.first + self.agent.place(state)? as PopulationId)
    }

    pub fn is_tag(&self, id: PopulationId) -> bool {
        id >= self.first
    }

    /// Whether the agent has a role in this transition of the tagged model.
    pub fn takes_part(&self, transition: &Transition) -> bool {
        transition.needs.last().is_some_and(|need| self.is_tag(need.0))
    }

    /// An expression that counts the agent with the rest. A family's total does so by itself.
    pub fn rewrite(&self, expr: &Expr) -> Expr {
        expr.with_leaves(&mut |leaf| match *leaf {
            Expr::Count(id) => Expr::sum([id].into_iter().chain(self.tag(id)).map(Expr::Count)),
            _ => leaf.clone(),
        })
    }

    /// The agent is one of those in its first state, which must not be empty.
    pub fn apply(&self, model: &PopulationModel) -> PopulationModel {
        let mut tagged = PopulationModel { transitions: Vec::new(), ..model.with_events() };
        tagged.pairings.clear();
        tagged.expressions_mut().for_each(|expr| *expr = self.rewrite(expr));
        for (id, &state) in (self.first..).zip(&self.agent.states) {
            let rest = &mut tagged.populations[state as usize];
            let initial = u32::from(id == self.first);
            rest.initial -= initial;
            let own = Population {
                name: format!("tagged {}", rest.name).into(),
                initial,
                bound: None,
                ..rest.clone()
            };
            tagged.families[own.family as usize].members.push(id);
            tagged.populations.push(own);
        }
        for audience in &mut tagged.audiences {
            let own = |link: &Link| {
                let (from, to) = (Some(self.tag(link.from?)?), link.to.and_then(|to| self.tag(to)));
                Some(Link { from, to, ..link.clone() })
            };
            let own: Vec<_> = audience.links.iter().filter_map(own).collect();
            audience.links.extend(own);
        }
        for (transition, roles) in model.transitions.iter().zip(&self.agent.roles) {
            let parts = roles.iter().map(|&role| self.with_agent(transition, role));
            let parts = parts.chain([self.without_agent(transition)]);
            tagged
                .transitions
                .extend(parts.map(|part| self.within_bounds(model, transition, part)));
        }
        tagged
    }

    /// Those who take part are drawn evenly from their states, so one agent has its share of the rate.
    fn with_agent(&self, transition: &Transition, Role { from, to, agents }: Role) -> Transition {
        let tag = |state| self.tag(state).expect("the agent can reach the state");
        let each = self.rewrite(&for_each(&transition.rate, from));
        let others = transition.needs.iter().map(|&(id, need)| (id, need - u32::from(id == from)));
        let arrives = to.into_iter().flat_map(|to| [(to, -1), (tag(to), 1)]);
        let changes =
            transition.update.iter().copied().chain([(from, 1), (tag(from), -1)]).chain(arrives);
        Transition {
            rate: each * Expr::number(agents.into()) * Expr::Count(tag(from)),
            needs: others.filter(|need| need.1 > 0).chain([(tag(from), 1)]).collect(),
            update: net(changes).into(),
            actor: transition.actor.map(|_| Move { from: tag(from), to: to.map(tag) }),
            partners: Default::default(),
            ..transition.clone()
        }
    }

    fn without_agent(&self, transition: &Transition) -> Transition {
        let shared =
            || transition.needs.iter().filter_map(|&(id, need)| Some((id, self.tag(id)?, need)));
        let each = shared().fold(transition.rate.clone(), |rate, (id, ..)| for_each(&rate, id));
        let rate = shared().fold(self.rewrite(&each), |rate, (id, tag, need)| {
            rate * (Expr::Count(id) - Expr::number((need - 1).into()) * Expr::Count(tag))
        });
        Transition { rate, ..transition.clone() }
    }

    /// A bound is on the agent and the rest together.
    fn within_bounds(
        &self,
        model: &PopulationModel,
        whole: &Transition,
        mut part: Transition,
    ) -> Transition {
        for &(id, by) in
            whole.update.iter().filter(|change| change.1 > 0 && self.tag(change.0).is_some())
        {
            if let Some(bound) = model.populations[id as usize].bound {
                let most = Expr::number(f64::from(bound) - f64::from(by));
                let fits = Expr::binary(Binary::LessOrEqual, self.rewrite(&Expr::Count(id)), most);
                part.rate = Expr::conditional(fits, part.rate, Expr::ZERO);
            }
        }
        part
    }
}
