//! How many runs of a city are simulated, and where.

use crate::{Device, Ensemble, Model};

/// The settings of an [`Ensemble`] that apply to a city.
#[derive(Clone, Debug)]
#[must_use]
pub struct Runs {
    pub(super) count: u64,
    pub(super) seed: u64,
    device: Device,
    adapter: Option<String>,
    threads: Option<usize>,
    gpu_memory: Option<u64>,
}

impl Runs {
    /// So many runs, with a fresh seed.
    pub fn new(count: u64) -> Self {
        Self {
            count,
            seed: crate::ensemble::fresh_seed(),
            device: Device::Auto,
            adapter: None,
            threads: None,
            gpu_memory: None,
        }
    }

    /// As [`Ensemble::seed`].
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// As [`Ensemble::device`].
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// As [`Ensemble::adapter`].
    pub fn adapter(self, adapter: impl Into<String>) -> Self {
        Self { adapter: Some(adapter.into()), ..self }
    }

    /// As [`Ensemble::threads`].
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// As [`Ensemble::gpu_memory`].
    pub fn gpu_memory(self, bytes: u64) -> Self {
        Self { gpu_memory: Some(bytes), ..self }
    }

    pub(super) fn workers(&self) -> usize {
        self.threads
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
            .clamp(1, 256)
    }

    /// Ensembles with different `streams` are independent.
    pub(super) fn of(&self, model: &Model, stream: u64) -> Ensemble {
        let ensemble = Ensemble::new(model)
            .runs(self.count)
            .seed(self.seed ^ stream.rotate_left(32))
            .device(self.device);
        let ensemble = self.adapter.iter().fold(ensemble, Ensemble::adapter);
        let ensemble = self.gpu_memory.into_iter().fold(ensemble, Ensemble::gpu_memory);
        self.threads.into_iter().fold(ensemble, Ensemble::threads)
    }
}
