//! Turns a model with schedules and events into one without, and a script that sets its counts.

use std::sync::Arc;

use super::schedules::Schedules;
use super::script::Script;
use crate::diagnostics::{Diagnostic, Span};
use crate::model::{Expr, Family, Model, Observable, Population, PopulationId};

/// Also rewrites the observables, which may read schedules.
pub(super) fn stage(
    model: &Arc<Model>,
    observables: &mut [Observable],
) -> Result<(Arc<Model>, Script), Diagnostic> {
    let scheduled = model.parameters.iter().any(|parameter| parameter.schedule.is_some());
    if !scheduled && model.events.is_empty() {
        return Ok((Arc::clone(model), Script::default()));
    }
    let mut staged = Model {
        parameters: model.parameters.clone(),
        families: model.families.clone(),
        populations: model.populations.clone(),
        transitions: model.transitions.clone(),
        audiences: model.audiences.clone(),
        ..Model::default()
    };
    let schedules = Schedules::new(model, &mut staged)?;
    let links = staged.audiences.iter_mut().flat_map(|audience| &mut audience.links);
    let rates = staged.transitions.iter_mut().map(|transition| &mut transition.rate);
    let observed = observables.iter_mut().map(|observable| &mut observable.value);
    for expr in
        links.flat_map(|link| [&mut link.weight, &mut link.accept]).chain(rates).chain(observed)
    {
        *expr = schedules.rewrite(expr);
    }
    let script = Script::write(&model.events, &schedules, &mut staged);
    Ok((Arc::new(staged), script))
}

/// Adds a hidden count that starts at 0, and that only the script changes.
pub(super) fn add_register(
    model: &mut Model,
    name: String,
    span: &Span,
    bound: Option<u32>,
) -> PopulationId {
    let (id, family) = (model.populations.len() as u32, model.families.len() as u32);
    model.families.push(Family {
        name: name.clone(),
        span: span.clone(),
        members: vec![id],
        hidden: true,
    });
    model.populations.push(Population {
        name,
        family,
        initial: 0,
        initial_definition: Expr::ZERO,
        bound,
        is_given: false,
    });
    id
}
