//! `paloma-gpu solve`.

use serde::Serialize;
use serde_json::json;

use super::failure::Failure;
use super::options::{ModelFile, Responses, request};
use super::results::OutputOptions;
use super::sweep::SweepOptions;
use super::times::TimeOptions;
use super::{values, work};

/// Under this name, clap takes a list as one value.
type Actions = Vec<String>;

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  paloma-gpu solve models/sir.plm --steady --distribution --observe R"
)]
pub struct Arguments {
    /// Give the long run, with its performance measures
    #[arg(long, conflicts_with_all = ["until", "points", "times"])]
    steady: bool,

    /// Give the probability of each value, instead of the mean and sd
    #[arg(long)]
    distribution: bool,

    /// Give the performance measures at the end, instead of the observables
    #[arg(long, conflicts_with = "distribution")]
    measures: bool,

    #[command(flatten)]
    #[serde(flatten)]
    responses: Responses,

    /// Give the distribution of the time from one of these actions...
    #[arg(long, value_name = "ACTION,ACTION", value_parser = values::actions, requires = "passage_to")]
    #[arg(conflicts_with_all = ["distribution", "measures", "observe", "states"])]
    passage_from: Option<Actions>,

    /// ...to the next of these, in the long run
    #[arg(long, value_name = "ACTION,ACTION", value_parser = values::actions, requires = "passage_from")]
    passage_to: Option<Actions>,

    /// Refuse a larger chain
    #[arg(long, value_name = "N", default_value = "2e6", value_parser = values::positive)]
    max_states: u64,

    #[command(flatten)]
    #[serde(flatten)]
    sweep: SweepOptions,

    #[command(flatten)]
    #[serde(flatten)]
    model: ModelFile,

    #[command(flatten)]
    #[serde(flatten)]
    time: TimeOptions,

    #[command(flatten)]
    #[serde(skip)]
    output: OutputOptions,
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.time.read_file(arguments.output.paths())?;
    let source = &arguments.model.source;
    let request = request("solve", Some(&source.read()?), &json!(arguments))?;
    arguments.sweep.check(source)?;
    work::run(&request, &arguments.output, quiet)
}
