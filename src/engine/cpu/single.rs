//! One run at a time, for the algorithms that select among channels.

use fearless_simd::Level;

use super::agents::Agents;
use super::firing::{Firing, Invalid};
use super::routes::Routes;
use super::selector::{Clock, Next, Selector};
use super::supply::{BLOCK, Supply};
use super::thinning::Tokens;
use super::tree::SumTree;
use super::{STRETCH, Worker};
use crate::compile::Algorithm;
use crate::engine::watchdog::{self, Watchdog};
use crate::engine::{Failure, Fault, Job, channel_rates, initial_rates};

enum Ending {
    Finished,
    /// An earlier run has failed.
    Unwanted,
    /// The selector no longer suits the state.
    HandedOver,
}

struct Runner<'a, 'w> {
    job: &'a Job<'a>,
    worker: &'a mut Worker<'w>,
    firing: Firing<'a>,
    supply: Supply,
    cells: Vec<u32>,
    run: u64,
    clock: Clock,
    /// The next sample time's number.
    point: usize,
    proposals: u64,
    watchdog: Watchdog,
    /// Not yet reported: runs, and a measure of the work done.
    finished: u64,
    work: u64,
}

pub(super) fn simulate(worker: &mut Worker, level: Level) -> Result<(), Failure> {
    let job = worker.job;
    let (program, rates) = (job.program, initial_rates(job)?);
    let mut runner = Runner {
        job,
        worker,
        firing: Firing::new(program),
        supply: Supply::new(level),
        cells: vec![0; job.cells()],
        run: 0,
        clock: Clock::default(),
        point: 0,
        proposals: 0,
        watchdog: Watchdog::default(),
        finished: 0,
        work: 0,
    };
    if program.algorithm == Algorithm::Tree {
        return runner.all_runs(SumTree::new(&rates));
    }
    let tables = Routes::new(program);
    match tables.as_ref().and_then(|tables| Agents::new(tables, &program.initial, &rates)) {
        Some(agents) => runner.all_runs(agents),
        None => runner.all_runs(Tokens::new(&rates, program.channels.typical_jump)),
    }
}

impl Runner<'_, '_> {
    fn all_runs<S: Selector>(&mut self, start: S) -> Result<(), Failure> {
        let program = self.job.program;
        while let Some(run) = self.worker.next_run() {
            self.firing.counts.copy_from_slice(&program.initial);
            self.supply.restart(self.job.seed, run);
            self.clock = Clock { time: 0.0, horizon: self.job.times[0], ..self.clock };
            (self.run, self.point, self.proposals, self.watchdog) =
                (run, 0, 0, Watchdog::default());
            let mut ending = self.advance(&mut start.clone())?;
            if let Ending::HandedOver = ending {
                let rates = channel_rates(program, &self.firing.counts);
                ending = self.advance(&mut Tokens::new(&rates, program.channels.typical_jump))?;
            }
            if let Ending::Finished = ending {
                self.worker.finish_run(run, &self.cells)?;
                self.finished += 1;
            }
            self.work += (self.cells.len() + program.initial.len()) as u64 / 16;
        }
        self.worker.report(&mut self.finished, &mut self.clock.events)
    }

    /// `selector` has the exact rates of the present state.
    fn advance(&mut self, selector: &mut impl Selector) -> Result<Ending, Failure> {
        self.firing.readers.restart(&self.firing.counts);
        loop {
            let fired =
                match selector.next(&mut self.clock, &mut self.supply, &mut self.firing.counts) {
                    Next::Channel(channel, word) => {
                        self.firing.fire(selector, channel, word, &mut self.supply)
                    }
                    Next::Step(channel, step) => {
                        self.firing.fire_step(selector, channel, step, &mut self.supply)
                    }
                    Next::Moved(from, to) => self
                        .firing
                        .readers
                        .moved(selector, from, to, &self.firing.counts)
                        .map(|()| true),
                    Next::Sample if self.record()? => return Ok(Ending::Finished),
                    Next::BlockEnd if !self.next_block()? => return Ok(Ending::Unwanted),
                    Next::Sample | Next::BlockEnd => continue,
                    Next::HandOver => return Ok(Ending::HandedOver),
                    Next::Overflow => Err(Invalid),
                };
            match fired {
                Ok(fired) => self.clock.events += u64::from(fired),
                Err(Invalid) => return Err(self.fault_at(self.clock.time)),
            }
        }
    }

    /// Records the next sample. True if it was the last.
    #[inline(never)]
    fn record(&mut self) -> Result<bool, Failure> {
        let columns = &self.job.program.columns;
        let row = &mut self.cells[self.point * columns.len()..][..columns.len()];
        if !columns.sample(row, |slot| self.firing.counts[slot]) {
            return Err(self.fault_at(self.clock.horizon));
        }
        self.point += 1;
        self.clock.horizon = self.job.times.get(self.point).copied().unwrap_or_default();
        Ok(self.point == self.job.times.len())
    }

    /// Draws more proposals, and now and then looks around. False if the run is no longer wanted.
    #[inline(never)]
    fn next_block(&mut self) -> Result<bool, Failure> {
        self.supply.next_block();
        self.proposals += BLOCK as u64;
        let (job, time, counts) = (self.job, self.clock.time, &self.firing.counts);
        if self.proposals.is_multiple_of(watchdog::STRETCH)
            && self.watchdog.has_stalled(job, time, counts)
        {
            return Err(Fault::stalled(job, self.run, time, counts).into());
        }
        self.work += BLOCK as u64;
        if self.work < 4 * STRETCH {
            return Ok(true);
        }
        self.work = 0;
        self.worker.report(&mut self.finished, &mut self.clock.events)?;
        Ok(self.worker.queue.wants(self.run))
    }

    #[cold]
    fn fault_at(&self, time: f64) -> Failure {
        Fault::in_state(self.job, self.run, time, &self.firing.counts).into()
    }
}
