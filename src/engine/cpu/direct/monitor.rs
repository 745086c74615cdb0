//! The monitors of runs in vector lanes.

use fearless_simd::prelude::*;

use crate::compile::{CompiledExpr, ExprTable, Predicate, WrappingRange};
use crate::engine::cpu::lanes::{Lanes, lanes_in};
use crate::engine::{Job, MonitorOutput};
use crate::model::expr::Postfix;

/// An instruction of a predicate on a stack of bit masks. Walking the tree would recurse, and so not
/// be inlined.
enum Check {
    Count(usize, WrappingRange),
    Sum(Vec<(i32, usize)>, WrappingRange),
    Other(Postfix),
    /// Joins so many masks.
    All(usize),
    Any(usize),
}

enum RewardRate {
    Linear(f64, usize),
    General(Postfix),
}

pub(super) struct LaneMonitors<'a, const W: usize> {
    job: &'a Job<'a>,
    checks: [Vec<Check>; 2],
    masks: Vec<u64>,
    stack: Vec<Lanes<f64, W>>,
    /// A bit for each lane whose next sample is the last.
    late: u64,
    reward_rate: Option<RewardRate>,
    /// Each lane's reward, without a linear rate's coefficient, and the time that it is up to.
    reward: Lanes<f64, W>,
    since: Lanes<f64, W>,
    stopped: [Option<f64>; W],
    /// How many samples have their `MonitorOutput`.
    written: [u32; W],
}

fn flatten(predicate: &Predicate, formulas: &ExprTable, checks: &mut Vec<Check>) {
    if let Predicate::All(parts) | Predicate::Any(parts) = predicate {
        parts.iter().for_each(|part| flatten(part, formulas, checks));
    }
    checks.push(match predicate {
        Predicate::All(parts) => Check::All(parts.len()),
        Predicate::Any(parts) => Check::Any(parts.len()),
        Predicate::Other(formula) => Check::Other(Postfix::new(formulas, formula)),
        Predicate::Within(terms, range) => match terms[..] {
            [(1, slot)] => Check::Count(slot as usize, *range),
            _ => Check::Sum(
                terms.iter().map(|&(weight, slot)| (weight, slot as usize)).collect(),
                *range,
            ),
        },
    });
}

#[inline(always)]
fn within<S: Simd, const N: usize>(values: [S::i32s; N], range: WrappingRange) -> u64 {
    // With its sign bit turned over, an unsigned number compares as a signed one.
    let (start, width) = (range.start as i32 ^ i32::MIN, range.width as i32 ^ i32::MIN);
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

impl<'a, const W: usize> LaneMonitors<'a, W> {
    pub fn new(job: &'a Job) -> Option<Self> {
        let (monitor, formulas) = (job.program.monitor.as_ref()?, &job.program.formulas);
        let checks = monitor.predicates.each_ref().map(|predicate| {
            let mut checks = Vec::new();
            flatten(predicate, formulas, &mut checks);
            checks
        });
        let reward_rate = monitor.reward_rate.map(|reward_rate| match reward_rate {
            CompiledExpr::Linear(amount, slot) => RewardRate::Linear(amount, slot as usize),
            _ => RewardRate::General(Postfix::new(formulas, &reward_rate)),
        });
        let (masks, zeros) = (vec![0; checks[0].len() + checks[1].len()], Lanes::splat(0.0));
        Some(Self {
            job,
            checks,
            masks,
            stack: Vec::new(),
            late: 0,
            reward_rate,
            reward: zeros,
            since: zeros,
            stopped: [None; W],
            written: [0; W],
        })
    }

    pub fn restart(&mut self, lane: usize) {
        (self.reward[lane], self.since[lane], self.stopped[lane]) = (0.0, 0.0, None);
        self.pass(lane, 0);
    }

    fn pass(&mut self, lane: usize, points: u32) {
        self.written[lane] = points;
        self.late = self.late & !(1 << lane)
            | u64::from(points as usize + 1 == self.job.times.len()) << lane;
    }

    /// The lanes among `active` whose stop condition holds.
    #[inline(always)]
    pub fn check<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        counts: &[Lanes<i32, W>],
        active: u64,
    ) -> u64 {
        match &self.checks[1][..] {
            // The commonest tests need no stack.
            [Check::Any(0)] => return 0,
            &[Check::Count(slot, range)] if active & !self.late == 0 => {
                return active & within::<S, N>(vectors(simd, &counts[slot]), range);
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
                    Check::Count(slot, range) => {
                        (0, within::<S, N>(vectors(simd, &counts[*slot]), *range))
                    }
                    Check::Sum(terms, range) => {
                        let mut sums = [S::i32s::splat(simd, 0); N];
                        for &(weight, slot) in terms {
                            for (i, sum) in sums.iter_mut().enumerate() {
                                *sum += counts[slot].load::<S, S::i32s>(simd, i) * weight;
                            }
                        }
                        (0, within::<S, N>(sums, *range))
                    }
                    Check::Other(formula) => {
                        let (values, mut truths) =
                            (formula.values(counts, &mut self.stack), Lanes::<i32, W>::splat(0));
                        truths.update(|lane, _| i32::from(values[lane] != 0.0));
                        let one = WrappingRange { start: 1, width: 0 };
                        (0, within::<S, N>(vectors(simd, &truths), one))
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

    /// Adds the monitor's output to the samples that the `due` lanes have just taken, then
    /// accumulates each lane's reward up to its next event.
    #[inline(always)]
    pub fn accumulate(
        &mut self,
        counts: &[Lanes<i32, W>],
        time: &Lanes<f64, W>,
        due: u64,
        points: &[u32; W],
        samples: &mut [u32],
    ) {
        if let Some(RewardRate::General(formula)) = &self.reward_rate {
            formula.values(counts, &mut self.stack);
        }
        lanes_in::<W>(due).for_each(|lane| self.write(lane, counts, points[lane], samples));
        let Self { reward, since, .. } = self;
        match self.reward_rate {
            None => return,
            Some(RewardRate::Linear(_, slot)) => {
                let counts = &counts[slot];
                reward.update(|lane, reward| {
                    reward + f64::from(counts[lane]) * (time[lane] - since[lane])
                })
            }
            Some(RewardRate::General(_)) => {
                let reward_rate = &self.stack[0];
                // The rate may be undefined in a state that a `when` ends at once.
                reward.update(|lane, reward| match time[lane] - since[lane] {
                    0.0 => reward,
                    span => reward + reward_rate[lane] * span,
                })
            }
        }
        *since = *time;
    }

    #[inline(never)]
    fn write(&mut self, lane: usize, counts: &[Lanes<i32, W>], points: u32, samples: &mut [u32]) {
        let Job { times, until, program, .. } = self.job;
        let (unit, reward_rate) = match self.reward_rate {
            None => (0.0, 0.0),
            Some(RewardRate::Linear(amount, slot)) => (amount, counts[slot][lane].into()),
            Some(RewardRate::General(_)) => (1.0, self.stack[0][lane]),
        };
        let (stopped, rows) = (
            self.stopped[lane],
            samples[lane * self.job.cells()..].chunks_exact_mut(program.columns.len()),
        );
        for (row, time) in rows.zip(*times).take(points as usize).skip(self.written[lane] as usize)
        {
            let more =
                if stopped.is_some() { 0.0 } else { reward_rate * (time - self.since[lane]) };
            MonitorOutput { stopped, reward: unit * (self.reward[lane] + more) }.write(row, *until);
        }
        self.pass(lane, points);
    }
}
