//! Proves and times this machine's devices, on models that are built in.

mod benchmark;
mod check;
mod known_answers;

pub use benchmark::{Benchmark, Timing, Timings};
pub use check::{Check, Checks, DeviceCheck};

use crate::Adapter;
use crate::diagnostics::Diagnostic;
use crate::engine::gpu;

/// The wanted adapter, or else all, each with its number. Fails if there is none.
fn numbered_adapters(wanted: Option<&str>) -> Result<Vec<(usize, Adapter)>, Diagnostic> {
    let all = crate::adapters();
    let first = gpu::place_among(&all, wanted)?;
    let count = if wanted.is_some() { 1 } else { all.len() };
    Ok(all.into_iter().enumerate().skip(first).take(count).collect())
}
