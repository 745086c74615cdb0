//! Packs the delays for `shaders/delays.wgsl`. A *stay* is a population that has delays.
//!
//! | Row | Words |
//! |---|---|
//! | stay | slot, its delays from, to |
//! | delay, 1 of 3 | reaction, law, whether the member leaves |
//! | delay, 2 and 3 | the arguments |
//!
//! `words` gets the stay of each slot, or `NONE`.

use super::Tables;
use super::propensities::Operands;
use crate::compile::{Program, Rows};
use crate::engine::gpu::layout::NONE;

impl Tables {
    pub(super) fn add_delays(&mut self, program: &Program, operands: &Operands) {
        let (delays, mut stays) = (&program.reactions.delays, Vec::new());
        let mut stay_of = vec![NONE; if delays.is_empty() { 0 } else { program.initial.len() }];
        for own in delays.chunk_by(|a, b| a.slot == b.slot) {
            let first = self.rows.len() as u32;
            for delay in own {
                let reaction = self.uniforms.reactions_at + 4 * delay.reaction;
                let arguments = delay.arguments.map(|it| self.bounded_formula(operands, &it));
                self.rows.push([reaction, delay.law as u32, delay.leaves.into(), 0]);
                self.rows.extend(arguments);
            }
            stay_of[own[0].slot as usize] = stays.len() as u32;
            stays.push([own[0].slot, first, self.rows.len() as u32, 0]);
        }
        self.uniforms.stay_of_at = Rows::append(&mut self.words, stay_of).0;
        self.uniforms.stays_at = Rows::append(&mut self.rows, stays).0;
    }

    /// Gives each run's queue room for so many delays. It is the last part of a run's state.
    pub fn set_queue_length(&mut self, length: u32) {
        self.uniforms.queue_length = length;
        self.uniforms.groups = self.uniforms.queue_at + length;
    }
}
