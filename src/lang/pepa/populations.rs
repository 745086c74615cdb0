//! Names the places, as populations, and what can be observed of them.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::system::Unfolder;
use crate::lang::Result;
use crate::model::{Derived, Expr, Family, Observable, Population};

impl Unfolder<'_> {
    pub fn add_populations(&mut self) -> Result<()> {
        let all = &self.derivatives.all;
        let mut families = IndexMap::<_, Vec<_>, FxBuildHasher>::default();
        // A derivative that is part of a joint one is counted by a formula.
        let mut within = IndexMap::<_, Vec<_>, FxBuildHasher>::default();
        for (id, place) in (0..).zip(&self.places) {
            families.entry(all[place.derivative].name.as_str()).or_default().push(id);
            for &(part, times) in &all[place.derivative].parts {
                within.entry(part).or_default().push(Expr::number(times.into()) * Expr::Count(id));
            }
        }
        let mut taken = FxHashSet::default();
        for (id, place) in self.places.iter().enumerate() {
            let derivative = &all[place.derivative];
            let (family, name, members) =
                families.get_full(derivative.name.as_str()).expect("it was entered");
            let by_formula = within.contains_key(&place.derivative);
            let mut name = if members.len() > 1 || by_formula {
                format!("{name}({})", place.group)
            } else {
                name.to_string()
            };
            if !taken.insert(name.clone()) {
                name = format!("{}({},{id})", derivative.name, place.group);
            }
            let initial_definition = place.initial.clone().unwrap_or(Expr::ZERO);
            let initial = self.names.count(&initial_definition, 0, &derivative.span)?;
            let model = &mut self.names.model;
            model.populations.push(Population {
                name,
                family: family as u32,
                initial,
                initial_definition,
                bound: None,
                is_given: place.initial.is_some(),
            });
            if family == model.families.len() {
                let (name, span) = (derivative.name.clone(), derivative.span.clone());
                model.families.push(Family {
                    name,
                    span,
                    members: members.clone(),
                    hidden: by_formula,
                });
            }
        }
        let model = &mut self.names.model;
        for (part, mut terms) in within {
            let derivative = &all[part];
            terms.extend(
                families
                    .get_index_of(derivative.name.as_str())
                    .map(|family| model.total(family as u32)),
            );
            let observable = Observable {
                name: derivative.name.as_str().into(),
                span: derivative.span.clone(),
                value: Expr::sum(terms),
            };
            model.derived.push(Derived { observable, is_species: true });
        }
        if !model.derived.is_empty() {
            model.observables = model.amounts().collect();
        }
        Ok(())
    }
}
