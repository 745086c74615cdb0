//! Alias tables (Walker 1977; Vose 1991): a weighted choice in constant time.

use serde::Serialize;

/// A table resolves shares to 2^-32, which is too coarse for a share below this.
pub(crate) const SMALLEST_SHARE: f64 = 1.0 / (1 << 18) as f64;

/// A column, picked uniformly, gives `low` if a random word is below `threshold`, else `high`.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Alias {
    pub threshold: u32,
    pub low: u32,
    pub high: u32,
}

/// The outcome that a random word picks from a table.
#[inline(always)]
pub(crate) fn pick(table: &[Alias], word: u32) -> u32 {
    let spot = u64::from(word) * table.len() as u64;
    let column = &table[(spot >> 32) as usize];
    std::hint::select_unpredictable((spot as u32) < column.threshold, column.low, column.high)
}

/// One column for each outcome. Weights are finite, and not all zero.
pub(crate) fn table(outcomes: &[(u32, f64)]) -> Vec<Alias> {
    let mean = outcomes.iter().map(|outcome| outcome.1).sum::<f64>() / outcomes.len() as f64;
    let (mut small, mut large): (Vec<_>, Vec<_>) =
        outcomes.iter().map(|&(id, weight)| (id, weight / mean)).partition(|&(_, mass)| mass < 1.0);
    let mut columns = Vec::with_capacity(outcomes.len());
    while let Some(donor) = large.last_mut() {
        let Some((low, mass)) = small.pop() else { break };
        let threshold = (mass * 2f64.powi(32)).round() as u32;
        columns.push(Alias { threshold, low, high: donor.0 });
        donor.1 -= 1.0 - mass;
        if donor.1 < 1.0 {
            small.extend(large.pop());
        }
    }
    // What is left has a mass of one, but for rounding.
    columns.extend(small.iter().chain(&large).map(|&(id, _)| Alias {
        threshold: 0,
        low: id,
        high: id,
    }));
    columns
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::model::expr::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn each_outcome_gets_its_share(logs in prop::collection::vec(-6.0..6.0f64, 1..40)) {
            let outcomes: Vec<_> = (0..).zip(logs.iter().map(|log| log.exp())).collect();
            let mut shares = vec![0.0; outcomes.len()];
            for column in super::table(&outcomes) {
                let low = f64::from(column.threshold) / 2f64.powi(32);
                shares[column.low as usize] += low / outcomes.len() as f64;
                shares[column.high as usize] += (1.0 - low) / outcomes.len() as f64;
            }
            let total: f64 = outcomes.iter().map(|outcome| outcome.1).sum();
            for (share, (_, weight)) in shares.iter().zip(&outcomes) {
                prop_assert!((share - weight / total).abs() < 2.4e-10);
            }
        }
    }
}
