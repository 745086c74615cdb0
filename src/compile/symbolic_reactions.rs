//! Rewrites transitions into the reactions that are simulated, with propensities as expressions.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{CountBounds, Guard};
use crate::model::expr::Binary;
use crate::model::{
    Effect, Expr, Link, MAX_COUNT, PopulationId, PopulationModel, Transition, link_update,
    listeners, net,
};

/// Up to this many links, a unicast is *gated*: its propensity is 0 while it is blocked. Beyond,
/// keeping that up to date mostly costs more than finding out when it fires.
pub(super) const GATED_LINKS: usize = 16;

#[derive(Clone)]
pub(super) struct SymbolicReaction {
    pub transition: u32,
    pub propensity: Expr,
    pub guards: SmallVec<[Guard; 2]>,
    pub update: SmallVec<[(PopulationId, i32); 2]>,
    pub effect: Effect,
    /// Whether its propensity stays positive while its unicast is blocked.
    pub may_block: bool,
}

/// For each audience with many links, the populations whose weight is never zero. `None` is an
/// outcome that needs no listener.
type SureListeners = FxHashMap<u32, FxHashSet<Option<PopulationId>>>;

impl SymbolicReaction {
    fn new(model: &PopulationModel, bounds: &CountBounds, id: usize) -> Self {
        let Transition { rate, needs, update, effect, .. } = &model.transitions[id];
        let propensity = bounds.conserved.fold(rate).unwrap_or_else(|| rate.clone());
        let (transition, guards, update, effect) =
            (id as u32, SmallVec::new(), update.iter().copied().collect(), *effect);
        let mut reaction =
            Self { transition, propensity, guards, update, effect, may_block: false };
        for &(population, least) in needs {
            reaction.require(population, least, MAX_COUNT);
        }
        for (population, by) in reaction.update.clone() {
            match model.populations[population as usize].bound {
                Some(bound) if by > 0 => match bound.checked_sub(by as u32) {
                    Some(most) => reaction.require(population, 0, most),
                    None => reaction.require(population, 1, 0),
                },
                _ => {}
            }
        }
        reaction
    }

    fn require(&mut self, slot: PopulationId, least: u32, most: u32) {
        // Only a rule can have many guards, and its needs come sorted and before its bounds.
        let known = match self.guards.len() {
            0..=8 => self.guards.iter().position(|guard| guard.slot == slot),
            _ => self.guards.binary_search_by_key(&slot, |guard| guard.slot).ok(),
        };
        match known.map(|at| &mut self.guards[at]) {
            Some(guard) => {
                (guard.least, guard.most) = (guard.least.max(least), guard.most.min(most))
            }
            None => self.guards.push(Guard { slot, least, most }),
        }
    }

    /// A reaction that changes nothing is still needed if it could expose a bad expression.
    fn matters(&self, model: &PopulationModel, bounds: &CountBounds) -> bool {
        let affects_listeners = |id: u32| {
            model.audiences[id as usize].links.iter().any(|link| link_matters(link, bounds))
        };
        let possible = self.guards.iter().all(|guard| guard.least <= guard.most);
        let changes =
            !self.update.is_empty() || self.effect.audience().is_some_and(affects_listeners);
        possible
            && (changes
                || model.delays.contains_key(&(self.transition as usize))
                || !bounds.is_valid(&self.propensity))
    }
}

fn link_is_valid(link: &Link, bounds: &CountBounds) -> bool {
    bounds.is_valid(&link.weight) && bounds.interval(&link.accept).within(0.0, 1.0)
}

pub(super) fn link_matters(link: &Link, bounds: &CountBounds) -> bool {
    let never_received =
        [&link.weight, &link.accept].iter().any(|expr| bounds.constant(expr) == Some(0.0));
    (link.from != link.to && !never_received) || !link_is_valid(link, bounds)
}

/// The count at which a link's population holds a listener.
fn least_for_listener(from: PopulationId, sender: &Transition) -> u32 {
    1 + u32::from(sender.sender_population() == Some(from))
}

/// The links of a unicast whose weight is not always zero.
fn candidates<'a>(
    model: &'a PopulationModel,
    bounds: &CountBounds,
    id: u32,
) -> impl Iterator<Item = &'a Link> {
    let links = model.audiences[id as usize].links.iter();
    links.filter(|link| bounds.constant(&link.weight) != Some(0.0))
}

/// Reactions that keep their broadcasts and unicasts, for the table-driven algorithms. A unicast
/// with up to `gated_links` links is gated.
pub(super) fn with_messages(
    model: &PopulationModel,
    bounds: &CountBounds,
    gated_links: usize,
) -> impl Iterator<Item = SymbolicReaction> {
    let symbolic = (0..model.transitions.len()).map(|id| SymbolicReaction::new(model, bounds, id));
    let mut known = SureListeners::default();
    symbolic
        .filter_map(move |reaction| gate(reaction, model, bounds, gated_links, &mut known))
        .filter(|reaction| reaction.matters(model, bounds))
}

/// Makes a unicast's propensity zero while it is blocked. `None` if it always is.
fn gate(
    mut reaction: SymbolicReaction,
    model: &PopulationModel,
    bounds: &CountBounds,
    gated_links: usize,
    known: &mut SureListeners,
) -> Option<SymbolicReaction> {
    let Effect::Choice(audience) = reaction.effect else { return Some(reaction) };
    let sender = &model.transitions[reaction.transition as usize];
    // A blocked transition's rate must not be evaluated, so one that may be invalid is always gated.
    let enough = if bounds.is_valid(&reaction.propensity) {
        gated_links.saturating_add(1)
    } else {
        usize::MAX
    };
    let links: Vec<_> = candidates(model, bounds, audience).take(enough).collect();
    let sure = |link: &Link| bounds.interval(&link.weight).within(f64::MIN_POSITIVE, f64::MAX);
    let stayer =
        sender.actor.filter(|_| sender.sender_population().is_none()).map(|actor| actor.from);
    match links[..] {
        [] => return None,
        _ if links.len() == enough => {
            let all = || candidates(model, bounds, audience).filter(|link| sure(link));
            let sure =
                known.entry(audience).or_insert_with(|| all().map(|link| link.from).collect());
            reaction.may_block = !sure.contains(&None) && !sure.contains(&stayer);
        }
        _ if links
            .iter()
            .any(|link| (link.from.is_none() || link.from == stayer) && sure(link)) => {}
        [link @ &Link { from: Some(from), .. }] if sure(link) => {
            reaction.require(from, least_for_listener(from, sender), MAX_COUNT);
        }
        _ => {
            let present = Expr::sum(links.iter().map(|link| match listeners(link, sender) {
                count if sure(link) => count,
                count => Expr::conditional(count, link.weight.clone(), Expr::ZERO),
            }));
            reaction.propensity = Expr::conditional(present, reaction.propensity, Expr::ZERO);
        }
    }
    Some(reaction)
}

/// A transition as reactions without messages, or a clause that says why it cannot be one.
pub(super) fn without_messages(
    model: &PopulationModel,
    bounds: &CountBounds,
    id: usize,
) -> Result<Vec<SymbolicReaction>, String> {
    let transition = &model.transitions[id];
    let reaction =
        SymbolicReaction { effect: Effect::None, ..SymbolicReaction::new(model, bounds, id) };
    let links = |audience: u32| &model.audiences[audience as usize].links;
    let is_delayed_change = |(id, _): (PopulationId, i32)| {
        transition.update.iter().any(|change| change.0 == id)
            && model.delays.keys().any(|&delayed| model.transitions[delayed].needs[0].0 == id)
    };
    let mut parts = match transition.effect {
        Effect::Broadcast(id) if links(id).iter().any(|link| link.amount().is_some()) => {
            return Err(format!("`{}` has a random amount", transition.action));
        }
        Effect::Choice(id)
            if links(id).iter().any(|link| bounds.reads_clock([&link.weight, &link.accept])) =>
        {
            return Err(format!("the listeners of `{}` read the time", transition.action));
        }
        Effect::Broadcast(id) if links(id).iter().any(|link| link_matters(link, bounds)) => {
            return Err(format!("`{}` is a broadcast", transition.action));
        }
        Effect::None | Effect::Broadcast(_) => vec![reaction],
        Effect::Choice(id) if links(id).len() > GATED_LINKS => {
            return Err(format!("`{}` has more than {GATED_LINKS} listeners", transition.action));
        }
        Effect::Choice(id) if !links(id).iter().all(|link| link_is_valid(link, bounds)) => {
            return Err(format!("the weights of `{}` need checking", transition.action));
        }
        // A net stoichiometry would hide that one member has left and another has come.
        Effect::Choice(id) if links(id).iter().flat_map(link_update).any(is_delayed_change) => {
            return Err(format!("both sides of `{}` change a delayed count", transition.action));
        }
        Effect::Choice(id) => {
            let links: Vec<_> = candidates(model, bounds, id).collect();
            expand_unicast(&reaction, transition, &links, bounds)
        }
    };
    parts.retain(|reaction| reaction.matters(model, bounds));
    Ok(parts)
}

/// For each link, one reaction in which it is chosen and accepts, and one in which it declines.
fn expand_unicast(
    reaction: &SymbolicReaction,
    sender: &Transition,
    links: &[&Link],
    bounds: &CountBounds,
) -> Vec<SymbolicReaction> {
    let weight = |link: &Link| link.weight.clone() * listeners(link, sender);
    let all = Expr::sum(links.iter().map(|link| weight(link)));
    let mut parts = Vec::new();
    for link in links {
        let chosen = |chance: Expr| {
            let rate = reaction.propensity.clone() * chance;
            let share = weight(link) / all.clone();
            let propensity = match links {
                [_] if !link.weight.reads_counts() => rate,
                _ => Expr::conditional(weight(link), rate * share, Expr::ZERO),
            };
            let mut part = SymbolicReaction { propensity, ..reaction.clone() };
            if let Some(from) = link.from {
                part.require(from, least_for_listener(from, sender), MAX_COUNT);
            }
            part
        };
        let mut accepted = chosen(link.accept.clone());
        accepted.update = net(reaction.update.iter().copied().chain(link_update(link))).into();
        parts.push(accepted);
        if bounds.constant(&link.accept) != Some(1.0) {
            parts.push(chosen(Expr::binary(Binary::Sub, Expr::ONE, link.accept.clone())));
        }
    }
    parts
}
