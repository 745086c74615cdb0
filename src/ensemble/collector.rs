//! Gathers what the engines' sums cannot give: non-linear observables, and quantiles.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::exact::FloatSums;
use super::histogram::Histogram;
use super::journal::Additive;
use crate::engine::{Fault, Job, Observer, Outcome, Summary, Sums, WantedSummaries};

pub(super) struct Collector<'a> {
    job: Job<'a>,
    pub collected: Collected,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Collected {
    /// The observables that need every sample, and not only the engine's sums.
    #[serde(rename = "watched")]
    observables: Vec<usize>,
    /// By sample time, then observable. Unused for one that is linear in a column.
    pub sums: Vec<FloatSums>,
    /// In the same order, if there are quantiles. A linear observable's holds its column's values.
    pub histograms: Vec<Histogram>,
}

impl<'a> Collector<'a> {
    pub fn new(job: &Job<'a>, quantiles: bool) -> Self {
        let readings = job.program.columns.readings.iter().enumerate();
        let observables = readings.filter(|(_, reading)| quantiles || reading.line.is_none());
        let observables: Vec<_> = observables.map(|(id, _)| id).collect();
        let cells = observables.len() * job.times.len();
        let histograms = vec![Histogram::default(); if quantiles { cells } else { 0 }];
        Self {
            job: job.clone(),
            collected: Collected {
                observables,
                sums: vec![FloatSums::default(); cells],
                histograms,
            },
        }
    }
}

impl Additive for Collected {
    fn absorb(&mut self, other: Self) {
        self.sums.absorb(other.sums);
        self.histograms.iter_mut().zip(other.histograms).for_each(|(all, more)| all.merge(more));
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
        !self.collected.observables.is_empty()
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let Collected { observables, sums, histograms } = &mut self.collected;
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
        Ok(())
    }

    fn wanted_summaries(&self) -> Option<WantedSummaries> {
        let Collected { observables, histograms, .. } = &self.collected;
        let (observables, has_histograms) = (observables.clone(), !histograms.is_empty());
        self.wants_samples().then_some(WantedSummaries { observables, has_histograms })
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
