//! `paloma-gpu query`.

use std::convert::Infallible;
use std::path::Path;

use clap::ValueEnum;
use serde::Serialize;
use serde_json::{Value, json};

use super::failure::Failure;
use super::options::{AlgorithmOption, InputPath, ModelSource, ReduceOption, RunOptions};
use super::results::OutputOptions;
use super::sharing::{Shareable, SharingOptions};
use super::sweep::SweepOptions;
use super::values;

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("times", |times| times.hide(true)))]
#[command(mut_arg("reduce", |reduce| reduce.conflicts_with_all(["shard", "checkpoint"])))]
#[command(
    after_help = "Examples:\n  paloma-gpu query models/sir.plm 'P=? [ F<=100 #I > 500 ]' --precision 0.001\n  \
    paloma-gpu query models/members.plm 'R{cost}=? [ C<=1000 ]' --agent Absent --engine fluid"
)]
pub struct Arguments {
    #[command(flatten)]
    #[serde(skip)]
    pub model: ModelSource,

    /// A property in PRISM's notation, or a file of them
    #[arg(value_name = "PROPERTY", required_unless_present = "files", value_parser = property)]
    #[serde(skip)]
    properties: Vec<Property>,

    /// Read properties from this file (repeatable)
    #[arg(long = "properties", value_name = "FILE")]
    #[serde(skip)]
    files: Vec<InputPath>,

    /// How to find the answers. Each engine passes over the flags of the others
    #[arg(long, value_enum, default_value_t = EngineName::Statistical)]
    engine: EngineName,

    /// Ask about a single agent that starts in this state
    #[arg(long, value_name = "STATE")]
    agent: Option<String>,

    /// Runs for each property; the most, with --precision or a threshold [default: 1e4; 1e6 for a threshold]
    #[arg(long, value_name = "N", value_parser = values::positive)]
    runs: Option<u64>,

    /// Simulate until the interval reaches no further than this from the estimate
    #[arg(long, value_name = "E", value_parser = values::precision)]
    precision: Option<f64>,

    /// The probability that an interval holds the truth, and that a verdict is right
    #[arg(long, value_name = "P", default_value = "0.95", value_parser = values::share)]
    confidence: f64,

    /// The seed of all runs [default: fresh, and reported]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    seed: Option<u64>,

    /// For the long run by simulation, measure nothing before this time [default: a fifth of the end time]
    #[arg(long, value_name = "T", value_parser = values::time_from_zero)]
    warm_up: Option<f64>,

    /// Give the first-passage distribution: the probability by each of --points times
    #[arg(long)]
    passage: bool,

    /// For the exact engine, refuse a larger chain
    #[arg(long, value_name = "N", default_value = "2e6", value_parser = values::positive)]
    max_states: u64,

    #[command(flatten)]
    #[serde(flatten)]
    sweep: SweepOptions,

    #[command(flatten)]
    #[serde(flatten)]
    reduce: ReduceOption,

    #[command(flatten)]
    #[serde(flatten)]
    algorithm: AlgorithmOption,

    #[command(flatten)]
    #[serde(skip)]
    output: OutputOptions,

    #[command(flatten)]
    #[serde(flatten)]
    run: RunOptions,

    #[command(flatten)]
    #[serde(skip)]
    sharing: SharingOptions,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum EngineName {
    /// Monitored runs, with a confidence interval
    Statistical,
    /// The Markov chain of a small model
    Exact,
    /// One agent in the mean field of the others
    Fluid,
}

#[derive(Clone, Serialize)]
#[serde(untagged)]
enum Property {
    Text(String),
    File { file: InputPath },
}

/// Every property has brackets, and hardly a file's name does.
fn property(text: &str) -> Result<Property, Infallible> {
    let is_file = !text.contains(['[', '{', '?', '<', '>', '#']) || Path::new(text).is_file();
    Ok(if is_file {
        Property::File { file: InputPath(text.into()) }
    } else {
        Property::Text(text.into())
    })
}

pub const COMMAND: &str = "query";

impl Arguments {
    pub fn options(&self) -> Value {
        let files = self.files.iter().map(|file| Property::File { file: file.clone() });
        let mut options = json!(self);
        options["properties"] = json!(Vec::from_iter(self.properties.iter().cloned().chain(files)));
        options
    }
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let (options, model) = (arguments.options(), arguments.model.read()?);
    arguments.sweep.check(&arguments.model)?;
    let devices = &arguments.run.devices;
    let work = Shareable { command: COMMAND, model: Some(&model), options, devices };
    arguments.sharing.run(work, arguments.output, quiet)
}
