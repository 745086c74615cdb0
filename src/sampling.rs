//! The times at which results are reported.

use std::path::Path;
use std::sync::Arc;

use crate::Model;
use crate::diagnostics::{Code, Diagnostic, Error, require};

/// Sample times multiplied by observables.
pub(crate) const MOST_CELLS: usize = 1 << 24;

/// Refuses a sweep whose results would not fit in memory together.
pub(crate) fn check_sweep(points: usize, cells: usize) -> Result<(), Diagnostic> {
    let most = 2 * MOST_CELLS;
    if points.saturating_mul(cells) <= most {
        return Ok(());
    }
    let message = format!("{points} points of {cells} values are over the limit of {most}");
    Err(Diagnostic::new(Code::TooLarge, message)
        .with_help("use fewer `--points`, or `--observe` less"))
}

/// Reads sample times for [`Ensemble::times`](crate::Ensemble::times) from a CSV file: its only
/// row, its only column, or its column `time`.
pub fn read_times(path: impl AsRef<Path>) -> Result<Vec<f64>, Error> {
    Ok(crate::lang::sample_times(path.as_ref())?)
}

/// Why `time` cannot be the sample time after `earlier`, if it cannot.
pub(crate) fn problem_with(earlier: Option<f64>, time: f64) -> Option<String> {
    if !(0.0..=1e300).contains(&time) {
        return Some(format!("a sample time must be from 0 to 1e300, and {time:?} is not"));
    }
    let earlier = earlier.filter(|&earlier| earlier >= time)?;
    Some(format!("the sample times must rise, but {time:?} comes after {earlier:?}"))
}

/// From 0 to `until`, with both ends included.
pub(crate) fn evenly_spaced(until: f64, points: usize) -> impl Iterator<Item = f64> {
    let last = points - 1;
    (0..last).map(move |point| until * point as f64 / last as f64).chain([until])
}

/// Listed times, or else evenly spaced ones from 0.
#[derive(Clone, Debug)]
pub(crate) struct Sampling {
    /// The last of the listed times, if there are any.
    until: Option<f64>,
    points: usize,
    listed: Option<Arc<[f64]>>,
}

impl Sampling {
    /// Too short for anything to happen.
    pub const INSTANT: Self = Self { until: Some(1e-300), points: 2, listed: None };

    pub fn of(model: &Model) -> Self {
        Self { until: model.until(), points: 101, listed: None }
    }

    pub fn with_until(&self, until: Option<f64>) -> Self {
        Self { until, points: self.points, listed: None }
    }

    pub fn with_points(&self, points: usize) -> Self {
        Self { until: self.until, points, listed: None }
    }

    pub fn with_times(&self, times: impl IntoIterator<Item = f64>) -> Self {
        let listed: Arc<[f64]> = times.into_iter().map(|time| time + 0.0).collect();
        Self { until: listed.last().copied(), points: self.points, listed: Some(listed) }
    }

    pub fn until(&self) -> Option<f64> {
        self.until
    }

    /// How many times there are.
    pub fn points(&self) -> usize {
        self.listed().map_or(self.points, <[f64]>::len)
    }

    pub fn listed(&self) -> Option<&[f64]> {
        self.listed.as_deref()
    }

    /// Checks the settings, and gives the end time.
    pub fn end(&self, model: &Model) -> Result<f64, Diagnostic> {
        if let Some(times) = self.listed() {
            let earlier = [None].into_iter().chain(times.iter().copied().map(Some));
            let problem = earlier.zip(times).find_map(|(earlier, &it)| problem_with(earlier, it));
            problem.map_or(Ok(()), |problem| require(false, &problem))?;
            let end = self.until.unwrap_or(0.0);
            return require(end >= 1e-300, "there must be a sample time after 0").map(|()| end);
        }
        let until = self.until.ok_or_else(|| {
            let (name, help) = match model.files().next() {
                Some(file) => {
                    (format!("`{file}`"), "pass `--until T`, or add `until T;` to a `.plm` model")
                }
                None => ("the model".into(), "call `until` on its builder, or on the analysis"),
            };
            Diagnostic::new(Code::NoEndTime, format!("{name} has no end time")).with_help(help)
        })?;
        require((1e-300..=1e300).contains(&until), "the end time must be from 1e-300 to 1e300")?;
        let rule = "there must be at least 2 sample times, since both ends are included";
        require(self.points >= 2, rule).map(|()| until)
    }

    /// There are `width` values at each time, and room for `most` in all.
    pub fn times(&self, model: &Model, width: usize, most: usize) -> Result<Vec<f64>, Diagnostic> {
        let (until, points) = (self.end(model)?, self.points());
        if points.saturating_mul(width.max(1)) > most {
            let message =
                format!("{points} sample times of {width} values are over the limit of {most}");
            let help =
                "use fewer `--points`, or name the observables that you need with `--observe`";
            return Err(Diagnostic::new(Code::TooLarge, message).with_help(help));
        }
        check_sweep(model.swept_points, points * width)?;
        Ok(self.listed().map_or_else(|| evenly_spaced(until, points).collect(), Vec::from))
    }
}
