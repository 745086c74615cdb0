//! The mean field as short pieces of time, in each of which its rates can be taken as constant.

use std::rc::Rc;
use std::sync::Arc;

use super::integration::Integrator;
use super::jumps::fluid_rates;
use super::plan::Plan;
use super::system::System;
use super::trajectory::pass_instant;
use super::{Moments, Stability, equilibrium, signs};
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::model::{Expr, Feature, Observable, PopulationModel};
use crate::progress::UNWATCHED;

/// The pieces for each step of the integrator, and for the whole time at least. Errors fall with
/// the square of a piece's length.
const FINENESS: usize = 32;
const LEAST_PIECES: f64 = 1000.0;
/// Pieces multiplied by the numbers that are kept for each.
const MOST_CELLS: usize = 40_000_000;
/// At rest, a smaller mean is an error of integration.
const EMPTY: f64 = 1e-6;

/// A transition's firings, or the receptions along one of its links.
pub(crate) struct Flow {
    pub transition: usize,
    pub link: Option<usize>,
    /// In terms of the means.
    pub rate: Expr,
}

#[derive(Clone)]
pub(crate) struct Piece {
    pub start: f64,
    /// Infinite for the rest that the mean field comes to.
    pub end: f64,
    /// Of every population, at the two ends.
    pub means: [Rc<[f64]>; 2],
    pub parameters: Rc<[f64]>,
}

impl Piece {
    pub fn means_at(&self, time: f64) -> Vec<f64> {
        let share =
            if self.end.is_finite() { (time - self.start) / (self.end - self.start) } else { 0.0 };
        self.means[0]
            .iter()
            .zip(&*self.means[1])
            .map(|(first, last)| first + share * (last - first))
            .collect()
    }

    pub fn middle(&self) -> f64 {
        if self.end.is_finite() { self.start.midpoint(self.end) } else { self.start }
    }
}

type Visit<'v> = &'v mut dyn FnMut(Piece, &[Flow]) -> Result<(), Diagnostic>;

/// Shows each piece up to `until`, which may be infinite. The flows always come in one order.
/// Gives the warnings.
pub(crate) fn trace(
    model: &Arc<PopulationModel>,
    until: f64,
    visit: Visit,
) -> Result<Vec<Diagnostic>, Error> {
    let features = [Feature::Delay, Feature::RandomProduct, Feature::RandomAssignment];
    model.refuse("the fluid engine", &features, "use `--engine statistical`")?;
    let parameters = (0..).zip(&model.parameters).map(|(id, parameter)| Observable {
        name: parameter.name.as_str().into(),
        span: parameter.span.clone(),
        value: Expr::Parameter(id),
    });
    let timeline = Rc::new(Timeline::of(
        model,
        parameters.collect(),
        None,
        until.is_finite().then(|| vec![until]),
    )?);
    let settings = Moments::new(&crate::Model::built(PopulationModel::default()))
        .order(1)
        .max_equations(usize::MAX);
    let plan = Plan::new(&settings, &timeline, None)?;
    let links =
        model.transitions.iter().map(|transition| 1 + model.state(&[]).links(transition).len());
    let room = (MOST_CELLS / (links.sum::<usize>() + model.populations.len() + 1))
        .clamp(200, 20_000) as f64;

    let (mut counts, mut integrator) =
        (timeline.initial().to_vec(), Integrator::new(&plan, UNWATCHED));
    for stretch in timeline.stretches() {
        let frame = plan.frame(&counts);
        let system = System::derive(&timeline, frame, &plan.unknowns)?;
        let flows = timeline.transitions().iter().enumerate().flat_map(|(transition, one)| {
            let rates = fluid_rates(frame, one).into_iter().enumerate();
            rates.map(move |(place, rate)| Flow { transition, link: place.checked_sub(1), rate })
        });
        let flows: Vec<_> = flows.collect();
        let parameters_at = |time| -> Rc<[f64]> {
            let state = timeline.model().state(&counts).at(time);
            timeline.observables().map(|parameter| parameter.value.eval(&state)).collect()
        };
        let (parameters, reads_time) =
            (parameters_at(integrator.time), timeline.events().horizon.is_some());
        let means = |state: &[f64], least: f64| {
            let mut means: Vec<_> =
                counts[..model.populations.len()].iter().map(|&count| f64::from(count)).collect();
            plan.means(state)
                .for_each(|(id, mean)| means[id] = if mean > least { mean } else { 0.0 });
            Rc::<[f64]>::from(means)
        };

        // A first pass shows where the means change fast.
        let (mut scout, start) = (Integrator::new(&plan, UNWATCHED), integrator.time);
        (scout.time, scout.state, scout.marks) =
            (start, integrator.state.clone(), Some(vec![start]));
        let stability = match stretch.end {
            f64::INFINITY => Some(equilibrium::find(&plan, &system, &mut scout)?),
            end => scout.advance(&system, end, &[], &mut |_, _| {}).map(|()| None)?,
        };
        let mut marks = scout.marks.take().unwrap_or_default();
        marks.extend(stretch.end.is_finite().then_some(stretch.end));
        let end = marks[marks.len() - 1];
        let share = if until.is_finite() { (end - start) / until } else { 1.0 };
        let knots = knots(&marks, LEAST_PIECES.min(room) * share, room * share.max(0.01));

        let mut samples = Vec::new();
        integrator
            .advance(&system, end, &knots, &mut |_, state| samples.push(means(state, 0.0)))?;
        for (times, means) in knots.windows(2).zip(samples.windows(2)) {
            let means = [Rc::clone(&means[0]), Rc::clone(&means[1])];
            let parameters = if reads_time {
                parameters_at(times[0].midpoint(times[1]))
            } else {
                Rc::clone(&parameters)
            };
            visit(Piece { start: times[0], end: times[1], means, parameters }, &flows)?;
        }
        if let Some(stability) = stability {
            let (rest, last) = (means(&scout.state, EMPTY), means(&integrator.state, EMPTY));
            let is_there = rest
                .iter()
                .zip(&*last)
                .all(|(rest, last)| (rest - last).abs() <= 1e-4 * (rest + 1.0));
            if !is_there || matches!(stability, Stability::Unstable(_) | Stability::Neutral) {
                let error = Diagnostic::new(
                    Code::Unsolved,
                    "the mean field comes to no stable rest, so it says nothing of the long run",
                );
                return Err(error
                    .with_help("use `--engine statistical`, or ask about a given time")
                    .into());
            }
            visit(
                Piece {
                    start: end,
                    end: f64::INFINITY,
                    means: [Rc::clone(&rest), rest],
                    parameters,
                },
                &flows,
            )?;
            break;
        }
        pass_instant(&plan, &stretch, &mut counts, &mut integrator)?;
    }
    Ok(signs::warnings(&plan, &integrator.negatives).collect())
}

/// Splits the steps between `marks` into at least `least` pieces, and about `most` at most.
fn knots(marks: &[f64], least: f64, most: f64) -> Vec<f64> {
    let (start, end) = (marks[0], marks[marks.len() - 1]);
    let each = (most / marks.len() as f64).min(FINENESS as f64);
    let mut kept: Vec<_> =
        marks.iter().copied().step_by((1.0 / each).ceil() as usize).chain([end]).collect();
    kept.dedup();
    let split = |step: &[f64]| {
        let (from, length) = (step[0], step[1] - step[0]);
        let parts = each.floor().max((least * length / (end - start)).ceil()).max(1.0);
        (0..parts as usize).map(move |part| from + length * part as f64 / parts)
    };
    let mut knots: Vec<_> = kept.windows(2).flat_map(split).chain([end]).collect();
    knots.dedup();
    knots
}
