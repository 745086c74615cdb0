//! Notices a rate that turns negative at the means, as it would stop a simulation.
//!
//! It must be negative by more than integration errs, and also at whole counts next to the means
//! that enable the transition. `X (X - 1)` is negative between 0 and 1, and is no fault.

use rustc_hash::FxHashMap;

use super::fluid::leaves;
use super::frame::Frame;
use super::plan::Plan;
use crate::diagnostics::{Code, Diagnostic, Span, rounded};
use crate::model::expr::{Interval, Leaves};
use crate::model::{Effect, Expr, Link, PopulationId, Transition, listeners};

/// A mean may be off by so many tolerances.
const SLACK: f64 = 30.0;
/// So many counts of a rate are made whole. Any others stay at their means.
const MOST_ROUNDED: usize = 16;
const MOST_WARNINGS: usize = 10;
const REMEDY: &str = "it stops a simulation; write `max(0, ...)` if 0 is meant";

/// A place in the model at which something has turned negative.
pub(super) struct Negative {
    span: Span,
    message: String,
}

/// Something that must not be negative, and might be. Its expressions are filled.
struct Suspect {
    value: Expr,
    problem: &'static str,
    span: Span,
    /// The counts, and their ranges, that enable the transition.
    limits: Vec<(PopulationId, [f64; 2])>,
    /// It is evaluated only while this is positive.
    audience: Expr,
}

pub(super) struct Signs {
    suspects: Vec<Suspect>,
    /// Those that are known, if there is a suspect.
    counts: Vec<f64>,
}

/// The means, but for some counts and totals that are set.
struct Point {
    means: Vec<f64>,
    totals: Vec<f64>,
    time: f64,
    slack: f64,
    set: FxHashMap<Expr, f64>,
}

impl Point {
    fn value(&self, leaf: &Expr, mean: f64) -> f64 {
        self.set.get(leaf).copied().unwrap_or(mean)
    }

    fn around(&self, mean: f64) -> Interval {
        let error = self.slack * (mean + 1.0);
        Interval::new((mean - error).max(0.0), mean + error)
    }

    /// The whole counts on either side of a mean, or the one that it is but for its error.
    fn neighbours(&self, mean: f64) -> [f64; 2] {
        match mean.round() {
            nearest if (nearest - mean).abs() <= self.slack * (mean + 1.0) => [nearest; 2],
            _ => [mean.floor(), mean.ceil()],
        }
    }
}

impl Leaves<f64> for Point {
    fn parameter(&self, _: u32) -> f64 {
        unreachable!("a filled expression has no parameter")
    }

    fn count(&self, id: u32) -> f64 {
        self.value(&Expr::Count(id), self.means[id as usize])
    }

    fn total(&self, id: u32) -> f64 {
        self.value(&Expr::Total(id), self.totals[id as usize])
    }

    fn time(&self) -> f64 {
        self.time
    }
}

impl Leaves<Interval> for Point {
    fn parameter(&self, _: u32) -> Interval {
        unreachable!("a filled expression has no parameter")
    }

    fn count(&self, id: u32) -> Interval {
        self.around(self.means[id as usize])
    }

    fn total(&self, id: u32) -> Interval {
        self.around(self.totals[id as usize])
    }

    fn time(&self) -> Interval {
        Interval::new(self.time * (1.0 - self.slack), self.time * (1.0 + self.slack))
    }
}

impl Suspect {
    fn is_negative(&self, point: &mut Point) -> bool {
        point.set.clear();
        let is_below_zero = |point: &Point| self.value.eval::<f64>(point) < 0.0;
        if !is_below_zero(point) || self.audience.eval::<f64>(point) <= point.slack {
            return false;
        }
        let range: Interval = self.value.eval(point);
        if range.defined && range.high >= 0.0 {
            return false;
        }
        let mut choices = FxHashMap::default();
        for &(id, [least, most]) in &self.limits {
            let own = point.neighbours(point.means[id as usize]);
            let [low, high] = choices.entry(Expr::Count(id)).or_insert(own);
            (*low, *high) = (least.max(*low), most.min(*high));
            if low > high {
                return false;
            }
        }
        let rounded: Vec<_> = leaves(&self.value)
            .into_iter()
            .take(MOST_ROUNDED)
            .map(|leaf| {
                let own = point.neighbours(leaf.eval(point));
                (choices.get(&leaf).copied().unwrap_or(own), leaf)
            })
            .collect();
        // One count after another goes to the side where the value is lower.
        for ([low, high], leaf) in rounded {
            let [at_low, at_high] = [low, high].map(|count| {
                point.set.insert(leaf.clone(), count);
                self.value.eval::<f64>(point)
            });
            point.set.insert(leaf, if at_low < at_high { low } else { high });
        }
        is_below_zero(point)
    }
}

impl Signs {
    pub fn new(frame: Frame, transitions: &[Transition]) -> Self {
        let mut suspects = Vec::new();
        for transition in transitions {
            let needs = transition.needs.iter().map(|&(id, least)| (id, [least.into(), f64::MAX]));
            let rooms = transition.update.iter().filter_map(|&(id, by)| {
                let bound = frame.model.populations[id as usize].bound?;
                Some((id, [0.0, f64::from(bound) - f64::from(by)]))
            });
            let limits = needs.chain(rooms);
            let pull = |link: &Link| {
                frame.fill(&link.mean_weight()) * frame.fill(&listeners(link, transition))
            };
            let mut suspect = |value: Expr, problem, span: &Span, audience: &dyn Fn() -> Expr| {
                if frame.interval(&value).low < 0.0 {
                    let (span, limits) = (span.clone(), limits.clone().collect());
                    suspects.push(Suspect { value, problem, span, limits, audience: audience() });
                }
            };
            let links = frame.model.state(&[]).links(transition);
            let anyone = || match transition.effect {
                Effect::Choice(_) => Expr::sum(links.iter().map(pull)),
                _ => Expr::ONE,
            };
            let rate = frame.fill(&transition.rate);
            suspect(rate.clone(), "this rate turns negative", &transition.span, &anyone);
            for link in links {
                let (chance, heard) = (frame.fill(&link.accept), || pull(link) * rate.truth());
                suspect(
                    Expr::ONE - chance.clone(),
                    "the chance of declining this turns negative",
                    &link.span,
                    &heard,
                );
                suspect(chance, "this probability turns negative", &link.span, &heard);
            }
        }
        let counts = frame.counts.iter().filter(|_| !suspects.is_empty());
        Self { counts: counts.map(|&count| count.into()).collect(), suspects }
    }

    /// Adds each place in the model that is not `found` yet.
    pub fn check(&self, plan: &Plan, time: f64, state: &[f64], found: &mut Vec<Negative>) {
        if self.suspects.is_empty() || found.len() >= MOST_WARNINGS {
            return;
        }
        let mut means = self.counts.clone();
        plan.means(state).for_each(|(id, mean)| means[id] = mean.max(0.0));
        let families = plan.timeline.model().families.iter();
        let totals =
            families.map(|family| family.members.iter().map(|&id| means[id as usize]).sum());
        let (totals, slack) = (totals.collect(), SLACK * plan.tolerance);
        let mut point = Point { means, totals, time, slack, set: FxHashMap::default() };
        for suspect @ Suspect { problem, span, .. } in &self.suspects {
            let is_there =
                |old: &Negative| (old.span.bytes(), old.span.file()) == (span.bytes(), span.file());
            let is_new = found.len() < MOST_WARNINGS && !found.iter().any(is_there);
            if is_new && suspect.is_negative(&mut point) {
                let message = match time.is_finite() {
                    true => format!("{problem} by time {}", rounded(time)),
                    false => format!("{problem} in the long run"),
                };
                found.push(Negative { span: span.clone(), message });
            }
        }
    }
}

pub(super) fn warnings(plan: &Plan, found: &[Negative]) -> impl Iterator<Item = Diagnostic> {
    let effect = match plan.unknowns.are_fluid() {
        true => "these equations take a negative rate as 0",
        false => "in these equations a negative rate runs its transition backwards",
    };
    found.iter().map(move |Negative { span, message }| {
        let help = format!("{effect}, but {REMEDY}");
        Diagnostic::new(Code::NegativeRate, message).at(span).with_help(help)
    })
}

/// If moments become impossible after a rate has turned negative, the closure is not the cause.
pub(super) fn blame(error: Diagnostic, found: &[Negative]) -> Diagnostic {
    match found.first().filter(|_| error.is(Code::ImpossibleMoments)) {
        Some(Negative { span, message }) => error
            .also(span, message)
            .with_help(format!("a negative rate is the likely cause, and {REMEDY}")),
        None => error,
    }
}
