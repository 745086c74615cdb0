//! Exact transient distributions by uniformisation. It shares no code with the product.

use std::collections::{BTreeMap, HashMap};

use crate::engines::Law;

/// Each jump's rate and the state that it leads to.
pub type Jumps<const N: usize> = Vec<(f64, [i32; N])>;

pub struct Solution<const N: usize>(Vec<([i32; N], f64)>);

pub fn solve<const N: usize>(
    start: [i32; N],
    time: f64,
    jumps: impl Fn([i32; N]) -> Jumps<N>,
) -> Solution<N> {
    let (mut states, mut numbers) = (vec![start], HashMap::from([(start, 0)]));
    let mut rows = Vec::new();
    while let Some(&state) = states.get(rows.len()) {
        let row = jumps(state).into_iter().filter(|jump| jump.0 > 0.0).map(|(rate, next)| {
            assert!(next.iter().all(|&count| count >= 0) && states.len() < 1_000_000);
            let number = *numbers.entry(next).or_insert_with(|| {
                states.push(next);
                states.len() - 1
            });
            (rate, number)
        });
        rows.push(row.collect::<Vec<_>>());
    }

    let fastest = rows.iter().map(|row| row.iter().map(|jump| jump.0).sum()).fold(1e-9, f64::max);
    let due = fastest * time;
    let (mut now, mut total) = (vec![0.0; states.len()], vec![0.0; states.len()]);
    now[0] = 1.0;
    let mut log_weight = -due;
    for steps in 1..(due + 10.0 * due.sqrt()) as u32 + 30 {
        total.iter_mut().zip(&now).for_each(|(total, mass)| *total += mass * log_weight.exp());
        log_weight += (due / f64::from(steps)).ln();
        let mut next = now.clone();
        for (from, row) in rows.iter().enumerate() {
            for &(rate, to) in row {
                next[from] -= now[from] * rate / fastest;
                next[to] += now[from] * rate / fastest;
            }
        }
        now = next;
    }
    Solution(states.into_iter().zip(total).collect())
}

/// For jumps that are the same at all times but for their rates, by the classical Runge-Kutta method.
pub fn solve_over_time<const N: usize>(
    start: [i32; N],
    time: f64,
    jumps: impl Fn([i32; N], f64) -> Jumps<N>,
) -> Solution<N> {
    const STEPS: u32 = 600;
    let slopes = |masses: &BTreeMap<[i32; N], f64>, now: f64| {
        let mut slopes = BTreeMap::new();
        for (&state, mass) in masses {
            for (rate, next) in jumps(state, now).into_iter().filter(|jump| jump.0 > 0.0) {
                *slopes.entry(state).or_default() -= rate * mass;
                *slopes.entry(next).or_default() += rate * mass;
            }
        }
        slopes
    };
    let moved = |masses: &BTreeMap<_, f64>, slopes: &BTreeMap<_, f64>, by: f64| {
        let mut masses = masses.clone();
        slopes.iter().for_each(|(&state, slope)| *masses.entry(state).or_default() += by * slope);
        masses
    };
    let (mut masses, step) = (BTreeMap::from([(start, 1.0)]), time / f64::from(STEPS));
    for now in (0..STEPS).map(|nth| f64::from(nth) * step) {
        let first = slopes(&masses, now);
        let second = slopes(&moved(&masses, &first, step / 2.0), now + step / 2.0);
        let third = slopes(&moved(&masses, &second, step / 2.0), now + step / 2.0);
        let fourth = slopes(&moved(&masses, &third, step), now + step);
        for (slopes, share) in [(first, 6.0), (second, 3.0), (third, 3.0), (fourth, 6.0)] {
            masses = moved(&masses, &slopes, step / share);
        }
    }
    Solution(masses.into_iter().collect())
}

impl<const N: usize> Solution<N> {
    pub fn law(&self, value: impl Fn([f64; N]) -> f64) -> Law {
        let masses: Vec<_> =
            self.0.iter().map(|(state, mass)| (value(state.map(f64::from)), *mass)).collect();
        Law::of(masses.into_iter())
    }

    /// The law of each count, under these names.
    pub fn laws<'a>(&self, names: [&'a str; N]) -> Vec<(&'a str, Law)> {
        (0..N).map(|at| (names[at], self.law(|state| state[at]))).collect()
    }
}

/// Each number of successes, with its probability.
pub fn binomial(trials: i32, chance: f64) -> impl Iterator<Item = (i32, f64)> + Clone {
    (0..=trials).map(move |k| {
        let ways: f64 = (0..k).map(|i| f64::from(trials - i) / f64::from(i + 1)).product();
        (k, ways * chance.powi(k) * (1.0 - chance).powi(trials - k))
    })
}

#[test]
fn it_reproduces_a_closed_form() {
    let law = solve([20], 1.5, |[x]| vec![(0.4 * f64::from(x), [x - 1])]).law(|[x]| x);
    let exact = Law::binomial(20.0, (-0.6f64).exp());
    assert!((law.mean - exact.mean).abs() < 1e-10 && (law.fourth - exact.fourth).abs() < 1e-8);
}
