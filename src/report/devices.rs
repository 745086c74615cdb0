//! The checks and the timings of a machine's devices.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::rows::{Cell, Rows};
use super::{Format, json, write};
use crate::{Adapter, Checks, Method, Simd, Timing, Timings};

/// What rows call an adapter. A software one must not pass for a GPU.
fn label(adapters: &[(usize, Adapter)], number: usize) -> String {
    let is_software = adapters.iter().any(|it| it.0 == number && it.1.software);
    format!("{} {number}", if is_software { "software" } else { "gpu" })
}

fn list(adapters: &[(usize, Adapter)]) -> Value {
    let entry = |(number, adapter): &(usize, Adapter)| {
        let mut entry = json::adapter(adapter);
        entry["device"] = label(adapters, *number).into();
        entry
    };
    adapters.iter().map(entry).collect()
}

/// The lines above a table.
fn introduce(adapters: &[(usize, Adapter)], out: &mut impl Write) -> io::Result<()> {
    for (number, Adapter { name, backend, driver, software, .. }) in adapters {
        let kind = if *software { "; this runs on the CPU, and is no GPU" } else { "" };
        writeln!(out, "{}: {name}, {backend}, {driver}{kind}", label(adapters, *number))?;
    }
    writeln!(out)
}

impl Checks {
    /// Writes the columns `device`, `kernel`, `quantity`, `found`, `expected`, `stderr` and
    /// `passed`. A table and JSON also name the adapters.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        if format == Format::Table {
            introduce(&self.adapters, &mut out)?;
        }
        let own = vec![("adapters", list(&self.adapters)), ("passed", json!(self.passed()))];
        write(format, self, || [json::opening("devices"), own].concat(), out)
    }
}

impl Rows for Checks {
    fn header(&self) -> Vec<String> {
        let names = ["device", "kernel", "quantity", "found", "expected", "stderr", "passed"];
        names.map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.results.iter().try_for_each(|check| {
            visit(&[
                Cell::Name(&label(&self.adapters, check.adapter)),
                Cell::Name(&check.kernel),
                Cell::Name(&check.quantity),
                Cell::Number(check.found),
                Cell::Number(check.expected),
                Cell::Rough(check.stderr),
                Cell::Truth(Some(check.passed)),
            ])
        })
    }
}

impl Timings {
    /// Writes a row for each model and device, with the columns that `docs/formats.md` lists. A
    /// table and JSON also describe the machine.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        let (threads, simd) = (self.threads, Simd::widest().to_string());
        let system = format!("{} {}", std::env::consts::OS, std::env::consts::ARCH);
        if format == Format::Table {
            let plural = if threads == 1 { "" } else { "s" };
            writeln!(out, "paloma-gpu {} on {system}", env!("CARGO_PKG_VERSION"))?;
            writeln!(out, "cpu: {threads} thread{plural}, {simd}")?;
            introduce(&self.adapters, &mut out)?;
        }
        let own = vec![
            ("system", json!(system)),
            ("cpu", json!({"threads": threads, "simd": simd})),
            ("adapters", list(&self.adapters)),
        ];
        write(format, self, || [json::opening("bench"), own].concat(), out)
    }

    fn row(
        &self,
        timing: &Timing,
        visit: impl FnOnce(&[Cell]) -> io::Result<()>,
    ) -> io::Result<()> {
        let on_cpu =
            self.results.iter().find(|it| it.model == timing.model && it.adapter.is_none());
        let rate = timing.runs_per_second();
        let (kernel, [runs, seconds, events, mean, stderr], note) = match &timing.trial {
            Ok(trial) => {
                let (execution, last) = (&trial.execution, &trial.series[trial.series.len() - 1]);
                let kernel = match execution.method {
                    Method::Ssa => execution.algorithm.to_string(),
                    method => method.to_string(),
                };
                let [mean, stderr] = [&last.mean, &last.stderr].map(|it| it[it.len() - 1]);
                let (seconds, events) = (execution.elapsed.as_secs_f64(), execution.events as f64);
                (kernel, [trial.runs as f64, seconds, events, mean, stderr], "")
            }
            Err(problem) => (String::new(), [f64::NAN; 5], problem.as_str()),
        };
        visit(&[
            Cell::Name(timing.model),
            Cell::Name(&timing.adapter.map_or("cpu".into(), |it| label(&self.adapters, it))),
            Cell::Name(&kernel),
            Cell::Number(runs),
            Cell::Rough(seconds),
            Cell::Rough(rate),
            Cell::Rough(events / seconds),
            Cell::Rough(rate / on_cpu.map_or(f64::NAN, Timing::runs_per_second)),
            Cell::Rough(timing.start.as_secs_f64()),
            Cell::Number(mean),
            Cell::Rough(stderr),
            Cell::Name(note),
        ])
    }
}

impl Rows for Timings {
    fn header(&self) -> Vec<String> {
        let names = "model device kernel runs seconds runs_per_s events_per_s speed_up start_s \
                     mean stderr note";
        names.split(' ').map(String::from).collect()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.results.iter().try_for_each(|timing| self.row(timing, &mut visit))
    }
}
