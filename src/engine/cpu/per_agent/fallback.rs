//! Hands a run from per-agent thinning over to channels once nearly all proposals are rejected.
//!
//! That happens when agents gather in one place, since mass action there speeds up every agent's
//! proposals.

use crate::engine::cpu::channels::ChannelSsa;
use crate::engine::cpu::monitor::Monitor;
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::cpu::stepper::{Clock, Invalid, Pause, Stepper};

/// Twice the most that per-agent thinning needs for an event while no count is over its limit.
const MOST_PROPOSALS: i64 = 32;

pub(in crate::engine::cpu) struct WithFallback<'a> {
    per_agent: &'a mut dyn Stepper,
    fallback: ChannelSsa<'a>,
    /// Proposals beyond `MOST_PROPOSALS` for each event. None once the fallback has the run.
    excess: Option<i64>,
}

impl<'a> WithFallback<'a> {
    pub fn new(per_agent: &'a mut dyn Stepper, fallback: ChannelSsa<'a>) -> Self {
        Self { per_agent, fallback, excess: None }
    }
}

impl Stepper for WithFallback<'_> {
    fn restart(&mut self) {
        self.per_agent.restart();
        self.fallback.restart_tuning();
        self.excess = Some(0);
    }

    fn propose_events(
        &mut self,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        mut monitor: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        let Some(excess) = &mut self.excess else {
            return self.fallback.propose_events(clock, random, monitor);
        };
        let before = clock.events;
        let pause = self.per_agent.propose_events(clock, random, monitor.as_deref_mut())?;
        *excess -= MOST_PROPOSALS * (clock.events - before) as i64;
        if matches!(pause, Pause::BlockEnd) {
            *excess = (*excess + BLOCK as i64).max(0);
            let counts = self.per_agent.counts();
            // By then the rejections have cost about as much as computing all propensities.
            if *excess > 16 * (counts.len() + BLOCK) as i64 {
                self.fallback.invalidate().copy_from_slice(counts);
                monitor.into_iter().for_each(|monitor| monitor.needs_check = true);
                self.excess = None;
            }
        }
        Ok(pause)
    }

    fn counts(&self) -> &[u32] {
        if self.excess.is_some() { self.per_agent.counts() } else { self.fallback.counts() }
    }

    fn invalidate(&mut self) -> &mut [u32] {
        if self.excess.is_some() { self.per_agent.invalidate() } else { self.fallback.invalidate() }
    }
}
