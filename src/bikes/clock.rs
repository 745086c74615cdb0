//! Local time: dates, times of day, and the slots that rates are fitted for.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Weekday};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::Result;
use crate::diagnostics::{Code, Diagnostic, nearest};

/// In minutes.
pub const DAY: u32 = 1440;
pub const SLOT: u32 = 20;
pub const SLOTS: usize = (DAY / SLOT) as usize;

/// Seconds since 1970, in UTC. Readers let in only those of the years 1990 to 2200.
pub type Instant = i64;

/// The kind of day that a city is fitted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Days {
    /// Monday to Friday.
    Weekdays,
    /// Saturday and Sunday.
    Weekends,
    /// Every day.
    All,
}

impl Days {
    pub(super) fn include(self, date: Date) -> bool {
        let is_weekend = matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday);
        self == Days::All || is_weekend == (self == Days::Weekends)
    }
}

impl std::fmt::Display for Days {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Days::Weekdays => "weekdays",
            Days::Weekends => "weekends",
            Days::All => "all days",
        })
    }
}

pub fn zone(name: &str) -> Result<TimeZone> {
    TimeZone::get(name).map_err(|_| {
        let known: Vec<_> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let by_city = known.iter().find(|known| {
            known
                .rsplit('/')
                .next()
                .is_some_and(|city| city.eq_ignore_ascii_case(&name.replace(' ', "_")))
        });
        let help = match by_city
            .map(String::as_str)
            .or_else(|| nearest(name, known.iter().map(String::as_str)))
        {
            Some(known) => format!("did you mean `{known}`?"),
            None => "give its IANA name, such as `America/New_York`".into(),
        };
        Diagnostic::new(Code::BadSetting, format!("there is no time zone called `{name}`"))
            .with_help(help)
    })
}

pub fn date(text: &str) -> Result<Date> {
    Date::strptime("%Y-%m-%d", text.trim()).map_err(|_| {
        Diagnostic::new(Code::BadSetting, format!("`{text}` is no date"))
            .with_help("write it as in 2024-03-18")
    })
}

/// Minutes since midnight, up to 24:00.
pub fn time_of_day(text: &str) -> Result<u32> {
    let parts =
        text.trim().split_once(':').filter(|(hour, minute)| hour.len() <= 2 && minute.len() == 2);
    let parts =
        parts.and_then(|(hour, minute)| hour.parse::<u32>().ok().zip(minute.parse::<u32>().ok()));
    let minutes = parts.filter(|&(_, minute)| minute < 60).map(|(hour, minute)| 60 * hour + minute);
    minutes.filter(|&minutes| minutes <= DAY).ok_or_else(|| {
        Diagnostic::new(Code::BadSetting, format!("`{text}` is no time of day"))
            .with_help("write it as in 06:30 or 22:00")
    })
}

pub fn show(minute: u32) -> String {
    format!("{:02}:{:02}", minute % DAY / 60, minute % 60)
}

fn timestamp(instant: Instant) -> Timestamp {
    Timestamp::from_second(instant).expect("readers check the range")
}

pub fn local(zone: &TimeZone, instant: Instant) -> DateTime {
    zone.to_datetime(timestamp(instant))
}

/// With its offset, as in `2024-03-18T08:30:00-04:00`.
pub fn describe(zone: &TimeZone, instant: Instant) -> String {
    timestamp(instant).display_with_offset(zone.to_offset(timestamp(instant))).to_string()
}

pub fn second_of(time: DateTime) -> u32 {
    time.hour() as u32 * 3600 + time.minute() as u32 * 60 + time.second() as u32
}

pub fn slot_of(time: DateTime) -> usize {
    (second_of(time) / (60 * SLOT)) as usize
}

/// A time in which no rate changes. Its ends are in minutes.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub start: f64,
    pub end: f64,
    pub slot: usize,
}

/// The slots of so many minutes from an instant on, as the clocks show them.
pub fn stretches(zone: &TimeZone, from: Instant, minutes: f64) -> Vec<Stretch> {
    let (mut stretches, mut seconds) = (Vec::new(), 0);
    while f64::from(seconds) < 60.0 * minutes {
        let now = local(zone, from + i64::from(seconds));
        let next = seconds + 60 * SLOT - second_of(now) % (60 * SLOT);
        stretches.push(Stretch {
            start: f64::from(seconds) / 60.0,
            end: minutes.min(f64::from(next) / 60.0),
            slot: slot_of(now),
        });
        seconds = next;
    }
    stretches
}
