//! Replaces each parameter that changes with time by a look-up on a hidden count: its phase.
//!
//! A propensity then reads the phase like any other count, so no algorithm can miss a change.

use rustc_hash::FxHashMap;

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::expr::{Leaves, Number, by_halves};
use crate::model::{Expr, List, Parameter, PopulationId, PopulationModel, Schedule, toposort};

/// Limits on a parameter that mixes schedules with different times, once it is written out.
const MOST_TERMS: usize = 20_000;
const DEEPEST: usize = 50;
/// Over all parameters.
const MOST_LEVELS: usize = 1 << 24;

/// The phase of all schedules that have the same times.
pub(in crate::compile) struct Phase {
    pub slot: PopulationId,
    pub span: Span,
    pub times: Vec<f64>,
    pub period: Option<f64>,
}

#[derive(Default)]
pub(in crate::compile) struct Schedules {
    pub phases: Vec<Phase>,
    /// What each parameter that changes with time stands for.
    meanings: Vec<Option<Expr>>,
    by_times: FxHashMap<(Vec<Number>, Option<Number>), PopulationId>,
    levels: usize,
}

/// The expressions that define a parameter, one for each phase.
fn definitions(parameter: &Parameter) -> Vec<&Expr> {
    match &parameter.schedule {
        Some(schedule) => schedule.steps.iter().map(|step| &step.1).collect(),
        None => vec![&parameter.definition],
    }
}

fn parameters_in(parameter: &Parameter) -> Vec<usize> {
    let mut read = Vec::new();
    for expr in definitions(parameter) {
        expr.for_each_leaf(&mut |leaf| {
            if let Expr::Parameter(id) = leaf {
                read.push(*id as usize);
            }
        });
    }
    read
}

/// Whether `expr` has at most `terms` terms, which it uses up, and nests at most `depth` deep.
fn fits(expr: &Expr, terms: &mut usize, depth: usize) -> bool {
    *terms = terms.saturating_sub(1);
    *terms > 0 && depth > 0 && expr.children().iter().all(|child| fits(child, terms, depth - 1))
}

impl Schedules {
    /// Adds the phases to `staged`, which has the parameters of `model`.
    pub fn new(model: &PopulationModel, staged: &mut PopulationModel) -> Result<Self, Diagnostic> {
        let parameters = &model.parameters;
        let mut schedules = Self { meanings: vec![None; parameters.len()], ..Self::default() };
        let reads: Vec<_> = parameters.iter().map(parameters_in).collect();
        let describe =
            |id: usize| (format!("`{}`", parameters[id].name), parameters[id].span.clone());
        for id in toposort::after_reads(&reads, describe)? {
            let parameter = &parameters[id];
            let cases: Vec<_> =
                definitions(parameter).into_iter().map(|expr| schedules.rewrite(expr)).collect();
            let meaning = match parameter.schedule.as_ref().filter(|_| cases.len() > 1) {
                Some(schedule) => {
                    let slot = schedules.phase_of(schedule, parameter, staged);
                    by_halves(&|| Expr::Count(slot), 0..cases.len(), &|at| cases[at].clone())
                }
                None if cases[0].reads_counts() => cases[0].clone(),
                None => continue,
            };
            let meaning = schedules.tabulate(meaning, staged);
            if !fits(&meaning, &mut { MOST_TERMS }, DEEPEST) || schedules.levels > MOST_LEVELS {
                let message = format!("`{}` combines too many steps of schedules", parameter.name);
                let help = "use fewer steps, or give the schedules that it reads the same times";
                return Err(Diagnostic::new(Code::OverLimit, message)
                    .at(&parameter.span)
                    .with_help(help));
            }
            schedules.meanings[id] = Some(meaning);
        }
        Ok(schedules)
    }

    fn phase_of(
        &mut self,
        schedule: &Schedule,
        of: &Parameter,
        staged: &mut PopulationModel,
    ) -> PopulationId {
        let times: Vec<_> = schedule.steps.iter().map(|step| step.0).collect();
        let key = (times.iter().copied().map(Number).collect(), schedule.period.map(Number));
        *self.by_times.entry(key).or_insert_with(|| {
            let name = format!("phase of {}", of.name);
            let slot = staged.add_register(name, &of.span, Some(times.len() as u32 - 1));
            self.phases.push(Phase { slot, span: of.span.clone(), times, period: schedule.period });
            slot
        })
    }

    /// One look-up in place of an expression that reads a single phase.
    fn tabulate(&mut self, meaning: Expr, staged: &PopulationModel) -> Expr {
        let mut slots = Vec::new();
        meaning.for_each_leaf(&mut |leaf| {
            if let Expr::Count(slot) | Expr::Lookup(slot, _) = leaf {
                slots.push(*slot);
            }
        });
        slots.dedup();
        let ([slot], false) = (&slots[..], matches!(meaning, Expr::Lookup(..))) else {
            return meaning;
        };
        let slot = *slot;
        let phases = 0..=staged.populations[slot as usize].bound.unwrap_or(0);
        let levels: List<_> =
            phases.map(|phase| Number(meaning.eval(&InPhase(staged, phase)))).collect();
        self.levels += levels.len();
        Expr::Lookup(slot, levels)
    }

    fn varies(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Parameter(id) => self.meanings[*id as usize].is_some(),
            _ => expr.children().iter().any(|child| self.varies(child)),
        }
    }

    /// `expr` with no parameter left in it that changes with time.
    pub fn rewrite(&self, expr: &Expr) -> Expr {
        if self.varies(expr) { expr.eval(self) } else { expr.clone() }
    }
}

impl Leaves<Expr> for Schedules {
    fn parameter(&self, id: u32) -> Expr {
        self.meanings[id as usize].clone().unwrap_or(Expr::Parameter(id))
    }

    fn count(&self, id: u32) -> Expr {
        Expr::Count(id)
    }

    fn total(&self, id: u32) -> Expr {
        Expr::Total(id)
    }
}

/// The values of an expression whose only count is a phase.
struct InPhase<'a>(&'a PopulationModel, u32);

impl Leaves<f64> for InPhase<'_> {
    fn parameter(&self, id: u32) -> f64 {
        self.0.parameters[id as usize].value
    }

    fn count(&self, _: u32) -> f64 {
        self.1.into()
    }

    fn total(&self, _: u32) -> f64 {
        unreachable!("a parameter reads no total")
    }
}
