//! The one trait through which any result is written or drawn.

use std::io::{self, Write};

use serde_json::json;

use super::Format;
#[cfg(feature = "plot")]
use crate::Figure;
#[cfg(feature = "bikes")]
use crate::bikes::{Forecasts, Outcome, Scores};
use crate::{
    Answers, Approximation, Checks, Compression, Diagnostic, Effects, EventTrace, LongRun, Passage,
    Posterior, Reduced, Solution, Statistics, Structure, Swept, Timings, Trace, Verdicts,
};

/// A result of any kind. Each also has `write` and `figure` of its own, which say what they give.
///
/// ```
/// use paloma_gpu::{Ensemble, Format, Model, Moments, Report};
///
/// let model = Model::load("models/sir.plm")?;
/// let simulated = Ensemble::new(&model).runs(9).run()?;
/// let mean_field = Moments::new(&model).order(1).solve()?;
/// for result in [&simulated as &dyn Report, &mean_field] {
///     let mut csv = Vec::new();
///     result.write(Format::Csv, &mut csv).unwrap();
///     assert!(csv.starts_with(b"time,observable,mean,sd"));
/// }
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
pub trait Report {
    /// Writes its rows.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()>;

    /// Its picture, which is empty if it has none.
    #[cfg(feature = "plot")]
    fn figure(&self) -> Figure {
        Figure::default()
    }

    /// Why it may mislead. A sweep gives the first warning of each kind.
    fn warnings(&self) -> Vec<Diagnostic> {
        Vec::new()
    }
}

/// A result whose performance measures are reported in place of its observables.
#[derive(Debug)]
pub(crate) struct MeasuresOf<T>(pub T);

/// The moment equations as text.
#[derive(Debug)]
pub(crate) struct Equations {
    pub model_hash: String,
    pub lines: Vec<String>,
}

/// Implements the trait by each type's own `write`, and by these functions for the other methods.
macro_rules! reports {
    ($figure:expr, $warnings:expr; $($result:ty),+) => {$(
        impl Report for $result {
            fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
                Self::write(self, format, out)
            }

            #[cfg(feature = "plot")]
            fn figure(&self) -> Figure {
                ($figure)(self)
            }

            fn warnings(&self) -> Vec<Diagnostic> {
                ($warnings)(self)
            }
        }
    )+};
}

reports!(Self::figure, |it: &Self| it.warnings.clone();
    Answers, Approximation, Effects, EventTrace, LongRun, Passage, Posterior, Solution, Verdicts);
#[cfg(feature = "bikes")]
reports!(Self::figure, |it: &Self| it.warnings.clone(); Forecasts, Outcome, Scores);
reports!(Self::figure, first_of_each_kind;
    Swept<Answers>, Swept<Approximation>, Swept<LongRun>, Swept<Passage>, Swept<Solution>);
reports!(Self::figure, |_| Vec::new(); Statistics, Swept<Statistics>, Trace);
reports!(|_| Figure::default(), |_| Vec::new(); Checks, Compression, Structure, Timings);
reports!(|_| Figure::default(), |it: &Self| it.warnings.clone(); Reduced);

macro_rules! reports_of_measures {
    ($($result:ty),+) => {$(
        impl Report for MeasuresOf<$result> {
            fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
                self.0.write_measures(format, out)
            }

            #[cfg(feature = "plot")]
            fn figure(&self) -> Figure {
                self.0.figure_of_measures()
            }

            fn warnings(&self) -> Vec<Diagnostic> {
                self.0.warnings()
            }
        }
    )+};
}

reports_of_measures!(Approximation, Solution, Swept<Approximation>, Swept<Solution>);

impl Report for Equations {
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let Self { model_hash, lines } = self;
        if format != Format::Json {
            return lines.iter().try_for_each(|line| writeln!(out, "{line}"));
        }
        let count = lines.iter().filter(|line| line.starts_with("d ")).count();
        let report = json!({
            "format_version": 1, "model_hash": model_hash, "equations": count, "system": lines,
        });
        writeln!(out, "{report:#}")
    }
}

fn first_of_each_kind<T: Report>(swept: &Swept<T>) -> Vec<Diagnostic> {
    let mut all: Vec<_> = swept.results.iter().flat_map(T::warnings).collect();
    all.sort_by_key(Diagnostic::code);
    all.dedup_by_key(|warning| warning.code());
    all
}
