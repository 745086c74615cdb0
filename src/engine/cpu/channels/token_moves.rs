//! The inner loop of `tokens.rs`. It looks up a *batch* of proposals before it makes any, so that
//! their waits for memory overlap.
//!
//! A batch picks among a fixed number of places, of which the last few are empty so that tokens can
//! be added. A proposal whose place has changed hands since is looked up again.

use std::hint::{black_box, select_unpredictable};

use super::proposal::{Member, Proposal};
use super::selector::{Next, Selector};
use super::tokens::{EMPTY, HAS_SPARE, Tokens};
use crate::compile::{AgentClass, Choice, Route, RouteColumn};
use crate::engine::cpu::random_buffer::{BLOCK, Draw, RandomBuffer};
use crate::engine::cpu::stepper::Clock;
use crate::engine::random::fraction;

/// A batch has this many tokens for each proposal, so that few pick the same.
const TOKENS_OF_A_PROPOSAL: usize = 8;
const LEAST_LENGTH: usize = 8;
const LEAST_MARGIN: usize = 2;

/// An agent's proposal. It is accepted if `threshold < weight * (the partner's count)`.
#[derive(Clone, Copy, Default)]
struct Move {
    arrival: f64,
    threshold: f64,
    weight: f64,
    place: u32,
    from: u32,
    /// The same as `from`, unless the route is a move.
    to: u32,
    /// Its partner is a slot, and no distance.
    choice: Choice,
}

#[derive(Clone)]
pub(super) struct TokenBatch {
    /// At the places of their draws in the block of random numbers.
    moves: Box<[Move; BLOCK]>,
    /// 0 if there is no batch.
    pub end: usize,
    places: usize,
    /// The empty places of the next batch. They double if they were too few.
    margin: usize,
}

impl TokenBatch {
    pub fn new() -> Self {
        Self { moves: Box::new([Move::default(); BLOCK]), end: 0, places: 0, margin: LEAST_MARGIN }
    }

    pub fn restart(&mut self) {
        (self.end, self.margin) = (0, LEAST_MARGIN);
    }
}

/// The whole part picks the place, and what is left is a uniform of its own.
#[inline(always)]
fn place_and_uniform(draw: Draw, places: usize) -> (usize, f64) {
    let spot = u128::from(draw.pick) * places as u128;
    ((spot >> 64) as usize, fraction(spot as u64))
}

impl Move {
    /// `threshold` holds a uniform until then.
    #[inline(always)]
    fn look_up_route(
        &mut self,
        class: &AgentClass,
        (columns, routes): (&[RouteColumn], &[Route]),
        word: u32,
    ) {
        let threshold = self.threshold - class.rates[0];
        let Choice { route: id, partner } =
            class.columns[usize::from(threshold >= 0.0)].choose(columns, word);
        let (route, partner) = (&routes[id as usize], self.from.wrapping_add(partner));
        self.to =
            select_unpredictable(route.is_move(), partner.wrapping_add(route.slots[1]), self.from);
        (self.threshold, self.weight) = (threshold, class.rates[1] * route.weight());
        self.choice = Choice { route: id, partner };
    }

    #[inline(always)]
    fn is_accepted(&self, counts: &[u32]) -> bool {
        self.threshold < self.weight * f64::from(counts[self.choice.partner as usize] as i32)
    }
}

impl Selector<'_, Tokens> {
    #[inline(never)]
    #[expect(clippy::needless_range_loop, reason = "with one index, the loops need fewer checks")]
    fn look_ahead(&mut self, time: f64, random: &RandomBuffer) {
        let (own, terms) = (&mut self.source, &*self.terms);
        let margin = match own.batch.end > 0 && own.len > own.batch.places {
            true => 2 * own.batch.margin,
            false => own.batch.margin - own.batch.margin.div_ceil(16),
        };
        let margin = margin.min(own.len / 4).max(LEAST_MARGIN);
        // Without tokens, nothing will happen.
        let places = if own.len == 0 { 0 } else { own.len + margin };
        own.make_room(places + 1);
        let end = BLOCK.min(random.used + (own.len / TOKENS_OF_A_PROPOSAL).max(LEAST_LENGTH));
        (own.batch.end, own.batch.places, own.batch.margin) = (end, places, margin);

        let (moves, sites, classes) = (&mut *own.batch.moves, &own.sites[..], &own.classes[..]);
        let (tokens, mean_wait) = (&own.tokens[..], 1.0 / (places as f64 * own.token_rate));
        let mut waits = 0.0;
        // These passes are short, so that many of their loads can miss the cache together.
        for at in random.used..end {
            let (draw, own) = (random.draw(at), &mut moves[at]);
            let (place, uniform) = place_and_uniform(draw, places);
            waits += draw.wait;
            (own.arrival, own.threshold, own.place) =
                (time + waits * mean_wait, uniform, place as u32);
            own.from =
                select_unpredictable((tokens[place] as usize) < sites.len(), tokens[place], 0);
        }
        for own in &mut moves[random.used..end] {
            own.to = sites[own.from as usize].class & !HAS_SPARE;
        }
        let tables = (&terms.columns[..], &terms.routes[..]);
        for at in random.used..end {
            let own = &mut moves[at];
            own.look_up_route(&classes[own.to as usize], tables, random.draw(at).word);
        }
    }

    /// Makes plain moves until something else is accepted.
    #[inline(always)]
    pub fn make_moves(
        &mut self,
        (clock, random): (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
    ) -> Next {
        loop {
            if random.used >= BLOCK {
                return Next::BlockEnd;
            } else if random.used >= self.source.batch.end
                || self.source.len > self.source.batch.places
            {
                self.look_ahead(clock.time, random);
            }
            let Tokens { tokens, sites, batch, last, .. } = &mut self.source;
            let (tokens, sites) = (&mut tokens[..], &sites[..counts.len()]);
            let (mut rest, mut moves) = (&batch.moves[random.used..batch.end], 0);
            let (mut time, horizon) = (clock.time, clock.horizon);
            let (next, is_untested) = loop {
                let Some((own, later)) = rest.split_first() else { break (None, false) };
                if own.arrival >= horizon {
                    break (Some(Next::ReachedTime), false);
                }
                (time, rest) = (own.arrival, later);
                let (from, to) = (own.from as usize, own.to as usize);
                let (token, site) = (&mut tokens[own.place as usize], sites[from]);
                if (*token ^ own.from) | (site.class & HAS_SPARE) != 0 {
                    break (None, true);
                }
                let (left, found, accepted) = (counts[from], counts[to], own.is_accepted(counts));
                let is_plain =
                    (from != to) & (left > site.least as u32) & (found < sites[to].most.into());
                // As a number, since a branch on `accepted` alone could not be predicted.
                let moved = black_box(u32::from(accepted));
                if moved > u32::from(is_plain) {
                    *last = (own.place as usize, own.from);
                    break (Some(Next::of(own.choice, &self.terms)), false);
                }
                *token = select_unpredictable(accepted, own.to, own.from);
                (counts[to], counts[from]) = (found + moved, left - moved);
                moves += u64::from(moved);
            };
            (clock.time, random.used) = (time, batch.end - rest.len());
            clock.events += moves;
            let next = match is_untested {
                true => self.test_token(random.draw(random.used - 1), counts),
                false => next,
            };
            if let Some(next) = next {
                return next;
            }
        }
    }

    /// Tests whichever token has the place now, and drops it if it is rejected and spare.
    #[inline(always)]
    fn test_token(&mut self, draw: Draw, counts: &[u32]) -> Option<Next> {
        let (own, terms) = (&mut self.source, &*self.terms);
        let (place, uniform) = place_and_uniform(draw, own.batch.places);
        let label = own.tokens[place];
        if let Some(&count) = counts.get(label as usize) {
            let (share, spare) = own.holdings[label as usize];
            if count > 0 && share > 0 {
                let threshold =
                    uniform * f64::from(count * share + spare) / f64::from(count * share);
                let class = own.sites[label as usize].class & !HAS_SPARE;
                let mut proposal = Move { from: label, threshold, ..Move::default() };
                proposal.look_up_route(
                    &own.classes[class as usize],
                    (&terms.columns, &terms.routes),
                    draw.word,
                );
                if proposal.is_accepted(counts) {
                    own.last = (place, label);
                    return Some(Next::of(proposal.choice, terms));
                }
            }
            if spare > 0 {
                own.set_spare(label as usize, spare - 1);
                own.remove(place);
            }
        } else if label != EMPTY {
            let other = label as usize - counts.len();
            let (bound, held) = &mut own.others[other];
            let uniform = uniform * *held * own.token_rate;
            if uniform < *bound {
                let mut proposal = Proposal::default();
                proposal.set(0.0, Member::of(own.carried + other, terms), uniform);
                proposal.look_up_route((&terms.tables, &terms.columns, &self.factors), draw.word);
                return proposal.make(terms, &self.singletons, counts);
            } else if *bound <= (*held - 1.0) * own.token_rate {
                *held -= 1.0;
                own.remove(place);
            }
        }
        None
    }
}
