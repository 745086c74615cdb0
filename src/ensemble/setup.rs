//! A compiled model with checked settings: all that an engine's job needs but the runs' numbers.

use std::time::Duration;

use super::execution::{Device, Execution};
use crate::compile::{DueEvent, Program};
use crate::diagnostics::Diagnostic;
use crate::engine::Job;
use crate::engine::distance::DataPoint;

pub(super) struct Setup {
    pub program: Program,
    /// The sample times.
    pub times: Vec<f64>,
    pub due_events: Vec<DueEvent>,
    pub until: f64,
    pub seed: u64,
    /// In a batched sweep, the number of parameter sets. Each gets every run.
    pub points: Option<u64>,
    /// For inference, the data from which each run's distance is measured.
    pub terms: Option<Vec<DataPoint>>,
}

impl Setup {
    /// With these sample times in place of the evenly spaced ones.
    pub fn sampled_at(self, times: Vec<f64>) -> Result<Self, Diagnostic> {
        Ok(Self { due_events: self.program.events.due_events(&times)?, times, ..self })
    }

    /// One run under seed 0.
    pub fn job(&self) -> Job<'_> {
        Job { until: self.until, ..Job::new(&self.program, &self.times, &self.due_events) }
    }

    /// How many runs are simulated for each that is asked for.
    pub fn parameter_sets(&self) -> u64 {
        self.points.unwrap_or(1)
    }

    /// The record of an execution that has simulated nothing yet.
    pub fn execution(&self, device: Device) -> Execution {
        let leaping = self.program.kernel.tau_plan().map(|plan| plan.settings);
        Execution {
            seed: self.seed,
            device,
            adapter: None,
            fallback: None,
            method: self.program.kernel.method(),
            epsilon: leaping.filter(|leaping| leaping.dt.is_none()).map(|leaping| leaping.epsilon),
            threshold: leaping.and_then(|leaping| leaping.threshold),
            dt: leaping.and_then(|leaping| leaping.dt),
            algorithm: self.program.kernel.algorithm(),
            threads: None,
            simd: None,
            events: 0,
            elapsed: Duration::ZERO,
        }
    }
}
