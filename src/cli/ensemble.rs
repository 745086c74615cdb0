//! `paloma-gpu ensemble`.

use paloma_gpu::Ensemble;

use super::options::{ModelOptions, RunOptions, given};
use super::output::OutputOptions;
use super::{Failure, console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  paloma-gpu ensemble models/sir.plm --runs 1e6 --quantiles 0.05,0.95 -o sir.csv"
)]
pub struct Arguments {
    /// How many runs: 1e6, 1000000 and 1_000_000 are alike
    #[arg(long, value_name = "N", default_value = "1e4", value_parser = values::positive)]
    runs: u64,

    /// The seed of all runs [default: fresh, and reported]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    seed: Option<u64>,

    /// Add a column for each of these quantiles, such as 0.05,0.5,0.95
    #[arg(long, value_name = "LEVELS", value_delimiter = ',', value_parser = values::quantile)]
    quantiles: Vec<f64>,

    #[command(flatten)]
    model: ModelOptions,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    run: RunOptions,
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments { runs, seed, quantiles, model, output, run } = arguments;
    let (model, ensemble) = model.load()?;
    let ensemble =
        given(run.apply(ensemble)?, seed, Ensemble::seed).runs(runs).quantiles(quantiles);
    output.check(&model)?;
    let statistics = ensemble.run_with(console::watcher(runs, quiet))?;
    let written = output.write(|format, out| statistics.write(format, out));
    if statistics.quantile_error > 0.0 {
        let error = statistics.quantile_error;
        console::say(format!(
            "note: there were too many values to count each, so a quantile may be low by {error:.1e} of its size"
        ));
    }
    if !quiet {
        console::say(console::closing_line(&console::counted(runs, "run"), &statistics.execution));
    }
    written
}
