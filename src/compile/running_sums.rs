//! The long weighted sums that a run on the CPU keeps up to date, so that a formula reads them at once.
//!
//! A sum is kept in whole numbers, so that no rounding error builds up.

use super::{CompiledExpr, ExprTable, Lists, Sources, StateIndex};

const SHORTEST: usize = 8;
/// A count in more sums would take longer to update them than to keep a bracket.
const MOST_SUMS: u32 = 8;
/// The largest weight of a sum is up to 2^this units, so 2^34 counts of 31 bits fit 128.
const WEIGHT_BITS: i32 = 62;
/// With fewer units, a weight would lose digits.
const LEAST_UNITS: f64 = 1e13;

#[derive(Debug, Default)]
pub(crate) struct RunningSums {
    /// For each weighted sum of the formulas, its unit. 0 if it is not kept, and empty if none is.
    units: Vec<f64>,
    /// For each slot, its rows of `terms`, which are a sum and a weight in that sum's units.
    feeds: Lists,
    terms: Vec<(u32, i64)>,
}

/// The sums in one state.
#[derive(Default)]
pub(crate) struct SumValues {
    exact: Vec<i128>,
    /// NaN for those that are not kept.
    pub values: Vec<f64>,
}

impl RunningSums {
    /// For the propensities of these reactions.
    pub(super) fn new(singletons: &[u32], sources: Sources, slots: usize) -> Self {
        let Sources { reactions, formulas, .. } = sources;
        let sums = singletons
            .iter()
            .flat_map(|&id| formulas.sums_of(&reactions.all[id as usize].propensity));
        let sums: Vec<_> = sums.filter(|&sum| formulas.terms_of(sum).len() >= SHORTEST).collect();
        if sums.is_empty() {
            return Self::default();
        }
        let mut degrees = vec![0; slots];
        sums.iter()
            .flat_map(|&sum| formulas.terms_of(sum))
            .for_each(|term| degrees[term.1 as usize] += 1);
        let (mut units, mut terms, mut pairs) =
            (vec![0.0; formulas.sums.len()], Vec::new(), Vec::new());
        for sum in sums {
            let own = formulas.terms_of(sum);
            let largest = own.iter().map(|term| term.0).fold(0.0, f64::max);
            let unit = (largest.log2().ceil() - f64::from(WEIGHT_BITS)).exp2();
            let fits = |&(weight, slot): &(f64, StateIndex)| {
                (weight == 0.0 || weight >= LEAST_UNITS * unit)
                    && degrees[slot as usize] <= MOST_SUMS
            };
            if unit.is_normal() && own.iter().all(fits) {
                units[sum as usize] = unit;
                for &(weight, slot) in own {
                    pairs.push((slot, terms.len() as u32));
                    terms.push((sum, (weight / unit).round() as i64));
                }
            }
        }
        Self { units, feeds: Lists::of_pairs(slots, pairs.into_iter()), terms }
    }

    /// The operations that evaluate a formula with these sums at hand.
    pub(super) fn size(&self, formulas: &ExprTable, formula: &CompiledExpr) -> u32 {
        let is_kept = |&sum: &u32| self.units.get(sum as usize).is_some_and(|&unit| unit > 0.0);
        let kept = formulas.sums_of(formula).into_iter().filter(is_kept);
        formulas.size(formula)
            - kept.map(|sum| formulas.terms_of(sum).len() as u32 - 1).sum::<u32>()
    }

    pub fn set(&self, sums: &mut SumValues, counts: &[u32]) {
        sums.exact = vec![0; self.units.len()];
        sums.values =
            self.units.iter().map(|&unit| if unit > 0.0 { 0.0 } else { f64::NAN }).collect();
        for (slot, &count) in counts.iter().enumerate().take(self.feeds.rows.len()) {
            self.add(sums, slot, count.into());
        }
    }

    #[inline(always)]
    pub fn add(&self, sums: &mut SumValues, slot: usize, by: i64) {
        let Some(rows) = self.feeds.rows.get(slot) else { return };
        for &row in rows.of(&self.feeds.items) {
            let (sum, weight) = (self.terms[row as usize].0 as usize, self.terms[row as usize].1);
            sums.exact[sum] += i128::from(weight) * i128::from(by);
            sums.values[sum] = sums.exact[sum] as f64 * self.units[sum];
        }
    }
}
