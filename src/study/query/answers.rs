//! What a query gives.

use std::fmt;

use crate::Model;
use crate::diagnostics::Diagnostic;
use crate::ensemble::Execution;

/// How properties are evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// By monitored runs, with a confidence interval.
    #[default]
    Statistical,
    /// On the chain of a model that has few enough states.
    Exact,
    /// For one agent among so many that the others follow the mean field.
    Fluid,
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Engine::Statistical => "statistical",
            Engine::Exact => "exact",
            Engine::Fluid => "fluid",
        })
    }
}

/// The answers to all properties of a query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answers {
    /// The model that was asked about.
    pub model: Model,
    /// How they were found.
    pub engine: Engine,
    /// One for each property, in the order of their texts.
    pub answers: Vec<Answer>,
    /// Why an answer is less sure than it looks.
    pub warnings: Vec<Diagnostic>,
    /// For the statistical engine: the seed, the last device and algorithm, and all events and time.
    pub execution: Option<Execution>,
    /// What else it takes to repeat the query.
    pub(crate) settings: Vec<(&'static str, serde_json::Value)>,
}

/// The answer to one property.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// Its label or its text, and the values of the loops around it.
    pub property: String,
    /// A probability, or an expected reward.
    pub value: f64,
    /// An estimate's confidence interval.
    pub interval: Option<(f64, f64)>,
    /// An estimate's standard error.
    pub stderr: Option<f64>,
    /// How many runs an estimate rests on.
    pub runs: Option<u64>,
    /// How many states the exact engine listed.
    pub states: Option<usize>,
    /// What the value is compared with, unless the property asks `=?`.
    pub threshold: Option<f64>,
    /// Whether the comparison holds. None without a threshold, or if the runs could not tell.
    pub holds: Option<bool>,
    /// The probability as the window's end moves from its start to its own end, if that was asked for.
    pub passage: Vec<Stage>,
    /// How many transitions a reduction dropped.
    pub dropped: Option<usize>,
    pub(crate) is_reward: bool,
}

/// The probability of a path formula whose window ends at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// The window's end.
    pub time: f64,
    /// The probability.
    pub value: f64,
    /// An estimate's confidence interval, for this time by itself.
    pub interval: Option<(f64, f64)>,
}

impl Answers {
    /// Whether every threshold holds: false if one fails, and else None if one is undecided.
    pub fn holds(&self) -> Option<bool> {
        let verdicts = || {
            self.answers
                .iter()
                .filter(|answer| answer.threshold.is_some())
                .map(|answer| answer.holds)
        };
        match verdicts().any(|verdict| verdict == Some(false)) {
            true => Some(false),
            false => verdicts().all(|verdict| verdict.is_some()).then_some(true),
        }
    }
}
