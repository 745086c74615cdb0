//! Reports of moment equations, exact solutions and validations.

use std::io::{self, Write};

use serde_json::{Map, json};

use super::json::{Head, common, sampling, source};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{Approximation, Curve, Measures, Model, Neighbourhood, Solution, Stability, Verdicts};

pub(super) struct Curves<'a> {
    times: &'a [f64],
    curves: &'a [Curve],
    skewness: bool,
}

impl Rows for Curves<'_> {
    fn header(&self) -> Vec<String> {
        let names = ["time", "observable", "mean", "sd"].into_iter();
        names.chain(self.skewness.then_some("skewness")).map(String::from).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        for (point, &time) in self.times.iter().enumerate() {
            for Curve { name, mean, sd, skewness, .. } in self.curves {
                let [mean, sd, skewness] =
                    [mean, sd, skewness].map(|values| Cell::Number(values[point]));
                visit(
                    &[Cell::Number(time), Cell::Name(name), mean, sd, skewness]
                        [..4 + usize::from(self.skewness)],
                )?;
            }
        }
        Ok(())
    }
}

impl Rows for Verdicts {
    fn header(&self) -> Vec<String> {
        [
            "method",
            "verdict",
            "runs",
            "z",
            "p",
            "resolution",
            "mean_error",
            "second_moment_error",
            "note",
        ]
        .map(String::from)
        .into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        for row in &self.comparisons {
            let (verdict, runs) =
                (row.verdict.to_string(), row.runs.map_or(f64::NAN, |runs| runs as f64));
            let mut cells = vec![Cell::Name(&row.method), Cell::Name(&verdict), Cell::Number(runs)];
            cells.extend([row.z, row.p].map(Cell::Rough));
            cells
                .extend([row.resolution, row.mean_error, row.second_moment_error].map(Cell::Share));
            cells.push(Cell::Name(&row.note));
            visit(&cells)?;
        }
        Ok(())
    }
}

fn head(command: &str, model: &Model, times: &[f64], requests: &[String]) -> Head {
    let mut head = common(command, model);
    head.extend(sampling(times));
    head.push(("observe", json!(requests)));
    head
}

/// A table of the steady state goes on with its measures.
fn add_measures(
    format: Format,
    times: &[f64],
    measures: &Measures,
    mut out: impl Write,
) -> io::Result<()> {
    if format != Format::Table || times != [f64::INFINITY] {
        return Ok(());
    }
    writeln!(out)?;
    write(format, measures, Head::new, out)
}

impl Approximation {
    pub(super) fn rows(&self) -> Curves<'_> {
        Curves { times: &self.times, curves: &self.curves, skewness: self.order > 2 }
    }

    /// Writes the columns `time`, `observable`, `mean`, `sd` and, from order 3, `skewness`.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        write(format, &self.rows(), || self.head(), &mut out)?;
        add_measures(format, &self.times, &self.measures, out)
    }

    /// Writes the columns `measure`, `name` and `value`.
    pub fn write_measures(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, &self.measures, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let hops =
            if let Neighbourhood::Hops(hops) = self.neighbourhood { Some(hops) } else { None };
        let growth = self.stability.and_then(|stability| match stability {
            Stability::Stable(rate) => Some(-rate),
            Stability::Unstable(rate) => Some(rate),
            Stability::Neutral => Some(0.0),
            Stability::Undecided => None,
        });
        let mut head = head("moments", &self.model, &self.times, &self.requests);
        head.extend([
            ("order", json!(self.order)),
            ("closure", json!(self.closure.to_string())),
            ("neighbourhood", json!(hops)),
            ("plain", json!(self.plain)),
            ("tolerance", json!(self.tolerance)),
            ("equations", json!(self.equations)),
            ("stiff", json!(self.stiff)),
            ("steady", json!(self.stability.is_some())),
            ("stability", json!(self.stability.map(|stability| stability.to_string()))),
            ("growth_rate", json!(growth)),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        [head, self.measures.keys()].concat()
    }
}

impl Solution {
    pub(super) fn rows(&self) -> Curves<'_> {
        Curves { times: &self.times, curves: &self.curves, skewness: false }
    }

    /// Writes the columns `time`, `observable`, `mean` and `sd`. With distributions, the last two
    /// are `value` and `probability`.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        match self.distributions.is_empty() {
            true => write(format, &self.rows(), || self.head(), &mut out),
            false => write(format, &&self.distributions[..], || self.head(), &mut out),
        }?;
        add_measures(format, &self.times, &self.measures, out)
    }

    /// Writes the columns `measure`, `name` and `value`.
    pub fn write_measures(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, &self.measures, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let mut head = head("solve", &self.model, &self.times, &self.requests);
        head.extend([
            ("steady", json!(self.times == [f64::INFINITY])),
            ("states", json!(self.states)),
            ("deadlock", json!(self.deadlock)),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        [head, self.measures.keys()].concat()
    }
}

impl Verdicts {
    /// Writes one row for each method, with the fields of a [`Comparison`](crate::Comparison).
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, self, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let against = self.against.as_ref().map(|model| source(model).into_iter());
        let against =
            against.map(|keys| keys.map(|(key, value)| (key.into(), value)).collect::<Map<_, _>>());
        let mut head = head("validate", &self.model, &self.times, &self.requests);
        head.extend([
            ("against", json!(against)),
            ("seed", json!(self.seed)),
            ("runs", json!(self.runs)),
            ("agree", json!(self.agree())),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        head
    }
}
