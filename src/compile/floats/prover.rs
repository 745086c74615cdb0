//! Writes an expression as plain floats or as logarithms, with a proof of its error.
//!
//! In an expression here, `Count` is a slot, `Total` a weighted sum of the formulas' table, and
//! `Parameter` a table of levels.

use std::f64::consts::LOG2_E;

use rustc_hash::FxHashMap;

use super::code::{Draft, Input, LOG_ZERO, Op, StepId};
use super::coefficients::Coefficients;
use super::differences::ROUNDING;
use super::float::{EXACT, Float, Range, STORED, ULP};
use super::logarithm::Logarithm;
use super::terms::Term;
use crate::compile::ExprTable;
use crate::model::Expr;
use crate::model::expr::{Binary, Unary, whole};

/// Up to here, a whole power is a product, which is exact where a logarithm is not.
const MOST_FACTORS: f64 = 8.0;
/// An absolute error that comes only from flushing tiny numbers to zero.
pub(super) const FLUSHED: f64 = 1e-34;
/// The weights of a sum that it can multiply by any count.
const WEIGHTS: std::ops::RangeInclusive<f64> = 1e-28..=1e20;

/// The ways in which an expression is proved to be computable.
#[derive(Clone, Copy, Default)]
pub(super) struct Proof {
    pub float: Option<Float>,
    pub logarithm: Option<Logarithm>,
}

impl From<Option<Float>> for Proof {
    fn from(float: Option<Float>) -> Self {
        Self { float, logarithm: None }
    }
}

impl Proof {
    pub fn exists(&self) -> bool {
        self.float.is_some() || self.logarithm.is_some()
    }

    pub fn is_finite(&self) -> bool {
        self.float.is_some_and(|it| it.invalid.is_none())
            || self.logarithm.is_some_and(|it| !it.may_be_infinite)
    }

    pub fn may_be_zero(&self) -> bool {
        self.float.is_none_or(|it| it.range.has_zero())
            && self.logarithm.is_none_or(|it| it.may_be_zero)
    }
}

pub(super) struct Prover<'a> {
    pub formulas: &'a ExprTable,
    pub coefficients: Coefficients<'a>,
    pub draft: Draft,
    /// Whether a part of the expression may lie beyond a float's range.
    pub extends_range: bool,
    /// Of powers, which are costly and often appear twice.
    known: FxHashMap<Expr, Proof>,
    /// The nodes that may still be visited. Rewriting could otherwise take exponential time.
    visits: usize,
}

impl<'a> Prover<'a> {
    pub fn new(formulas: &'a ExprTable) -> Self {
        let (coefficients, (draft, known)) =
            (Coefficients::new(&formulas.levels), Default::default());
        Self { formulas, coefficients, draft, extends_range: false, known, visits: 0 }
    }

    pub fn attempt(&mut self, expr: &Expr, extends_range: bool) -> Proof {
        (self.extends_range, self.visits) = (extends_range, 1000);
        expr.for_each_leaf(&mut |_| self.visits += 50);
        self.known.clear();
        self.prove(expr)
    }

    pub fn prove(&mut self, expr: &Expr) -> Proof {
        let is_power = matches!(expr, Expr::Binary(Binary::Pow, _) | Expr::Unary(Unary::Exp, _));
        if self.visits == 0 {
            return Proof::default();
        } else if is_power && let Some(known) = self.known.get(expr) {
            return *known;
        }
        self.visits -= 1;
        // A function of levels is looked up whole, unless a product of them does as well.
        let is_product = matches!(expr, Expr::Binary(Binary::Mul | Binary::Div, _));
        let mut proof = if is_product { self.operation(expr) } else { Proof::default() };
        if proof.float.and_then(Float::decided).is_none()
            && !expr.reads_counts()
            && let Some(folded) = self.coefficients.fold(expr)
        {
            return self.coefficient(&folded);
        } else if !is_product {
            proof = self.operation(expr);
        }
        let proof = self.completed(proof);
        if is_power {
            self.known.insert(expr.clone(), proof);
        }
        proof
    }

    /// Derives each way from the other, where that is better.
    fn completed(&mut self, Proof { mut float, mut logarithm }: Proof) -> Proof {
        if let Some(logarithm) = logarithm
            && float.is_none_or(|it| it.absolute > FLUSHED)
        {
            float = self.draft.saturated(logarithm).checked().or(float);
        } else if self.extends_range
            && let Some(derived) = float.and_then(|it| self.draft.logarithm_of(it))
        {
            // A float that came from the logarithm has the larger error.
            logarithm = logarithm.filter(|it| it.absolute < derived.absolute).or(Some(derived));
        }
        Proof { float, logarithm: logarithm.filter(|_| self.extends_range) }
    }

    /// The step that reads a number or a table.
    pub fn read(&mut self, folded: &Expr) -> StepId {
        match *folded {
            Expr::Parameter(id) => self.draft.input(Op::Level, self.coefficients.draft_input(id)),
            Expr::Number(value) => self.draft.number(value.0),
            _ => unreachable!("the coefficient was folded"),
        }
    }

    fn coefficient(&mut self, folded: &Expr) -> Proof {
        let range = self.coefficients.range(folded);
        let relative = if range.is_whole && range.size() <= EXACT { 0.0 } else { STORED };
        let float = Float::new(self.read(folded), range, relative).checked();
        let logarithm =
            if self.extends_range { self.logarithm_of_coefficient(folded) } else { None };
        Proof { float, logarithm }
    }

    fn logarithm_of_coefficient(&mut self, expr: &Expr) -> Option<Logarithm> {
        let range = self.coefficients.folded_range(expr).filter(|range| range.low >= 0.0)?;
        let value = Expr::unary(Unary::Log, expr.clone()) * Expr::number(LOG2_E);
        let value = Expr::conditional(expr.clone(), value, Expr::number(LOG_ZERO));
        let folded = self.coefficients.fold(&value)?;
        Some(Logarithm::new(self.read(&folded), range, STORED, 0.0))
    }

    /// At least 1, which the direct method puts for a count to get a product's coefficient.
    fn most(&self, slot: u32) -> f64 {
        self.formulas.most[slot as usize].max(1).into()
    }

    /// A count as an integer and as a float.
    pub fn count(&mut self, slot: u32) -> Option<(StepId, Float)> {
        let integer = self.draft.input(Op::Count, Input::Count(slot));
        let range = Range::of_wholes(0.0, self.most(slot));
        let float = Float::new(self.draft.step(Op::ToFloat, &[integer]), range, 0.0);
        Some((integer, float.rounded(1.0)?))
    }

    fn weighted_sum(&mut self, sum: u32) -> Option<Float> {
        let terms = self.formulas.terms_of(sum);
        let weights = Range::of(terms.iter().map(|term| term.0));
        terms.iter().all(|term| term.0 == 0.0 || WEIGHTS.contains(&term.0)).then_some(())?;
        let high = terms.iter().map(|&(weight, slot)| weight * self.most(slot));
        let range = Range { low: 0.0, high: high.sum(), ..weights };
        let id = self.draft.input(Op::Sum, Input::Sum(sum));
        Float::new(id, range, 0.0).rounded(1.01 * (terms.len() as f64 + 2.0 + STORED / ULP))
    }

    fn operation(&mut self, expr: &Expr) -> Proof {
        use Binary::{Add, Div, Sub};
        match (expr, expr.children()) {
            (&Expr::Count(slot), _) => self.count(slot).map(|count| count.1).into(),
            (&Expr::Total(sum), _) => self.weighted_sum(sum).into(),
            // Only rewriting leaves a number that is not finite.
            (Expr::Number(_), _) => {
                let zero = self.draft.whole(0);
                Some(Float { invalid: Some(self.draft.step(Op::IsZero, &[zero.id])), ..zero })
                    .into()
            }
            (&Expr::Unary(op, _), [a]) => self.unary(op, a),
            (Expr::Sum(_) | Expr::Binary(Add | Sub, _), _) => self.sum(expr),
            (&Expr::Binary(op, _), [a, b]) => {
                let ratio = (op == Div && self.extends_range).then(|| self.ratio(a, b)).flatten();
                ratio.filter(Proof::exists).unwrap_or_else(|| self.binary(op, a, b))
            }
            (Expr::If(_), [test, then, other]) => self.conditional(test, then, other),
            _ => Proof::default(),
        }
    }

    fn unary(&mut self, op: Unary, a: &Expr) -> Proof {
        match op {
            Unary::Not => return self.conditional(a, &Expr::ZERO, &Expr::ONE),
            Unary::Log => return self.log(a).into(),
            Unary::ExpM1 => return self.exp_m1(a).into(),
            Unary::Floor | Unary::Ceil | Unary::Sin | Unary::Cos => return Proof::default(),
            _ => {}
        }
        let Proof { float, logarithm } = self.prove(a);
        let draft = &mut self.draft;
        match op {
            Unary::Neg => float.map(|a| draft.neg(a)).into(),
            Unary::Abs => Proof { float: float.map(|a| draft.abs(a)), logarithm },
            Unary::Exp => {
                Proof { float: None, logarithm: float.and_then(|a| draft.logarithm_of_exp(a)) }
            }
            _ => {
                let half = Float::new(draft.number(0.5), Range::of([0.5]), 0.0);
                let logarithm = logarithm.and_then(|a| draft.log_pow(a, half));
                Proof { float: float.and_then(|a| draft.sqrt(a)), logarithm }
            }
        }
    }

    fn exp_m1(&mut self, a: &Expr) -> Option<Float> {
        if let Some(result) = self.prove(a).float.and_then(|a| self.draft.exp_m1(a)) {
            return Some(result);
        }
        // Below -100 the result is -1 to any precision, so the argument may even be infinite.
        let mut size = Term::of(a);
        size.weight = self.coefficients.fold(&Expr::unary(Unary::Neg, size.weight))?;
        let size = self.prove(&Expr::binary(Binary::Min, size.expr(), Expr::number(100.0))).float?;
        let argument = self.draft.neg(size);
        self.draft.exp_m1(argument)
    }

    /// The natural logarithm of `a` where that is positive, and `a` itself.
    pub fn log_if_positive(&mut self, a: &Expr) -> Option<(Float, Float)> {
        let value = self.prove(a).float?;
        let excess = self.sum(&Expr::Sum([a.clone(), Expr::number(-1.0)].into_iter().collect()));
        Some((self.draft.log_if_positive(value, excess.float?)?, value))
    }

    fn log(&mut self, a: &Expr) -> Option<Float> {
        let (log, value) = self.log_if_positive(a)?;
        let is_not_positive = (value.range.low <= 0.0).then(|| {
            let negated = self.draft.neg(value);
            let is_positive = self.draft.step(Op::IsNegative, &[negated.id]);
            self.draft.step(Op::Not, &[is_positive])
        });
        Some(Float { invalid: self.draft.either(log.invalid, is_not_positive), ..log })
    }

    fn binary(&mut self, op: Binary, a: &Expr, b: &Expr) -> Proof {
        use Binary::*;
        match op {
            Pow => return self.power(a, b),
            And => return self.conditional(a, &b.truth(), &Expr::ZERO),
            Or => return self.conditional(a, &Expr::ONE, &b.truth()),
            Less | LessOrEqual | Equal | NotEqual => return self.comparison(op, a, b).into(),
            Add | Sub | Mod | Rem => return Proof::default(),
            Mul | Div | Min | Max => {}
        }
        let (of_a, of_b) = (self.prove(a), self.prove(b));
        let is_finite = op == Div && of_b.may_be_zero() && {
            Term::of(a).factors.iter().any(|factor| self.where_zero(factor, b) == Expr::ZERO)
        };
        let (a, b, draft) = (of_a, of_b, &mut self.draft);
        let extreme = if op == Min { Op::Min } else { Op::Max };
        let float = a.float.zip(b.float).and_then(|(a, b)| match op {
            Mul => draft.mul(a, b),
            Div => draft.div(a, b, is_finite),
            _ => draft.extreme(extreme, a, b),
        });
        let logarithm = a.logarithm.zip(b.logarithm).and_then(|(a, b)| match op {
            Mul => draft.log_mul(a, b),
            Div => draft.log_div(a, b),
            _ => Some(draft.log_extreme(extreme, a, b)),
        });
        Proof { float, logarithm }
    }

    fn power(&mut self, a: &Expr, b: &Expr) -> Proof {
        let base = self.prove(a);
        let factors = b.as_number().filter(|n| n.fract() == 0.0 && n.abs() <= MOST_FACTORS);
        let float = base.float.zip(factors.filter(|&n| n != 0.0)).and_then(|(base, n)| {
            let (one, power) = (self.draft.whole(1), self.draft.whole_power(base, n.abs() as u32)?);
            if n < 0.0 { self.draft.div(one, power, false) } else { Some(power) }
        });
        let logarithm = match a.reads_counts() {
            true => base.logarithm.or_else(|| self.draft.logarithm_of(base.float?)),
            false => self.logarithm_of_coefficient(a),
        };
        let exponent = self.prove(b).float;
        if logarithm.is_none() && b.as_number().is_some_and(|n| n > 0.0 && whole(n).is_none()) {
            return base.float.zip(exponent).and_then(|(a, b)| self.fractional_power(a, b)).into();
        }
        let logarithm = logarithm.zip(exponent).and_then(|(a, b)| self.draft.log_pow(a, b));
        Proof { float, logarithm }
    }

    /// Of a base that may be infinite or negative, which leaves no valid result.
    fn fractional_power(&mut self, base: Float, exponent: Float) -> Option<Float> {
        let draft = &mut self.draft;
        let (size, is_negative) = (draft.abs(base), draft.step(Op::IsNegative, &[base.id]));
        let logarithm = draft.logarithm_of(Float { invalid: None, ..size })?;
        let power = draft.log_pow(logarithm, exponent)?;
        let invalid = draft.either(base.invalid, Some(is_negative));
        Float { invalid, ..draft.saturated(power) }.checked()
    }

    fn comparison(&mut self, op: Binary, a: &Expr, b: &Expr) -> Option<Float> {
        let (a, b) = if op == Binary::LessOrEqual { (b, a) } else { (a, b) };
        let gap = self.prove(&(a.clone() - b.clone())).float?.decided()?;
        // The language takes numbers that differ by rounding alone to be equal.
        let sizes =
            [a, b].map(|side| self.prove(side).float.map_or(f64::MAX, |it| it.range.size()));
        (gap.range.least > ROUNDING * sizes[0].min(sizes[1])).then_some(())?;
        let is_order = matches!(op, Binary::Less | Binary::LessOrEqual);
        let mut holds =
            self.draft.step(if is_order { Op::IsNegative } else { Op::IsZero }, &[gap.id]);
        if matches!(op, Binary::LessOrEqual | Binary::NotEqual) {
            holds = self.draft.step(Op::Not, &[holds]);
        }
        Some(self.draft.truth(holds))
    }

    fn conditional(&mut self, test: &Expr, then: &Expr, other: &Expr) -> Proof {
        let test = self.prove(test);
        let fails = match (test.float.and_then(Float::decided), test.logarithm) {
            (Some(test), _) => self.draft.step(Op::IsZero, &[test.id]),
            (None, Some(test)) => self.draft.step(Op::IsLogZero, &[test.id]),
            (None, None) => return Proof::default(),
        };
        let (a, b, draft) = (self.prove(other), self.prove(then), &mut self.draft);
        let logarithm = a.logarithm.zip(b.logarithm).map(|(a, b)| draft.log_select(fails, a, b));
        Proof { float: a.float.zip(b.float).map(|(a, b)| draft.select(fails, a, b)), logarithm }
    }

    /// Adds the terms as they stand. Also gives whether they may cancel.
    pub fn plain_sum(&mut self, terms: &[Expr]) -> (Proof, bool) {
        let proofs: Vec<_> = terms.iter().map(|term| self.prove(term)).collect();
        let all = |has_sign: fn(&Proof) -> bool| proofs.iter().all(has_sign);
        let may_cancel =
            !all(|it| it.logarithm.is_some() || it.float.is_some_and(|it| it.range.low >= 0.0))
                && !all(|it| it.float.is_some_and(|it| it.range.high <= 0.0));
        let draft = &mut self.draft;
        let sum = proofs.into_iter().reduce(|a, b| Proof {
            float: a.float.zip(b.float).and_then(|(a, b)| draft.add(a, b)),
            logarithm: a.logarithm.zip(b.logarithm).and_then(|(a, b)| draft.log_add(a, b)),
        });
        (sum.unwrap_or_else(|| self.prove(&Expr::ZERO)), may_cancel)
    }

    /// Of a sum or a difference, which is rewritten if it would lose digits.
    fn sum(&mut self, expr: &Expr) -> Proof {
        let (plain, may_cancel) = match (expr, expr.children()) {
            (Expr::Binary(Binary::Sub, _), [a, b]) => {
                self.plain_sum(&[a.clone(), Expr::unary(Unary::Neg, b.clone())])
            }
            (_, terms) => self.plain_sum(terms),
        };
        let error = |proof: &Proof| match (proof.float, proof.logarithm) {
            (Some(float), _) => (float.absolute, float.relative),
            (None, Some(_)) => (FLUSHED, 0.0),
            (None, None) => (f64::INFINITY, 0.0),
        };
        if !may_cancel || error(&plain) <= (0.0, 64.0 * ULP) {
            return plain;
        }
        self.difference(expr).filter(|rewritten| error(rewritten) < error(&plain)).unwrap_or(plain)
    }
}
