//! Each station's distribution some minutes after a snapshot, and how good such forecasts have been.

mod backtest;
mod contribution;
mod entropy;
mod moments;
mod outlook;
mod queue;
mod riders;

use std::fmt;

use super::city::City;
use super::clock;
use super::read::{Data, Notes, Reader, Reading, Trip};
use super::snapshot::{self, State};
use super::{Result, Runs};
use crate::Execution;
use crate::diagnostics::{Code, Diagnostic, Error, require};
pub use backtest::{Score, Scores};
use contribution::Flows;
use outlook::Outlook;

/// In minutes.
const LONGEST_HORIZON: f64 = 1440.0;

/// A way to forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Predictor {
    /// Nothing changes.
    Persistence,
    /// The station alone, as a queue.
    Queue,
    /// Moments of the stations that contribute to it, and the distribution of most entropy.
    Moments,
    /// Runs of the whole network.
    Ensemble,
}

impl fmt::Display for Predictor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["persistence", "queue", "moments", "ensemble"][*self as usize])
    }
}

/// Settings for forecasts and their back-tests.
#[derive(Clone, Debug)]
#[must_use]
pub struct Forecaster<'c> {
    city: &'c City,
    data: Data,
    horizons: Vec<f64>,
    predictors: Vec<Predictor>,
    stations: Vec<String>,
    threshold: f64,
    order: usize,
    runs: Runs,
}

/// One station at one horizon, by one predictor.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The station's id.
    pub station: String,
    /// Its name.
    pub name: String,
    /// In minutes.
    pub horizon: f64,
    /// How it was made.
    pub predictor: Predictor,
    /// The bikes in the snapshot.
    pub bikes: u32,
    /// The probability of 0 bikes, of 1, and so on up to the number of working docks.
    pub distribution: Vec<f64>,
    /// Its mean.
    pub mean: f64,
    /// Its standard deviation.
    pub sd: f64,
    /// The probability that a bike can be taken.
    pub p_bike: f64,
    /// The probability that one can be returned.
    pub p_dock: f64,
}

/// The forecasts from one snapshot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Forecasts {
    /// The snapshot's time, with its offset.
    pub time: String,
    /// By station, then horizon, then predictor.
    pub forecasts: Vec<Forecast>,
    /// What was left out or assumed.
    pub warnings: Vec<Diagnostic>,
    /// That of the runs, if there were any.
    pub execution: Option<Execution>,
    pub(crate) settings: Vec<(&'static str, serde_json::Value)>,
    pub(crate) sites: Vec<Site>,
}

/// What a map needs of a station.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub position: Option<[f64; 2]>,
    /// Whether, in the snapshot, it gives no bike, and takes none.
    pub fails: [bool; 2],
}

/// The status, and the trips in the order of their starts. Without any files, there are no trips.
struct Past {
    readings: Vec<Reading>,
    trips: Option<Vec<Trip>>,
    notes: Notes,
}

impl<'c> Forecaster<'c> {
    /// `data` has the status, and may have trips, which show the bikes under way. The horizons are
    /// 10 and 40 minutes.
    pub fn new(city: &'c City, data: Data) -> Self {
        Self {
            city,
            data,
            horizons: vec![10.0, 40.0],
            predictors: Vec::new(),
            stations: Vec::new(),
            threshold: 0.01,
            order: 3,
            runs: Runs::new(1000),
        }
    }

    /// In minutes, up to a day.
    pub fn horizons(self, minutes: impl IntoIterator<Item = f64>) -> Self {
        Self { horizons: minutes.into_iter().collect(), ..self }
    }

    /// Adds a predictor. Without any, all are used, though persistence only in a back-test.
    pub fn predictor(mut self, predictor: Predictor) -> Self {
        self.predictors.push(predictor);
        self
    }

    /// Adds a station, by any id or by name. Without any, all are forecast.
    pub fn station(mut self, station: impl Into<String>) -> Self {
        self.stations.push(station.into());
        self
    }

    /// For the moments, the contribution above which a station is followed. 0.01 by default.
    pub fn threshold(self, threshold: f64) -> Self {
        Self { threshold, ..self }
    }

    /// The highest order of moment, from 1 to 3. 3 by default.
    pub fn order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// The runs of the whole network. 1,000 by default.
    pub fn runs(self, runs: Runs) -> Self {
        Self { runs, ..self }
    }

    /// The horizons in order, the predictors from `first` on unless some were chosen, and the stations.
    fn choices(&self, first: Predictor) -> Result<(Vec<f64>, Vec<Predictor>, Vec<usize>)> {
        let is_horizon = |minutes: &f64| (0.1..=LONGEST_HORIZON).contains(minutes);
        require(
            !self.horizons.is_empty() && self.horizons.iter().all(is_horizon),
            "a horizon must be from 0.1 to 1,440 minutes",
        )?;
        require(
            self.threshold > 0.0 && self.threshold <= 1.0,
            "the threshold must be above 0 and at most 1",
        )?;
        require((1..=3).contains(&self.order), "the order must be from 1 to 3")?;
        require(!self.data.status.is_empty(), "a forecast needs the stations' status")?;
        let mut horizons = self.horizons.clone();
        horizons.sort_by(f64::total_cmp);
        horizons.dedup();
        let all =
            [Predictor::Persistence, Predictor::Queue, Predictor::Moments, Predictor::Ensemble]
                .into_iter();
        let predictors = all.filter(|one| {
            self.predictors.contains(one) || (self.predictors.is_empty() && *one >= first)
        });
        let (city, directory) = (&self.city.fitted, self.city.fitted.directory());
        let chosen = self
            .stations
            .iter()
            .map(|text| city.find(&directory, text))
            .collect::<Result<Vec<_>>>()?;
        Ok((
            horizons,
            predictors.collect(),
            (0..city.stations.len())
                .filter(|at| chosen.is_empty() || chosen.contains(at))
                .collect(),
        ))
    }

    fn read(&self, mut reader: Reader) -> Result<Past> {
        let directory = self.city.fitted.directory();
        let (readings, (mut trips, mentions)) = (reader.status(&directory)?, reader.trips()?);
        let numbers = directory.resolve(&mentions);
        // Where a bike will be left is not known yet.
        trips.iter_mut().for_each(|trip| {
            (trip.from, trip.to) = (trip.from.and_then(|mention| numbers[mention as usize]), None)
        });
        trips.sort_by_key(|trip| (trip.start, trip.from));
        Ok(Past {
            readings,
            trips: (!self.data.trips.is_empty()).then_some(trips),
            notes: reader.finish()?,
        })
    }

    fn settings(&self) -> Vec<(&'static str, serde_json::Value)> {
        let (file, hash) = self.city.origin();
        vec![
            ("city", file.into()),
            ("city_hash", hash.into()),
            ("theta", self.threshold.into()),
            ("order", self.order.into()),
            ("runs", self.runs.count.into()),
        ]
    }

    /// From the last snapshot, or the last up to a local time such as `2024-03-18T08:30`.
    pub fn forecast(&self, at: Option<&str>) -> Result<Forecasts, Error> {
        let (horizons, predictors, mut targets) = self.choices(Predictor::Queue)?;
        let (city, zone) = (&self.city.fitted, clock::zone(&self.city.fitted.timezone)?);
        let reader = Reader::new(&self.data, &zone)?;
        let at = at.map(|text| reader.instant(text)).transpose()?;
        let Past { readings, trips, mut notes } = self.read(reader)?;
        let (readings, time) = snapshot::latest(&readings, at, &notes)?;
        let untimed = || {
            Diagnostic::new(Code::NoColumns, "the status has no time")
                .with_help("give it with `--at`, or name its column with `--column time=HEADER`")
        };
        let now = time.or(at).ok_or_else(untimed)?;

        let outlook = Outlook::new(self, &zone, (now, readings), trips.as_deref(), &horizons);
        snapshot::note_unseen(city, &outlook.states, &mut notes);
        snapshot::note_uncounted(city, readings, &mut notes);
        targets.retain(|&at| outlook.states[at].seen);
        if targets.is_empty() {
            return Err(notes
                .nothing("none of those stations is in the snapshot".into(), "check `--station`")
                .into());
        } else if !city.days.include(clock::local(&zone, now).date()) {
            notes.assume(
                format!(
                    "the city was fitted to {}, and the snapshot is from another day",
                    city.days
                ),
                "fit it again with `--days`",
            );
        }
        if let Some(minutes) =
            at.map(|at| (at - now) / 60).filter(|&minutes| minutes > snapshot::FRESH / 60)
        {
            notes.assume(format!("the last snapshot is {minutes} minutes before the time asked for, and the horizons count from it"), "check `--at`, or give a later `--status`");
        }
        let date = clock::local(&zone, now).date();
        if at.is_some()
            && city.dates.iter().any(|seen| clock::date(seen).is_ok_and(|seen| seen == date))
        {
            notes.assume(
                format!("the city was fitted to all of {date}, so the forecast has hindsight"),
                "fit it with an earlier `--to`",
            );
        }
        if trips.is_some() && !outlook.knows_riders {
            notes.assume("the trips do not show which bikes are under way at the snapshot's time, so the usual number is assumed".into(), "give this city's trips of the last hours, with those that have not ended, or none");
        }
        let (flows, mut execution, mut laws) = (Flows::new(city), None, Vec::new());
        for &predictor in &predictors {
            laws.push(outlook.predict(predictor, &targets, &flows, &mut execution)?);
        }
        let mut forecasts = Vec::new();
        for (place, &at) in targets.iter().enumerate() {
            for (point, &horizon) in horizons.iter().enumerate() {
                for (&predictor, laws) in predictors.iter().zip(&mut laws) {
                    let (identity, state) = (&city.stations[at].identity, outlook.states[at]);
                    let distribution = std::mem::take(&mut laws[place][point]);
                    let (mean, sd) = mean_and_sd(&distribution);
                    let [p_bike, p_dock] = chances(&distribution);
                    let (p_bike, p_dock) =
                        (p_bike * f64::from(state.renting), p_dock * f64::from(state.returning));
                    let (station, name) = (identity.id.clone(), identity.name.clone());
                    forecasts.push(Forecast {
                        station,
                        name,
                        horizon,
                        predictor,
                        bikes: state.bikes,
                        distribution,
                        mean,
                        sd,
                        p_bike,
                        p_dock,
                    });
                }
            }
        }
        let site = |&at: &usize| {
            let State { bikes, docks, renting, returning, .. } = outlook.states[at];
            Site {
                position: city.stations[at].position,
                fails: [!renting || bikes == 0, !returning || bikes >= docks],
            }
        };
        Ok(Forecasts {
            sites: targets.iter().map(site).collect(),
            time: clock::describe(&zone, now),
            forecasts,
            warnings: notes.into_warnings(),
            execution,
            settings: self.settings(),
        })
    }
}

fn mean_and_sd(distribution: &[f64]) -> (f64, f64) {
    let moment = |centre: f64, power| {
        (0..)
            .zip(distribution)
            .map(|(bikes, mass)| mass * (f64::from(bikes) - centre).powi(power))
            .sum::<f64>()
    };
    (moment(0.0, 1), moment(moment(0.0, 1), 2).sqrt())
}

/// Of a bike, and of a free dock.
fn chances(distribution: &[f64]) -> [f64; 2] {
    [distribution[0], distribution[distribution.len() - 1]].map(|none| (1.0 - none).clamp(0.0, 1.0))
}
