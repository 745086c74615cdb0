//! A sum of counts as some picked agents see it.
//!
//! The sum is closed as one lognormal variable. Closing its terms one by one would lose that they
//! can swing widely while it stays put, as do the healthy and the sick at the front of an epidemic.

use rustc_hash::FxHashMap;

use super::closure::Closer;
use super::multiset::{Multiset, splits, union};
use super::tape::{Node, Op};
use crate::model::PopulationId;

/// The pairs in a sum of more counts than this are taken not to depend on who is picked.
const FEW: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Measure {
    Mean,
    /// The mean number of pairs, over the square of the mean.
    Clumping,
}

pub(super) struct Crowd {
    /// Sorted, with positive weights.
    terms: Vec<(PopulationId, f64)>,
    members: Vec<PopulationId>,
    /// By who is picked: a measure, and its factor.
    values: FxHashMap<(Measure, Multiset), Node>,
    factors: FxHashMap<(Measure, Multiset), Node>,
}

impl Crowd {
    pub fn new(terms: Vec<(PopulationId, f64)>) -> Self {
        let members = terms.iter().map(|term| term.0).collect();
        Self { terms, members, values: FxHashMap::default(), factors: FxHashMap::default() }
    }

    /// What the picked agents themselves add to it.
    pub fn shift(&self, picked: &[PopulationId]) -> f64 {
        picked
            .iter()
            .filter_map(|id| self.members.binary_search(id).ok())
            .map(|at| self.terms[at].1)
            .sum()
    }

    /// Without the picked agents.
    pub fn mean(&mut self, closer: &mut Closer, picked: &[PopulationId]) -> Node {
        self.value(closer, Measure::Mean, picked)
    }

    pub fn variance(&mut self, closer: &mut Closer, picked: &[PopulationId]) -> Node {
        let (mean, clumping) =
            (self.mean(closer, picked), self.value(closer, Measure::Clumping, picked));
        let excess = closer.tape.offset(clumping, -1.0);
        let excess = closer.tape.product([mean, mean, excess]);
        closer.tape.sum([(1.0, mean), (1.0, excess)])
    }

    fn value(&mut self, closer: &mut Closer, measure: Measure, picked: &[PopulationId]) -> Node {
        let key = (measure, Multiset::from(picked));
        if let Some(&node) = self.values.get(&key) {
            return node;
        }
        // With this many picked, it still follows from the unknowns.
        let most = match (measure, self.terms.len()) {
            (Measure::Mean, 1) => usize::MAX,
            (Measure::Mean, _) => closer.unknowns.order - 1,
            (Measure::Clumping, 0..=FEW) => closer.unknowns.order - 2,
            (Measure::Clumping, _) => 0,
        };
        let node = match measure {
            _ if picked.len() > most => self.predicted(closer, measure, picked, most),
            Measure::Mean => self.others(closer, picked),
            Measure::Clumping => self.clumping(closer, picked),
        };
        *self.values.entry(key).or_insert(node)
    }

    fn others(&self, closer: &mut Closer, picked: &[PopulationId]) -> Node {
        let terms: Vec<_> =
            self.terms.iter().map(|&(id, by)| (by, closer.given(picked, id))).collect();
        closer.tape.sum(terms)
    }

    fn clumping(&mut self, closer: &mut Closer, picked: &[PopulationId]) -> Node {
        let mean = self.mean(closer, picked);
        let (square, mut pairs) = (closer.tape.product([mean, mean]), Vec::new());
        if picked.is_empty() {
            let weights: Vec<_> =
                self.terms.iter().map(|&(id, by)| (id, closer.tape.constant(by))).collect();
            pairs.extend([(1.0, closer.of_sum(&weights, 2)), (1.0, square), (-1.0, mean)]);
        }
        for &(id, by) in self.terms.iter().filter(|_| !picked.is_empty()) {
            let (first, second) =
                (closer.given(picked, id), self.others(closer, &union(picked, &[id])));
            pairs.extend([(by, closer.tape.product([first, second])), (by * (by - 1.0), first)]);
        }
        let pairs = closer.tape.sum(pairs);
        closer.tape.apply(Op::Ratio, &[pairs, square])
    }

    /// The product of the factors of the parts that have up to `most` members.
    fn predicted(
        &mut self,
        closer: &mut Closer,
        measure: Measure,
        picked: &[u32],
        most: usize,
    ) -> Node {
        let mut factors = Vec::new();
        for split in splits(picked).filter(|split| split.part.len() <= most) {
            if closer.unknowns.nearness.reaches(&self.members, &split.part) {
                factors.extend(std::iter::repeat_n(
                    self.factor(closer, measure, &split.part),
                    split.ways as usize,
                ));
            }
        }
        closer.tape.product(factors)
    }

    fn factor(&mut self, closer: &mut Closer, measure: Measure, picked: &[PopulationId]) -> Node {
        let key = (measure, Multiset::from(picked));
        if let Some(&node) = self.factors.get(&key) {
            return node;
        }
        let mut node = self.value(closer, measure, picked);
        if let Some(fewer) = picked.len().checked_sub(1) {
            let predicted = self.predicted(closer, measure, picked, fewer);
            node = closer.tape.apply(Op::Ratio, &[node, predicted]);
        }
        *self.factors.entry(key).or_insert(node)
    }
}
