//! A file of changes to a day: demand, docks, the fleet, closures and trucks.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use toml::{Spanned, Value};

use super::Result;
use super::city::{Fitted, MOST_FREE_DOCKS};
use super::clock::{self, DAY};
use super::network::Truck;
use super::read::Directory;
use super::snapshot::State;
use crate::diagnostics::{Code, Diagnostic, Source, Span};

const FORMAT_VERSION: i64 = 1;
const LARGEST_FACTOR: f64 = 100.0;

/// A station's id, or a time of day. TOML has its own forms for a number and a time.
type Word = Spanned<Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    fleet: Option<Spanned<i32>>,
    #[serde(default)]
    demand: Vec<Demand>,
    #[serde(default)]
    docks: Vec<Docks>,
    #[serde(default)]
    closure: Vec<Closure>,
    #[serde(default)]
    truck: Vec<Move>,
    #[serde(rename = "format_version")]
    _version: Option<i64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Demand {
    factor: Spanned<f64>,
    stations: Option<Vec<Word>>,
    from: Option<Word>,
    to: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Docks {
    station: Word,
    add: Option<i32>,
    set: Option<i32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Closure {
    station: Word,
    from: Option<Word>,
    to: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Move {
    at: Word,
    from: Option<Word>,
    to: Option<Word>,
    bikes: u16,
}

/// A change that holds for some stations between two minutes of the day.
pub struct Window {
    pub ends: [u32; 2],
    pub stations: Vec<usize>,
    pub factor: f64,
    pub closed: bool,
}

impl Window {
    pub fn holds(&self, minute: u32) -> bool {
        let ([from, to], minute) = (self.ends, minute % DAY);
        if from < to { (from..to).contains(&minute) } else { !(to..from).contains(&minute) }
    }
}

#[derive(Default)]
pub struct Scenario {
    pub states: Vec<State>,
    pub windows: Vec<Window>,
    pub trucks: Vec<Truck>,
}

struct Interpreter<'a> {
    source: Arc<Source>,
    city: &'a Fitted,
    directory: Directory,
    /// The minute of the day at which the simulated hours start, and their length.
    start: u32,
    minutes: u32,
}

impl Interpreter<'_> {
    fn span<T>(&self, of: &Spanned<T>) -> Span {
        Span::new(&self.source, of.span())
    }

    fn bad<T>(&self, of: &Spanned<T>, message: impl Into<String>, help: &str) -> Diagnostic {
        Diagnostic::new(Code::BadFile, message).at(&self.span(of)).with_help(help)
    }

    fn text(&self, word: &Word) -> String {
        word.get_ref().as_str().map_or_else(|| self.span(word).text().into(), String::from)
    }

    fn station(&self, word: &Word) -> Result<usize> {
        self.city
            .find(&self.directory, &self.text(word))
            .map_err(|error| error.at(&self.span(word)))
    }

    fn time(&self, word: &Word) -> Result<u32> {
        let text = self.text(word);
        let minutes = text.strip_suffix(":00").filter(|rest| rest.contains(':')).unwrap_or(&text);
        clock::time_of_day(minutes)
            .map_err(|error| self.bad(word, error.message(), "write it as in \"06:30\""))
    }

    fn window(
        &self,
        [from, to]: [&Option<Word>; 2],
        stations: Vec<usize>,
        factor: f64,
        closed: bool,
    ) -> Result<Window> {
        let ends = [
            from.as_ref().map_or(Ok(0), |word| self.time(word))?,
            to.as_ref().map_or(Ok(DAY), |word| self.time(word))?,
        ];
        let window = Window { ends, stations, factor, closed };
        let is_simulated =
            (self.start..self.start + self.minutes).any(|minute| window.holds(minute));
        match to.as_ref().or(from.as_ref()) {
            Some(word) if ends[0] == ends[1] => Err(self.bad(
                word,
                "this ends as it starts",
                "leave out both times for the whole day",
            )),
            Some(word) if !is_simulated => Err(self.bad(
                word,
                "this change lies outside the simulated hours",
                "move it, or change `--from` and `--to`",
            )),
            _ => Ok(window),
        }
    }

    fn demand(&self, Demand { factor, stations, from, to }: &Demand) -> Result<Window> {
        if !(0.0..=LARGEST_FACTOR).contains(factor.get_ref()) {
            return Err(self.bad(
                factor,
                "this factor is out of range",
                "it must be from 0 to 100, such as 1.2 for a fifth more",
            ));
        }
        let mut stations: Vec<_> = match stations {
            Some(words) => words.iter().map(|word| self.station(word)).collect::<Result<_>>()?,
            None => (0..self.city.stations.len()).collect(),
        };
        stations.sort_unstable();
        stations.dedup();
        self.window([from, to], stations, *factor.get_ref(), false)
    }

    /// Each factor is in range, but their products have to be too.
    fn check_factors(&self, demands: &[Demand], windows: &[Window]) -> Result<()> {
        let changes: BTreeSet<_> = windows.iter().flat_map(|window| window.ends).collect();
        for minute in changes {
            let mut products = vec![1.0; self.city.stations.len()];
            let holding = || demands.iter().zip(windows).filter(|pair| pair.1.holds(minute));
            for (_, window) in holding() {
                window.stations.iter().for_each(|&at| products[at] *= window.factor);
            }
            let is_too_busy = |at: &usize| !(0.0..=LARGEST_FACTOR).contains(&products[*at]);
            if let Some((demand, _)) =
                holding().rfind(|pair| pair.1.stations.iter().any(is_too_busy))
            {
                return Err(self.bad(
                    &demand.factor,
                    "this factor and those that it overlaps multiply to more than 100",
                    "make them smaller",
                ));
            }
        }
        Ok(())
    }

    fn truck(&self, Move { at, from, to, bikes }: &Move) -> Result<Truck> {
        let time = (self.time(at)? + DAY - self.start % DAY) % DAY;
        let [from, to] =
            [from, to].map(|word| word.as_ref().map(|word| self.station(word)).transpose());
        match (from?, to?) {
            _ if time >= self.minutes => Err(self.bad(
                at,
                "this truck comes outside the simulated hours",
                "move it, or change `--from` and `--to`",
            )),
            (from, to) if from == to => Err(self.bad(
                at,
                "this truck goes nowhere",
                "give it two stations as `from` and `to`, or one for a depot",
            )),
            (from, to) => Ok(Truck { time: time.into(), from, to, bikes: (*bikes).into() }),
        }
    }

    /// Gives the bikes that no longer have a dock.
    fn docks(&self, Docks { station, add, set }: &Docks, states: &mut [State]) -> Result<i64> {
        let state = &mut states[self.station(station)?];
        let docks = match (add, set) {
            (Some(more), None) => i64::from(state.docks) + i64::from(*more),
            (None, Some(docks)) => (*docks).into(),
            _ => {
                return Err(self.bad(
                    station,
                    "docks need one of `add` and `set`",
                    "write `add = 10` or `set = 30`",
                ));
            }
        };
        let range = || {
            self.bad(
                station,
                format!("this station would have {docks} docks"),
                "it can have from 0 to 10,000",
            )
        };
        state.docks = u32::try_from(docks)
            .ok()
            .filter(|&docks| docks <= MOST_FREE_DOCKS.max(state.docks))
            .ok_or_else(range)?;
        let homeless = state.bikes.saturating_sub(state.docks);
        state.bikes -= homeless;
        Ok(homeless.into())
    }
}

/// Adds bikes in proportion to the free docks, or takes them in proportion to the bikes. None if
/// there are too few of those.
fn spread(states: &mut [State], bikes: i64) -> Option<()> {
    let scope =
        |state: &State| i64::from(if bikes > 0 { state.docks - state.bikes } else { state.bikes });
    let all = Some(states.iter().map(scope).sum::<i64>()).filter(|&all| all >= bikes.abs())?;
    let (mut before, mut given) = (0, 0);
    for state in states {
        before += scope(state);
        let due = (i128::from(bikes) * i128::from(before) / i128::from(all.max(1))) as i64;
        state.bikes = (i64::from(state.bikes) + due - std::mem::replace(&mut given, due)) as u32;
    }
    Some(())
}

impl Scenario {
    /// The day starts at minute `start`, in these states.
    pub fn load(
        path: &Path,
        city: &Fitted,
        mut states: Vec<State>,
        start: u32,
        minutes: u32,
    ) -> Result<Self> {
        let reader = Interpreter {
            source: crate::lang::read(path)?,
            city,
            directory: city.directory(),
            start,
            minutes,
        };
        let malformed = |error: toml::de::Error| {
            let bytes = error
                .span()
                .filter(|bytes| reader.source.text.get(bytes.clone()).is_some())
                .unwrap_or(0..0);
            let help = "a scenario is TOML, with `fleet`, `[[demand]]`, `[[docks]]`, `[[closure]]` and `[[truck]]`";
            Diagnostic::new(Code::BadFile, error.message().trim())
                .at(&Span::new(&reader.source, bytes))
                .with_help(help)
        };
        #[derive(Deserialize)]
        struct Head {
            format_version: Option<Spanned<i64>>,
        }
        let Head { format_version } = toml::from_str(&reader.source.text).map_err(malformed)?;
        if let Some(version) = format_version.filter(|version| *version.get_ref() != FORMAT_VERSION)
        {
            return Err(reader.bad(
                &version,
                format!("this program reads scenarios of format version {FORMAT_VERSION}"),
                "use a later paloma-gpu",
            ));
        }
        let file: File = toml::from_str(&reader.source.text).map_err(malformed)?;

        if file.fleet.is_none()
            && file.demand.len() + file.docks.len() + file.closure.len() + file.truck.len() == 0
        {
            let message = format!("`{}` changes nothing", reader.source.name);
            return Err(Diagnostic::new(Code::BadFile, message)
                .with_help("leave out `--scenario` for the day as it is"));
        }
        let homeless =
            file.docks.iter().map(|docks| reader.docks(docks, &mut states)).sum::<Result<i64>>()?;
        let more = homeless + file.fleet.as_ref().map_or(0, |fleet| i64::from(*fleet.get_ref()));
        if spread(&mut states, more).is_none() {
            let message = if more > 0 {
                "the bikes do not fit into the docks"
            } else {
                "the fleet has fewer bikes than that"
            };
            let error = Diagnostic::new(Code::BadFile, message)
                .with_help("`fleet` is the number of bikes to add, or to take if it is negative");
            return Err(file
                .fleet
                .iter()
                .fold(error, |error, fleet| error.at(&reader.span(fleet))));
        }
        let closures = file.closure.iter().map(|Closure { station, from, to }| {
            reader.window([from, to], vec![reader.station(station)?], 1.0, true)
        });
        let windows: Vec<_> = file
            .demand
            .iter()
            .map(|demand| reader.demand(demand))
            .chain(closures)
            .collect::<Result<_>>()?;
        reader.check_factors(&file.demand, &windows)?;
        let trucks = file.truck.iter().map(|truck| reader.truck(truck)).collect::<Result<_>>()?;
        Ok(Self { states, windows, trucks })
    }
}
