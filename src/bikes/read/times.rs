//! Dates and times as files write them. The order of a date's parts is settled for a whole table.

use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::DateOrder;
use crate::bikes::Result;
use crate::bikes::clock::Instant;
use crate::diagnostics::{Code, Diagnostic};

/// The years 1990 to 2200.
const PLAUSIBLE: std::ops::Range<Instant> = 631_152_000..7_258_118_400;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stamp {
    Absolute(Instant),
    Written {
        year: i16,
        /// As they were written, unless `ordered` says that they are the month and the day.
        parts: [i8; 2],
        ordered: bool,
        second: i32,
        offset: Option<i32>,
    },
}

fn digits<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// The year, the other two parts, and whether those are known to be the month and the day.
fn date(text: &str) -> Option<(i16, [i8; 2], bool)> {
    let mut words =
        text.split(['-', '/', '.', ' ', ',', '\u{a0}', '\u{202f}']).filter(|word| !word.is_empty());
    let (Some(a), Some(b), Some(c), None) =
        (words.next(), words.next(), words.next(), words.next())
    else {
        return None;
    };
    let month = |word: &str| {
        (1..)
            .zip(MONTHS)
            .find(|month| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(month.1)))
            .map(|month| month.0)
    };
    if a.len() == 4
        && let Some(year) = digits(a)
    {
        return Some((year, [digits(b).or_else(|| month(b))?, digits(c)?], true));
    }
    let year = digits::<i16>(c).filter(|_| matches!(c.len(), 2 | 4))?
        + if c.len() == 2 { 2000 } else { 0 };
    Some(match (month(a), month(b)) {
        (Some(month), _) => (year, [month, digits(b)?], true),
        (_, Some(month)) => (year, [month, digits(a)?], true),
        // No country that writes dots puts the month first.
        _ if text.contains('.') => (year, [digits(b)?, digits(a)?], true),
        _ => (year, [digits(a)?, digits(b)?], false),
    })
}

/// The second of the day, and the offset from UTC if there is one.
fn time(text: &str) -> Option<(i32, Option<i32>)> {
    let (clock, rest) = text.split_at(
        text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter))
            .unwrap_or(text.len()),
    );
    let mut parts = clock.split(['.', ',']).next()?.split(':').map(digits::<u8>);
    let (mut hour, minute, second) =
        (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    let mut rest = rest.trim();
    if let Some(half) = ["am", "pm"]
        .iter()
        .position(|half| rest.get(..2).is_some_and(|start| start.eq_ignore_ascii_case(half)))
    {
        (hour, rest) = (
            Some(hour).filter(|hour| (1..=12).contains(hour))? % 12 + 12 * half as u8,
            rest[2..].trim(),
        );
    }
    let zone = ["Z", "z", "UTC", "GMT"].iter().find_map(|name| rest.strip_prefix(name));
    let offset = match zone.unwrap_or(rest) {
        "" => zone.map(|_| 0),
        signed => {
            let size = signed.strip_prefix(['+', '-'])?.replace(':', "");
            let size = i32::from(digits::<u16>(&size)?) * if size.len() <= 2 { 100 } else { 1 };
            let sign = if signed.starts_with('-') { -1 } else { 1 };
            Some(Some(sign * (size / 100 * 3600 + size % 100 * 60)).filter(|_| size <= 1400)?)
        }
    };
    (hour < 24 && minute < 60 && second <= 60).then(|| {
        (i32::from(hour) * 3600 + i32::from(minute) * 60 + i32::from(second.min(59)), offset)
    })
}

impl Stamp {
    pub fn parse(text: &str) -> Option<Self> {
        let Some(colon) = text.find(':') else {
            // A spreadsheet that writes 1.70958E+09 has rounded the time by up to hours.
            let value = super::cells::number(text).filter(|_| !text.contains(['e', 'E']));
            return Self::of_number(value?);
        };
        let day = text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit());
        let ((year, parts, ordered), (second, offset)) =
            (date(day.trim_end_matches(['T', 't']))?, time(&text[day.len()..])?);
        Some(Stamp::Written { year, parts, ordered, second, offset })
    }

    /// Seconds or milliseconds since 1970, or a spreadsheet's days since 1900.
    fn of_number(value: f64) -> Option<Self> {
        if (32_874.0..109_000.0).contains(&value) {
            let time = jiff::civil::date(1899, 12, 30).at(0, 0, 0, 0)
                + jiff::SignedDuration::from_secs((value * 86_400.0).round() as i64);
            let second = crate::bikes::clock::second_of(time) as i32;
            return Some(Stamp::Written {
                year: time.year(),
                parts: [time.month(), time.day()],
                ordered: true,
                second,
                offset: None,
            });
        }
        [value, value / 1e3]
            .map(|seconds| seconds as i64)
            .into_iter()
            .find(|instant| PLAUSIBLE.contains(instant))
            .map(Stamp::Absolute)
    }

    /// The earlier and the later instant that it can mean, which differ as the clocks go back.
    /// None for a date that does not exist, or a time that the clocks skip.
    pub fn instants(self, order: DateOrder, zone: &TimeZone) -> Option<[Instant; 2]> {
        let (year, [a, b], ordered, second, offset) = match self {
            Stamp::Absolute(instant) => return Some([instant; 2]),
            Stamp::Written { year, parts, ordered, second, offset } => {
                (year, parts, ordered, second, offset)
            }
        };
        let (month, day) = if ordered || order == DateOrder::MonthFirst { (a, b) } else { (b, a) };
        let time = Date::new(year, month, day).ok()?.at(
            (second / 3600) as i8,
            (second / 60 % 60) as i8,
            (second % 60) as i8,
            0,
        );
        let offsets = match (offset, zone.to_ambiguous_timestamp(time).offset()) {
            (Some(offset), _) => [offset; 2],
            (_, AmbiguousOffset::Unambiguous { offset }) => [offset.seconds(); 2],
            (_, AmbiguousOffset::Fold { before, after }) => [before.seconds(), after.seconds()],
            (_, AmbiguousOffset::Gap { .. }) => return None,
        };
        let as_utc = time.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0)).as_secs();
        PLAUSIBLE.contains(&as_utc).then(|| offsets.map(|offset| as_utc - i64::from(offset)))
    }
}

/// What a table's dates show of their order.
#[derive(Default)]
pub struct Evidence {
    /// That of the operator whose headers the table has.
    usual: Option<DateOrder>,
    /// The first date that has to have the day first, the first with the month first, and the
    /// first that could have either.
    examples: [Option<String>; 3],
}

impl Evidence {
    pub fn new(usual: Option<DateOrder>) -> Self {
        Self { usual, ..Self::default() }
    }

    pub fn note(&mut self, stamp: Stamp, quote: impl FnOnce() -> String) {
        let kind = match stamp {
            Stamp::Written { parts, ordered: false, .. } => match parts {
                [13..=31, 1..=12] => 0,
                [1..=12, 13..=31] => 1,
                [a @ 1..=12, b @ 1..=12] if a != b => 2,
                _ => return,
            },
            _ => return,
        };
        self.examples[kind].get_or_insert_with(quote);
    }

    /// A table's own dates go before what the caller has said of others.
    pub fn order(&self, given: Option<DateOrder>) -> Result<DateOrder> {
        let (message, help) = match (&self.examples, given.or(self.usual)) {
            ([Some(_), None, _], _) => return Ok(DateOrder::DayFirst),
            ([None, Some(_), _], _) | ([None, None, None], _) => return Ok(DateOrder::MonthFirst),
            ([None, None, _], Some(order)) => return Ok(order),
            ([Some(day), Some(month), _], _) => (
                format!("{day} has the day first, but {month} has the month first"),
                "a spreadsheet may have changed some dates: use the operator's own file",
            ),
            ([None, None, Some(either)], None) => (
                format!("{either} could have the day or the month first"),
                "say which, with `--date-order day-first` or `month-first`",
            ),
        };
        Err(Diagnostic::new(Code::Ambiguous, message).with_help(help))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<[Instant; 2]> {
        Stamp::parse(text)?
            .instants(DateOrder::DayFirst, &TimeZone::get("America/New_York").unwrap())
    }

    #[test]
    fn one_instant_has_many_spellings() {
        let spellings = "2024-03-04 15:06:00|2024-03-04T15:06|2024/3/4 15:06:00.221|04/03/2024 15:06|4.3.24 15:06:00,5|4-Mar-2024 3:06 PM|\
            March 4, 2024 3:06:00 pm|2024-03-04T20:06:00Z|2024-03-04 20:06:00 UTC|2024-03-04 22:06:00 +0200|2024-03-05 01:36:00.000+05:30|\
            2024-03-04 12:06-08|1709582760|1709582760123|45355.629166667|45355,629166667|2024-03-04t20:06:00z";
        spellings
            .split('|')
            .for_each(|text| assert_eq!(read(text), Some([1_709_582_760; 2]), "{text}"));
    }

    #[test]
    fn what_is_no_time_is_not_guessed() {
        let texts = "|15:06|2024-03-04|2024-02-30 10:00|2024-03-04 25:00|2024-03-04 13:00 PM|2024-03-04 15:06 EST|1970-01-01 00:00|17|inf|é:é|20240304|1.70958E+09";
        texts.split('|').for_each(|text| assert_eq!(read(text), None, "{text}"));
    }

    #[test]
    fn the_clocks_skip_one_hour_and_repeat_another() {
        assert_eq!(read("2024-03-10 02:30"), None);
        assert_eq!(read("2024-11-03 01:30"), Some([1_730_611_800, 1_730_615_400]));
    }
}
