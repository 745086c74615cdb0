//! Fires a reaction: delivers its message, changes the counts and updates the propensities.
//! `shaders/fire.wgsl` is the twin.

use super::memo::Memo;
use super::packed::{Link, Message, NO_SLOT, PackedReaction, PackedReactions, Weight};
use super::propensity_cache::PropensityCache;
use super::selector::{CountListener, Selector, Source};
use crate::compile::{Channels, Choice, Program, Route, Rows, alias_pick};
use crate::engine::cpu::delays::Delays;
use crate::engine::cpu::eval::Evaluator;
use crate::engine::cpu::lanes::lanes_in;
use crate::engine::cpu::random_buffer::BLOCK;
use crate::engine::cpu::stepper::{Clock, Invalid, is_kept, valid};
use crate::engine::random::binomial::binomial;
use crate::engine::random::{Rng, variates};
use crate::model::MAX_COUNT;

pub(crate) struct Firing<'a> {
    program: &'a Program,
    /// The reaction of each singleton.
    singletons: &'a [u32],
    pub counts: Vec<u32>,
    /// Whether the last change took a count out of its range.
    pub(super) has_overflowed: bool,
    packed: &'a PackedReactions,
    pub(super) cache: PropensityCache<'a>,
    /// The links on which a broadcast was received, and by how many listeners.
    receptions: Vec<(u32, u32)>,
    cumulative_weights: Vec<f64>,
    memo: Memo,
    pub(super) delays: Option<Box<Delays<'a>>>,
    /// While the delays of one instant are ending, the last time that counts as that instant.
    pub(super) instant: Option<f64>,
    /// The delays that have ended in this run.
    pub(super) ends: usize,
    /// Whether formulas read the clock, or some firings are not kept.
    is_timed: bool,
}

impl<'a> Firing<'a> {
    pub(super) fn new(
        program: &'a Program,
        channels: &'a Channels,
        packed: &'a PackedReactions,
    ) -> Self {
        let Program { reactions, initial, .. } = program;
        let widest =
            reactions.all.iter().map(|it| it.delivery.links().len() as usize).max().unwrap_or(0);
        Self {
            program,
            singletons: &channels.terms.singletons,
            has_overflowed: false,
            delays: Delays::new(program).map(Box::new),
            instant: None,
            ends: 0,
            is_timed: program.events.clock.is_some(),
            counts: initial.clone(),
            packed,
            cache: PropensityCache::new(program, channels),
            receptions: vec![(0, 0); widest],
            cumulative_weights: vec![0.0; widest],
            memo: Memo::new(
                packed.links.iter().any(|it| matches!(it.weight, Weight::Remembered(..))),
            ),
        }
    }

    /// In all its runs so far: the most delays that were pending at once, and how many were scheduled.
    pub fn delays_seen(&self) -> (usize, u64) {
        self.delays.as_ref().map_or((0, 0), |delays| (delays.most, delays.scheduled))
    }

    pub fn formulas(&self) -> &Evaluator<'a> {
        &self.cache.formulas
    }

    /// False if the proposal was rejected or blocked.
    #[inline(always)]
    pub(super) fn fire_singleton<S: Source>(
        &mut self,
        selector: &mut Selector<S>,
        (singleton, time): (usize, f64),
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        let id = self.singletons[singleton] as usize;
        if !self.cache.accepts(selector, singleton, &self.counts, rng)?
            || !self.keeps(id, time, rng)?
        {
            return Ok(false);
        }
        let fired = self.fire_reaction(selector, id, rng)?;
        // A blocked sender is suspended, unless agents could move without resuming it.
        if !fired && !S::CARRIES {
            self.cache.suspend(selector, singleton);
        }
        Ok(fired)
    }

    /// Sets the clock for a reaction that is about to fire. False if thinning over time rejects it.
    #[inline(always)]
    pub(super) fn keeps(
        &mut self,
        id: usize,
        time: f64,
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        if !self.is_timed {
            return Ok(true);
        }
        let reactions = &self.program.reactions;
        self.program.set_clock(time, &mut self.counts);
        let Some(acceptance) = reactions.acceptance(id) else { return Ok(true) };
        let uniform = rng.uniform();
        let evaluated = || is_kept(self.formulas().value(acceptance, &self.counts), uniform);
        reactions.squeeze(id, time, uniform).map_or_else(evaluated, Ok)
    }

    /// Makes the pending delays match the counts, and gives the time at which the next ends.
    #[inline(always)]
    pub(super) fn settle(&mut self, time: f64, rng: &mut impl Rng) -> Result<f64, Invalid> {
        let Some(delays) = &mut self.delays else { return Ok(f64::INFINITY) };
        delays.settle(time, &mut self.counts, &self.cache.formulas, rng)?;
        Ok(delays.next_end())
    }

    /// Ends the delays of the instant, and counts all but the last as events. False if more are left
    /// after a block of ends.
    #[inline(never)]
    pub(super) fn end_delays(
        &mut self,
        selector: &mut Selector<impl Source>,
        clock: &mut Clock,
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        while let Some((last, delays)) = self.instant.zip(self.delays.as_mut()) {
            let id = delays.end_next();
            self.ends += 1;
            self.program.set_clock(clock.time, &mut self.counts);
            self.apply_reaction(selector, id, rng)?;
            if self.settle(clock.time, rng)? > last {
                break;
            }
            clock.events += 1;
            if self.ends.is_multiple_of(BLOCK) {
                self.cache.drop_repeats();
                return Ok(false);
            }
        }
        self.instant = None;
        self.cache.refresh(selector, &self.counts).map(|()| true)
    }

    /// False if the sender is blocked.
    #[inline(never)]
    pub(super) fn fire_reaction(
        &mut self,
        selector: &mut Selector<impl Source>,
        id: usize,
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        if !self.apply_reaction(selector, id, rng)? {
            return Ok(false);
        }
        self.cache.refresh(selector, &self.counts)?;
        Ok(true)
    }

    /// With `IS_APPLIED`, the counts have changed already.
    #[inline(always)]
    pub(super) fn fire_route<const IS_APPLIED: bool>(
        &mut self,
        selector: &mut Selector<impl Source>,
        choice: Choice,
    ) -> Result<(), Invalid> {
        let Route { slots, changes, .. } = selector.terms.routes[choice.route as usize];
        for (slot, by) in slots.into_iter().zip(changes) {
            if by == 0 {
                break;
            }
            let slot = choice.partner.wrapping_add(slot);
            match IS_APPLIED {
                true => self.note(selector, slot as usize, by.into())?,
                false => self.change(selector, slot, by.into())?,
            }
        }
        self.cache.refresh(selector, &self.counts)
    }

    /// Updates the propensities after these slots have changed by so much.
    pub(super) fn follow(
        &mut self,
        selector: &mut Selector<impl Source>,
        changes: impl Iterator<Item = (u32, i64)>,
    ) -> Result<(), Invalid> {
        for (slot, by) in changes {
            self.note(selector, slot as usize, by)?;
        }
        self.cache.refresh(selector, &self.counts)
    }

    /// Changes the counts, and updates no propensity. False if the sender is blocked.
    pub fn fire_alone(&mut self, id: usize, rng: &mut impl Rng) -> Result<bool, Invalid> {
        self.apply_reaction(&mut (), id, rng)
    }

    #[inline(always)]
    fn apply_reaction(
        &mut self,
        selector: &mut impl CountListener,
        id: usize,
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        let Some(reaction) = self.packed.reactions.get(id) else {
            let changes = self.program.reactions.all[id].stoichiometry;
            return self.add_stoichiometry(selector, changes, 1).map(|()| true);
        };
        // Every reception is drawn before any count changes.
        match reaction.message {
            Message::None => {}
            Message::OutcomeTable => {
                let word = rng.word();
                match alias_pick(reaction.rows.of(&self.packed.outcome_tables), word) {
                    NO_SLOT => {
                        let table = reaction.rows.of(&self.program.reactions.outcome_tables);
                        self.receive(selector, alias_pick(table, word) as usize, 1)?
                    }
                    slot => self.change(selector, slot, 1)?,
                }
            }
            Message::Unicast => match self.unicast(reaction, rng)? {
                Some((link, accepted)) => self.receive(selector, link, accepted.into())?,
                None => return Ok(false),
            },
            Message::Broadcast => {
                for at in 0..self.broadcast(reaction, rng)? {
                    let (link, times) = self.receptions[at];
                    self.receive(selector, link as usize, times)?;
                }
            }
        }
        match reaction.changes.get(..reaction.inline.into()) {
            Some(changes) => {
                for change in changes {
                    self.change(selector, change.slot, change.by.into())?;
                }
            }
            None => {
                self.add_stoichiometry(selector, self.program.reactions.all[id].stoichiometry, 1)?
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn receive(
        &mut self,
        selector: &mut impl CountListener,
        link: usize,
        times: u32,
    ) -> Result<(), Invalid> {
        match self.packed.links[link] {
            Link { to: NO_SLOT, .. } => {
                let changes = self.program.reactions.links[link].stoichiometry;
                self.add_stoichiometry(selector, changes, times)
            }
            Link { from: NO_SLOT, to, .. } => self.change(selector, to, times.into()),
            // A listener that stays is moved too, since a branch on that could not be predicted.
            Link { from, to, .. } => {
                self.change(selector, from, -i64::from(times))?;
                self.change(selector, to, times.into())
            }
        }
    }

    #[inline(always)]
    fn add_stoichiometry(
        &mut self,
        selector: &mut impl CountListener,
        changes: Rows,
        times: u32,
    ) -> Result<(), Invalid> {
        for change in changes.of(&self.program.reactions.stoichiometry) {
            self.change(selector, change.slot, i64::from(change.by) * i64::from(times))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn change(
        &mut self,
        selector: &mut impl CountListener,
        slot: u32,
        by: i64,
    ) -> Result<(), Invalid> {
        let count = &mut self.counts[slot as usize];
        *count = count.wrapping_add(by as u32);
        self.note(selector, slot as usize, by)
    }

    #[inline(always)]
    fn note(
        &mut self,
        selector: &mut impl CountListener,
        slot: usize,
        by: i64,
    ) -> Result<(), Invalid> {
        if self.counts[slot] > MAX_COUNT {
            self.has_overflowed = true;
            return Err(Invalid);
        } else if selector.count_changed(slot, by, &self.counts) {
            if let Some(delays) = &mut self.delays {
                delays.note(slot, by);
                if self.singletons.is_empty() {
                    return Ok(());
                }
            }
            self.cache.note(slot, by, self.counts[slot]);
        }
        Ok(())
    }

    #[inline(always)]
    fn listeners(counts: &[u32], slot: u32, reaction: &PackedReaction) -> u32 {
        let leaves = u32::from(reaction.sender_population == slot);
        counts.get(slot as usize).map_or(1, |count| count - leaves)
    }

    #[inline(always)]
    fn weight(&mut self, link: u32) -> f64 {
        let (counts, links) = (&self.counts[..], &self.program.reactions.links);
        let evaluate = || self.cache.formulas.value(&links[link as usize].weight, counts);
        match self.packed.links[link as usize].weight {
            Weight::Remembered(function, slots) => {
                self.memo.value(function, slots.map(|slot| counts[slot as usize]), evaluate)
            }
            weight => weight.value(&self.program.formulas, counts).unwrap_or_else(evaluate),
        }
    }

    #[inline(never)]
    fn amount(&self, link: u32, rng: &mut impl Rng) -> Result<u32, Invalid> {
        let link = &self.program.reactions.links[link as usize];
        let arguments =
            [&link.weight, &link.accept].map(|it| self.formulas().value(it, &self.counts));
        let law = link.law.filter(|law| law.fits(arguments) == [true; 2]).ok_or(Invalid)?;
        Ok(variates::amount(rng, law, arguments))
    }

    /// Draws the receptions into the start of `self.receptions`, and gives how many there are.
    #[inline(always)]
    fn broadcast(
        &mut self,
        reaction: &PackedReaction,
        rng: &mut impl Rng,
    ) -> Result<usize, Invalid> {
        let (mut received, links, packed) = (0, reaction.rows, self.packed);
        self.cache.counters.operations += u64::from(links.len());
        for (first, slots) in
            (links.0..).step_by(64).zip(links.of(&packed.listener_slots).chunks(64))
        {
            // Links are marked and entries written without a branch, which could not be predicted.
            let occupied = |&slot: &u32| u64::from(self.counts.get(slot as usize) != Some(&0));
            let mut marked = 0;
            for slot in slots.iter().rev() {
                marked = 2 * marked + occupied(slot);
            }
            for at in lanes_in::<64>(marked) {
                let (link, listeners) =
                    (first + at as u32, Self::listeners(&self.counts, slots[at], reaction));
                let times = match self.packed.links[link as usize].weight {
                    _ if listeners == 0 => continue,
                    Weight::Amount => self.amount(link, rng)?,
                    weight => {
                        let chance = if let Weight::Constant(chance) = weight {
                            chance
                        } else {
                            valid(self.weight(link))?
                        };
                        binomial(rng, listeners, chance)
                    }
                };
                self.receptions[received] = (link, times);
                received += usize::from(times > 0);
            }
        }
        Ok(received)
    }

    /// The chosen link, and whether its listener accepts. `None` if the sender is blocked.
    #[inline(always)]
    fn unicast(
        &mut self,
        reaction: &PackedReaction,
        rng: &mut impl Rng,
    ) -> Result<Option<(usize, bool)>, Invalid> {
        let (first, links, mut total) =
            (reaction.rows.0, reaction.rows.of(&self.packed.links), 0.0);
        self.cache.counters.operations += links.len() as u64;
        for (at, link) in links.iter().enumerate() {
            let listeners = f64::from(Self::listeners(&self.counts, link.from, reaction));
            total += match link.weight {
                Weight::Constant(weight) => listeners * weight,
                _ if listeners == 0.0 => 0.0,
                _ => listeners * self.weight(first + at as u32),
            };
            self.cumulative_weights[at] = total;
        }
        if valid(total)? == 0.0 {
            return Ok(None);
        }
        let target = rng.uniform() * total;
        let chosen = self.cumulative_weights[..links.len()].partition_point(|&sum| sum <= target);
        if chosen == links.len() {
            return Ok(None);
        }
        let link = first as usize + chosen;
        let accepted = self.packed.all_sure || {
            let link = &self.program.reactions.links[link];
            link.always_accepts()
                || rng.uniform() < valid(self.formulas().value(&link.accept, &self.counts))?
        };
        Ok(Some((link, accepted)))
    }
}
