//! Numbers held as base-2 logarithms, for powers and for values beyond a float's range.
//!
//! The error of a logarithm grows with its size. Keeping that part apart proves a sigmoid, whose
//! exponent is far off only where the result no longer depends on it.

use std::f64::consts::{LN_2, LOG2_E};

use super::code::{Draft, EXPONENTS, Op, StepId};
use super::float::{Float, Range, SMALLEST, ULP};

/// Well below the logarithms that stand for 0 and infinity.
const LARGEST: f64 = 1e15;

/// Of a number that is defined and not negative. It is off by at most `relative` times its own
/// size, plus `absolute`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Logarithm {
    pub id: StepId,
    /// Where the number is neither 0 nor infinite.
    pub range: Range,
    pub relative: f64,
    pub absolute: f64,
    pub may_be_zero: bool,
    pub may_be_infinite: bool,
}

fn between(low: f64, high: f64) -> Range {
    Range::of_reals(low, high, 0.0)
}

impl Logarithm {
    /// That of a number in `range`, which is not negative.
    pub fn new(id: StepId, range: Range, relative: f64, absolute: f64) -> Self {
        let ends = match range.high {
            0.0 => [0.0; 2],
            high => [range.least.max(range.low).max(f64::MIN_POSITIVE), high].map(f64::log2),
        };
        let (may_be_zero, range) = (range.has_zero(), between(ends[0], ends[1]));
        Self { id, range, relative, absolute, may_be_zero, may_be_infinite: false }
    }

    /// With the error of one operation.
    fn rounded(mut self) -> Option<Self> {
        self.relative += (1.0 + self.relative) * ULP;
        self.absolute = self.absolute * (1.0 + ULP) + SMALLEST;
        let is_useful = self.absolute <= 0.01 && self.relative <= 1e-4;
        (is_useful && self.range.size() <= LARGEST).then_some(self)
    }

    /// What holds for both.
    fn or(self, other: Self) -> Self {
        Self {
            id: self.id,
            range: self.range.union(other.range),
            relative: self.relative.max(other.relative),
            absolute: self.absolute.max(other.absolute),
            may_be_zero: self.may_be_zero || other.may_be_zero,
            may_be_infinite: self.may_be_infinite || other.may_be_infinite,
        }
    }

    /// That of the product, which step `id` computes.
    fn times(self, other: Self, id: StepId) -> Option<Self> {
        let (x, y) = (self.range, other.range);
        // Where the two cancel, the errors of both remain.
        let cancelled = if x.agrees_with(y) { 0.0 } else { x.size().min(y.size()) };
        let lost = (self.relative + other.relative) * cancelled;
        let (range, absolute) =
            (between(x.low + y.low, x.high + y.high), self.absolute + other.absolute + lost);
        Self { id, range, absolute, ..self.or(other) }.rounded()
    }

    fn inverse(self) -> Self {
        let (may_be_zero, may_be_infinite) = (self.may_be_infinite, self.may_be_zero);
        let range = between(-self.range.high, -self.range.low);
        Self { range, may_be_zero, may_be_infinite, ..self }
    }
}

impl Draft {
    pub fn logarithm_of(&mut self, a: Float) -> Option<Logarithm> {
        let a = a.decided().filter(|a| a.range.low >= 0.0)?;
        // The built-in is within 3 units in the last place, or 2^-21 between 0.5 and 2.
        let absolute = 1.02 * LOG2_E * a.relative + 4.0 * ULP;
        Some(Logarithm::new(self.step(Op::Log2, &[a.id]), a.range, 3.0 * ULP, absolute))
    }

    pub fn logarithm_of_exp(&mut self, a: Float) -> Option<Logarithm> {
        let factor = Float::new(self.number(LOG2_E), Range::of([LOG2_E]), ULP);
        let Float { id, range, relative, absolute, invalid } = self.mul(a, factor)?;
        let (may_be_zero, may_be_infinite) = (false, false);
        let result = Logarithm { id, range, relative, absolute, may_be_zero, may_be_infinite };
        result.rounded().filter(|_| invalid.is_none())
    }

    /// The number, except that it stops at about 1e37, which is no valid rate.
    pub fn saturated(&mut self, a: Logarithm) -> Float {
        let [low, high] = [a.range.low, a.range.high].map(|end| end.min(EXPONENTS[1]));
        let high = if a.may_be_infinite { EXPONENTS[1] } else { high };
        let size = high.max(-low).min(-EXPONENTS[0]);
        // The built-in is within 3 + 2|x| units in the last place.
        let relative = (LN_2 * (a.absolute + a.relative * size)).exp_m1();
        let relative = relative + (1.0 + relative) * (3.1 + 2.0 * size) * ULP;
        let range =
            Range::of_reals(low.exp2() * f64::from(!a.may_be_zero), high.exp2(), low.exp2());
        let absolute = if low.exp2() < 2.0 * SMALLEST { 2.0 * SMALLEST } else { 0.0 };
        Float { id: self.step(Op::Exp2, &[a.id]), range, relative, absolute, invalid: None }
    }

    pub fn log_mul(&mut self, a: Logarithm, b: Logarithm) -> Option<Logarithm> {
        let may_be_undefined =
            a.may_be_zero && b.may_be_infinite || a.may_be_infinite && b.may_be_zero;
        a.times(b, self.step(Op::Add, &[a.id, b.id])).filter(|_| !may_be_undefined)
    }

    pub fn log_div(&mut self, a: Logarithm, b: Logarithm) -> Option<Logarithm> {
        let may_be_undefined = a.may_be_infinite && b.may_be_infinite;
        a.times(b.inverse(), self.step(Op::LogDiv, &[a.id, b.id])).filter(|_| !may_be_undefined)
    }

    pub fn log_add(&mut self, a: Logarithm, b: Logarithm) -> Option<Logarithm> {
        let (x, y, both) = (a.range, b.range, a.or(b));
        let low = match (a.may_be_zero, b.may_be_zero) {
            (false, false) => x.low.max(y.low),
            (false, true) => x.low,
            (true, false) => y.low,
            (true, true) => both.range.low,
        };
        let high = both.range.high + (1.0 + (-(x.high - y.high).abs()).exp2()).log2();
        Logarithm {
            id: self.step(Op::LogAdd, &[a.id, b.id]),
            range: between(low, high),
            absolute: both.absolute + 2.0 * both.relative + 16.0 * ULP,
            may_be_zero: a.may_be_zero && b.may_be_zero,
            ..both
        }
        .rounded()
    }

    pub fn log_pow(&mut self, a: Logarithm, exponent: Float) -> Option<Logarithm> {
        let Float { id, range, relative, .. } = exponent.decided()?;
        // A power of 0 or of infinity depends on the exponent's sign.
        let is_finite = !a.may_be_zero && !a.may_be_infinite;
        let op = if is_finite { Op::Mul } else { (!range.has_zero()).then_some(Op::LogPow)? };
        Logarithm {
            id: self.step(op, &[a.id, id]),
            range: a.range.times(range),
            relative: a.relative + relative + a.relative * relative,
            absolute: a.absolute * range.size() * (1.0 + relative),
            ..if range.high < 0.0 { a.inverse() } else { a }
        }
        .rounded()
    }

    /// `op` is `Min` or `Max`.
    pub fn log_extreme(&mut self, op: Op, a: Logarithm, b: Logarithm) -> Logarithm {
        // The maximum is the inverse of the inverses' minimum.
        let mirrored = |of: Logarithm| if op == Op::Max { of.inverse() } else { of };
        let (x, y) = (mirrored(a), mirrored(b));
        let mut least = x.or(y);
        for limit in [x, y].iter().filter(|limit| !limit.may_be_infinite) {
            least.range.high = least.range.high.min(limit.range.high);
            least.may_be_infinite = false;
        }
        Logarithm { id: self.step(op, &[a.id, b.id]), ..mirrored(least) }
    }

    pub fn log_select(&mut self, holds: StepId, then: Logarithm, other: Logarithm) -> Logarithm {
        Logarithm { id: self.step(Op::Select, &[holds, then.id, other.id]), ..then.or(other) }
    }
}
