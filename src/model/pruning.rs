//! A model without some of its transitions, and without the populations that only they involve.

use rustc_hash::FxHashMap;

use super::{
    Audience, Effect, Expr, Family, Move, Population, PopulationId, PopulationModel, Transition,
    Trigger,
};

pub(crate) struct Pruned {
    pub model: PopulationModel,
    /// For each population of the whole model, its number here.
    pub places: Vec<Option<PopulationId>>,
}

/// An expression that reads only populations that are kept.
fn renumbered(expr: &Expr, places: &[Option<PopulationId>]) -> Expr {
    expr.with_leaves(&mut |leaf| match *leaf {
        Expr::Count(id) => Expr::Count(places[id as usize].expect("what is read is kept")),
        _ => leaf.clone(),
    })
}

impl PopulationModel {
    /// The populations that decide when a transition fires and what it does, sorted.
    pub fn inputs(&self, transition: &Transition) -> Vec<PopulationId> {
        let links = self.state(&[]).links(transition);
        let mut inputs = self.reads(
            links.iter().flat_map(|link| [&link.weight, &link.accept]).chain([&transition.rate]),
        );
        let bounded = transition
            .update
            .iter()
            .filter(|&&(id, by)| by > 0 && self.populations[id as usize].bound.is_some());
        inputs.extend(
            transition.needs.iter().map(|need| need.0).chain(bounded.map(|change| change.0)),
        );
        inputs.extend(links.iter().filter_map(|link| link.from));
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// Keeps these transitions, every event, and the `wanted` populations.
    pub fn pruned(&self, kept: &[bool], wanted: &[PopulationId]) -> Pruned {
        let transitions = || self.transitions.iter().enumerate().filter(|(id, _)| kept[*id]);
        let mut involved = wanted.to_vec();
        for (_, transition) in transitions() {
            involved.extend(
                self.inputs(transition)
                    .into_iter()
                    .chain(transition.update.iter().map(|change| change.0)),
            );
            involved.extend(self.state(&[]).links(transition).iter().filter_map(|link| link.to));
        }
        for event in &self.events {
            involved.extend(
                event
                    .assignments
                    .iter()
                    .flat_map(|(id, count)| [vec![*id], self.reads([count])].concat()),
            );
            involved.extend(self.reads(event.settings.iter().map(|setting| &setting.1)));
            if let Trigger::When { condition, .. } = &event.trigger {
                involved.extend(self.reads([condition]));
            }
        }
        involved.sort_unstable();
        involved.dedup();
        let mut places = vec![None; self.populations.len()];
        (0..).zip(&involved).for_each(|(place, &id)| places[id as usize] = Some(place));

        let at = |id: PopulationId| places[id as usize].expect("what is involved is kept");
        let moved = |one: &Move| Move { from: at(one.from), to: one.to.map(at) };
        let family = |family: &Family| {
            let members: Vec<_> =
                family.members.iter().filter_map(|&id| places[id as usize]).collect();
            Family { hidden: family.hidden || members.is_empty(), members, ..family.clone() }
        };
        let mut model = PopulationModel {
            parameters: self.parameters.clone(),
            families: self.families.iter().map(family).collect(),
            populations: involved
                .iter()
                .map(|&id| Population::clone(&self.populations[id as usize]))
                .collect(),
            events: self.events.clone(),
            until: self.until,
            ..PopulationModel::default()
        };
        model
            .events
            .iter_mut()
            .flat_map(|event| &mut event.assignments)
            .for_each(|set| set.0 = at(set.0));
        let mut audiences = FxHashMap::default();
        for (id, transition) in transitions() {
            let mut audience = |old: u32| {
                *audiences.entry(old).or_insert_with(|| {
                    let mut links = self.audiences[old as usize].links.clone();
                    links.iter_mut().for_each(|link| {
                        (link.from, link.to) = (link.from.map(at), link.to.map(at))
                    });
                    model.audiences.push(Audience { links });
                    model.audiences.len() as u32 - 1
                })
            };
            let effect = match transition.effect {
                Effect::None => Effect::None,
                Effect::Broadcast(old) => Effect::Broadcast(audience(old)),
                Effect::Choice(old) => Effect::Choice(audience(old)),
            };
            let pairing = self.pairings.get(&id).map(|moves| moves.iter().map(moved).collect());
            model.pairings.extend(pairing.map(|moves| (model.transitions.len(), moves)));
            model.transitions.push(Transition {
                needs: transition.needs.iter().map(|&(id, least)| (at(id), least)).collect(),
                update: transition.update.iter().map(|&(id, by)| (at(id), by)).collect(),
                actor: transition.actor.as_ref().map(moved),
                partners: transition
                    .partners
                    .iter()
                    .map(|(one, agents)| (moved(one), *agents))
                    .collect(),
                effect,
                ..transition.clone()
            });
        }
        model.expressions_mut().for_each(|expr| *expr = renumbered(expr, &places));
        Pruned { model, places }
    }
}

impl Pruned {
    /// An expression of the whole model that reads only wanted populations, for this one.
    pub fn translate(&self, expr: &Expr) -> Expr {
        renumbered(expr, &self.places)
    }
}
