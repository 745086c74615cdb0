//! The values that a quantity can have at all. A confidence interval ends there.

use super::expr::{Interval, Leaves};
use super::property::Question;
use super::{Expr, FamilyId, Parameter, ParameterId, PopulationId, PopulationModel, toposort};

/// Stands for a count without a bound. Infinity would leave every product undefined.
const UNBOUNDED: f64 = 1e30;

struct Possible<'m> {
    model: &'m PopulationModel,
    parameters: Vec<Interval>,
}

impl<'m> Possible<'m> {
    fn new(model: &'m PopulationModel) -> Self {
        let parameters = vec![Interval::new(0.0, 0.0); model.parameters.len()];
        let mut possible = Self { model, parameters };
        let mut is_set = vec![false; model.parameters.len()];
        for (id, _) in model.events.iter().flat_map(|event| &event.settings) {
            is_set[*id as usize] = true;
        }
        for id in model.parameter_order() {
            let ranges = model.parameters[id].formulas().map(|value| value.eval(&possible));
            let join = |a: Interval, b: Interval| Interval {
                low: a.low.min(b.low),
                high: a.high.max(b.high),
                defined: a.defined && b.defined,
            };
            let range = ranges.reduce(join).expect("it has a definition");
            // What an event sets is not known.
            possible.parameters[id] = Interval { defined: range.defined && !is_set[id], ..range };
        }
        possible
    }
}

impl Leaves<Interval> for Possible<'_> {
    fn parameter(&self, id: ParameterId) -> Interval {
        self.parameters[id as usize]
    }

    /// Counts that an analysis adds have no bound.
    fn count(&self, id: PopulationId) -> Interval {
        let bound = self.model.populations.get(id as usize).and_then(|population| population.bound);
        Interval::new(0.0, bound.map_or(UNBOUNDED, f64::from))
    }

    fn total(&self, id: FamilyId) -> Interval {
        let members = self.model.families[id as usize].members.iter();
        Interval::new(0.0, members.map(|&member| self.count(member).high).sum())
    }

    fn time(&self) -> Interval {
        Interval::new(0.0, UNBOUNDED)
    }
}

impl Parameter {
    /// Its definition, and the value of each step.
    fn formulas(&self) -> impl Iterator<Item = &Expr> {
        let steps = self.schedule.iter().flat_map(|schedule| &schedule.steps);
        steps.map(|step| &step.1).chain([&self.definition])
    }
}

impl PopulationModel {
    /// Each parameter after those that it reads.
    pub fn parameter_order(&self) -> Vec<usize> {
        let reads = |parameter: &Parameter| {
            let mut ids = Vec::new();
            for formula in parameter.formulas() {
                formula.for_each_leaf(&mut |leaf| {
                    if let Expr::Parameter(id) = leaf {
                        ids.push(*id as usize);
                    }
                });
            }
            ids
        };
        let describe = |id: usize| (String::new(), self.parameters[id].span.clone());
        toposort::after_reads(&Vec::from_iter(self.parameters.iter().map(reads)), describe)
            .expect("no reader lets a cycle through")
    }

    /// For each expression, a least and a greatest value in any state. They may be infinite.
    pub fn ranges<'e>(&self, exprs: impl Iterator<Item = &'e Expr>) -> Vec<[f64; 2]> {
        let possible = Possible::new(self);
        let ranges = exprs.map(|expr| expr.eval::<Interval>(&possible));
        let ends = |range: Interval| match range.defined {
            true => [range.low + 0.0, range.high],
            false => [f64::NEG_INFINITY, f64::INFINITY],
        };
        ranges.map(ends).collect()
    }
}

impl Question {
    /// 0, unless it asks for a reward that can be negative.
    pub fn least(&self, model: &PopulationModel) -> f64 {
        let (Question::Cumulative { reward, .. }
        | Question::Instantaneous(reward, _)
        | Question::LongRun(reward)) = self
        else {
            return 0.0;
        };
        let ranges = model.ranges(reward.earnings.iter().map(|earning| &earning.amount));
        if ranges.iter().all(|range| range[0] >= 0.0) { 0.0 } else { f64::NEG_INFINITY }
    }
}
