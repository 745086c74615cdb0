//! Proves that a rate never falls as a count rises. Its value at a ceiling on that count is then
//! a bound on it, which holds until the count passes the ceiling.

use super::{Formulas, Slot, Step, Steps};
use crate::model::MAX_COUNT;
use crate::model::expr::{Binary, Interval, Unary, Value};

/// How a value depends on one count.
#[derive(Clone, Copy)]
struct Trend {
    range: Interval,
    reads: bool,
    /// Also true if it does not read the count.
    never_falls: bool,
}

impl Trend {
    fn is_positive(self) -> bool {
        self.never_falls && self.range.within(0.0, f64::MAX)
    }
}

impl Value for Trend {
    fn number(value: f64) -> Self {
        Self { range: Interval::number(value), reads: false, never_falls: true }
    }

    fn unary(op: Unary, a: Self) -> Self {
        let rising =
            matches!(op, Unary::Exp | Unary::Log | Unary::Sqrt | Unary::Floor | Unary::Ceil);
        Self {
            range: Interval::unary(op, a.range),
            never_falls: !a.reads || (rising && a.never_falls),
            ..a
        }
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        let reads = a.reads || b.reads;
        let never_falls = match op {
            _ if !reads => true,
            Binary::Add | Binary::Min | Binary::Max => a.never_falls && b.never_falls,
            Binary::Sub => a.never_falls && !b.reads,
            Binary::Mul => a.is_positive() && b.is_positive(),
            Binary::Div | Binary::Pow => a.is_positive() && b.is_positive() && !b.reads,
            _ => false,
        };
        Self { range: Interval::binary(op, a.range, b.range), reads, never_falls }
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(Self::number(0.0), |sum, term| Self::binary(Binary::Add, sum, term))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        let (then, other) = (then(), other());
        let never_falls = match test.reads {
            true => test.is_positive() && then.is_positive() && other.range.within(0.0, 0.0),
            false => then.never_falls && other.never_falls,
        };
        let range = Interval::conditional(test.range, || then.range, || other.range);
        Self { range, reads: test.reads || then.reads || other.reads, never_falls }
    }
}

/// Whether the step's rate, guards included, is valid in any state and never falls as `slot` rises.
pub(super) fn rises_with(step: &Step, slot: Slot, steps: &Steps, formulas: &Formulas) -> bool {
    let range = Interval::new(0.0, MAX_COUNT.into());
    let trend = formulas.express(&step.rate, |read| Trend {
        range,
        reads: read == slot,
        never_falls: true,
    });
    let caps = |guard: &super::Guard| guard.slot == slot && guard.most < MAX_COUNT;
    trend.is_positive() && !step.guards.of(&steps.guards).iter().any(caps)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::expr::testing::{Counts, expressions, seeded};

    proptest! {
        #![proptest_config(seeded(20_000))]

        #[test]
        fn what_is_proved_to_rise_does(expr in expressions(), a in 0..6u8, b in 0..=3u8) {
            let count = |reads| Trend { range: Interval::new(0.0, 6.0), reads, never_falls: true };
            let at = |a: u8| expr.eval(&Counts([f64::from(a), f64::from(b)]));
            prop_assert!(!expr.eval(&Counts([count(true), count(false)])).is_positive() || at(a) <= at(a + 1));
        }
    }
}
