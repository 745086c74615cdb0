//! Replaces `fired`, `incidence` and `peak` by hidden counts.
//!
//! A counter is one more product of its transitions. A peak keeps a copy of each sum of counts that
//! it reads, which a `when` renews whenever the counts give a greater value than the copies.

use rustc_hash::FxHashMap;

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::expr::{Binary, Call, Function};
use crate::model::{Event, Expr, PopulationId, PopulationModel, Trigger, parameters_in};

struct Lowering<'a> {
    model: &'a mut PopulationModel,
    known: FxHashMap<Call, Expr>,
    counters: FxHashMap<String, Vec<PopulationId>>,
    incidences: Vec<PopulationId>,
    peaks: Vec<Event>,
}

fn is_sum_of_counts(expr: &Expr) -> bool {
    match expr {
        Expr::Sum(_) | Expr::Binary(Binary::Add, _) => expr.children().iter().all(is_sum_of_counts),
        _ => matches!(expr, Expr::Count(_) | Expr::Total(_)),
    }
}

/// Gives the counters that start again after each sample.
pub(super) fn lower<'e>(
    model: &mut PopulationModel,
    outputs: impl Iterator<Item = &'e mut Expr>,
) -> Result<Vec<PopulationId>, Diagnostic> {
    let (known, counters, incidences, peaks) = Default::default();
    let mut lowering = Lowering { model, known, counters, incidences, peaks };
    for output in outputs.filter(|output| output.history().is_some()) {
        *output = lowering.rewrite(output)?;
    }
    let Lowering { model, counters, incidences, peaks, .. } = lowering;
    for transition in model.transitions.iter_mut().filter(|_| !counters.is_empty()) {
        let (whole, name) = (&*transition.action, transition.action_name());
        let names = [whole].into_iter().chain((name != whole).then_some(name));
        let own = names.filter_map(|name| counters.get(name)).flatten();
        let changes = Vec::from_iter(own.map(|&counter| (counter, 1)));
        transition.also_change(changes);
    }
    // They come first, so that they see a state that another event ends at once.
    model.events.splice(..0, peaks);
    Ok(incidences)
}

impl Lowering<'_> {
    fn rewrite(&mut self, expr: &Expr) -> Result<Expr, Diagnostic> {
        let inner = expr.try_with_children(|child| self.rewrite(child))?;
        let Some(call) = inner.as_call().filter(|call| call.function.reads_history()) else {
            return Ok(inner);
        };
        if let Some(known) = self.known.get(call) {
            return Ok(known.clone());
        }
        let value = match call.function.action() {
            None => self.peak(call)?,
            Some(action) => {
                let name = format!("{}({action})", call.function.name());
                let counter = self.model.add_register(name, &call.span, None);
                self.counters.entry(action.into()).or_default().push(counter);
                self.incidences
                    .extend(matches!(call.function, Function::Incidence(_)).then_some(counter));
                Expr::Count(counter)
            }
        };
        Ok(self.known.entry(call.clone()).or_insert(value).clone())
    }

    fn peak(&mut self, Call { arguments, span, .. }: &Call) -> Result<Expr, Diagnostic> {
        let (value, read) = (&arguments[0], parameters_in(&arguments[0]));
        let varies = if read.is_empty() { Vec::new() } else { self.model.varying() };
        if value.reads_time() || read.into_iter().any(|id| varies[id]) {
            let message = "`peak` cannot read the time, or a parameter that changes";
            let error = Diagnostic::new(Code::Unsupported, message).at(span);
            return Err(
                error.with_help("take the peak of counts, or of a formula of counts and constants")
            );
        }
        let mut copies = Vec::new();
        let peak = self.with_copies(value, &mut copies, span);
        let condition = Expr::binary(Binary::Less, peak.clone(), value.clone());
        self.peaks.push(Event::new(
            span,
            Trigger::When { condition, at_start: false },
            copies.clone(),
        ));
        self.model.events.push(Event::new(span, Trigger::Start, copies));
        Ok(peak)
    }

    fn with_copies(
        &mut self,
        expr: &Expr,
        copies: &mut Vec<(PopulationId, Expr)>,
        span: &Span,
    ) -> Expr {
        if !is_sum_of_counts(expr) {
            return expr.with_children(|child| self.with_copies(child, copies, span));
        }
        let copy = self.model.add_register("peak".into(), span, None);
        copies.push((copy, expr.clone()));
        Expr::Count(copy)
    }
}
