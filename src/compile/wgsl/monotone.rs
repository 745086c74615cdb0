//! Bounds a formula that only rises or falls with each use of a count, by evaluating it at the ends of
//! their brackets. That takes a fraction of the operations of interval arithmetic.

use super::print::Body;
use crate::compile::{CompiledExpr, ExprTable};
use crate::model::expr::{Binary, Number, Unary, Value};
use crate::model::{Expr, MAX_COUNT};

/// Nothing overflows or underflows while every value is 0 or between these.
const SIZES: [f64; 2] = [1e-30, 1e30];
/// So many roundings stay within the margin of `monotone_interval`.
const MOST_OPERATIONS: u32 = 64;

/// Of a value that is never negative: the least that it is unless it is 0, the most, and whether it
/// can be 0. None if it is not known to be such a value.
#[derive(Clone, Copy)]
struct Sizes(Option<(f64, f64, bool)>);

impl Value for Sizes {
    fn number(value: f64) -> Self {
        match value {
            0.0 => Self(Some((1.0, 1.0, true))),
            _ => Self((SIZES[0]..SIZES[1]).contains(&value).then_some((value, value, false))),
        }
    }

    fn unary(_: Unary, _: Self) -> Self {
        Self(None)
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        let sizes = left.0.zip(right.0).and_then(|(a, b)| match op {
            Binary::Add => Some((a.0.min(b.0), a.1 + b.1, a.2 && b.2)),
            Binary::Mul => Some((a.0 * b.0, a.1 * b.1, a.2 || b.2)),
            Binary::Div if !b.2 => Some((a.0 / b.1, a.1 / b.0, a.2)),
            Binary::Min | Binary::Max => Some((a.0.min(b.0), a.1.max(b.1), a.2 || b.2)),
            _ => None,
        });
        Self(sizes.filter(|&(least, most, _)| least >= SIZES[0] && most <= SIZES[1]))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.reduce(|sum, term| Self::binary(Binary::Add, sum, term)).unwrap_or(Self(None))
    }

    fn conditional(_: Self, _: impl FnOnce() -> Self, _: impl FnOnce() -> Self) -> Self {
        Self(None)
    }

    fn lookup(_: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        let each = levels.iter().map(|level| Self::number(level.0));
        each.reduce(|all, one| Self::binary(Binary::Min, all, one)).unwrap_or(Self(None))
    }
}

pub(super) fn is_monotone(formulas: &ExprTable, formula: &CompiledExpr) -> bool {
    let Sizes(sizes) = formulas.express(formula, |_| Sizes(Some((1.0, MAX_COUNT.into(), true))));
    sizes.is_some() && formulas.size(formula) <= MOST_OPERATIONS
}

/// Adds the statements for the high end of a shape's range, or for the low one.
pub(super) fn print(shape: &Expr, is_high: bool, body: &Body) -> String {
    let (end, of) = (if is_high { 'y' } else { 'x' }, |part| print(part, is_high, body));
    let text = match (shape, shape.children()) {
        (Expr::Parameter(id), _) => format!("bitcast<f32>(words[row.y + {id}u])"),
        (Expr::Count(id), _) => format!("f32(bracket_of(words[row.z + {id}u]).{end})"),
        (Expr::Total(id), _) => format!("ends_of(sum_interval(row.z + {id}u)).{end}"),
        (Expr::Lookup(id, _), _) => format!("level_at(row.z + {id}u)"),
        (Expr::Binary(Binary::Div, _), [a, b]) => {
            format!("{} / {}", of(a), print(b, !is_high, body))
        }
        (Expr::Binary(Binary::Mul, _), [a, b]) => format!("{} * {}", of(a), of(b)),
        (Expr::Binary(op @ (Binary::Min | Binary::Max), _), [a, b]) => {
            format!("{}({}, {})", op.name(), of(a), of(b))
        }
        (_, terms) => Vec::from_iter(terms.iter().map(of)).join(" + "),
    };
    body.define(&text)
}
