//! Refuses models that 32-bit floats would simulate wrongly.

use rustc_hash::FxHashSet;

use super::layout::{LEAST_RATE, MOST_RATE};
use crate::compile::floats::TOLERANCE;
use crate::compile::{CompiledExpr, Delivery, ExprTable, Program, Reaction, Reactions};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::engine::Job;
use crate::model::Expr;

/// End times within this factor of 1 leave waits and rates inside a float's range.
const TIME_RANGE: f64 = 1e15;
/// A formula may be off by so little that it changes only this many events, or receptions of one
/// message.
const NEGLIGIBLE: f64 = 1e-7;

/// A shorter window, as a share of its time, holds too few different floats.
const FINEST_WINDOW: f64 = 4e-6;

fn refusal(program: &Program, reaction: &Reaction, problem: &str) -> Diagnostic {
    let transition = &program.model.transitions[reaction.transition as usize];
    refusal_at(&transition.span, &format!("`{}` {problem}", transition.action))
}

fn refusal_at(span: &Span, problem: &str) -> Diagnostic {
    let message = format!("{problem}, which the GPU's 32-bit floats cannot hold");
    Diagnostic::new(Code::SinglePrecision, message).at(span).with_help("use `--device cpu`")
}

/// Each formula with a reaction that uses it, and the slot of its listeners if it belongs to a link.
fn formulas(
    program: &Program,
) -> impl Iterator<Item = (&Reaction, &CompiledExpr, Option<Option<u32>>)> {
    let mut seen = FxHashSet::default();
    program.reactions.all.iter().flat_map(move |reaction| {
        let links = match reaction.delivery {
            Delivery::Broadcast(links) | Delivery::Unicast(links) if seen.insert(links.0) => links,
            _ => Default::default(),
        };
        let links = links.of(&program.reactions.links).iter();
        let of_links = links.flat_map(move |link| {
            [&link.weight, &link.accept].map(|f| (reaction, f, Some(link.from)))
        });
        [(reaction, &reaction.propensity, None)].into_iter().chain(of_links)
    })
}

/// Checks the duration and every constant.
pub(super) fn check_ranges(job: &Job) -> Result<(), Diagnostic> {
    if !(1.0 / TIME_RANGE..=TIME_RANGE).contains(&job.duration()) {
        let message =
            format!("the GPU's 32-bit floats cannot cover a time of {:e}", job.duration());
        return Err(Diagnostic::new(Code::SinglePrecision, message).with_help("use `--device cpu`"));
    }
    let program = job.program;
    let mut checked_levels = FxHashSet::default();
    let mut misfit = |formula| misfit(&program.formulas, formula, &mut checked_levels);
    for (reaction, formula, link) in formulas(program) {
        let is_rate = link.is_none() && matches!(formula, CompiledExpr::General { .. });
        // A proof lets a tiny value become 0. That is harmless in a rate, but a weight has no scale.
        let found = match is_rate {
            true => program
                .formulas
                .float_code()
                .unproved_constants(formula)
                .into_iter()
                .find(is_misfit),
            false => misfit(formula),
        };
        if let Some(value) = found {
            return Err(refusal(program, reaction, &format!("has the constant {value:e}")));
        }
    }
    for (op, line) in program.bytecode.ops.iter().zip(&program.events.instructions) {
        if let Some(value) = op.value().formulas().iter().find_map(&mut misfit) {
            return Err(refusal_at(&line.span, &format!("an event has the constant {value:e}")));
        }
    }
    let Reactions { all, acceptances, delays, .. } = &program.reactions;
    let of_delays = delays
        .iter()
        .flat_map(|it| it.arguments.iter().map(|own| (&all[it.reaction as usize], own)));
    let thinned =
        all.iter().zip(acceptances).filter_map(|(reaction, it)| Some((reaction, it.as_ref()?)));
    let is_too_brief = program.events.finest_window.is_some_and(|share| share < FINEST_WINDOW);
    if let Some((reaction, _)) = thinned.clone().next().filter(|_| is_too_brief) {
        return Err(refusal(program, reaction, "changes within a very short time"));
    }
    for (reaction, formula) in of_delays.chain(thinned) {
        if let Some(value) = misfit(formula) {
            return Err(refusal(program, reaction, &format!("has the constant {value:e}")));
        }
    }
    if let Some(monitor) = &program.monitor
        && let Some(value) = monitor.formulas().find_map(misfit)
    {
        return Err(refusal_at(&monitor.span, &format!("the property has the constant {value:e}")));
    }
    Ok(())
}

/// A constant of the formula that is out of range. `checked_levels` has the first row of each
/// schedule that needs no second look.
fn misfit(
    tables: &ExprTable,
    formula: &CompiledExpr,
    checked_levels: &mut FxHashSet<u32>,
) -> Option<f64> {
    let mut constants = Vec::new();
    match *formula {
        CompiledExpr::Constant(value)
        | CompiledExpr::Linear(value, _)
        | CompiledExpr::Bilinear(value, ..) => constants.push(value),
        CompiledExpr::General { shape, slots, coefficients } => {
            let operands = |id: u32| &tables.slots[(slots + id) as usize..];
            tables.shapes[shape as usize].for_each_leaf(&mut |leaf| match *leaf {
                Expr::Parameter(id) => {
                    constants.push(tables.coefficients[(coefficients + id) as usize])
                }
                Expr::Total(id) => {
                    constants.extend(tables.terms_of(operands(id)[0]).iter().map(|term| term.0))
                }
                Expr::Lookup(id, _) if checked_levels.insert(operands(id)[1]) => {
                    constants.extend(tables.levels_of(operands(id)).iter().map(|level| level.0));
                }
                _ => {}
            });
        }
    }
    constants.into_iter().find(is_misfit)
}

fn is_misfit(value: &f64) -> bool {
    *value != 0.0 && !(LEAST_RATE..=MOST_RATE).contains(&value.abs())
}

/// Evaluates every general formula in one state at both precisions. That catches what proofs
/// and error bounds do not: a probability just below 1.
pub(super) fn audit(job: &Job, counts: &[u32]) -> Result<(), Diagnostic> {
    let program = job.program;
    for (reaction, formula, link) in formulas(program) {
        let is_amount = || {
            reaction.delivery.links().of(&program.reactions.links).iter().any(|it| it.law.is_some())
        };
        let weight = match link {
            _ if !matches!(formula, CompiledExpr::General { .. }) => continue,
            Some(None) if is_amount() => continue,
            None if program.reactions.is_enabled(reaction, counts) => job.until,
            None => continue,
            Some(from) => from.map_or(1.0, |slot| f64::from(counts[slot as usize])),
        };
        let exact = program.formulas.value(formula, counts);
        let rounded = program.formulas.float_code().value(&program.formulas, formula, counts);
        let error = (rounded - exact).abs();
        // Of a probability near 1, the few who miss the message have to be right too.
        let misses = link.is_some()
            && exact < 1.0
            && error > TOLERANCE * (1.0 - exact)
            && error * weight > TOLERANCE;
        let wrong = error > TOLERANCE * exact && error * weight > NEGLIGIBLE;
        if (0.0..=f64::MAX).contains(&exact) && (wrong || misses) {
            let problem = format!("has a formula whose value is {exact:e}");
            return Err(refusal(program, reaction, &problem));
        }
    }
    Ok(())
}
