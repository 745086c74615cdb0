//! Reports of sweeps and sensitivities.

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use super::json::{self, Head, object};
use super::query::Passages;
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{Answers, Approximation, Effects, LongRun, Passage, Solution, Statistics, Swept};

/// The keys that no point can change. The others are given for each.
const COMMON: [&str; 31] = [
    "format_version",
    "version",
    "command",
    "model",
    "model_hash",
    "parameters",
    "seed",
    "method",
    "epsilon",
    "threshold",
    "dt",
    "points",
    "times",
    "observe",
    "quantiles",
    "distribution",
    "covariance",
    "prior",
    "steady",
    "order",
    "closure",
    "plain",
    "engine",
    "agent",
    "reduce",
    "confidence",
    "precision",
    "most_runs",
    "device",
    "adapter",
    "property",
];

/// The rows of all points, each after its point's values.
struct Widened<'a, T, F>(&'a Swept<T>, F);

impl<'a, T, R: Rows, F: Fn(&'a T) -> R> Rows for Widened<'a, T, F> {
    fn header(&self) -> Vec<String> {
        let own = (self.1)(&self.0.results[0]).header();
        let name = |name: &String| {
            if own.contains(name) { format!("parameter_{name}") } else { name.clone() }
        };
        self.0.names.iter().map(name).chain(own.iter().cloned()).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.0.points.iter().zip(&self.0.results).try_for_each(|(values, result)| {
            (self.1)(result).try_for_each(|row| {
                let values = values.iter().map(|&value| Cell::Number(value));
                visit(&values.chain(row.iter().copied()).collect::<smallvec::SmallVec<[_; 12]>>())
            })
        })
    }
}

impl<T> Swept<T> {
    fn write_as<'a, R: Rows>(
        &'a self,
        rows: impl Fn(&'a T) -> R,
        head: fn(&T) -> Head,
        format: Format,
        out: impl Write,
    ) -> io::Result<()> {
        write(format, &Widened(self, rows), || self.head(head), out)
    }

    pub(super) fn head(&self, head: fn(&T) -> Head) -> Head {
        let own = |(values, result): (&Vec<f64>, &T)| {
            let values = object(self.names.iter().map(String::as_str).zip(values.iter().copied()));
            // Points that share a dispatch do not know their own events.
            let keys = head(result)
                .into_iter()
                .filter(|key| !COMMON.contains(&key.0) && key.0 != "events");
            Value::from(Map::from_iter(
                [("parameters", values)]
                    .into_iter()
                    .chain(keys)
                    .map(|(key, value)| (key.into(), value)),
            ))
        };
        let mut all: Head =
            head(&self.results[0]).into_iter().filter(|key| COMMON.contains(&key.0)).collect();
        all.iter_mut()
            .filter(|key| key.0 == "parameters")
            .for_each(|key| key.1 = object(self.model.parameters()));
        all.extend(self.execution.iter().map(|execution| ("events", json!(execution.events))));
        all.push(("sweep", self.points.iter().zip(&self.results).map(own).collect()));
        all
    }
}

impl Swept<Statistics> {
    /// As [`Statistics::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(|one| one, json::ensemble, format, out)
    }
}

impl Swept<LongRun> {
    /// As [`LongRun::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(|one| &one.measures, LongRun::head, format, out)
    }
}

impl Swept<Approximation> {
    /// As [`Approximation::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(Approximation::rows, Approximation::head, format, out)
    }

    /// Likewise for [`Approximation::write_measures`].
    pub fn write_measures(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(|one| &one.measures, Approximation::head, format, out)
    }
}

impl Swept<Solution> {
    /// As [`Solution::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        match self.results[0].distributions.is_empty() {
            true => self.write_as(Solution::rows, Solution::head, format, out),
            false => self.write_as(|one| &one.distributions[..], Solution::head, format, out),
        }
    }

    /// Likewise for [`Solution::write_measures`].
    pub fn write_measures(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(|one| &one.measures, Solution::head, format, out)
    }
}

impl Swept<Passage> {
    /// As [`Passage::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        self.write_as(|one| one, Passage::head, format, out)
    }
}

impl Swept<Answers> {
    /// As [`Answers::write`], with a column for each parameter first.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        match self.results[0].has_passages() {
            true => self.write_as(Passages, Answers::head, format, out),
            false => self.write_as(|one| one, Answers::head, format, out),
        }
    }
}

impl Rows for Effects {
    fn header(&self) -> Vec<String> {
        [
            "time",
            "observable",
            "rank",
            "parameter",
            "derivative",
            "stderr",
            "elasticity",
            "low",
            "high",
            "from",
            "to",
        ]
        .map(String::from)
        .into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.effects.iter().try_for_each(|one| {
            let [time, rank, derivative] =
                [one.time, one.rank as f64, one.derivative].map(Cell::Number);
            let [stderr, elasticity, low, high] =
                [one.stderr, one.elasticity, one.interval.0, one.interval.1].map(Cell::Rough);
            visit(&[
                time,
                Cell::Name(&one.observable),
                rank,
                Cell::Name(&one.parameter),
                derivative,
                stderr,
                elasticity,
                low,
                high,
                Cell::Number(one.between[0]),
                Cell::Number(one.between[1]),
            ])
        })
    }
}

impl Effects {
    /// Writes one row for each [`Effect`](crate::Effect).
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        write(format, self, || self.head(), out)
    }

    pub(super) fn head(&self) -> Head {
        let mut head = json::head("sensitivity", &self.model, &self.execution);
        head.extend([
            ("runs", json!(self.runs)),
            ("until", json!(self.sampling.until())),
            ("points", json!(self.sampling.points())),
            ("observe", json!(self.requests)),
            ("steady", json!(self.steady)),
            ("step", json!(self.step)),
            ("events", json!(self.execution.events)),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        head.extend(self.sampling.listed().map(|times| ("times", json!(times))));
        head
    }
}
