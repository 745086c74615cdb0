//! Tau-leaping (Gillespie 2001): `--method tau` and `hybrid`. `shaders/tau_leaping.wgsl` is the twin.
//!
//! A leap has two halves. The first uses the propensities of the state that it starts in, and the
//! second those of the state extrapolated from the first half to the leap's end. That makes means and
//! variances right to second order, as in the weak trapezoidal method of Anderson and Koyama (2012).
//! Critical reactions fire singly, and where a leap would not pay, exact steps take its place.
//! Invariant: no count leaves its range, and conserved totals stay exact.

mod enclosure;
mod multi_fire;
mod receptions;
mod step_size;

use super::channels::ChannelSsa;
use super::monitor::Monitor;
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, Invalid, Pause, Stepper};
use crate::compile::{Delivery, Program, TauPlan};
use crate::engine::random::Rng;
use crate::model::MAX_COUNT;
use multi_fire::MultiFire;
use receptions::ExpectedReception;
use step_size::{Regime, TauSelector};

pub(super) struct TauLeaping<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    /// Propensities are evaluated in its counts.
    exact: ChannelSsa<'a>,
    tau_selector: TauSelector<'a>,
    multi_fire: MultiFire<'a>,
    receptions: Vec<ExpectedReception<'a>>,
    mode: Mode,
    /// The integral of the critical reactions' propensity that is left until one of them fires.
    hazard: Option<f64>,
    /// The work since the last pause, in exact events.
    work: u32,
}

#[derive(Clone, Copy)]
enum Mode {
    /// Tau has yet to be selected in this state.
    SelectTau,
    Leap,
    /// For this many more blocks of proposals.
    Exact(u32),
}

impl<'a> TauLeaping<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan, exact: ChannelSsa<'a>) -> Self {
        Self {
            program,
            plan,
            exact,
            tau_selector: TauSelector::new(program, plan),
            multi_fire: MultiFire::new(&program.reactions, plan, &program.initial),
            receptions: Vec::new(),
            mode: Mode::SelectTau,
            hazard: None,
            work: 0,
        }
    }

    #[inline(always)]
    fn select_mode(&mut self) -> Result<Mode, Invalid> {
        self.tau_selector.update(&self.exact.firing)?;
        let TauSelector { critical_propensity, leap_propensity, tau, .. } = self.tau_selector;
        let cost = f64::from(self.plan.cost);
        let pays = leap_propensity * tau >= cost && leap_propensity >= cost * critical_propensity;
        Ok(if pays { Mode::Leap } else { Mode::Exact(self.plan.exact_steps / BLOCK as u32) })
    }

    #[inline(always)]
    fn leap(&mut self, clock: &mut Clock, random: &mut RandomBuffer) -> Result<(), Invalid> {
        let TauSelector { critical_propensity, tau, .. } = self.tau_selector;
        let hazard = *self.hazard.get_or_insert_with(|| -random.uniform().ln());
        let tau = tau.min(clock.horizon - clock.time);
        let cut_short = critical_propensity * tau > hazard.max(0.0);
        let tau = if cut_short { hazard.max(0.0) / critical_propensity } else { tau };
        let arrival =
            if tau < clock.horizon - clock.time { clock.time + tau } else { clock.horizon };
        clock.time = arrival;

        self.multi_fire.counts.copy_from_slice(self.exact.counts());
        let outcome = self.half::<false>(tau / 2.0, clock, random).and_then(|_| {
            for (seen, &now) in self.exact.firing.counts.iter_mut().zip(&self.multi_fire.counts) {
                *seen = (2 * now).saturating_sub(*seen).min(MAX_COUNT);
            }
            self.half::<true>(tau / 2.0, clock, random)
        });
        std::mem::swap(&mut self.exact.firing.counts, &mut self.multi_fire.counts);

        // The change of the critical propensity within the leap is carried over to the next wait.
        let left = hazard - tau * (critical_propensity + outcome?) / 2.0;
        self.hazard = Some(left);
        if cut_short || left <= 0.0 {
            self.hazard = Some(left - random.uniform().ln());
            clock.events += u64::from(self.fire_critical(random)?);
        }
        Ok(())
    }

    /// Fires half a leap, and gives the critical reactions' propensity. The extrapolated state may
    /// have invalid formulas, which count as 0.
    #[inline(always)]
    fn half<const SECOND: bool>(
        &mut self,
        tau: f64,
        clock: &mut Clock,
        random: &mut RandomBuffer,
    ) -> Result<f64, Invalid> {
        let (reactions, firing) = (&self.program.reactions, &self.exact.firing);
        let mut critical_propensity = 0.0;
        let selected = &self.tau_selector.propensities;
        for (reaction, &(mut propensity, regime)) in reactions.all.iter().zip(selected) {
            if SECOND {
                propensity = firing.propensity(reaction).unwrap_or(0.0);
            }
            self.receptions.clear();
            let tables = (reactions, firing.formulas());
            if regime == Regime::Critical {
                critical_propensity += propensity;
            } else if matches!(reaction.delivery, Delivery::None)
                || receptions::find(&mut self.receptions, tables, reaction, &firing.counts)
                    .unwrap_or(false)
            {
                let firings = (propensity * tau, regime);
                clock.events +=
                    self.multi_fire.fire(reaction, &self.receptions, firings, random)?;
            }
        }
        Ok(critical_propensity)
    }

    fn fire_critical(&mut self, random: &mut RandomBuffer) -> Result<bool, Invalid> {
        let (reactions, firing) = (&self.program.reactions.all, &mut self.exact.firing);
        let mut total = 0.0;
        for (reaction, (sum, regime)) in reactions.iter().zip(&mut self.tau_selector.propensities) {
            if *regime == Regime::Critical {
                total += firing.propensity(reaction).unwrap_or(0.0);
            }
            *sum = total;
        }
        let target = random.uniform() * total;
        let id = self.tau_selector.propensities.partition_point(|&(sum, _)| sum <= target);
        if id < reactions.len() { firing.fire_alone(id, random) } else { Ok(false) }
    }
}

impl Stepper for TauLeaping<'_> {
    fn restart(&mut self) {
        let initial = &self.program.initial;
        self.invalidate().copy_from_slice(initial);
        self.exact.restart_tuning();
        (self.hazard, self.work) = (None, 0);
    }

    fn propose_events(
        &mut self,
        clock: &mut Clock,
        random: &mut RandomBuffer,
        _: Option<&mut Monitor>,
    ) -> Result<Pause, Invalid> {
        loop {
            match self.mode {
                Mode::SelectTau => self.mode = self.select_mode()?,
                Mode::Leap if clock.time >= clock.horizon => return Ok(Pause::ReachedTime),
                Mode::Leap if self.work >= BLOCK as u32 => {
                    self.work -= BLOCK as u32;
                    return Ok(Pause::BlockEnd);
                }
                Mode::Leap => {
                    (self.mode, self.work) =
                        (Mode::SelectTau, self.work + self.plan.cost.min(8 * BLOCK as u32));
                    self.leap(clock, random)?;
                }
                Mode::Exact(blocks) => {
                    let pause = self.exact.propose_events(clock, random, None)?;
                    match pause {
                        Pause::BlockEnd if blocks == 0 => _ = self.invalidate(),
                        Pause::BlockEnd => self.mode = Mode::Exact(blocks - 1),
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
        self.mode = Mode::SelectTau;
        self.exact.invalidate()
    }
}
