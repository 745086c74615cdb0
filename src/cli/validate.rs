//! `paloma-gpu validate`.

use std::path::PathBuf;
use std::time::Instant;

use paloma_gpu::{Model, Validation, Verdict};
use serde_json::json;

use super::failure::Failure;
use super::options::{DeviceOptions, ModelFile, ensemble, given, size};
use super::results::OutputOptions;
use super::times::TimeOptions;
use super::{console, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Example:\n  paloma-gpu validate models/sensors.plm --runs 1e5")]
#[command(mut_arg("device", |arg| arg.help("`cpu` leaves the GPU out, and `gpu` insists on it").hide_possible_values(true)))]
pub struct Arguments {
    /// How many runs each simulation makes; a slow one may make fewer
    #[arg(long, value_name = "N", default_value = "1e4", value_parser = values::positive)]
    runs: u64,

    /// The seed that each simulation's own follows from [default: fresh, and reported]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    seed: Option<u64>,

    /// Take the reference from this model, to which `--set` does not apply
    #[arg(long, value_name = "MODEL")]
    against: Option<PathBuf>,

    /// The most states for which the exact chain is solved
    #[arg(long, value_name = "N", default_value = "1e6", value_parser = values::positive)]
    max_states: u64,

    #[command(flatten)]
    model: ModelFile,

    #[command(flatten)]
    time: TimeOptions,

    #[command(flatten)]
    devices: DeviceOptions,

    #[command(flatten)]
    output: OutputOptions,
}

pub fn run(mut arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    arguments.time.read_file(arguments.output.paths())?;
    let Arguments { runs, seed, against, max_states, model: file, time, devices, output } =
        arguments;
    let (model, against) = (file.load()?, against.map(Model::load).transpose()?);
    console::diagnostics(&ensemble(&model, json!([file, time]))?.warnings());
    let validation =
        Validation::new(&model).runs(runs).points(size(time.points)).max_states(size(max_states));
    let validation =
        given(validation.device(devices.device()?), devices.adapter, Validation::adapter);
    let validation = given(validation, devices.threads.map(size), Validation::threads);
    let validation =
        given(given(validation, time.until, Validation::until), seed, Validation::seed);
    let validation = given(validation, time.listed(), Validation::times);
    let validation = given(validation, against.as_ref(), Validation::against);
    let validation = file.observe.iter().fold(validation, Validation::observe);
    against.iter().chain([&model]).try_for_each(|model| output.check(model))?;

    let began = Instant::now();
    let verdicts = validation.run_with(console::open_watcher(quiet))?;
    let written = output.write(&verdicts);
    console::diagnostics(&verdicts.warnings);
    let count = |verdict| verdicts.comparisons.iter().filter(|row| row.verdict == verdict).count();
    let (agree, disagree) = (count(Verdict::Agrees), count(Verdict::Disagrees));
    if !quiet || disagree > 0 {
        let (seconds, tested) = (
            began.elapsed().as_secs_f64(),
            console::counted((agree + disagree) as u64, "exact method"),
        );
        console::say(format!(
            "{agree} of {tested} agreed with the reference in {seconds:.2} s, seed {}",
            verdicts.seed
        ));
    }
    match written {
        Ok(()) | Err(Failure::ClosedPipe) if disagree > 0 => Err(Failure::CheckFailed),
        written => written,
    }
}
