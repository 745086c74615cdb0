//! Transitions, and the receptions that go with them.

use smallvec::SmallVec;
use smol_str::SmolStr;

use super::expr::{Call, Function};
use super::{AudienceId, Expr, List, PopulationId};
use crate::diagnostics::Span;

/// Populations, each with a number. Most transitions have at most two, which need no allocation.
pub(crate) type Terms<T> = SmallVec<[(PopulationId, T); 2]>;

#[derive(Clone, Debug)]
pub(crate) struct Transition {
    /// With its indices, as in `available[3]`.
    pub action: SmolStr,
    pub span: Span,
    /// The total propensity. For an agent's prefix, the rate as written times the agent's count.
    /// A transition that has a delay has that here.
    pub rate: Expr,
    /// Counts below which the transition is disabled. Sorted by population, each at most once.
    pub needs: Terms<u32>,
    /// The net change, without receptions. Sorted by population, with no zero.
    pub update: Terms<i32>,
    /// The agent that acts. `update` already includes its move.
    pub actor: Option<Move>,
    /// In its place, the PEPA components that act together, and how many make each move.
    pub partners: List<(Move, u32)>,
    pub effect: Effect,
}

/// One agent's change of state. Without `to`, the agent is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub from: PopulationId,
    pub to: Option<PopulationId>,
}

/// What a firing does beyond its update.
///
/// Links see the counts before the event. An actor that leaves its state is no listener.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effect {
    None,
    /// Every listener of every link moves with probability `weight * accept`.
    Broadcast(AudienceId),
    /// One link is picked in proportion to `weight` times its listeners, and is applied with
    /// probability `accept`. The transition is disabled while all those products are zero.
    Choice(AudienceId),
}

/// The links of one message. Senders with equal links share one audience.
#[derive(Clone, Debug, Default)]
pub(crate) struct Audience {
    /// In a broadcast, no population is the `from` of two links.
    pub links: Vec<Link>,
}

/// A reception, or one of a transition's weighted outcomes.
///
/// Its expressions are evaluated only while it has a listener.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub span: Span,
    /// The listeners. An outcome without them counts as having one, and takes nobody.
    pub from: Option<PopulationId>,
    /// Never a population with a bound.
    pub to: Option<PopulationId>,
    /// Already clamped: to [0, 1] in a broadcast, and from below at 0 in a choice. A product
    /// whose amount is random is a link of a broadcast without `from`, and has its law here.
    pub weight: Expr,
    /// A probability. If it reads counts, engines check its range.
    pub accept: Expr,
}

impl Link {
    pub fn amount(&self) -> Option<&Call> {
        self.weight.as_call().filter(|call| matches!(call.function, Function::Amount(_)))
    }

    /// Its weight, or the mean of its amount.
    pub fn mean_weight(&self) -> Expr {
        let mean = self.amount().and_then(|call| Some(call.variate()?.mean(call.pair())));
        mean.unwrap_or_else(|| self.weight.clone())
    }
}

impl Effect {
    pub fn audience(self) -> Option<AudienceId> {
        match self {
            Effect::None => None,
            Effect::Broadcast(audience) | Effect::Choice(audience) => Some(audience),
        }
    }
}

impl Transition {
    /// A side may name a population several times, if its total is at most `MAX_COUNT`.
    pub fn reaction(
        action: SmolStr,
        span: &Span,
        [reactants, products]: [&[(PopulationId, i32)]; 2],
        rate: Expr,
    ) -> Self {
        let needs = net_terms(reactants.iter().copied());
        let taken = reactants.iter().map(|&(id, number)| (id, -number));
        Self {
            action,
            span: span.clone(),
            rate,
            needs: needs.iter().map(|&(id, n)| (id, n as u32)).collect(),
            update: net_terms(taken.chain(products.iter().copied())),
            actor: None,
            partners: List::default(),
            effect: Effect::None,
        }
    }

    /// Each agent in a state makes this move at this rate.
    pub fn of_agent(action: SmolStr, span: &Span, actor: Move, rate: Expr) -> Self {
        let (to, rate) = (actor.to.map(|to| (to, 1)), rate * Expr::Count(actor.from));
        let sides = [&[(actor.from, 1)], to.as_slice()];
        Self { actor: Some(actor), ..Self::reaction(action, span, sides, rate) }
    }

    /// It takes one member of its one reactant, this long after that came.
    pub fn delay(&self) -> Option<&Call> {
        self.rate.as_call().filter(|call| matches!(call.function, Function::Delay(..)))
    }

    /// Adds to its net change.
    pub fn also_change(&mut self, changes: impl IntoIterator<Item = (PopulationId, i32)>) {
        self.update = net_terms(self.update.iter().copied().chain(changes));
    }

    /// Without its indices.
    pub fn action_name(&self) -> &str {
        self.action.split('[').next().unwrap_or_default()
    }

    /// Who moves where, and how many. Empty for a rule, which has only its net change.
    pub fn moves(&self) -> impl Iterator<Item = (Move, u32)> {
        self.actor.map(|actor| (actor, 1)).into_iter().chain(self.partners.iter().copied())
    }

    /// The population that has one listener fewer, because the actor is leaving it.
    pub fn sender_population(&self) -> Option<PopulationId> {
        self.actor.filter(|actor| actor.to != Some(actor.from)).map(|actor| actor.from)
    }
}

pub(crate) fn listeners(link: &Link, sender: &Transition) -> Expr {
    match link.from {
        None => Expr::ONE,
        Some(from) if sender.sender_population() == Some(from) => Expr::Count(from) - Expr::ONE,
        Some(from) => Expr::Count(from),
    }
}

/// What one listener's reception changes.
pub(crate) fn link_update(link: &Link) -> impl Iterator<Item = (PopulationId, i32)> {
    let moves = link.from != link.to;
    let ends = link.from.map(|from| (from, -1)).into_iter().chain(link.to.map(|to| (to, 1)));
    ends.filter(move |_| moves)
}

/// The total for each population, sorted and without zeros.
pub(crate) fn net(changes: impl Iterator<Item = (PopulationId, i32)>) -> Vec<(PopulationId, i32)> {
    net_terms(changes).into_vec()
}

pub(super) fn net_terms(changes: impl Iterator<Item = (PopulationId, i32)>) -> Terms<i32> {
    let mut changes = SmallVec::<[_; 8]>::from_iter(changes);
    changes.sort_by_key(|change| change.0);
    let sum = |same: &[(PopulationId, i32)]| (same[0].0, same.iter().map(|one| one.1).sum());
    changes.chunk_by(|a, b| a.0 == b.0).map(sum).filter(|&(_, by)| by != 0).collect()
}
