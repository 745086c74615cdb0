//! Derives the equations, the observables and the effect of an event, for one frame.
//!
//! The derivative of a cumulant is a sum over the sub-multisets of its counts. Each term is the
//! joint cumulant of that sub-multiset's jump moment with the remaining counts.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::closure::Unknowns;
use super::compiled_rhs::CompiledRhs;
use super::draws::Draws;
use super::expectation::ExpectationBuilder;
use super::fluid::{leaves, slope};
use super::frame::Frame;
use super::jumps::{Jumps, Neglect, flows};
use super::multiset::{Multiset, splits, union};
use super::polynomial::{Polynomial, add};
use super::signs::Signs;
use super::tape::Node;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::Call;
use crate::model::{Expr, PopulationId};

/// Operands on the tape and terms of polynomials. At this size, deriving takes about 2 GB.
const MOST_TERMS: usize = 40_000_000;

pub(super) struct System {
    /// The unknowns' rates of change.
    pub rates: CompiledRhs,
    /// Each observable's first three cumulants. NaN for one that is not known.
    pub observed: CompiledRhs,
    /// The means of the levels and flows of the measures, if they are wanted.
    pub gauged: CompiledRhs,
    /// For each population, whether the rate of its variance is a difference of moments.
    pub cancels: Vec<bool>,
    pub signs: Signs,
}

/// A jump moment, expanded so that its joint cumulants with counts can be taken.
enum Expansion {
    /// The weights and numbers of its atoms.
    Atoms(Vec<(f64, u32)>),
    /// Its linearisation: the value at the means, and the derivative by each count and total.
    Tangent(Node, Vec<(Expr, Node)>),
}

struct Deriver<'a> {
    builder: ExpectationBuilder<'a>,
    jumps: Jumps,
    expansions: FxHashMap<Multiset, Rc<Expansion>>,
    covariances: FxHashMap<(Expr, PopulationId), Node>,
}

impl Deriver<'_> {
    fn expand(&mut self, set: &[PopulationId]) -> Expansion {
        let builder = &mut self.builder;
        let unknowns = builder.closer.unknowns;
        if !unknowns.are_fluid() {
            let mut sum = Polynomial::new();
            for (rate, changes) in self.jumps.terms(set) {
                add(&mut sum, 1.0, &builder.algebra.product(rate, &changes));
            }
            let atoms = sum.iter().filter(|(_, weight)| **weight != 0.0);
            return Expansion::Atoms(
                atoms.map(|(atom, &weight)| (weight, builder.number(atom))).collect(),
            );
        }
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        for (rate, changes) in self.jumps.terms(set) {
            let (weight, term) = match changes.as_number() {
                Some(weight) => (weight, builder.frame.relax(rate)),
                None => (1.0, builder.frame.relax(&(rate.clone() * changes))),
            };
            values.push((weight, builder.at_means(&term, &[])));
            for leaf in leaves(&term).into_iter().filter(|_| set.len() < unknowns.order) {
                let slope = Expr::number(weight) * slope(&term, &leaf);
                slopes.push((leaf, builder.at_means(&slope, &[])));
            }
        }
        Expansion::Tangent(builder.closer.tape.sum(values), slopes)
    }

    fn covariance(&mut self, leaf: &Expr, with: PopulationId) -> Node {
        let ExpectationBuilder { frame, closer, .. } = &mut self.builder;
        *self.covariances.entry((leaf.clone(), with)).or_insert_with(|| {
            let terms = frame.linear(leaf).unwrap_or_default().terms;
            let terms: Vec<_> = terms
                .iter()
                .map(|&(id, _)| (1.0, closer.cumulant(&union(&[id], &[with]))))
                .collect();
            closer.tape.sum(terms)
        })
    }

    fn rate_of(&mut self, set: &[PopulationId]) -> Node {
        let mut terms = Vec::new();
        for split in splits(set).skip(1) {
            if !self.expansions.contains_key(&split.part) {
                let expansion = Rc::new(self.expand(&split.part));
                self.expansions.insert(split.part.clone(), expansion);
            }
            match (&*Rc::clone(&self.expansions[&split.part]), &split.rest[..]) {
                (Expansion::Atoms(atoms), rest) => {
                    terms.extend(atoms.iter().map(|&(weight, atom)| {
                        (split.ways * weight, self.builder.cumulant(atom, rest))
                    }))
                }
                (Expansion::Tangent(value, _), []) => terms.push((split.ways, *value)),
                (Expansion::Tangent(_, slopes), [other, ..]) => {
                    for (leaf, slope) in slopes {
                        let covariance = self.covariance(leaf, *other);
                        let product = self.builder.closer.tape.product([*slope, covariance]);
                        terms.push((split.ways, product));
                    }
                }
            }
        }
        self.builder.closer.tape.sum(terms)
    }
}

impl ExpectationBuilder<'_> {
    fn mean_of(&mut self, expr: &Expr) -> Node {
        if self.closer.unknowns.are_fluid() {
            return self.at_means(&self.frame.relax(expr), &[]);
        }
        let mut terms = Vec::new();
        for (atom, &weight) in self.algebra.expand(expr).iter() {
            let number = self.number(atom);
            terms.push((weight, self.cumulant(number, &[])));
        }
        self.closer.tape.sum(terms)
    }

    fn observe(&mut self, expr: &Expr) -> [Node; 3] {
        let expr = self.frame.with_invariants(&self.frame.fill(expr));
        let unknown = self.closer.tape.constant(f64::NAN);
        let Some(sum) = self.frame.linear(&expr) else {
            return [self.mean_of(&expr), unknown, unknown];
        };
        let closer = &mut self.closer;
        let weights: Vec<_> =
            sum.terms.iter().map(|&(id, by)| (id, closer.tape.constant(by))).collect();
        let [mean, variance, third] = [1, 2, 3].map(|order| match order <= closer.unknowns.order {
            true => closer.of_sum(&weights, order),
            false => unknown,
        });
        [closer.tape.offset(mean, sum.offset), variance, third]
    }

    fn check_size(&self) -> Result<(), Diagnostic> {
        if self.closer.tape.operands.len() + 8 * self.algebra.size > MOST_TERMS {
            let message = format!("the moment equations have more than {MOST_TERMS} terms");
            return Err(Diagnostic::new(Code::TooManyEquations, message)
                .with_help("lower `--neighbourhood` or `--order`"));
        }
        Ok(())
    }
}

impl System {
    pub fn derive(
        timeline: &Timeline,
        frame: Frame,
        unknowns: &Unknowns,
    ) -> Result<Self, Diagnostic> {
        let neglect = Neglect { wholeness: unknowns.are_fluid(), refinements: unknowns.plain };
        let mut deriver = Deriver {
            builder: ExpectationBuilder::new(frame, unknowns),
            jumps: Jumps::new(frame, timeline.transitions(), neglect),
            expansions: FxHashMap::default(),
            covariances: FxHashMap::default(),
        };
        let (mut rates, mut observed) = (Vec::new(), Vec::new());
        for set in &unknowns.sets {
            rates.push(deriver.rate_of(set));
            deriver.builder.check_size()?;
        }
        for observable in timeline.observables() {
            observed.extend(deriver.builder.observe(&observable.value));
            deriver.builder.check_size()?;
        }
        let mut gauged: Vec<_> = timeline
            .levels()
            .map(|level| deriver.builder.mean_of(&frame.fill(&level.value)))
            .collect();
        for flow in timeline
            .gauges
            .iter()
            .flat_map(|gauges| flows(frame, timeline.transitions(), neglect, gauges))
        {
            gauged.push(deriver.builder.mean_of(&flow));
            deriver.builder.check_size()?;
        }
        let tape = &deriver.builder.closer.tape;
        Ok(Self {
            rates: CompiledRhs::new(tape, &rates),
            observed: CompiledRhs::new(tape, &observed),
            gauged: CompiledRhs::new(tape, &gauged),
            cancels: deriver.jumps.cancels,
            signs: Signs::new(frame, timeline.transitions()),
        })
    }
}

/// The unknowns after an event sets counts to these expressions. Higher cumulants follow from each
/// expression's linearisation, which is exact for a linear one.
pub(super) fn after_event(
    frame: Frame,
    unknowns: &Unknowns,
    assigned: &BTreeMap<PopulationId, Expr>,
    draws: &[Call],
) -> Result<CompiledRhs, Diagnostic> {
    let draws = Draws::new(assigned, draws, unknowns.order)?;
    let assigned = &draws.means;
    let mut builder = ExpectationBuilder::new(frame, unknowns);
    let tangent = |(&id, value)| (id, builder.slopes(&frame.relax(value), &[]));
    let tangents: FxHashMap<_, _> = assigned.iter().map(tangent).collect();
    let (one, mut outputs) = (builder.closer.tape.constant(1.0), Vec::new());
    for set in &unknowns.sets {
        if let (1, Some(value)) = (set.len(), assigned.get(&set[0])) {
            outputs.push(builder.mean_of(value));
            continue;
        }
        let mut terms = vec![(one, Multiset::new())];
        for id in set {
            let (kept, mut longer) = ([(*id, one)], Vec::new());
            for (weight, old) in &terms {
                for &(source, slope) in tangents.get(id).map_or(&kept[..], |tangent| tangent) {
                    let product = builder.closer.tape.product([*weight, slope]);
                    longer.push((product, union(old, &[source])));
                }
                builder.algebra.size = longer.len();
                builder.check_size()?;
            }
            terms = longer;
        }
        let of_draws = builder.mean_of(&draws.covariance(set));
        let closer = &mut builder.closer;
        let term = |(weight, old): &(Node, Multiset)| {
            let cumulant = closer.cumulant(old);
            (1.0, closer.tape.product([*weight, cumulant]))
        };
        let terms: Vec<_> = terms.iter().map(term).chain([(1.0, of_draws)]).collect();
        outputs.push(closer.tape.sum(terms));
    }
    Ok(CompiledRhs::new(&builder.closer.tape, &outputs))
}
