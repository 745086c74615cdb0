//! Rewrites quotients of powers so that their sizes cancel before anything is rounded.
//!
//! | Quotient | Becomes |
//! |---|---|
//! | `u / (u + v)` | `1 / (1 + v / u)` |
//! | `a^n / b^n`, `c / b^n` | `(a / b)^n`, `(c^(1/n) / b)^n` |
//! | `exp(a) / exp(b)` | `exp(a - b)` |

use super::prover::{Proof, Prover};
use super::terms::{Term, product, without};
use crate::model::Expr;
use crate::model::expr::{Binary, Unary};

fn is_power(expr: &Expr) -> bool {
    matches!(expr, Expr::Binary(Binary::Pow, _) | Expr::Unary(Unary::Exp, _))
}

impl Prover<'_> {
    pub fn ratio(&mut self, dividend: &Expr, divisor: &Expr) -> Option<Proof> {
        let term = Some(Term::of(dividend)).filter(|term| term.divisors.is_empty())?;
        self.coefficients.fold(&term.weight)?;
        let rewritten = match is_power(divisor) {
            true => self.ratio_of_powers(&term, divisor)?,
            false => self.share_of_sum(&term, divisor)?,
        };
        Some(self.prove(&rewritten))
    }

    /// The proof of what is finite and not negative.
    fn magnitude(&mut self, expr: &Expr) -> Option<Proof> {
        Some(self.prove(expr)).filter(|proof| proof.is_finite() && proof.logarithm.is_some())
    }

    fn share_of_sum(&mut self, dividend: &Term, sum: &Expr) -> Option<Expr> {
        dividend.factors.iter().any(is_power).then_some(())?;
        let mut terms = self.terms(sum).filter(|terms| terms.len() > 1)?;
        terms.iter().all(|term| term.divisors.is_empty()).then_some(())?;
        let (at, rest) = terms.iter().enumerate().find_map(|(at, term)| {
            let rest = without(&dividend.factors, &term.factors)?;
            term.factors.iter().any(is_power).then_some((at, rest))
        })?;
        let Term { weight, factors, .. } = terms.remove(at);
        let (shared, rest) = (product(&factors), dividend.weight.clone() * product(&rest));
        (self.coefficients.range(&weight).low > 0.0 && self.prove(&rest).is_finite())
            .then_some(())?;
        let of_shared = self.magnitude(&shared)?;
        let others = terms.iter().map(|term| self.magnitude(&term.expr()));
        let others = others.collect::<Option<Vec<_>>>()?;
        let ratios = terms.iter().map(|term| term.expr() / shared.clone());
        let mut share = Expr::ONE / Expr::sum(ratios.chain([weight]));
        if of_shared.may_be_zero() && others.iter().all(Proof::may_be_zero) {
            share = Expr::conditional(shared, share, Expr::ZERO);
        }
        Some(rest * share)
    }

    fn ratio_of_powers(&mut self, dividend: &Term, divisor: &Expr) -> Option<Expr> {
        let weight = dividend.weight.clone();
        match (&dividend.factors[..], divisor) {
            ([Expr::Unary(Unary::Exp, a)], Expr::Unary(Unary::Exp, b)) => {
                [a, b].iter().all(|exponent| self.prove(exponent).is_finite()).then_some(())?;
                Some(weight * Expr::unary(Unary::Exp, Expr::clone(a) - Expr::clone(b)))
            }
            (factors, Expr::Binary(Binary::Pow, below)) if !below[1].reads_counts() => {
                let [base, exponent] = &**below;
                let above = match factors {
                    [] => Expr::ONE,
                    [Expr::Binary(Binary::Pow, above)] if above[1] == *exponent => above[0].clone(),
                    _ => return None,
                };
                (self.coefficients.folded_range(exponent)?.low >= 1.0).then_some(())?;
                (self.coefficients.folded_range(&weight)?.low >= 0.0).then_some(())?;
                self.magnitude(&above).and(self.magnitude(base))?;
                let root = Expr::binary(Binary::Pow, weight, Expr::ONE / exponent.clone());
                Some(Expr::binary(Binary::Pow, root * above / base.clone(), exponent.clone()))
            }
            _ => None,
        }
    }
}
