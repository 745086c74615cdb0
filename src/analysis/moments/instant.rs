//! Carries out an instant's script on counts that are not known.

use std::collections::BTreeMap;

use super::frame::Frame;
use crate::analysis::timeline::Timeline;
use crate::compile::{Action, DueEvent, END};
use crate::diagnostics::{Code, Diagnostic, number, rounded};
use crate::model::expr::{Call, Leaves, Number, Value, whole};
use crate::model::{Expr, MAX_COUNT, PopulationId};

/// Assignments in one instant, beyond 16 for each line of the event program.
const MOST_ASSIGNMENTS: usize = 1 << 16;
/// Of a count's expression, which every event that reads it makes longer.
const MOST_LEAVES: usize = 2000;

/// The counts so far, in terms of those before the instant.
struct Assigned<'a>(Frame<'a>, BTreeMap<PopulationId, Expr>);

impl Leaves<Expr> for Assigned<'_> {
    fn parameter(&self, id: u32) -> Expr {
        self.0.parameter(id)
    }

    fn count(&self, id: u32) -> Expr {
        self.1.get(&id).cloned().unwrap_or_else(|| self.0.count(id))
    }

    fn total(&self, id: u32) -> Expr {
        let members = &self.0.model.families[id as usize].members;
        match members.iter().any(|member| self.1.contains_key(member)) {
            true => Expr::sum(members.iter().map(|&member| self.count(member))),
            false => self.0.total(id),
        }
    }

    fn lookup(&self, id: u32, levels: &[Number]) -> Expr {
        Expr::lookup(&|| self.count(id), levels)
    }
}

/// The new value of every count that is set, and the draws. `Parameter(i)` stands for draw `i`.
pub(super) fn assignments(
    timeline: &Timeline,
    frame: Frame,
    due_events: &[DueEvent],
) -> Result<(BTreeMap<PopulationId, Expr>, Vec<Call>), Diagnostic> {
    let lines = &timeline.events().instructions;
    let (mut assigned, mut left) =
        (Assigned(frame, BTreeMap::new()), MOST_ASSIGNMENTS + 16 * lines.len());
    let mut draws = Vec::new();
    if let Some((clock, due)) = timeline.events().clock.zip(due_events.first()) {
        let mut counts = frame.counts.to_vec();
        clock.set(due.time, &mut counts);
        assigned
            .1
            .extend(clock.slots().map(|slot| (slot, Expr::number(counts[slot as usize].into()))));
    }
    for due in due_events {
        let mut next = due.line;
        while next != END {
            let line = &lines[next as usize];
            let refusal = |code, problem: String| {
                Err(Diagnostic::new(code, format!("{problem} at time {}", rounded(due.time)))
                    .at(&line.span))
            };
            let (mut value, mut leaves): (Expr, _) = (line.value.eval(&assigned), 0);
            value.for_each_leaf(&mut |_| leaves += 1);
            next += 1;
            if let Some(call) = value.as_call().cloned() {
                let Some(law) = call.variate() else {
                    return refusal(Code::Unsupported, "moment equations cannot follow a parameter that is set from counts or draws".into());
                };
                let known = call.pair().map(|argument| argument.as_number());
                if let Some(misfit) = law.misfit(known) {
                    let place = format!("at time {}", rounded(due.time));
                    return Err(misfit.at(
                        known.map(Option::unwrap_or_default),
                        &place,
                        &call.span,
                    ));
                }
                value = Expr::Parameter(draws.len() as u32);
                draws.push(call);
            }
            match (line.action, value.as_number()) {
                (Action::JumpIfZero { to }, Some(0.0)) => next = to,
                (Action::JumpIfZero { .. }, Some(1.0)) => {}
                (Action::JumpIfZero { .. }, _) => {
                    return refusal(
                        Code::BadEvent,
                        "the condition of an event is undefined".into(),
                    );
                }
                _ if left == 0 => {
                    return refusal(Code::BadEvent, "events keep triggering each other".into());
                }
                _ if leaves > MOST_LEAVES + frame.random.len() => {
                    return refusal(
                        Code::Unsupported,
                        "too many events build on each other".into(),
                    );
                }
                (Action::Assign { slot, meant_for }, known) => {
                    let target = &frame.model.populations[meant_for as usize];
                    let counts = 0.0..=target.bound.unwrap_or(MAX_COUNT).into();
                    if let Some(bad) = known
                        .filter(|&value| whole(value).is_none_or(|count| !counts.contains(&count)))
                    {
                        return refusal(
                            Code::BadEvent,
                            format!("the new count of `{}` is {}", target.name, number(bad)),
                        );
                    }
                    assigned.1.insert(slot, value);
                    left -= 1;
                }
            }
        }
    }
    Ok((assigned.1, draws))
}
