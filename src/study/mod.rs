//! What combines ensembles and analyses.

mod devices;
mod inference;
mod query;
mod reduction;
mod sensitivity;
mod sweep;
mod validation;

pub use devices::{Benchmark, Check, Checks, DeviceCheck, Timing, Timings};
pub use inference::{Estimate, Fit, Inference, Particle, Posterior, Prediction};
pub use query::{Answer, Answers, Engine, Query, Stage};
pub use reduction::{Coupled, Measured, Reduced, Reduction};
pub use sensitivity::{Effect, Effects, Sensitivity};
pub use sweep::{Sweep, Swept};
pub use validation::{Comparison, Validation, Verdict, Verdicts};

/// One of several seeds that follow from `seed`. They are far apart, so the next seed shares none.
fn nth_seed(seed: u64, number: u64) -> u64 {
    seed.wrapping_add(number.wrapping_mul(0x9e37_79b9_7f4a_7c15))
}
