//! Replaces all that is not a count or a transition: a run's past, schedules, the time and events.

use std::sync::Arc;

use super::erlang::Expansion;
use super::events::{EventProgram, Schedules};
use super::parameter_sets::{self, Start};
use super::{erlang, history, time};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::{Binary, Function};
use crate::model::{Expr, Feature, Observable, PopulationModel, Trigger, Variate};

/// How the model will be followed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Exact,
    /// With the length of fixed steps, if it takes such.
    Leaps(Option<f64>),
    /// By equations, which read the time themselves.
    Analysis,
}

/// What is read from a run, by how it has to follow the time.
#[derive(Default)]
pub(super) struct Outputs<'e> {
    /// At sample times.
    pub sampled: Vec<&'e mut Observable>,
    /// At every instant.
    pub conditions: Vec<&'e mut Observable>,
    /// Those conditions that end a run.
    pub stops: Vec<&'e mut Observable>,
    /// Over time, as a reward is.
    pub integrated: Vec<&'e mut Observable>,
}

impl Outputs<'_> {
    pub fn all(&mut self) -> impl Iterator<Item = &mut Observable> {
        let lists =
            [&mut self.sampled, &mut self.conditions, &mut self.stops, &mut self.integrated];
        lists.into_iter().flatten().map(|output| &mut **output)
    }

    fn values(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.all().map(|output| &mut output.value)
    }
}

#[derive(Default)]
pub(super) struct Lowered {
    pub model: Arc<PopulationModel>,
    pub events: EventProgram,
    pub starts: Vec<Start>,
    pub expansion: Expansion,
}

/// `times` are the sample times, or none for the long run. With `has_phases`, delays become phases
/// for exact simulation too.
pub(super) fn lower(
    model: &Arc<PopulationModel>,
    mut outputs: Outputs,
    (purpose, has_phases): (Purpose, bool),
    times: &[f64],
) -> Result<Lowered, Diagnostic> {
    let is_delay = |function: &Function| matches!(function, Function::Delay(..));
    if let Some(call) = outputs.values().find_map(|value| value.find_call(&is_delay).cloned()) {
        let message = "this reward for a delayed action has no rate to be earned at";
        let help = "give it a constant amount, and use `--engine statistical`";
        return Err(Diagnostic::new(Code::Unsupported, message).at(&call.span).with_help(help));
    } else if let Purpose::Leaps(_) = purpose {
        model.refuse("a method that leaps", &[Feature::RandomProduct], "use `--method ssa`")?;
    }
    let is_plain = model.parameters.iter().all(|parameter| parameter.schedule.is_none())
        && model.events.is_empty()
        && model.parameter_set.is_none()
        && model.find(Feature::Time).or_else(|| model.find(Feature::Delay)).is_none()
        && outputs.values().all(|value| !value.reads_time() && value.history().is_none());
    if is_plain {
        return Ok(Lowered { model: Arc::clone(model), ..Lowered::default() });
    }
    let mut staged = PopulationModel {
        parameter_set: model.parameter_set,
        until: model.until,
        events: model.events.clone(),
        ..model.without_events()
    };
    let incidences = history::lower(&mut staged, outputs.values())?;
    let expansion = match purpose {
        Purpose::Exact if !has_phases => Expansion::default(),
        Purpose::Leaps(_) => erlang::expand(&mut staged, outputs.values(), "a method that leaps")?,
        _ => erlang::expand(&mut staged, outputs.values(), "a Markov chain")?,
    };
    let mut schedules = Schedules::new(&mut staged)?;
    parameter_sets::check_step_times(model, &staged, &schedules)?;
    staged
        .expressions_mut()
        .chain(outputs.values())
        .for_each(|expr| *expr = schedules.rewrite(expr));
    let mut events = time::lower(&mut staged, &mut outputs, purpose, times, &mut schedules.phases)?;
    for (id, transition) in staged.transitions.iter_mut().enumerate() {
        if let Some(delay) = transition.delay().cloned() {
            staged.delays.insert(id, delay);
            transition.rate = Expr::ZERO;
        }
    }
    if let Some(span) = model.find(Feature::RandomStart) {
        let started = *events.started.insert(staged.add_register("started".into(), span, Some(1)));
        for stop in &mut outputs.stops {
            stop.value = Expr::binary(Binary::And, Expr::Count(started), stop.value.clone());
        }
    }
    let fixed = staged.delays.values().find(|delay| delay.variate() == Some(Variate::Constant));
    if let Some(span) = fixed.filter(|_| !schedules.phases.is_empty()).map(|it| it.span.clone()) {
        let slot = *events.changing.insert(staged.add_register("changing".into(), &span, Some(1)));
        for stop in &mut outputs.stops {
            let is_over = Expr::binary(Binary::Less, Expr::Count(slot), Expr::ONE);
            stop.value = Expr::binary(Binary::And, is_over, stop.value.clone());
        }
    }
    let mut own = std::mem::take(&mut staged.events);
    own.sort_by_key(|event| event.trigger != Trigger::Start);
    let events = events.write(&own, &schedules, &incidences, &mut staged);
    let starts = parameter_sets::starts(&mut staged, &schedules)?;
    Ok(Lowered { model: Arc::new(staged), events, starts, expansion })
}
