//! Reads trips.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use rustc_hash::FxHashMap;

use super::directory::Mentions;
use super::roles::{Kind, Role, Row};
use super::times::{Evidence, Stamp};
use super::{Item, Notes, Reader};
use crate::bikes::Result;
use crate::bikes::clock::Instant;

#[derive(Clone, Copy)]
pub struct Trip {
    pub start: Instant,
    /// None while it is under way. In bad data, it may be before the start.
    pub end: Option<Instant>,
    /// Numbers of mentions, and later of stations.
    pub from: Option<u32>,
    pub to: Option<u32>,
}

/// A row whose dates are still to be put in order.
struct Draft {
    start: Stamp,
    end: Option<Stamp>,
    /// Whether the end has no date of its own, so that it may be on the next day.
    is_dateless: bool,
    seconds: Option<u32>,
    from: Option<u32>,
    to: Option<u32>,
    line: u64,
}

struct Table {
    file: String,
    evidence: Evidence,
    drafts: Vec<Draft>,
}

impl Table {
    /// Ok(None) for an empty cell. The date and the time may have a column each.
    fn stamp(&mut self, row: &Row, [date, time]: [Role; 2]) -> Result<Option<Stamp>, Role> {
        let (stamp, role) = match (row.get(date), row.get(time)) {
            (None, None) => return Ok(None),
            (Some(text), None) => (Stamp::parse(&text), date),
            (day, Some(text)) => {
                (Stamp::parse(&text).or_else(|| Stamp::parse(&format!("{} {text}", day?))), time)
            }
        };
        stamp.inspect(|&stamp| self.evidence.note(stamp, || row.quote(role))).map(Some).ok_or(role)
    }

    fn draft(&mut self, row: &Row, number: u32, mentions: &mut Mentions) -> Result<Draft, Role> {
        use Role::*;
        let start = self.stamp(row, [StartDate, StartTime])?.ok_or(StartTime)?;
        let has_end = row.layout.has(EndTime) || row.layout.has(EndDate);
        let seconds = row.amount(Duration).map(|amount| amount * row.layout.duration_unit);
        let seconds = seconds.filter(|seconds| (0.0..1e9).contains(seconds)).map(|it| it as u32);
        if seconds.is_none() && !has_end && row.get(Duration).is_some() {
            return Err(Duration);
        }
        let is_dateless = !row.layout.has(EndDate)
            && row.layout.has(StartDate)
            && row.get(EndTime).is_some_and(|text| Stamp::parse(&text).is_none());
        let end = self.stamp(row, [if is_dateless { StartDate } else { EndDate }, EndTime])?;
        let from = mentions.number(number, row, [StartId, StartName, StartLat, StartLon]);
        Ok(Draft {
            start,
            end,
            is_dateless,
            seconds: seconds.filter(|_| !has_end || end.is_some()),
            from,
            to: mentions.number(number, row, [EndId, EndName, EndLat, EndLon]),
            line: row.at.1,
        })
    }
}

/// Some operators round times to the hour. The starts of such trips are spread over that hour, so that
/// none of its slots gets them all. Each comes with its duration, if the table has one.
fn spread_if_rounded(trips: &mut [Trip], seconds: &[Option<u32>], file: &str, notes: &mut Notes) {
    let length = |trip: &Trip| trip.end.map(|end| end - trip.start);
    let is_whole = |trip: &Trip| {
        (trip.start - trips[0].start) % 3600 == 0 && length(trip).is_none_or(|it| it % 3600 == 0)
    };
    let is_wrong = |(trip, seconds): (&Trip, &Option<u32>)| match seconds {
        Some(seconds) => length(trip).is_some_and(|length| length != i64::from(*seconds)),
        None => length(trip) == Some(0),
    };
    if trips.len() < 3 || !trips.iter().all(is_whole) || !trips.iter().zip(seconds).any(is_wrong) {
        return;
    }
    for (nth, (trip, seconds)) in (0..).zip(trips.iter_mut().zip(seconds)) {
        // Steps of the golden ratio are even over any run of rows.
        let (length, start) =
            (seconds.map(i64::from).or(length(trip)), trip.start + nth * 2225 % 3600);
        (trip.start, trip.end) = (start, length.map(|length| start + length));
    }
    let help = match seconds.iter().any(Option::is_some) {
        true => "their durations are exact, but a forecast cannot know who is under way",
        false => {
            "their durations are whole hours too: name a column of seconds with `--column duration=HEADER`"
        }
    };
    notes.assume(
        format!("the times in `{file}` are rounded to the hour, and are spread over it"),
        help,
    );
}

impl Reader<'_> {
    pub fn trips(&mut self) -> Result<(Vec<Trip>, Mentions)> {
        let (data, zone, mut trips, mut mentions) =
            (self.data, self.zone, Vec::new(), Mentions::default());
        let mut close = |table: Table, notes: &mut Notes| -> Result<()> {
            let order = table.evidence.order(data.order)?;
            let (first, mut durations) = (trips.len(), Vec::new());
            for Draft { start, end, is_dateless, seconds, from, to, line } in table.drafts {
                let ends = end.map(|end| end.instants(order, zone));
                let (Some(starts), None | Some(Some(_))) = (start.instants(order, zone), ends)
                else {
                    notes.skip("trips have a date or a local time that does not exist", || {
                        format!("line {line} of `{}`", table.file)
                    });
                    continue;
                };
                let (start, end) = match ends.flatten() {
                    None => (starts[0], None),
                    Some(ends) => {
                        let overnight =
                            if is_dateless && ends[1] < starts[0] { 24 * 3600 } else { 0 };
                        let pairs = starts
                            .into_iter()
                            .flat_map(|start| ends.map(|end| (start, Some(end + overnight))));
                        let length = |(start, end): &(Instant, Option<Instant>)| {
                            end.map(|end| (end < *start, end - start))
                        };
                        pairs.min_by_key(length).expect("there are four")
                    }
                };
                trips.push(Trip {
                    start,
                    end: end.or(seconds.map(|seconds| start + i64::from(seconds))),
                    from,
                    to,
                });
                durations.push(seconds);
            }
            spread_if_rounded(&mut trips[first..], &durations, &table.file, notes);
            Ok(())
        };
        let (mut table, mut tables, mut seen) = (None::<Table>, 0, FxHashMap::default());
        self.read(&data.trips, Kind::Trips, &mut |item, notes| {
            match (item, &mut table) {
                (Item::Table(file, usual), _) => {
                    tables += 1;
                    let next = Table {
                        file: file.into(),
                        evidence: Evidence::new(usual),
                        drafts: Vec::new(),
                    };
                    table.replace(next).map_or(Ok(()), |full| close(full, notes))?;
                }
                (Item::Row(row), Some(table)) => match table.draft(row, tables, &mut mentions) {
                    Err(role) => {
                        notes.skip("trips have a time that cannot be read", || row.quote(role))
                    }
                    Ok(draft) => {
                        // Exports overlap. Without an id, equal rows of one table may be people who ride together.
                        let id = row.get(Role::TripId);
                        let names = [Role::StartName, Role::EndName]
                            .map(|role| id.is_none().then(|| row.get(role)));
                        let key = BuildHasherDefault::<DefaultHasher>::new().hash_one((
                            &id,
                            draft.start,
                            draft.end,
                            [Role::StartId, Role::EndId].map(|role| row.get(role)),
                            names,
                        ));
                        let is_new = match seen.entry(key) {
                            Entry::Occupied(first) => id.is_none() && *first.get() == tables,
                            Entry::Vacant(entry) => {
                                entry.insert(tables);
                                true
                            }
                        };
                        match is_new {
                            true => table.drafts.push(draft),
                            false => notes.skip("trips repeat an earlier row", || row.place()),
                        }
                    }
                },
                (Item::Misfit(place), _) => {
                    notes.skip("trips have too few or too many cells", || place)
                }
                (Item::Row(_), None) => unreachable!("a header comes first"),
            }
            Ok(())
        })?;
        table.map_or(Ok(()), |last| close(last, &mut self.notes))?;
        Ok((trips, mentions))
    }
}
