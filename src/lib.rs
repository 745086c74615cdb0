//! Exact stochastic simulation of large populations of interacting agents, on GPU and CPU.

mod diagnostics;
mod lang;
mod model;

pub use diagnostics::{Diagnostic, Error, Location, explain};
