//! Finds a firing sequence that ends in a deadlock.
//!
//! Firings come in blocks, and blocks in rounds that repeat, so neither the work nor the sequence
//! grows with the counts.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::budget::{Budget, Spent};
use super::firing::{Block, Change, Fate, Region};
use super::net::Net;
use crate::model::{Effect, link_update};

const MOST_ROUNDS: usize = 2000;
/// Of a blind search: the walks, and the most changes of course in one.
const WALKS: usize = 300;
const TURNS: usize = 24;

/// Blocks, and how many times they all happen.
pub(super) type Round = (Vec<Block>, i64);

pub(super) struct Walk<'a> {
    net: &'a Net<'a>,
    pub counts: Vec<i64>,
    pub rounds: Vec<Round>,
    /// How often each column is still to fire.
    quotas: Vec<i64>,
}

fn add_up(changes: impl Iterator<Item = (u32, i64)>) -> Change {
    let mut sums = BTreeMap::<_, i64>::new();
    changes.for_each(|(id, by)| *sums.entry(id).or_default() += by);
    sums.into_iter().filter(|change| change.1 != 0).collect()
}

/// The largest number up to `most` that passes, or 0. All below one that passes do too.
fn largest(most: i64, mut passes: impl FnMut(i64) -> bool) -> i64 {
    if most == 0 || !passes(1) {
        return 0;
    }
    let (mut good, mut bad, mut next) = (1, most + 1, most);
    while good + 1 < bad {
        *(if passes(next) { &mut good } else { &mut bad }) = next;
        next = good.midpoint(bad);
    }
    good
}

impl<'a> Walk<'a> {
    pub fn new(net: &'a Net<'a>) -> Self {
        Self {
            net,
            counts: net.initial.iter().map(|&count| count.into()).collect(),
            rounds: Vec::new(),
            quotas: Vec::new(),
        }
    }

    /// Tries a few orders of firing each column as often as `quotas` says.
    pub fn realise(net: &'a Net<'a>, quotas: &[i64], budget: &mut Budget) -> Option<Self> {
        [(false, i64::MAX), (true, i64::MAX), (false, 1), (true, 1)].into_iter().find_map(
            |(backwards, longest)| {
                let mut walk = Self { quotas: quotas.into(), ..Self::new(net) };
                walk.pursue(backwards, longest, budget).ok()?;
                walk.is_dead().then_some(walk)
            },
        )
    }

    /// Follows arbitrary quotas, which are the same each time.
    pub fn roam(net: &'a Net<'a>) -> Option<Self> {
        let (mut budget, mut dice) = (Budget(Budget::AMPLE.0 / 3), DefaultHasher::new());
        let mut roll = |sides: u32| {
            sides.hash(&mut dice);
            (dice.finish() % u64::from(sides)) as u32
        };
        let digits =
            net.initial.iter().map(|count| count.saturating_add(1).ilog2() + 3).max().unwrap_or(1);
        for attempt in 0..WALKS {
            let mut walk = Self::new(net);
            for _ in 0..TURNS.min(1 + attempt / 4) {
                let size = 1 << roll(digits);
                walk.quotas = net.columns.iter().map(|_| i64::from(roll(3)) * size).collect();
                walk.pursue(roll(2) == 0, i64::MAX, &mut budget).ok()?;
                if walk.is_dead() {
                    return Some(walk);
                }
            }
        }
        None
    }

    pub fn is_dead(&self) -> bool {
        matches!(self.net.fate(&self.counts), Fate::Dead)
    }

    fn region<'r>(&'r self, sweeps: &'r [(&'r Change, i64)]) -> Region<'r> {
        Region { net: self.net, counts: &self.counts, sweeps, at_any_time: false }
    }

    /// The columns that one firing uses, and how often.
    pub fn uses<'b>(net: &'b Net, block: &'b Block) -> impl Iterator<Item = (usize, i64)> + 'b {
        let audience = net.columns[block.column]
            .transition()
            .and_then(|number| net.transitions[number].effect.audience());
        let receptions =
            audience.and_then(|audience| net.receptions.get(&audience)).into_iter().flatten();
        let taken = receptions
            .zip(&block.takers)
            .filter_map(|(column, &takers)| column.filter(|_| takers > 0).zip(Some(takers)));
        [(block.column, 1)].into_iter().chain(taken)
    }

    /// As many firings of a column as are possible and wanted.
    fn block(&self, column: usize, longest: i64, work: &mut usize) -> Option<Block> {
        let sender = &self.net.transitions[self.net.columns[column].transition()?];
        let (mut takers, mut most, now) =
            (Vec::new(), self.quotas[column].min(longest), self.region(&[]));
        let mut change: Change =
            self.net.columns[column].change.iter().map(|&(id, by)| (id, by.into())).collect();
        if let Effect::Broadcast(audience) = sender.effect {
            for (link, reception) in
                self.net.links(sender).iter().zip(&self.net.receptions[&audience])
            {
                let (listeners, chance) =
                    (now.listeners(link, sender).low as i64, now.chance(link));
                let wanted = reception.map_or(0, |column| self.quotas[column]);
                let number = match chance.low {
                    1.0 => listeners,
                    0.0 => 0,
                    _ => listeners.min(wanted),
                };
                most =
                    if number > 0 && chance.low < 1.0 { most.min(wanted / number) } else { most };
                change.extend(link_update(link).map(|(id, by)| (id, i64::from(by) * number)));
                takers.push(number);
            }
        }
        let block = Block { column, takers, change: add_up(change.into_iter()), times: 0 };
        let times = largest(most, |times| {
            *work += 10 + block.takers.len();
            self.region(&[(&block.change, times - 1)]).allows(&block)
        });
        (times > 0).then_some(Block { times, ..block })
    }

    fn apply(&mut self, change: &Change, times: i64) {
        change.iter().for_each(|&(id, by)| self.counts[id as usize] += by * times);
    }

    /// Fires as many more of a round as are possible and wanted, and gives their number.
    fn repeat(&mut self, blocks: &[Block], work: &mut usize) -> i64 {
        let whole = add_up(
            blocks
                .iter()
                .flat_map(|block| block.change.iter().map(|&(id, by)| (id, by * block.times))),
        );
        let wanted =
            blocks.iter().map(|block| self.quotas[block.column] / block.times).min().unwrap_or(0);
        let repeats = largest(wanted, |repeats| {
            let mut possible = true;
            for block in blocks {
                *work += 10 + block.takers.len();
                possible = possible
                    && self
                        .region(&[(&block.change, block.times - 1), (&whole, repeats - 1)])
                        .allows(block);
                self.apply(&block.change, block.times);
            }
            self.apply(&whole, -1);
            possible
        });
        self.apply(&whole, repeats);
        blocks.iter().for_each(|block| self.charge(block, repeats));
        repeats
    }

    fn charge(&mut self, block: &Block, repeats: i64) {
        for (column, each) in Self::uses(self.net, block) {
            self.quotas[column] = (self.quotas[column]
                - each.saturating_mul(block.times).saturating_mul(repeats))
            .max(0);
        }
    }

    /// Until nothing that is wanted can fire. No column is twice in a round, so cycles line up.
    fn pursue(&mut self, backwards: bool, longest: i64, budget: &mut Budget) -> Result<(), Spent> {
        while self.rounds.len() < MOST_ROUNDS {
            let mut waiting: Vec<_> =
                (0..self.quotas.len()).filter(|&column| self.quotas[column] > 0).collect();
            if backwards {
                waiting.reverse();
            }
            let (mut blocks, mut work) = (Vec::new(), self.quotas.len() + self.counts.len());
            loop {
                let before = waiting.len();
                waiting.retain(|&column| {
                    let Some(block) = self.block(column, longest, &mut work) else { return true };
                    self.apply(&block.change, block.times);
                    self.charge(&block, 1);
                    blocks.push(block);
                    false
                });
                budget.spend(std::mem::take(&mut work))?;
                if waiting.len() == before {
                    break;
                }
            }
            if blocks.is_empty() {
                break;
            }
            let repeats = 1 + self.repeat(&blocks, &mut work);
            budget.spend(work)?;
            self.rounds.push((blocks, repeats));
        }
        Ok(())
    }
}
