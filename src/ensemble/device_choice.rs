//! Where [`Device::Auto`] simulates: on the device with the shorter expected time.
//!
//! The devices draw different paths from a seed, so the choice rests only on counted work and on the
//! adapter's kind. No clock, number of cores or tuning flag enters it. The figures for a GPU are
//! estimates from counts of a shader's operations and loads, and none was timed on hardware.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use super::execution::Device;
use super::executor::{Executor, watched};
use super::settings::Ensemble;
use crate::compile::{Algorithm, Kernel, Passes, Program, Steps, Work};
use crate::diagnostics::Diagnostic;
use crate::engine::gpu::{self, AdapterKind};
use crate::engine::{Job, cpu, interrupted};
use crate::progress::{Progress, Watch};

/// The CPU that a GPU has to beat.
const CORES: f64 = 8.0;
/// Nanoseconds to compile a shader and to check the adapter.
const GPU_START: f64 = 5e8;
/// Nanoseconds to start a run on a core.
const RUN_START: f64 = 100.0;
const PILOT_RUNS: u64 = 8;

/// How many invocations advance at once, before more only wait.
fn lanes(kind: AdapterKind) -> u64 {
    if kind == AdapterKind::Discrete { 32_768 } else { 1536 }
}

/// How many invocations a run has, and how many do the work of one core. One that works from tables
/// waits for memory, and for neighbours that have taken another branch.
fn invocations(program: &Program) -> (u64, f64) {
    match program.kernel {
        Kernel::Direct => (1, 64.0),
        Kernel::PerAgent { .. } => (1, 200.0),
        // The invocations of a workgroup wait for each other too.
        _ if program.cooperates() => (Passes::INVOCATIONS as u64, 1200.0),
        _ => (1, 300.0),
    }
}

/// Nanoseconds for an event on a core.
fn event_cost(program: &Program) -> f64 {
    let algorithm = program.kernel.algorithm();
    match program.work.iter().find(|work| work.algorithm == algorithm) {
        Some(work) => work.cost,
        // An algorithm that was asked for has been compared with no other.
        None if algorithm == Algorithm::Direct => 2.0 + 0.5 * program.reactions.all.len() as f64,
        None => Work::counted(algorithm, cpu::pilot(program, Steps::Exact)).cost,
    }
}

impl Ensemble {
    /// The executor for so many runs like the one of `job`. They are those of all shards and chunks.
    pub(super) fn executor_for(
        &self,
        job: &Job,
        runs: u64,
        watch: Watch,
    ) -> Result<Executor, Diagnostic> {
        let (mut executor, stored) = (self.executor.clone(), self.recorder.stored_device());
        if self.recorder.replays() || executor.device == Device::Cpu {
            return Ok(executor);
        } else if self.recorder.is_shard() && stored == Some(Device::Gpu) {
            return Ok(Executor { device: Device::Gpu, ..executor });
        } else if executor.has_to_choose(self.method.kind) {
            let reason = match stored {
                Some(Device::Gpu) => None,
                _ if self.recorder.is_shard() => {
                    Some("a shard takes a GPU only if it is given one, as by `--device gpu`".into())
                }
                Some(_) => Some("the earlier runs were made there".into()),
                // The checks on the way make none of the caller's runs.
                None => self.reason_for_cpu(job, runs, &mut |_| watch(Progress::default()))?,
            };
            executor.choice.get_or_insert_default().get_or_init(|| reason);
        }
        Ok(executor)
    }

    /// None for the GPU. Cheap questions come first.
    fn reason_for_cpu(
        &self,
        job: &Job,
        runs: u64,
        watch: Watch,
    ) -> Result<Option<String>, Diagnostic> {
        let gpu = match self.executor.open_gpu(self.method.kind) {
            Some(Ok(gpu)) => gpu,
            other => return Ok(other.and_then(Result::err).map(|why| why.message().into())),
        };
        let (for_a_run, for_a_core) = invocations(job.program);
        let speed_up = |runs: u64| {
            runs.saturating_mul(for_a_run).min(lanes(gpu.kind)) as f64 / for_a_core / CORES
        };
        let because = |reason: &str| Ok(Some(reason.into()));
        if runs == 1 {
            return because("one run is faster there; `--device gpu` replays a GPU's run");
        } else if speed_up(u64::MAX) <= 1.0 {
            return because("an integrated GPU is expected to be slower on this model");
        } else if speed_up(runs) <= 1.0 {
            return because("too few runs to keep the GPU busy");
        }
        let capacity = match gpu::batch_capacity(job, &gpu) {
            Ok(capacity) => capacity,
            Err(failure) => return because(failure.into_diagnostic().message()),
        };
        let speed_up = speed_up(runs.min(capacity));
        if speed_up <= 1.0 {
            return because(&format!("the GPU holds only {capacity} of these runs at once"));
        }
        // A run has to take so long on a core for the GPU to make up for its start.
        let all_runs = runs as f64 * (1.0 + self.executor.repeats as f64);
        let break_even = GPU_START / (1.0 - 1.0 / speed_up) * CORES / all_runs;
        if self.takes_less(job, break_even, watch)? {
            return because("the runs are expected to end before a GPU has started");
        }
        self.operator_fault(&gpu.adapter, watch)
    }

    /// Whether a run takes less than so many nanoseconds, by the events of a few on the CPU. Those
    /// are stopped once they have too many, and when that happens cannot change the answer.
    fn takes_less(&self, job: &Job, time: f64, watch: Watch) -> Result<bool, Diagnostic> {
        let (program, spare) = (job.program, time - RUN_START - job.cells() as f64);
        // Nothing says how far a simulator will be advanced.
        if spare < 0.0 || program.is_resumable {
            return Ok(false);
        }
        let sets = program.parameter_sets.as_ref().map(|it| it.counts.len() / it.slots.len());
        let runs = sets.map_or(PILOT_RUNS, |sets| PILOT_RUNS.min(sets as u64));
        let most = (runs as f64 * spare / event_cost(program)) as u64;
        let (job, mut is_interrupted) = (Job { runs: 0..runs, ..job.clone() }, false);
        let mut until_too_many = |now: Progress| {
            is_interrupted |= watch(now).is_break();
            let stops = is_interrupted || now.events > most;
            if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let (threads, simd) = (self.executor.most_threads(), self.executor.simd_in_use());
        let pilot = || cpu::simulate(&job, threads, simd, || ()).is_ok();
        let has_ended = watched(&job, &mut until_too_many, pilot);
        match is_interrupted {
            true => Err(interrupted()),
            false => Ok(has_ended && job.control.events.load(Relaxed) <= most),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::gpu::AdapterKind::{Discrete, Integrated};
    use crate::ensemble::executor::GpuCache;
    use crate::{Journal, Model, Sweep};

    const RING: &str = "space ring(400); agent A(l) = for k in neighbours(l): (hop, 1).A(k);
        for l in locations: init A(l) = 5; until 50;";

    fn on(kind: AdapterKind, text: &str) -> Ensemble {
        let mut ensemble = Ensemble::new(&Model::parse(text).unwrap()).seed(1).points(2);
        ensemble.executor.gpu = GpuCache::posing_as(kind);
        ensemble
    }

    /// The reason for the CPU, or `gpu`.
    fn choice(ensemble: &Ensemble, runs: u64) -> String {
        let (setup, watch) = (ensemble.prepare().unwrap(), &mut |_| ControlFlow::Continue(()));
        let executor = ensemble.executor_for(&setup.job(), runs, watch).unwrap();
        let gpu = executor.open_gpu(ensemble.method.kind).unwrap();
        gpu.map_or_else(|why| why.message().into(), |_| "gpu".into())
    }

    #[test]
    fn a_gpu_gets_only_the_work_that_it_would_end_sooner() {
        let sir = include_str!("../../models/sir.plm");
        let (large, small) = (on(Discrete, sir), on(Integrated, sir));
        let (ring, wide) = (on(Discrete, RING), on(Discrete, &RING.replace("400", "9000")));
        let cases = [
            (&large, 1, "one run"),
            (&large, 100, "too few runs"),
            (&large, 10_000, "before a GPU has started"),
            (&large, 10_000_000, "gpu"),
            (&small, 10_000_000, "gpu"),
            (&ring, 1000, "too few runs"),
            (&ring, 10_000, "gpu"),
            (&on(Integrated, RING), 10_000, "an integrated GPU"),
            (&wide.algorithm(Algorithm::Thinning).until(1.0), 10_000, "holds only"),
        ];
        for (ensemble, runs, words) in cases {
            let found = choice(ensemble, runs);
            assert!(found.contains(words), "{runs} runs: {found}");
            assert_eq!(found, choice(&ensemble.clone().threads(64).batch(9).gpu_memory(9), runs));
        }
        assert!(large.trace(3).unwrap().execution.fallback.unwrap().contains("one run"));
    }

    #[test]
    fn all_jobs_of_one_work_take_the_device_of_the_first() {
        let queue = on(Discrete, "param k = 99; species X; rule a: 0 -> X @ k; until 1;");
        let work = queue.clone().seeded();
        assert!([9, 1 << 30].iter().all(|&runs| choice(&work, runs).contains("too few runs")));
        assert_eq!(choice(&queue, 1 << 30), "gpu");
        assert!(choice(&queue, 10_000).contains("before a GPU has started"));
        assert_eq!(choice(&queue.clone().repeated(10_000), 10_000), "gpu");
    }

    #[test]
    fn a_sweep_that_leaves_the_gpu_out_gives_the_results_of_the_cpu() {
        let text = "param k = 1; species X; rule a: 0 -> X @ k; until 1;";
        let sweep = Sweep::new().over("k", (1..20).map(f64::from));
        let series = |ensemble: Ensemble| {
            let points = sweep.ensemble(&ensemble.threads(2)).unwrap().results;
            Vec::from_iter(points.into_iter().map(|point| point.series))
        };
        // The points of the first could share a batch, and those of the second could not.
        for queue in [on(Discrete, text).runs(9), on(Discrete, text).runs(9).batch(5)] {
            assert_eq!(series(queue.clone()), series(queue.device(Device::Cpu)));
        }
    }

    #[test]
    fn a_shard_ignores_its_node_and_a_checkpoint_keeps_its_device() {
        let queue = on(Discrete, "species X; rule a: 0 -> X @ 1; until 1;").runs(9);
        let shard = Journal::shard(0, 2).unwrap();
        assert!(choice(&queue.clone().journal(&shard), 1 << 30).contains("a shard"));
        for (device, runs, words) in [(Device::Cpu, 1 << 30, "earlier"), (Device::Gpu, 9, "gpu")] {
            let earlier = Journal::new().checkpoint(|_| Ok(()));
            queue.clone().device(device).journal(&earlier).run().unwrap();
            let resumed = Journal::new().resume("it", &earlier.to_bytes()).unwrap();
            assert!(choice(&queue.clone().journal(&resumed), runs).contains(words), "{device}");
        }
    }

    #[test]
    fn a_gpu_that_is_short_of_memory_is_tried_again_with_less() {
        let ensemble = on(Discrete, RING).until(0.1);
        let (setup, gpu) = (ensemble.prepare().unwrap(), gpu::Gpu::open(None, true).unwrap());
        let with = |room| {
            let (job, settings) = (Job { runs: 0..200, ..setup.job() }, Default::default());
            gpu::simulate(&job, &gpu, gpu::Settings { room, ..settings }, || ()).map(|it| it.sums)
        };
        assert_eq!(with(Some(200_000)).unwrap(), with(None).unwrap());
        assert!(with(Some(999)).unwrap_err().into_diagnostic().message().contains("free memory"));
    }
}
