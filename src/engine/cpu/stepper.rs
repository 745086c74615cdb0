//! What an algorithm has to offer so that `driver.rs` can take a run through it.

use super::monitor::Monitor;
use super::random_buffer::RandomBuffer;
use crate::compile::{Counters, DueEvent, EventLog, Program};
use crate::diagnostics::Diagnostic;
use crate::engine::{Fault, LEAST_ACCEPTANCE, Pending};

#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    pub time: f64,
    /// The next sample time, or that of a timed event before it.
    pub horizon: f64,
    /// The next timed event, even if it comes after the horizon.
    pub next_due: Option<DueEvent>,
    /// Events not yet reported.
    pub events: u64,
}

/// A count overflowed, or a propensity, weight or probability is out of its range.
pub(crate) struct Invalid;

#[inline(always)]
pub(super) fn valid(value: f64) -> Result<f64, Invalid> {
    if (0.0..=f64::MAX).contains(&value) { Ok(value) } else { Err(Invalid) }
}

/// Whether a firing with this acceptance is kept. Rounding may take that a little below 0.
#[inline(always)]
pub(super) fn is_kept(acceptance: f64, uniform: f64) -> Result<bool, Invalid> {
    if acceptance >= LEAST_ACCEPTANCE { Ok(uniform < acceptance) } else { Err(Invalid) }
}

/// Why a run has paused.
pub(super) enum Pause {
    /// The next proposal lies beyond the horizon. It is not used up, so sampling changes no path.
    ReachedTime,
    /// The condition of a `when` has changed.
    Triggered,
    /// The monitor has decided, so the run stays as it is.
    Stopped,
    /// The block of random numbers is used up, or leaps have done as much work.
    BlockEnd,
}

/// Runs a part of the event program on these counts.
pub(super) type EventRoutine<'a> =
    dyn FnMut(&mut [u32], Option<&mut EventLog>) -> Result<(), Fault> + 'a;

/// One run at a time under one algorithm.
pub(super) trait Stepper {
    /// Goes back to the program's initial state.
    fn restart(&mut self);

    /// Fires events until the run has to pause. A trigger shows as `Invalid` here, so that the inner
    /// loop needs no test of its own for it.
    fn propose_events(
        &mut self,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        monitor: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid>;

    /// As `propose_events`, but tells a trigger from an invalid state.
    fn advance(
        &mut self,
        program: &Program,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        monitor: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        self.propose_events(clock, random, monitor).or_else(|Invalid| {
            let is_triggered = self.refusal().is_none() && self.is_triggered(program);
            if is_triggered { Ok(Pause::Triggered) } else { Err(Invalid) }
        })
    }

    /// After `Invalid`: whether the condition of a `when` has changed.
    fn is_triggered(&mut self, program: &Program) -> bool {
        program.is_triggered(self.invalidate())
    }

    fn counts(&self) -> &[u32];

    /// Gives the counts to be set, and drops all that was computed from them.
    fn invalidate(&mut self) -> &mut [u32];

    /// Lets events set counts.
    fn update_counts(&mut self, events: &mut EventRoutine) -> Result<(), Fault> {
        events(self.invalidate(), None)
    }

    /// For a run that goes on from a state, after `restart`. These two are for methods that have a
    /// queue of delays.
    fn resume_delays(&mut self, _: &[Pending]) {}

    fn pending_delays(&self) -> Vec<Pending> {
        Vec::new()
    }

    /// Why it cannot go on, if the state is valid.
    fn refusal(&self) -> Option<Diagnostic> {
        None
    }

    /// Its selections, updates and operations so far, in all runs.
    fn counters(&self) -> Counters {
        Counters::default()
    }
}
