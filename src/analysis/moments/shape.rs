//! Functions of one sum of counts, such as a threshold, a saturation or a number of servers.

use super::frame::{Frame, Tally};
use super::mixture::{At, Mixture};
use crate::model::expr::{Binary, Unary};
use crate::model::{Expr, MAX_COUNT};

/// Up to this count, a function's steps and kinks are resolved one count at a time.
const LONGEST_HEAD: u32 = 64;
const X: Expr = Expr::Count(0);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub tally: Tally,
    /// With a bound here, the function is one of the room below it, and is constant far from it.
    pub top: Option<u32>,
    /// In terms of `Count(0)`.
    pub function: Expr,
}

/// The smooth piece of a function that holds at this count.
fn piece(function: &Expr, count: f64) -> Expr {
    let value = |part: &Expr| part.eval::<f64>(&At(count));
    let pick = |first: bool, a, b| piece(if first { a } else { b }, count);
    match (function, function.children()) {
        (Expr::Binary(op, _), _) if op.gives_truth() => Expr::number(value(function)),
        (Expr::Unary(Unary::Not | Unary::Floor | Unary::Ceil, _), _)
        | (Expr::Binary(Binary::Mod | Binary::Rem, _), _) => Expr::number(value(function)),
        (Expr::Binary(Binary::Min, _), [a, b]) => pick(value(a) < value(b), a, b),
        (Expr::Binary(Binary::Max, _), [a, b]) => pick(value(a) > value(b), a, b),
        (Expr::If(_), [test, a, b]) => pick(value(test) != 0.0, a, b),
        (Expr::Unary(Unary::Abs, _), [a]) => Expr::number(value(a).signum()) * piece(a, count),
        _ => function.with_children(|child| piece(child, count)),
    }
}

fn substitute(function: &Expr, by: &Expr) -> Expr {
    if *function == X { by.clone() } else { function.with_children(|child| substitute(child, by)) }
}

impl Shape {
    /// None unless all that `expr` reads is one tally, and its pieces end soon.
    pub fn of(frame: &Frame, expr: &Expr) -> Option<Self> {
        let mut tally = Tally::new();
        let function = Self::in_terms_of(frame, expr, &mut tally)?;
        let plain = Self { tally, top: None, function };
        let from_below = plain.last_break(frame);
        let bound = match plain.tally[..] {
            [] => return None,
            [(id, 1)] => frame.model.populations[id as usize].bound,
            _ => None,
        };
        let near_top = bound.filter(|&bound| from_below.is_none_or(|count| 2 * count > bound));
        let from_above = near_top.map(|bound| Self {
            top: Some(bound),
            function: substitute(&plain.function, &(Expr::number(bound.into()) - X)),
            ..plain.clone()
        });
        from_above.filter(|shape| shape.far_value(frame).is_some()).or(from_below.map(|_| plain))
    }

    fn in_terms_of(frame: &Frame, expr: &Expr, tally: &mut Tally) -> Option<Expr> {
        let Some(sum) = frame.linear(expr) else {
            let parts = expr.children().iter().map(|child| Self::in_terms_of(frame, child, tally));
            let mut parts = parts.collect::<Option<Vec<_>>>()?.into_iter();
            return Some(expr.with_children(|_| parts.next().expect("each child has a part")));
        };
        if sum.terms.is_empty() {
            return Some(Expr::number(sum.offset));
        }
        let (step, terms) = sum.in_steps()?;
        let own = terms.iter().map(|&(id, times)| (times > 0.0).then_some((id, times as u32)));
        let own: Tally = own.collect::<Option<_>>()?;
        if tally.is_empty() {
            tally.clone_from(&own);
        }
        (own == *tally).then(|| Expr::number(step) * X + Expr::number(sum.offset))
    }

    fn most(&self, frame: &Frame) -> u32 {
        let each =
            |&(id, times): &(u32, u32)| frame.conservation.most[id as usize].saturating_mul(times);
        self.top.unwrap_or(self.tally.iter().map(each).fold(0, u32::saturating_add).min(MAX_COUNT))
    }

    /// The count from which one smooth piece holds. None if that is too large.
    fn last_break(&self, frame: &Frame) -> Option<u32> {
        let most = self.most(frame);
        let start = most.min(LONGEST_HEAD);
        let last = piece(&self.function, start.into());
        let is_last = |count: u32| piece(&self.function, count.into()) == last;
        let beyond = std::iter::successors(Some(start + 1), |count| Some(count + count / 2 + 1));
        (beyond.take_while(|&count| count < most).chain([most]).all(is_last))
            .then(|| (0..start).rfind(|&count| !is_last(count)).map_or(0, |count| count + 1))
    }

    pub fn far_value(&self, frame: &Frame) -> Option<f64> {
        piece(&self.function, self.last_break(frame)?.into()).as_number()
    }

    /// Multiplies the function by the lone count that it reads.
    pub fn absorb(&mut self) {
        let count = self.top.map_or(X, |top| Expr::number(top.into()) - X);
        self.function = count * self.function.clone();
    }

    pub fn written_out(&self) -> Expr {
        let terms =
            self.tally.iter().map(|&(id, times)| Expr::number(times.into()) * Expr::Count(id));
        let sum = Expr::sum(terms);
        substitute(
            &self.function,
            &self.top.map_or(sum.clone(), |top| Expr::number(top.into()) - sum),
        )
    }

    /// For what the tally has beyond `shift`.
    pub fn mixture(&self, frame: &Frame, shift: u32) -> Mixture {
        let end = self.last_break(frame).unwrap_or(LONGEST_HEAD);
        // A guard keeps a transition from the counts at which its rate is undefined.
        let value = |count: u32| Some(self.function.eval::<f64>(&At(count.into())));
        let value = |count| value(count).filter(|value| value.is_finite()).unwrap_or(0.0);
        let head = (shift..end.max(shift + 1)).map(value).collect();
        let ceiling =
            Some(self.most(frame).saturating_sub(shift)).filter(|&most| most <= LONGEST_HEAD);
        Mixture { head, ceiling, tail: piece(&self.function, end.into()), shift: shift.into() }
    }
}
