//! The direct method (Gillespie 1977) with runs side by side in vector lanes.
//! `src/compile/wgsl/direct.rs` generates its twin.
//!
//! Every lane evaluates every propensity at every event, without a branch, so this suits small
//! networks. A lane that finishes takes the next run at once. The last few go on in `scalar.rs`.
//!
//! Lanes add propensities up in 32 bits. Where that leaves the choice of reaction in doubt, or the
//! total out of range, the lane selects in 64 bits. Invariant: every choice is the one that 64 bits
//! give.

mod delays;
mod monitor;
mod postfix;
mod propensities;
mod recording;
mod scalar;

use fearless_simd::prelude::*;

use super::delays::{ROUNDING, last_end_before};
use super::eval::Evaluator;
use super::events::Events;
use super::lane_streams::{Streams, exponentials};
use super::lanes::{Lanes, lanes_in, unrolled};
use super::stepper::is_kept;
use super::worker::{REPORT_INTERVAL, Worker};
use crate::compile::{CompiledExpr, Program};
use crate::engine::random::{Rng, Stream, exponential};
use crate::engine::watchdog::{self, Watchdog};
use crate::engine::{Failure, Fault, Job};
use crate::model::MAX_COUNT;
use delays::LaneDelays;
use monitor::LaneMonitors;
use propensities::{LaneBuffers, LanePropensities};
use recording::Recording;
use scalar::ScalarRun;

/// Between these, a total propensity has its full precision and its inverse is in range.
const LEAST_TOTAL: f32 = 1e-25;
const MOST_TOTAL: f32 = 1e25;
/// The width of the interval that a pick's 24 bits leave for a uniform.
const PICK_STEP: f32 = 1.0 / (1 << 24) as f32;

/// What a lane keeps outside the vector passes.
#[derive(Default)]
struct LaneState {
    run: u64,
    /// The round of the watchdog's last check.
    checked: u64,
    watchdog: Watchdog,
    next_due: usize,
    /// The time of that, or infinity.
    timed_event: f64,
    /// The last end of a delay that comes before it.
    last_end: f64,
}

struct LaneBatch<'a, const W: usize> {
    job: &'a Job<'a>,
    formulas: &'a Evaluator<'a>,
    counts: LaneBuffers<W>,
    streams: Streams<W>,
    time: Lanes<f64, W>,
    /// The next sample time, and its number.
    horizon: Lanes<f64, W>,
    points: [u32; W],
    /// The time of the next timed event or end of a delay. NaN if there is none to come.
    pause: Lanes<f64, W>,
    /// The next event's wait, in mean waits, and the first 24 bits of its uniform.
    waits: Lanes<f32, W>,
    picks: Lanes<f32, W>,
    /// The reaction that fires next, or -1 for none.
    reactions: Lanes<i32, W>,
    lanes: [LaneState; W],
    /// A bit for each lane that has a run.
    active: u64,
    /// The slot of each column, if none is a sum.
    single_slots: Option<Vec<usize>>,
    /// The cells of each lane's run.
    samples: Vec<u32>,
    monitors: Option<LaneMonitors<'a, W>>,
    /// The initial state of the last run to be started.
    start: Vec<u32>,
    /// For the counts of one lane.
    scratch: Vec<u32>,
    first_fault: Option<Fault>,
}

fn bits_where<const W: usize>(holds: impl Fn(usize) -> bool) -> u64 {
    (0..W).fold(0, |bits, lane| bits | u64::from(holds(lane)) << lane)
}

fn propensities(program: &Program, counts: &[u32]) -> impl Iterator<Item = f64> {
    program.reactions.all.iter().map(|reaction| program.propensity(reaction, counts))
}

/// None in a state that is invalid.
fn total_propensity(program: &Program, counts: &[u32]) -> Option<f64> {
    let total = propensities(program, counts)
        .fold(0.0, |total, value| if value < 0.0 { f64::NAN } else { total + value });
    (total.is_finite() && counts.iter().all(|&count| count <= MAX_COUNT)).then_some(total)
}

/// Simulates `W` runs at a time, in `N` vectors.
#[inline(always)]
pub(super) fn simulate<S: Simd, const N: usize, const W: usize>(
    simd: S,
    worker: &mut Worker,
) -> Result<(), Failure> {
    assert_eq!(N * S::f32s::LEN, W);
    let network = LanePropensities::new(worker.job.program);
    let formulas = Evaluator::new(&worker.job.program.formulas);
    let mut batch = LaneBatch::<W>::new(worker.job, &formulas, &network);
    let mut delays = LaneDelays::new(worker.job.program, W);
    batch.start_runs(worker, delays.as_mut(), 0);
    let (mut round, mut runs, mut events) = (0, 0, 0);
    let has_pauses = !worker.job.due_events.is_empty() || delays.is_some();
    // Runs often have only delays left, so a total of 0 skips the selection in 64 bits. A propensity that
    // underflows to 0 could matter only over a longer time than this.
    let trusts_zero_total = delays.is_some() && worker.job.until < 1e20;
    let mut scalar = None;
    while batch.active != 0 {
        if let Some(delays) = &mut delays {
            batch.settle_delays(delays, worker);
        } else if batch.active.count_ones() as usize <= N + 1 && batch.monitors.is_none() {
            // A round of `N` vectors takes about as long as `N + 1` events of single runs.
            let scalar = scalar
                .get_or_insert_with(|| ScalarRun::new(worker.job.program, &network, S::f32s::LEN));
            let (until_report, mut longest) = (REPORT_INTERVAL - 1 - round % REPORT_INTERVAL, 0);
            for lane in lanes_in::<W>(batch.active) {
                let (made, steps) =
                    scalar.advance(simd, &network, (&mut batch, lane), until_report);
                (events, longest) = (events + made - steps, longest.max(made));
            }
            round += longest;
        }
        round += 1;
        if let Some(monitors) = &mut batch.monitors {
            lanes_in::<W>(monitors.check::<S, N>(simd, &batch.counts.slots, batch.active))
                .for_each(|lane| batch.stop(lane));
        }
        let total = network.sum::<S, N, W>(simd, &mut batch.counts);
        let (in_doubt, out_of_range) = batch.select(simd, &network, total);
        let mut idle = 0;
        let mut at_zero = 0;
        if trusts_zero_total {
            unrolled!(i in N => at_zero |= total[i].simd_eq(0.0).to_bitmask() << (i * S::f32s::LEN));
            lanes_in::<W>(at_zero).for_each(|lane| batch.time[lane] = f64::INFINITY);
        }
        for lane in lanes_in::<W>(in_doubt & batch.active & !at_zero) {
            match batch.select_in_f64(lane, out_of_range & 1 << lane != 0) {
                Ok(()) => idle |= u64::from(batch.reactions[lane] < 0) << lane,
                Err(fault) => batch.fail(fault, worker),
            }
        }
        // A `when` may have begun delays that end at once, so its lane does nothing else this round.
        let (triggered, ending) = delays.as_ref().map_or((0, 0), |delays| (idle, delays.ending));
        let paused = if has_pauses { batch.stop_at_pauses(simd, triggered, ending) } else { 0 };
        let due = batch.reached(simd, &batch.horizon) & !triggered;
        // This keeps the vector units busy while samples are recorded one by one.
        batch.draw_ahead::<S, N>(simd);
        let ended = batch.record(due & batch.active, worker) & batch.active;
        lanes_in::<W>(paused & ending).for_each(|lane| batch.time[lane] = batch.pause[lane]);
        if let Some(monitors) = &mut batch.monitors {
            let (counts, sampled) = (&batch.counts.slots, due & batch.active);
            monitors.accumulate(counts, &batch.time, sampled, &batch.points, &mut batch.samples);
        }
        if network.first_thinned < i32::MAX {
            let thinned = batch.lanes_from::<S, N>(simd, network.first_thinned);
            for lane in lanes_in::<W>(thinned & batch.active & !ended) {
                match batch.thin(lane) {
                    Ok(is_kept) => idle |= u64::from(!is_kept) << lane,
                    Err(fault) => batch.fail(fault, worker),
                }
            }
        }
        if let Some([first, end]) = network.phase_steps {
            idle |= batch.lanes_from::<S, N>(simd, first) & !batch.lanes_from::<S, N>(simd, end);
        }
        events += u64::from((batch.active & !(ended | idle | paused)).count_ones());
        let paused = paused & batch.active & !ended;
        if let Some(delays) = &mut delays {
            delays.unsettled = triggered | paused & !ending;
            events += batch.end_delays((delays, paused & ending), worker)?;
        }
        for lane in lanes_in::<W>(paused & !ending) {
            if let Err(fault) = batch.apply_timed_events(lane) {
                batch.fail(fault, worker);
            }
        }
        for lane in lanes_in::<W>(ended) {
            let cells = &batch.samples[lane * worker.job.cells()..][..worker.job.cells()];
            match worker.finish_run(batch.lanes[lane].run, cells) {
                Ok(()) => runs += 1,
                Err(fault) => batch.fail(fault, worker),
            }
            delays.iter_mut().for_each(|delays| delays.finish_run(lane, worker));
        }
        if ended != 0 {
            batch.active &= !ended;
            batch.start_runs(worker, delays.as_mut(), round);
        }
        network.fire::<S, N, W>(simd, &mut batch.counts, &batch.reactions);
        if round % REPORT_INTERVAL == 0 {
            worker.report(&mut runs, &mut events)?;
            worker.show(lanes_in::<W>(batch.active).map(|lane| batch.time[lane]));
            batch.cancel_stalled(worker, round);
        }
    }
    worker.report(&mut runs, &mut events)?;
    batch.first_fault.map_or(Ok(()), |fault| Err(fault.into()))
}

impl<'a, const W: usize> LaneBatch<'a, W> {
    fn new(job: &'a Job, formulas: &'a Evaluator, propensities: &LanePropensities) -> Self {
        let single =
            |members: &[u32]| if let [slot] = *members { Some(slot as usize) } else { None };
        Self {
            job,
            formulas,
            counts: propensities.counts(job.program.initial.len()),
            streams: Streams::new(),
            time: Lanes::splat(0.0),
            horizon: Lanes::splat(0.0),
            points: [0; W],
            pause: Lanes::splat(f64::NAN),
            waits: Lanes::splat(0.0),
            picks: Lanes::splat(0.0),
            reactions: Lanes::splat(0),
            lanes: std::array::from_fn(|_| LaneState::default()),
            active: 0,
            single_slots: job.program.columns.iter().map(single).collect(),
            samples: vec![0; W * job.cells()],
            monitors: LaneMonitors::new(job),
            start: job.program.initial.clone(),
            scratch: job.program.initial.clone(),
            first_fault: None,
        }
    }

    /// Fills the free lanes. A lane without a run goes on computing, and is ignored.
    fn start_runs(&mut self, worker: &mut Worker, mut delays: Option<&mut LaneDelays>, round: u64) {
        let most = delays.as_ref().map_or(W, |delays| delays.most_runs().min(W));
        let room = most.saturating_sub(self.active.count_ones() as usize);
        for lane in lanes_in::<W>(!self.active & (u64::MAX >> (64 - W))).take(room) {
            let Some(run) = worker.next_run() else { return };
            self.start_run(lane, run, round);
            delays.iter_mut().for_each(|delays| delays.start_run(lane, self.job, run));
        }
    }

    fn start_run(&mut self, lane: usize, run: u64, round: u64) {
        self.active |= 1 << lane;
        self.lanes[lane] = LaneState { run, checked: round, ..LaneState::default() };
        self.monitors.iter_mut().for_each(|monitors| monitors.restart(lane));
        self.set_next_due(lane);
        let mut start = std::mem::take(&mut self.start);
        self.job.set_start_state(run, &mut start);
        self.set_state(lane, &mut start);
        self.start = start;
        let mut stream = Stream::new(self.job.seed, run);
        (self.waits[lane], self.picks[lane]) =
            (exponential(stream.word()), (stream.word() >> 8) as f32);
        self.streams.set(lane, stream);
        (self.time[lane], self.horizon[lane]) = (self.job.origin.time, self.job.times[0]);
        (self.points[lane], self.reactions[lane]) = (0, -1);
    }

    #[inline(always)]
    fn draw_ahead<S: Simd, const N: usize>(&mut self, simd: S) {
        let [waits, picks] = self.streams.words::<S, N, 2>(simd);
        let waits = exponentials(simd, waits);
        for i in 0..N {
            self.waits.store(i, waits[i]);
            self.picks.store(i, (picks[i] >> 8).bitcast::<S::i32s>().to_float::<S::f32s>());
        }
    }

    /// Moves each clock to its next event and picks the reaction. Gives the lanes whose reaction is
    /// in doubt, and those among them whose total is out of range and whose clocks have not moved.
    #[inline(always)]
    fn select<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        propensities: &LanePropensities,
        total: [S::f32s; N],
    ) -> (u64, u64) {
        let (mut targets, mut in_range) = (total, [S::mask32s::splat(simd, true); N]);
        unrolled!(i in N => {
            in_range[i] = total[i].simd_ge(LEAST_TOTAL) & total[i].simd_le(MOST_TOTAL);
            let (wait, pick): (S::f32s, S::f32s) = (self.waits.load(simd, i), self.picks.load(simd, i));
            let (low, high) = in_range[i].select(wait / total[i], S::f32s::splat(simd, 0.0)).widen();
            self.time.store(2 * i, low + self.time.load::<S, S::f64s>(simd, 2 * i));
            self.time.store(2 * i + 1, high + self.time.load::<S, S::f64s>(simd, 2 * i + 1));
            targets[i] = pick.mul_add_precise(PICK_STEP, propensities.rounding) * total[i];
        });
        let (reactions, starts) = propensities.select(simd, &self.counts, targets);
        let (mut sure, mut all_sure) = (in_range, S::mask32s::splat(simd, true));
        for i in 0..N {
            self.reactions.store(i, reactions[i]);
            sure[i] = in_range[i]
                & starts[i]
                    .simd_le(total[i].mul_add_precise(-2.0 * propensities.rounding, targets[i]));
            all_sure &= sure[i];
        }
        let (mut unsure, mut out_of_range) = (0, 0);
        if !all_sure.all_true() {
            for i in 0..N {
                unsure |= (!sure[i]).to_bitmask() << (i * S::f32s::LEN);
                out_of_range |= (!in_range[i]).to_bitmask() << (i * S::f32s::LEN);
            }
        }
        (unsure, out_of_range)
    }

    /// The lanes whose next event comes no earlier than their time in `limits`.
    #[inline(always)]
    fn reached<S: Simd>(&self, simd: S, limits: &Lanes<f64, W>) -> u64 {
        let mut due = 0;
        for i in 0..W / S::f32s::LEN {
            let (low, high): (S::f64s, S::f64s) =
                (self.time.load(simd, 2 * i), self.time.load(simd, 2 * i + 1));
            let low = low.simd_ge(limits.load::<S, S::f64s>(simd, 2 * i));
            let high = high.simd_ge(limits.load::<S, S::f64s>(simd, 2 * i + 1));
            due |= low.narrow(high).to_bitmask() << (i * S::f32s::LEN);
        }
        due
    }

    /// Cancels the reactions that would come after a pause, and gives their lanes. Their clocks stop
    /// just short of it, so that the earlier samples are recorded. A sample that comes before the end
    /// of a delay only by rounding is not among those.
    #[inline(always)]
    fn stop_at_pauses<S: Simd>(&mut self, simd: S, exempt: u64, ending: u64) -> u64 {
        let paused = self.reached(simd, &self.pause) & self.active & !exempt;
        for lane in lanes_in::<W>(paused) {
            let share = [1.0, 1.0 - ROUNDING][(ending >> lane & 1) as usize];
            (self.time[lane], self.reactions[lane]) = ((share * self.pause[lane]).next_down(), -1);
        }
        paused
    }

    fn set_next_due(&mut self, lane: usize) {
        let next = self.job.due_events.get(self.lanes[lane].next_due);
        self.pause[lane] = next.map_or(f64::NAN, |due| due.time);
        self.lanes[lane].timed_event = next.map_or(f64::INFINITY, |due| due.time);
        self.lanes[lane].last_end = last_end_before(next);
    }

    /// Lends `work` one lane's counts and stream.
    #[inline(always)]
    fn in_lane<T>(
        &mut self,
        lane: usize,
        work: impl FnOnce(&mut Self, &mut [u32], &mut Stream) -> T,
    ) -> T {
        let (mut counts, mut stream) = (std::mem::take(&mut self.scratch), self.streams.get(lane));
        counts
            .iter_mut()
            .zip(&self.counts.slots)
            .for_each(|(count, slot)| *count = slot[lane] as u32);
        let outcome = work(self, &mut counts, &mut stream);
        self.streams.set(lane, stream);
        self.scratch = counts;
        outcome
    }

    #[inline(never)]
    fn apply_timed_events(&mut self, lane: usize) -> Result<(), Fault> {
        self.in_lane(lane, |this, counts, stream| {
            let state = &mut this.lanes[lane];
            Events(this.job, state.run, stream).apply_timed(&mut state.next_due, counts, None)?;
            this.time[lane] = this.pause[lane];
            this.set_state(lane, counts);
            this.set_next_due(lane);
            Ok(())
        })
    }

    /// The lanes whose next reaction has this number, or a higher one.
    #[inline(always)]
    fn lanes_from<S: Simd, const N: usize>(&self, simd: S, first: i32) -> u64 {
        let mut lanes = 0;
        // A closure would not be compiled with the instructions of `S`.
        for i in 0..N {
            let reactions: S::i32s = self.reactions.load(simd, i);
            lanes |= reactions.simd_ge(first).to_bitmask() << (i * S::f32s::LEN);
        }
        lanes
    }

    /// Cancels a lane's next reaction if its acceptance rejects it. False then.
    #[inline(always)]
    fn thin(&mut self, lane: usize) -> Result<bool, Fault> {
        let (reactions, id) = (&self.job.program.reactions, self.reactions[lane] as usize);
        let Some(acceptance) = reactions.acceptance(id) else { return Ok(true) };
        let uniform = self.streams.lane(lane).uniform();
        let is_kept = match reactions.squeeze(id, self.time[lane], uniform) {
            Some(is_kept) => is_kept,
            None => self.is_kept(lane, acceptance, uniform)?,
        };
        self.reactions[lane] |= -i32::from(!is_kept);
        Ok(is_kept)
    }

    #[inline(never)]
    fn is_kept(
        &mut self,
        lane: usize,
        acceptance: &CompiledExpr,
        uniform: f64,
    ) -> Result<bool, Fault> {
        self.in_lane(lane, |this, counts, _| {
            let (job, run, time) = (this.job, this.lanes[lane].run, this.time[lane]);
            job.program.set_clock(time, counts);
            is_kept(this.formulas.value(acceptance, counts), uniform)
                .map_err(|_| Fault::in_state(job, run, time, counts))
        })
    }

    /// Ends a run whose monitor has decided. Its remaining samples repeat the current state. Does
    /// nothing if that is invalid or has triggered a `when`.
    #[inline(never)]
    fn stop(&mut self, lane: usize) {
        if total_propensity(self.job.program, &self.state(lane)).is_some() {
            self.monitors.iter_mut().for_each(|monitors| monitors.stop(lane, self.time[lane]));
            (self.time[lane], self.pause[lane]) = (f64::INFINITY, f64::NAN);
        }
    }

    /// Picks a lane's reaction in 64 bits, and moves its clock if `select` could not. If a `when` is
    /// triggered, that fires instead.
    #[cold]
    fn select_in_f64(&mut self, lane: usize, out_of_range: bool) -> Result<(), Fault> {
        self.in_lane(lane, |this, counts, stream| {
            let (job, run, time) = (this.job, this.lanes[lane].run, this.time[lane]);
            let Some(total) = total_propensity(job.program, counts) else {
                if !job.program.is_triggered(counts) {
                    return Err(Fault::in_state(job, run, time, counts));
                }
                Events(job, run, stream).fire_triggers(time, counts, None)?;
                this.set_state(lane, counts);
                this.reactions[lane] = -1;
                return Ok(());
            };
            if out_of_range {
                this.time[lane] += f64::from(exponential(stream.word())) / total;
            }
            let uniform = (f64::from(this.picks[lane]) + stream.uniform()) * f64::from(PICK_STEP);
            let (target, mut sum) = ((uniform * total).min(total.next_down()), 0.0);
            let passed = propensities(job.program, counts).take_while(|propensity| {
                sum += propensity;
                sum <= target
            });
            this.reactions[lane] = passed.count() as i32;
            Ok(())
        })
    }

    /// Records the samples that come before these lanes' next events. Gives the lanes that have
    /// recorded their last.
    #[inline(always)]
    fn record(&mut self, due: u64, worker: &Worker) -> u64 {
        let Self { job, counts: LaneBuffers { slots, .. }, time, horizon, points, samples, .. } =
            self;
        let recording = Recording { times: job.times, time, horizon, points, samples };
        // With few columns, a loop of unknown length would cost more than the copying.
        match self.single_slots.as_deref() {
            Some(&[a]) => recording.copy(due, [&slots[a]]),
            Some(&[a, b]) => recording.copy(due, [&slots[a], &slots[b]]),
            Some(&[a, b, c]) => recording.copy(due, [&slots[a], &slots[b], &slots[c]]),
            Some(&[a, b, c, d]) => {
                recording.copy(due, [&slots[a], &slots[b], &slots[c], &slots[d]])
            }
            _ => {
                let (columns, mut overflows) = (&job.program.columns, Vec::new());
                let ended = recording.fill(due, |samples, lane, point, row| {
                    let row = &mut samples[row * columns.len()..][..columns.len()];
                    if !columns.sample(row, |slot| slots[slot][lane] as u32) {
                        overflows.push((lane, job.times[point]));
                    }
                });
                for (lane, time) in overflows {
                    let fault =
                        Fault::in_state(self.job, self.lanes[lane].run, time, &self.state(lane));
                    self.fail(fault, worker);
                }
                ended
            }
        }
    }

    /// Keeps the first failing run's fault, and drops that run and all later ones.
    #[cold]
    fn fail(&mut self, fault: Fault, worker: &Worker) {
        worker.queue.end_at(fault.run);
        self.active &= bits_where::<W>(|lane| self.lanes[lane].run < fault.run);
        if self.first_fault.as_ref().is_none_or(|first| fault.run < first.run) {
            self.first_fault = Some(fault);
        }
    }

    /// Ends the runs that have stalled, or that come after one that failed in another worker.
    fn cancel_stalled(&mut self, worker: &Worker, round: u64) {
        self.active &= bits_where::<W>(|lane| worker.queue.wants(self.lanes[lane].run));
        for lane in lanes_in::<W>(self.active) {
            if round - self.lanes[lane].checked >= watchdog::INTERVAL {
                let (counts, time, state) =
                    (self.state(lane), self.time[lane], &mut self.lanes[lane]);
                state.checked = round;
                if state.watchdog.has_stalled(self.job, time, &counts) {
                    let fault = Fault::stalled(self.job, state.run, time, &counts);
                    self.fail(fault, worker);
                }
            }
        }
    }

    fn set_state(&mut self, lane: usize, state: &mut [u32]) {
        self.counts.set(lane, state, self.formulas);
    }

    fn state(&self, lane: usize) -> Vec<u32> {
        self.counts.slots.iter().map(|counts| counts[lane] as u32).collect()
    }
}
