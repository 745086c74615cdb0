//! Thinning with a token for each agent: the case of `thinning.rs` in which the quantum is fixed
//! and covers a typical agent's rate.
//!
//! An agent that moves takes its token along, and what its rate leaves of the quantum is a move
//! to where it already is. So the commonest events need no branch and no rate. Fast agents hold
//! several tokens. A run is handed over once its tokens are too many or too seldom accepted.

use super::selector::{Clock, Next, Selector};
use super::supply::{BLOCK, Supply};
use crate::compile::{Program, Rows, alias_table};
use crate::engine::random::fraction;

/// The most tokens for each channel. Beyond, a coarser quantum keeps them in the cache.
const MOST_TOKENS: usize = 256;
/// Coarser tokens do better once there are this many proposals for each event.
const MOST_PROPOSALS: u64 = 24;
/// Tokens that are always written, so that adding a few needs no branch.
const SLACK: usize = 4;

/// A route is the slot that the agent moves to, or a step's number, with one of these marks.
const STEP: u32 = 1 << 31;
/// Rates other than the two slots' own depend on the move.
const READ: u32 = 1 << 30;

pub(super) struct AgentTables {
    quantum: f64,
    slots: Vec<SlotTable>,
    columns: Vec<Column>,
}

#[derive(Clone, Copy)]
struct SlotTable {
    /// For each agent.
    tokens: u32,
    columns: Rows,
}

/// Of an alias table.
#[derive(Clone, Copy)]
struct Column {
    threshold: u32,
    /// Below the threshold, and from it on.
    routes: [u32; 2],
}

fn tokens_for(rate: f64, quantum: f64) -> f64 {
    (rate / quantum).ceil()
}

/// Of the agents' rates, the one that makes the cheapest quantum. It affects speed alone.
fn best_quantum(program: &Program) -> Option<f64> {
    let active = || {
        program.channels.unit_rates.iter().zip(&program.initial).filter(|(rate, _)| **rate > 0.0)
    };
    // Half the agents are taken to be where they start, and half where they would stay longest.
    let agents: f64 = active().map(|(_, &count)| f64::from(count)).sum();
    let stays: f64 = active().map(|(rate, _)| 1.0 / rate).sum();
    let cost = |quantum: f64| -> f64 {
        let each = active().map(|(&rate, &count)| {
            let tokens = tokens_for(rate, quantum);
            let upkeep = if tokens > 1.0 && count == 0 {
                rate * (6.0 + 3.0 * tokens)
            } else {
                rate * (tokens - 1.0).min(6.0)
            };
            (f64::from(count) / agents.max(1.0) + 1.0 / (rate * stays))
                * (tokens * quantum + upkeep)
        });
        each.sum()
    };
    let mut rates: Vec<_> = active().map(|(&rate, _)| rate).collect();
    rates.sort_unstable_by(|a, b| b.total_cmp(a));
    // The largest of nearly equal rates stands for them all.
    rates.dedup_by(|rate, larger| *rate > 0.9 * *larger);
    rates
        .into_iter()
        .take(64)
        .map(|rate| (cost(rate), rate))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
}

impl AgentTables {
    /// `None` if no agent has a rate of its own.
    pub fn new(program: &Program) -> Option<Self> {
        let (channels, quantum) = (&program.channels, best_quantum(program)?);
        let tokens = |slot: u32| tokens_for(channels.unit_rates[slot as usize], quantum);
        let is_read = |slot: u32| channels.dependents[slot as usize].len() > 0;
        let (mut slots, mut columns) = (Vec::new(), Vec::new());
        for (own, members) in (0..).zip(&channels.groups) {
            let route = |step: u32| match program.plain_move(own, step) {
                Some(to) if tokens(own) == 1.0 && tokens(to) == 1.0 => {
                    to | (READ * u32::from(is_read(own) || is_read(to)))
                }
                _ => step | STEP,
            };
            let mut routes: Vec<_> = members
                .of(&channels.members)
                .iter()
                .map(|&(step, rate)| (route(step), rate))
                .collect();
            let idle = tokens(own) * quantum - channels.unit_rates[own as usize];
            routes.extend((idle > 0.0).then_some((own, idle)));
            let table = alias_table(&routes).into_iter();
            let table = table.map(|alias| Column {
                threshold: alias.threshold,
                routes: [alias.low, alias.high],
            });
            slots.push(SlotTable {
                tokens: tokens(own) as u32,
                columns: Rows::append(&mut columns, table),
            });
        }
        // An alias table must not have to resolve a step's share of a far larger quantum.
        let resolved =
            channels.members.iter().all(|&(_, rate)| rate * f64::from(1 << 18) >= quantum);
        resolved.then_some(Self { quantum, slots, columns })
    }
}

#[derive(Clone)]
pub(super) struct Agents<'a> {
    tables: &'a AgentTables,
    /// The channel of each token, of which the first `len` count.
    tokens: Vec<u32>,
    len: usize,
    /// For each slot, its tokens beyond those of its agents.
    spare: Vec<u32>,
    /// For each other channel, its rate in quanta and its tokens.
    covers: Vec<(f64, f64)>,
    /// The token of the step that fired last.
    last: Option<usize>,
    full: bool,
    /// Since the last look at how well this goes.
    proposals: u64,
    accepted: u64,
}

impl<'a> Agents<'a> {
    /// `None` if there are too many agents.
    pub fn new(tables: &'a AgentTables, counts: &[u32], rates: &[f64]) -> Option<Self> {
        let (spare, covers) = (vec![0; counts.len()], vec![(0.0, 0.0); rates.len() - counts.len()]);
        let tokens = vec![0; SLACK];
        let mut agents = Self {
            tables,
            tokens,
            len: 0,
            spare,
            covers,
            last: None,
            full: false,
            proposals: 0,
            accepted: 0,
        };
        for (channel, &rate) in rates.iter().enumerate() {
            match counts.get(channel) {
                Some(&count) => agents.count_changed(channel, count.into(), rate),
                None => agents.set_rate(channel, rate),
            }
        }
        (!agents.full && 2 * agents.len <= agents.most()).then_some(agents)
    }

    fn channels(&self) -> usize {
        self.spare.len() + self.covers.len()
    }

    fn most(&self) -> usize {
        MOST_TOKENS * (self.channels() + 16)
    }

    #[inline(always)]
    fn add_tokens(&mut self, channel: usize, count: usize) {
        match self.tokens.get_mut(self.len..self.len + SLACK) {
            Some(room) if count <= SLACK => {
                room.fill(channel as u32);
                self.len += count;
            }
            _ => self.add_many(channel, count),
        }
    }

    #[cold]
    fn add_many(&mut self, channel: usize, count: usize) {
        let len = self.len.saturating_add(count);
        if len > self.most() {
            self.full = true;
            return;
        }
        if len + SLACK > self.tokens.len() {
            self.tokens.resize(len + len / 4 + 16 * SLACK, 0);
        }
        self.tokens[self.len..len].fill(channel as u32);
        self.len = len;
    }

    /// Drops the token of the last step if its agent has left, which saves picking it in vain.
    #[inline(always)]
    fn drop_last(&mut self) {
        let Some(token) = self.last.take() else { return };
        let spare = &mut self.spare[self.tokens[token] as usize];
        let left = usize::from(*spare > 0);
        *spare -= left as u32;
        self.len -= left;
        self.tokens[token] = self.tokens[if left == 1 { self.len } else { token }];
    }

    /// Whether too many of the latest proposals came to nothing.
    fn is_wasteful(&mut self) -> bool {
        self.proposals += BLOCK as u64;
        if self.proposals < 4096 + 8 * self.channels() as u64 {
            return false;
        }
        std::mem::take(&mut self.proposals) > MOST_PROPOSALS * std::mem::take(&mut self.accepted)
    }
}

impl Selector for Agents<'_> {
    #[inline(always)]
    fn count_changed(&mut self, slot: usize, by: i64, _: f64) {
        let spare = i64::from(self.spare[slot]) - by * i64::from(self.tables.slots[slot].tokens);
        self.spare[slot] = spare.max(0) as u32;
        self.add_tokens(slot, (-spare).max(0) as usize);
    }

    #[inline(always)]
    fn set_rate(&mut self, channel: usize, rate: f64) {
        let cover = &mut self.covers[channel - self.spare.len()];
        cover.0 = rate / self.tables.quantum;
        if cover.0 > cover.1 {
            let more = ((cover.0 - cover.1) as u32).saturating_add(1);
            cover.1 += f64::from(more);
            self.add_tokens(channel, more as usize);
        }
    }

    #[inline(always)]
    fn next(&mut self, clock: &mut Clock, supply: &mut Supply, counts: &mut [u32]) -> Next {
        if self.full {
            return Next::HandOver;
        }
        self.drop_last();
        let AgentTables { quantum, slots, columns } = self.tables;
        let (spare, counts) = (&mut self.spare[..slots.len()], &mut counts[..slots.len()]);
        let mut tokens = &mut self.tokens[..self.len];
        let mut mean_wait = 1.0 / (tokens.len() as f64 * quantum);
        let (mut time, mut used, mut moves) = (clock.time, supply.used, 0);
        let next = loop {
            if used >= BLOCK {
                break Next::BlockEnd;
            }
            let draw = supply.draw(used);
            let arrival = time + f64::from(draw.wait) * mean_wait;
            if arrival >= clock.horizon {
                break Next::Sample;
            }
            (time, used) = (arrival, used + 1);
            // The whole part picks the token, and what is left is a uniform of its own.
            let spot = u128::from(draw.pick) * tokens.len() as u128;
            let (token, rest) = ((spot >> 64) as usize, spot as u64);
            let channel = tokens[token] as usize;
            if let Some(slot) = slots.get(channel) {
                let held = counts[channel] * slot.tokens + spare[channel];
                if ((u128::from(rest) * u128::from(held)) >> 64) as u32 >= spare[channel] {
                    let spot = u64::from(draw.word) * u64::from(slot.columns.len());
                    let column = &columns[slot.columns.0 as usize + (spot >> 32) as usize];
                    let route = column.routes[usize::from(spot as u32 >= column.threshold)];
                    if route & STEP != 0 {
                        self.last = Some(token);
                        break Next::Step(channel, (route & !STEP) as usize);
                    }
                    let to = (route & !READ) as usize;
                    tokens[token] = to as u32;
                    counts[channel] -= 1;
                    counts[to] += 1;
                    if route & READ != 0 {
                        break Next::Moved(channel, to);
                    }
                    moves += u64::from(to != channel);
                    continue;
                }
                spare[channel] -= 1;
            } else {
                let cover = &mut self.covers[channel - slots.len()];
                if fraction(rest) * cover.1 < cover.0 {
                    break Next::Channel(channel, draw.word);
                } else if cover.0 > cover.1 - 1.0 {
                    continue;
                }
                cover.1 -= 1.0;
            }
            self.len -= 1;
            tokens[token] = tokens[self.len];
            tokens = &mut tokens[..self.len];
            mean_wait = 1.0 / (tokens.len() as f64 * quantum);
        };
        (clock.time, supply.used) = (time, used);
        clock.events += moves;
        self.accepted += moves + u64::from(!matches!(next, Next::Sample | Next::BlockEnd));
        match next {
            Next::BlockEnd if self.is_wasteful() => Next::HandOver,
            next => next,
        }
    }
}
