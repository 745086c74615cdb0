//! Results as tables, CSV, JSON and figures, and nets as PNML and DOT.

mod analyses;
#[cfg(feature = "bikes")]
mod bikes;
mod csv;
mod devices;
mod inference;
mod interface;
mod json;
mod measures;
mod nets;
mod paths;
#[cfg(feature = "plot")]
mod pictures;
mod query;
mod reduction;
mod rows;
mod structure;
mod sweeps;
mod table;

use std::io::{self, Write};

use crate::{EventTrace, Statistics, Trace};
pub use interface::Report;
pub(crate) use interface::{Equations, MeasuresOf};
pub use paths::PathFormat;
use rows::Rows;

/// A way to write results. All have the same rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Aligned columns with six digits, for reading.
    Table,
    /// Comma-separated values at full precision.
    Csv,
    /// The same rows, with all that is needed to repeat the runs.
    Json,
}

impl Statistics {
    /// Writes the columns `time`, `observable`, `mean`, `sd`, `stderr`, `runs` and the quantiles.
    /// With distributions, those after the second are `value` and `probability`. With covariances,
    /// they are `other`, `covariance` and `correlation`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, self, || json::ensemble(self), out)
    }
}

impl Trace {
    /// Writes the columns `time`, `observable` and `value`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, self, || json::trace(self), out)
    }
}

impl EventTrace {
    /// Writes the columns `time` and `action`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, self, || json::event_trace(self), out)
    }
}

fn write(
    format: Format,
    rows: &impl Rows,
    head: impl FnOnce() -> json::Head,
    out: impl Write,
) -> io::Result<()> {
    let mut out = io::BufWriter::new(out);
    match format {
        Format::Table => table::write(rows, &mut out),
        Format::Csv => csv::write(rows, &mut out),
        Format::Json => json::write(head(), rows, &mut out),
    }?;
    out.flush()
}
