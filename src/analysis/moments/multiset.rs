//! Multisets of populations, which name moments: `[2, 2, 5]` stands for the product x₂² x₅.

use smallvec::SmallVec;

use crate::model::PopulationId;

/// Sorted.
pub(super) type Multiset = SmallVec<[PopulationId; 6]>;

pub(super) fn union(a: &[PopulationId], b: &[PopulationId]) -> Multiset {
    let mut both: Multiset = a.iter().chain(b).copied().collect();
    both.sort_unstable();
    both
}

/// Each distinct member, and how often it occurs.
pub(super) fn powers(set: &[PopulationId]) -> impl Iterator<Item = (PopulationId, usize)> {
    set.chunk_by(|a, b| a == b).map(|run| (run[0], run.len()))
}

pub(super) fn choose(n: usize, k: usize) -> f64 {
    (0..k).fold(1.0, |ways, taken| ways * (n - taken) as f64 / (taken + 1) as f64)
}

pub(super) struct Split {
    pub part: Multiset,
    pub rest: Multiset,
    /// In how many ways the part can be taken.
    pub ways: f64,
}

/// Every part of a multiset, from the empty one to the whole.
pub(super) fn splits(set: &[PopulationId]) -> impl Iterator<Item = Split> {
    let count: usize = powers(set).map(|(_, power)| power + 1).product();
    (0..count).map(|mut number| {
        let mut split = Split { part: Multiset::new(), rest: Multiset::new(), ways: 1.0 };
        for (member, power) in powers(set) {
            let taken = number % (power + 1);
            number /= power + 1;
            split.part.extend(std::iter::repeat_n(member, taken));
            split.rest.extend(std::iter::repeat_n(member, power - taken));
            split.ways *= choose(power, taken);
        }
        split
    })
}

/// The parts that hold the first member. A moment is the sum of their cumulants, each times the
/// moment of the rest.
pub(super) fn blocks(set: &[PopulationId]) -> impl Iterator<Item = Split> {
    splits(&set[1..]).map(|mut split| {
        split.part.insert(0, set[0]);
        split
    })
}

/// A product of powers, as a weighted sum of products of falling factorials.
pub(super) fn in_factorials(set: &[PopulationId]) -> Vec<(f64, Multiset)> {
    expand(set, |_, lower| lower as f64)
}

/// The reverse.
pub(super) fn in_powers(set: &[PopulationId]) -> Vec<(f64, Multiset)> {
    expand(set, |power, _| -(power as f64))
}

/// By Stirling numbers, of the kind whose recurrence has this factor.
fn expand(set: &[PopulationId], factor: fn(usize, usize) -> f64) -> Vec<(f64, Multiset)> {
    let mut terms = vec![(1.0, Multiset::new())];
    for (member, power) in powers(set) {
        if power == 1 {
            terms.iter_mut().for_each(|(_, product)| product.push(member));
            continue;
        }
        let mut row = vec![0.0; power + 1];
        row[0] = 1.0;
        for n in 0..power {
            for k in (0..=n + 1).rev() {
                row[k] = factor(n, k) * row[k] + if k > 0 { row[k - 1] } else { 0.0 };
            }
        }
        let raised = |(weight, product): &(f64, Multiset), k: usize| {
            (weight * row[k], product.iter().copied().chain(vec![member; k]).collect())
        };
        terms = (1..=power).flat_map(|k| terms.iter().map(move |term| raised(term, k))).collect();
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_and_falling_factorials_convert_into_each_other() {
        let (set, counts) = ([0, 0, 0, 0, 1, 2, 2], [7.0, 3.0, 5.0]);
        let product = |set: &[u32], step: f64| -> f64 {
            let factors = powers(set).flat_map(|(id, power)| (0..power).map(move |k| (id, k)));
            factors.map(|(id, k)| counts[id as usize] - step * k as f64).product()
        };
        let sum = |terms: Vec<(f64, Multiset)>, step| -> f64 {
            terms.iter().map(|(weight, set)| weight * product(set, step)).sum()
        };
        assert_eq!(sum(in_factorials(&set), 1.0), product(&set, 0.0));
        assert_eq!(sum(in_powers(&set), 0.0), product(&set, 1.0));
        assert_eq!(splits(&set).map(|split| split.ways).sum::<f64>(), 128.0);
    }
}
