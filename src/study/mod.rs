//! What combines ensembles and analyses.

mod evidence;
mod validation;

pub use validation::{Comparison, Validation, Verdict, Verdicts};
