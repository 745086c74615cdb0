//! Lowers schedules and events to hidden counts, and an event program that sets them.

mod bytecode;
mod codegen;
mod log;
mod schedules;
mod times;

use std::sync::Arc;

use super::parameter_sets::{self, Start};
use crate::diagnostics::Diagnostic;
use crate::model::{Expr, PopulationModel};
pub(crate) use bytecode::{EventBytecode, EventError, Op, Operand};
pub(crate) use codegen::{Action, END, EventProgram};
pub(crate) use log::EventLog;
pub(super) use schedules::Schedules;
pub(crate) use times::{DueEvent, coincide};

/// Gives the model without schedules and events. Also rewrites `others`, which may read schedules.
pub(super) fn lower<'e>(
    model: &Arc<PopulationModel>,
    others: impl Iterator<Item = &'e mut Expr>,
) -> Result<(Arc<PopulationModel>, EventProgram, Vec<Start>), Diagnostic> {
    let scheduled = model.parameters.iter().any(|parameter| parameter.schedule.is_some());
    if !scheduled && model.events.is_empty() && model.parameter_set.is_none() {
        return Ok((Arc::clone(model), EventProgram::default(), Vec::new()));
    }
    let mut staged = PopulationModel {
        parameter_set: model.parameter_set,
        until: model.until,
        ..model.without_events()
    };
    let schedules = Schedules::new(model, &mut staged)?;
    staged.expressions_mut().for_each(|expr| *expr = schedules.rewrite(expr));
    others.for_each(|expr| *expr = schedules.rewrite(expr));
    let events = EventProgram::write(&model.events, &schedules, &mut staged);
    let starts = parameter_sets::starts(&mut staged, &schedules)?;
    Ok((Arc::new(staged), events, starts))
}
