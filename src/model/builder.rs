//! How every front end makes a [`Model`]. It gives out the ids, and has the checks that they share.

use std::ops::{Deref, DerefMut};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::expr::whole;
use super::toposort::spread;
use super::{
    Audience, AudienceId, Derived, Expr, Family, FamilyId, Link, MAX_COUNT, Move, Observable,
    Parameter, ParameterId, Population, PopulationId, PopulationModel, Schedule, parameters_in,
};
use crate::diagnostics::{Code, Diagnostic, Span, number};

type Result<T> = std::result::Result<T, Diagnostic>;

/// Also the most observables.
pub const POPULATIONS: usize = 2_000_000;
/// Also the most events.
pub const TRANSITIONS: usize = 5_000_000;

/// A model under construction. What is complete in itself, such as a transition or an event, is
/// pushed onto the model's own list.
#[derive(Default)]
pub(crate) struct Builder {
    model: PopulationModel,
    family_ids: FxHashMap<String, FamilyId>,
    declared: FxHashMap<String, Span>,
}

impl Deref for Builder {
    type Target = PopulationModel;

    fn deref(&self) -> &PopulationModel {
        &self.model
    }
}

impl DerefMut for Builder {
    fn deref_mut(&mut self) -> &mut PopulationModel {
        &mut self.model
    }
}

impl Builder {
    /// Refuses a second definition of `what`, which is a kind and a name, as messages give them.
    pub fn declare(&mut self, what: &str, span: &Span) -> Result<()> {
        let first = self.declared.insert(what.into(), span.clone());
        first.map_or(Ok(()), |first| Err(repeated(what, span, &first)))
    }

    pub fn add_parameter(&mut self, name: &str, span: &Span, definition: Expr) -> ParameterId {
        let value = self.value(&definition);
        self.parameters.push(Parameter {
            name: name.into(),
            span: span.clone(),
            definition,
            value,
            shapes_model: false,
            schedule: None,
            hidden: false,
        });
        self.parameters.len() as ParameterId - 1
    }

    /// For a parameter that was added before those that it reads.
    pub fn define_parameter(&mut self, id: usize, definition: Expr) {
        self.parameters[id].value = self.value(&definition);
        self.parameters[id].definition = definition;
    }

    /// A hidden, piecewise-constant parameter. The first step is at time 0.
    pub fn add_schedule(
        &mut self,
        name: &str,
        span: &Span,
        steps: Vec<(f64, Expr)>,
    ) -> ParameterId {
        let id = self.add_parameter(name, span, steps[0].1.clone());
        let parameter = &mut self.parameters[id as usize];
        (parameter.schedule, parameter.hidden) =
            (Some(Schedule { steps, ..Schedule::default() }), true);
        id
    }

    /// The family of this name, which is added if it is new.
    pub fn family(&mut self, name: &str, span: &Span) -> FamilyId {
        *self.family_ids.entry(name.into()).or_insert_with(|| {
            let (name, span, families) = (name.into(), span.clone(), &mut self.model.families);
            families.push(Family { name, span, members: Vec::new(), hidden: false });
            families.len() as FamilyId - 1
        })
    }

    /// A family of one population, which starts empty.
    pub fn add_species(&mut self, name: &str, span: &Span) -> PopulationId {
        let family = self.family(name, span);
        self.add_population(name, family)
    }

    pub fn set_initial(&mut self, id: PopulationId, definition: Expr, count: u32) {
        let population = &mut self.populations[id as usize];
        (population.initial, population.initial_definition) = (count, definition);
        population.is_given = true;
    }

    /// Notes which reactant of the last transition turns into which product, if they match one for
    /// one in the order in which they were written. Tagging an agent needs that.
    pub fn pair_up(&mut self, reactants: &[(PopulationId, i32)], products: &[(PopulationId, i32)]) {
        let id = self.transitions.len() - 1;
        let update = &self.transitions[id].update;
        if update.iter().filter(|change| change.1 > 0).count() < 2 {
            return;
        }
        let change = |of| update.binary_search_by_key(&of, |it| it.0).map_or(0, |at| update[at].1);
        let changed = |side: &[(PopulationId, i32)], sign| -> IndexSet<_, FxBuildHasher> {
            side.iter().map(|term| term.0).filter(|&of| change(of).signum() == sign).collect()
        };
        let (used, made) = (changed(reactants, -1), changed(products, 1));
        let pairs = || used.iter().zip(&made).map(|(&from, &to)| (from, to));
        if used.len() == made.len() && pairs().all(|(from, to)| change(from) == -change(to)) {
            let moves = pairs().map(|(from, to)| Move { from, to: Some(to) }).collect();
            self.pairings.insert(id, moves);
        }
    }

    pub fn add_audience(&mut self, links: Vec<Link>) -> AudienceId {
        self.audiences.push(Audience { links });
        self.audiences.len() as AudienceId - 1
    }

    pub fn add_observable(&mut self, name: &str, span: &Span, value: Expr) {
        self.observables.push(Observable { name: name.into(), span: span.clone(), value });
    }

    pub fn add_derived(&mut self, name: &str, span: &Span, value: Expr, is_species: bool) {
        let observable = Observable { name: name.into(), span: span.clone(), value };
        self.derived.push(Derived { observable, is_species });
    }

    pub fn set_until(&mut self, time: f64, span: &Span) -> Result<()> {
        if !(time > 0.0 && time.is_finite()) {
            return Err(bad_value("the end time", time, "positive and finite", span));
        }
        self.until = Some(time);
        Ok(())
    }

    /// The value at time 0 of an expression that reads no count.
    pub fn value(&self, expr: &Expr) -> f64 {
        expr.eval(&self.state(&[]))
    }

    /// The value, unless it can change during a run. A reader's id for the time is no parameter's.
    pub fn constant(&self, expr: &Expr) -> Option<f64> {
        let is_steady = |id| {
            let parameter: Option<&Parameter> = self.parameters.get(id);
            parameter.is_some_and(|it| it.schedule.is_none() && it.definition != Expr::Time)
        };
        let is_constant = !expr.reads_counts() && parameters_in(expr).into_iter().all(is_steady);
        is_constant.then(|| self.value(expr))
    }

    /// A constant that is built into the model, so that its parameters shape it.
    pub fn fixed(&mut self, expr: &Expr) -> Option<f64> {
        let value = self.constant(expr)?;
        parameters_in(expr).into_iter().for_each(|id| self.parameters[id].shapes_model = true);
        Some(value)
    }

    /// Refuses a constant rate that is negative or not finite. Engines check the other rates.
    pub fn check_rate(&self, what: &str, rate: &Expr, span: &Span) -> Result<()> {
        match self.constant(rate) {
            None | Some(0.0..=f64::MAX) => Ok(()),
            Some(value) => Err(bad_value(what, value, "finite and not negative", span)),
        }
    }

    /// `value`, if the population can have that count.
    pub fn count(&self, what: &str, id: PopulationId, value: f64, span: &Span) -> Result<u32> {
        let Population { name, bound, .. } = &self.populations[id as usize];
        let most = bound.unwrap_or(MAX_COUNT);
        let rule = match whole(value) {
            Some(count) if (0.0..=most.into()).contains(&count) => return Ok(count as u32),
            None if value.is_finite() => "a whole number; `floor` and `ceil` round".to_owned(),
            _ if bound.is_some() => format!("from 0 to its bound, {most}"),
            _ => format!("from 0 to {most}"),
        };
        Err(bad_value(&format!("{what} of `{name}`"), value, &rule, span))
    }

    /// Refuses a model that has grown past a limit. `span` is what was added last.
    pub fn check_size(&self, span: &Span) -> Result<()> {
        check_limit(self.populations.len(), POPULATIONS, "populations", span)?;
        check_limit(self.observables.len(), POPULATIONS, "observables", span)?;
        check_limit(self.transitions.len(), TRANSITIONS, "transitions", span)?;
        check_limit(self.events.len(), TRANSITIONS, "events", span)
    }

    /// A parameter shapes the model if its value was built in, or that of one that reads it.
    pub fn finish(mut self) -> PopulationModel {
        let reads: Vec<_> = self.parameters.iter().map(|p| parameters_in(&p.definition)).collect();
        let shapes = spread(self.parameters.iter().map(|p| p.shapes_model).collect(), &reads);
        for (parameter, shapes) in self.parameters.iter_mut().zip(shapes) {
            parameter.shapes_model = shapes;
        }
        self.model
    }
}

/// Refuses a `count` of `things` that is over its limit.
#[inline]
pub fn check_limit(count: usize, limit: usize, things: &str, span: &Span) -> Result<()> {
    if count <= limit { Ok(()) } else { Err(over_limit(limit, things, span)) }
}

#[cold]
fn over_limit(limit: usize, things: &str, span: &Span) -> Diagnostic {
    Diagnostic::new(Code::OverLimit, format!("this makes more than {limit} {things}"))
        .at(span)
        .with_help("check the sizes of the space, sets or arrays that are used here")
}

pub fn check_finite(what: &str, value: f64, span: &Span) -> Result<()> {
    if value.is_finite() { Ok(()) } else { Err(bad_value(what, value, "a finite number", span)) }
}

/// The error for a number that breaks `rule`.
pub fn bad_value(what: &str, value: f64, rule: &str, span: &Span) -> Diagnostic {
    let message = format!("{what} is {}", number(value));
    Diagnostic::new(Code::BadValue, message).at(span).with_help(format!("it must be {rule}"))
}

/// The error for a second definition of `what`, which a loop can make of the first.
pub fn repeated(what: &str, span: &Span, first: &Span) -> Diagnostic {
    let error = Diagnostic::new(Code::Repeated, format!("{what} is defined twice")).at(span);
    if span == first {
        error.with_help("a loop repeats it: index it by the loop's variable, or move it out")
    } else {
        error.also(first, "first defined here").with_help("remove or rename one of the two")
    }
}
