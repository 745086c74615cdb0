//! Moves a distribution through time by uniformisation.
//!
//! Only blocks of states that hold some probability are visited, and the pace is that of the
//! fastest such state.

use faer::{Col, Mat};

use crate::analysis::sparse::{Sparse, dot};
use crate::diagnostics::{Code, Diagnostic};

/// A smaller probability is dropped. That loses under 1e-7 even after the most work.
const NEGLIGIBLE: f64 = 1e-20;
/// The same for a matrix that is squared. Its short span is repeated without limit, and so is a loss.
const NEGLIGIBLE_DENSE: f64 = 1e-100;
const BLOCK: usize = 32;
/// The mean number of jumps in one pass. The pace is revised between passes.
const LONGEST_PASS: f64 = 2000.0;
/// Up to this many states, a long time is reached by squaring a dense matrix.
const MOST_DENSE: usize = 1500;
/// Multiplications, which would take hours.
const MOST_WORK: f64 = 1e13;

pub(super) struct Propagator<'a> {
    rates: &'a Sparse,
    exits: Vec<f64>,
    dense: Option<Dense>,
    /// What each state earns in unit time. Empty if nothing is earned.
    pub incomes: Vec<f64>,
    pub earned: f64,
}

/// What follows from each state in a span of time.
struct Dense {
    span: f64,
    /// The chance of each state at its end.
    chances: Mat<f64>,
    earned: Col<f64>,
}

/// The Poisson chances of 0, 1 and so on, as far as they matter.
pub(in crate::analysis) fn poisson(mean: f64) -> Vec<f64> {
    let mut weights = vec![1.0; mean as usize + 1];
    (0..mean as usize).rev().for_each(|k| weights[k] = weights[k + 1] * (k + 1) as f64 / mean);
    while let Some(&last) = weights.last().filter(|&&last| last > 1e-15) {
        weights.push(last * mean / weights.len() as f64);
    }
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// The mean time that a span has after each number of jumps, and before the next.
pub(in crate::analysis) fn stays(weights: &[f64], span: f64) -> Vec<f64> {
    let mut stays: Vec<_> =
        (1..).zip(weights).map(|(parts, weight)| weight * span / f64::from(parts)).collect();
    (1..stays.len()).rev().for_each(|jumps| stays[jumps - 1] += stays[jumps]);
    stays
}

impl<'a> Propagator<'a> {
    pub fn new(rates: &'a Sparse) -> Self {
        let exits =
            (0..rates.len()).map(|state| rates.row(state).map(|entry| entry.1).sum()).collect();
        Self { rates, exits, dense: None, incomes: Vec::new(), earned: 0.0 }
    }

    /// `left` is all the time that is still to be covered, of which `span` is covered now.
    pub fn advance(
        &mut self,
        chances: &mut Vec<f64>,
        mut span: f64,
        left: f64,
    ) -> Result<(), Diagnostic> {
        let (count, mut least_pace) = (chances.len(), 0.0);
        while span > 0.0 {
            let held = (0..count).filter(|&state| chances[state] > NEGLIGIBLE);
            let (fastest, entries) = held.fold((0f64, 0), |(fastest, entries), state| {
                (fastest.max(self.exits[state]), entries + self.rates.span(state).len() + 1)
            });
            let pace = (1.05 * fastest).max(least_pace);
            let work = pace * left * entries as f64;
            if fastest == 0.0 {
                self.earned += span * self.income(chances);
                break;
            } else if count <= MOST_DENSE && work > 1e6 + 10.0 * (count as f64).powi(3) {
                self.by_squaring(chances, span);
                break;
            } else if work > MOST_WORK {
                let message = format!(
                    "the chain is too stiff: it would take {:.0e} steps over {count} states",
                    pace * left
                );
                return Err(Diagnostic::new(Code::Unsolved, message)
                    .with_help("end sooner, or use `--steady`"));
            }
            let pass = span.min(LONGEST_PASS / pace);
            match self.pass(chances, pace, pass, NEGLIGIBLE) {
                Ok((next, earned)) => {
                    (*chances, span, least_pace) = (next, span - pass, 0.0);
                    self.earned += earned;
                }
                Err(faster) => least_pace = 1.3 * faster,
            }
        }
        Ok(())
    }

    fn income(&self, chances: &[f64]) -> f64 {
        dot(&self.incomes, &chances[..self.incomes.len()])
    }

    /// Drops chances up to `least`, and also gives what is earned. Fails with the rate of a state
    /// that is reached and is faster than `pace`.
    fn pass(
        &self,
        start: &[f64],
        pace: f64,
        span: f64,
        least: f64,
    ) -> Result<(Vec<f64>, f64), f64> {
        let count = start.len();
        let (mut now, mut next, mut sum) = (start.to_vec(), vec![0.0; count], vec![0.0; count]);
        let (mut held, mut reached) =
            (vec![true; count.div_ceil(BLOCK)], vec![false; count.div_ceil(BLOCK)]);
        let (weights, per_pace) = (poisson(pace * span), 1.0 / pace);
        let mut earned = 0.0;
        for (weight, stay) in weights.iter().zip(stays(&weights, span)) {
            earned += stay * self.income(&now);
            for block in 0..held.len() {
                if !std::mem::take(&mut held[block]) {
                    continue;
                }
                for state in block * BLOCK..count.min((block + 1) * BLOCK) {
                    let chance = std::mem::take(&mut now[state]);
                    if chance <= least {
                        continue;
                    } else if self.exits[state] > pace {
                        return Err(self.exits[state]);
                    }
                    let share = chance * per_pace;
                    sum[state] += weight * chance;
                    next[state] += chance - share * self.exits[state];
                    reached[block] = true;
                    for (target, rate) in self.rates.row(state) {
                        next[target] += share * rate;
                        reached[target / BLOCK] = true;
                    }
                }
            }
            std::mem::swap(&mut now, &mut next);
            std::mem::swap(&mut held, &mut reached);
        }
        Ok((sum, earned))
    }

    fn by_squaring(&mut self, chances: &mut Vec<f64>, span: f64) {
        let count = chances.len();
        if self.dense.as_ref().is_none_or(|old| (old.span - span).abs() > 1e-11 * span) {
            let pace = 1.05 * self.exits.iter().copied().fold(0.0, f64::max);
            let halvings = (pace.log2() + span.log2()).ceil().max(0.0);
            let short = (span.log2() - halvings).exp2();
            let (mut matrix, mut earned) = (Mat::zeros(count, count), Col::zeros(count));
            for from in 0..count {
                let start: Vec<_> = (0..count).map(|state| f64::from(state == from)).collect();
                let row;
                (row, earned[from]) = self
                    .pass(&start, pace, short, NEGLIGIBLE_DENSE)
                    .expect("no state is faster than the pace");
                (0..count).for_each(|to| matrix[(to, from)] = row[to]);
            }
            for _ in 0..halvings as u32 {
                earned = &earned + matrix.transpose() * &earned;
                matrix = &matrix * &matrix;
                // Rounding would otherwise make or lose probability at every squaring.
                for from in 0..count {
                    let column = matrix.col_as_slice_mut(from);
                    let total: f64 = column.iter().sum();
                    column.iter_mut().for_each(|chance| {
                        *chance = if *chance > NEGLIGIBLE_DENSE { *chance / total } else { 0.0 }
                    });
                }
            }
            self.dense = Some(Dense { span, chances: matrix, earned });
        }
        if let Some(Dense { chances: matrix, earned, .. }) = &self.dense {
            self.earned +=
                earned.iter().zip(&*chances).map(|(earned, chance)| earned * chance).sum::<f64>();
            *chances = (matrix * faer::ColRef::from_slice(chances)).iter().copied().collect();
        }
    }
}
