//! What holds in every reachable state, found without listing any. `docs/structure.md` has the method.
//!
//! `net` reads the model as a matrix, whose `kernel` has the invariants. For `deadlock`, `enabling`
//! writes a `condition`, `search` solves it over a `simplex`, and `witness` fires a solution.

mod budget;
mod cases;
mod condition;
mod deadlock;
mod enabling;
mod findings;
mod firing;
mod kernel;
mod lemmas;
mod net;
mod properties;
mod search;
mod simplex;
mod terms;
mod witness;

use super::timeline::Timeline;
use crate::Model;
use crate::diagnostics::{Code, Diagnostic, Error};
use condition::Condition;
pub use findings::{Activity, Case, Deadlock, Firing, Integer, Invariant, Round, Weights};
use kernel::Equations;
use net::Net;
use terms::{Terms, gather};

/// A model's activity matrix, invariants, bounds and deadlocks. All of it is exact.
///
/// ```
/// use paloma_gpu::{Deadlock, Model, Structure};
///
/// let model = Model::parse("species A = 9, B; rule join: 2 A -> B @ 1; rule part: B -> 2 A @ 1;")?;
/// let structure = Structure::of(&model)?;
/// assert_eq!(structure.invariants[0].to_string(), "A + 2 B = 9");
/// assert_eq!(structure.deadlock, Deadlock::Free);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Structure {
    /// The model that was analysed.
    pub model: Model,
    /// The rows of the activity matrix: each population's name and initial count.
    pub places: Vec<(String, u32)>,
    /// Its columns.
    pub activities: Vec<Activity>,
    /// Its rank.
    pub rank: usize,
    /// A basis of the sums that no activity changes.
    pub invariants: Vec<Invariant>,
    /// The minimal such sums without a negative weight. None if there are too many.
    pub p_semiflows: Option<Vec<Invariant>>,
    /// The minimal sets of firings that together change nothing. None if there are too many.
    pub t_semiflows: Option<Vec<Weights>>,
    /// For each place, a count that it cannot pass, if one was found.
    pub bounds: Vec<Option<Integer>>,
    /// Whether some invariant has a positive weight for every place. None if that is too hard.
    pub conservative: Option<bool>,
    /// Whether some firings of every activity together change nothing. None if that is too hard.
    pub consistent: Option<bool>,
    /// Whether any two activities that need one place need just the same.
    pub equal_conflict: bool,
    /// Whether a state that enables nothing can be reached.
    pub deadlock: Deadlock,
    /// With other initial counts, a deadlock needs one of these. None if there are too many.
    pub cases: Option<Vec<Case>>,
}

impl Structure {
    /// Analyses a model. The time does not grow with its counts.
    pub fn of(model: &Model) -> Result<Self, Error> {
        let timeline = Timeline::at_start(model, "structural analysis")?;
        let net = Net::new(&model.ir, &timeline)?;
        let changes = net.columns.iter().map(|column| gather(column.change.iter().copied()));
        let conservation = Equations::new(net.places, changes.collect());
        let semiflows = conservation.semiflows();
        let basis = conservation.basis(semiflows.as_deref().unwrap_or_default()).map_err(|_| {
            Diagnostic::new(
                Code::TooLarge,
                "the activity matrix is too large for exact elimination",
            )
            .with_help("analyse a smaller instance, with `--set`")
        })?;
        let dead = Condition::all(
            net.transitions.iter().map(|transition| enabling::condition(&net, transition, false)),
        );

        let weights = |sum: &Terms, name: &dyn Fn(u32) -> String| {
            Weights(sum.iter().map(|(id, weight)| (name(*id), Integer(weight.clone()))).collect())
        };
        let invariant = |sum: &Terms| Invariant {
            weights: weights(sum, &|id| net.name(id).into()),
            value: Integer(net.initial_value(sum)),
        };
        let cycle = |sum: &Terms| weights(sum, &|column| net.columns[column as usize].name.clone());
        let arcs =
            |arcs: &[(u32, u32)]| arcs.iter().map(|&(id, number)| (id as usize, number)).collect();
        let activity = |column: &net::Column| Activity {
            name: column.name.clone(),
            pre: arcs(&column.pre),
            post: arcs(&column.post()),
        };
        let bounds = properties::bounds(&net, semiflows.as_ref().unwrap_or(&basis));
        Ok(Self {
            model: model.clone(),
            places: (0..net.places as u32)
                .zip(net.initial)
                .map(|(id, &count)| (net.name(id).into(), count))
                .collect(),
            activities: net.columns.iter().map(activity).collect(),
            rank: net.places - basis.len(),
            invariants: basis.iter().map(invariant).collect(),
            p_semiflows: semiflows.map(|all| all.iter().map(invariant).collect()),
            t_semiflows: Equations::new(net.columns.len(), net.rows())
                .semiflows()
                .map(|all| all.iter().map(cycle).collect()),
            bounds: bounds.into_iter().map(|bound| bound.map(Integer)).collect(),
            conservative: conservation.have_positive_solution(),
            consistent: properties::is_consistent(&net),
            equal_conflict: properties::is_equal_conflict(&net),
            deadlock: deadlock::decide(&net, &basis, &dead),
            cases: cases::find(&net, &basis, &dead).ok(),
        })
    }
}
