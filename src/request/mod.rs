//! A command as data. The command line and Python both make one, and a shard stores it.

mod dispatch;
mod options;
mod response;
mod stored;

use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tempfile::TempDir;

use crate::diagnostics::{Diagnostic, Error, require};
use crate::progress::Watch;
use crate::{
    Approximation, Ensemble, Journal, Model, PathFormat, Progress, Solution, Statistics, Structure,
    Sweep,
};
use dispatch::Dispatch;
use options::{Command, Input, Options, bad_option};
pub use response::Response;
use stored::StoredRequest;

/// The key of a shard's request among its journal's notes.
const NOTE: &str = "request";
/// A map needs no more, since the eye tells colours apart only to some percent.
const MAP_RUNS: u64 = 1000;
const MAP_POINTS: usize = 201;

/// A command with its model and its options.
///
/// The commands are `ensemble`, `query`, `moments`, `solve`, `structure` and `bikes simulate`. The
/// options are a JSON object, whose keys are named after the flags; `docs/formats.md` lists them.
/// A shard stores its request, so that any program can merge it.
///
/// ```
/// use std::ops::ControlFlow::Continue;
///
/// use paloma_gpu::{Journal, Model, Request, Statistics};
///
/// let model = Model::load("models/sir.plm")?;
/// let request = Request::new("ensemble", Some(&model), r#"{"runs": 100, "seed": 1}"#)?;
/// let mut shards = Vec::new();
/// for index in 0..2 {
///     let journal = Journal::shard(index, 2)?;
///     journal.finish(request.run_with(Some(&journal), |_| Continue(())))?;
///     shards.push((format!("shard {index}"), journal.to_bytes()));
/// }
/// let merged = Journal::merge(shards)?;
/// let response = Request::of_shards(&merged)?.unwrap().run_with(Some(&merged), |_| Continue(()))?;
/// assert_eq!(response.get::<Statistics>().unwrap().runs, 100);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Request {
    command: Command,
    model: Option<Model>,
    /// The options as they were given, and as they are stored.
    given: Map<String, Value>,
    options: Options,
    /// Kept because its files may be pipes, which can be read only once.
    sweep: OnceLock<Result<Option<CheckedSweep>, Error>>,
    /// The folders that hold a stored request's files.
    copies: Arc<Vec<TempDir>>,
}

type CheckedSweep = (Sweep, Vec<Diagnostic>);

impl Request {
    /// Checks the options' names and types, and reads no file. Only `bikes simulate` has no model.
    pub fn new(command: &str, model: Option<&Model>, options: &str) -> Result<Self, Error> {
        let command = Command::deserialize(json!(command)).map_err(bad_option)?;
        Self::of(command, model.cloned(), serde_json::from_str(options).map_err(bad_option)?)
    }

    fn of(
        command: Command,
        model: Option<Model>,
        given: Map<String, Value>,
    ) -> Result<Self, Error> {
        let rule = "every command but `bikes simulate` needs a model, and that takes none";
        require(model.is_none() == (command == Command::Day), rule)?;
        let options = Options::read(command, &given)?;
        Ok(Self { command, model, given, options, sweep: OnceLock::new(), copies: Arc::default() })
    }

    /// JSON with a `format_version`, the text of the model, and a copy of every other file.
    pub fn to_json(&self) -> Result<String, Error> {
        let (model, files) = (self.model.as_ref(), self.options.files());
        let stored = StoredRequest::new(self.command, self.given.clone(), model, &files)?;
        Ok(serde_json::to_string(&stored).expect("its keys are strings"))
    }

    /// Reads what [`to_json`](Self::to_json) gave, in this version or an earlier one.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        Self::restore(&StoredRequest::parse(text)?)
    }

    /// The request that made some [merged](Journal::merge) shards, without the `adapter` and `simd`
    /// of their machines. None if no request made them.
    pub fn of_shards(merged: &Journal) -> Result<Option<Self>, Error> {
        let text = merged.note(NOTE, "");
        if text.is_empty() {
            return Ok(None);
        }
        let mut stored = StoredRequest::parse(&text)?;
        stored.options.retain(|name, _| name != "adapter" && name != "simd");
        Self::restore(&stored).map(Some)
    }

    fn restore(stored: &StoredRequest) -> Result<Self, Error> {
        let mut request = Self::of(stored.command, stored.load_model()?, stored.options.clone())?;
        request.copies = Arc::new(stored.unpack_files(&mut request.options)?);
        Ok(request)
    }

    /// Its model, with no warning of a parameter that only its observables or properties read.
    pub fn model(&self) -> Option<Model> {
        let model =
            self.options.observe.iter().fold(self.model.clone()?, |it, text| it.read_by(text));
        Some(self.options.properties.iter().fold(model, |model, input| match input {
            Input::Given(text) => model.read_by(text),
            Input::File { file } => model.read_by_file(file.path()),
        }))
    }

    /// Every file that it reads, the model's included.
    pub fn files(&self) -> Vec<PathBuf> {
        let of_model = self.model.iter().flat_map(Model::files).map(PathBuf::from);
        of_model.chain(self.options.files()).collect()
    }

    /// What is probably a mistake in the options, as far as shows before the work. Fails if the
    /// sweep does not fit the model.
    pub fn warnings(&self) -> Result<Vec<Diagnostic>, Error> {
        let options = &self.options;
        let has_sample_times =
            matches!(self.command, Command::Ensemble | Command::Moments | Command::Solve)
                && !(options.steady || options.wants_measures() || options.equations)
                && options.passage().is_none();
        let mut warnings = if has_sample_times { self.ensemble()?.warnings() } else { Vec::new() };
        warnings.extend(self.sweep()?.into_iter().flat_map(|sweep| sweep.1.clone()));
        Ok(warnings)
    }

    /// How many runs it makes in all, if that is known beforehand.
    pub fn runs(&self) -> Option<u64> {
        let points = self.sweep().ok()?.map_or(1, |sweep| sweep.0.points());
        match self.command {
            Command::Ensemble => Some(self.options.runs().saturating_mul(points as u64)),
            Command::Day => Some(self.options.days()),
            _ => None,
        }
    }

    /// An ensemble of its model with its options, for work that is none of the commands.
    pub fn ensemble(&self) -> Result<Ensemble, Error> {
        let model = self.model.as_ref().ok_or_else(|| bad_option("a day has no ensemble"))?;
        Ok(self.options.ensemble(model, None))
    }

    /// Does the work, calling `watch` as [`Ensemble::run_with`] does. A journal serves as in
    /// [`Ensemble::journal`], and a shard's stores the request too.
    pub fn run_with(
        &self,
        journal: Option<&Journal>,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Response, Error> {
        self.run(journal, &mut watch)
    }

    /// As [`run_with`](Self::run_with) for `ensemble`, and writes every run's samples as
    /// [`Ensemble::write_paths`] does.
    pub fn write_paths_with(
        &self,
        format: PathFormat,
        out: impl Write,
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Response, Error> {
        require(self.command == Command::Ensemble, "only `ensemble` has `paths`")?;
        require(!self.options.steady, "`paths` cannot go with `steady`")?;
        require(self.sweep()?.is_none(), "`paths` cannot go with `sweep`")?;
        self.ensemble()?.write_paths_with(format, out, watch).map(Response::new)
    }

    fn run(&self, journal: Option<&Journal>, watch: Watch) -> Result<Response, Error> {
        let options = &self.options;
        if let Some(shard) = journal.filter(|journal| journal.is_shard()) {
            require(options.seed.is_some(), "all shards need the same `seed`")?;
            shard.note(NOTE, self.to_json()?);
        }
        let Some(model) = &self.model else {
            #[cfg(feature = "bikes")]
            return options.day(&options.city()?, journal).run_with(watch).map(Response::new);
            #[cfg(not(feature = "bikes"))]
            return Err(bad_option("`bikes simulate` needs the crate's feature `bikes`").into());
        };
        let dispatch = Dispatch { options, model, sweep: self.sweep()?.map(|it| &it.0), journal };
        match self.command {
            Command::Ensemble => dispatch.ensemble(watch),
            Command::Query => dispatch.query(watch),
            Command::Moments => dispatch.moments(watch),
            Command::Solve => dispatch.solve(watch),
            Command::Structure => Structure::of(model).map(Response::new),
            Command::Day => unreachable!("a day has no model"),
        }
    }

    /// The same work with `locations` observed, whose figure has a [map](crate::Figure::with_map)
    /// for that of this response. An ensemble is cut to 1,000 runs. None if no map would suit.
    pub fn for_map(&self, response: &Response) -> Option<Self> {
        let mut given = self.given.clone();
        given.retain(|name, _| {
            !["quantiles", "partial", "response", "distribution", "covariance"].contains(&&**name)
        });
        given.insert("observe".into(), json!(["locations"]));
        if let Some(Statistics { runs, times, execution, .. }) = response.get() {
            given.insert("runs".into(), json!(MAP_RUNS.min(*runs)));
            if self.options.times.is_none() {
                given.insert("points".into(), json!(MAP_POINTS.min(times.len())));
            }
            given.insert("seed".into(), json!(execution.seed));
        } else if self.options.wants_measures()
            || response.get::<Approximation>().is_none() && response.get::<Solution>().is_none()
        {
            return None;
        }
        let model = self.model.clone().filter(Model::is_spatial)?;
        Self::of(self.command, Some(model), given).ok()
    }

    fn sweep(&self) -> Result<Option<&CheckedSweep>, Error> {
        let check = || {
            let swept = self.options.sweep()?.zip(self.model.as_ref());
            swept.map(|(sweep, model)| sweep.checked(model)).transpose()
        };
        self.sweep.get_or_init(check).as_ref().map(Option::as_ref).map_err(Error::clone)
    }
}
