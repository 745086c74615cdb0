//! Runs with given parameters, and their distances from data, for approximate Bayesian computation.

use rustc_hash::FxHashMap;

use super::collector::whole_run;
use super::execution::Execution;
use super::priors::{chunks, most_parameter_sets, with_draws};
use super::settings::Ensemble;
use super::setup::Setup;
use crate::diagnostics::Error;
use crate::engine::distance::{self, DataPoint, Distances};
use crate::engine::{Failure, Fault, Job, Observer};
use crate::model::Observable;
use crate::progress::{Progress, Watch};

/// The data that runs are compared with: what was observed, when, and its values.
pub(crate) struct ObservationPlan {
    pub observables: Vec<Observable>,
    /// Rising.
    pub times: Vec<f64>,
    pub terms: Vec<DataPoint>,
}

/// How far one run is from the data.
#[derive(Clone, Default)]
pub(crate) struct Score {
    pub distances: Distances,
    /// One for each observation, if they were asked for.
    pub residuals: Vec<f64>,
}

struct Scorer<'a> {
    job: Job<'a>,
    terms: &'a [DataPoint],
    keeps_residuals: bool,
    /// The samples of runs that have arrived only in part.
    pending: FxHashMap<u64, Vec<u32>>,
    scores: Vec<(u64, Score)>,
}

impl Observer for Scorer<'_> {
    fn wants_samples(&self) -> bool {
        self.keeps_residuals
    }

    fn observe(&mut self, run: u64, _: usize, cells: &[u32]) -> Result<(), Fault> {
        let Some(cells) = whole_run(&mut self.pending, run, cells, self.job.cells()) else {
            return Ok(());
        };
        let (job, columns) = (&self.job, &self.job.program.columns);
        let value = |term: &DataPoint| {
            columns.readings[term.reading].at_time(job.times[term.point], |column| {
                cells[term.point * columns.len() + column].into()
            })
        };
        let residuals = distance::residuals(self.terms, (job.seed, run), value);
        if let Some((term, &value)) =
            self.terms.iter().zip(&residuals).find(|(_, value)| !value.is_finite())
        {
            return Err(Fault::bad_observable(job, run, term.point, term.reading, value));
        }
        let distances = distance::distances(self.terms, &residuals);
        self.scores.push((
            run,
            Score {
                distances,
                residuals: if self.keeps_residuals { residuals } else { Vec::new() },
            },
        ));
        Ok(())
    }

    fn score(&mut self, run: u64, distances: Distances) {
        self.scores.push((run, Score { distances, residuals: Vec::new() }));
    }
}

/// Simulates one run for each of `draws`, numbered from `first` on, and scores it.
pub(crate) fn score_draws(
    ensemble: &Ensemble,
    plan: &ObservationPlan,
    draws: &[Vec<f64>],
    first: u64,
    keeps_residuals: bool,
    watch: Watch,
) -> Result<(Vec<Score>, Execution), Error> {
    let (model, ObservationPlan { observables, times, terms }) = (&ensemble.model.ir, plan);
    let ensemble = ensemble.clone().until(times[times.len() - 1]).points(times.len().max(2));
    let (mut scores, mut all) = (vec![Score::default(); draws.len()], None::<Execution>);
    for runs in chunks(first..first + draws.len() as u64, most_parameter_sets(model)) {
        let varied =
            with_draws(model, &draws[(runs.start - first) as usize..(runs.end - first) as usize]);
        let setup = ensemble
            .prepare_from(0.0, || ensemble.program_at(times, &varied, observables.clone()))?;
        let setup = Setup { terms: Some(terms.clone()), ..setup.sampled_at(times.clone())? };
        let done = Progress::of(runs.start, all.as_ref().map_or(0, |execution| execution.events))
            .out_of((first + draws.len() as u64) as f64);
        let scorer = |job: &_| Scorer {
            job: Job::clone(job),
            terms,
            keeps_residuals,
            pending: FxHashMap::default(),
            scores: Vec::new(),
        };
        let found = ensemble
            .executor_for(&setup.job(), ensemble.runs.max(draws.len() as u64), watch)?
            .execute(&setup, runs, &setup.times, &mut |now| watch(now.after(done)), scorer);
        let (outcome, execution) = found.map_err(Failure::into_diagnostic)?;
        outcome
            .observers
            .into_iter()
            .flat_map(|scorer| scorer.scores)
            .for_each(|(run, score)| scores[(run - first) as usize] = score);
        all = Some(execution.after(all));
    }
    Ok((scores, all.expect("there is a draw")))
}
