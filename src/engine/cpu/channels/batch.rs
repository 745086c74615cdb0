//! Proposals by composition-rejection. It looks up a *batch* of proposals before it makes any, so that their
//! waits for memory overlap, and then accepts them by the counts of their own times.
//!
//! A batch outlives changes of the bounds. A ceiling that falls only causes rejections. Where one
//! rises, the part that the batch lacks is a Poisson process of its own, and the first arrival of that
//! ends the batch. So the proposals always cover the propensities, and the run is exact.

use std::hint::black_box;

use super::composition_rejection::CompositionRejection;
use super::proposal::{Member, Proposal};
use super::selector::{Next, Selector, Source};
use crate::compile::{ROUTE_CHANGES, TermChannels};
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::cpu::stepper::Clock;
use crate::engine::random::{Rng, fraction};

const FIRST_LENGTH: usize = 8;
/// A batch ends once its ceilings are off by this share of their total.
const MOST_CHANGE: f64 = 0.3;

#[derive(Clone)]
pub(super) struct Batches {
    groups: CompositionRejection,
    /// At the places of their draws in the block of random numbers.
    proposals: Box<[Proposal; BLOCK]>,
    /// 0 if there is no batch.
    end: usize,
    /// Where it was meant to end, and its length. That adapts, so that about one in three ends early.
    planned_end: usize,
    length: usize,
    total: f64,
    /// The batches begun in this block of random numbers, which a pilot counts as work.
    pub begun: u64,
}

impl Batches {
    pub fn new(terms: &TermChannels) -> Self {
        let groups = CompositionRejection::new(terms.count());
        let proposals = Box::new([Proposal::default(); BLOCK]);
        Self {
            groups,
            proposals,
            end: 0,
            planned_end: 0,
            length: FIRST_LENGTH,
            total: 0.0,
            begun: 0,
        }
    }
}

impl Selector<'_, Batches> {
    /// False if the propensities overflow.
    #[inline(never)]
    fn look_ahead(&mut self, time: f64, random: &RandomBuffer) -> bool {
        let Batches { groups, proposals, end, planned_end, length, total, begun } =
            &mut self.source;
        *begun += 1;
        let (groups, proposals, mut waits) = (groups.settle(), &mut **proposals, 0.0);
        // Only proposals that were made may decide this, since the others' draws are used again.
        *length = match random.used < *planned_end {
            true => (*length * 5 / 8).max(1),
            false => BLOCK.min(*length + 1 + *length / 8),
        };
        *planned_end = BLOCK.min(random.used + *length);
        (*end, *total) = (*planned_end, groups.total);
        let places = random.used..BLOCK.min(*end);
        for at in places.clone() {
            let draw = random.draw(at);
            waits += draw.wait;
            let (member, uniform) = groups.propose(draw.pick);
            proposals[at].set(time + waits * groups.mean_wait, member, uniform);
        }
        // In a loop of their own, more of these loads are under way together.
        let tables = (&self.terms.tables[..], &self.terms.columns[..], &self.factors[..]);
        for at in places {
            proposals[at].look_up_route(tables, random.draw(at).word);
        }
        groups.mean_wait > 0.0
    }

    /// Ends the batch with a proposal from the ceilings' rises, in place of the first after it.
    #[cold]
    fn insert(&mut self, arrival: f64, risen: f64, random: &RandomBuffer) {
        let own = &mut self.source;
        let Some(at) = (random.used..own.end).find(|&at| own.proposals[at].arrival > arrival)
        else {
            return;
        };
        let draw = random.draw(at);
        let mut target = fraction(draw.pick) * risen;
        let found = own.groups.rises.iter().find_map(|(member, from, to)| {
            target -= to - from;
            (target < 0.0).then_some((*member, to + target))
        });
        let (member, uniform) = found.unwrap_or((Member::NULL, 0.0));
        own.proposals[at].set(arrival, member, uniform);
        own.proposals[at]
            .look_up_route((&self.terms.tables, &self.terms.columns, &self.factors), draw.word);
        own.end = at + 1;
    }

    /// None at the end of the batch. A rejected proposal adds 0 to the counts, which needs no branch.
    /// No route changes more than `CHANGES` counts.
    #[inline(always)]
    fn make<const CHANGES: usize>(
        &self,
        (clock, random): (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
        one_event: bool,
    ) -> Option<Next> {
        let (routes, limits) = (&self.terms.routes[..], &self.limits[..counts.len()]);
        let (mut time, horizon, end, mut events) = (clock.time, clock.horizon, self.source.end, 0);
        let mut rest = &self.source.proposals[random.used..end];
        let next = loop {
            let Some((proposal, later)) = rest.split_first() else { break None };
            if proposal.arrival >= horizon {
                break Some(Next::ReachedTime);
            }
            (time, rest) = (proposal.arrival, later);
            let route = &routes[proposal.route as usize];
            if route.reaction().is_some() {
                match proposal.make(&self.terms, &self.singletons, counts) {
                    None => continue,
                    next => break next,
                }
            }
            // Without this, the compiler repeats the test for each count, and branches on the limits.
            let accepted = black_box(-i32::from(proposal.is_accepted(route, counts)));
            let mut room = i64::from(accepted & -i32::from(one_event));
            for at in 0..CHANGES {
                let slot = proposal.partner.wrapping_add(route.slots[at]) as usize;
                counts[slot] =
                    counts[slot].wrapping_add_signed(i32::from(route.changes[at]) & accepted);
                room |= limits[slot].room(counts[slot]);
            }
            if room < 0 {
                break Some(Next::Follow(proposal.choice()));
            }
            events += (accepted & 1) as u64;
        };
        (clock.time, random.used) = (time, end - rest.len());
        clock.events += events;
        next
    }
}

impl Source for Batches {
    const CARRIES: bool = false;

    fn copy_from(&mut self, other: &Self) {
        self.groups.copy_from(&other.groups);
        (self.end, self.planned_end, self.length) = (0, 0, FIRST_LENGTH);
    }

    #[inline(always)]
    fn set_bound(&mut self, member: Member, bound: f64) {
        self.groups.set_bound(member, bound);
    }

    fn discard_proposals(&mut self) {
        (self.end, self.planned_end) = (0, 0);
        self.groups.settle();
    }

    #[inline(always)]
    fn propose(
        selector: &mut Selector<Self>,
        (clock, random): (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
        one_event: bool,
    ) -> Next {
        loop {
            if random.used >= BLOCK {
                return Next::BlockEnd;
            } else if random.used >= selector.source.end && !selector.look_ahead(clock.time, random)
            {
                return Next::Overflow;
            }
            let next = match selector.terms.most_changes {
                ..=2 => selector.make::<2>((clock, random), counts, one_event),
                3 => selector.make::<3>((clock, random), counts, one_event),
                _ => selector.make::<ROUTE_CHANGES>((clock, random), counts, one_event),
            };
            if let Some(next) = next {
                return next;
            }
        }
    }

    /// Makes up for the ceilings that have changed.
    #[inline(always)]
    fn end_event(selector: &mut Selector<Self>, time: f64, random: &mut RandomBuffer) {
        let own = &mut selector.source;
        let risen = std::mem::take(&mut own.groups.risen);
        if random.used < own.end {
            if risen + own.groups.fallen > MOST_CHANGE * own.total {
                own.end = random.used;
            } else if risen > 0.0 {
                // The wait is at least `uniform / risen`, which mostly settles it.
                let uniform = random.uniform();
                if uniform < risen * (own.proposals[own.end - 1].arrival - time) {
                    selector.insert(time - (-uniform).ln_1p() / risen, risen, random);
                }
            }
        }
        selector.source.groups.rises.clear();
    }

    /// One random proposal stands for the block.
    fn end_block(
        selector: &mut Selector<Self>,
        _: (u64, u64),
        random: &mut RandomBuffer,
        counts: &[u32],
    ) -> bool {
        (selector.source.end, selector.source.planned_end) = (0, 0);
        if selector.has_loose_brackets {
            let (member, _) = selector.source.groups.settle().propose(random.wide());
            selector.charge_loose_brackets(member.channel as usize, counts);
        }
        false
    }
}
