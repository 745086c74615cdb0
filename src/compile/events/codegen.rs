//! Writes schedules and events as a program of assignments and jumps, in routines that end at `END`.
//!
//! A `when` also gets a reaction that never fires, whose propensity is negative while the condition
//! differs from its last known value. The dependency graph then watches the condition, and the test
//! that every algorithm makes for invalid propensities stops the run there at no further cost.
//! `Program::is_triggered` tells that from an error.

use super::schedules::{Phase, Schedules};
use super::times::{Priority, TimedEvent};
use crate::diagnostics::Span;
use crate::model::expr::Binary;
use crate::model::{Effect, Event, Expr, PopulationId, PopulationModel, Transition, Trigger};

/// The line after the last one of a routine.
pub(crate) const END: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub action: Action,
    pub value: Expr,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    /// The value has to be a valid count of `meant_for`, which differs from `slot` for a temporary.
    Assign {
        slot: PopulationId,
        meant_for: PopulationId,
    },
    JumpIfZero {
        to: u32,
    },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct EventProgram {
    pub instructions: Vec<Instruction>,
    pub timed_events: Vec<TimedEvent>,
    /// The routine that fires every `when` that is due, if the model has any.
    pub fire_triggers: Option<u32>,
    /// The lines of that routine whose values say that a condition has changed.
    pub trigger_tests: Vec<u32>,
    /// The lines after those whose values say that an event is due. Where any test of either kind
    /// gives 0, the routine goes on with the next.
    pub pending_tests: Vec<u32>,
    /// The routine that notes which conditions hold from the start.
    pub init_triggers: Option<u32>,
}

struct When {
    span: Span,
    /// 0 or 1.
    truth: Expr,
    at_start: bool,
    /// Hidden counts: the condition's last known value, and whether the event has yet to fire.
    seen: PopulationId,
    pending: PopulationId,
    body: Body,
}

/// An event's assignments: those to temporaries, then those to the populations.
struct Body {
    reads_first: bool,
    reads: Vec<(Action, Expr)>,
    writes: Vec<(Action, Expr)>,
}

struct Writer<'a> {
    program: EventProgram,
    staged: &'a mut PopulationModel,
    schedules: &'a Schedules,
    /// For events that use their values at once, so that none is kept while another event fires.
    shared_temporaries: Vec<PopulationId>,
}

fn set(slot: PopulationId) -> Action {
    Action::Assign { slot, meant_for: slot }
}

impl EventProgram {
    pub(super) fn write(
        events: &[Event],
        schedules: &Schedules,
        staged: &mut PopulationModel,
    ) -> Self {
        let mut writer =
            Writer { program: Self::default(), staged, schedules, shared_temporaries: Vec::new() };
        schedules.phases.iter().for_each(|phase| writer.phase(phase));
        let (mut whens, mut timed) = (Vec::new(), Vec::new());
        for event in events {
            match &event.trigger {
                Trigger::At(time) => timed.push((*time, event, whens.len())),
                Trigger::When { condition, at_start } => {
                    whens.push(writer.when(event, condition, *at_start))
                }
            }
        }
        // The number of `when`s that have to wait, because they come after an `at` that is due.
        let deferred = timed.first().filter(|_| !whens.is_empty());
        let deferred =
            deferred.map(|(_, event, _)| writer.register("barred", &event.span, whens.len()));
        if !whens.is_empty() {
            writer.init_triggers(&whens);
            writer.fire_triggers(&whens, deferred);
        }
        for (time, event, earlier) in timed {
            writer.at(time, event, deferred.map(|slot| (slot, whens.len() - earlier)));
        }
        writer.program
    }

    /// The populations that it may set.
    pub fn assigned(&self) -> impl Iterator<Item = PopulationId> {
        self.instructions.iter().filter_map(|line| match line.action {
            Action::Assign { slot, .. } => Some(slot),
            Action::JumpIfZero { .. } => None,
        })
    }
}

impl Writer<'_> {
    fn here(&self) -> u32 {
        self.program.instructions.len() as u32
    }

    fn register(&mut self, name: &str, span: &Span, most: usize) -> PopulationId {
        self.staged.add_register(name.into(), span, Some(most as u32))
    }

    fn add(&mut self, span: &Span, lines: impl IntoIterator<Item = (Action, Expr)>) {
        let line = |(action, value)| Instruction { action, value, span: span.clone() };
        self.program.instructions.extend(lines.into_iter().map(line));
    }

    /// Adds lines that end with a jump, and gives where they start.
    fn routine(
        &mut self,
        span: &Span,
        lines: impl IntoIterator<Item = (Action, Expr)>,
        to: u32,
    ) -> u32 {
        let start = self.here();
        self.add(span, lines.into_iter().chain([(Action::JumpIfZero { to }, Expr::ZERO)]));
        start
    }

    fn schedule(&mut self, time: f64, period: Option<f64>, priority: Priority, line: u32) {
        self.program.timed_events.push(TimedEvent { time, period, priority, line });
    }

    fn phase(&mut self, &Phase { slot, ref span, ref times, period }: &Phase) {
        let next = self.routine(span, [(set(slot), Expr::Count(slot) + Expr::ONE)], END);
        times[1..].iter().for_each(|&time| self.schedule(time, period, Priority::Schedule, next));
        if let Some(end) = period {
            let again = self.routine(span, [(set(slot), Expr::ZERO)], END);
            self.schedule(end, period, Priority::Schedule, again);
        }
    }

    fn body(&mut self, event: &Event) -> Body {
        let mut body =
            Body { reads_first: event.reads_first, reads: Vec::new(), writes: Vec::new() };
        let at_once = !event.reads_first;
        for &(meant_for, ref value) in &event.assignments {
            let value = self.schedules.rewrite(value);
            if !value.reads_counts() || (at_once && event.assignments.len() == 1) {
                body.writes.push((set(meant_for), value));
                continue;
            }
            let shared = self.shared_temporaries.get(body.reads.len()).filter(|_| at_once).copied();
            let slot = shared.unwrap_or_else(|| {
                let slot = self.staged.add_register("on hold".into(), &event.span, None);
                self.shared_temporaries.extend(at_once.then_some(slot));
                slot
            });
            body.reads.push((Action::Assign { slot, meant_for }, value));
            body.writes.push((set(meant_for), Expr::Count(slot)));
        }
        body
    }

    /// `deferred` has the register, and the number of `when`s that come after this event.
    fn at(&mut self, time: f64, event: &Event, deferred: Option<(PopulationId, usize)>) {
        let (span, Body { reads_first, mut reads, writes }) = (&event.span, self.body(event));
        if reads_first && !reads.is_empty() {
            let read = self.routine(span, std::mem::take(&mut reads), END);
            self.schedule(time, None, Priority::Read, read);
        }
        if let (Some((slot, later)), Some(fire_triggers)) = (deferred, self.program.fire_triggers) {
            let earlier =
                self.routine(span, [(set(slot), Expr::number(later as f64))], fire_triggers);
            self.schedule(time, None, Priority::Fire, earlier);
        }
        let release = deferred.map(|(slot, _)| (set(slot), Expr::ZERO));
        let fire = self.routine(span, reads.into_iter().chain(writes).chain(release), END);
        self.schedule(time, None, Priority::Fire, fire);
    }

    fn when(&mut self, event: &Event, condition: &Expr, at_start: bool) -> When {
        let span = event.span.clone();
        let truth = self.schedules.rewrite(condition).truth();
        let (seen, pending) = (self.register("seen", &span, 1), self.register("pending", &span, 1));
        let when = When { span, truth, at_start, seen, pending, body: self.body(event) };
        self.staged.transitions.push(Transition {
            action: "when".into(),
            span: when.span.clone(),
            rate: Expr::binary(Binary::Sub, Expr::ZERO, when.has_changed()),
            needs: Default::default(),
            update: Default::default(),
            actor: None,
            partners: Default::default(),
            effect: Effect::None,
        });
        when
    }

    fn init_triggers(&mut self, whens: &[When]) {
        self.program.init_triggers = Some(self.here());
        for when in whens.iter().filter(|when| !when.at_start) {
            self.add(&when.span, [(set(when.seen), when.truth.clone())]);
        }
        self.routine(&whens[0].span, [], END);
    }

    /// Tests every condition, fires the first event that is pending, and starts over.
    fn fire_triggers(&mut self, whens: &[When], deferred: Option<PopulationId>) {
        let start = self.here();
        self.program.fire_triggers = Some(start);
        for when @ When { span, truth, seen, pending, body, .. } in whens {
            let reads = if body.reads_first { &body.reads[..] } else { &[] };
            self.program.trigger_tests.push(self.here());
            let skip = Action::JumpIfZero { to: self.here() + 4 + reads.len() as u32 };
            let check = [(skip, when.has_changed()), (set(*seen), truth.clone())];
            self.add(
                span,
                check.into_iter().chain([(skip, Expr::Count(*seen)), (set(*pending), Expr::ONE)]),
            );
            self.add(span, reads.iter().cloned());
        }
        for (place, When { span, pending, body, .. }) in whens.iter().enumerate() {
            let reads = if body.reads_first { &[] } else { &body.reads[..] };
            let from_here = Expr::number((whens.len() - place) as f64);
            let free = |slot| Expr::binary(Binary::Less, Expr::Count(slot), from_here);
            let due = Expr::Count(*pending) * deferred.map_or(Expr::ONE, free);
            let skip = Action::JumpIfZero {
                to: self.here() + 3 + (reads.len() + body.writes.len()) as u32,
            };
            self.program.pending_tests.push(self.here());
            let head = [(skip, due), (set(*pending), Expr::ZERO)];
            self.routine(
                span,
                head.into_iter().chain(reads.iter().chain(&body.writes).cloned()),
                start,
            );
        }
        self.routine(&whens[0].span, [], END);
    }
}

impl When {
    fn has_changed(&self) -> Expr {
        Expr::binary(Binary::NotEqual, self.truth.clone(), Expr::Count(self.seen))
    }
}
