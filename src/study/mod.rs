//! What combines ensembles and analyses.

mod evidence;
mod inference;
mod query;
mod reduction;
mod sensitivity;
mod sweep;
mod validation;

pub use inference::{Estimate, Fit, Inference, Particle, Posterior, Prediction};
pub use query::{Answer, Answers, Engine, Query, Stage};
pub use reduction::{Coupled, Measured, Reduced, Reduction};
pub use sensitivity::{Effect, Effects, Sensitivity};
pub use sweep::{Sweep, Swept};
pub use validation::{Comparison, Validation, Verdict, Verdicts};
