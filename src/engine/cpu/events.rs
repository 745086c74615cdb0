//! Runs the event program for one run: at a timed event, or when a `when` is triggered.

use crate::compile::EventLog;
use crate::engine::random::{Rng, variates};
use crate::engine::{Fault, Job};

/// One run, with its stream.
pub(super) struct Events<'a, R>(pub &'a Job<'a>, pub u64, pub &'a mut R);

impl<R: Rng> Events<'_, R> {
    fn execute(
        &mut self,
        line: u32,
        time: f64,
        counts: &mut [u32],
        log: Option<&mut EventLog>,
    ) -> Result<(), Fault> {
        let Self(job, run, rng) = self;
        job.program.set_clock(time, counts);
        let draw = &mut |law, arguments| variates::amount(*rng, law, arguments);
        let outcome = job.program.execute_logged(line, counts, log, draw);
        outcome.map(drop).map_err(|error| Fault::in_event(job, *run, time, counts, error))
    }

    /// Applies all events of the instant that begins with number `next`, and moves `next` past them.
    pub fn apply_timed(
        mut self,
        next: &mut usize,
        counts: &mut [u32],
        mut log: Option<&mut EventLog>,
    ) -> Result<(), Fault> {
        loop {
            let due = self.0.due_events[*next];
            *next += 1;
            self.execute(due.line, due.time, counts, log.as_deref_mut())?;
            if due.last {
                return Ok(());
            }
        }
    }

    pub fn fire_triggers(
        mut self,
        time: f64,
        counts: &mut [u32],
        log: Option<&mut EventLog>,
    ) -> Result<(), Fault> {
        let line =
            self.0.program.events.fire_triggers.expect("only a model with a `when` is triggered");
        self.execute(line, time, counts, log)
    }
}
