//! Replays one run of an ensemble.

use super::execution::Execution;
use super::settings::{Ensemble, MOST_RUNS};
use super::setup::Setup;
use crate::Model;
use crate::diagnostics::{Error, require};
use crate::engine::{Failure, Fault, Job, Observer};
use crate::progress::Watch;

/// One run's observables at each sample time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The model that was simulated.
    pub model: Model,
    /// The run's number, from 0.
    pub run: u64,
    /// The sample times. If the run failed, those before it did.
    pub times: Vec<f64>,
    /// Each observable's name, and its value at each of those times.
    pub series: Vec<(String, Vec<f64>)>,
    /// Why the run ended early, if it did.
    pub failure: Option<Error>,
    /// The seed, device and algorithm.
    pub execution: Execution,
    /// The texts of the observables, and all sample times.
    pub(crate) requests: (Vec<String>, Vec<f64>),
}

struct TraceObserver<'a> {
    job: Job<'a>,
    /// By observable, then sample time.
    values: Vec<Vec<f64>>,
}

impl<'a> TraceObserver<'a> {
    fn new(job: &Job<'a>) -> Self {
        Self { job: job.clone(), values: vec![Vec::new(); job.program.columns.readings.len()] }
    }
}

impl Observer for TraceObserver<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for (id, values) in self.values.iter_mut().enumerate() {
                values.push(self.job.reading(run, point, id, row)? + 0.0);
            }
        }
        Ok(())
    }
}

pub(super) fn run(ensemble: &Ensemble, run: u64, watch: Watch) -> Result<Trace, Error> {
    require(run < MOST_RUNS, "a run's number must be below 2^40")?;
    replay(ensemble, &ensemble.prepare()?, run, watch)
}

pub(super) fn replay(
    ensemble: &Ensemble,
    setup: &Setup,
    run: u64,
    watch: Watch,
) -> Result<Trace, Error> {
    let (mut times, mut failure) = (&setup.times[..], None);
    let executor = ensemble.executor_for(&setup.job(), 1, watch)?;
    // Later sample times do not change a path, so a failed run can be replayed to just before its fault.
    let (mut outcome, execution) = loop {
        match executor.execute(setup, run..run + 1, times, watch, TraceObserver::new) {
            Ok(finished) => break finished,
            Err(Failure::Run(fault)) if fault.time > times[0] && times.len() > 1 => {
                let before = times.partition_point(|&time| time < fault.time);
                times = &times[..before.min(times.len() - 1)];
                failure = Some(fault.diagnostic.into());
            }
            Err(failure) => return Err(failure.into_diagnostic().into()),
        }
    };
    let names =
        setup.program.columns.readings.iter().map(|reading| reading.observable.name.to_string());
    Ok(Trace {
        model: ensemble.model.clone(),
        run,
        times: times.to_vec(),
        series: names.zip(outcome.observers.swap_remove(0).values).collect(),
        failure,
        execution,
        requests: (ensemble.output.observe.clone(), setup.times.clone()),
    })
}
