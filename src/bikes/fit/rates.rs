//! Rates for each slot: counts over the time in which they could have happened (Feng 2016, 6.3).

use super::calendar::Calendar;
use super::short;
use crate::bikes::clock::{SLOT, SLOTS};
use crate::bikes::read::Reading;

/// In seconds. A snapshot says nothing of a time that is further away.
const REACH: i64 = 45 * 60;
/// A slot counts as open for at least this share of its time, so that no rate is raised without limit.
const LEAST_OPEN: f64 = 0.25;
/// Where there is no status, a station's share of open time over all slots counts as much as this
/// many minutes near the slot.
const PRIOR_MINUTES: f64 = 600.0;
/// The slots around one count as much as this many trips in it.
const PRIOR_TRIPS: f64 = 20.0;

/// For each slot, the minutes in which a station could have served.
pub struct Exposure {
    pub stocked: [f64; SLOTS],
    pub roomy: [f64; SLOTS],
}

/// A sum over the slots around one, with weights that fall away from 1.
fn around(values: &[f64; SLOTS], slot: usize, reach: usize) -> f64 {
    let weighted = |step: usize| {
        values[(slot + SLOTS + step - reach) % SLOTS]
            * (1.0 - step.abs_diff(reach) as f64 / (reach + 1) as f64)
    };
    (0..=2 * reach).map(weighted).sum()
}

impl Exposure {
    /// Each minute has the state of the nearest snapshot.
    pub fn new(history: &[Reading], docks: u32, calendar: &Calendar) -> Self {
        let [mut seen, mut stocked, mut roomy] = [[0.0; SLOTS]; 3];
        for (at, reading) in history.iter().enumerate() {
            let time = |at: usize| history.get(at).and_then(|other| other.time);
            let Some(now) = reading.time else { continue };
            let from = time(at.wrapping_sub(1))
                .map_or(i64::MIN, |before| before.midpoint(now))
                .max(now - REACH);
            let to = time(at + 1).map_or(i64::MAX, |after| after.midpoint(now)).min(now + REACH);
            for slot in
                ((from + 30) / 60..(to + 30) / 60).filter_map(|minute| calendar.slot(60 * minute))
            {
                seen[slot] += 1.0;
                stocked[slot] += f64::from(reading.renting && reading.bikes > 0);
                roomy[slot] += f64::from(
                    reading.returning
                        && reading.free.map_or(reading.bikes < docks, |free| free > 0),
                );
            }
        }
        let extend = |open: [f64; SLOTS]| {
            let overall = (open.iter().sum::<f64>() + PRIOR_MINUTES)
                / (seen.iter().sum::<f64>() + PRIOR_MINUTES);
            std::array::from_fn(|slot| {
                let share = (around(&open, slot, 3) + PRIOR_MINUTES * overall)
                    / (around(&seen, slot, 3) + PRIOR_MINUTES);
                (open[slot] + share * (calendar.minutes[slot] - seen[slot]))
                    .max(LEAST_OPEN * calendar.minutes[slot])
            })
        };
        Self { stocked: extend(stocked), roomy: extend(roomy) }
    }
}

/// A slot with few trips leans on those around it. The day's expected total stays as it was counted.
pub fn smoothed(counts: &[f64; SLOTS], minutes: &[f64; SLOTS]) -> Vec<f64> {
    let rate = |slot: usize| match around(counts, slot, 2) / around(minutes, slot, 2) {
        near if near > 0.0 => (counts[slot] + PRIOR_TRIPS) / (minutes[slot] + PRIOR_TRIPS / near),
        _ => 0.0,
    };
    let expected: f64 = (0..SLOTS).map(|slot| rate(slot) * minutes[slot]).sum();
    let scale = if expected > 0.0 { counts.iter().sum::<f64>() / expected } else { 0.0 };
    (0..SLOTS).map(|slot| short(rate(slot) * scale)).collect()
}

/// The mean number of bikes around each full hour. One without a snapshot has that of the hour before.
pub fn stock(history: &[Reading], calendar: &Calendar) -> Option<Vec<f64>> {
    let mut sums = [(0.0, 0.0); 24];
    for (reading, slot) in
        history.iter().filter_map(|reading| Some((reading, calendar.slot(reading.time?)?)))
    {
        let sum = &mut sums[(slot + 1) * SLOT as usize / 60 % 24];
        *sum = (sum.0 + f64::from(reading.bikes), sum.1 + 1.0);
    }
    let mean = |hour: usize| {
        (0..24)
            .map(|back| sums[(hour + 24 - back) % 24])
            .find(|sum| sum.1 > 0.0)
            .map(|sum| short(sum.0 / sum.1))
    };
    (0..24).map(mean).collect()
}
