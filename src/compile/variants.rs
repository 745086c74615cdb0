//! Runs of one program that differ in their parameters.
//!
//! A parameter that varies is a look-up on a hidden count, as one with steps is. So a variant is
//! only a state to start from, and every algorithm takes it as it is.

use std::collections::BTreeSet;

use super::schedules::Schedules;
use super::{Program, Slot};
use crate::diagnostics::{Code, Diagnostic, number};
use crate::model::{Expr, MAX_COUNT, Model, PopulationId};

/// A population, and its initial count in each variant.
pub(super) type Start = (PopulationId, Vec<u32>);

#[derive(Debug)]
pub(crate) struct Variants {
    /// Those that may differ at time 0.
    pub slots: Vec<Slot>,
    /// For each variant, their counts.
    pub counts: Vec<u32>,
}

/// The initial counts that vary, rounded. The model gets the largest of each, so that what is proved
/// of it holds for all variants.
pub(super) fn starts(model: &mut Model, schedules: &Schedules) -> Result<Vec<Start>, Diagnostic> {
    let Some(register) = model.variant else { return Ok(Vec::new()) };
    let variants = 0..=model.populations[register as usize].bound.unwrap_or(0);
    let (mut starts, mut counts) =
        (vec![(register, Vec::from_iter(variants.clone()))], vec![0; model.populations.len()]);
    for (id, population) in (0..).zip(&model.populations) {
        let definition = schedules.rewrite(&population.initial_definition);
        if model.reads([&definition]).contains(&register) {
            let count = |variant| {
                counts[register as usize] = variant;
                let value = definition.eval::<f64>(&model.state(&counts)).round();
                let message = || {
                    format!(
                        "the initial count of `{}` is {} {}",
                        population.name,
                        number(value),
                        model.describe_variant(&counts)
                    )
                };
                match (0.0..=population.bound.unwrap_or(MAX_COUNT).into()).contains(&value) {
                    true => Ok(value as u32),
                    false => Err(Diagnostic::new(Code::BadValue, message())
                        .at(&model.families[population.family as usize].span)
                        .with_help("narrow the prior")),
                }
            };
            starts.push((id, variants.clone().map(count).collect::<Result<_, _>>()?));
        }
    }
    for (id, counts) in &starts {
        model.populations[*id as usize].initial = counts.iter().copied().max().unwrap_or(0);
    }
    Ok(starts)
}

impl Model {
    /// As in "where beta = 0.1".
    pub fn describe_variant(&self, counts: &[u32]) -> String {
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
    /// Lets the events of time 0 happen in each variant. The first is the program's initial state.
    pub(super) fn opened_for_each(self, starts: &[Start]) -> Result<Self, Diagnostic> {
        let (opening, totals) = (
            self.script.opening(),
            self.model.populations.len() as Slot..self.initial.len() as Slot,
        );
        let slots: BTreeSet<_> = starts
            .iter()
            .map(|start| start.0)
            .chain(totals)
            .chain(self.script.assigned())
            .collect();
        let mut variants = Variants { slots: slots.into_iter().collect(), counts: Vec::new() };
        let mut counts = self.initial.clone();
        for variant in 0..starts[0].1.len() {
            variants
                .slots
                .iter()
                .for_each(|&slot| counts[slot as usize] = self.initial[slot as usize]);
            starts.iter().for_each(|(id, each)| counts[*id as usize] = each[variant]);
            self.add_up_totals(&mut counts);
            self.open(&opening, &mut counts)
                .map_err(|error| error.within(&self.model.describe_variant(&counts)))?;
            variants.counts.extend(variants.slots.iter().map(|&slot| counts[slot as usize]));
        }
        variants.enter(0, &mut counts);
        Ok(Self { initial: counts, variants: Some(variants), ..self })
    }
}

impl Variants {
    /// Turns one variant's initial state into another's.
    #[inline]
    pub fn enter(&self, variant: usize, counts: &mut [u32]) {
        let own = &self.counts[variant * self.slots.len()..];
        self.slots.iter().zip(own).for_each(|(&slot, &count)| counts[slot as usize] = count);
    }
}
