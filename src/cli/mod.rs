//! Arguments in, reports out. It uses only the library's public API.

mod bench;
mod bikes;
mod check;
mod compile;
mod completions;
mod console;
mod devices;
mod ensemble;
mod examples;
mod explain;
mod failure;
mod infer;
mod interrupt;
mod merge;
mod moments;
mod node;
mod options;
mod output;
mod query;
mod reduce;
mod results;
mod sensitivity;
mod shardable;
mod sharing;
mod solve;
mod structure;
mod submit;
mod summary;
mod sweep;
mod times;
mod trace;
mod validate;
mod values;
mod words;
mod work;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use failure::Failure;

/// Stochastic simulation and analysis of large populations of interacting agents, on GPU and CPU.
#[derive(Parser)]
#[command(
    name = "paloma-gpu",
    version,
    after_help = "Example:\n  paloma-gpu examples -o models\n  paloma-gpu ensemble models/sir.plm --runs 1e6"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,

    /// Show no progress and no closing line
    #[arg(short, long, global = true, display_order = 900)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate many runs and report their statistics
    Ensemble(ensemble::Arguments),
    /// Replay one run of an ensemble
    Trace(trace::Arguments),
    /// Approximate means and spreads by mean-field or moment-closure equations
    Moments(moments::Arguments),
    /// Solve a small model exactly
    Solve(solve::Arguments),
    /// Hold the GPU, the CPU, the exact solution and the equations against each other
    Validate(validate::Arguments),
    /// Find a model's invariants, bounds and deadlocks, without listing its states
    Structure(structure::Arguments),
    /// Ask for probabilities and rewards, of the whole model or of one agent
    Query(query::Arguments),
    /// Drop the transitions that barely touch some targets
    Reduce(reduce::Arguments),
    /// Rank the parameters by their effect on each observable
    Sensitivity(sensitivity::Arguments),
    /// Learn the parameters that have priors from data
    Infer(infer::Arguments),
    /// Fit, simulate and forecast a bike-sharing system from an operator's files
    #[command(
        subcommand,
        after_help = "Example:\n  paloma-gpu bikes simulate city.json -o day.html"
    )]
    Bikes(bikes::Command),
    /// Join the shards of an ensemble, a query or a simulated day
    Merge(merge::Arguments),
    /// Submit shards and their merge to Slurm
    Submit(submit::Arguments),
    /// Report a model's errors, warnings and size
    Check(check::Arguments),
    /// Write a model's flat tables and its WGSL
    Compile(compile::Arguments),
    /// List the CPU and the GPU adapters, or hold the adapters to known answers
    Devices(devices::Arguments),
    /// Time built-in models on each device
    Bench(bench::Arguments),
    /// Explain an error or warning code
    Explain(explain::Arguments),
    /// List the example models, print one, or write them to a folder
    Examples(examples::Arguments),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Arguments),
}

/// A flag with an optional value, or with several, gives up a word that the command needs.
fn parse(line: Vec<OsString>) -> Arguments {
    let line = words::with_usual_value(line, "--reduce", options::ReduceOption::USUAL);
    Arguments::try_parse_from(&line).unwrap_or_else(|error| {
        let lacks_one = error.kind() == ErrorKind::MissingRequiredArgument;
        let again = words::with_city_apart(line).filter(|_| lacks_one);
        again.and_then(|line| Arguments::try_parse_from(line).ok()).unwrap_or_else(|| error.exit())
    })
}

pub fn main() -> ExitCode {
    let Arguments { command, quiet } = parse(std::env::args_os().collect());
    interrupt::install();
    let result = match command {
        Command::Ensemble(arguments) => ensemble::run(arguments, quiet),
        Command::Trace(arguments) => trace::run(arguments, quiet),
        Command::Moments(arguments) => moments::run(arguments, quiet),
        Command::Solve(arguments) => solve::run(arguments, quiet),
        Command::Validate(arguments) => validate::run(arguments, quiet),
        Command::Structure(arguments) => structure::run(arguments, quiet),
        Command::Query(arguments) => query::run(arguments, quiet),
        Command::Reduce(arguments) => reduce::run(arguments, quiet),
        Command::Sensitivity(arguments) => sensitivity::run(arguments, quiet),
        Command::Infer(arguments) => infer::run(arguments, quiet),
        Command::Bikes(command) => bikes::run(command, quiet),
        Command::Merge(arguments) => merge::run(arguments, quiet),
        Command::Submit(arguments) => submit::run(arguments, quiet),
        Command::Check(arguments) => check::run(arguments),
        Command::Compile(arguments) => compile::run(arguments, quiet),
        Command::Devices(arguments) => devices::run(arguments, quiet),
        Command::Bench(arguments) => bench::run(arguments, quiet),
        Command::Explain(arguments) => explain::run(arguments),
        Command::Examples(arguments) => examples::run(arguments, quiet),
        Command::Completions(arguments) => completions::run(arguments, Arguments::command()),
    };
    ExitCode::from(result.map_or_else(Failure::report, |()| 0))
}
