//! Rewrites differences so that they lose no digits.
//!
//! | Difference | Becomes |
//! |---|---|
//! | `a - b / c` | `(a * c - b) / c`, in which like terms cancel |
//! | `a * c - b * c` | `(a - b) * c` |
//! | `1 - X / K`, and any other that is linear in counts | A difference of integers, times a coefficient |
//! | `1 - a^n`, `1 - a^n * b^m`, `K - X^n` | `-expm1(n * log(a))`, and the like |

use super::code::{Op, StepId};
use super::float::{EXACT, Float, Range, STORED, ULP};
use super::prover::{Proof, Prover};
use super::terms::{Term, remove};
use crate::model::Expr;
use crate::model::expr::{Binary, Unary};

/// The largest whole weight of a count.
const MOST_WEIGHT: u32 = 1000;
/// Coefficients that are as close differ by the rounding of 64 bits, or may do so.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Writes the square or cube of a count as factors.
fn expand_powers(term: &mut Term) {
    let expand = |factor: &Expr| match (factor, factor.children()) {
        (Expr::Binary(Binary::Pow, _), [base @ Expr::Count(_), Expr::Number(n)])
            if n.0 == 2.0 || n.0 == 3.0 =>
        {
            vec![base.clone(); n.0 as usize]
        }
        _ => vec![factor.clone()],
    };
    term.factors = term.factors.iter().flat_map(expand).collect();
}

impl Prover<'_> {
    pub fn difference(&mut self, expr: &Expr) -> Option<Proof> {
        let terms = self.terms(expr)?;
        if let Some(divisor) = terms.iter().find_map(|term| term.divisors.first()) {
            return self.over_common_divisor(expr, &terms, divisor);
        }
        let special = (self.with_common_factor(&terms))
            .or_else(|| self.linear(&terms).map(|it| Some(it).into()))
            .or_else(|| self.constant_and_power(&terms).map(|it| Some(it).into()));
        Some(
            special
                .unwrap_or_else(|| self.plain_sum(&Vec::from_iter(terms.iter().map(Term::expr))).0),
        )
    }

    fn over_common_divisor(
        &mut self,
        expr: &Expr,
        terms: &[Term],
        divisor: &Expr,
    ) -> Option<Proof> {
        let of_divisor = Some(self.prove(divisor)).filter(Proof::is_finite)?;
        let multiplied = |term: &Term| {
            let mut term = term.clone();
            if !remove(&mut term.divisors, divisor) {
                term.factors.push(divisor.clone());
            }
            term.expr()
        };
        let mut quotient = Expr::sum(terms.iter().map(multiplied)) / divisor.clone();
        if of_divisor.may_be_zero() {
            let at_zero = self.where_zero(expr, divisor);
            quotient = Expr::conditional(divisor.clone(), quotient, at_zero);
        }
        Some(self.prove(&quotient))
    }

    fn with_common_factor(&mut self, terms: &[Term]) -> Option<Proof> {
        let mut terms = terms.to_vec();
        terms.iter_mut().for_each(expand_powers);
        let [first, _, ..] = &terms[..] else { return None };
        let is_common = |factor: &&Expr| terms.iter().all(|term| term.factors.contains(factor));
        let common = first.factors.iter().find(is_common)?.clone();
        for term in &mut terms {
            remove(&mut term.factors, &common);
        }
        self.prove(&common).is_finite().then_some(())?;
        Some(self.prove(&(common * Expr::sum(terms.iter().map(Term::expr))))).filter(Proof::exists)
    }

    /// As `unit * (whole weights times counts - root)`.
    fn linear(&mut self, terms: &[Term]) -> Option<Float> {
        let (mut offset, mut counts) = (Expr::ZERO, Vec::new());
        for term in terms {
            match term.factors[..] {
                [] => offset = term.weight.clone(),
                [Expr::Count(slot)] => counts.push((slot, &term.weight)),
                _ => return None,
            }
        }
        let first = counts.first()?.1;
        let ratio = |(_, weight): &(u32, &Expr)| {
            self.coefficients.folded_range(&((*weight).clone() / first.clone()))
        };
        let ratios = counts.iter().map(ratio).collect::<Option<Vec<_>>>()?;
        let whole_weight = |ratio: &Range, by: f64| {
            let nearest = (ratio.low * by).round();
            let is_near = |end: f64| (end * by - nearest).abs() <= ROUNDING * nearest.abs();
            let fits = nearest != 0.0 && nearest.abs() <= MOST_WEIGHT.into();
            (fits && is_near(ratio.low) && is_near(ratio.high)).then_some(nearest)
        };
        let (by, weights) = (1..=MOST_WEIGHT).map(f64::from).find_map(|by| {
            Some((by, ratios.iter().map(|it| whole_weight(it, by)).collect::<Option<Vec<_>>>()?))
        })?;
        let unit = first.clone() / Expr::number(by);
        let root = self.coefficients.fold(&(Expr::unary(Unary::Neg, offset) / unit.clone()))?;
        let weighted: Vec<_> = weights.into_iter().zip(counts.iter().map(|it| it.0)).collect();
        let gap = self.gap(&weighted, &root)?;
        if unit == Expr::ONE {
            return Some(gap);
        }
        let unit = self.prove(&unit).float?;
        self.draft.mul(unit, gap)
    }

    /// Whole multiples of counts, minus `root`. The whole part of that is subtracted as an integer.
    fn gap(&mut self, weighted: &[(f64, u32)], root: &Expr) -> Option<Float> {
        let floor = |expr: Expr| Expr::unary(Unary::Floor, expr);
        let whole = self.coefficients.fold(&floor(root.clone() + Expr::number(0.5)))?;
        let rest = self.coefficients.fold(&(whole.clone() - root.clone()))?;
        let (wholes, rests) = (self.coefficients.range(&whole), self.coefficients.range(&rest));
        // The CPU might take such a rest for rounding, or might not.
        let is_clear = rests.least > 4.0 * ROUNDING * wholes.size().max(1.0);
        (is_clear && wholes.size() < f64::from(i32::MAX - 256)).then_some(())?;

        let (mut low, mut high, mut size) = (-wholes.high, -wholes.low, wholes.size());
        let negated = self.coefficients.fold(&Expr::unary(Unary::Neg, whole))?;
        let (mut integer, mut near) = (self.integer(&negated)?, self.read(&negated));
        for &(weight, slot) in weighted {
            let (count, float) = self.count(slot)?;
            let most = weight * float.range.high;
            (low, high, size) = (low + most.min(0.0), high + most.max(0.0), size + most.abs());
            let factor = self.draft.number(weight);
            let term = self.draft.step(Op::Mul, &[factor, float.id]);
            near = self.draft.step(Op::Add, &[near, term]);
            integer = match weight {
                1.0 => self.draft.step(Op::IntegerAdd, &[integer, count]),
                -1.0 => self.draft.step(Op::IntegerSub, &[integer, count]),
                _ => {
                    let factor = self.draft.step(Op::ToInteger, &[factor]);
                    let term = self.draft.step(Op::IntegerMul, &[factor, count]);
                    self.draft.step(Op::IntegerAdd, &[integer, term])
                }
            };
        }
        let range = Range::of_wholes(low, high);
        let gap = if range.size() <= i32::MAX.into() {
            Float::new(self.draft.step(Op::ToFloat, &[integer]), range, 0.0)
        } else {
            // The sum of floats is used only from 2^30 on, where it has not cancelled.
            let relative = 1.1 * (weighted.len() + 3) as f64 * ULP * size / f64::from(1 << 30);
            Float::new(self.draft.step(Op::Unwrapped, &[integer, near]), range, relative)
        };
        let gap = gap.rounded(1.0)?;
        if rests.size() == 0.0 {
            return Some(gap);
        }
        // A rest is at most a half, so it takes at most half of any gap but 0.
        let range = Range::of_reals(low + rests.low, high + rests.high, rests.least.min(0.5));
        let rest = self.read(&rest);
        let id = self.draft.step(Op::Add, &[gap.id, rest]);
        Float::new(id, range, 2.0 * gap.relative + STORED).rounded(1.0)
    }

    /// A whole coefficient. Shaders get only floats, so a large one comes in two parts.
    fn integer(&mut self, whole: &Expr) -> Option<StepId> {
        if self.coefficients.range(whole).size() <= EXACT {
            let float = self.read(whole);
            return Some(self.draft.step(Op::ToInteger, &[float]));
        }
        let low = Expr::binary(Binary::Rem, whole.clone(), Expr::number(256.0));
        let mut parts = Vec::new();
        for part in [whole.clone() - low.clone(), low] {
            let part = self.coefficients.fold(&part)?;
            let float = self.read(&part);
            parts.push(self.draft.step(Op::ToInteger, &[float]));
        }
        Some(self.draft.step(Op::IntegerAdd, &parts))
    }

    /// As `-constant * (scale * powers - 1)`.
    fn constant_and_power(&mut self, terms: &[Term]) -> Option<Float> {
        let [constant, other] = terms else { return None };
        let (constant, other) =
            if constant.is_constant() { (constant, other) } else { (other, constant) };
        let size = Expr::unary(Unary::Neg, constant.weight.clone());
        constant.is_constant().then_some(())?;
        let scale = self.coefficients.fold(&(other.weight.clone() / size.clone()))?;
        (self.coefficients.range(&scale).low > 0.0).then_some(())?;
        let excess = match &other.factors[..] {
            [Expr::Binary(Binary::Pow, sides)] if sides[0].reads_counts() => {
                self.power_minus_one(&scale, &sides[0], &sides[1])?
            }
            factors => {
                let exponent = |factor: &Expr| match (factor, factor.children()) {
                    (Expr::Unary(Unary::Exp, _), [exponent]) => Some(exponent.clone()),
                    (Expr::Binary(Binary::Pow, _), [base, exponent]) => {
                        Some(Expr::unary(Unary::Log, base.clone()) * exponent.clone())
                    }
                    _ => None,
                };
                let exponents = factors.iter().map(exponent).collect::<Option<Vec<_>>>()?;
                let sum = Expr::sum(exponents.into_iter().chain([Expr::unary(Unary::Log, scale)]));
                self.prove(&Expr::unary(Unary::ExpM1, sum)).float?
            }
        };
        let size = self.prove(&size).float?;
        self.draft.mul(size, excess)
    }

    /// `scale * base^exponent - 1`, for a base that may be 0.
    fn power_minus_one(&mut self, scale: &Expr, base: &Expr, exponent: &Expr) -> Option<Float> {
        let mut base = base.clone();
        if *scale != Expr::ONE {
            let root = Expr::binary(Binary::Pow, scale.clone(), Expr::ONE / exponent.clone());
            (!exponent.reads_counts()).then_some(())?;
            (self.coefficients.folded_range(&root)?.low > 0.0).then_some(())?;
            base = root * base;
        }
        let (log, base) = self.log_if_positive(&base)?;
        let exponent = self.prove(exponent).float?.decided()?;
        let product = self.draft.mul(exponent, log)?;
        let excess = self.draft.exp_m1(product)?;
        if base.range.low > 0.0 {
            return Some(excess);
        }
        (base.range.low == 0.0 && exponent.range.low >= 0.0).then_some(())?;
        let both = [self.draft.step(Op::IsZero, &[base.id]), self.draft.is_not_zero(exponent.id)];
        let (is_zero, minus_one) = (self.draft.step(Op::And, &both), self.draft.whole(-1));
        Some(self.draft.select(is_zero, minus_one, excess))
    }
}
