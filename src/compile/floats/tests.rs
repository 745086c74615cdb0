//! Proved code, run with every error that WGSL allows, against the formulas in 64 bits.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::compile::propensity::ExprBuilder;
use crate::compile::{Algorithm, AlgorithmChoice, Program};
use crate::model::MAX_COUNT;
use crate::model::expr::testing::{expressions, seeded};
use crate::model::expr::{Unary, Value};

/// Rates that have to be proved for any counts. `s` and `q` are schedules.
pub(crate) const TEXTBOOK: &[&str] = &[
    "#X * (1 - #X / 3000)",
    "0.3 * #X * (1 - #X / 1234.56)",
    "#X * (123456789.25 - #X) / 123456789.25",
    "0.7 * #X - 0.7 * #X^2 / 3000",
    "#X * (1 - (#X + 0.3 * #Y) / 3000)",
    "#X * (1 - (#X + #Y + #Z) / 3000)",
    "#X * (1 - #X / #Y)",
    "#X * (1 - #X / s)",
    "q * #X - q * #X * #X / s",
    "#X * (1 - (#X / 3000)^0.7)",
    "#X * (#X / 20 - 1) * max(0, 1 - #X / 3000)",
    "#X * log(3000 / #X)",
    "#X * (1 - (1 - 1e-4)^#Y)",
    "#X * (1 - (1 - q)^#Y)",
    "#X * (1 - (1 - 1e-9)^#Y * (1 - 0.1)^#Z)",
    "#X * (1 - exp(-1e-7 * #Y))",
    "#X * (1 - exp(-0.3 * #Y / #Z))",
    "#X * (1 - (1 - #Y / (#X + #Y + #Z))^5)",
    "#X * (1 - #X / 3000)^1.5",
    "1 - (1 + #Y / 3e4)^-2.5",
    "0.3 * #X * #Y / (#X + #Y + #Z)",
    "0.3 * #X * #Y / #Z",
    "5 * #X / (0.25 + #X)",
    "50 / (1 + (#X / 10)^2.5)",
    "50 / (1 + (#X / s)^40)",
    "0.1 + 10 / (1 + (1000 / #X)^14)",
    "10 * #X^14 / (#Y^14 + #X^14)",
    "10 * #X^60 / (1000^60 + #X^60)",
    "10 * 1000^14 / (1000^14 + #X^14)",
    "10 * #Y^14 / (#Y^14 + #X^14)",
    "10 * (#X / 1e6)^14 / ((#Y / 1e6)^14 + (#X / 1e6)^14)",
    "10 * (1 - #X^4 / (1000^4 + #X^4))",
    "#Z * #X^6 / (20^6 + #X^6) * 3000^9 / (3000^9 + #Y^9)",
    "#X^8 / (1000^8 + #X^8) * (1 - #Y / 3000)",
    "#X / 20 * (1 + #X / 20)^7 / ((1 + #X / 20)^8 + 1e6 * (1 + 0.01 * #X / 20)^8)",
    "1 / (1 + 1e4 * ((1 + #X / 3000) / (1 + #X / 20))^24)",
    "3 / (1 + exp(-(#X - 1000) / 7))",
    "3 * exp(0.1 * (#X - #Y)) / (1 + exp(0.1 * (#X - #Y)))",
    "exp(0.2 * #X) / (exp(0.2 * #X) + exp(0.2 * #Y))",
    "#X * exp(-#X / 1000) * sqrt(#Y)",
    "3e-45 * #X^5",
    "#X * (#X - 1) * (#X - 2) / 6",
    "if #X / 1e7 > 0.5 and #Y != 3 then 2 * #X else min(#Y, 0.5)",
];

/// The ends of the range, and both sides of where those rates turn.
pub(crate) const COUNTS: [u32; 18] = [
    0,
    1,
    2,
    3,
    20,
    21,
    999,
    1000,
    1234,
    1235,
    2999,
    3000,
    3001,
    5_000_001,
    123_456_789,
    123_456_790,
    MAX_COUNT - 1,
    MAX_COUNT,
];

pub(crate) fn program_of(rate: &str) -> Program {
    let text = format!(
        "species X = 1, Y = 1, Z = 1; rule r: 0 -> X + Y + Z @ {rate};
        param s = steps(0: 3000, 1: 1234.5, 2: 20); param q = steps(0: 1e-9, 1: 0.5, 2: 1e-3);"
    );
    let model = crate::Model::parse(&text).unwrap().ir;
    Program::compile(&model, Vec::new(), Algorithm::Direct, None).unwrap()
}

/// Every pair of `COUNTS` for the first two slots. The others take turns.
pub(crate) fn states(most: &[u32]) -> Vec<Vec<u32>> {
    let state = |at: usize| {
        let count = |(slot, &most): (usize, &u32)| match slot {
            0 => COUNTS[at % COUNTS.len()].min(most),
            1 => COUNTS[at / COUNTS.len()].min(most),
            _ => COUNTS[at * slot / 7 % COUNTS.len()] % (most + 1),
        };
        most.iter().enumerate().map(count).collect()
    };
    (0..COUNTS.len().pow(2)).map(state).collect()
}

thread_local!(static NOISE: Cell<u64> = const { Cell::new(1) });

/// -1, 0 or 1.
fn noise() -> f64 {
    NOISE.set(NOISE.get().wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407));
    ((NOISE.get() >> 33) % 3) as f64 - 1.0
}

/// A value in 64 bits with extra rounding errors, and whether it left their range on the way.
#[derive(Clone, Copy)]
struct Noisy(f64, bool);

impl Noisy {
    fn new(value: f64, is_exact: bool, operands: &[Self]) -> Self {
        let is_plain = |value: f64| (1e-290..1e290).contains(&value.abs());
        let has_left = operands.iter().all(|it| is_plain(it.0)) && !is_exact && !is_plain(value);
        let has_left = has_left && !value.is_nan() || operands.iter().any(|it| it.1);
        Self(if is_exact { value } else { value * (1.0 + 1e-14 * noise()) }, has_left)
    }
}

impl Value for Noisy {
    fn number(value: f64) -> Self {
        Self(value, false)
    }

    fn unary(op: Unary, a: Self) -> Self {
        let is_rounded = matches!(
            op,
            Unary::Exp | Unary::ExpM1 | Unary::Log | Unary::Sqrt | Unary::Sin | Unary::Cos
        );
        Self::new(op.apply(a.0), !is_rounded || op == Unary::Log && a.0 == 1.0, &[a])
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        let value = op.apply(a.0, b.0);
        let is_whole = [a.0, b.0, value].iter().all(|it| it.fract() == 0.0 && it.abs() < 1e15);
        let is_exact = match op {
            Binary::Add | Binary::Sub => is_whole || value == 0.0,
            Binary::Mul | Binary::Div | Binary::Pow => is_whole && value != 0.0,
            _ => true,
        };
        Self::new(value, is_exact, &[a, b])
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(Self::number(0.0), |sum, term| Self::binary(Binary::Add, sum, term))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        let taken = if test.0 == 0.0 { other() } else { then() };
        Self(if test.0.is_nan() { test.0 } else { taken.0 }, test.1 || taken.1)
    }
}

/// Whether a shader's rate is right, or says rightly that there is none. `None` where 64 bits
/// cannot tell.
pub(crate) fn is_right(
    formulas: &ExprTable,
    formula: &CompiledExpr,
    counts: &[u32],
    found: f64,
) -> Option<bool> {
    let exact = formulas.value(formula, counts);
    let mut doubt: f64 = 0.0;
    let trials = if (found - exact).abs() <= TOLERANCE * exact.abs() { 1 } else { 60 };
    for _ in 0..trials {
        let noisy = formulas.express(formula, |slot| Noisy::number(counts[slot as usize].into()));
        (!noisy.1 && noisy.0.is_finite() == exact.is_finite()).then_some(())?;
        doubt = doubt.max((noisy.0 - exact).abs());
    }
    let is_near = (found - exact).abs() <= TOLERANCE * exact.abs() + NEGLIGIBLE + 2.0 * doubt;
    let is_invalid =
        !(0.0..0.99 * MOST_RATE).contains(&(exact - doubt)) || exact + doubt > MOST_RATE;
    Some(exact.is_finite() && is_near || found < 0.0 && is_invalid)
}

fn is_proved(formulas: &ExprTable, formula: &CompiledExpr) -> bool {
    formulas.float_code().steps_of(formula).iter().all(|step| step.op != Op::Rate)
}

/// Gives in how many states it could be checked.
fn assert_right(formulas: &ExprTable, formula: &CompiledExpr, name: &str) -> usize {
    let mut worst = |exact: f64, ulps: f64| {
        let value = exact * (1.0 + noise() * (ulps - 1.0).max(0.0) * float::ULP);
        assert!(value.abs() < 1e38, "{name} overflows");
        let near = value as f32;
        let rounded = match (f64::from(near) - value) * noise() {
            0.0.. => near,
            _ if f64::from(near) < value => near.next_up(),
            _ => near.next_down(),
        };
        if rounded.is_normal() { rounded.into() } else { 0.0 }
    };
    let check = |counts: &Vec<u32>| {
        let found = formulas.float_code().value_with(formulas, formula, counts, &mut worst);
        let (verdict, exact) =
            (is_right(formulas, formula, counts, found), formulas.value(formula, counts));
        assert!(verdict != Some(false), "{name} at {counts:?} is {found:e}, not {exact:e}");
        verdict
    };
    states(&formulas.most).iter().filter_map(check).count()
}

#[test]
fn textbook_rates_are_proved_and_right() {
    let mut unproved = Vec::new();
    for rate in TEXTBOOK {
        let Program { formulas, reactions, .. } = &program_of(rate);
        let formula = &reactions.all[0].propensity;
        match is_proved(formulas, formula) {
            true => assert!(assert_right(formulas, formula, rate) > 50, "{rate}"),
            false => unproved.push(rate),
        }
    }
    assert_eq!(unproved, [""; 0].each_ref());
}

#[test]
fn what_may_cancel_keeps_its_error_bounds() {
    for rate in ["#X * #Y - #Z * #Z", "sqrt(#X) - #Y", "#X - 0.123456789 * #Y", "floor(#X / 10)"] {
        let Program { formulas, reactions, .. } = &program_of(rate);
        assert!(!is_proved(formulas, &reactions.all[0].propensity), "{rate}");
    }
}

#[test]
fn formulas_of_one_shape_are_proved_one_by_one() {
    let text =
        "species X; for n in 2..40: rule r[n]: 0 -> X @ #X^(n / 2) / (1000^(n / 2) + #X^(n / 2));";
    let model = crate::Model::parse(text).unwrap().ir;
    let Program { formulas, reactions, .. } =
        &Program::compile(&model, Vec::new(), Algorithm::Tree, None).unwrap();
    for (nth, reaction) in reactions.all.iter().enumerate() {
        assert!(is_proved(formulas, &reaction.propensity), "{nth}");
        assert_right(formulas, &reaction.propensity, &nth.to_string());
    }
    assert!((2..=MOST_FORMS).contains(&formulas.float_code().forms.len()));
}

#[test]
fn a_bound_on_a_count_is_used_only_where_it_holds() {
    let text = "species X = 50, Y; rule r: X -> Y @ 2501 - #X * #X;";
    let proves = |more: &str, is_resumable: bool| {
        let model = crate::Model::parse(&format!("{text} {more}")).unwrap().ir;
        let compile = if is_resumable { Program::resumable } else { Program::sampled };
        let program =
            compile((&model, &[]), Vec::new(), AlgorithmChoice::from(Algorithm::Direct), None)
                .unwrap();
        is_proved(&program.formulas, &program.reactions.all[0].propensity)
    };
    assert!(proves("", false));
    assert!(!proves("", true) && !proves("at 1: X = 2 * #Y;", false));
}

/// The parts that the rules look for, with constants of any size, in any combination.
fn rates() -> impl Strategy<Value = Expr> {
    use Binary::{Add, Div, Less, Max, Min, Mul, Pow, Sub};
    let numbers = [1.0, 1.0, 2.0, 0.3, 1e-3, 1.0 - 1e-7, 21.0, 1234.5, 3000.0, 1e-20, 1e42, -0.7];
    let number = select(numbers.to_vec()).prop_map(Expr::number);
    let schedule = select(vec![[0.0, 0.5], [20.0, 2999.5]]).prop_map(|levels| {
        Expr::Lookup(2, levels.map(crate::model::expr::Number).into_iter().collect())
    });
    let leaf = prop_oneof![4 => number, 5 => (0..2u32).prop_map(Expr::Count), 1 => schedule];
    leaf.prop_recursive(4, 14, 2, |inner| {
        let two = [inner.clone(), inner.clone()];
        let exponent =
            || select(&[2.0, 3.0, 0.5, 2.5, 14.0, -1.0, -9.0][..]).prop_map(Expr::number);
        let unary = select(&[Unary::Neg, Unary::Exp, Unary::Log, Unary::Sqrt][..]);
        let binary = select(&[Add, Add, Sub, Sub, Mul, Mul, Div, Div, Pow, Min, Max, Less][..]);
        prop_oneof![
            8 => (binary, two.clone()).prop_map(|(op, [a, b])| Expr::binary(op, a, b)),
            2 => (inner.clone(), exponent()).prop_map(|(a, n)| Expr::binary(Pow, a, n)),
            2 => (unary, inner.clone()).prop_map(|(op, a)| Expr::unary(op, a)),
            1 => inner.prop_map(|a| Expr::ONE - a),
            1 => (two, exponent()).prop_map(|(bases, n)| {
                let [a, b] = bases.map(|base| Expr::binary(Pow, base, n.clone()));
                a.clone() / (b + a)
            }),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn what_is_proved_is_right(
        expr in prop_oneof![3 => rates(), 1 => expressions()],
        most in select(&[21, 3000, MAX_COUNT][..]),
    ) {
        let model = crate::Model::parse("species X, Y, Phase;").unwrap().ir;
        let mut builder = ExprBuilder::new(&model);
        let formula = builder.formula(&expr);
        let mut formulas = builder.finish().0;
        formulas.most = vec![most, most, 1];
        if matches!(formula, CompiledExpr::General { .. }) && is_proved(&formulas, &formula) {
            assert_right(&formulas, &formula, "it");
        }
    }
}
