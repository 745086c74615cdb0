//! `paloma-gpu ensemble`.

use std::path::PathBuf;

use paloma_gpu::Reduction;
use serde::Serialize;
use serde_json::json;

use super::failure::Failure;
use super::options::{ModelOptions, ReduceOption, Responses, RunOptions, given, request};
use super::results::OutputOptions;
use super::sharing::{Shareable, SharingOptions};
use super::sweep::SweepOptions;
use super::work::Invocation;
use super::{console, reduce, values, work};

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("reduce", |reduce| reduce.conflicts_with_all(["shard", "checkpoint"])))]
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

    /// Give the share of the runs that has each value, instead of the mean and sd
    #[arg(long, conflicts_with_all = ["quantiles", "steady", "reduce"])]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    distribution: bool,

    /// Give the covariance and correlation of each two observables, instead of the mean and sd
    #[arg(long, conflicts_with_all = ["quantiles", "distribution", "steady", "reduce"])]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    covariance: bool,

    /// Also write every run's samples to a .csv, .csv.gz or .npy file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["steady", "sweep", "reduce", "shard", "checkpoint"])]
    #[serde(skip)]
    paths: Option<PathBuf>,

    /// Give long-run averages and performance measures, with confidence intervals
    #[arg(long, conflicts_with_all = ["quantiles", "reduce", "times"])]
    steady: bool,

    /// With --steady, measure nothing before this time [default: a fifth of the end time]
    #[arg(long, value_name = "T", value_parser = values::time_from_zero, requires = "steady")]
    warm_up: Option<f64>,

    #[command(flatten)]
    #[serde(flatten)]
    responses: Responses,

    /// Draw the parameters that have priors afresh for each run
    #[arg(long, conflicts_with_all = ["steady", "reduce"])]
    prior: bool,

    #[command(flatten)]
    #[serde(flatten)]
    sweep: SweepOptions,

    #[command(flatten)]
    #[serde(skip)]
    reduce: ReduceOption,

    #[command(flatten)]
    #[serde(flatten)]
    pub model: ModelOptions,

    #[command(flatten)]
    #[serde(skip)]
    output: OutputOptions,

    #[command(flatten)]
    #[serde(flatten)]
    pub run: RunOptions,

    #[command(flatten)]
    #[serde(skip)]
    sharing: SharingOptions,
}

pub const COMMAND: &str = "ensemble";

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.run.time.read_file(arguments.output.paths().iter().chain(&arguments.paths))?;
    let mut options = json!(arguments);
    options["partial"] = true.into();
    let Arguments {
        sweep,
        reduce,
        paths,
        model: ModelOptions { file, .. },
        output,
        run,
        sharing,
        ..
    } = arguments;
    let model = file.source.read()?;
    sweep.check(&file.source)?;
    if let Some(paths) = paths {
        run.devices.device()?;
        return work::run_with_paths(
            &request(COMMAND, Some(&model), &options)?,
            &paths,
            &output,
            quiet,
        );
    }
    let Some(error) = reduce.reduce else {
        let work =
            Shareable { command: COMMAND, model: Some(&model), options, devices: &run.devices };
        return sharing.run(work, output, quiet);
    };
    if sweep.is_given() {
        return Err(Failure::Usage(
            "a reduction holds for one point, so `--reduce` cannot go with `--sweep`".into(),
        ));
    }
    let whole = request(COMMAND, Some(&model), &options)?;
    work::check(&whole, &output)?;
    let reduction = given(Reduction::new(&model).error(error), run.time.end(), Reduction::until);
    let reduced = file.observe.iter().fold(reduction, Reduction::target).run()?;
    console::diagnostics(&reduced.warnings);
    if !quiet {
        console::say(reduce::summary(&reduced));
    }
    // The reduced model has the targets as its own observables.
    options["observe"] = json!([]);
    let request = request(COMMAND, Some(&reduced.model), &options)?;
    Invocation { unreduced: &whole, ..Invocation::of(&request) }.finish(&output, quiet)
}
