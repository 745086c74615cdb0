//! Runs that each draw their own parameters from the priors.

use std::ops::Range;
use std::sync::Arc;

use super::execution::Execution;
use super::journal::{Additive, Completed};
use super::paths::{self, PathSink};
use super::settings::Ensemble;
use super::setup::Setup;
use super::statistics::Statistics;
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::engine::ParameterRng;
use crate::lang;
use crate::model::PopulationModel;
use crate::model::prior::Prior;
use crate::progress::{Progress, Watch};

/// The parameter sets of one program: enough to fill a GPU, and few enough for its tables.
const MOST_SETS: usize = 1 << 18;
/// Sets multiplied by parameters.
const MOST_VALUES: usize = 1 << 24;
/// Sets multiplied by transitions, since each rate is bounded over all sets.
const MOST_RATE_BOUNDS: usize = 1 << 28;

impl PopulationModel {
    /// Its priors, if there are any and all can be drawn from without building the model anew.
    pub(crate) fn drawable_priors(&self) -> Result<&[Prior], Diagnostic> {
        if let Some(prior) =
            self.priors.iter().find(|prior| self.parameters[prior.parameter as usize].shapes_model)
        {
            let message = format!(
                "`{}` shapes the model, so it cannot be drawn for each run",
                self.parameters[prior.parameter as usize].name
            );
            let help = "fix it with `--set`, or `--sweep` it; sizes, indices, times, bounds and priors are built in";
            return Err(Diagnostic::new(Code::NoPrior, message).at(&prior.span).with_help(help));
        }
        let help = "give one in a `.plm` model, as in `param beta = 1e-4 ~ lognormal(-9, 0.5);`, or as the comment `# prior: lognormal(-9, 0.5)` in a `.net` file; `--set` and `--sweep` take it away";
        match self.priors.is_empty() {
            true => Err(Diagnostic::new(Code::NoPrior, "no parameter has a prior").with_help(help)),
            false => Ok(&self.priors),
        }
    }
}

/// How many parameter sets one program of this model can hold.
pub(super) fn most_parameter_sets(model: &PopulationModel) -> usize {
    MOST_SETS
        .min(MOST_VALUES / model.parameters.len().max(1))
        .min(MOST_RATE_BOUNDS / model.transitions.len().max(1))
        .max(1)
}

/// The model with one parameter set for each of `draws`, which are on the priors' unconstrained scales.
pub(super) fn with_draws(
    model: &PopulationModel,
    draws: &[impl AsRef<[f64]>],
) -> Arc<PopulationModel> {
    let values = |(place, prior): (usize, &Prior)| {
        (prior.parameter, draws.iter().map(|draw| prior.law.value(draw.as_ref()[place])).collect())
    };
    Arc::new(model.with_parameter_sets(model.priors.iter().enumerate().map(values).collect()))
}

/// Splits runs into ranges of at most `most`.
pub(super) fn chunks(runs: Range<u64>, most: usize) -> impl Iterator<Item = Range<u64>> {
    runs.clone().step_by(most).map(move |start| start..runs.end.min(start + most as u64))
}

/// The prior predictive statistics. A run's draws depend only on the seed and its number.
pub(super) fn predict(
    ensemble: &Ensemble,
    mut sink: Option<&mut (dyn PathSink + '_)>,
    watch: Watch,
) -> Result<Completed<Statistics>, Error> {
    let (model, ensemble) = (&ensemble.model.ir, &ensemble.clone().seeded());
    let (priors, observables) =
        (model.drawable_priors()?, lang::drawn_observables(model, &ensemble.output.observe)?);
    let mut last = None::<(Setup, _, Execution)>;
    for runs in chunks(0..ensemble.runs, most_parameter_sets(model)) {
        let draw = |run| {
            let mut rng = ParameterRng::new(ensemble.seed_in_use(), run);
            priors
                .iter()
                .map(|prior| prior.law.draw(&mut rng))
                .collect::<smallvec::SmallVec<[f64; 4]>>()
        };
        let varied = with_draws(model, &runs.clone().map(draw).collect::<Vec<_>>());
        let setup =
            ensemble.prepare_from(0.0, || ensemble.program_of(&varied, observables.clone()))?;
        let (earlier, known) = last.take().map(|(_, sums, execution)| (sums, execution)).unzip();
        let done = Progress::of(runs.start, known.as_ref().map_or(0, |execution| execution.events))
            .out_of(ensemble.runs as f64);
        let watch = &mut |now: Progress| watch(now.after(done));
        let found = paths::collect(ensemble, &setup, runs, sink.as_deref_mut(), watch);
        if let Completed::Whole((sums, execution)) = found? {
            last = Some((
                setup,
                earlier.into_iter().fold(sums, Additive::plus),
                execution.after(known),
            ));
        }
    }
    Ok(ensemble
        .recorder
        .complete(|| {
            let (setup, sums, execution) = last.expect("there is a run");
            Statistics::new(ensemble, &setup, sums, execution)
        })
        .transpose()?)
}
