//! Plain floats, each with a range and a bound on its error that hold in every state.
//!
//! The errors are those that WGSL allows: any rounding direction, its stated accuracies of the
//! built-in functions, and subnormal numbers flushed to zero. An operation gives `None` if its
//! result could overflow, or if nothing useful can be said of its error.

use super::code::{Draft, Op, StepId};

pub(super) const ULP: f64 = f32::EPSILON as f64;
/// The error of a stored number, which is never rounded to a whole one.
pub(super) const STORED: f64 = 1.5 * ULP;
pub(super) const LARGEST: f64 = 1e36;
/// A smaller result may be flushed to zero, or come from one that was.
pub(super) const SMALLEST: f64 = 2.5e-38;
/// Whole numbers up to here are exact.
pub(super) const EXACT: f64 = (1 << 24) as f64;
/// Up to this relative error, terms of second order are below a tenth of those of the first.
const WORST: f64 = 0.01;

/// The exact values of something.
#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    pub low: f64,
    pub high: f64,
    /// No value but 0 is smaller in size.
    pub least: f64,
    pub is_whole: bool,
}

impl Range {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let none = f64::INFINITY;
        values
            .into_iter()
            .map(Self::point)
            .fold(Self { low: none, high: -none, least: none, is_whole: true }, Self::union)
    }

    fn point(value: f64) -> Self {
        let least = if value == 0.0 { f64::INFINITY } else { value.abs() };
        Self { low: value, high: value, least, is_whole: value.fract() == 0.0 }
    }

    pub fn of_wholes(low: f64, high: f64) -> Self {
        Self { low, high, least: 1.0, is_whole: true }
    }

    pub fn of_reals(low: f64, high: f64, least: f64) -> Self {
        Self { low, high, least, is_whole: false }
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            least: self.least.min(other.least),
            is_whole: self.is_whole && other.is_whole,
        }
    }

    pub fn size(self) -> f64 {
        self.high.max(-self.low)
    }

    pub fn has_zero(self) -> bool {
        self.low <= 0.0 && self.high >= 0.0
    }

    /// Whether no two values, one from each, have opposite signs.
    pub fn agrees_with(self, other: Self) -> bool {
        self.low.min(other.low) >= 0.0 || self.high.max(other.high) <= 0.0
    }

    pub fn times(self, other: Self) -> Self {
        let ends = [self.low, self.high].map(|end| [end * other.low, end * other.high]);
        let (least, is_whole) = (self.least * other.least, self.is_whole && other.is_whole);
        Self { least, is_whole, ..Self::of(ends.into_iter().flatten()) }
    }

    /// Of the values that are not zero.
    fn inverse(self) -> Self {
        let (most, least) = (1.0 / self.least, 1.0 / self.size());
        let low = if self.low > 0.0 { least } else { -most * f64::from(self.low < 0.0) };
        let high = if self.high < 0.0 { -least } else { most * f64::from(self.high > 0.0) };
        Self::of_reals(low, high, least)
    }
}

/// It is off by at most `relative` times the exact value's size, plus `absolute`. So without the
/// latter, its sign is right, and it is 0 only where it should be.
#[derive(Clone, Copy, Debug)]
pub(super) struct Float {
    pub id: StepId,
    pub range: Range,
    pub relative: f64,
    pub absolute: f64,
    /// A condition under which the exact value is infinite or undefined. The float is then any
    /// value of its range.
    pub invalid: Option<StepId>,
}

impl Float {
    pub fn new(id: StepId, range: Range, relative: f64) -> Self {
        Self { id, range, relative, absolute: 0.0, invalid: None }
    }

    /// With the error of an operation that is off by `ulps`.
    pub fn rounded(mut self, ulps: f64) -> Option<Self> {
        let range = &mut self.range;
        range.least = range.least.max(range.low).max(-range.high);
        let is_exact = range.is_whole && range.size() <= EXACT && self.is_exact();
        if !is_exact {
            self.relative += (1.0 + self.relative) * ulps * ULP;
            self.absolute *= 1.0 + ulps * ULP;
        }
        self.checked()
    }

    pub fn checked(mut self) -> Option<Self> {
        let Range { low, high, least, .. } = self.range;
        if least < SMALLEST || self.absolute > 0.0 {
            self.absolute += SMALLEST;
        }
        let nearest = low.max(-high);
        if self.absolute > 0.0 && self.absolute <= 5e-4 * nearest && nearest >= SMALLEST {
            (self.relative, self.absolute) = (self.relative + self.absolute / nearest, 0.0);
        }
        (self.range.size() + self.absolute <= LARGEST && self.relative <= WORST).then_some(self)
    }

    fn is_exact(self) -> bool {
        self.relative == 0.0 && self.absolute == 0.0
    }

    /// Itself, if it is always finite and its sign is right.
    pub fn decided(self) -> Option<Self> {
        (self.absolute == 0.0 && self.invalid.is_none()).then_some(self)
    }
}

impl Draft {
    pub fn either(&mut self, a: Option<StepId>, b: Option<StepId>) -> Option<StepId> {
        a.zip(b).map(|(a, b)| self.step(Op::Or, &[a, b])).or(a).or(b)
    }

    pub fn is_not_zero(&mut self, a: StepId) -> StepId {
        let is_zero = self.step(Op::IsZero, &[a]);
        self.step(Op::Not, &[is_zero])
    }

    pub fn whole(&mut self, value: i8) -> Float {
        Float::new(self.literal(value), Range::of([value.into()]), 0.0)
    }

    pub fn truth(&mut self, holds: StepId) -> Float {
        Float::new(self.step(Op::Truth, &[holds]), Range::of_wholes(0.0, 1.0), 0.0)
    }

    pub fn neg(&mut self, a: Float) -> Float {
        let range = Range { low: -a.range.high, high: -a.range.low, ..a.range };
        Float { id: self.step(Op::Neg, &[a.id]), range, ..a }
    }

    pub fn abs(&mut self, a: Float) -> Float {
        let low = a.range.low.max(-a.range.high).max(0.0);
        let range = Range { low, high: a.range.size(), ..a.range };
        Float { id: self.step(Op::Abs, &[a.id]), range, ..a }
    }

    pub fn add(&mut self, a: Float, b: Float) -> Option<Float> {
        let (x, y) = (a.range, b.range);
        let (low, high, is_whole) = (x.low + y.low, x.high + y.high, x.is_whole && y.is_whole);
        let (least, relative, lost) = match x.agrees_with(y) {
            true => (x.least.min(y.least), a.relative.max(b.relative), 0.0),
            false => (f64::from(is_whole), 0.0, a.relative * x.size() + b.relative * y.size()),
        };
        let (id, invalid) = (self.step(Op::Add, &[a.id, b.id]), self.either(a.invalid, b.invalid));
        let (range, absolute) = (Range { low, high, least, is_whole }, a.absolute + b.absolute);
        Float { id, range, relative, absolute: absolute + lost, invalid }.rounded(1.0)
    }

    pub fn mul(&mut self, a: Float, b: Float) -> Option<Float> {
        let most = |of: Float| of.range.size() * (1.0 + of.relative) + of.absolute;
        let mut range = a.range.times(b.range);
        if a.id == b.id {
            range.low = range.low.max(0.0);
        }
        Float {
            id: self.step(Op::Mul, &[a.id, b.id]),
            range,
            relative: a.relative + b.relative + a.relative * b.relative,
            absolute: a.absolute * most(b) + b.absolute * most(a),
            invalid: self.either(a.invalid, b.invalid),
        }
        .rounded(1.0)
    }

    /// `is_finite` says that `a` is known to be 0 wherever `b` is.
    pub fn div(&mut self, a: Float, b: Float, is_finite: bool) -> Option<Float> {
        let b = b.decided()?;
        let op = if b.range.has_zero() { Op::DivOrZero } else { Op::Div };
        let mut invalid = a.invalid;
        if b.range.has_zero() && !is_finite && a.range.size() > 0.0 {
            Float { invalid: None, ..a }.decided()?;
            let both = [self.is_not_zero(a.id), self.step(Op::IsZero, &[b.id])];
            let is_infinite = self.step(Op::And, &both);
            invalid = self.either(invalid, Some(is_infinite));
        }
        Float {
            id: self.step(op, &[a.id, b.id]),
            range: a.range.times(b.range.inverse()),
            relative: (a.relative + b.relative) / (1.0 - b.relative),
            absolute: a.absolute / (b.range.least * (1.0 - b.relative)),
            invalid,
        }
        .rounded(2.5)
    }

    /// By repeated squaring, for an exponent from 1 up.
    pub fn whole_power(&mut self, a: Float, exponent: u32) -> Option<Float> {
        if exponent == 1 {
            return Some(a);
        }
        let root = self.whole_power(a, exponent / 2)?;
        let even = self.mul(root, root)?;
        if exponent % 2 == 1 { self.mul(even, a) } else { Some(even) }
    }

    pub fn sqrt(&mut self, a: Float) -> Option<Float> {
        Float { invalid: None, ..a }.decided()?;
        let is_negative = (a.range.low < 0.0).then(|| self.step(Op::IsNegative, &[a.id]));
        let ends = [a.range.low.max(0.0), a.range.size(), a.range.least].map(f64::sqrt);
        let (id, invalid) = (self.step(Op::Sqrt, &[a.id]), self.either(a.invalid, is_negative));
        Float { id, range: Range::of_reals(ends[0], ends[1], ends[2]), invalid, ..a }.rounded(4.5)
    }

    /// `op` is `Min` or `Max`.
    pub fn extreme(&mut self, op: Op, a: Float, b: Float) -> Option<Float> {
        let pick = if op == Op::Min { f64::min } else { f64::max };
        let (low, high) = (pick(a.range.low, b.range.low), pick(a.range.high, b.range.high));
        let range = Range { low, high, ..a.range.union(b.range) };
        let (relative, absolute) = (a.relative.max(b.relative), a.absolute.max(b.absolute));
        let id = a.invalid.or(b.invalid).is_none().then(|| self.step(op, &[a.id, b.id]))?;
        Float { id, range, relative, absolute, invalid: None }.rounded(0.0)
    }

    pub fn select(&mut self, holds: StepId, then: Float, other: Float) -> Float {
        let fails = self.step(Op::Not, &[holds]);
        let [first, second] = [(holds, then), (fails, other)]
            .map(|(taken, branch)| branch.invalid.map(|it| self.step(Op::And, &[taken, it])));
        Float {
            id: self.step(Op::Select, &[holds, then.id, other.id]),
            range: then.range.union(other.range),
            relative: then.relative.max(other.relative),
            absolute: then.absolute.max(other.absolute),
            invalid: self.either(first, second),
        }
    }

    pub fn exp_m1(&mut self, a: Float) -> Option<Float> {
        let Range { low, high, least, .. } = a.range;
        // The condition number is below 1 for a negative argument, and grows with a positive one.
        let growth = high.max(0.0);
        let relative = 1.1 * (1.0 + growth) * a.relative;
        (a.invalid.is_none() && a.absolute <= WORST).then_some(())?;
        Float {
            id: self.step(Op::ExpM1, &[a.id]),
            range: Range::of_reals(low.exp_m1(), high.exp_m1(), -(-least).exp_m1()),
            relative,
            absolute: 1.1 * growth.exp() * a.absolute,
            invalid: None,
        }
        .rounded(32.0 + 2.0 * growth)
    }

    /// The natural logarithm where `a` is positive, and any value of its range elsewhere. Near 1 it
    /// goes by `excess`, which is `a - 1`.
    pub fn log_if_positive(&mut self, a: Float, excess: Float) -> Option<Float> {
        Float { invalid: None, ..a }.decided()?;
        let high = if excess.range.high <= 0.0 { a.range.high.min(1.0) } else { a.range.high };
        let (low, high) = match a.range.low > 0.0 {
            true => (a.range.low, high),
            false => (a.range.least.min(1.0), high.max(1.0)),
        };
        let mut id = self.step(Op::Log, &[a.id, excess.id]);
        if a.range.low <= 0.0 {
            let (negated, zero) = (self.neg(a), self.literal(0));
            let is_positive = self.step(Op::IsNegative, &[negated.id]);
            id = self.step(Op::Select, &[is_positive, id, zero]);
        }
        Float {
            id,
            range: Range::of_reals(low.ln(), high.ln(), excess.range.least.min(1.0).ln_1p()),
            relative: 3.0 * a.relative + 1.3 * excess.relative,
            absolute: 1.5 * excess.absolute,
            invalid: a.invalid,
        }
        .rounded(24.0)
    }
}
