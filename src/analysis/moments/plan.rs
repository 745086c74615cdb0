//! Decides which moments have an equation, and judges whether their values are possible.

use std::rc::Rc;

use indicatif::HumanCount;

use super::closure::Unknowns;
use super::conservation::Conservation;
use super::correlation_graph::CorrelationGraph;
use super::frame::Frame;
use super::multiset::powers;
use super::system::System;
use super::{Closure, Moments};
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, Span, rounded};

/// Beyond this many equations, the closure's error far exceeds the looser tolerance.
const MANY: usize = 1000;
/// How far integration error may take a moment out of its range, relative to the count's scale.
const SLACK: f64 = 1e-5;
/// A variance below this share of its mean's square may be 0.1% off, if it comes from moments.
const NOISE: f64 = 1e3 * f64::EPSILON;

pub(super) struct Plan {
    pub timeline: Rc<Timeline>,
    conservation: Conservation,
    /// Whether each population is random, and so has moments.
    pub random: Vec<bool>,
    pub unknowns: Unknowns,
    pub tolerance: f64,
}

impl Plan {
    /// Without a `reach`, no populations count as independent.
    pub fn new(
        settings: &Moments,
        timeline: &Rc<Timeline>,
        reach: Option<usize>,
    ) -> Result<Self, Diagnostic> {
        let Moments { order, closure, plain, max_equations, .. } = *settings;
        let (model, conservation) = (timeline.model(), Conservation::of(timeline));
        let is_random = |(id, population): (u32, &crate::model::Population)| {
            let listed = !model.families[population.family as usize].hidden;
            conservation.is_moved(id) || (listed && (plain || !conservation.keeps(&[(id, 1.0)])))
        };
        let random: Vec<_> = (0..).zip(&model.populations).map(is_random).collect();
        for watcher in timeline.watchers() {
            if model.reads([&watcher.rate]).iter().any(|&id| random[id as usize]) {
                let (message, help) = match watcher.span.text().starts_with("peak") {
                    true => (
                        "moment equations cannot follow a `peak`",
                        "use `ensemble` or `solve`, or choose other observables with `--observe`",
                    ),
                    false => (
                        "moment equations cannot follow an event whose condition reads counts",
                        "use `ensemble` or `solve`, or give the event a time with `at`",
                    ),
                };
                return Err(Diagnostic::new(Code::Unsupported, message)
                    .at(&watcher.span)
                    .with_help(help));
            }
        }

        let members: Vec<_> = (0..random.len() as u32).filter(|&id| random[id as usize]).collect();
        let singles = !plain && closure != Closure::LinearNoise;
        let single: Vec<_> =
            conservation.single.iter().map(|group| group.filter(|_| singles)).collect();
        let sized = |order: usize, reach: Option<usize>| {
            let graph =
                CorrelationGraph::new(timeline, reach.filter(|_| order > 1), single.clone())?;
            Some((graph.equations(&members, order)?, graph))
        };
        let graph = match sized(order, reach) {
            Some((count, graph)) if count <= max_equations as f64 => graph,
            found => {
                let size = |order, reach| sized(order, reach).map(|found| found.0);
                return Err(settings.too_many(found.map(|found| found.0), reach, size));
            }
        };
        let sets = graph.multisets(&members, order, false);
        let places = sets.iter().cloned().zip(0..).collect();
        let tolerance = settings.tolerance.unwrap_or(
            if sets.len() > MANY && !is_linear(timeline, &conservation) { 1e-5 } else { 1e-9 },
        );
        let unknowns = Unknowns { order, closure, plain, graph, sets, places };
        Ok(Self { timeline: Rc::clone(timeline), conservation, random, unknowns, tolerance })
    }

    pub fn frame<'a>(&'a self, counts: &'a [u32]) -> Frame<'a> {
        Frame {
            model: self.timeline.model(),
            conservation: &self.conservation,
            random: &self.random,
            counts,
        }
    }

    pub fn initial(&self) -> Vec<f64> {
        let counts = self.timeline.initial();
        let value = |set: &[u32]| if let [id] = *set { counts[id as usize].into() } else { 0.0 };
        self.unknowns.sets.iter().map(|set| value(set)).collect()
    }

    /// Each random population, with its mean.
    pub fn means<'a>(&'a self, state: &'a [f64]) -> impl Iterator<Item = (usize, f64)> {
        let means = self.unknowns.sets.iter().zip(state).take_while(|(set, _)| set.len() == 1);
        means.map(|(set, &mean)| (set[0] as usize, mean))
    }

    /// As in `Var[X]` or `Cov[X, Y]`.
    pub fn name(&self, unknown: usize) -> String {
        let set = &self.unknowns.sets[unknown];
        let (kind, listed) = match (set.len(), powers(set).count()) {
            (1, _) => ("E", &set[..]),
            (2, 1) => ("Var", &set[..1]),
            (2, _) => ("Cov", &set[..]),
            _ => ("Cum", &set[..]),
        };
        let names =
            listed.iter().map(|&id| self.timeline.model().populations[id as usize].name.as_str());
        format!("{kind}[{}]", names.collect::<Vec<_>>().join(", "))
    }

    fn impossible(&self, unknown: usize, problem: &str, time: f64) -> Diagnostic {
        let when = if time.is_finite() {
            format!("at time {}", rounded(time))
        } else {
            "in the long run".into()
        };
        let help = match self.unknowns.are_fluid() {
            true => "look for unlimited growth or an undefined rate, or use `ensemble`",
            false => {
                "the closure does not suit this model: try `--closure lna` or `--order 1`, or use `ensemble`"
            }
        };
        Diagnostic::new(Code::ImpossibleMoments, format!("{} {problem} {when}", self.name(unknown)))
            .at(self.span(unknown))
            .with_help(help)
    }

    /// `scales` has a typical count for each population.
    pub fn check(&self, time: f64, state: &[f64], scales: &[f64]) -> Result<(), Diagnostic> {
        for (place, (id, mean)) in self.means(state).enumerate() {
            let (slack, most) = (SLACK * scales[id], f64::from(self.conservation.most[id]));
            let variance = self.unknowns.places.get(&[id as u32; 2][..]).map(|&at| at as usize);
            let (unknown, problem) = match variance {
                _ if mean.is_nan() => (place, "is undefined".into()),
                _ if mean < -slack => (place, "turns negative".into()),
                _ if mean > most * (1.0 + SLACK) + 100.0 * SLACK => {
                    (place, format!("passes its limit of {most}"))
                }
                Some(at) if state[at] < -slack => (at, "turns negative".into()),
                _ => continue,
            };
            return Err(self.impossible(unknown, &problem, time));
        }
        Ok(())
    }

    /// Warns of a variance near the rounding error of the raw moments in its derivative.
    pub fn lost_variance(&self, system: &System, time: f64, state: &[f64]) -> Option<Diagnostic> {
        let mut jacobian = None;
        let unknown = self.means(state).enumerate().find_map(|(place, (id, mean))| {
            let unknown = *self.unknowns.places.get(&[id as u32; 2][..])? as usize;
            let (variance, least) = (state[unknown], NOISE * mean * mean);
            (system.cancels[id] && variance < least && least > SLACK).then_some(())?;
            // The error builds up at the count's relaxation rate.
            let jacobian = jacobian.get_or_insert_with(|| system.rates.jacobian(state));
            let relaxation = jacobian.values[jacobian.find(place, place)?].abs();
            (relaxation > 0.0 && variance < least * (relaxation * time).min(1.0)).then_some(unknown)
        })?;
        let message =
            format!("{} is too small beside its mean to have its digits", self.name(unknown));
        let warning = Diagnostic::new(Code::FewDigits, message).at(self.span(unknown));
        Some(warning.with_help("`--closure lna` keeps them, and suits such large counts"))
    }

    /// Where the unknown's first population is declared.
    fn span(&self, unknown: usize) -> &Span {
        let model = self.timeline.model();
        let population = &model.populations[self.unknowns.sets[unknown][0] as usize];
        &model.families[population.family as usize].span
    }

    pub fn check_rates(&self, time: f64, rates: &[f64]) -> Result<(), Diagnostic> {
        let undefined = rates.iter().position(|rate| !rate.is_finite());
        undefined
            .map_or(Ok(()), |at| Err(self.impossible(at, "has no finite rate of change", time)))
    }

    pub fn diverged(&self, time: f64, state: &[f64], rates: &[f64]) -> Diagnostic {
        let problem = if time.is_finite() { "diverges" } else { "does not settle" };
        self.impossible(fastest(state, rates), problem, time)
    }

    pub fn too_fast(&self, time: f64, state: &[f64], rates: &[f64]) -> Diagnostic {
        self.impossible(
            fastest(state, rates),
            "needs steps so short that it would take hours",
            time,
        )
    }
}

/// The moment that changes fastest for its size.
fn fastest(state: &[f64], rates: &[f64]) -> usize {
    let pace = |&at: &usize| (rates[at] / (1.0 + state[at].abs())).abs();
    (0..state.len()).max_by(|a, b| pace(a).total_cmp(&pace(b))).unwrap_or(0)
}

/// Whether the equations need no closure, so that integration is their only error.
fn is_linear(timeline: &Timeline, conservation: &Conservation) -> bool {
    let model = timeline.model();
    let random: Vec<_> =
        (0..model.populations.len() as u32).map(|id| conservation.is_moved(id)).collect();
    let frame = Frame { model, conservation, random: &random, counts: timeline.initial() };
    timeline.transitions().iter().all(|transition| {
        let rate = frame.linear(&frame.fill(&transition.rate));
        match transition.effect {
            crate::model::Effect::None => rate.is_some(),
            _ => rate.is_some_and(|rate| rate.terms.is_empty()),
        }
    })
}

impl Moments {
    /// The error suggests the highest order and widest neighbourhood that fit the limit.
    fn too_many(
        &self,
        count: Option<f64>,
        reach: Option<usize>,
        size: impl Fn(usize, Option<usize>) -> Option<f64>,
    ) -> Diagnostic {
        let text = |count: f64| {
            if count < 1e18 { HumanCount(count as u64).to_string() } else { format!("{count:.1e}") }
        };
        let limit = text(self.max_equations as f64);
        let message = match count {
            Some(count) => {
                format!("there would be {} moment equations, and the limit is {limit}", text(count))
            }
            None => format!(
                "there would be tens of millions of moment equations, and the limit is {limit}"
            ),
        };
        let fits = |order, hops| {
            Some((
                order,
                hops,
                size(order, Some(hops)).filter(|&count| count <= self.max_equations as f64)?,
            ))
        };
        let best = (1..=self.order).rev().find_map(|order| {
            (0..=reach.unwrap_or(usize::MAX).min(8)).map_while(|hops| fits(order, hops)).last()
        });
        let help = match best {
            Some((1, _, count)) => {
                format!("`--order 1` has {}; or raise `--max-equations`", text(count))
            }
            Some((order, hops, count)) => {
                format!(
                    "`--order {order} --neighbourhood {hops}` has {}; or raise `--max-equations`",
                    text(count)
                )
            }
            None => "raise `--max-equations`".into(),
        };
        Diagnostic::new(Code::TooManyEquations, message).with_help(help)
    }
}
