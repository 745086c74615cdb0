//! Reports of answers to properties.

use std::io::{self, Write};

use serde_json::json;

use super::json::{Head, common, how};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{Answer, Answers};

fn ends(interval: Option<(f64, f64)>) -> [Cell<'static>; 2] {
    <[f64; 2]>::from(interval.unwrap_or((f64::NAN, f64::NAN))).map(Cell::Number)
}

/// Each column that a row may have, unless this one has nothing for it.
fn columns(answer: &Answer) -> [(&'static str, Option<Cell<'_>>); 9] {
    let [low, high] = ends(answer.interval).map(|end| answer.interval.map(|_| end));
    let count = |count: usize| Cell::Number(count as f64);
    [
        ("property", Some(Cell::Name(&answer.property))),
        ("value", Some(Cell::Number(answer.value))),
        ("low", low),
        ("high", high),
        ("stderr", answer.stderr.map(Cell::Rough)),
        ("runs", answer.runs.map(|runs| Cell::Number(runs as f64))),
        ("states", answer.states.map(count)),
        ("dropped", answer.dropped.map(count)),
        ("holds", answer.threshold.map(|_| Cell::Truth(answer.holds))),
    ]
}

impl Rows for Answers {
    fn header(&self) -> Vec<String> {
        let all: Vec<_> = self.answers.iter().map(columns).collect();
        let used = (0..all[0].len()).filter(|&at| all.iter().any(|row| row[at].1.is_some()));
        used.map(|at| all[0][at].0.into()).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        let header = self.header();
        self.answers.iter().try_for_each(|answer| {
            let used = columns(answer)
                .into_iter()
                .filter(|column| header.iter().any(|name| name == column.0));
            visit(
                &used.map(|column| column.1.unwrap_or(Cell::Number(f64::NAN))).collect::<Vec<_>>(),
            )
        })
    }
}

pub(super) struct Passages<'a>(pub &'a Answers);

impl Rows for Passages<'_> {
    fn header(&self) -> Vec<String> {
        let names = ["property", "time", "value", "low", "high"];
        names[..if self.0.execution.is_some() { 5 } else { 3 }]
            .iter()
            .map(|&name| name.into())
            .collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        let width = self.header().len();
        let mut stages = self
            .0
            .answers
            .iter()
            .flat_map(|answer| answer.passage.iter().map(move |stage| (answer, stage)));
        stages.try_for_each(|(answer, stage)| {
            let [low, high] = ends(stage.interval);
            visit(
                &[
                    Cell::Name(&answer.property),
                    Cell::Number(stage.time),
                    Cell::Number(stage.value),
                    low,
                    high,
                ][..width],
            )
        })
    }
}

impl Answers {
    /// Writes a row for each property, or for each time of its passage.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let head = || self.head();
        match self.has_passages() {
            true => write(format, &Passages(self), head, out),
            false => write(format, self, head, out),
        }
    }

    pub(super) fn has_passages(&self) -> bool {
        self.answers.iter().any(|answer| !answer.passage.is_empty())
    }

    pub(super) fn head(&self) -> Head {
        let mut head = common("query", &self.model);
        head.push(("engine", json!(self.engine.to_string())));
        head.extend(self.settings.iter().cloned().chain(self.execution.iter().flat_map(how)));
        head.extend(self.execution.iter().map(|execution| ("events", json!(execution.events))));
        head.push(("warnings", self.warnings.iter().map(|warning| warning.message()).collect()));
        if let [only] = &self.answers[..] {
            head.extend([("property", json!(only.property)), ("value", json!(only.value))]);
            head.extend(only.interval.map(|interval| ("interval", json!(interval))));
            head.extend(only.runs.map(|runs| ("runs", json!(runs))));
        }
        if self.answers.iter().any(|answer| answer.threshold.is_some()) {
            head.push(("holds", json!(self.holds())));
        }
        head
    }
}
