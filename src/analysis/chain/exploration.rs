//! Finds every state that can be reached, and the rates between them, straight from the model.

use indicatif::HumanCount;

use super::effort::Effort;
use super::states::States;
use crate::analysis::sparse::Sparse;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, require};
use crate::model::{Effect, Expr, Link, MAX_COUNT, PopulationId, Transition, link_update};

/// For each state that is allowed: outcomes of transitions, and counts that are stored.
const ROOM_EACH: usize = 100;
/// Of trying a transition or numbering an outcome, as `Effort` counts work.
const WORK_EACH: f64 = 30.0;
/// The times of a stretch at which rates that vary are tried, to find the states.
const LOOKS: u32 = 5;
const REACHABLE: &str = "in a state that the model can reach";

pub(super) struct Generator {
    pub states: States,
    /// Between different states.
    pub rates: Sparse,
    /// Whether some state enables no transition.
    pub deadlock: bool,
}

/// Sees a state, the number of a transition that it enables, and the states and rates that follow.
pub(super) type Visitor<'v> = &'v mut dyn FnMut(usize, usize, &[(u32, f64)]);

struct Explorer<'a> {
    timeline: &'a Timeline,
    states: States,
    most: usize,
    /// A state in which this is not 0 is never left.
    stop: &'a Expr,
    outcomes: usize,
    /// Of the state that is being left.
    counts: Vec<u32>,
    differing: Vec<PopulationId>,
    row: Vec<(u32, f64)>,
    /// Of the outcome that is being put together.
    changes: Vec<(PopulationId, i64)>,
    touched: Vec<PopulationId>,
}

/// The chance of each number of successes, in proportion.
fn binomial(trials: u32, chance: f64) -> Vec<f64> {
    let (odds, n) = (chance / (1.0 - chance), f64::from(trials));
    let mode = (((n + 1.0) * chance) as usize).min(trials as usize);
    let mut masses = vec![1.0; trials as usize + 1];
    let step = |k: usize| odds * (n - k as f64) / (k + 1) as f64;
    (mode..trials as usize).for_each(|k| masses[k + 1] = masses[k] * step(k));
    (0..mode).rev().for_each(|k| masses[k] = masses[k + 1] / step(k));
    let total: f64 = masses.iter().sum();
    masses.iter().map(|mass| mass / total).collect()
}

impl Explorer<'_> {
    fn too_many(&self, what: &str, limit: usize) -> Diagnostic {
        let message = format!("the chain has more than {} {what}", HumanCount(limit as u64));
        let help = "raise `--max-states`, bound growing species with `max`, or use `ensemble` or `moments`";
        Diagnostic::new(Code::TooManyStates, message).with_help(help)
    }

    /// Records the outcome that `changes` holds.
    fn arrive(&mut self, rate: f64) -> Result<(), Diagnostic> {
        let (model, counts) = (self.timeline.model(), &mut self.counts);
        for &(id, by) in &self.changes {
            counts[id as usize] = counts[id as usize].wrapping_add(by as u32);
        }
        if let Some(&(id, _)) =
            self.changes.iter().find(|change| counts[change.0 as usize] > MAX_COUNT)
        {
            let population = &model.populations[id as usize];
            let message = format!("`{}` can pass {MAX_COUNT}", population.name);
            return Err(Diagnostic::new(Code::Overflow, message)
                .at(&model.families[population.family as usize].span));
        }
        let before = self.row.len();
        if let Some(line) = self.timeline.events().fire_triggers {
            self.timeline.outcomes(
                [line].into_iter(),
                counts,
                &|| REACHABLE.into(),
                &mut |settled, chance| {
                    let state = self.states.number(settled, 0..settled.len() as u32);
                    self.row.push((state, (rate * chance).max(rate.min(f64::MIN_POSITIVE))));
                },
            )?;
        } else {
            self.touched.clone_from(&self.differing);
            for &(id, _) in &self.changes {
                if let Err(at) = self.touched.binary_search(&id) {
                    self.touched.insert(at, id);
                }
            }
            self.row.push((self.states.number(counts, self.touched.iter().copied()), rate));
        }
        for &(id, by) in &self.changes {
            counts[id as usize] = counts[id as usize].wrapping_sub(by as u32);
        }
        self.outcomes += self.row.len() - before;
        let room = self.most.saturating_mul(ROOM_EACH);
        match self.states.len() > self.most {
            true => Err(self.too_many("states", self.most)),
            false if self.outcomes.max(self.states.size()) > room => {
                Err(self.too_many("rates or counts", room))
            }
            false => Ok(()),
        }
    }

    fn add(&mut self, link: &Link, times: usize) {
        self.changes.extend(link_update(link).map(|(id, by)| (id, i64::from(by) * times as i64)));
    }

    fn choose(&mut self, sender: &Transition, rate: f64) -> Result<(), Diagnostic> {
        let state = self.timeline.state(&self.counts);
        let links = self.timeline.model().state(&[]).links(sender);
        let mut shares = Vec::new();
        for link in links {
            let pull = state.pull(link, sender)?;
            shares.push((pull, if pull > 0.0 { state.acceptance(link)? } else { 0.0 }));
        }
        let all: f64 = shares.iter().map(|share| share.0).sum();
        let declined: f64 = shares.iter().map(|(pull, accept)| pull * (1.0 - accept)).sum();
        if declined > 0.0 {
            self.arrive(rate * (declined / all))?;
        }
        for (link, (pull, accept)) in links.iter().zip(shares).filter(|(_, share)| share.1 > 0.0) {
            self.changes.truncate(sender.update.len());
            self.add(link, 1);
            self.arrive(rate * (pull / all) * accept)?;
        }
        Ok(())
    }

    fn broadcast(&mut self, sender: &Transition, rate: f64) -> Result<(), Diagnostic> {
        // The links whose outcome is open, each with its chances and the number that moves now.
        let mut open = Vec::new();
        for link in self.timeline.model().state(&[]).links(sender) {
            let state = self.timeline.state(&self.counts);
            if let Some((law, amount)) = link.amount().and_then(|it| Some((it.variate()?, it))) {
                let masses = law.masses(state.arguments(amount, REACHABLE)?, self.most);
                let (least, masses) = masses.ok_or_else(|| self.too_many("states", self.most))?;
                self.add(link, least as usize);
                open.push((link, masses, 0));
                continue;
            }
            let listeners = state.listeners(link, sender);
            let chance =
                if listeners > 0 { state.weight(link)? * state.acceptance(link)? } else { 0.0 };
            match chance {
                _ if chance == 0.0 || link.from == link.to => {}
                1.0 => self.add(link, listeners as usize),
                _ if listeners as usize >= self.most => {
                    return Err(self.too_many("states", self.most));
                }
                _ => open.push((link, binomial(listeners, chance), 0)),
            }
        }
        let certain = self.changes.len();
        loop {
            self.changes.truncate(certain);
            open.iter()
                .filter(|part| part.2 > 0)
                .for_each(|&(link, _, moved)| self.add(link, moved));
            // An outcome too rare for a float is still a state, and keeps its way there.
            let chance: f64 = open.iter().map(|(_, chances, moved)| chances[*moved]).product();
            self.arrive((rate * chance).max(f64::MIN_POSITIVE))?;
            let Some(at) = open.iter().position(|(_, chances, moved)| moved + 1 < chances.len())
            else {
                return Ok(());
            };
            open[at].2 += 1;
            open[..at].iter_mut().for_each(|part| part.2 = 0);
        }
    }

    /// Fills `row`.
    fn leave(&mut self, state: usize, visit: Visitor) -> Result<(), Diagnostic> {
        let Self { states, counts, differing, .. } = self;
        differing.drain(..).for_each(|id| counts[id as usize] = states.base[id as usize]);
        for &(id, count) in states.get(state) {
            counts[id as usize] = count;
            differing.push(id);
        }
        self.row.clear();
        if self.stop.eval::<f64>(&self.timeline.state(&self.counts)) != 0.0 {
            return Ok(());
        }
        for (number, transition) in self.timeline.transitions().iter().enumerate() {
            let rate = self.timeline.state(&self.counts).rate(transition)?;
            if rate == 0.0 {
                continue;
            }
            let before = self.row.len();
            self.changes.clear();
            self.changes.extend(transition.update.iter().map(|&(id, by)| (id, i64::from(by))));
            match transition.effect {
                Effect::None => self.arrive(rate),
                Effect::Broadcast(_) => self.broadcast(transition, rate),
                Effect::Choice(_) => self.choose(transition, rate),
            }?;
            visit(state, number, &self.row[before..]);
        }
        Ok(())
    }
}

impl Generator {
    /// From these states on, in order of distance.
    pub fn explore(
        timeline: &Timeline,
        states: States,
        most: usize,
        visit: Visitor,
        effort: &mut Effort,
    ) -> Result<Self, Diagnostic> {
        Self::explore_up_to(&Expr::ZERO, timeline, states, most, visit, effort)
    }

    /// With the states that can be reached at any time from one to the other.
    pub fn explore_over(
        stop: &Expr,
        timeline: &Timeline,
        (mut states, most): (States, usize),
        [from, to]: [f64; 2],
        effort: &mut Effort,
    ) -> Result<Self, Diagnostic> {
        // Nothing fires before the draws of time 0.
        let stop = if states.len() > 0
            && states.visit(0, &mut states.base.clone(), |it| timeline.is_undrawn(it))
        {
            &Expr::ONE
        } else {
            stop
        };
        let (looks, mut quiet) = (if timeline.varies && from < to { LOOKS } else { 1 }, 0);
        for look in (0..looks).cycle() {
            let (known, share) = (states.len(), (f64::from(look) + 0.5) / f64::from(looks));
            timeline.now.set(if timeline.varies { from + share * (to - from) } else { from });
            let generator =
                Self::explore_up_to(stop, timeline, states, most, &mut |_, _, _| {}, effort)?;
            quiet = if generator.states.len() > known { 1 } else { quiet + 1 };
            if quiet == looks {
                return Ok(generator);
            }
            states = generator.states;
        }
        unreachable!("a cycle does not end")
    }

    /// Goes no further than the states in which `stop` holds.
    pub fn explore_up_to(
        stop: &Expr,
        timeline: &Timeline,
        states: States,
        most: usize,
        visit: Visitor,
        effort: &mut Effort,
    ) -> Result<Self, Diagnostic> {
        require((1..=1 << 31).contains(&most), "the most states must be from 1 to 2^31")?;
        let (counts, (differing, row, changes, touched)) =
            (states.base.clone(), Default::default());
        let mut explorer = Explorer {
            timeline,
            states,
            most,
            stop,
            outcomes: 0,
            counts,
            differing,
            row,
            changes,
            touched,
        };
        let (mut rates, mut deadlock) = (Sparse::default(), false);
        while rates.len() < explorer.states.len() {
            let state = rates.len();
            explorer.leave(state, visit)?;
            let tried = timeline.transitions().len() + explorer.row.len();
            effort.spend_on_states(WORK_EACH * tried as f64, explorer.states.len())?;
            deadlock |= explorer.row.is_empty();
            rates.push_rates(&mut explorer.row);
            if !rates.row(state).map(|entry| entry.1).sum::<f64>().is_finite() {
                return Err(Diagnostic::new(
                    Code::BadRate,
                    "the rates of one state add up to infinity",
                ));
            }
        }
        Ok(Self { states: explorer.states, rates, deadlock })
    }
}
