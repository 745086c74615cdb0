//! Where and how runs were simulated.

use std::fmt;
use std::time::Duration;

use crate::compile::{Algorithm, Method};
use crate::engine::cpu::Simd;
use crate::engine::gpu::Adapter;

/// Where runs are simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU if one can simulate the model and is expected to be faster, else the CPU. A
    /// shard takes the CPU, since it cannot know what the other shards have.
    #[default]
    Auto,
    /// A GPU, or a software adapter if there is nothing better.
    Gpu,
    /// The CPU engine.
    Cpu,
}

/// How some runs were simulated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Execution {
    /// The seed, which is fresh unless one was given.
    pub seed: u64,
    /// Never [`Device::Auto`].
    pub device: Device,
    /// On a GPU, which.
    pub adapter: Option<Adapter>,
    /// Why [`Device::Auto`] took the CPU, if it did.
    pub fallback: Option<String>,
    /// Exact or approximate.
    pub method: Method,
    /// As [`Ensemble::epsilon`](crate::Ensemble::epsilon) sets it, if the method is tau or hybrid.
    pub epsilon: Option<f64>,
    /// As [`Ensemble::threshold`](crate::Ensemble::threshold) sets it, if the method is hybrid.
    pub threshold: Option<u32>,
    /// As [`Ensemble::dt`](crate::Ensemble::dt) sets it, if the method is binomial.
    pub dt: Option<f64>,
    /// That of the exact steps. Never [`Algorithm::Auto`], and without meaning for
    /// [`Method::Agents`] and [`Method::Binomial`].
    pub algorithm: Algorithm,
    /// On the CPU, how many threads.
    pub threads: Option<usize>,
    /// On the CPU, which vector instructions.
    pub simd: Option<Simd>,
    /// Transitions fired in all runs. One that could never change anything is not simulated.
    pub events: u64,
    /// Wall time, with a shader's compilation.
    pub elapsed: Duration,
}

impl Execution {
    /// Adds the events and the wall time of earlier work.
    pub(crate) fn after(self, earlier: Option<Self>) -> Self {
        let Some(Self { events, elapsed, .. }) = earlier else { return self };
        Self { events: events + self.events, elapsed: elapsed + self.elapsed, ..self }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Device::Auto => "auto",
            Device::Gpu => "gpu",
            Device::Cpu => "cpu",
        })
    }
}
