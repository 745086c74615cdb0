//! The time. Its comparisons with constants become scheduled parameters, and no other use stays.

use super::mathml::symbol_name;
use super::operators::not;
use super::xml::Element;
use super::{Reader, refusal};
use crate::lang::Result;
use crate::lang::lower::parameters_in;
use crate::model::expr::{Binary, Leaves, Unary};
use crate::model::{Expr, FamilyId, Model, ParameterId, PopulationId, Schedule};

/// Stands for the time while a formula is read. It never reaches the model.
pub const TIME: ParameterId = ParameterId::MAX;

/// Keeps `>` apart from `>=`, for a sample or an event at that very time, by more than rounding.
const JUST_AFTER: f64 = 1e-14;

pub fn is_time(element: Element) -> bool {
    symbol_name(element) == Some("time")
}

fn reads_time(expr: &Expr) -> bool {
    *expr == Expr::Parameter(TIME) || expr.children().iter().any(reads_time)
}

impl Reader<'_> {
    /// `expr` as the model can hold it. It was read from `math`, which belongs to `owner`.
    pub(super) fn without_time(
        &mut self,
        expr: &Expr,
        math: Element,
        owner: Element,
    ) -> Result<Expr> {
        let expr = self.with_clocks(expr, math);
        if !reads_time(&expr) {
            return self.measure(&expr, math).map(|()| expr);
        }
        let brings_time = |element: &Element| {
            let symbol = (element.name() == "ci").then(|| self.resolve(&element.text(), None));
            let value = symbol.flatten().and_then(|index| self.symbols[index].value.as_ref().ok());
            is_time(*element) || value.is_some_and(reads_time)
        };
        Err(refusal(
            format!("this use of the time in the {}", owner.describe()),
            &math.descendants().find(brings_time).unwrap_or(math).span(),
            "the time can only be compared with a constant, as in `time >= 25`\n\
             write a gradual change as a `<piecewise>` of steps",
        ))
    }

    fn with_clocks(&mut self, expr: &Expr, math: Element) -> Expr {
        if !reads_time(expr) {
            return expr.clone();
        }
        let parts: Vec<_> =
            expr.children().iter().map(|part| self.with_clocks(part, math)).collect();
        match (expr, &parts[..]) {
            (Expr::Unary(op, _), [a]) => Expr::unary(*op, a.clone()),
            (Expr::Binary(op, _), [a, b]) => self
                .comparison(*op, a, b, math)
                .unwrap_or_else(|| Expr::binary(*op, a.clone(), b.clone())),
            (Expr::If(_), [a, b, c]) => Expr::conditional(a.clone(), b.clone(), c.clone()),
            (Expr::Sum(_), _) => Expr::sum(parts),
            _ => expr.clone(),
        }
    }

    fn comparison(&mut self, op: Binary, a: &Expr, b: &Expr, math: Element) -> Option<Expr> {
        use Binary::{And, Equal, Less, LessOrEqual, NotEqual};
        if !matches!(op, Less | LessOrEqual | Equal | NotEqual) {
            return None;
        }
        let (time, rises) = self.solve(&(a.clone() - b.clone()), 0.0)?;
        let (from, after) = (time, (time * (1.0 + JUST_AFTER)).next_up());
        Some(match (op, rises) {
            (Less, true) => not(self.clock(from, math)),
            (Less, false) => self.clock(after, math),
            (LessOrEqual, true) => not(self.clock(after, math)),
            (LessOrEqual, false) => self.clock(from, math),
            _ => {
                let now = Expr::binary(And, self.clock(from, math), not(self.clock(after, math)));
                if op == Equal { now } else { not(now) }
            }
        })
    }

    /// When `expr` equals `target`, and whether it rises, if it is the time shifted and scaled.
    fn solve(&mut self, expr: &Expr, target: f64) -> Option<(f64, bool)> {
        if *expr == Expr::Parameter(TIME) {
            return (!target.is_nan()).then_some((target, true));
        }
        let mut rest = expr.children().to_vec();
        let position = rest.iter().position(reads_time)?;
        let inner = rest.remove(position);
        let other = self.fixed(&Expr::sum(rest))?;
        let is_scale = other != 0.0 && other.is_finite();
        let (target, keeps_direction) = match (expr, position) {
            (Expr::Unary(Unary::Neg, _), _) => (-target, false),
            (Expr::Sum(_) | Expr::Binary(Binary::Add, _), _) => (target - other, true),
            (Expr::Binary(Binary::Sub, _), 0) => (target + other, true),
            (Expr::Binary(Binary::Sub, _), _) => (other - target, false),
            (Expr::Binary(Binary::Mul, _), _) if is_scale => (target / other, other > 0.0),
            (Expr::Binary(Binary::Div, _), 0) if is_scale => (target * other, other > 0.0),
            _ => return None,
        };
        self.solve(&inner, target).map(|(time, rises)| (time, rises == keeps_direction))
    }

    /// 0 before `time`, and 1 from then on.
    fn clock(&mut self, time: f64, math: Element) -> Expr {
        if time <= 0.0 || time.is_infinite() {
            return Expr::number(f64::from(time <= 0.0));
        }
        if let Some(&id) = self.clocks.get(&time.to_bits()) {
            return Expr::Parameter(id);
        }
        let id = self.add_parameter(format!("time >= {time:?}"), math.span(), Expr::ZERO, true);
        let steps = vec![(0.0, Expr::ZERO), (time, Expr::ONE)];
        self.model.parameters[id as usize].schedule = Some(Schedule { steps, period: None });
        self.clocks.insert(time.to_bits(), id);
        Expr::Parameter(id)
    }

    /// Removes the clocks that were made since the model had this many parameters.
    pub(super) fn forget_clocks(&mut self, parameters: usize) {
        for clock in self.model.parameters.drain(parameters..) {
            self.clocks.remove(&switching_time(&clock.schedule).unwrap_or_default().to_bits());
        }
    }

    /// The times at which a condition on nothing but clocks and parameters turns true.
    pub(super) fn rising_times(
        &mut self,
        condition: &Expr,
        mut was_true: bool,
        math: Element,
    ) -> Result<Vec<f64>> {
        let mut times = vec![0.0];
        for id in parameters_in(condition) {
            let parameter = &mut self.model.parameters[id];
            // A clock may be shared with a law, in which it is no constant.
            parameter.shapes_model |= parameter.schedule.is_none();
            times.extend(switching_time(&parameter.schedule));
        }
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut rising = Vec::new();
        for time in times {
            self.measure(condition, math)?;
            let value = condition.eval(&Instant { model: &self.model, time });
            if value.is_nan() {
                let help = "give every case a value, as an `<otherwise>` does";
                return Err(refusal("a trigger that is undefined", &math.span(), help));
            }
            rising.extend((value != 0.0 && !was_true).then_some(time));
            was_true = value != 0.0;
        }
        Ok(rising)
    }
}

fn switching_time(clock: &Option<Schedule>) -> Option<f64> {
    Some(clock.as_ref()?.steps.last()?.0)
}

/// The parameters at one time. Counts are not known.
struct Instant<'m> {
    model: &'m Model,
    time: f64,
}

impl Leaves<f64> for Instant<'_> {
    fn parameter(&self, id: ParameterId) -> f64 {
        let parameter = &self.model.parameters[id as usize];
        switching_time(&parameter.schedule).map_or(parameter.value, |at| f64::from(self.time >= at))
    }

    fn count(&self, _: PopulationId) -> f64 {
        f64::NAN
    }

    fn total(&self, _: FamilyId) -> f64 {
        f64::NAN
    }
}
