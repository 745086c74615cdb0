//! Packs what the shaders of leaps and of fixed steps need.
//!
//! | Row | Words |
//! |---|---|
//! | allowed change, for each slot and one more | share or -1, first edge in `words`, first probe, flags |
//! | probe | a general formula, and as the last word whether it is a comparison |
//! | draw, for each reaction, with a source's exits together | reaction, source or NONE, flags, feedback |
//!
//! For each row of stoichiometry, `words` has its limit or NONE, then its slot's bound. The top bit of
//! that is set if the row may leap on a small count.

use super::propensities::Operands;
use super::{Tables, float};
use crate::compile::{Program, Rows, TauPlan, TauSettings};
use crate::engine::Job;
use crate::engine::gpu::layout::NONE;
use crate::model::MAX_COUNT;

/// The first is the lowest bit.
fn flags<const N: usize>(flags: [bool; N]) -> u32 {
    flags.iter().rev().fold(0, |bits, &flag| 2 * bits + u32::from(flag))
}

impl Tables {
    pub(super) fn add_tau_plan(
        &mut self,
        (program, plan): (&Program, &TauPlan),
        operands: &Operands,
        changes_at: u32,
    ) {
        self.uniforms.limits_at = (self.words.len() as u32).wrapping_sub(2 * changes_at);
        for (row, change) in program.reactions.stoichiometry.iter().enumerate() {
            let population = program.model.populations.get(change.slot as usize);
            let bound = population.and_then(|population| population.bound).unwrap_or(MAX_COUNT);
            let on_small_counts = u32::from(plan.on_small_counts[row]) << 31;
            self.words.extend([plan.limits[row].unwrap_or(NONE), bound | on_small_counts]);
        }
        self.add_allowed_changes(plan, operands);
        self.add_draws(plan);
        self.uniforms.epsilon = (plan.settings.epsilon as f32).max(1e-20);
        self.uniforms.threshold = plan.settings.threshold.unwrap_or(NONE);
        self.uniforms.dt = plan.settings.dt.map_or(0.0, |dt| dt.min(1e38) as f32);
        // The plan's cost is for vector lanes, and an invocation takes its reactions one by one.
        self.uniforms.leap_cost = plan.cost + 2 * self.uniforms.reactions;
        self.uniforms.exact_steps = plan.exact_steps.saturating_mul(8);
    }

    fn add_allowed_changes(&mut self, plan: &TauPlan, operands: &Operands) {
        let mut edge = Rows::append(&mut self.words, plan.edges.iter().copied()).0;
        let mut probe = self.rows.len() as u32;
        for row in &plan.probes {
            let [kind, coefficients, slots, _] = self.formula(operands, &row.formula);
            self.rows.push([kind, coefficients, slots, row.is_comparison.into()]);
        }
        self.uniforms.allowed_changes_at = self.rows.len() as u32;
        let mut allowed_changes = plan.allowed_changes.iter().peekable();
        for slot in 0..=self.uniforms.slots {
            let allowed = allowed_changes.next_if(|allowed| allowed.slot == slot);
            let share = allowed.and_then(|allowed| allowed.share).unwrap_or(-1.0);
            let flags = allowed
                .map_or(0, |it| flags([it.paired, it.is_regular, it.factors[0], it.factors[1]]));
            self.rows.push([float(share), edge, probe, flags]);
            edge += allowed.map_or(0, |allowed| allowed.edges.len());
            probe += allowed.map_or(0, |allowed| allowed.probes.len());
        }
    }

    /// The rows of draws, and in `words` the order in which they fire.
    fn add_draws(&mut self, TauPlan { order, feedback, .. }: &TauPlan) {
        let mut draws = Vec::new();
        for (nth, &source) in (0..).zip(&order.sources) {
            let rounds = &order.rounds[..order.rounds.partition_point(|round| nth < round.len())];
            for (exit, round) in rounds.iter().enumerate() {
                draws.push((round.0 + nth, source, flags([exit == 0, exit + 1 == rounds.len()])));
            }
        }
        for (Rows(from, to), has_message) in [(order.poisson, false), (order.messages, true)] {
            draws.extend((from..to).map(|at| (at, NONE, flags([false, false, has_message]))));
        }
        self.uniforms.draws_at = self.rows.len() as u32;
        for &(position, source, flags) in &draws {
            let id = order.reactions[position as usize].expect("a list has no padding within it");
            let reaction = self.uniforms.reactions_at + 4 * id;
            self.rows.push([reaction, source, flags, feedback[id as usize]]);
        }
        let mut turns = vec![0; order.reactions.len()];
        let in_turn = order.limited.iter().copied().chain(order.messages.0..order.messages.1);
        (1u32..).zip(in_turn).for_each(|(turn, position)| turns[position as usize] = turn);
        let mut sequence = Vec::from_iter(0..draws.len() as u32);
        sequence.sort_by_key(|&place| turns[draws[place as usize].0 as usize]);
        self.uniforms.sequence_at = Rows::append(&mut self.words, sequence).0;
    }

    /// For each row of horizons and then of due events, the fixed steps from the job's start to it.
    pub(super) fn add_fixed_steps(&mut self, job: &Job, settings: TauSettings) {
        let due = job.due_events.iter().map(|due| &due.time);
        let times = job.times.iter().chain([&job.until]).chain(due);
        let before = settings.steps_by(job.origin.time);
        let steps = times.map(|&time| settings.steps_by(time).saturating_sub(before));
        self.uniforms.steps_at = Rows::append(&mut self.words, steps).0;
    }
}
