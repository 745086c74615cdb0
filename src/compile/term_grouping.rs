//! Gives each term of mass action its owner and its route, and groups the terms into `TermChannels`.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::alias::{self, SMALLEST_SHARE};
use super::term_channels::{RouteColumn, RouteTable, TermChannel};
use super::terms::{self, Term};
use super::{
    AgentClasses, Choice, Delivery, ExprTable, Lists, Partner, Reactions, Route, Rows, StateIndex,
    TermChannels,
};
use crate::model::expr::Number;
use crate::model::{MAX_COUNT, PopulationModel};

/// A larger count seldom runs empty.
const STEADY_COUNT: u32 = 8;
/// In place of the owner of a constant term, and of the partner of a first-order one.
const NONE: StateIndex = StateIndex::MAX;

/// The tables that channels are made from.
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    pub model: &'a PopulationModel,
    pub reactions: &'a Reactions,
    pub formulas: &'a ExprTable,
}

#[derive(Clone, Copy)]
struct OwnedTerm {
    owner: StateIndex,
    factor: u32,
    partner: StateIndex,
    route: u32,
    /// At which one member of the owner proposes it.
    rate: f64,
}

struct Builder<'a> {
    built: TermChannels,
    reactions: &'a Reactions,
    pools: bool,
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
        let built = Self { pool_weights: vec![0.0; counts.len()], ..Self::default() };
        let (tables, known_columns) = Default::default();
        let (references, routes) =
            (references(model, counts), IndexSet::from_iter([Route::OF_SINGLETONS]));
        let mut builder =
            Builder { built, reactions, pools, references, routes, tables, known_columns };
        let columns = builder.add_columns([RouteColumn::default()].into_iter());
        builder.tables.insert(RouteTable { coefficient: Number(0.0), factor: 0, fill: 0, columns });

        let mut owned = Vec::with_capacity(reactions.all.len() + formulas.terms.len());
        for (id, reaction) in (0..).zip(&reactions.all) {
            match terms::expand(reaction, (reactions, formulas), &mut builder.built.factors) {
                Some(terms) => owned.extend(terms.iter().map(|term| builder.own(term, id))),
                None => builder.built.singletons.push(id),
            }
        }
        builder.built.terms = owned.len();
        let key =
            |it: &OwnedTerm| (it.owner, it.factor, it.partner == NONE, it.partner == it.owner);
        owned.sort_unstable_by(|a, b| {
            let by_rate = || b.rate.total_cmp(&a.rate);
            key(a)
                .cmp(&key(b))
                .then_with(by_rate)
                .then((a.partner, a.route).cmp(&(b.partner, b.route)))
        });
        for terms in owned.chunk_by(|a, b| key(a) == key(b)) {
            match builder.partner_of(&terms[0]) {
                Partner::None | Partner::Pool => builder.add_channels(terms),
                _ => terms.chunks(1).for_each(|term| builder.add_channels(term)),
            }
        }
        drop(owned);
        builder.finish(counts)
    }
}

impl Builder<'_> {
    fn own(&mut self, term: &Term, id: u32) -> OwnedTerm {
        let reaction = &self.reactions.all[id as usize];
        let changes = self.reactions.stoichiometry_of(reaction);
        // The partner should be the steadier count: one that is not small, or else the one that an
        // infection uses up, or else the larger. A long stoichiometry is not searched.
        let steadiness = |slot: StateIndex| {
            let is_used = changes.iter().take(8).any(|it| it.slot == slot && it.by < 0);
            let reference = self.references[slot as usize];
            (reference > STEADY_COUNT, is_used, reference)
        };
        let [owner, partner] = match term.counts {
            [Some(a), Some(b)] if steadiness(a) > steadiness(b) => [b, a],
            counts => counts.map(|slot| slot.unwrap_or(NONE)),
        };
        let [weight, shift] = match partner {
            NONE => [0.0, 1.0],
            _ if partner == owner || !self.pools => [1.0, -f32::from(term.distinct)],
            _ => {
                let weight = 1.0 / self.references[partner as usize] as f32;
                (self.built.pool_weights[partner as usize], self.built.has_pools) = (weight, true);
                [weight, 0.0]
            }
        };
        let slots = match (owner, partner) {
            (NONE, _) => [0; 2],
            (_, NONE) => [owner; 2],
            _ => [owner, partner],
        };
        let is_plain = matches!(reaction.delivery, Delivery::None)
            && self.reactions.acceptance(id as usize).is_none();
        let changes = is_plain.then_some(changes);
        let route =
            self.routes.insert_full(Route::new((id, changes), slots, [weight, shift])).0 as u32;
        let rate = term.coefficient / if weight > 0.0 { f64::from(weight) } else { 1.0 };
        OwnedTerm { owner, factor: term.factor, partner, route, rate }
    }

    fn partner_of(&self, &OwnedTerm { owner, partner, route, .. }: &OwnedTerm) -> Partner {
        match partner {
            NONE => Partner::None,
            _ if partner != owner && self.pools => Partner::Pool,
            _ if self.routes[route as usize].partners(1) == 0.0 => Partner::Distinct,
            _ => Partner::Count(partner),
        }
    }

    /// One channel, and more for the terms whose shares of that would be too small to resolve. The
    /// fastest terms come first.
    fn add_channels(&mut self, mut terms: &[OwnedTerm]) {
        let (OwnedTerm { owner, factor, .. }, partner) = (terms[0], self.partner_of(&terms[0]));
        let (owner, fill) = if owner == NONE { (0, MAX_COUNT) } else { (owner, 0) };
        let choice = |&OwnedTerm { route, partner, .. }: &OwnedTerm| Choice {
            route,
            partner: if partner == NONE { 0 } else { partner.wrapping_sub(owner) },
        };
        while !terms.is_empty() {
            let (mut total, mut count) = (0.0, 0);
            while let Some(term) = terms.get(count).filter(|it| it.rate >= SMALLEST_SHARE * total) {
                (total, count) = (total + term.rate, count + 1);
            }
            let (own, rest) = terms.split_at(count);
            let columns = if own[0].rate == own[count - 1].rate {
                self.add_columns(
                    own.iter().map(|it| RouteColumn { threshold: 0, choices: [choice(it); 2] }),
                )
            } else {
                let shares: Vec<_> = (0..).zip(own.iter().map(|term| term.rate)).collect();
                self.add_columns(alias::table(&shares).into_iter().map(|column| {
                    let choices = [column.low, column.high].map(|id| choice(&own[id as usize]));
                    RouteColumn { threshold: column.threshold, choices }
                }))
            };
            let coefficient = Number(total / f64::from(fill.max(1)));
            let table =
                self.tables.insert_full(RouteTable { coefficient, factor, fill, columns }).0;
            self.built.channels.push(TermChannel { owner, partner, table: table as u32 });
            terms = rest;
        }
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
        let changes = |route: &Route| route.changes.iter().filter(|&&by| by != 0).count();
        built.most_changes = built.routes.iter().map(changes).max().unwrap_or(0);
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
