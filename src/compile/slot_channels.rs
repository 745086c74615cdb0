//! Groups reactions into channels, the units among which the shaders of thinning and the tree select.
//!
//! Channel `s` belongs to slot `s`. It holds the terms that `pools.rs` gives that count, so that a
//! change of it updates one propensity however many there are. Every other reaction is a channel by
//! itself: a singleton.

use serde::Serialize;

use super::alias::{self, Alias};
use super::{DependencyGraph, Member, Program, Rows, RunningSums, Selection, Sources, pools};

/// With fewer agents for each slot, most events add tokens and leave others to be dropped, so the tree
/// takes fewer operations. The counts of a few slots say too little about those to come.
const LEAST_AGENTS_FOR_TOKENS: u64 = 4;
const FEW_SLOTS: usize = 32;

#[derive(Debug, Default, Serialize)]
pub(crate) struct SlotChannels {
    /// For each slot, the rate of its channel for one agent.
    pub unit_rates: Vec<f64>,
    /// In the order of their owners.
    pub members: Vec<Member>,
    /// For each slot, its rows of `aliases`, which pick a member.
    pub tables: Vec<Rows>,
    pub aliases: Vec<Alias>,
    /// The reaction of each channel after those of the slots.
    pub singletons: Vec<u32>,
    pub graph: DependencyGraph,
    /// By how much one event typically changes a channel's propensity.
    pub typical_jump: f64,
    /// Whether a run starts with tokens, and not with the tree.
    pub has_tokens: bool,
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.retain(|value| *value > 0.0 && value.is_finite());
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

impl SlotChannels {
    pub(super) fn group(program: &Program, selection: Selection) -> Self {
        let (sources, initial) = (program.sources(), &program.initial[..]);
        let (members, singletons) = pools::members(program);
        let agents: u64 = initial.iter().map(|&count| u64::from(count)).sum();
        let has_tokens = selection == Selection::Rejection
            && !program.cooperates()
            && (initial.len() <= FEW_SLOTS
                || agents >= LEAST_AGENTS_FOR_TOKENS * initial.len() as u64);
        let mut channels = Self { singletons, has_tokens, ..Self::default() };
        let mut left = (0..).zip(&members).peekable();
        for slot in 0..initial.len() as u32 {
            let own = std::iter::from_fn(|| left.next_if(|it| it.1.owner == slot));
            let rates = Vec::from_iter(own.map(|(id, member)| (id, member.rate)));
            channels.unit_rates.push(rates.iter().map(|it| it.1).sum::<f64>() + 0.0);
            channels.tables.push(Rows::append(&mut channels.aliases, alias::table(&rates)));
        }
        channels.members = members;
        channels.graph = DependencyGraph::new(
            &channels.singletons,
            sources,
            &RunningSums::default(),
            initial.len(),
        );
        channels.measure_jumps(sources, initial);
        channels
    }

    pub fn has_pools(&self) -> bool {
        self.members.iter().any(|member| member.partner.is_some())
    }

    /// Estimates `typical_jump` from the initial state, with no count at 0. It affects speed alone.
    fn measure_jumps(&mut self, Sources { reactions, formulas, .. }: Sources, initial: &[u32]) {
        let filled: Vec<_> = initial.iter().map(|&count| count.max(1)).collect();
        let mut jumps = self.unit_rates.clone();
        for reaction in self.singletons.iter().map(|&id| &reactions.all[id as usize]) {
            let (rate, slots) = (
                formulas.value(&reaction.propensity, &filled),
                reactions.reads(reaction, formulas),
            );
            let scarcest = slots.iter().map(|&slot| filled[slot as usize]).min();
            jumps.extend(scarcest.map(|count| rate / f64::from(count)));
        }
        self.typical_jump = median(jumps).unwrap_or(0.0);
    }
}
