//! Probabilities and rewards, by any of three engines. `docs/query.md` has the methods.

mod answers;
mod intervals;
mod statistical;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;

use super::reduction::{Search, Tolerance};
use crate::analysis::{USUAL_STATES, check_agent, check_chain, initial_state};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::ensemble::{Ensemble, MOST_RUNS, Progress, unless_shared};
use crate::model::agent::Agent;
use crate::model::property::{Operator, Property, Question};
use crate::model::reward::Basis;
use crate::model::trial::{Setting, Trial};
use crate::model::{self, Expr};
use crate::sampling::Sampling;
use crate::{Model, lang};
pub use answers::{Answer, Answers, Engine, Stage};

/// The share of a value within which each deterministic engine cannot place a threshold.
const EXACT_DOUBT: f64 = 1e-9;
const FLUID_DOUBT: f64 = 1e-5;
/// Smaller probabilities are cut off.
const LEAST_DOUBT: f64 = 1e-14;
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

/// What all properties of a query share.
struct Subject {
    /// With the single agent in it.
    model: Arc<model::Model>,
    agent: Option<Agent>,
    start: Vec<u32>,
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
            json!((&found.settings, self.passage.then(|| self.simulation.sampling().points)));
        let query = self.clone().simulation(|runs| {
            runs.seeded().about("properties", texts.into()).about("query", topic)
        });
        let mut done = Progress { runs: 0, events: 0 };
        for (property, grid) in properties.iter().zip(grids) {
            let answer = query
                .clone()
                .simulation(|runs| runs.about("property", property.name.clone().into()))
                .answer(&subject, property, &grid, &mut found, &mut |now| watch(now.after(done)));
            let Some(answer) = unless_shared(answer)? else { continue };
            done.runs += answer.runs.unwrap_or(0);
            done.events = found.execution.as_ref().map_or(0, |execution| execution.events);
            let threshold = property.operator.threshold.map(|threshold| threshold.value);
            let is_reward = !property.operator.question.is_probability();
            found.answers.push(Answer {
                property: property.name.clone(),
                threshold,
                is_reward,
                ..answer
            });
        }
        self.check_whole()?;
        Ok(found)
    }

    pub(super) fn check_whole(&self) -> Result<(), Diagnostic> {
        self.simulation.check_whole()
    }

    pub(super) fn model(&self) -> &Model {
        &self.model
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
            !self.simulation.is_shard() || self.engine == Engine::Statistical,
            "only the statistical engine has runs for shards to share",
        )?;
        require(
            !self.simulation.is_shard() || self.precision.is_none(),
            "a shard cannot see how precise all runs are: give `--runs` in place of `--precision`",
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
                ("until", json!(self.simulation.sampling().until)),
                ("warm_up", json!(self.simulation.given_warm_up())),
            ]);
        }
        settings
    }

    fn subject(&self, warnings: &mut Vec<Diagnostic>) -> Result<Subject, Error> {
        let mut model = Arc::clone(&self.model.chain);
        let state =
            self.agent.as_ref().map(|name| lang::agent_state(&model, name.trim())).transpose()?;
        if let Some(state) = state.filter(|&state| model.populations[state as usize].initial == 0) {
            let mut joined = model.with_events();
            let population = &mut joined.populations[state as usize];
            require(
                population.bound != Some(0),
                &format!("`{}` has no room for an agent", population.name),
            )?;
            population.initial = 1;
            let message = format!(
                "`{}` starts empty, so the agent is one more than the model has",
                population.name
            );
            let warning = Diagnostic::new(Code::AddedAgent, message)
                .at(&model.families[population.family as usize].span);
            warnings.push(warning.with_help("give the state an initial count to choose from"));
            model = Arc::new(joined);
        }
        let agent = state.map(|state| Agent::new(&model, state)).transpose()?;
        Ok(Subject { start: initial_state(&model)?, model, agent })
    }

    /// With a hash of their texts.
    fn properties(&self) -> Result<(Vec<Property>, String), Error> {
        let sources = self.texts.iter().map(|text| match text {
            Text::Given(text) => lang::source("property", text),
            Text::File(path) => lang::read(path),
        });
        let sources = sources.collect::<Result<Vec<_>, _>>()?;
        let properties = lang::properties(&sources, &self.model.chain, self.agent.is_some())?;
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
                let times = Sampling { until: Some(to - from), ..self.simulation.sampling() }
                    .times(&self.model, 1, MOST_STAGES)?;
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

    fn answer(
        &self,
        subject: &Subject,
        property: &Property,
        grid: &[f64],
        found: &mut Answers,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Answer, Error> {
        let (Subject { model, agent, start }, operator) = (subject, &property.operator);
        found.warnings.extend(property.nested.iter().chain([operator]).filter_map(lint));
        if let (Engine::Fluid, Some(agent)) = (self.engine, agent) {
            let values = check_agent(model, agent, property, grid)?;
            return Ok(computed(operator, grid, &values, FLUID_DOUBT, &mut found.warnings));
        }
        let counts_firings = self.engine == Engine::Statistical && self.reduce.is_none();
        let mut trial =
            Trial::new(&Setting { model, agent: agent.as_ref(), start, counts_firings }, operator);
        let dropped =
            self.reduce.map(|error| self.shrink(&mut trial, operator, error)).transpose()?;
        if let Some(dropped @ 1..) = dropped {
            let message = format!(
                "this answer is for a model without {dropped} of its transitions, and no interval includes that error"
            );
            found.warnings.push(
                Diagnostic::new(Code::Reduced, message)
                    .at(&operator.span)
                    .with_help("check it once without `--reduce`"),
            );
        }
        if self.engine == Engine::Exact {
            let horizon = [operator.question.horizon()];
            let (values, states) = check_chain(
                &trial,
                if grid.is_empty() { &horizon } else { grid },
                self.max_states,
            )?;
            let answer = computed(operator, grid, &values, EXACT_DOUBT, &mut found.warnings);
            return Ok(Answer { states: Some(states), dropped, ..answer });
        }
        let estimate = self.estimate((&trial, operator), start, grid, watch)?;
        found.warnings.extend(estimate.warnings);
        found.execution =
            estimate.execution.map(|execution| execution.after(found.execution.take()));
        Ok(Answer { dropped, ..estimate.answer })
    }

    /// Gives how many transitions were dropped.
    fn shrink(&self, trial: &mut Trial, operator: &Operator, error: f64) -> Result<usize, Error> {
        let until = match operator.question.horizon() {
            0.0 => return Ok(0),
            time if time.is_finite() => time,
            _ => self.simulation.sampling().end(&self.model)?,
        };
        let mut counts = Vec::new();
        for expr in [&trial.hold, &trial.goal, &trial.income] {
            expr.for_each_leaf(&mut |leaf| {
                counts.extend(leaf.reads_counts().then(|| leaf.clone()))
            });
        }
        if counts.is_empty() {
            return Ok(0);
        }
        let counts: indexmap::IndexSet<Expr> = counts.into_iter().collect();
        let targets: Vec<_> = counts.iter().map(|count| trial.observable(count)).collect();
        let pruned = Search {
            model: &trial.model,
            targets: &targets,
            until,
            tolerance: Tolerance::of(error),
        }
        .run()?
        .pruned;
        trial.expressions_mut().into_iter().for_each(|expr| *expr = pruned.translate(expr));
        let dropped = trial.model.transitions.len() - pruned.model.transitions.len();
        trial.model = Arc::new(pruned.model);
        Ok(dropped)
    }
}

fn lint(operator: &Operator) -> Option<Diagnostic> {
    let Question::Instantaneous(reward, _) = &operator.question else { return None };
    let firing =
        reward.earnings.iter().find(|earning| matches!(earning.basis, Basis::Firing(_)))?;
    let warning = Diagnostic::new(
        Code::NoStateReward,
        format!("`I=` leaves out what `{}` earns for firings", reward.name),
    );
    Some(
        warning
            .at(&operator.span)
            .also(&firing.span, "this has no value at an instant")
            .with_help("`C<=` and `S` count it"),
    )
}

/// From values without sampling error, of which the last is the property's own.
fn computed(
    operator: &Operator,
    grid: &[f64],
    values: &[f64],
    doubt: f64,
    warnings: &mut Vec<Diagnostic>,
) -> Answer {
    let tidy = |&value: &f64| if operator.question.is_probability() { value.clamp(0.0, 1.0) } else { value } + 0.0;
    let value = tidy(&values[values.len() - 1]);
    if operator
        .threshold
        .is_some_and(|it| (value - it.value).abs() <= doubt * value.abs() + LEAST_DOUBT)
    {
        let warning =
            Diagnostic::new(Code::TooClose, "the value equals the threshold but for rounding")
                .at(&operator.span);
        warnings.push(warning.with_help("the verdict may be wrong; move the threshold"));
    }
    let stages = grid.iter().zip(values).map(|(&time, value)| Stage {
        time,
        value: tidy(value),
        interval: None,
    });
    Answer {
        value,
        holds: operator.threshold.map(|it| it.admits(value)),
        passage: stages.collect(),
        ..Answer::default()
    }
}
