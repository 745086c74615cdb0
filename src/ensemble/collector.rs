//! Gathers what sums of columns cannot give: non-linear observables, and quantiles.

use serde::{Deserialize, Serialize};

use super::Additive;
use super::exact::FloatSums;
use super::histogram::Histogram;
use crate::engine::{Fault, Job, Observer, Outcome, Sums};

pub(super) struct Collector<'a> {
    job: Job<'a>,
    pub collected: Collected,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Collected {
    /// The readings that have to see every sample.
    watched: Vec<usize>,
    /// By sample time, then watched reading. Empty for a straight line.
    pub sums: Vec<FloatSums>,
    /// Likewise, if there are quantiles. A straight line's counts its column.
    pub histograms: Vec<Histogram>,
}

impl<'a> Collector<'a> {
    pub fn new(job: &Job<'a>, quantiles: bool) -> Self {
        let readings = job.program.columns.readings.iter().enumerate();
        let watched = readings.filter(|(_, reading)| quantiles || reading.line.is_none());
        let watched: Vec<_> = watched.map(|(id, _)| id).collect();
        let cells = watched.len() * job.times.len();
        let histograms = vec![Histogram::default(); if quantiles { cells } else { 0 }];
        Self {
            job: job.clone(),
            collected: Collected { watched, sums: vec![FloatSums::default(); cells], histograms },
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
    /// All that statistics rest on.
    pub fn with_sums(outcome: Outcome<Collector>) -> (Vec<Sums>, Self) {
        (outcome.sums, Self::total(outcome.observers.into_iter().map(|one| one.collected)))
    }

    /// Where a watched reading's sums and histogram are.
    pub fn cell(&self, reading: usize, point: usize) -> usize {
        point * self.watched.len() + self.watched.partition_point(|&id| id < reading)
    }
}

impl Observer for Collector<'_> {
    fn wants_samples(&self) -> bool {
        !self.collected.watched.is_empty()
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let Collected { watched, sums, histograms } = &mut self.collected;
        if watched.is_empty() {
            return Ok(());
        }
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks_exact(columns.len())) {
            for (cell, &id) in (point * watched.len()..).zip(&*watched) {
                let reading = &columns.readings[id];
                if let Some((column, _)) = reading.line {
                    histograms[cell].add_count(row[column]);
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
}
