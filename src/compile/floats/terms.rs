//! An expression as a sum of products, which is what the rules for rewriting work on.

use super::prover::Prover;
use crate::model::Expr;
use crate::model::expr::{Binary, Unary};

/// A longer sum is not rewritten.
const MOST_TERMS: usize = 24;

/// A coefficient times factors over divisors, all of which read counts.
#[derive(Clone)]
pub(super) struct Term {
    pub weight: Expr,
    pub factors: Vec<Expr>,
    pub divisors: Vec<Expr>,
}

/// Whether it was there.
pub(super) fn remove(list: &mut Vec<Expr>, item: &Expr) -> bool {
    list.iter().position(|other| other == item).map(|at| list.remove(at)).is_some()
}

/// What is left of `list` without `items`, if it has them all.
pub(super) fn without(list: &[Expr], items: &[Expr]) -> Option<Vec<Expr>> {
    let mut rest = list.to_vec();
    items.iter().all(|item| remove(&mut rest, item)).then_some(rest)
}

pub(super) fn product(factors: &[Expr]) -> Expr {
    factors.iter().cloned().fold(Expr::ONE, |product, factor| product * factor)
}

fn with_zero(expr: &Expr, part: &Expr) -> Expr {
    if expr == part { Expr::ZERO } else { expr.with_children(|child| with_zero(child, part)) }
}

impl Term {
    pub fn of(expr: &Expr) -> Self {
        let mut term = Self { weight: Expr::ONE, factors: Vec::new(), divisors: Vec::new() };
        term.multiply(expr);
        term
    }

    fn multiply(&mut self, expr: &Expr) {
        match (expr, expr.children()) {
            _ if !expr.reads_counts() => self.weight = self.weight.clone() * expr.clone(),
            (Expr::Binary(Binary::Mul, _), parts) => parts.iter().for_each(|it| self.multiply(it)),
            (Expr::Binary(Binary::Div, _), [a, b]) => {
                self.multiply(a);
                match b.reads_counts() {
                    true => self.divisors.push(b.clone()),
                    false => self.weight = self.weight.clone() / b.clone(),
                }
            }
            (Expr::Unary(Unary::Neg, _), [a]) => {
                [a, &Expr::number(-1.0)].into_iter().for_each(|it| self.multiply(it))
            }
            _ => self.factors.push(expr.clone()),
        }
    }

    pub fn expr(&self) -> Expr {
        let dividend = self.weight.clone() * product(&self.factors);
        self.divisors.iter().cloned().fold(dividend, |quotient, divisor| quotient / divisor)
    }

    pub fn is_constant(&self) -> bool {
        self.factors.is_empty() && self.divisors.is_empty()
    }

    fn is_like(&self, other: &Self) -> bool {
        let same = |a: &[Expr], b: &[Expr]| a.len() == b.len() && without(a, b).is_some();
        same(&self.factors, &other.factors) && same(&self.divisors, &other.divisors)
    }
}

impl Prover<'_> {
    /// With like terms collected, and each weight a finite number or table.
    pub fn terms(&mut self, expr: &Expr) -> Option<Vec<Term>> {
        let (mut all, mut terms) = (Vec::new(), Vec::new());
        self.gather(expr, &Expr::ONE, &mut all)?;
        for term in all {
            let term = Term { weight: self.coefficients.fold(&term.weight)?, ..term };
            // Dropping a term must not hide that it is undefined.
            let is_void = term.weight.as_number() == Some(0.0) && self.is_finite(&term);
            terms.extend((!is_void).then_some(term));
        }
        Some(terms)
    }

    fn is_finite(&mut self, term: &Term) -> bool {
        self.prove(&Term { weight: Expr::ONE, ..term.clone() }.expr()).is_finite()
    }

    /// What `expr` comes to in the states in which `part` is 0.
    pub fn where_zero(&mut self, expr: &Expr, part: &Expr) -> Expr {
        self.zeros_of(part).iter().fold(with_zero(expr, part), |expr, zero| with_zero(&expr, zero))
    }

    /// The counts that are 0 wherever `sum` is, if it is a sum of counts with positive weights.
    fn zeros_of(&mut self, sum: &Expr) -> Vec<Expr> {
        let terms = self.terms(sum).unwrap_or_default();
        let count = |term: Term| match (&term.factors[..], &term.divisors[..]) {
            ([count @ Expr::Count(_)], []) if self.coefficients.range(&term.weight).low > 0.0 => {
                Some(count.clone())
            }
            _ => None,
        };
        terms.into_iter().map(count).collect::<Option<_>>().unwrap_or_default()
    }

    fn gather(&mut self, expr: &Expr, scale: &Expr, terms: &mut Vec<Term>) -> Option<()> {
        let mut term = Term::of(expr);
        term.weight = scale.clone() * term.weight;
        let only = Some(&term.factors[..]).filter(|_| term.divisors.is_empty());
        match only {
            Some([sum @ (Expr::Sum(_) | Expr::Binary(Binary::Add, _))]) => {
                sum.children().iter().try_for_each(|part| self.gather(part, &term.weight, terms))?
            }
            Some([Expr::Binary(Binary::Sub, sides)]) => {
                self.gather(&sides[0], &term.weight, terms)?;
                self.gather(&sides[1], &Expr::unary(Unary::Neg, term.weight.clone()), terms)?
            }
            Some(&[Expr::Total(sum)]) => {
                for &(weight, slot) in self.formulas.terms_of(sum) {
                    self.gather(&(Expr::number(weight) * Expr::Count(slot)), &term.weight, terms)?
                }
            }
            _ => match terms.iter_mut().find(|other| other.is_like(&term)) {
                // Infinite terms of opposite signs would add up to an undefined value.
                Some(_) if !self.is_finite(&term) => return None,
                Some(other) => other.weight = other.weight.clone() + term.weight,
                None => terms.push(term),
            },
        }
        (terms.len() <= MOST_TERMS).then_some(())
    }
}
