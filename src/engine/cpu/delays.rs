//! The pending delays of one run. `shaders/delays.wgsl` is the twin.
//!
//! Events only change counts. After each, `settle` makes the queue match them: it cancels a member
//! at random for each that has left in another way, and draws a delay for each that has come.
//!
//! Delays that end at one instant do so together: an engine tests no condition and evaluates no
//! propensity until the last has ended.

use super::calendar::Calendar;
use super::eval::Evaluator;
use super::stepper::{Clock, Invalid};
use crate::compile::CompiledExpr::Constant;
use crate::compile::{Delay, DueEvent, Program, Rows};
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::Pending;
use crate::engine::random::{Rng, variates};
use crate::model::Variate;

const MOST_PENDING: usize = 1 << 25;
/// A delay that ends later than a time by this share is meant to end at it, as `0.1 + 0.2` is at 0.3.
pub(super) const ROUNDING: f64 = 1e-11;
const NONE: u32 = u32::MAX;

/// The last end of a delay that comes before a timed event. One that ends at it but for rounding is moved
/// onto it.
pub(super) fn last_end_before(due: Option<&DueEvent>) -> f64 {
    let share = |due: &DueEvent| if due.precedes_ends { 1.0 - ROUNDING } else { 1.0 + ROUNDING };
    due.map_or(f64::INFINITY, |due| due.time * share(due))
}

/// How far the clock may move, and the last end of a delay that is due by then. A sample comes a
/// little late, so that it changes no path.
pub(super) fn limits(clock: &Clock) -> (f64, f64) {
    let (late, last) = (clock.horizon * (1.0 + ROUNDING), last_end_before(clock.next_due.as_ref()));
    clock
        .next_due
        .filter(|due| due.time <= late)
        .map_or((late, late.min(last)), |due| (due.time, last))
}

/// A run's counts, wherever it keeps them.
pub(super) trait Counts {
    fn of(&self, slot: usize) -> u32;

    fn all(&mut self) -> &mut [u32];
}

impl Counts for Vec<u32> {
    #[inline(always)]
    fn of(&self, slot: usize) -> u32 {
        self[slot]
    }

    fn all(&mut self) -> &mut [u32] {
        self
    }
}

/// The members of one delayed population.
#[derive(Clone, Default)]
struct Stay {
    slot: usize,
    /// Its rows of the program's delays.
    delays: Rows,
    /// Those of its only delay, if they are constants that fit.
    law: Option<(Variate, [f64; 2])>,
    scheduled: usize,
    can_be_cancelled: bool,
    /// Listed only if they can be cancelled.
    members: Vec<u32>,
    /// How many have left since it was settled, other than by the end of a delay.
    left: i64,
    is_unsettled: bool,
}

pub(super) struct Delays<'a> {
    program: &'a Program,
    /// For each slot, or `NONE`.
    stay_of: Vec<u32>,
    stays: Vec<Stay>,
    unsettled: Vec<u32>,
    /// Of each listed member among those of its stay, or `NONE` once it is cancelled.
    places: Vec<u32>,
    free: Vec<u32>,
    cancelled: usize,
    /// An item's rank is its delay, and its value is the member if that is listed.
    queue: Calendar,
    pending: usize,
    /// In all runs so far: the most that were pending at once, and how many were scheduled.
    pub most: usize,
    pub scheduled: u64,
    pub refusal: Option<Diagnostic>,
}

impl Stay {
    fn new(delays: &[Delay], first: u32) -> Self {
        let law = match *delays {
            [Delay { law, arguments: [Constant(a), Constant(b)], .. }] => Some((law, [a, b])),
            _ => None,
        };
        Self {
            slot: delays[0].slot as usize,
            delays: Rows(first, first + delays.len() as u32),
            law: law.filter(|(law, arguments)| law.fits(*arguments) == [true; 2]),
            can_be_cancelled: delays[0].can_be_cancelled,
            ..Self::default()
        }
    }
}

impl<'a> Delays<'a> {
    pub fn new(program: &'a Program) -> Option<Self> {
        let (reactions, mut stays) = (&program.reactions, Vec::<Stay>::new());
        let mut stay_of = vec![NONE; reactions.delays.first().map(|_| program.initial.len())?];
        for own in reactions.stays() {
            stay_of[own[0].slot as usize] = stays.len() as u32;
            stays.push(Stay::new(own, stays.last().map_or(0, |stay| stay.delays.1)));
        }
        let (unsettled, places, free, cancelled, queue, pending, most, scheduled, refusal) =
            Default::default();
        Some(Self {
            program,
            stay_of,
            stays,
            unsettled,
            places,
            free,
            cancelled,
            queue,
            pending,
            most,
            scheduled,
            refusal,
        })
    }

    pub fn restart(&mut self) {
        for stay in &mut self.stays {
            stay.members.clear();
            (stay.scheduled, stay.left, stay.is_unsettled) = (0, 0, false);
        }
        self.unsettled.clear();
        self.places.clear();
        self.free.clear();
        self.queue.clear();
        (self.cancelled, self.pending, self.refusal) = (0, 0, None);
        self.note_all();
    }

    /// For a run that goes on from a state, after `restart`.
    pub fn resume(&mut self, pending: &[Pending]) {
        for &Pending { delay, end } in pending {
            let slot = self.program.reactions.delays[delay as usize].slot;
            self.schedule(self.stay_of[slot as usize] as usize, end, delay);
        }
    }

    pub fn pending(&self) -> Vec<Pending> {
        let items = self.queue.items().filter(|item| !self.is_cancelled(item.value));
        items.map(|item| Pending { delay: item.rank, end: item.time() }).collect()
    }

    /// For counts that were set from outside.
    pub fn note_all(&mut self) {
        (0..self.stays.len()).for_each(|id| self.note(self.stays[id].slot, 0));
    }

    #[inline(always)]
    pub fn note(&mut self, slot: usize, by: i64) {
        let id = self.stay_of[slot];
        // Where nothing cancels, only the end of a delay takes a member.
        if let Some(stay) = self.stays.get_mut(id as usize)
            && (by >= 0 || stay.can_be_cancelled)
        {
            stay.left -= by.min(0);
            if !std::mem::replace(&mut stay.is_unsettled, true) {
                self.unsettled.push(id);
            }
        }
    }

    #[inline(always)]
    pub fn settle(
        &mut self,
        now: f64,
        counts: &mut impl Counts,
        formulas: &Evaluator,
        rng: &mut impl Rng,
    ) -> Result<(), Invalid> {
        while let Some(id) = self.unsettled.pop() {
            let (id, stay) = (id as usize, &mut self.stays[id as usize]);
            let (count, left) = (counts.of(stay.slot) as usize, std::mem::take(&mut stay.left));
            let staying = count.min(stay.scheduled.saturating_sub(left.max(0) as usize));
            let (rows, law) = (stay.delays, stay.law);
            stay.is_unsettled = false;
            while self.stays[id].scheduled > staying {
                self.cancel(id, rng);
            }
            if self.pending + count - staying > self.most {
                self.make_room(count - staying, rows.0)?;
            }
            for _ in staying..count {
                let (length, nth) = match law {
                    Some((Variate::Constant, [length, _])) => (length, 0),
                    Some((law, arguments)) => (variates::draw(rng, law, arguments), 0),
                    None => self.draw_all(id, now, counts.all(), formulas, rng)?,
                };
                self.schedule(id, now + length, rows.0 + nth);
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn draw_all(
        &mut self,
        stay: usize,
        now: f64,
        counts: &mut [u32],
        formulas: &Evaluator,
        rng: &mut impl Rng,
    ) -> Result<(f64, u32), Invalid> {
        let Stay { slot, delays, .. } = self.stays[stay];
        self.program.set_clock(now, counts);
        // A `when` that is triggered too must not hide a bad argument.
        first_to_end(delays.of(&self.program.reactions.delays), counts, formulas, rng)
            .inspect_err(|_| self.note(slot, 0))
    }

    #[cold]
    fn make_room(&mut self, more: usize, delay: u32) -> Result<(), Invalid> {
        self.most = (self.pending + more).min(MOST_PENDING);
        if self.pending + more <= MOST_PENDING {
            return Ok(());
        }
        let Program { reactions, model, .. } = self.program;
        let reaction = &reactions.all[reactions.delays[delay as usize].reaction as usize];
        let error =
            Diagnostic::new(Code::TooLarge, format!("more than {MOST_PENDING} delays are pending"))
                .at(&model.transitions[reaction.transition as usize].span)
                .with_help(
                    "give them a `gamma` law of whole shape, and use `--method tau` or `moments`",
                );
        self.refusal = Some(error);
        Err(Invalid)
    }

    #[inline(always)]
    fn schedule(&mut self, stay: usize, time: f64, delay: u32) {
        let (stay, mut id) = (&mut self.stays[stay], NONE);
        if stay.can_be_cancelled {
            id = self.free.pop().unwrap_or_else(|| {
                self.places.push(NONE);
                self.places.len() as u32 - 1
            });
            self.places[id as usize] = stay.scheduled as u32;
            stay.members.push(id);
        }
        stay.scheduled += 1;
        (self.pending, self.scheduled) = (self.pending + 1, self.scheduled + 1);
        // A finite bound keeps the queue's sums finite.
        self.queue.push(if time < 1e290 { time } else { 1e290 }, delay, id);
    }

    #[inline]
    fn unlist(&mut self, stay: usize, place: usize) -> u32 {
        let members = &mut self.stays[stay].members;
        let id = members.swap_remove(place);
        members.get(place).into_iter().for_each(|&it| self.places[it as usize] = place as u32);
        id
    }

    #[inline(always)]
    fn is_cancelled(&self, id: u32) -> bool {
        self.places.get(id as usize) == Some(&NONE)
    }

    /// It stays in the queue, until the cancelled ones are most of that.
    #[inline(never)]
    fn cancel(&mut self, stay: usize, rng: &mut impl Rng) {
        let place = (u128::from(rng.wide()) * self.stays[stay].scheduled as u128) >> 64;
        let id = self.unlist(stay, place as usize);
        self.places[id as usize] = NONE;
        self.stays[stay].scheduled -= 1;
        (self.pending, self.cancelled) = (self.pending - 1, self.cancelled + 1);
        if self.cancelled > self.pending + 1024 {
            self.queue.retain(|id| {
                let is_cancelled = self.places.get(id as usize) == Some(&NONE);
                self.free.extend(is_cancelled.then_some(id));
                !is_cancelled
            });
            self.cancelled = 0;
        }
    }

    /// When the next delay ends.
    #[inline(always)]
    pub fn next_end(&mut self) -> f64 {
        while let Some(item) = self.queue.first() {
            if !self.is_cancelled(item.value) {
                return item.time();
            }
            self.queue.pop();
            self.free.push(item.value);
            self.cancelled -= 1;
        }
        f64::INFINITY
    }

    /// Ends the delay of `next_end`, and gives the reaction that has to fire.
    #[inline(always)]
    pub fn end_next(&mut self) -> usize {
        let item = self.queue.pop().expect("a delay is pending");
        let Delay { slot, reaction, leaves, can_be_cancelled, .. } =
            self.program.reactions.delays[item.rank as usize];
        let stay = self.stay_of[slot as usize] as usize;
        self.stays[stay].scheduled -= 1;
        self.pending -= 1;
        if can_be_cancelled {
            self.free.push(item.value);
            self.unlist(stay, self.places[item.value as usize] as usize);
            self.stays[stay].left -= i64::from(leaves);
        }
        if !leaves {
            self.note(slot as usize, 0);
        }
        reaction as usize
    }
}

/// Draws each delay, and gives the shortest with its place. Each of several that tie is as likely.
#[inline]
fn first_to_end(
    delays: &[Delay],
    counts: &[u32],
    formulas: &Evaluator,
    rng: &mut impl Rng,
) -> Result<(f64, u32), Invalid> {
    let (mut first, mut ties) = ((f64::INFINITY, 0), 1.0);
    for (nth, Delay { law, arguments, .. }) in (0..).zip(delays) {
        let arguments =
            [formulas.value(&arguments[0], counts), formulas.value(&arguments[1], counts)];
        (law.fits(arguments) == [true; 2]).then_some(()).ok_or(Invalid)?;
        let length = variates::draw(rng, *law, arguments);
        let is_shorter = length * (1.0 + ROUNDING) < first.0;
        let is_tied = !is_shorter && length <= first.0 * (1.0 + ROUNDING);
        ties = if is_shorter { 1.0 } else { ties + f64::from(is_tied) };
        if is_shorter || is_tied && rng.uniform() * ties < 1.0 {
            first = (length, nth);
        }
    }
    Ok(first)
}
