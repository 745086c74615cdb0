//! `paloma-gpu solve`.

use std::time::Instant;

use paloma_gpu::Chain;

use super::options::{ModelFile, Responses, TimeOptions, given, size};
use super::output::OutputOptions;
use super::{Failure, console, values};

/// Under this name, clap takes a list as one value.
type Actions = Vec<String>;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  paloma-gpu solve models/sir.plm --steady --distribution --observe R"
)]
pub struct Arguments {
    /// Give the long run, with its performance measures
    #[arg(long, conflicts_with_all = ["until", "points"])]
    steady: bool,

    /// Give the probability of each value, instead of the mean and sd
    #[arg(long)]
    distribution: bool,

    /// Give the performance measures at the end, instead of the observables
    #[arg(long, conflicts_with = "distribution")]
    measures: bool,

    #[command(flatten)]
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
    model: ModelFile,

    #[command(flatten)]
    time: TimeOptions,

    #[command(flatten)]
    output: OutputOptions,
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments { steady, distribution, measures, max_states, model: file, time, output, .. } =
        arguments;
    let model = file.load()?;
    let chain = Chain::new(&model).points(size(time.points)).max_states(size(max_states));
    let chain = given(chain.distributions(distribution), time.until, Chain::until);
    let chain = file.observe.iter().fold(chain, Chain::observe);
    let chain = arguments.responses.states.iter().fold(chain, Chain::response);
    output.check(&model)?;
    let began = Instant::now();
    if let Some((from, to)) = arguments.passage_from.zip(arguments.passage_to) {
        let passage = chain.passage(&from, &to)?;
        let (states, seconds) =
            (console::counted(passage.states as u64, "state"), began.elapsed().as_secs_f64());
        let written = output.write(|format, out| passage.write(format, out));
        if !quiet {
            console::say(format!(
                "{states} in {seconds:.2} s, mean passage time {:.6e}",
                passage.mean
            ));
        }
        return written;
    }
    let solution = if steady { chain.steady() } else { chain.solve() }?;
    let seconds = began.elapsed().as_secs_f64();
    let written = output.write(|format, out| {
        match measures || !arguments.responses.states.is_empty() && !distribution {
            true => solution.write_measures(format, out),
            false => solution.write(format, out),
        }
    });
    if !quiet {
        let deadlock = if solution.deadlock { "a deadlock can be reached" } else { "no deadlock" };
        let states = console::counted(solution.states as u64, "state");
        console::say(format!("{states} in {seconds:.2} s, {deadlock}"));
    }
    written
}
