//! Packs channels and reactions for `shaders/fire.wgsl`.
//!
//! | Row | Words |
//! |---|---|
//! | channel (the first rows) | first alias, number of aliases, rate for one agent, its only reaction or 0 |
//! | slot (the next rows, if there are brackets) | first bracketed reader or 0, rejection budget; then a row with the first of all |
//! | alias | threshold, what is picked below it, and from it on: a reaction, a link, or with pools a member |
//! | member, if there are pools, and then one for each singleton | reaction, partner or NONE, its limit |
//! | reaction, 1 of 4 | its changes (the entries of its stoichiometry) from, to; links from, to |
//! | reaction, 2 | whether it broadcasts, the sender's population, its channel if it may be blocked, first alias of its outcomes or 0 |
//! | reaction, 3 and 4 | propensity; guards from, to, and bracketed slots in `words` from, to. The top bit of that `from` is set if the propensity is safe |
//! | link, 1 of 3 | slot, changes from, to, complement of a constant probability or law of a random amount |
//! | link, 2 and 3 | weight formula; accept formula |
//! | acceptance, if any reaction has one | a formula, or `NONE` |
//! | guard | slot, least, most |
//! | change | slot, amount, the slot's rate for one agent, first reader or 0 |
//! | reader | channel, reaction, whether it is the last |

use super::propensities::Operands;
use super::{Tables, float, has_updates};
use crate::compile::{
    CompiledExpr, Delivery, Member, Program, Reaction, Rows, SlotChannels, StoichEntry,
};
use crate::engine::gpu::layout::NONE;

const MOST_TURNS: u32 = 4;
/// A turn ends at a link that has listeners, so it passes about so many.
const LINKS_OF_A_TURN: u32 = 3;

impl Tables {
    /// The rows of the channels are already there, and empty. Gives the first row of changes.
    pub(super) fn add_reactions(
        &mut self,
        program: &Program,
        channels: &SlotChannels,
        operands: &Operands,
    ) -> u32 {
        let reactions = &program.reactions;
        let (graph, slots) = (&channels.graph, program.initial.len() as u32);
        let mut end = self.rows.len() as u32;
        let outcomes = channels.members.len() + channels.singletons.len();
        let lengths = [
            channels.aliases.len()
                + channels.singletons.len()
                + usize::from(channels.has_pools()) * outcomes,
            4 * reactions.all.len(),
            3 * reactions.links.len(),
            reactions.guards.len(),
            reactions.stoichiometry.len(),
            graph.exact.items.len(),
            reactions.outcome_tables.len(),
        ];
        let [aliases_at, reactions_at, links_at, guards_at, changes_at, readers_at, outcomes_at] =
            lengths.map(|length| {
                end += length as u32;
                end - length as u32
            });
        (self.uniforms.reactions, self.uniforms.reactions_at) =
            (reactions.all.len() as u32, reactions_at);
        let at = |id: u32| reactions_at + 4 * id;

        let of_slots = channels.tables.iter().zip(&channels.unit_rates);
        let of_slots =
            of_slots.map(|(table, &rate)| [aliases_at + table.0, table.len(), float(rate), 0]);
        let singletons = (aliases_at + channels.aliases.len() as u32..).zip(&channels.singletons);
        let of_singletons = singletons.map(|(alias, &id)| [alias, 1, 0, at(id)]);
        for (row, channel) in self.rows.iter_mut().zip(of_slots.chain(of_singletons)) {
            *row = channel;
        }
        self.add_aliases(channels);

        // For each reaction, its channel if it may be blocked, and the words about its brackets.
        let mut of_singletons = vec![[NONE, 0, 0]; reactions.all.len()];
        let brackets_at = Rows::append(&mut self.words, graph.brackets.items.iter().copied()).0;
        for (singleton, &reaction) in channels.singletons.iter().enumerate() {
            let (Rows(from, to), is_safe) =
                (graph.brackets.rows[singleton], graph.is_safe[singleton]);
            let blocks = reactions.all[reaction as usize].may_block;
            of_singletons[reaction as usize] = [
                if blocks { slots + singleton as u32 } else { NONE },
                (brackets_at + from) | u32::from(is_safe) << 31,
                brackets_at + to,
            ];
        }
        let mut broadcast = vec![false; reactions.links.len()];
        for (reaction, [channel, from, to]) in reactions.all.iter().zip(of_singletons) {
            let (links, broadcasts) =
                (reaction.delivery.links(), matches!(reaction.delivery, Delivery::Broadcast(_)));
            if broadcasts && !broadcast[links.0 as usize] {
                broadcast[links.0 as usize..links.1 as usize].fill(true);
            }
            let (Rows(first, last), outcomes) = (reaction.stoichiometry, reaction.outcome_table);
            let outcomes = if outcomes.len() > 0 { outcomes_at + outcomes.0 } else { 0 };
            let propensity = self.formula(operands, &reaction.propensity);
            self.rows.extend([
                [
                    changes_at + first,
                    changes_at + last,
                    links_at + 3 * links.0,
                    links_at + 3 * links.1,
                ],
                [broadcasts.into(), reaction.sender_population.unwrap_or(NONE), channel, outcomes],
                propensity,
                [guards_at + reaction.guards.0, guards_at + reaction.guards.1, from, to],
            ]);
        }
        for (link, broadcast) in reactions.links.iter().zip(broadcast) {
            let rest = match if broadcast { link.weight } else { link.accept } {
                CompiledExpr::Constant(chance) => float(1.0 - chance),
                _ => NONE,
            };
            let (rest, Rows(first, last)) =
                (link.law.map_or(rest, |law| law as u32), link.stoichiometry);
            let formulas = [&link.weight, &link.accept].map(|formula| match link.law {
                Some(_) => self.bounded_formula(operands, formula),
                None => self.formula(operands, formula),
            });
            let from = link.from.unwrap_or(NONE);
            self.rows.push([from, changes_at + first, changes_at + last, rest]);
            self.rows.extend(formulas);
        }
        self.rows
            .extend(reactions.guards.iter().map(|guard| [guard.slot, guard.least, guard.most, 0]));
        self.rows.extend(reactions.stoichiometry.iter().map(|change| {
            let readers = graph.exact.rows[change.slot as usize];
            let first_reader = if readers.len() == 0 { 0 } else { readers_at + readers.0 };
            let rate = float(channels.unit_rates[change.slot as usize]);
            [change.slot, change.by as u32, rate, first_reader]
        }));
        for slot in 0..slots as usize {
            self.add_readers(channels, graph.exact.of(slot));
        }
        let outcomes = reactions.outcome_tables.iter();
        self.rows.extend(
            outcomes.map(|a| [a.threshold, links_at + 3 * a.low, links_at + 3 * a.high, 0]),
        );
        assert_eq!(self.rows.len(), end as usize);
        if has_updates(program) {
            let all = (0..).zip(&graph.brackets.rows).filter(|singleton| singleton.1.len() > 0);
            let all: Vec<u32> = all.map(|singleton| singleton.0).collect();
            let lists = (0..slots as usize)
                .map(|slot| (graph.bracketed.of(slot), graph.rejection_budget[slot]));
            for (row, (readers, budget)) in
                (self.uniforms.channels as usize..).zip(lists.chain([(&all[..], 0)]))
            {
                let first = self.add_readers(channels, readers);
                self.rows[row] = [if readers.is_empty() { 0 } else { first }, budget, 0, 0];
            }
        }
        let of_reaction =
            |it: &Option<_>| it.as_ref().map_or([NONE; 4], |it| self.bounded_formula(operands, it));
        let acceptances = Vec::from_iter(reactions.acceptances.iter().map(of_reaction));
        self.uniforms.acceptances_at = Rows::append(&mut self.rows, acceptances).0;
        self.choose_turns(program, channels);
        changes_at
    }

    /// Those of the slots, one for each singleton, and the members that they pick.
    fn add_aliases(&mut self, channels: &SlotChannels) {
        let SlotChannels { aliases, members, singletons, .. } = channels;
        let at = |reaction: u32| self.uniforms.reactions_at + 4 * reaction;
        let of_members = members.iter().map(|&Member { reaction, partner, .. }| {
            let (partner, limit) = partner.unwrap_or((NONE, 0));
            [at(reaction), partner, float(limit.into()), 0]
        });
        let outcomes =
            Vec::from_iter(of_members.chain(singletons.iter().map(|&id| [at(id), NONE, 0, 0])));
        let (has_pools, first) =
            (channels.has_pools(), (self.rows.len() + aliases.len() + singletons.len()) as u32);
        let outcome = |id: u32| if has_pools { first + id } else { outcomes[id as usize][0] };
        let alone = (members.len() as u32..outcomes.len() as u32).map(|id| (0, id, id));
        let all = aliases.iter().map(|it| (it.threshold, it.low, it.high)).chain(alone);
        self.rows
            .extend(all.map(|(threshold, low, high)| [threshold, outcome(low), outcome(high), 0]));
        self.rows.extend(outcomes.iter().filter(|_| has_pools));
    }

    /// Enough turns for most reactions to end in one call. They affect speed alone.
    fn choose_turns(&mut self, Program { reactions, .. }: &Program, channels: &SlotChannels) {
        let typical = |work: &dyn Fn(&Reaction) -> u32| {
            let mut all = Vec::from_iter(reactions.all.iter().map(work).filter(|&it| it > 0));
            let middle = all.len() / 2;
            if all.is_empty() { 1 } else { MOST_TURNS.min(*all.select_nth_unstable(middle).1) }
        };
        let readers = |it: &StoichEntry| channels.graph.exact.rows[it.slot as usize].len().max(1);
        let uniforms = &mut self.uniforms;
        uniforms.link_turns = typical(&|it| it.delivery.links().len().div_ceil(LINKS_OF_A_TURN));
        uniforms.change_turns = typical(&|it| it.stoichiometry.len()).max(2);
        uniforms.reader_turns = typical(&|it| {
            reactions.stoichiometry_of(it).iter().map(readers).fold(0, u32::saturating_add)
        });
    }

    /// Gives their first row.
    fn add_readers(&mut self, channels: &SlotChannels, singletons: &[u32]) -> u32 {
        let (reactions_at, slots) = (self.uniforms.reactions_at, self.uniforms.slots);
        let readers = (1..).zip(singletons).map(|(nth, &singleton)| {
            let reaction = reactions_at + 4 * channels.singletons[singleton as usize];
            [slots + singleton, reaction, u32::from(nth == singletons.len()), 0]
        });
        Rows::append(&mut self.rows, readers).0
    }
}
