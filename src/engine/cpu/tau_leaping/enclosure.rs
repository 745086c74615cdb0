//! A formula's range while its counts stay near their values, by interval arithmetic.
//! `shaders/enclosure.wgsl` is the twin.
//!
//! A plain `Interval` gives up on what overflows, as the tail of a sigmoid does.

use crate::model::expr::{Binary, Interval, Number, Unary, Value};

/// It stands for anything from there to infinity.
const HUGE: f64 = 1e300;

#[derive(Clone, Copy, Debug)]
pub(super) struct Enclosure(pub Interval);

impl Enclosure {
    fn saturated(range: Interval) -> Self {
        let (low, high) = (range.low.clamp(-HUGE, HUGE), range.high.clamp(-HUGE, HUGE));
        Self(Interval { low, high, ..range })
    }

    pub fn of_count(count: u32, reach: f64) -> Self {
        Self(Interval::new((f64::from(count) - reach).max(0.0), f64::from(count) + reach))
    }

    /// Whether it exceeds `inner` by at most a share of that one's size. A formula that is invalid
    /// already passes, since a guard may keep it out of use.
    pub fn stays_near(self, Self(inner): Self, share: f64) -> bool {
        let slack = share * inner.low.abs().max(inner.high.abs());
        !inner.defined || self.0.within(inner.low - slack, inner.high + slack)
    }
}

impl Value for Enclosure {
    fn number(value: f64) -> Self {
        Self::saturated(Interval::number(value))
    }

    fn unary(op: Unary, a: Self) -> Self {
        Self::saturated(Interval::unary(op, a.0))
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        Self::saturated(Interval::binary(op, a.0, b.0))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        Self::saturated(Interval::sum(terms.map(|term| term.0)))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Self(Interval::conditional(test.0, || then().0, || other().0))
    }

    /// No reaction changes the index.
    fn lookup(index: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        Self::number(f64::lookup(&|| index().0.low, levels))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_of_a_sigmoid_is_known_to_be_small() {
        let count = Enclosure::of_count(10_000, 100.0);
        let below = Enclosure::sum(
            [Enclosure::number(1.0), Enclosure::unary(Unary::Exp, count)].into_iter(),
        );
        assert!(Enclosure::binary(Binary::Div, count, below).0.within(0.0, 1e-290));
    }
}
