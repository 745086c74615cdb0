//! A small network's rates and updates, arranged as passes over vector lanes.
//!
//! A pass keeps `N` vectors, which are `W` lanes, in registers.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, Postfix};
use crate::compile::{Formula, Formulas, Guard, Program, Rows, Slot};

/// A coefficient in this range keeps a product of two counts well inside a 32-bit float's.
const COEFFICIENTS: std::ops::RangeInclusive<f64> = 1e-30..=1e18;

pub(super) struct Network<'a> {
    rates: Vec<(Rate, &'a [Guard])>,
    /// The steps whose rates are evaluated in 64 bits, since they may rest on small differences.
    general: Vec<(usize, Postfix)>,
    scaled: Vec<Scaled>,
    /// A bound on the rounding error of any sum of rates, as a share of the total.
    pub rounding: f32,
    unbounded: &'a [u32],
    /// For each slot that changes, its rows of `causes`.
    changed: Vec<(usize, Rows)>,
    /// A step's number, and by how much it changes the slot.
    causes: Vec<(i32, i32)>,
}

enum Rate {
    Constant(f32),
    Linear(f32, usize),
    Bilinear(f32, usize, usize),
    /// One of the lanes' own coefficients, times up to two counts.
    Scaled(usize, [Option<usize>; 2]),
    /// Already in the step's place among the sums.
    Given,
}

/// A formula, and the counts that are its factors.
type Scaled = (Formula, Vec<Slot>);

fn fits(coefficient: f64) -> bool {
    coefficient == 0.0 || COEFFICIENTS.contains(&coefficient)
}

/// What the passes work on.
pub(super) struct Counts<const W: usize> {
    /// For each slot. One that has overflowed is negative.
    pub slots: Vec<Lanes<i32, W>>,
    /// For each step, the sum of the rates up to it.
    sums: Vec<Lanes<f32, W>>,
    stack: Vec<Lanes<f64, W>>,
    /// Each with its coefficient.
    scaled: Vec<(Scaled, Lanes<f32, W>)>,
}

impl<const W: usize> Counts<W> {
    /// Steps change no count that a look-up reads, so coefficients change only here.
    pub fn set(&mut self, lane: usize, state: &[u32], formulas: &Formulas) {
        self.slots.iter_mut().zip(state).for_each(|(counts, &count)| counts[lane] = count as i32);
        for ((formula, factors), coefficients) in &mut self.scaled {
            let value = formulas.express(formula, |slot| {
                if factors.contains(&slot) { 1.0 } else { state[slot as usize].into() }
            });
            // NaN leaves each event to 64 bits.
            coefficients[lane] = if fits(value) { value as f32 } else { f32::NAN };
        }
    }
}

impl<'a> Network<'a> {
    pub fn new(program: &'a Program) -> Self {
        let table = &program.steps;
        let (mut general, mut scaled) = (Vec::new(), Vec::new());
        let rates = table.steps.iter().enumerate().map(|(id, step)| {
            let rate = match step.rate {
                Formula::Constant(value) if fits(value) => Rate::Constant(value as f32),
                Formula::Linear(value, a) if fits(value) => Rate::Linear(value as f32, a as usize),
                Formula::Bilinear(value, a, b) if fits(value) => {
                    Rate::Bilinear(value as f32, a as usize, b as usize)
                }
                other => match program.formulas.factors(&other) {
                    Some(factors) => {
                        let slots = [0, 1].map(|at| factors.get(at).map(|&slot| slot as usize));
                        scaled.push((other, factors));
                        Rate::Scaled(scaled.len() - 1, slots)
                    }
                    None => {
                        general.push((id, Postfix::new(&program.formulas, &other)));
                        Rate::Given
                    }
                },
            };
            (rate, step.guards.of(&table.guards))
        });
        let mut by_slot = vec![Vec::new(); program.initial.len()];
        for (id, step) in (0..).zip(&table.steps) {
            for change in step.changes.of(&table.changes) {
                by_slot[change.slot as usize].push((id, change.by));
            }
        }
        let mut causes = Vec::new();
        let changed = by_slot.into_iter().enumerate().filter(|(_, list)| !list.is_empty());
        let changed = changed.map(|(slot, list)| (slot, Rows::append(&mut causes, list))).collect();
        let rounding = (table.steps.len() + 16) as f32 * f32::EPSILON;
        Self {
            rates: rates.collect(),
            general,
            scaled,
            rounding,
            unbounded: &program.unbounded,
            changed,
            causes,
        }
    }

    pub fn counts<const W: usize>(&self, slots: usize) -> Counts<W> {
        Counts {
            slots: vec![Lanes::splat(0); slots],
            sums: vec![Lanes::splat(0.0); self.rates.len()],
            stack: Vec::new(),
            scaled: self.scaled.iter().map(|scaled| (scaled.clone(), Lanes::splat(0.0))).collect(),
        }
    }

    /// The total rate, or NaN in a lane with a negative rate or a count that has overflowed.
    #[inline(always)]
    pub fn add_up_rates<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &mut Counts<W>,
    ) -> [S::f32s; N] {
        let Counts { slots, sums, stack, scaled } = counts;
        // These go first, because a call in the loop below would keep its sums out of registers.
        for (step, formula) in &self.general {
            sums[*step] = formula.rates(slots, stack);
        }
        let splat = S::f32s::splat;
        let mut total = [splat(simd, 0.0); N];
        for ((rate, guards), sum) in self.rates.iter().zip(sums) {
            let mut values = total;
            match *rate {
                Rate::Constant(value) => values = [splat(simd, value); N],
                Rate::Linear(value, a) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = real(simd, &slots[a], i) * value;
                    }
                }
                Rate::Bilinear(value, a, b) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = real(simd, &slots[a], i) * value * real(simd, &slots[b], i);
                    }
                }
                Rate::Scaled(place, factors) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = scaled[place].1.load(simd, i);
                    }
                    for slot in factors.into_iter().flatten() {
                        for (i, out) in values.iter_mut().enumerate() {
                            *out *= real(simd, &slots[slot], i);
                        }
                    }
                }
                Rate::Given => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = sum.load(simd, i);
                    }
                }
            }
            for guard in *guards {
                for (i, value) in values.iter_mut().enumerate() {
                    let count: S::i32s = slots[guard.slot as usize].load(simd, i);
                    let holds =
                        count.simd_ge(guard.least as i32) & count.simd_le(guard.most as i32);
                    *value = holds.select(*value, splat(simd, 0.0));
                }
            }
            for i in 0..N {
                total[i] += values[i];
                sum.store(i, total[i]);
            }
        }
        if !self.unbounded.is_empty() {
            let mut signs = [S::i32s::splat(simd, 0); N];
            for &slot in self.unbounded {
                for (i, signs) in signs.iter_mut().enumerate() {
                    *signs |= slots[slot as usize].load::<S, S::i32s>(simd, i);
                }
            }
            for i in 0..N {
                total[i] = signs[i].simd_lt(0).select(splat(simd, f32::NAN), total[i]);
            }
        }
        total
    }

    /// The step in whose part of the sum each target falls, and where that part begins.
    #[inline(always)]
    pub fn select<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &Counts<W>,
        targets: [S::f32s; N],
    ) -> ([S::i32s; N], [S::f32s; N]) {
        let (mut steps, mut starts) =
            ([S::i32s::splat(simd, 0); N], [S::f32s::splat(simd, f32::MIN); N]);
        for sum in &counts.sums[..counts.sums.len().saturating_sub(1)] {
            for i in 0..N {
                let sum: S::f32s = sum.load(simd, i);
                let passed = sum.simd_le(targets[i]);
                steps[i] -= passed.to_vector();
                starts[i] = passed.select(sum, starts[i]);
            }
        }
        (steps, starts)
    }

    /// Applies each lane's step. A negative number is no step.
    #[inline(always)]
    pub fn fire<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &mut Counts<W>,
        chosen: &Lanes<i32, W>,
    ) {
        let zero = S::i32s::splat(simd, 0);
        let (mut steps, mut sums) = ([zero; N], [zero; N]);
        for (i, steps) in steps.iter_mut().enumerate() {
            *steps = chosen.load(simd, i);
        }
        for &(slot, causes) in &self.changed {
            let count = &mut counts.slots[slot];
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = count.load(simd, i);
            }
            for &(step, by) in causes.of(&self.causes) {
                for i in 0..N {
                    sums[i] += steps[i].simd_eq(step).to_vector() & by;
                }
            }
            for (i, &sum) in sums.iter().enumerate() {
                count.store(i, sum);
            }
        }
    }
}

#[inline(always)]
fn real<S: Simd, const W: usize>(simd: S, counts: &Lanes<i32, W>, place: usize) -> S::f32s {
    counts.load::<S, S::i32s>(simd, place).to_float()
}
