//! Long-run averages by independent replications. Each run gives one time average of each quantity
//! after its warm-up, and their spread gives the confidence intervals.
//!
//! Levels are sampled. Flows are counted, since a sampled rate would miss states that are left fast.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::exact::FloatSums;
use super::execution::Execution;
use super::journal::{Additive, Completed};
use super::settings::{Ensemble, MOST_RUNS};
use crate::compile::Method;
use crate::diagnostics::{Code, Diagnostic, Error, require, rounded};
use crate::engine::{Fault, Job, Observer};
use crate::measures::{Direction, Gauges, Measure, Measures, Quantity, Recipe, Stay};
use crate::model::{self, Expr, MAX_COUNT, Observable};
use crate::progress::Watch;
use crate::{Model, lang};

/// The chance that a model in its steady state gets the warning that it is not.
const FALSE_POSITIVE_RATE: f64 = 1e-3;

/// What runs show of a model's steady state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LongRun {
    /// The model that was simulated.
    pub model: Model,
    /// How many runs each estimate rests on.
    pub runs: u64,
    /// The sample times, from the end of the warm-up on.
    pub times: Vec<f64>,
    /// The observables' means, then the performance measures, each with its confidence interval.
    pub measures: Measures,
    /// That a measure was still drifting after the warm-up.
    pub warnings: Vec<Diagnostic>,
    /// The seed, device and algorithm.
    pub execution: Execution,
    /// What was asked to be observed.
    pub(crate) requests: Vec<String>,
}

/// Whether to count entries to a set of states or exits from it. In the long run they are equal,
/// but only a sender's move can be counted, and not a listener's.
fn countable_direction(
    model: &model::PopulationModel,
    stay: &Stay,
) -> Result<Direction, Diagnostic> {
    let links = || model.audiences.iter().flat_map(|audience| &audience.links);
    let crossing = |direction| links().find(|link| stay.by_reception(link, direction) > 0.0);
    match (crossing(Direction::In), crossing(Direction::Out)) {
        (None, _) => Ok(Direction::In),
        (_, None) => Ok(Direction::Out),
        (Some(link), _) => {
            let message = format!(
                "runs cannot count the visits to `{}`, which listeners both enter and leave",
                stay.level.name
            );
            Err(Diagnostic::new(Code::Unsupported, message)
                .at(&link.span)
                .with_help("use `solve` or `moments`"))
        }
    }
}

/// The model with a hidden count for each flow, and those counts.
fn with_counters(
    model: &model::PopulationModel,
    gauges: &Gauges,
) -> Result<(model::PopulationModel, Vec<Observable>), Diagnostic> {
    let mut counted = model.with_events();
    let actions = gauges.actions.iter().map(|(name, span)| (format!("firings of {name}"), span));
    let stays = gauges
        .stays
        .iter()
        .map(|stay| (format!("visits to {}", stay.level.name), &stay.level.span));
    let counter = |(name, span): (String, &_)| {
        let value = Expr::Count(counted.add_register(name.clone(), span, None));
        Observable { name: name.into(), span: span.clone(), value }
    };
    let counters = actions.chain(stays).map(counter).collect();
    let first = model.populations.len();
    for (transition, action) in
        counted.transitions.iter_mut().zip(gauges.action_of.iter().flatten())
    {
        transition.update.push(((first + action) as u32, 1));
    }
    for (id, stay) in (first + gauges.actions.len()..).zip(&gauges.stays) {
        let direction = countable_direction(model, stay)?;
        for (transition, plain) in counted.transitions.iter_mut().zip(&model.transitions) {
            let crossing = stay.by_firing(plain, direction).min(MAX_COUNT.into()) as i32;
            transition.update.extend((crossing > 0).then_some((id as u32, crossing)));
        }
    }
    Ok((counted, counters))
}

/// Sums over the runs of one quantity's time average. The names of the fields are a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
struct AverageSums {
    average: FloatSums,
    /// The second half's average less the first's.
    drift: FloatSums,
    /// For a response time, the mean population times the throughput, which gives their covariance.
    product: FloatSums,
}

impl Additive for AverageSums {
    fn absorb(&mut self, other: Self) {
        self.average.absorb(other.average);
        self.drift.absorb(other.drift);
        self.product.absorb(other.product);
    }
}

struct TimeAverager<'a> {
    job: Job<'a>,
    /// How many observables are sampled levels. The rest are counters of firings.
    levels: usize,
    /// How many response times there are. Their levels and their counters each come last.
    stays: usize,
    /// For each unfinished run and each observable, the sum over each half of the samples.
    halves: FxHashMap<u64, Vec<[f64; 2]>>,
    sums: Vec<AverageSums>,
}

impl TimeAverager<'_> {
    fn finish(&mut self, halves: &[[f64; 2]]) {
        let (times, middle) = (self.job.times, self.job.times.len() / 2);
        let samples = [middle as f64, (times.len() - middle) as f64];
        let spans = [times[middle] - times[0], times[times.len() - 1] - times[middle]];
        let mut averages = Vec::new();
        for (id, (sum, [early, late])) in self.sums.iter_mut().zip(halves).enumerate() {
            let [first, second] = if id < self.levels { samples } else { spans };
            averages.push((early + late) / (first + second));
            sum.average.add(averages[id]);
            sum.drift.add(late / second - early / first);
        }
        for back in 1..=self.stays {
            let level = self.levels - back;
            self.sums[level].product.add(averages[level] * averages[halves.len() - back]);
        }
    }
}

impl Observer for TimeAverager<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let (columns, points) = (&self.job.program.columns, self.job.times.len());
        let mut halves =
            self.halves.remove(&run).unwrap_or_else(|| vec![[0.0; 2]; self.sums.len()]);
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for (id, (reading, [early, late])) in
                columns.readings.iter().zip(&mut halves).enumerate()
            {
                let value = reading.at_time(self.job.times[point], |column| row[column].into());
                match point {
                    _ if value.is_nan() || value.abs() > 1e150 => {
                        return Err(Fault::bad_observable(&self.job, run, point, id, value));
                    }
                    _ if id < self.levels => {
                        *(if point < points / 2 { early } else { late }) += value
                    }
                    0 => *early -= value,
                    _ if point == points / 2 => (*early, *late) = (*early + value, -value),
                    _ if point == points - 1 => *late += value,
                    _ => {}
                }
            }
        }
        match first_point + cells.len() / columns.len() == points {
            true => self.finish(&halves),
            false => drop(self.halves.insert(run, halves)),
        }
        Ok(())
    }
}

/// The two-sided critical value of Student's t for a mean of `runs` values, at level `chance`.
pub(crate) fn margin(runs: u64, chance: f64) -> f64 {
    let law = StudentsT::new(0.0, 1.0, (runs - 1).min(10_000) as f64).expect("there are two runs");
    law.inverse_cdf(1.0 - chance / 2.0)
}

pub(super) fn run(ensemble: &Ensemble, watch: Watch) -> Result<Completed<LongRun>, Error> {
    let (model, until) = (&ensemble.model.ir, ensemble.output.sampling.end(&ensemble.model)?);
    let warm_up = ensemble.output.warm_up_for(until)?;
    require(
        (2..=MOST_RUNS).contains(&ensemble.runs),
        "a confidence interval needs from 2 to 2^40 runs",
    )?;
    require(
        ensemble.output.sampling.listed().is_none(),
        "a long-run average takes `until` and `points`, and no `times`",
    )?;
    require(
        ensemble.output.sampling.points() >= 3,
        "a long-run average needs at least 3 sample times",
    )?;
    require(!ensemble.prior, "only an ensemble over time draws from priors")?;
    require(
        !ensemble.output.has_large_cells(),
        "a long-run average has no quantiles, distributions or covariances",
    )?;
    require(ensemble.method.kind != Method::Agents, "the method `agents` counts no firings")?;

    let gauges = Gauges::new(model, &ensemble.output.responses)?;
    // By default the observables are the populations, which are measured anyway.
    let mut readings = lang::observables(model, &ensemble.output.observe)?;
    readings.retain(|one| {
        !ensemble.output.observe.is_empty()
            || !gauges.levels.iter().any(|level| level.name == one.name)
    });
    readings.iter().try_for_each(Observable::require_steady)?;
    let observed: Vec<_> = readings.iter().map(|reading| Arc::clone(&reading.name)).collect();
    let (counted, counters) = with_counters(model, &gauges)?;
    readings.extend(gauges.levels.iter().cloned().chain(counters));
    let (levels, stays) = (observed.len() + gauges.levels.len(), gauges.stays.len());
    let ranges = model.ranges(readings.iter().map(|reading| &reading.value));
    let sampled = readings[..levels].to_vec();
    let blank = vec![AverageSums::default(); readings.len()];

    let setup =
        ensemble.prepare_from(warm_up, || ensemble.program_of(&Arc::new(counted), readings))?;
    let averager = |job: &_| TimeAverager {
        job: Job::clone(job),
        levels,
        stays,
        halves: FxHashMap::default(),
        sums: blank.clone(),
    };
    let summed = ensemble.sum_runs(&setup, 0..ensemble.runs, watch, averager, |outcome| {
        Vec::total(outcome.observers.into_iter().map(|one| one.sums))
    })?;
    let Completed::Whole((sums, execution)) = summed else { return Ok(Completed::Shard) };

    let means = observed
        .iter()
        .enumerate()
        .map(|(at, name)| (Quantity::Mean, &**name, Recipe::Share(at, 1.0)));
    let mut measures = estimates(ensemble.runs, means, &sums, &ranges);
    let rest = observed.len()..;
    measures.extend(estimates(ensemble.runs, gauges.recipes(), &sums[rest.clone()], &ranges[rest]));
    let reset = lang::pitfalls::reset_at_samples(model, &sampled, &setup.times);
    let names = setup.program.columns.readings.iter().map(|reading| &reading.observable);
    Ok(Completed::Whole(LongRun {
        model: ensemble.model.clone(),
        runs: ensemble.runs,
        warnings: drift(ensemble.runs, names.zip(&sums), warm_up)
            .into_iter()
            .chain(reset)
            .collect(),
        times: setup.times.clone(),
        measures: Measures(measures),
        execution,
        requests: ensemble.output.observe.clone(),
    }))
}

fn estimates<'a>(
    runs: u64,
    recipes: impl Iterator<Item = (Quantity, &'a str, Recipe)>,
    sums: &[AverageSums],
    ranges: &[[f64; 2]],
) -> Vec<Measure> {
    let (n, margin) = (runs as f64, margin(runs, 0.05));
    let (means, sds): (Vec<_>, Vec<_>) =
        sums.iter().map(|sum| sum.average.mean_and_sd(runs)).unzip();
    let estimate = |(quantity, name, recipe): (_, &str, Recipe)| {
        let value = recipe.value(&means);
        let sd = match recipe {
            Recipe::Share(at, whole) => sds[at] / whole,
            // The delta method.
            Recipe::Ratio(level, flow) => {
                let product = sums[level].product.mean_and_sd(runs).0;
                let covariance = (product - means[level] * means[flow]) * n / (n - 1.0);
                let variance =
                    sds[level].powi(2) - 2.0 * value * covariance + (value * sds[flow]).powi(2);
                variance.max(0.0).sqrt() / means[flow]
            }
        };
        let stderr = Some(sd / n.sqrt()).filter(|_| value.is_finite());
        let [least, most] = match (quantity, recipe) {
            (Quantity::Utilisation, _) => [0.0, 1.0],
            (_, Recipe::Share(at, _)) => ranges[at],
            (_, Recipe::Ratio(..)) => [0.0, f64::INFINITY],
        };
        let end = |reach: f64| (value + reach).clamp(least.min(value), most.max(value));
        let interval = stderr.map(|stderr| (end(-margin * stderr), end(margin * stderr)));
        Measure { quantity, name: name.into(), value, stderr, interval }
    };
    recipes.map(estimate).collect()
}

/// Warns of the observable whose two halves differ most significantly, if any do.
fn drift<'a>(
    runs: u64,
    readings: impl ExactSizeIterator<Item = (&'a Observable, &'a AverageSums)>,
    warm_up: f64,
) -> Option<Diagnostic> {
    let limit = drift_limit(runs, readings.len());
    let scores = readings
        .map(|(reading, sum)| (drift_score(&sum.average, &sum.drift, runs, 1e-12), reading));
    let (score, reading) = scores
        .filter(|score| score.0.abs() > limit)
        .max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
    Some(drift_warning(reading, score, warm_up))
}

/// The critical value of a drift's t statistic, with Bonferroni's correction for so many observables.
pub(super) fn drift_limit(runs: u64, readings: usize) -> f64 {
    margin(runs, FALSE_POSITIVE_RATE / readings.max(1) as f64)
}

/// A drift's t statistic. `rounding` is the average's relative error, which is no drift.
pub(super) fn drift_score(average: &FloatSums, drift: &FloatSums, runs: u64, rounding: f64) -> f64 {
    let ((drift, sd), size) = (drift.mean_and_sd(runs), average.mean_and_sd(runs).0.abs());
    drift / (sd / (runs as f64).sqrt() + rounding * size + f64::MIN_POSITIVE)
}

pub(super) fn drift_warning(reading: &Observable, score: f64, warm_up: f64) -> Diagnostic {
    let way = if score > 0.0 { "rises" } else { "falls" };
    let message = format!(
        "the mean of `{}` still {way} after the warm-up of {}",
        reading.name,
        rounded(warm_up)
    );
    let help = "these are not steady-state values: raise `--warm-up` and `--until`";
    Diagnostic::new(Code::Drifting, message).at(&reading.span).with_help(help)
}
