//! JSON results. They hold no timing, so the same command gives the same bytes.

use std::fmt::Display;
use std::io::{self, Write};

use serde_json::{Map, Value, json};

use super::rows::{Cell, Rows};
use crate::sampling::evenly_spaced;
use crate::{Adapter, EventTrace, Execution, Method, Model, Statistics, Trace};

const FORMAT_VERSION: u32 = 1;

/// The keys before `results`.
pub(super) type Head = Vec<(&'static str, Value)>;

pub(super) fn object<'a>(values: impl Iterator<Item = (&'a str, f64)>) -> Value {
    values.map(|(name, value)| (name.into(), json!(value))).collect::<Map<_, _>>().into()
}

/// What every report starts with.
pub(super) fn opening(command: &str) -> Head {
    vec![
        ("format_version", json!(FORMAT_VERSION)),
        ("version", json!(env!("CARGO_PKG_VERSION"))),
        ("command", json!(command)),
    ]
}

pub(super) fn common(command: &str, model: &Model) -> Head {
    let reduction = model.reduction.map(|error| ("reduce", json!(error)));
    [opening(command), source(model).into(), reduction.into_iter().collect()].concat()
}

pub(super) fn source(model: &Model) -> [(&'static str, Value); 3] {
    [
        ("model", json!(model.files().next())),
        ("model_hash", json!(model.hash())),
        ("parameters", object(model.parameters())),
    ]
}

pub(super) fn head(command: &str, model: &Model, execution: &Execution) -> Head {
    [common(command, model), how(execution)].concat()
}

pub(super) fn adapter(Adapter { name, backend, driver, software, .. }: &Adapter) -> Value {
    json!({"name": name, "backend": backend, "driver": driver, "software": software})
}

pub(super) fn how(execution: &Execution) -> Head {
    let adapter = execution.adapter.as_ref().map(adapter);
    let has_algorithm = !matches!(execution.method, Method::Agents | Method::Binomial);
    let algorithm = has_algorithm.then(|| execution.algorithm.to_string());
    vec![
        ("seed", json!(execution.seed)),
        ("device", json!(execution.device.to_string())),
        ("adapter", json!(adapter)),
        ("method", json!(execution.method.to_string())),
        ("epsilon", json!(execution.epsilon)),
        ("threshold", json!(execution.threshold)),
        ("dt", json!(execution.dt)),
        ("algorithm", json!(algorithm)),
    ]
}

/// The end and the number of these sample times, and the times too unless those two give them.
pub(super) fn sampling(times: &[f64]) -> Head {
    let is_implied = match *times {
        [] | [f64::INFINITY] => true,
        [_] => false,
        [.., end] => evenly_spaced(end, times.len()).eq(times.iter().copied()),
    };
    let both = [("until", json!(times.last())), ("points", json!(times.len()))];
    both.into_iter().chain((!is_implied).then(|| ("times", json!(times)))).collect()
}

pub(super) fn ensemble(statistics: &Statistics) -> Head {
    let mut head = head("ensemble", &statistics.model, &statistics.execution);
    head.push(("runs", json!(statistics.runs)));
    head.extend(sampling(&statistics.times));
    head.extend([
        ("observe", json!(statistics.requests)),
        ("quantiles", json!(statistics.quantile_levels)),
        ("prior", json!(statistics.prior)),
        ("quantile_error", json!(statistics.quantile_error)),
        ("events", json!(statistics.execution.events)),
    ]);
    let flags = [
        ("distribution", !statistics.distributions.is_empty()),
        ("covariance", !statistics.covariances.is_empty()),
        ("partial", statistics.is_partial),
    ];
    head.extend(flags.into_iter().filter(|flag| flag.1).map(|flag| (flag.0, json!(true))));
    head
}

pub(super) fn trace(trace: &Trace) -> Head {
    let (observe, times) = &trace.requests;
    let failure = trace.failure.as_ref().map(|error| error.diagnostics()[0].message());
    let mut head = head("trace", &trace.model, &trace.execution);
    head.push(("run", json!(trace.run)));
    head.extend(sampling(times));
    head.extend([("observe", json!(observe)), ("failure", json!(failure))]);
    head
}

pub(super) fn event_trace(trace: &EventTrace) -> Head {
    let failure = trace.failure.as_ref().map(|error| error.diagnostics()[0].message());
    let mut head = head("trace", &trace.model, &trace.execution);
    head.extend([
        ("run", json!(trace.run)),
        ("until", json!(trace.until)),
        ("events", json!(trace.events.len())),
        ("failure", json!(failure)),
        ("warnings", trace.warnings.iter().map(|warning| warning.message()).collect()),
    ]);
    head
}

/// One row a line, written as it is made, since there can be millions.
pub(super) fn write(
    head: Vec<(&str, impl Display)>,
    rows: &impl Rows,
    out: &mut impl Write,
) -> io::Result<()> {
    writeln!(out, "{{")?;
    for (key, value) in head {
        writeln!(out, "  \"{key}\": {value},")?;
    }
    write!(out, "  \"results\": [")?;
    let (header, mut separator) = (Vec::from_iter(rows.header().into_iter().map(Value::from)), "");
    rows.try_for_each(|row| {
        write!(out, "{}\n    {{", std::mem::replace(&mut separator, ","))?;
        for (at, (key, cell)) in header.iter().zip(row).enumerate() {
            write!(out, "{}{key}: ", if at == 0 { "" } else { ", " })?;
            match cell {
                Cell::Name(name) => write!(out, "{}", json!(name)),
                Cell::Truth(holds) => write!(out, "{}", json!(holds)),
                Cell::Number(value) | Cell::Rough(value) | Cell::Share(value)
                    if !value.is_finite() =>
                {
                    write!(out, "null")
                }
                cell => write!(out, "{cell}"),
            }?;
        }
        write!(out, "}}")
    })?;
    writeln!(out, "\n  ]\n}}")
}
