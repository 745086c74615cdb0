//! A request's command and options, and the library's settings that they stand for.
//!
//! Shards store these names, so each keeps its meaning. `docs/formats.md` lists them.

use std::ffi::OsString;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

#[cfg(feature = "bikes")]
use crate::bikes::{City, Data, DateOrder, Day, Runs};
use crate::diagnostics::{Code, Diagnostic, require};
use crate::{
    Algorithm, Chain, Closure, Device, Engine, Ensemble, Error, Journal, Method, Model, Moments,
    Neighbourhood, Query, Simd, Sweep,
};

const USUAL_RUNS: u64 = 10_000;
const USUAL_DAYS: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Command {
    Ensemble,
    Query,
    Moments,
    Solve,
    Structure,
    #[serde(rename = "bikes simulate")]
    Day,
}

impl Command {
    fn takes(self, option: &str) -> bool {
        const TIMES: &str = "until points sweep";
        const OUTPUT: &str = "times observe steady response";
        const RUNS: &str = "runs seed device adapter threads";
        const ENGINE: &str = "algorithm warm_up batch gpu_memory simd";
        let groups: &[&str] = match self {
            Self::Ensemble => &[
                TIMES,
                OUTPUT,
                RUNS,
                ENGINE,
                "method epsilon threshold dt quantiles distribution covariance prior partial",
            ],
            Self::Query => &[
                TIMES,
                RUNS,
                ENGINE,
                "properties engine agent precision confidence passage max_states reduce",
            ],
            Self::Moments => &[
                TIMES,
                OUTPUT,
                "measures order closure neighbourhood plain equations max_equations tolerance",
            ],
            Self::Solve => {
                &[TIMES, OUTPUT, "measures distribution passage_from passage_to max_states"]
            }
            Self::Structure => &[],
            Self::Day => {
                &[RUNS, "gpu_memory city from to scenario status column date_order encoding"]
            }
        };
        groups.iter().flat_map(|group| group.split(' ')).any(|name| name == option)
    }
}

/// Reads the library's enums by their names, so that those need not implement serde's traits.
macro_rules! names {
    ($reader:ident for $type:literal: $($(#[$how:meta])* $variant:ident $(($field:ty))?),+) => {
        #[derive(Deserialize)]
        #[serde(remote = $type, rename_all = "lowercase")]
        enum $reader { $($(#[$how])* $variant $(($field))?),+ }
    };
}

names!(DeviceName for "Device": Auto, Gpu, Cpu);
names!(SimdName for "Simd": Auto, Avx512, Avx2, Baseline);
names!(MethodName for "Method": Ssa, Tau, Hybrid, Agents, Binomial);
names!(AlgorithmName for "Algorithm": Auto, Direct, Walkers, Thinning, Tree);
names!(EngineName for "Engine": Statistical, Exact, Fluid);
names!(ClosureName for "Closure": Lognormal, Normal, #[serde(rename = "lna")] LinearNoise);

#[derive(Deserialize)]
#[serde(remote = "Neighbourhood", rename_all = "lowercase")]
#[serde(expecting = "expected a number of hops, `auto` or `unlimited`")]
enum NeighbourhoodName {
    Auto,
    Unlimited,
    #[serde(untagged)]
    Hops(usize),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum DateOrderName {
    DayFirst,
    MonthFirst,
}

/// A file's path. One that is not Unicode is no JSON string, and comes as the system's bytes.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a file's path")]
pub(super) enum InputPath {
    Text(String),
    Other(OsString),
}

impl InputPath {
    pub fn path(&self) -> PathBuf {
        match self {
            Self::Text(path) => path.into(),
            Self::Other(path) => path.into(),
        }
    }
}

/// A value, or a file of such values.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a property, a parameter with its values, or a `file`")]
pub(super) enum Input<T> {
    Given(T),
    File { file: InputPath },
}

impl<T> Input<T> {
    fn file(&mut self) -> Option<&mut InputPath> {
        if let Self::File { file } = self { Some(file) } else { None }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Options {
    until: Option<f64>,
    points: Option<usize>,
    pub times: Option<Vec<f64>>,
    sweep: Vec<Input<(String, Vec<f64>)>>,
    pub observe: Vec<String>,
    pub steady: bool,
    response: Vec<String>,
    measures: bool,

    runs: Option<u64>,
    pub seed: Option<u64>,
    #[serde(with = "DeviceName")]
    device: Device,
    adapter: Option<String>,
    threads: Option<usize>,
    #[serde(with = "AlgorithmName")]
    algorithm: Algorithm,
    warm_up: Option<f64>,
    batch: Option<u64>,
    gpu_memory: Option<u64>,
    #[serde(with = "SimdName")]
    simd: Simd,

    #[serde(with = "MethodName")]
    method: Method,
    epsilon: Option<f64>,
    threshold: Option<u64>,
    dt: Option<f64>,
    quantiles: Vec<f64>,
    covariance: bool,
    prior: bool,
    pub partial: bool,

    pub properties: Vec<Input<String>>,
    #[serde(with = "EngineName")]
    engine: Engine,
    agent: Option<String>,
    precision: Option<f64>,
    confidence: Option<f64>,
    passage: bool,
    max_states: Option<usize>,
    reduce: Option<f64>,

    order: Option<usize>,
    #[serde(with = "ClosureName")]
    closure: Closure,
    #[serde(with = "NeighbourhoodName")]
    neighbourhood: Neighbourhood,
    plain: bool,
    pub equations: bool,
    max_equations: Option<usize>,
    tolerance: Option<f64>,

    distribution: bool,
    passage_from: Option<Vec<String>>,
    passage_to: Option<Vec<String>>,

    city: Option<InputPath>,
    from: Option<String>,
    to: Option<String>,
    scenario: Option<InputPath>,
    status: Option<InputPath>,
    column: Vec<(String, String)>,
    date_order: Option<DateOrderName>,
    encoding: Option<String>,
}

pub(super) fn bad_option(problem: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(Code::BadSetting, format!("bad option: {problem}"))
}

/// A whole number as an integer, so that a count can be written as `1e6`.
fn whole(value: &Value) -> Value {
    let is_exact = |number: &f64| number.fract() == 0.0 && (1.0..2f64.powi(53)).contains(number);
    value.as_f64().filter(is_exact).map_or_else(|| value.clone(), |number| json!(number as u64))
}

/// Calls each setter once for every value that its option has.
macro_rules! set {
    ($settings:expr; $($setter:ident($values:expr)),+) => {{
        let settings = $settings;
        $(let settings = $values.into_iter().fold(settings, |settings, value| settings.$setter(value));)+
        settings
    }};
}

impl Options {
    pub fn read(command: Command, given: &Map<String, Value>) -> Result<Self, Diagnostic> {
        if let Some(name) = given.keys().find(|name| !command.takes(name)) {
            return Err(bad_option(format!("this command has no `{name}`")));
        }
        let given = Map::from_iter(given.iter().map(|(name, it)| (name.clone(), whole(it))));
        // serde's messages name no field, so each option is first read alone.
        for (name, value) in &given {
            Self::deserialize(json!({ name: value }))
                .map_err(|error| bad_option(format!("`{name}`: {error}")))?;
        }
        let options = Self::deserialize(&given).map_err(bad_option)?;
        let is_paired = options.passage_from.is_some() == options.passage_to.is_some();
        require(is_paired, "`passage_from` and `passage_to` go together")?;
        require(!options.equations || options.sweep.is_empty(), "`equations` cannot be swept")?;
        if options.times.is_some() {
            let is_alone = options.until.is_none() && options.points.is_none();
            require(is_alone, "`times` takes the place of `until` and `points`")?;
            require(!options.steady, "`times` cannot go with `steady`")?;
        }
        Ok(options)
    }

    /// The files that it names. A stored request has their copies in this order.
    pub fn files_mut(&mut self) -> impl Iterator<Item = &mut InputPath> {
        let properties = self.properties.iter_mut().filter_map(Input::file);
        let sweep = self.sweep.iter_mut().filter_map(Input::file);
        properties
            .chain(sweep)
            .chain(&mut self.city)
            .chain(&mut self.scenario)
            .chain(&mut self.status)
    }

    pub fn files(&self) -> Vec<PathBuf> {
        self.clone().files_mut().map(|file| file.path()).collect()
    }

    pub fn wants_measures(&self) -> bool {
        self.measures || !self.response.is_empty() && !self.distribution
    }

    pub fn passage(&self) -> Option<(&[String], &[String])> {
        self.passage_from.as_deref().zip(self.passage_to.as_deref())
    }

    /// Those of an ensemble, at each point of a sweep.
    pub fn runs(&self) -> u64 {
        self.runs.unwrap_or(USUAL_RUNS)
    }

    /// With a scenario, each day is simulated twice.
    pub fn days(&self) -> u64 {
        self.runs.unwrap_or(USUAL_DAYS).saturating_mul(1 + u64::from(self.scenario.is_some()))
    }

    /// Reads the sweep's files. None if nothing is swept.
    pub fn sweep(&self) -> Result<Option<Sweep>, Error> {
        let sweep = self.sweep.iter().try_fold(Sweep::new(), |sweep, axis| match axis {
            Input::Given((name, values)) => Ok(sweep.over(name, values.iter().copied())),
            Input::File { file } => sweep.over_rows(file.path()),
        })?;
        Ok((!self.sweep.is_empty()).then_some(sweep))
    }

    pub fn ensemble(&self, model: &Model, journal: Option<&Journal>) -> Ensemble {
        let ensemble = Ensemble::new(model).runs(self.runs()).prior(self.prior);
        let ensemble = ensemble.device(self.device).simd(self.simd).method(self.method);
        let ensemble = ensemble.distributions(self.distribution).covariances(self.covariance);
        let threshold = self.threshold.map(|count| u32::try_from(count).unwrap_or(u32::MAX));
        set!(ensemble.algorithm(self.algorithm).quantiles(self.quantiles.iter().copied());
            until(self.until), points(self.points), times(self.times.clone()),
            observe(&self.observe), response(&self.response),
            seed(self.seed), warm_up(self.warm_up), epsilon(self.epsilon), threshold(threshold),
            dt(self.dt), adapter(&self.adapter), threads(self.threads), batch(self.batch),
            gpu_memory(self.gpu_memory), journal(journal))
    }

    pub fn query(&self, model: &Model, journal: Option<&Journal>) -> Query {
        let query = self.properties.iter().fold(Query::new(model), |query, input| match input {
            Input::Given(text) => query.property(text),
            Input::File { file } => query.file(file.path()),
        });
        let query = query.simulation(|_| self.ensemble(model, journal));
        set!(query.engine(self.engine).passage(self.passage);
            agent(&self.agent), runs(self.runs), precision(self.precision),
            confidence(self.confidence), max_states(self.max_states), reduce(self.reduce))
    }

    pub fn moments(&self, model: &Model) -> Moments {
        let moments = Moments::new(model).closure(self.closure).neighbourhood(self.neighbourhood);
        set!(moments.plain(self.plain).measures(self.wants_measures());
            until(self.until), points(self.points), times(self.times.clone()),
            observe(&self.observe), response(&self.response),
            order(self.order), max_equations(self.max_equations), tolerance(self.tolerance))
    }

    pub fn chain(&self, model: &Model) -> Chain {
        set!(Chain::new(model).distributions(self.distribution);
            until(self.until), points(self.points), times(self.times.clone()),
            observe(&self.observe), response(&self.response),
            max_states(self.max_states))
    }

    #[cfg(feature = "bikes")]
    pub fn city(&self) -> Result<City, Error> {
        City::load(self.city.as_ref().ok_or_else(|| bad_option("a day needs a `city`"))?.path())
    }

    #[cfg(feature = "bikes")]
    pub fn day<'c>(&self, city: &'c City, journal: Option<&Journal>) -> Day<'c> {
        let runs = set!(Runs::new(self.runs.unwrap_or(USUAL_DAYS)).device(self.device);
            seed(self.seed), adapter(&self.adapter), threads(self.threads),
            gpu_memory(self.gpu_memory));
        let order = self.date_order.map(|order| match order {
            DateOrderName::DayFirst => DateOrder::DayFirst,
            DateOrderName::MonthFirst => DateOrder::MonthFirst,
        });
        let data =
            self.column.iter().fold(Data::new(), |data, (role, header)| data.column(role, header));
        let data = set!(data;
            status(self.status.as_ref().map(InputPath::path)), date_order(order), encoding(&self.encoding));
        let (from, to) =
            (self.from.as_deref().unwrap_or("06:00"), self.to.as_deref().unwrap_or("22:00"));
        set!(Day::new(city).hours(from, to).runs(runs).start_from(data);
            scenario(self.scenario.as_ref().map(InputPath::path)), journal(journal))
    }
}
