//! The time from one set of actions to another (Ding 2010, section 2.4.3).
//!
//! A stopwatch runs beside the chain, so each state is there twice: at twice its number while the
//! watch is off, and at the next number while it runs.

use std::ops::ControlFlow;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::effort::{Effort, refined};
use super::exploration::Generator;
use super::states::States;
use super::transient::Propagator;
use super::{Chain, long_run};
use crate::Model;
use crate::analysis::sparse::Sparse;
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, Error, nearest, require, rounded};
use crate::model::Transition;
use crate::progress::{Progress, reporter};
use crate::sampling::MOST_CELLS;

/// Without an end time, the distribution is followed for this many means.
const MEANS_SHOWN: f64 = 5.0;

/// The distribution of the time from a starting action to the next stopping one, in the long run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Passage {
    /// The model that was solved.
    pub model: Model,
    /// The starting actions.
    pub from: Vec<String>,
    /// The stopping actions.
    pub to: Vec<String>,
    /// Times since the start.
    pub times: Vec<f64>,
    /// The probability that the passage has ended by each.
    pub cdf: Vec<f64>,
    /// The slope of that probability.
    pub density: Vec<f64>,
    /// The mean time of a passage.
    pub mean: f64,
    /// How many passages start in unit time.
    pub rate: f64,
    /// How many states the model can reach.
    pub states: usize,
    /// That small values lack digits.
    pub warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy)]
struct Edge {
    to: usize,
    rate: f64,
    starts: bool,
    stops: bool,
}

/// Whether each transition has one of these names, with or without its indices.
fn marks(transitions: &[Transition], names: &[String]) -> Result<Vec<bool>, Diagnostic> {
    require(!names.is_empty(), "a passage needs starting and stopping actions")?;
    let is = |transition: &Transition, name: &str| {
        *transition.action == *name || transition.action_name() == name
    };
    if let Some(name) = names.iter().find(|name| !transitions.iter().any(|one| is(one, name))) {
        let help = match nearest(name, transitions.iter().map(Transition::action_name)) {
            Some(known) => format!("did you mean `{known}`?"),
            None => "`solve --steady --measures` lists the actions".into(),
        };
        return Err(Diagnostic::new(
            Code::UnknownName,
            format!("the model never performs `{name}`"),
        )
        .with_help(help));
    }
    Ok(transitions.iter().map(|one| names.iter().any(|name| is(one, name))).collect())
}

fn push(rates: &mut Sparse, entries: impl Iterator<Item = (usize, f64)>) {
    let mut row: Vec<(u32, f64)> = entries.map(|(to, rate)| (to as u32, rate)).collect();
    rates.push_rates(&mut row);
}

fn with_stopwatch(edges: &[Vec<Edge>], effort: &mut Effort) -> Result<Vec<f64>, Diagnostic> {
    let mut rates = Sparse::default();
    for (row, running) in edges.iter().flat_map(|row| [(row, false), (row, true)]) {
        let runs = |edge: &Edge| edge.starts || (running && !edge.stops);
        push(&mut rates, row.iter().map(|edge| (2 * edge.to + usize::from(runs(edge)), edge.rate)));
    }
    let mut chances = vec![0.0; rates.len()];
    chances[0] = 1.0;
    long_run::settle(&rates, &mut chances, effort).map(|()| chances)
}

impl Chain {
    /// The time from any action in `from` to the next in `to`, whoever performs them. Starts
    /// during a passage are ignored. Without an end time, it is followed for five times its mean.
    pub fn passage(
        &self,
        from: &[impl AsRef<str>],
        to: &[impl AsRef<str>],
    ) -> Result<Passage, Error> {
        self.passage_with(from, to, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`](crate::Ensemble::run_with).
    pub fn passage_with(
        &self,
        from: &[impl AsRef<str>],
        to: &[impl AsRef<str>],
        watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Passage, Error> {
        let from: Vec<_> = from.iter().map(|name| name.as_ref().to_owned()).collect();
        let to: Vec<_> = to.iter().map(|name| name.as_ref().to_owned()).collect();
        let (passage, warning) =
            refined(self.repeat_budget, &reporter(watch), |effort| self.time(&from, &to, effort))?;
        Ok(Passage { warnings: Vec::from_iter(warning), ..passage })
    }

    fn time(&self, from: &[String], to: &[String], effort: &mut Effort) -> Result<Passage, Error> {
        let timeline = Timeline::unchanging(&self.model, "a passage time")?;
        let (starts, stops) =
            (marks(timeline.transitions(), from)?, marks(timeline.transitions(), to)?);
        let mut edges: Vec<Vec<Edge>> = Vec::new();
        let mut note = |state: usize, transition: usize, outcomes: &[(u32, f64)]| {
            let (starts, stops) = (starts[transition], stops[transition]);
            edges.resize_with(state + 1, Vec::new);
            edges[state].extend(outcomes.iter().map(|&(to, rate)| Edge {
                to: to as usize,
                rate,
                starts,
                stops,
            }));
        };
        let first = States::only(timeline.initial());
        let states =
            Generator::explore(&timeline, first, self.max_states, &mut note, effort)?.states.len();
        edges.resize_with(states, Vec::new);
        let steady = with_stopwatch(&edges, effort)?;

        // The states of a passage. The first stands for its end.
        let (mut within, mut chances) =
            (IndexSet::<_, FxBuildHasher>::from_iter([usize::MAX]), vec![0.0]);
        for (state, row) in edges.iter().enumerate() {
            for edge in row.iter().filter(|edge| edge.starts) {
                let ready =
                    steady[2 * state] + if edge.stops { steady[2 * state + 1] } else { 0.0 };
                if ready > 0.0 {
                    let place = within.insert_full(edge.to).0;
                    chances.resize(within.len(), 0.0);
                    chances[place] += ready * edge.rate;
                }
            }
        }
        let rate: f64 = chances.iter().sum();
        if !rate.is_normal() {
            let help = "the starting or the stopping actions cease: `solve --steady --measures` has their throughputs";
            return Err(Diagnostic::new(Code::NoPassage, "no passage starts in the long run")
                .with_help(help)
                .into());
        }
        let mut rates = Sparse::default();
        rates.push_row([]);
        while let Some(&state) = within.get_index(rates.len()) {
            let target = |edge: &Edge| {
                (if edge.stops { 0 } else { within.insert_full(edge.to).0 }, edge.rate)
            };
            push(&mut rates, edges[state].iter().map(target));
        }
        chances.resize(within.len(), 0.0);
        chances.iter_mut().for_each(|chance| *chance /= rate);
        let starting = edges.iter().flatten().filter(|edge| edge.starts);
        effort.error *= starting.fold(rate, |most, edge| edge.rate.max(most)) / rate;

        // Little's law.
        let mean = within.iter().skip(1).map(|state| steady[2 * state + 1]).sum::<f64>() / rate;
        let rough = || format!("{:.0e}", MEANS_SHOWN * mean).parse().ok();
        let sampling = match self.sampling.until().is_none() && self.sampling.listed().is_none() {
            true => self.sampling.with_until(rough()),
            false => self.sampling.clone(),
        };
        let times = sampling.times(&self.model, 2, MOST_CELLS)?;
        let (cdf, density) = follow(&rates, chances, &times, effort)?;
        Ok(Passage {
            model: self.model.clone(),
            from: from.into(),
            to: to.into(),
            times,
            cdf,
            density,
            mean,
            rate,
            states,
            warnings: Vec::new(),
        })
    }
}

/// The probability of the first state at each time, and the flow into it.
fn follow(
    rates: &Sparse,
    mut chances: Vec<f64>,
    times: &[f64],
    effort: &mut Effort,
) -> Result<(Vec<f64>, Vec<f64>), Diagnostic> {
    let ending = |state: usize| rates.find(state, 0).map_or(0.0, |at| rates.values[at]);
    let (mut propagator, mut now) = (Propagator::new(rates, &[]), 0.0);
    let fastest = (0..rates.len()).map(ending).fold(0.0, f64::max);
    let sample = |&time: &f64| {
        propagator.advance(&mut chances, time - now, times[times.len() - 1] - now, effort)?;
        now = time;
        let flow: f64 =
            chances.iter().enumerate().map(|(state, chance)| chance * ending(state)).sum();
        if time > 0.0 {
            let name = |what| move || format!("the {what} at time {}", rounded(time));
            effort.check_unless_underflow(chances[0], 1.0, name("probability"));
            effort.check_unless_underflow(flow, fastest, name("density"));
        }
        Ok((chances[0].min(1.0), flow))
    };
    times.iter().map(sample).collect()
}
