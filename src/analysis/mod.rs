//! Deterministic methods: moment equations, the exact chain of a small model, and structure.

mod chain;
mod coupling;
mod individual;
mod means;
mod moments;
mod scc;
mod sparse;
mod structure;
mod timeline;

pub use chain::{Chain, Compression, Difference, Passage, Solution};
pub(crate) use chain::{Checked, USUAL_STATES, check as check_chain};
pub(crate) use coupling::Coupling;
pub(crate) use individual::check as check_agent;
pub use moments::{Approximation, Closure, Moments, Neighbourhood, Stability};
pub use structure::{
    Activity, Case, Deadlock, Firing, Integer, Invariant, Round, Structure, Weights,
};
pub(crate) use timeline::initial_state;

/// One observable's moments, with a value for each sample time. NaN stands for one that is not known.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    /// The observable's name.
    pub name: String,
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub sd: Vec<f64>,
    /// The third central moment over the cube of `sd`. NaN while `sd` is 0.
    pub skewness: Vec<f64>,
    /// The fourth central moment, if the chain was solved.
    pub(crate) fourth: Vec<f64>,
}

impl Curve {
    fn push(&mut self, mean: f64, variance: f64, third: f64) {
        self.mean.push(mean + 0.0);
        self.sd.push(variance.sqrt() + 0.0);
        self.skewness.push(if variance > 0.0 {
            third / variance.powf(1.5) + 0.0
        } else {
            f64::NAN
        });
    }
}
