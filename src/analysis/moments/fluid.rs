//! Expressions for counts that need not be whole.
//!
//! A step would make the equations chatter, so each becomes a ramp that is one agent wide.

use super::frame::Frame;
use super::tape::TINY;
use crate::model::Expr;
use crate::model::expr::{Binary, Unary};

/// The distinct counts and totals in a filled expression.
pub(super) fn leaves(expr: &Expr) -> Vec<Expr> {
    let (mut seen, mut found) = (rustc_hash::FxHashSet::default(), Vec::new());
    expr.for_each_leaf(&mut |leaf| {
        if leaf.reads_counts() && *leaf != Expr::Time && seen.insert(leaf.clone()) {
            found.push(leaf.clone());
        }
    });
    found
}

/// A root or a ratio has no slope at zero, so its counts are taken to be just above.
pub(super) fn slope(expr: &Expr, along: &Expr) -> Expr {
    fn off_zero(expr: &Expr, below: bool) -> Expr {
        match expr {
            Expr::Count(_) | Expr::Total(_) if below => expr.clone() + Expr::number(TINY),
            Expr::Binary(Binary::Div | Binary::Pow, _) => {
                expr.with_children(|part| off_zero(part, true))
            }
            _ => expr.with_children(|part| off_zero(part, below)),
        }
    }
    off_zero(&expr.derivative(&|leaf| f64::from(leaf == along)), false)
}

pub(super) fn not(truth: Expr) -> Expr {
    Expr::ONE - truth
}

/// A test in terms of `<` and `<=` alone, with arithmetic for logic. None if it is one of those.
pub(super) fn as_arithmetic(test: &Expr) -> Option<Expr> {
    let less = |a: &Expr, b: &Expr| Expr::binary(Binary::Less, a.clone(), b.clone());
    Some(match (test, test.children()) {
        (Expr::Binary(Binary::NotEqual, _), [a, b]) => less(a, b) + less(b, a),
        (Expr::Binary(Binary::Equal, _), [a, b]) => not(less(a, b) + less(b, a)),
        (Expr::Binary(Binary::And, _), [a, b]) => a.truth() * b.truth(),
        (Expr::Binary(Binary::Or, _), [a, b]) => not(not(a.truth()) * not(b.truth())),
        (Expr::Unary(Unary::Not, _), [a]) => not(a.truth()),
        _ => return None,
    })
}

impl Frame<'_> {
    /// How far `a < b` or `a <= b` is from failing. Where the counts allow it, the test turns
    /// halfway between two values that this can take.
    pub fn margin(&self, op: Binary, a: &Expr, b: &Expr) -> Expr {
        let gap = b.clone() - a.clone();
        let Some((sum, (step, _))) =
            self.linear(&gap).and_then(|sum| Some((sum.offset, sum.in_steps()?)))
        else {
            return self.relax(&gap);
        };
        let (step, edge) = (step.abs(), -sum / step.abs());
        let edge = match op {
            Binary::Less => Unary::Floor.apply(edge) + 0.5,
            _ => Unary::Ceil.apply(edge) - 0.5,
        };
        gap - Expr::number(sum + edge * step)
    }

    /// Equal to `expr` for whole counts, but for rounding and remainders, which are averaged.
    pub fn relax(&self, expr: &Expr) -> Expr {
        let range = self.interval(expr);
        if range.defined && range.low == range.high {
            return Expr::number(range.low);
        } else if let Some(arithmetic) = as_arithmetic(expr) {
            return self.relax(&arithmetic);
        }
        let max = |a, b| Expr::binary(Binary::Max, a, b);
        let within_range = |value: Expr| match range.defined {
            true => max(value, Expr::number(range.low)),
            false => value,
        };
        match (expr, expr.children()) {
            (&Expr::Binary(op @ (Binary::Less | Binary::LessOrEqual), _), [a, b]) => {
                let margin = self.margin(op, a, b);
                let slopes = leaves(&margin).into_iter().map(|leaf| slope(&margin, &leaf));
                let least = slopes.map(|slope| Expr::unary(Unary::Abs, slope));
                let step =
                    least.reduce(|a, b| Expr::binary(Binary::Min, a, b)).unwrap_or(Expr::ZERO);
                let ramp = margin / step + Expr::number(0.5);
                Expr::binary(Binary::Min, max(ramp, Expr::ZERO), Expr::ONE)
            }
            (Expr::If(_), [test, then, other]) => {
                let share = |share: Expr, of: &Expr| match self.relax(of) {
                    value if value == Expr::ZERO => value,
                    value => Expr::conditional(share.clone(), share * value, Expr::ZERO),
                };
                let holds = self.relax(&test.truth());
                share(holds.clone(), then) + share(not(holds), other)
            }
            (Expr::Unary(Unary::Floor, _), [a]) => within_range(self.relax(a) - self.rounding(a)),
            (Expr::Unary(Unary::Ceil, _), [a]) => self.relax(a) + self.rounding(a),
            (Expr::Binary(Binary::Mod | Binary::Rem, _), [a, b]) => {
                self.relax(b) * self.rounding(&(a.clone() / b.clone()))
            }
            _ => expr.with_children(|child| self.relax(child)),
        }
    }

    /// What rounding down takes away on average.
    fn rounding(&self, value: &Expr) -> Expr {
        let step = self.linear(value).and_then(|sum| sum.in_steps()).map(|(step, _)| step.abs());
        // The fractions that it can have are the multiples of one part in so many.
        let is_whole =
            |parts: &f64| step.and_then(|step| crate::model::expr::whole(step * parts)).is_some();
        Expr::number((1..=100).map(f64::from).find(is_whole).map_or(0.5, |parts| 0.5 - 0.5 / parts))
    }
}
