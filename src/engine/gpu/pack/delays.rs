//! Packs the delays for `shaders/delays.wgsl`. A *stay* is a population that has delays.
//!
//! | Row | Words |
//! |---|---|
//! | stay | slot, its delays from, to, flags |
//! | delay, 1 of 4 | reaction, law, whether the member leaves, stay |
//! | delay, 2 and 3 | the arguments |
//! | delay, 4 | a fixed length in ticks, or `NONE`; and as a double |
//!
//! `words` gets the stay of each slot, or `NONE`.
//!
//! From `delays_at`, a run's state has three groups of variables and one for each stay. It ends with the
//! queue: the wheel, the chains of `members.wgsl`, the entries' details, and the entries.

use super::Tables;
use super::propensities::Operands;
use crate::compile::{Delay, Program, Rows};
use crate::engine::Job;
use crate::engine::gpu::layout::{Group, NONE, split};
use crate::engine::gpu::queue_size::QueueSize;

const CAN_BE_CANCELLED: u32 = 1;
const IS_DRAWN: u32 = 2;
/// A run visits every bucket, so a pilot that has seen only a busy start must not make them too many.
const MOST_BUCKETS: f64 = (1 << 24) as f64;

impl Tables {
    pub(super) fn add_delays(&mut self, job: &Job, operands: &Operands) {
        let (reactions, mut stays, mut rows) = (&job.program.reactions, Vec::new(), Vec::new());
        let slots = if reactions.delays.is_empty() { 0 } else { job.program.initial.len() };
        let mut stay_of = vec![NONE; slots];
        for (stay, own) in (0..).zip(reactions.stays()) {
            let first = rows.len() as u32 / 4;
            for delay in own {
                let fixed = delay.fixed_length().map_or([NONE; 4], |length| {
                    let [low, high] = self.ticks(length.min(1.01 * job.duration()));
                    let double = split(length.abs().to_bits());
                    [low, high, double[0], double[1]]
                });
                rows.push([delay.reaction, delay.law as u32, delay.leaves.into(), stay]);
                rows.extend(delay.arguments.map(|it| self.bounded_formula(operands, &it)));
                rows.push(fixed);
            }
            let flags = u32::from(own[0].can_be_cancelled) * CAN_BE_CANCELLED
                + u32::from(Delay::are_drawn(own)) * IS_DRAWN;
            stay_of[own[0].slot as usize] = stay;
            stays.push([own[0].slot, first, first + own.len() as u32, flags]);
        }
        let tick = 1.0 / f64::from(self.uniforms.ticks_per_time) / f64::from(1 << 30);
        let uniforms = &mut self.uniforms;
        uniforms.stays = stays.len() as u32;
        uniforms.stay_of_at = Rows::append(&mut self.words, stay_of).0;
        uniforms.stays_at = Rows::append(&mut self.rows, stays).0;
        uniforms.delay_rows_at = Rows::append(&mut self.rows, rows).0;
        [uniforms.start_low, uniforms.start_high] = split(job.origin.time.to_bits());
        uniforms.tick_exponent = tick.log2().round() as i32;
        // Each length is rounded to a tick, and a resumed end to a double.
        uniforms.tie_ticks = (64.0 + 1e-13 * job.origin.time / tick).min(5e8) as i32;
    }

    /// The variables and the stays of a run that starts, in which every stay is unsettled.
    pub(super) fn first_delay_groups(program: &Program) -> Vec<Group> {
        let stays = program.reactions.stays().count() as u32;
        let successor = |stay: u32| if stay + 1 < stays { stay + 1 } else { NONE };
        let own = (0..stays).map(|stay| [0, 0, successor(stay).wrapping_add(2), 0]);
        vec![[0; 4]; if stays > 0 { 3 } else { 0 }].into_iter().chain(own).collect()
    }

    /// Lays out the queue. For a resumed run, that also widens the sample, which is its next state.
    pub fn set_queue(&mut self, job: &Job, QueueSize { length, rate }: QueueSize) {
        let (program, uniforms) = (job.program, &mut self.uniforms);
        if length == 0 {
            return;
        }
        let (cancels, resumes) = (program.reactions.has_cancellations(), program.resumes_delays());
        let wheel = (length.next_power_of_two() / 2).max(4);
        let details = 1 + 2 * u32::from(cancels) + 2 * u32::from(resumes);
        uniforms.chains_at = 4 * uniforms.queue_at + wheel;
        uniforms.cleared_groups = (wheel + u32::from(cancels) * length).div_ceil(4);
        uniforms.details_at = 4 * (uniforms.queue_at + uniforms.cleared_groups);
        uniforms.entries_at = (uniforms.details_at + details * (length + 1)).div_ceil(4);
        uniforms.groups = uniforms.entries_at + length + 1;
        (uniforms.queue_length, uniforms.wheel_mask) = (length, wheel - 1);
        // A bucket has about one end.
        let units = job.duration() * f64::from(uniforms.ticks_per_time);
        let buckets = (rate * job.duration()).clamp(1.0, MOST_BUCKETS);
        uniforms.bucket_shift = (units / buckets).log2().round() as u32;
        uniforms.stored_delays_at = uniforms.columns;
        uniforms.columns += u32::from(resumes) * (1 + 3 * length);
    }
}
