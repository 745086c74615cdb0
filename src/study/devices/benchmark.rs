//! Times built-in models on each device.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::numbered_adapters;
use crate::diagnostics::{Error, require};
use crate::progress::Watch;
use crate::{Adapter, Device, Ensemble, Execution, Method, Model, Progress, Statistics};

/// A ring of patches, with an epidemic in each.
const PATCHES: &str = "space ring(30);
    species S(l) = 99_900, I(l) = 100, R(l);
    for l in locations: {
        rule infect[l]: S(l) -> I(l) @ 5e-6 * #S(l) * (0.99 * #I(l) + 0.005 * sum(for k in neighbours(l): #I(k)));
        rule recover[l]: I(l) -> R(l) @ 0.25 * #I(l);
    }
    until 60;";

/// Between them they use the direct method, walkers, thinning with messages, and leaps.
const WORKS: [(&str, &str, Method); 5] = [
    ("sir", include_str!("../../../models/sir.plm"), Method::Ssa),
    ("vilar", include_str!("../../../models/vilar.plm"), Method::Ssa),
    ("ring_sis", include_str!("../../../models/ring_sis.plm"), Method::Ssa),
    ("sensors", include_str!("../../../models/sensors.plm"), Method::Ssa),
    ("patches", PATCHES, Method::Tau),
];

/// The runs of a first trial, on hardware and elsewhere.
const FIRST_RUNS: [u64; 2] = [1024, 16];
const MOST_GROWTH: f64 = 32.0;
/// A trial is given up this long after the time for its model has run out.
const PATIENCE: Duration = Duration::from_secs(20);

/// Times five built-in models on the CPU and on each adapter.
///
/// Each gets ever more runs until its time is used up, and the last trial is reported.
///
/// ```no_run
/// use paloma_gpu::{Benchmark, Format};
///
/// Benchmark::new().run()?.write(Format::Table, std::io::stdout()).unwrap();
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Benchmark {
    device: Device,
    adapter: Option<String>,
    threads: Option<usize>,
    seconds: f64,
}

/// What a [`Benchmark`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timings {
    /// The most threads that the CPU was given.
    pub threads: usize,
    /// The adapters that were timed, each with its place in [`adapters`](crate::adapters).
    pub adapters: Vec<(usize, Adapter)>,
    /// By model, then device.
    pub results: Vec<Timing>,
}

/// One model on one device.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The built-in model's name.
    pub model: &'static str,
    /// The adapter's place in [`adapters`](crate::adapters). None for the CPU.
    pub adapter: Option<usize>,
    /// The time to open the device and to compile the model and its shader.
    pub start: Duration,
    /// The last trial, whose [`Execution::elapsed`] is its time, or why there is none.
    pub trial: Result<Statistics, String>,
}

impl Timing {
    /// NaN without a trial.
    pub fn runs_per_second(&self) -> f64 {
        let rate = |trial: &Statistics| trial.runs as f64 / trial.execution.elapsed.as_secs_f64();
        self.trial.as_ref().map_or(f64::NAN, rate)
    }
}

impl Default for Benchmark {
    fn default() -> Self {
        Self { device: Device::Auto, adapter: None, threads: None, seconds: 6.0 }
    }
}

impl Benchmark {
    /// All devices, with about six seconds for each model on each.
    pub fn new() -> Self {
        Self::default()
    }

    /// [`Device::Cpu`] leaves the adapters out, and [`Device::Gpu`] the CPU.
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// Times no adapter but this one, named as in [`Ensemble::adapter`].
    pub fn adapter(self, adapter: impl Into<String>) -> Self {
        Self { adapter: Some(adapter.into()), ..self }
    }

    /// As [`Ensemble::threads`].
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// About how long each model is simulated on each device, up to an hour.
    pub fn seconds(self, seconds: f64) -> Self {
        Self { seconds, ..self }
    }

    /// A device that fails is no error: see [`Timing::trial`].
    pub fn run(&self) -> Result<Timings, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Timings, Error> {
        let Self { device, ref adapter, threads, seconds } = *self;
        require(
            seconds > 0.0 && seconds <= 3600.0,
            "the seconds must be above 0, and 3600 at most",
        )?;
        require(threads != Some(0), "there must be at least 1 thread")?;
        require(
            adapter.is_none() || device != Device::Cpu,
            "an adapter cannot be used on the CPU",
        )?;
        let adapters = match device {
            Device::Cpu => Vec::new(),
            Device::Auto if adapter.is_none() => numbered_adapters(None).unwrap_or_default(),
            _ => numbered_adapters(adapter.as_deref())?,
        };
        let threads =
            threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let (mut results, mut done) = (Vec::new(), Progress::default());
        for (model, text, method) in WORKS {
            let settings = Ensemble::new(&Model::parse(text)?).method(method).threads(threads);
            let cpu = (device != Device::Gpu).then_some(None);
            for adapter in cpu.into_iter().chain(adapters.iter().map(Some)) {
                let ensemble = match adapter {
                    Some((number, _)) => settings.clone().adapter(number.to_string()),
                    None => settings.clone().device(Device::Cpu),
                };
                let runs = FIRST_RUNS[usize::from(adapter.is_none_or(|it| it.1.software))];
                let (start, trial) =
                    self.time(ensemble.seed(1).runs(runs), &mut done, &mut watch)?;
                results.push(Timing { model, adapter: adapter.map(|it| it.0), start, trial });
            }
        }
        Ok(Timings { threads, adapters, results })
    }

    /// Gives the time to start, and the last trial. `done` counts the runs of all trials.
    fn time(
        &self,
        mut ensemble: Ensemble,
        done: &mut Progress,
        watch: Watch,
    ) -> Result<(Duration, Result<Statistics, String>), Error> {
        let mut attempt = |ensemble: &Ensemble, deadline: Option<Instant>| {
            let (before, mut is_late) = (*done, false);
            let outcome = ensemble.run_with(|now| {
                watch(Progress { due: 0.0, ..now.after(before) })?;
                is_late = deadline.is_some_and(|deadline| Instant::now() > deadline);
                if is_late { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            match outcome {
                Ok(found) => {
                    *done = Progress::of(found.runs, found.execution.events).after(before);
                    Ok(Ok(found))
                }
                Err(_) if is_late => Ok(Err(None)),
                Err(error) if error.is_interrupted() => Err(error),
                Err(error) => Ok(Err(Some(error.diagnostics()[0].message().to_owned()))),
            }
        };
        // The device keeps the shader that this compiles.
        let began = Instant::now();
        let warm_up = attempt(&ensemble.clone().runs(1).until(1e-3), None)?;
        let (start, budget) = (began.elapsed(), Duration::from_secs_f64(self.seconds));
        if let Err(Some(problem)) = warm_up {
            return Ok((start, Err(problem)));
        }
        let end = Instant::now() + budget;
        let mut last = Err(format!("{} runs took too long", ensemble.runs_wanted()));
        loop {
            let found = match attempt(&ensemble, Some(end + PATIENCE))? {
                Ok(found) => found,
                Err(problem) => return Ok((start, problem.map_or(last, Err))),
            };
            let Execution { elapsed, .. } = found.execution;
            let room = end.saturating_duration_since(Instant::now()).div_duration_f64(elapsed);
            if room < 1.5 {
                return Ok((start, Ok(found)));
            }
            // More runs cost a GPU little until all its lanes are busy.
            let is_hardware = found.execution.adapter.as_ref().is_some_and(|it| !it.software);
            let growth = room.clamp(if is_hardware { 4.0 } else { 1.5 }, MOST_GROWTH);
            ensemble = ensemble.runs((found.runs as f64 * growth) as u64);
            last = Ok(found);
        }
    }
}
