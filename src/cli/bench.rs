//! `paloma-gpu bench`.

use paloma_gpu::Benchmark;

use super::devices::ListFormat;
use super::failure::Failure;
use super::options::{DeviceOptions, given, size};
use super::{console, output, values};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Example:\n  paloma-gpu bench --format json")]
#[command(mut_arg("device", |arg| arg.help("`cpu` leaves the adapters out, and `gpu` the CPU").hide_possible_values(true)))]
pub struct Arguments {
    /// About how long to simulate each model on each device [default: 6]
    #[arg(long, value_name = "S", value_parser = values::time)]
    seconds: Option<f64>,

    #[command(flatten)]
    devices: DeviceOptions,

    /// The format of the timings
    #[arg(long, value_enum, default_value_t = ListFormat::Table)]
    format: ListFormat,
}

pub fn run(Arguments { seconds, devices, format }: Arguments, quiet: bool) -> Result<(), Failure> {
    let benchmark = given(Benchmark::new().device(devices.device()?), seconds, Benchmark::seconds);
    let benchmark = given(benchmark, devices.threads.map(size), Benchmark::threads);
    let benchmark = given(benchmark, devices.adapter, Benchmark::adapter);
    let timings = benchmark.run_with(console::open_watcher(quiet))?;
    output::print(|out| timings.write(format.into(), out))
}
