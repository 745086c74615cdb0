//! Flags that the commands of `bikes` share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use paloma_gpu::bikes::{Data, DateOrder, Runs};
use serde::Serialize;

use crate::cli::failure::Failure;
use crate::cli::options::{DeviceOptions, given, size};
use crate::cli::values;

#[derive(Args, Serialize)]
#[command(next_help_heading = "Reading files")]
pub struct Reading {
    /// Say which column has a role, as in start_time=Departure (repeatable)
    #[arg(long, value_name = "ROLE=HEADER", value_parser = column)]
    column: Vec<(String, String)>,

    /// For files whose dates could be read both ways
    #[arg(long, value_enum)]
    date_order: Option<OrderName>,

    /// Such as windows-1250 [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
enum OrderName {
    DayFirst,
    MonthFirst,
}

#[derive(Args, Serialize)]
pub struct RunOptions {
    /// How many runs
    #[arg(long, value_name = "N", default_value = "1000", value_parser = values::positive)]
    runs: u64,

    /// The seed of all runs [default: fresh, and reported]
    #[arg(long, value_name = "N", value_parser = values::whole)]
    seed: Option<u64>,

    #[command(flatten)]
    #[serde(flatten)]
    pub devices: DeviceOptions,

    /// The most GPU memory for runs and their samples, such as 512M [default: by the adapter]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes)]
    #[serde(skip_serializing_if = "Option::is_none")]
    gpu_memory: Option<u64>,
}

fn column(text: &str) -> Result<(String, String), String> {
    let (role, header) =
        text.split_once('=').ok_or("expected ROLE=HEADER, such as start_time=Departure")?;
    Ok((role.into(), header.into()))
}

impl Reading {
    pub fn data(&self, trips: Vec<PathBuf>, status: Vec<PathBuf>) -> Data {
        let data =
            status.into_iter().fold(trips.into_iter().fold(Data::new(), Data::trips), Data::status);
        let data = self.column.iter().fold(data, |data, (role, header)| data.column(role, header));
        let order = self.date_order.map(|order| match order {
            OrderName::DayFirst => DateOrder::DayFirst,
            OrderName::MonthFirst => DateOrder::MonthFirst,
        });
        given(given(data, order, Data::date_order), self.encoding.as_ref(), Data::encoding)
    }
}

impl RunOptions {
    pub fn runs(&self) -> Result<Runs, Failure> {
        let runs =
            given(Runs::new(self.runs).device(self.devices.device()?), self.seed, Runs::seed);
        let runs = given(runs, self.gpu_memory, Runs::gpu_memory);
        Ok(given(
            given(runs, self.devices.adapter.as_ref(), Runs::adapter),
            self.devices.threads.map(size),
            Runs::threads,
        ))
    }
}
