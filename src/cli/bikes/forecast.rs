//! `paloma-gpu bikes forecast` and `backtest`.

use std::path::PathBuf;
use std::time::Instant;

use clap::{Args, ValueEnum};
use paloma_gpu::Execution;
use paloma_gpu::bikes::{City, Forecaster, Predictor};

use super::options::{Reading, RunOptions};
use crate::cli::failure::Failure;
use crate::cli::options::size;
use crate::cli::results::OutputOptions;
use crate::cli::{console, values};

#[derive(Args)]
struct Settings {
    /// What `bikes fit` wrote
    city: PathBuf,

    /// Snapshots: GBFS's station_status or other JSON, TfL's XML, or CSV
    #[arg(long, value_name = "FILE", required = true, num_args = 1..)]
    status: Vec<PathBuf>,

    /// Trips, of which the origins and starts of those under way are used [default: the usual riders]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    trips: Vec<PathBuf>,

    /// Minutes ahead
    #[arg(long, value_name = "MINUTES", value_delimiter = ',', default_value = "10,40", value_parser = values::number)]
    horizon: Vec<f64>,

    /// Only this station, by id or name (repeatable)
    #[arg(long, value_name = "ID")]
    station: Vec<String>,

    /// The ways to forecast [default: all, but persistence only in a back-test]
    #[arg(long, value_enum, value_delimiter = ',')]
    method: Vec<MethodName>,

    /// For moments, the contribution above which a station is followed
    #[arg(long, value_name = "THRESHOLD", default_value = "0.01", value_parser = values::fraction)]
    theta: f64,

    /// For moments, the highest order, from 1 to 3
    #[arg(long, value_name = "M", default_value = "3", value_parser = values::positive)]
    order: u64,

    #[command(flatten)]
    runs: RunOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum MethodName {
    /// Nothing changes
    Persistence,
    /// Each station by itself
    Queue,
    /// Moments of the stations that contribute to each
    Moments,
    /// Runs of the whole network
    Ensemble,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  paloma-gpu bikes forecast city.json --status models/city/status.csv.gz --at 2025-04-11T08:00"
)]
pub struct Arguments {
    #[command(flatten)]
    settings: Settings,

    /// Use the last snapshot up to this local time [default: the last of all]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,

    /// Give the probability of each number of bikes
    #[arg(long)]
    distribution: bool,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    reading: Reading,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  paloma-gpu bikes backtest city.json --status models/city/status.csv.gz --from 2025-04-10 --to 2025-04-11"
)]
pub struct Backtest {
    #[command(flatten)]
    settings: Settings,

    /// The first date to test, which must be after those that were fitted
    #[arg(long, value_name = "DATE")]
    from: String,

    /// The last date to test
    #[arg(long, value_name = "DATE")]
    to: String,

    /// The times of day in which both snapshots of a pair lie
    #[arg(long, value_name = "HH:MM-HH:MM", default_value = "06:00-22:00")]
    hours: String,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    reading: Reading,
}

impl Settings {
    fn load(&self, output: &OutputOptions) -> Result<City, Failure> {
        output.check_beside(
            &self
                .status
                .iter()
                .chain(&self.trips)
                .chain([&self.city])
                .map(PathBuf::as_path)
                .collect::<Vec<_>>(),
        )?;
        Ok(City::load(&self.city)?)
    }

    fn forecaster(self, city: &City, reading: Reading) -> Result<Forecaster<'_>, Failure> {
        let forecaster =
            Forecaster::new(city, reading.data(self.trips, self.status)).horizons(self.horizon);
        let forecaster =
            forecaster.threshold(self.theta).order(size(self.order)).runs(self.runs.runs()?);
        let predictors = self.method.into_iter().map(|method| match method {
            MethodName::Persistence => Predictor::Persistence,
            MethodName::Queue => Predictor::Queue,
            MethodName::Moments => Predictor::Moments,
            MethodName::Ensemble => Predictor::Ensemble,
        });
        Ok(self
            .station
            .into_iter()
            .fold(predictors.fold(forecaster, Forecaster::predictor), Forecaster::station))
    }
}

fn close(work: String, began: Instant, execution: Option<&Execution>) {
    let runs = execution.map_or(String::new(), |execution| {
        format!("; {}", console::closing_line("the runs", execution))
    });
    console::say(format!("{work} in {:.2} s{runs}", began.elapsed().as_secs_f64()));
}

pub fn run(
    Arguments { settings, at, distribution, output, reading }: Arguments,
    quiet: bool,
) -> Result<(), Failure> {
    let (began, city) = (Instant::now(), settings.load(&output)?);
    let found = settings.forecaster(&city, reading)?.forecast(at.as_deref())?;
    console::diagnostics(&found.warnings);
    let written = output.write_with(
        |format, out| {
            if distribution {
                found.write_distributions(format, out)
            } else {
                found.write(format, out)
            }
        },
        || found.figure(),
    );
    if !quiet {
        close(
            format!(
                "{} from {}",
                console::counted(found.forecasts.len() as u64, "forecast"),
                found.time
            ),
            began,
            found.execution.as_ref(),
        );
    }
    written
}

pub fn backtest(
    Backtest { settings, from, to, hours, output, reading }: Backtest,
    quiet: bool,
) -> Result<(), Failure> {
    let hours = hours
        .split_once('-')
        .ok_or_else(|| Failure::Usage("`--hours` needs two times, as in 06:00-22:00".into()))?;
    let (began, city) = (Instant::now(), settings.load(&output)?);
    let found = settings.forecaster(&city, reading)?.backtest([&from, &to], hours.into())?;
    console::diagnostics(&found.warnings);
    let written = output.write(&found);
    if !quiet {
        close(
            console::counted(found.scores.iter().map(|score| score.forecasts).sum(), "forecast"),
            began,
            found.execution.as_ref(),
        );
    }
    written
}
