//! What each agent proposes when it has tokens of its own.
//!
//! An agent *carries* one first-order channel of its slot and one pool, if their rates follow no
//! schedule. Slots whose carried channels have the same tables are one class.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::term_channels::{RouteColumn, RouteTable, TermChannel};
use super::{Partner, Reactions, Rows, TermChannels};

#[derive(Debug, Default)]
pub(crate) struct AgentClasses {
    /// For each slot.
    pub class_of: Vec<u32>,
    pub classes: Vec<AgentClass>,
    /// The channels before this one are carried.
    pub carried: usize,
    /// The rate at which each token should propose. 0 if no agent has a rate.
    pub token_rate: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct AgentClass {
    /// For one agent: the rate of its first-order channel, and that of its pool at a scale of 1.
    pub rates: [f64; 2],
    /// Their alias tables. One that is missing has those of the other.
    pub columns: [Rows; 2],
}

impl AgentClasses {
    /// Moves the carried channels to the front.
    pub(super) fn new(terms: &mut TermChannels, reactions: &Reactions, counts: &[u32]) -> Self {
        let mut own_tables = vec![[None; 2]; counts.len()];
        let is_carried = |channel: &TermChannel| {
            let RouteTable { factor, fill, .. } = terms.tables[channel.table as usize];
            let own = &mut own_tables[channel.owner as usize]
                [usize::from(channel.partner == Partner::Pool)];
            let can_be =
                matches!(channel.partner, Partner::None | Partner::Pool) && factor + fill == 0;
            can_be && own.is_none() && own.replace(channel.table).is_none()
        };
        let (mut channels, others): (Vec<_>, Vec<_>) =
            terms.channels.drain(..).partition(is_carried);
        let carried = channels.len();
        channels.extend(others);
        terms.channels = channels;

        let mut known = IndexSet::<_, FxBuildHasher>::default();
        let class_of = own_tables.into_iter().map(|own| known.insert_full(own).0 as u32).collect();
        let classes = known.into_iter().map(|own| {
            let tables = own.map(|id| id.map(|id| terms.tables[id as usize]));
            let any = tables[0].or(tables[1]).unwrap_or(terms.tables[0]);
            let rates = tables.map(|table| table.map_or(0.0, |table| table.coefficient.0));
            AgentClass { rates, columns: tables.map(|table| table.unwrap_or(any).columns) }
        });
        let found = Self { class_of, classes: classes.collect(), carried, token_rate: 0.0 };
        Self { token_rate: found.best_token_rate(terms, reactions, counts).unwrap_or(0.0), ..found }
    }

    /// Of the agents' rates, the one that is cheapest as the token rate. It affects speed alone.
    fn best_token_rate(
        &self,
        terms: &TermChannels,
        reactions: &Reactions,
        counts: &[u32],
    ) -> Option<f64> {
        let mut sizes = vec![(0.0, 0.0); self.classes.len()];
        for (&class, &count) in self.class_of.iter().zip(counts) {
            let (slots, agents) = &mut sizes[class as usize];
            (*slots, *agents) = (*slots + 1.0, *agents + f64::from(count));
        }
        // Each busy class's rate for one agent, the part of that with which agents leave, and its size.
        let describe = |(class, size): (&AgentClass, (f64, f64))| {
            let rate = class.rates[0] + class.rates[1];
            (rate > 0.0)
                .then(|| (rate, class.rates[0] * share_that_leaves(class, terms, reactions), size))
        };
        let busy: Vec<_> = self.classes.iter().zip(sizes).filter_map(describe).collect();
        // Half the agents are taken to be where they start, and half where they would stay longest.
        let agents = busy.iter().map(|(.., size)| size.1).sum::<f64>().max(1.0);
        let stays: f64 = busy.iter().map(|(rate, _, size)| size.0 / rate).sum();
        // In proposals. Moving an agent with several tokens costs about six, and three for each token.
        let cost = |token_rate: f64| -> f64 {
            let each = busy.iter().map(|&(rate, leaving, (slots, count))| {
                let tokens = (rate / token_rate).ceil();
                let upkeep = if tokens > 1.0 { leaving * (6.0 + 3.0 * tokens) } else { 0.0 };
                (count / agents + slots / (rate * stays)) * (tokens * token_rate + upkeep)
            });
            each.sum()
        };
        let mut rates: Vec<_> = busy.iter().map(|class| class.0).collect();
        rates.sort_unstable_by(|a, b| b.total_cmp(a));
        // The largest of nearly equal rates stands for them all.
        rates.dedup_by(|rate, larger| *rate > 0.9 * *larger);
        let costs = rates.into_iter().take(64).map(|rate| (cost(rate), rate));
        costs.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

/// The share of its first-order events that change counts by themselves, and not only by a message.
fn share_that_leaves(class: &AgentClass, terms: &TermChannels, reactions: &Reactions) -> f64 {
    let columns = class.columns[0].of(&terms.columns);
    let share = |column: &RouteColumn| {
        let [low, high] = column.choices.map(|choice| {
            let reaction = terms.routes[choice.route as usize].reaction();
            let reaction = reaction.and_then(|id| reactions.all.get(id as usize));
            f64::from(reaction.is_none_or(|reaction| reaction.stoichiometry.len() > 0))
        });
        high + (low - high) * f64::from(column.threshold) / f64::from(u32::MAX)
    };
    columns.iter().map(share).sum::<f64>() / columns.len() as f64
}
