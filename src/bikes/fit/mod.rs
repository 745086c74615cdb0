//! Fits a city to an operator's files. `docs/bikes.md` has the method.

mod calendar;
mod journeys;
mod rates;
mod stations;

use super::city::{City, FORMAT_VERSION, Fitted, Station};
use super::clock::{self, Days, SLOT, SLOTS};
use super::read::{Data, Directory, Notes, Reader, Trip};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use calendar::Calendar;
use journeys::Ride;
use rates::Exposure;

/// Settings for fitting a [`City`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Fit {
    data: Data,
    timezone: String,
    from: Option<String>,
    to: Option<String>,
    days: Option<Days>,
}

/// To five digits, which keeps the file short.
fn short(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}

/// What the trips of the fitted days add up to.
struct Counts {
    /// By station and slot.
    pickups: Vec<[f64; SLOTS]>,
    arrivals: Vec<[f64; SLOTS]>,
    rides: Vec<Ride>,
}

fn count(trips: &[Trip], stations: usize, calendar: &Calendar, notes: &mut Notes) -> Counts {
    let mut counts = Counts {
        pickups: vec![[0.0; SLOTS]; stations],
        arrivals: vec![[0.0; SLOTS]; stations],
        rides: Vec::new(),
    };
    for trip in trips {
        let end = trip.end.filter(|&end| end >= trip.start);
        let arrival = trip.to.zip(end.and_then(|end| calendar.slot(end)));
        arrival.into_iter().for_each(|(to, slot)| counts.arrivals[to as usize][slot] += 1.0);
        let Some(slot) = calendar.slot(trip.start) else { continue };
        let Some(from) = trip.from else {
            notes.skip("trips start at no listed station, and count only as arrivals", String::new);
            continue;
        };
        counts.pickups[from as usize][slot] += 1.0;
        match (trip.to, end) {
            (Some(to), Some(end)) => counts.rides.push(Ride {
                from,
                to,
                slot,
                minutes: (end - trip.start) as f64 / 60.0,
            }),
            (None, _) => {
                notes.skip("trips end at no listed station, and count only as pickups", String::new)
            }
            (_, None) => notes.skip(
                "trips have no end after their start, and count only as pickups",
                String::new,
            ),
        }
    }
    counts
}

impl Fit {
    /// `timezone` is the city's, such as `America/New_York`. Times without an offset are in it.
    pub fn new(data: Data, timezone: impl Into<String>) -> Self {
        Self { data, timezone: timezone.into(), from: None, to: None, days: None }
    }

    /// The first date to use, as in `2024-02-01`.
    pub fn from(self, date: impl Into<String>) -> Self {
        Self { from: Some(date.into()), ..self }
    }

    /// The last date to use.
    pub fn to(self, date: impl Into<String>) -> Self {
        Self { to: Some(date.into()), ..self }
    }

    /// The kind of day to use. By default, weekdays if there are any.
    pub fn days(self, days: Days) -> Self {
        Self { days: Some(days), ..self }
    }

    /// Reads the files and fits the city.
    pub fn run(&self) -> Result<City, Error> {
        let zone = clock::zone(&self.timezone)?;
        let [from, to] =
            [&self.from, &self.to].map(|date| date.as_deref().map(clock::date).transpose());
        let range = from?.unwrap_or(jiff::civil::Date::MIN)..=to?.unwrap_or(jiff::civil::Date::MAX);
        require(!range.is_empty(), "the first date must not be after the last")?;
        require(!self.data.trips.is_empty(), "a fit needs trips")?;

        let mut reader = Reader::new(&self.data, &zone)?;
        let (listed, (mut trips, mentions)) = (reader.stations()?, reader.trips()?);
        let (listings, numbers) = stations::identify(
            listed,
            &mentions,
            self.data.stations.is_empty(),
            &mut reader.notes,
        )?;
        for end in trips.iter_mut().flat_map(|trip| [&mut trip.from, &mut trip.to]) {
            *end = end.and_then(|mention| numbers[mention as usize]);
        }
        let mut readings =
            reader.status(&Directory::new(listings.iter().map(|listing| &listing.identity)))?;
        let mut notes = reader.finish()?;
        let calendar = Calendar::new(&zone, &trips, range, self.days, &mut notes)?;
        readings.retain(|reading| reading.time.is_some_and(|time| calendar.slot(time).is_some()));
        if readings.is_empty() && !self.data.status.is_empty() {
            notes.assume("no snapshot is from a day that was fitted, so no station is taken to have been empty or full".into(), "give the status of some of the trips' days");
        }
        readings.sort_by_key(|reading| (reading.station, reading.time));
        let mut histories = vec![&readings[..0]; listings.len()];
        readings
            .chunk_by(|a, b| a.station == b.station)
            .for_each(|history| histories[history[0].station as usize] = history);

        let counts = count(&trips, listings.len(), &calendar, &mut notes);
        if counts.rides.is_empty() {
            return Err(notes
                .nothing(
                    "no trip goes from one listed station to another".into(),
                    "check that the trips and the stations have the same ids or names",
                )
                .into());
        }
        let docks = stations::docks(&listings, &histories, &mut notes);
        let exposures: Vec<_> = histories
            .iter()
            .zip(&docks)
            .map(|(history, docks)| Exposure::new(history, docks.0, &calendar))
            .collect();
        let neighbours = stations::neighbours(&listings, &counts.rides);
        let journeys = journeys::fit(counts.rides, &exposures, &calendar);
        let each = listings.into_iter().zip(neighbours).zip(journeys.by_station).enumerate();
        let stations = each.map(|(at, ((listing, neighbours), journeys))| Station {
            identity: listing.identity,
            position: listing.position,
            docks: docks[at].0,
            docks_assumed: docks[at].1,
            stock: rates::stock(histories[at], &calendar),
            pickups: rates::smoothed(&counts.pickups[at], &exposures[at].stocked),
            arrivals: rates::smoothed(&counts.arrivals[at], &exposures[at].roomy),
            observed: counts.pickups[at]
                .iter()
                .zip(calendar.minutes)
                .map(|(count, minutes)| short(count / minutes.max(1.0)))
                .collect(),
            neighbours,
            journeys,
        });
        let fitted = Fitted {
            format_version: FORMAT_VERSION,
            timezone: zone.iana_name().unwrap_or(&self.timezone).into(),
            days: calendar.days,
            dates: calendar.dates.iter().map(ToString::to_string).collect(),
            trips: counts.pickups.iter().flatten().sum::<f64>() as u64,
            skipped: notes
                .skipped
                .iter()
                .map(|(&reason, count)| (reason.into(), count.0))
                .collect(),
            slot_minutes: SLOT,
            phase_minutes: journeys.phase_minutes,
            bands: journeys.bands,
            stations: stations.collect(),
        };
        fitted.check().map_err(|problem| {
            Diagnostic::new(Code::NoData, format!("the trips fit no city: {problem}"))
                .with_help("check the columns of their times")
        })?;
        Ok(City { fitted, warnings: notes.into_warnings(), file: String::new() })
    }
}
