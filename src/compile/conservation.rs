//! Replaces a sum of counts that nothing changes by its value, where a rate divides by it or tests it.
//!
//! So `#S * #I / (#S + #I + #R)` is mass action, as it is with the total written as a number.

use std::cell::{Cell, OnceCell, RefCell};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Lists;
use crate::model::expr::{Binary, Linear};
use crate::model::{Expr, PopulationId, PopulationModel};

/// No more counts are looked at, since many different sums may each hold a large total.
const MOST_COUNTS: usize = 1 << 23;

pub(super) struct ConservedSums<'a> {
    model: &'a PopulationModel,
    /// The populations that events, parameter sets or a caller set.
    assigned: FxHashSet<PopulationId>,
    /// Where each link takes a listener from and to, and for each population what changes it: transitions, and after those links.
    causes: OnceCell<(Vec<[Option<PopulationId>; 2]>, Lists)>,
    known: RefCell<FxHashMap<Expr, Option<f64>>>,
    counts_seen: Cell<usize>,
}

impl<'a> ConservedSums<'a> {
    pub fn new(model: &'a PopulationModel, assigned: impl Iterator<Item = PopulationId>) -> Self {
        Self {
            model,
            assigned: assigned.collect(),
            causes: OnceCell::new(),
            known: RefCell::default(),
            counts_seen: Cell::new(0),
        }
    }

    /// None if `expr` has no such sum.
    pub fn fold(&self, expr: &Expr) -> Option<Expr> {
        let may_fold = |place: usize| match expr {
            Expr::Binary(Binary::Div, _) => place == 1,
            Expr::Binary(op, _) => op.gives_truth(),
            _ => false,
        };
        let folded = |(place, child)| {
            let value = may_fold(place).then(|| self.value(child)).flatten();
            Some((place, value.map(Expr::number).or_else(|| self.fold(child))?))
        };
        let mut new = expr.children().iter().enumerate().filter_map(folded).peekable();
        new.peek()?;
        let mut places = 0..;
        Some(expr.with_children(|child| {
            let place = places.next();
            new.next_if(|new| Some(new.0) == place).map_or_else(|| child.clone(), |new| new.1)
        }))
    }

    /// A sum of 0 is left as it is, so that a division by it is reported in the model's terms.
    fn value(&self, expr: &Expr) -> Option<f64> {
        if !expr.reads_counts() {
            return None;
        } else if let Some(&known) = self.known.borrow().get(expr) {
            return known;
        }
        expr.for_each_leaf(&mut |leaf| {
            let counts = if let Expr::Total(id) = *leaf {
                self.model.families[id as usize].members.len()
            } else {
                1
            };
            self.counts_seen.set(self.counts_seen.get().saturating_add(counts));
        });
        if self.counts_seen.get() > MOST_COUNTS {
            return None;
        }
        let numeric = expr.with_leaves(&mut |leaf| match *leaf {
            Expr::Parameter(id) => Expr::number(self.model.parameters[id as usize].value),
            _ => leaf.clone(),
        });
        let sum =
            Linear::of(&numeric, self.model, &Expr::Count).filter(|sum| self.is_conserved(sum));
        let value = sum.map(|Linear { terms, offset }| {
            let initial = |id: PopulationId| f64::from(self.model.populations[id as usize].initial);
            terms.iter().map(|&(id, weight)| weight * initial(id)).sum::<f64>() + offset
        });
        let value = value.filter(|value| value.is_normal());
        self.known.borrow_mut().insert(expr.clone(), value);
        value
    }

    fn is_conserved(&self, Linear { terms, offset }: &Linear) -> bool {
        // With both signs, the order of the additions could change the value.
        if *offset < 0.0 || terms.iter().any(|term| term.1 < 0.0 || self.assigned.contains(&term.0))
        {
            return false;
        }
        let (transitions, (links, causes)) = (&self.model.transitions, self.causes());
        let change = |(id, by): (PopulationId, i32)| {
            terms
                .binary_search_by_key(&id, |term| term.0)
                .map_or(0.0, |at| terms[at].1 * f64::from(by))
        };
        let keeps_it = |&cause: &u32| match (cause as usize).checked_sub(transitions.len()) {
            None => {
                transitions[cause as usize].update.iter().copied().map(change).sum::<f64>() == 0.0
            }
            Some(link) => {
                let [from, to] = links[link].map(|end| end.map_or(0.0, |id| change((id, 1))));
                from == to
            }
        };
        terms.iter().all(|term| causes.of(term.0 as usize).iter().all(keeps_it))
    }

    fn causes(&self) -> &(Vec<[Option<PopulationId>; 2]>, Lists) {
        self.causes.get_or_init(|| {
            let PopulationModel { transitions, audiences, populations, .. } = self.model;
            let links: Vec<_> = audiences
                .iter()
                .flat_map(|audience| &audience.links)
                .map(|link| [link.from, link.to])
                .collect();
            let mut pairs = Vec::new();
            for (id, transition) in (0..).zip(transitions.iter()) {
                pairs.extend(transition.update.iter().map(|change| (change.0, id)));
            }
            for (id, link) in (transitions.len() as u32..).zip(&links) {
                pairs.extend(link.iter().flatten().map(|&end| (end, id)));
            }
            let causes = Lists::of_pairs(populations.len(), pairs.iter().copied());
            (links, causes)
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::{Algorithm, CompiledExpr, Program};

    #[test]
    fn only_a_sum_that_nothing_changes_becomes_a_number() {
        let cases = [
            ("#S + #I + #R", "", Some(0.01)),
            ("2 * (#S + #I + #R) + k", "rule wane: R -> S @ #R;", Some(1.0 / 250.0)),
            ("#S + #I", "", None),
            ("#S + #I + 2 * #R", "", None),
            ("#S + #I + #R", "rule die: R -> 0 @ #R;", None),
            ("#S + #I + #R", "at 1: R = 5;", None),
            ("#S + #I + #R + #A", "agent B = !(go, 1)@IR{all}.B; init B = 1;", None),
        ];
        for (total, more, due) in cases {
            let text = format!(
                "param k = 50; species S = 90, I = 10, R; agent A = ?(go, 1)@Pr{{1}}.nil; {more}
                rule infect: S -> I @ if {total} > 0 then #S * #I / ({total}) else 0;
                rule recover: I -> R @ #I;"
            );
            let model = crate::Model::parse(&text).unwrap().ir;
            let program = Program::compile(&model, Vec::new(), Algorithm::Thinning, None).unwrap();
            let found =
                program.reactions.all.iter().find_map(|reaction| match reaction.propensity {
                    CompiledExpr::Bilinear(coefficient, ..) => Some(coefficient),
                    _ => None,
                });
            assert_eq!(found, due, "{total} with {more}");
        }
    }
}
