//! The population Markov chain that every language lowers to.

pub(crate) mod agent;
pub(crate) mod builder;
mod checked;
mod curve;
pub(crate) mod expr;
mod features;
pub(crate) mod graph;
mod list;
pub(crate) mod named;
pub(crate) mod path_problem;
pub(crate) mod prior;
pub(crate) mod property;
pub(crate) mod pruning;
mod range;
mod reachable;
mod residents;
pub(crate) mod reward;
mod schedule;
mod shape;
pub(crate) mod space;
mod squeeze;
pub(crate) mod table;
pub(crate) mod tagging;
pub(crate) mod toposort;
mod transition;
pub(crate) mod union_find;
mod variate;

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smol_str::SmolStr;

use crate::diagnostics::Span;
pub(crate) use builder::Builder;
pub(crate) use curve::{Curve, Knot};
pub(crate) use expr::{Expr, parameters_in};
pub(crate) use features::Feature;
pub(crate) use list::List;
pub(crate) use schedule::{Event, Schedule, Trigger};
pub(crate) use squeeze::Squeeze;
pub(crate) use transition::{
    Audience, Effect, Link, Move, Transition, link_update, listeners, net,
};
pub(crate) use variate::Variate;

/// Indices into the lists of a [`Model`].
pub(crate) type ParameterId = u32;
pub(crate) type FamilyId = u32;
pub(crate) type PopulationId = u32;
pub(crate) type AudienceId = u32;

/// The largest count. It leaves a 32-bit word room to show that an update passed it.
pub(crate) const MAX_COUNT: u32 = i32::MAX as u32;

#[derive(Debug, Default)]
pub(crate) struct PopulationModel {
    pub parameters: Vec<Parameter>,
    pub families: Vec<Family>,
    pub populations: Vec<Population>,
    pub transitions: Vec<Transition>,
    pub audiences: Vec<Audience>,
    pub events: Vec<Event>,
    /// Those that the model's text declares.
    pub observables: Vec<Observable>,
    pub derived: Vec<Derived>,
    pub rewards: Vec<reward::Reward>,
    pub priors: Vec<prior::Prior>,
    /// The hidden count that picks the values of some parameters, if they differ between runs.
    pub parameter_set: Option<PopulationId>,
    /// The schedules whose times then differ too, each with its parameter. Those are formulas by now.
    pub varied_schedules: Vec<(usize, Schedule)>,
    /// Once compiled, by a transition's number: the chance that a firing is kept, where its rate is
    /// only a bound over a window of time.
    pub acceptances: BTreeMap<usize, Expr>,
    /// Likewise bounds on that chance, if it depends on the time alone.
    pub squeezes: BTreeMap<usize, std::sync::Arc<Squeeze>>,
    /// Likewise its delay. Its rate is then 0.
    pub delays: BTreeMap<usize, expr::Call>,
    /// For a rule with several products, by its number: which reactant turns into which.
    pub pairings: FxHashMap<usize, Vec<Move>>,
    /// Each way in which several parts of a joint state move at once, which its transitions do not show.
    pub joint_moves: Vec<Vec<PartMove>>,
    /// An action that every copy of an array has to be ready for.
    pub unison: Option<Span>,
    pub until: Option<f64>,
    /// Kept, like the tables, for expressions that are read after the model.
    pub space: Option<Arc<space::Space>>,
    pub tables: Vec<table::Table>,
    pub named: Vec<named::Named>,
    /// The populations that are somewhere.
    pub residents: Vec<(PopulationId, space::LocationId)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    pub span: Span,
    /// In terms of other parameters. A number, if the caller set it.
    pub definition: Expr,
    /// The value at time 0.
    pub value: f64,
    /// Whether it decided a size, range or index, so that a new value needs a new model.
    pub shapes_model: bool,
    pub schedule: Option<Schedule>,
    /// Made by lowering, and so not listed for the caller.
    pub hidden: bool,
}

/// All populations of one name, such as `I` for `I(0)`, `I(1)` and so on.
#[derive(Clone, Debug)]
pub(crate) struct Family {
    pub name: String,
    pub span: Span,
    pub members: Vec<PopulationId>,
    /// Made by lowering, and so left out of output.
    pub hidden: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Population {
    /// As in output: `I`, `I(3)` or `I(2,1)`.
    pub name: SmolStr,
    pub family: FamilyId,
    /// At most [`MAX_COUNT`], and at most the bound.
    pub initial: u32,
    /// What `initial` was computed from, in terms of parameters.
    pub initial_definition: Expr,
    /// A transition that would pass it is disabled.
    pub bound: Option<u32>,
    /// Whether the model's text gives it an initial count, which may be 0.
    pub is_given: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Observable {
    pub name: Arc<str>,
    pub span: Span,
    pub value: Expr,
}

/// What one part of a joint state adds to the derived species, by their names.
pub(crate) type PartMove = Vec<(String, i64)>;

/// A name for a formula, which a caller can observe or use in an expression. It takes the place of
/// a parameter of the same name, which then holds only its value at the start.
#[derive(Debug)]
pub(crate) struct Derived {
    pub observable: Observable,
    /// Whether it is an amount, which is written `#S` and is part of `all`.
    pub is_species: bool,
}

impl PopulationModel {
    pub fn initial_counts(&self) -> Vec<u32> {
        self.populations.iter().map(|population| population.initial).collect()
    }

    /// A copy of what decides the transitions, to be added to.
    pub fn without_events(&self) -> Self {
        Self {
            parameters: self.parameters.clone(),
            families: self.families.clone(),
            populations: self.populations.clone(),
            transitions: self.transitions.clone(),
            audiences: self.audiences.clone(),
            ..Self::default()
        }
    }

    /// A copy of what decides its paths.
    pub fn with_events(&self) -> Self {
        Self {
            events: self.events.clone(),
            pairings: self.pairings.clone(),
            ..self.without_events()
        }
    }

    /// A copy in which these parameters have one value for each parameter set.
    pub fn with_parameter_sets(&self, values: Vec<(ParameterId, Vec<f64>)>) -> Self {
        let mut model = self.with_events();
        for (id, values) in values {
            let span = &self.parameters[id as usize].span;
            let slot = model.parameter_set.unwrap_or_else(|| {
                model.add_register("variant".into(), span, Some(values.len() as u32 - 1))
            });
            let parameter = &mut model.parameters[id as usize];
            (parameter.definition, parameter.schedule) =
                (Expr::Lookup(slot, values.into_iter().map(expr::Number).collect()), None);
            model.parameter_set = Some(slot);
        }
        let differs = model.followers(|it| matches!(it.definition, Expr::Lookup(..)));
        for (id, parameter) in model.parameters.iter_mut().enumerate() {
            // The steps of such a schedule come at other times in each run.
            let is_varied = |time: &Expr| parameters_in(time).into_iter().any(|id| differs[id]);
            if let Some(schedule) = parameter.schedule.take_if(|it| it.times.iter().any(is_varied))
            {
                parameter.definition = schedule.formula(&parameter.span);
                model.varied_schedules.push((id, schedule));
            }
        }
        model
    }

    /// For each parameter, whether it is marked, or is defined by one that is.
    pub fn followers(&self, is_marked: impl FnMut(&Parameter) -> bool) -> Vec<bool> {
        self.following(self.parameters.iter().map(is_marked).collect())
    }

    pub fn following(&self, marked: Vec<bool>) -> Vec<bool> {
        let mut readers = vec![Vec::new(); self.parameters.len()];
        for (reader, parameter) in self.parameters.iter().enumerate() {
            for id in parameters_in(&parameter.definition) {
                readers[id].push(reader);
            }
        }
        toposort::spread(marked, &readers)
    }

    /// For each parameter, whether it can change in a run: by a schedule, the time or an event.
    pub fn varying(&self) -> Vec<bool> {
        let changes = |it: &Parameter| it.schedule.is_some() || it.definition.reads_time();
        let mut marked = Vec::from_iter(self.parameters.iter().map(changes));
        for (id, _) in self.events.iter().flat_map(|event| &event.settings) {
            marked[*id as usize] = true;
        }
        self.following(marked)
    }

    /// Every expression of its transitions, receptions and events.
    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let links = self.audiences.iter_mut().flat_map(|audience| &mut audience.links);
        let rates = self.transitions.iter_mut().map(|transition| &mut transition.rate);
        let of_events = self.events.iter_mut().flat_map(|event| {
            let condition = match &mut event.trigger {
                Trigger::When { condition, .. } => Some(condition),
                Trigger::Start | Trigger::At(_) | Trigger::Every(..) => None,
            };
            let values = event.assignments.iter_mut().chain(&mut event.settings);
            condition.into_iter().chain(values.map(|(_, value)| value))
        });
        links.flat_map(|link| [&mut link.weight, &mut link.accept]).chain(rates).chain(of_events)
    }

    /// The last time at which a schedule or an event is due.
    pub fn last_change(&self) -> f64 {
        let schedules = self.parameters.iter().filter_map(|parameter| parameter.schedule.as_ref());
        let steps = schedules.map(|one| {
            if one.period.is_some() { f64::INFINITY } else { one.steps[one.steps.len() - 1].0 }
        });
        let events = self.events.iter().filter_map(|event| match event.trigger {
            Trigger::At(time) => Some(time),
            Trigger::Every(..) => Some(f64::INFINITY),
            Trigger::Start | Trigger::When { .. } => None,
        });
        let clock = self.parameters.iter().filter(|parameter| parameter.definition.reads_time());
        steps.chain(events).chain(clock.map(|_| f64::INFINITY)).fold(f64::NEG_INFINITY, f64::max)
    }

    pub fn changes_with_time(&self) -> bool {
        self.last_change() >= 0.0
    }

    /// Adds a member to a family. It starts at 0 and has no bound.
    pub fn add_population(&mut self, name: &str, family: FamilyId) -> PopulationId {
        let id = self.populations.len() as PopulationId;
        self.families[family as usize].members.push(id);
        self.populations.push(Population {
            name: name.into(),
            family,
            initial: 0,
            initial_definition: Expr::ZERO,
            bound: None,
            is_given: false,
        });
        id
    }

    /// Adds a hidden count that starts at 0.
    pub fn add_register(&mut self, name: String, span: &Span, bound: Option<u32>) -> PopulationId {
        let (span, members) = (span.clone(), Vec::new());
        self.families.push(Family { name: name.clone(), span, members, hidden: true });
        let id = self.add_population(&name, self.families.len() as FamilyId - 1);
        self.populations[id as usize].bound = bound;
        id
    }

    /// `#I`
    pub fn total(&self, family: FamilyId) -> Expr {
        match self.families[family as usize].members[..] {
            [] => Expr::ZERO,
            [only] => Expr::Count(only),
            _ => Expr::Total(family),
        }
    }

    pub fn family_total(&self, id: FamilyId) -> Observable {
        let Family { name, span, .. } = &self.families[id as usize];
        Observable { name: name.as_str().into(), span: span.clone(), value: self.total(id) }
    }

    /// The total of each family that is shown.
    pub fn totals(&self) -> impl Iterator<Item = Observable> {
        let ids = 0..self.families.len() as FamilyId;
        ids.filter(|&id| !self.families[id as usize].hidden).map(|id| self.family_total(id))
    }

    /// Amounts that are formulas of the counts.
    pub fn derived_species(&self) -> impl Iterator<Item = Observable> {
        let species = self.derived.iter().filter(|derived| derived.is_species);
        species.map(|species| species.observable.clone())
    }

    /// The total of each name.
    pub fn amounts(&self) -> impl Iterator<Item = Observable> {
        self.totals().chain(self.derived_species())
    }

    /// The populations that these expressions read, sorted.
    pub fn reads<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<PopulationId> {
        let mut read = Vec::new();
        for expr in exprs {
            expr.for_each_leaf(&mut |leaf| match *leaf {
                Expr::Count(id) | Expr::Lookup(id, _) => read.push(id),
                Expr::Total(id) => read.extend(&self.families[id as usize].members),
                _ => {}
            });
        }
        read.sort_unstable();
        read.dedup();
        read
    }

    /// What a transition takes and leaves, without its message, as in `S + I -> 2 I`.
    pub fn reaction(&self, id: usize, name: &dyn Fn(PopulationId) -> String) -> String {
        let transition = &self.transitions[id];
        let moves: Vec<_> = self
            .pairings
            .get(&id)
            .into_iter()
            .flatten()
            .copied()
            .chain(transition.moves().map(|one| one.0))
            .collect();
        let side = |mut terms: Vec<(PopulationId, i32)>, end: fn(&Move) -> Option<PopulationId>| {
            // The order says which reactant turns into which product.
            terms.sort_by_key(|term| moves.iter().position(|one| end(one) == Some(term.0)));
            let term = |&(id, times): &(u32, i32)| {
                if times == 1 { name(id) } else { format!("{times} {}", name(id)) }
            };
            if terms.is_empty() {
                "0".into()
            } else {
                terms.iter().map(term).collect::<Vec<_>>().join(" + ")
            }
        };
        let needs = || transition.needs.iter().map(|&(id, need)| (id, need as i32));
        let products = net(needs().chain(transition.update.iter().copied()));
        format!(
            "{} -> {}",
            side(needs().collect(), |one| Some(one.from)),
            side(products, |one| one.to)
        )
    }

    /// The values of expressions when the populations have these counts, at time 0.
    pub fn state<'a>(&'a self, counts: &'a [u32]) -> State<'a> {
        State { model: self, counts, time: 0.0 }
    }
}

/// A model with a count for each population.
#[derive(Clone, Copy)]
pub(crate) struct State<'a> {
    model: &'a PopulationModel,
    counts: &'a [u32],
    time: f64,
}

impl State<'_> {
    pub fn at(self, time: f64) -> Self {
        Self { time, ..self }
    }

    /// A line for a message, with the first few counts that `expr` reads.
    pub fn describe(&self, expr: &Expr) -> String {
        let PopulationModel { populations, families, .. } = self.model;
        let mut read = Vec::new();
        expr.for_each_leaf(&mut |leaf| {
            let (name, family) = match *leaf {
                Expr::Count(id) => {
                    (&*populations[id as usize].name, populations[id as usize].family)
                }
                Expr::Total(id) => (&*families[id as usize].name, id),
                _ => return,
            };
            if read.len() < 6 && !families[family as usize].hidden {
                let count = format!("#{name} = {}", leaf.eval::<f64>(self));
                read.extend((!read.contains(&count)).then_some(count));
            }
        });
        if read.is_empty() { String::new() } else { format!("it read {}\n", read.join(", ")) }
    }
}

impl expr::Leaves<f64> for State<'_> {
    fn parameter(&self, id: ParameterId) -> f64 {
        self.model.parameters[id as usize].value
    }

    fn count(&self, id: PopulationId) -> f64 {
        f64::from(self.counts[id as usize])
    }

    fn total(&self, id: FamilyId) -> f64 {
        self.model.families[id as usize].members.iter().map(|&member| self.count(member)).sum()
    }

    fn time(&self) -> f64 {
        self.time
    }
}
