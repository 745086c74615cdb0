//! The direct method (Gillespie 1977) with runs side by side in vector lanes.
//!
//! Every lane evaluates every rate at every event, without a branch, so this suits small networks.
//! A lane that finishes takes the next run at once.

use super::lanes::{Lanes, Postfix};
use super::{STRETCH, Worker};
use crate::compile::{Formula, Guard, Program, Rows};
use crate::engine::random::{Stream, Words, exponential, fraction};
use crate::engine::{Failure, Fault, Job, STALL_STEPS};
use crate::model::MAX_COUNT;

/// The program, arranged for the passes over the lanes.
struct Network<'a> {
    rates: Vec<Rate<'a>>,
    /// For each slot that changes, its rows of `causes`.
    changed: Vec<(usize, Rows)>,
    /// A step's number, and by how much it changes the slot.
    causes: Vec<(f64, f64)>,
    /// The slot of each column, if none is a sum.
    watched: Option<Vec<usize>>,
}

enum Rate<'a> {
    Constant(f64),
    Linear(f64, usize),
    Bilinear(f64, usize, usize),
    Guarded(Postfix, &'a [Guard]),
}

impl<'a> Network<'a> {
    fn new(program: &'a Program) -> Self {
        let table = &program.steps;
        let rates =
            table.steps.iter().map(|step| match (step.rate, step.guards.of(&table.guards)) {
                (Formula::Constant(value), []) => Rate::Constant(value),
                (Formula::Linear(value, a), []) => Rate::Linear(value, a as usize),
                (Formula::Bilinear(value, a, b), []) => {
                    Rate::Bilinear(value, a as usize, b as usize)
                }
                (rate, guards) => Rate::Guarded(Postfix::new(&program.formulas, &rate), guards),
            });
        let mut by_slot = vec![Vec::new(); program.initial.len()];
        for (id, step) in (0..).zip(&table.steps) {
            for change in step.changes.of(&table.changes) {
                by_slot[change.slot as usize].push((f64::from(id), f64::from(change.by)));
            }
        }
        let mut causes = Vec::new();
        let changed = by_slot.into_iter().enumerate().filter(|(_, list)| !list.is_empty());
        let changed = changed.map(|(slot, list)| (slot, Rows::append(&mut causes, list))).collect();
        let single =
            |members: &[u32]| if let [slot] = *members { Some(slot as usize) } else { None };
        let watched = program.columns.iter().map(single).collect();
        Self { rates: rates.collect(), changed, causes, watched }
    }
}

/// What a lane keeps outside the vector passes.
#[derive(Clone, Copy, Default)]
struct Seat {
    run: u64,
    /// The next sample time.
    point: usize,
    /// The round and the time at which the stall check last passed.
    checked: (u64, f64),
}

struct Batch<const W: usize> {
    counts: Vec<Lanes<f64, W>>,
    /// For each step, the sum of the rates up to it.
    sums: Vec<Lanes<f64, W>>,
    stack: Vec<Lanes<f64, W>>,
    streams: [Lanes<u32, W>; 4],
    time: Lanes<f64, W>,
    /// The next sample time.
    horizon: Lanes<f64, W>,
    /// Where in the sum of rates the next event falls. NaN if there is none.
    target: Lanes<f64, W>,
    seats: [Seat; W],
    /// A bit for each lane that has a run.
    active: u64,
    /// The cells of each lane's run.
    samples: Vec<u32>,
}

#[inline(always)]
pub(super) fn simulate<const W: usize>(worker: &mut Worker) -> Result<(), Failure> {
    let job = worker.job;
    let network = Network::new(job.program);
    let mut batch = Batch::<W>::new(job, &network);
    (0..W).for_each(|lane| batch.seat(lane, worker.next_run(), job, 0));
    let (mut round, mut runs, mut events) = (0, 0, 0);
    let mut first_fault = None;
    while batch.active != 0 {
        round += 1;
        let total = batch.add_up_rates(&network, job.program);
        let mut due = batch.draw(&total) & batch.active;
        let mut firing = batch.active;
        while due != 0 {
            let lane = due.trailing_zeros() as usize % W;
            due &= due - 1;
            let ended = match batch.record(lane, total[lane], &network, job) {
                Ok(false) => continue,
                Ok(true) => worker.finish_run(batch.seats[lane].run, batch.cells(lane, job)),
                Err(fault) => Err(fault),
            };
            match ended {
                Ok(()) => runs += 1,
                Err(fault) => keep_first(&mut first_fault, fault, worker),
            }
            firing &= !(1 << lane);
            batch.seat(lane, worker.next_run(), job, round);
        }
        batch.fire(&network);
        events += u64::from(firing.count_ones());
        if round % STRETCH == 0 {
            worker.report(&mut runs, &mut events)?;
            batch.drop_hopeless(worker, round, &mut first_fault);
        }
    }
    worker.report(&mut runs, &mut events)?;
    first_fault.map_or(Ok(()), |fault| Err(fault.into()))
}

#[cold]
fn keep_first(first: &mut Option<Fault>, fault: Fault, worker: &Worker) {
    worker.queue.end_at(fault.run);
    if first.as_ref().is_none_or(|first| fault.run < first.run) {
        *first = Some(fault);
    }
}

impl<const W: usize> Batch<W> {
    fn new(job: &Job, network: &Network) -> Self {
        let zero = Lanes::splat(0.0);
        Self {
            counts: vec![zero; job.program.initial.len()],
            sums: vec![zero; network.rates.len()],
            stack: Vec::new(),
            streams: [Lanes::splat(0); 4],
            time: zero,
            horizon: zero,
            target: zero,
            seats: [Seat::default(); W],
            active: 0,
            samples: vec![0; W * job.cells()],
        }
    }

    /// Starts a run in a lane. A lane without one goes on computing, and is ignored.
    fn seat(&mut self, lane: usize, run: Option<u64>, job: &Job, round: u64) {
        self.active &= !(1 << lane);
        let Some(run) = run else { return };
        self.active |= 1 << lane;
        self.seats[lane] = Seat { run, point: 0, checked: (round, 0.0) };
        for (counts, &initial) in self.counts.iter_mut().zip(&job.program.initial) {
            counts[lane] = f64::from(initial);
        }
        for (words, word) in self.streams.iter_mut().zip(Stream::new(job.seed, run).0) {
            words[lane] = word;
        }
        (self.time[lane], self.horizon[lane], self.target[lane]) = (0.0, job.times[0], f64::NAN);
    }

    /// The total rate, or NaN in a lane with a negative rate or a count that is too large.
    #[inline(always)]
    fn add_up_rates(&mut self, network: &Network, program: &Program) -> Lanes<f64, W> {
        let mut total = Lanes::<f64, W>::splat(0.0);
        for (rate, sum) in network.rates.iter().zip(&mut self.sums) {
            match *rate {
                Rate::Constant(value) => total.update(|_, total| total + value),
                Rate::Linear(value, a) => {
                    let a = &self.counts[a];
                    total.update(|lane, total| total + value * a[lane]);
                }
                Rate::Bilinear(value, a, b) => {
                    let (a, b) = (&self.counts[a], &self.counts[b]);
                    total.update(|lane, total| total + value * a[lane] * b[lane]);
                }
                Rate::Guarded(ref formula, guards) => {
                    formula.run(&self.counts, &mut self.stack);
                    let rate = &mut self.stack[0];
                    for guard in guards {
                        let count = &self.counts[guard.slot as usize];
                        let (least, most) = (f64::from(guard.least), f64::from(guard.most));
                        let holds = |lane: usize| (count[lane] >= least) & (count[lane] <= most);
                        rate.update(|lane, rate| if holds(lane) { rate } else { 0.0 });
                    }
                    total.update(
                        |lane, total| if rate[lane] < 0.0 { f64::NAN } else { total + rate[lane] },
                    );
                }
            }
            *sum = total;
        }
        for &slot in &program.unbounded {
            let count = &self.counts[slot as usize];
            total.update(
                |lane, total| if count[lane] > f64::from(MAX_COUNT) { f64::NAN } else { total },
            );
        }
        total
    }

    /// Moves each clock to its next event. Gives the lanes that passed a sample time or failed.
    #[inline(always)]
    fn draw(&mut self, total: &Lanes<f64, W>) -> u64 {
        let mut waits = Lanes::<f32, W>::splat(0.0);
        let mut picks = [Lanes::<u32, W>::splat(0); 2];
        let [a, b, c, d] = &mut self.streams;
        for lane in 0..W {
            let mut stream = Stream([a[lane], b[lane], c[lane], d[lane]]);
            let (wait, pick) = (stream.word(), stream.word());
            [a[lane], b[lane], c[lane], d[lane]] = stream.0;
            waits[lane] = exponential(wait);
            // The wait's last 12 bits hardly affect it, and let the pick resolve shares of 2^-44.
            (picks[0][lane], picks[1][lane]) = (pick, wait << 20 | 1 << 19);
        }
        let mut due = 0;
        for lane in 0..W {
            let sound = total[lane] <= f64::MAX;
            let wait = f64::from(waits[lane]) / total[lane];
            self.time[lane] += if sound { wait } else { 0.0 };
            let pick = u64::from(picks[0][lane]) << 32 | u64::from(picks[1][lane]);
            self.target[lane] = fraction(pick) * total[lane];
            due |= u64::from(!sound | (self.time[lane] >= self.horizon[lane])) << lane;
        }
        due
    }

    /// Records the samples that come before a lane's next event. True if they were its last.
    #[inline(always)]
    fn record(
        &mut self,
        lane: usize,
        total: f64,
        network: &Network,
        job: &Job,
    ) -> Result<bool, Fault> {
        let time = self.time[lane];
        if !total.is_finite() {
            return Err(Fault::in_state(job, self.seats[lane].run, time, &self.state(lane)));
        }
        let columns = job.program.columns.len();
        let mut point = self.seats[lane].point;
        loop {
            let row = &mut self.samples[(lane * job.times.len() + point) * columns..][..columns];
            match &network.watched {
                Some(slots) => {
                    for (cell, &slot) in row.iter_mut().zip(slots) {
                        *cell = as_count(self.counts[slot][lane]);
                    }
                }
                None if job.program.columns.sample(row, |id| as_count(self.counts[id][lane])) => {}
                None => {
                    let (run, time) = (self.seats[lane].run, job.times[point]);
                    return Err(Fault::in_state(job, run, time, &self.state(lane)));
                }
            }
            point += 1;
            match job.times.get(point) {
                None => return Ok(true),
                Some(&horizon) if time < horizon => {
                    (self.seats[lane].point, self.horizon[lane]) = (point, horizon);
                    return Ok(false);
                }
                Some(_) => {}
            }
        }
    }

    /// Applies the step in whose part of the sum each target falls. A zero rate has no part.
    #[inline(always)]
    fn fire(&mut self, network: &Network) {
        let target = self.target;
        let mut chosen = target;
        chosen.update(|_, target| if target.is_nan() { -1.0 } else { 0.0 });
        for sum in &self.sums[..self.sums.len().saturating_sub(1)] {
            chosen.update(|lane, step| if sum[lane] <= target[lane] { step + 1.0 } else { step });
        }
        for &(slot, causes) in &network.changed {
            let mut count = self.counts[slot];
            for &(step, by) in causes.of(&network.causes) {
                count.update(|lane, count| if chosen[lane] == step { count + by } else { count });
            }
            self.counts[slot] = count;
        }
    }

    /// Ends the runs that have stalled, or that come after one that failed.
    fn drop_hopeless(&mut self, worker: &Worker, round: u64, first_fault: &mut Option<Fault>) {
        for lane in 0..W {
            let (Seat { run, checked, .. }, time) = (self.seats[lane], self.time[lane]);
            if self.active & 1 << lane != 0 && round - checked.0 >= STALL_STEPS {
                self.seats[lane].checked = (round, time);
                if worker.job.has_stalled(time - checked.1) {
                    let fault = Fault::stalled(worker.job, run, time, &self.state(lane));
                    keep_first(first_fault, fault, worker);
                }
            }
            if !worker.queue.wants(run) {
                self.active &= !(1 << lane);
            }
        }
    }

    fn cells(&self, lane: usize, job: &Job) -> &[u32] {
        &self.samples[lane * job.cells()..][..job.cells()]
    }

    #[cold]
    fn state(&self, lane: usize) -> Vec<u32> {
        self.counts.iter().map(|counts| counts[lane] as u32).collect()
    }
}

/// A whole number below 2^32, without the range checks of a cast.
#[inline(always)]
fn as_count(count: f64) -> u32 {
    (count + (1u64 << 52) as f64).to_bits() as u32
}
