//! Reports of a posterior, its particles and its predictions.

use std::io::{self, Write};

use serde_json::{Map, json};

use super::json::{Head, head};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{Estimate, Fit, Posterior, Prediction};

const QUANTILES: [&str; 3] = ["q0.025", "q0.5", "q0.975"];

impl Rows for Posterior {
    fn header(&self) -> Vec<String> {
        [&["parameter", "mean", "sd"][..], &QUANTILES, &["informed"]]
            .concat()
            .into_iter()
            .map(String::from)
            .collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.estimates.iter().try_for_each(|one| {
            let [low, median, high] = one.quantiles.map(Cell::Number);
            visit(&[
                Cell::Name(&one.parameter),
                Cell::Number(one.mean),
                Cell::Rough(one.sd),
                low,
                median,
                high,
                Cell::Truth(Some(one.is_informed)),
            ])
        })
    }
}

struct Particles<'a>(&'a Posterior);

impl Rows for Particles<'_> {
    fn header(&self) -> Vec<String> {
        let names: Vec<_> = self.0.estimates.iter().map(|one| one.parameter.clone()).collect();
        let weight =
            if names.iter().any(|name| name == "weight") { "particle_weight" } else { "weight" };
        [names, vec![weight.into()]].concat()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.0.particles.iter().try_for_each(|one| {
            visit(
                &one.values
                    .iter()
                    .copied()
                    .chain([one.weight])
                    .map(Cell::Number)
                    .collect::<Vec<_>>(),
            )
        })
    }
}

struct Predictions<'a>(&'a [Prediction]);

impl Rows for Predictions<'_> {
    fn header(&self) -> Vec<String> {
        [["time", "observable", "observed"], QUANTILES]
            .concat()
            .into_iter()
            .map(String::from)
            .collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.0.iter().try_for_each(|one| {
            let [low, median, high] = one.quantiles.map(Cell::Number);
            visit(&[
                Cell::Number(one.time),
                Cell::Name(&one.observable),
                Cell::Number(one.observed),
                low,
                median,
                high,
            ])
        })
    }
}

impl Posterior {
    /// Writes one row for each [`Estimate`].
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(self, format, out)
    }

    /// Writes a column for each parameter, and `weight`.
    pub fn write_particles(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(&Particles(self), format, out)
    }

    /// Writes one row for each [`Prediction`].
    pub fn write_predictions(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(&Predictions(&self.predictions), format, out)
    }

    fn write_as(&self, rows: &impl Rows, format: Format, out: impl Write) -> io::Result<()> {
        write(format, rows, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let summary = |Estimate {
                           parameter,
                           mean,
                           sd,
                           quantiles: [low, median, high],
                           is_informed,
                       }: &Estimate| {
            (
                parameter.clone(),
                json!({"mean": mean, "sd": sd, "q0.025": low, "q0.5": median, "q0.975": high, "informed": is_informed}),
            )
        };
        let mut head = head("infer", &self.model, &self.execution);
        head.push(("engine", json!(if self.fit == Fit::Abc { "abc" } else { "moments" })));
        head.extend(self.settings.iter().cloned().chain([
            ("posterior", self.estimates.iter().map(summary).collect::<Map<_, _>>().into()),
            ("effective_sample_size", json!(self.effective_size)),
            ("tolerances", json!(self.tolerances)),
            ("summarised", json!(self.is_summarised)),
            ("predictive_coverage", json!(self.share_inside())),
            ("all_runs", json!(self.runs)),
            ("events", json!(self.execution.events)),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]));
        head
    }
}
