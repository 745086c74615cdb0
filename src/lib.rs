//! Stochastic simulation of large populations of interacting agents, on GPU and CPU.
//!
//! Load a [`Model`], set up an [`Ensemble`] of runs, and read its [`Statistics`]. Without
//! simulating, [`Moments`] approximates them and [`Chain`] solves a small model exactly.
//! A [`Validation`] holds all these against each other. A model's [`Structure`] has its invariants
//! and deadlocks. A [`Query`] asks for probabilities and rewards, and a [`Reduction`] drops what
//! barely matters. A [`Sweep`] and a [`Sensitivity`] vary parameters, and an [`Inference`] learns
//! them from data. A [`Journal`] shares runs out among machines, or lets them resume.
//! [`bikes`] fits and forecasts a bike-sharing system. Each result is a [`Report`], and can be drawn
//! as a [`Figure`]. A [`Request`] is a command as data, which can be stored and sent.
//! A [`Simulator`] advances, reads, sets and reorders runs, as a particle filter needs.
//! A [`ModelBuilder`] makes a model in code. A [`DeviceCheck`] proves a GPU, and a [`Benchmark`] times it.
//!
//! ```
//! use paloma_gpu::{Ensemble, Model};
//!
//! let model = Model::load("models/sir.plm")?;
//! let statistics = Ensemble::new(&model).runs(10_000).seed(1).run()?;
//! let recovered = statistics.get("R").unwrap();
//! assert!((recovered.mean[100] - 725.354).abs() < 5.0 * recovered.stderr[100]);
//! # Ok::<(), paloma_gpu::Error>(())
//! ```

#![warn(missing_docs, missing_debug_implementations, unnameable_types)]
#![cfg_attr(
    not(all(feature = "plot", feature = "bikes")),
    allow(dead_code, unused_imports, reason = "only those features use some items")
)]

mod analysis;
#[cfg(feature = "bikes")]
pub mod bikes;
mod builder;
mod compile;
mod diagnostics;
mod distribution;
mod engine;
mod ensemble;
#[cfg(feature = "plot")]
mod figure;
mod lang;
mod loader;
mod measures;
mod model;
mod progress;
mod report;
mod request;
mod sampling;
mod study;

pub use analysis::{
    Activity, Approximation, Case, Chain, Closure, Compression, Curve, Deadlock, Difference,
    Firing, Integer, Invariant, Moments, Neighbourhood, Passage, Round, Solution, Stability,
    Structure, Weights,
};
pub use builder::{Formula, ModelBuilder};
pub use compile::{Algorithm, Method, Work};
pub use diagnostics::{Diagnostic, Error, Location, explain};
pub use distribution::Distribution;
pub use engine::cpu::Simd;
pub use engine::gpu::{Adapter, adapters};
pub use ensemble::{
    Compiled, Covariance, Device, Ensemble, EventTrace, Execution, Journal, LongRun, Progress,
    RunState, Series, Simulator, Statistics, Trace, Trajectories,
};
#[cfg(feature = "plot")]
pub use figure::Figure;
pub use loader::{Loader, Model, Size};
pub use measures::{Measure, Measures, Quantity};
pub use progress::{Task, TimeLeft};
pub use report::{Format, PathFormat, Report};
pub use request::{Request, Response};
pub use sampling::read_times;
pub use study::{
    Answer, Answers, Benchmark, Check, Checks, Comparison, Coupled, DeviceCheck, Effect, Effects,
    Engine, Estimate, Fit, Inference, Measured, Particle, Posterior, Prediction, Query, Reduced,
    Reduction, Sensitivity, Stage, Sweep, Swept, Timing, Timings, Validation, Verdict, Verdicts,
};
