//! What a kernel checks after every event: whether a property is decided, and the reward rate.
//!
//! A run that is decided stops, so its remaining samples show the state that decided it.

use super::propensity::ExprBuilder;
use super::{CompiledExpr, CountBounds, ExprTable, StateIndex};
use crate::diagnostics::Span;
use crate::model::expr::{Binary, Linear, Unary};
use crate::model::property::not;
use crate::model::{Expr, MAX_COUNT, Observable, PopulationModel};

/// What to monitor, in the model's terms.
#[derive(Clone, Debug)]
pub(crate) struct MonitorSpec {
    /// When to stop: up to the last sample time but one, and after it. The first implies the second.
    pub stops: [Expr; 2],
    pub reward_rate: Expr,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct MonitorTable {
    pub stops: [CompiledExpr; 2],
    /// The stops in whole numbers, for the direct method, which tests them at every event.
    pub predicates: [Predicate; 2],
    pub reward_rate: Option<CompiledExpr>,
    /// For each slot.
    pub watch_ranges: Vec<Option<WatchRange>>,
    /// Whether entering a watch range nearly always stops the run, so that checks are rare.
    pub is_decisive: bool,
    pub span: Span,
}

/// The numbers from `start` to `start + width`, modulo 2^32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WrappingRange {
    pub start: u32,
    pub width: u32,
}

/// The new counts of a slot that make the monitor check, under any algorithm but the direct method.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WatchRange {
    pub range: WrappingRange,
    /// A fall matters only to below this, and a rise only to `above` or more.
    pub below: u32,
    pub above: u32,
}

#[derive(Debug)]
pub(crate) enum Predicate {
    /// A weighted sum of counts, which fits 32 bits with its sign.
    Within(Vec<(i32, StateIndex)>, WrappingRange),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    /// It holds unless it is 0, so that a run stops where it is undefined.
    Other(CompiledExpr),
}

impl WrappingRange {
    fn between(first: i32, last: i32) -> Self {
        Self { start: first as u32, width: last.wrapping_sub(first) as u32 }
    }

    #[inline(always)]
    pub fn holds(self, count: u32) -> bool {
        count.wrapping_sub(self.start) <= self.width
    }

    /// Negative unless it holds the count, so that several can be tested at once.
    #[inline(always)]
    pub fn room(self, count: u32) -> i64 {
        i64::from(self.width) - i64::from(count.wrapping_sub(self.start))
    }

    /// The shortest that holds both.
    fn join(self, other: Self) -> Self {
        let from = |a: Self, b: Self| {
            let reach = b.start.wrapping_sub(a.start).saturating_add(b.width);
            Self { start: a.start, width: a.width.max(reach) }
        };
        std::cmp::min_by_key(from(self, other), from(other, self), |range| range.width)
    }
}

impl WatchRange {
    const ALWAYS: Self =
        Self { range: WrappingRange { start: 0, width: u32::MAX }, below: u32::MAX, above: 0 };
    pub const NEVER: Self =
        Self { range: WrappingRange { start: u32::MAX, width: 0 }, below: 0, above: u32::MAX };

    fn of(range: WrappingRange) -> Self {
        let inner = |edge: u32| Some(edge).filter(|edge| (1..=MAX_COUNT).contains(edge));
        let below = inner(range.start.wrapping_add(range.width).wrapping_add(1)).unwrap_or(0);
        Self { range, below, above: inner(range.start).unwrap_or(u32::MAX) }
    }

    fn join(self, other: Self) -> Self {
        Self {
            range: self.range.join(other.range),
            below: self.below.max(other.below),
            above: self.above.min(other.above),
        }
    }
}

struct Planner<'a, 'm> {
    model: &'a PopulationModel,
    bounds: &'a CountBounds<'a>,
    builder: &'a mut ExprBuilder<'m>,
}

impl Planner<'_, '_> {
    fn predicate(&mut self, formula: &Expr, negated: bool) -> Predicate {
        let both = |this: &mut Self, parts: &[Expr]| {
            parts.iter().map(|part| this.predicate(part, negated)).collect()
        };
        let whole = match (formula, self.bounds.constant(formula)) {
            (_, Some(value)) if value.is_nan() || (value == 0.0) == negated => {
                Some(Predicate::All(Vec::new()))
            }
            (_, Some(_)) => Some(Predicate::Any(Vec::new())),
            (Expr::Unary(Unary::Not, inner), _) => Some(self.predicate(inner, !negated)),
            (Expr::Binary(op @ (Binary::And | Binary::Or), parts), _) => {
                match (*op == Binary::And) != negated {
                    true => Some(Predicate::All(both(self, &parts[..]))),
                    false => Some(Predicate::Any(both(self, &parts[..]))),
                }
            }
            (Expr::Binary(Binary::NotEqual, sides), _)
                if sides[1] == Expr::ZERO && matches!(sides[0], Expr::Unary(Unary::Not, _)) =>
            {
                Some(self.predicate(&sides[0], negated))
            }
            (Expr::Binary(op, sides), _) if op.gives_truth() => {
                self.comparison(*op, sides, negated)
            }
            _ => self.comparison(Binary::NotEqual, &[formula.clone(), Expr::ZERO], negated),
        };
        whole.unwrap_or_else(|| {
            Predicate::Other(self.builder.formula(&if negated {
                not(formula.clone())
            } else {
                formula.truth()
            }))
        })
    }

    /// With numbers for its parameters, and a slot for each total.
    fn in_slots(&mut self, expr: &Expr) -> Expr {
        match self.bounds.constant(expr) {
            Some(value) => Expr::number(value),
            None => match self.builder.slot(expr) {
                Some(slot) => Expr::Count(slot),
                None => expr.with_children(|child| self.in_slots(child)),
            },
        }
    }

    /// None unless the sides differ by a multiple of a weighted sum in whole numbers.
    fn comparison(&mut self, op: Binary, sides: &[Expr; 2], negated: bool) -> Option<Predicate> {
        let [left, right] = sides.each_ref().map(|side| self.in_slots(side));
        let gap = Linear::of(&(left.clone() - right.clone()), self.model, &Expr::Count)?;
        let (step, terms) = gap.in_steps()?;
        let (edge, nearest) = (-gap.offset / step, (-gap.offset / step).round());
        let range = self.bounds.interval(&(sides[0].clone() - sides[1].clone()));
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
            [false, false, false] => return Some(Predicate::Any(Vec::new())),
            [true, true, true] => return Some(Predicate::All(Vec::new())),
            [true, false, true] => (nearest + 1, nearest - 1),
            [below, at, above] => (
                if below { i32::MIN } else { nearest + i32::from(!at) },
                if above { i32::MAX } else { nearest - i32::from(!at) },
            ),
        };
        let terms = terms.into_iter().map(|(slot, weight)| (weight as i32, slot)).collect();
        Some(Predicate::Within(terms, WrappingRange::between(first, last)))
    }
}

impl MonitorTable {
    /// The last columns of a monitored run hold its `MonitorOutput`.
    pub const COLUMNS: usize = 4;

    pub(super) fn lay_out(
        spec: &MonitorSpec,
        model: &PopulationModel,
        bounds: &CountBounds,
        builder: &mut ExprBuilder,
    ) -> Self {
        let MonitorSpec { stops, reward_rate, span } = spec;
        let mut planner = Planner { model, bounds, builder };
        Self {
            predicates: stops.each_ref().map(|stop| planner.predicate(stop, false)),
            stops: stops.each_ref().map(|stop| builder.formula(stop)),
            reward_rate: (*reward_rate != Expr::ZERO).then(|| builder.formula(reward_rate)),
            watch_ranges: Vec::new(),
            is_decisive: stops[0] == stops[1] && *reward_rate == Expr::ZERO,
            span: span.clone(),
        }
    }

    /// A predicate has no negation, so it turns true only when one of its leaves does.
    pub(super) fn set_watch_ranges(&mut self, formulas: &ExprTable, slots: usize) {
        let mut watch_ranges = vec![None; slots];
        let mut add = |slot: StateIndex, more: WatchRange| {
            let known: &mut Option<WatchRange> = &mut watch_ranges[slot as usize];
            *known = Some(known.map_or(more, |known| known.join(more)));
        };
        let mut general: Vec<_> = self.reward_rate.iter().collect();
        let mut predicates: Vec<_> = self.predicates.iter().collect();
        while let Some(predicate) = predicates.pop() {
            self.is_decisive &= !matches!(predicate, Predicate::All(_));
            match predicate {
                Predicate::All(parts) | Predicate::Any(parts) => predicates.extend(parts),
                Predicate::Other(formula) => general.push(formula),
                Predicate::Within(terms, range) => match terms[..] {
                    [(1, slot)] => add(slot, WatchRange::of(*range)),
                    _ => terms.iter().for_each(|&(_, slot)| add(slot, WatchRange::ALWAYS)),
                },
            }
        }
        general
            .into_iter()
            .flat_map(|formula| formulas.reads(formula))
            .for_each(|slot| add(slot, WatchRange::ALWAYS));
        self.is_decisive &= watch_ranges.iter().flatten().all(|range| range.below <= range.above);
        self.watch_ranges = watch_ranges;
    }

    pub fn can_stop(&self) -> bool {
        self.stops != [CompiledExpr::Constant(0.0); 2]
    }

    /// Every formula that a table-driven kernel evaluates.
    pub fn formulas(&self) -> impl Iterator<Item = &CompiledExpr> {
        self.stops.iter().chain(&self.reward_rate)
    }
}

impl MonitorSpec {
    /// How many totals a run has to keep for it.
    pub(super) fn totals(&self, model: &PopulationModel, bounds: &CountBounds) -> usize {
        let mut builder = ExprBuilder::new(model);
        MonitorTable::lay_out(self, model, bounds, &mut builder);
        builder.finish().1.len()
    }

    /// The stops, and then the reward rate.
    pub(super) fn outputs(&self) -> [Observable; 3] {
        let output = |value: &Expr| Observable {
            name: "".into(),
            span: self.span.clone(),
            value: value.clone(),
        };
        [&self.stops[0], &self.stops[1], &self.reward_rate].map(output)
    }
}
