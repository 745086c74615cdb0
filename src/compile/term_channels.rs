//! The terms of mass action as channels, in tables that keep a model's repetition.
//!
//! A term belongs to one of its counts, its *owner*, and the other is its *partner*. The first-order
//! terms of an owner are one channel. A second-order term is a channel by itself, or is *pooled* with
//! its owner's others, as in the partial propensities of Ramaswamy, González-Segredo and Sbalzarini
//! (2009). A pool is proposed as if each partner had its reference count times one common scale, so
//! no change of a partner concerns it.
//!
//! Slots are stored as distances from the owner or the partner, and equal rows are stored once. So
//! the sites of a lattice share their tables, and an edge of a graph takes one column.

use super::terms::Factors;
use super::{AgentClasses, Lists, Rows, StateIndex, StoichEntry};
use crate::model::expr::Number;

/// The most counts that a route changes by itself.
pub(crate) const ROUTE_CHANGES: usize = 4;
const NONE: u32 = u32::MAX;
/// In place of a reaction, in a route that only takes one agent from the owner to its second slot.
const MOVE: u32 = NONE - 1;
/// In place of a reaction, in the one route of table 0, which stands for every singleton.
pub(crate) const SINGLETON: u32 = NONE - 2;

#[derive(Debug, Default)]
pub(crate) struct TermChannels {
    pub channels: Vec<TermChannel>,
    pub tables: Vec<RouteTable>,
    pub columns: Vec<RouteColumn>,
    pub routes: Vec<Route>,
    pub factors: Factors,
    /// For each slot, the channels whose bounds read it, and the factors that do.
    pub readers: Lists,
    pub factor_readers: Lists,
    /// For each slot, the inverse of its reference count if it is a partner in a pool. Otherwise 0.
    pub pool_weights: Vec<f32>,
    /// The most counts that any route changes.
    pub most_changes: usize,
    pub terms: usize,
    pub has_pools: bool,
    pub agents: AgentClasses,
    /// The reactions that are no sums of terms.
    pub singletons: Vec<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct TermChannel {
    pub owner: StateIndex,
    pub partner: Partner,
    pub table: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Partner {
    None,
    Pool,
    Count(StateIndex),
    /// Another member of the owner's own population.
    Distinct,
}

/// A channel's propensity is `coefficient * factor * (owner's count | fill)`, times the mean of
/// `Route::partners` over its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RouteTable {
    pub coefficient: Number,
    pub factor: u32,
    /// 0, or for constant terms all the bits of a count, so that these need no branch.
    pub fill: u32,
    pub columns: Rows,
}

/// A column of an alias table: the choice below the threshold, and that from it on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct RouteColumn {
    pub threshold: u32,
    pub choices: [Choice; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Choice {
    pub route: u32,
    /// Its distance from the owner, modulo 2^32. A first-order term has 0.
    pub partner: u32,
}

/// What a term reads and does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(align(32))]
pub(crate) struct Route {
    /// The net stoichiometry, with each slot as its distance from the partner. Spare places are 0.
    pub slots: [u32; ROUTE_CHANGES],
    pub changes: [i8; ROUTE_CHANGES],
    /// The bits of two floats.
    weight: u32,
    shift: u32,
    reaction: u32,
}

impl Route {
    pub(super) const OF_SINGLETONS: Self = Self {
        slots: [0; ROUTE_CHANGES],
        changes: [0; ROUTE_CHANGES],
        weight: 0,
        shift: 0,
        reaction: SINGLETON,
    };

    /// `partners` will give `weight * count + shift`. `changes` is None for a reaction with a message.
    pub(super) fn new(
        (reaction, changes): (u32, Option<&[StoichEntry]>),
        [owner, partner]: [StateIndex; 2],
        [weight, shift]: [f32; 2],
    ) -> Self {
        let mut route = Self {
            weight: weight.to_bits(),
            shift: shift.to_bits(),
            reaction,
            ..Self::OF_SINGLETONS
        };
        let fits = |changes: &&[StoichEntry]| {
            changes.len() <= ROUTE_CHANGES && changes.iter().all(|it| i8::try_from(it.by).is_ok())
        };
        let Some(changes) = changes.filter(fits) else { return route };
        let moved_to = match *changes {
            [a, b] | [b, a] if (a.slot, a.by, b.by) == (owner, -1, 1) => Some([a, b]),
            _ => None,
        };
        for (at, change) in moved_to.as_ref().map_or(changes, |both| both).iter().enumerate() {
            (route.slots[at], route.changes[at]) =
                (change.slot.wrapping_sub(partner), change.by as i8);
        }
        Self { reaction: if moved_to.is_some() { MOVE } else { NONE }, ..route }
    }

    /// What the partner's count contributes to the propensity.
    #[inline(always)]
    pub fn partners(&self, count: u32) -> f64 {
        self.weight() * f64::from(count as i32) + f64::from(f32::from_bits(self.shift))
    }

    /// What each partner does. 0 for a first-order term.
    #[inline(always)]
    pub fn weight(&self) -> f64 {
        f32::from_bits(self.weight).into()
    }

    /// The reaction to fire in place of `changes`, if it has a message or changes more.
    #[inline(always)]
    pub fn reaction(&self) -> Option<u32> {
        (self.reaction < MOVE).then_some(self.reaction)
    }

    #[inline(always)]
    pub fn is_move(&self) -> bool {
        self.reaction == MOVE
    }
}

impl Rows {
    /// What a random word picks from these columns.
    #[inline(always)]
    pub fn choose(self, columns: &[RouteColumn], word: u32) -> Choice {
        let spot = u64::from(word) * u64::from(self.1 - self.0);
        let column = &columns[self.0 as usize + (spot >> 32) as usize];
        column.choices[usize::from(spot as u32 >= column.threshold)]
    }
}

impl TermChannels {
    /// The channels of terms, and the singletons.
    pub fn count(&self) -> usize {
        self.channels.len() + self.singletons.len()
    }
}
