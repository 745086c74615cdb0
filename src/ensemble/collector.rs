//! Gathers what the engines' sums cannot give: non-linear observables, histograms and products.

use std::borrow::Cow;
use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::covariance::ProductSums;
use super::exact::{Factor, FloatSums};
use super::histogram::Histogram;
use super::journal::Additive;
use super::output::OutputSettings;
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::{Fault, Job, MOST_BINS, Observer, Outcome, Summary, Sums, WantedSummaries};

pub(super) struct Collector<'a> {
    job: Job<'a>,
    /// Whether values must not share a bin.
    is_exact: bool,
    factors: Vec<Factor>,
    pub collected: Collected,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Collected {
    /// The observables that need every sample, and not only the engine's sums.
    #[serde(rename = "watched")]
    observables: Vec<usize>,
    /// By sample time, then observable. Unused for one that is linear in a column.
    pub sums: Vec<FloatSums>,
    /// In the same order, if there are quantiles or distributions. A linear observable's holds its column's values.
    pub histograms: Vec<Histogram>,
    #[serde(default, skip_serializing_if = "ProductSums::is_empty")]
    pub products: ProductSums,
}

/// A distribution would show a bin's probability as that of one value.
pub(super) fn too_many_values(name: &str, time: f64) -> Diagnostic {
    let message = format!(
        "`{name}` takes over {MOST_BINS} values at time {time}, too many for an exact distribution"
    );
    let help = "choose classes, as in `--observe 'class=100 * floor(#X / 100)'`, or use `--quantiles` or `--paths`";
    Diagnostic::new(Code::TooLarge, message).with_help(help)
}

impl<'a> Collector<'a> {
    pub fn new(job: &Job<'a>, output: &OutputSettings) -> Self {
        let has_histograms = output.has_histograms();
        let readings = job.program.columns.readings.iter().enumerate();
        let observables = readings.filter(|(_, reading)| has_histograms || reading.line.is_none());
        let observables: Vec<_> = observables.map(|(id, _)| id).collect();
        let cells = observables.len() * job.times.len();
        let histograms = vec![Histogram::default(); if has_histograms { cells } else { 0 }];
        let paired = if output.covariances { job.program.columns.readings.len() } else { 0 };
        Self {
            job: job.clone(),
            is_exact: output.distributions,
            factors: Vec::new(),
            collected: Collected {
                observables,
                sums: vec![FloatSums::default(); cells],
                histograms,
                products: ProductSums::new(job.times.len(), paired),
            },
        }
    }

    fn add_products(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            self.factors.clear();
            for (id, reading) in columns.readings.iter().enumerate() {
                self.factors.push(match reading.line {
                    Some((column, _)) => Factor::of_count(row[column]),
                    None => Factor::of(self.job.reading(run, point, id, row)?),
                });
            }
            self.collected.products.add(point, &self.factors);
        }
        Ok(())
    }

    /// Ends the work early if one of these times can no longer have an exact distribution.
    fn check_exact(&self, run: u64, points: Range<usize>) -> Result<(), Fault> {
        let (readings, histograms) =
            (&self.job.program.columns.readings, &self.collected.histograms);
        let mut cells = points.start * readings.len()..points.end * readings.len();
        let Some(cell) = cells.find(|&cell| histograms[cell].is_coarse()) else { return Ok(()) };
        let time = self.job.times[cell / readings.len()];
        let diagnostic = too_many_values(&readings[cell % readings.len()].observable.name, time);
        Err(Fault { run, time, diagnostic })
    }
}

impl Additive for Collected {
    fn absorb(&mut self, other: Self) {
        self.sums.absorb(other.sums);
        self.histograms.iter_mut().zip(other.histograms).for_each(|(all, more)| all.merge(more));
        self.products.absorb(other.products);
    }
}

impl Collected {
    /// The engine's sums, and the total of all workers' collectors.
    pub fn with_sums(outcome: Outcome<Collector>) -> (Vec<Sums>, Self) {
        (outcome.sums, Self::total(outcome.observers.into_iter().map(|one| one.collected)))
    }

    /// Where an observable's sums and histogram are.
    pub fn cell(&self, reading: usize, point: usize) -> usize {
        point * self.observables.len() + self.observables.partition_point(|&id| id < reading)
    }
}

impl Observer for Collector<'_> {
    fn wants_samples(&self) -> bool {
        !self.collected.observables.is_empty() || !self.collected.products.is_empty()
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        if !self.collected.products.is_empty() {
            self.add_products(run, first_point, cells)?;
        }
        let Collected { observables, sums, histograms, .. } = &mut self.collected;
        if observables.is_empty() {
            return Ok(());
        }
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for (cell, &id) in (point * observables.len()..).zip(&*observables) {
                let reading = &columns.readings[id];
                if let Some((column, _)) = reading.line {
                    histograms[cell].add_count(row[column], 1);
                    continue;
                }
                let value = self.job.reading(run, point, id, row)?;
                sums[cell].add(value);
                if let Some(histogram) = histograms.get_mut(cell) {
                    histogram.add(value, 1);
                }
            }
        }
        if self.is_exact {
            self.check_exact(run, first_point..first_point + cells.len() / columns.len())?;
        }
        Ok(())
    }

    fn wanted_summaries(&self) -> Option<WantedSummaries> {
        let Collected { observables, histograms, products, .. } = &self.collected;
        let (observables, has_histograms) = (observables.clone(), !histograms.is_empty());
        // A device's summaries have no products.
        (self.wants_samples() && products.is_empty())
            .then_some(WantedSummaries { observables, has_histograms })
    }

    fn add_summary(&mut self, Summary { point, observable, sums, shift, bins, .. }: Summary) {
        let cell = self.collected.cell(observable, point);
        self.collected.sums[cell].add_terms(sums);
        let Some(histogram) = self.collected.histograms.get_mut(cell) else { return };
        if shift == 0 && self.job.program.columns.readings[observable].line.is_some() {
            bins.into_iter().for_each(|(count, times)| histogram.add_count(count as u32, times));
        } else {
            histogram.add_bins(shift, bins);
        }
    }
}

/// A run's samples once all `size` of them have arrived. A GPU may hand them over in parts.
pub(super) fn whole_run<'c>(
    pending: &mut FxHashMap<u64, Vec<u32>>,
    run: u64,
    cells: &'c [u32],
    size: usize,
) -> Option<Cow<'c, [u32]>> {
    if cells.len() == size {
        return Some(cells.into());
    }
    pending.entry(run).or_default().extend(cells);
    (pending[&run].len() == size).then(|| pending.remove(&run).map(Cow::Owned))?
}
