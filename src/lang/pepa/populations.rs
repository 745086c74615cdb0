//! Names the places, as populations, and what can be observed of them.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::system::Unfolder;
use crate::lang::Result;
use crate::model::Expr;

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
            let (name, members) = (&derivative.name, &families[derivative.name.as_str()]);
            let by_formula = within.contains_key(&place.derivative);
            let mut name = if members.len() > 1 || by_formula {
                format!("{name}({})", place.group)
            } else {
                name.clone()
            };
            if !taken.insert(name.clone()) {
                name = format!("{}({},{id})", derivative.name, place.group);
            }
            let family = self.names.model.family(&derivative.name, &derivative.span);
            let population = self.names.model.add_population(&name, family);
            if population == members[0] {
                self.names.model.families[family as usize].hidden = by_formula;
            }
            if let Some(initial) = &place.initial {
                let count = self.names.count(initial, 0, &derivative.span)?;
                self.names.model.set_initial(population, initial.clone(), count);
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
            model.add_derived(&derivative.name, &derivative.span, Expr::sum(terms), true);
        }
        if !model.derived.is_empty() {
            model.observables = model.amounts().collect();
        }
        Ok(())
    }
}
