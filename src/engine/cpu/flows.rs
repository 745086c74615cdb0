//! Fires a step many times at once. `shaders/flows.wgsl` is the twin.
//!
//! A step fires whole or not at all, and no more often than its counts allow. So no count leaves
//! its range, and every conserved total stays exact.

use super::forecast::Pace;
use super::single::Invalid;
use super::takers::Taker;
use crate::compile::{Leaps, Reach, Rows, Step, Steps};
use crate::engine::binomial::binomial;
use crate::engine::poisson::poisson;
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

/// With fewer firings in half a leap, rounding would add noise of its own to a flow.
const LEAST_FLOW: f64 = 10.0;
/// Rates may rise within a leap, and no count could hold more.
const MOST_MEAN: f64 = 2e9;

pub(super) struct Flows<'a> {
    steps: &'a Steps,
    limits: &'a [Option<u32>],
    /// As the firings so far have left them.
    pub counts: Vec<u32>,
}

#[inline(always)]
fn draw(words: &mut impl Words, mean: f64, pace: Pace) -> u32 {
    match pace {
        Pace::Flowing if mean >= LEAST_FLOW => (mean.min(MOST_MEAN) + words.uniform()) as u32,
        _ => poisson(words, mean.min(MOST_MEAN)),
    }
}

impl<'a> Flows<'a> {
    pub fn new(steps: &'a Steps, leaps: &'a Leaps, counts: &[u32]) -> Self {
        Self { steps, limits: &leaps.limits, counts: counts.to_vec() }
    }

    /// Gives the number of firings, whose mean is `mean`.
    #[inline(always)]
    pub fn fire(
        &mut self,
        step: &Step,
        takers: &[Taker],
        (mean, pace): (f64, Pace),
        words: &mut impl Words,
    ) -> Result<u64, Invalid> {
        if let Reach::Choice(_) = step.reach {
            return self.choose(step, takers, (mean, pace), words);
        }
        let times = self.allowed(step.changes, draw(words, mean, pace));
        self.apply(step.changes, times)?;
        for &Taker { link, listeners, chance } in takers {
            let heard = match listeners.checked_mul(times).filter(|&trials| trials <= MAX_COUNT) {
                Some(trials) => binomial(words, trials, chance),
                None => draw(words, f64::from(listeners) * f64::from(times) * chance, Pace::Leapt),
            };
            self.apply(link.changes, self.allowed(link.changes, heard))?;
        }
        Ok(times.into())
    }

    /// The firings that each link takes, and those that are declined, are independent draws.
    fn choose(
        &mut self,
        step: &Step,
        takers: &[Taker],
        (mean, pace): (f64, Pace),
        words: &mut impl Words,
    ) -> Result<u64, Invalid> {
        let (mut declined, mut firings) = (1.0, 0);
        for &Taker { link, chance, .. } in takers {
            let mut times = self.allowed(step.changes, draw(words, mean * chance, pace));
            times = self.allowed(link.changes, times);
            if let Some(from) = link.from.filter(|&from| step.leaver == Some(from)) {
                times = times.min(self.counts[from as usize] / 2);
            }
            self.apply(step.changes, times)?;
            self.apply(link.changes, times)?;
            (declined, firings) = (declined - chance, firings + u64::from(times));
        }
        if takers.iter().any(|taker| !taker.link.always_accepts()) {
            let times =
                self.allowed(step.changes, draw(words, mean * f64::max(declined, 0.0), pace));
            self.apply(step.changes, times)?;
            firings += u64::from(times);
        }
        Ok(firings)
    }

    /// As many of `times` as the counts allow.
    #[inline(always)]
    fn allowed(&self, changes: Rows, mut times: u32) -> u32 {
        for (change, limit) in changes.of(&self.steps.changes).iter().zip(changes.of(self.limits)) {
            let (&Some(limit), count) = (limit, self.counts[change.slot as usize]) else {
                continue;
            };
            let room = if change.by < 0 {
                count.saturating_sub(limit)
            } else {
                limit.saturating_sub(count)
            };
            if u64::from(times) * u64::from(change.by.unsigned_abs()) > room.into() {
                times = room / change.by.unsigned_abs();
            }
        }
        times
    }

    #[inline(always)]
    fn apply(&mut self, changes: Rows, times: u32) -> Result<(), Invalid> {
        for change in changes.of(&self.steps.changes) {
            let count = &mut self.counts[change.slot as usize];
            let new = i64::from(*count) + i64::from(change.by) * i64::from(times);
            *count = new.min(u32::MAX.into()) as u32;
            if *count > MAX_COUNT {
                return Err(Invalid);
            }
        }
        Ok(())
    }
}
