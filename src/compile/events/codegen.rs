//! Writes schedules and events as a program of assignments and jumps, in routines that end at `END`.
//!
//! A `when` also gets a reaction that never fires, whose propensity is negative while the condition
//! differs from its last known value. The dependency graph then watches the condition, and the test
//! that every algorithm makes for invalid propensities stops the run there at no further cost.
//! `Program::is_triggered` tells that from an error.

use super::Clock;
use super::schedules::{Phase, Schedules};
use super::times::{Priority, TimedEvent};
use crate::diagnostics::Span;
use crate::model::expr::{Binary, Function, Part};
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
    /// The routine that makes the initial state, before that one.
    pub start: Option<u32>,
    /// If runs draw at time 0, the routines of that time are each run's own. This count is 0 until
    /// they begin, and so long no condition holds.
    pub started: Option<PopulationId>,
    /// If a delay may end as a schedule changes: a count that is 1 from that change until those ends are
    /// over. So long no condition is tested. The routines set it and clear it.
    pub changing: Option<PopulationId>,
    pub changing_routines: Option<[u32; 2]>,
    /// The routine that restarts the counters of `incidence`.
    pub after_sample: Option<u32>,
    /// The counts that hold draws until they are used.
    pub drawn: Vec<PopulationId>,
    pub clock: Option<Clock>,
    /// For a model that reads the time, how far it has been compiled.
    pub horizon: Option<f64>,
    /// The shortest window that is thinned, as a share of its time.
    pub finest_window: Option<f64>,
    /// The times that an integrator must not step over.
    pub(in crate::compile) pauses: Vec<(f64, Span)>,
}

struct When {
    span: Span,
    /// 0 or 1.
    truth: Expr,
    at_start: bool,
    /// Hidden counts: the condition's last known value, and whether the event has yet to fire.
    seen: PopulationId,
    pending: PopulationId,
    changing: Option<PopulationId>,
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
    pub(in crate::compile) fn write(
        self,
        events: &[Event],
        schedules: &Schedules,
        incidences: &[PopulationId],
        staged: &mut PopulationModel,
    ) -> Self {
        let mut writer =
            Writer { program: self, staged, schedules, shared_temporaries: Vec::new() };
        schedules.phases.iter().for_each(|phase| writer.phase(phase));
        writer.pauses();
        writer.start(events.iter().filter(|event| event.trigger == Trigger::Start));
        writer.program.after_sample = writer.assign_all(incidences, Expr::ZERO);
        writer.program.changing_routines = writer.program.changing.and_then(|slot| {
            Some([writer.assign_all(&[slot], Expr::ONE)?, writer.assign_all(&[slot], Expr::ZERO)?])
        });
        let (mut whens, mut timed) = (Vec::new(), Vec::new());
        for event in events {
            match &event.trigger {
                Trigger::Start => {}
                Trigger::At(time) => timed.push(((*time, None), event, whens.len())),
                Trigger::Every(time, period) => {
                    timed.push(((*time, Some(*period)), event, whens.len()))
                }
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
        let assigned = self.instructions.iter().filter_map(|line| match line.action {
            Action::Assign { slot, .. } => Some(slot),
            Action::JumpIfZero { .. } => None,
        });
        assigned.chain(self.clock.into_iter().flat_map(Clock::slots))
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
        let event = TimedEvent { time, period, priority, line };
        // What is due at time 0 runs apart from the rest.
        let again = period.filter(|_| time == 0.0).map(|time| TimedEvent { time, ..event });
        self.program.timed_events.extend([event].into_iter().chain(again));
    }

    fn pauses(&mut self) {
        let pauses = std::mem::take(&mut self.program.pauses);
        let Some(line) = pauses.first().map(|(_, span)| self.routine(span, [], END)) else {
            return;
        };
        pauses.iter().for_each(|&(time, _)| self.schedule(time, None, Priority::Schedule, line));
    }

    /// A routine that gives these hidden counts one value, if there are any.
    fn assign_all(&mut self, slots: &[PopulationId], value: Expr) -> Option<u32> {
        let family = self.staged.populations[*slots.first()? as usize].family;
        let span = self.staged.families[family as usize].span.clone();
        Some(self.routine(&span, slots.iter().map(|&slot| (set(slot), value.clone())), END))
    }

    fn start<'e>(&mut self, events: impl Iterator<Item = &'e Event>) {
        let (first, mut last) = (self.here(), None);
        for event in events {
            let Body { reads, writes, .. } = self.body(event);
            self.add(last.insert(&event.span), reads.into_iter().chain(writes));
        }
        let ended = self.assign_all(self.program.started.clone().as_slice(), Expr::ONE);
        self.program.start = ended.or_else(|| Some(self.routine(last?, [], END))).map(|_| first);
    }

    /// With a count in place of each random amount, which a line in `draws` assigns. A draw in a
    /// branch that is not taken gets arguments that every law takes.
    fn without_draws(
        &mut self,
        expr: &Expr,
        guard: &Expr,
        draws: &mut Vec<(Action, Expr)>,
    ) -> Expr {
        match (expr, expr.children()) {
            _ if expr.random_amount().is_none() => expr.clone(),
            (Expr::If(_), [test, then, other]) => {
                let test = self.without_draws(test, guard, draws);
                let [then, other] = [(then, test.truth()), (other, Expr::ONE - test.truth())].map(
                    |(branch, holds)| {
                        self.without_draws(
                            branch,
                            &Expr::conditional(guard.clone(), holds, Expr::ZERO),
                            draws,
                        )
                    },
                );
                Expr::conditional(test, then, other)
            }
            (Expr::Call(call), _) => {
                let draw = expr.with_children(|it| {
                    Expr::conditional(
                        guard.clone(),
                        self.without_draws(it, guard, draws),
                        Expr::ONE,
                    )
                });
                if self.program.drawn.len() == draws.len() {
                    self.program.drawn.push(self.staged.add_register(
                        "drawn".into(),
                        &call.span,
                        None,
                    ));
                }
                let slot = self.program.drawn[draws.len()];
                draws.push((set(slot), draw));
                Expr::Count(slot)
            }
            _ => expr.with_children(|child| self.without_draws(child, guard, draws)),
        }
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
        let (mut assignments, mut held) = (Vec::new(), 0);
        for (id, value) in &event.assignments {
            assignments.push((*id, self.without_draws(value, &Expr::ONE, &mut body.reads)));
        }
        for (id, value) in &event.settings {
            let value = self.without_draws(value, &Expr::ONE, &mut body.reads);
            let parts = Part::ALL
                .map(|part| Expr::call(Function::Part(part), vec![value.clone()], &event.span));
            assignments.extend(self.schedules.registers[id].into_iter().zip(parts));
        }
        let is_alone = assignments.len() == 1;
        for (meant_for, value) in assignments {
            if !value.reads_counts() || (at_once && is_alone) {
                body.writes.push((set(meant_for), value));
                continue;
            }
            let shared = self.shared_temporaries.get(held).filter(|_| at_once).copied();
            held += 1;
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
    fn at(
        &mut self,
        (time, period): (f64, Option<f64>),
        event: &Event,
        deferred: Option<(PopulationId, usize)>,
    ) {
        let (span, Body { reads_first, mut reads, writes }) = (&event.span, self.body(event));
        if reads_first && !reads.is_empty() {
            let read = self.routine(span, std::mem::take(&mut reads), END);
            self.schedule(time, period, Priority::Read, read);
        }
        if let (Some((slot, later)), Some(fire_triggers)) = (deferred, self.program.fire_triggers) {
            let earlier =
                self.routine(span, [(set(slot), Expr::number(later as f64))], fire_triggers);
            self.schedule(time, period, Priority::Fire, earlier);
        }
        let release = deferred.map(|(slot, _)| (set(slot), Expr::ZERO));
        let fire = self.routine(span, reads.into_iter().chain(writes).chain(release), END);
        self.schedule(time, period, Priority::Fire, fire);
    }

    fn when(&mut self, event: &Event, condition: &Expr, at_start: bool) -> When {
        let span = event.span.clone();
        let started = self.program.started.map_or(Expr::ONE, Expr::Count);
        let truth = Expr::conditional(started, condition.truth(), Expr::ZERO);
        let (seen, pending) = (self.register("seen", &span, 1), self.register("pending", &span, 1));
        let (changing, body) = (self.program.changing, self.body(event));
        let when = When { span, truth, at_start, seen, pending, changing, body };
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
        let differs = Expr::binary(Binary::NotEqual, self.truth.clone(), Expr::Count(self.seen));
        Expr::conditional(self.changing.map_or(Expr::ZERO, Expr::Count), Expr::ZERO, differs)
    }
}
