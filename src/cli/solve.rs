//! `paloma-gpu solve`.

use std::time::Instant;

use paloma_gpu::Chain;

use super::options::{ModelFile, TimeOptions, given, size};
use super::output::OutputOptions;
use super::{Failure, console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  paloma-gpu solve models/sir.plm --steady --distribution --observe R"
)]
pub struct Arguments {
    /// Give the long run, with throughputs
    #[arg(long, conflicts_with_all = ["until", "points"])]
    steady: bool,

    /// Give the probability of each value, instead of the mean and sd
    #[arg(long)]
    distribution: bool,

    /// Refuse a larger chain
    #[arg(long, value_name = "N", default_value = "2e6", value_parser = values::positive)]
    max_states: u64,

    #[command(flatten)]
    model: ModelFile,

    #[command(flatten)]
    time: TimeOptions,

    #[command(flatten)]
    output: OutputOptions,
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments { steady, distribution, max_states, model: file, time, output } = arguments;
    let model = file.load()?;
    let chain = Chain::new(&model).points(size(time.points)).max_states(size(max_states));
    let chain = given(chain.distributions(distribution), time.until, Chain::until);
    let chain = file.observe.iter().fold(chain, Chain::observe);
    output.check(&model)?;
    let began = Instant::now();
    let solution = if steady { chain.steady() } else { chain.solve() }?;
    let seconds = began.elapsed().as_secs_f64();
    let written = output.write(|format, out| solution.write(format, out));
    if !quiet {
        let deadlock = if solution.deadlock { "a deadlock can be reached" } else { "no deadlock" };
        let states = console::counted(solution.states as u64, "state");
        console::say(format!("{states} in {seconds:.2} s, {deadlock}"));
    }
    written
}
