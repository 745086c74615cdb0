//! `paloma-gpu bikes fit`.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use paloma_gpu::bikes::{Data, Days, Fit};

use super::options::Reading;
use crate::cli::failure::Failure;
use crate::cli::options::given;
use crate::cli::results::json_file;
use crate::cli::{console, output};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  paloma-gpu bikes fit --trips models/city/trips.csv.gz --stations models/city/stations.csv \\\n      --status models/city/status.csv.gz --timezone Europe/London -o city.json"
)]
pub struct Arguments {
    /// Trips in CSV or JSON: plain, .gz or .zip, or folders of them
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    trips: Vec<PathBuf>,

    /// GBFS's station_information or other JSON, TfL's XML, or CSV [default: the stations that the trips name]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    stations: Vec<PathBuf>,

    /// Snapshots, which correct the rates for time spent empty or full
    #[arg(long, value_name = "FILE", num_args = 1..)]
    status: Vec<PathBuf>,

    /// The city's time zone, such as America/New_York
    #[arg(long, value_name = "ZONE")]
    timezone: String,

    /// The first date to use, such as 2024-02-01
    #[arg(long, value_name = "DATE")]
    from: Option<String>,

    /// The last date to use
    #[arg(long, value_name = "DATE")]
    to: Option<String>,

    /// The kind of day to use [default: weekdays, if there are any]
    #[arg(long, value_enum)]
    days: Option<DaysName>,

    /// The city's file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, ValueEnum)]
enum DaysName {
    Weekdays,
    Weekends,
    All,
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments { trips, stations, status, timezone, from, to, days, output, reading } =
        arguments;
    let data = stations.into_iter().fold(reading.data(trips, status), Data::stations);
    if let Some(path) = &output {
        json_file(path, "a fit")?;
        output::check_file(path, &data.files().collect::<Vec<_>>())?;
    }
    let days = days.map(|days| match days {
        DaysName::Weekdays => Days::Weekdays,
        DaysName::Weekends => Days::Weekends,
        DaysName::All => Days::All,
    });
    let began = Instant::now();
    let fit = given(given(Fit::new(data, timezone), from, Fit::from), to, Fit::to);
    let city = given(fit, days, Fit::days).run()?;
    console::diagnostics(city.warnings());
    let written = match output {
        Some(path) => output::write_file(&path, |out| city.write(out)),
        None => output::print(|out| city.write(out)),
    };
    if !quiet {
        let (stations, trips) = (
            console::counted(city.stations().len() as u64, "station"),
            console::counted(city.trips(), "trip"),
        );
        let (dates, seconds) = (city.dates(), began.elapsed().as_secs_f64());
        let (days, first, last) =
            (console::counted(dates.len() as u64, "day"), &dates[0], &dates[dates.len() - 1]);
        console::say(format!(
            "{stations} and {trips} on {days} ({} from {first} to {last}) in {seconds:.2} s",
            city.days()
        ));
    }
    written
}
