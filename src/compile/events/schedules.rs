//! Replaces each parameter that changes with time by a look-up on a hidden count: its phase.
//!
//! One that events set has the number of its last setting there.
//!
//! A propensity then reads the phase like any other count, so no algorithm can miss a change.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::expr::{Leaves, Number, Part, by_halves};
use crate::model::{
    self, Expr, List, Parameter, ParameterId, PopulationId, PopulationModel, Schedule, toposort,
};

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
    /// For each parameter that an event sets to what only a run can tell, the slots that store it.
    pub registers: FxHashMap<ParameterId, [PopulationId; 3]>,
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

impl Schedules {
    /// Adds the phases to the model, and makes its events assign to them.
    pub fn new(staged: &mut PopulationModel) -> Result<Self, Diagnostic> {
        let parameters = &staged.parameters.clone();
        let mut schedules = Self { meanings: vec![None; parameters.len()], ..Self::default() };
        let settings = schedules.select_settings(staged);
        let mut reads: Vec<_> = parameters.iter().map(parameters_in).collect();
        for (&id, (_, values)) in &settings {
            reads[id as usize].extend(values.iter().flat_map(model::parameters_in));
        }
        let describe =
            |id: usize| (format!("`{}`", parameters[id].name), parameters[id].span.clone());
        for id in toposort::after_reads(&reads, describe)? {
            let parameter = &parameters[id];
            let setting = settings.get(&(id as ParameterId));
            let cases =
                definitions(parameter).into_iter().chain(setting.into_iter().flat_map(|it| &it.1));
            let cases = Vec::from_iter(cases.map(|expr| schedules.rewrite(expr)));
            let pick =
                |slot| by_halves(&|| Expr::Count(slot), 0..cases.len(), &|at| cases[at].clone());
            let meaning = match (parameter.schedule.as_ref().filter(|_| cases.len() > 1), setting) {
                (Some(schedule), _) if schedule.is_linear => {
                    schedules.rewrite(&schedule.formula(&parameter.span))
                }
                (Some(schedule), _) => pick(schedules.phase_of(schedule, parameter, staged)),
                (None, Some(&(slot, _))) => pick(slot),
                (None, None) if cases[0].reads_counts() => cases[0].clone(),
                (None, None) => continue,
            };
            let meaning = schedules.tabulate(meaning, staged);
            if !meaning.fits(&mut { MOST_TERMS }, DEEPEST) || schedules.levels > MOST_LEVELS {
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

    /// For each parameter that events set: the slot that says which value it has, and its values
    /// after the first. A setting stays in its event only if its value has to be stored.
    fn select_settings(
        &mut self,
        staged: &mut PopulationModel,
    ) -> FxHashMap<ParameterId, (PopulationId, IndexSet<Expr>)> {
        let (varies, mut events, mut all) =
            (staged.varying(), std::mem::take(&mut staged.events), FxHashMap::default());
        for event in &mut events {
            for (id, value) in std::mem::take(&mut event.settings) {
                let name = format!("setting of {}", staged.parameters[id as usize].name);
                let mut add = |most| staged.add_register(name.clone(), &event.span, Some(most));
                let (slot, values) = all.entry(id).or_insert_with(|| (add(0), IndexSet::new()));
                let case = if value.reads_counts()
                    || model::parameters_in(&value).into_iter().any(|id| varies[id])
                {
                    event.settings.push((id, value));
                    Part::joined(
                        *self
                            .registers
                            .entry(id)
                            .or_insert_with(|| Part::ALL.map(|part| add(part.most()))),
                    )
                } else {
                    value
                };
                event
                    .assignments
                    .push((*slot, Expr::number((values.insert_full(case).0 + 1) as f64)));
                staged.populations[*slot as usize].bound = Some(values.len() as u32);
            }
        }
        staged.events = events;
        all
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
        let ([slot], false) =
            (&slots[..], matches!(meaning, Expr::Lookup(..)) || meaning.reads_time())
        else {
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
