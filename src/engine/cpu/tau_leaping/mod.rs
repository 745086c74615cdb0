//! Tau-leaping (Gillespie 2001): `--method tau` and `hybrid`, and with fixed steps `binomial`.
//! `shaders/tau_leaping.wgsl` is the twin.
//!
//! `step_size.rs` selects tau and the reactions that leap, and `leap.rs` fires those. The others are
//! critical and fire singly, and where a leap would not pay, exact steps take its place.
//! Invariant: no count leaves its range, and conserved totals stay exact.

mod allowed_change;
mod enclosure;
mod flux;
mod leap;
mod multi_fire;
mod multinomial;
mod receptions;
mod step_size;
mod tape;

use fearless_simd::Level;

use super::channels::ChannelSsa;
use super::monitor::Monitor;
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, Invalid, Pause, Stepper, valid};
use crate::compile::{Counters, Program, TauPlan};
use crate::engine::random::Rng;
use crate::model::MAX_COUNT;
use leap::Leap;
use step_size::{Selection, TauSelector};

/// After this many selections, it is decided again whether small counts leap.
const REVIEW_INTERVAL: u32 = 32;
/// They do if that makes leaps this much rarer. Firing singly is more exact, and a leap then costs less.
const LEAST_GAIN: f64 = 1.5;
/// While leaps do not pay, each spell of exact steps is twice as long, up to this many of the first.
const LONGEST_SPELL: u32 = 16;
/// While tau holds steady, a selection is kept for up to this many leaps over epsilon. It is half as
/// many if small counts leap.
const LONGEST_KEEP: f64 = 0.22;
/// Tau holds steady if the shorter of two in a row is this share of the longer, or more.
const STEADY: f64 = 0.85;

pub(super) struct TauLeaping<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    /// It holds the counts between leaps.
    exact: ChannelSsa<'a>,
    tau_selector: TauSelector<'a>,
    leap: Leap<'a>,
    /// By position: in this state, and in `raised_counts`.
    propensities: Vec<f64>,
    raised: Vec<f64>,
    /// This state with one agent more in each regular slot.
    raised_counts: Vec<u32>,
    is_regular: Vec<bool>,
    run: RunState,
    /// In all runs.
    leaps: u64,
}

#[derive(Clone, Copy, Default)]
struct RunState {
    mode: Mode,
    small_counts_leap: bool,
    until_review: u32,
    /// The last selection, the further leaps that it was to be kept for, and how many of those are left.
    selection: Selection,
    kept_for: u32,
    keeps: u32,
    /// The length of the last spell of exact steps, or 0 after a leap.
    spell: u32,
    /// The integral of the critical reactions' propensity that is left until one of them fires.
    hazard: Option<f64>,
    /// The work since the last pause, in exact events.
    work: u32,
}

#[derive(Clone, Copy, Default)]
enum Mode {
    /// The propensities have yet to be evaluated in this state.
    #[default]
    Evaluate,
    Leap,
    /// A fixed step of this length.
    Step(f64),
    /// For this many more blocks of proposals.
    Exact(u32),
}

impl<'a> TauLeaping<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan, exact: ChannelSsa<'a>) -> Self {
        let mut is_regular = vec![false; program.initial.len()];
        plan.allowed_changes.iter().for_each(|row| is_regular[row.slot as usize] = row.is_regular);
        Self {
            program,
            plan,
            exact,
            tau_selector: TauSelector::new(program, plan),
            leap: Leap::new(program, plan),
            propensities: vec![0.0; plan.order.reactions.len()],
            raised: vec![0.0; plan.order.reactions.len()],
            raised_counts: program.initial.clone(),
            is_regular,
            run: RunState::default(),
            leaps: 0,
        }
    }

    fn select_mode(&mut self, level: Level) -> Result<Mode, Invalid> {
        self.leap.tape.evaluate(level, &self.exact.firing.counts, &mut self.propensities);
        if !self.propensities.iter().fold(true, |all, &one| all & valid(one).is_ok()) {
            return Err(Invalid);
        } else if let Some(dt) = self.plan.settings.dt {
            return Ok(Mode::Step(dt));
        } else if self.run.keeps > 0 {
            self.run.keeps -= 1;
            self.tau_selector.keep(&self.exact.firing.counts, &mut self.propensities);
            return Ok(Mode::Leap);
        }
        let cost = f64::from(self.plan.cost);
        let pays =
            |selection: &Selection| selection.leap_propensity >= cost * selection.frequency();
        let mut selection = self.select_tau(level)?;
        if self.run.until_review == 0 || !pays(&selection) {
            selection = self.review(selection, level)?;
        }
        self.run.until_review -= 1;
        // 0 would pay for 0, and infinity for infinity.
        if pays(&selection) && selection.leap_propensity.is_normal() {
            let run = &mut self.run;
            let is_steady = (STEADY..1.0 / STEADY).contains(&(selection.tau / run.selection.tau));
            let most =
                (LONGEST_KEEP / self.plan.settings.epsilon).min(REVIEW_INTERVAL.into()) as u32;
            run.kept_for = match is_steady && selection.is_lasting {
                true => (2 * run.kept_for + 1).min(most >> u32::from(run.small_counts_leap)),
                false => 0,
            };
            (run.selection, run.keeps, run.spell) = (selection, run.kept_for, 0);
            return Ok(Mode::Leap);
        }
        self.run.spell = (2 * self.run.spell).clamp(1, LONGEST_SPELL);
        Ok(Mode::Exact(self.run.spell * (self.plan.exact_steps / BLOCK as u32)))
    }

    fn select_tau(&mut self, level: Level) -> Result<Selection, Invalid> {
        let counts = &self.exact.firing.counts;
        if self.run.small_counts_leap {
            for ((raised, count), more) in
                self.raised_counts.iter_mut().zip(counts).zip(&self.is_regular)
            {
                *raised = (count + u32::from(*more)).min(MAX_COUNT);
            }
            self.leap.tape.evaluate(level, &self.raised_counts, &mut self.raised);
        }
        let raised = self.run.small_counts_leap.then_some(&self.raised[..]);
        self.tau_selector.select(level, (counts, &self.leap.formulas), &self.propensities, raised)
    }

    /// Decides whether small counts leap, by selecting tau the other way too.
    #[inline(never)]
    fn review(&mut self, current: Selection, level: Level) -> Result<Selection, Invalid> {
        self.run.until_review = REVIEW_INTERVAL;
        if !self.is_regular.contains(&true) {
            return Ok(current);
        }
        self.run.small_counts_leap ^= true;
        let other = self.select_tau(level)?;
        let [with, without] =
            if self.run.small_counts_leap { [other, current] } else { [current, other] };
        if self.run.small_counts_leap == (LEAST_GAIN * with.frequency() < without.frequency()) {
            return Ok(other);
        }
        self.run.small_counts_leap ^= true;
        self.select_tau(level)
    }

    /// Lends the counts to `leap`.
    fn fire_many(
        &mut self,
        clock: &mut Clock,
        fire: impl FnOnce(&mut Self) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        self.run.mode = Mode::Evaluate;
        self.leaps += 1;
        self.run.work += self.plan.cost.min(8 * BLOCK as u32);
        std::mem::swap(&mut self.exact.firing.counts, &mut self.leap.multi_fire.counts);
        let outcome = fire(self);
        std::mem::swap(&mut self.exact.firing.counts, &mut self.leap.multi_fire.counts);
        clock.events += std::mem::take(&mut self.leap.events);
        outcome
    }

    fn leap(&mut self, clock: &mut Clock, random: &mut RandomBuffer) -> Result<(), Invalid> {
        let Selection { critical_propensity, tau, .. } = self.run.selection;
        let hazard = *self.run.hazard.get_or_insert_with(|| -random.uniform().ln());
        let tau = tau.min(clock.horizon - clock.time);
        let cut_short = critical_propensity * tau > hazard.max(0.0);
        let tau = if cut_short { hazard.max(0.0) / critical_propensity } else { tau };
        clock.time =
            if tau < clock.horizon - clock.time { clock.time + tau } else { clock.horizon };
        self.fire_many(clock, |this| this.leap.leap(&this.tau_selector.leaping, tau, random))?;

        // The change of the critical propensity within the leap is carried over to the next wait.
        let left = hazard - tau * self.critical_in(&self.leap.midpoint).sum::<f64>();
        self.run.hazard = Some(left);
        if cut_short || left <= 0.0 {
            self.run.hazard = Some(left - random.uniform().ln());
            clock.events += u64::from(self.fire_critical(random)?);
        }
        Ok(())
    }

    /// The propensity of each critical reaction, or 0 if it is invalid.
    fn critical_in(&self, propensities: &[f64]) -> impl Iterator<Item = f64> {
        let positions = self.tau_selector.critical.iter();
        positions.map(|&position| valid(propensities[position as usize]).unwrap_or(0.0))
    }

    fn fire_critical(&mut self, random: &mut RandomBuffer) -> Result<bool, Invalid> {
        self.leap.tape.evaluate(random.level(), &self.exact.firing.counts, &mut self.propensities);
        let mut rest = random.uniform() * self.critical_in(&self.propensities).sum::<f64>();
        let picked = self.critical_in(&self.propensities).position(|propensity| {
            rest -= propensity;
            rest < 0.0
        });
        let position = picked.map(|at| self.tau_selector.critical[at]);
        match position.and_then(|position| self.plan.order.reactions[position as usize]) {
            Some(id) => self.exact.firing.fire_alone(id as usize, random),
            None => Ok(false),
        }
    }
}

impl Stepper for TauLeaping<'_> {
    fn restart(&mut self) {
        let initial = &self.program.initial;
        self.invalidate().copy_from_slice(initial);
        self.exact.restart_tuning();
        self.leap.multinomial.restart();
        self.run = RunState::default();
    }

    fn propose_events(
        &mut self,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        _: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        let settings = self.plan.settings;
        let steps_by = |time| settings.steps_by(time);
        loop {
            match self.run.mode {
                Mode::Evaluate => self.run.mode = self.select_mode(random.level())?,
                Mode::Leap if clock.time >= clock.horizon => return Ok(Pause::ReachedTime),
                Mode::Step(_) if steps_by(clock.time) >= steps_by(clock.horizon) => {
                    return Ok(Pause::ReachedTime);
                }
                Mode::Leap | Mode::Step(_) if self.run.work >= BLOCK as u32 => {
                    self.run.work -= BLOCK as u32;
                    return Ok(Pause::BlockEnd);
                }
                Mode::Leap => self.leap(clock, random)?,
                Mode::Step(dt) => {
                    clock.time = clock.horizon.min(f64::from(steps_by(clock.time) + 1) * dt);
                    self.fire_many(clock, |this| {
                        this.leap.step(&this.propensities, &this.tau_selector.leaping, dt, random)
                    })?;
                }
                Mode::Exact(blocks) => {
                    let pause = self.exact.propose_events(clock, random, None)?;
                    match pause {
                        Pause::BlockEnd if blocks == 0 => _ = self.invalidate(),
                        Pause::BlockEnd => self.run.mode = Mode::Exact(blocks - 1),
                        _ => {}
                    }
                    return Ok(pause);
                }
            }
        }
    }

    fn counts(&self) -> &[u32] {
        self.exact.counts()
    }

    fn invalidate(&mut self) -> &mut [u32] {
        (self.run.mode, self.run.keeps, self.run.kept_for) = (Mode::Evaluate, 0, 0);
        self.exact.invalidate()
    }

    fn counters(&self) -> Counters {
        Counters { leaps: self.leaps, ..self.exact.counters() }
    }
}
