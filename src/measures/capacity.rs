//! How many components can be in a state, which is what its utilisation is a share of.

use std::collections::BTreeMap;

use crate::model::expr::Linear;
use crate::model::partition::Partition;
use crate::model::{Expr, Model, Observable, link_update, net};

/// None for an amount whose components can appear or vanish, or of which there are none.
pub(super) fn of(model: &Model, amounts: &[Observable]) -> Vec<Option<f64>> {
    let mut kinds = Partition::new(model.populations.len());
    let links = || model.audiences.iter().flat_map(|audience| &audience.links);
    for (step, _) in model.transitions.iter().flat_map(|transition| transition.moves()) {
        kinds.join(step.from, step.to.unwrap_or(step.from));
    }
    let updates = model.transitions.iter().map(|transition| transition.update.clone());
    let changes: Vec<_> = updates.chain(links().map(|link| link_update(link).collect())).collect();
    for change in &changes {
        match change[..] {
            [(a, by), (b, back)] if by == -back => drop(kinds.join(a, b)),
            _ => {}
        }
    }

    let mut sizes = vec![0.0; model.populations.len()];
    for (id, population) in (0..).zip(&model.populations) {
        sizes[kinds.find(id) as usize] += f64::from(population.initial);
    }
    let assigned = model.events.iter().flat_map(|event| &event.assignments);
    let mut open: Vec<_> = assigned.map(|assignment| kinds.find(assignment.0)).collect();
    for change in changes {
        open.extend(
            net(change.iter().map(|&(id, by)| (kinds.find(id), by))).iter().map(|change| change.0),
        );
    }
    open.into_iter().for_each(|kind| sizes[kind as usize] = f64::NAN);

    let capacity = |amount: &Observable| {
        // One joint state can hold several components in the same local state.
        let mut each = BTreeMap::<_, f64>::new();
        for (id, weight) in Linear::of(&amount.value, model, &Expr::Count)?.terms {
            let most = each.entry(kinds.find(id)).or_default();
            *most = most.max(weight);
        }
        Some(each.iter().map(|(&kind, most)| most * sizes[kind as usize]).sum())
            .filter(|&size| size > 0.0)
    };
    amounts.iter().map(capacity).collect()
}
