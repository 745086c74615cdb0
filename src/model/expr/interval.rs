//! Bounds on an expression's value, from bounds on its leaves.

use super::{Binary, Call, Function, Number, Unary, Value};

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

    #[inline(always)]
    pub fn spanning(values: impl IntoIterator<Item = f64>) -> Self {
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

    pub fn finite(self) -> bool {
        self.within(f64::MIN, f64::MAX)
    }
}

impl Value for Interval {
    #[inline]
    fn number(value: f64) -> Self {
        Self::spanning([value])
    }

    #[inline]
    fn unary(op: Unary, a: Self) -> Self {
        let ends = [op.apply(a.low), op.apply(a.high)];
        match op {
            _ if !a.defined => Self::UNKNOWN,
            Unary::Abs | Unary::Not if a.contains(0.0) => {
                Self::spanning([ends[0], ends[1], op.apply(0.0)])
            }
            Unary::Sin | Unary::Cos if !a.finite() => Self::UNKNOWN,
            Unary::Sin | Unary::Cos => {
                // In turns from a maximum. Minima lie half a turn further.
                let lag = if op == Unary::Sin { 0.25 } else { 0.0 };
                let [from, to] = [a.low, a.high].map(|angle| angle / std::f64::consts::TAU - lag);
                let passes = |turn: f64| a.low < a.high && (from - turn).ceil() <= to - turn;
                let extreme = |turn, value| if passes(turn) { value } else { ends[0] };
                Self::spanning([ends[0], ends[1], extreme(0.0, 1.0), extreme(0.5, -1.0)])
            }
            _ => Self::spanning(ends),
        }
    }

    #[inline(always)]
    fn binary(op: Binary, a: Self, b: Self) -> Self {
        use Binary::*;
        let ends = |low: (f64, f64), high: (f64, f64)| {
            Self::new(op.apply(low.0, low.1), op.apply(high.0, high.1))
        };
        let corners = || {
            let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::spanning(corners.map(|(a, b)| op.apply(a, b)))
        };
        let truth = |of: Self| Self::unary(Unary::Not, Self::unary(Unary::Not, of));
        match op {
            _ if !a.defined => Self::UNKNOWN,
            And if a.within(0.0, 0.0) => a,
            Or if !a.contains(0.0) => Self::number(1.0),
            _ if !b.defined => Self::UNKNOWN,
            Min | Max => ends((a.low, b.low), (a.high, b.high)),
            Less | LessOrEqual => ends((a.high, b.low), (a.low, b.high)),
            And => Self::new(truth(a).low.min(truth(b).low), truth(b).high),
            Or => Self::new(truth(b).low, truth(a).high.max(truth(b).high)),
            _ if a.low == a.high && b.low == b.high => Self::number(op.apply(a.low, b.low)),
            Equal | NotEqual if a.high < b.low || b.high < a.low => corners(),
            Equal | NotEqual => Self::new(0.0, 1.0),
            Div if a.within(0.0, 0.0) => a,
            // A quotient of counts is at worst infinite, which a clamp can still bound.
            Div if a.within(0.0, f64::MAX) && b.low == 0.0 => Self::new(0.0, f64::INFINITY),
            // These stay defined where an end overflows, as in the tail of a sigmoid.
            Add if a.low.min(b.low) >= f64::MIN => ends((a.low, b.low), (a.high, b.high)),
            Mul if a.low > 0.0 && b.low > 0.0 => ends((a.low, b.low), (a.high, b.high)),
            Div if a.within(0.0, f64::MAX) && b.low > 0.0 => ends((a.low, b.high), (a.high, b.low)),
            _ if !a.finite() || !b.finite() => Self::UNKNOWN,
            Sub => ends((a.low, b.high), (a.high, b.low)),
            Mul if a.low >= 0.0 && b.low >= 0.0 => ends((a.low, b.low), (a.high, b.high)),
            Add | Mul => corners(),
            Div if !b.contains(0.0) => corners(),
            Mod if b.low > 0.0 => Self::new(0.0, b.high),
            Rem if b.low > 0.0 => Self::new(if a.low < 0.0 { -b.high } else { 0.0 }, b.high),
            Pow if a.low >= 0.0 => corners(),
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

    fn call(call: &Call, mut arguments: impl Iterator<Item = Self>) -> Self {
        match (&call.function, arguments.next()) {
            (Function::Curve(curve), Some(time)) if time.finite() => {
                curve.over(time.low, time.high)
            }
            _ => Self::UNKNOWN,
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
        #![proptest_config(seeded(40_000))]

        #[test]
        fn every_value_lies_in_the_interval(expr in expressions(), counts in [[0..=6u8, 0..=6, 0..=6], [0..=3, 0..=3, 0..=3]]) {
            let counts = counts.map(|mut three| { three.sort_unstable(); three.map(f64::from) });
            let range = expr.eval(&Counts(counts.map(|[low, _, high]| Interval::new(low, high))));
            let value = expr.eval(&Counts(counts.map(|[_, count, _]| count)));
            prop_assert!(!range.defined || range.contains(value), "{value} is outside {range:?}");
        }
    }
}
