//! Random expressions over two counts, for property tests.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::{Binary, Expr, Leaves, Unary};

pub(crate) struct Counts<V>(pub [V; 2]);

impl<V: Clone> Leaves<V> for Counts<V> {
    fn parameter(&self, _: u32) -> V {
        unreachable!("test expressions have no parameters")
    }

    fn count(&self, id: u32) -> V {
        self.0[id as usize].clone()
    }

    fn total(&self, _: u32) -> V {
        unreachable!("test expressions have no totals")
    }
}

pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

pub(crate) const UNARY: &[Unary] = {
    use Unary::*;
    &[Neg, Not, Abs, Exp, ExpM1, Log, Sqrt, Floor, Ceil, Sin, Cos]
};

pub(crate) const BINARY: &[Binary] = {
    use Binary::*;
    &[Add, Sub, Mul, Div, Mod, Rem, Pow, Min, Max, Less, LessOrEqual, Equal, NotEqual, And, Or]
};

pub(crate) fn expressions() -> impl Strategy<Value = Expr> {
    let number = select(&[-2.0, -0.5, 0.0, 0.25, 1.0, 2.0, 3.0][..]).prop_map(Expr::number);
    prop_oneof![number, (0..2u32).prop_map(Expr::Count)].prop_recursive(3, 12, 3, |inner| {
        let two = [inner.clone(), inner.clone()];
        let three = [inner.clone(), inner.clone(), inner.clone()];
        prop_oneof![
            2 => (select(UNARY), inner).prop_map(|(op, a)| Expr::unary(op, a)),
            6 => (select(BINARY), two).prop_map(|(op, [a, b])| Expr::binary(op, a, b)),
            1 => three.clone().prop_map(Expr::sum),
            1 => three.prop_map(|[test, a, b]| Expr::conditional(test, a, b)),
        ]
    })
}
