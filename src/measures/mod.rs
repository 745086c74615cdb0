//! Performance measures. Each method finds the means of some levels and flows, and all measures
//! follow from those in one way. `docs/measures.md` defines them.

mod capacity;
mod stay;

use std::fmt;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::compile::Expansion;
use crate::diagnostics::{Error, Span};
use crate::model::{Observable, PopulationModel};
pub(crate) use stay::{Direction, Stay};

/// What a [`Measure`] measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quantity {
    /// The mean of an observable.
    Mean,
    /// The mean total of a name.
    Population,
    /// That total, as a share of the components that can be in the state.
    Utilisation,
    /// How often an action happens in unit time, whatever its indices.
    Throughput,
    /// The mean time from entering some states to leaving them, by Little's law.
    ResponseTime,
}

/// One performance measure.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measure {
    /// What is measured.
    pub quantity: Quantity,
    /// Of which observable, state, action or set of states.
    pub name: String,
    /// NaN for the response time of states that nobody enters.
    pub value: f64,
    /// The standard error of an estimate.
    pub stderr: Option<f64>,
    /// An estimate's 95% confidence interval.
    pub interval: Option<(f64, f64)>,
}

/// The performance measures of a model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measures(pub(crate) Vec<Measure>);

impl Measures {
    /// The measure of this quantity and name.
    pub fn get(&self, quantity: Quantity, name: &str) -> Option<&Measure> {
        self.iter().find(|measure| measure.quantity == quantity && measure.name == name)
    }

    /// All of them, with those of one quantity together.
    pub fn iter(&self) -> impl Iterator<Item = &Measure> {
        self.0.iter()
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Quantity::Mean => "mean",
            Quantity::Population => "population",
            Quantity::Utilisation => "utilisation",
            Quantity::Throughput => "throughput",
            Quantity::ResponseTime => "response_time",
        })
    }
}

/// How a measure follows from the means of the levels and then the flows, in one list.
#[derive(Clone, Copy)]
pub(crate) enum Recipe {
    /// One of them, over a number.
    Share(usize, f64),
    /// A level over a flow.
    Ratio(usize, usize),
}

/// What has to be found. The levels are the amounts, then the numbers in each stay. The flows are
/// the actions' rates, then the rates at which each stay is entered.
pub(crate) struct Gauges {
    pub levels: Vec<Observable>,
    /// For each amount, how many components can be in it, if that number is fixed.
    capacities: Vec<Option<f64>>,
    pub actions: Vec<(String, Span)>,
    /// For each transition, its place in `actions`. A step between the phases of a delay has none.
    pub action_of: Vec<Option<usize>>,
    pub stays: Vec<Stay>,
}

impl Gauges {
    /// Each of `responses` lists states, with commas between them.
    pub fn new(model: &PopulationModel, responses: &[String]) -> Result<Self, Error> {
        let mut levels: Vec<_> = model.amounts().collect();
        let capacities = capacity::of(model, &levels);
        let (mut names, mut actions) = (IndexSet::<_, FxBuildHasher>::default(), Vec::new());
        let places = model.transitions.iter().map(|transition| {
            let (place, fresh) = names.insert_full(transition.action_name());
            actions
                .extend(fresh.then(|| (transition.action_name().into(), transition.span.clone())));
            Some(place)
        });
        let action_of = places.collect();
        let responses: IndexSet<_, FxBuildHasher> =
            responses.iter().map(|text| text.trim()).collect();
        let stays = responses.into_iter().map(|states| Stay::new(model, states));
        let stays = stays.collect::<Result<Vec<_>, _>>()?;
        levels.extend(stays.iter().map(|stay| stay.level.clone()));
        Ok(Self { levels, capacities, actions, action_of, stays })
    }

    /// For the model whose delays have become phases.
    pub fn expand(&mut self, Expansion { origins, phases, .. }: &Expansion) {
        origins
            .iter()
            .for_each(|origin| self.action_of.push(origin.and_then(|id| self.action_of[id])));
        self.stays.iter_mut().for_each(|stay| stay.include_phases(phases));
    }

    pub fn flows(&self) -> usize {
        self.actions.len() + self.stays.len()
    }

    pub fn recipes(&self) -> impl Iterator<Item = (Quantity, &str, Recipe)> {
        let (amounts, levels) = (self.capacities.len(), self.levels.len());
        let name = |at: usize| &*self.levels[at].name;
        let populations =
            (0..amounts).map(move |at| (Quantity::Population, name(at), Recipe::Share(at, 1.0)));
        let utilisations = (0..amounts).filter_map(move |at| {
            Some((Quantity::Utilisation, name(at), Recipe::Share(at, self.capacities[at]?)))
        });
        let throughputs = (levels..)
            .zip(&self.actions)
            .map(|(at, action)| (Quantity::Throughput, &*action.0, Recipe::Share(at, 1.0)));
        let responses = (amounts..levels).zip(levels + self.actions.len()..);
        let responses = responses
            .map(move |(at, flow)| (Quantity::ResponseTime, name(at), Recipe::Ratio(at, flow)));
        populations.chain(utilisations).chain(throughputs).chain(responses)
    }

    /// From means that have no sampling error.
    pub fn measures(&self, means: &[f64]) -> Measures {
        let measure = |(quantity, name, recipe): (_, &str, Recipe)| Measure {
            quantity,
            name: name.into(),
            value: recipe.value(means),
            stderr: None,
            interval: None,
        };
        Measures(self.recipes().map(measure).collect())
    }
}

impl Recipe {
    pub fn value(self, means: &[f64]) -> f64 {
        match self {
            Recipe::Share(at, whole) => means[at] / whole + 0.0,
            Recipe::Ratio(level, flow) if means[level] > 0.0 && means[flow] > 0.0 => {
                means[level] / means[flow]
            }
            Recipe::Ratio(..) => f64::NAN,
        }
    }
}
