//! Runs the script for one run: at an alarm, or when a rate has turned out invalid.

use crate::engine::{Fault, Job};
use crate::model::MAX_COUNT;

/// Carries out the instant that begins with alarm number `next`, and moves `next` past it.
pub(super) fn ring(job: &Job, run: u64, next: &mut usize, counts: &mut [u32]) -> Result<(), Fault> {
    loop {
        let alarm = job.alarms[*next];
        *next += 1;
        let outcome = job.program.obey(alarm.line, counts);
        outcome.map_err(|mishap| Fault::in_event(job, run, alarm.time, counts, mishap))?;
        if alarm.last {
            return Ok(());
        }
    }
}

/// Fires the `when` events that made this state invalid. If there is none, the run has failed.
pub(super) fn settle(job: &Job, run: u64, time: f64, counts: &mut [u32]) -> Result<(), Fault> {
    let line = job.program.script.settle.filter(|_| counts.iter().all(|&count| count <= MAX_COUNT));
    match line.map(|line| job.program.obey(line, counts)) {
        None | Some(Ok(0)) => Err(Fault::in_state(job, run, time, counts)),
        Some(Ok(_)) => Ok(()),
        Some(Err(mishap)) => Err(Fault::in_event(job, run, time, counts, mishap)),
    }
}
