//! Fires a channel: picks its step, delivers the message and brings the rates up to date.
//! `shaders/firing.wgsl` is the twin.

use super::lanes::lanes_in;
use super::readers::Readers;
use super::selector::{Counts, Selector};
use super::single::Invalid;
use crate::compile::{Formula, Program, Reach, Reception, Rows, Step, alias_pick};
use crate::engine::binomial::binomial;
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

pub(super) struct Firing<'a> {
    program: &'a Program,
    pub counts: Vec<u32>,
    /// The slot of each link, packed for scanning. That of an outcome is past the last.
    ears: Vec<u32>,
    pub readers: Readers<'a>,
    /// For each link, the slots between which it moves a listener, if that is all it ever changes.
    moves: Vec<Option<(u32, u32)>>,
    /// The links of a broadcast that were heard, and by how many.
    heard: Vec<(u32, u32)>,
    pulls: Vec<f64>,
}

impl<'a> Firing<'a> {
    pub fn new(program: &'a Program) -> Self {
        let Program { steps, initial, .. } = program;
        let plain_move = |link: &Reception| match *link.changes.of(&steps.changes) {
            [] => link.from.map(|from| (from, from)),
            [a, b] if (a.by, b.by) == (-1, 1) && link.from == Some(a.slot) => {
                Some((a.slot, b.slot))
            }
            _ => None,
        };
        let widest =
            steps.steps.iter().map(|step| step.reach.links().len() as usize).max().unwrap_or(0);
        Self {
            program,
            counts: initial.clone(),
            ears: steps.links.iter().map(|link| link.from.unwrap_or(u32::MAX - 1)).collect(),
            readers: Readers::new(program),
            moves: steps.links.iter().map(plain_move).collect(),
            heard: vec![(0, 0); widest],
            pulls: vec![0.0; widest],
        }
    }

    /// False if the proposal came to nothing.
    #[inline(always)]
    pub fn fire(
        &mut self,
        selector: &mut impl Selector,
        channel: usize,
        word: u32,
        words: &mut impl Words,
    ) -> Result<bool, Invalid> {
        let channels = &self.program.channels;
        let step = match channels.tables.get(channel) {
            Some(table) => alias_pick(table.of(&channels.aliases), word),
            None => {
                let solo = channel - channels.tables.len();
                if !self.readers.accepts(selector, solo, &self.counts, words)? {
                    return Ok(false);
                }
                channels.solos[solo]
            }
        };
        self.fire_step(selector, channel, step as usize, words)
    }

    #[inline(always)]
    pub fn fire_step(
        &mut self,
        selector: &mut impl Selector,
        channel: usize,
        id: usize,
        words: &mut impl Words,
    ) -> Result<bool, Invalid> {
        let Program { steps, channels, .. } = self.program;
        let (step, bound) = (&steps.steps[id], channels.bounds[id]);
        if bound > 0.0
            && words.uniform() * bound * f64::from(self.counts[channel])
                >= self.readers.rate(&step.rate, step.guards, &self.counts)?
        {
            return Ok(false);
        }
        if !self.happen(selector, step, words)? {
            return Ok(false);
        }
        self.readers.refresh(selector)?;
        Ok(true)
    }

    /// Brings the rates up to date after an event has set these slots, which had these counts.
    pub fn catch_up(
        &mut self,
        selector: &mut impl Selector,
        before: &[(u32, u32)],
    ) -> Result<(), Invalid> {
        for &(slot, old) in before {
            let new = std::mem::replace(&mut self.counts[slot as usize], old);
            if new != old {
                self.change(selector, slot, i64::from(new) - i64::from(old))?;
            }
        }
        self.readers.refresh(selector)
    }

    /// Changes the counts, and updates no rate. False if the sender is blocked.
    pub fn fire_alone(&mut self, step: &Step, words: &mut impl Words) -> Result<bool, Invalid> {
        let happened = self.happen(&mut (), step, words);
        self.readers.forget();
        happened
    }

    #[inline(always)]
    fn happen(
        &mut self,
        selector: &mut impl Counts,
        step: &Step,
        words: &mut impl Words,
    ) -> Result<bool, Invalid> {
        // Every reception is drawn before any count changes.
        match step.reach {
            Reach::Nobody => {}
            Reach::Choice(_) if step.lottery.len() > 0 => {
                let link = alias_pick(step.lottery.of(&self.program.steps.lotteries), words.word());
                self.receive(selector, link as usize, 1)?
            }
            Reach::Choice(links) => match self.choose(step, links, words)? {
                Some((link, accepted)) => self.receive(selector, link, accepted.into())?,
                None => return Ok(false),
            },
            Reach::Broadcast(links) => {
                for at in 0..self.broadcast(step, links, words)? {
                    let (link, times) = self.heard[at];
                    self.receive(selector, link as usize, times)?;
                }
            }
        }
        self.apply(selector, step.changes, 1)?;
        Ok(true)
    }

    #[inline(always)]
    fn receive(
        &mut self,
        selector: &mut impl Counts,
        link: usize,
        times: u32,
    ) -> Result<(), Invalid> {
        match self.moves[link] {
            // A listener that stays is moved too, since a branch on that could not be predicted.
            Some((from, to)) => {
                self.change(selector, from, -i64::from(times))?;
                self.change(selector, to, times.into())
            }
            None => self.apply(selector, self.program.steps.links[link].changes, times),
        }
    }

    #[inline(always)]
    fn apply(
        &mut self,
        selector: &mut impl Counts,
        changes: Rows,
        times: u32,
    ) -> Result<(), Invalid> {
        for change in changes.of(&self.program.steps.changes) {
            self.change(selector, change.slot, i64::from(change.by) * i64::from(times))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn change(&mut self, selector: &mut impl Counts, slot: u32, by: i64) -> Result<(), Invalid> {
        let slot = slot as usize;
        let count = self.counts[slot].wrapping_add(by as u32);
        self.counts[slot] = count;
        if count > MAX_COUNT {
            return Err(Invalid);
        }
        selector
            .count_changed(slot, by, || self.program.channels.unit_rates[slot] * f64::from(count));
        self.readers.note(slot, count);
        Ok(())
    }

    #[inline(always)]
    fn listeners(counts: &[u32], ear: u32, step: &Step) -> u32 {
        counts
            .get(ear as usize)
            .map_or(1, |count| count - u32::from(step.leaver.unwrap_or(u32::MAX) == ear))
    }

    /// Leaves the receptions at the start of `heard`, and gives how many there are.
    #[inline(always)]
    fn broadcast(
        &mut self,
        step: &Step,
        links: Rows,
        words: &mut impl Words,
    ) -> Result<usize, Invalid> {
        let (mut receptions, counts) = (0, &self.counts[..]);
        for (first, ears) in (links.0..).step_by(64).zip(links.of(&self.ears).chunks(64)) {
            // Links are marked and entries written without a branch, which could not be predicted.
            let occupied = |&ear: &u32| u64::from(counts.get(ear as usize) != Some(&0));
            let marked = ears.iter().rev().fold(0, |bits, ear| 2 * bits + occupied(ear));
            for at in lanes_in::<64>(marked) {
                let (link, listeners) =
                    (first + at as u32, Self::listeners(counts, ears[at], step));
                let chance = match &self.program.steps.links[link as usize].weight {
                    _ if listeners == 0 => continue,
                    Formula::Constant(chance) => *chance,
                    other => valid(self.readers.formulas.value(other, counts))?,
                };
                let times = binomial(words, listeners, chance);
                self.heard[receptions] = (link, times);
                receptions += usize::from(times > 0);
            }
        }
        Ok(receptions)
    }

    /// The chosen link, and whether its listener accepts. `None` if the sender is blocked.
    #[inline(always)]
    fn choose(
        &mut self,
        step: &Step,
        rows: Rows,
        words: &mut impl Words,
    ) -> Result<Option<(usize, bool)>, Invalid> {
        let (links, pulls) =
            (rows.of(&self.program.steps.links), &mut self.pulls[..rows.len() as usize]);
        let mut total = 0.0;
        for ((link, &ear), pull) in links.iter().zip(rows.of(&self.ears)).zip(&mut *pulls) {
            let listeners = f64::from(Self::listeners(&self.counts, ear, step));
            total += match link.weight {
                Formula::Constant(weight) => listeners * weight,
                _ if listeners == 0.0 => 0.0,
                _ => listeners * self.readers.formulas.value(&link.weight, &self.counts),
            };
            *pull = total;
        }
        if valid(total)? == 0.0 {
            return Ok(None);
        }
        let target = words.uniform() * total;
        let chosen = pulls.partition_point(|&sum| sum <= target);
        let Some(link) = links.get(chosen) else {
            return Ok(None);
        };
        let accepted = match link.accept {
            Formula::Constant(1.0) => true,
            _ => words.uniform() < valid(self.readers.formulas.value(&link.accept, &self.counts))?,
        };
        Ok(Some((rows.0 as usize + chosen, accepted)))
    }
}

#[inline(always)]
pub(super) fn valid(value: f64) -> Result<f64, Invalid> {
    if (0.0..=f64::MAX).contains(&value) { Ok(value) } else { Err(Invalid) }
}
