//! `paloma-gpu devices`.

use clap::ValueEnum;
use paloma_gpu::{Adapter, DeviceCheck, Format, Simd};
use serde_json::json;

use super::console::{self, counted};
use super::failure::Failure;
use super::options::given;
use super::output::print;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  paloma-gpu devices --format json\n  paloma-gpu devices --check"
)]
pub struct Arguments {
    /// Hold each adapter to known answers, in about a minute; the exit status is 3 if one fails
    #[arg(long)]
    check: bool,

    /// Check only this adapter: its number, or part of its name
    #[arg(long, value_name = "NUMBER|NAME", requires = "check")]
    adapter: Option<String>,

    /// The format of the list or of the checks
    #[arg(long, value_enum, default_value_t = ListFormat::Table)]
    format: ListFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ListFormat {
    Table,
    Json,
}

impl From<ListFormat> for Format {
    fn from(format: ListFormat) -> Self {
        match format {
            ListFormat::Table => Format::Table,
            ListFormat::Json => Format::Json,
        }
    }
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    if arguments.check { check(arguments, quiet) } else { list(arguments.format) }
}

fn check(Arguments { adapter, format, .. }: Arguments, quiet: bool) -> Result<(), Failure> {
    let checks = given(DeviceCheck::new(), adapter, DeviceCheck::adapter)
        .run_with(console::open_watcher(quiet))?;
    let written = print(|out| checks.write(format.into(), out));
    for (number, Adapter { name, software, .. }) in &checks.adapters {
        let own = Vec::from_iter(checks.results.iter().filter(|check| check.adapter == *number));
        let (failed, all) =
            (own.iter().filter(|check| !check.passed).count(), counted(own.len() as u64, "check"));
        let kind = if *software { ", a software adapter," } else { "" };
        if failed > 0 {
            console::say(format!("{name}{kind} failed {failed} of {all}: use `--device cpu`"));
        } else if !quiet {
            console::say(format!("{name}{kind} passed all {all}"));
        }
    }
    match written {
        Ok(()) | Err(Failure::ClosedPipe) if !checks.passed() => Err(Failure::CheckFailed),
        written => written,
    }
}

/// Whether an adapter passes the check that `--device auto` makes before it uses one.
pub fn has_sound_operators(adapter: usize) -> Result<bool, Failure> {
    Ok(DeviceCheck::new().adapter(adapter.to_string()).quick(true).run()?.passed())
}

fn list(format: ListFormat) -> Result<(), Failure> {
    let adapters = paloma_gpu::adapters();
    let (threads, simd) =
        (std::thread::available_parallelism().map_or(1, usize::from), Simd::widest());
    let (auto, remark) = match adapters.first().is_some_and(|adapter| !adapter.software) {
        true if has_sound_operators(0)? => ("gpu", " for work that it is expected to end sooner"),
        true => ("cpu", ", since gpu 0 fails `paloma-gpu devices --check`"),
        false => ("cpu", ""),
    };
    print(|out| match format {
        ListFormat::Table => {
            writeln!(out, "cpu    {}, {simd}", counted(threads as u64, "thread"))?;
            for (number, Adapter { name, backend, driver, software, .. }) in
                adapters.iter().enumerate()
            {
                let kind = if *software { "software adapter" } else { "hardware" };
                writeln!(out, "gpu {number}  {name}: {kind}, {backend}, {driver}")?;
            }
            if adapters.is_empty() {
                writeln!(
                    out,
                    "no GPU adapter was found; `paloma-gpu explain E601` says what to install"
                )?;
            }
            writeln!(out, "`--device auto` takes the {auto}{remark}")
        }
        ListFormat::Json => {
            let adapters = adapters.iter().map(|Adapter { name, backend, driver, software, pci_address, .. }| {
                json!({"name": name, "backend": backend, "driver": driver, "software": software, "pci_address": pci_address})
            });
            let cpu = json!({"threads": threads, "simd": simd.to_string()});
            let adapters: Vec<_> = adapters.collect();
            writeln!(
                out,
                "{:#}",
                json!({"format_version": 1, "auto": auto, "cpu": cpu, "adapters": adapters})
            )
        }
    })
}
