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
use crate::compile::{Passes, Program, Rows, TauPlan, TauSettings};
use crate::engine::Job;
use crate::engine::gpu::layout::NONE;
use crate::model::MAX_COUNT;

/// The flag of a draw whose firings the counts may cut short.
const IS_LIMITED: u32 = 8;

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
        match program.passes() {
            Some(passes) => self.add_passes(plan, passes),
            None => {
                // The plan's cost is for vector lanes, and an invocation takes its reactions one by one.
                self.uniforms.leap_cost = plan.cost + 2 * self.uniforms.reactions;
                self.uniforms.exact_steps = plan.exact_steps.saturating_mul(8);
            }
        }
    }

    /// The items, and then where those of each stage start.
    fn add_passes(&mut self, plan: &TauPlan, passes: &Passes) {
        let first = Rows::append(&mut self.words, passes.items.iter().copied()).0;
        let starts = passes.starts.iter().map(|start| first + start);
        self.uniforms.stages_at = Rows::append(&mut self.words, starts).0;
        // A pass takes a workgroup about as long as an exact step takes its leader.
        (self.uniforms.leap_cost, self.uniforms.exact_steps) =
            (passes.count() as u32, plan.exact_steps);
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
        let draws = order.draws();
        self.uniforms.draws_at = self.rows.len() as u32;
        for (place, draw) in draws.iter().enumerate() {
            let is_end = |next: usize| {
                draw.source.is_some() && draws.get(next).is_none_or(|it| it.source != draw.source)
            };
            let has_message = draw.position >= order.messages.0;
            self.rows.push([
                self.uniforms.reactions_at + 4 * draw.reaction,
                draw.source.unwrap_or(NONE),
                flags([is_end(place.wrapping_sub(1)), is_end(place + 1), has_message]),
                feedback[draw.reaction as usize],
            ]);
        }
        let (free, in_turn) = order.firing_order(&draws);
        for place in &in_turn {
            self.rows[(self.uniforms.draws_at + place) as usize][2] |= IS_LIMITED;
        }
        self.uniforms.sequence_at =
            Rows::append(&mut self.words, free.into_iter().chain(in_turn)).0;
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
