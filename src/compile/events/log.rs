//! What a run of the event program has touched, so that it costs no more than that.
//!
//! The routine that fires triggers is a chain of tests, all of which give 0 between events. So only
//! those that read a count that has since changed are *open*, and the others are skipped.

use std::collections::BTreeSet;

use super::bytecode::Operand;
use super::{END, EventBytecode, EventProgram};
use crate::compile::{ExprTable, Lists, Program, StateIndex};

#[derive(Debug, Default)]
pub(crate) struct EventLog {
    /// The slots that were assigned, totals included, and by how much they changed.
    assigned: Vec<(StateIndex, i64)>,
    /// The lines of the open tests.
    open: BTreeSet<u32>,
}

impl EventBytecode {
    pub(in crate::compile) fn index_tests(
        &mut self,
        events: &EventProgram,
        formulas: &ExprTable,
        slots: usize,
    ) {
        let tests = events.trigger_tests.iter().chain(&events.pending_tests);
        let reads = |&line: &u32| {
            let slots = match self.ops[line as usize].value() {
                Operand::Offset(slot, _) => Vec::from_iter(*slot),
                other => {
                    other.formulas().iter().flat_map(|formula| formulas.reads(formula)).collect()
                }
            };
            slots.into_iter().map(move |slot| (slot, line))
        };
        let pairs: Vec<_> = tests.clone().flat_map(reads).collect();
        self.tests = Lists::of_pairs(if pairs.is_empty() { 0 } else { slots }, pairs.into_iter());
        self.is_test = vec![false; self.ops.len()];
        tests.for_each(|&line| self.is_test[line as usize] = true);
    }
}

impl EventLog {
    /// Opens the tests that read this slot.
    pub fn open_tests(&mut self, program: &Program, slot: StateIndex) {
        if program.events.fire_triggers.is_some() {
            self.open.extend(program.bytecode.tests.of(slot as usize));
        }
    }

    /// Each slot that the events have changed, once, and by how much.
    pub fn net_changes(mut self) -> Vec<(StateIndex, i64)> {
        self.assigned.sort_unstable();
        let net = |own: &[(StateIndex, i64)]| (own[0].0, own.iter().map(|it| it.1).sum());
        self.assigned.chunk_by(|a, b| a.0 == b.0).map(net).collect()
    }

    pub fn is_triggered(&self, program: &Program, counts: &[u32]) -> bool {
        self.open.iter().any(|&line| program.operand(line, counts) != 0.0)
    }

    pub(super) fn note_assignment(&mut self, program: &Program, slot: StateIndex, by: i64) {
        self.assigned.push((slot, by));
        self.open_tests(program, slot);
    }

    /// The line to run in place of this one.
    pub(super) fn skip_closed_tests(
        &mut self,
        program: &Program,
        line: u32,
        counts: &[u32],
    ) -> u32 {
        if program.bytecode.is_test.get(line as usize) != Some(&true) {
            return line;
        }
        while let Some(&test) = self.open.range(line..).next() {
            if program.operand(test, counts) != 0.0 {
                return test;
            }
            self.open.remove(&test);
        }
        END
    }
}
