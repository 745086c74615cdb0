//! Scores forecasts against the snapshots that followed them (Feng 2016, 6.6).

use super::contribution::Flows;
use super::outlook::Outlook;
use super::{Forecaster, Past, Predictor, chances, mean_and_sd};
use crate::Execution;
use crate::bikes::clock::{self, Instant};
use crate::bikes::read::{Reader, Reading};
use crate::bikes::snapshot;
use crate::diagnostics::{Code, Diagnostic, Error, require};

/// The probability above which the answer is yes. The points below make that the best policy.
const CONFIDENCE: f64 = 0.8;

/// How well one predictor did at one horizon, over all stations and starts.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The predictor.
    pub predictor: Predictor,
    /// In minutes.
    pub horizon: f64,
    /// How many pairs of snapshots were about that far apart.
    pub pairs: u64,
    /// How many forecasts those gave.
    pub forecasts: u64,
    /// The root of the mean squared error of the mean.
    pub rmse: f64,
    /// The mean score for "will there be a bike?": 1 if right, -4 for a wrong yes, -0.25 for a wrong no.
    pub bike_score: f64,
    /// The same for a free dock.
    pub slot_score: f64,
}

/// What a back-test found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scores {
    /// By horizon, then predictor. A horizon without forecasts has NaN.
    pub scores: Vec<Score>,
    /// What was left out or assumed.
    pub warnings: Vec<Diagnostic>,
    /// That of the runs, if there were any.
    pub execution: Option<Execution>,
    pub(crate) settings: Vec<(&'static str, serde_json::Value)>,
}

fn points(chance: f64, truth: bool) -> f64 {
    match (chance > CONFIDENCE, truth) {
        (true, false) => -4.0,
        (false, true) => -0.25,
        _ => 1.0,
    }
}

/// In minutes, how far the gap between two snapshots may be from the horizon.
fn tolerance(horizon: f64) -> f64 {
    match horizon {
        ..=20.0 => 3.0,
        ..=50.0 => 5.0,
        _ => horizon / 6.0,
    }
}

type Snapshot<'r> = (Instant, &'r [Reading]);

/// The later snapshot that is nearest to the horizon, if it is near enough, and its gap in minutes.
fn partner<'r>(now: Instant, later: &[Snapshot<'r>], horizon: f64) -> Option<(f64, Snapshot<'r>)> {
    let gap = |snapshot: &Snapshot| (snapshot.0 - now) as f64 / 60.0;
    let beyond = later.partition_point(|snapshot| gap(snapshot) < horizon);
    let near =
        later[beyond.saturating_sub(1)..].iter().take(2).map(|snapshot| (gap(snapshot), *snapshot));
    near.min_by(|a, b| (a.0 - horizon).abs().total_cmp(&(b.0 - horizon).abs()))
        .filter(|found| (found.0 - horizon).abs() <= tolerance(horizon))
}

impl Forecaster<'_> {
    /// Forecasts from every snapshot between two dates and two times of day, such as `06:00`. The
    /// city has to be fitted to earlier days.
    pub fn backtest(&self, dates: [&str; 2], hours: [&str; 2]) -> Result<Scores, Error> {
        let (horizons, predictors, targets) = self.choices(Predictor::Persistence)?;
        let (city, zone) = (&self.city.fitted, clock::zone(&self.city.fitted.timezone)?);
        let (days, seconds) = (
            clock::date(dates[0])?..=clock::date(dates[1])?,
            60 * clock::time_of_day(hours[0])?..=60 * clock::time_of_day(hours[1])?,
        );
        require(
            !days.is_empty() && !seconds.is_empty(),
            "the dates and the hours must not end before they start",
        )?;
        if let Some(seen) = city
            .dates
            .iter()
            .rfind(|date| clock::date(date).is_ok_and(|date| date >= *days.start()))
        {
            let message = format!(
                "the city was fitted to {seen}, which is not before the first day of the test"
            );
            return Err(Diagnostic::new(Code::Hindsight, message)
                .with_help("fit it with an earlier `--to`, or test later days")
                .into());
        }
        let Past { readings, trips, mut notes } = self.read(Reader::new(&self.data, &zone)?)?;
        let snapshots = snapshot::all(&readings);
        let is_tested = |instant: Instant| {
            let time = clock::local(&zone, instant);
            days.contains(&time.date())
                && city.days.include(time.date())
                && seconds.contains(&clock::second_of(time))
        };

        let blank = |horizon, predictor| Score {
            predictor,
            horizon,
            pairs: 0,
            forecasts: 0,
            rmse: 0.0,
            bike_score: 0.0,
            slot_score: 0.0,
        };
        let mut scores: Vec<_> = horizons
            .iter()
            .flat_map(|&horizon| predictors.iter().map(move |&predictor| blank(horizon, predictor)))
            .collect();
        let (flows, mut execution, mut guessed) = (Flows::new(city), None, 0);
        for (number, &(now, start)) in
            snapshots.iter().enumerate().filter(|snapshot| is_tested(snapshot.1.0))
        {
            let pair = |&horizon: &f64| {
                partner(now, &snapshots[number + 1..], horizon).filter(|found| is_tested(found.1.0))
            };
            let pairs: Vec<_> = horizons.iter().map(pair).collect();
            let mut gaps: Vec<_> = pairs.iter().flatten().map(|found| found.0).collect();
            gaps.dedup();
            if gaps.is_empty() {
                continue;
            }
            let outlook = Outlook::new(self, &zone, (now, start), trips.as_deref(), &gaps);
            guessed += usize::from(trips.is_some() && !outlook.knows_riders);
            let works = |at: &usize| matches!(outlook.states[*at], state if state.seen && state.renting && state.returning && state.docks > 0);
            let targets: Vec<_> = targets.iter().copied().filter(works).collect();
            for (column, &predictor) in
                predictors.iter().enumerate().filter(|_| !targets.is_empty())
            {
                let laws = outlook.predict(predictor, &targets, &flows, &mut execution)?;
                for (score, found) in
                    scores.iter_mut().skip(column).step_by(predictors.len()).zip(&pairs)
                {
                    let Some((gap, (_, end))) = found else { continue };
                    score.pairs += 1;
                    for truth in end.iter().filter(|truth| truth.renting && truth.returning) {
                        let Ok(place) = targets.binary_search(&(truth.station as usize)) else {
                            continue;
                        };
                        score.add(
                            &laws[place][gaps.partition_point(|earlier| earlier < gap)],
                            truth,
                        );
                    }
                }
            }
        }
        if scores.iter().all(|score| score.forecasts == 0) {
            let span = snapshots
                .first()
                .zip(snapshots.last())
                .map(|(a, b)| [a.0, b.0].map(|time| clock::describe(&zone, time)));
            let help =
                span.map_or("the status has no snapshot with a time".into(), |[first, last]| {
                    format!(
                        "the city is for {}, and the snapshots are from {first} to {last}",
                        city.days
                    )
                });
            return Err(notes
                .nothing("no two snapshots in the test are a horizon apart".into(), &help)
                .into());
        } else if guessed > 0 {
            notes.assume(format!("the trips do not show which bikes are under way at {guessed} of the snapshots, so the usual number is assumed there"), "give the trips of the test's days");
        }
        for score in &mut scores {
            let count = score.forecasts as f64;
            (score.rmse, score.bike_score, score.slot_score) =
                ((score.rmse / count).sqrt(), score.bike_score / count, score.slot_score / count);
        }
        let period =
            [("from", dates[0].into()), ("to", dates[1].into()), ("hours", hours.join("-").into())];
        Ok(Scores {
            scores,
            warnings: notes.into_warnings(),
            execution,
            settings: self.settings().into_iter().chain(period).collect(),
        })
    }
}

impl Score {
    /// Until the end, the fields hold sums.
    fn add(&mut self, distribution: &[f64], truth: &Reading) {
        let [bike, dock] = chances(distribution);
        self.forecasts += 1;
        self.rmse += (mean_and_sd(distribution).0 - f64::from(truth.bikes)).powi(2);
        self.bike_score += points(bike, truth.bikes > 0);
        self.slot_score += points(
            dock,
            truth.free.map_or((truth.bikes as usize) < distribution.len() - 1, |free| free > 0),
        );
    }
}
