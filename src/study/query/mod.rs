//! Probabilities and rewards, by any of three engines. `docs/query.md` has the methods.

mod answers;
mod evaluation;
mod intervals;
mod statistical;

use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::json;

use crate::analysis::USUAL_STATES;
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::ensemble::{Completed, Ensemble, MOST_RUNS, Progress};
use crate::model::property::Property;
use crate::progress::Watch;
use crate::{Model, lang};
pub use answers::{Answer, Answers, Engine, Stage};

const MOST_STAGES: usize = 100_000;

/// Properties to check on a model, in PRISM's notation.
///
/// ```
/// use paloma_gpu::{Engine, Model, Query};
///
/// let model = Model::parse("species A = 1, B; rule decay: A -> B @ #A;")?;
/// let query = Query::new(&model).property("P=? [ F<=5 #B >= 1 ]");
/// let exact = query.clone().engine(Engine::Exact).run()?.answers[0].value;
/// let estimate = &query.simulation(|runs| runs.seed(1)).run()?.answers[0];
/// assert!((exact - 0.993262).abs() < 1e-6);
/// assert!((estimate.value - exact).abs() < 5.0 * estimate.stderr.unwrap());
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query {
    model: Model,
    texts: Vec<Text>,
    engine: Engine,
    agent: Option<String>,
    simulation: Ensemble,
    runs: Option<u64>,
    precision: Option<f64>,
    confidence: f64,
    passage: bool,
    max_states: usize,
    reduce: Option<f64>,
}

#[derive(Clone, Debug)]
enum Text {
    Given(String),
    File(PathBuf),
}

impl Query {
    /// Without a property yet, and with the statistical engine.
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            texts: Vec::new(),
            engine: Engine::Statistical,
            agent: None,
            simulation: Ensemble::new(model),
            runs: None,
            precision: None,
            confidence: 0.95,
            passage: false,
            max_states: USUAL_STATES,
            reduce: None,
        }
    }

    /// Adds the properties and the rewards in this text.
    pub fn property(mut self, text: impl Into<String>) -> Self {
        self.texts.push(Text::Given(text.into()));
        self
    }

    /// Adds those in this file.
    pub fn file(mut self, path: impl Into<PathBuf>) -> Self {
        self.texts.push(Text::File(path.into()));
        self
    }

    /// How to evaluate them.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// Makes them about a single agent that starts in this state.
    pub fn agent(self, state: impl Into<String>) -> Self {
        Self { agent: Some(state.into()), ..self }
    }

    /// Changes the seed, device and tuning of the runs. The ensemble's end time and warm-up serve a
    /// property without a time bound, and its number of points a passage.
    pub fn simulation(self, change: impl FnOnce(Ensemble) -> Ensemble) -> Self {
        Self { simulation: change(self.simulation), ..self }
    }

    /// The runs for each property: 10,000 by default. With a precision or a threshold, it is the most.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs: Some(runs), ..self }
    }

    /// Simulates until both ends of the interval are this close to the estimate.
    pub fn precision(self, precision: f64) -> Self {
        Self { precision: Some(precision), ..self }
    }

    /// The probability that an interval holds the truth, and a verdict is right. 0.95 by default.
    pub fn confidence(self, confidence: f64) -> Self {
        Self { confidence, ..self }
    }

    /// Whether to give first-passage distributions too. Every property must then be a bounded `P`.
    pub fn passage(self, passage: bool) -> Self {
        Self { passage, ..self }
    }

    /// As [`Chain::max_states`](crate::Chain::max_states).
    pub fn max_states(self, max_states: usize) -> Self {
        Self { max_states, ..self }
    }

    /// First [reduces](crate::Reduction) the model within this error, on the counts that a property reads.
    pub fn reduce(self, error: f64) -> Self {
        Self { reduce: Some(error), ..self }
    }

    /// Answers every property. A threshold that fails is no error.
    pub fn run(&self) -> Result<Answers, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Answers, Error> {
        self.answer_all(&mut watch)?.into_result()
    }

    pub(super) fn answer_all(&self, watch: Watch) -> Result<Completed<Answers>, Error> {
        self.check_settings()?;
        let mut found = Answers {
            model: self.model.clone(),
            engine: self.engine,
            answers: Vec::new(),
            warnings: Vec::new(),
            execution: None,
            settings: self.settings(),
        };
        let subject = self.subject(&mut found.warnings)?;
        let (properties, texts) = self.properties()?;
        // No work is done before every property has been looked at.
        let grids =
            properties.iter().map(|property| self.grid(property)).collect::<Result<Vec<_>, _>>()?;
        let topic =
            json!((&found.settings, self.passage.then(|| self.simulation.sampling().points())));
        let query = self.clone().simulation(|runs| {
            runs.seeded().about("properties", texts.into()).about("query", topic)
        });
        let mut done = Progress::default();
        for (property, grid) in properties.iter().zip(grids) {
            let answer = query
                .clone()
                .simulation(|runs| runs.about("property", property.name.clone().into()))
                .answer(&subject, property, &grid, &mut found, &mut |now| watch(now.after(done)));
            let Completed::Whole(answer) = answer? else { continue };
            done.runs += answer.runs.unwrap_or(0);
            done.events = found.execution.as_ref().map_or(0, |execution| execution.events);
            done.due =
                (done.runs * properties.len() as u64) as f64 / (found.answers.len() + 1) as f64;
            let threshold = property.operator.threshold.map(|threshold| threshold.value);
            let is_reward = !property.operator.question.is_probability();
            found.answers.push(Answer {
                property: property.name.clone(),
                threshold,
                is_reward,
                ..answer
            });
        }
        Ok(self.simulation.recorder().complete(|| found))
    }

    pub(super) fn model(&self) -> &Model {
        &self.model
    }

    pub(super) fn ensemble(&self) -> &Ensemble {
        &self.simulation
    }

    /// The same query of another model.
    pub(super) fn of(&self, model: &Model) -> Self {
        Self { model: model.clone(), simulation: self.simulation.of(model), ..self.clone() }
    }

    fn check_settings(&self) -> Result<(), Diagnostic> {
        let is_fluid = self.engine == Engine::Fluid;
        require(
            self.runs.is_none_or(|runs| (2..=MOST_RUNS).contains(&runs)),
            "a confidence interval needs from 2 to 2^40 runs",
        )?;
        require(
            self.precision.is_none_or(|precision| precision > 0.0),
            "the precision must be above 0",
        )?;
        require(
            (0.5..=1.0 - 1e-9).contains(&self.confidence),
            "the confidence must be from 0.5 to 0.999999999",
        )?;
        require(
            !is_fluid || self.agent.is_some(),
            "the fluid engine follows one agent, so it needs `--agent`",
        )?;
        require(
            !self.simulation.recorder().is_shard() || self.engine == Engine::Statistical,
            "only the statistical engine has runs for shards to share",
        )?;
        require(
            !self.simulation.recorder().is_shard() || self.precision.is_none(),
            "a shard cannot see how precise all runs are: give `--runs` in place of `--precision`",
        )?;
        require(
            self.simulation.sampling().listed().is_none(),
            "a query takes no `times`, since its properties have their own",
        )?;
        require(!is_fluid || self.reduce.is_none(), "the fluid engine has no use for a reduction")
    }

    fn settings(&self) -> Vec<(&'static str, serde_json::Value)> {
        let mut settings = vec![("agent", json!(self.agent))];
        settings.extend(
            self.reduce
                .filter(|_| self.model.reduction.is_none())
                .map(|error| ("reduce", json!(error))),
        );
        if self.engine == Engine::Statistical {
            settings.extend([
                ("confidence", json!(self.confidence)),
                ("precision", json!(self.precision)),
                ("most_runs", json!(self.runs)),
                ("until", json!(self.simulation.sampling().until())),
                ("warm_up", json!(self.simulation.given_warm_up())),
            ]);
        }
        settings
    }

    /// With a hash of their texts.
    fn properties(&self) -> Result<(Vec<Property>, String), Error> {
        let sources = self.texts.iter().map(|text| match text {
            Text::Given(text) => lang::source("property", text),
            Text::File(path) => lang::read(path),
        });
        let sources = sources.collect::<Result<Vec<_>, _>>()?;
        let properties = lang::properties(&sources, &self.model.ir, self.agent.is_some())?;
        let none = Diagnostic::new(Code::Syntax, "there is no property")
            .with_help("write one, such as `P=? [ F<=5 #B >= 1 ]`");
        if properties.is_empty() {
            Err(none.into())
        } else {
            Ok((properties, crate::loader::hash_of(&sources)))
        }
    }

    /// The times of a property's passage. Refuses one that the engine cannot answer.
    fn grid(&self, property: &Property) -> Result<Vec<f64>, Diagnostic> {
        if let Some(inner) = property.nested.first().filter(|_| self.engine != Engine::Fluid) {
            let error = Diagnostic::new(
                Code::Unsupported,
                "only the fluid engine takes a query inside another",
            );
            return Err(error.at(&inner.span).with_help("use `--engine fluid` with `--agent`"));
        }
        match property.operator.question.window() {
            _ if !self.passage => Ok(Vec::new()),
            Some([from, to]) if from < to && to.is_finite() => {
                let times = self.simulation.sampling().with_until(Some(to - from)).times(
                    &self.model,
                    1,
                    MOST_STAGES,
                )?;
                Ok(times[..times.len() - 1].iter().map(|time| from + time).chain([to]).collect())
            }
            _ => Err(Diagnostic::new(
                Code::BadSetting,
                "a passage needs a `P` with a window of time",
            )
            .at(&property.operator.span)
            .with_help("write it as `P=? [ F<=100 condition ]`")),
        }
    }
}
