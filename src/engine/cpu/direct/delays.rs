//! The pending delays of runs in vector lanes. Each lane has a queue, and pauses for the next end in it
//! as it does for a timed event.

use super::{LaneBatch, LaneState, bits_where};
use crate::compile::{Program, StoichEntry};
use crate::engine::cpu::delays::{Counts, Delays, ROUNDING};
use crate::engine::cpu::lanes::{Lanes, lanes_in};
use crate::engine::cpu::worker::{REPORT_INTERVAL, Worker};
use crate::engine::watchdog::{self, Watchdog};
use crate::engine::{Failure, Fault, Job};

/// Lanes stay empty where their runs would have more delays pending than this together.
const MOST_PENDING: usize = 1 << 21;

pub(super) struct LaneDelays<'a> {
    pub queues: Vec<Delays<'a>>,
    /// For each reaction, its changes of delayed slots.
    changes: Vec<Vec<StoichEntry>>,
    /// A bit for each lane whose counts were set from outside.
    pub unsettled: u64,
    /// A bit for each lane whose next pause is for the end of a delay.
    pub ending: u64,
    finished: usize,
    most: usize,
}

struct LaneCounts<'a, const W: usize> {
    slots: &'a [Lanes<i32, W>],
    lane: usize,
    scratch: &'a mut [u32],
}

impl<const W: usize> Counts for LaneCounts<'_, W> {
    #[inline(always)]
    fn of(&self, slot: usize) -> u32 {
        self.slots[slot][self.lane] as u32
    }

    fn all(&mut self) -> &mut [u32] {
        let own = self.scratch.iter_mut().zip(self.slots);
        own.for_each(|(count, slot)| *count = slot[self.lane] as u32);
        self.scratch
    }
}

impl<'a> LaneDelays<'a> {
    pub fn new(program: &'a Program, lanes: usize) -> Option<Self> {
        let queues = (0..lanes).map(|_| Delays::new(program)).collect::<Option<_>>()?;
        let table = &program.reactions;
        let changes = table.all.iter().map(|reaction| {
            let all = table.stoichiometry_of(reaction).iter().copied();
            all.filter(|change| table.is_delayed(change.slot)).collect()
        });
        let changes = changes.collect();
        Some(Self { queues, changes, unsettled: 0, ending: 0, finished: 0, most: 1 })
    }

    /// How many runs may be under way. That grows as runs finish, and show how much they need.
    pub fn most_runs(&self) -> usize {
        (MOST_PENDING / self.most).clamp(1, 1 + self.finished)
    }

    pub fn start_run(&mut self, lane: usize, job: &Job, run: u64) {
        self.queues[lane].restart();
        self.queues[lane].resume(job.pending_at_start(run));
        self.unsettled |= 1 << lane;
    }

    pub fn finish_run(&mut self, lane: usize, worker: &mut Worker) {
        (self.finished, self.most) = (self.finished + 1, self.most.max(self.queues[lane].most));
        worker.keep_delays(|| self.queues[lane].pending());
    }
}

impl<const W: usize> LaneBatch<'_, W> {
    /// Makes a lane's queue match its counts, and gives the next end in it.
    #[inline(always)]
    fn settle(&mut self, lane: usize, queue: &mut Delays) -> Result<f64, Fault> {
        let counts =
            &mut LaneCounts { slots: &self.counts.slots, lane, scratch: &mut self.scratch };
        let outcome =
            queue.settle(self.time[lane], counts, self.formulas, &mut self.streams.lane(lane));
        match outcome {
            Ok(()) => Ok(queue.next_end()),
            Err(_) => Err(self.fault(lane, queue)),
        }
    }

    #[cold]
    fn fault(&self, lane: usize, queue: &Delays) -> Fault {
        let (run, time) = (self.lanes[lane].run, self.time[lane]);
        match queue.refusal.clone() {
            Some(diagnostic) => Fault { run, time, diagnostic },
            None => Fault::in_state(self.job, run, time, &self.state(lane)),
        }
    }

    /// True if the pause is for this end, and not for the next timed event.
    #[inline(always)]
    fn set_pause(&mut self, lane: usize, end: f64) -> bool {
        let (LaneState { timed_event, last_end, .. }, now) = (&self.lanes[lane], self.time[lane]);
        let pause = if end <= *last_end && end < *timed_event { end } else { *timed_event };
        let pause = if pause < now { now } else { pause };
        self.pause[lane] = if pause < f64::INFINITY { pause } else { f64::NAN };
        end <= *last_end
    }

    /// Follows the last round's reactions, and whatever else has set counts.
    #[inline(never)]
    pub(super) fn settle_delays(&mut self, delays: &mut LaneDelays, worker: &Worker) {
        let LaneDelays { queues, changes, unsettled, ending, .. } = delays;
        let changes = |id: i32| changes.get(id as usize).map_or(&[][..], Vec::as_slice);
        lanes_in::<W>(*unsettled).for_each(|lane| queues[lane].note_all());
        let changed = bits_where::<W>(|lane| !changes(self.reactions[lane]).is_empty());
        for lane in lanes_in::<W>((changed | std::mem::take(unsettled)) & self.active) {
            let queue = &mut queues[lane];
            for change in changes(self.reactions[lane]) {
                queue.note(change.slot as usize, change.by.into());
            }
            match self.settle(lane, queue) {
                Ok(end) => {
                    *ending = *ending & !(1 << lane) | u64::from(self.set_pause(lane, end)) << lane
                }
                Err(fault) => self.fail(fault, worker),
            }
        }
    }

    /// Ends the delays that these lanes have paused for, and gives how many there were.
    #[inline(never)]
    pub(super) fn end_delays(
        &mut self,
        (delays, lanes): (&mut LaneDelays, u64),
        worker: &Worker,
    ) -> Result<u64, Failure> {
        let mut events = 0;
        for lane in lanes_in::<W>(lanes) {
            match self.end_instant(lane, &mut delays.queues[lane], &mut events) {
                Ok(end) => delays.ending &= !(u64::from(!self.set_pause(lane, end)) << lane),
                Err(Failure::Run(fault)) => self.fail(fault, worker),
                Err(failure) => return Err(failure),
            }
        }
        Ok(events)
    }

    /// Gives the first end after the instant.
    #[inline(always)]
    fn end_instant(
        &mut self,
        lane: usize,
        queue: &mut Delays,
        events: &mut u64,
    ) -> Result<f64, Failure> {
        let (job, table) = (self.job, &self.job.program.reactions);
        let (last, before) = (queue.next_end().max(self.time[lane]) * (1.0 + ROUNDING), *events);
        let mut watchdog = Watchdog::default();
        loop {
            let mut signs = 0;
            for change in table.stoichiometry_of(&table.all[queue.end_next()]) {
                let count = &mut self.counts.slots[change.slot as usize][lane];
                *count = count.wrapping_add(change.by);
                signs |= *count;
                queue.note(change.slot as usize, change.by.into());
            }
            if signs < 0 {
                return Err(self.fault(lane, queue).into());
            }
            let end = self.settle(lane, queue)?;
            *events += 1;
            if end > last {
                return Ok(end);
            } else if (*events - before).is_multiple_of(REPORT_INTERVAL) {
                job.control.check()?;
                let (run, time, counts) = (self.lanes[lane].run, self.time[lane], self.state(lane));
                if (*events - before).is_multiple_of(watchdog::INTERVAL)
                    && watchdog.has_stalled(job, time, &counts)
                {
                    return Err(Fault::stalled(job, run, time, &counts).into());
                }
            }
        }
    }
}
