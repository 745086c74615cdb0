//! Reports of a city's days, forecasts and back-tests.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::json::{Head, how, opening};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::bikes::{Estimate, Forecast, Forecasts, Hour, Outcome, Scores, Service};

/// The stations in a table for reading.
const WORST: usize = 10;

type Visit<'v> = &'v mut dyn FnMut(&[Cell]) -> io::Result<()>;

/// A header with blanks between its names, and what makes the rows.
struct Listing<F>(String, F);

impl<F: Fn(Visit) -> io::Result<()>> Rows for Listing<F> {
    fn header(&self) -> Vec<String> {
        self.0.split(' ').map(String::from).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.1(&mut visit)
    }
}

fn listing<F: Fn(Visit) -> io::Result<()>>(header: impl Into<String>, rows: F) -> Listing<F> {
    Listing(header.into(), rows)
}

fn figures(service: &Service) -> [(&'static str, Estimate); 4] {
    let Service { minutes_empty, minutes_full, lost_pickups, diverted_returns, .. } = *service;
    [
        ("minutes_empty", minutes_empty),
        ("minutes_full", minutes_full),
        ("lost_pickups", lost_pickups),
        ("diverted_returns", diverted_returns),
    ]
}

impl Outcome {
    /// Writes the columns `station`, `name`, `measure`, `mean`, `sd`, `low` and `high`, the total
    /// first. A scenario adds `base`, `change`, `change_low` and `change_high`. A table has only the
    /// stations that serve worst or change most, and goes on with the trips by hour.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        let mut shown: Vec<_> = (0..self.stations.len()).collect();
        if format == Format::Table {
            let failures = |outcome: &Outcome, at: usize| {
                outcome.stations[at].lost_pickups.mean + outcome.stations[at].diverted_returns.mean
            };
            let interest = |&at: &usize| {
                (failures(self, at) - self.base.as_ref().map_or(0.0, |base| failures(base, at)))
                    .abs()
            };
            shown.sort_by(|a, b| interest(b).total_cmp(&interest(a)));
            shown.truncate(WORST);
        }
        let header = "station name measure mean sd low high".to_owned()
            + if self.base.is_some() { " base change change_low change_high" } else { "" };
        let rows = listing(header, |visit| {
            let base = self.base.as_deref().unwrap_or(self);
            let pairs = [(&self.total, &base.total)]
                .into_iter()
                .chain(shown.iter().map(|&at| (&self.stations[at], &base.stations[at])));
            let all = pairs.flat_map(|(own, before)| {
                figures(own)
                    .into_iter()
                    .zip(figures(before))
                    .map(move |(figure, before)| (own, figure, before.1))
            });
            for (service, (measure, own), before) in
                [(&self.total, ("trips", self.trips), base.trips)].into_iter().chain(all)
            {
                let change = own.minus(&before);
                let numbers = [
                    own.mean,
                    own.sd,
                    own.interval.0,
                    own.interval.1,
                    before.mean,
                    change.mean,
                    change.interval.0,
                    change.interval.1,
                ];
                let shorten = |value: f64| {
                    if format == Format::Table {
                        (value * 100.0).round() / 100.0 + 0.0
                    } else {
                        value
                    }
                };
                let numbers = numbers
                    .into_iter()
                    .take(if self.base.is_some() { 8 } else { 4 })
                    .map(shorten)
                    .map(Cell::Number);
                visit(
                    &[service.station.as_str(), &service.name, measure]
                        .map(Cell::Name)
                        .into_iter()
                        .chain(numbers)
                        .collect::<Vec<_>>(),
                )?;
            }
            Ok(())
        });
        write(format, &rows, || self.head(), &mut out)?;
        if format != Format::Table {
            return Ok(());
        } else if shown.len() < self.stations.len() {
            writeln!(
                out,
                "and {} more stations, which CSV and JSON have",
                self.stations.len() - shown.len()
            )?;
        }
        writeln!(out)?;
        let row = |hour: &Hour| {
            [hour.customers.mean, hour.trips.mean, hour.observed]
                .map(|value| Cell::Number((value * 10.0).round() / 10.0))
        };
        let hours = listing("hour customers trips observed", |visit| {
            self.hours
                .iter()
                .try_for_each(|hour| visit(&[&[Cell::Name(&hour.start)], &row(hour)[..]].concat()))
        });
        write(format, &hours, Head::new, out)
    }

    pub(super) fn head(&self) -> Head {
        let ((file, hash), [from, to], scenario) = &self.settings;
        let hour = |hour: &Hour| json!({"hour": hour.start, "customers": hour.customers.mean, "trips": hour.trips.mean, "low": hour.trips.interval.0, "high": hour.trips.interval.1, "observed": hour.observed});
        let own = vec![
            ("city", json!(file)),
            ("city_hash", json!(hash)),
            ("scenario", json!(scenario)),
            ("from", json!(from)),
            ("to", json!(to)),
            ("runs", json!(self.runs)),
            ("fleet", json!(self.fleet)),
            ("events", json!(self.execution.events)),
            ("warnings", messages(&self.warnings)),
            ("hours", self.hours.iter().map(hour).collect()),
        ];
        [opening("bikes simulate"), how(&self.execution), own].concat()
    }
}

fn messages(warnings: &[crate::Diagnostic]) -> Value {
    warnings.iter().map(|warning| warning.message()).collect()
}

fn labels(
    forecast: &Forecast,
    method: &str,
    mut visit: impl FnMut(&[Cell]) -> io::Result<()>,
    rest: &[Cell],
) -> io::Result<()> {
    visit(
        &[
            &[
                Cell::Name(&forecast.station),
                Cell::Name(&forecast.name),
                Cell::Number(forecast.horizon),
                Cell::Name(method),
            ],
            rest,
        ]
        .concat(),
    )
}

impl Forecasts {
    /// Writes the columns `station`, `name`, `horizon`, `method`, `bikes`, `docks`, `mean`, `sd`,
    /// `p_bike` and `p_dock`. JSON has the `distribution` too.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let is_json = format == Format::Json;
        let header = "station name horizon method bikes docks mean sd p_bike p_dock".to_owned()
            + if is_json { " distribution" } else { "" };
        let rows = listing(header, |visit| {
            self.forecasts.iter().try_for_each(|one| {
                let [bikes, docks] =
                    [one.bikes.into(), (one.distribution.len() - 1) as f64].map(Cell::Number);
                let ([mean, sd], [bike, dock]) = (
                    [one.mean, one.sd].map(Cell::Rough),
                    [one.p_bike, one.p_dock].map(Cell::Share),
                );
                labels(
                    one,
                    &one.predictor.to_string(),
                    &mut *visit,
                    &[bikes, docks, mean, sd, bike, dock, Cell::List(&one.distribution)]
                        [..6 + usize::from(is_json)],
                )
            })
        });
        write(format, &rows, || self.head(), out)
    }

    /// Writes the columns `station`, `name`, `horizon`, `method`, `value` and `probability`.
    pub fn write_distributions(&self, format: Format, out: impl Write) -> io::Result<()> {
        let rows = listing("station name horizon method value probability", |visit| {
            let mut masses = self
                .forecasts
                .iter()
                .flat_map(|one| (0..).zip(&one.distribution).map(move |mass| (one, mass)));
            masses.try_for_each(|(one, (bikes, &mass))| {
                labels(
                    one,
                    &one.predictor.to_string(),
                    &mut *visit,
                    &[f64::from(bikes), mass].map(Cell::Number),
                )
            })
        });
        write(format, &rows, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let own = vec![("time", json!(self.time)), ("warnings", messages(&self.warnings))];
        [
            opening("bikes forecast"),
            self.settings.clone(),
            self.execution.iter().flat_map(how).collect(),
            own,
        ]
        .concat()
    }
}

impl Scores {
    /// Writes the columns `method`, `horizon`, `pairs`, `forecasts`, `rmse`, `bike_score` and `slot_score`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let rows = listing("method horizon pairs forecasts rmse bike_score slot_score", |visit| {
            self.scores.iter().try_for_each(|one| {
                let numbers = [
                    one.horizon,
                    one.pairs as f64,
                    one.forecasts as f64,
                    one.rmse,
                    one.bike_score,
                    one.slot_score,
                ]
                .map(Cell::Number);
                visit(&[&[Cell::Name(&one.predictor.to_string())], &numbers[..]].concat())
            })
        });
        write(format, &rows, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let own = vec![("warnings", messages(&self.warnings))];
        [
            opening("bikes backtest"),
            self.settings.clone(),
            self.execution.iter().flat_map(how).collect(),
            own,
        ]
        .concat()
    }
}
