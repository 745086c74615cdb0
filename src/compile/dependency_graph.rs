//! Which propensities a change of each count puts out of date (Gibson and Bruck 2000).
//!
//! A *hub* is a count whose readers are costly to update. A propensity that reads one is
//! *bracketed*: an engine keeps a bound on it that holds while each of its counts stays in a bracket.
//! Others are kept exact. `src/engine/cpu/channels/brackets.rs` has the method.

use serde::Serialize;

use super::{ExprTable, Reaction, Reactions, Rows, RunningSums, Sources, StateIndex};
use crate::model::MAX_COUNT;
use crate::model::expr::Interval;

/// In operations, besides the formula's: handing a propensity to the selector, and a proposal.
const UPDATE_COST: u64 = 6;
const PROPOSAL_COST: u64 = 30;
/// A formula's bounds cost this many times its value.
const INTERVAL_COST: u64 = 2;
/// A count is a hub if its readers cost more than this to update: 12 of mass action do not.
const HUB_COST: u64 = 96;

/// A list of numbers for each key.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Lists {
    pub rows: Vec<Rows>,
    pub items: Vec<u32>,
}

/// Singletons are numbered by their positions in the list that the graph was made from.
#[derive(Debug, Default, Serialize)]
pub(crate) struct DependencyGraph {
    /// For each slot, the singletons to evaluate whenever it changes.
    pub exact: Lists,
    /// For each slot, the singletons to bound again when it leaves its bracket.
    pub bracketed: Lists,
    /// For each slot, the rejections that cost as much as bounding those. 0 if no reaction changes
    /// it.
    pub rejection_budget: Vec<u32>,
    /// For each bracketed singleton, the changing slots that it reads, by rising budget.
    pub brackets: Lists,
    /// For each singleton, whether its propensity is valid in every state that enables it.
    pub is_safe: Vec<bool>,
    /// For each singleton, the operations of its propensity and guards.
    pub sizes: Vec<u32>,
}

impl Lists {
    /// From each item with its key, by a counting sort.
    pub fn of_pairs(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let (mut rows, mut end) = (vec![Rows::default(); keys], 0);
        pairs.clone().for_each(|(key, _)| rows[key as usize].1 += 1);
        for own in &mut rows {
            (*own, end) = (Rows(end, end), end + own.1);
        }
        let mut items = vec![0; end as usize];
        pairs.for_each(|(key, item)| {
            let own = &mut rows[key as usize];
            items[own.1 as usize] = item;
            own.1 += 1;
        });
        Self { rows, items }
    }

    #[inline(always)]
    pub fn of(&self, key: usize) -> &[u32] {
        self.rows[key].of(&self.items)
    }
}

impl FromIterator<Vec<u32>> for Lists {
    fn from_iter<I: IntoIterator<Item = Vec<u32>>>(lists: I) -> Self {
        let mut items = Vec::new();
        let rows = lists.into_iter().map(|list| Rows::append(&mut items, list)).collect();
        Self { rows, items }
    }
}

fn is_safe(reaction: &Reaction, reactions: &Reactions, formulas: &ExprTable) -> bool {
    // A long list of guards is not searched, which only loses a proof.
    let guards = reaction.guards.of(&reactions.guards).iter().take(8);
    let range = formulas.express(&reaction.propensity, |slot| {
        let guard = guards.clone().find(|guard| guard.slot == slot);
        let (least, most) = guard.map_or((0, MAX_COUNT), |guard| (guard.least, guard.most));
        Interval::new(least.into(), most.into())
    });
    range.within(0.0, f64::MAX)
}

impl DependencyGraph {
    /// `singletons` has each one's reaction.
    pub(super) fn new(
        singletons: &[u32],
        sources: Sources,
        sums: &RunningSums,
        slots: usize,
    ) -> Self {
        let Sources { reactions, formulas, .. } = sources;
        let with_reads = |&id: &u32| (id, reactions.reads(&reactions.all[id as usize], formulas));
        let singletons = &Vec::from_iter(singletons.iter().map(with_reads));
        let of_singletons = || singletons.iter().map(|(id, _)| &reactions.all[*id as usize]);
        let is_safe: Vec<_> =
            of_singletons().map(|reaction| is_safe(reaction, reactions, formulas)).collect();
        let sizes: Vec<_> = of_singletons()
            .map(|reaction| sums.size(formulas, &reaction.propensity) + reaction.guards.len())
            .collect();
        let mut changes = vec![false; slots];
        for change in reactions.stoichiometry.iter().filter(|_| slots > 0) {
            changes[change.slot as usize] = true;
        }

        // A propensity that may turn invalid narrows the brackets that it reads. So a few such stay
        // exact, however many safe readers their counts have.
        let mut costs = vec![[0; 2]; slots];
        for (id, (_, reads)) in singletons.iter().enumerate() {
            for &slot in reads.iter().filter(|&&slot| changes[slot as usize]) {
                costs[slot as usize][usize::from(is_safe[id])] +=
                    UPDATE_COST + u64::from(sizes[id]);
            }
        }
        let is_bracketed = |id: usize| {
            let is_hub =
                |&slot: &StateIndex| costs[slot as usize][usize::from(is_safe[id])] > HUB_COST;
            singletons[id].1.iter().any(is_hub)
        };

        let is_bracketed: Vec<_> = (0..singletons.len()).map(is_bracketed).collect();
        let [exact, bracketed] = [false, true].map(|wanted| {
            let own = (0..).zip(singletons).filter(|&(id, _)| is_bracketed[id as usize] == wanted);
            Lists::of_pairs(
                slots,
                own.flat_map(|(id, it)| it.1.iter().map(move |&slot| (slot, id))),
            )
        });
        let budget =
            |slot| if changes[slot] { rejection_budget(bracketed.of(slot), &sizes) } else { 0 };
        let rejection_budget: Vec<_> = (0..slots).map(budget).collect();
        let brackets = (0..singletons.len()).map(|id| {
            let mut slots = if is_bracketed[id] { singletons[id].1.clone() } else { Vec::new() };
            slots.retain(|&slot| changes[slot as usize]);
            slots.sort_by_key(|&slot| rejection_budget[slot as usize]);
            slots
        });
        Self { brackets: brackets.collect(), exact, bracketed, rejection_budget, is_safe, sizes }
    }

    pub fn has_brackets(&self) -> bool {
        !self.brackets.items.is_empty()
    }

    pub fn is_read(&self, slot: StateIndex) -> bool {
        let has = |lists: &Lists| lists.rows.get(slot as usize).is_some_and(|rows| rows.len() > 0);
        has(&self.exact) || has(&self.bracketed)
    }
}

fn rejection_budget(readers: &[u32], sizes: &[u32]) -> u32 {
    let count = readers.len() as u64;
    let size: u64 = readers.iter().map(|&singleton| u64::from(sizes[singleton as usize])).sum();
    let renewal = count * UPDATE_COST + size * INTERVAL_COST;
    let rejection = PROPOSAL_COST + size / count.max(1);
    (renewal / rejection).max(1) as u32
}
