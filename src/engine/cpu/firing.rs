//! Fires a channel: picks its step, delivers the message and brings the rates up to date.
//! `shaders/firing.wgsl` is the twin.

use super::single::Selector;
use crate::compile::{Program, Reach, Reception, Rows, Step};
use crate::engine::binomial::binomial;
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

/// A count overflowed, or an expression has a value that it must not have.
pub(super) struct Invalid;

/// The channels' alias tables, with the commonest kind of step written into them.
pub(super) struct Routes {
    slots: Vec<SlotRoute>,
    columns: Vec<Column>,
}

#[derive(Clone, Copy)]
struct SlotRoute {
    unit_rate: f64,
    columns: Rows,
}

#[derive(Clone, Copy)]
struct Column {
    threshold: u32,
    /// Below the threshold, and from it on.
    routes: [u32; 2],
}

/// Marks a route as a step's number. Any other is the slot that one agent moves to, with no
/// message, no bound and no other rate to update.
const STEP: u32 = 1 << 31;

impl Routes {
    pub fn new(program: &Program) -> Self {
        let Program { channels, steps, .. } = program;
        let quiet = |slot: u32| channels.dependents[slot as usize].len() == 0;
        let route = |own: u32, id: u32| {
            let step = &steps.steps[id as usize];
            let simple = matches!(step.reach, Reach::Nobody) && channels.bounds[id as usize] == 0.0;
            match *step.changes.of(&steps.changes) {
                [a, b] if simple && quiet(a.slot) && quiet(b.slot) => match (a.by, b.by) {
                    (-1, 1) if a.slot == own => b.slot,
                    (1, -1) if b.slot == own => a.slot,
                    _ => STEP | id,
                },
                _ => STEP | id,
            }
        };
        let (mut slots, mut columns) = (Vec::new(), Vec::new());
        for (own, (&unit_rate, table)) in
            (0..).zip(channels.unit_rates.iter().zip(&channels.tables))
        {
            let table = table.of(&channels.aliases).iter().map(|alias| Column {
                threshold: alias.threshold,
                routes: [route(own, alias.low), route(own, alias.high)],
            });
            slots.push(SlotRoute { unit_rate, columns: Rows::append(&mut columns, table) });
        }
        Self { slots, columns }
    }
}

pub(super) struct State<'a, S> {
    program: &'a Program,
    routes: &'a Routes,
    pub counts: Vec<u32>,
    pub selector: S,
    /// Lists of changes to make, and how many times each.
    receptions: Vec<(Rows, u32)>,
    /// Lists of channels whose rates are out of date.
    stale: Vec<Rows>,
    pulls: Vec<f64>,
}

impl<'a, S: Selector> State<'a, S> {
    pub fn new(program: &'a Program, routes: &'a Routes, selector: S) -> Self {
        let (receptions, stale, pulls) = Default::default();
        Self {
            program,
            routes,
            counts: program.initial.clone(),
            selector,
            receptions,
            stale,
            pulls,
        }
    }

    pub fn restart(&mut self, selector: &S) {
        self.counts.copy_from_slice(&self.program.initial);
        self.selector.clone_from(selector);
    }

    /// False if the proposal came to nothing.
    #[inline(always)]
    pub fn fire(&mut self, channel: usize, words: &mut impl Words) -> Result<bool, Invalid> {
        let step = match self.routes.slots.get(channel) {
            Some(own) => {
                let spot = u64::from(words.word()) * u64::from(own.columns.len());
                let column = &self.routes.columns[own.columns.0 as usize + (spot >> 32) as usize];
                let route = column.routes[usize::from(spot as u32 >= column.threshold)];
                if route & STEP == 0 {
                    self.add(channel, u32::MAX)?;
                    self.add(route as usize, 1)?;
                    return Ok(true);
                }
                route & !STEP
            }
            None => self.program.channels.solos[channel - self.routes.slots.len()],
        };
        self.fire_step(channel, step as usize, words)
    }

    /// Adds `by` modulo 2^32, which also subtracts.
    #[inline(always)]
    fn add(&mut self, slot: usize, by: u32) -> Result<(), Invalid> {
        let count = self.counts[slot].wrapping_add(by);
        self.counts[slot] = count;
        self.selector.set_rate(slot, self.routes.slots[slot].unit_rate * f64::from(count));
        if count > MAX_COUNT { Err(Invalid) } else { Ok(()) }
    }

    #[inline(always)]
    fn fire_step(
        &mut self,
        channel: usize,
        id: usize,
        words: &mut impl Words,
    ) -> Result<bool, Invalid> {
        let Program { steps, channels, .. } = self.program;
        let step = &steps.steps[id];
        let bound = channels.bounds[id];
        if bound > 0.0
            && words.uniform() * bound * f64::from(self.counts[channel]) >= self.rate(step)?
        {
            return Ok(false);
        }
        // Every reception is drawn before any count changes.
        match step.reach {
            Reach::Nobody => {}
            Reach::Choice(links) => match self.choose(step, links.of(&steps.links), words)? {
                Some(changes) => self.apply(changes, 1)?,
                None => return Ok(false),
            },
            Reach::Broadcast(links) => {
                self.broadcast(step, links.of(&steps.links), words)?;
                while let Some((changes, times)) = self.receptions.pop() {
                    self.apply(changes, times)?;
                }
            }
        }
        self.apply(step.changes, 1)?;
        // Rates are evaluated only now, since a state halfway through the event may be invalid.
        while let Some(readers) = self.stale.pop() {
            for &solo in readers.of(&channels.readers) {
                let rate = self.rate(&steps.steps[channels.solos[solo as usize] as usize])?;
                self.selector.set_rate(self.counts.len() + solo as usize, rate);
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn apply(&mut self, changes: Rows, times: u32) -> Result<(), Invalid> {
        for change in changes.of(&self.program.steps.changes) {
            self.add(change.slot as usize, (change.by as u32).wrapping_mul(times))?;
            let readers = self.program.channels.dependents[change.slot as usize];
            if readers.len() > 0 {
                self.stale.push(readers);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn rate(&self, step: &Step) -> Result<f64, Invalid> {
        match self.program.steps.is_enabled(step, &self.counts) {
            true => valid(self.program.formulas.value(&step.rate, &self.counts)),
            false => Ok(0.0),
        }
    }

    #[inline(always)]
    fn listeners(&self, step: &Step, link: &Reception) -> u32 {
        link.from.map_or(1, |from| self.counts[from as usize] - u32::from(step.leaver == link.from))
    }

    #[inline(always)]
    fn broadcast(
        &mut self,
        step: &Step,
        links: &[Reception],
        words: &mut impl Words,
    ) -> Result<(), Invalid> {
        for link in links {
            let listeners = self.listeners(step, link);
            if listeners > 0 {
                let chance = valid(self.program.formulas.value(&link.weight, &self.counts))?;
                match binomial(words, listeners, chance) {
                    0 => {}
                    times => self.receptions.push((link.changes, times)),
                }
            }
        }
        Ok(())
    }

    /// What the chosen listener changes, which is nothing if it declines. `None` if it is blocked.
    #[inline(always)]
    fn choose(
        &mut self,
        step: &Step,
        links: &[Reception],
        words: &mut impl Words,
    ) -> Result<Option<Rows>, Invalid> {
        let formulas = &self.program.formulas;
        self.pulls.clear();
        let mut total = 0.0;
        for link in links {
            let listeners = self.listeners(step, link);
            if listeners > 0 {
                total += f64::from(listeners) * formulas.value(&link.weight, &self.counts);
            }
            self.pulls.push(total);
        }
        if valid(total)? == 0.0 {
            return Ok(None);
        }
        // Rounding must not carry the target to the end, where a link without listeners may be.
        let target = (words.uniform() * total).min(total.next_down());
        let link = &links[self.pulls.iter().filter(|&&sum| sum <= target).count()];
        let accept = valid(formulas.value(&link.accept, &self.counts))?;
        let accepted = accept == 1.0 || words.uniform() < accept;
        Ok(Some(if accepted { link.changes } else { Rows::default() }))
    }
}

#[inline(always)]
fn valid(value: f64) -> Result<f64, Invalid> {
    if (0.0..=f64::MAX).contains(&value) { Ok(value) } else { Err(Invalid) }
}
