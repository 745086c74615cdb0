//! Groups the terms of mass action into channels, in tables that keep a model's repetition.
//!
//! A term belongs to one of its counts, its *owner*, and the other is its *partner*. The first-order
//! terms of an owner are one channel. A second-order term is a channel by itself, or is *pooled* with
//! its owner's others, as in the partial propensities of Ramaswamy, González-Segredo and Sbalzarini
//! (2009). A pool is proposed as if each partner had its reference count times one common scale, so
//! no change of a partner concerns it.
//!
//! Slots are stored as distances from the owner or the partner, and equal rows are stored once. So
//! the sites of a lattice share their tables, and an edge of a graph takes one column.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::alias::{self, SMALLEST_SHARE};
use super::terms::{self, Factors};
use super::{AgentClasses, Delivery, ExprTable, Lists, Reactions, Rows, StateIndex};
use crate::model::expr::Number;
use crate::model::{MAX_COUNT, PopulationModel};

/// The most counts that a route changes by itself.
pub(crate) const ROUTE_CHANGES: usize = 4;
/// A larger count seldom runs empty.
const STEADY_COUNT: u32 = 8;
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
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

/// A term with its owner.
#[derive(Clone, Copy)]
struct Placed {
    /// `NONE` for a constant.
    owner: StateIndex,
    factor: u32,
    /// `NONE` for a first-order term.
    partner: StateIndex,
    distinct: bool,
    reaction: u32,
    coefficient: f64,
}

impl Placed {
    fn can_pool(&self) -> bool {
        self.partner != NONE && self.partner != self.owner
    }
}

/// The tables that channels are made from.
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    pub model: &'a PopulationModel,
    pub reactions: &'a Reactions,
    pub formulas: &'a ExprTable,
}

struct Builder<'a> {
    built: TermChannels,
    reactions: &'a Reactions,
    /// For each slot, the count that it is taken to have as a partner.
    references: Vec<u32>,
    routes: IndexSet<Route, FxBuildHasher>,
    tables: IndexSet<RouteTable, FxBuildHasher>,
    known_columns: HashTable<Rows>,
}

/// An empty population is taken to fill up to the mean of its family.
fn references(model: &PopulationModel, counts: &[u32]) -> Vec<u32> {
    let mut references: Vec<_> = counts.iter().map(|&count| count.max(1)).collect();
    for members in model.families.iter().map(|family| &family.members) {
        let total: u64 = members.iter().map(|&id| u64::from(counts[id as usize])).sum();
        for &id in members.iter().filter(|&&id| counts[id as usize] == 0) {
            references[id as usize] = total.div_ceil(members.len() as u64).max(1) as u32;
        }
    }
    references
}

impl TermChannels {
    /// `counts` are the reference counts. They affect speed alone, as does `pools`.
    pub fn new(sources: Sources, counts: &[u32], pools: bool) -> Self {
        let Sources { model, reactions, formulas } = sources;
        let mut built = Self { pool_weights: vec![0.0; counts.len()], ..Self::default() };
        let (mut placed, mut degrees) = (Vec::new(), vec![0; counts.len()]);
        for (id, reaction) in (0..).zip(&reactions.all) {
            let terms = terms::expand(reaction, (reactions, formulas), &mut built.factors);
            built.singletons.extend(terms.is_none().then_some(id));
            for term in terms.into_iter().flatten() {
                let [owner, partner] = term.counts.map(|slot| slot.unwrap_or(NONE));
                let terms::Term { coefficient, factor, distinct, .. } = term;
                placed.push(Placed { owner, factor, partner, distinct, reaction: id, coefficient });
                if partner != NONE {
                    degrees[owner as usize] += 1;
                    degrees[partner as usize] += 1;
                }
            }
        }
        built.terms = placed.len();
        let (routes, tables, known_columns) = Default::default();
        let references = references(model, counts);
        let mut builder = Builder { built, reactions, references, routes, tables, known_columns };
        builder.add_singleton_table();
        placed.iter_mut().for_each(|term| builder.choose_owner(term, &degrees));
        let key = |term: &Placed| (term.owner, term.factor, term.partner == NONE, term.can_pool());
        placed.sort_unstable_by_key(|term| (key(term), term.reaction, term.partner));
        for terms in placed.chunk_by(|a, b| key(a) == key(b)) {
            match terms[0] {
                Placed { partner: NONE, .. } => builder.add_channels(terms, Partner::None),
                first if pools && first.can_pool() => builder.add_channels(terms, Partner::Pool),
                _ => terms.iter().for_each(|&term| {
                    let count = Partner::Count(term.partner);
                    let partner = if term.distinct { Partner::Distinct } else { count };
                    builder.add_channels(&[term], partner)
                }),
            }
        }
        builder.finish(counts)
    }

    /// The channels of terms, and the singletons.
    pub fn count(&self) -> usize {
        self.channels.len() + self.singletons.len()
    }
}

impl Builder<'_> {
    fn add_singleton_table(&mut self) {
        self.routes.insert(Route { reaction: SINGLETON, ..Route::default() });
        let columns = self.add_columns([RouteColumn::default()].into_iter());
        self.tables.insert(RouteTable { coefficient: Number(0.0), factor: 0, fill: 0, columns });
    }

    /// The partner should be the steadier count: one that is not small, or else
    /// the one that an infection uses up, or else the larger.
    fn choose_owner(&self, term: &mut Placed, degrees: &[u32]) {
        let changes = self.reactions.stoichiometry_of(&self.reactions.all[term.reaction as usize]);
        let steadiness = |slot: StateIndex| {
            // A long stoichiometry is not searched, which only loses a hint.
            let is_used = changes.iter().take(8).any(|it| it.slot == slot && it.by < 0);
            let reference = self.references[slot as usize];
            (reference > STEADY_COUNT, is_used, reference, degrees[slot as usize])
        };
        if term.can_pool() && steadiness(term.owner) > steadiness(term.partner) {
            (term.owner, term.partner) = (term.partner, term.owner);
        }
    }

    /// One channel, and more for the terms whose shares of that would be too small to resolve.
    fn add_channels(&mut self, terms: &[Placed], partner: Partner) {
        let Placed { owner, factor, .. } = terms[0];
        let (owner, fill) = if owner == NONE { (0, MAX_COUNT) } else { (owner, 0) };
        let mut choices: Vec<_> = terms.iter().map(|it| self.choice(it, owner, partner)).collect();
        choices.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut rest = &choices[..];
        while !rest.is_empty() {
            let (mut total, mut shares) = (0.0, Vec::new());
            for (id, &(_, rate)) in (0..).zip(rest) {
                if rate < SMALLEST_SHARE * (total + rate) {
                    break;
                }
                total += rate;
                shares.push((id, rate));
            }
            let columns = self.add_columns(alias::table(&shares).into_iter().map(|column| {
                let choices = [column.low, column.high].map(|id| rest[id as usize].0);
                RouteColumn { threshold: column.threshold, choices }
            }));
            let coefficient = Number(total / f64::from(fill.max(1)));
            let table =
                self.tables.insert_full(RouteTable { coefficient, factor, fill, columns }).0;
            self.built.channels.push(TermChannel { owner, partner, table: table as u32 });
            rest = &rest[shares.len()..];
        }
    }

    /// With the rate at which one member of the owner proposes it.
    fn choice(&mut self, term: &Placed, owner: StateIndex, kind: Partner) -> (Choice, f64) {
        let partner = if kind == Partner::None { owner } else { term.partner };
        let (weight, shift): (f32, f32) = match kind {
            Partner::None => (0.0, 1.0),
            Partner::Count(_) => (1.0, 0.0),
            Partner::Distinct => (1.0, -1.0),
            Partner::Pool => {
                let weight = 1.0 / self.references[partner as usize] as f32;
                (self.built.pool_weights[partner as usize], self.built.has_pools) = (weight, true);
                (weight, 0.0)
            }
        };
        let reaction = &self.reactions.all[term.reaction as usize];
        let stoichiometry = self.reactions.stoichiometry_of(reaction);
        let (slots, changes) = Default::default();
        let (weight_bits, shift) = (weight.to_bits(), shift.to_bits());
        let mut route =
            Route { slots, changes, weight: weight_bits, shift, reaction: term.reaction };
        if matches!(reaction.delivery, Delivery::None)
            && stoichiometry.len() <= ROUTE_CHANGES
            && stoichiometry.iter().all(|change| i8::try_from(change.by).is_ok())
        {
            for (at, change) in stoichiometry.iter().enumerate() {
                route.slots[at] = change.slot.wrapping_sub(partner);
                route.changes[at] = change.by as i8;
            }
            if let [a, b] = stoichiometry
                && (b.slot, b.by, a.by) == (owner, -1, 1)
            {
                route.slots.swap(0, 1);
                route.changes.swap(0, 1);
            }
            let is_move =
                route.changes == [-1, 1, 0, 0] && route.slots[0] == owner.wrapping_sub(partner);
            route.reaction = if is_move { MOVE } else { NONE };
            self.built.most_changes = self.built.most_changes.max(stoichiometry.len());
        }
        let route = self.routes.insert_full(route).0 as u32;
        let rate = term.coefficient / if weight > 0.0 { f64::from(weight) } else { 1.0 };
        (Choice { route, partner: partner.wrapping_sub(owner) }, rate)
    }

    fn add_columns(&mut self, new: impl Iterator<Item = RouteColumn>) -> Rows {
        let columns = &mut self.built.columns;
        let rows = Rows::append(columns, new);
        let hash = |rows: &Rows| FxBuildHasher.hash_one(rows.of(columns));
        let is_same = |known: &Rows| known.of(columns) == rows.of(columns);
        let known = *self.known_columns.entry(hash(&rows), is_same, hash).or_insert(rows).get();
        if known != rows {
            columns.truncate(rows.0 as usize);
        }
        known
    }

    fn finish(self, counts: &[u32]) -> TermChannels {
        let Self { mut built, reactions, routes, tables, references, .. } = self;
        (built.routes, built.tables) = (routes.into_iter().collect(), tables.into_iter().collect());
        built.agents = AgentClasses::new(&mut built, reactions, counts);
        let reads: Vec<_> = (0..built.factors.count()).map(|id| built.factors.reads(id)).collect();
        let of_factors =
            (0..).zip(&reads).flat_map(|(id, own)| own.iter().map(move |&at| (at, id)));
        built.factor_readers = Lists::of_pairs(references.len(), of_factors);
        let of_channels = (0..).zip(&built.channels).flat_map(|(id, channel)| {
            let table = &built.tables[channel.table as usize];
            let partner = match channel.partner {
                Partner::Count(slot) if slot != channel.owner => Some(slot),
                _ => None,
            };
            let slots = (table.fill == 0).then_some(channel.owner).into_iter().chain(partner);
            slots.chain(reads[table.factor as usize].iter().copied()).map(move |slot| (slot, id))
        });
        built.readers = Lists::of_pairs(references.len(), of_channels);
        built
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::{Algorithm, Program};

    #[test]
    fn tables_do_not_grow_with_a_lattice() {
        let sizes = |space: &str| {
            let text = format!(
                "space {space}; species S(l) = 1, I(l) = 1; for l in locations: {{
                rule recover[l]: I(l) -> S(l) @ #I(l);
                rule infect[l]: S(l) -> I(l) @ #S(l) * sum(for k in neighbours(l): #I(k)); }}"
            );
            let model = crate::Model::parse(&text).unwrap().ir;
            let program = Program::compile(&model, Vec::new(), Algorithm::Thinning, None).unwrap();
            let terms = &program.kernel.channels().unwrap().terms;
            (terms.routes.len(), terms.tables.len(), terms.columns.len())
        };
        assert_eq!(sizes("grid(5, 5)"), sizes("grid(30, 30)"));
    }
}
