//! Turns a model with schedules and events into one without, and a script that sets its counts.

use std::sync::Arc;

use super::schedules::Schedules;
use super::script::Script;
use crate::diagnostics::Diagnostic;
use crate::model::{Model, Observable};

/// Also rewrites the observables, which may read schedules.
pub(super) fn stage(
    model: &Arc<Model>,
    observables: &mut [Observable],
) -> Result<(Arc<Model>, Script), Diagnostic> {
    let scheduled = model.parameters.iter().any(|parameter| parameter.schedule.is_some());
    if !scheduled && model.events.is_empty() {
        return Ok((Arc::clone(model), Script::default()));
    }
    let mut staged = model.without_events();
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
