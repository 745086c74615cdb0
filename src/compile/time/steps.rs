//! Divides the time into *pieces*, within which no formula of the time jumps.
//!
//! Interval arithmetic finds every jump, however close two are. Each step then becomes a look-up on
//! the number of the piece, and each linear schedule a straight line.

use rustc_hash::FxHashMap;

use super::{Instant, is_signal};
use crate::compile::coincide;
use crate::model::expr::{Binary, Function, Interval, Number, Unary};
use crate::model::{Curve, Expr, Knot, PopulationId, PopulationModel};

/// Over all steps.
const MOST_BISECTIONS: usize = 1 << 25;
const MOST_KNOTS: usize = 1 << 20;
/// What holds only after a time, as `time > 5` does, begins by this share later: at the next instant.
const LATER: f64 = 1e-14;

pub(super) struct Steps {
    end: f64,
    bisections: usize,
    /// What each step or curve is from each of its knots on.
    courses: FxHashMap<Expr, Curve>,
}

/// With each remainder of the time in terms of a step, and each condition as 0 or 1.
pub(super) fn with_plain_steps(expr: &Expr) -> Expr {
    if !expr.reads_time() {
        return expr.clone();
    }
    let inner = expr.with_children(with_plain_steps);
    match (&inner, inner.children()) {
        (Expr::If(_), [test, a, b]) if is_signal(test, None) => {
            Expr::conditional(test.truth(), a.clone(), b.clone())
        }
        (&Expr::Binary(op @ (Binary::Mod | Binary::Rem), _), [a, b]) if is_signal(&inner, None) => {
            let quotient = a.clone() / b.clone();
            let [floor, ceiling] =
                [Unary::Floor, Unary::Ceil].map(|op| Expr::unary(op, quotient.clone()));
            let is_negative = Expr::binary(Binary::Less, quotient, Expr::ZERO);
            let whole = if op == Binary::Mod {
                floor
            } else {
                Expr::conditional(is_negative, ceiling, floor)
            };
            a.clone() - b.clone() * whole
        }
        _ => inner,
    }
}

pub(super) fn is_step(expr: &Expr) -> bool {
    match expr {
        Expr::Binary(op, _) => op.gives_truth(),
        _ => matches!(expr, Expr::Unary(Unary::Not | Unary::Floor | Unary::Ceil, _)),
    }
}

/// Comparisons forgive rounding, so they turn just beside the time that the model names.
fn as_written(time: f64) -> f64 {
    let round: f64 = format!("{time:.13e}").parse().unwrap_or(time);
    match (time - round) / time {
        _ if time < 1e-300 => 1e-300,
        0.0 | -2e-15..0.0 => round,
        0.0..2e-15 => round * (1.0 + LATER),
        _ => time,
    }
}

impl Steps {
    pub fn new(end: f64) -> Self {
        Self { end: end * (1.0 + 10.0 * LATER), bisections: 0, courses: FxHashMap::default() }
    }

    /// None if there are too many.
    pub fn find_in(&mut self, model: &PopulationModel, expr: &Expr) -> Option<()> {
        let course = match expr.as_call().map(|call| &call.function) {
            _ if !expr.reads_time() || self.courses.contains_key(expr) => return Some(()),
            Some(Function::Curve(curve)) => curve.unrolled(self.end, MOST_KNOTS)?,
            _ if is_step(expr) && is_signal(expr, None) => {
                let mut knots =
                    vec![Knot { time: 0.0, value: expr.eval(&model.state(&[])), slope: 0.0 }];
                self.bisect(model, expr, [0.0, self.end], &mut knots)?;
                Curve { knots, period: None }
            }
            _ => return expr.children().iter().try_for_each(|child| self.find_in(model, child)),
        };
        self.courses.insert(expr.clone(), course);
        Some(())
    }

    fn bisect(
        &mut self,
        model: &PopulationModel,
        step: &Expr,
        [from, to]: [f64; 2],
        knots: &mut Vec<Knot>,
    ) -> Option<()> {
        self.bisections += 1;
        (self.bisections <= MOST_BISECTIONS && knots.len() <= MOST_KNOTS).then_some(())?;
        let at = |time| step.eval::<f64>(&model.state(&[]).at(time));
        let (range, middle) =
            (step.eval::<Interval>(&Instant(model, 0, Interval::new(from, to))), from.midpoint(to));
        let is_flat = match range.defined {
            true => range.low == range.high,
            false => [from, middle, to].into_iter().all(|time| at(time).is_nan()),
        };
        if !is_flat && from < middle && middle < to {
            self.bisect(model, step, [from, middle], knots)?;
            return self.bisect(model, step, [middle, to], knots);
        }
        let (last, value) = (knots[knots.len() - 1], at(to));
        if value != last.value && !(value.is_nan() && last.value.is_nan()) {
            let time = as_written(to);
            let time = if coincide(last.time, time) { last.time * (1.0 + LATER) } else { time };
            knots.push(Knot { time, value, slope: 0.0 });
        }
        Some(())
    }

    /// Where each piece starts.
    pub fn pieces(&self) -> Vec<f64> {
        let knots = self.courses.values().flat_map(|course| &course.knots);
        let mut times = Vec::from_iter(knots.map(|knot| knot.time).chain([0.0]));
        times.sort_by(f64::total_cmp);
        times.dedup();
        times
    }

    pub fn len(&self) -> usize {
        self.courses.len()
    }

    /// What stands for each step and curve. `slot` has the number of the piece.
    pub fn into_formulas(
        self,
        pieces: &[f64],
        slot: Option<PopulationId>,
    ) -> FxHashMap<Expr, Expr> {
        let formula = |course: &Curve| {
            let of = |part: fn(&Knot) -> f64| {
                by_phase(slot, pieces.iter().map(|&time| part(course.knot_at(time))))
            };
            match of(|knot| knot.slope) {
                slope if slope == Expr::ZERO => of(|knot| knot.value),
                slope => of(|knot| knot.value) + slope * (Expr::Time - of(|knot| knot.time)),
            }
        };
        self.courses.into_iter().map(|(expr, course)| (expr, formula(&course))).collect()
    }
}

/// A look-up, unless the levels are all alike.
pub(super) fn by_phase(slot: Option<PopulationId>, levels: impl Iterator<Item = f64>) -> Expr {
    let levels = Vec::from_iter(levels.map(|level| Number(level + 0.0)));
    match slot.filter(|_| levels.iter().any(|level| *level != levels[0])) {
        Some(slot) => Expr::Lookup(slot, levels.into()),
        None => Expr::Number(levels[0]),
    }
}
