//! `paloma-gpu solve`.

use std::time::Instant;

use paloma_gpu::{Chain, Model, Solution, Sweep};

use super::options::{ModelFile, Responses, TimeOptions, given, size};
use super::output::OutputOptions;
use super::sweep::{self, SweepOptions};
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
    sweep: SweepOptions,

    #[command(flatten)]
    model: ModelFile,

    #[command(flatten)]
    time: TimeOptions,

    #[command(flatten)]
    output: OutputOptions,
}

impl Arguments {
    fn chain(&self, model: &Model) -> Chain {
        let chain =
            Chain::new(model).points(size(self.time.points)).max_states(size(self.max_states));
        let chain = given(chain.distributions(self.distribution), self.time.until, Chain::until);
        self.responses
            .states
            .iter()
            .fold(self.model.observe.iter().fold(chain, Chain::observe), Chain::response)
    }

    fn solve(&self, model: &Model) -> Result<Solution, paloma_gpu::Error> {
        if self.steady { self.chain(model).steady() } else { self.chain(model).solve() }
    }

    fn passage(&self) -> Option<(&Actions, &Actions)> {
        self.passage_from.as_ref().zip(self.passage_to.as_ref())
    }

    fn wants_measures(&self) -> bool {
        self.measures || !self.responses.states.is_empty() && !self.distribution
    }

    fn swept(&self, sweep: &Sweep, model: &Model, quiet: bool) -> Result<(), Failure> {
        let began = Instant::now();
        if let Some((from, to)) = self.passage() {
            let found = sweep.map(model, |point| self.chain(point).passage(from, to))?;
            sweep::close(&found, 0, began.elapsed().as_secs_f64(), quiet);
            return self.output.write(|format, out| found.write(format, out));
        }
        let found = sweep.map(model, |point| self.solve(point))?;
        sweep::close(&found, 0, began.elapsed().as_secs_f64(), quiet);
        self.output.write(|format, out| {
            if self.wants_measures() {
                found.write_measures(format, out)
            } else {
                found.write(format, out)
            }
        })
    }
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let (model, output) = (arguments.model.load()?, &arguments.output);
    if let Some(sweep) = arguments.sweep.sweep(&arguments.model.source, &model, output)? {
        return arguments.swept(&sweep, &model, quiet);
    }
    let began = Instant::now();
    if let Some((from, to)) = arguments.passage() {
        let passage = arguments.chain(&model).passage(from, to)?;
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
    let solution = arguments.solve(&model)?;
    let seconds = began.elapsed().as_secs_f64();
    let written = output.write(|format, out| match arguments.wants_measures() {
        true => solution.write_measures(format, out),
        false => solution.write(format, out),
    });
    if !quiet {
        let deadlock = if solution.deadlock { "a deadlock can be reached" } else { "no deadlock" };
        let states = console::counted(solution.states as u64, "state");
        console::say(format!("{states} in {seconds:.2} s, {deadlock}"));
    }
    written
}
