//! What each operator means. `shaders/operators.wgsl` is the twin.
//!
//! An undefined operand gives an undefined result, also in `min`, `max` and comparisons, so that
//! no fault turns into a plausible number.

use std::ops::Range;

use super::{Call, Number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Neg,
    Not,
    Abs,
    Exp,
    /// `exp(x) - 1`, which keeps its digits for a small `x`.
    ExpM1,
    Log,
    Sqrt,
    Floor,
    Ceil,
    Sin,
    Cos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    /// `0 / 0` is 0.
    Div,
    /// The remainder with the sign of the divisor.
    Mod,
    /// The remainder with the sign of the dividend.
    Rem,
    Pow,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    /// The right side is ignored if the left is false.
    And,
    /// The right side is ignored if the left is true.
    Or,
}

/// What an expression can be evaluated to.
pub(crate) trait Value: Sized {
    fn number(value: f64) -> Self;
    fn unary(op: Unary, operand: Self) -> Self;
    fn binary(op: Binary, left: Self, right: Self) -> Self;
    fn sum(terms: impl Iterator<Item = Self>) -> Self;
    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self;

    fn lookup(index: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        by_halves(index, 0..levels.len(), &|at| Self::number(levels[at].0))
    }

    /// These two are undefined where nothing has taken their place, so that no method overlooks them.
    fn time() -> Self {
        Self::number(f64::NAN)
    }

    fn call(_: &Call, _arguments: impl Iterator<Item = Self>) -> Self {
        Self::number(f64::NAN)
    }
}

/// The case that an index picks, as conditions that nest only as deep as a binary search.
pub(crate) fn by_halves<V: Value>(
    index: &dyn Fn() -> V,
    cases: Range<usize>,
    case: &dyn Fn(usize) -> V,
) -> V {
    if cases.len() == 1 {
        return case(cases.start);
    }
    let middle = cases.start.midpoint(cases.end);
    V::conditional(
        V::binary(Binary::Less, index(), V::number(middle as f64)),
        || by_halves(index, cases.start..middle, case),
        || by_halves(index, middle..cases.end, case),
    )
}

/// Numbers closer than this share of their size are taken to differ by rounding alone.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
const SINGLE_ROUNDING: f64 = 4.0 * f32::EPSILON as f64;
/// Whatever their size, numbers further apart than this differ, so that counts compare exactly.
const MAX_ROUNDING: f64 = 1.0 / 64.0;

/// `a - b`, but exactly 0 where they differ by rounding: `0.3 - 0.1 * 3` is no negative rate.
#[inline(always)]
fn difference(a: f64, b: f64, rounding: f64) -> f64 {
    let gap = a - b;
    if gap.abs() <= rounding * a.abs() && gap.abs() <= MAX_ROUNDING { 0.0 } else { gap }
}

/// The nearest whole number, if `value` is one but for rounding.
#[inline(always)]
fn snapped(value: f64, rounding: f64) -> f64 {
    let nearest = value.round_ties_even();
    if difference(value, nearest, rounding) == 0.0 { nearest } else { value }
}

/// A sine or cosine, but 0 where its angle is a root but for rounding: `sin(2 * pi)` is no negative
/// rate.
#[inline(always)]
fn at_a_root(value: f64, angle: f64, rounding: f64) -> f64 {
    if value.abs() <= (rounding * angle.abs()).min(1e-6) { 0.0 } else { value }
}

/// The whole number that `value` stands for, allowing for the rounding of a chain of operations.
pub(crate) fn whole(value: f64) -> Option<f64> {
    let nearest = value.round();
    ((value - nearest).abs() <= 1e-12 * nearest.abs().max(1e3)).then_some(nearest + 0.0)
}

#[inline(always)]
fn truth(holds: bool, defined: bool) -> f64 {
    if defined { f64::from(u8::from(holds)) } else { f64::NAN }
}

impl Unary {
    /// Its name in shaders and exported tables.
    pub fn name(self) -> &'static str {
        match self {
            Unary::Neg => "neg",
            Unary::Not => "not",
            Unary::Abs => "abs",
            Unary::Exp => "exp",
            Unary::ExpM1 => "exp_m1",
            Unary::Log => "log",
            Unary::Sqrt => "sqrt",
            Unary::Floor => "floor",
            Unary::Ceil => "ceil",
            Unary::Sin => "sin",
            Unary::Cos => "cos",
        }
    }

    #[inline(always)]
    pub fn apply(self, a: f64) -> f64 {
        self.apply_with(a, ROUNDING)
    }

    #[inline(always)]
    fn apply_with(self, a: f64, rounding: f64) -> f64 {
        match self {
            Unary::Neg => 0.0 - a,
            Unary::Not => truth(a == 0.0, !a.is_nan()),
            Unary::Abs => a.abs(),
            Unary::Exp => a.exp(),
            Unary::ExpM1 => a.exp_m1(),
            Unary::Log => a.ln(),
            Unary::Sqrt => a.sqrt(),
            Unary::Floor => snapped(a, rounding).floor(),
            Unary::Ceil => snapped(a, rounding).ceil(),
            Unary::Sin => at_a_root(a.sin(), a, rounding),
            Unary::Cos => at_a_root(a.cos(), a, rounding),
        }
    }
}

impl Binary {
    /// Its name in shaders and exported tables.
    pub fn name(self) -> &'static str {
        match self {
            Binary::Add => "add",
            Binary::Sub => "sub",
            Binary::Mul => "mul",
            Binary::Div => "div",
            Binary::Mod => "mod",
            Binary::Rem => "rem",
            Binary::Pow => "pow",
            Binary::Min => "min",
            Binary::Max => "max",
            Binary::Less => "less",
            Binary::LessOrEqual => "less_or_equal",
            Binary::Equal => "equal",
            Binary::NotEqual => "not_equal",
            Binary::And => "and",
            Binary::Or => "or",
        }
    }

    /// Whether its result is 0 or 1.
    pub fn gives_truth(self) -> bool {
        use Binary::{And, Equal, Less, LessOrEqual, NotEqual, Or};
        matches!(self, Less | LessOrEqual | Equal | NotEqual | And | Or)
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        self.apply_with(a, b, ROUNDING)
    }

    #[inline(always)]
    fn apply_with(self, a: f64, b: f64, rounding: f64) -> f64 {
        let defined = !a.is_nan() & !b.is_nan();
        let if_defined = |value: f64| if defined { value } else { f64::NAN };
        let equal = || (a == b) | (difference(a, b, rounding) == 0.0);
        match self {
            Binary::Add => difference(a, -b, rounding),
            Binary::Sub => difference(a, b, rounding),
            Binary::Mul => a * b,
            Binary::Div if (a == 0.0) & (b == 0.0) => 0.0,
            Binary::Div => a / b,
            Binary::Mod => difference(a, b * snapped(a / b, rounding).floor(), rounding),
            Binary::Rem => difference(a, b * snapped(a / b, rounding).trunc(), rounding),
            // A library's power may round the other way, which a shader could not repeat.
            Binary::Pow if b == 2.0 => a * a,
            Binary::Pow if a < 0.0 => a.powf(snapped(b, rounding)),
            Binary::Pow => if_defined(a.powf(b)),
            Binary::Min => if_defined(if a < b { a } else { b }),
            Binary::Max => if_defined(if a > b { a } else { b }),
            Binary::Less => truth((a < b) & !equal(), defined),
            Binary::LessOrEqual => truth((a < b) | equal(), defined),
            Binary::Equal => truth(equal(), defined),
            Binary::NotEqual => truth(!equal(), defined),
            Binary::And => truth((a != 0.0) & (b != 0.0), defined | (a == 0.0)),
            Binary::Or => truth((a != 0.0) | (b != 0.0), defined | (a.abs() > 0.0)),
        }
    }
}

impl Value for f64 {
    #[inline]
    fn number(value: f64) -> Self {
        value
    }

    #[inline]
    fn unary(op: Unary, operand: Self) -> Self {
        op.apply(operand)
    }

    #[inline]
    fn binary(op: Binary, left: Self, right: Self) -> Self {
        op.apply(left, right)
    }

    #[inline]
    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(0.0, |sum, term| Binary::Add.apply(sum, term))
    }

    #[inline]
    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        match test {
            0.0 => other(),
            _ if test.is_nan() => test,
            _ => then(),
        }
    }

    #[inline]
    fn lookup(index: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        levels[(index() as usize).min(levels.len() - 1)].0
    }

    #[cold]
    fn call(call: &Call, mut arguments: impl Iterator<Item = Self>) -> Self {
        arguments.next().and_then(|first| call.function.apply(first)).unwrap_or(f64::NAN)
    }
}

/// A number as a shader holds it: every result is rounded to 32 bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Single(pub f64);

impl Value for Single {
    fn number(value: f64) -> Self {
        Single(f64::from(value as f32))
    }

    fn unary(op: Unary, operand: Self) -> Self {
        Self::number(op.apply_with(operand.0, SINGLE_ROUNDING))
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        Self::number(op.apply_with(left.0, right.0, SINGLE_ROUNDING))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(Single(0.0), |sum, term| Self::binary(Binary::Add, sum, term))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Single(f64::conditional(test.0, || then().0, || other().0))
    }
}

#[cfg(test)]
mod tests {
    use super::Binary::*;
    use super::*;

    #[test]
    fn rounding_error_is_no_difference() {
        assert_eq!(Sub.apply(0.3, 0.1 * 3.0), 0.0);
        assert_eq!(Equal.apply(0.1 + 0.2, 0.3), 1.0);
        assert_eq!(Less.apply(0.3, 0.1 + 0.2), 0.0);
        assert_eq!(Unary::Floor.apply(0.29 * 100.0), 29.0);
        assert_eq!(Mod.apply(0.3, 0.1), 0.0);
        assert_eq!(Sub.apply(4e15, 4e15 - 1.0), 1.0);
    }

    #[test]
    fn division_powers_and_remainders_follow_the_manual() {
        assert_eq!(Div.apply(0.0, 0.0), 0.0);
        assert_eq!(Div.apply(1.0, 0.0), f64::INFINITY);
        assert_eq!(Pow.apply(-2.0, 3.0), -8.0);
        assert!(Pow.apply(-2.0, 0.5).is_nan());
        assert_eq!((Mod.apply(-1.0, 5.0), Rem.apply(-1.0, 5.0)), (4.0, -1.0));
    }

    #[test]
    fn an_undefined_operand_is_never_hidden() {
        for op in [Add, Mul, Div, Mod, Pow, Min, Max, Less, LessOrEqual, Equal, NotEqual] {
            for other in [0.0, 1.0] {
                assert!(op.apply(f64::NAN, other).is_nan(), "{op:?}");
                assert!(op.apply(other, f64::NAN).is_nan(), "{op:?}");
            }
        }
        assert_eq!((And.apply(0.0, f64::NAN), Or.apply(2.0, f64::NAN)), (0.0, 1.0));
        assert!(And.apply(f64::NAN, 0.0).is_nan() && Or.apply(f64::NAN, 1.0).is_nan());
    }
}
