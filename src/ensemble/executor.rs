//! Chooses the device, runs a job on it, and reports its progress.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use super::execution::{Device, Execution};
use super::setup::Setup;
use crate::compile::Method;
use crate::diagnostics::{Code, Diagnostic, require};
use crate::engine::cpu::{self, Simd};
use crate::engine::gpu::{self, Gpu};
use crate::engine::{Control, Failure, Job, Observer, Outcome, ReduceMode};
use crate::progress::{Progress, WATCH_INTERVAL, Watch};

/// The device and its tuning.
#[derive(Clone, Debug, Default)]
pub(super) struct Executor {
    pub device: Device,
    pub adapter: Option<String>,
    pub simd: Simd,
    pub threads: Option<usize>,
    pub batch: Option<u64>,
    pub gpu_memory: Option<u64>,
    pub gpu: GpuCache,
    /// Once `Device::Auto` has chosen, its reason for the CPU if it has one. All jobs of one piece
    /// of work share this, since they may need the same paths, and their report names one device.
    pub choice: Option<Arc<OnceLock<Option<String>>>>,
    /// How many more jobs like the first there will be.
    pub repeats: u64,
}

/// The GPU, or why there is none. Clones of an ensemble share it, so that a study opens it once.
#[derive(Clone, Default)]
pub(super) struct GpuCache(Arc<Mutex<Option<Attempt>>>);

type Attempt = Result<Arc<Gpu>, Diagnostic>;

impl fmt::Debug for GpuCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GpuCache").finish_non_exhaustive()
    }
}

impl Executor {
    pub fn check(&self) -> Result<(), Diagnostic> {
        require(self.threads != Some(0), "there must be at least 1 thread")?;
        require(self.batch != Some(0), "a batch must have at least 1 run")?;
        require(self.simd.is_available(), &format!("this processor has no {}", self.simd))?;
        require(
            self.adapter.is_none() || self.device != Device::Cpu,
            "an adapter cannot be used on the CPU",
        )
    }

    pub fn insists_on_gpu(&self) -> bool {
        self.device == Device::Gpu || self.adapter.is_some()
    }

    pub fn most_threads(&self) -> usize {
        self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    }

    pub fn simd_in_use(&self) -> Simd {
        if self.simd == Simd::Auto { Simd::widest() } else { self.simd }
    }

    /// None if the settings or the method call for the CPU. A lost GPU is opened again.
    pub fn open_gpu(&self, method: Method) -> Option<Result<Arc<Gpu>, Diagnostic>> {
        let insists = self.insists_on_gpu();
        if self.device == Device::Cpu || method == Method::Agents {
            return None;
        } else if let Some(Some(reason)) = self.chosen().filter(|_| !insists) {
            return Some(Err(Diagnostic::new(Code::NoAdapter, reason)));
        }
        let mut opened = self.gpu.0.lock().unwrap_or_else(PoisonError::into_inner);
        // `Device::Auto` may have refused a software adapter that a checkpoint needs.
        opened.take_if(|gpu| gpu.as_ref().map_or(insists, |gpu| gpu.check().is_err()));
        let open = || Gpu::open(self.adapter.as_deref(), insists).map(Arc::new);
        Some(opened.get_or_insert_with(open).clone())
    }

    fn chosen(&self) -> Option<&Option<String>> {
        self.choice.as_ref()?.get()
    }

    /// Whether the next job has to choose its device.
    pub fn has_to_choose(&self, method: Method) -> bool {
        let is_open = self.device == Device::Auto && self.adapter.is_none();
        is_open && method != Method::Agents && self.chosen().is_none()
    }

    /// Simulates these runs on another thread, while this one calls `watch`.
    pub fn execute<'a, O: Observer>(
        &self,
        setup: &'a Setup,
        runs: Range<u64>,
        times: &'a [f64],
        watch: Watch,
        new_observer: impl Fn(&Job<'a>) -> O + Sync,
    ) -> Result<(Outcome<O>, Execution), Failure> {
        self.execute_part(setup, (runs, 0), times, watch, new_observer)
    }

    /// As `execute`, for a part of a job: `skipped` of its runs come before these.
    pub fn execute_part<'a, O: Observer>(
        &self,
        setup: &'a Setup,
        (runs, skipped): (Range<u64>, u64),
        times: &'a [f64],
        watch: Watch,
        new_observer: impl Fn(&Job<'a>) -> O + Sync,
    ) -> Result<(Outcome<O>, Execution), Failure> {
        let (Setup { program, until, due_events, seed, points, terms, .. }, each) =
            (setup, runs.end - runs.start);
        let control = Arc::new(Control::default());
        let job = Job {
            program,
            times,
            until: *until,
            due_events,
            seed: *seed,
            runs: points.map_or(runs, |points| 0..points * each),
            skipped,
            batch: self.batch,
            control,
            reduce_mode: points
                .map(|_| ReduceMode::Sweep(each))
                .or(terms.as_deref().map(ReduceMode::Distances))
                .unwrap_or_default(),
            origin: Default::default(),
        };
        watched(&job, watch, || self.simulate(setup, &job, || new_observer(&job)))
    }

    /// On the GPU, or on the CPU if that fails and the settings allow it.
    fn simulate<O: Observer>(
        &self,
        setup: &Setup,
        job: &Job,
        new_observer: impl Fn() -> O + Sync,
    ) -> Result<(Outcome<O>, Execution), Failure> {
        let execution = |device: Device, began: Instant| Execution {
            events: job.control.events.load(Relaxed),
            elapsed: began.elapsed(),
            ..setup.execution(device)
        };
        let insists = self.insists_on_gpu() || matches!(job.reduce_mode, ReduceMode::Sweep(_));
        let on_gpu = |gpu: Result<Arc<Gpu>, Diagnostic>| {
            let gpu = gpu?;
            let (began, settings) = (Instant::now(), gpu::Settings::with_memory(self.gpu_memory));
            let outcome = gpu::simulate(job, &gpu, settings, &new_observer)?;
            Ok((
                outcome,
                Execution { adapter: Some(gpu.adapter.clone()), ..execution(Device::Gpu, began) },
            ))
        };
        let fallback = match self.open_gpu(setup.program.kernel.method()).map(on_gpu) {
            None => None,
            Some(Err(failure)) if !insists && cpu_could_help(&failure) => {
                Some(failure.into_diagnostic().message().to_owned())
            }
            Some(result) => return result,
        };

        job.control.restart();
        let threads = cpu::workers(job, self.most_threads());
        let simd = self.simd_in_use();
        let began = Instant::now();
        let outcome = cpu::simulate(job, threads, simd, new_observer)?;
        let simd = Some(simd);
        Ok((
            outcome,
            Execution { fallback, threads: Some(threads), simd, ..execution(Device::Cpu, began) },
        ))
    }
}

/// Does the job's `work` on another thread, while this one calls `watch`.
pub(super) fn watched<T: Send>(job: &Job, watch: Watch, work: impl FnOnce() -> T + Send) -> T {
    let (sender, receiver) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let engine = scope.spawn(|| {
            // Dropped when the engine ends, in whatever way.
            let _working = sender;
            work()
        });
        while receiver.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            let (runs, events) = (job.control.runs.load(Relaxed), job.control.events.load(Relaxed));
            let done = runs as f64 + job.control.under_way.runs();
            let due = (job.runs.end - job.runs.start) as f64;
            if watch(Progress { done, due, ..Progress::of(runs, events) }).is_break() {
                job.control.stop.store(true, Relaxed);
            }
        }
        engine.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

#[cfg(test)]
impl GpuCache {
    /// The first adapter, which says that it is hardware of this kind.
    pub fn posing_as(kind: gpu::AdapterKind) -> Self {
        let mut gpu = Gpu::open(None, true).expect("the tests need a GPU adapter");
        gpu.kind = kind;
        Self(Arc::new(Mutex::new(Some(Ok(Arc::new(gpu))))))
    }
}

/// Whether a failure is peculiar to the GPU.
pub(super) fn cpu_could_help(failure: &Failure) -> bool {
    let (Failure::Run(crate::engine::Fault { diagnostic, .. }) | Failure::Other(diagnostic)) =
        failure;
    let of_the_gpu = [
        Code::NoAdapter,
        Code::DeviceFailure,
        Code::SinglePrecision,
        Code::FullQueue,
        Code::Unsupported,
    ];
    of_the_gpu.into_iter().any(|code| diagnostic.is(code))
}
