//! Reactions and links, packed so that firing one touches few cache lines. In a large model, those
//! misses are most of an event's cost.

use super::memo::Functions;
use crate::compile::{
    Alias, CompiledExpr, Delivery, ExprTable, Program, Reaction, Reception, Rows, StoichEntry,
};
use crate::model::Expr;
use crate::model::expr::Binary;

/// In place of a slot.
pub(super) const NO_SLOT: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) enum Message {
    None,
    Broadcast,
    Unicast,
    /// Its rows are those of `outcome_tables`.
    OutcomeTable,
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct PackedReaction {
    /// The first `inline` entries of the net stoichiometry. With more than two, none is used.
    pub changes: [StoichEntry; 2],
    pub inline: u8,
    pub message: Message,
    pub rows: Rows,
    pub sender_population: u32,
}

/// A link's weight, with fast paths for the common forms.
#[derive(Clone, Copy)]
pub(super) enum Weight {
    Constant(f64),
    /// Times a schedule's level: the slot of its phase, and its first row of levels.
    Scheduled(f64, u32, u32),
    /// While a slot's count is below a limit, and otherwise 0.
    Below(f64, u32, u32),
    /// A formula of these two counts, by the number that all equal formulas have.
    Remembered(u32, [u32; 2]),
    General,
    /// The link is a random amount.
    Amount,
}

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub weight: Weight,
    pub from: u32,
    /// `NO_SLOT` if a reception does more than move a listener there or add one there.
    pub to: u32,
}

pub(super) struct PackedReactions {
    /// Empty if no reaction has a message.
    pub reactions: Vec<PackedReaction>,
    pub links: Vec<Link>,
    /// The `from` of each link, for scanning.
    pub listener_slots: Vec<u32>,
    /// Whether every listener accepts once it is chosen.
    pub all_sure: bool,
    /// As in `Reactions`, but an outcome is the slot that gains one.
    pub outcome_tables: Vec<Alias>,
}

fn weight(formula: &CompiledExpr, formulas: &ExprTable) -> Weight {
    let (shape, slots, coefficients) = match *formula {
        CompiledExpr::Constant(weight) => return Weight::Constant(weight),
        CompiledExpr::General { shape, slots, coefficients } => (
            &formulas.shapes[shape as usize],
            &formulas.slots[slots as usize..],
            &formulas.coefficients[coefficients as usize..],
        ),
        _ => return Weight::General,
    };
    let (factor, rest) = match (shape, shape.children()) {
        (Expr::Binary(Binary::Mul, _), [Expr::Parameter(id), rest]) => {
            (coefficients[*id as usize], rest)
        }
        _ => (1.0, shape),
    };
    match (rest, rest.children()) {
        (&Expr::Lookup(id, _), _) => {
            Weight::Scheduled(factor, slots[id as usize], slots[id as usize + 1])
        }
        (Expr::Binary(Binary::Less, _), &[Expr::Count(slot), Expr::Parameter(limit)]) => {
            match coefficients[limit as usize] {
                limit if f64::from(limit as u32) == limit => {
                    Weight::Below(factor, slots[slot as usize], limit as u32)
                }
                _ => Weight::General,
            }
        }
        _ => Weight::General,
    }
}

impl Weight {
    /// None for one that needs its formula.
    #[inline(always)]
    pub fn value(self, formulas: &ExprTable, counts: &[u32]) -> Option<f64> {
        match self {
            Weight::Constant(weight) => Some(weight),
            Weight::Scheduled(factor, phase, first) => {
                Some(factor * formulas.levels[(first + counts[phase as usize]) as usize].0)
            }
            Weight::Below(factor, slot, limit) => {
                Some(factor * f64::from(counts[slot as usize] < limit))
            }
            Weight::Remembered(..) | Weight::General | Weight::Amount => None,
        }
    }
}

impl PackedReactions {
    pub fn new(Program { reactions, formulas, .. }: &Program) -> Self {
        let mut functions = Functions::default();
        let link = |link: &Reception| {
            let to = match (link.from, link.stoichiometry.of(&reactions.stoichiometry)) {
                // One that moved out and in again would lose its delay.
                (Some(from), []) if !reactions.is_delayed(from) => from,
                (Some(from), [a, b]) if (a.slot, a.by, b.by) == (from, -1, 1) => b.slot,
                (None, [StoichEntry { slot, by: 1 }]) => *slot,
                _ => NO_SLOT,
            };
            let weight = match weight(&link.weight, formulas) {
                _ if link.law.is_some() => Weight::Amount,
                Weight::General => functions
                    .number(&link.weight, formulas)
                    .map_or(Weight::General, |(id, slots)| Weight::Remembered(id, slots)),
                special => special,
            };
            Link { weight, from: link.from.unwrap_or(NO_SLOT), to }
        };
        let links: Vec<_> = reactions.links.iter().map(link).collect();
        let to = |link: u32| links[link as usize].to;
        let outcome_tables = reactions.outcome_tables.iter().map(|column| Alias {
            low: to(column.low),
            high: to(column.high),
            ..*column
        });
        let reaction = |reaction: &Reaction| {
            let own = reactions.stoichiometry_of(reaction);
            let mut changes = [StoichEntry { slot: 0, by: 0 }; 2];
            changes.iter_mut().zip(own).for_each(|(inline, own)| *inline = *own);
            let (message, rows) = match reaction.delivery {
                Delivery::None => (Message::None, Rows::default()),
                Delivery::Broadcast(rows) => (Message::Broadcast, rows),
                Delivery::Unicast(_) if reaction.outcome_table.len() > 0 => {
                    (Message::OutcomeTable, reaction.outcome_table)
                }
                Delivery::Unicast(rows) => (Message::Unicast, rows),
            };
            PackedReaction {
                changes,
                inline: own.len().min(3) as u8,
                message,
                rows,
                sender_population: reaction.sender_population.unwrap_or(NO_SLOT),
            }
        };
        let packed = if links.is_empty() { &[] } else { &reactions.all[..] };
        Self {
            reactions: packed.iter().map(reaction).collect(),
            all_sure: reactions.links.iter().all(Reception::always_accepts),
            outcome_tables: outcome_tables.collect(),
            listener_slots: links.iter().map(|link| link.from).collect(),
            links,
        }
    }
}
