//! Bounds on an expression's value, from bounds on its leaves.

use super::{Binary, Number, Unary, Value};

/// Every value that an expression can take lies in `low..=high`, unless it may be undefined.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
    pub defined: bool,
}

impl Interval {
    const UNKNOWN: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY, defined: false };

    pub fn new(low: f64, high: f64) -> Self {
        Self::spanning([low, high])
    }

    /// Whether every value is defined and within these limits.
    pub fn within(self, low: f64, high: f64) -> bool {
        self.defined && self.low >= low && self.high <= high
    }

    fn spanning(values: impl IntoIterator<Item = f64>) -> Self {
        let mut range = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, defined: true };
        for value in values {
            if value.is_nan() {
                return Self::UNKNOWN;
            }
            (range.low, range.high) = (range.low.min(value), range.high.max(value));
        }
        range
    }

    fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    fn finite(self) -> bool {
        self.within(f64::MIN, f64::MAX)
    }
}

impl Value for Interval {
    fn number(value: f64) -> Self {
        Self::spanning([value])
    }

    fn unary(op: Unary, a: Self) -> Self {
        let ends = [op.apply(a.low), op.apply(a.high)];
        match op {
            _ if !a.defined => Self::UNKNOWN,
            Unary::Abs | Unary::Not if a.contains(0.0) => {
                Self::spanning([ends[0], ends[1], op.apply(0.0)])
            }
            _ => Self::spanning(ends),
        }
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        use Binary::*;
        let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
        let corners = Self::spanning(corners.map(|(a, b)| op.apply(a, b)));
        match op {
            _ if !a.defined || !b.defined => Self::UNKNOWN,
            _ if a.low == a.high && b.low == b.high => corners,
            Min | Max | Less | LessOrEqual => corners,
            Equal | NotEqual | And | Or => Self::new(0.0, 1.0),
            // A quotient of counts is at worst infinite, which a clamp can still bound.
            Div if a.within(0.0, f64::MAX) && b.low == 0.0 => Self::new(0.0, f64::INFINITY),
            _ if !a.finite() || !b.finite() => Self::UNKNOWN,
            Add | Sub | Mul => corners,
            Div if !b.contains(0.0) => corners,
            Mod if b.low > 0.0 => Self::new(0.0, b.high),
            Rem if b.low > 0.0 => Self::new(if a.low < 0.0 { -b.high } else { 0.0 }, b.high),
            Pow if a.low >= 0.0 => corners,
            Pow if b.low == b.high && b.low > 0.0 => {
                let nearest_zero = op.apply(a.high.min(0.0), b.low);
                Self::spanning([op.apply(a.low, b.low), op.apply(a.high, b.low), nearest_zero])
            }
            Div | Mod | Rem | Pow => Self::UNKNOWN,
        }
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(Self::number(0.0), |sum, term| Self::binary(Binary::Add, sum, term))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        match test {
            _ if !test.defined => Self::UNKNOWN,
            _ if !test.contains(0.0) => then(),
            _ if test.within(0.0, 0.0) => other(),
            _ => match (then(), other()) {
                (a, b) if a.defined && b.defined => Self::spanning([a.low, a.high, b.low, b.high]),
                _ => Self::UNKNOWN,
            },
        }
    }

    fn lookup(_: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        Self::spanning(levels.iter().map(|level| level.0))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::expr::testing::{Counts, expressions, seeded};

    proptest! {
        #![proptest_config(seeded(4000))]

        #[test]
        fn every_value_lies_in_the_interval(expr in expressions(), a in 0..=6u8, b in 0..=3u8) {
            let range = expr.eval(&Counts([Interval::new(0.0, 6.0), Interval::new(0.0, 3.0)]));
            let value = expr.eval(&Counts([f64::from(a), f64::from(b)]));
            prop_assert!(!range.defined || range.contains(value), "{value} is outside {range:?}");
        }
    }
}
