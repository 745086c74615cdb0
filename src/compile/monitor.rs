//! What a kernel checks after every event: whether the run is decided, and what it earns.
//!
//! A run that is decided stands still, so its remaining samples show the state that decided it.

use super::formula::Builder;
use super::{Formula, Formulas, Ranges, Slot};
use crate::diagnostics::Span;
use crate::model::expr::{Binary, Linear, Unary};
use crate::model::property::not;
use crate::model::{Expr, MAX_COUNT, Model};

/// What to monitor, in the model's terms.
#[derive(Clone, Debug)]
pub(crate) struct Monitoring {
    /// When to stop: up to the last sample time but one, and after it. The first implies the second.
    pub stops: [Expr; 2],
    /// What is earned in unit time.
    pub income: Expr,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Monitor {
    pub stops: [Formula; 2],
    /// The same in whole numbers, for the direct method, which looks at every event.
    pub tests: [Test; 2],
    pub income: Option<Formula>,
    /// For each slot.
    pub alerts: Vec<Option<Alert>>,
    /// Whether an alert nearly always means that the run stops, so that looks are rare.
    pub is_decisive: bool,
    pub span: Span,
}

/// The numbers from `start` to `start + width`, counting on past the largest to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Band {
    pub start: u32,
    pub width: u32,
}

/// The new counts of a slot at which the other algorithms have to look.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alert {
    pub band: Band,
    /// A fall matters only to below this, and a rise only to `above` or more.
    pub below: u32,
    pub above: u32,
}

#[derive(Debug)]
pub(crate) enum Test {
    /// A weighted sum of counts, which fits 32 bits with its sign.
    Within(Vec<(i32, Slot)>, Band),
    All(Vec<Test>),
    Any(Vec<Test>),
    /// It passes unless it is 0, so that a run stops where it is undefined.
    Other(Formula),
}

impl Band {
    fn between(first: i32, last: i32) -> Self {
        Self { start: first as u32, width: last.wrapping_sub(first) as u32 }
    }

    #[inline(always)]
    pub fn holds(self, count: u32) -> bool {
        count.wrapping_sub(self.start) <= self.width
    }

    /// The shortest that holds both.
    fn join(self, other: Self) -> Self {
        let from = |a: Self, b: Self| {
            let reach = b.start.wrapping_sub(a.start).saturating_add(b.width);
            Self { start: a.start, width: a.width.max(reach) }
        };
        std::cmp::min_by_key(from(self, other), from(other, self), |band| band.width)
    }
}

impl Alert {
    const ALWAYS: Self =
        Self { band: Band { start: 0, width: u32::MAX }, below: u32::MAX, above: 0 };
    pub const NEVER: Self =
        Self { band: Band { start: u32::MAX, width: 0 }, below: 0, above: u32::MAX };

    fn of(band: Band) -> Self {
        let inner = |edge: u32| Some(edge).filter(|edge| (1..=MAX_COUNT).contains(edge));
        let below = inner(band.start.wrapping_add(band.width).wrapping_add(1)).unwrap_or(0);
        Self { band, below, above: inner(band.start).unwrap_or(u32::MAX) }
    }

    fn join(self, other: Self) -> Self {
        Self {
            band: self.band.join(other.band),
            below: self.below.max(other.below),
            above: self.above.min(other.above),
        }
    }
}

struct Planner<'a, 'm> {
    model: &'a Model,
    ranges: &'a Ranges<'a>,
    builder: &'a mut Builder<'m>,
}

impl Planner<'_, '_> {
    fn test(&mut self, formula: &Expr, negated: bool) -> Test {
        let both = |this: &mut Self, parts: &[Expr]| {
            parts.iter().map(|part| this.test(part, negated)).collect()
        };
        let whole = match (formula, self.ranges.constant(formula)) {
            (_, Some(value)) if value.is_nan() || (value == 0.0) == negated => {
                Some(Test::All(Vec::new()))
            }
            (_, Some(_)) => Some(Test::Any(Vec::new())),
            (Expr::Unary(Unary::Not, inner), _) => Some(self.test(inner, !negated)),
            (Expr::Binary(op @ (Binary::And | Binary::Or), parts), _) => {
                match (*op == Binary::And) != negated {
                    true => Some(Test::All(both(self, &parts[..]))),
                    false => Some(Test::Any(both(self, &parts[..]))),
                }
            }
            (Expr::Binary(Binary::NotEqual, sides), _)
                if sides[1] == Expr::ZERO && matches!(sides[0], Expr::Unary(Unary::Not, _)) =>
            {
                Some(self.test(&sides[0], negated))
            }
            (Expr::Binary(op, sides), _) if op.gives_truth() => {
                self.comparison(*op, sides, negated)
            }
            _ => self.comparison(Binary::NotEqual, &[formula.clone(), Expr::ZERO], negated),
        };
        whole.unwrap_or_else(|| {
            Test::Other(self.builder.formula(&if negated {
                not(formula.clone())
            } else {
                formula.truth()
            }))
        })
    }

    /// With numbers for its parameters, and a slot for each total.
    fn in_slots(&mut self, expr: &Expr) -> Expr {
        match self.ranges.constant(expr) {
            Some(value) => Expr::number(value),
            None => match self.builder.slot(expr) {
                Some(slot) => Expr::Count(slot),
                None => expr.with_children(|child| self.in_slots(child)),
            },
        }
    }

    /// None unless the sides differ by a multiple of a weighted sum in whole numbers.
    fn comparison(&mut self, op: Binary, sides: &[Expr; 2], negated: bool) -> Option<Test> {
        let [left, right] = sides.each_ref().map(|side| self.in_slots(side));
        let gap = Linear::of(&(left.clone() - right.clone()), self.model, &Expr::Count)?;
        let (step, terms) = gap.in_steps()?;
        let (edge, nearest) = (-gap.offset / step, (-gap.offset / step).round());
        let range = self.ranges.interval(&(sides[0].clone() - sides[1].clone()));
        let fits = |value: f64| ((value - gap.offset) / step).abs() <= MAX_COUNT.into();
        (nearest.abs() < MAX_COUNT.into()
            && (terms.len() == 1 || fits(range.low) && fits(range.high)))
        .then_some(())?;

        let at_edge = if terms.len() == 1 {
            // Rounding may matter here, so the formula itself decides.
            let at = |side: Expr| {
                side.with_leaves(&mut |leaf| {
                    if leaf.reads_counts() { Expr::number(nearest) } else { leaf.clone() }
                })
            };
            Expr::binary(op, at(left), at(right)).as_number()?
        } else {
            let is_clear =
                (edge - nearest).abs() > 1e-4 || (step.fract() == 0.0 && gap.offset.fract() == 0.0);
            is_clear.then(|| op.apply(gap.offset + step * nearest, 0.0))?
        };
        let sides = [op.apply(-step, 0.0), at_edge, op.apply(step, 0.0)];
        let nearest = nearest as i32;
        let (first, last) = match sides.map(|truth| (truth != 0.0) != negated) {
            [false, false, false] => return Some(Test::Any(Vec::new())),
            [true, true, true] => return Some(Test::All(Vec::new())),
            [true, false, true] => (nearest + 1, nearest - 1),
            [below, at, above] => (
                if below { i32::MIN } else { nearest + i32::from(!at) },
                if above { i32::MAX } else { nearest - i32::from(!at) },
            ),
        };
        let terms = terms.into_iter().map(|(slot, weight)| (weight as i32, slot)).collect();
        Some(Test::Within(terms, Band::between(first, last)))
    }
}

impl Monitor {
    /// The last columns of a monitored run hold its ledger.
    pub const COLUMNS: usize = 4;

    pub(super) fn lay_out(
        monitoring: &Monitoring,
        model: &Model,
        ranges: &Ranges,
        builder: &mut Builder,
    ) -> Self {
        let Monitoring { stops, income, span } = monitoring;
        let mut planner = Planner { model, ranges, builder };
        Self {
            tests: stops.each_ref().map(|stop| planner.test(stop, false)),
            stops: stops.each_ref().map(|stop| builder.formula(stop)),
            income: (*income != Expr::ZERO).then(|| builder.formula(income)),
            alerts: Vec::new(),
            is_decisive: stops[0] == stops[1] && *income == Expr::ZERO,
            span: span.clone(),
        }
    }

    /// A test has no negation, so it turns true only when one of its leaves does.
    pub(super) fn set_alerts(&mut self, formulas: &Formulas, slots: usize) {
        let mut alerts = vec![None; slots];
        let mut add = |slot: Slot, more: Alert| {
            let alert: &mut Option<Alert> = &mut alerts[slot as usize];
            *alert = Some(alert.map_or(more, |known| known.join(more)));
        };
        let mut general: Vec<_> = self.income.iter().collect();
        let mut tests: Vec<_> = self.tests.iter().collect();
        while let Some(test) = tests.pop() {
            self.is_decisive &= !matches!(test, Test::All(_));
            match test {
                Test::All(parts) | Test::Any(parts) => tests.extend(parts),
                Test::Other(formula) => general.push(formula),
                Test::Within(terms, band) => match terms[..] {
                    [(1, slot)] => add(slot, Alert::of(*band)),
                    _ => terms.iter().for_each(|&(_, slot)| add(slot, Alert::ALWAYS)),
                },
            }
        }
        general
            .into_iter()
            .flat_map(|formula| formulas.reads(formula))
            .for_each(|slot| add(slot, Alert::ALWAYS));
        self.is_decisive &= alerts.iter().flatten().all(|alert| alert.below <= alert.above);
        self.alerts = alerts;
    }

    pub fn can_stop(&self) -> bool {
        self.stops != [Formula::Constant(0.0); 2]
    }

    /// Every formula that a table-driven kernel evaluates.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.stops.iter().chain(&self.income)
    }
}

impl Monitoring {
    /// How many totals a run has to keep for it.
    pub(super) fn totals(&self, model: &Model, ranges: &Ranges) -> usize {
        let mut builder = Builder::new(model);
        Monitor::lay_out(self, model, ranges, &mut builder);
        builder.finish().1.len()
    }

    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.stops.iter_mut().chain([&mut self.income])
    }
}
