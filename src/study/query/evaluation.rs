//! Turns one property into a trial, and has the chosen engine answer it.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Answer, Answers, Engine, Query, Stage};
use crate::analysis::{Checked, check_agent, check_chain, initial_state};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::ensemble::{Completed, Progress};
use crate::lang;
use crate::model::Feature;
use crate::model::agent::Agent;
use crate::model::path_problem::{PathProblem, Setting};
use crate::model::property::{Operator, Property, Question};
use crate::model::reward::Basis;
use crate::model::{self, Expr};
use crate::progress::reporter;
use crate::study::reduction::{Proposal, Search, Tolerance};

/// The share of a value within which each deterministic engine cannot place a threshold.
const EXACT_DOUBT: f64 = 1e-9;
const FLUID_DOUBT: f64 = 1e-5;
/// The fluid engine cuts smaller probabilities off.
const FLUID_CUT: f64 = 1e-14;

/// What all properties of a query share.
pub(super) struct Subject {
    /// With the single agent in it.
    model: Arc<model::PopulationModel>,
    agent: Option<Agent>,
    start: Vec<u32>,
}

impl Query {
    pub(super) fn subject(&self, warnings: &mut Vec<Diagnostic>) -> Result<Subject, Error> {
        let mut model = Arc::clone(&self.model.ir);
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
        if state.is_some() {
            let features = [Feature::Delay, Feature::RandomProduct, Feature::RandomStart];
            model.refuse(
                "a property of one agent",
                &features,
                "ask about counts, without `--agent`",
            )?;
        }
        let agent = state.map(|state| Agent::new(&model, state)).transpose()?;
        Ok(Subject { start: initial_state(&model)?, model, agent })
    }

    pub(super) fn answer(
        &self,
        subject: &Subject,
        property: &Property,
        grid: &[f64],
        found: &mut Answers,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Completed<Answer>, Error> {
        let (Subject { model, agent, start }, operator) = (subject, &property.operator);
        found.warnings.extend(property.nested.iter().chain([operator]).filter_map(lint));
        if let Question::Next(..) = operator.question {
            model.refuse("`X`", &[Feature::RandomStart], "use `F` or `U`")?;
        }
        if let (Engine::Fluid, Some(agent)) = (self.engine, agent) {
            let (values, warnings) = check_agent(model, agent, property, grid)?;
            add_new(&mut found.warnings, warnings);
            let doubt = [FLUID_DOUBT, FLUID_CUT];
            return Ok(Completed::Whole(computed(
                operator,
                grid,
                &values,
                doubt,
                &mut found.warnings,
            )));
        }
        let counts_firings = self.engine == Engine::Statistical && self.reduce.is_none();
        let mut problem = PathProblem::new(
            &Setting { model, agent: agent.as_ref(), start, counts_firings },
            operator,
        );
        let dropped = self
            .reduce
            .map(|error| self.shrink(&mut problem, operator, error, &mut found.warnings))
            .transpose()?;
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
            let Checked { values, states, error, warning } = check_chain(
                &problem,
                if grid.is_empty() { &horizon } else { grid },
                self.max_states,
                &reporter(watch),
            )?;
            found.warnings.extend(warning.map(|warning| warning.at(&operator.span)));
            let answer =
                computed(operator, grid, &values, [EXACT_DOUBT, error], &mut found.warnings);
            return Ok(Completed::Whole(Answer { states: Some(states), dropped, ..answer }));
        }
        Ok(self.estimate((&problem, operator), start, grid, watch)?.map(|estimate| {
            found.warnings.extend(estimate.warnings);
            found.execution =
                estimate.execution.map(|execution| execution.after(found.execution.take()));
            Answer { dropped, ..estimate.answer }
        }))
    }

    /// Gives how many transitions were dropped.
    fn shrink(
        &self,
        problem: &mut PathProblem,
        operator: &Operator,
        error: f64,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<usize, Error> {
        let until = match operator.question.horizon() {
            0.0 => return Ok(0),
            time if time.is_finite() => time,
            _ => self.simulation.sampling().end(&self.model)?,
        };
        let mut counts = Vec::new();
        for expr in [&problem.hold, &problem.goal, &problem.reward_rate] {
            expr.for_each_leaf(&mut |leaf| {
                counts.extend((leaf.reads_counts() && !leaf.reads_time()).then(|| leaf.clone()))
            });
        }
        if counts.is_empty() {
            return Ok(0);
        }
        let counts: indexmap::IndexSet<Expr> = counts.into_iter().collect();
        let targets: Vec<_> = counts.iter().map(|count| problem.observable(count)).collect();
        let Proposal { pruned, warnings: of_equations, .. } = Search {
            model: &problem.model,
            targets: &targets,
            until,
            tolerance: Tolerance::of(error),
        }
        .run()?;
        add_new(warnings, of_equations);
        problem.expressions_mut().into_iter().for_each(|expr| *expr = pruned.translate(expr));
        let dropped = problem.model.transitions.len() - pruned.model.transitions.len();
        problem.model = Arc::new(pruned.model);
        Ok(dropped)
    }
}

/// Every property has the same mean field, so its warnings are given once.
fn add_new(warnings: &mut Vec<Diagnostic>, new: Vec<Diagnostic>) {
    for warning in new {
        let is_same =
            |old: &Diagnostic| old.code() == warning.code() && old.location() == warning.location();
        if !warnings.iter().any(is_same) {
            warnings.push(warning);
        }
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

/// From values without sampling error, of which the last is the property's own. It may be off by
/// a `share` of itself and an `amount`.
fn computed(
    operator: &Operator,
    grid: &[f64],
    values: &[f64],
    [share, amount]: [f64; 2],
    warnings: &mut Vec<Diagnostic>,
) -> Answer {
    let tidy = |&value: &f64| if operator.question.is_probability() { value.clamp(0.0, 1.0) } else { value } + 0.0;
    let value = tidy(&values[values.len() - 1]);
    if operator.threshold.is_some_and(|it| (value - it.value).abs() <= share * value.abs() + amount)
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
