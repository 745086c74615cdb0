//! Takes a batch from start to end: sizes dispatches, and repeats work that was lost or cut short.
//!
//! *Fuel* is the number of loop iterations that a run may spend in one dispatch.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::buffers::WorkerBuffers;
use super::device::device_failure;
use super::layout::{CHANNELS, CLOCK, CURSORS, EVENTS, FULL, Status, Uniforms, join, split};
use super::summaries::Summariser;
use super::{Settings, precision};
use crate::compile::END;
use crate::engine::queue::Queue;
use crate::engine::watchdog::{self, Watchdog};
use crate::engine::{Failure, Fault, Job, Observer, Summary, Sums};

/// Between readings of a run's clock, each of which costs a round trip.
const CLOCK_INTERVAL: Duration = Duration::from_millis(250);
/// Far below the two seconds after which Windows resets a GPU, and long enough to hide a round trip.
const DISPATCH_TIME: Duration = Duration::from_millis(50);
/// A software adapter is never reset, and pays more for each dispatch. Ctrl-C is still prompt.
const SOFTWARE_DISPATCH_TIME: Duration = Duration::from_millis(300);
/// A unit of fuel may be a long formula, on a GPU that is slow and has thousands of runs for each
/// lane. So the first dispatch does next to nothing, and later ones grow by their times.
const LEAST_FUEL: u32 = 1 << 4;
/// Below this, saving and loading the runs is most of a dispatch, so that may take ten times as long.
const USEFUL_FUEL: u32 = 1 << 8;
const FIRST_SOFTWARE_FUEL: u32 = 1 << 10;
const HARDWARE_FUEL: u32 = 1 << 24;
/// lavapipe ends all loops after 65,535 iterations, counted over eight runs together.
const SOFTWARE_FUEL: u32 = 1 << 15;
const MOST_LOSSES: u32 = 3;
/// The final states of the ensemble's first runs are checked for lost precision.
const AUDITED_RUNS: u64 = 8;

pub(super) struct BatchDriver<'a> {
    job: &'a Job<'a>,
    queue: &'a Queue,
    buffers: WorkerBuffers<'a>,
    summariser: Option<Summariser<'a>>,
    /// The fuel of a window's first dispatch, in which every run has work.
    initial_fuel: u32,
    most_fuel: u32,
}

/// A batch's progress. It outlasts a failed attempt.
struct Batch {
    runs: Range<u64>,
    /// The sample times before this one are in the sums.
    summed: u32,
    fault: Option<Fault>,
    /// What `Control` has been told.
    shown_runs: u64,
    shown_events: u64,
    shown_under_way: i64,
    /// When a run's clock was last read, and how many runs' work that showed to be done.
    clocked: (Instant, f64),
}

/// A run as it is between two dispatches.
struct Snapshot {
    run: u64,
    time: f64,
    /// Modulo 2^32.
    proposals: u32,
    /// The line of the event program that is being executed.
    line: u32,
    /// Whether its queue of delays is.
    is_full: bool,
    counts: Vec<u32>,
}

/// Watches the first run of a batch that has not finished.
#[derive(Default)]
struct StallCheck {
    /// Fuel since the last check. A run makes at most about one proposal for each unit.
    fuel: u64,
    /// Which run, and its proposals when the watchdog last saw it.
    seen: (u64, u32),
    watchdog: Watchdog,
}

/// How an attempt at a batch ended.
enum Ending {
    Whole,
    /// The device dropped a submission.
    Lost,
    /// The driver ended a loop early.
    Cut,
}

/// The fuel of the next dispatch and the initial fuel, after a dispatch that could have taken
/// `factor` times as long and left some of its `runs` waiting.
fn refuel([fuel, initial]: [u32; 2], factor: f64, waiting: u32, runs: u32) -> [u32; 2] {
    let most_growth = if waiting > 0 { 4.0 } else { 1.0 };
    let scaled = |factor: f64| (f64::from(fuel) * factor.clamp(0.25, most_growth)) as u32;
    let next = scaled(factor).max(scaled(10.0 * factor).clamp(LEAST_FUEL, USEFUL_FUEL));
    // A dispatch in which most runs finished says little about how long a full one takes.
    [next, if waiting > runs / 2 { next } else { initial.min(next) }]
}

impl<'a> BatchDriver<'a> {
    pub fn new(
        job: &'a Job,
        queue: &'a Queue,
        (buffers, summariser): (WorkerBuffers<'a>, Option<Summariser<'a>>),
        settings: Settings,
    ) -> Self {
        let (first_fuel, most_fuel) = match buffers.gpu.adapter.software {
            true => (FIRST_SOFTWARE_FUEL, SOFTWARE_FUEL),
            false => (LEAST_FUEL, HARDWARE_FUEL),
        };
        let initial_fuel = settings.fuel.unwrap_or(first_fuel);
        let most_fuel = settings.fuel.unwrap_or(most_fuel);
        Self { job, queue, buffers, summariser, initial_fuel, most_fuel }
    }

    pub fn simulate(
        &mut self,
        runs: Range<u64>,
        sums: &mut [Sums],
        observer: &mut impl Observer,
    ) -> Result<(), Failure> {
        let mut batch = Batch {
            runs,
            summed: 0,
            fault: None,
            shown_runs: 0,
            shown_events: 0,
            shown_under_way: 0,
            clocked: (Instant::now(), 0.0),
        };
        let mut losses = 0;
        loop {
            match self.attempt(&mut batch, sums, observer)? {
                Ending::Whole => {
                    self.job.control.under_way.show(&mut batch.shown_under_way, 0.0);
                    return batch.fault.map_or(Ok(()), |fault| Err(fault.into()));
                }
                Ending::Lost if losses < MOST_LOSSES => losses += 1,
                Ending::Lost => return Err(device_failure("it lost work again and again").into()),
                Ending::Cut if self.buffers.uniforms.fuel > 1 => {
                    self.most_fuel = self.buffers.uniforms.fuel / 2;
                    self.initial_fuel = self.initial_fuel.min(self.most_fuel);
                }
                Ending::Cut => {
                    let problem = "one event needs more loop iterations than its driver allows";
                    return Err(device_failure(problem).into());
                }
            }
            self.job.control.events.fetch_sub(std::mem::take(&mut batch.shown_events), Relaxed);
        }
    }

    /// Simulates from the start. A repeat takes the same paths, so it skips what is already summed.
    fn attempt(
        &mut self,
        batch: &mut Batch,
        sums: &mut [Sums],
        observer: &mut impl Observer,
    ) -> Result<Ending, Failure> {
        let (points, window) = (self.buffers.uniforms.points, self.buffers.plan.window);
        let is_sweep = self.buffers.uniforms.is_sweep != 0;
        self.buffers.uniforms.first_run =
            split(if is_sweep { self.job.skipped } else { batch.runs.start });
        self.buffers.uniforms.first_state = self.job.parameter_set(batch.runs.start) as u32;
        let (mut fresh, mut check) = (true, StallCheck::default());
        for first in (0..points).step_by(window as usize) {
            (self.buffers.uniforms.first_point, self.buffers.uniforms.end_point) =
                (first, (first + window).min(points));
            self.buffers.uniforms.fuel = self.initial_fuel;
            loop {
                if !self.narrow(batch) {
                    return Ok(Ending::Whole);
                }
                let began = Instant::now();
                let Some(status) = self.buffers.advance(std::mem::take(&mut fresh))? else {
                    return Ok(Ending::Lost);
                };
                if status.cut > 0 {
                    return Ok(Ending::Cut);
                }
                self.size_next_dispatch(&status, began.elapsed());
                self.show(&status, batch)?;
                if status.failed != 0 {
                    let Snapshot { run, time, counts, line, is_full, .. } =
                        self.snapshot(!status.failed, batch)?;
                    let fault = match line {
                        _ if is_full => Fault::full_queue(self.job, run, time),
                        END => Fault::in_state(self.job, run, time, &counts),
                        _ => Fault::at_line(self.job, run, time, &counts, line),
                    };
                    self.fail(fault, batch);
                } else if status.waiting == 0 {
                    break;
                } else if let Some(fault) =
                    self.check_for_stall(&mut check, !status.first_waiting, batch)?
                {
                    self.fail(fault, batch);
                }
            }
            if first >= batch.summed && !self.sum_window(batch, sums, observer)? {
                return Ok(Ending::Lost);
            }
        }
        if batch.fault.is_none()
            && self.job.skipped == 0
            && !self.job.program.formulas.shapes.is_empty()
        {
            for run in batch.runs.start..batch.runs.end.min(self.job.runs.start + AUDITED_RUNS) {
                let snapshot = self.snapshot((run - batch.runs.start) as u32, batch)?;
                precision::audit(self.job, &snapshot.counts)?;
            }
        }
        Ok(Ending::Whole)
    }

    /// Drops the runs that come after a failed one. False if none is left.
    fn narrow(&mut self, batch: &mut Batch) -> bool {
        batch.runs.end = batch.runs.end.min(self.queue.end.load(Relaxed)).max(batch.runs.start);
        self.buffers.uniforms.runs = (batch.runs.end - batch.runs.start) as u32;
        !batch.runs.is_empty()
    }

    fn fail(&self, fault: Fault, batch: &mut Batch) {
        self.queue.end_at(fault.run);
        batch.fault = Some(fault);
    }

    fn size_next_dispatch(&mut self, status: &Status, took: Duration) {
        let aim =
            if self.buffers.gpu.adapter.software { SOFTWARE_DISPATCH_TIME } else { DISPATCH_TIME };
        let factor = aim.as_secs_f64() / took.as_secs_f64();
        let Uniforms { fuel, runs, .. } = self.buffers.uniforms;
        let [next, initial] = refuel([fuel, self.initial_fuel], factor, status.waiting, runs);
        self.buffers.uniforms.fuel = next.min(self.most_fuel);
        self.initial_fuel = initial.min(self.most_fuel);
    }

    fn show(&self, status: &Status, batch: &mut Batch) -> Result<(), Failure> {
        let (runs, events) = (u64::from(status.progress / 256), join(&status.events) as u64);
        self.job.control.runs.fetch_add(runs.saturating_sub(batch.shown_runs), Relaxed);
        self.job.control.events.fetch_add(events, Relaxed);
        batch.shown_runs = batch.shown_runs.max(runs);
        batch.shown_events += events;
        // The kernel counts only samples, which may be hours apart.
        if status.waiting > 0 && batch.clocked.0.elapsed() >= CLOCK_INTERVAL {
            let share = self.job.share(self.snapshot(!status.first_waiting, batch)?.time);
            batch.clocked = (Instant::now(), share * f64::from(self.buffers.uniforms.runs));
        }
        let beyond = batch.clocked.1 - batch.shown_runs as f64;
        self.job.control.under_way.show(&mut batch.shown_under_way, beyond);
        Ok(())
    }

    fn snapshot(&self, index: u32, batch: &Batch) -> Result<Snapshot, Failure> {
        let state = self.buffers.state_of(index, self.job.program.initial.len())?;
        Ok(Snapshot {
            run: batch.runs.start + u64::from(index),
            time: self.buffers.tables.time(state[CLOCK]),
            proposals: state[CURSORS][0],
            line: state[EVENTS][0],
            is_full: state[CLOCK][3] == FULL,
            counts: state[CHANNELS..].iter().map(|cell| cell[0]).collect(),
        })
    }

    fn check_for_stall(
        &self,
        check: &mut StallCheck,
        index: u32,
        batch: &Batch,
    ) -> Result<Option<Fault>, Failure> {
        check.fuel += u64::from(self.buffers.uniforms.fuel);
        if check.fuel < watchdog::INTERVAL / 8 {
            return Ok(None);
        }
        let Snapshot { run, time, proposals, counts, .. } = self.snapshot(index, batch)?;
        if run != check.seen.0 {
            *check = StallCheck { seen: (run, 0), ..StallCheck::default() };
        }
        check.fuel = 0;
        if u64::from(proposals.wrapping_sub(check.seen.1)) < watchdog::INTERVAL {
            return Ok(None);
        }
        check.seen.1 = proposals;
        let has_stalled = check.watchdog.has_stalled(self.job, time, &counts);
        Ok(has_stalled.then(|| Fault::stalled(self.job, run, time, &counts)))
    }

    /// None if the host has to read the samples.
    fn summarise(&mut self, batch: &Batch) -> Result<Option<Vec<Summary>>, Failure> {
        let uniforms = &self.buffers.uniforms;
        let Some((summariser, each)) =
            self.summariser.as_mut().zip(Summariser::runs_of_a_set(uniforms))
        else {
            return Ok(None);
        };
        let summaries = summariser.summarise(uniforms, batch.runs.clone(), each)?;
        // What it could not do once is likely to come again.
        self.summariser.take_if(|_| summaries.is_none());
        Ok(summaries)
    }

    /// False if the work was lost.
    fn sum_window(
        &mut self,
        batch: &mut Batch,
        sums: &mut [Sums],
        observer: &mut impl Observer,
    ) -> Result<bool, Failure> {
        if self.job.program.is_resumable {
            return self.buffers.store_states(batch.runs.start);
        } else if self.buffers.plan.scores {
            let Some(distances) = self.buffers.score()? else { return Ok(false) };
            for (run, distances) in batch.runs.clone().zip(distances) {
                observer.score(run, distances);
            }
            return Ok(true);
        }
        let Uniforms { first_point, end_point, columns, first_state, is_sweep, .. } =
            self.buffers.uniforms;
        let (first, width) = (first_point as usize, ((end_point - first_point) * columns) as usize);
        let summaries = self.summarise(batch)?;
        let wants_samples = self.buffers.plan.reads_samples && summaries.is_none();
        let own = sums.chunks_mut(self.job.cells()).skip((first_state * is_sweep) as usize);
        let observed = self.buffers.reduce(wants_samples, |cells, samples| {
            for (sums, cells) in own.zip(cells.chunks(width)) {
                for (sum, cell) in sums[first * columns as usize..].iter_mut().zip(cells) {
                    *sum += Sums { values: join(&cell.values), squares: join(&cell.squares) };
                }
            }
            let mut runs = batch.runs.clone().zip(samples.chunks_exact(width));
            runs.try_for_each(|(run, cells)| observer.observe(run, first, cells))
        })?;
        let Some(observed) = observed else { return Ok(false) };
        summaries.into_iter().flatten().for_each(|summary| observer.add_summary(summary));
        batch.summed = self.buffers.uniforms.end_point;
        if let Err(fault) = observed {
            self.fail(fault, batch);
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Windows resets a GPU after two seconds.
    #[test]
    fn a_dispatch_stays_short_however_slow_the_gpu() {
        for seconds_a_unit in [1e-7, 1e-5, 1e-3, 1e-2, 0.1] {
            let (mut fuel, mut took) = ([LEAST_FUEL; 2], 0.0);
            for _ in 0..20 {
                took = 1e-3 + seconds_a_unit * f64::from(fuel[0]);
                assert!(took < 2.0, "{seconds_a_unit}: {fuel:?}");
                fuel = refuel(fuel, DISPATCH_TIME.as_secs_f64() / took, 100, 100);
            }
            assert!(took > 0.04, "{seconds_a_unit}: {fuel:?}");
        }
    }

    #[test]
    fn a_few_long_runs_get_more_fuel_but_the_next_window_does_not() {
        assert_eq!(refuel([1024, 1024], 100.0, 90, 100), [4096, 4096]);
        assert_eq!(refuel([1024, 1024], 100.0, 10, 100), [4096, 1024]);
        assert_eq!(refuel([4096, 1024], 100.0, 0, 100), [4096, 1024]);
        assert_eq!(refuel([1024, 1024], 0.5, 10, 100), [512, 512]);
    }
}
