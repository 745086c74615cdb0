//! The event program as table rows, and their interpreter. `shaders/bytecode.wgsl` is the twin.

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::codegen::{Action, END, EventProgram};
use super::log::EventLog;
use crate::compile::propensity::ExprBuilder;
use crate::compile::{CompiledExpr, CountBounds, Lists, Program, Rows, StateIndex};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::{Binary, Function, Part, whole};
use crate::model::{Expr, MAX_COUNT, PopulationId, PopulationModel, Variate};

#[derive(Debug, Default, Serialize)]
pub(crate) struct EventBytecode {
    /// One for each line of the event program.
    pub ops: Vec<Op>,
    /// The slots of the totals that assignments change.
    pub feeds: Vec<StateIndex>,
    /// For each slot, the lines of the triggers' tests that read it.
    #[serde(skip)]
    pub(super) tests: Lists,
    /// For each line.
    #[serde(skip)]
    pub(super) is_test: Vec<bool>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Op {
    /// `totals` are the rows of `feeds` that include the slot.
    Assign {
        value: Operand,
        slot: StateIndex,
        most: u32,
        totals: Rows,
    },
    JumpIfZero {
        value: Operand,
        to: u32,
    },
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operand {
    /// A count, if any, plus a constant. It is exact where a 32-bit float would not be.
    Offset(Option<StateIndex>, i32),
    Formula(CompiledExpr),
    /// One of the counts that store a formula's value.
    Part(Part, CompiledExpr),
    /// A random amount, with its arguments.
    Draw(Variate, [CompiledExpr; 2]),
}

/// Gives an amount of this law with these arguments, which are valid.
pub(crate) type Draw<'a> = &'a mut dyn FnMut(Variate, [f64; 2]) -> u32;

impl Operand {
    pub fn formulas(&self) -> &[CompiledExpr] {
        match self {
            Operand::Offset(..) => &[],
            Operand::Formula(formula) | Operand::Part(_, formula) => std::slice::from_ref(formula),
            Operand::Draw(_, arguments) => arguments,
        }
    }
}

/// Why a routine stopped, and at which line.
#[derive(Clone, Copy, Debug)]
pub(crate) enum EventError {
    BadValue(u32, f64),
    /// A total has overflowed.
    Overflow(u32),
    Endless(u32),
}

impl Op {
    pub fn value(&self) -> &Operand {
        let (Op::Assign { value, .. } | Op::JumpIfZero { value, .. }) = self;
        value
    }
}

fn offset(expr: &Expr, bounds: &CountBounds) -> Option<Operand> {
    let small = |expr: &Expr| {
        whole(bounds.constant(expr)?)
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

impl EventBytecode {
    pub(in crate::compile) fn lay_out(
        events: &EventProgram,
        model: &PopulationModel,
        bounds: &CountBounds,
        builder: &mut ExprBuilder,
    ) -> Self {
        let ops = events.instructions.iter().map(|line| {
            let value = match line.value.as_call().map(|call| (call, &call.function)) {
                Some((call, &Function::Part(part))) => {
                    Operand::Part(part, builder.formula(&call.arguments[0]))
                }
                Some((call, &Function::Amount(law))) => {
                    Operand::Draw(law, call.pair().map(|it| builder.formula(&it)))
                }
                _ => offset(&line.value, bounds)
                    .unwrap_or_else(|| Operand::Formula(builder.formula(&line.value))),
            };
            match line.action {
                Action::JumpIfZero { to } => Op::JumpIfZero { value, to },
                Action::Assign { slot, meant_for } => {
                    let most = model.populations[meant_for as usize].bound.unwrap_or(MAX_COUNT);
                    Op::Assign { value, slot, most, totals: Rows::default() }
                }
            }
        });
        Self { ops: ops.collect(), ..Self::default() }
    }

    pub(in crate::compile) fn add_totals(
        &mut self,
        model: &PopulationModel,
        totals: &[Vec<PopulationId>],
    ) {
        let mut known = FxHashMap::default();
        for op in &mut self.ops {
            let Op::Assign { slot, totals: rows, .. } = op else { continue };
            *rows = *known.entry(*slot).or_insert_with(|| {
                let slots = (model.populations.len() as StateIndex..).zip(totals);
                let fed = slots.filter(|(_, members)| members.contains(slot));
                Rows::append(&mut self.feeds, fed.map(|(total, _)| total))
            });
        }
    }

    /// A routine that makes more assignments than this is taken to go on for ever.
    pub fn most_assignments(&self) -> u32 {
        (self.ops.len() as u32).saturating_mul(16).saturating_add(1 << 16)
    }
}

impl Program {
    /// Whether the condition of some `when` has changed, so that `fire_triggers` has to run.
    pub fn is_triggered(&self, counts: &[u32]) -> bool {
        let has_changed = |&line: &u32| self.operand(line, counts) != 0.0;
        counts.iter().all(|&count| count <= MAX_COUNT)
            && self.events.trigger_tests.iter().any(has_changed)
    }

    pub(super) fn operand(&self, line: u32, counts: &[u32]) -> f64 {
        match self.bytecode.ops[line as usize].value() {
            Operand::Offset(slot, by) => {
                f64::from(slot.map_or(0, |slot| counts[slot as usize])) + f64::from(*by)
            }
            Operand::Formula(formula) => self.formulas.value(formula, counts),
            Operand::Part(part, formula) => part.of(self.formulas.value(formula, counts)),
            Operand::Draw(..) => f64::NAN,
        }
    }

    /// Runs the event program from this line, and gives the number of assignments. Each random
    /// amount is a typical one.
    pub fn execute(&self, line: u32, counts: &mut [u32]) -> Result<u32, EventError> {
        self.execute_logged(line, counts, None, &mut Variate::typical)
    }

    /// For the formulas that read the time.
    #[inline]
    pub fn set_clock(&self, time: f64, counts: &mut [u32]) {
        if let Some(clock) = self.events.clock {
            clock.set(time, counts);
        }
    }

    /// Without a log, it makes every test.
    pub fn execute_logged(
        &self,
        mut line: u32,
        counts: &mut [u32],
        mut log: Option<&mut EventLog>,
        draw: Draw,
    ) -> Result<u32, EventError> {
        let mut assignments = 0;
        loop {
            line = log.as_mut().map_or(line, |log| log.skip_closed_tests(self, line, counts));
            if line == END {
                return Ok(assignments);
            }
            let op = &self.bytecode.ops[line as usize];
            let value = match op.value() {
                Operand::Draw(law, arguments) => {
                    let arguments =
                        arguments.map(|argument| self.formulas.value(&argument, counts));
                    if law.fits(arguments) == [true; 2] {
                        draw(*law, arguments).into()
                    } else {
                        f64::NAN
                    }
                }
                _ => self.operand(line, counts),
            };
            let count = |most: u32| {
                let count = whole(value).filter(|count| (0.0..=most.into()).contains(count));
                count.map(|count| count as u32).ok_or(EventError::BadValue(line, value))
            };
            line = match *op {
                Op::JumpIfZero { to, .. } if count(1)? == 0 => to,
                Op::JumpIfZero { .. } => line + 1,
                Op::Assign { .. } if assignments == self.bytecode.most_assignments() => {
                    return Err(EventError::Endless(line));
                }
                Op::Assign { slot, most, totals, .. } => {
                    let new = count(most)?;
                    let old = std::mem::replace(&mut counts[slot as usize], new);
                    for &total in totals.of(&self.bytecode.feeds) {
                        let total = &mut counts[total as usize];
                        *total = *total - old + new;
                        if *total > MAX_COUNT {
                            return Err(EventError::Overflow(line));
                        }
                    }
                    if let Some(log) = log.as_mut().filter(|_| new != old) {
                        let slots = totals.of(&self.bytecode.feeds).iter().chain([&slot]);
                        slots.for_each(|&slot| {
                            log.note_assignment(self, slot, i64::from(new) - i64::from(old))
                        });
                    }
                    assignments += 1;
                    line + 1
                }
            };
        }
    }

    /// `place` says when, as in "at time 0".
    pub fn explain(&self, error: EventError, counts: &[u32], place: &str) -> Diagnostic {
        let (EventError::BadValue(at, _) | EventError::Overflow(at) | EventError::Endless(at)) =
            error;
        let line = &self.events.instructions[at as usize];
        let (state, call) = (self.model.state(counts), line.value.as_call());
        if let Some(Err(error)) = call.map(|call| state.arguments(call, place)) {
            return error;
        }
        let target = match line.action {
            Action::Assign { meant_for, .. } => Some(&self.model.populations[meant_for as usize]),
            Action::JumpIfZero { .. } => None,
        };
        let target = target.filter(|target| !self.model.families[target.family as usize].hidden);
        let (code, message, help) = match (error, target) {
            (EventError::Endless(_), _) => (
                Code::BadEvent,
                "events keep triggering each other".into(),
                "make an event's assignments leave the others' conditions as they are".into(),
            ),
            (EventError::Overflow(_), _) => (
                Code::Overflow,
                format!("an event takes a total past {MAX_COUNT}"),
                "assign a smaller count".into(),
            ),
            (EventError::BadValue(_, value), Some(target)) => (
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
            (EventError::BadValue(..), None) if let Some(call) = call => match call.function {
                Function::Part(_) => (
                    Code::BadEvent,
                    format!(
                        "an event sets a parameter to {}",
                        crate::diagnostics::number(call.arguments[0].eval(&state))
                    ),
                    "it must be a number below 1e27: guard it with `if`, `min` or `max`".into(),
                ),
                _ => (
                    Code::Overflow,
                    format!("a random amount passes {MAX_COUNT}"),
                    "give it a smaller mean".into(),
                ),
            },
            (EventError::BadValue(..), None) if matches!(line.action, Action::Assign { meant_for, .. } if self.model.populations[meant_for as usize].bound.is_none()) => {
                (
                    Code::Overflow,
                    format!("a total in a `peak` passes {MAX_COUNT}"),
                    "observe its parts separately".into(),
                )
            }
            (EventError::BadValue(..), None) => (
                Code::BadEvent,
                "the condition of an event is undefined".into(),
                "guard it with `if`".into(),
            ),
        };
        let read = state.describe(&line.value);
        Diagnostic::new(code, format!("{message} {place}")).at(&line.span).with_help(read + &help)
    }
}
