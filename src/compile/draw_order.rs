//! The order in which a leap or a fixed step draws its reactions.
//!
//! An *exit* is a reaction without a message that takes one agent from one population, its *source*,
//! and takes nothing else. A source's exits share one multinomial draw, made as a binomial draw for
//! each in turn. Round `r` has exit `r` of every source, so the draws of a round are independent.
//! Sources with more exits come first, as in jagged diagonal storage. Place `s` of every
//! round then belongs to source `s`.

use std::cmp::Reverse;

use serde::Serialize;

use super::{Delivery, Reaction, Reactions, Rows, StateIndex};

#[derive(Debug, Default, Serialize)]
pub(crate) struct DrawOrder {
    pub sources: Vec<StateIndex>,
    /// The reaction at each *position*. Each of the lists below starts at a multiple of `LANES`.
    pub reactions: Vec<Option<u32>>,
    pub rounds: Vec<Rows>,
    /// The other reactions without a message. Each fires a Poisson number of times.
    pub poisson: Rows,
    pub messages: Rows,
    /// The positions that fire only as often as the counts allow, in turn and after the others.
    pub limited: Vec<u32>,
}

/// A reaction as a shader draws it.
#[derive(Clone, Copy)]
pub(crate) struct Draw {
    pub position: u32,
    pub reaction: u32,
    pub source: Option<StateIndex>,
}

/// The population that a reaction is an exit of.
pub(super) fn source_of(
    reactions: &Reactions,
    reaction: &Reaction,
    populations: usize,
) -> Option<StateIndex> {
    let changes = reactions.stoichiometry_of(reaction).iter();
    let mut taken = changes.filter(|change| change.by < 0 && (change.slot as usize) < populations);
    match (taken.next(), taken.next(), reaction.delivery) {
        (Some(only), None, Delivery::None) if only.by == -1 => Some(only.slot),
        _ => None,
    }
}

impl DrawOrder {
    pub const LANES: usize = 4;

    /// `limits` is that of `TauPlan`.
    pub(super) fn new(reactions: &Reactions, limits: &[Option<u32>], populations: usize) -> Self {
        let mut exits = vec![Vec::new(); populations];
        let (mut poisson, mut messages) = (Vec::new(), Vec::new());
        for (id, reaction) in (0..).zip(&reactions.all) {
            match (source_of(reactions, reaction, populations), reaction.delivery) {
                (Some(source), _) => exits[source as usize].push(id),
                (None, Delivery::None) => poisson.push(id),
                (None, _) => messages.push(id),
            }
        }
        let exits_of = |source: &StateIndex| &exits[*source as usize];
        let mut sources: Vec<_> =
            (0..populations as u32).filter(|source| !exits_of(source).is_empty()).collect();
        sources.sort_by_key(|source| Reverse(exits_of(source).len()));

        let mut order = Self::default();
        for round in 0..sources.first().map_or(0, |source| exits_of(source).len()) {
            let rows = order.add(sources.iter().map_while(|it| exits_of(it).get(round).copied()));
            order.rounds.push(rows);
        }
        (order.poisson, order.messages) = (order.add(poisson), order.add(messages));
        let is_limited = |&(position, id): &(u32, u32)| {
            let rows = reactions.all[id as usize].stoichiometry;
            let mut limits = rows.of(&reactions.stoichiometry).iter().zip(rows.of(limits));
            // An exit's draw cannot take its source below 0.
            let is_kept = |by: i32, limit| position < order.poisson.0 && by < 0 && limit == 0;
            position < order.messages.0
                && limits.any(|(change, limit)| limit.is_some_and(|it| !is_kept(change.by, it)))
        };
        let mut limited: Vec<_> = order.positions().filter(is_limited).collect();
        // An exit's agents are still there only until another kind of reaction takes some.
        limited.sort_by_key(|&(position, id)| (position >= order.poisson.0, id));
        Self { sources, limited: limited.iter().map(|limited| limited.0).collect(), ..order }
    }

    fn add(&mut self, ids: impl IntoIterator<Item = u32>) -> Rows {
        let rows = Rows::append(&mut self.reactions, ids.into_iter().map(Some));
        self.reactions.resize(self.reactions.len().next_multiple_of(Self::LANES), None);
        rows
    }

    /// Each position that has a reaction, with that reaction.
    pub fn positions(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..).zip(&self.reactions).filter_map(|(position, id)| Some((position, (*id)?)))
    }

    /// All reactions, with each source's exits together and in turn.
    pub fn draws(&self) -> Vec<Draw> {
        let exits = (0..).zip(&self.sources).flat_map(|(nth, &source)| {
            let rounds = self.rounds.iter().take_while(move |round| nth < round.len());
            rounds.map(move |round| (round.0 + nth, Some(source)))
        });
        let others = [self.poisson, self.messages].into_iter().flat_map(|rows| rows.0..rows.1);
        let draw = |(position, source): (u32, _)| {
            let reaction =
                self.reactions[position as usize].expect("a list has no padding within it");
            Draw { position, reaction, source }
        };
        exits.chain(others.map(|position| (position, None))).map(draw).collect()
    }

    /// The places among `draws` of those that may fire in any order, and of those that follow in turn.
    pub fn firing_order(&self, draws: &[Draw]) -> (Vec<u32>, Vec<u32>) {
        let mut places = vec![None; self.reactions.len()];
        (0..).zip(draws).for_each(|(place, draw)| places[draw.position as usize] = Some(place));
        let in_turn = self.limited.iter().copied().chain(self.messages.0..self.messages.1);
        let in_turn = in_turn.filter_map(|position| places[position as usize].take()).collect();
        (draws.iter().filter_map(|draw| places[draw.position as usize]).collect(), in_turn)
    }

    /// None unless the position has an exit.
    pub fn source_at(&self, position: u32) -> Option<StateIndex> {
        let round = self.rounds.get(self.rounds.partition_point(|round| round.1 <= position))?;
        Some(self.sources[position.checked_sub(round.0)? as usize])
    }
}
