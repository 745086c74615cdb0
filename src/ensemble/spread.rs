//! Deviations of runs from reference values, for tests of an ensemble's means and variances.

use super::exact::FloatSums;
use super::execution::Execution;
use super::settings::Ensemble;
use crate::diagnostics::Error;
use crate::engine::{Failure, Fault, Job, Observer};
use crate::progress::Watch;

/// The distribution of one quantity over the runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spread {
    pub mean: f64,
    pub variance: f64,
    /// How far the furthest run is from the mean.
    pub reach: f64,
}

#[derive(Clone)]
struct Deviations {
    /// Of the deviation, and of its square.
    sums: [FloatSums; 2],
    least: f64,
    most: f64,
}

struct DeviationObserver<'a> {
    job: Job<'a>,
    centres: &'a [f64],
    cells: Vec<Deviations>,
}

impl Observer for DeviationObserver<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for (id, reading) in columns.readings.iter().enumerate() {
                let (at, value) = (
                    point * columns.readings.len() + id,
                    reading.at_time(self.job.times[point], |column| row[column].into()),
                );
                let (cell, deviation) = (&mut self.cells[at], value - self.centres[at]);
                if !(deviation * deviation).is_finite() {
                    return Err(Fault::bad_observable(&self.job, run, point, id, value));
                }
                cell.sums[0].add(deviation);
                cell.sums[1].add(deviation * deviation);
                (cell.least, cell.most) = (cell.least.min(deviation), cell.most.max(deviation));
            }
        }
        Ok(())
    }
}

/// By sample time and then observable: the spread of the deviation from its centre, and of its square.
pub(crate) fn spreads(
    ensemble: &Ensemble,
    centres: &[f64],
    watch: Watch,
) -> Result<(Vec<[Spread; 2]>, Execution), Error> {
    let setup = ensemble.prepare()?;
    let blank =
        Deviations { sums: Default::default(), least: f64::INFINITY, most: f64::NEG_INFINITY };
    let (outcome, execution) = ensemble
        .executor_for(&setup.job(), ensemble.runs, watch)?
        .execute(&setup, 0..ensemble.runs, &setup.times, watch, |job| DeviationObserver {
            job: job.clone(),
            centres,
            cells: vec![blank.clone(); centres.len()],
        })
        .map_err(Failure::into_diagnostic)?;
    let spreads = (0..centres.len()).map(|at| {
        let mut all = blank.clone();
        for cell in outcome.observers.iter().map(|observer| &observer.cells[at]) {
            all.sums.iter_mut().zip(&cell.sums).for_each(|(sum, part)| sum.merge(part));
            (all.least, all.most) = (all.least.min(cell.least), all.most.max(cell.most));
        }
        let [(mean, sd), (square, its_sd)] = all.sums.map(|sums| sums.mean_and_sd(ensemble.runs));
        let furthest = all.most.max(-all.least);
        [
            Spread { mean, variance: sd * sd, reach: (all.most - mean).max(mean - all.least) },
            Spread {
                mean: square,
                variance: its_sd * its_sd,
                reach: (furthest * furthest - square).max(square),
            },
        ]
    });
    Ok((spreads.collect(), execution))
}
