//! Every sample of every run.

use std::sync::{Mutex, PoisonError};

use super::execution::Execution;
use super::settings::Ensemble;
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::engine::{Failure, Fault, Job, Observer};
use crate::progress::Watch;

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

/// Puts the values of a job's runs in `all`, in the order of [`Trajectories::values`].
pub(super) struct TrajectoryObserver<'a> {
    job: Job<'a>,
    buffer: Vec<f64>,
    all: &'a Mutex<Vec<f64>>,
}

impl<'a> TrajectoryObserver<'a> {
    pub fn new(job: &Job<'a>, all: &'a Mutex<Vec<f64>>) -> Self {
        Self { job: job.clone(), buffer: Vec::new(), all }
    }
}

impl Observer for TrajectoryObserver<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        self.buffer.clear();
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for id in 0..columns.readings.len() {
                self.buffer.push(self.job.reading(run, point, id, row)? + 0.0);
            }
        }
        let place = (run - self.job.runs.start) as usize;
        let start = (place * self.job.times.len() + first_point) * columns.readings.len();
        let mut all = self.all.lock().unwrap_or_else(PoisonError::into_inner);
        all[start..][..self.buffer.len()].copy_from_slice(&self.buffer);
        Ok(())
    }
}

pub(super) fn run(ensemble: &Ensemble, watch: Watch) -> Result<Trajectories, Error> {
    ensemble.check_transient()?;
    let setup = ensemble.prepare()?;
    let readings = &setup.program.columns.readings;
    let size = ensemble.runs.saturating_mul((setup.times.len() * readings.len()) as u64);
    if size > MOST_VALUES as u64 {
        let message = format!("{size} values are over the limit of {MOST_VALUES}");
        let help = "use fewer runs or sample times, or observe less";
        return Err(Diagnostic::new(Code::TooLarge, message).with_help(help).into());
    }
    let all = Mutex::new(vec![0.0; size as usize]);
    let observer = |job: &_| TrajectoryObserver::new(job, &all);
    let execution = ensemble
        .executor_for(&setup.job(), ensemble.runs, watch)?
        .execute(&setup, 0..ensemble.runs, &setup.times, watch, observer)
        .map_err(Failure::into_diagnostic)?
        .1;
    Ok(Trajectories {
        times: setup.times.clone(),
        observables: readings.iter().map(|reading| reading.observable.name.to_string()).collect(),
        values: all.into_inner().unwrap_or_else(PoisonError::into_inner),
        execution,
    })
}
