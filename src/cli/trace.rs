//! `paloma-gpu trace`.

use paloma_gpu::{Ensemble, Error, Execution};
use serde_json::json;

use super::failure::Failure;
use super::options::{ModelOptions, RunOptions, ensemble, given};
use super::results::OutputOptions;
use super::{console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Example:\n  paloma-gpu trace models/sir.plm --seed 7 --run 42")]
pub struct Arguments {
    /// The ensemble's seed [default: fresh, and reported]
    #[arg(long, value_name = "S", value_parser = values::whole)]
    seed: Option<u64>,

    /// The run's number, from 0
    #[arg(long = "run", value_name = "K", default_value = "0", value_parser = values::whole)]
    number: u64,

    /// List every firing with its time, instead of samples
    #[arg(long, conflicts_with_all = ["points", "times", "observe"])]
    events: bool,

    #[command(flatten)]
    model: ModelOptions,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    run: RunOptions,
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.run.time.read_file(arguments.output.paths())?;
    let Arguments { seed, number, events, model: options, output, run } = arguments;
    let (model, runs) = options.load(&run)?;
    let runs = given(runs, seed, Ensemble::seed);
    output.check(&model)?;
    if events {
        let found = runs.trace_events_with(number, console::watcher(1, quiet))?;
        let written = output.write(&found);
        console::diagnostics(&found.warnings);
        return close(number, found.failure, &found.execution, quiet).and(written);
    }
    console::diagnostics(&runs.warnings());
    let trace = runs.trace_with(number, console::watcher(1, quiet))?;
    let map = json!({"observe": ["locations"], "seed": trace.execution.seed});
    let for_map = ensemble(&model, json!([options, run, map]))?;
    let again = || Ok(for_map.trace_with(number, console::watcher(1, quiet))?.figure());
    // The map's run lacks the observable that failed, so it might go on past the failure.
    let has_map = model.is_spatial() && trace.failure.is_none();
    let figure = || if has_map { output.mapped(trace.figure(), again) } else { trace.figure() };
    let written = output.write_with(|format, out| trace.write(format, out), figure);
    close(number, trace.failure, &trace.execution, quiet).and(written)
}

fn close(
    number: u64,
    failure: Option<Error>,
    execution: &Execution,
    quiet: bool,
) -> Result<(), Failure> {
    if let Some(failure) = failure {
        return Err(failure.into());
    }
    if !quiet {
        console::say(console::closing_line(&format!("run {number}"), execution));
    }
    Ok(())
}
