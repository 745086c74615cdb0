//! Keeps a bound on every channel's propensity, for a `Source` of proposals.
//!
//! A channel of terms is bounded over the brackets of its counts, as in RSSA (Thanh, Priami and
//! Zunino 2014). Invariant: each count lies within its *limits*, which are its bracket or a part of
//! that. So an event that leaves no limit needs no update at all.
//!
//! A *strict* bracket is within a factor of three of its count, so it causes few rejections. A hub's
//! may be *loose*, and reach to 0, for as long as its rejections cost less than its readers would.

use std::sync::Arc;

use super::proposal::Member;
use crate::compile::{Choice, Partner, Program, Rows, TermChannels, WrappingRange};
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::cpu::stepper::Clock;
use crate::model::MAX_COUNT;

/// A count with this many readers is a hub.
const HUB_READERS: u32 = 24;
/// The scale of pools is raised by this much more than is needed, so that it seldom changes.
const HEADROOM: f64 = 1.125;
/// A loose bracket that did not pay is followed by this many strict ones.
const STRICT_BRACKETS: u8 = 7;

/// What has to be done before the next proposal.
pub(super) enum Next {
    /// This route has changed the counts, some of them beyond their limits.
    Follow(Choice),
    /// Fire this route. Its partner is a slot, and no distance.
    Route(Choice),
    Fire(u32),
    /// This singleton is proposed.
    Singleton(u32),
    /// As in `Pause`.
    ReachedTime,
    BlockEnd,
    /// Another source has to take over.
    HandOver,
    /// The propensities add up to infinity.
    Overflow,
}

/// A way to propose channels at rates that are at least their bounds.
pub(super) trait Source: Clone {
    /// Whether it follows the channels that agents carry by itself, without their bounds.
    const CARRIES: bool;

    /// Takes the state of one that has made no proposal, in the memory that it has.
    fn copy_from(&mut self, other: &Self);

    fn set_bound(&mut self, member: Member, bound: f64);

    /// These three are for the channels that agents carry. The first gives true if it knows the new
    /// count to be within its limits.
    fn count_changed(&mut self, _slot: usize, _by: i64, _count: u32) -> bool {
        false
    }
    fn set_limits(&mut self, _slot: usize, _: WrappingRange) {}
    fn set_scale(&mut self, _: &TermChannels, _scale: f64) {}

    /// For when the block of random numbers is dropped.
    fn discard_proposals(&mut self) {}

    /// Moves the clock from one proposal to the next, and fires those that need no update. With
    /// `one_event`, it returns after any event, unless it `CARRIES`.
    fn propose(
        selector: &mut Selector<Self>,
        clock_and_random: (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
        one_event: bool,
    ) -> Next;

    /// For when all bounds are up to date after a proposal at this time.
    fn end_event(_: &mut Selector<Self>, _time: f64, _: &mut RandomBuffer) {}

    /// Learns from a block with so many events and updates. True if another source should take over.
    fn end_block(
        _: &mut Selector<Self>,
        work: (u64, u64),
        _: &mut RandomBuffer,
        counts: &[u32],
    ) -> bool;
}

/// Is told of each change of a count.
pub(super) trait CountListener {
    /// Gives whether singletons read the slot.
    fn count_changed(&mut self, slot: usize, by: i64, counts: &[u32]) -> bool;
}

/// Between leaps, no selector is kept up to date.
impl CountListener for () {
    fn count_changed(&mut self, _: usize, _: i64, _: &[u32]) -> bool {
        false
    }
}

/// What a slot needs when its count leaves its limits.
#[derive(Clone, Copy)]
struct Node {
    low: u32,
    high: u32,
    readers: Rows,
    /// The proposals that its loose bracket has wasted, by estimate.
    wasted: u32,
    /// The brackets that are still to be strict.
    strict: u8,
    /// The least count at which none of its terms is 0.
    least: u8,
    /// Or delays, which also have to see every change.
    has_singletons: bool,
    /// Whether factors, pools or a monitor read it.
    is_special: bool,
}

#[derive(Clone)]
pub(super) struct Selector<'a, S> {
    program: &'a Program,
    pub terms: Arc<TermChannels>,
    pub source: S,
    pub limits: Vec<WrappingRange>,
    nodes: Vec<Node>,
    pub factors: Vec<f64>,
    /// Each singleton's propensity, or a bound on it.
    pub singletons: Vec<f64>,
    /// No partner in a pool has more than this multiple of its reference count.
    scale: f64,
    /// Whether a count has entered a monitor's watch range.
    pub is_watched: bool,
    pub has_loose_brackets: bool,
    /// The bounds that it has renewed, until they are taken.
    pub updates: u64,
}

impl<'a, S: Source> Selector<'a, S> {
    /// The singletons start at 0. `has_singletons` says which slots they read.
    pub fn new(
        program: &'a Program,
        (terms, source): (Arc<TermChannels>, S),
        counts: &[u32],
        has_singletons: impl Fn(usize) -> bool,
    ) -> Self {
        let carried = if S::CARRIES { terms.agents.carried as u32 } else { 0 };
        let readers = |slot: usize| {
            let own = terms.readers.of(slot).iter().take_while(|&&channel| channel < carried);
            Rows(terms.readers.rows[slot].0 + own.count() as u32, terms.readers.rows[slot].1)
        };
        let node = |slot: usize| Node {
            low: 0,
            high: 0,
            readers: readers(slot),
            wasted: 0,
            strict: 0,
            least: 1,
            has_singletons: has_singletons(slot) || program.reactions.is_delayed(slot as u32),
            is_special: terms.pool_weights[slot] > 0.0
                || !terms.factor_readers.of(slot).is_empty()
                || program.is_monitored(slot as u32),
        };
        let mut nodes: Vec<_> = (0..counts.len()).map(node).collect();
        let dimers = terms.channels.iter().filter(|channel| channel.partner == Partner::Distinct);
        dimers.for_each(|channel| nodes[channel.owner as usize].least = 2);
        nodes.iter_mut().zip(counts).for_each(|(node, &count)| node.set_strict(count));
        let factor = |id| terms.factors.value(id, &program.formulas, counts);
        let mut selector = Self {
            program,
            source,
            limits: vec![WrappingRange { start: 0, width: 0 }; counts.len()],
            nodes,
            factors: (0..terms.factors.count()).map(factor).collect(),
            singletons: vec![0.0; terms.singletons.len()],
            scale: 0.0,
            is_watched: false,
            has_loose_brackets: false,
            updates: 0,
            terms,
        };
        selector.rescale(counts, 1.0);
        counts.iter().enumerate().for_each(|(slot, &count)| selector.set_limits(slot, count));
        selector
    }

    /// Takes the state of another for the same program, in the memory that it has.
    pub fn copy_from(&mut self, other: &Self) {
        self.terms = Arc::clone(&other.terms);
        self.source.copy_from(&other.source);
        self.limits.copy_from_slice(&other.limits);
        self.nodes.copy_from_slice(&other.nodes);
        self.factors.copy_from_slice(&other.factors);
        self.singletons.copy_from_slice(&other.singletons);
        (self.scale, self.updates) = (other.scale, 0);
        (self.is_watched, self.has_loose_brackets) = (false, false);
    }

    /// Finds the scale of the pools, and with it all bounds. The limits of a lower scale still serve.
    #[cold]
    fn rescale(&mut self, counts: &[u32], headroom: f64) {
        let loads = self.terms.pool_weights.iter().zip(counts);
        let loads = loads.map(|(&weight, &count)| f64::from(weight) * f64::from(count));
        self.scale = headroom * loads.fold(1.0, f64::max);
        self.source.set_scale(&self.terms, self.scale);
        let first = if S::CARRIES { self.terms.agents.carried } else { 0 };
        (first..self.terms.channels.len()).for_each(|channel| self.renew(channel as u32));
        self.updates += (self.terms.channels.len() - first) as u64;
    }

    #[inline(always)]
    fn renew(&mut self, channel: u32) {
        let own = self.terms.channels[channel as usize];
        let table = &self.terms.tables[own.table as usize];
        let high = self.nodes[own.owner as usize].high;
        let partners = match own.partner {
            Partner::None => 1.0,
            Partner::Pool => self.scale,
            Partner::Count(slot) => self.nodes[slot as usize].high.into(),
            Partner::Distinct => high.saturating_sub(1).into(),
        };
        let rate = table.coefficient.0 * self.factors[table.factor as usize];
        let member = Member { channel, owner: own.owner, table: own.table };
        self.source.set_bound(member, rate * f64::from(high | table.fill) * partners);
    }

    #[inline(always)]
    fn renew_readers(&mut self, slot: usize) {
        let Rows(from, to) = self.nodes[slot].readers;
        self.updates += u64::from(to - from);
        for row in from..to {
            self.renew(self.terms.readers.items[row as usize]);
        }
    }

    #[inline(always)]
    pub fn set_singleton(&mut self, singleton: usize, bound: f64) {
        self.singletons[singleton] = bound;
        let channel = (self.terms.channels.len() + singleton) as u32;
        self.source.set_bound(Member::singleton(channel, singleton as u32), bound);
    }

    #[inline(always)]
    fn set_limits(&mut self, slot: usize, count: u32) {
        let Node { mut low, mut high, has_singletons, is_special, .. } = self.nodes[slot];
        if has_singletons {
            (low, high) = (count, count);
        } else if is_special {
            let (least, most) = self.special_limits(slot, count);
            (low, high) = (low.max(least), high.min(most));
        }
        self.limits[slot] = WrappingRange { start: low, width: high - low };
        self.source.set_limits(slot, self.limits[slot]);
    }

    /// The counts round this one that concern no factor, pool or monitor.
    fn special_limits(&self, slot: usize, count: u32) -> (u32, u32) {
        let watched = self.program.watch_range(slot as u32).range;
        if watched.holds(count) || !self.terms.factor_readers.of(slot).is_empty() {
            return (count, count);
        }
        let last = watched.start.wrapping_add(watched.width);
        let most = (self.scale / f64::from(self.terms.pool_weights[slot])) as u32;
        let below_watched = if watched.start > count { watched.start - 1 } else { MAX_COUNT };
        (if last < count { last + 1 } else { 0 }, most.max(count).min(below_watched))
    }

    #[inline(never)]
    fn follow_special(&mut self, slot: usize, counts: &[u32]) {
        self.is_watched |= self.program.watch_range(slot as u32).range.holds(counts[slot]);
        let factors = self.terms.factor_readers.of(slot);
        for &id in factors {
            let value = self.terms.factors.value(id as usize, &self.program.formulas, counts);
            self.factors[id as usize] = value;
        }
        if !factors.is_empty() {
            self.renew_readers(slot);
        }
        if f64::from(self.terms.pool_weights[slot]) * f64::from(counts[slot]) > self.scale {
            self.rescale(counts, HEADROOM);
        }
    }

    /// Follows a count that has left its limits. Gives whether singletons read it.
    #[inline(never)]
    fn follow(&mut self, slot: usize, counts: &[u32]) -> bool {
        let (node, count) = (&mut self.nodes[slot], counts[slot]);
        let Node { has_singletons, is_special, .. } = *node;
        if !(node.low..=node.high).contains(&count) {
            // Tokens have no way to notice a loose bracket.
            if S::CARRIES || node.readers.len() < HUB_READERS {
                node.set_strict(count);
            } else {
                node.set_for_hub(count);
                self.has_loose_brackets = true;
            }
            self.renew_readers(slot);
        }
        if is_special {
            self.follow_special(slot, counts);
        }
        self.set_limits(slot, count);
        has_singletons
    }

    /// Charges a block of proposals to those of a channel's loose brackets that make most of its bound.
    pub fn charge_loose_brackets(&mut self, channel: usize, counts: &[u32]) {
        let Some(&own) = self.terms.channels.get(channel) else { return };
        let partner = if let Partner::Count(slot) = own.partner { Some(slot) } else { None };
        for slot in partner.into_iter().chain([own.owner]).map(|slot| slot as usize) {
            let (node, count) = (&mut self.nodes[slot], counts[slot]);
            let is_loose = node.low < node.high && node.low < node.least.into();
            if is_loose
                && node.readers.len() > 0
                && (count < node.least.into() || node.high > 2 * count)
            {
                node.wasted += BLOCK as u32;
                if node.wasted > 2 * node.readers.len() {
                    node.set_strict(count);
                    (node.wasted, node.strict) = (0, STRICT_BRACKETS);
                    self.renew_readers(slot);
                    self.set_limits(slot, count);
                }
            }
        }
    }
}

impl<S: Source> CountListener for Selector<'_, S> {
    #[inline(always)]
    fn count_changed(&mut self, slot: usize, by: i64, counts: &[u32]) -> bool {
        !self.source.count_changed(slot, by, counts[slot])
            && !self.limits[slot].holds(counts[slot])
            && self.follow(slot, counts)
    }
}

impl Node {
    /// A count that drifts leaves a bracket once in `radius` changes, at the cost of its readers, and
    /// the share of rejections is `radius / count`. This balances the two.
    #[inline(always)]
    fn radius(&self, count: u32) -> u32 {
        (count as f32 * (1.5 + 0.25 * self.readers.len() as f32)).sqrt() as u32
    }

    #[inline(always)]
    fn set_strict(&mut self, count: u32) {
        let radius = self.radius(count).min(count / 2);
        (self.low, self.high) = match self.readers.len() {
            0 => (0, MAX_COUNT),
            _ => (
                (count - radius).max(count.min(self.least.into())),
                (count + radius).min(MAX_COUNT),
            ),
        };
    }

    fn set_for_hub(&mut self, count: u32) {
        if self.strict > 0 || count > 8 {
            self.strict = self.strict.saturating_sub(1);
            return self.set_strict(count);
        }
        (self.low, self.high, self.wasted) = (0, count + 2 + count / 2, 0);
    }
}
