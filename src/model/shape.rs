//! Whether two models differ in nothing but the values of parameters.

use super::{Link, ParameterId, PopulationModel};

fn alike<T>(a: &[T], b: &[T], same: impl Fn(&T, &T) -> bool) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
}

impl PopulationModel {
    /// Whether it is `other` with new values for these parameters. Each language decides which values
    /// it builds in, so this compares the results.
    pub fn has_shape_of(&self, other: &Self, free: &[ParameterId]) -> bool {
        let links = |a: &Link, b: &Link| {
            (a.from, a.to, &a.weight, &a.accept) == (b.from, b.to, &b.weight, &b.accept)
        };
        let mut parameters = (0..).zip(self.parameters.iter().zip(&other.parameters));
        self.parameters.len() == other.parameters.len()
            && self.until == other.until
            && parameters.all(|(id, (a, b))| match free.contains(&id) {
                true => !a.shapes_model && !b.shapes_model,
                false => a.definition == b.definition && a.schedule == b.schedule,
            })
            && alike(&self.populations, &other.populations, |a, b| {
                (&a.name, a.bound, &a.initial_definition)
                    == (&b.name, b.bound, &b.initial_definition)
            })
            && alike(&self.transitions, &other.transitions, |a, b| {
                (&a.rate, &a.needs, &a.update, a.effect) == (&b.rate, &b.needs, &b.update, b.effect)
            })
            && alike(&self.audiences, &other.audiences, |a, b| alike(&a.links, &b.links, links))
            && alike(&self.events, &other.events, |a, b| {
                (&a.trigger, &a.assignments, &a.settings)
                    == (&b.trigger, &b.assignments, &b.settings)
            })
            && alike(&self.observables, &other.observables, |a, b| a.value == b.value)
            && alike(&self.derived, &other.derived, |a, b| a.observable.value == b.observable.value)
    }
}
