//! Where the bikes under way may be going, and how many phases they have left.
//!
//! Phases end as a Poisson process, so a journey is still under way with some of its phases done
//! with the probability that just so many have ended.

use jiff::tz::TimeZone;

use crate::bikes::city::{Fitted, MOST_PHASES};
use crate::bikes::clock::{self, Instant};
use crate::bikes::network::Riders;
use crate::bikes::read::Trip;

const PHASES: usize = MOST_PHASES as usize;
/// An outcome with less than this share is dropped.
const NEGLIGIBLE: f64 = 1e-5;
/// In seconds. Trips of which none is this recent do not reach the forecast's time.
const RECENT: i64 = 6 * 3600;

/// The probability of each number of phases done.
fn done_after(minutes: f64, city: &Fitted) -> [f64; PHASES] {
    let mean = minutes / city.phase_minutes;
    let mut chance = (-mean).exp();
    std::array::from_fn(|done| {
        let next = chance * mean / (done + 1) as f64;
        std::mem::replace(&mut chance, next)
    })
}

/// Weights by destination and phases left.
struct Pool(Vec<[f64; PHASES]>);

impl Pool {
    fn add(&mut self, city: &Fitted, origin: usize, slot: usize, done: &[f64; PHASES], scale: f64) {
        for (to, phases, share) in city.stations[origin].shares(&city.bands[slot]) {
            let left = self.0[to as usize][..phases.into()].iter_mut().rev();
            left.zip(done).for_each(|(weight, done)| *weight += scale * share * done);
        }
    }

    /// Gives the sum of the weights too, and leaves the pool empty.
    fn drain(&mut self) -> (f64, Vec<(u32, u8, f64)>) {
        let (all, mut outcomes) = (self.0.as_flattened().iter().sum::<f64>(), Vec::new());
        for (to, weights) in (0..).zip(&mut self.0) {
            let kept =
                (1..).zip(std::mem::take(weights)).filter(|&(_, weight)| weight > NEGLIGIBLE * all);
            outcomes.extend(kept.map(|(left, weight)| (to, left, weight / all)));
        }
        (all, outcomes)
    }
}

/// In minutes. A rider who has been out for longer is not expected at any time in particular.
fn longest(city: &Fitted) -> f64 {
    PHASES as f64 * city.phase_minutes
}

/// `trips` are in the order of their starts. None if they do not show who is under way.
pub fn under_way(
    city: &Fitted,
    zone: &TimeZone,
    now: Instant,
    trips: &[Trip],
) -> Option<Vec<Riders>> {
    let begun = &trips[..trips.partition_point(|trip| trip.start <= now)];
    let is_listed = |trip: &&Trip| trip.from.is_some();
    begun.iter().rev().take_while(|trip| now - trip.start < RECENT).find(is_listed)?;
    let recent =
        &begun[begun.partition_point(|trip| (now - trip.start) as f64 > 60.0 * longest(city))..];
    let out = recent.iter().filter(|trip| trip.end.is_none_or(|end| end > now));
    let out: Vec<_> = out.filter_map(|trip| Some((trip.from? as usize, trip.start))).collect();
    // An export that ends before now, or has only finished trips, does not show that nobody is out.
    if out.is_empty() {
        trips[begun.len()..].iter().find(is_listed)?;
    }
    let mut pool = Pool(vec![[0.0; PHASES]; city.stations.len()]);
    let riders = out.chunk_by(|a, b| a == b).map(|together| {
        let (origin, start) = together[0];
        pool.add(
            city,
            origin,
            clock::slot_of(clock::local(zone, start)),
            &done_after((now - start) as f64 / 60.0, city),
            1.0,
        );
        Riders { count: together.len() as u32, outcomes: pool.drain().1 }
    });
    Some(riders.filter(|riders| !riders.outcomes.is_empty()).collect())
}

/// As many as there usually are at this time of day.
pub fn usual(city: &Fitted, zone: &TimeZone, now: Instant) -> Vec<Riders> {
    let (mut pool, since) =
        (Pool(vec![[0.0; PHASES]; city.stations.len()]), (1.5 * longest(city)).ceil());
    for stretch in clock::stretches(zone, now - 60 * since as i64, since) {
        let (steps, mut done) =
            ((4.0 * (stretch.end - stretch.start) / city.phase_minutes).ceil(), [0.0; PHASES]);
        let step = (stretch.end - stretch.start) / steps;
        for middle in (0..steps as u32).map(|at| stretch.start + (f64::from(at) + 0.5) * step) {
            done.iter_mut()
                .zip(done_after(since - middle, city))
                .for_each(|(sum, chance)| *sum += step * chance);
        }
        for (origin, station) in city.stations.iter().enumerate() {
            pool.add(city, origin, stretch.slot, &done, station.observed[stretch.slot]);
        }
    }
    let (all, outcomes) = pool.drain();
    Vec::from_iter((all >= 0.5).then(|| Riders { count: all.round() as u32, outcomes }))
}
