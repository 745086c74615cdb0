//! A fitted city, and its file. `docs/bikes-files.md` describes the format.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::ser::{Formatter, Serializer};

use super::Result;
use super::clock::{self, Days, SLOT, SLOTS};
use super::read::{Directory, Identity};
use crate::diagnostics::{Code, Diagnostic, Error, nearest};

pub(super) const FORMAT_VERSION: u32 = 1;
/// At one station.
pub(super) const MOST_BIKES: u32 = 1_000_000;
pub(super) const MOST_FREE_DOCKS: u32 = 10_000;
pub(super) const MOST_DOCKS: u32 = MOST_BIKES + MOST_FREE_DOCKS;
pub(super) const MOST_PHASES: u8 = 30;
const MOST_BANDS: usize = 72;
/// In a minute, at one station.
const FASTEST: f64 = 1000.0;

/// A bike-sharing system: its stations, and the rates and journeys of a typical day.
#[derive(Clone, Debug)]
pub struct City {
    pub(super) fitted: Fitted,
    pub(super) warnings: Vec<Diagnostic>,
    pub(super) file: String,
}

/// All that the file holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fitted {
    pub format_version: u32,
    pub timezone: String,
    pub days: Days,
    /// In order.
    pub dates: Vec<String>,
    pub trips: u64,
    pub skipped: BTreeMap<String, u64>,
    pub slot_minutes: u32,
    /// The mean length of a phase of a journey.
    pub phase_minutes: f64,
    /// For each slot, how much each band's journeys count in it.
    pub bands: Vec<Vec<f64>>,
    pub stations: Vec<Station>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Station {
    #[serde(flatten)]
    pub identity: Identity,
    pub position: Option<[f64; 2]>,
    pub docks: u32,
    pub docks_assumed: bool,
    /// The mean number of bikes at each full hour, if any status was given.
    pub stock: Option<Vec<f64>>,
    /// In a minute, for each slot: while it has a bike, while it has a free dock, and as the trips left.
    pub pickups: Vec<f64>,
    pub arrivals: Vec<f64>,
    pub observed: Vec<f64>,
    /// The nearest first.
    pub neighbours: Vec<u32>,
    /// Sorted by band.
    pub journeys: Vec<Journey>,
}

/// Its band of the day, its destination, its number of phases, and its weight.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Journey(pub u8, pub u32, pub u8, pub f64);

impl Station {
    /// Each journey's destination and phases, and its share of the pickups in a slot that has these
    /// weights for the bands.
    pub fn shares<'a>(&'a self, bands: &'a [f64]) -> impl Iterator<Item = (u32, u8, f64)> + 'a {
        let weight = |&Journey(band, _, _, weight): &Journey| bands[usize::from(band)] * weight;
        let all: f64 = self.journeys.iter().map(weight).sum();
        self.journeys.iter().map(move |journey| (journey.1, journey.2, weight(journey) / all))
    }

    fn check(&self, stations: usize, bands: usize) -> Result<(), &'static str> {
        let is_table = |values: &[f64], length, most| {
            values.len() == length && values.iter().all(|value| (0.0..=most).contains(value))
        };
        let is_journey = |&Journey(band, to, phases, weight): &Journey| {
            usize::from(band) < bands
                && (to as usize) < stations
                && (2..=MOST_PHASES).contains(&phases)
                && (1e-6..=1e12).contains(&weight)
        };
        let rules = [
            ("docks", self.docks <= MOST_DOCKS),
            (
                "stock",
                self.stock.as_ref().is_none_or(|stock| is_table(stock, 24, MOST_DOCKS.into())),
            ),
            ("pickups", is_table(&self.pickups, SLOTS, FASTEST)),
            ("arrivals", is_table(&self.arrivals, SLOTS, FASTEST)),
            ("observed", is_table(&self.observed, SLOTS, FASTEST)),
            (
                "neighbours",
                self.neighbours.len() <= 15
                    && self.neighbours.iter().all(|&other| (other as usize) < stations),
            ),
            (
                "journeys",
                !self.journeys.is_empty()
                    && self.journeys.iter().all(is_journey)
                    && self.journeys.is_sorted_by_key(|journey| journey.0),
            ),
        ];
        rules.into_iter().find(|rule| !rule.1).map_or(Ok(()), |rule| Err(rule.0))
    }
}

impl Fitted {
    /// Names what is wrong.
    pub fn check(&self) -> Result<(), String> {
        let bands = self.bands.first().map_or(0, Vec::len);
        let is_row = |row: &Vec<f64>| {
            row.len() == bands && row.iter().all(|weight| (1e-6..=1e6).contains(weight))
        };
        let rules = [
            ("timezone", clock::zone(&self.timezone).is_ok()),
            (
                "dates",
                !self.dates.is_empty() && self.dates.iter().all(|date| clock::date(date).is_ok()),
            ),
            ("slot_minutes", self.slot_minutes == SLOT),
            ("phase_minutes", (0.1..=60.0).contains(&self.phase_minutes)),
            (
                "bands",
                self.bands.len() == SLOTS && bands <= MOST_BANDS && self.bands.iter().all(is_row),
            ),
            ("stations", !self.stations.is_empty()),
        ];
        rules
            .into_iter()
            .find(|rule| !rule.1)
            .map_or(Ok(()), |rule| Err(format!("`{}` is out of range", rule.0)))?;
        self.stations.iter().try_for_each(|station| {
            station.check(self.stations.len(), bands).map_err(|key| {
                format!("`{key}` of station `{}` is out of range", station.identity.id)
            })
        })
    }

    pub fn directory(&self) -> Directory {
        Directory::new(self.stations.iter().map(|station| &station.identity))
    }

    /// By any id, or by name.
    pub fn find(&self, directory: &Directory, text: &str) -> Result<usize> {
        directory.find(text).ok_or_else(|| {
            let names = self
                .stations
                .iter()
                .flat_map(|station| [station.identity.id.as_str(), &station.identity.name]);
            let help = nearest(text, names).map_or("give its id or its name".into(), |known| {
                format!("did you mean `{known}`?")
            });
            Diagnostic::new(
                Code::UnknownName,
                format!("`{text}` does not name exactly one station of the city"),
            )
            .with_help(help)
        })
    }
}

/// Escapes the control characters that JSON allows and a text file does not. A name that was once
/// decoded wrongly holds them.
struct WithoutControls;

impl Formatter for WithoutControls {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        text.chars().try_for_each(|letter| match letter.is_control() {
            true => write!(out, "\\u{:04x}", u32::from(letter)),
            false => write!(out, "{letter}"),
        })
    }
}

impl City {
    /// Reads what [`write`](Self::write) wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let source = crate::lang::read_up_to(path.as_ref(), 2000 << 20)?;
        let bad = |problem: String, help: &str| {
            Diagnostic::new(Code::BadFile, format!("`{}` {problem}", source.name)).with_help(help)
        };
        let damaged = |cause: String| {
            bad(format!("is no fitted city: {cause}"), "`paloma-gpu bikes fit` writes one")
        };
        #[derive(Deserialize)]
        struct Head {
            format_version: u64,
        }
        let Head { format_version } =
            serde_json::from_str(&source.text).map_err(|error| damaged(error.to_string()))?;
        if format_version != u64::from(FORMAT_VERSION) {
            return Err(bad(
                format!(
                    "has format version {format_version}, and this program reads {FORMAT_VERSION}"
                ),
                "use a later paloma-gpu",
            )
            .into());
        }
        let fitted: Fitted =
            serde_json::from_str(&source.text).map_err(|error| damaged(error.to_string()))?;
        fitted.check().map_err(damaged)?;
        Ok(Self { fitted, warnings: Vec::new(), file: source.name.clone() })
    }

    /// Writes the city as JSON, with a format version.
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        let mut out = io::BufWriter::new(out);
        self.fitted.serialize(&mut Serializer::with_formatter(&mut out, WithoutControls))?;
        writeln!(out).and(out.flush())
    }

    /// What the fit left out or assumed. A city that was loaded has none.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Each station's id and number of docks.
    pub fn stations(&self) -> impl ExactSizeIterator<Item = (&str, u32)> {
        self.fitted.stations.iter().map(|station| (station.identity.id.as_str(), station.docks))
    }

    /// The dates that it was fitted to, as in `2024-03-18`.
    pub fn dates(&self) -> &[String] {
        &self.fitted.dates
    }

    /// Their kind.
    pub fn days(&self) -> Days {
        self.fitted.days
    }

    /// How many trips it was fitted to.
    pub fn trips(&self) -> u64 {
        self.fitted.trips
    }

    /// A station's pickups in a minute while it has a bike, for each 20 minutes from midnight on.
    pub fn pickup_rates(&self, station: &str) -> Option<&[f64]> {
        self.fitted.directory().find(station).map(|at| &self.fitted.stations[at].pickups[..])
    }

    /// The file that it was read from, if any, and a SHA-256 of what it holds.
    pub(crate) fn origin(&self) -> (String, String) {
        let bytes = serde_json::to_vec(&self.fitted).expect("its keys are strings");
        (self.file.clone(), crate::loader::digest(bytes))
    }
}
