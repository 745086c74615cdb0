//! The whole system over a day, as it is or under a scenario.

mod tally;

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::PathBuf;

use super::city::{City, Fitted};
use super::clock::{self, DAY, SLOT};
use super::network::{self, Network, Period, Setting};
use super::read::{Data, Notes, Reader};
use super::scenario::Scenario;
use super::snapshot::{self, State};
use super::{Result, Runs};
use crate::diagnostics::{Diagnostic, Error, require};
use crate::ensemble::Completed;
use crate::loader::{digest, hash_of};
use crate::{Execution, Journal, Model, Progress};
use tally::Samples;

/// Settings for simulating a day.
#[derive(Clone, Debug)]
#[must_use]
pub struct Day<'c> {
    city: &'c City,
    hours: [String; 2],
    runs: Runs,
    data: Data,
    scenario: Option<PathBuf>,
    journal: Option<Journal>,
}

/// A mean over the simulated days.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// The standard deviation from day to day.
    pub sd: f64,
    /// The standard error of the mean.
    pub stderr: f64,
    /// The mean's 95% confidence interval.
    pub interval: (f64, f64),
}

impl Estimate {
    /// By how much it exceeds an independent estimate. A difference has no `sd`.
    pub fn minus(&self, other: &Self) -> Self {
        let (mean, reach) = (
            self.mean - other.mean,
            (self.interval.1 - self.mean).hypot(other.interval.1 - other.mean),
        );
        Self {
            mean,
            sd: f64::NAN,
            stderr: self.stderr.hypot(other.stderr),
            interval: (mean - reach, mean + reach),
        }
    }
}

/// How well a station, or all of them together, served in a day.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Service {
    /// The station's id, or `total`.
    pub station: String,
    /// Its name.
    pub name: String,
    /// The time without a bike.
    pub minutes_empty: Estimate,
    /// The time without a free dock.
    pub minutes_full: Estimate,
    /// Customers who found it empty or closed.
    pub lost_pickups: Estimate,
    /// Riders who were bound for it, and found it full or closed.
    pub diverted_returns: Estimate,
}

/// An hour of the day, or the part of it that was simulated.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hour {
    /// As in `08:00`.
    pub start: String,
    /// All who came for a bike.
    pub customers: Estimate,
    /// Those who got one.
    pub trips: Estimate,
    /// The mean number of trips on the days that were fitted.
    pub observed: f64,
}

/// What the simulated days show.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Each station, in the city's order.
    pub stations: Vec<Service>,
    /// Their sum.
    pub total: Service,
    /// The trips that began.
    pub trips: Estimate,
    /// The same by hour, beside the data.
    pub hours: Vec<Hour>,
    /// The bikes at the start.
    pub fleet: u64,
    /// How many days were simulated.
    pub runs: u64,
    /// With a scenario, the outcome of independent days without it.
    pub base: Option<Box<Outcome>>,
    /// What was assumed about the start.
    pub warnings: Vec<Diagnostic>,
    /// The seed, device and algorithm. Events and time include those of the base.
    pub execution: Execution,
    /// The city's file and hash, the hours, and the scenario's file.
    pub(crate) settings: ((String, String), [String; 2], Option<String>),
    pub(crate) course: Course,
}

/// What only a picture shows.
#[derive(Clone, Debug)]
pub(crate) struct Course {
    /// The minutes of the day at which the hours start and end, and at which stations are looked at.
    pub hours: Vec<u32>,
    pub times: Vec<f64>,
    /// At each look, the share of the days on which a station is empty and full, and its mean bikes.
    pub stations: Vec<[Vec<f64>; 3]>,
    pub docks: Vec<u32>,
    pub positions: Vec<Option<[f64; 2]>>,
    /// The scenario's text.
    pub scenario: Option<String>,
}

/// The minutes of the day that are simulated. The end may be on the next day.
type Hours = std::ops::Range<u32>;

fn network(
    city: &Fitted,
    Scenario { states, windows, trucks }: Scenario,
    hours: &Hours,
) -> Network {
    let edges =
        windows.iter().flat_map(|window| window.ends).flat_map(|minute| [minute, minute + DAY]);
    let starts: BTreeSet<_> = (0..2 * DAY)
        .step_by(SLOT as usize)
        .chain(edges)
        .chain([hours.start])
        .filter(|minute| hours.contains(minute))
        .collect();
    let period = |minute: u32| {
        let mut changes = Vec::new();
        for window in windows.iter().filter(|window| window.holds(minute)) {
            changes.resize(states.len(), (1.0, false));
            window.stations.iter().for_each(|&at| {
                changes[at] = (changes[at].0 * window.factor, changes[at].1 || window.closed)
            });
        }
        Period {
            start: (minute - hours.start).into(),
            slot: (minute % DAY / SLOT) as usize,
            changes,
        }
    };
    let periods = starts.into_iter().map(period).collect();
    network::build(
        city,
        &Setting { states, periods, trucks, riders: Vec::new(), minutes: hours.len() as f64 },
    )
}

impl<'c> Day<'c> {
    /// 1,000 days, from 06:00 to 22:00.
    pub fn new(city: &'c City) -> Self {
        Self {
            city,
            hours: ["06:00", "22:00"].map(String::from),
            runs: Runs::new(1000),
            data: Data::new(),
            scenario: None,
            journal: None,
        }
    }

    /// The times of day, as in `06:30`. An end that is not after the start is on the next day.
    pub fn hours(self, from: impl Into<String>, to: impl Into<String>) -> Self {
        Self { hours: [from.into(), to.into()], ..self }
    }

    /// How many days, and where they are simulated.
    pub fn runs(self, runs: Runs) -> Self {
        Self { runs, ..self }
    }

    /// Starts from the last snapshot in this status, and not from each station's usual bikes.
    pub fn start_from(self, data: Data) -> Self {
        Self { data, ..self }
    }

    /// Simulates the changes in this file, beside the day without them.
    pub fn scenario(self, path: impl Into<PathBuf>) -> Self {
        Self { scenario: Some(path.into()), ..self }
    }

    /// As [`Ensemble::journal`](crate::Ensemble::journal).
    pub fn journal(self, journal: &Journal) -> Self {
        Self { journal: Some(journal.clone()), ..self }
    }

    fn start(&self) -> Result<(Hours, Vec<State>, Notes)> {
        let (from, to) =
            (clock::time_of_day(&self.hours[0])? % DAY, clock::time_of_day(&self.hours[1])?);
        let (city, zone) = (&self.city.fitted, clock::zone(&self.city.fitted.timezone)?);
        let (mut states, mut reader) =
            (snapshot::usual(city, from), Reader::new(&self.data, &zone)?);
        let readings = reader.status(&city.directory())?;
        let mut notes = reader.finish()?;
        let unknown = city.stations.iter().filter(|station| station.stock.is_none()).count();
        if !self.data.status.is_empty() {
            let (latest, _) = snapshot::latest(&readings, None, &notes)?;
            snapshot::observe(&mut states, latest);
            snapshot::note_uncounted(city, latest, &mut notes);
            snapshot::note_unseen(city, &states, &mut notes);
        } else if unknown > 0 {
            notes.assume(
                format!("{unknown} of the stations are taken to start half full"),
                "give a snapshot with `--status`, here or to the fit",
            );
        }
        Ok((from..if to > from { to } else { to + DAY }, states, notes))
    }

    fn changed(&self, states: Vec<State>, hours: &Hours) -> Result<Scenario> {
        match &self.scenario {
            Some(path) => {
                Scenario::load(path, &self.city.fitted, states, hours.start, hours.len() as u32)
            }
            None => Ok(Scenario { states, ..Scenario::default() }),
        }
    }

    /// The day as an ordinary model, with its scenario. Its time is in minutes from the start. A bike
    /// is in `Bike`, `Leaving`, `Riding`, `Turned` or `Seeking`; `Customers`, `Lost` and `Diverted`
    /// count what has happened.
    pub fn model(&self) -> Result<Model, Error> {
        let (hours, states, _) = self.start()?;
        Ok(network(&self.city.fitted, self.changed(states, &hours)?, &hours).model)
    }

    /// Simulates the days.
    pub fn run(&self) -> Result<Outcome, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`Ensemble::run_with`](crate::Ensemble::run_with). The runs of the base come after a scenario's.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Outcome, Error> {
        require(self.runs.count >= 2, "an interval needs at least 2 runs")?;
        let (hours, states, notes) = self.start()?;
        let changed = self.changed(states.clone(), &hours)?;
        let outcome = self.simulate(changed, &hours, self.scenario.is_some().into(), &mut watch)?;
        if self.scenario.is_none() {
            return Ok(Outcome { warnings: notes.into_warnings(), ..outcome.into_result()? });
        }
        let events =
            if let Completed::Whole(first) = &outcome { first.execution.events } else { 0 };
        let done = Progress::of(self.runs.count, events);
        let unchanged = Scenario { states, ..Scenario::default() };
        // The report names one device.
        let mut day = self.clone();
        if let Completed::Whole(first) = &outcome {
            day.runs = day.runs.device(first.execution.device);
        }
        let base = day.simulate(unchanged, &hours, 0, &mut |now| watch(now.after(done)))?;
        let (mut outcome, base) = (outcome.into_result()?, base.into_result()?);
        outcome.execution.events += base.execution.events;
        outcome.execution.elapsed += base.execution.elapsed;
        Ok(Outcome { warnings: notes.into_warnings(), base: Some(Box::new(base)), ..outcome })
    }

    fn simulate(
        &self,
        scenario: Scenario,
        hours: &Hours,
        stream: u64,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Completed<Outcome>, Error> {
        let (city, fleet) =
            (&self.city.fitted, scenario.states.iter().map(|state| u64::from(state.bikes)).sum());
        let samples = Samples::new(hours, city, &scenario);
        let start = scenario
            .states
            .iter()
            .flat_map(|it| [it.bikes, it.docks, it.renting.into(), it.returning.into()]);
        let start = digest(Vec::from_iter(start.flat_map(u32::to_le_bytes)));
        let docks = scenario.states.iter().map(|state| state.docks).collect();
        let Network { model, bikes, lost, diverted, customers } = network(city, scenario, hours);
        let columns = [bikes, lost, diverted, vec![customers]].concat();
        let ((mut file, hash), mut ensemble) = (self.city.origin(), self.runs.of(&model, stream));
        let mut changes = self.scenario.as_ref().map(|path| path.display().to_string());
        let texts =
            self.scenario.iter().map(|path| crate::lang::read(path)).collect::<Result<Vec<_>>>()?;
        if let Some(journal) = &self.journal {
            ensemble = ensemble
                .journal(journal)
                .about("city_hash", hash.clone().into())
                .about("hours", [hours.start, hours.end].into())
                .about("scenario", hash_of(&texts).into())
                .about("start", start.into());
            // A merge may read copies, and reports the names that the shards had.
            (file, changes) =
                (journal.note("city", file), changes.map(|path| journal.note("scenario", path)));
        }
        let summed = ensemble.sample(
            columns,
            samples.times(),
            watch,
            || samples.tally(),
            |tally| (tally.sums, tally.sights),
        )?;
        let Completed::Whole(((sums, sights), execution)) = summed else {
            return Ok(Completed::Shard);
        };
        let mut estimates = samples.estimates(&sums, self.runs.count).into_iter();
        let mut next = || estimates.next().expect("the tally has them in this order");
        let mut service = |station: &str, name: &str| Service {
            station: station.into(),
            name: name.into(),
            minutes_empty: next(),
            minutes_full: next(),
            lost_pickups: next(),
            diverted_returns: next(),
        };
        let stations = city
            .stations
            .iter()
            .map(|station| service(&station.identity.id, &station.identity.name))
            .collect();
        let (total, trips) = (service("total", "all stations"), next());
        let observed = |minute: u32| {
            city.stations
                .iter()
                .map(|station| station.observed[(minute % DAY / SLOT) as usize])
                .sum::<f64>()
        };
        let hour = |ends: &[u32]| Hour {
            start: clock::show(ends[0]),
            customers: next(),
            trips: next(),
            observed: (ends[0]..ends[1]).map(observed).sum(),
        };
        Ok(Completed::Whole(Outcome {
            stations,
            total,
            trips,
            hours: samples.hours.windows(2).map(hour).collect(),
            fleet,
            runs: self.runs.count,
            base: None,
            warnings: Vec::new(),
            execution: Execution { seed: self.runs.seed, ..execution },
            settings: ((file, hash), self.hours.clone(), changes),
            course: Course {
                hours: samples.hours.clone(),
                times: samples.looks(),
                stations: samples.courses(&sights, self.runs.count),
                docks,
                positions: city.stations.iter().map(|station| station.position).collect(),
                scenario: texts.first().map(|source| source.text.clone()),
            },
        }))
    }
}
