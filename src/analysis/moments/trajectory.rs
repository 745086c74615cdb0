//! Integrates the moment equations between timed events, and samples the observables.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::equilibrium::{self, Stability};
use super::instant;
use super::integration::Integrator;
use super::plan::Plan;
use super::signs;
use super::system::{System, after_event};
use crate::analysis::Curve;
use crate::analysis::timeline::Stretch;
use crate::diagnostics::{Code, Diagnostic, number, rounded};
use crate::measures::Measures;
use crate::progress::Report;

/// Derived systems are cached for periodic schedules, up to this many terms in all.
const MOST_KEPT: usize = 30_000_000;

pub(super) struct MomentTrajectory {
    pub curves: Vec<Curve>,
    pub stability: Option<Stability>,
    pub measures: Measures,
    pub stiff: bool,
    pub warnings: Vec<Diagnostic>,
}

pub(super) fn follow(plan: &Plan, report: Report) -> Result<MomentTrajectory, Diagnostic> {
    let mut integrator = Integrator::new(plan, report);
    follow_with(plan, &mut integrator).map_err(|error| signs::blame(error, &integrator.negatives))
}

fn follow_with(plan: &Plan, integrator: &mut Integrator) -> Result<MomentTrajectory, Diagnostic> {
    let (timeline, mut lost) = (&*plan.timeline, None);
    let (mut counts, mut samples, mut stability) = (timeline.initial().to_vec(), Vec::new(), None);
    let (mut systems, mut kept) = (FxHashMap::<Vec<u32>, Rc<System>>::default(), 0);
    let mut measures = Measures::default();
    for stretch in timeline.stretches() {
        let frame = plan.frame(&counts);
        let system = match systems.get(&counts) {
            Some(system) => Rc::clone(system),
            None => {
                let system = Rc::new(System::derive(timeline, frame, &plan.unknowns)?);
                kept += system.rates.tape.operands.len() + counts.len() + 100;
                systems.extend((kept <= MOST_KEPT).then(|| (counts.clone(), Rc::clone(&system))));
                system
            }
        };
        let mut sample = |time, state: &[f64]| samples.push(system.observed.at_time(time, state));
        if stretch.end.is_finite() {
            integrator.advance(&system, stretch.end, stretch.times, &mut sample)?;
        } else {
            stability = Some(equilibrium::find(plan, &system, integrator)?);
            sample(stretch.end, &integrator.state);
        }
        lost = lost.or_else(|| plan.lost_variance(&system, stretch.end, &integrator.state));
        if let (Some(gauges), []) = (&timeline.gauges, stretch.due_events) {
            let mut means = system.gauged.at_time(stretch.end, &integrator.state);
            // Smaller means are integration error, and a ratio of two such would be meaningless.
            let least = 1e-3 * plan.tolerance;
            // The error of a flow is that of a level times a rate.
            let jacobian = system.rates.jacobian(&integrator.state);
            let slopes = (0..jacobian.len()).flat_map(|row| jacobian.row(row));
            let pace = slopes.map(|slope| slope.1.abs()).fold(0.0, f64::max).min(1.0);
            for (at, mean) in means.iter_mut().enumerate() {
                if mean.abs() < if at < gauges.levels.len() { least } else { least * pace } {
                    *mean = 0.0;
                }
            }
            measures = gauges.measures(&means);
        }
        pass_instant(plan, &stretch, &mut counts, integrator)?;
    }
    let (curves, mut warnings) = curves(plan, &samples)?;
    warnings.splice(..0, signs::warnings(plan, &integrator.negatives).chain(lost));
    Ok(MomentTrajectory { curves, stability, measures, stiff: integrator.stiff, warnings })
}

/// Applies the timed events at the end of a stretch. `counts` holds the deterministic counts.
pub(super) fn pass_instant(
    plan: &Plan,
    stretch: &Stretch,
    counts: &mut [u32],
    integrator: &mut Integrator,
) -> Result<(), Diagnostic> {
    let (timeline, frame) = (&*plan.timeline, plan.frame(counts));
    let (assigned, draws) = instant::assignments(timeline, frame, stretch.due_events)?;
    let (random, known): (_, std::collections::BTreeMap<_, _>) =
        assigned.into_iter().partition(|(id, _)| plan.random[*id as usize]);
    if !random.is_empty() {
        integrator.state =
            after_event(frame, &plan.unknowns, &random, &draws)?.at(&integrator.state);
        integrator.check()?;
    }
    // A value that is not a number was only a temporary of the events.
    known.iter().for_each(|(&id, value)| {
        counts[id as usize] = value.as_number().unwrap_or(0.0).round() as u32
    });
    timeline.temporaries().for_each(|slot| counts[slot as usize] = 0);
    Ok(())
}

fn curves(plan: &Plan, samples: &[Vec<f64>]) -> Result<(Vec<Curve>, Vec<Diagnostic>), Diagnostic> {
    let (mut curves, mut warnings) = (plan.timeline.blank_curves(), Vec::new());
    for (place, (curve, observable)) in
        curves.iter_mut().zip(plan.timeline.observables()).enumerate()
    {
        let mut problem = None;
        let values = || samples.iter().map(|sample| sample.as_chunks::<3>().0[place]);
        let scale =
            values().map(|[mean, variance, _]| variance.max(1e-3 * mean.abs())).fold(0.0, f64::max);
        for (&time, [mean, variance, third]) in plan.timeline.times.iter().zip(values()) {
            let at = |problem: &str| {
                format!("`{}` {problem} at time {}", observable.name, rounded(time))
            };
            if !mean.is_finite() {
                let message = at(&format!("has a mean that is {}", number(mean)));
                let help = "guard it, as in `if #N > 0 then #I / #N else 0`";
                return Err(Diagnostic::new(Code::BadObservable, message)
                    .at(&observable.span)
                    .with_help(help));
            }
            let negative = variance < -100.0 * plan.tolerance * (scale + 1e-2);
            if negative {
                let help = "its `sd` is left empty there; try a wider `--neighbourhood` or another `--closure`";
                problem.get_or_insert((at("has a negative variance"), help));
            } else if variance.is_nan() && plan.unknowns.order > 1 {
                let message = format!(
                    "`{}` is not linear in the counts, so only its mean is given",
                    observable.name
                );
                problem.get_or_insert((message, "`ensemble` and `solve` give its spread"));
            }
            curve.push(mean, if variance < 0.0 && !negative { 0.0 } else { variance }, third);
        }
        let warning = |(message, help)| {
            Diagnostic::new(Code::NoSpread, message).at(&observable.span).with_help(help)
        };
        warnings.extend(problem.map(warning));
    }
    Ok((curves, warnings))
}
