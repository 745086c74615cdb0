//! Expands propensities into terms of mass action.
//!
//! A reaction whose propensity is a sum is the same as one reaction for each term. So
//! `#S * (a * #I + b * #J)` becomes two terms, however it was bracketed, and a change of `I` concerns
//! only one of them.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::{CompiledExpr, ExprTable, Guard, Reaction, Reactions, StateIndex};
use crate::model::expr::{Binary, Interval, Leaves, Number, Value};
use crate::model::{Expr, MAX_COUNT};

/// Within these limits, no term overflows or underflows, so a term is never invalid.
const COEFFICIENTS: std::ops::RangeInclusive<f64> = 1e-150..=1e150;
const MOST_FACTOR: f64 = 1e100;
/// Two sums are multiplied out only if one has at most this many terms.
const SHORT_SUM: usize = 4;

/// `coefficient * factor * counts`. A slot that comes twice stands for `x * (x - 1)` if `distinct`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Term {
    pub coefficient: f64,
    /// Its number in `Factors`.
    pub factor: u32,
    pub counts: [Option<StateIndex>; 2],
    pub distinct: bool,
}

/// The parts of rate constants that follow schedules or parameter sets. Number 0 is the constant 1.
#[derive(Debug)]
pub(crate) struct Factors {
    /// `Lookup(i, _)` stands for row `i` of `lookups`.
    formulas: IndexSet<Expr, FxBuildHasher>,
    /// The operands of a look-up: its slot, and its rows of levels.
    lookups: IndexSet<[u32; 3], FxBuildHasher>,
    is_valid: Vec<bool>,
}

struct Levels<'a, F>(&'a Factors, &'a ExprTable, F);

impl<V: Value, F: Fn(StateIndex) -> V> Leaves<V> for Levels<'_, F> {
    fn parameter(&self, _: u32) -> V {
        unreachable!("a factor has numbers in place of parameters")
    }

    fn count(&self, _: u32) -> V {
        unreachable!("a factor reads counts only through look-ups")
    }

    fn total(&self, id: u32) -> V {
        self.count(id)
    }

    fn lookup(&self, id: u32, _: &[Number]) -> V {
        let operands = &self.0.lookups[id as usize];
        V::lookup(&|| self.2(operands[0]), self.1.levels_of(operands))
    }
}

impl Default for Factors {
    fn default() -> Self {
        let formulas = IndexSet::from_iter([Expr::ONE]);
        Self { formulas, lookups: IndexSet::default(), is_valid: vec![true] }
    }
}

impl Factors {
    pub fn count(&self) -> usize {
        self.formulas.len()
    }

    pub fn value(&self, factor: usize, formulas: &ExprTable, counts: &[u32]) -> f64 {
        self.formulas[factor].eval(&Levels(self, formulas, |slot| counts[slot as usize].into()))
    }

    pub(super) fn reads(&self, factor: usize) -> Vec<StateIndex> {
        let mut slots = Vec::new();
        self.formulas[factor].for_each_leaf(&mut |leaf| {
            if let Expr::Lookup(id, _) = leaf {
                slots.push(self.lookups[*id as usize][0]);
            }
        });
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    /// None if it could be negative, undefined or huge.
    fn number(&mut self, formula: Expr, formulas: &ExprTable) -> Option<u32> {
        let (id, is_new) = self.formulas.insert_full(formula);
        if is_new {
            let any_count = |_| Interval::new(0.0, MAX_COUNT.into());
            let range: Interval = self.formulas[id].eval(&Levels(self, formulas, any_count));
            self.is_valid.push(range.within(0.0, MOST_FACTOR));
        }
        self.is_valid[id].then_some(id as u32)
    }
}

type Terms = SmallVec<[Term; 2]>;

impl Term {
    const ONE: Self = Self { coefficient: 1.0, factor: 0, counts: [None; 2], distinct: false };

    fn of_count(coefficient: f64, slot: StateIndex) -> Self {
        Self { coefficient, counts: [Some(slot), None], ..Self::ONE }
    }

    /// Whether it is 0 wherever the guard fails.
    fn implies(&self, guard: &Guard) -> bool {
        let times = self.counts.iter().filter(|&&slot| slot == Some(guard.slot)).count() as u32;
        guard.most == MAX_COUNT && guard.least <= times.min(1 + u32::from(self.distinct))
    }
}

/// Expands one general formula.
struct Expansion<'a> {
    formulas: &'a ExprTable,
    factors: &'a mut Factors,
    slots: &'a [u32],
    coefficients: &'a [f64],
}

fn reads_only_lookups(shape: &Expr) -> bool {
    !matches!(shape, Expr::Count(_) | Expr::Total(_))
        && shape.children().iter().all(reads_only_lookups)
}

impl Expansion<'_> {
    /// On the way, a single count that is `distinct` stands for `x - 1`.
    fn terms(&mut self, shape: &Expr) -> Option<Terms> {
        let slot = |id: &u32| self.slots[*id as usize];
        let number = |id: &u32| self.coefficients[*id as usize];
        let one_fewer = |id| Term { distinct: true, ..Term::of_count(1.0, slot(id)) };
        let term = match (shape, shape.children()) {
            (Expr::Parameter(id), _) => Term { coefficient: number(id), ..Term::ONE },
            (Expr::Count(id), _) => Term::of_count(1.0, slot(id)),
            (Expr::Total(id), _) => {
                let terms = self.formulas.terms_of(slot(id)).iter();
                return Some(terms.map(|&(weight, slot)| Term::of_count(weight, slot)).collect());
            }
            (Expr::Binary(Binary::Mul, _), [a, b]) => {
                let (a, b) = (self.terms(a)?, self.terms(b)?);
                return self.product(&a, &b);
            }
            (Expr::Binary(Binary::Div, _), [a, b]) if reads_only_lookups(b) => {
                let inverse = Expr::ONE / self.formula(b);
                let (a, inverse) = (self.terms(a)?, self.factor(inverse)?);
                return self.product(&a, &[inverse]);
            }
            _ if reads_only_lookups(shape) => {
                let formula = self.formula(shape);
                self.factor(formula)?
            }
            (Expr::Binary(Binary::Sub, _), [Expr::Count(id), Expr::Parameter(by)])
                if number(by) == 1.0 =>
            {
                one_fewer(id)
            }
            (Expr::Sum(_), [Expr::Count(id), Expr::Parameter(by)]) if number(by) == -1.0 => {
                one_fewer(id)
            }
            (Expr::Binary(Binary::Pow, _), [Expr::Count(id), Expr::Parameter(power)])
                if number(power) == 2.0 =>
            {
                Term { counts: [Some(slot(id)); 2], ..Term::ONE }
            }
            (Expr::Sum(_) | Expr::Binary(Binary::Add, _), parts) => {
                return parts.iter().try_fold(Terms::new(), |mut all, part| {
                    all.extend(self.terms(part)?);
                    Some(all)
                });
            }
            _ => return None,
        };
        Some(Terms::from_elem(term, 1))
    }

    fn formula(&mut self, shape: &Expr) -> Expr {
        shape.with_leaves(&mut |leaf| match *leaf {
            Expr::Parameter(id) => Expr::number(self.coefficients[id as usize]),
            Expr::Lookup(id, _) => {
                let operands = [0, 1, 2].map(|at| self.slots[id as usize + at]);
                Expr::Lookup(
                    self.factors.lookups.insert_full(operands).0 as u32,
                    Default::default(),
                )
            }
            _ => leaf.clone(),
        })
    }

    fn factor(&mut self, formula: Expr) -> Option<Term> {
        Some(match formula.as_number() {
            Some(coefficient) => Term { coefficient, ..Term::ONE },
            None => Term { factor: self.factors.number(formula, self.formulas)?, ..Term::ONE },
        })
    }

    fn product(&mut self, a: &[Term], b: &[Term]) -> Option<Terms> {
        (a.len().min(b.len()) <= SHORT_SUM).then_some(())?;
        let pairs = a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
        pairs.map(|(a, b)| self.times(a, b)).collect()
    }

    fn times(&mut self, a: &Term, b: &Term) -> Option<Term> {
        let mut slots = a.counts.into_iter().chain(b.counts).flatten();
        let counts = [slots.next(), slots.next()];
        (slots.next().is_none() && !(a.distinct && b.distinct)).then_some(())?;
        let factor = match [a.factor, b.factor].map(|id| id as usize) {
            [0, only] | [only, 0] => only as u32,
            [a, b] => {
                let both = self.factors.formulas[a].clone() * self.factors.formulas[b].clone();
                self.factors.number(both, self.formulas)?
            }
        };
        let coefficient = a.coefficient * b.coefficient;
        Some(Term { coefficient, factor, counts, distinct: a.distinct || b.distinct })
    }
}

/// The terms of a reaction's propensity. None unless it is a sum of terms that imply its guards, and
/// that are never negative.
pub(super) fn expand(
    reaction: &Reaction,
    (reactions, formulas): (&Reactions, &ExprTable),
    factors: &mut Factors,
) -> Option<Terms> {
    let single =
        |coefficient, counts| Terms::from_elem(Term { coefficient, counts, ..Term::ONE }, 1);
    let mut terms = match reaction.propensity {
        // It has to be switched off by itself while it is blocked.
        _ if reaction.may_block => return None,
        CompiledExpr::Constant(value) => single(value, [None; 2]),
        CompiledExpr::Linear(value, a) => single(value, [Some(a), None]),
        CompiledExpr::Bilinear(value, a, b) => single(value, [Some(a), Some(b)]),
        CompiledExpr::General { shape, slots, coefficients } => {
            let slots = &formulas.slots[slots as usize..];
            let coefficients = &formulas.coefficients[coefficients as usize..];
            Expansion { formulas, factors, slots, coefficients }
                .terms(&formulas.shapes[shape as usize])?
        }
    };
    terms.retain(|term| term.coefficient != 0.0);
    let guards = reaction.guards.of(&reactions.guards);
    let is_mass_action = |term: &Term| {
        COEFFICIENTS.contains(&term.coefficient)
            && (!term.distinct || term.counts[0] == term.counts[1])
            && guards.iter().all(|guard| term.implies(guard))
    };
    terms.iter().all(is_mass_action).then_some(terms)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::{Algorithm, Program};

    /// The number of terms, after a check that they add up to the propensity in some states.
    fn terms_of(rule: &str) -> Option<usize> {
        let text = format!(
            "param k = steps(0: 2, 1: 3), dip = steps(0: 0, 1: 2); species S, I, J, K, Full max 9;
            rule r: {rule}; rule more: 0 -> S + I + J + K @ 1;"
        );
        let model = crate::Model::parse(&text).unwrap().ir;
        let program = Program::compile(&model, Vec::new(), Algorithm::Thinning, None).unwrap();
        let (Program { reactions, formulas, .. }, mut factors) = (&program, Factors::default());
        let terms = expand(&reactions.all[0], (reactions, formulas), &mut factors)?;
        for counts in
            [[0, 5, 7, 2, 0, 0], [1, 5, 7, 2, 0, 1], [3, 0, 7, 2, 0, 0], [4, 9, 1, 6, 0, 1]]
        {
            let value = |term: &Term| {
                let [a, b] =
                    term.counts.map(|slot| slot.map_or(1.0, |at| counts[at as usize].into()));
                let factor = factors.value(term.factor as usize, formulas, &counts);
                term.coefficient * factor * a * (b - f64::from(term.distinct))
            };
            let (sum, due): (f64, _) =
                (terms.iter().map(value).sum(), program.propensity(&reactions.all[0], &counts));
            assert!((sum - due).abs() <= 1e-12 * due, "{rule}: {sum} for {due}");
        }
        Some(terms.len())
    }

    #[test]
    fn sums_are_split_however_they_are_written() {
        let cases = [
            ("S -> I @ #S * (2 * #I + #J / 3 + #K)", Some(3)),
            ("S -> I @ (0.1 + (#I + 2 * (#J + #K)) / 7) * #S * k / (1 + dip)", Some(4)),
            ("S -> I @ #S * #I * k + k * k * #J * #S", Some(2)),
            ("0 -> I @ (1 + #S) * (#I + #J)", Some(4)),
            ("2 S -> I @ #S * (#S - 1) / 2", Some(1)),
            ("S -> I @ #S^2", Some(1)),
            ("2 S -> I @ #S^2", None),
            ("S -> I @ #S + #I", None),
            ("S -> I @ #S * (#I - 1)", None),
            ("S -> I @ #S * (#I - #J)", None),
            ("S -> I @ #S * #I * #J", None),
            ("S -> I @ #S * (1 - dip)", None),
            ("S -> I @ #S / dip", None),
            ("S -> Full @ #S", None),
        ];
        for (rule, due) in cases {
            assert_eq!(terms_of(rule), due, "{rule}");
        }
    }
}
