//! Estimates from monitored runs, and how many runs to make.

use std::ops::ControlFlow;

use super::intervals::binomial;
use super::{Answer, Query, Stage};
use crate::diagnostics::{Code, Diagnostic, Error, rounded};
use crate::ensemble::{
    Completed, Execution, MOST_RUNS, MonitoredRuns, PathStatistics, Progress, margin,
};
use crate::model::Feature;
use crate::model::path_problem::{Objective, PathProblem};
use crate::model::property::{Operator, Question};

const USUAL_RUNS: u64 = 10_000;
/// A threshold that is still undecided after so many runs stays so.
const USUAL_PATIENCE: u64 = 1_000_000;
const FIRST_RUNS: u64 = 250;
/// Each look costs a GPU a round trip, and the test some of its allowance for error.
const GROWTH: u64 = 4;
/// A mean that rests on fewer runs than this is not close enough to normal.
const ENOUGH: u64 = 50;
/// Mean waits, after which no run is still without its first event.
const FIRST_EVENT: f64 = 100.0;

pub(super) struct Estimated {
    pub answer: Answer,
    pub warnings: Vec<Diagnostic>,
    pub execution: Option<Execution>,
}

struct Estimator<'a> {
    question: &'a Question,
    trials: MonitoredRuns<'a>,
}

impl Estimator<'_> {
    /// The share of all runs that so many are, and its interval.
    fn share(&self, arrivals: u64, chance: f64) -> (f64, (f64, f64)) {
        let runs = self.trials.record.runs;
        let successes =
            if let Question::Globally(..) = self.question { runs - arrivals } else { arrivals };
        (successes as f64 / runs as f64, binomial(successes, runs, chance))
    }

    /// The value, an interval that misses with this chance, and whether that can be trusted.
    fn estimate(&self, chance: f64) -> (f64, (f64, f64), bool) {
        let PathStatistics { runs, ref sums, nonzero, short_of_one, .. } = self.trials.record;
        if self.question.window().is_some() {
            let (value, interval) = self.share(nonzero, chance);
            return (value, interval, true);
        }
        let (mean, sd) = sums.mean_and_sd(runs);
        let reach =
            margin(runs, chance) * sd / (runs as f64).sqrt() + self.trials.rounding() * mean.abs();
        match self.question {
            // A run's share of time is at most 1, so a count of runs bounds the mean.
            Question::Share(_) if nonzero < ENOUGH.min(short_of_one) => {
                (mean, (0.0, binomial(nonzero, runs, 2.0 * chance).1), true)
            }
            Question::Share(_) if short_of_one < ENOUGH.min(nonzero) => (
                mean.min(1.0),
                (1.0 - binomial(short_of_one, runs, 2.0 * chance).1 - 1e-5, 1.0),
                true,
            ),
            Question::Share(_) => (
                mean.min(1.0),
                ((mean - reach).max(0.0), (mean + reach).min(1.0)),
                nonzero >= ENOUGH,
            ),
            _ => (mean, (mean - reach, mean + reach), self.trials.record.support() >= ENOUGH),
        }
    }
}

impl Query {
    /// How long runs have to last.
    fn end(
        &self,
        problem: &PathProblem,
        question: &Question,
        start: &[u32],
    ) -> Result<f64, Diagnostic> {
        let (model, sampling) = (&self.model.ir, self.simulation.sampling());
        match *question {
            _ if question.horizon().is_finite() => Ok(question.horizon()),
            Question::Next(_, [from, _])
                if self.agent.is_none()
                    && !model.changes_with_time()
                    && model.find(Feature::Delay).is_none() =>
            {
                let state = model.state(start);
                model.transitions.iter().try_for_each(|one| state.rate(one).map(drop))?;
                let rate: f64 = model.pace().eval(&state);
                Ok(if rate > 0.0 {
                    from + FIRST_EVENT / rate
                } else {
                    sampling.until().unwrap_or(from + 1.0)
                })
            }
            _ if sampling.until().is_some() => sampling.end(&self.model),
            _ => Err(Diagnostic::new(Code::NoEndTime, "runs need an end time for this property")
                .at(&problem.span)
                .with_help("pass `--until T`, or use `--engine exact`")),
        }
    }

    /// `grid` has the times of a passage, if one is wanted.
    pub(super) fn estimate(
        &self,
        (problem, operator): (&PathProblem, &Operator),
        start: &[u32],
        grid: &[f64],
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Completed<Estimated>, Error> {
        let Operator { question, threshold, span } = operator;
        let end = self.end(problem, question, start)?;
        let most = self.runs.unwrap_or(match (self.precision, threshold) {
            (Some(_), _) => MOST_RUNS,
            (None, Some(_)) => USUAL_PATIENCE,
            (None, None) => USUAL_RUNS,
        });
        // The device is chosen before the first look. A probability needs at most these runs.
        let planned = self.precision.map_or(most, |it| most.min(it.powi(-2) as u64)).max(1);
        let simulation = self.simulation.clone().runs(planned);
        let mut estimator =
            Estimator { question, trials: MonitoredRuns::new(&simulation, problem, end, grid)? };
        let is_sequential = self.precision.is_some() || threshold.is_some();
        let (mut runs, mut look) = (if is_sequential { FIRST_RUNS.min(most) } else { most }, 0.0);
        // The runs that the precision is expected to need.
        let mut expected = 0.0;
        let (value, interval, is_sound, holds, chance) = loop {
            match estimator.trials.extend_to(runs, &mut |now| watch(now.out_of(expected)))? {
                // A shard cannot know where the test will stop, so it serves every look.
                Completed::Shard if runs < most => {
                    runs = (GROWTH * runs).min(most);
                    continue;
                }
                Completed::Shard => return Ok(Completed::Shard),
                Completed::Whole(()) => {}
            }
            check_decided(&estimator.trials.record, end, operator)?;
            look += 1.0;
            // The chances of all looks add up to the allowance, so stopping early biases no verdict.
            let chance = (1.0 - self.confidence)
                / if threshold.is_some() { look * (look + 1.0) } else { 1.0 };
            let (value, (low, high), is_sound) = estimator.estimate(chance);
            let low = low.max(question.least(&self.model.ir).min(value));
            let holds =
                threshold.filter(|it| it.admits(low) == it.admits(high)).map(|it| it.admits(low));
            let excess =
                self.precision.map(|precision| (high - value).max(value - low) / precision);
            let has_no_news = !is_sound && runs >= USUAL_PATIENCE;
            if runs == most
                || has_no_news
                || is_sound && (holds.is_some() || excess.is_some_and(|excess| excess <= 1.0))
            {
                break (value, (low, high), is_sound, holds, chance);
            }
            let wanted = excess
                .filter(|_| is_sound)
                .map_or(f64::INFINITY, |excess| 1.03 * excess * excess * runs as f64);
            if wanted.is_finite() && threshold.is_none() {
                expected = wanted.min(most as f64);
            }
            runs = (wanted as u64).min(GROWTH * runs).min(most);
        };

        let record = &estimator.trials.record;
        let mut warnings = Vec::from_iter(
            matches!(problem.objective, Objective::LongRun)
                .then(|| estimator.trials.drift())
                .flatten(),
        );
        let mut warn = |code, message: String, help: &str| {
            warnings.push(Diagnostic::new(code, message).at(span).with_help(help))
        };
        // No number of runs could do more than find no counterexample.
        let is_unrefuted = threshold.is_some_and(|it| {
            question.is_probability()
                && [0.0, 1.0].contains(&value)
                && it.value == value
                && it.admits(value)
        });
        if !is_sound {
            let message = format!(
                "some outcome is seen in only {} of {runs} runs, so the interval may be too narrow",
                record.support()
            );
            warn(Code::FewRuns, message, "raise `--runs`, or use `--engine exact`");
        } else if threshold.is_some() && holds.is_none() {
            let message = match is_unrefuted {
                true => format!("none of {runs} runs contradicts this, but runs cannot prove it"),
                false => {
                    format!("after {runs} runs, the value is too close to the threshold to tell")
                }
            };
            warn(Code::TooClose, message, "raise `--runs`, or use `--engine exact`");
        } else if holds.is_none()
            && self
                .precision
                .is_some_and(|precision| (interval.1 - value).max(value - interval.0) > precision)
        {
            warn(
                Code::FewRuns,
                format!("{runs} runs are too few for the precision"),
                "raise `--runs`, or leave it out",
            );
        }
        let arrived = record.arrivals.iter().scan(0, |all, more| {
            *all += more;
            Some(estimator.share(*all, chance))
        });
        let stages = grid.iter().zip(arrived).map(|(&time, (value, interval))| Stage {
            time,
            value,
            interval: Some(interval),
        });
        let answer = Answer {
            value,
            interval: Some(interval),
            stderr: Some(record.sums.mean_and_sd(runs).1 / (runs as f64).sqrt()),
            runs: Some(runs),
            holds: holds.or(is_unrefuted.then_some(true)),
            passage: stages.collect(),
            ..Answer::default()
        };
        Ok(Completed::Whole(Estimated { answer, warnings, execution: estimator.trials.execution }))
    }
}

fn check_decided(record: &PathStatistics, end: f64, operator: &Operator) -> Result<(), Diagnostic> {
    let PathStatistics { undecided, runs, .. } = record;
    let message =
        format!("{undecided} of {runs} runs had not decided this by time {}", rounded(end));
    let help = "give it a time bound, raise `--until`, or use `--engine exact`";
    if *undecided == 0 {
        Ok(())
    } else {
        Err(Diagnostic::new(Code::Undecided, message).at(&operator.span).with_help(help))
    }
}
