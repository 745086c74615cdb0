//! The tables of thinning and the tree, which select among channels.

use std::sync::{Arc, OnceLock};

use super::{DependencyGraph, Kernel, Program, RunningSums, SlotChannels, Sources, TermChannels};

/// How a GPU selects the next channel. The CPU always does so by rejection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selection {
    /// By rejection from bounds on the propensities, in constant time.
    #[default]
    Rejection,
    SumTree,
}

/// How the CPU proposes channels. Each has a file of its name in `engine/cpu/channels`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proposer {
    Weights,
    Tokens,
    /// It takes every model, and takes over from the others.
    Batches,
}

#[derive(Debug)]
pub(crate) struct Channels {
    pub selection: Selection,
    /// Whether a GPU gives each run a workgroup, which goes over all reactions for each event.
    pub has_wide_events: bool,
    /// What a run on the CPU starts with.
    pub terms: Arc<TermChannels>,
    pub proposer: Proposer,
    /// Whether any of the terms can be pooled.
    pub can_pool: bool,
    /// These two are of the singletons of `terms`.
    pub graph: DependencyGraph,
    pub sums: RunningSums,
    /// Only a GPU and `compile` need these.
    of_slots: OnceLock<SlotChannels>,
}

impl Channels {
    pub fn new(sources: Sources, initial: &[u32]) -> Self {
        let terms = TermChannels::new(sources, initial, true);
        // Without singletons, their tables need no row for each slot.
        let slots = if terms.singletons.is_empty() { 0 } else { initial.len() };
        let sums = RunningSums::new(&terms.singletons, sources, slots);
        Self {
            selection: Selection::default(),
            has_wide_events: false,
            proposer: Proposer::Tokens,
            can_pool: terms.has_pools,
            graph: DependencyGraph::new(&terms.singletons, sources, &sums, slots),
            sums,
            terms: Arc::new(terms),
            of_slots: OnceLock::new(),
        }
    }

    /// `program` is the one that has these channels.
    pub fn of_slots(&self, program: &Program) -> &SlotChannels {
        self.of_slots.get_or_init(|| SlotChannels::group(program, self.selection))
    }
}

impl Program {
    /// Whether a GPU gives each run a workgroup. That depends on the model alone, since one invocation
    /// draws other paths.
    pub fn cooperates(&self) -> bool {
        matches!(&self.kernel, Kernel::Channels(own) if own.has_wide_events)
            || self.passes().is_some()
    }

    /// The channels that a GPU selects among from the start of a run.
    pub fn slot_channels(&self) -> Option<&SlotChannels> {
        self.kernel.channels().map(|channels| channels.of_slots(self))
    }
}
