//! The days that are fitted, and the slot of each of their minutes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use crate::bikes::Result;
use crate::bikes::clock::{self, Days, Instant, SLOTS};
use crate::bikes::read::{Notes, Trip, some_of};

/// A day with less than this share of a typical day's trips is not covered by the files. A month's
/// file has a few trips that began the night before.
const STRAYS: f64 = 0.02;

pub struct Calendar {
    pub days: Days,
    pub dates: Vec<Date>,
    /// How long each slot lasts on all of them together. A change of the clocks adds or takes an hour.
    pub minutes: [f64; SLOTS],
    /// By minutes since 1970.
    slots: FxHashMap<i64, u8>,
}

/// The number of trips on the day of the median trip.
fn typical(counts: impl Iterator<Item = u64>) -> u64 {
    let mut counts: Vec<_> = counts.collect();
    counts.sort_unstable();
    let (all, mut so_far) = (counts.iter().sum::<u64>(), 0);
    let is_past_half = |count: &u64| {
        so_far += count;
        2 * so_far >= all
    };
    counts.into_iter().find(is_past_half).unwrap_or(0)
}

impl Calendar {
    pub fn new(
        zone: &TimeZone,
        trips: &[Trip],
        range: RangeInclusive<Date>,
        days: Option<Days>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut by_date = BTreeMap::<Date, (u64, Instant)>::new();
        for trip in trips {
            by_date.entry(clock::local(zone, trip.start).date()).or_insert((0, trip.start)).0 += 1;
        }
        let (Some((&first, _)), Some((&last, _))) =
            (by_date.first_key_value(), by_date.last_key_value())
        else {
            return Err(notes
                .nothing("the files have no trip that can be read".into(), "check their columns"));
        };
        by_date.retain(|date, _| range.contains(date));
        let least = STRAYS * typical(by_date.values().map(|day| day.0)) as f64;
        let has_weekdays = by_date
            .iter()
            .any(|(&date, day)| Days::Weekdays.include(date) && day.0 as f64 >= least);
        let on_weekdays: u64 =
            by_date.iter().filter(|day| Days::Weekdays.include(*day.0)).map(|day| day.1.0).sum();
        if days.is_none()
            && has_weekdays
            && 2 * on_weekdays < by_date.values().map(|day| day.0).sum()
        {
            notes.assume(
                "only weekdays are fitted, though most trips are on weekends".into(),
                "choose with `--days`",
            );
        }
        let days = days.unwrap_or(if has_weekdays { Days::Weekdays } else { Days::Weekends });
        by_date.retain(|&date, _| days.include(date));
        let least = STRAYS * typical(by_date.values().map(|day| day.0)) as f64;
        let (by_date, strays): (BTreeMap<_, _>, BTreeMap<_, _>) =
            by_date.into_iter().partition(|(_, day)| day.0 as f64 >= least);
        if by_date.is_empty() {
            return Err(notes.nothing(
                "no trip is on a day that was asked for".into(),
                &format!(
                    "the trips are from {first} to {last}: check `--from`, `--to` and `--days`"
                ),
            ));
        } else if !strays.is_empty() {
            let (count, dates): (u64, Vec<_>) = (
                strays.values().map(|day| day.0).sum(),
                strays.keys().map(Date::to_string).collect(),
            );
            let message = format!(
                "the files are taken not to cover {}, with {count} of the trips",
                some_of(dates.iter().map(String::as_str))
            );
            notes.assume(message, "a day with under 2% of a typical day's trips is left out");
        }

        let mut calendar = Self {
            days,
            dates: by_date.keys().copied().collect(),
            minutes: [0.0; SLOTS],
            slots: FxHashMap::default(),
        };
        for (date, (_, within)) in by_date {
            for minute in within / 60 - 26 * 60..within / 60 + 26 * 60 {
                let time = clock::local(zone, 60 * minute);
                if time.date() == date {
                    calendar.slots.insert(minute, clock::slot_of(time) as u8);
                    calendar.minutes[clock::slot_of(time)] += 1.0;
                }
            }
        }
        Ok(calendar)
    }

    /// None on a day that is not fitted.
    pub fn slot(&self, instant: Instant) -> Option<usize> {
        self.slots.get(&(instant / 60)).map(|&slot| slot.into())
    }
}
