//! What changes a model from outside its transitions.

use super::expr::{Binary, Function, Shared, by_halves};
use super::{Curve, Expr, ParameterId, PopulationId};
use crate::diagnostics::Span;

/// A parameter that is given at some times.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Schedule {
    /// Each value holds from its time on. Times rise, and unless it is linear they start at 0.
    pub steps: Vec<(f64, Expr)>,
    pub period: Option<f64>,
    /// Whether it goes from one value to the next in a straight line.
    pub is_linear: bool,
    /// The times in terms of parameters. Empty if they are built in.
    pub times: Vec<Expr>,
}

/// Sets counts and parameters at an instant. Those of one instant fire in the order of the list.
#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub span: Span,
    pub trigger: Trigger,
    /// All right-hand sides see one state, from before any of them is assigned.
    pub assignments: Vec<(PopulationId, Expr)>,
    pub settings: Vec<(ParameterId, Expr)>,
    /// Whether that state is also from before the other events that are triggered with this one.
    pub reads_first: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Trigger {
    /// It makes the initial state, before any condition is looked at.
    Start,
    At(f64),
    /// At the first time, and at every period after it.
    Every(f64, f64),
    /// Each time the condition turns true. With `at_start`, it counts as false before time 0.
    When {
        condition: Expr,
        at_start: bool,
    },
}

impl Event {
    pub fn new(span: &Span, trigger: Trigger, assignments: Vec<(PopulationId, Expr)>) -> Self {
        Self { span: span.clone(), trigger, assignments, settings: Vec::new(), reads_first: false }
    }

    /// Its right-hand sides.
    pub fn values(&self) -> impl Iterator<Item = &Expr> {
        self.assignments.iter().chain(&self.settings).map(|pair| &pair.1)
    }

    pub fn condition(&self) -> Option<&Expr> {
        if let Trigger::When { condition, .. } = &self.trigger { Some(condition) } else { None }
    }
}

impl Schedule {
    /// Its value as a formula of the time.
    pub fn formula(&self, span: &Span) -> Expr {
        if self.is_linear { self.through_its_values(span) } else { self.by_comparisons() }
    }

    pub fn at_start(&self, span: &Span) -> Expr {
        let at_zero = |leaf: &Expr| if *leaf == Expr::Time { Expr::ZERO } else { leaf.clone() };
        match self.is_linear {
            true => self.formula(span).with_leaves(&mut { at_zero }),
            false => self.steps[0].1.clone(),
        }
    }

    /// One curve for the values that are numbers, and one for the weight of each other value.
    fn through_its_values(&self, span: &Span) -> Expr {
        let curve = |height: &dyn Fn(&Expr) -> f64| {
            let points = Vec::from_iter(self.steps.iter().map(|(time, it)| (*time, height(it))));
            let curve = Shared::new(Curve::through(&points, self.period));
            let is_flat = points.iter().all(|point| point.1 == points[0].1);
            match is_flat {
                true => Expr::number(points[0].1),
                false => Expr::call(Function::Curve(curve), vec![Expr::Time], span),
            }
        };
        let others = self.steps.iter().map(|step| &step.1).filter(|it| it.as_number().is_none());
        let others = indexmap::IndexSet::<&Expr>::from_iter(others).into_iter();
        let weighted = others.map(|value| value.clone() * curve(&|it| f64::from(it == value)));
        Expr::sum(weighted.chain([curve(&|value| value.as_number().unwrap_or(0.0))]))
    }

    fn by_comparisons(&self) -> Expr {
        let now = self
            .period
            .map_or(Expr::Time, |it| Expr::binary(Binary::Mod, Expr::Time, Expr::number(it)));
        let has_come = |time: &Expr| Expr::binary(Binary::LessOrEqual, time.clone(), now.clone());
        let phase = Expr::sum(self.times[1..].iter().map(has_come));
        by_halves(&|| phase.clone(), 0..self.steps.len(), &|at| self.steps[at].1.clone())
    }
}
