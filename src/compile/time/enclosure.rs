//! Interval arithmetic on expressions: formulas of the counts that bound a rate over a window.

use crate::model::expr::{Binary, Interval, Leaves, Unary};
use crate::model::{Expr, MAX_COUNT, PopulationModel};

/// Of the operands of a product whose signs are not known, since each is written out four times.
const MOST_TERMS: usize = 20_000;

/// The lower bound and the upper.
pub(super) type Bounds = [Expr; 2];

/// Any counts, at any time.
pub(super) struct Anywhere<'a>(pub &'a PopulationModel);

impl Leaves<Interval> for Anywhere<'_> {
    fn parameter(&self, id: u32) -> Interval {
        let value = self.0.parameters[id as usize].value;
        Interval::new(value, value)
    }

    fn count(&self, _: u32) -> Interval {
        Interval::new(0.0, MAX_COUNT.into())
    }

    fn total(&self, id: u32) -> Interval {
        self.count(id)
    }
}

fn min(a: &Expr, b: &Expr) -> Expr {
    if a == b { a.clone() } else { Expr::binary(Binary::Min, a.clone(), b.clone()) }
}

fn max(a: &Expr, b: &Expr) -> Expr {
    if a == b { a.clone() } else { Expr::binary(Binary::Max, a.clone(), b.clone()) }
}

fn negated(expr: &Expr) -> Expr {
    Expr::unary(Unary::Neg, expr.clone())
}

/// Of an operation that has its extremes where its operands take these values.
fn corners(op: Binary, left: &[Expr], right: &[Expr]) -> Option<Bounds> {
    let mut terms = MOST_TERMS;
    left.iter().chain(right).all(|side| side.fits(&mut terms, usize::MAX)).then_some(())?;
    let all =
        left.iter().flat_map(|a| right.iter().map(move |b| Expr::binary(op, a.clone(), b.clone())));
    let all = Vec::from_iter(indexmap::IndexSet::<Expr>::from_iter(all));
    Some([Binary::Min, Binary::Max].map(|extreme| Expr::balanced(extreme, &all)))
}

impl Anywhere<'_> {
    pub fn is_not_negative(&self, expr: &Expr) -> bool {
        match (expr, expr.children()) {
            (Expr::Sum(_) | Expr::Binary(Binary::Add | Binary::Mul | Binary::Div, _), parts)
                if parts.iter().all(|part| self.is_not_negative(part)) =>
            {
                true
            }
            _ => expr.eval::<Interval>(self).within(0.0, f64::INFINITY),
        }
    }

    /// `of_signal` bounds what reads only the time. None if the bounds would be too long.
    pub fn enclose(
        &self,
        expr: &Expr,
        of_signal: &impl Fn(&Expr) -> Option<Bounds>,
    ) -> Option<Bounds> {
        if !expr.reads_time() {
            return Some([expr.clone(), expr.clone()]);
        } else if let Some(bounds) = of_signal(expr) {
            return Some(bounds);
        }
        let parts = expr.children().iter().map(|child| self.enclose(child, of_signal));
        match (expr, &parts.collect::<Option<Vec<_>>>()?[..]) {
            (&Expr::Unary(op, _), [a]) => Some(unary(op, a)),
            (&Expr::Binary(op, _), [a, b]) => self.binary(op, a, b),
            (Expr::If(_), [test, then, other]) if test[0] == test[1] => Some([0, 1].map(|end| {
                Expr::conditional(test[0].clone(), then[end].clone(), other[end].clone())
            })),
            (Expr::If(_), [test, then, other]) => {
                let [surely, perhaps] = truth(test);
                Some([(0, min as fn(&Expr, &Expr) -> Expr), (1, max)].map(|(end, extreme)| {
                    let either = Expr::conditional(
                        perhaps.clone(),
                        extreme(&then[end], &other[end]),
                        other[end].clone(),
                    );
                    Expr::conditional(surely.clone(), then[end].clone(), either)
                }))
            }
            (Expr::Sum(_), terms) => {
                Some([0, 1].map(|end| Expr::sum(terms.iter().map(|term| term[end].clone()))))
            }
            _ => None,
        }
    }

    fn binary(&self, op: Binary, a: &Bounds, b: &Bounds) -> Option<Bounds> {
        use Binary::*;
        let of = |op, a: &Expr, b: &Expr| Expr::binary(op, a.clone(), b.clone());
        let (alike, crossed) = (
            [0, 1].map(|end| of(op, &a[end], &b[end])),
            [0, 1].map(|end| of(op, &a[end], &b[1 - end])),
        );
        let is_positive = |bounds: &Bounds| self.is_not_negative(&bounds[0]);
        Some(match op {
            Add | Min | Max => alike,
            Sub => crossed,
            Mul if is_positive(a) && is_positive(b) => alike,
            Div if is_positive(a) && is_positive(b) => crossed,
            Div if b[0] != b[1] => {
                let has_sign = of(Or, &of(Less, &Expr::ZERO, &b[0]), &of(Less, &b[1], &Expr::ZERO));
                let [low, high] = corners(op, a, b)?;
                [(low, -1.0), (high, 1.0)].map(|(end, sign)| {
                    Expr::conditional(has_sign.clone(), end, Expr::number(sign * f64::INFINITY))
                })
            }
            Pow if !is_positive(a) => {
                corners(op, &[a[0].clone(), min(&max(&a[0], &Expr::ZERO), &a[1]), a[1].clone()], b)?
            }
            Mul | Div | Pow => corners(op, a, b)?,
            Mod => [min(&b[0], &Expr::ZERO), max(&b[1], &Expr::ZERO)],
            Rem => [negated(&unary(Unary::Abs, b)[1]), unary(Unary::Abs, b)[1].clone()],
            Less | LessOrEqual => [crossed[1].clone(), crossed[0].clone()],
            Equal => [
                Expr::ZERO,
                of(And, &of(LessOrEqual, &a[0], &b[1]), &of(LessOrEqual, &b[0], &a[1])),
            ],
            NotEqual => truth(&self.binary(Sub, a, b)?),
            And | Or => [0, 1].map(|end| of(op, &truth(a)[end], &truth(b)[end])),
        })
    }
}

fn truth([low, high]: &Bounds) -> Bounds {
    let less = |a: &Expr, b: &Expr| Expr::binary(Binary::Less, a.clone(), b.clone());
    let either = |a, b| Expr::binary(Binary::Or, a, b);
    [either(less(&Expr::ZERO, low), less(high, &Expr::ZERO)), either(low.truth(), high.truth())]
}

fn unary(op: Unary, bounds @ [low, high]: &Bounds) -> Bounds {
    let of = |end: &Expr| Expr::unary(op, end.clone());
    match op {
        Unary::Neg => [of(high), of(low)],
        Unary::Not => [1, 0].map(|end| of(&truth(bounds)[end])),
        Unary::Abs => [max(&max(low, &negated(high)), &Expr::ZERO), max(&negated(low), high)],
        Unary::Log | Unary::Sqrt => [of(&max(low, &Expr::ZERO)), of(high)],
        Unary::Exp | Unary::ExpM1 | Unary::Floor | Unary::Ceil => [of(low), of(high)],
        // No wave is steeper than 1.
        Unary::Sin | Unary::Cos => {
            let half = |value: Expr| Expr::number(0.5) * value;
            let (middle, radius) =
                (of(&half(low.clone() + high.clone())), half(high.clone() - low.clone()));
            [
                max(&(middle.clone() - radius.clone()), &Expr::number(-1.0)),
                min(&(middle + radius), &Expr::ONE),
            ]
        }
    }
}
