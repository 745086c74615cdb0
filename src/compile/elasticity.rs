//! Bounds how steeply a formula follows its counts, in any state.
//!
//! A count's elasticity is `d ln f / d ln x`: under mass action, the order of the reaction in it.
//! A formula with bounded elasticities has no narrow feature that a leap could pass over.

use crate::model::expr::{Binary, Interval, Leaves, Number, Unary, Value};
use crate::model::{Expr, PopulationModel};

/// As in the factors `X - 1` and `X - 2` of mass action. Beside a count that is large enough to
/// leap, so little changes no elasticity by more than a quarter.
const MOST_OFFSET: f64 = 4.0;

/// Every count's elasticity lies from `-fall` to `rise`.
#[derive(Clone, Copy, Default)]
struct Elasticity {
    rise: f64,
    fall: f64,
}

impl Elasticity {
    const OF_COUNT: Self = Self { rise: 1.0, fall: 0.0 };

    fn hull(self, other: Self) -> Self {
        Self { rise: self.rise.max(other.rise), fall: self.fall.max(other.fall) }
    }

    fn times(self, other: Self) -> Self {
        Self { rise: self.rise + other.rise, fall: self.fall + other.fall }
    }

    fn power(self, exponent: f64) -> Self {
        let (rise, fall) = (exponent.abs() * self.rise, exponent.abs() * self.fall);
        if exponent < 0.0 { Self { rise: fall, fall: rise } } else { Self { rise, fall } }
    }
}

/// The largest size of an elasticity, while no comparison or remainder in the formula changes.
/// None if no bound is known.
pub(super) fn steepest(model: &PopulationModel, expr: &Expr) -> Option<f64> {
    of(model, expr, false).map(|found| found.rise.max(found.fall))
}

/// A term of a sum must not be negative, or the others could cancel it.
fn of(model: &PopulationModel, expr: &Expr, is_term: bool) -> Option<Elasticity> {
    use Binary::{Add, Div, Max, Min, Mod, Mul, Pow, Rem, Sub};
    let constant = |expr: &Expr| (!expr.reads_counts()).then(|| expr.eval(&model.state(&[])));
    let is_offset = |expr: &Expr, sign: f64| {
        !is_term && constant(expr).is_some_and(|by: f64| (0.0..=MOST_OFFSET).contains(&(sign * by)))
    };
    let fixed = |is_negative: bool| (!(is_term && is_negative)).then(Elasticity::default);
    let part = |expr| of(model, expr, is_term);
    let hull = |parts: &[Expr], is_term| {
        let add = |all: Elasticity, part| Some(all.hull(of(model, part, is_term)?));
        parts.iter().try_fold(Elasticity::default(), add)
    };
    if let Some(value) = constant(expr) {
        return fixed(value < 0.0);
    } else if !reads_populations(expr) {
        // Only events change the phase of a schedule.
        return fixed(is_term && !with_one_agent_each(model, expr).within(0.0, f64::INFINITY));
    }
    match (expr, expr.children()) {
        (Expr::Count(_) | Expr::Total(_), _) => Some(Elasticity::OF_COUNT),
        (Expr::Sum(_) | Expr::Binary(Add | Sub, _), [Expr::Count(_) | Expr::Total(_), by])
            if is_offset(by, if let Expr::Binary(Sub, _) = expr { 1.0 } else { -1.0 }) =>
        {
            Some(Elasticity::OF_COUNT)
        }
        (Expr::Sum(_) | Expr::Binary(Add, _), terms) => hull(terms, true),
        (Expr::Binary(Min | Max, _), sides) => hull(sides, is_term),
        (Expr::If(_), [_, branches @ ..]) => hull(branches, is_term),
        (Expr::Binary(Mul, _), [a, b]) => Some(part(a)?.times(part(b)?)),
        (Expr::Binary(Div, _), [a, b]) => Some(part(a)?.times(part(b)?.power(-1.0))),
        (Expr::Binary(Pow, _), [a, b]) => Some(part(a)?.power(constant(b)?)),
        (Expr::Unary(Unary::Sqrt, _), [a]) => Some(part(a)?.power(0.5)),
        (Expr::Binary(Mod | Rem, _), _) => fixed(true),
        (Expr::Binary(op, _), _) if op.gives_truth() => fixed(false),
        (Expr::Unary(Unary::Not, _), _) => fixed(false),
        _ => None,
    }
}

/// Whether a formula is continuous, and one agent more shows how much any one agent can change it.
/// Its counts may then leap however small they are.
pub(super) fn is_regular(model: &PopulationModel, expr: &Expr) -> bool {
    has_no_jump(model, expr) && steepest(model, expr).is_some_and(|order| order <= 2.0)
}

fn has_no_jump(model: &PopulationModel, expr: &Expr) -> bool {
    use Binary::{Add, Div, Max, Min, Mul, Pow};
    let all = |parts: &[Expr]| parts.iter().all(|part| has_no_jump(model, part));
    match (expr, expr.children()) {
        (Expr::Count(_) | Expr::Total(_), _) => true,
        _ if !reads_populations(expr) => true,
        (Expr::Binary(Div, _), parts @ [_, below]) => all(parts) && is_even(model, below),
        (Expr::Binary(Pow, _), parts @ [_, power]) => {
            all(parts) && with_one_agent_each(model, power).within(0.0, f64::MAX)
        }
        (Expr::If(_), [test, branches @ ..]) => !reads_populations(test) && all(branches),
        // With an offset, as in `#X - 3`, a small count could leap to where the rate is negative.
        (Expr::Sum(_) | Expr::Binary(Add, _), terms) => {
            all(terms) && terms.iter().all(|term| of(model, term, true).is_some())
        }
        (Expr::Binary(Mul | Min | Max, _), parts) => all(parts),
        (Expr::Unary(Unary::Sqrt, _), parts) => all(parts),
        _ => false,
    }
}

/// Whether no term of a divisor is so small that the loss of one agent from another term could
/// multiply the quotient many times, as in `k / (1e-6 + #X)`.
fn is_even(model: &PopulationModel, divisor: &Expr) -> bool {
    const WIDEST_RATIO: f64 = 4.0;
    fn terms_of<'a>(expr: &'a Expr, terms: &mut Vec<&'a Expr>) {
        match expr {
            Expr::Sum(_) | Expr::Binary(Binary::Add, _) => {
                expr.children().iter().for_each(|term| terms_of(term, terms))
            }
            _ => terms.push(expr),
        }
    }
    match (divisor, divisor.children()) {
        _ if !reads_populations(divisor) => true,
        (Expr::Count(_) | Expr::Total(_), _) => true,
        (Expr::Sum(_) | Expr::Binary(Binary::Add | Binary::Max, _), parts) => {
            let mut terms = Vec::new();
            parts.iter().for_each(|part| terms_of(part, &mut terms));
            let (mut constant, mut least, mut most) = (0.0, f64::INFINITY, 0.0f64);
            for term in &terms {
                let size = with_one_agent_each(model, term);
                match reads_populations(term) {
                    true => (least, most) = (least.min(size.low), most.max(size.high)),
                    false => constant += size.low,
                }
            }
            most <= WIDEST_RATIO * if constant > 0.0 { constant } else { least }
                && terms.iter().all(|term| is_even(model, term))
        }
        (_, parts) => parts.iter().all(|part| is_even(model, part)),
    }
}

/// As against schedules and parameters that differ between runs, which are also read from counts.
fn reads_populations(expr: &Expr) -> bool {
    matches!(expr, Expr::Count(_) | Expr::Total(_)) || expr.children().iter().any(reads_populations)
}

/// The range over all levels of its schedules.
fn with_one_agent_each(model: &PopulationModel, expr: &Expr) -> Interval {
    struct Ones<'a>(&'a PopulationModel);

    impl Leaves<Interval> for Ones<'_> {
        fn parameter(&self, id: u32) -> Interval {
            Interval::number(self.0.parameters[id as usize].value)
        }

        fn count(&self, _: u32) -> Interval {
            Interval::number(1.0)
        }

        fn total(&self, _: u32) -> Interval {
            Interval::number(1.0)
        }

        fn lookup(&self, _: u32, levels: &[Number]) -> Interval {
            let levels = || levels.iter().map(|level| level.0);
            Interval::new(levels().fold(f64::MAX, f64::min), levels().fold(f64::MIN, f64::max))
        }
    }
    expr.eval(&Ones(model))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_one_agent_cannot_make_jump_is_regular() {
        let cases = [
            ("k * #X * (#X + 0.01 * #Y)", true),
            ("#X * #Y / (#X + #Y)", true),
            ("#X / (k + #X) + min(#Y, 3)", true),
            ("#X * #Y / max(1, #X + #Y)", true),
            ("k / (1e-6 + #X)", false),
            ("#X / (1e-6 * #X + #Y)", false),
            ("if #X then 0 else k", false),
            ("#X * (#Y < 5)", false),
            ("#X^4", false),
            ("#X - 3", false),
            ("#X + -3", false),
            ("exp(#X)", false),
        ];
        for (rate, due) in cases {
            let text = format!("param k = 2; species X, Y; rule r: 0 -> X + Y @ {rate};");
            let model = crate::Model::parse(&text).unwrap().ir;
            assert_eq!(super::is_regular(&model, &model.transitions[0].rate), due, "{rate}");
        }
    }

    #[test]
    fn only_what_cannot_cancel_has_a_bound() {
        let cases = [
            ("#X * (#X - 1) / 2", Some(2.0)),
            ("#X * (#X - k) * #Y", Some(3.0)),
            ("#X * #Y / (#X + #Y)", Some(2.0)),
            ("#X^4 / (k^4 + #X^4)", Some(4.0)),
            ("k / (1 + #X^8) + sqrt(#Y)", Some(8.0)),
            ("if #X < 7 then min(#X, #Y) else #Y^-3", Some(3.0)),
            ("#X - 1000", None),
            ("1000 + (#X - 3) * #Y", None),
            ("1000 + -k * #Y", None),
            ("max(0, #X - #Y)", None),
            ("exp(#X)", None),
            ("2^#X", None),
        ];
        for (rate, due) in cases {
            let text = format!("param k = 2; species X, Y; rule r: 0 -> X + Y @ {rate};");
            let model = crate::Model::parse(&text).unwrap().ir;
            assert_eq!(super::steepest(&model, &model.transitions[0].rate), due, "{rate}");
        }
    }
}
