//! `--until`, `--points` and `--times`.

use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};
use serde_json::json;

use super::failure::Failure;
use super::{output, values};

#[derive(clap::Args)]
pub struct TimeOptions {
    /// The end time [default: the model's `until`]
    #[arg(long, value_name = "T", value_parser = values::time)]
    pub until: Option<f64>,

    /// Sample times, evenly spaced, both ends included
    #[arg(long, value_name = "N", default_value = "101", value_parser = values::points)]
    pub points: u64,

    /// Sample at these times, such as 1,4,12, or at those of a CSV file
    #[arg(long, value_name = "T,T|FILE", value_parser = times, conflicts_with_all = ["until", "points"])]
    #[arg(allow_hyphen_values = true)]
    times: Option<Times>,
}

#[derive(Clone, Serialize)]
#[serde(untagged)]
enum Times {
    List(Vec<f64>),
    File(PathBuf),
}

fn times(text: &str) -> Result<Times, String> {
    let is_list = text.split(',').next().is_some_and(|first| first.trim().parse::<f64>().is_ok());
    match text.split(',').map(values::number).collect() {
        Ok(list) => Ok(Times::List(list)),
        Err(_) if Path::new(text).exists() => Ok(Times::File(text.into())),
        Err(problem) if is_list => Err(problem),
        Err(_) => Err("expected times such as 1,4,12, or a file that exists".into()),
    }
}

impl TimeOptions {
    /// Puts a file's times in its place, so that it is read once and a shard needs no copy. Fails
    /// if one of the `outputs` would replace it.
    pub fn read_file<'p>(
        &mut self,
        outputs: impl IntoIterator<Item = &'p PathBuf>,
    ) -> Result<(), Failure> {
        if let Some(Times::File(file)) = &self.times {
            outputs.into_iter().try_for_each(|path| output::check_file(path, &[file]))?;
            self.times = Some(Times::List(paloma_gpu::read_times(file)?));
        }
        Ok(())
    }

    /// Those of a file count only once it is read.
    pub fn listed(&self) -> Option<Vec<f64>> {
        if let Some(Times::List(times)) = &self.times { Some(times.clone()) } else { None }
    }

    pub fn end(&self) -> Option<f64> {
        self.until.or_else(|| self.listed()?.pop())
    }
}

impl Serialize for TimeOptions {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.times {
            Some(times) => json!({"times": times}),
            None => json!({"until": self.until, "points": self.points}),
        }
        .serialize(serializer)
    }
}
