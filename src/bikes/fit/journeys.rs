//! Where riders go, and how long they take: mixtures of Erlang laws with one rate for every phase.

use std::collections::BTreeMap;

use super::calendar::Calendar;
use super::rates::Exposure;
use super::short;
use crate::bikes::city::{Journey, MOST_PHASES};
use crate::bikes::clock::{SLOT, SLOTS};

/// The day is cut into this many bands, with equally many trips.
const BANDS: usize = 8;
/// What the journeys of a band count for at the other end of the day.
const DISTANT_BAND: f64 = 0.05;
/// Phases of the median journey. More follow the times more closely, and cost more events.
const MEDIAN_PHASES: f64 = 5.0;

pub struct Ride {
    pub from: u32,
    pub to: u32,
    pub slot: usize,
    pub minutes: f64,
}

pub struct Journeys {
    pub phase_minutes: f64,
    pub bands: Vec<Vec<f64>>,
    pub by_station: Vec<Vec<Journey>>,
}

/// Each slot's band, and the weight of each band in each slot. That is 1 at the band's middle trip,
/// and falls to the next band's.
fn bands(rides: &[Ride]) -> ([u8; SLOTS], Vec<Vec<f64>>) {
    let mut slots: Vec<_> = rides.iter().map(|ride| ride.slot).collect();
    slots.sort_unstable();
    let mut middles: Vec<_> =
        (0..BANDS).map(|band| slots[(2 * band + 1) * slots.len() / (2 * BANDS)]).collect();
    middles.dedup();
    let weights = |slot: usize| {
        let before =
            middles.iter().rposition(|&middle| middle <= slot).unwrap_or(middles.len() - 1);
        let after = (before + 1) % middles.len();
        let (since, until) = (
            (slot + SLOTS - middles[before]) % SLOTS,
            (middles[after] + SLOTS - slot - 1) % SLOTS + 1,
        );
        let mut weights = vec![DISTANT_BAND; middles.len()];
        weights[before] += until as f64 / (since + until) as f64;
        weights[after] += since as f64 / (since + until) as f64;
        weights.into_iter().map(short).collect::<Vec<_>>()
    };
    let weights: Vec<_> = (0..SLOTS).map(weights).collect();
    let nearest = |slot: usize| {
        (0..middles.len())
            .max_by(|&a, &b| weights[slot][a].total_cmp(&weights[slot][b]))
            .unwrap_or(0) as u8
    };
    (std::array::from_fn(nearest), weights)
}

pub fn fit(mut rides: Vec<Ride>, exposures: &[Exposure], calendar: &Calendar) -> Journeys {
    let middle = rides.len() / 2;
    let median =
        rides.select_nth_unstable_by(middle, |a, b| a.minutes.total_cmp(&b.minutes)).1.minutes;
    let phase_minutes = short((median / MEDIAN_PHASES).clamp(0.2, 30.0));
    let (band_of, bands) = bands(&rides);
    rides.sort_by(|a, b| {
        (a.from, a.to, a.slot).cmp(&(b.from, b.to, b.slot)).then(a.minutes.total_cmp(&b.minutes))
    });

    let (mut weights, mut owed) = (vec![BTreeMap::<_, f64>::new(); exposures.len()], 0.0);
    for pair in rides.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
        let phases = |ride: &Ride| (ride.minutes / phase_minutes).min(MOST_PHASES.into());
        let mean = pair.iter().map(phases).sum::<f64>() / pair.len() as f64;
        let variance =
            pair.iter().map(|ride| (phases(ride) - mean).powi(2)).sum::<f64>() / pair.len() as f64;
        // Phases add their own number to the variance, so the rides are drawn together by as much.
        let spread = if variance > mean { (1.0 - mean / variance).sqrt() } else { 0.0 };
        for ride in pair {
            // What rounding takes from one ride goes to the next, which keeps the mean.
            let due = (mean + spread * (phases(ride) - mean)).max(2.0) + owed;
            let whole = due.round().clamp(2.0, MOST_PHASES.into());
            owed = due - whole;
            // A full station hides some of the rides that were meant for it.
            let arrival = (ride.slot + (0.5 + ride.minutes / f64::from(SLOT)) as usize) % SLOTS;
            let weight =
                (calendar.minutes[arrival] / exposures[ride.to as usize].roomy[arrival]).max(1.0);
            *weights[ride.from as usize]
                .entry((band_of[ride.slot], ride.to, whole as u8))
                .or_default() += weight;
        }
    }
    let journeys =
        |(station, weights): (u32, BTreeMap<(u8, u32, u8), f64>)| match weights.is_empty() {
            true => vec![Journey(0, station, MEDIAN_PHASES as u8, 1.0)],
            false => weights
                .into_iter()
                .map(|((band, to, phases), weight)| Journey(band, to, phases, short(weight)))
                .collect(),
        };
    Journeys { phase_minutes, bands, by_station: (0..).zip(weights).map(journeys).collect() }
}
