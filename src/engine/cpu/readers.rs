//! Keeps the rates that read counts up to date.
//!
//! A lazy slot's readers are evaluated at a ceiling on its count, and only when the count leaves
//! the range below that ceiling. What the selector has is then a bound, and a proposal is accepted
//! with the share that is real (as in Thanh, Priami and Zunino 2014).

use super::closures::Closures;
use super::firing::valid;
use super::selector::Selector;
use super::single::Invalid;
use crate::compile::{Formula, Program, Rows};
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

/// Ceilings are pulled down once there are this many rejections for each acceptance.
const MOST_REJECTIONS: i64 = 8;

/// A step that is a channel by itself, with all that it takes to update it in one place.
#[derive(Clone, Copy)]
struct Solo {
    channel: u32,
    rate: Formula,
    guards: Rows,
}

pub(super) struct Readers<'a> {
    program: &'a Program,
    pub formulas: Closures<'a>,
    solos: Vec<Solo>,
    /// The rows that `dependents` refers to.
    readers: Vec<Solo>,
    /// For each solo, whether it reads a lazy slot.
    bounded: Vec<bool>,
    /// For a slot that has readers and is not lazy, its count.
    ceilings: Vec<u32>,
    /// A bit for each slot that has readers. It stays in the cache where their rows would not.
    read: Vec<u64>,
    /// Rows of `readers` whose rates are out of date.
    stale: Vec<Rows>,
    /// Rejections beyond those that acceptances make up for.
    waste: i64,
}

impl<'a> Readers<'a> {
    pub fn new(program: &'a Program) -> Self {
        let Program { steps, channels, initial, .. } = program;
        let solos = (initial.len() as u32..).zip(&channels.solos).map(|(channel, &step)| {
            let step = &steps.steps[step as usize];
            Solo { channel, rate: step.rate, guards: step.guards }
        });
        let solos: Vec<_> = solos.collect();
        let mut bounded = vec![false; solos.len()];
        for (readers, _) in
            channels.dependents.iter().zip(&channels.lazy).filter(|(_, lazy)| **lazy)
        {
            readers.of(&channels.readers).iter().for_each(|&solo| bounded[solo as usize] = true);
        }
        let readers = channels.readers.iter().map(|&solo| solos[solo as usize]).collect();
        let formulas = Closures::new(&program.formulas);
        Self {
            program,
            formulas,
            solos,
            readers,
            bounded,
            ceilings: initial.clone(),
            read: channels
                .dependents
                .chunks(64)
                .map(|rows| rows.iter().rfold(0, |bits, rows| 2 * bits + u64::from(rows.len() > 0)))
                .collect(),
            stale: Vec::new(),
            waste: 0,
        }
    }

    /// For a selector that has the exact rates of this state.
    pub fn restart(&mut self, counts: &[u32]) {
        self.ceilings.copy_from_slice(counts);
        self.waste = 0;
        self.forget();
    }

    /// Drops the updates that are due, for want of a selector.
    pub fn forget(&mut self) {
        self.stale.clear();
    }

    #[inline(always)]
    pub fn rate(&self, rate: &Formula, guards: Rows, counts: &[u32]) -> Result<f64, Invalid> {
        match guards.len() == 0
            || guards.of(&self.program.steps.guards).iter().all(|guard| guard.holds(counts))
        {
            true => valid(self.formulas.value(rate, counts)),
            false => Ok(0.0),
        }
    }

    /// The readers that a slot's new count puts out of date.
    #[inline(always)]
    fn affected(&mut self, slot: usize, count: u32) -> Rows {
        let (channels, ceiling) = (&self.program.channels, &mut self.ceilings[slot]);
        let slack = 2 + count / 16;
        match channels.lazy[slot] {
            true if (count..=count + 2 * slack).contains(ceiling) => return Rows::default(),
            true => *ceiling = (count + slack).min(MAX_COUNT),
            false => *ceiling = count,
        }
        channels.dependents[slot]
    }

    /// Rates are evaluated only by `refresh`, since a state halfway through an event may be invalid.
    #[inline(always)]
    pub fn note(&mut self, slot: usize, count: u32) {
        if self.read[slot / 64] >> (slot % 64) & 1 == 1 {
            let readers = self.affected(slot, count);
            if readers.len() > 0 {
                self.stale.push(readers);
            }
        }
    }

    #[inline(always)]
    pub fn refresh(&mut self, selector: &mut impl Selector) -> Result<(), Invalid> {
        while let Some(readers) = self.stale.pop() {
            self.update(selector, readers.of(&self.readers))?;
        }
        Ok(())
    }

    /// After one agent's move, and nothing else.
    #[inline(always)]
    pub fn moved(
        &mut self,
        selector: &mut impl Selector,
        from: usize,
        to: usize,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        let (first, second) = (self.affected(from, counts[from]), self.affected(to, counts[to]));
        self.update(selector, first.of(&self.readers))?;
        self.update(selector, second.of(&self.readers))
    }

    #[inline(always)]
    fn update(&self, selector: &mut impl Selector, solos: &[Solo]) -> Result<(), Invalid> {
        for solo in solos {
            selector.set_rate(
                solo.channel as usize,
                self.rate(&solo.rate, solo.guards, &self.ceilings)?,
            );
        }
        Ok(())
    }

    /// Whether a proposal of this solo stands.
    #[inline(always)]
    pub fn accepts(
        &mut self,
        selector: &mut impl Selector,
        solo: usize,
        counts: &[u32],
        words: &mut impl Words,
    ) -> Result<bool, Invalid> {
        if !self.bounded[solo] {
            return Ok(true);
        }
        let Solo { rate, guards, .. } = &self.solos[solo];
        let exact = self.rate(rate, *guards, counts)?;
        let accepted =
            exact > 0.0 && words.uniform() * self.rate(rate, *guards, &self.ceilings)? < exact;
        self.waste = (self.waste + if accepted { -MOST_REJECTIONS } else { 1 }).max(0);
        if self.waste > self.solos.len() as i64 {
            self.tighten(selector, counts)?;
        }
        Ok(accepted)
    }

    /// Without this, a fast step that waits for an empty population would be proposed for ever.
    #[cold]
    fn tighten(&mut self, selector: &mut impl Selector, counts: &[u32]) -> Result<(), Invalid> {
        self.restart(counts);
        self.update(selector, &self.solos)
    }
}
