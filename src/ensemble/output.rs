//! What is recorded of each run, and when.

use super::covariance::pairs_of;
use crate::Model;
use crate::compile::Columns;
use crate::diagnostics::{Diagnostic, require};
use crate::sampling::{MOST_CELLS, Sampling};

/// Sample times multiplied by observables, or by their pairs. Histograms and sums of products are
/// far larger than sums of counts.
const MOST_LARGE_CELLS: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) struct OutputSettings {
    pub sampling: Sampling,
    /// Whether the end time is the caller's, and not the model's.
    pub has_own_end: bool,
    pub observe: Vec<String>,
    pub responses: Vec<String>,
    pub warm_up: Option<f64>,
    pub quantiles: Vec<f64>,
    pub distributions: bool,
    pub covariances: bool,
}

impl OutputSettings {
    pub fn of(model: &Model) -> Self {
        Self {
            sampling: Sampling::of(model),
            has_own_end: false,
            observe: Vec::new(),
            responses: Vec::new(),
            warm_up: None,
            quantiles: Vec::new(),
            distributions: false,
            covariances: false,
        }
    }

    pub fn has_histograms(&self) -> bool {
        !self.quantiles.is_empty() || self.distributions
    }

    /// Whether it asks for more than means and standard deviations.
    pub fn has_large_cells(&self) -> bool {
        self.has_histograms() || self.covariances
    }

    /// How many values are kept for each sample time.
    pub fn width(&self, columns: &Columns) -> usize {
        let pairs = if self.covariances { pairs_of(columns.readings.len()) } else { 0 };
        columns.len().max(columns.readings.len()).max(pairs)
    }

    pub fn check(&self) -> Result<(), Diagnostic> {
        let levels = &self.quantiles;
        let kinds = [!levels.is_empty(), self.distributions, self.covariances];
        require(
            kinds.into_iter().filter(|&is_wanted| is_wanted).count() <= 1,
            "`quantiles`, `distribution` and `covariance` have different rows, so ask for one",
        )?;
        require(
            levels.iter().all(|level| (0.0..=1.0).contains(level)),
            "a quantile must be from 0 to 1",
        )?;
        let repeats = |(at, level): (usize, &f64)| levels[..at].contains(level);
        require(!levels.iter().enumerate().any(repeats), "a quantile must not be given twice")
    }

    /// The end of the warm-up, for a run of this length.
    pub fn warm_up_for(&self, until: f64) -> Result<f64, Diagnostic> {
        let warm_up = self.warm_up.unwrap_or(until / 5.0);
        let rule = "the warm-up must end well before the end time";
        require((0.0..=0.999 * until).contains(&warm_up), rule).map(|()| warm_up)
    }

    /// The sample times from `start` to the end, if `width` values at each fit in memory.
    pub fn times(&self, model: &Model, start: f64, width: usize) -> Result<Vec<f64>, Diagnostic> {
        let most = if self.has_large_cells() { MOST_LARGE_CELLS } else { MOST_CELLS };
        let (until, times) = (self.sampling.end(model)?, self.sampling.times(model, width, most)?);
        Ok(times.iter().map(|time| (time + start * (1.0 - time / until)).min(until)).collect())
    }
}
