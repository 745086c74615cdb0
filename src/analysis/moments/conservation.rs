//! What no transition changes: constant populations, constant sums, and populations of one.

use crate::analysis::timeline::Timeline;
use crate::model::union_find::Partition;
use crate::model::{MAX_COUNT, PopulationId, link_update, net};

pub(super) struct Conservation {
    /// Each transition's update, and each reception's.
    moves: Vec<Vec<(PopulationId, i32)>>,
    /// For each population, the moves that change it.
    movers: Vec<Vec<u32>>,
    assigned: Vec<bool>,
    /// No reachable state has a larger count.
    pub most: Vec<u32>,
    /// Populations with the same number here never hold more than one agent between them.
    pub single: Vec<Option<PopulationId>>,
    /// The one other population with which each has a constant total, as free slots have with bikes.
    pub partners: Vec<Option<PopulationId>>,
}

impl Conservation {
    pub fn of(timeline: &Timeline) -> Self {
        let (model, count) = (timeline.model(), timeline.initial().len());
        let links = model.audiences.iter().flat_map(|audience| &audience.links);
        let updates = timeline.transitions().iter().map(|transition| transition.update.to_vec());
        let receptions = links.map(|link| link_update(link).collect());
        let moves = updates.chain(receptions.clone());
        let moves: Vec<Vec<_>> = moves.filter(|changes| !changes.is_empty()).collect();
        let (mut movers, mut assigned) = (vec![Vec::new(); count], vec![false; count]);
        timeline.events().assigned().for_each(|id| assigned[id as usize] = true);

        for (number, changes) in (0..).zip(&moves) {
            changes.iter().for_each(|&(id, _)| movers[id as usize].push(number));
        }
        // Components that cooperate change together, but exchange nothing.
        let exchanges =
            timeline.transitions().iter().flat_map(|transition| match &transition.partners[..] {
                [] => vec![transition.update.to_vec()],
                partners => partners
                    .iter()
                    .map(|(step, _)| {
                        net([(step.from, -1)].into_iter().chain(step.to.map(|to| (to, 1))))
                    })
                    .collect(),
            });
        let exchanges: Vec<_> =
            exchanges.chain(receptions).filter(|changes| !changes.is_empty()).collect();
        let mut groups = Partition::new(count);
        for changes in &exchanges {
            changes.iter().for_each(|&(id, _)| _ = groups.join(id, changes[0].0));
        }
        // The most agents among populations that exchange them.
        let mut totals = vec![0u32; count];
        for (id, &initial) in (0..).zip(timeline.initial()) {
            let total = &mut totals[groups.find(id) as usize];
            *total = total.saturating_add(if assigned[id as usize] { MAX_COUNT } else { initial });
        }
        for changes in &exchanges {
            if changes.iter().map(|&(_, by)| i64::from(by)).sum::<i64>() > 0 {
                totals[groups.find(changes[0].0) as usize] = MAX_COUNT;
            }
        }
        let (mut most, mut single) = (Vec::new(), Vec::new());
        for (id, population) in (0..).zip(&model.populations) {
            let group = groups.find(id) as usize;
            let limit = totals[group].min(population.bound.unwrap_or(MAX_COUNT));
            most.push(limit);
            single.push((limit <= 1).then_some(if totals[group] <= 1 { group as u32 } else { id }));
        }
        let mut found = Self { moves, movers, assigned, most, single, partners: vec![None; count] };
        for changes in &exchanges {
            if let [(a, _), (b, _)] = changes[..]
                && found.partners[a as usize].is_none()
                && found.keeps(&[(a.min(b), 1.0), (a.max(b), 1.0)])
            {
                (found.partners[a as usize], found.partners[b as usize]) = (Some(b), Some(a));
            }
        }
        found
    }

    pub fn is_moved(&self, id: PopulationId) -> bool {
        !self.movers[id as usize].is_empty()
    }

    /// Whether this weighted sum, sorted by population, never changes.
    pub fn keeps(&self, terms: &[(PopulationId, f64)]) -> bool {
        let weight =
            |id| terms.binary_search_by_key(&id, |term| term.0).map_or(0.0, |at| terms[at].1);
        let keeps = |&number: &u32| {
            let changes = self.moves[number as usize].iter();
            changes.map(|&(id, by)| weight(id) * f64::from(by)).sum::<f64>() == 0.0
        };
        terms.iter().all(|&(id, _)| {
            !self.assigned[id as usize] && self.movers[id as usize].iter().all(keeps)
        })
    }
}
