//! Flags that several commands share. They serialise as the options of a request.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use paloma_gpu::{Device, Ensemble, Loader, Model, Request};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::failure::Failure;
use super::times::TimeOptions;
use super::{console, values};

#[derive(Args)]
pub struct ModelSource {
    /// A .plm, .paloma, .pepa, SBML or BioNetGen .net file
    model: PathBuf,

    /// Override a parameter (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = values::setting)]
    pub set: Vec<(String, f64)>,
}

/// The model, and what to report of it.
#[derive(Args, Serialize)]
pub struct ModelFile {
    #[command(flatten)]
    #[serde(skip)]
    pub source: ModelSource,

    /// NAME=EXPR, a name in the model, `all` or `locations` (repeatable) [default: the model's
    /// `observe` lines, else the total of each name]
    #[arg(long, value_name = "NAME=EXPR")]
    pub observe: Vec<String>,
}

/// What decides the compiled model.
#[derive(Args, Serialize)]
pub struct ModelOptions {
    #[command(flatten)]
    #[serde(flatten)]
    pub file: ModelFile,

    /// The simulation method
    #[arg(long, value_enum, default_value_t = MethodName::Ssa)]
    method: MethodName,

    /// For tau and hybrid, the share by which a rate may change in half a leap [default: 0.03]
    #[arg(long, value_name = "E", value_parser = values::epsilon)]
    epsilon: Option<f64>,

    /// For hybrid, the count from which a population may flow without noise [default: 1e4]
    #[arg(long, value_name = "N", value_parser = values::positive)]
    threshold: Option<u64>,

    /// For binomial, the length of a step
    #[arg(long, value_name = "H", value_parser = values::time)]
    #[serde(skip_serializing_if = "Option::is_none")]
    dt: Option<f64>,

    #[command(flatten)]
    #[serde(flatten)]
    algorithm: AlgorithmOption,
}

#[derive(Args, Serialize)]
pub struct AlgorithmOption {
    /// The algorithm for exact simulation; `check` says which suits the model
    #[arg(long, value_enum, default_value_t = AlgorithmName::Auto)]
    algorithm: AlgorithmName,
}

#[derive(Args, Serialize)]
pub struct ReduceOption {
    /// First drop the transitions that move no mean of what is asked about by more than this share
    #[arg(long, value_name = "ERROR", num_args = 0..=1, default_missing_value = ReduceOption::USUAL, value_parser = values::share)]
    pub reduce: Option<f64>,
}

impl ReduceOption {
    pub const USUAL: &str = "0.05";
}

#[derive(Args, Serialize)]
pub struct Responses {
    /// With --steady, measure the mean time spent in these states (repeatable)
    #[arg(long = "response", value_name = "STATE,STATE", requires = "steady")]
    #[serde(rename = "response")]
    pub states: Vec<String>,
}

#[derive(Args, Serialize)]
pub struct DeviceOptions {
    /// Where to simulate
    #[arg(long, value_enum, default_value_t = DeviceName::Auto)]
    device: DeviceName,

    /// A GPU's number in `devices`, or part of its name
    #[arg(long, value_name = "NUMBER|NAME")]
    pub adapter: Option<String>,

    /// Threads of the CPU engine [default: all cores]
    #[arg(long, value_name = "N", value_parser = values::positive)]
    pub threads: Option<u64>,
}

/// When to sample, and where to simulate.
#[derive(Args, Serialize)]
pub struct RunOptions {
    #[command(flatten)]
    #[serde(flatten)]
    pub time: TimeOptions,

    #[command(flatten)]
    #[serde(flatten)]
    pub devices: DeviceOptions,

    /// The most runs that a thread or a GPU takes at once [default: automatic]
    #[arg(long, value_name = "N", value_parser = values::positive, help_heading = "Tuning")]
    batch: Option<u64>,

    /// The most GPU memory for runs and their samples, such as 512M [default: by the adapter]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, help_heading = "Tuning")]
    gpu_memory: Option<u64>,

    /// The CPU engine's vector instructions
    #[arg(long, value_enum, default_value_t = SimdName::Auto, help_heading = "Tuning")]
    simd: SimdName,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum MethodName {
    /// Exact stochastic simulation
    Ssa,
    /// Tau-leaping: approximate, and much faster for large populations
    Tau,
    /// As tau, but large populations flow without noise
    Hybrid,
    /// Fixed steps of --dt, in which each population's leavers are one multinomial draw
    Binomial,
    /// Exact, with a clock for every agent: a slow check, on the CPU
    Agents,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum AlgorithmName {
    Auto,
    Direct,
    Walkers,
    Thinning,
    Tree,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum DeviceName {
    /// A hardware GPU if that is expected to be faster, else the CPU
    Auto,
    /// A GPU, or else a software adapter
    Gpu,
    /// All cores of the processor
    Cpu,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum SimdName {
    Auto,
    Avx512,
    Avx2,
    Baseline,
}

/// Reads a model and shows its warnings.
pub fn load(path: &Path, settings: &[(String, f64)]) -> Result<Model, Failure> {
    Ok(warned(loader(settings).load(path)?))
}

fn loader(settings: &[(String, f64)]) -> Loader {
    settings.iter().fold(Model::loader(), |loader, (name, value)| loader.set(name, *value))
}

fn warned(model: Model) -> Model {
    console::diagnostics(model.warnings());
    model
}

impl ModelSource {
    pub fn load(&self) -> Result<Model, Failure> {
        self.load_for(&[])
    }

    /// With no warning of a parameter that only these observables read.
    pub fn load_for(&self, observables: &[String]) -> Result<Model, Failure> {
        Ok(warned(observables.iter().fold(self.read()?, |model, text| model.read_by(text))))
    }

    pub fn read(&self) -> Result<Model, paloma_gpu::Error> {
        let model = loader(&self.set).load(&self.model)?;
        // The process ends sooner if a large model is not freed piece by piece.
        std::mem::forget(model.clone());
        Ok(model)
    }
}

impl ModelFile {
    pub fn load(&self) -> Result<Model, Failure> {
        self.source.load_for(&self.observe)
    }
}

impl ModelOptions {
    /// `more` are other flags of `ensemble`.
    pub fn load(&self, more: impl Serialize) -> Result<(Model, Ensemble), Failure> {
        let model = self.file.load()?;
        let ensemble = ensemble(&model, json!([self, more]))?;
        Ok((model, ensemble))
    }
}

/// With the settings of a list of groups of flags, of which the later ones prevail.
pub fn ensemble(model: &Model, groups: Value) -> Result<Ensemble, Failure> {
    let groups = groups.as_array().into_iter().flatten().filter_map(Value::as_object);
    let options = Value::from_iter(groups.flatten().map(|(name, value)| (name, value.clone())));
    Ok(request("ensemble", Some(model), &options)?.ensemble()?)
}

pub fn request(command: &str, model: Option<&Model>, options: &Value) -> Result<Request, Failure> {
    Ok(Request::new(command, model, &options.to_string())?)
}

/// A path as a request takes it, whether or not it is Unicode.
#[derive(Clone)]
pub struct InputPath(pub PathBuf);

impl From<OsString> for InputPath {
    fn from(path: OsString) -> Self {
        Self(path.into())
    }
}

impl Serialize for InputPath {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.to_str() {
            Some(text) => text.serialize(serializer),
            None => self.0.as_os_str().serialize(serializer),
        }
    }
}

/// Applies a setting if its flag was given.
pub fn given<S, T>(settings: S, value: Option<T>, set: impl FnOnce(S, T) -> S) -> S {
    match value {
        Some(value) => set(settings, value),
        None => settings,
    }
}

pub fn size(value: u64) -> usize {
    usize::try_from(value).unwrap_or(usize::MAX)
}

impl DeviceOptions {
    pub fn apply(&self, ensemble: Ensemble, device: Device) -> Ensemble {
        let ensemble = given(ensemble.device(device), self.adapter.as_ref(), Ensemble::adapter);
        given(ensemble, self.threads.map(size), Ensemble::threads)
    }

    pub fn device(&self) -> Result<Device, Failure> {
        match self.device {
            DeviceName::Auto => Ok(Device::Auto),
            DeviceName::Gpu => Ok(Device::Gpu),
            DeviceName::Cpu if self.adapter.is_none() => Ok(Device::Cpu),
            DeviceName::Cpu => Err(Failure::Usage(
                "`--adapter` picks a GPU, so it cannot go with `--device cpu`".into(),
            )),
        }
    }
}
