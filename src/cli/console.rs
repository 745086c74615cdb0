//! Standard error: diagnostics, progress and the closing line.

use std::fmt::Display;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use paloma_gpu::{Diagnostic, Execution, Method, Progress, Task, TimeLeft};

use super::interrupt;

/// Fine enough for work that takes years to have a pace.
const BAR_STEPS: u64 = 1 << 40;
/// Shorter work shows no bar.
const BAR_DELAY: Duration = Duration::from_millis(100);

/// Colour is dropped where the stream or `NO_COLOR` asks for that.
pub fn say(message: impl Display) {
    // There is nowhere left to report that standard error is closed.
    let _ = writeln!(anstream::stderr(), "{message}");
}

pub fn diagnostics(diagnostics: &[Diagnostic]) {
    diagnostics.iter().for_each(|diagnostic| say(format!("{}\n", diagnostic.render(true))));
}

/// Shows progress on a terminal until it is dropped, warns of long work, and passes Ctrl-C on.
pub fn watcher(runs: u64, quiet: bool) -> impl FnMut(Progress) -> ControlFlow<()> {
    showing(Some(runs), quiet)
}

/// Likewise, where the number of runs is not known beforehand, or there are none.
pub fn open_watcher(quiet: bool) -> impl FnMut(Progress) -> ControlFlow<()> {
    showing(None, quiet)
}

fn share(progress: &Progress) -> Option<f64> {
    (progress.due > 0.0).then(|| (progress.done / progress.due).clamp(0.0, 1.0))
}

/// The bar's template, and its message.
fn describe(progress: &Progress, runs: Option<u64>) -> (&'static str, String) {
    let Progress { task, done, .. } = *progress;
    let (finished, events) = (HumanCount(progress.runs), amount(progress.events as f64));
    let message = match (task, runs) {
        (Task::Simulating, Some(runs)) => {
            format!("{finished}/{} runs, {events} events", HumanCount(runs))
        }
        (Task::Simulating, None) => format!("{finished} runs, {events} events"),
        (Task::Listing, _) => format!("{task}: {}", amount(done)),
        _ => task.to_string(),
    };
    match share(progress) {
        Some(_) if runs.is_some() || task != Task::Simulating => {
            ("{bar:30} {msg}, {eta} left", message)
        }
        _ => ("{spinner} {msg}", message),
    }
}

/// Either of those two.
pub fn showing(runs: Option<u64>, quiet: bool) -> impl FnMut(Progress) -> ControlFlow<()> {
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new(BAR_STEPS) };
    let bar = bar.with_finish(ProgressFinish::AndClear);
    let (began, mut left, mut shown) = (Instant::now(), TimeLeft::default(), None);
    move |mut progress| {
        progress.due = runs.map_or(progress.due, |runs| runs as f64);
        if let Some(warning) = left.update(began.elapsed(), progress) {
            bar.suspend(|| diagnostics(&[warning]));
        }
        if began.elapsed() >= BAR_DELAY {
            let (template, message) = describe(&progress, runs);
            if shown.replace((template, progress.task)) != Some((template, progress.task)) {
                bar.set_style(ProgressStyle::with_template(template).expect("it is valid"));
                bar.reset_eta();
            }
            bar.set_position((share(&progress).unwrap_or(0.0) * BAR_STEPS as f64) as u64);
            bar.set_message(message);
        }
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
        None => HumanCount(value as u64).to_string(),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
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
        Method::Binomial => "method binomial (approximate)".into(),
        Method::Hybrid => format!(
            "method hybrid (approximate, without the noise of flows), algorithm {algorithm}"
        ),
        _ => format!("method {method} (approximate), algorithm {algorithm}"),
    };
    format!("{work} in {seconds:.2} s on {device}, {method}, seed {seed}, {speed} events/s")
}
