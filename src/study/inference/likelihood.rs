//! A Gaussian likelihood whose mean is the mean field's, and the Laplace approximation of its posterior.
//!
//! Observations of one path are far from independent, so their covariance comes from runs.

use std::sync::Arc;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, ColRef, Mat, Side};

use super::gaussian::{Gaussian, degenerate};
use super::simulator::{AbcSimulator, WeightedParticles};
use crate::analysis::Moments;
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::model::expr::{Binary, Unary};
use crate::model::parameters_in;
use crate::model::{Expr, Observable, PopulationModel};

/// The optimisation starts from the best of this many draws from the priors.
const STARTS: usize = 100;
const MOST_STEPS: usize = 50;
/// How often the covariance is estimated again, at the best parameters so far.
const ROUNDS: usize = 3;
/// The runs of each such estimate: for each observation, and at least.
const RUNS_EACH: usize = 50;
const LEAST_RUNS: usize = 2000;
/// Before the first estimate, an observation's standard deviation is this share of its scale.
const FIRST_ERROR: f64 = 0.03;
/// The step of finite differences, as a share of a prior's standard deviation.
const DIFFERENCE_STEP: f64 = 1e-3;

struct Fitter<'b, 'a> {
    simulator: &'b mut AbcSimulator<'a>,
    model: &'a PopulationModel,
    moments: Moments,
    /// The distribution of the residuals.
    errors: Gaussian,
    increments: Vec<f64>,
}

impl Fitter<'_, '_> {
    fn residuals(&self, draw: &[f64]) -> Result<Vec<f64>, Error> {
        let (plan, model) = (&self.simulator.plan, Arc::new(self.model.at(draw)));
        let curves = self.moments.at(&model, plan.observables.clone(), plan.times.clone())?;
        let terms = plan.terms.iter();
        Ok(terms.map(|term| curves[term.reading].mean[term.point] - term.value).collect())
    }

    /// The negative log posterior density, up to a constant.
    fn cost(&self, draw: &[f64]) -> f64 {
        self.residuals(draw).map_or(f64::INFINITY, |residuals| {
            self.errors.distance(&residuals) / 2.0 - self.simulator.log_prior(draw)
        })
    }

    /// The cost's gradient, and the inverse of its Gauss-Newton Hessian.
    fn slope(&self, draw: &[f64]) -> Result<(Col<f64>, Mat<f64>), Error> {
        let white = |draw: &[f64]| {
            let white = self.errors.whiten(&self.residuals(draw)?);
            Ok::<_, Error>(ColRef::from_slice(&white).to_owned())
        };
        let (here, size) = (white(draw)?, draw.len());
        let mut jacobian = Mat::zeros(here.nrows(), size);
        let (mut gradient, mut hessian) = (Col::zeros(size), Mat::zeros(size, size));
        for (at, &step) in self.increments.iter().enumerate() {
            let (mut low, mut high) = (draw.to_vec(), draw.to_vec());
            (low[at], high[at]) = (draw[at] - step, draw[at] + step);
            jacobian.col_mut(at).copy_from((white(&high)? - white(&low)?) / (2.0 * step));
            let [low, middle, high] =
                [&low[..], draw, &high[..]].map(|draw| -self.simulator.log_prior(draw));
            gradient[at] = (high - low) / (2.0 * step);
            let least = 1e-3 * (DIFFERENCE_STEP / step).powi(2);
            hessian[(at, at)] = ((high - 2.0 * middle + low) / (step * step)).max(least);
        }
        gradient += jacobian.transpose() * here;
        hessian += jacobian.transpose() * &jacobian;
        Ok((gradient, hessian.llt(Side::Lower).map_err(|_| degenerate())?.inverse()))
    }

    fn descend(&self, mut draw: Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut cost = self.cost(&draw);
        for _ in 0..MOST_STEPS {
            let (gradient, covariance) = self.slope(&draw)?;
            let step = covariance * gradient;
            let tries = (0..20).map(|halvings| {
                (0..draw.len()).map(|at| draw[at] - step[at] * 0.5f64.powi(halvings)).collect()
            });
            // A long step could reach parameters at which integration takes very long.
            let is_near = |next: &Vec<f64>| {
                (0..next.len())
                    .all(|at| (next[at] - draw[at]).abs() <= self.increments[at] / DIFFERENCE_STEP)
            };
            let mut costs = tries.filter(is_near).map(|next| (self.cost(&next), next));
            let Some((lower, next)) = costs.find(|found| found.0 < cost) else { break };
            let gain = cost - lower;
            (cost, draw) = (lower, next);
            if gain < 1e-4 {
                break;
            }
        }
        Ok(draw)
    }
}

pub(super) fn fit(
    simulator: &mut AbcSimulator,
    particles: usize,
) -> Result<WeightedParticles, Error> {
    let (whole, terms) = (simulator.ensemble.model(), &simulator.plan.terms);
    whole.ir.check_smooth(&simulator.plan.observables)?;
    let starts = simulator.draw(STARTS, |mut rng| rng.draw_from(simulator.priors));
    let spread = |at: usize| {
        Gaussian::fit(&Vec::from_iter(starts.iter().map(|start| &start[at..=at])), None, &[1e-200])
            .map(|law| DIFFERENCE_STEP / law.whiten(&[1.0])[0])
    };
    let increments = (0..simulator.priors.len()).map(spread).collect::<Result<_, _>>()?;
    let zeros = vec![0.0; terms.len()];
    let variances = Vec::from_iter(terms.iter().map(|term| (FIRST_ERROR / term.weight).powi(2)));
    let errors = Gaussian::new(zeros.clone(), Mat::zeros(terms.len(), terms.len()), &variances)?;
    let runs = LEAST_RUNS.max(RUNS_EACH * terms.len());
    let moments = Moments::new(whole).order(1);
    let mut fitter = Fitter { simulator, model: &whole.ir, moments, errors, increments };

    let best =
        starts.iter().map(|start| (fitter.cost(start), start)).min_by(|a, b| a.0.total_cmp(&b.0));
    let mut draw = fitter.descend(best.expect("there are starts").1.clone())?;
    for _ in 0..ROUNDS {
        let (scores, expected) =
            (fitter.simulator.simulate(&vec![draw.clone(); runs], true)?, fitter.residuals(&draw)?);
        let residuals: Vec<_> = scores.iter().map(|score| &score.residuals[..]).collect();
        // Centred on the mean field, so that its bias counts as variance.
        fitter.errors = Gaussian::about(expected, &residuals, &fitter.simulator.floors())?;
        fitter.errors.mean.clone_from(&zeros);
        draw = fitter.descend(draw)?;
    }
    let (covariance, floors) = (fitter.slope(&draw)?.1, fitter.simulator.parameter_floors(&draw));
    let posterior = Gaussian::new(draw, covariance, &floors)?;
    let draws =
        fitter.simulator.draw(particles, |mut rng| posterior.draw(&posterior.mean, &mut rng));
    Ok(WeightedParticles::even(draws))
}

impl PopulationModel {
    /// With the parameters of one draw.
    fn at(&self, draw: &[f64]) -> Self {
        let pairs = self.priors.iter().zip(draw);
        let values = pairs.map(|(prior, &free)| (prior.parameter, vec![prior.law.value(free)]));
        self.with_parameter_sets(values.collect())
    }

    /// Finite differences fail at a discontinuity. A parameter that sets a count is rounded, so it
    /// is refused too.
    fn check_smooth(&self, observables: &[Observable]) -> Result<(), Diagnostic> {
        let mut drawn = vec![false; self.parameters.len()];
        self.priors.iter().for_each(|prior| drawn[prior.parameter as usize] = true);
        let drawn = self.following(drawn);
        let reads = |expr: &Expr| parameters_in(expr).into_iter().any(|id| drawn[id]);
        let initial = self.populations.iter().map(|population| &population.initial_definition);
        let assigned = self.events.iter().flat_map(|event| &event.assignments).map(|pair| &pair.1);
        let links = self.audiences.iter().flat_map(|audience| &audience.links);
        let steps = self.parameters.iter().flat_map(|one| &one.schedule).flat_map(|it| &it.steps);
        let mut formulas = (self.transitions.iter().map(|transition| &transition.rate))
            .chain(links.flat_map(|link| [&link.weight, &link.accept]))
            .chain(self.parameters.iter().map(|parameter| &parameter.definition))
            .chain(steps.map(|step| &step.1))
            .chain(observables.iter().map(|observable| &observable.value));
        let times = self.parameters.iter().flat_map(|one| &one.schedule).flat_map(|it| &it.times);
        if !initial.chain(assigned).chain(times).any(reads)
            && !formulas.any(|expr| jumps(expr, &reads))
        {
            return Ok(());
        }
        let message = "the moments engine cannot fit a parameter that gives a count or the time of a step, or is rounded or compared";
        Err(Diagnostic::new(Code::Unsupported, message).with_help("leave out `--engine moments`"))
    }
}

/// Whether some part that `varies` is rounded or compared.
fn jumps(expr: &Expr, varies: &impl Fn(&Expr) -> bool) -> bool {
    match expr {
        Expr::Unary(Unary::Floor | Unary::Ceil | Unary::Not, _)
        | Expr::Binary(Binary::Mod | Binary::Rem, _) => varies(expr),
        Expr::Binary(op, _) if op.gives_truth() => varies(expr),
        _ => expr.children().iter().any(|child| jumps(child, varies)),
    }
}
