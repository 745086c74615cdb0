//! Runs of one program that differ in their parameters.
//!
//! A parameter that varies is a look-up on a hidden count, as a schedule is. So a parameter set is
//! only a state to start from, and no algorithm has to know of it.

use std::collections::BTreeSet;

use super::events::Schedules;
use super::{Program, StateIndex};
use crate::diagnostics::{Code, Diagnostic, number};
use crate::model::{Expr, MAX_COUNT, PopulationId, PopulationModel};

/// A population, and its initial count in each set.
pub(super) type Start = (PopulationId, Vec<u32>);

#[derive(Debug)]
pub(crate) struct ParameterSets {
    /// The slots that may differ at time 0.
    pub slots: Vec<StateIndex>,
    /// For each set, their counts.
    pub counts: Vec<u32>,
}

/// The initial counts that vary, rounded. The model gets the largest of each, so that its bounds on
/// counts hold for all sets.
pub(super) fn starts(
    model: &mut PopulationModel,
    schedules: &Schedules,
) -> Result<Vec<Start>, Diagnostic> {
    let Some(register) = model.parameter_set else { return Ok(Vec::new()) };
    let sets = 0..=model.populations[register as usize].bound.unwrap_or(0);
    let (mut starts, mut counts) =
        (vec![(register, Vec::from_iter(sets.clone()))], vec![0; model.populations.len()]);
    for (id, population) in (0..).zip(&model.populations) {
        let definition = schedules.rewrite(&population.initial_definition);
        if model.reads([&definition]).contains(&register) {
            let count = |set| {
                counts[register as usize] = set;
                let value = definition.eval::<f64>(&model.state(&counts)).round();
                let message = || {
                    format!(
                        "the initial count of `{}` is {} {}",
                        population.name,
                        number(value),
                        model.describe_parameter_set(&counts)
                    )
                };
                match (0.0..=population.bound.unwrap_or(MAX_COUNT).into()).contains(&value) {
                    true => Ok(value as u32),
                    false => Err(Diagnostic::new(Code::BadValue, message())
                        .at(&model.families[population.family as usize].span)
                        .with_help("narrow the prior")),
                }
            };
            starts.push((id, sets.clone().map(count).collect::<Result<_, _>>()?));
        }
    }
    for (id, counts) in &starts {
        model.populations[*id as usize].initial = counts.iter().copied().max().unwrap_or(0);
    }
    Ok(starts)
}

/// Refuses a set in which the times of a schedule do not rise within its period.
pub(super) fn check_step_times(
    original: &PopulationModel,
    model: &PopulationModel,
    schedules: &Schedules,
) -> Result<(), Diagnostic> {
    let Some(register) = model.parameter_set else { return Ok(()) };
    let mut counts = vec![0; model.populations.len()];
    for (id, schedule) in &original.varied_schedules {
        let parameter = &original.parameters[*id];
        let times = Vec::from_iter(schedule.times.iter().map(|time| schedules.rewrite(time)));
        if model.reads(&times).iter().any(|&id| id != register)
            || times.iter().any(Expr::reads_time)
        {
            continue;
        }
        for set in 0..=model.populations[register as usize].bound.unwrap_or(0) {
            counts[register as usize] = set;
            let times = times.iter().map(|time| time.eval::<f64>(&model.state(&counts)));
            if !times.chain(schedule.period).is_sorted() {
                let (name, set) = (&parameter.name, model.describe_parameter_set(&counts));
                let message = format!("the steps of `{name}` are out of order {set}");
                let error = Diagnostic::new(Code::BadValue, message).at(&parameter.span);
                return Err(error.with_help(
                    "narrow the prior, or draw the length of a step and add it to its start",
                ));
            }
        }
    }
    Ok(())
}

impl PopulationModel {
    /// As in "where beta = 0.1".
    pub fn describe_parameter_set(&self, counts: &[u32]) -> String {
        let varied = self
            .parameters
            .iter()
            .filter(|parameter| matches!(parameter.definition, Expr::Lookup(..)));
        let values = varied.map(|one| {
            format!("{} = {}", one.name, number(one.definition.eval(&self.state(counts))))
        });
        format!("where {}", values.collect::<Vec<_>>().join(", "))
    }
}

impl Program {
    /// Applies the events of time 0 under each set. The first gives the program's initial state.
    pub(super) fn with_initial_events_for_each(self, starts: &[Start]) -> Result<Self, Diagnostic> {
        let initial_routines = self.events.initial_routines();
        let totals = self.model.populations.len() as StateIndex..self.initial.len() as StateIndex;
        let slots: BTreeSet<_> = starts
            .iter()
            .map(|start| start.0)
            .chain(totals)
            .chain(self.events.assigned())
            .collect();
        let mut sets = ParameterSets { slots: slots.into_iter().collect(), counts: Vec::new() };
        let mut counts = self.initial.clone();
        for set in 0..starts[0].1.len() {
            sets.slots.iter().for_each(|&slot| counts[slot as usize] = self.initial[slot as usize]);
            starts.iter().for_each(|(id, each)| counts[*id as usize] = each[set]);
            self.add_up_totals(&mut counts);
            self.run_initial_routines(&initial_routines, &mut counts)
                .map_err(|error| error.within(&self.model.describe_parameter_set(&counts)))?;
            sets.counts.extend(sets.slots.iter().map(|&slot| counts[slot as usize]));
        }
        sets.enter(0, &mut counts);
        Ok(Self { initial: counts, parameter_sets: Some(sets), ..self })
    }
}

impl ParameterSets {
    /// Turns the initial state under any set into that under this one.
    #[inline]
    pub fn enter(&self, set: usize, counts: &mut [u32]) {
        let own = &self.counts[set * self.slots.len()..];
        self.slots.iter().zip(own).for_each(|(&slot, &count)| counts[slot as usize] = count);
    }
}
