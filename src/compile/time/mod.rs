//! Takes the time out of propensities, so that no selector has to know of it.
//!
//! A *signal* is a formula of the time alone. Exact methods thin (Lewis and Shedler 1979): a rate
//! becomes its bound over the current window, and a firing is kept with the ratio of the two. Leaps
//! take each signal's mean over the window. Equations read the time, and only pause at the windows.

mod enclosure;
mod levels;
mod steps;
mod thinning;
mod windows;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::events::{Clock, EventProgram, Phase};
use super::lowering::{Outputs, Purpose};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::expr::{Binary, Function, Leaves, Number, Value};
use crate::model::{Expr, PopulationId, PopulationModel, Trigger};
use levels::Levels;
use steps::{Steps, is_step, with_plain_steps};
use windows::Windows;

/// The share of a signal's integral by which its bounds may lie apart, where a leap or a reward takes
/// its mean. A mean's error is about the square of this.
const LEAP_SLACK: f64 = 0.01;
const REWARD_SLACK: f64 = 0.003;
const MOST_LEVELS: usize = 1 << 24;

/// How an expression has to follow the time.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Rate,
    /// The weight or probability of a link.
    Reception,
    Reward,
    Condition,
    /// It is read at an instant: by an event, or for a draw.
    Value,
    Sample,
}

/// A time, or a range of times, in one piece.
struct Instant<'a, V>(&'a PopulationModel, usize, V);

impl<V: Value + Copy> Leaves<V> for Instant<'_, V> {
    fn parameter(&self, id: u32) -> V {
        V::number(self.0.parameters[id as usize].value)
    }

    fn count(&self, _: u32) -> V {
        unreachable!("a signal reads no count")
    }

    fn total(&self, id: u32) -> V {
        self.count(id)
    }

    fn lookup(&self, _: u32, levels: &[Number]) -> V {
        V::number(levels[self.1].0)
    }

    fn time(&self) -> V {
        self.2
    }
}

/// Whether it reads nothing of a run but the time and the `piece`.
fn is_signal(expr: &Expr, piece: Option<PopulationId>) -> bool {
    match expr {
        Expr::Count(_) | Expr::Total(_) => false,
        Expr::Lookup(slot, _) => Some(*slot) == piece,
        Expr::Call(call) if !matches!(call.function, Function::Curve(_)) => false,
        _ => expr.children().iter().all(|child| is_signal(child, piece)),
    }
}

/// Visits every expression that may read the time.
fn for_each_use(
    model: &mut PopulationModel,
    outputs: &mut Outputs,
    mut visit: impl FnMut(&mut Expr, Role, &Span) -> Result<(), Diagnostic>,
) -> Result<(), Diagnostic> {
    for transition in &mut model.transitions {
        let role = if transition.delay().is_some() { Role::Value } else { Role::Rate };
        visit(&mut transition.rate, role, &transition.span)?;
    }
    for link in model.audiences.iter_mut().flat_map(|audience| &mut audience.links) {
        let role = if link.amount().is_some() { Role::Value } else { Role::Reception };
        visit(&mut link.weight, role, &link.span)?;
        visit(&mut link.accept, role, &link.span)?;
    }
    for event in &mut model.events {
        if let Trigger::When { condition, .. } = &mut event.trigger {
            visit(condition, Role::Condition, &event.span)?;
        }
        let mut values = event.assignments.iter_mut().chain(&mut event.settings);
        values.try_for_each(|(_, value)| visit(value, Role::Value, &event.span))?;
    }
    let Outputs { sampled, conditions, stops, integrated } = outputs;
    let roles = [
        (sampled, Role::Sample),
        (conditions, Role::Condition),
        (stops, Role::Condition),
        (integrated, Role::Reward),
    ];
    for (list, role) in roles {
        list.iter_mut().try_for_each(|output| visit(&mut output.value, role, &output.span))?;
    }
    Ok(())
}

fn replaced(expr: &Expr, new: &impl Fn(&Expr) -> Option<Expr>) -> Expr {
    new(expr).unwrap_or_else(|| expr.with_children(|child| replaced(child, new)))
}

fn unsupported(message: &str, span: &Span, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Unsupported, message).at(span).with_help(help)
}

fn too_many(span: &Span) -> Diagnostic {
    Diagnostic::new(Code::OverLimit, "this changes with time too often to be followed")
        .at(span)
        .with_help("end sooner, or use fewer different formulas of the time")
}

/// Gives an event program that has only what concerns the time. `times` are the sample times.
pub(super) fn lower(
    model: &mut PopulationModel,
    outputs: &mut Outputs,
    purpose: Purpose,
    times: &[f64],
    phases: &mut Vec<Phase>,
) -> Result<EventProgram, Diagnostic> {
    let constants =
        PopulationModel { parameters: model.parameters.clone(), ..PopulationModel::default() };
    let mut lowering = Lowering {
        constants: &constants,
        purpose,
        phases,
        piece: None,
        events: EventProgram::default(),
    };
    if let Some((pieces, span)) = lowering.replace_steps(model, outputs, times)? {
        lowering.replace_signals(model, outputs, times, (&pieces, &span))?;
    }
    // Equations put the time into rates and draws themselves.
    let (mut first, owned) = (None, purpose != Purpose::Analysis);
    let reads_clock = |expr: &Expr, role| expr.reads_time() && role != Role::Sample;
    for_each_use(model, outputs, |expr, role, span| {
        first = first.take().or_else(|| (owned && reads_clock(expr, role)).then(|| span.clone()));
        Ok(())
    })?;
    let of_events = model.events.iter().find(|event| event.values().any(Expr::reads_time));
    let of_thinning = model.acceptances.keys().next().map(|&id| &model.transitions[id].span);
    if let Some(span) = first.or(of_events.map(|event| &event.span).or(of_thinning).cloned()) {
        let clock = Clock::new(model, &span, end_of(times, &span)?);
        let now = clock.reading();
        let read = |expr: &mut Expr| {
            *expr = replaced(expr, &|leaf| (*leaf == Expr::Time).then(|| now.clone()))
        };
        match owned {
            true => model.expressions_mut().filter(|expr| expr.reads_time()).for_each(read),
            false => model
                .events
                .iter_mut()
                .flat_map(|it| it.assignments.iter_mut().chain(&mut it.settings))
                .for_each(|it| read(&mut it.1)),
        }
        model.acceptances.values_mut().for_each(read);
        lowering.events.clock = Some(clock);
    }
    Ok(lowering.events)
}

fn end_of(times: &[f64], span: &Span) -> Result<f64, Diagnostic> {
    // What looks only at time 0 still needs a window.
    times.last().map(|end| end.max(1e-12)).ok_or_else(|| {
        Diagnostic::new(
            Code::NoEndTime,
            "this reads the time, so it needs an end time and has no steady state",
        )
        .at(span)
        .with_help("ask about a given time, or fix what changes with `--set`")
    })
}

struct Lowering<'a> {
    /// A model that has only the parameters.
    constants: &'a PopulationModel,
    purpose: Purpose,
    phases: &'a mut Vec<Phase>,
    piece: Option<PopulationId>,
    events: EventProgram,
}

/// Each with whether its mean is needed, the slack that this allows, and a place that reads it.
type Signals = IndexMap<Expr, (bool, f64, Span), FxBuildHasher>;

impl Lowering<'_> {
    /// None if one phase lasts for all time.
    fn add_phase(
        &mut self,
        model: &mut PopulationModel,
        name: &str,
        times: &[f64],
        span: &Span,
    ) -> Option<PopulationId> {
        (times.len() > 1).then(|| {
            let slot = model.add_register(name.into(), span, Some(times.len() as u32 - 1));
            self.phases.push(Phase { slot, span: span.clone(), times: times.into(), period: None });
            slot
        })
    }

    /// Gives the pieces and the first place that reads the time, unless only samples do.
    fn replace_steps(
        &mut self,
        model: &mut PopulationModel,
        outputs: &mut Outputs,
        times: &[f64],
    ) -> Result<Option<(Vec<f64>, Span)>, Diagnostic> {
        let (mut found, purpose) = (None::<(Steps, Span)>, self.purpose);
        let is_followed = |expr: &Expr, role| {
            expr.reads_time() && (role != Role::Sample || purpose == Purpose::Analysis)
        };
        for_each_use(model, outputs, |expr, role, span| {
            if is_followed(expr, role) {
                let end = end_of(times, span)?;
                let (steps, _) = found.get_or_insert_with(|| (Steps::new(end), span.clone()));
                *expr = with_plain_steps(&if role == Role::Condition {
                    expr.truth()
                } else {
                    expr.clone()
                });
                steps.find_in(self.constants, expr).ok_or_else(|| too_many(span))?;
            }
            Ok(())
        })?;
        let Some((steps, first)) = found else { return Ok(None) };
        let pieces = steps.pieces();
        if pieces.len().saturating_mul(steps.len()) > MOST_LEVELS {
            return Err(too_many(&first));
        }
        self.piece = self.add_phase(model, "piece of time", &pieces, &first);
        self.events.horizon = Some(end_of(times, &first)?);
        let formulas = steps.into_formulas(&pieces, self.piece);
        for_each_use(model, outputs, |expr, role, span| {
            if is_followed(expr, role) {
                *expr = replaced(expr, &|part| {
                    if part.reads_time() { formulas.get(part).cloned() } else { Some(part.clone()) }
                });
            }
            if role != Role::Condition || !expr.reads_time() {
                return Ok(());
            }
            let message = "this condition compares the time with what differs between runs";
            Err(unsupported(
                message,
                span,
                "compare the time with constants; a delay can wait for a time that counts decide",
            ))
        })?;
        Ok(Some((pieces, first)))
    }

    /// A fixed step averages what jumps too, since a jump may come within a step.
    fn is_varying(&self, expr: &Expr) -> bool {
        let mut reads_piece = false;
        if let Purpose::Leaps(Some(_)) = self.purpose {
            expr.for_each_leaf(&mut |leaf| {
                reads_piece |= matches!(*leaf, Expr::Lookup(slot, _) if Some(slot) == self.piece)
            });
        }
        reads_piece || expr.reads_time()
    }

    /// `new` gives what stands for each largest signal. One that has a value only in the pieces
    /// where `guard` holds is 0 in the others. Those that are compared or rounded come with true.
    fn map_signals(
        &self,
        expr: &Expr,
        (guard, is_tested): (&Expr, bool),
        new: &mut dyn FnMut(Expr, bool) -> Expr,
    ) -> Expr {
        match (expr, expr.children()) {
            _ if !if is_tested { expr.reads_time() } else { self.is_varying(expr) } => expr.clone(),
            _ if is_signal(expr, self.piece) => {
                new(Expr::conditional(guard.clone(), expr.clone(), Expr::ZERO), is_tested)
            }
            (Expr::If(_), [test, then, other])
                if is_signal(test, self.piece) && !test.reads_time() =>
            {
                let [then, other] = [(then, test.truth()), (other, Expr::ONE - test.truth())]
                    .map(|(branch, holds)| (branch, guard.clone() * holds));
                match self.is_varying(test) && !is_tested {
                    true => [then, other]
                        .map(|(branch, guard)| self.share(branch, &guard, new))
                        .into_iter()
                        .fold(Expr::ZERO, |a, b| a + b),
                    false => Expr::conditional(
                        test.clone(),
                        self.map_signals(then.0, (&then.1, is_tested), new),
                        self.map_signals(other.0, (&other.1, is_tested), new),
                    ),
                }
            }
            (Expr::If(_), [test, then, other]) => Expr::conditional(
                self.map_signals(test, (guard, true), new),
                self.map_signals(then, (guard, is_tested), new),
                self.map_signals(other, (guard, is_tested), new),
            ),
            _ => expr.with_children(|child| {
                self.map_signals(child, (guard, is_tested || is_step(expr)), new)
            }),
        }
    }

    /// A branch, times the share of a fixed step in which it is taken.
    fn share(&self, branch: &Expr, guard: &Expr, new: &mut dyn FnMut(Expr, bool) -> Expr) -> Expr {
        let share = new(guard.clone(), false);
        let value = self.map_signals(branch, (guard, false), &mut |signal, is_tested| {
            new(signal, is_tested) / share.clone()
        });
        Expr::conditional(share.clone(), share * value, Expr::ZERO)
    }

    fn replace_signals(
        &mut self,
        model: &mut PopulationModel,
        outputs: &mut Outputs,
        times: &[f64],
        (pieces, first): (&[f64], &Span),
    ) -> Result<(), Diagnostic> {
        let (purpose, mut signals, has_sets) =
            (self.purpose, Signals::default(), model.parameter_set.is_some());
        let is_exact = purpose == Purpose::Exact;
        let is_used = |role| matches!(role, Role::Rate | Role::Reception | Role::Reward);
        for_each_use(model, outputs, |expr, role, span| {
            let is_mean = !is_exact || role == Role::Reward;
            let slack = if role == Role::Reward { REWARD_SLACK } else { LEAP_SLACK };
            let mut has_test = false;
            let mut add = |signal: Expr, is_tested| {
                has_test |= is_tested;
                let known = signals.entry(signal.clone()).or_insert((is_mean, slack, span.clone()));
                (known.0, known.1) = (known.0 || is_mean, known.1.min(slack));
                signal
            };
            match (is_exact && role == Role::Rate && expr.reads_time())
                .then(|| self.as_product(expr))
                .flatten()
            {
                Some((signal, _)) => _ = add(signal, false),
                None if is_used(role) => _ = self.map_signals(expr, (&Expr::ONE, false), &mut add),
                None => {}
            }
            if has_test && is_mean && has_sets {
                let message = "only the rates of an exact method can compare the time with what differs between runs";
                return Err(unsupported(
                    message,
                    span,
                    "use `--method ssa`, or fix the parameter with `--set`",
                ));
            }
            Ok(())
        })?;
        let mut windows = Windows::new(self.constants, pieces, end_of(times, first)?);
        for (signal, (is_mean, slack, span)) in &signals {
            windows.bound(signal, span)?;
            if *is_mean {
                windows.find_pulses(signal, span)?;
            }
            match purpose {
                Purpose::Analysis => {}
                _ if *is_mean => windows.tighten_means(signal, *slack, span)?,
                _ => windows.tighten_bounds(signal),
            }
        }
        self.events.finest_window = is_exact.then_some(windows.finest);
        let starts = match purpose {
            _ if signals.is_empty() => return Ok(()),
            Purpose::Analysis => {
                let all = windows.all.iter().flat_map(|window| [window.from, window.middle()]);
                self.events.pauses =
                    all.filter(|&time| time > 0.0).map(|time| (time, first.clone())).collect();
                return Ok(());
            }
            Purpose::Exact => windows.all.iter().map(|window| window.from).collect(),
            Purpose::Leaps(dt) => {
                let all = windows.all.iter().map(|window| window.from).chain(times.iter().copied());
                let on_steps = |time: f64| {
                    dt.map_or([time; 2], |dt| [(time / dt).floor() * dt, (time / dt).ceil() * dt])
                };
                let end = times[times.len() - 1];
                let mut starts = Vec::from_iter(
                    all.flat_map(on_steps).filter(|&time| time == 0.0 || time < end),
                );
                starts.sort_by(f64::total_cmp);
                starts.dedup();
                windows.cut_at(&starts);
                starts
            }
        };
        if 3 * starts.len() * signals.len() > MOST_LEVELS {
            return Err(too_many(first));
        }
        let slot = self.add_phase(model, "window of time", &starts, first);
        let levels = Levels::of(&windows, &starts, slot, &signals);
        if is_exact {
            self.thin(model, &windows, &levels)?;
        }
        for_each_use(model, outputs, |expr, role, _| {
            let mut new = |signal: Expr, _| match &levels[&signal] {
                own if !is_exact || role == Role::Reward => own.mean.clone(),
                // The limits let the compiler see that a weight stays positive.
                Levels { range, .. } => {
                    let at_least = Expr::binary(Binary::Max, signal, Expr::number(range.low));
                    Expr::binary(Binary::Min, at_least, Expr::number(range.high))
                }
            };
            if is_used(role) {
                *expr = self.map_signals(expr, (&Expr::ONE, false), &mut new);
            }
            Ok(())
        })?;
        thinning::check_unicasts(model)
    }
}
