//! One leap, or one fixed step. `shaders/leap.wgsl` and `fixed_steps.wgsl` are the twins.
//!
//! A leap has two halves, as in the weak trapezoidal method of Anderson and Koyama (2012). The first
//! uses each agent's rates at the start, and the second twice those at the midpoint less those at the
//! start. Where that difference is negative, firings of the first half are taken back instead. So
//! every pair of events has its right chance to second order in tau, on counts of any size.

use fearless_simd::dispatch;

use super::multi_fire::MultiFire;
use super::multinomial::{Fall, Leaping, Multinomial};
use super::receptions::{self, ExpectedReception};
use super::step_size::is_set;
use super::tape::Tape;
use crate::compile::{Program, TauPlan};
use crate::engine::cpu::eval::Evaluator;
use crate::engine::cpu::random_buffer::RandomBuffer;
use crate::engine::cpu::stepper::Invalid;
use crate::engine::random::binomial::binomial;
use crate::model::MAX_COUNT;

pub(super) struct Leap<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    pub tape: Tape<'a>,
    /// For single formulas, outside the loops over all reactions.
    pub formulas: Evaluator<'a>,
    pub multinomial: Multinomial<'a>,
    pub multi_fire: MultiFire<'a>,
    /// The propensities there, by position.
    pub midpoint: Vec<f64>,
    falls: Vec<Fall>,
    /// The state in which messages find their listeners.
    audience: Vec<u32>,
    receptions: Vec<ExpectedReception<'a>>,
    /// The firings that have not been reported.
    pub events: u64,
}

impl<'a> Leap<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan) -> Self {
        let has_messages = plan.order.messages.len() > 0;
        Self {
            program,
            plan,
            tape: Tape::new(program, &plan.order),
            formulas: Evaluator::new(&program.formulas),
            multinomial: Multinomial::new(&plan.order),
            multi_fire: MultiFire::new(program, plan),
            midpoint: vec![0.0; plan.order.reactions.len()],
            falls: Vec::new(),
            audience: if has_messages { program.initial.clone() } else { Vec::new() },
            receptions: Vec::new(),
            events: 0,
        }
    }

    /// Moves the counts of `multi_fire` on by a fixed step.
    pub fn step(
        &mut self,
        propensities: &[f64],
        leaping: &Leaping,
        dt: f64,
        random: &mut RandomBuffer,
    ) -> Result<(), Invalid> {
        let (multinomial, counts) = (&mut self.multinomial, &self.multi_fire.counts);
        self.audience.iter_mut().zip(counts).for_each(|(seen, now)| *seen = *now);
        dispatch!(random.level(), simd => {
            multinomial.count_agents(simd, counts);
            multinomial.plan_step(simd, propensities, dt);
        });
        self.fire(leaping, true, random)
    }

    /// Moves them on by a leap.
    pub fn leap(
        &mut self,
        leaping: &Leaping,
        tau: f64,
        random: &mut RandomBuffer,
    ) -> Result<(), Invalid> {
        let (level, half) = (random.level(), tau / 2.0);
        let (multinomial, counts) = (&mut self.multinomial, &self.multi_fire.counts);
        self.audience.iter_mut().zip(counts).for_each(|(seen, now)| *seen = *now);
        dispatch!(level, simd => {
            multinomial.count_agents(simd, counts);
            multinomial.plan_first_half(simd, &leaping.propensities, half);
        });
        self.fire(leaping, true, random)?;

        let (multinomial, counts) = (&mut self.multinomial, &self.multi_fire.counts);
        self.tape.evaluate(level, counts, &mut self.midpoint);
        self.falls.clear();
        dispatch!(level, simd => {
            multinomial.count_agents(simd, counts);
            multinomial.plan_second_half(simd, (leaping, &self.midpoint), half, &mut self.falls);
        });
        for (seen, &now) in self.audience.iter_mut().zip(&self.multi_fire.counts) {
            *seen = (2 * now).saturating_sub(*seen).min(MAX_COUNT);
        }
        if !self.falls.is_empty() {
            self.take_back(half, random)?;
        }
        self.fire(leaping, false, random)
    }

    /// Draws and fires what `multinomial` has planned. An `audience` that is extrapolated may have
    /// invalid formulas, which count as 0.
    #[inline(never)]
    fn fire(
        &mut self,
        leaping: &Leaping,
        is_real: bool,
        random: &mut RandomBuffer,
    ) -> Result<(), Invalid> {
        let Self { multinomial, multi_fire, receptions, .. } = self;
        let drawn =
            dispatch!(random.level(), simd => multinomial.draw(simd, &leaping.flows, random));
        self.events +=
            drawn as u64 - multi_fire.fire_drawn(random.level(), &mut multinomial.firings)?;
        let tables = (&self.program.reactions, &self.formulas);
        for position in self.plan.order.messages.0..self.plan.order.messages.1 {
            let (mean, reaction) =
                (multinomial.chances[position as usize], multi_fire.reaction_at(position));
            if mean == 0.0 {
                continue;
            }
            match receptions::find(receptions, tables, reaction, &self.audience) {
                Ok(true) => {
                    let firings = (mean, is_set(&leaping.flows, position));
                    self.events += multi_fire.send(reaction, receptions, firings, random)?;
                }
                Err(Invalid) if is_real => {
                    multi_fire.counts.copy_from_slice(&self.audience);
                    return Err(Invalid);
                }
                Ok(false) | Err(Invalid) => {}
            }
        }
        Ok(())
    }

    /// Takes back the firings that other events of the first half would have come before and
    /// prevented. A firing cannot prevent itself, so a reaction is judged without its own.
    #[inline(never)]
    fn take_back(&mut self, half: f64, random: &mut RandomBuffer) -> Result<(), Invalid> {
        let mut has_changed = false;
        for &Fall { position, odds } in &self.falls {
            let reaction = self.multi_fire.reaction_at(position);
            let fired = self.multinomial.firings[position as usize] as u32;
            let fired = self.multi_fire.take_back(reaction.stoichiometry, fired);
            let counts = &self.multi_fire.counts;
            let propensity = match self.program.reactions.is_enabled(reaction, counts) {
                true => self.formulas.value(&reaction.propensity, counts),
                false => 0.0,
            };
            let agents = self.plan.order.source_at(position).map_or(1, |it| counts[it as usize]);
            let keeping = 2.0 * half * propensity / (f64::from(agents) * odds);
            let kept =
                if keeping < 1.0 { binomial(random, fired, keeping.max(0.0)) } else { fired };
            self.multi_fire.apply(reaction.stoichiometry, kept)?;
            self.events -= u64::from(fired - kept);
            has_changed |= kept < fired;
        }
        if has_changed {
            let counts = &self.multi_fire.counts;
            dispatch!(random.level(), simd => self.multinomial.count_agents(simd, counts));
        }
        Ok(())
    }
}
