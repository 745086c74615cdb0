//! How much each transition bears on some populations (Feng 2016, section 5.2).

use std::collections::BinaryHeap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::means::Means;
use super::moments;
use crate::diagnostics::{Diagnostic, Error};
use crate::model::{Expr, PopulationId, PopulationModel, link_update};

/// The directed coupling graph.
pub(crate) struct Coupling<'a> {
    model: &'a PopulationModel,
    /// For each transition, its mean number of firings.
    pub firings: Vec<f64>,
    /// Those of the mean field.
    pub warnings: Vec<Diagnostic>,
    /// Whether only noise could make it fire, so that the mean field says nothing of its share.
    unseen: Vec<bool>,
    /// For each population, the transitions that change it, and by how much in all.
    changes: Vec<Vec<(usize, f64)>>,
}

impl<'a> Coupling<'a> {
    /// From the mean field up to this time.
    pub fn new(model: &'a Arc<PopulationModel>, until: f64) -> Result<Self, Error> {
        let (mut totals, mut sources, mut possible) =
            (Vec::new(), Vec::new(), vec![false; model.transitions.len()]);
        let warnings = moments::trace(model, until, &mut |piece, flows| {
            let means = Means::new(model, &piece, piece.middle());
            totals.resize(flows.len(), 0.0);
            sources.extend(flows[sources.len()..].iter().map(|flow| (flow.transition, flow.link)));
            for (total, flow) in totals.iter_mut().zip(flows) {
                *total += (piece.end - piece.start) * flow.rate.eval::<f64>(&means).max(0.0);
                possible[flow.transition] |= flow.rate != Expr::ZERO;
            }
            Ok(())
        })?;
        let mut firings = vec![0.0; model.transitions.len()];
        let mut changes = vec![Vec::<(usize, f64)>::new(); model.populations.len()];
        for ((id, link), total) in sources.into_iter().zip(totals) {
            let transition = &model.transitions[id];
            let update = match link {
                Some(link) => link_update(&model.state(&[]).links(transition)[link]).collect(),
                None => {
                    firings[id] = total;
                    transition.update.clone()
                }
            };
            for (population, by) in update {
                let (all, size) = (&mut changes[population as usize], total * f64::from(by).abs());
                match all.last_mut().filter(|last| last.0 == id) {
                    Some(last) => last.1 += size,
                    None => all.push((id, size)),
                }
            }
        }
        let unseen = possible
            .iter()
            .zip(&firings)
            .map(|(&possible, &firings)| possible && firings == 0.0)
            .collect();
        Ok(Self { model, firings, warnings, unseen, changes })
    }

    /// The share of these populations' changes that the transitions which are not `kept` make.
    pub fn lost_share(&self, populations: &[PopulationId], kept: &[bool]) -> f64 {
        let changes = || populations.iter().flat_map(|&id| &self.changes[id as usize]);
        let lost: f64 = changes().filter(|change| !kept[change.0]).map(|change| change.1).sum();
        if lost > 0.0 { lost / changes().map(|change| change.1).sum::<f64>() } else { 0.0 }
    }

    /// Whether no transition that is not `kept` can bear on these populations at all.
    pub fn is_closed(&self, populations: &[PopulationId], kept: &[bool]) -> bool {
        let model = self.model;
        let transitions = model.transitions.iter().zip(kept).filter(|(_, kept)| **kept);
        let assigned =
            model.reads(model.events.iter().flat_map(|event| &event.assignments).map(|set| &set.1));
        let mut inputs = transitions
            .flat_map(|(transition, _)| model.inputs(transition))
            .chain(assigned)
            .chain(populations.iter().copied());
        inputs.all(|id| self.changes[id as usize].iter().all(|change| kept[change.0]))
    }

    /// For each transition, the largest product of weights along a path from a target to it.
    pub fn coefficients(&self, targets: &[PopulationId]) -> Vec<f64> {
        let model = self.model;
        let mut sources = FxHashMap::<_, Vec<_>>::default();
        for (id, count) in model.events.iter().flat_map(|event| &event.assignments) {
            sources.entry(*id).or_default().extend(model.reads([count]));
        }
        let (mut coefficients, mut done) =
            (vec![0f64; model.transitions.len()], vec![false; model.populations.len()]);
        // Dijkstra's method. Floats that are not negative are ordered as their bits are.
        let mut queue: BinaryHeap<_> = targets.iter().map(|&id| (1f64.to_bits(), id)).collect();
        while let Some((bits, population)) = queue.pop() {
            if std::mem::replace(&mut done[population as usize], true) {
                continue;
            }
            queue.extend(
                sources.get(&population).into_iter().flatten().map(|&source| (bits, source)),
            );
            let changes = &self.changes[population as usize];
            let all: f64 = changes.iter().map(|change| change.1).sum();
            for &(id, size) in changes {
                let coefficient =
                    f64::from_bits(bits) * if self.unseen[id] { 1.0 } else { size / all };
                if coefficient > coefficients[id] {
                    coefficients[id] = coefficient;
                    queue.extend(
                        model
                            .inputs(&model.transitions[id])
                            .into_iter()
                            .map(|input| (coefficient.to_bits(), input)),
                    );
                }
            }
        }
        coefficients
    }
}
