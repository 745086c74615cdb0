//! The direct method for one run, for when most lanes would be empty. Its vectors hold reactions.
//!
//! It makes only ordinary events, and leaves samples, timed events, acceptances and doubts to the lanes.
//! Invariant: it rounds as they do, so a run takes the same path whichever of the two makes an event.

use fearless_simd::prelude::*;

use super::propensities::{LaneBuffers, LanePropensities, Propensity};
use super::{LEAST_TOTAL, LaneBatch, MOST_TOTAL, PICK_STEP};
use crate::compile::{Guard, Program};
use crate::engine::cpu::lanes::Lanes;
use crate::engine::random::{Rng, exponential};

/// Every propensity is `first * coefficient * second`, in places padded to whole vectors.
pub(super) struct ScalarRun {
    /// The slots of each reaction's two operands. Without one, the operand is 1.
    reads: Vec<[Option<usize>; 2]>,
    /// The first operands, then the second, and then the counts.
    operands: Vec<i32>,
    /// For each reaction, what it adds to `operands`.
    changes: Vec<i32>,
    coefficients: Vec<f32>,
    /// The propensities, and then in their places the sums up to each.
    sums: Vec<f32>,
    guards: Vec<(usize, Guard)>,
    /// The counts again, for general formulas.
    counts: Vec<Lanes<i32, 1>>,
    stack: Vec<Lanes<f64, 1>>,
}

impl ScalarRun {
    /// `width` is that of a vector.
    pub fn new(program: &Program, network: &LanePropensities, width: usize) -> Self {
        let (table, places) =
            (&program.reactions, network.propensities.len().next_multiple_of(width));
        let reads = network.propensities.iter().map(|(propensity, _)| match *propensity {
            Propensity::Constant(_) | Propensity::Given => [None; 2],
            Propensity::Linear(_, a) => [Some(a), None],
            Propensity::Bilinear(_, a, b) => [Some(a), Some(b)],
            Propensity::Scaled(_, slots) => slots,
        });
        let (reads, mut changes): (Vec<_>, _) = (reads.collect(), Vec::new());
        for reaction in &table.all {
            let mut by = vec![0; program.initial.len().next_multiple_of(width)];
            table.stoichiometry_of(reaction).iter().for_each(|it| by[it.slot as usize] = it.by);
            let of_place = |place: usize| Some(by[reads.get(place % places)?[place / places]?]);
            changes.extend((0..2 * places).map(|place| of_place(place).unwrap_or(0)));
            changes.extend(by);
        }
        let guards = network.propensities.iter().enumerate();
        let guards = guards.flat_map(|(id, (_, own))| own.iter().map(move |&guard| (id, guard)));
        Self {
            reads,
            operands: vec![0; 2 * places + program.initial.len().next_multiple_of(width)],
            changes,
            coefficients: vec![0.0; places],
            sums: vec![0.0; places],
            guards: guards.collect(),
            counts: vec![Lanes::splat(0); program.initial.len()],
            stack: Vec::new(),
        }
    }

    fn load<const W: usize>(
        &mut self,
        network: &LanePropensities,
        from: &LaneBuffers<W>,
        lane: usize,
    ) {
        let counts = &mut self.operands[2 * self.sums.len()..];
        counts.iter_mut().zip(&from.slots).for_each(|(own, slot)| *own = slot[lane]);
        for (id, (propensity, _)) in network.propensities.iter().enumerate() {
            self.coefficients[id] = match *propensity {
                Propensity::Constant(value)
                | Propensity::Linear(value, _)
                | Propensity::Bilinear(value, ..) => value,
                Propensity::Scaled(place, _) => from.scaled[place].1[lane],
                Propensity::Given => 0.0,
            };
            let [a, b] = self.reads[id].map(|slot| slot.map_or(1, |slot| from.slots[slot][lane]));
            (self.operands[id], self.operands[self.coefficients.len() + id]) = (a, b);
        }
    }

    /// Gives the total propensity.
    #[inline(always)]
    fn add_up<S: Simd>(&mut self, simd: S, network: &LanePropensities) -> f32 {
        let width = S::f32s::LEN;
        let (first, second) = self.operands.split_at(self.sums.len());
        let operands = first.chunks_exact(width).zip(second.chunks_exact(width));
        let places = self.sums.chunks_exact_mut(width).zip(self.coefficients.chunks_exact(width));
        for ((sums, coefficients), (a, b)) in places.zip(operands) {
            let a: S::f32s = S::i32s::from_slice(simd, a).to_float();
            let b: S::f32s = S::i32s::from_slice(simd, b).to_float();
            (a * S::f32s::from_slice(simd, coefficients) * b).store_slice(sums);
        }
        let counts = &second[self.sums.len()..];
        if !network.general.is_empty() {
            self.counts.iter_mut().zip(counts).for_each(|(own, &count)| own[0] = count);
        }
        for (id, formula) in &network.general {
            self.sums[*id] = formula.propensities(&self.counts, &mut self.stack)[0];
        }
        for &(id, Guard { slot, least, most }) in &self.guards {
            let holds = (least as i32..=most as i32).contains(&counts[slot as usize]);
            self.sums[id] = if holds { self.sums[id] } else { 0.0 };
        }
        let mut total = 0.0;
        for sum in &mut self.sums[..self.reads.len()] {
            total += *sum;
            *sum = total;
        }
        total
    }

    /// The number of sums up to `target`, without the last.
    #[inline(always)]
    fn select(&self, target: f32) -> usize {
        let mut passed = 0u32;
        for &sum in &self.sums[..self.reads.len() - 1] {
            passed += u32::from(sum <= target);
        }
        passed as usize
    }

    /// False if a count has overflowed.
    #[inline(always)]
    fn fire<S: Simd>(&mut self, simd: S, id: usize) -> bool {
        let (width, changes) = (S::f32s::LEN, &self.changes[id * self.operands.len()..]);
        let mut signs = S::i32s::splat(simd, 0);
        for (operands, by) in self.operands.chunks_exact_mut(width).zip(changes.chunks_exact(width))
        {
            let changed = S::i32s::from_slice(simd, operands) + S::i32s::from_slice(simd, by);
            changed.store_slice(operands);
            signs |= changed;
        }
        signs.simd_ge(0).all_true()
    }

    /// Makes at most so many events of one lane's run, and gives how many it made, and how many of
    /// those were steps between phases.
    #[inline(always)]
    pub fn advance<S: Simd, const W: usize>(
        &mut self,
        simd: S,
        network: &LanePropensities,
        (batch, lane): (&mut LaneBatch<W>, usize),
        most_events: u64,
    ) -> (u64, u64) {
        self.load(network, &batch.counts, lane);
        let (mut stream, mut time) = (batch.streams.get(lane), batch.time[lane]);
        let (mut wait, mut pick) = (batch.waits[lane], batch.picks[lane]);
        let horizon = batch.horizon[lane].min(batch.pause[lane]);
        let (mut events, mut is_valid) = (0, self.operands.iter().all(|&count| count >= 0));
        let ([first_step, end_of_steps], mut steps) = (network.phase_steps.unwrap_or_default(), 0);
        while is_valid && events < most_events {
            let total = self.add_up(simd, network);
            let arrival = f64::from(wait / total) + time;
            if !(LEAST_TOTAL..=MOST_TOTAL).contains(&total) || arrival >= horizon {
                break;
            }
            let target = pick.mul_add(PICK_STEP, network.rounding) * total;
            let id = self.select(target);
            let start = self.sums.get(id.wrapping_sub(1)).copied().unwrap_or(f32::MIN);
            if start > total.mul_add(-2.0 * network.rounding, target)
                || id as i32 >= network.first_thinned
            {
                break;
            }
            is_valid = self.fire(simd, id);
            steps += u64::from((first_step..end_of_steps).contains(&(id as i32)));
            (time, events) = (arrival, events + 1);
            (wait, pick) = (exponential(stream.word()), (stream.word() >> 8) as f32);
        }
        let counts = &self.operands[2 * self.sums.len()..];
        batch.counts.slots.iter_mut().zip(counts).for_each(|(slot, &own)| slot[lane] = own);
        batch.streams.set(lane, stream);
        (batch.time[lane], batch.waits[lane], batch.picks[lane]) = (time, wait, pick);
        (events, steps)
    }
}
