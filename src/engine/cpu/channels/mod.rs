//! Exact simulation over channels, by rejection with composition-rejection (RSSA-CR; Thanh, Zunino
//! and Priami 2017): `--algorithm thinning`, and on the CPU also `tree`. `shaders/channels.wgsl` is
//! the GPU's counterpart.
//!
//! `weights.rs`, `tokens.rs` or `batch.rs` proposes channels and fires plain mass action, and `fire.rs`
//! fires the rest. Invariant: between events, the selector holds a bound on each channel's propensity.

mod batch;
mod brackets;
mod composition_rejection;
mod fire;
mod memo;
mod packed;
mod pooling;
mod propensity_cache;
mod proposal;
mod selector;
mod sum_tree;
#[cfg(test)]
mod tests;
mod token_moves;
mod tokens;
mod weights;

use std::sync::Arc;

use super::delays;
use super::monitor::Monitor;
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, EventRoutine, Invalid, Pause, Stepper};
use crate::compile::{Channels, Counters, EventLog, Program, Proposer, TermChannels};
use crate::diagnostics::Diagnostic;
use crate::engine::{Fault, Pending};
use batch::Batches;
use brackets::Bracket;
pub(super) use fire::Firing;
use packed::PackedReactions;
use pooling::Pooling;
use selector::{Next, Selector, Source};
use tokens::Tokens;
use weights::Weights;

/// A proposal by composition-rejection takes this many operations more than one of a token.
const BATCH_OPERATIONS: u64 = 6;
/// Likewise one from a sum tree of two levels, and of three.
const TREE_OPERATIONS: [u64; 2] = [6, 14];
/// The operations of beginning a batch of proposals. With a short-lived species, most events do that.
const BATCH_START_OPERATIONS: u64 = 24;
/// Of scheduling a delay and ending it.
const DELAY_OPERATIONS: u64 = 40;

#[derive(Clone)]
enum AnySelector<'a> {
    Weights(Box<Selector<'a, Weights>>),
    Tokens(Selector<'a, Tokens>),
    Batches(Selector<'a, Batches>),
}

/// Evaluates `$body` with the selector of any kind.
macro_rules! with_selector {
    ($any:expr, |$selector:ident| $body:expr) => {
        match $any {
            AnySelector::Weights($selector) => $body,
            AnySelector::Tokens($selector) => $body,
            AnySelector::Batches($selector) => $body,
        }
    };
}

/// What all runs of one worker share.
pub(super) struct ChannelTables<'a> {
    program: &'a Program,
    channels: &'a Channels,
    packed: PackedReactions,
}

pub(super) struct ChannelSsa<'a> {
    tables: &'a ChannelTables<'a>,
    pub firing: Firing<'a>,
    /// The selector and the singletons' brackets in the initial state, if that is valid.
    start: (Option<AnySelector<'a>>, Vec<Bracket>),
    /// None while the bounds have to be computed afresh.
    selector: Option<AnySelector<'a>>,
    /// Composition-rejection, once any other has been found wanting in this run.
    proposer: Proposer,
    /// The channels that the run uses.
    terms: Arc<TermChannels>,
    pooling: Pooling,
    /// The tables without pools, once a run has needed them.
    unpooled: Option<Arc<TermChannels>>,
    /// The events and the rate updates of this block.
    block: (u64, u64),
    log: EventLog,
}

impl<'a> ChannelTables<'a> {
    pub fn new(program: &'a Program, channels: &'a Channels) -> Self {
        Self { program, channels, packed: PackedReactions::new(program) }
    }
}

impl<'a> ChannelSsa<'a> {
    pub fn new(tables: &'a ChannelTables) -> Self {
        let ChannelTables { program, channels, packed } = tables;
        let terms = Arc::clone(&channels.terms);
        let mut own = Self {
            tables,
            firing: Firing::new(program, channels, packed),
            start: (None, Vec::new()),
            selector: None,
            proposer: channels.proposer,
            pooling: Pooling::new(channels.terms.has_pools),
            unpooled: (!channels.terms.has_pools).then(|| Arc::clone(&terms)),
            terms,
            block: (0, 0),
            log: EventLog::default(),
        };
        own.start = (own.new_selector().ok(), own.firing.cache.brackets.clone());
        own
    }

    fn new_selector(&mut self) -> Result<AnySelector<'a>, Invalid> {
        if self.proposer == Proposer::Weights
            && let Some(weights) = Weights::new(&self.terms)
        {
            Ok(AnySelector::Weights(Box::new(self.selector_with(weights)?)))
        } else if self.proposer == Proposer::Tokens
            && let Some(tokens) = Tokens::new(&self.terms, &self.firing.counts)
        {
            Ok(AnySelector::Tokens(self.selector_with(tokens)?))
        } else {
            Ok(AnySelector::Batches(self.selector_with(Batches::new(&self.terms))?))
        }
    }

    fn selector_with<S: Source>(&mut self, source: S) -> Result<Selector<'a, S>, Invalid> {
        let Firing { counts, cache, .. } = &mut self.firing;
        let (terms, graph) = (Arc::clone(&self.terms), &self.tables.channels.graph);
        let has_singletons = |slot| graph.is_read(slot as u32);
        let mut selector =
            Selector::new(self.tables.program, (terms, source), counts, has_singletons);
        cache.fill(&mut selector, counts)?;
        selector.source.discard_proposals();
        selector.updates = 0;
        Ok(selector)
    }

    /// Forgets which channels and which selector have suited this run.
    pub fn restart_tuning(&mut self) {
        let channels = self.tables.channels;
        (self.terms, self.proposer) = (Arc::clone(&channels.terms), channels.proposer);
        (self.pooling, self.block) = (Pooling::new(channels.terms.has_pools), (0, 0));
    }

    /// Tunes the brackets, the selector and the pools to the block that has ended.
    fn end_block(&mut self, random: &mut RandomBuffer) {
        let (Some(selector), counts) = (&mut self.selector, &self.firing.counts) else { return };
        let (events, updates) = std::mem::take(&mut self.block);
        let operations = match selector {
            AnySelector::Weights(it) => TREE_OPERATIONS[usize::from(it.source.has_three_levels())],
            AnySelector::Tokens(_) => 0,
            AnySelector::Batches(_) => BATCH_OPERATIONS,
        };
        self.firing.cache.counters.operations += operations * BLOCK as u64;
        if let AnySelector::Batches(it) = selector {
            let begun = std::mem::take(&mut it.source.begun);
            self.firing.cache.counters.operations += BATCH_START_OPERATIONS * begun;
        }
        if with_selector!(selector, |it| Source::end_block(it, (events, updates), random, counts)) {
            (self.selector, self.proposer) = (None, Proposer::Batches);
        } else if self.tables.channels.can_pool
            && self.pooling.switches(BLOCK as u64 + updates, events, self.terms.terms)
        {
            let program = self.tables.program;
            let new = |counts, pools| Arc::new(TermChannels::new(program.sources(), counts, pools));
            self.terms = match self.pooling.pools {
                true => new(counts, true),
                // Later runs get these too, so they must not depend on this one.
                false => {
                    Arc::clone(self.unpooled.get_or_insert_with(|| new(&program.initial, false)))
                }
            };
            self.selector = None;
        }
    }
}

/// False if the driver has to have a turn before the rest of the instant.
#[inline(always)]
fn end_delays<S: Source>(
    firing: &mut Firing,
    selector: &mut Selector<S>,
    clock: &mut Clock,
    random: &mut RandomBuffer,
) -> Result<bool, Invalid> {
    let is_over = firing.end_delays(selector, clock, random)?;
    // Delays may keep ending without any proposal, and the driver has to see that.
    if firing.ends.is_multiple_of(BLOCK) {
        random.used = BLOCK;
        selector.source.discard_proposals();
    }
    if is_over {
        S::end_event(selector, clock.time, random);
        firing.cache.counters.selections += 1;
        clock.events += 1;
    }
    Ok(is_over)
}

/// `None` if another source has to take over.
#[inline(never)]
fn fire_all<S: Source>(
    firing: &mut Firing,
    selector: &mut Selector<S>,
    clock: &mut Clock,
    random: &mut RandomBuffer,
    mut monitor: Option<&mut Monitor>,
) -> Result<Option<Pause>, Invalid> {
    let (horizon, (late, last_end)) = (clock.horizon, delays::limits(clock));
    let mut next_end = f64::INFINITY;
    if firing.instant.is_some() && !end_delays(firing, selector, clock, random)? {
        return Ok(Some(Pause::BlockEnd));
    }
    loop {
        if let Some(monitor) = &mut monitor
            && (std::mem::take(&mut selector.is_watched) | monitor.needs_check)
            && monitor.check(clock.time, &firing.counts)
        {
            return Ok(Some(Pause::Stopped));
        }
        let one_event = firing.cache.has_suspended();
        if firing.delays.is_some() {
            next_end = firing.settle(clock.time, random)?;
            clock.horizon = next_end.min(late);
        }
        let next = S::propose(selector, (clock, random), &mut firing.counts, one_event);
        clock.horizon = horizon;
        let fired = match next {
            Next::Follow(choice) => firing.fire_route::<true>(selector, choice).map(|()| true)?,
            Next::Route(choice) => firing.fire_route::<false>(selector, choice).map(|()| true)?,
            Next::Fire(id) => {
                firing.keeps(id as usize, clock.time, random)?
                    && firing.fire_reaction(selector, id as usize, random)?
            }
            Next::Singleton(id) => {
                firing.fire_singleton(selector, (id as usize, clock.time), random)?
            }
            Next::ReachedTime if next_end > last_end => return Ok(Some(Pause::ReachedTime)),
            Next::ReachedTime => {
                clock.time = next_end.min(late).max(clock.time);
                firing.instant = Some(next_end.max(clock.time) * (1.0 + delays::ROUNDING));
                random.redraw_wait();
                match end_delays(firing, selector, clock, random)? {
                    true => continue,
                    false => return Ok(Some(Pause::BlockEnd)),
                }
            }
            Next::BlockEnd => return Ok(Some(Pause::BlockEnd)),
            Next::HandOver => return Ok(None),
            Next::Overflow => return Err(Invalid),
        };
        S::end_event(selector, clock.time, random);
        firing.cache.counters.selections += 1;
        clock.events += u64::from(fired);
    }
}

impl Stepper for ChannelSsa<'_> {
    fn restart(&mut self) {
        self.firing.counts.copy_from_slice(&self.tables.program.initial);
        self.firing.cache.restart(&self.start.1, &self.firing.counts);
        self.firing.delays.iter_mut().for_each(|delays| delays.restart());
        (self.firing.instant, self.firing.ends) = (None, 0);
        match (&mut self.selector, &self.start.0) {
            (Some(AnySelector::Weights(own)), Some(AnySelector::Weights(start))) => {
                own.copy_from(start)
            }
            (Some(AnySelector::Tokens(own)), Some(AnySelector::Tokens(start))) => {
                own.copy_from(start)
            }
            (Some(AnySelector::Batches(own)), Some(AnySelector::Batches(start))) => {
                own.copy_from(start)
            }
            (own, start) => own.clone_from(start),
        }
        self.restart_tuning();
    }

    fn propose_events(
        &mut self,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        mut monitor: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        loop {
            let Some(selector) = &mut self.selector else {
                self.firing.delays.iter_mut().for_each(|delays| delays.note_all());
                self.firing.settle(clock.time, random)?;
                self.selector = Some(self.new_selector()?);
                continue;
            };
            let (firing, before) = (&mut self.firing, clock.events);
            let (pause, updates) = with_selector!(selector, |it| {
                let pause = fire_all(firing, it, clock, random, monitor.as_deref_mut());
                (pause, std::mem::take(&mut it.updates))
            });
            // An event that triggers a `when` counts, although it ended in `Invalid`.
            clock.events += u64::from(pause.is_err());
            firing.cache.counters.rate_updates += updates;
            // The event that it triggers may take members that have only just come.
            if pause.is_err() && !firing.has_overflowed {
                firing.settle(clock.time, random)?;
            }
            self.block = (self.block.0 + clock.events - before, self.block.1 + updates);
            match pause? {
                None => (self.selector, self.proposer) = (None, Proposer::Batches),
                Some(Pause::BlockEnd) if self.firing.instant.is_none() => {
                    self.end_block(random);
                    return Ok(Pause::BlockEnd);
                }
                Some(pause) => return Ok(pause),
            }
        }
    }

    /// Tests only the conditions that read what the last event changed.
    fn is_triggered(&mut self, program: &Program) -> bool {
        if self.firing.instant.is_some() {
            return false;
        } else if self.selector.is_none() {
            return program.is_triggered(&self.firing.counts);
        }
        self.firing.cache.stale_slots().for_each(|slot| self.log.open_tests(program, slot));
        !self.firing.has_overflowed && self.log.is_triggered(program, &self.firing.counts)
    }

    fn counts(&self) -> &[u32] {
        &self.firing.counts
    }

    /// Updates only the propensities that read what the events change.
    fn update_counts(&mut self, events: &mut EventRoutine) -> Result<(), Fault> {
        let Self { firing, selector, log, .. } = self;
        let outcome = events(&mut firing.counts, selector.as_ref().map(|_| &mut *log));
        let assigned = std::mem::take(log).net_changes();
        let follow = |selector: &mut AnySelector| {
            with_selector!(selector, |it| {
                firing.follow(it, assigned.iter().copied())?;
                it.source.discard_proposals();
            });
            Ok::<_, Invalid>(())
        };
        if outcome.is_err() || selector.as_mut().map(follow).is_some_and(|it| it.is_err()) {
            *selector = None;
        }
        outcome
    }

    fn invalidate(&mut self) -> &mut [u32] {
        self.selector = None;
        &mut self.firing.counts
    }

    fn resume_delays(&mut self, pending: &[Pending]) {
        self.firing.delays.iter_mut().for_each(|delays| delays.resume(pending));
    }

    fn pending_delays(&self) -> Vec<Pending> {
        self.firing.delays.as_ref().map_or(Vec::new(), |delays| delays.pending())
    }

    fn refusal(&self) -> Option<Diagnostic> {
        self.firing.delays.as_ref()?.refusal.clone()
    }

    fn counters(&self) -> Counters {
        let (own, (_, scheduled)) = (self.firing.cache.counters, self.firing.delays_seen());
        Counters { operations: own.operations + DELAY_OPERATIONS * scheduled, ..own }
    }
}
