//! What combines ensembles and analyses.

mod evidence;
mod query;
mod reduction;
mod validation;

pub use query::{Answer, Answers, Engine, Query, Stage};
pub use reduction::{Coupled, Measured, Reduced, Reduction};
pub use validation::{Comparison, Validation, Verdict, Verdicts};
