//! Simulates every agent by itself (Feng 2016, section 3.3), as a check on the other engines.
//!
//! Each agent has its own clock, and each listener decides alone. Invariant: every agent with a
//! positive rate has one valid clock. It reads the model's expressions, and shares no table,
//! selection or queue with the other exact algorithms.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::delays::{ROUNDING, limits};
use super::monitor::Monitor;
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, Invalid, Pause, Stepper, is_kept};
use crate::compile::{Delay, Program};
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::Pending;
use crate::engine::random::{Rng, variates};
use crate::model::expr::{Binary, Call};
use crate::model::{
    Effect, Expr, Link, MAX_COUNT, Move, PopulationId, PopulationModel, State, Transition,
};

const MOST_AGENTS: usize = 1 << 22;

/// The bits of a time, a state and a transition that order ties, an actor and its version.
type Entry = (u64, [u32; 2], usize, u32);

/// An agent in a state, or a rule. A rule has a state of its own, after the populations.
#[derive(Clone, Copy, Default)]
struct Actor {
    state: usize,
    /// Among the members of its state.
    place: usize,
    /// The version of its clock. An entry of the heap with another version is void.
    version: u32,
    /// When its first delay ends, and the transition that fires then. None until that is drawn.
    deadline: Option<(f64, usize)>,
}

#[derive(Default)]
struct Behaviour {
    /// What a member can do, each with its rate for that one member.
    actions: Vec<(usize, Expr)>,
    /// The transitions that take a member after a delay.
    delays: Vec<usize>,
    rates: Vec<f64>,
    /// Otherwise the population is only counted.
    has_members: bool,
    members: Vec<usize>,
    /// The states whose rates may change with this one's count.
    dependants: Vec<usize>,
}

pub(super) struct Individuals<'a> {
    program: &'a Program,
    model: &'a PopulationModel,
    counts: Vec<u32>,
    states: Vec<Behaviour>,
    actors: Vec<Actor>,
    retired: Vec<usize>,
    /// The last sample time. A clock that is set for later is not kept.
    end: f64,
    clocks: BinaryHeap<Reverse<Entry>>,
    /// The states whose rates are out of date, and the actors whose clocks are.
    stale: Vec<usize>,
    unset: Vec<usize>,
    /// Whether the counts were set from outside.
    is_invalidated: bool,
    /// While the delays of one instant are ending, the last time that counts as that instant.
    instant: Option<f64>,
    /// The population that took the number of agents past the limit.
    crowded: Option<PopulationId>,
}

/// An action's rate for one of the agents that can take it.
fn own_rate(transition: &Transition) -> Expr {
    let Some(agents) = transition.actor.map(|actor| Expr::Count(actor.from)) else {
        return transition.rate.clone();
    };
    match (&transition.rate, transition.rate.children()) {
        (rate, _) if *rate == agents => Expr::ONE,
        (Expr::Binary(Binary::Mul, _), [own, count] | [count, own]) if *count == agents => {
            own.clone()
        }
        (rate, _) => rate.clone() / agents,
    }
}

/// The item at which the running sum of weights passes a random share of their total.
fn pick<T>(items: impl Iterator<Item = (T, f64)> + Clone, rng: &mut RandomBuffer) -> Option<T> {
    let mut rest = rng.uniform() * items.clone().map(|item| item.1).sum::<f64>();
    let mut last = None;
    for (item, weight) in items.filter(|item| item.1 > 0.0) {
        (last, rest) = (Some(item), rest - weight);
        if rest < 0.0 {
            break;
        }
    }
    last
}

impl<'a> Individuals<'a> {
    pub fn new(program: &'a Program, end: f64) -> Self {
        let model = &*program.model;
        let mut states: Vec<Behaviour> =
            model.populations.iter().map(|_| Behaviour::default()).collect();
        for (number, transition) in model.transitions.iter().enumerate() {
            let state = transition.actor.map_or(states.len(), |actor| actor.from as usize);
            states.resize_with(states.len().max(state + 1), Behaviour::default);
            let (rate, links) = (own_rate(transition), model.state(&[]).links(transition));
            links
                .iter()
                .filter_map(|link| link.from)
                .for_each(|from| states[from as usize].has_members = true);
            if model.delays.contains_key(&number) {
                let own = &mut states[transition.needs[0].0 as usize];
                own.delays.push(number);
                own.has_members = true;
                continue;
            } else if transition.actor.is_none() || rate.reads_counts() {
                // A rate is not evaluated while its transition is disabled.
                let choices =
                    links.iter().filter(|_| matches!(transition.effect, Effect::Choice(_)));
                let read = model.reads(choices.clone().map(|link| &link.weight).chain([&rate]));
                let guarded = transition
                    .needs
                    .iter()
                    .map(|need| need.0)
                    .chain(transition.update.iter().map(|by| by.0));
                for id in
                    read.into_iter().chain(guarded).chain(choices.filter_map(|link| link.from))
                {
                    let dependants = &mut states[id as usize].dependants;
                    dependants.extend((dependants.last() != Some(&state)).then_some(state));
                }
            }
            states[state].actions.push((number, rate));
            states[state].rates.push(0.0);
            states[state].has_members = true;
        }
        let (actors, retired, clocks, stale, unset) = Default::default();
        let counts = program.initial.clone();
        Self {
            program,
            model,
            counts,
            states,
            actors,
            retired,
            end,
            clocks,
            stale,
            unset,
            is_invalidated: true,
            instant: None,
            crowded: None,
        }
    }

    fn view(&self) -> State<'_> {
        self.model.state(&self.counts)
    }

    fn enter(&mut self, actor: usize, state: usize) {
        let members = &mut self.states[state].members;
        (self.actors[actor].state, self.actors[actor].place) = (state, members.len());
        members.push(actor);
        self.unset.push(actor);
    }

    fn leave(&mut self, actor: usize) {
        let Actor { state, place, version, .. } = self.actors[actor];
        let members = &mut self.states[state].members;
        members.swap_remove(place);
        members.get(place).into_iter().for_each(|&moved| self.actors[moved].place = place);
        self.actors[actor] =
            Actor { state: usize::MAX, place, version: version.wrapping_add(1), deadline: None };
    }

    /// Creates or removes agents until a state has as many as its count says.
    fn match_count(&mut self, state: usize, rng: &mut RandomBuffer) -> Result<(), Invalid> {
        let count =
            if state < self.model.populations.len() { self.counts[state] as usize } else { 1 };
        let count = if self.states[state].has_members { count } else { 0 };
        if self.actors.len() - self.retired.len() + count - self.states[state].members.len()
            > MOST_AGENTS
        {
            self.crowded = Some(state.min(self.model.populations.len() - 1) as PopulationId);
            return Err(Invalid);
        }
        while self.states[state].members.len() > count {
            let members = &self.states[state].members;
            let actor = members[(rng.uniform() * members.len() as f64) as usize];
            self.leave(actor);
            self.retired.push(actor);
        }
        while self.states[state].members.len() < count {
            let actor = self.retired.pop().unwrap_or_else(|| {
                self.actors.push(Actor::default());
                self.actors.len() - 1
            });
            self.enter(actor, state);
        }
        Ok(())
    }

    fn count(&mut self, id: PopulationId, by: i32) -> Result<(), Invalid> {
        let count = &mut self.counts[id as usize];
        *count = count.wrapping_add_signed(by);
        self.stale.extend(&self.states[id as usize].dependants);
        if *count > MAX_COUNT { Err(Invalid) } else { Ok(()) }
    }

    fn shift(&mut self, actor: usize, Move { from, to }: Move) -> Result<(), Invalid> {
        let deadline = self.actors[actor].deadline.filter(|_| to == Some(from));
        self.leave(actor);
        self.actors[actor].deadline = deadline;
        match to.filter(|&to| self.states[to as usize].has_members) {
            Some(to) => self.enter(actor, to as usize),
            None => self.retired.push(actor),
        }
        self.count(from, -1)?;
        to.map_or(Ok(()), |to| self.count(to, 1))
    }

    /// Unless the agent has one, or its state has no delay.
    fn draw_deadline(
        &mut self,
        id: usize,
        now: f64,
        rng: &mut RandomBuffer,
    ) -> Result<(), Invalid> {
        let Actor { state, deadline: None, .. } = self.actors[id] else { return Ok(()) };
        let mut ends = Vec::new();
        for &number in self.states.get(state).map_or(&[][..], |state| &state.delays) {
            let delay = &self.model.delays[&number];
            ends.push((self.draw(delay, rng).map_err(|_| Invalid)?, number));
        }
        let shortest = ends.iter().map(|end| end.0).fold(f64::INFINITY, f64::min);
        let tied = ends.iter().map(|end| (end, f64::from(end.0 <= shortest * (1.0 + ROUNDING))));
        let first = if ends.is_empty() { None } else { pick(tied, rng) };
        self.actors[id].deadline = first.map(|&(length, number)| (now + length, number));
        Ok(())
    }

    fn draw(&self, call: &Call, rng: &mut RandomBuffer) -> Result<f64, Diagnostic> {
        let arguments = self.view().arguments(call, "")?;
        Ok(variates::draw(rng, call.variate().expect("it is an amount or a delay"), arguments))
    }

    /// Brings rates up to date, unless an instant goes on, and sets the clocks that they affect. Waits
    /// have no memory.
    fn set_clocks(&mut self, now: f64, rng: &mut RandomBuffer) -> Result<(), Invalid> {
        self.program.set_clock(now, &mut self.counts);
        // These come first, since a `when` that is triggered may take members that have just come.
        for at in 0..if self.model.delays.is_empty() { 0 } else { self.unset.len() } {
            self.draw_deadline(self.unset[at], now, rng)?;
        }
        if self.instant.is_some() && self.stale.len() > 2 * self.states.len() {
            self.stale.sort_unstable();
            self.stale.dedup();
        }
        while let Some(state) = self.stale.pop_if(|_| self.instant.is_none()) {
            let (view, Behaviour { actions, rates, members, .. }) =
                (self.model.state(&self.counts), &mut self.states[state]);
            let mut changed = false;
            for ((number, own), rate) in actions.iter().zip(rates) {
                let transition = &self.model.transitions[*number];
                let varies = transition.actor.is_none() || own.reads_counts();
                let idle = varies && view.rate(transition).map_err(|_| Invalid)? == 0.0;
                let new = if idle { 0.0 } else { own.eval(&view) };
                changed |= std::mem::replace(rate, new) != new;
            }
            self.unset.extend(members.iter().filter(|_| changed));
        }
        while let Some(id) = self.unset.pop() {
            let actor = &mut self.actors[id];
            actor.version = actor.version.wrapping_add(1);
            let rate: f64 =
                self.states.get(actor.state).map_or(0.0, |state| state.rates.iter().sum());
            let time = if rate > 0.0 { now - rng.uniform().ln() / rate } else { f64::INFINITY };
            let time = actor.deadline.map_or(time, |deadline| time.min(deadline.0));
            if time * (1.0 - ROUNDING) <= self.end {
                let rank = [actor.state, actor.deadline.map_or(0, |it| it.1)].map(|it| it as u32);
                self.clocks.push(Reverse((time.to_bits(), rank, id, actor.version)));
            }
        }
        if self.clocks.len() > 2 * self.actors.len() + 16 {
            self.clocks.retain(|&Reverse((_, _, id, version))| self.actors[id].version == version);
        }
        Ok(())
    }

    /// The earliest valid clock, and its actor.
    fn next_clock(&mut self) -> Option<(f64, usize)> {
        while let Some(&Reverse((time, _, actor, version))) = self.clocks.peek() {
            if self.actors[actor].version == version {
                return Some((f64::from_bits(time), actor));
            }
            self.clocks.pop();
        }
        None
    }

    /// Who takes a message, and by which link. An outcome without listeners takes nobody.
    fn deliver(
        &self,
        sender: usize,
        transition: &'a Transition,
        rng: &mut RandomBuffer,
    ) -> Result<Vec<(Option<usize>, &'a Link)>, Diagnostic> {
        let (view, mut listeners) = (self.view(), Vec::new());
        let absent = transition.sender_population().map(|_| sender);
        for link in self.model.state(&[]).links(transition) {
            if view.listeners(link, transition) > 0 && link.amount().is_none() {
                let weight = view.weight(link)?;
                let members =
                    link.from.into_iter().flat_map(|from| &self.states[from as usize].members);
                let members =
                    members.map(|&member| Some(member)).filter(|&member| member != absent);
                listeners.extend(
                    members
                        .chain(link.from.is_none().then_some(None))
                        .map(|member| ((member, link), weight)),
                );
            }
        }
        if let Effect::Choice(_) = transition.effect {
            listeners = pick(listeners.iter().copied(), rng)
                .map(|chosen| (chosen, 1.0))
                .into_iter()
                .collect();
        }
        let mut receptions = Vec::new();
        for ((member, link), chance) in listeners {
            if rng.uniform() < chance * view.acceptance(link)? {
                receptions.push((member, link));
            }
        }
        Ok(receptions)
    }

    /// False if the action that the actor tried is blocked.
    fn act(&mut self, actor: usize, time: f64, rng: &mut RandomBuffer) -> Result<bool, Invalid> {
        self.unset.push(actor);
        let ended = self.actors[actor].deadline.take_if(|deadline| deadline.0 == time);
        let Behaviour { actions, rates, .. } = &self.states[self.actors[actor].state];
        let actions = actions.iter().map(|action| action.0).zip(rates.iter().copied());
        let number =
            ended.map(|deadline| deadline.1).or_else(|| pick(actions, rng)).ok_or(Invalid)?;
        let (transition, acceptance) =
            (&self.model.transitions[number], self.model.acceptances.get(&number));
        if !self.view().enables(transition).map_err(|_| Invalid)?
            || !acceptance.map_or(Ok(true), |it| is_kept(it.eval(&self.view()), rng.uniform()))?
        {
            return Ok(false);
        }
        let receptions = self.deliver(actor, transition, rng).map_err(|_| Invalid)?;
        let mut created = Vec::new();
        for link in self.model.state(&[]).links(transition) {
            let amount =
                link.amount().map(|call| self.draw(call, rng)).transpose().map_err(|_| Invalid)?;
            created.extend(link.to.zip(amount.map(|amount| amount as i32)));
        }
        if let Some(own) = transition.actor {
            self.shift(actor, own)?;
        } else if ended.is_some() {
            // The rule takes this member, and no other.
            self.leave(actor);
            self.retired.push(actor);
        }
        for (member, link) in receptions {
            match member.zip(link.from) {
                Some((member, from)) => self.shift(member, Move { from, to: link.to })?,
                None => created.extend(link.to.map(|to| (to, 1))),
            }
        }
        let own = |id| {
            transition.actor.map_or(0, |it| i32::from(it.to == Some(id)) - i32::from(it.from == id))
        };
        let rest = transition.update.iter().map(|&(id, by)| (id, by - own(id)));
        for (id, by) in rest.filter(|change| change.1 != 0).chain(created) {
            self.count(id, by)?;
            self.match_count(id as usize, rng)?;
        }
        if ended.is_some() {
            self.match_count(transition.needs[0].0 as usize, rng)?;
        }
        Ok(true)
    }
}

impl Stepper for Individuals<'_> {
    fn restart(&mut self) {
        for state in &mut self.states {
            state.members.clear();
            // The last run's rates would decide which clocks are drawn twice.
            state.rates.fill(0.0);
        }
        self.actors.clear();
        self.retired.clear();
        self.clocks.clear();
        self.unset.clear();
        self.counts.copy_from_slice(&self.program.initial);
        (self.is_invalidated, self.instant) = (true, None);
    }

    fn resume_delays(&mut self, pending: &[Pending]) {
        let reactions = &self.program.reactions;
        for &Pending { delay, end } in pending {
            let Delay { slot, reaction, .. } = reactions.delays[delay as usize];
            let deadline = Some((end, reactions.all[reaction as usize].transition as usize));
            self.actors.push(Actor { deadline, ..Actor::default() });
            self.enter(self.actors.len() - 1, slot as usize);
        }
    }

    fn pending_delays(&self) -> Vec<Pending> {
        let reactions = &self.program.reactions;
        let transition = |delay: &Delay| reactions.all[delay.reaction as usize].transition as usize;
        let delays = FxHashMap::<_, _>::from_iter(reactions.delays.iter().map(transition).zip(0..));
        let deadlines = self.actors.iter().filter_map(|actor| actor.deadline);
        deadlines.map(|(end, number)| Pending { delay: delays[&number], end }).collect()
    }

    fn is_triggered(&mut self, program: &Program) -> bool {
        self.instant.is_none() && program.is_triggered(self.invalidate())
    }

    fn propose_events(
        &mut self,
        clock: &mut Clock,
        rng: &mut RandomBuffer,
        _: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        if std::mem::take(&mut self.is_invalidated) {
            (0..self.states.len()).try_for_each(|state| self.match_count(state, rng))?;
            self.stale = (0..self.states.len()).collect();
            self.unset = (0..self.actors.len()).collect();
            self.set_clocks(clock.time, rng)?;
        }
        let (late, last_end) = limits(clock);
        while rng.used < BLOCK {
            let next = self.next_clock();
            let ends = next.is_some_and(|(time, actor)| {
                self.actors[actor].deadline.is_some_and(|deadline| deadline.0 == time)
            });
            if self.instant.take_if(|last| !ends || next.is_some_and(|it| it.0 > *last)).is_some() {
                self.set_clocks(clock.time, rng)?;
                continue;
            }
            let is_due =
                |time| self.instant.is_some() || time <= if ends { last_end } else { late };
            let Some((time, actor)) = next.filter(|next| is_due(next.0)) else {
                return Ok(Pause::ReachedTime);
            };
            self.clocks.pop();
            if self.instant.is_none() {
                clock.time = time.min(late).max(clock.time);
                self.instant = ends.then_some(time.max(clock.time) * (1.0 + ROUNDING));
            }
            rng.used += 1;
            self.program.set_clock(clock.time, &mut self.counts);
            clock.events += u64::from(self.act(actor, time, rng)?);
            self.set_clocks(clock.time, rng)?;
        }
        Ok(Pause::BlockEnd)
    }

    fn counts(&self) -> &[u32] {
        &self.counts
    }

    fn invalidate(&mut self) -> &mut [u32] {
        self.is_invalidated = true;
        self.program.add_up_totals(&mut self.counts);
        &mut self.counts
    }

    fn refusal(&self) -> Option<Diagnostic> {
        let family =
            &self.model.families[self.model.populations[self.crowded? as usize].family as usize];
        let message = format!(
            "with `{}`, there are more than {MOST_AGENTS} agents to follow singly",
            family.name
        );
        Some(
            Diagnostic::new(Code::Unsupported, message)
                .at(&family.span)
                .with_help("use `--method ssa`"),
        )
    }
}
