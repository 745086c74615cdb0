//! Thinning (Lewis and Shedler 1979) with tokens for each agent. `shaders/rejection.wgsl` is the
//! GPU's counterpart, and `token_moves.rs` makes the proposals.
//!
//! Every token proposes at one rate, which bounds a typical agent's. A token is picked uniformly,
//! and accepted with the ratio of the real rate to that. Invariant: each slot has enough tokens for
//! the channels that its agents carry, and each other channel enough for its bound. Spare ones are
//! dropped when they are picked.
//!
//! An agent that moves takes its token along, so the commonest events need no bracket. Fast agents
//! hold several tokens. Composition-rejection takes over once the tokens are too many or too seldom
//! accepted.

use std::hint::select_unpredictable;

use super::proposal::Member;
use super::selector::{Next, Selector, Source};
use super::token_moves::TokenBatch;
use crate::compile::{AgentClass, TermChannels, WrappingRange};
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::cpu::stepper::Clock;

/// The most tokens for each channel. Beyond, brackets are seldom left, so they cost less.
const MOST_TOKENS: usize = 256;
/// Composition-rejection does better once there are this many proposals and updates for each event.
const MOST_PROPOSALS: i64 = 16;
/// Adding this many tokens at once takes as long as a proposal.
const TOKENS_OF_A_PROPOSAL: u32 = 32;
/// Marks the class of a slot that has spare tokens, which no plain move may pick.
pub(super) const HAS_SPARE: u32 = 1 << 31;
/// In a place that has no token.
pub(super) const EMPTY: u32 = u32::MAX;

/// All that a move reads of a slot besides its count. It is small, to stay in the cache.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub class: u32,
    /// While the count is in this range, it is within its limits and an agent has one token. `least`
    /// is read as a `u32`, so -1 is for a range that holds nothing.
    pub least: i16,
    pub most: u16,
}

#[derive(Clone)]
pub(super) struct Tokens {
    /// Each token's slot, or the number of slots plus its place in `others`. The first `len` places
    /// are taken.
    pub tokens: Vec<u32>,
    pub len: usize,
    pub sites: Vec<Site>,
    /// For each slot, the tokens of one agent, and those beyond its agents'.
    pub holdings: Vec<(u32, u32)>,
    /// For each channel that is not carried: its bound, and its number of tokens.
    pub others: Vec<(f64, f64)>,
    pub carried: usize,
    /// With their rates as shares of that of an agent's tokens.
    pub classes: Vec<AgentClass>,
    /// It never falls, so tokens that were enough stay so.
    pub token_rate: f64,
    /// The place and the slot of the token that fired last, if its agent may still leave.
    pub last: (usize, u32),
    pub batch: TokenBatch,
    is_full: bool,
    /// Those beyond `MOST_PROPOSALS` for each event.
    excess: i64,
}

fn share_of(class: &AgentClass, terms: &TermChannels) -> f64 {
    ((class.rates[0] + class.rates[1]) / terms.agents.token_rate).ceil()
}

impl Tokens {
    /// `None` if no agent has a rate of its own, or if there are too many.
    pub fn new(terms: &TermChannels, counts: &[u32]) -> Option<Self> {
        let (agents, channels) = (&terms.agents, terms.count());
        let shares: Vec<_> = agents.classes.iter().map(|class| share_of(class, terms)).collect();
        let needed = |(&class, &count): (&u32, &u32)| shares[class as usize] * f64::from(count);
        let needed: f64 = agents.class_of.iter().zip(counts).map(needed).sum();
        let most = MOST_TOKENS * (counts.len() + channels - agents.carried + 16);
        (agents.token_rate > 0.0 && 2.0 * needed <= most as f64).then_some(())?;
        let classes = || agents.class_of.iter();
        let mut tokens = Self {
            tokens: vec![EMPTY; needed as usize],
            len: 0,
            sites: classes().map(|&class| Site { class, least: -1, most: 0 }).collect(),
            holdings: classes().map(|&class| (shares[class as usize] as u32, 0)).collect(),
            others: vec![(0.0, 0.0); channels - agents.carried],
            carried: agents.carried,
            classes: agents.classes.clone(),
            token_rate: agents.token_rate,
            last: (0, EMPTY),
            batch: TokenBatch::new(),
            is_full: false,
            excess: 0,
        };
        for (slot, &count) in counts.iter().enumerate() {
            tokens.add_agents(slot, count.into());
        }
        Some(tokens)
    }

    /// Whether they have cost about as much in vain as a change of selector would.
    #[inline(always)]
    fn is_wasteful(&self) -> bool {
        self.excess > (2 * BLOCK + self.sites.len() + self.others.len()) as i64
    }

    #[inline(always)]
    fn add(&mut self, label: usize, count: u64) {
        match self.tokens.get_mut(self.len) {
            // Writing a place in vain saves a branch that could not be predicted.
            Some(place) if count <= 1 => {
                *place = select_unpredictable(count == 1, label as u32, EMPTY);
                self.len += count as usize;
            }
            _ => self.add_many(label, count),
        }
    }

    #[inline(never)]
    fn add_many(&mut self, label: usize, count: u64) {
        let most = MOST_TOKENS * (self.sites.len() + self.others.len() + 16);
        let len = (self.len as u64).saturating_add(count);
        if len > most.min(i32::MAX as usize / 2) as u64 {
            self.is_full = true;
            return;
        }
        self.make_room(len as usize + 1);
        self.tokens[self.len..len as usize].fill(label as u32);
        self.len = len as usize;
    }

    #[inline(always)]
    pub fn make_room(&mut self, places: usize) {
        if places > self.tokens.len() {
            self.tokens.resize(places + places / 4, EMPTY);
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, place: usize) {
        self.len -= 1;
        self.tokens[place] = self.tokens[self.len];
        self.tokens[self.len] = EMPTY;
    }

    #[inline(always)]
    pub fn set_spare(&mut self, slot: usize, spare: u32) {
        self.holdings[slot].1 = spare;
        let class = &mut self.sites[slot].class;
        *class = *class & !HAS_SPARE | select_unpredictable(spare > 0, HAS_SPARE, 0);
    }

    /// Dropping the token that fired, if its agent has left, saves picking that in vain.
    #[inline(always)]
    fn add_agents(&mut self, slot: usize, by: i64) {
        let (share, spare) = self.holdings[slot];
        let mut spare = i64::from(spare) - by * i64::from(share);
        if self.last.1 == slot as u32 && spare > 0 {
            self.remove(self.last.0);
            (self.last.1, spare) = (EMPTY, spare - 1);
        }
        self.set_spare(slot, spare.max(0) as u32);
        self.add(slot, (-spare).max(0) as u64);
    }
}

impl Source for Tokens {
    const CARRIES: bool = true;

    fn copy_from(&mut self, other: &Self) {
        self.tokens.clone_from(&other.tokens);
        self.sites.clone_from(&other.sites);
        self.holdings.clone_from(&other.holdings);
        self.others.clone_from(&other.others);
        self.classes.clone_from(&other.classes);
        self.batch.restart();
        (self.len, self.token_rate, self.is_full) = (other.len, other.token_rate, other.is_full);
        (self.carried, self.last, self.excess) = (other.carried, other.last, other.excess);
    }

    #[inline(always)]
    fn set_bound(&mut self, member: Member, bound: f64) {
        let place = member.channel as usize - self.carried;
        let (own, held) = &mut self.others[place];
        *own = bound;
        if bound > *held * self.token_rate {
            let more = ((bound / self.token_rate - *held) as u32).saturating_add(1);
            *held += f64::from(more);
            self.excess += i64::from(more / TOKENS_OF_A_PROPOSAL);
            match self.is_wasteful() {
                true => self.is_full = true,
                false => self.add(self.sites.len() + place, more.into()),
            }
        }
    }

    #[inline(always)]
    fn count_changed(&mut self, slot: usize, by: i64, count: u32) -> bool {
        let Site { class, least, most } = self.sites[slot];
        let is_within = (count >= least as u32) & (count <= most.into());
        match by {
            0.. if is_within && class < HAS_SPARE => self.add(slot, by as u64),
            -1 if is_within && self.last.1 == slot as u32 => {
                self.remove(self.last.0);
                self.last.1 = EMPTY;
            }
            _ => self.add_agents(slot, by),
        }
        is_within
    }

    #[inline(always)]
    fn set_limits(&mut self, slot: usize, WrappingRange { start, width }: WrappingRange) {
        let site = &mut self.sites[slot];
        (site.least, site.most) = match (self.holdings[slot].0, start.try_into()) {
            (1, Ok(least)) => (least, (start + width).try_into().unwrap_or(u16::MAX)),
            _ => (-1, 0),
        };
    }

    fn set_scale(&mut self, terms: &TermChannels, scale: f64) {
        let (classes, share) = (&terms.agents.classes, |class| share_of(class, terms).max(1.0));
        let needed = classes.iter().map(|it| (it.rates[0] + scale * it.rates[1]) / share(it));
        self.token_rate = needed.fold(self.token_rate, f64::max);
        for (own, class) in self.classes.iter_mut().zip(classes) {
            own.rates = class.rates.map(|rate| rate / (self.token_rate * share(class)));
        }
        self.discard_proposals();
    }

    fn discard_proposals(&mut self) {
        self.batch.end = 0;
    }

    #[inline(always)]
    fn propose(
        selector: &mut Selector<Self>,
        clock_and_random: (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
        _: bool,
    ) -> Next {
        selector.source.last.1 = EMPTY;
        match selector.source.is_full {
            true => Next::HandOver,
            false => selector.make_moves(clock_and_random, counts),
        }
    }

    fn end_block(
        selector: &mut Selector<Self>,
        (events, updates): (u64, u64),
        _: &mut RandomBuffer,
        _: &[u32],
    ) -> bool {
        let own = &mut selector.source;
        own.discard_proposals();
        own.excess =
            (own.excess + BLOCK as i64 + updates as i64 - MOST_PROPOSALS * events as i64).max(0);
        own.is_wasteful()
    }
}
