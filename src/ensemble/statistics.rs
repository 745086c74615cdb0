//! What an ensemble found.

use super::collector::{Collected, too_many_values};
use super::covariance::Covariance;
use super::exact;
use super::execution::Execution;
use super::journal::Completed;
use super::paths::{self, PathSink};
use super::settings::Ensemble;
use super::setup::Setup;
use crate::Model;
use crate::diagnostics::{Diagnostic, Error};
use crate::distribution::Distribution;
use crate::engine::Sums;
use crate::progress::Watch;
use crate::sampling::check_sweep;

/// The statistics of each observable at each sample time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// The model that was simulated.
    pub model: Model,
    /// How many runs each statistic rests on.
    pub runs: u64,
    /// The sample times.
    pub times: Vec<f64>,
    /// The levels of each series' quantiles.
    pub quantile_levels: Vec<f64>,
    /// 0 if all quantiles are exact. Otherwise an observable took too many different values to
    /// count each, and a quantile may be too low by this share of the value or count behind it.
    pub quantile_error: f64,
    /// One for each observable.
    pub series: Vec<Series>,
    /// By time and then observable, if they were asked for. A probability is a share of the runs.
    pub distributions: Vec<Distribution>,
    /// By observable and then the other, if they were asked for.
    pub covariances: Vec<Covariance>,
    /// The seed, device and algorithm.
    pub execution: Execution,
    /// Whether each run drew its own parameters from their priors.
    pub prior: bool,
    /// Whether the work was interrupted, so that these are fewer runs than were asked for.
    pub is_partial: bool,
    /// What was asked to be observed.
    pub(crate) requests: Vec<String>,
}

/// One observable's statistics, with a value for each sample time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Series {
    /// The observable's name.
    pub name: String,
    /// The mean over the runs.
    pub mean: Vec<f64>,
    /// The standard deviation, with `runs - 1` as the divisor. NaN if there is only one run.
    pub sd: Vec<f64>,
    /// The standard error of the mean. NaN if there is only one run.
    pub stderr: Vec<f64>,
    /// For each level, the least value with at least that share of the runs at or below it.
    pub quantiles: Vec<Vec<f64>>,
}

pub(super) fn run(
    ensemble: &Ensemble,
    sink: Option<&mut dyn PathSink>,
    watch: Watch,
) -> Result<Completed<Statistics>, Error> {
    let setup = ensemble.prepare()?;
    let summed = paths::collect(ensemble, &setup, 0..ensemble.runs, sink, watch)?;
    Ok(summed
        .map(|(sums, execution)| Statistics::new(ensemble, &setup, sums, execution))
        .transpose()?)
}

impl Statistics {
    /// The series of the observable with this name.
    pub fn get(&self, name: &str) -> Option<&Series> {
        self.series.iter().find(|series| series.name == name)
    }

    /// Those of the observables with these names, if covariances were asked for.
    pub fn covariance(&self, observable: &str, other: &str) -> Option<&Covariance> {
        self.covariances.iter().find(|pair| pair.observable == observable && pair.other == other)
    }

    pub(super) fn new(
        ensemble: &Ensemble,
        setup: &Setup,
        (sums, mut collected): (Vec<Sums>, Collected),
        execution: Execution,
    ) -> Result<Self, Diagnostic> {
        let (runs, levels, columns) =
            (ensemble.runs, &ensemble.output.quantiles, &setup.program.columns);
        let mut quantile_error = 0f64;
        let (mut all, mut distributions) = (Vec::new(), Vec::new());
        for (id, reading) in columns.readings.iter().enumerate() {
            let mut series = Series {
                name: reading.observable.name.to_string(),
                mean: Vec::new(),
                sd: Vec::new(),
                stderr: Vec::new(),
                quantiles: vec![Vec::new(); levels.len()],
            };
            for point in 0..setup.times.len() {
                let cell = collected.cell(id, point);
                let (mean, sd) = match reading.line {
                    Some((column, slope)) => {
                        let (mean, sd) =
                            exact::of_counts(sums[point * columns.len() + column], runs);
                        (reading.at(|_| mean), slope.abs() * sd)
                    }
                    None => collected.sums[cell].mean_and_sd(runs),
                };
                series.mean.push(mean + 0.0);
                series.sd.push(sd);
                series.stderr.push(sd / (runs as f64).sqrt());
                let Some(histogram) = collected.histograms.get_mut(cell).map(std::mem::take) else {
                    continue;
                };
                let value = |seen: f64| {
                    if reading.line.is_some() { reading.at(|_| seen) + 0.0 } else { seen }
                };
                if ensemble.output.distributions {
                    let (time, observable) = (setup.times[point], series.name.clone());
                    let masses = histogram.masses(value);
                    let masses = masses.ok_or_else(|| too_many_values(&observable, time))?;
                    distributions.push(Distribution { time, observable, masses });
                } else {
                    let (found, error) = histogram.quantiles(value, levels);
                    series
                        .quantiles
                        .iter_mut()
                        .zip(found)
                        .for_each(|(level, value)| level.push(value));
                    quantile_error = quantile_error.max(error);
                }
            }
            all.push(series);
        }
        if ensemble.model.swept_points > 1 {
            let rows = distributions.iter().map(|law| law.masses.len()).sum();
            check_sweep(ensemble.model.swept_points, rows)?;
        }
        distributions.sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(Self {
            model: ensemble.model.clone(),
            runs,
            times: setup.times.clone(),
            quantile_levels: levels.clone(),
            quantile_error,
            series: all,
            distributions,
            covariances: collected.products.covariances(setup, runs),
            execution,
            prior: ensemble.prior,
            is_partial: ensemble.recorder.is_partial(),
            requests: ensemble.output.observe.clone(),
        })
    }
}
