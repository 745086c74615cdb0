//! `steps` and `linear`, from the text or from a file.

use super::Lowering;
use super::evaluate::bad_value;
use super::value::Scope;
use crate::diagnostics::Span;
use crate::lang::tree::{Name, Node, Steps};
use crate::lang::{Folder, Result, data};
use crate::model::{Expr, Schedule};

fn check_time(schedule: &Schedule, what: &str, time: f64, span: &Span) -> Result<()> {
    let rule = match schedule.steps.last() {
        None if schedule.is_linear && !(0.0..f64::INFINITY).contains(&time) => {
            "finite and not negative".to_owned()
        }
        None if !schedule.is_linear && time != 0.0 => "0".to_owned(),
        Some((last, _)) if time <= *last || time.is_infinite() => {
            format!("finite and greater than {last}, the time of the step before")
        }
        _ => return Ok(()),
    };
    Err(bad_value(what, time, &rule, span, &Scope::new()))
}

impl Lowering<'_> {
    pub(super) fn schedule(
        &mut self,
        name: &Name,
        is_linear: bool,
        (steps, period): (&Steps, Option<&Node>),
        folder: Folder,
    ) -> Result<Schedule> {
        let (mut schedule, what) =
            (Schedule { is_linear, ..Schedule::default() }, "the time of this step");
        match steps {
            Steps::Listed(steps) => {
                for (node, value) in steps {
                    let (evaluator, scope) = (self.evaluator(), &mut Scope::new());
                    let formula = evaluator.number(node, scope)?;
                    // A later step may come at another time in each run.
                    let is_free = !is_linear && !schedule.steps.is_empty();
                    let free = evaluator.constant(&formula).filter(|it| is_free && !it.is_nan());
                    let time = free.map_or_else(|| evaluator.fixed(node, scope), Ok)?;
                    check_time(&schedule, what, time, &node.span)?;
                    schedule.steps.push((time, self.finite(name, value)?));
                    schedule.times.extend((!is_linear).then_some(formula));
                }
                if schedule.times.iter().all(|time| time.as_number().is_some()) {
                    schedule.times.clear();
                }
            }
            Steps::File(file) => {
                let source = self.file(file, folder)?;
                data::schedule(&name.text, &source, &mut |time, value, span| {
                    check_time(&schedule, what, time, span)?;
                    schedule.steps.push((time, Expr::number(value)));
                    Ok(())
                })?;
            }
        }
        if let Some(node) = period {
            let period = self.evaluator().fixed(node, &mut Scope::new())?;
            // A line may give the value at the end of its period, and then jumps back.
            let (first, last) = (schedule.steps[0].0, schedule.steps[schedule.steps.len() - 1].0);
            if !(is_linear && first == 0.0 && last > 0.0 && last == period) {
                check_time(&schedule, "the period", period, &node.span)?;
            }
            schedule.period = Some(period);
        }
        Ok(schedule)
    }
}
