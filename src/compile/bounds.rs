//! What can be proved about counts, and so about expressions, without simulating.

use std::collections::BTreeSet;

use super::StateIndex;
use super::conservation::ConservedSums;
use super::events::Clock;
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::{Interval, Leaves, Value};
use crate::model::{Expr, MAX_COUNT, PopulationId, PopulationModel};

pub(super) struct CountBounds<'a> {
    model: &'a PopulationModel,
    /// No reachable state has more agents and molecules than this.
    most_in_all: u64,
    populations: Vec<u64>,
    families: Vec<u64>,
    pub conserved: ConservedSums<'a>,
    pub clock: Option<Clock>,
}

impl<'a> CountBounds<'a> {
    /// `assigned` are the populations that are set from outside the transitions, as by events. The
    /// `varied` ones start differently in each parameter set, and at most as in the model.
    pub fn of(
        model: &'a PopulationModel,
        assigned: impl Iterator<Item = PopulationId>,
        varied: impl Iterator<Item = PopulationId>,
    ) -> Self {
        let links = || model.audiences.iter().flat_map(|audience| &audience.links);
        let updates = || model.transitions.iter().map(|transition| &transition.update);
        let bound =
            |id: PopulationId| model.populations[id as usize].bound.map_or(u64::MAX, u64::from);
        let assigned: BTreeSet<_> = assigned.collect();
        let conserved = ConservedSums::new(model, assigned.iter().copied().chain(varied));
        // What transitions take from an assigned population, events can supply again and again.
        let mut moved =
            updates().flatten().map(|&(id, _)| id).chain(links().filter_map(|link| link.from));
        let grows = links().any(|link| link.from.is_none())
            || updates().any(|update| update.iter().map(|&(_, by)| i64::from(by)).sum::<i64>() > 0)
            || moved.any(|id| assigned.contains(&id));
        let at_start = model.populations.iter().map(|population| u64::from(population.initial));
        let supplied = assigned.iter().map(|&id| bound(id));
        let most_in_all = if grows {
            u64::MAX
        } else {
            at_start.clone().chain(supplied).fold(0, u64::saturating_add)
        };

        let mut populations: Vec<_> = at_start.collect();
        let fed = updates().flatten().filter(|&&(_, by)| by > 0).map(|&(id, _)| id);
        for id in fed.chain(links().filter_map(|link| link.to)).chain(assigned) {
            populations[id as usize] = bound(id).min(most_in_all);
        }
        let mut bounds =
            Self { model, most_in_all, populations, families: Vec::new(), conserved, clock: None };
        bounds.families =
            model.families.iter().map(|family| bounds.most(&family.members)).collect();
        bounds
    }

    /// The most that distinct populations can hold together.
    fn most(&self, members: &[PopulationId]) -> u64 {
        let each = members.iter().map(|&id| self.populations[id as usize]);
        each.fold(0, u64::saturating_add).min(self.most_in_all)
    }

    pub fn interval(&self, expr: &Expr) -> Interval {
        expr.eval(self)
    }

    /// Whether `expr` is finite and not negative in every reachable state.
    pub fn is_valid(&self, expr: &Expr) -> bool {
        self.interval(expr).within(0.0, f64::MAX)
    }

    pub fn reads_clock<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> bool {
        self.clock.is_some_and(|clock| self.model.reads(exprs).contains(&clock.slot))
    }

    /// The value of an expression that reads no count.
    pub fn constant(&self, expr: &Expr) -> Option<f64> {
        (!expr.reads_counts()).then(|| expr.eval(&self.model.state(&[])))
    }

    pub fn factorise<'e>(&self, expr: &'e Expr) -> (f64, Vec<&'e Expr>) {
        super::propensity::factorise(self.model, expr)
    }

    fn of_slots(&self, totals: &[Vec<PopulationId>]) -> impl Iterator<Item = u64> {
        self.populations.iter().copied().chain(totals.iter().map(|ids| self.most(ids)))
    }

    /// The largest count of each slot. A leap also evaluates rates in states that no run reaches.
    pub fn largest_counts(&self, totals: &[Vec<PopulationId>], leaps: bool) -> Vec<u32> {
        let held = |most: u64| if leaps { MAX_COUNT } else { most.min(MAX_COUNT.into()) as u32 };
        self.of_slots(totals).map(held).collect()
    }

    /// Each slot's initial count, and the slots that could overflow.
    pub fn slots(
        &self,
        model: &PopulationModel,
        totals: &[Vec<PopulationId>],
    ) -> Result<(Vec<u32>, Vec<StateIndex>), Diagnostic> {
        let mut initial = model.initial_counts();
        for members in totals {
            let total: u64 = members.iter().map(|&id| u64::from(initial[id as usize])).sum();
            if total > u64::from(MAX_COUNT) {
                let family =
                    &model.families[model.populations[members[0] as usize].family as usize];
                let message = format!("a total of `{}` starts above {MAX_COUNT}", family.name);
                return Err(Diagnostic::new(Code::Overflow, message).at(&family.span));
            }
            initial.push(total as u32);
        }
        let unbounded =
            (0..).zip(self.of_slots(totals)).filter(|&(_, most)| most > u64::from(MAX_COUNT));
        Ok((initial, unbounded.map(|(slot, _)| slot).collect()))
    }
}

fn up_to(most: u64) -> Interval {
    Interval::new(0.0, most.min(u64::from(MAX_COUNT)) as f64)
}

impl Leaves<Interval> for CountBounds<'_> {
    fn parameter(&self, id: u32) -> Interval {
        Interval::number(self.model.parameters[id as usize].value)
    }

    fn count(&self, id: u32) -> Interval {
        up_to(self.populations[id as usize])
    }

    fn total(&self, id: u32) -> Interval {
        up_to(self.families[id as usize])
    }
}
