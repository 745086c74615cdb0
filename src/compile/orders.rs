//! The script as table rows, and their interpreter. `shaders/orders.wgsl` is the twin.

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::formula::Builder;
use super::script::{Action, END, Script};
use super::{Formula, Program, Ranges, Rows, Slot};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::{Binary, whole};
use crate::model::{Expr, MAX_COUNT, Model, PopulationId};

/// One for each line of the script.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Orders {
    pub orders: Vec<Order>,
    /// Slots of totals.
    pub feeds: Vec<Slot>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Order {
    /// `totals` are the rows of `feeds` that include the slot.
    Assign {
        value: Operand,
        slot: Slot,
        most: u32,
        totals: Rows,
    },
    Unless {
        value: Operand,
        to: u32,
    },
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operand {
    /// A count, if any, plus a constant. It is exact where a 32-bit float would not be.
    Offset(Option<Slot>, i32),
    Formula(Formula),
}

/// Why a routine stopped, and at which line.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Mishap {
    BadValue(u32, f64),
    /// A total has overflowed.
    Overflow(u32),
    Endless(u32),
}

impl Order {
    pub fn value(&self) -> &Operand {
        let (Order::Assign { value, .. } | Order::Unless { value, .. }) = self;
        value
    }
}

fn offset(expr: &Expr, ranges: &Ranges) -> Option<Operand> {
    let small = |expr: &Expr| {
        whole(ranges.constant(expr)?)
            .filter(|value| value.abs() <= MAX_COUNT.into())
            .map(|value| value as i32)
    };
    let (slot, by) = match (expr, expr.children()) {
        (&Expr::Count(slot), _) => (Some(slot), 0),
        (
            Expr::Binary(Binary::Add, _) | Expr::Sum(_),
            [Expr::Count(slot), by] | [by, Expr::Count(slot)],
        ) => (Some(*slot), small(by)?),
        (Expr::Binary(Binary::Sub, _), [Expr::Count(slot), by]) => (Some(*slot), -small(by)?),
        _ => (None, small(expr)?),
    };
    Some(Operand::Offset(slot, by))
}

impl Orders {
    pub(super) fn lay_out(
        script: &Script,
        model: &Model,
        ranges: &Ranges,
        builder: &mut Builder,
    ) -> Self {
        let orders = script.lines.iter().map(|line| {
            let value = offset(&line.value, ranges)
                .unwrap_or_else(|| Operand::Formula(builder.formula(&line.value)));
            match line.action {
                Action::Unless { to } => Order::Unless { value, to },
                Action::Assign { slot, meant_for } => {
                    let most = model.populations[meant_for as usize].bound.unwrap_or(MAX_COUNT);
                    Order::Assign { value, slot, most, totals: Rows::default() }
                }
            }
        });
        Self { orders: orders.collect(), feeds: Vec::new() }
    }

    pub(super) fn add_totals(&mut self, model: &Model, totals: &[Vec<PopulationId>]) {
        let mut known = FxHashMap::default();
        for order in &mut self.orders {
            let Order::Assign { slot, totals: rows, .. } = order else { continue };
            *rows = *known.entry(*slot).or_insert_with(|| {
                let slots = (model.populations.len() as Slot..).zip(totals);
                let fed = slots.filter(|(_, members)| members.contains(slot));
                Rows::append(&mut self.feeds, fed.map(|(total, _)| total))
            });
        }
    }

    /// A routine that makes more assignments than this is taken to go on for ever.
    pub fn most_assignments(&self) -> u32 {
        (self.orders.len() as u32).saturating_mul(16).saturating_add(1 << 16)
    }
}

impl Program {
    /// Runs the script from this line, and gives the number of assignments.
    pub fn obey(&self, mut line: u32, counts: &mut [u32]) -> Result<u32, Mishap> {
        let mut assignments = 0;
        while line != END {
            let order = &self.orders.orders[line as usize];
            let value = match order.value() {
                Operand::Offset(slot, by) => {
                    f64::from(slot.map_or(0, |slot| counts[slot as usize])) + f64::from(*by)
                }
                Operand::Formula(formula) => self.formulas.value(formula, counts),
            };
            let count = |most: u32| {
                let count = whole(value).filter(|count| (0.0..=most.into()).contains(count));
                count.map(|count| count as u32).ok_or(Mishap::BadValue(line, value))
            };
            line = match *order {
                Order::Unless { to, .. } if count(1)? == 0 => to,
                Order::Unless { .. } => line + 1,
                Order::Assign { .. } if assignments == self.orders.most_assignments() => {
                    return Err(Mishap::Endless(line));
                }
                Order::Assign { slot, most, totals, .. } => {
                    let new = count(most)?;
                    let old = std::mem::replace(&mut counts[slot as usize], new);
                    for &total in totals.of(&self.orders.feeds) {
                        let total = &mut counts[total as usize];
                        *total = *total - old + new;
                        if *total > MAX_COUNT {
                            return Err(Mishap::Overflow(line));
                        }
                    }
                    assignments += 1;
                    line + 1
                }
            };
        }
        Ok(assignments)
    }

    /// `place` says when, as in "at time 0".
    pub fn explain(&self, mishap: Mishap, counts: &[u32], place: &str) -> Diagnostic {
        let (Mishap::BadValue(at, _) | Mishap::Overflow(at) | Mishap::Endless(at)) = mishap;
        let line = &self.script.lines[at as usize];
        let target = match line.action {
            Action::Assign { meant_for, .. } => Some(&self.model.populations[meant_for as usize]),
            Action::Unless { .. } => None,
        };
        let target = target.filter(|target| !self.model.families[target.family as usize].hidden);
        let (code, message, help) = match (mishap, target) {
            (Mishap::Endless(_), _) => (
                Code::BadEvent,
                "events keep triggering each other".into(),
                "make an event's assignments leave the others' conditions as they are".into(),
            ),
            (Mishap::Overflow(_), _) => (
                Code::Overflow,
                format!("an event takes a total past {MAX_COUNT}"),
                "assign a smaller count".into(),
            ),
            (Mishap::BadValue(_, value), Some(target)) => (
                Code::BadEvent,
                format!(
                    "the new count of `{}` is {}",
                    target.name,
                    crate::diagnostics::number(value)
                ),
                format!(
                    "it must be a whole number from 0 to {}: guard it with `floor`, `min` or `max`",
                    target.bound.unwrap_or(MAX_COUNT)
                ),
            ),
            (Mishap::BadValue(..), None) => (
                Code::BadEvent,
                "the condition of an event is undefined".into(),
                "guard it with `if`".into(),
            ),
        };
        let read = self.model.state(counts).describe(&line.value);
        Diagnostic::new(code, format!("{message} {place}")).at(&line.span).with_help(read + &help)
    }
}
