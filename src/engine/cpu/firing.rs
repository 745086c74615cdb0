//! Fires a channel: picks its step, delivers the message and brings the rates up to date.
//! `shaders/firing.wgsl` is the twin.

use super::closures::Closures;
use super::selector::Selector;
use crate::compile::{Formula, Program, Reach, Rows, Step};
use crate::engine::binomial::binomial;
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

/// A count overflowed, or an expression has a value that it must not have.
pub(super) struct Invalid;

/// A rate that reads a slot, with all that it takes to update it in one place.
struct Reader {
    channel: u32,
    rate: Formula,
    guards: Rows,
}

pub(super) struct Firing<'a> {
    program: &'a Program,
    formulas: Closures<'a>,
    pub counts: Vec<u32>,
    /// The slot of each link, packed for scanning. That of an outcome is past the last.
    ears: Vec<u32>,
    readers: Vec<Reader>,
    /// Links that have listeners, and how many. Then those that were heard, and by how many.
    heard: Vec<(u32, u32)>,
    /// Rows of `readers` whose rates are out of date.
    stale: Vec<Rows>,
    pulls: Vec<f64>,
}

impl<'a> Firing<'a> {
    pub fn new(program: &'a Program) -> Self {
        let Program { steps, channels, initial, .. } = program;
        let reader = |&solo: &u32| {
            let step = &steps.steps[channels.solos[solo as usize] as usize];
            Reader { channel: initial.len() as u32 + solo, rate: step.rate, guards: step.guards }
        };
        let widest =
            steps.steps.iter().map(|step| step.reach.links().len() as usize).max().unwrap_or(0);
        Self {
            program,
            formulas: Closures::new(&program.formulas),
            counts: initial.clone(),
            ears: steps.links.iter().map(|link| link.from.unwrap_or(u32::MAX - 1)).collect(),
            readers: channels.readers.iter().map(reader).collect(),
            heard: vec![(0, 0); widest],
            stale: Vec::new(),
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
            Some(table) => {
                let spot = u64::from(word) * u64::from(table.len());
                let alias = &channels.aliases[table.0 as usize + (spot >> 32) as usize];
                std::hint::select_unpredictable(
                    (spot as u32) < alias.threshold,
                    alias.low,
                    alias.high,
                )
            }
            None => channels.solos[channel - channels.tables.len()],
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
                >= self.rate(&step.rate, step.guards)?
        {
            return Ok(false);
        }
        // Every reception is drawn before any count changes.
        match step.reach {
            Reach::Nobody => {}
            Reach::Choice(links) => match self.choose(step, links, words)? {
                Some(changes) => self.apply(selector, changes, 1)?,
                None => return Ok(false),
            },
            Reach::Broadcast(links) => {
                for at in 0..self.broadcast(step, links, words)? {
                    let (link, times) = self.heard[at];
                    self.apply(selector, steps.links[link as usize].changes, times)?;
                }
            }
        }
        self.apply(selector, step.changes, 1)?;
        // Rates are evaluated only now, since a state halfway through the event may be invalid.
        while let Some(readers) = self.stale.pop() {
            self.refresh(selector, readers)?;
        }
        Ok(true)
    }

    /// Updates the rates that read either of two slots.
    #[inline(always)]
    pub fn refresh_around(
        &self,
        selector: &mut impl Selector,
        from: usize,
        to: usize,
    ) -> Result<(), Invalid> {
        self.refresh(selector, self.program.channels.dependents[from])?;
        self.refresh(selector, self.program.channels.dependents[to])
    }

    #[inline(always)]
    fn refresh(&self, selector: &mut impl Selector, readers: Rows) -> Result<(), Invalid> {
        for reader in readers.of(&self.readers) {
            selector.set_rate(reader.channel as usize, self.rate(&reader.rate, reader.guards)?);
        }
        Ok(())
    }

    #[inline(always)]
    fn apply(
        &mut self,
        selector: &mut impl Selector,
        changes: Rows,
        times: u32,
    ) -> Result<(), Invalid> {
        let Program { steps, channels, .. } = self.program;
        for change in changes.of(&steps.changes) {
            let (slot, by) = (change.slot as usize, i64::from(change.by) * i64::from(times));
            let count = self.counts[slot].wrapping_add(by as u32);
            self.counts[slot] = count;
            if count > MAX_COUNT {
                return Err(Invalid);
            }
            selector.count_changed(slot, by, channels.unit_rates[slot] * f64::from(count));
            if !self.readers.is_empty() && channels.dependents[slot].len() > 0 {
                self.stale.push(channels.dependents[slot]);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn rate(&self, rate: &Formula, guards: Rows) -> Result<f64, Invalid> {
        match guards.len() == 0
            || guards.of(&self.program.steps.guards).iter().all(|guard| guard.holds(&self.counts))
        {
            true => valid(self.formulas.value(rate, &self.counts)),
            false => Ok(0.0),
        }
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
        // Each entry is written and then kept or not, since a branch here could not be predicted.
        let mut listening = 0;
        for (link, &ear) in (links.0..).zip(links.of(&self.ears)) {
            let listeners = Self::listeners(&self.counts, ear, step);
            self.heard[listening] = (link, listeners);
            listening += usize::from(listeners > 0);
        }
        let mut receptions = 0;
        for at in 0..listening {
            let (link, listeners) = self.heard[at];
            let chance = valid(
                self.formulas.value(&self.program.steps.links[link as usize].weight, &self.counts),
            )?;
            let times = binomial(words, listeners, chance);
            self.heard[receptions] = (link, times);
            receptions += usize::from(times > 0);
        }
        Ok(receptions)
    }

    /// What the chosen listener changes, which is nothing if it declines. `None` if it is blocked.
    #[inline(always)]
    fn choose(
        &mut self,
        step: &Step,
        rows: Rows,
        words: &mut impl Words,
    ) -> Result<Option<Rows>, Invalid> {
        let (links, pulls) =
            (rows.of(&self.program.steps.links), &mut self.pulls[..rows.len() as usize]);
        let mut total = 0.0;
        for ((link, &ear), pull) in links.iter().zip(rows.of(&self.ears)).zip(&mut *pulls) {
            let listeners = f64::from(Self::listeners(&self.counts, ear, step));
            total += match link.weight {
                Formula::Constant(weight) => listeners * weight,
                _ if listeners == 0.0 => 0.0,
                _ => listeners * self.formulas.value(&link.weight, &self.counts),
            };
            *pull = total;
        }
        if valid(total)? == 0.0 {
            return Ok(None);
        }
        let target = words.uniform() * total;
        let Some(link) = links.get(pulls.partition_point(|&sum| sum <= target)) else {
            return Ok(None);
        };
        let accepted = match link.accept {
            Formula::Constant(1.0) => true,
            _ => words.uniform() < valid(self.formulas.value(&link.accept, &self.counts))?,
        };
        Ok(Some(if accepted { link.changes } else { Rows::default() }))
    }
}

#[inline(always)]
fn valid(value: f64) -> Result<f64, Invalid> {
    if (0.0..=f64::MAX).contains(&value) { Ok(value) } else { Err(Invalid) }
}
