//! Lowers schedules and events to hidden counts, and an event program that sets them.

mod bytecode;
mod clock;
mod codegen;
mod log;
mod schedules;
mod times;

pub(crate) use bytecode::{EventBytecode, EventError, Op, Operand};
pub(crate) use clock::Clock;
pub(crate) use codegen::{Action, END, EventProgram};
pub(crate) use log::EventLog;
pub(super) use schedules::{Phase, Schedules};
pub(crate) use times::{DueEvent, coincide};
