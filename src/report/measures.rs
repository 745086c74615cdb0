//! Reports of performance measures and passage times.

use std::io::{self, Write};

use serde_json::json;

use super::json::{Head, common, head, object};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{LongRun, Measures, Passage, Quantity};

impl Rows for Measures {
    fn header(&self) -> Vec<String> {
        let estimated = self.iter().any(|measure| measure.stderr.is_some());
        let names = ["measure", "name", "value", "stderr", "low", "high"];
        names[..if estimated { 6 } else { 3 }].iter().map(|&name| name.into()).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        let width = self.header().len();
        self.iter().try_for_each(|measure| {
            let (quantity, (low, high)) =
                (measure.quantity.to_string(), measure.interval.unwrap_or((f64::NAN, f64::NAN)));
            let [value, low, high] = [measure.value, low, high].map(Cell::Number);
            let stderr = Cell::Rough(measure.stderr.unwrap_or(f64::NAN));
            visit(
                &[Cell::Name(&quantity), Cell::Name(&measure.name), value, stderr, low, high]
                    [..width],
            )
        })
    }
}

impl Measures {
    /// For each quantity, an object from name to value.
    pub(super) fn keys(&self) -> Head {
        let keys = [
            ("population", Quantity::Population),
            ("utilisation", Quantity::Utilisation),
            ("throughput", Quantity::Throughput),
            ("response_time", Quantity::ResponseTime),
        ];
        let values = |quantity| {
            self.iter()
                .filter(move |one| one.quantity == quantity)
                .map(|one| (one.name.as_str(), one.value))
        };
        keys.map(|(key, quantity)| (key, object(values(quantity)))).into()
    }
}

impl LongRun {
    /// Writes the columns `measure`, `name`, `value`, `stderr`, `low` and `high`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let head = || self.head();
        write(format, &self.measures, head, out)
    }

    pub(super) fn head(&self) -> Head {
        let mut head = head("ensemble", &self.model, &self.execution);
        head.extend([
            ("runs", json!(self.runs)),
            ("until", json!(self.times.last())),
            ("points", json!(self.times.len())),
            ("observe", json!(self.requests)),
            ("events", json!(self.execution.events)),
            ("steady", json!(true)),
            ("warm_up", json!(self.times.first())),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        [head, self.measures.keys()].concat()
    }
}

impl Rows for Passage {
    fn header(&self) -> Vec<String> {
        ["time", "cdf", "density"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        (0..self.times.len()).try_for_each(|at| {
            visit(&[self.times[at], self.cdf[at], self.density[at]].map(Cell::Number))
        })
    }
}

impl Passage {
    /// Writes the columns `time`, `cdf` and `density`.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let head = || self.head();
        write(format, self, head, out)
    }

    pub(super) fn head(&self) -> Head {
        let mut head = common("solve", &self.model);
        head.extend(super::json::sampling(&self.times));
        head.extend([
            ("states", json!(self.states)),
            (
                "passage",
                json!({"from": self.from, "to": self.to, "mean": self.mean, "rate": self.rate}),
            ),
            ("warnings", self.warnings.iter().map(|warning| warning.message()).collect()),
        ]);
        head
    }
}
