//! Quantiles and distributions in bounded memory.
//!
//! Values are counted exactly until more than `MOST_BINS` differ. From then on, values that agree
//! in their leading bits share a bin, with as many bits as fit. The outcome depends only on which
//! values were seen, not on their order.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::engine::MOST_BINS;
use crate::model::expr::whole;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Histogram {
    /// `dense` has the frequencies of the counts from `first` on, so most samples need no hashing.
    first: u32,
    dense: Vec<u64>,
    /// For each bin, its least value and how many values it has.
    bins: FxHashMap<u64, (f64, u64)>,
    /// How many trailing bits of a value its bin ignores.
    shift: u32,
}

impl Histogram {
    #[inline]
    pub fn add_count(&mut self, count: u32, times: u64) {
        match self.dense.get_mut(count.wrapping_sub(self.first) as usize) {
            Some(all) => *all += times,
            None => self.widen(count, times),
        }
    }

    fn widen(&mut self, count: u32, times: u64) {
        if self.dense.is_empty() {
            self.first = count;
        }
        let (first, end) =
            (self.first.min(count), (self.first + self.dense.len() as u32).max(count + 1));
        if (end - first) as usize > MOST_BINS {
            return self.add(count.into(), times);
        }
        self.dense.splice(..0, std::iter::repeat_n(0, (self.first - first) as usize));
        self.dense.resize((end - first) as usize, 0);
        self.first = first;
        self.dense[(count - first) as usize] += times;
    }

    pub fn add(&mut self, value: f64, times: u64) {
        let value = value + 0.0;
        // Round numbers end in zero bits, which the map's hash would keep.
        let key = value.to_bits() >> self.shift;
        let bin = self.bins.entry(key ^ (key >> 32)).or_insert((value, 0));
        *bin = (bin.0.min(value), bin.1 + times);
        if self.bins.len() > MOST_BINS {
            self.coarsen(self.shift + 1);
        }
    }

    fn coarsen(&mut self, shift: u32) {
        self.shift = shift;
        std::mem::take(&mut self.bins)
            .into_values()
            .for_each(|(value, times)| self.add(value, times));
    }

    /// Each bin has its least value, and ignores `shift` bits.
    pub fn add_bins(&mut self, shift: u32, bins: impl IntoIterator<Item = (f64, u64)>) {
        if shift > self.shift {
            self.coarsen(shift);
        }
        bins.into_iter().for_each(|(value, times)| self.add(value, times));
    }

    pub fn merge(&mut self, other: Self) {
        let dense = (other.first..).map(f64::from).zip(other.dense).filter(|&(_, times)| times > 0);
        self.add_bins(other.shift, dense.chain(other.bins.into_values()));
    }

    /// Whether values that differ are known to share a bin.
    pub fn is_coarse(&self) -> bool {
        self.shift > 0
    }

    /// The `reading` of each bin, rising, with how many values it has. Also gives the shift.
    fn sorted(self, reading: impl Fn(f64) -> f64) -> (Vec<(f64, u64)>, u32) {
        let mut all = Self::default();
        // Merging puts the dense counts into bins too.
        all.merge(self);
        let mut bins: Vec<_> =
            all.bins.into_values().map(|(value, times)| (reading(value), times)).collect();
        bins.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        (bins, all.shift)
    }

    /// Each value of `reading`, rising, with its share of the runs. None if values share a bin.
    pub fn masses(self, reading: impl Fn(f64) -> f64) -> Option<Vec<(f64, f64)>> {
        let (bins, 0) = self.sorted(reading) else { return None };
        let runs = |bins: &[(f64, u64)]| bins.iter().map(|bin| bin.1).sum::<u64>() as f64;
        let all = runs(&bins);
        // Rounding may give several counts one reading.
        let alike = bins.chunk_by(|a, b| a.0 == b.0);
        Some(alike.map(|alike| (alike[0].0, runs(alike) / all)).collect())
    }

    /// For each level, the least value of `reading` with at least that share of the runs at or
    /// below it. Also gives the largest relative error of a binned value.
    pub fn quantiles(self, reading: impl Fn(f64) -> f64, levels: &[f64]) -> (Vec<f64>, f64) {
        let ((mut bins, shift), mut runs) = (self.sorted(reading), 0);
        for bin in &mut bins {
            runs += bin.1;
            bin.1 = runs;
        }
        let at = |level: &f64| {
            let rank = level * runs as f64;
            let rank = whole(rank).unwrap_or(rank.ceil()) as u64;
            bins[bins.partition_point(|bin| bin.1 < rank).min(bins.len() - 1)].0
        };
        let error = if shift == 0 { 0.0 } else { 2f64.powi(shift as i32 - 52) };
        (levels.iter().map(at).collect(), error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quantiles(
        counts: impl Iterator<Item = u32>,
        parts: usize,
        levels: &[f64],
    ) -> (Vec<f64>, f64) {
        let mut histograms = vec![Histogram::default(); parts];
        counts.enumerate().for_each(|(at, count)| histograms[at % parts].add_count(count, 1));
        assert!(histograms.iter().all(|part| part.bins.len() + part.dense.len() <= 2 * MOST_BINS));
        let mut all = histograms.remove(0);
        histograms.into_iter().for_each(|part| all.merge(part));
        all.quantiles(|count| count, levels)
    }

    #[test]
    fn few_values_give_exact_order_statistics() {
        let found = quantiles((1..=100).rev().map(|i| i * 1000), 3, &[0.0, 0.07, 0.505, 1.0]);
        assert_eq!(found, (vec![1000.0, 7000.0, 51_000.0, 100_000.0], 0.0));
    }

    #[test]
    fn many_values_stay_within_the_stated_error_in_any_order() {
        let (found, error) = quantiles(1..=1_000_000, 1, &[0.001, 0.5, 0.99]);
        for (found, exact) in found.iter().zip([1e3, 5e5, 9.9e5]) {
            assert!(error < 0.005 && (found - exact).abs() <= error * exact, "{found} for {exact}");
        }
        assert_eq!(quantiles((1..=1_000_000).rev(), 7, &[0.001, 0.5, 0.99]), (found, error));
    }
}
