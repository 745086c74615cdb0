//! The flat table of reactions: their propensities, guards, net stoichiometry and messages.
//!
//! The serialised names are those of `tables.json`, which is a stored format.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use super::alias::{self, Alias};
use super::propensity::ExprBuilder;
use super::symbolic_reactions::{SymbolicReaction, link_matters};
use super::{CompiledExpr, CountBounds, ExprTable, Rows, StateIndex};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::Binary;
use crate::model::{
    Effect, Expr, Link, MAX_COUNT, PopulationId, PopulationModel, Squeeze, Variate, link_update,
};

/// Entries of stoichiometry, totals included.
const MOST_ENTRIES: usize = 100_000_000;

#[derive(Debug, Default)]
pub(crate) struct Reactions {
    pub all: Vec<Reaction>,
    pub guards: Vec<Guard>,
    pub stoichiometry: Vec<StoichEntry>,
    pub links: Vec<Reception>,
    /// Their outcomes are rows of `links`.
    pub outcome_tables: Vec<Alias>,
    /// By reaction, where its propensity is only a bound: the chance that a firing is kept. It reads
    /// the clock, and is negative where the rate is. Empty if no reaction has one.
    pub acceptances: Vec<Option<CompiledExpr>>,
    /// Beside each acceptance.
    pub squeezes: Vec<Option<Arc<Squeeze>>>,
    /// Sorted by slot.
    pub delays: Vec<Delay>,
}

/// A reaction that takes each member of a slot so long after it came. Its propensity is 0.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Delay {
    pub slot: StateIndex,
    pub reaction: u32,
    pub law: Variate,
    pub arguments: [CompiledExpr; 2],
    /// Whether the member leaves. If not, it waits again.
    pub leaves: bool,
    /// Whether anything else can take a member of the slot.
    #[serde(skip)]
    pub can_be_cancelled: bool,
}

impl Delay {
    /// Its length, if that is the same for every member in every run.
    pub fn fixed_length(&self) -> Option<f64> {
        match (self.law, self.arguments[0]) {
            (Variate::Constant, CompiledExpr::Constant(length)) if length >= 0.0 => Some(length),
            _ => None,
        }
    }

    /// Whether its length is not random, and yet a shader has it only as a float.
    pub fn is_rounded(&self) -> bool {
        self.law == Variate::Constant && self.fixed_length().is_none()
    }

    /// Whether the delays of one slot need a draw or a formula for each member.
    pub fn are_drawn(delays: &[Self]) -> bool {
        delays.len() > 1 || delays[0].fixed_length().is_none()
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Reaction {
    /// Where in the model it comes from.
    pub transition: u32,
    #[serde(rename = "rate")]
    pub propensity: CompiledExpr,
    /// The guards that the propensity does not imply by being zero.
    pub guards: Rows,
    #[serde(rename = "changes")]
    pub stoichiometry: Rows,
    #[serde(rename = "reach")]
    pub delivery: Delivery,
    /// For a unicast among fixed weights without listeners, its alias table. Otherwise no rows.
    #[serde(rename = "lottery")]
    pub outcome_table: Rows,
    /// The slot that the sender leaves, which has one listener fewer than its count.
    #[serde(rename = "leaver")]
    pub sender_population: Option<StateIndex>,
    /// Whether its propensity stays positive while its unicast is blocked.
    #[serde(skip)]
    pub may_block: bool,
}

/// A reaction is enabled only while `least <= count <= most`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Guard {
    pub slot: StateIndex,
    pub least: u32,
    pub most: u32,
}

/// One entry of a net stoichiometry.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct StoichEntry {
    pub slot: StateIndex,
    pub by: i32,
}

/// The links that a reaction's message goes to.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Delivery {
    #[serde(rename = "nobody")]
    None,
    Broadcast(Rows),
    #[serde(rename = "choice")]
    Unicast(Rows),
}

/// A link. A negative value of either formula reports a probability outside [0, 1].
#[derive(Debug, Serialize)]
pub(crate) struct Reception {
    pub from: Option<StateIndex>,
    /// In a broadcast, the whole probability.
    pub weight: CompiledExpr,
    /// In a broadcast, 1.
    pub accept: CompiledExpr,
    /// The law of a random amount, whose arguments are the two formulas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub law: Option<Variate>,
    /// For each listener that takes the message.
    #[serde(rename = "changes")]
    pub stoichiometry: Rows,
}

impl Reception {
    pub fn always_accepts(&self) -> bool {
        self.accept == CompiledExpr::Constant(1.0)
    }
}

impl Delivery {
    pub fn links(self) -> Rows {
        match self {
            Delivery::None => Rows::default(),
            Delivery::Broadcast(links) | Delivery::Unicast(links) => links,
        }
    }
}

impl Guard {
    #[inline(always)]
    pub fn holds(&self, counts: &[u32]) -> bool {
        (self.least..=self.most).contains(&counts[self.slot as usize])
    }

    fn is_implied_by(&self, propensity: &CompiledExpr) -> bool {
        let factor = match *propensity {
            CompiledExpr::Linear(_, a) => a == self.slot,
            CompiledExpr::Bilinear(_, a, b) => a == self.slot || b == self.slot,
            CompiledExpr::Constant(_) | CompiledExpr::General { .. } => false,
        };
        self.is_implied_if(factor)
    }

    /// Whether it fails only where the propensity is 0. Its count may be a factor of that.
    pub fn is_implied_if(&self, is_factor: bool) -> bool {
        self.most == MAX_COUNT && self.least <= u32::from(is_factor)
    }
}

/// `scale * chance`, or -1 where `chance` is no probability.
fn checked(scale: Expr, chance: &Expr, bounds: &CountBounds) -> Expr {
    if bounds.interval(chance).within(0.0, 1.0) {
        return scale * chance.clone();
    }
    let at_least_zero = Expr::binary(Binary::Max, chance.clone(), Expr::ZERO);
    let clamped = Expr::binary(Binary::Min, at_least_zero, Expr::ONE);
    let valid = Expr::binary(Binary::Equal, clamped.clone(), chance.clone());
    Expr::conditional(valid, scale * clamped, Expr::number(-1.0))
}

impl Reactions {
    pub(super) fn lay_out(
        model: &PopulationModel,
        bounds: &CountBounds,
        symbolic: impl Iterator<Item = SymbolicReaction>,
        builder: &mut ExprBuilder,
    ) -> Self {
        let mut table = Self::default();
        let mut deliveries = FxHashMap::default();
        table.all.reserve_exact(model.transitions.len());
        for reaction in symbolic {
            let propensity = builder.formula(&reaction.propensity);
            let guards =
                reaction.guards.iter().copied().filter(|guard| !guard.is_implied_by(&propensity));
            let stoichiometry = table.add_stoichiometry(reaction.update.iter().copied());
            let (delivery, outcome_table) =
                *deliveries.entry(reaction.effect).or_insert_with(|| {
                    let delivery = table.add_links(model, bounds, reaction.effect, builder);
                    (delivery, table.add_outcome_table(delivery).unwrap_or_default())
                });
            let origin = reaction.transition as usize;
            if !model.acceptances.is_empty() {
                table
                    .acceptances
                    .push(model.acceptances.get(&origin).map(|it| builder.formula(it)));
                table.squeezes.push(model.squeezes.get(&origin).cloned());
            }
            if let Some((law, delay)) =
                model.delays.get(&origin).and_then(|it| Some((it.variate()?, it)))
            {
                let (slot, arguments) = (
                    model.transitions[origin].needs[0].0,
                    delay.pair().map(|it| builder.formula(&it)),
                );
                let leaves = reaction.update.contains(&(slot, -1));
                table.delays.push(Delay {
                    slot,
                    reaction: table.all.len() as u32,
                    law,
                    arguments,
                    leaves,
                    can_be_cancelled: false,
                });
            }
            table.all.push(Reaction {
                transition: reaction.transition,
                propensity,
                guards: Rows::append(&mut table.guards, guards),
                stoichiometry,
                delivery,
                outcome_table,
                sender_population: model.transitions[reaction.transition as usize]
                    .sender_population(),
                may_block: reaction.may_block,
            });
        }
        table.delays.sort_by_key(|delay| delay.slot);
        table
    }

    /// Finds the delays that can be cancelled. `settable` are the slots that are set from outside.
    pub(super) fn find_cancellations(&mut self, settable: impl Iterator<Item = StateIndex>) {
        if self.delays.is_empty() {
            return;
        }
        let ends = FxHashSet::from_iter(self.delays.iter().map(|delay| delay.reaction));
        let others = (0..).zip(&self.all).filter(|(id, _)| !ends.contains(id));
        let lists = (others.map(|(_, reaction)| reaction.stoichiometry))
            .chain(self.links.iter().map(|link| link.stoichiometry));
        let taken = lists.flat_map(|rows| rows.of(&self.stoichiometry)).filter(|it| it.by < 0);
        let taken = FxHashSet::from_iter(taken.map(|change| change.slot).chain(settable));
        self.delays.iter_mut().for_each(|it| it.can_be_cancelled = taken.contains(&it.slot));
    }

    /// The delays of each delayed slot.
    pub fn stays(&self) -> impl Iterator<Item = &[Delay]> {
        self.delays.chunk_by(|a, b| a.slot == b.slot)
    }

    fn add_stoichiometry(&mut self, update: impl Iterator<Item = (PopulationId, i32)>) -> Rows {
        Rows::append(&mut self.stoichiometry, update.map(|(slot, by)| StoichEntry { slot, by }))
    }

    fn add_outcome_table(&mut self, delivery: Delivery) -> Option<Rows> {
        let Delivery::Unicast(rows) = delivery else { return None };
        let outcome = |(id, link): (u32, &Reception)| match link.weight {
            CompiledExpr::Constant(weight) if link.from.is_none() && link.always_accepts() => {
                Some((id, weight))
            }
            _ => None,
        };
        let outcomes: Vec<_> =
            (rows.0..).zip(rows.of(&self.links)).map(outcome).collect::<Option<_>>()?;
        let total: f64 = outcomes.iter().map(|outcome| outcome.1).sum();
        let resolved = total.is_normal()
            && outcomes.iter().all(|outcome| outcome.1 >= alias::SMALLEST_SHARE * total);
        resolved.then(|| Rows::append(&mut self.outcome_tables, alias::table(&outcomes)))
    }

    fn add_links(
        &mut self,
        model: &PopulationModel,
        bounds: &CountBounds,
        effect: Effect,
        builder: &mut ExprBuilder,
    ) -> Delivery {
        let Some(audience) = effect.audience() else { return Delivery::None };
        let broadcast = matches!(effect, Effect::Broadcast(_));
        let start = self.links.len() as u32;
        let needed = |link: &&Link| !broadcast || link_matters(link, bounds);
        for link in model.audiences[audience as usize].links.iter().filter(needed) {
            let (weight, accept) = match broadcast {
                true if let Some(amount) = link.amount() => amount.pair().into(),
                true => (checked(link.weight.clone(), &link.accept, bounds), Expr::ONE),
                false => (link.weight.clone(), checked(Expr::ONE, &link.accept, bounds)),
            };
            let (weight, accept) = (builder.formula(&weight), builder.formula(&accept));
            let stoichiometry = self.add_stoichiometry(link_update(link));
            let law = link.amount().and_then(|amount| amount.variate());
            self.links.push(Reception { from: link.from, weight, accept, law, stoichiometry });
        }
        match Rows(start, self.links.len() as u32) {
            links if !broadcast => Delivery::Unicast(links),
            links if links.len() == 0 => Delivery::None,
            links => Delivery::Broadcast(links),
        }
    }

    /// Extends every stoichiometry to the totals that it changes.
    pub(super) fn add_totals(
        &mut self,
        model: &PopulationModel,
        totals: &[Vec<PopulationId>],
    ) -> Result<(), Diagnostic> {
        if totals.is_empty() {
            return Ok(());
        }
        let mut feeds = vec![Vec::new(); model.populations.len()];
        for (slot, members) in (model.populations.len() as StateIndex..).zip(totals) {
            members.iter().for_each(|&member| feeds[member as usize].push(slot));
        }
        let fed: usize =
            self.stoichiometry.iter().map(|change| 1 + feeds[change.slot as usize].len()).sum();
        if fed > MOST_ENTRIES {
            let message =
                format!("keeping the model's sums needs more than {MOST_ENTRIES} table rows");
            let help = "make rates read fewer different sums of counts, or shorter ones";
            return Err(Diagnostic::new(Code::TooLarge, message).with_help(help));
        }
        let old = std::mem::take(&mut self.stoichiometry);
        let of_reactions = self.all.iter_mut().map(|reaction| &mut reaction.stoichiometry);
        for rows in of_reactions.chain(self.links.iter_mut().map(|link| &mut link.stoichiometry)) {
            let mut moved = BTreeMap::<StateIndex, i64>::new();
            for change in rows.of(&old) {
                for &total in &feeds[change.slot as usize] {
                    *moved.entry(total).or_default() += i64::from(change.by);
                }
            }
            // A rise that does not fit overflows the total, and so does the largest that fits.
            let fit = |by: i64| by.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
            let moved = moved.into_iter().filter(|&(_, by)| by != 0);
            let moved = moved.map(|(slot, by)| StoichEntry { slot, by: fit(by) });
            *rows =
                Rows::append(&mut self.stoichiometry, rows.of(&old).iter().copied().chain(moved));
        }
        Ok(())
    }

    #[inline(always)]
    pub fn is_enabled(&self, reaction: &Reaction, counts: &[u32]) -> bool {
        reaction.guards.of(&self.guards).iter().all(|guard| guard.holds(counts))
    }

    /// The slots of its propensity and its guards, each once.
    pub fn reads(&self, reaction: &Reaction, formulas: &ExprTable) -> Vec<StateIndex> {
        let mut slots = formulas.reads(&reaction.propensity);
        slots.extend(reaction.guards.of(&self.guards).iter().map(|guard| guard.slot));
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    #[inline(always)]
    pub fn stoichiometry_of(&self, reaction: &Reaction) -> &[StoichEntry] {
        reaction.stoichiometry.of(&self.stoichiometry)
    }

    #[inline(always)]
    pub fn acceptance(&self, reaction: usize) -> Option<&CompiledExpr> {
        self.acceptances.get(reaction)?.as_ref()
    }

    /// Whether a firing is kept, if that is clear without evaluating its acceptance.
    #[inline(always)]
    pub fn squeeze(&self, reaction: usize, time: f64, uniform: f64) -> Option<bool> {
        self.squeezes[reaction].as_ref()?.decides(time, uniform)
    }

    pub fn has_amounts(&self) -> bool {
        self.links.iter().any(|link| link.law.is_some())
    }

    pub fn has_cancellations(&self) -> bool {
        self.delays.iter().any(|delay| delay.can_be_cancelled)
    }

    pub fn is_delayed(&self, slot: StateIndex) -> bool {
        self.delays.binary_search_by_key(&slot, |delay| delay.slot).is_ok()
    }

    /// Whether a unicast may be proposed while it is blocked.
    pub fn may_block(&self) -> bool {
        self.all.iter().any(|reaction| reaction.may_block)
    }

    /// The most links that one broadcast has.
    pub fn widest_broadcast(&self) -> u32 {
        let broadcasts = self.all.iter().filter(|it| matches!(it.delivery, Delivery::Broadcast(_)));
        broadcasts.map(|reaction| reaction.delivery.links().len()).max().unwrap_or(0)
    }
}
