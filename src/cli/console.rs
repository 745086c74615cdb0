//! Standard error: diagnostics, progress and the closing line.

use std::fmt::Display;
use std::io::Write;
use std::ops::ControlFlow;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use paloma_gpu::{Diagnostic, Execution, Method, Progress};

use super::interrupt;

/// Colour is dropped where the stream or `NO_COLOR` asks for that.
pub fn say(message: impl Display) {
    // There is nowhere left to report that standard error is closed.
    let _ = writeln!(anstream::stderr(), "{message}");
}

pub fn diagnostics(diagnostics: &[Diagnostic]) {
    diagnostics.iter().for_each(|diagnostic| say(format!("{}\n", diagnostic.render(true))));
}

/// Shows progress on a terminal until it is dropped, and passes Ctrl-C on.
pub fn watcher(runs: u64, quiet: bool) -> impl FnMut(Progress) -> ControlFlow<()> {
    showing("{bar:30} {human_pos}/{human_len} runs, {msg} events, {eta} left", runs, quiet)
}

/// Likewise, where the number of runs is not known beforehand.
pub fn open_watcher(quiet: bool) -> impl FnMut(Progress) -> ControlFlow<()> {
    showing("{spinner} {human_pos} runs, {msg} events", u64::MAX, quiet)
}

fn showing(
    template: &'static str,
    runs: u64,
    quiet: bool,
) -> impl FnMut(Progress) -> ControlFlow<()> {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(runs) };
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    move |progress| {
        bar.set_position(progress.runs);
        bar.set_message(amount(progress.events as f64));
        if interrupt::requested(progress.runs > 0) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// Three digits, as in `1.62 billion`.
fn amount(value: f64) -> String {
    let units = [(1e12, " trillion"), (1e9, " billion"), (1e6, " million")];
    match units.into_iter().find(|&(unit, _)| value >= unit) {
        Some((unit, name)) => {
            let decimals = 2usize.saturating_sub((value / unit).log10() as usize);
            format!("{:.decimals$}{name}", value / unit)
        }
        None => indicatif::HumanCount(value as u64).to_string(),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// `work` is what was done, such as "1,000 runs".
pub fn closing_line(work: &str, execution: &Execution) -> String {
    let Execution { seed, method, algorithm, events, elapsed, .. } = execution;
    let device = match &execution.adapter {
        Some(adapter) if adapter.software => {
            format!("gpu ({}; a software adapter, so this is not a GPU's speed)", adapter.name)
        }
        Some(adapter) => format!("gpu ({})", adapter.name),
        None => {
            let threads = execution.threads.map(|threads| counted(threads as u64, "thread"));
            let parts =
                [threads, execution.simd.map(|simd| simd.to_string()), execution.fallback.clone()];
            format!("cpu ({})", parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
        }
    };
    let seconds = elapsed.as_secs_f64();
    let speed = amount(*events as f64 / seconds.max(1e-9));
    let method = match method {
        Method::Ssa => format!("algorithm {algorithm}"),
        Method::Agents => "method agents".into(),
        Method::Hybrid => format!(
            "method hybrid (approximate, without the noise of flows), algorithm {algorithm}"
        ),
        _ => format!("method {method} (approximate), algorithm {algorithm}"),
    };
    format!("{work} in {seconds:.2} s on {device}, {method}, seed {seed}, {speed} events/s")
}
