//! The algorithms, by their public names and as the tables that each needs.

use std::fmt;

use super::{AgentMoves, Channels, Selection, TauPlan};

/// How events are simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Exactly, one event at a time.
    #[default]
    Ssa,
    /// Tau-leaping: many events at once while the rates hardly change, and exactly otherwise.
    Tau,
    /// As `Tau`, but a fast transition between large populations is a flow without noise. Standard
    /// deviations leave that noise out.
    Hybrid,
    /// Exactly, with a clock for every agent. Slow, only on the CPU, and meant as a check.
    Agents,
    /// Fixed steps of [`Ensemble::dt`](crate::Ensemble::dt), in which each population's leavers are
    /// one multinomial draw, as in odin and pomp. The error is in proportion to the step.
    Binomial,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Method::Ssa => "ssa",
            Method::Tau => "tau",
            Method::Hybrid => "hybrid",
            Method::Agents => "agents",
            Method::Binomial => "binomial",
        })
    }
}

/// An algorithm for exact simulation. All sample the same distribution, at different speeds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Whichever needs the least work.
    #[default]
    Auto,
    /// Gillespie's direct method, with many runs side by side. For small networks without
    /// broadcasts.
    Direct,
    /// Thinning without a branch. For large models in which every event moves one agent, and no
    /// agent stays still for long.
    Walkers,
    /// Thinning: propose from bounds on the rates, then accept or reject. For large models.
    Thinning,
    /// On a GPU, a sum tree over the dependency graph. On the CPU, the same as `Thinning`.
    Tree,
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Algorithm::Auto => "auto",
            Algorithm::Direct => "direct",
            Algorithm::Walkers => "walkers",
            Algorithm::Thinning => "thinning",
            Algorithm::Tree => "tree",
        })
    }
}

/// An algorithm, with the tables that only it needs.
#[derive(Debug)]
pub(crate) enum Kernel {
    /// Gillespie's direct method.
    Direct,
    /// Thinning over single agents. `fallback` is for a run whose proposals are mostly rejected,
    /// which needs mass action.
    PerAgent { moves: AgentMoves, fallback: Option<Channels> },
    /// Exact selection among channels, with a dependency graph.
    Channels(Channels),
    /// Tau-leaping or fixed steps. `channels` serve the exact steps between leaps.
    TauLeaping { plan: Box<TauPlan>, channels: Channels },
    /// A clock for every agent, from the model's own expressions.
    Individual,
}

impl Kernel {
    /// The public name of its exact steps.
    pub fn algorithm(&self) -> Algorithm {
        match (self, self.channels().map(|channels| channels.selection)) {
            (Kernel::Direct, _) => Algorithm::Direct,
            (Kernel::PerAgent { .. }, _) => Algorithm::Walkers,
            (_, Some(Selection::Rejection)) => Algorithm::Thinning,
            (_, Some(Selection::SumTree) | None) => Algorithm::Tree,
        }
    }

    pub fn method(&self) -> Method {
        match self {
            Kernel::Direct | Kernel::PerAgent { .. } | Kernel::Channels(_) => Method::Ssa,
            Kernel::TauLeaping { plan, .. } if plan.settings.dt.is_some() => Method::Binomial,
            Kernel::TauLeaping { plan, .. } if plan.settings.threshold.is_none() => Method::Tau,
            Kernel::TauLeaping { .. } => Method::Hybrid,
            Kernel::Individual => Method::Agents,
        }
    }

    /// The channels that it selects among from the start of a run.
    pub fn channels(&self) -> Option<&Channels> {
        match self {
            Kernel::Channels(channels) | Kernel::TauLeaping { channels, .. } => Some(channels),
            Kernel::Direct | Kernel::PerAgent { .. } | Kernel::Individual => None,
        }
    }

    pub(super) fn select_by(&mut self, selection: Selection) {
        if let Kernel::Channels(channels) | Kernel::TauLeaping { channels, .. } = self {
            channels.selection = selection;
        }
    }

    pub fn tau_plan(&self) -> Option<&TauPlan> {
        if let Kernel::TauLeaping { plan, .. } = self { Some(plan) } else { None }
    }
}
