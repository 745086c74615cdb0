//! Every sample of every run.

use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use super::{Ensemble, Execution, Progress};
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::engine::{Failure, Fault, Job, Observer};

/// Two gigabytes.
const MOST_VALUES: usize = 1 << 28;

/// The observables of all runs at each sample time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trajectories {
    /// The sample times.
    pub times: Vec<f64>,
    /// The observables' names.
    pub observables: Vec<String>,
    /// By run, then sample time, then observable.
    pub values: Vec<f64>,
    /// The seed, device and algorithm.
    pub execution: Execution,
}

struct Copier<'a> {
    job: Job<'a>,
    own: Vec<f64>,
    all: &'a Mutex<Vec<f64>>,
}

impl Observer for Copier<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        self.own.clear();
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for id in 0..columns.readings.len() {
                self.own.push(self.job.reading(run, point, id, row)? + 0.0);
            }
        }
        let start = (run as usize * self.job.times.len() + first_point) * columns.readings.len();
        let mut all = self.all.lock().unwrap_or_else(PoisonError::into_inner);
        all[start..][..self.own.len()].copy_from_slice(&self.own);
        Ok(())
    }
}

impl Ensemble {
    /// Simulates all runs, and keeps up to 2^28 values.
    pub fn trajectories(&self) -> Result<Trajectories, Error> {
        self.trajectories_with(|_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`run_with`](Self::run_with).
    pub fn trajectories_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Trajectories, Error> {
        self.check_plain()?;
        let setup = self.prepare()?;
        let readings = &setup.program.columns.readings;
        let size = self.runs.saturating_mul((setup.times.len() * readings.len()) as u64);
        if size > MOST_VALUES as u64 {
            let message = format!("{size} values are over the limit of {MOST_VALUES}");
            let help = "use fewer runs or sample times, or observe less";
            return Err(Diagnostic::new(Code::TooLarge, message).with_help(help).into());
        }
        let all = Mutex::new(vec![0.0; size as usize]);
        let copier = |job: &_| Copier { job: Job::clone(job), own: Vec::new(), all: &all };
        let execution = self
            .execute(&setup, 0..self.runs, &setup.times, &mut watch, copier)
            .map_err(Failure::into_diagnostic)?
            .1;
        Ok(Trajectories {
            times: setup.times.clone(),
            observables: readings
                .iter()
                .map(|reading| reading.observable.name.to_string())
                .collect(),
            values: all.into_inner().unwrap_or_else(PoisonError::into_inner),
            execution,
        })
    }
}
