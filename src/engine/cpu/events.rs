//! Runs the event program for one run: at a timed event, or when a `when` is triggered.

use crate::compile::EventLog;
use crate::engine::{Fault, Job};

/// Applies all events of the instant that begins with number `next`, and moves `next` past them.
pub(super) fn apply_timed_events(
    job: &Job,
    run: u64,
    next: &mut usize,
    counts: &mut [u32],
    mut log: Option<&mut EventLog>,
) -> Result<(), Fault> {
    loop {
        let due = job.due_events[*next];
        *next += 1;
        let outcome = job.program.execute_logged(due.line, counts, log.as_deref_mut());
        outcome.map_err(|error| Fault::in_event(job, run, due.time, counts, error))?;
        if due.last {
            return Ok(());
        }
    }
}

pub(super) fn fire_triggers(
    job: &Job,
    run: u64,
    time: f64,
    counts: &mut [u32],
    log: Option<&mut EventLog>,
) -> Result<(), Fault> {
    let line = job.program.events.fire_triggers.expect("only a model with a `when` is triggered");
    let outcome = job.program.execute_logged(line, counts, log);
    outcome.map(drop).map_err(|error| Fault::in_event(job, run, time, counts, error))
}
