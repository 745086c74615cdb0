//! `paloma-gpu sensitivity`.

use paloma_gpu::Sensitivity;
use serde_json::json;

use super::failure::Failure;
use super::options::{ModelOptions, Responses, RunOptions, ensemble};
use super::results::OutputOptions;
use super::{console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("points", |points| points.default_value("2").default_value_if("steady", "true", "101")))]
#[command(mut_arg("points", |points| points.hide_default_value(true).help("Sample times, evenly spaced, both ends included [default: 2; 101 with --steady]")))]
#[command(after_help = "Example:\n  paloma-gpu sensitivity models/sir.plm --observe R --runs 1e5")]
pub struct Arguments {
    /// Move this parameter (repeatable) [default: all that neither have steps nor shape the model]
    #[arg(long = "parameter", value_name = "NAME", value_delimiter = ',')]
    parameters: Vec<String>,

    /// The share by which a parameter moves each way
    #[arg(long, value_name = "SHARE", default_value = "0.05", value_parser = values::share)]
    step: f64,

    /// The runs at each value of each parameter
    #[arg(long, value_name = "N", default_value = "1e4", value_parser = values::positive)]
    runs: u64,

    /// The seed of all runs [default: fresh, and reported]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    seed: Option<u64>,

    /// Take long-run averages and performance measures
    #[arg(long, conflicts_with = "times")]
    steady: bool,

    /// With --steady, measure nothing before this time [default: a fifth of the end time]
    #[arg(long, value_name = "T", value_parser = values::time_from_zero, requires = "steady")]
    warm_up: Option<f64>,

    #[command(flatten)]
    responses: Responses,

    #[command(flatten)]
    model: ModelOptions,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    run: RunOptions,
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.run.time.read_file(arguments.output.paths())?;
    let Arguments { parameters, step, runs, seed, steady, warm_up, responses, model, output, run } =
        arguments;
    let more = json!({"runs": runs, "seed": seed, "warm_up": warm_up});
    let (flags, model) = (json!([model, run, responses, more]), model.file.load()?);
    output.check(&model)?;
    let sensitivity = Sensitivity::new(&ensemble(&model, flags)?).step(step).steady(steady);
    let found = parameters
        .iter()
        .fold(sensitivity, Sensitivity::parameter)
        .run_with(console::open_watcher(quiet))?;
    let written = output.write(&found);
    console::diagnostics(&found.warnings);
    if !quiet {
        console::say(console::closing_line(
            &format!("{} at each value", console::counted(found.runs, "run")),
            &found.execution,
        ));
    }
    written
}
