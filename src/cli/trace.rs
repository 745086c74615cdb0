//! `paloma-gpu trace`.

use paloma_gpu::Ensemble;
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

    #[command(flatten)]
    model: ModelOptions,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    run: RunOptions,
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.run.time.read_file(arguments.output.paths())?;
    let Arguments { seed, number, model: options, output, run } = arguments;
    let (model, runs) = options.load(&run)?;
    let runs = given(runs, seed, Ensemble::seed);
    output.check(&model)?;
    console::diagnostics(&runs.warnings());
    let trace = runs.trace_with(number, console::watcher(1, quiet))?;
    let map = json!({"observe": ["locations"], "seed": trace.execution.seed});
    let for_map = ensemble(&model, json!([options, run, map]))?;
    let again = || Ok(for_map.trace_with(number, console::watcher(1, quiet))?.figure());
    // The map's run lacks the observable that failed, so it might go on past the failure.
    let has_map = model.is_spatial() && trace.failure.is_none();
    let figure = || if has_map { output.mapped(trace.figure(), again) } else { trace.figure() };
    let written = output.write_with(|format, out| trace.write(format, out), figure);
    if let Some(failure) = trace.failure {
        return Err(failure.into());
    }
    if !quiet {
        console::say(console::closing_line(&format!("run {number}"), &trace.execution));
    }
    written
}
