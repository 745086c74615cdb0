//! Flags that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use paloma_gpu::{Algorithm, Device, Ensemble, Method, Model, Simd};

use super::{Failure, console, values};

/// What decides the compiled model.
#[derive(Args)]
pub struct ModelOptions {
    /// A .plm, .paloma or SBML file
    model: PathBuf,

    /// Override a parameter (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = values::setting)]
    set: Vec<(String, f64)>,

    /// NAME=EXPR, a name in the model, or `all` (repeatable) [default: the model's `observe`
    /// lines, else the total of each name]
    #[arg(long, value_name = "NAME=EXPR")]
    observe: Vec<String>,

    /// The simulation method
    #[arg(long, value_enum, default_value_t = MethodName::Ssa)]
    method: MethodName,

    /// For tau and hybrid, the share by which a rate may change in half a leap [default: 0.03]
    #[arg(long, value_name = "E", value_parser = values::epsilon)]
    epsilon: Option<f64>,

    /// For hybrid, the count from which a population may flow without noise [default: 1e4]
    #[arg(long, value_name = "N", value_parser = values::positive)]
    threshold: Option<u64>,

    /// The algorithm for exact simulation; `check` says which suits the model
    #[arg(long, value_enum, default_value_t = AlgorithmName::Auto)]
    algorithm: AlgorithmName,
}

/// When to sample, and where to simulate.
#[derive(Args)]
pub struct RunOptions {
    /// The end time [default: the model's `until`]
    #[arg(long, value_name = "T", value_parser = values::time)]
    until: Option<f64>,

    /// Sample times, evenly spaced, both ends included
    #[arg(long, value_name = "N", default_value = "101", value_parser = values::points)]
    points: u64,

    /// Where to simulate
    #[arg(long, value_enum, default_value_t = DeviceName::Auto)]
    device: DeviceName,

    /// A GPU's number in `devices`, or part of its name
    #[arg(long, value_name = "NUMBER|NAME")]
    adapter: Option<String>,

    /// Threads of the CPU engine [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::positive)]
    threads: Option<u64>,

    /// The most runs that a thread or a GPU takes at once [default: automatic]
    #[arg(long, value_name = "N", value_parser = values::positive, help_heading = "Tuning")]
    batch: Option<u64>,

    /// The most GPU memory for runs and their samples, such as 512M [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, help_heading = "Tuning")]
    gpu_memory: Option<u64>,

    /// The CPU engine's vector instructions
    #[arg(long, value_enum, default_value_t = SimdName::Auto, help_heading = "Tuning")]
    simd: SimdName,
}

#[derive(Clone, Copy, ValueEnum)]
enum MethodName {
    /// Exact stochastic simulation
    Ssa,
    /// Tau-leaping: approximate, and much faster for large populations
    Tau,
    /// As tau, but large populations flow without noise
    Hybrid,
}

#[derive(Clone, Copy, ValueEnum)]
enum AlgorithmName {
    Auto,
    Direct,
    Walkers,
    Thinning,
    Tree,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum DeviceName {
    /// A hardware GPU if there is one, else the CPU
    Auto,
    /// A GPU, or else a software adapter
    Gpu,
    /// All cores of the processor
    Cpu,
}

#[derive(Clone, Copy, ValueEnum)]
enum SimdName {
    Auto,
    Avx512,
    Avx2,
    Baseline,
}

impl ModelOptions {
    /// Reads the model and shows its warnings.
    pub fn load(&self) -> Result<(Model, Ensemble), Failure> {
        let loader =
            self.set.iter().fold(Model::loader(), |loader, (name, value)| loader.set(name, *value));
        let model = loader.load(&self.model)?;
        console::diagnostics(model.warnings());
        let ensemble = Ensemble::new(&model).algorithm(match self.algorithm {
            AlgorithmName::Auto => Algorithm::Auto,
            AlgorithmName::Direct => Algorithm::Direct,
            AlgorithmName::Walkers => Algorithm::Walkers,
            AlgorithmName::Thinning => Algorithm::Thinning,
            AlgorithmName::Tree => Algorithm::Tree,
        });
        let ensemble = ensemble.method(match self.method {
            MethodName::Ssa => Method::Ssa,
            MethodName::Tau => Method::Tau,
            MethodName::Hybrid => Method::Hybrid,
        });
        let ensemble = given(ensemble, self.epsilon, Ensemble::epsilon);
        let threshold = self.threshold.map(|count| u32::try_from(count).unwrap_or(u32::MAX));
        let ensemble = given(ensemble, threshold, Ensemble::threshold);
        Ok((model, self.observe.iter().fold(ensemble, Ensemble::observe)))
    }
}

/// Applies a setting if its flag was given.
pub fn given<T>(
    ensemble: Ensemble,
    value: Option<T>,
    set: impl FnOnce(Ensemble, T) -> Ensemble,
) -> Ensemble {
    match value {
        Some(value) => set(ensemble, value),
        None => ensemble,
    }
}

impl RunOptions {
    pub fn apply(self, ensemble: Ensemble) -> Result<Ensemble, Failure> {
        if self.adapter.is_some() && self.device == DeviceName::Cpu {
            return Err(Failure::Usage(
                "`--adapter` picks a GPU, so it cannot go with `--device cpu`".into(),
            ));
        }
        let size = |value: u64| usize::try_from(value).unwrap_or(usize::MAX);
        let ensemble = given(ensemble, self.until, Ensemble::until);
        let ensemble = given(ensemble, self.adapter, Ensemble::adapter);
        let ensemble = given(ensemble, self.threads.map(size), Ensemble::threads);
        let ensemble = given(ensemble, self.batch, Ensemble::batch);
        let ensemble = given(ensemble, self.gpu_memory, Ensemble::gpu_memory);
        let device = match self.device {
            DeviceName::Auto => Device::Auto,
            DeviceName::Gpu => Device::Gpu,
            DeviceName::Cpu => Device::Cpu,
        };
        let simd = match self.simd {
            SimdName::Auto => Simd::Auto,
            SimdName::Avx512 => Simd::Avx512,
            SimdName::Avx2 => Simd::Avx2,
            SimdName::Baseline => Simd::Baseline,
        };
        Ok(ensemble.points(size(self.points)).device(device).simd(simd))
    }
}
