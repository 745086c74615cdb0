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
mod queue_size;
mod state;
mod summaries;
#[cfg(test)]
mod tests;

use std::sync::{Mutex, PoisonError};

use super::queue::{Queue, in_parallel};
use super::{Failure, Job, Observer, Outcome, ReduceMode, Sums, initial_propensities};
use crate::compile::wgsl::Shader;
use crate::diagnostics::Diagnostic;
pub use adapter::{Adapter, adapters};
pub(crate) use adapter::{AdapterKind, place_among};
use batch::BatchDriver;
use buffers::{Kernels, StateBuffers, WorkerBuffers};
pub(crate) use device::Gpu;
use device::device_failure;
use memory::{Limits, MemoryPlan};
use pack::Tables;
use queue_size::QueueSize;
pub(crate) use state::GpuStates;
use summaries::{Summariser, SummaryCode};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    /// Bytes for states and samples.
    pub memory: Option<u64>,
    /// A test double, which loses the submissions whose serial numbers it picks.
    #[cfg(test)]
    pub loses: Option<fn(u32) -> bool>,
    /// A test double: a device with only so many bytes.
    #[cfg(test)]
    pub room: Option<u64>,
    /// For tests, the sum of all dispatches' fuel.
    #[cfg(test)]
    pub offered: Option<&'static std::sync::atomic::AtomicU64>,
    /// The loop iterations of a dispatch, at first and at most, in place of the usual ones.
    pub fuel: Option<u32>,
    /// The size of the runs' queues of delays at first, in place of an estimate.
    pub queue: Option<QueueSize>,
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
    let shader = Shader::generate(job.program)?;
    settings.queue.map_or_else(|| QueueSize::estimate(job), Ok)?.grow_for(job, |queue| {
        let settings = Settings { queue: Some(queue), ..settings };
        run_shader(job, gpu, &shader, settings, None, &new_observer)
    })
}

/// How many runs of the job a batch can hold under the usual settings.
pub(crate) fn batch_capacity(job: &Job, gpu: &Gpu) -> Result<u64, Failure> {
    let mut tables = checked_tables(job, &Shader::generate(job.program)?)?;
    tables.set_queue(job, QueueSize::estimate(job)?);
    let plan = MemoryPlan::new(&limits(gpu, None, None), &tables.uniforms, u64::MAX, false)?;
    Ok(plan.runs.into())
}

fn limits(gpu: &Gpu, memory: Option<u64>, batch: Option<u64>) -> Limits {
    Limits {
        kind: gpu.kind,
        largest_buffer: gpu.largest_buffer(),
        memory,
        batch,
        summarises: false,
    }
}

fn checked_tables(job: &Job, shader: &Shader) -> Result<Tables, Failure> {
    let propensities = initial_propensities(job)?;
    precision::check_ranges(job)?;
    if !job.program.is_resumable {
        precision::audit(job, &job.program.initial)?;
    }
    Ok(Tables::pack(job, shader, &propensities))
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
    let mut tables = checked_tables(job, shader)?;
    tables.set_queue(job, settings.queue.unwrap_or_default());
    states.iter().for_each(|states| tables.uniforms.state_width = states.width);
    let runs = job.runs.end - job.runs.start;
    // The host finds the distances that the shader cannot.
    let unscored =
        matches!(job.reduce_mode, ReduceMode::Distances(_)) && tables.uniforms.terms == 0;
    let (reads_samples, wanted) = {
        let observer = new_observer();
        (unscored || observer.wants_samples(), observer.wanted_summaries())
    };
    let code = wanted.and_then(|wanted| SummaryCode::new(&job.program.columns, wanted));
    let plan_for = |memory| {
        let limits = Limits { summarises: code.is_some(), ..limits(gpu, memory, job.batch) };
        MemoryPlan::new(&limits, &tables.uniforms, runs, reads_samples)
    };
    let mut plan = plan_for(settings.memory)?;
    let sets =
        if let ReduceMode::Sweep(each) = job.reduce_mode { (runs / each) as usize } else { 1 };
    let kernels = Kernels::new(gpu, shader, &tables, states)?;

    let all_buffers = loop {
        let of_worker = |_| {
            let buffers = WorkerBuffers::new(gpu, &kernels, &tables, plan, &job.control, settings)?;
            let summariser =
                code.as_ref().map(|code| Summariser::new(&buffers, code, &job.control));
            Ok((buffers, summariser.transpose()?.flatten()))
        };
        let found = gpu.if_it_fits(|| {
            (0..plan.workers).map(of_worker).collect::<Result<Vec<_>, Diagnostic>>()
        })?;
        #[cfg(test)]
        let found = found.filter(|_| settings.room.is_none_or(|room| plan.bytes <= room));
        match found {
            Some(all) => break Mutex::new(all),
            None => {
                let is_full = |_| device_failure("it has too little free memory");
                plan = plan_for(Some(plan.bytes / 2)).map_err(is_full)?;
            }
        }
    };

    let queue = Queue::new(&job.runs);
    in_parallel(plan.workers, &queue, || {
        let buffers = all_buffers.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let buffers = buffers.expect("each worker has its own");
        let mut driver = BatchDriver::new(job, &queue, buffers, settings);
        let (mut sums, mut observer) = (vec![Sums::default(); sets * job.cells()], new_observer());
        while let Some(runs) = queue.take(plan.runs.into()) {
            driver.simulate(runs, &mut sums, &mut observer)?;
        }
        Ok((sums, observer))
    })
}
