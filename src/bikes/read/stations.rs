//! Reads lists of stations, and their status.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use jiff::tz::TimeZone;

use super::directory::{Directory, Identity, Mentions};
use super::roles::{Kind, Role, Row};
use super::times::{Evidence, Stamp};
use super::{DateOrder, Item, Notes, Reader, some_of};
use crate::bikes::Result;
use crate::bikes::city::{MOST_BIKES, MOST_FREE_DOCKS};
use crate::bikes::clock::{self, Instant};
use crate::diagnostics::{Code, Diagnostic};

pub struct Listing {
    pub identity: Identity,
    pub position: Option<[f64; 2]>,
    pub docks: Option<u32>,
}

/// One station in one snapshot.
#[derive(Clone, Copy, PartialEq)]
pub struct Reading {
    pub time: Option<Instant>,
    pub station: u32,
    pub bikes: u32,
    pub free: Option<u32>,
    pub renting: bool,
    pub returning: bool,
}

/// Of readings whose stations and times are still to be settled.
#[derive(Default)]
struct Table {
    file: String,
    evidence: Evidence,
    mentions: Mentions,
    drafts: Vec<(Option<Stamp>, Reading)>,
}

/// In seconds. Some feeds note only a station's changes, so a quiet night must not count.
const STALE: i64 = 12 * 3600;

/// Feeds give a station without a limit a huge number of docks, which are cut to more than a day can fill.
fn count(row: &Row, role: Role) -> Result<Option<u32>, Role> {
    let (most, cut) = match role {
        Role::Bikes => (MOST_BIKES.into(), MOST_BIKES),
        _ => (f64::MAX, MOST_FREE_DOCKS),
    };
    let is_count = |value: &f64| value.fract() == 0.0 && (0.0..=most).contains(value);
    let read = |_| row.amount(role).filter(is_count).map(|value| cut.min(value as u32)).ok_or(role);
    row.get(role).map(read).transpose()
}

/// Whether the station had long been silent when it was read. One that never reported has a time near 0.
fn is_stale(row: &Row, read: Stamp, zone: &TimeZone) -> Option<bool> {
    let instant = |stamp: Stamp| Some(stamp.instants(DateOrder::DayFirst, zone)?[0]);
    let reported = match (row.amount(Role::LastReported), read) {
        (Some(seconds), Stamp::Absolute(_)) if seconds < 1e6 => 0,
        (_, Stamp::Written { ordered: false, .. }) => return None,
        _ => instant(Stamp::parse(&row.get(Role::LastReported)?)?)?,
    };
    Some(instant(read)? - reported > STALE)
}

fn flag(row: &Row, role: Role, usual: bool) -> Result<bool, Role> {
    row.get(role).map_or(Ok(usual), |text| match text.to_lowercase().as_str() {
        "1" | "1.0" | "true" | "t" | "yes" | "y" => Ok(true),
        "0" | "0.0" | "false" | "f" | "no" | "n" => Ok(false),
        _ => Err(role),
    })
}

fn reading(row: &Row, mentions: &mut Mentions) -> Result<(Option<Stamp>, Reading), Role> {
    let works = flag(row, Role::Installed, true)? && !flag(row, Role::Locked, false)?;
    let reading = Reading {
        time: None,
        station: mentions
            .number(0, row, [Role::Id, Role::Name, Role::Lat, Role::Lon])
            .ok_or(Role::Id)?,
        bikes: count(row, Role::Bikes)?.ok_or(Role::Bikes)?,
        free: count(row, Role::Docks)?,
        renting: flag(row, Role::Renting, true)? && works,
        returning: flag(row, Role::Returning, true)? && works,
    };
    let stamp = row
        .layout
        .has(Role::Time)
        .then(|| row.get(Role::Time).and_then(|text| Stamp::parse(&text)).ok_or(Role::Time));
    Ok((stamp.transpose()?, reading))
}

impl Reader<'_> {
    /// Of a station that is listed again, the later entry counts.
    pub fn stations(&mut self) -> Result<Vec<Listing>> {
        let mut listings = IndexMap::<String, Listing>::new();
        self.read(&self.data.stations, Kind::Stations, &mut |item, notes| {
            let row = match item {
                Item::Table(..) => return Ok(()),
                Item::Misfit(place) => {
                    notes.skip("stations have too few or too many cells", || place);
                    return Ok(());
                }
                Item::Row(row) => row,
            };
            let Some(id) = row.get(if row.layout.has(Role::Id) { Role::Id } else { Role::Name })
            else {
                notes.skip("stations have no id", || row.place());
                return Ok(());
            };
            let kinds =
                [Role::ShortName, Role::Terminal, Role::GbfsId, Role::LegacyId, Role::ExternalId];
            let aliases = kinds
                .into_iter()
                .filter_map(|kind| Some((kind.name().into(), row.get(kind)?.into())))
                .collect();
            let identity = Identity {
                id: id.to_string(),
                name: row.get(Role::Name).unwrap_or(id).into(),
                aliases,
            };
            // In a list without counts of bikes, `docks` are all of them.
            let role = if row.layout.has(Role::Capacity) || row.layout.has(Role::Bikes) {
                Role::Capacity
            } else {
                Role::Docks
            };
            let docks = count(row, role).unwrap_or_else(|role| {
                notes.skip("stations have a capacity that cannot be read", || row.quote(role));
                None
            });
            let listing = Listing {
                identity,
                position: row.position(Role::Lat, Role::Lon),
                docks: docks.filter(|&docks| docks > 0),
            };
            if listing.position.is_none() && row.get(Role::Lat).or(row.get(Role::Lon)).is_some() {
                notes.skip("stations have a position that cannot be read", || row.place());
            }
            if listings.insert(listing.identity.id.clone(), listing).is_some() {
                notes
                    .skip("stations are listed again, and their last entry counts", || row.place());
            }
            Ok(())
        })?;
        Ok(listings.into_values().collect())
    }

    /// Sorted by time and then station, with each pair once.
    pub fn status(&mut self, directory: &Directory) -> Result<Vec<Reading>> {
        let (data, zone, mut readings) = (self.data, self.zone, Vec::<Reading>::new());
        // Each table has its own kind of id.
        let mut close = |Table { file, evidence, mentions, drafts },
                         notes: &mut Notes|
         -> Result<()> {
            let (order, stations) = (evidence.order(data.order)?, directory.resolve(&mentions));
            for (stamp, draft) in drafts {
                let time =
                    stamp.map(|stamp| stamp.instants(order, zone).map(|instants| instants[0]));
                let mention = || {
                    mentions.all.get_index(draft.station as usize).map_or("", |entry| entry.0.key())
                };
                match (stations[draft.station as usize], time) {
                    (_, Some(None)) => notes
                        .skip("readings of status have a time that does not exist", || {
                            format!("one in `{file}`")
                        }),
                    (None, _) => notes
                        .skip("readings of status are of a station that is not listed", || {
                            format!("`{}`", mention())
                        }),
                    (Some(station), time) => {
                        readings.push(Reading { station, time: time.flatten(), ..draft })
                    }
                }
            }
            Ok(())
        };
        let (mut table, mut stale) = (None::<Table>, BTreeSet::new());
        self.read(&data.status, Kind::Status, &mut |item, notes| {
            match (item, &mut table) {
                (Item::Table(file, usual), _) => {
                    let next = Table {
                        file: file.into(),
                        evidence: Evidence::new(usual),
                        ..Table::default()
                    };
                    table.replace(next).map_or(Ok(()), |full| close(full, notes))?;
                }
                (Item::Row(row), Some(table)) => match reading(row, &mut table.mentions) {
                    Ok(draft) => {
                        draft
                            .0
                            .into_iter()
                            .for_each(|stamp| table.evidence.note(stamp, || row.quote(Role::Time)));
                        let is_open = draft.1.renting || draft.1.returning;
                        if is_open && draft.0.and_then(|it| is_stale(row, it, zone)) == Some(true) {
                            stale.extend(
                                row.get(Role::Id).or(row.get(Role::Name)).map(String::from),
                            );
                        }
                        table.drafts.push(draft);
                    }
                    Err(role) => notes
                        .skip("readings of status have a cell that cannot be read", || {
                            row.quote(role)
                        }),
                },
                (Item::Misfit(place), _) => {
                    notes.skip("readings of status have too few or too many cells", || place)
                }
                (Item::Row(_), None) => unreachable!("a header comes first"),
            }
            Ok(())
        })?;
        table.map_or(Ok(()), |last| close(last, &mut self.notes))?;
        stale.retain(|id| directory.find(id).is_some());
        if !stale.is_empty() {
            let message = format!(
                "{} of the stations are open in a snapshot, but had not reported for 12 hours: {}",
                stale.len(),
                some_of(stale.iter().map(String::as_str))
            );
            self.notes.assume(message, "their counts are used, and may be out of date");
        }
        readings.sort_by_key(|reading| (reading.time, reading.station));
        if readings
            .windows(2)
            .any(|pair| pair[1].time.is_none() && pair[0].station == pair[1].station)
        {
            let help = "name the column of times with `--column time=HEADER`";
            return Err(Diagnostic::new(
                Code::NoColumns,
                "the status has several readings of one station, and no times",
            )
            .with_help(help));
        }
        readings.dedup_by(|later, first| {
            let is_again = (later.time, later.station) == (first.time, first.station);
            if is_again && *later != *first {
                self.notes.skip(
                    "readings of status differ from an earlier one of their station and time",
                    || first.time.map_or_else(String::new, |time| clock::describe(zone, time)),
                );
            }
            is_again
        });
        Ok(readings)
    }

    /// A time that the caller gives, as a file would.
    pub fn instant(&self, text: &str) -> Result<Instant> {
        let stamp = Stamp::parse(text.trim())
            .filter(|stamp| !matches!(stamp, Stamp::Written { ordered: false, .. }));
        let instants =
            stamp.and_then(|stamp| stamp.instants(super::DateOrder::DayFirst, self.zone));
        instants.map(|instants| instants[0]).ok_or_else(|| {
            Diagnostic::new(Code::BadSetting, format!("`{text}` is no time"))
                .with_help("write it as in 2024-03-18T08:30")
        })
    }
}
