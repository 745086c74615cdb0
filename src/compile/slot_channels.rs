//! Groups reactions into channels, the units among which the shaders of thinning and the tree select.
//!
//! Channel `s` belongs to slot `s`. It holds the first-order reactions of that count, so that a
//! change of it updates one propensity however many reactions there are. Every other reaction is a
//! channel by itself: a singleton.

use serde::Serialize;

use super::alias::{self, Alias};
use super::{CompiledExpr, DependencyGraph, Reaction, Rows, RunningSums, Sources, StateIndex};

#[derive(Debug, Default, Serialize)]
pub(crate) struct SlotChannels {
    /// For each slot, the rate of its channel for one agent.
    pub unit_rates: Vec<f64>,
    /// For each slot, its rows of `members`: a reaction, and its rate for one agent.
    pub groups: Vec<Rows>,
    pub members: Vec<(u32, f64)>,
    /// For each slot, its rows of `aliases`, which pick a reaction.
    pub tables: Vec<Rows>,
    pub aliases: Vec<Alias>,
    /// The reaction of each channel after those of the slots.
    pub singletons: Vec<u32>,
    pub graph: DependencyGraph,
    /// By how much one event typically changes a channel's propensity.
    pub typical_jump: f64,
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.retain(|value| *value > 0.0 && value.is_finite());
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The slot and rate constant of a first-order reaction. A sender that may be found blocked has
/// none, since it has to be switched off by itself.
fn unit_rate(reaction: &Reaction) -> Option<(StateIndex, f64)> {
    match reaction.propensity {
        CompiledExpr::Linear(rate, slot) if reaction.guards.len() == 0 && !reaction.may_block => {
            Some((slot, rate))
        }
        _ => None,
    }
}

impl SlotChannels {
    pub(super) fn group(sources: Sources, initial: &[u32]) -> Self {
        let mut channels = Self::default();
        let mut groups = vec![Vec::new(); initial.len()];
        for (id, reaction) in (0u32..).zip(&sources.reactions.all) {
            match unit_rate(reaction) {
                Some((_, 0.0)) => {}
                Some((slot, rate)) => groups[slot as usize].push((id, rate)),
                None => channels.singletons.push(id),
            }
        }

        let total = |group: &Vec<(u32, f64)>| group.iter().map(|member| member.1).sum::<f64>();
        for mut group in groups {
            let least = total(&group) * alias::SMALLEST_SHARE;
            let rare = group.extract_if(.., |member| member.1 < least);
            channels.singletons.extend(rare.map(|member| member.0));
            channels.unit_rates.push(total(&group) + 0.0);
            channels.tables.push(Rows::append(&mut channels.aliases, alias::table(&group)));
            channels.groups.push(Rows::append(&mut channels.members, group));
        }
        channels.graph = DependencyGraph::new(
            &channels.singletons,
            sources,
            &RunningSums::default(),
            initial.len(),
        );
        channels.measure_jumps(sources, initial);
        channels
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
