//! The monitors of runs in vector lanes.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Postfix, lanes_in};
use crate::compile::{Band, Formula, Formulas, Test};
use crate::engine::{Job, Ledger};

/// A step of a test on a stack of bit masks. Walking the tree would recurse, and so not be inlined.
enum Check {
    Count(usize, Band),
    Sum(Vec<(i32, usize)>, Band),
    Other(Postfix),
    /// Of so many masks.
    All(usize),
    Any(usize),
}

enum Income {
    Linear(f64, usize),
    General(Postfix),
}

pub(super) struct Sentries<'a, const W: usize> {
    job: &'a Job<'a>,
    checks: [Vec<Check>; 2],
    masks: Vec<u64>,
    stack: Vec<Lanes<f64, W>>,
    /// A bit for each lane whose next sample is the last.
    late: u64,
    income: Option<Income>,
    /// What a lane has earned, but for a linear income's amount, and up to which time.
    earned: Lanes<f64, W>,
    since: Lanes<f64, W>,
    stopped: [Option<f64>; W],
    /// The samples that have their ledger.
    written: [u32; W],
}

fn flatten(test: &Test, formulas: &Formulas, checks: &mut Vec<Check>) {
    if let Test::All(parts) | Test::Any(parts) = test {
        parts.iter().for_each(|part| flatten(part, formulas, checks));
    }
    checks.push(match test {
        Test::All(parts) => Check::All(parts.len()),
        Test::Any(parts) => Check::Any(parts.len()),
        Test::Other(formula) => Check::Other(Postfix::new(formulas, formula)),
        Test::Within(terms, band) => match terms[..] {
            [(1, slot)] => Check::Count(slot as usize, *band),
            _ => Check::Sum(
                terms.iter().map(|&(weight, slot)| (weight, slot as usize)).collect(),
                *band,
            ),
        },
    });
}

#[inline(always)]
fn within<S: Simd, const N: usize>(values: [S::i32s; N], band: Band) -> u64 {
    // With its sign bit turned over, an unsigned number compares as a signed one.
    let (start, width) = (band.start as i32 ^ i32::MIN, band.width as i32 ^ i32::MIN);
    let mut bits = 0;
    for (i, values) in values.into_iter().enumerate() {
        bits |= (values - start).simd_le(width).to_bitmask() << (i * S::i32s::LEN);
    }
    bits
}

#[inline(always)]
fn vectors<S: Simd, const N: usize, const W: usize>(
    simd: S,
    values: &Lanes<i32, W>,
) -> [S::i32s; N] {
    let mut vectors = [S::i32s::splat(simd, 0); N];
    for (i, vector) in vectors.iter_mut().enumerate() {
        *vector = values.load(simd, i);
    }
    vectors
}

impl<'a, const W: usize> Sentries<'a, W> {
    pub fn new(job: &'a Job) -> Option<Self> {
        let (monitor, formulas) = (job.program.monitor.as_ref()?, &job.program.formulas);
        let mut checks = [Vec::new(), Vec::new()];
        monitor
            .tests
            .iter()
            .zip(&mut checks)
            .for_each(|(test, checks)| flatten(test, formulas, checks));
        let income = monitor.income.map(|income| match income {
            Formula::Linear(amount, slot) => Income::Linear(amount, slot as usize),
            _ => Income::General(Postfix::new(formulas, &income)),
        });
        let (masks, zeros) = (vec![0; checks[0].len() + checks[1].len()], Lanes::splat(0.0));
        Some(Self {
            job,
            checks,
            masks,
            stack: Vec::new(),
            late: 0,
            income,
            earned: zeros,
            since: zeros,
            stopped: [None; W],
            written: [0; W],
        })
    }

    pub fn restart(&mut self, lane: usize) {
        (self.earned[lane], self.since[lane], self.stopped[lane]) = (0.0, 0.0, None);
        self.pass(lane, 0);
    }

    fn pass(&mut self, lane: usize, points: u32) {
        self.written[lane] = points;
        self.late = self.late & !(1 << lane)
            | u64::from(points as usize + 1 == self.job.times.len()) << lane;
    }

    /// The lanes among `active` that are in a state to stop in.
    #[inline(always)]
    pub fn look<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        counts: &[Lanes<i32, W>],
        active: u64,
    ) -> u64 {
        match &self.checks[1][..] {
            // The commonest tests need no stack.
            [Check::Any(0)] => return 0,
            &[Check::Count(slot, band)] if active & !self.late == 0 => {
                return active & within::<S, N>(vectors(simd, &counts[slot]), band);
            }
            _ => {}
        }
        let mut stops = 0;
        for (checks, lanes) in self.checks.iter().zip([active & !self.late, active & self.late]) {
            if lanes == 0 {
                continue;
            }
            let mut height = 0;
            for check in checks {
                let (used, mask) = match check {
                    Check::Count(slot, band) => {
                        (0, within::<S, N>(vectors(simd, &counts[*slot]), *band))
                    }
                    Check::Sum(terms, band) => {
                        let mut sums = [S::i32s::splat(simd, 0); N];
                        for &(weight, slot) in terms {
                            for (i, sum) in sums.iter_mut().enumerate() {
                                *sum += counts[slot].load::<S, S::i32s>(simd, i) * weight;
                            }
                        }
                        (0, within::<S, N>(sums, *band))
                    }
                    Check::Other(formula) => {
                        let (values, mut truths) =
                            (formula.values(counts, &mut self.stack), Lanes::<i32, W>::splat(0));
                        truths.update(|lane, _| i32::from(values[lane] != 0.0));
                        (0, within::<S, N>(vectors(simd, &truths), Band { start: 1, width: 0 }))
                    }
                    &Check::All(parts) => (
                        parts,
                        self.masks[height - parts..height].iter().fold(!0, |all, mask| all & mask),
                    ),
                    &Check::Any(parts) => (
                        parts,
                        self.masks[height - parts..height].iter().fold(0, |any, mask| any | mask),
                    ),
                };
                self.masks[height - used] = mask;
                height = height - used + 1;
            }
            stops |= self.masks[0] & lanes;
        }
        stops
    }

    pub fn stop(&mut self, lane: usize, time: f64) {
        self.stopped[lane] = Some(time);
    }

    /// Adds the ledger to the samples that the `due` lanes have just taken, then moves all lanes
    /// on to the time of their next event.
    #[inline(always)]
    pub fn keep_up(
        &mut self,
        counts: &[Lanes<i32, W>],
        time: &Lanes<f64, W>,
        due: u64,
        points: &[u32; W],
        samples: &mut [u32],
    ) {
        if let Some(Income::General(formula)) = &self.income {
            formula.values(counts, &mut self.stack);
        }
        lanes_in::<W>(due).for_each(|lane| self.write(lane, counts, points[lane], samples));
        let Self { earned, since, .. } = self;
        match self.income {
            None => return,
            Some(Income::Linear(_, slot)) => {
                let counts = &counts[slot];
                earned.update(|lane, earned| {
                    earned + f64::from(counts[lane]) * (time[lane] - since[lane])
                })
            }
            Some(Income::General(_)) => {
                let income = &self.stack[0];
                // The income is of no account in a state that an event ends at once.
                earned.update(|lane, earned| match time[lane] - since[lane] {
                    0.0 => earned,
                    span => earned + income[lane] * span,
                })
            }
        }
        *since = *time;
    }

    #[inline(never)]
    fn write(&mut self, lane: usize, counts: &[Lanes<i32, W>], points: u32, samples: &mut [u32]) {
        let Job { times, until, program, .. } = self.job;
        let (unit, income) = match self.income {
            None => (0.0, 0.0),
            Some(Income::Linear(amount, slot)) => (amount, counts[slot][lane].into()),
            Some(Income::General(_)) => (1.0, self.stack[0][lane]),
        };
        let (stopped, rows) = (
            self.stopped[lane],
            samples[lane * self.job.cells()..].chunks_exact_mut(program.columns.len()),
        );
        for (row, time) in rows.zip(*times).take(points as usize).skip(self.written[lane] as usize)
        {
            let more = if stopped.is_some() { 0.0 } else { income * (time - self.since[lane]) };
            Ledger { stopped, earned: unit * (self.earned[lane] + more) }.write(row, *until);
        }
        self.pass(lane, points);
    }
}
