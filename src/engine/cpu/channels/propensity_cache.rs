//! Keeps the singletons' propensities up to date in a selector: exactly, or as bounds over
//! `brackets.rs`. `shaders/propensity_cache.wgsl` is the twin.

use super::brackets::{Bracket, EXACT_CHANGES, LEAST_HUB_BUDGET};
use super::selector::{Selector, Source};
use crate::compile::{
    Channels, CompiledExpr, Counters, DependencyGraph, Lists, Program, Reaction, Rows, RunningSums,
    SumValues,
};
use crate::engine::cpu::eval::Evaluator;
use crate::engine::cpu::stepper::{Invalid, valid};
use crate::engine::random::Rng;

/// A larger bound is not used, so that bounds never overflow where the propensities would not.
const MOST_BOUND: f64 = 1e290;

/// A reaction that is a channel by itself, with all that it takes to update it in one place.
#[derive(Clone, Copy)]
struct SingletonChannel {
    id: u32,
    is_safe: bool,
    propensity: CompiledExpr,
    guards: Rows,
}

/// The singletons that read one slot, and the operations of their propensities.
#[derive(Clone, Copy, Default)]
struct Dependents {
    rows: Rows,
    operations: u32,
}

/// A slot in the dependency graph. Its readers are rows of `PropensityCache::readers`.
#[derive(Clone, Copy)]
struct Node {
    exact: Dependents,
    bracketed: Dependents,
    /// The rejections that its bracket may cause before it tightens.
    budget: u32,
    /// The rejections charged to its bracket since that was set.
    rejections: u32,
    /// The changes before its bracket may widen.
    exact_changes: u32,
}

pub(super) struct PropensityCache<'a> {
    program: &'a Program,
    graph: &'a DependencyGraph,
    running_sums: &'a RunningSums,
    sums: SumValues,
    pub formulas: Evaluator<'a>,
    intervals: Evaluator<'a, Bracket>,
    singletons: Vec<SingletonChannel>,
    readers: Vec<SingletonChannel>,
    /// For each slot.
    nodes: Vec<Node>,
    pub brackets: Vec<Bracket>,
    /// The slots whose exact readers are out of date, and those whose bracketed readers are.
    stale: Vec<u32>,
    stale_bounds: Vec<u32>,
    /// Senders that were found blocked. Their propensities are 0 until the next event.
    suspended: Vec<usize>,
    pub counters: Counters,
}

impl<'a> PropensityCache<'a> {
    pub fn new(program: &'a Program, channels: &'a Channels) -> Self {
        let Program { reactions, initial, .. } = program;
        let (graph, slots) = (&channels.graph, initial.len());
        let slots = if channels.terms.singletons.is_empty() { 0 } else { slots };
        let singletons = channels.terms.singletons.iter().zip(&graph.is_safe).zip(0..);
        let singletons = Vec::from_iter(singletons.map(|((&reaction, &is_safe), id)| {
            let Reaction { propensity, guards, .. } = reactions.all[reaction as usize];
            SingletonChannel { id, is_safe, propensity, guards }
        }));
        let mut readers = Vec::new();
        let mut dependents = |lists: &Lists, slot: usize| {
            let list = lists.of(slot).iter().map(|&id| id as usize);
            let operations = list.clone().map(|id| graph.sizes[id]).fold(0, u32::saturating_add);
            Dependents {
                rows: Rows::append(&mut readers, list.map(|id| singletons[id])),
                operations,
            }
        };
        let nodes = Vec::from_iter((0..slots).map(|slot| Node {
            exact: dependents(&graph.exact, slot),
            bracketed: dependents(&graph.bracketed, slot),
            budget: graph.rejection_budget[slot],
            rejections: 0,
            exact_changes: 0,
        }));
        Self {
            program,
            graph,
            running_sums: &channels.sums,
            sums: SumValues::default(),
            formulas: Evaluator::new(&program.formulas),
            intervals: Evaluator::new(&program.formulas),
            singletons,
            readers,
            nodes,
            brackets: vec![Bracket::default(); if graph.has_brackets() { slots } else { 0 }],
            stale: Vec::new(),
            stale_bounds: Vec::new(),
            suspended: Vec::new(),
            counters: Counters::default(),
        }
    }

    /// Sets new brackets, and gives a new selector each singleton's propensity or bound.
    pub fn fill(
        &mut self,
        selector: &mut Selector<impl Source>,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        self.forget();
        self.running_sums.set(&mut self.sums, counts);
        let slots = self.brackets.iter_mut().zip(&mut self.nodes).zip(counts);
        for ((bracket, node), &count) in slots {
            *bracket = Bracket::initial(count, node.budget);
            (node.rejections, node.exact_changes) = (0, 0);
        }
        for singleton in 0..self.singletons.len() {
            selector.set_singleton(singleton, self.propensity_or_bound(singleton, counts)?);
        }
        Ok(())
    }

    /// For a selector whose propensities were found with these brackets.
    pub fn restart(&mut self, brackets: &[Bracket], counts: &[u32]) {
        self.running_sums.set(&mut self.sums, counts);
        self.forget();
        self.brackets.copy_from_slice(brackets);
        for node in &mut self.nodes[..brackets.len()] {
            (node.rejections, node.exact_changes) = (0, 0);
        }
    }

    /// Drops the pending updates.
    fn forget(&mut self) {
        self.stale.clear();
        self.stale_bounds.clear();
        self.suspended.clear();
    }

    #[inline(always)]
    fn propensity(
        &self,
        formula: &CompiledExpr,
        guards: Rows,
        counts: &[u32],
    ) -> Result<f64, Invalid> {
        match guards.len() == 0
            || guards.of(&self.program.reactions.guards).iter().all(|guard| guard.holds(counts))
        {
            true => valid(self.formulas.value_with(formula, counts, &self.sums.values)),
            false => Ok(0.0),
        }
    }

    fn propensity_or_bound(&mut self, singleton: usize, counts: &[u32]) -> Result<f64, Invalid> {
        let entry @ SingletonChannel { propensity, guards, .. } = &self.singletons[singleton];
        match self.graph.brackets.of(singleton) {
            [] => self.propensity(propensity, *guards, counts),
            _ => self.bound(entry).map_or_else(|| self.narrow(singleton, counts), Ok),
        }
    }

    /// None if the propensity may be invalid somewhere in the brackets.
    #[inline(always)]
    fn bound(&self, singleton: &SingletonChannel) -> Option<f64> {
        if singleton.guards.len() > 0 {
            for guard in singleton.guards.of(&self.program.reactions.guards) {
                let Bracket { low, high } = self.brackets[guard.slot as usize];
                if high < guard.least || low > guard.most {
                    return Some(0.0);
                }
            }
        }
        let high = |slot: u32| f64::from(self.brackets[slot as usize].high);
        let bound = match singleton.propensity {
            CompiledExpr::Bilinear(coefficient, a, b) => coefficient * high(a) * high(b),
            ref propensity => {
                let range = self.intervals.value(propensity, &self.brackets);
                (range.defined && (singleton.is_safe || range.low >= 0.0))
                    .then_some(range.high.max(0.0))?
            }
        };
        (bound <= MOST_BOUND).then_some(bound)
    }

    /// Narrows a singleton's brackets until they hold no invalid state, since a run must stop in the
    /// first that it reaches. A hub's is narrowed only when the others' did not help.
    #[cold]
    fn narrow(&mut self, singleton: usize, counts: &[u32]) -> Result<f64, Invalid> {
        loop {
            let (mut cheap_changed, mut hub_changed) = (false, false);
            for slot in self.graph.brackets.of(singleton).iter().map(|&slot| slot as usize) {
                let (bracket, count) = (&mut self.brackets[slot], counts[slot]);
                if self.nodes[slot].budget < LEAST_HUB_BUDGET {
                    cheap_changed |= bracket.low < bracket.high;
                    *bracket = Bracket::around(count, 0);
                } else if !cheap_changed {
                    hub_changed |= bracket.low < bracket.high;
                    *bracket = bracket.halved(count);
                }
            }
            self.counters.operations += u64::from(self.graph.sizes[singleton]);
            let entry = &self.singletons[singleton];
            if !cheap_changed && !hub_changed {
                return self.propensity(&entry.propensity, entry.guards, counts);
            } else if let Some(bound) = self.bound(entry) {
                return Ok(bound);
            }
        }
    }

    /// Moves a slot's bracket if its count has left it.
    #[inline(always)]
    fn follow(&mut self, slot: usize, count: u32) {
        let node = &mut self.nodes[slot];
        if node.bracketed.rows.len() > 0 && !self.brackets[slot].holds(count) {
            let budget = if node.exact_changes > 0 { 0 } else { node.budget };
            self.brackets[slot] = self.brackets[slot].widened(count, budget);
            (node.rejections, node.exact_changes) = (0, node.exact_changes.saturating_sub(1));
            self.stale_bounds.push(slot as u32);
        }
    }

    /// Notes a new count. Only `refresh` evaluates, since a state halfway through an event may be
    /// invalid.
    #[inline(always)]
    pub fn note(&mut self, slot: usize, by: i64, count: u32) {
        self.running_sums.add(&mut self.sums, slot, by);
        self.follow(slot, count);
        if self.nodes[slot].exact.rows.len() > 0 {
            self.stale.push(slot as u32);
        }
    }

    /// A slot stays stale if a reader of it is invalid, so the run can go on after a `when`.
    #[inline(always)]
    pub fn refresh(
        &mut self,
        selector: &mut Selector<impl Source>,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        while let Some(&slot) = self.stale.last() {
            self.update(selector, self.nodes[slot as usize].exact, counts)?;
            self.stale.pop();
        }
        if self.stale_bounds.len() + self.suspended.len() > 0 {
            self.renew(selector, counts)?;
        }
        Ok(())
    }

    /// Keeps the lists of stale slots short, while many events go without a `refresh`.
    pub fn drop_repeats(&mut self) {
        for slots in [&mut self.stale, &mut self.stale_bounds] {
            if slots.len() > 2 * self.nodes.len() {
                slots.sort_unstable();
                slots.dedup();
            }
        }
    }

    /// Every invalid singleton reads one of these.
    pub fn stale_slots(&self) -> impl Iterator<Item = u32> {
        self.stale.iter().chain(&self.stale_bounds).copied()
    }

    #[inline(always)]
    pub fn has_suspended(&self) -> bool {
        !self.suspended.is_empty()
    }

    #[inline(always)]
    fn update(
        &mut self,
        selector: &mut Selector<impl Source>,
        Dependents { rows, operations }: Dependents,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        self.counters.rate_updates += u64::from(rows.len());
        self.counters.operations += u64::from(operations);
        for SingletonChannel { id, propensity, guards, .. } in rows.of(&self.readers) {
            selector.set_singleton(*id as usize, self.propensity(propensity, *guards, counts)?);
        }
        Ok(())
    }

    /// Brings the stale bounds and the suspended senders up to date.
    #[inline(never)]
    fn renew(
        &mut self,
        selector: &mut Selector<impl Source>,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        while let Some(&slot) = self.stale_bounds.last() {
            self.update_bounds(selector, self.nodes[slot as usize].bracketed, counts)?;
            self.stale_bounds.pop();
        }
        while let Some(&id) = self.suspended.last() {
            self.counters.rate_updates += 1;
            selector.set_singleton(id, self.propensity_or_bound(id, counts)?);
            self.suspended.pop();
        }
        Ok(())
    }

    #[inline(never)]
    fn update_bounds(
        &mut self,
        selector: &mut Selector<impl Source>,
        Dependents { rows, operations }: Dependents,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        self.counters.rate_updates += u64::from(rows.len());
        self.counters.operations += 2 * u64::from(operations);
        for row in rows.0 as usize..rows.1 as usize {
            let singleton = &self.readers[row];
            let id = singleton.id as usize;
            let bound = match self.bound(singleton) {
                Some(bound) => bound,
                None => self.narrow(id, counts)?,
            };
            selector.set_singleton(id, bound);
        }
        Ok(())
    }

    /// Whether a proposal of this singleton is accepted.
    #[inline(always)]
    pub fn accepts(
        &mut self,
        selector: &mut Selector<impl Source>,
        singleton: usize,
        counts: &[u32],
        rng: &mut impl Rng,
    ) -> Result<bool, Invalid> {
        let slots = if self.brackets.is_empty() { &[] } else { self.graph.brackets.of(singleton) };
        if slots.is_empty() {
            return Ok(true);
        }
        let SingletonChannel { propensity, guards, .. } = &self.singletons[singleton];
        self.counters.operations += u64::from(self.graph.sizes[singleton]);
        let threshold = rng.uniform() * selector.singletons[singleton];
        if threshold < self.propensity(propensity, *guards, counts)? {
            return Ok(true);
        }
        self.charge(selector, slots, rng.word(), counts)?;
        Ok(false)
    }

    /// Charges a rejection to the loosest of these brackets. That is only a guess, so half the time
    /// `word` picks one instead.
    #[inline(never)]
    fn charge(
        &mut self,
        selector: &mut Selector<impl Source>,
        slots: &[u32],
        word: u32,
        counts: &[u32],
    ) -> Result<(), Invalid> {
        let mut slot = slots[((u64::from(word) * slots.len() as u64) >> 32) as usize] as usize;
        if word & 1 == 1 {
            let looseness = |slot: usize| self.brackets[slot].looseness(counts[slot]);
            let mut loosest = looseness(slot);
            for other in slots.iter().map(|&other| other as usize) {
                if looseness(other) > loosest {
                    (slot, loosest) = (other, looseness(other));
                }
            }
        }
        let (node, bracket) = (&mut self.nodes[slot], &mut self.brackets[slot]);
        node.rejections += 1;
        if node.rejections <= node.budget {
            return Ok(());
        }
        *bracket = bracket.tightened(counts[slot]);
        node.rejections = 0;
        node.exact_changes = if bracket.low == bracket.high { EXACT_CHANGES } else { 0 };
        self.update_bounds(selector, self.nodes[slot].bracketed, counts)
    }

    /// Without this, a fast sender that waits for a listener would be proposed again and again.
    pub fn suspend(&mut self, selector: &mut Selector<impl Source>, singleton: usize) {
        selector.set_singleton(singleton, 0.0);
        self.suspended.push(singleton);
    }
}
