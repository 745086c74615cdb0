//! `paloma-gpu query`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use paloma_gpu::{Answers, Engine, Ensemble, Query};

use super::options::{AlgorithmOption, ModelSource, ReduceOption, RunOptions, given, size};
use super::output::OutputOptions;
use super::sweep::{self, SweepOptions};
use super::{Failure, console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Examples:\n  paloma-gpu query models/sir.plm 'P=? [ F<=100 #I > 500 ]' --precision 0.001\n  \
    paloma-gpu query models/members.plm 'R{cost}=? [ C<=1000 ]' --agent Absent --engine fluid"
)]
pub struct Arguments {
    #[command(flatten)]
    model: ModelSource,

    /// A property in PRISM's notation, or a file of them
    #[arg(value_name = "PROPERTY", required_unless_present = "files")]
    properties: Vec<String>,

    /// Read properties from this file (repeatable)
    #[arg(long = "properties", value_name = "FILE", visible_alias = "file")]
    files: Vec<PathBuf>,

    /// How to find the answers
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
    sweep: SweepOptions,

    #[command(flatten)]
    reduce: ReduceOption,

    #[command(flatten)]
    algorithm: AlgorithmOption,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    run: RunOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum EngineName {
    /// Monitored runs, with a confidence interval
    Statistical,
    /// The Markov chain of a small model
    Exact,
    /// One agent in the mean field of the others
    Fluid,
}

/// Every property has brackets, and hardly a file's name does.
fn is_file(text: &str) -> bool {
    !text.contains(['[', '{', '?', '<', '>', '#']) || Path::new(text).is_file()
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments {
        model: source, properties, files, engine, agent, runs, precision, output, ..
    } = arguments;
    let model = source.load()?;
    let ensemble = arguments.run.apply(arguments.algorithm.apply(Ensemble::new(&model)))?;
    let ensemble = given(
        given(ensemble, arguments.seed, Ensemble::seed),
        arguments.warm_up,
        Ensemble::warm_up,
    );
    let query = Query::new(&model).simulation(|_| ensemble).engine(match engine {
        EngineName::Statistical => Engine::Statistical,
        EngineName::Exact => Engine::Exact,
        EngineName::Fluid => Engine::Fluid,
    });
    let query = query
        .confidence(arguments.confidence)
        .passage(arguments.passage)
        .max_states(size(arguments.max_states));
    let query = given(given(query, agent, Query::agent), arguments.reduce.reduce, Query::reduce);
    let query = given(given(query, runs, Query::runs), precision, Query::precision);
    let add = |query: Query, text: &String| {
        if is_file(text) { query.file(text) } else { query.property(text) }
    };
    let query = files.iter().fold(properties.iter().fold(query, add), Query::file);
    let inputs = model.files().chain(properties.iter().map(String::as_str)).map(Path::new);
    output.check_beside(&inputs.chain(files.iter().map(PathBuf::as_path)).collect::<Vec<_>>())?;

    let began = Instant::now();
    let (written, all_hold) = if let Some(sweep) =
        arguments.sweep.sweep(&source, &model, &output)?
    {
        let found = sweep.query(&query, console::open_watcher(quiet))?;
        let (seconds, written) =
            (began.elapsed().as_secs_f64(), output.write(|format, out| found.write(format, out)));
        sweep::warn(&found, |one| &one.warnings);
        sweep::close(&found, found.results.iter().map(runs_of).sum(), seconds, quiet);
        (written, found.results.iter().all(|one| one.holds() == Some(true)))
    } else {
        let found = query.run_with(console::open_watcher(quiet))?;
        let (seconds, written) =
            (began.elapsed().as_secs_f64(), output.write(|format, out| found.write(format, out)));
        console::diagnostics(&found.warnings);
        if !quiet {
            close(&found, seconds);
        }
        (written, found.holds() == Some(true))
    };
    match written {
        Ok(()) | Err(Failure::ClosedPipe) if !all_hold => Err(Failure::CheckFailed),
        written => written,
    }
}

fn runs_of(found: &Answers) -> u64 {
    found.answers.iter().filter_map(|answer| answer.runs).sum()
}

fn close(found: &Answers, seconds: f64) {
    let runs = console::counted(runs_of(found), "run");
    console::say(
        match (&found.execution, found.answers.iter().filter_map(|answer| answer.states).max()) {
            (Some(execution), _) => console::closing_line(&runs, execution),
            (_, Some(states)) => {
                format!("{} in {seconds:.2} s", console::counted(states as u64, "state"))
            }
            _ => format!("the mean field in {seconds:.2} s (approximate)"),
        },
    );
}
