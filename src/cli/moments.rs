//! `paloma-gpu moments`.

use clap::ValueEnum;
use serde::Serialize;
use serde_json::{Value, json};

use super::failure::Failure;
use super::options::{ModelFile, Responses, request};
use super::results::{OutputOptions, json_file};
use super::sweep::SweepOptions;
use super::times::TimeOptions;
use super::{values, work};

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Example:\n  paloma-gpu moments models/ring_sis.plm --neighbourhood auto")]
pub struct Arguments {
    /// The highest order of moment: 1 is the mean field, 2 adds sd, and 3 skewness
    #[arg(long, value_name = "M", default_value = "2", value_parser = values::positive)]
    order: u64,

    /// What is assumed about higher moments
    #[arg(long, value_enum, default_value_t = ClosureName::Lognormal)]
    closure: ClosureName,

    /// Populations more than D hops apart count as independent; `auto` raises D until results settle
    #[arg(long, alias = "neighborhood", value_name = "D|auto|unlimited", default_value = "unlimited", value_parser = neighbourhood)]
    neighbourhood: Value,

    /// Use the method of Feng's thesis without refinements
    #[arg(long)]
    plain: bool,

    /// Give the equilibrium and its stability
    #[arg(long, conflicts_with_all = ["until", "points", "times"])]
    steady: bool,

    /// Give the performance measures at the end, instead of the observables
    #[arg(long, conflicts_with = "equations")]
    measures: bool,

    #[command(flatten)]
    #[serde(flatten)]
    responses: Responses,

    /// Print the system instead of solving it
    #[arg(long, conflicts_with_all = ["steady", "sweep"])]
    equations: bool,

    /// Refuse a larger system
    #[arg(long, value_name = "N", default_value = "1e5", value_parser = values::positive, help_heading = "Tuning")]
    max_equations: u64,

    /// The integrator's relative tolerance [default: 1e-9; 1e-5 for large non-linear systems]
    #[arg(long, value_name = "E", value_parser = values::number, help_heading = "Tuning")]
    tolerance: Option<f64>,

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

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum ClosureName {
    /// For small or skewed counts
    Lognormal,
    /// Higher cumulants are zero
    Normal,
    /// The linear noise approximation
    Lna,
}

fn neighbourhood(text: &str) -> Result<Value, String> {
    match text {
        "auto" | "unlimited" => Ok(text.into()),
        _ => values::whole(text)
            .map(Value::from)
            .map_err(|_| "expected a number of hops, `auto` or `unlimited`".into()),
    }
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.time.read_file(arguments.output.paths())?;
    let Arguments { model: ModelFile { source, .. }, output, .. } = &arguments;
    let request = request("moments", Some(&source.read()?), &json!(arguments))?;
    arguments.sweep.check(source)?;
    if arguments.equations {
        output.paths().iter().try_for_each(|path| json_file(path, "`--equations`"))?;
    }
    work::run(&request, output, quiet)
}
