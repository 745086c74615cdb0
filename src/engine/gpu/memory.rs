//! Fits the work to the device's memory.

use super::adapter::AdapterKind;
use super::layout::{CellSums, Group, Uniforms, WORKGROUP};
use crate::diagnostics::{Code, Diagnostic};

/// Each window of sample times ends in a round trip, for which all runs wait. So runs give up to
/// half the memory to a window of this length.
const WANTED_WINDOW: u64 = 32;
/// A cell's sums, and the progress count, have room for this many runs.
const MOST_RUNS: u64 = 1 << 22;
/// Summaries get an eighth of the memory, up to this. With more, their dispatches would grow long.
const MOST_SUMMARY_BYTES: u64 = 1 << 28;

pub(super) const SCORE_BYTES: u64 = 12;

pub(super) struct Limits {
    pub kind: AdapterKind,
    pub largest_buffer: u64,
    pub memory: Option<u64>,
    pub batch: Option<u64>,
    /// Whether the device is to reduce quantiles or non-linear observables.
    pub summarises: bool,
}

impl Limits {
    /// The runs of a batch and the bytes of all batches, unless others are asked for.
    fn usual(&self) -> (u64, u64) {
        match self.kind {
            // Enough runs to fill a large GPU, with more queued behind the slow ones. Each worker
            // may fill a buffer, and a GPU that lacks the memory is tried again with less.
            AdapterKind::Discrete => (1 << 18, 2 * self.largest_buffer),
            // Its memory is the host's, which would swap before it refused any.
            AdapterKind::Integrated => (1 << 16, (2 * self.largest_buffer).min(1 << 30)),
            // It needs only a few workgroups a core.
            AdapterKind::Software => (1 << 12, 1 << 27),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct MemoryPlan {
    /// Each has buffers of its own, so that one reads results back while the other's batch runs.
    pub workers: usize,
    /// Runs in a batch. A multiple of `width`, unless a smaller batch was asked for.
    pub runs: u32,
    pub width: u32,
    /// Sample times that are kept on the device at once.
    pub window: u32,
    pub reads_samples: bool,
    /// Whether the device finds each run's distances, in place of sums.
    pub scores: bool,
    /// What each worker has for summaries.
    pub summary_bytes: u64,
    /// What the buffers of all workers take.
    pub bytes: u64,
}

impl MemoryPlan {
    pub fn new(
        limits: &Limits,
        job: &Uniforms,
        all_runs: u64,
        reads_samples: bool,
    ) -> Result<Self, Diagnostic> {
        let (usual_runs, usual_memory) = limits.usual();
        let state = u64::from(job.groups) * size_of::<Group>() as u64;
        let row = 4 * u64::from(job.columns);
        let row_sums = size_of::<CellSums>() as u64 * u64::from(job.columns);
        // What is read back needs a second copy to be read from.
        let (mut row_cost, sums_cost) = (row * (1 + u64::from(reads_samples)), 2 * row_sums);
        // A run's share of the sums of its parameter set, or its distances.
        let each = if job.is_sweep == 0 { 1 } else { job.each.into() };
        let own = if job.is_sweep != 0 {
            row_sums.div_ceil(each)
        } else {
            SCORE_BYTES * u64::from(job.terms > 0)
        };
        row_cost += 2 * own;
        let least = state + row_cost + sums_cost;
        let memory = limits.memory.unwrap_or(usual_memory.max(2 * least));
        // Samples and sums are read back through one buffer.
        let largest = limits.largest_buffer / 2;
        if least > memory || state > limits.largest_buffer || row_sums > largest {
            let message =
                format!("one run needs {least} bytes, which is more than the GPU may use");
            let help = "raise `--gpu-memory`, observe less, or use `--device cpu`";
            return Err(Diagnostic::new(Code::DeviceFailure, message).with_help(help));
        }

        let for_summaries =
            ((memory - least) / 8).min(MOST_SUMMARY_BYTES) * u64::from(limits.summarises);
        let memory = memory - for_summaries;
        let wanted = limits.batch.unwrap_or(usual_runs).min(all_runs).min(MOST_RUNS);
        let fitting_with = |window: u64, memory: u64| {
            (memory.saturating_sub(window * sums_cost) / (state + window * row_cost))
                .min(limits.largest_buffer / state)
                .min(largest / (window * row.max(own)).max(1))
        };
        let window = (state / row_cost.max(1)).clamp(1, WANTED_WINDOW.min(job.points.into()));
        // A whole workgroup, and all runs of a parameter set, come before a longer window.
        let fewest = each.next_multiple_of(WORKGROUP.into());
        let fitting =
            |memory: u64| fitting_with(window, memory).max(fitting_with(1, memory).min(fewest));
        let workers =
            if wanted.min(fitting(memory)) < all_runs && memory >= 2 * least { 2 } else { 1 };
        let memory = memory / workers;
        let most = fitting(memory);
        // The invocations of one run read neighbouring words if its state is in one piece.
        let width = most.min(wanted).min(if job.invocations > 1 { 1 } else { WORKGROUP.into() });
        let runs = wanted.min(most / width * width) / each * each;
        if runs == 0 {
            let message = "the runs of one point are more than a batch";
            return Err(Diagnostic::new(Code::Unsupported, message));
        }

        let (states, each_time) =
            (state * runs.next_multiple_of(width), runs * row_cost + sums_cost);
        let window =
            ((memory - states) / each_time).min(largest / row_sums.max(runs * row.max(own)));
        let scores = job.terms > 0 && !reads_samples && window >= job.points.into();
        if job.terms > 0 && !scores && !reads_samples {
            return Self::new(limits, job, all_runs, true);
        }
        let window = window.clamp(1, job.points.into());
        Ok(Self {
            scores,
            summary_bytes: for_summaries / workers,
            bytes: workers * (states + window * each_time + for_summaries / workers),
            workers: workers as usize,
            runs: runs as u32,
            width: width as u32,
            window: window as u32,
            reads_samples,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::expr::testing::seeded;

    #[test]
    fn a_large_gpu_gets_over_a_gibibyte_of_states_and_a_long_window() {
        let (kind, largest_buffer) = (AdapterKind::Discrete, (1 << 31) - 4);
        let limits = Limits { kind, largest_buffer, memory: None, batch: None, summarises: false };
        for (state, columns) in [(12_000, 6), (19_000, 34), (1_260_000, 2400)] {
            let job = Uniforms { groups: state / 16, columns, points: 101, ..Uniforms::default() };
            let plan = MemoryPlan::new(&limits, &job, 1_000_000, false).unwrap();
            assert!(plan.runs * state > 3 << 29 && plan.window >= 32, "{plan:?}");
        }
    }

    proptest! {
        #![proptest_config(seeded(3000))]

        #[test]
        fn a_plan_stays_within_its_limits(sizes in prop::array::uniform6(0.0..1.0f64), reads: bool, summarises: bool) {
            let [groups, columns, points, runs, memory, largest] = sizes;
            let power = |share: f64, bits: f64| 2f64.powf(share * bits) as u32;
            let (groups, columns, points) = (power(groups, 18.0), power(columns, 14.0), power(points, 12.0));
            let job = Uniforms { groups, columns, points, ..Uniforms::default() };
            let (memory, largest_buffer) = (u64::from(power(memory, 31.0)), power(largest, 31.0).into());
            let limits = Limits { kind: AdapterKind::Discrete, largest_buffer, memory: Some(memory), batch: None, summarises };
            if let Ok(plan) = MemoryPlan::new(&limits, &job, power(runs, 30.0).into(), reads) {
                let state = 16 * u64::from(groups) * u64::from(plan.runs.next_multiple_of(plan.width));
                let cells = u64::from(columns * plan.window);
                let (samples, sums) = (4 * cells * u64::from(plan.runs), 24 * cells);
                let each = state + samples * (1 + u64::from(reads)) + 2 * sums + plan.summary_bytes;
                prop_assert!(plan.runs > 0 && each * plan.workers as u64 <= memory);
                prop_assert_eq!(plan.bytes, each * plan.workers as u64);
                prop_assert!(state.max(samples + sums) <= largest_buffer);
            }
        }
    }
}
