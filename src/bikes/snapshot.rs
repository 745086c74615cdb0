//! The stations at one moment.

use rustc_hash::FxHashSet;

use super::Result;
use super::city::Fitted;
use super::clock::Instant;
use super::read::{Notes, Reading, some_of};

/// In seconds. An older reading is not of the same moment.
pub const FRESH: i64 = 30 * 60;
/// In seconds, how long it may take to read all stations once.
const SWEEP: i64 = 60;

#[derive(Clone, Copy)]
pub struct State {
    pub bikes: u32,
    /// Those that work, taken or free.
    pub docks: u32,
    pub renting: bool,
    pub returning: bool,
    /// Otherwise it is the station's usual state.
    pub seen: bool,
}

/// Each station as it usually is at this minute of the day, or else half full.
pub fn usual(city: &Fitted, minute: u32) -> Vec<State> {
    let state = |(at, station): (usize, &super::city::Station)| {
        // Every other odd number is rounded up, so that the fleet is right.
        let half = (station.docks + at as u32 % 2) / 2;
        let bikes = station
            .stock
            .as_ref()
            .map_or(half, |stock| stock[(minute as usize + 30) / 60 % 24].round() as u32);
        State {
            bikes: bikes.min(station.docks),
            docks: station.docks,
            renting: true,
            returning: true,
            seen: false,
        }
    };
    city.stations.iter().enumerate().map(state).collect()
}

/// Sets the stations that these readings are of.
pub fn observe(states: &mut [State], readings: &[Reading]) {
    for &Reading { station, bikes, free, renting, returning, .. } in readings {
        let state = &mut states[station as usize];
        *state = State {
            bikes,
            docks: free.map_or(state.docks.max(bikes), |free| bikes + free),
            renting,
            returning,
            seen: true,
        };
    }
}

/// The readings of the last moment up to `until`, and its time if they have one.
pub fn latest<'r>(
    readings: &'r [Reading],
    until: Option<Instant>,
    notes: &Notes,
) -> Result<(&'r [Reading], Option<Instant>)> {
    let readings =
        &readings[..readings.partition_point(|reading| until.is_none() || reading.time <= until)];
    match readings.last() {
        None if until.is_some() => Err(notes.nothing(
            "no snapshot is from that time or before".into(),
            "check `--at` and `--status`",
        )),
        None => Err(notes.nothing(
            "the status has no station of the city".into(),
            "give the status of the stations that were fitted",
        )),
        Some(&Reading { time, .. }) => Ok((
            &readings[readings
                .partition_point(|reading| reading.time < time.map(|time| time - FRESH))..],
            time,
        )),
    }
}

/// The readings that have a time, by snapshot. Each has a station once, and the time of its last reading.
pub fn all(readings: &[Reading]) -> Vec<(Instant, &[Reading])> {
    let mut rest = &readings[readings.partition_point(|reading| reading.time.is_none())..];
    let (mut snapshots, mut seen) = (Vec::new(), FxHashSet::default());
    while let Some(mut time) = rest.first().and_then(|first| first.time) {
        let (last, mut size) = (Some(time + SWEEP), 0);
        seen.clear();
        for same in rest.chunk_by(|a, b| a.time == b.time) {
            if same[0].time > last || !same.iter().all(|reading| seen.insert(reading.station)) {
                break;
            }
            (time, size) = (same[0].time.unwrap_or(time), size + same.len());
        }
        snapshots.push((time, &rest[..size]));
        rest = &rest[size..];
    }
    snapshots
}

pub fn note_unseen(city: &Fitted, states: &[State], notes: &mut Notes) {
    let unseen: Vec<_> = city
        .stations
        .iter()
        .zip(states)
        .filter(|station| !station.1.seen)
        .map(|station| station.0.identity.id.as_str())
        .collect();
    if !unseen.is_empty() {
        let message = format!(
            "{} of the stations are not in the snapshot, and are taken to have their usual bikes: {}",
            unseen.len(),
            some_of(unseen)
        );
        notes.assume(message, "fit the city again if they have closed for good");
    }
}

/// GBFS gives no free docks for a station without a limit, which the model would let fill.
pub fn note_uncounted(city: &Fitted, readings: &[Reading], notes: &mut Notes) {
    let mut ids = std::collections::BTreeSet::new();
    for reading in readings.iter().filter(|reading| reading.free.is_none()) {
        let station = &city.stations[reading.station as usize];
        if station.docks_assumed || reading.bikes > station.docks {
            ids.insert(station.identity.id.as_str());
        }
    }
    if !ids.is_empty() {
        let message = format!(
            "{} of the stations have no count of free docks and no capacity to go by, so they may fill too soon: {}",
            ids.len(),
            some_of(ids)
        );
        notes.assume(message, "fit the city with their capacities, large for one without a limit");
    }
}
