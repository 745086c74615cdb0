//! Turns a model with schedules and events into one without, and a script that sets its counts.

use std::sync::Arc;

use super::schedules::Schedules;
use super::script::Script;
use crate::diagnostics::Diagnostic;
use crate::model::{Expr, Model};

/// Also rewrites other expressions, which may read schedules.
pub(super) fn stage<'e>(
    model: &Arc<Model>,
    others: impl Iterator<Item = &'e mut Expr>,
) -> Result<(Arc<Model>, Script), Diagnostic> {
    let scheduled = model.parameters.iter().any(|parameter| parameter.schedule.is_some());
    if !scheduled && model.events.is_empty() {
        return Ok((Arc::clone(model), Script::default()));
    }
    let mut staged = model.without_events();
    let schedules = Schedules::new(model, &mut staged)?;
    staged.expressions_mut().for_each(|expr| *expr = schedules.rewrite(expr));
    others.for_each(|expr| *expr = schedules.rewrite(expr));
    let script = Script::write(&model.events, &schedules, &mut staged);
    Ok((Arc::new(staged), script))
}
