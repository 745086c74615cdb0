//! The pending delays of one run. `shaders/delays.wgsl` is the twin.
//!
//! Events only change counts. After each, `settle` makes the queue match them: it cancels a member
//! at random for each that has left in another way, and draws a delay for each that has come.

use super::calendar::Calendar;
use super::eval::Evaluator;
use super::stepper::{Clock, Invalid};
use crate::compile::{Delay, Program, Rows};
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::random::{Rng, variates};

const MOST_PENDING: usize = 1 << 25;
/// A delay that ends later than a time by this share is meant to end at it, as `0.1 + 0.2` is at 0.3.
pub(super) const ROUNDING: f64 = 1e-11;
const NONE: u32 = u32::MAX;

/// How far the clock may move, and the last end of a delay that is due by then. A sample comes a
/// little late, so that it changes no path. A delay that ends just after a timed event is moved onto it.
pub(super) fn limits(clock: &Clock) -> (f64, f64) {
    let late = clock.horizon * (1.0 + ROUNDING);
    clock
        .next_due
        .filter(|&due| due <= late)
        .map_or((late, late), |due| (due, due * (1.0 + ROUNDING)))
}

/// The members of one delayed population.
#[derive(Default)]
struct Stay {
    /// Its rows of the program's delays.
    delays: Rows,
    members: Vec<u32>,
    /// How many have left since it was settled, other than by the end of a delay.
    left: i64,
    is_unsettled: bool,
}

#[derive(Clone, Copy)]
struct Member {
    /// The one that ends first, or `NONE` once it is cancelled.
    delay: u32,
    /// Among the members of its stay.
    place: u32,
}

pub(super) struct Delays<'a> {
    program: &'a Program,
    /// For each slot, or `NONE`.
    stay_of: Vec<u32>,
    stays: Vec<Stay>,
    unsettled: Vec<u32>,
    members: Vec<Member>,
    free: Vec<u32>,
    cancelled: usize,
    queue: Calendar,
    /// The most that have been pending at once, in any run.
    pub most: usize,
    pub refusal: Option<Diagnostic>,
}

impl<'a> Delays<'a> {
    pub fn new(program: &'a Program) -> Option<Self> {
        let (delays, mut stays) = (&program.reactions.delays, Vec::<Stay>::new());
        let mut stay_of = vec![NONE; delays.first().map(|_| program.initial.len())?];
        for own in delays.chunk_by(|a, b| a.slot == b.slot) {
            let first = stays.last().map_or(0, |stay| stay.delays.1);
            stay_of[own[0].slot as usize] = stays.len() as u32;
            stays.push(Stay { delays: Rows(first, first + own.len() as u32), ..Stay::default() });
        }
        let (unsettled, members, free, cancelled, queue, most, refusal) = Default::default();
        Some(Self {
            program,
            stay_of,
            stays,
            unsettled,
            members,
            free,
            cancelled,
            queue,
            most,
            refusal,
        })
    }

    pub fn restart(&mut self) {
        for stay in &mut self.stays {
            stay.members.clear();
            (stay.left, stay.is_unsettled) = (0, false);
        }
        self.unsettled.clear();
        self.members.clear();
        self.free.clear();
        self.queue.clear();
        (self.cancelled, self.refusal) = (0, None);
        self.note_all();
    }

    /// For counts that were set from outside.
    pub fn note_all(&mut self) {
        self.program.reactions.delays.iter().for_each(|delay| self.note(delay.slot as usize, 0));
    }

    #[inline]
    pub fn note(&mut self, slot: usize, by: i64) {
        let id = self.stay_of[slot];
        if let Some(stay) = self.stays.get_mut(id as usize) {
            stay.left -= by.min(0);
            if !std::mem::replace(&mut stay.is_unsettled, true) {
                self.unsettled.push(id);
            }
        }
    }

    #[inline]
    pub fn settle(
        &mut self,
        now: f64,
        counts: &mut [u32],
        formulas: &Evaluator,
        rng: &mut impl Rng,
    ) -> Result<(), Invalid> {
        while let Some(id) = self.unsettled.pop() {
            let (id, stay) = (id as usize, &mut self.stays[id as usize]);
            let (rows, left) = (stay.delays, std::mem::take(&mut stay.left));
            stay.is_unsettled = false;
            let delays = rows.of(&self.program.reactions.delays);
            let count = counts[delays[0].slot as usize] as usize;
            let staying = count.min(stay.members.len().saturating_sub(left.max(0) as usize));
            while self.stays[id].members.len() > staying {
                self.cancel(id, rng);
            }
            if count > staying {
                self.make_room(count - staying, &delays[0])?;
                self.program.set_clock(now, counts);
            }
            for _ in staying..count {
                // A `when` that is triggered too must not hide a bad argument.
                let (length, nth) = first_to_end(delays, counts, formulas, rng)
                    .inspect_err(|_| self.note(delays[0].slot as usize, 0))?;
                self.schedule(id, now + length, rows.0 + nth);
            }
        }
        Ok(())
    }

    #[inline]
    fn make_room(&mut self, more: usize, delay: &Delay) -> Result<(), Invalid> {
        let pending = self.members.len() - self.free.len() - self.cancelled + more;
        self.most = self.most.max(pending);
        if pending <= MOST_PENDING {
            return Ok(());
        }
        let transition = self.program.reactions.all[delay.reaction as usize].transition;
        let error =
            Diagnostic::new(Code::TooLarge, format!("more than {MOST_PENDING} delays are pending"))
                .at(&self.program.model.transitions[transition as usize].span)
                .with_help(
                    "give them a `gamma` law of whole shape, and use `--method tau` or `moments`",
                );
        self.refusal = Some(error);
        Err(Invalid)
    }

    #[inline]
    fn schedule(&mut self, stay: usize, time: f64, delay: u32) {
        let members = &mut self.stays[stay].members;
        let member = Member { delay, place: members.len() as u32 };
        let id = self.free.pop().unwrap_or_else(|| {
            self.members.push(member);
            self.members.len() as u32 - 1
        });
        self.members[id as usize] = member;
        members.push(id);
        // A finite bound keeps the queue's sums finite.
        self.queue.push(time.min(1e290), delay, id);
    }

    #[inline]
    fn remove(&mut self, stay: usize, place: usize) -> u32 {
        let members = &mut self.stays[stay].members;
        let id = members.swap_remove(place);
        members
            .get(place)
            .into_iter()
            .for_each(|&moved| self.members[moved as usize].place = place as u32);
        id
    }

    /// It stays in the queue, until the cancelled ones are most of that.
    fn cancel(&mut self, stay: usize, rng: &mut impl Rng) {
        let place = (u128::from(rng.wide()) * self.stays[stay].members.len() as u128) >> 64;
        let id = self.remove(stay, place as usize);
        self.members[id as usize].delay = NONE;
        self.cancelled += 1;
        if 2 * self.cancelled > self.members.len() + 1024 {
            self.queue.retain(|id| {
                let is_cancelled = self.members[id as usize].delay == NONE;
                self.free.extend(is_cancelled.then_some(id));
                !is_cancelled
            });
            self.cancelled = 0;
        }
    }

    /// When the next delay ends.
    #[inline]
    pub fn next_end(&mut self) -> f64 {
        while let Some((time, id)) = self.queue.first() {
            if self.members[id as usize].delay != NONE {
                return time;
            }
            self.queue.pop();
            self.free.push(id);
            self.cancelled -= 1;
        }
        f64::INFINITY
    }

    /// Ends the delay of `next_end`, unless that comes after `last`. Gives the time, and the
    /// reaction that has to fire.
    #[inline]
    pub fn end_by(&mut self, last: f64) -> Option<(f64, u32)> {
        let (time, id) = self.queue.first().filter(|first| first.0 <= last)?;
        self.queue.pop();
        self.free.push(id);
        let Member { delay, place } = self.members[id as usize];
        let Delay { slot, reaction, leaves, .. } = self.program.reactions.delays[delay as usize];
        let stay = self.stay_of[slot as usize] as usize;
        self.remove(stay, place as usize);
        self.note(slot as usize, 0);
        self.stays[stay].left -= i64::from(leaves);
        Some((time, reaction))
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
        ties = if length == first.0 {
            ties + 1.0
        } else if length < first.0 {
            1.0
        } else {
            ties
        };
        if length < first.0 || length == first.0 && rng.uniform() * ties < 1.0 {
            first = (length, nth);
        }
    }
    Ok(first)
}
