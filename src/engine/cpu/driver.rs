//! Takes runs one at a time through their samples, events and monitor, under any `Stepper`.
//! `shaders/driver.wgsl` is the twin.

use fearless_simd::Level;

use super::channels::{ChannelSsa, ChannelTables};
use super::events::Events;
use super::individual::Individuals;
use super::monitor::Monitor;
use super::per_agent::{self, WithFallback};
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, Invalid, Pause, Stepper};
use super::tau_leaping::TauLeaping;
use super::worker::{REPORT_INTERVAL, Worker};
use crate::compile::Kernel;
use crate::engine::watchdog::{self, Watchdog};
use crate::engine::{Failure, Fault, Job};

struct Driver<'a, 'w> {
    job: &'a Job<'a>,
    worker: &'a mut Worker<'w>,
    random: RandomBuffer,
    cells: Vec<u32>,
    clock: Clock,
    monitor: Option<Monitor<'a>>,
    /// Not yet reported: runs, and a measure of the work done.
    finished: u64,
    work: u64,
}

pub(super) fn simulate(worker: &mut Worker, level: Level) -> Result<(), Failure> {
    let job = worker.job;
    let (random, cells, clock) = (RandomBuffer::new(level), vec![0; job.cells()], Clock::default());
    let monitor = Monitor::new(job.program);
    let mut driver = Driver { job, worker, random, cells, clock, monitor, finished: 0, work: 0 };
    with_stepper(job, |stepper| driver.all_runs(stepper))
}

/// Lends `work` the stepper of the job's kernel.
pub(super) fn with_stepper<T>(job: &Job, work: impl FnOnce(&mut dyn Stepper) -> T) -> T {
    let program = job.program;
    let tables = |channels| ChannelTables::new(program, channels);
    match &program.kernel {
        Kernel::Direct => unreachable!("the direct method advances many runs at once"),
        Kernel::Channels(channels) => work(&mut ChannelSsa::new(&tables(channels))),
        Kernel::TauLeaping { plan, channels } => {
            work(&mut TauLeaping::new(program, plan, ChannelSsa::new(&tables(channels))))
        }
        Kernel::PerAgent { moves, fallback: None } => per_agent::with_stepper(program, moves, work),
        Kernel::PerAgent { moves, fallback: Some(channels) } => {
            per_agent::with_stepper(program, moves, |per_agent| {
                work(&mut WithFallback::new(per_agent, ChannelSsa::new(&tables(channels))))
            })
        }
        Kernel::Individual => work(&mut Individuals::new(program, job.times[job.times.len() - 1])),
    }
}

impl Driver<'_, '_> {
    fn all_runs(&mut self, stepper: &mut dyn Stepper) -> Result<(), Failure> {
        while let Some(run) = self.worker.next_run() {
            if self.one_run(stepper, run)? {
                self.worker.finish_run(run, &self.cells)?;
                self.worker.keep_delays(|| stepper.pending_delays());
                self.finished += 1;
            }
            self.work += (self.cells.len() + stepper.counts().len()) as u64 / 16;
        }
        self.worker.report(&mut self.finished, &mut self.clock.events)
    }

    /// False if the run is no longer wanted, because an earlier one has failed.
    fn one_run(&mut self, stepper: &mut dyn Stepper, run: u64) -> Result<bool, Failure> {
        let (job, columns) = (self.job, &self.job.program.columns);
        stepper.restart();
        if job.program.has_start_states() {
            job.set_start_state(run, stepper.invalidate());
            stepper.resume_delays(job.pending_at_start(run));
        }
        self.random.restart(job.seed, run);
        self.clock.time = job.origin.time;
        self.monitor.iter_mut().for_each(Monitor::restart);
        let (mut proposals, mut watchdog, mut next_due) = (0u64, Watchdog::default(), 0);
        for (point, &sample_time) in job.times.iter().enumerate() {
            self.request_check(point);
            loop {
                self.clock.next_due = job.due_events.get(next_due).copied();
                let due =
                    self.clock.next_due.map(|due| due.time).filter(|&time| time <= sample_time);
                self.clock.horizon = due.unwrap_or(sample_time);
                let Self { clock, random, monitor, .. } = self;
                match stepper.advance(job.program, clock, random, monitor.as_mut()) {
                    Ok(Pause::BlockEnd) => {}
                    Ok(Pause::Stopped) => break,
                    Ok(Pause::ReachedTime) if due.is_none() => break,
                    Ok(Pause::ReachedTime) => {
                        clock.time = clock.horizon;
                        stepper.update_counts(&mut |counts, log| {
                            Events(job, run, random).apply_timed(&mut next_due, counts, log)
                        })?;
                        self.request_check(point);
                    }
                    Ok(Pause::Triggered) => {
                        stepper.update_counts(&mut |counts, log| {
                            Events(job, run, random).fire_triggers(clock.time, counts, log)
                        })?;
                        self.request_check(point);
                    }
                    Err(Invalid) => {
                        let fault =
                            || Fault::in_state(job, run, clock.time, stepper.counts()).into();
                        return Err(stepper.refusal().map_or_else(fault, Failure::from));
                    }
                }
                // After a timed event, this drops the pending wait, which is known to be long.
                self.random.next_block();
                proposals += BLOCK as u64;
                let time = self.clock.time;
                if proposals.is_multiple_of(watchdog::INTERVAL)
                    && watchdog.has_stalled(job, time, stepper.counts())
                {
                    return Err(Fault::stalled(job, run, time, stepper.counts()).into());
                } else if !self.report_progress(run)? {
                    return Ok(false);
                }
            }
            let (row, counts) =
                (&mut self.cells[point * columns.len()..][..columns.len()], stepper.counts());
            if !columns.sample(row, |slot| counts[slot]) {
                return Err(Fault::in_state(job, run, sample_time, counts).into());
            }
            if let Some(monitor) = &self.monitor {
                monitor.output(sample_time).write(row, job.until);
            }
        }
        Ok(true)
    }

    /// Makes the monitor check before the next event, on the way to this sample.
    fn request_check(&mut self, point: usize) {
        if let Some(monitor) = &mut self.monitor {
            (monitor.needs_check, monitor.is_late) = (true, point + 1 == self.job.times.len());
        }
    }

    /// Now and then reports progress. False if the run is no longer wanted.
    fn report_progress(&mut self, run: u64) -> Result<bool, Failure> {
        self.work += BLOCK as u64;
        if self.work < 4 * REPORT_INTERVAL {
            return Ok(true);
        }
        self.work = 0;
        self.worker.show([self.clock.time]);
        self.worker.report(&mut self.finished, &mut self.clock.events)?;
        Ok(self.worker.queue.wants(run))
    }
}
