//! The stationary distribution of an irreducible chain.

use super::multilevel;
use crate::analysis::sparse::Sparse;
use crate::diagnostics::{Code, Diagnostic};

/// Elimination is tried first up to this many multiplications, and last up to a hundred times more.
const CHEAP: f64 = 2e9;
/// Entries of its factors.
const MOST_STORED: usize = 250_000_000;
/// Two iterations from different starts must end this close, in total variation.
const AGREEMENT: f64 = 1e-8;

pub(super) fn unsolved(problem: &str) -> Diagnostic {
    Diagnostic::new(Code::Unsolved, problem)
        .with_help("solve up to a late time instead of `--steady`")
}

pub(super) fn distribution(rates: &Sparse) -> Result<Vec<f64>, Diagnostic> {
    let found = eliminate(rates, CHEAP)
        .or_else(|| iterate(rates))
        .or_else(|| eliminate(rates, 100.0 * CHEAP));
    found.ok_or_else(|| unsolved("the iteration for the steady state did not converge"))
}

/// None if it takes more multiplications than `most`, or more range than floats have.
pub(super) fn eliminate(rates: &Sparse, most: f64) -> Option<Vec<f64>> {
    let envelope = Envelope::of(rates);
    (envelope.work <= most && envelope.size <= MOST_STORED).then(|| envelope.eliminate(rates))?
}

pub(super) fn normalised(mut shares: Vec<f64>) -> Option<Vec<f64>> {
    shares.iter_mut().for_each(|share| *share = share.max(0.0));
    let total = Some(shares.iter().sum()).filter(|total: &f64| total.is_normal())?;
    shares.iter_mut().for_each(|share| *share /= total);
    Some(shares)
}

/// The part of each row that elimination can fill, apart from the last column.
struct Envelope {
    rows: Vec<std::ops::Range<usize>>,
    size: usize,
    work: f64,
}

impl Envelope {
    fn of(rates: &Sparse) -> Self {
        let (last, mut rows, mut end) = (rates.len() - 1, Vec::new(), 0);
        // The entries to the right of the diagonal, in the rows before each.
        let (mut above, mut work) = (vec![0], 0.0);
        for state in 0..=last {
            let targets = || {
                rates.row(state).map(|entry| entry.0).filter(|&target| target < last).chain([state])
            };
            end = end.max(targets().max().unwrap_or(state) + 1).min(last);
            rows.push(targets().min().unwrap_or(state)..end);
            work += (above[state] - above[rows[state].start]) as f64;
            above.push(above[state] + end.saturating_sub(state));
        }
        Self { size: rows.iter().map(ExactSizeIterator::len).sum(), rows, work }
    }

    /// By the method of Grassmann, Taksar and Heyman, which never subtracts, so that even the
    /// rarest state keeps its digits.
    fn eliminate(&self, rates: &Sparse) -> Option<Vec<f64>> {
        let last = rates.len() - 1;
        let (mut factors, mut starts) = (Vec::<f64>::with_capacity(self.size), Vec::new());
        let (mut pivots, mut to_last, mut row) =
            (Vec::<f64>::new(), Vec::<f64>::new(), vec![0.0; last + 1]);
        for (state, span) in self.rows.iter().enumerate() {
            rates.row(state).for_each(|(target, rate)| row[target] = rate);
            for earlier in span.start..state {
                let share = row[earlier] / pivots[earlier];
                row[earlier] = share;
                if share > 0.0 {
                    let its = &self.rows[earlier];
                    let onward = &factors
                        [starts[earlier] + earlier + 1 - its.start..starts[earlier] + its.len()];
                    row[earlier + 1..]
                        .iter_mut()
                        .zip(onward)
                        .for_each(|(sum, rate)| *sum += share * rate);
                    row[last] += share * to_last[earlier];
                }
            }
            to_last.push(std::mem::take(&mut row[last]));
            pivots
                .push(row[span.end.min(state + 1)..span.end].iter().sum::<f64>() + to_last[state]);
            starts.push(factors.len());
            factors.extend(row[span.clone()].iter_mut().map(std::mem::take));
        }

        // Shares may span more than a float's range, so each has a logarithmic scale of its own.
        let (mut shares, mut scales) = (vec![0f64; last + 1], vec![f64::NEG_INFINITY; last + 1]);
        (shares[last], scales[last]) = (1.0, 0.0);
        for (state, span) in self.rows.iter().enumerate().rev() {
            if shares[state] > 0.0 && !(1e-50..1e50).contains(&shares[state]) {
                let powers = shares[state].ln().round();
                (shares[state], scales[state]) =
                    (shares[state] * (-powers).exp(), scales[state] + powers);
            }
            let (share, scale) = (shares[state], scales[state]);
            for (earlier, factor) in
                (span.start..state).zip(&factors[starts[state]..]).filter(|entry| *entry.1 > 0.0)
            {
                if scales[earlier] < scale {
                    (shares[earlier], scales[earlier]) =
                        (shares[earlier] * (scales[earlier] - scale).exp(), scale);
                }
                let gap = scale - scales[earlier];
                shares[earlier] += share * factor * if gap == 0.0 { 1.0 } else { gap.exp() };
            }
        }
        let top = scales.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let shares: Vec<_> =
            shares.iter().zip(&scales).map(|(share, scale)| share * (scale - top).exp()).collect();
        shares.iter().all(|share| share.is_finite()).then(|| normalised(shares))?
    }
}

/// A small last step proves little where two parts of a chain seldom exchange probability. Two
/// starts that weigh them differently then end apart.
fn iterate(rates: &Sparse) -> Option<Vec<f64>> {
    let count = rates.len();
    let starts = [(1..=count).map(|place| (place as f64).powi(-2)).collect(), vec![1.0; count]];
    let from = |start| multilevel::iterate(rates, start, 1e-4 * AGREEMENT);
    let [first, second] = std::thread::scope(|scope| {
        starts.map(|start| scope.spawn(|| from(start))).map(|thread| thread.join().ok().flatten())
    });
    first.filter(|first| {
        second.is_some_and(|second| multilevel::distance(first, &second) < AGREEMENT)
    })
}
