//! The GPU engine: batches of runs, advanced by short dispatches and summed on the device.

mod adapter;
mod batch;
mod buffers;
mod device;
#[cfg(test)]
mod evidence;
mod layout;
mod memory;
mod pack;
mod precision;
mod state;
#[cfg(test)]
mod tests;

use super::queue::{Queue, in_parallel};
use super::{Failure, Job, Observer, Outcome, ReduceMode, Sums, initial_propensities};
use crate::compile::wgsl::Shader;
pub use adapter::{Adapter, adapters};
use batch::BatchDriver;
use buffers::{Kernels, StateBuffers, WorkerBuffers};
pub(crate) use device::Gpu;
use memory::{Limits, MemoryPlan};
use pack::Tables;
pub(crate) use state::GpuStates;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    /// Bytes for states and samples.
    pub memory: Option<u64>,
    /// A test double, which loses the submissions whose serial numbers it picks.
    #[cfg(test)]
    pub loses: Option<fn(u32) -> bool>,
    /// For tests, the sum of all dispatches' fuel.
    #[cfg(test)]
    pub offered: Option<&'static std::sync::atomic::AtomicU64>,
    /// The loop iterations of a dispatch, at first and at most, in place of the usual ones.
    pub fuel: Option<u32>,
}

impl Settings {
    pub fn with_memory(memory: Option<u64>) -> Self {
        Self { memory, ..Self::default() }
    }
}

pub(crate) fn simulate<O: Observer>(
    job: &Job,
    gpu: &Gpu,
    settings: Settings,
    new_observer: impl Fn() -> O + Sync,
) -> Result<Outcome<O>, Failure> {
    run_shader(job, gpu, &Shader::generate(job.program)?, settings, None, new_observer)
}

/// With `states`, the runs go from one of its buffers to the other, and nothing is reduced.
fn run_shader<O: Observer>(
    job: &Job,
    gpu: &Gpu,
    shader: &Shader,
    settings: Settings,
    states: Option<StateBuffers>,
    new_observer: impl Fn() -> O + Sync,
) -> Result<Outcome<O>, Failure> {
    let propensities = initial_propensities(job)?;
    precision::check_ranges(job)?;
    if !job.program.is_resumable {
        precision::audit(job, &job.program.initial)?;
    }
    let tables = Tables::pack(job, shader, &propensities);
    let limits = Limits {
        software: gpu.adapter.software,
        largest_buffer: gpu.largest_buffer(),
        memory: settings.memory,
        batch: job.batch,
    };
    let runs = job.runs.end - job.runs.start;
    // The host finds the distances that the shader cannot.
    let unscored =
        matches!(job.reduce_mode, ReduceMode::Distances(_)) && tables.uniforms.terms == 0;
    let reads_samples = unscored || new_observer().wants_samples();
    let plan = MemoryPlan::new(&limits, &tables.uniforms, runs, reads_samples)?;
    let sets =
        if let ReduceMode::Sweep(each) = job.reduce_mode { (runs / each) as usize } else { 1 };
    let kernels = Kernels::new(gpu, shader, &tables, states)?;

    let queue = Queue::new(&job.runs);
    in_parallel(plan.workers, &queue, || {
        let buffers = WorkerBuffers::new(gpu, &kernels, &tables, plan, &job.control, settings)?;
        let mut driver = BatchDriver::new(job, &queue, buffers, settings);
        let (mut sums, mut observer) = (vec![Sums::default(); sets * job.cells()], new_observer());
        while let Some(runs) = queue.take(plan.runs.into()) {
            driver.simulate(runs, &mut sums, &mut observer)?;
        }
        Ok((sums, observer))
    })
}
