//! A small network's propensities and updates, arranged as passes over vector lanes.
//!
//! A pass keeps `N` vectors, which are `W` lanes, in registers.

use fearless_simd::prelude::*;

use crate::compile::{CompiledExpr, Guard, Program, Rows, StateIndex};
use crate::engine::cpu::eval::Evaluator;
use crate::engine::cpu::lanes::Lanes;
use crate::model::expr::Postfix;

/// A coefficient in this range keeps a product of two counts well inside a 32-bit float's.
const COEFFICIENTS: std::ops::RangeInclusive<f64> = 1e-30..=1e18;

pub(super) struct LanePropensities<'a> {
    pub propensities: Vec<(Propensity, Vec<Guard>)>,
    /// The reactions whose propensities are evaluated in 64 bits, since they may rest on small
    /// differences.
    pub general: Vec<(usize, Postfix)>,
    scaled: Vec<Scaled>,
    /// A bound on the rounding error of any sum of propensities, as a share of the total.
    pub rounding: f32,
    /// No reaction before this one has an acceptance.
    pub first_thinned: i32,
    /// The first step between the phases of a delay, and the reaction after the last.
    pub phase_steps: Option<[i32; 2]>,
    unbounded: &'a [u32],
    /// For each slot that changes, its rows of `causes`.
    changed: Vec<(usize, Rows)>,
    /// A reaction's number, and by how much it changes the slot.
    causes: Vec<(i32, i32)>,
}

pub(super) enum Propensity {
    Constant(f32),
    Linear(f32, usize),
    Bilinear(f32, usize, usize),
    /// One of the lanes' own coefficients, times up to two counts.
    Scaled(usize, [Option<usize>; 2]),
    /// Already in the reaction's place among the sums.
    Given,
}

/// A formula, and the counts that are its factors.
type Scaled = (CompiledExpr, Vec<StateIndex>);

fn fits(coefficient: f64) -> bool {
    coefficient == 0.0 || COEFFICIENTS.contains(&coefficient)
}

/// What the passes work on.
pub(super) struct LaneBuffers<const W: usize> {
    /// For each slot. One that has overflowed is negative.
    pub slots: Vec<Lanes<i32, W>>,
    /// For each reaction, the sum of the propensities up to it.
    sums: Vec<Lanes<f32, W>>,
    stack: Vec<Lanes<f64, W>>,
    /// The products whose coefficients follow look-ups, with each lane's coefficient.
    pub scaled: Vec<(Scaled, Lanes<f32, W>)>,
}

impl<const W: usize> LaneBuffers<W> {
    /// Reactions change no count that a look-up reads, so coefficients change only here.
    pub fn set(&mut self, lane: usize, state: &mut [u32], formulas: &Evaluator) {
        self.slots.iter_mut().zip(&*state).for_each(|(counts, &count)| counts[lane] = count as i32);
        for ((formula, factors), coefficients) in &mut self.scaled {
            factors.iter().for_each(|&slot| state[slot as usize] = 1);
            let value = formulas.value(formula, state);
            factors
                .iter()
                .for_each(|&it| state[it as usize] = self.slots[it as usize][lane] as u32);
            // NaN makes the lane select every event in 64 bits.
            coefficients[lane] = if fits(value) { value as f32 } else { f32::NAN };
        }
    }
}

impl<'a> LanePropensities<'a> {
    pub fn new(program: &'a Program) -> Self {
        let table = &program.reactions;
        let (mut general, mut scaled) = (Vec::new(), Vec::new());
        let propensities = table.all.iter().enumerate().map(|(id, reaction)| {
            let propensity = match reaction.propensity {
                CompiledExpr::Constant(value) if fits(value) => Propensity::Constant(value as f32),
                CompiledExpr::Linear(value, a) if fits(value) => {
                    Propensity::Linear(value as f32, a as usize)
                }
                CompiledExpr::Bilinear(value, a, b) if fits(value) => {
                    Propensity::Bilinear(value as f32, a as usize, b as usize)
                }
                other => match program.formulas.factors(&other) {
                    Some(factors) => {
                        let slots = [0, 1].map(|at| factors.get(at).map(|&slot| slot as usize));
                        scaled.push((other, factors));
                        Propensity::Scaled(scaled.len() - 1, slots)
                    }
                    None => {
                        general.push((id, Postfix::new(&program.formulas, &other)));
                        Propensity::Given
                    }
                },
            };
            let factors =
                if let Propensity::Scaled(_, slots) = propensity { slots } else { [None; 2] };
            let is_needed =
                |it: &&Guard| !it.is_implied_if(factors.contains(&Some(it.slot as usize)));
            let guards = reaction.guards.of(&table.guards).iter().filter(is_needed);
            (propensity, guards.copied().collect())
        });
        let mut by_slot = vec![Vec::new(); program.initial.len()];
        for (id, reaction) in (0..).zip(&table.all) {
            for change in table.stoichiometry_of(reaction) {
                by_slot[change.slot as usize].push((id, change.by));
            }
        }
        let mut causes = Vec::new();
        let changed = by_slot.into_iter().enumerate().filter(|(_, list)| !list.is_empty());
        let changed = changed.map(|(slot, list)| (slot, Rows::append(&mut causes, list))).collect();
        let steps = program.phase_steps();
        let rounding = (table.all.len() + 16) as f32 * f32::EPSILON;
        Self {
            propensities: propensities.collect(),
            general,
            scaled,
            rounding,
            first_thinned: table
                .acceptances
                .iter()
                .position(Option::is_some)
                .map_or(i32::MAX, |id| id as i32),
            phase_steps: (!steps.is_empty()).then_some([steps.start as i32, steps.end as i32]),
            unbounded: &program.unbounded,
            changed,
            causes,
        }
    }

    pub fn counts<const W: usize>(&self, slots: usize) -> LaneBuffers<W> {
        LaneBuffers {
            slots: vec![Lanes::splat(0); slots],
            sums: vec![Lanes::splat(0.0); self.propensities.len()],
            stack: Vec::new(),
            scaled: self.scaled.iter().map(|scaled| (scaled.clone(), Lanes::splat(0.0))).collect(),
        }
    }

    /// The total propensity, or NaN in a lane with a negative propensity or a count that has
    /// overflowed.
    #[inline(always)]
    pub fn sum<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &mut LaneBuffers<W>,
    ) -> [S::f32s; N] {
        let LaneBuffers { slots, sums, stack, scaled } = counts;
        // These go first, because a call in the loop below would keep its sums out of registers.
        for (reaction, formula) in &self.general {
            sums[*reaction] = formula.propensities(slots, stack);
        }
        let splat = S::f32s::splat;
        let mut total = [splat(simd, 0.0); N];
        for ((propensity, guards), sum) in self.propensities.iter().zip(sums) {
            let mut values = total;
            match *propensity {
                Propensity::Constant(value) => values = [splat(simd, value); N],
                Propensity::Linear(value, a) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = real(simd, &slots[a], i) * value;
                    }
                }
                Propensity::Bilinear(value, a, b) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = real(simd, &slots[a], i) * value * real(simd, &slots[b], i);
                    }
                }
                Propensity::Scaled(place, factors) => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = scaled[place].1.load(simd, i);
                    }
                    for slot in factors.into_iter().flatten() {
                        for (i, out) in values.iter_mut().enumerate() {
                            *out *= real(simd, &slots[slot], i);
                        }
                    }
                }
                Propensity::Given => {
                    for (i, out) in values.iter_mut().enumerate() {
                        *out = sum.load(simd, i);
                    }
                }
            }
            for guard in guards {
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

    /// The reaction in whose part of the sum each target falls, and where that part begins.
    #[inline(always)]
    pub fn select<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &LaneBuffers<W>,
        targets: [S::f32s; N],
    ) -> ([S::i32s; N], [S::f32s; N]) {
        let (mut reactions, mut starts) =
            ([S::i32s::splat(simd, 0); N], [S::f32s::splat(simd, f32::MIN); N]);
        for sum in &counts.sums[..counts.sums.len().saturating_sub(1)] {
            for i in 0..N {
                let sum: S::f32s = sum.load(simd, i);
                let passed = sum.simd_le(targets[i]);
                reactions[i] -= passed.to_vector();
                starts[i] = passed.select(sum, starts[i]);
            }
        }
        (reactions, starts)
    }

    /// Applies each lane's reaction. A negative number is no reaction.
    #[inline(always)]
    pub fn fire<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        counts: &mut LaneBuffers<W>,
        chosen: &Lanes<i32, W>,
    ) {
        let zero = S::i32s::splat(simd, 0);
        let (mut reactions, mut sums) = ([zero; N], [zero; N]);
        for (i, reactions) in reactions.iter_mut().enumerate() {
            *reactions = chosen.load(simd, i);
        }
        for &(slot, causes) in &self.changed {
            let count = &mut counts.slots[slot];
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = count.load(simd, i);
            }
            for &(reaction, by) in causes.of(&self.causes) {
                for i in 0..N {
                    sums[i] += reactions[i].simd_eq(reaction).to_vector() & by;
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
