//! What the reactions that leap do to each count in unit time, and how long a leap that allows.
//! `limit_tau` in `shaders/step_size.wgsl` is the twin.

use fearless_simd::f64x4;
use fearless_simd::prelude::*;

use super::multinomial::{filled, load};
use super::step_size::Entry;
use super::tape::real;
use crate::compile::{AllowedChange, DrawOrder, StateIndex, StoichEntry, TauPlan};

const LANES: usize = DrawOrder::LANES;
/// What others add to a smaller count is measured against this one, or an empty population could
/// never be filled.
const SMALL_COUNT: f64 = 300.0;

/// A drift and a turnover, which is the gains and losses that may cancel in the drift. Then the parts
/// of those two that one agent more in each regular count accounts for.
type Flux = [f64; 4];

/// An entry of stoichiometry, with its change and the size of that.
struct Term {
    position: u32,
    row: u32,
    by: [f64; 2],
}

/// Four regular slots. A weight is 1 for each of the `factors` of its `AllowedChange`, or else 0.
struct Regular {
    slots: [StateIndex; LANES],
    weights: [[f64; LANES]; 2],
}

pub(super) struct Fluxes {
    /// The slots that are read, with the regular ones first. Then all others share a row.
    rows: Vec<AllowedChange>,
    row_of_slot: Vec<u32>,
    regular: Vec<Regular>,
    /// The first row and the first term that are not of a regular slot.
    irregular: (usize, usize),
    terms: Vec<Term>,
    fluxes: Vec<Flux>,
    variances: Vec<f64>,
}

/// One instruction, where `f64::max` takes four. An undefined `b` loses.
#[inline(always)]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

impl Fluxes {
    /// `entries` are those of the slots that are read.
    pub fn new(plan: &TauPlan, slots: usize, entries: &[Entry]) -> Self {
        let mut rows = plan.allowed_changes.clone();
        rows.sort_by_key(|row| !row.is_regular);
        let first_row = rows.partition_point(|row| row.is_regular);
        let regular = rows[..first_row].chunks(LANES).map(|rows| Regular {
            slots: filled(rows).map(|row| row.slot),
            weights: [0, 1].map(|at| filled(rows).map(|row| u8::from(row.factors[at]).into())),
        });
        let mut row_of_slot = vec![rows.len() as u32; slots];
        (0..).zip(&rows).for_each(|(at, row)| row_of_slot[row.slot as usize] = at);
        let term = |&Entry { position, slot, by }: &Entry| Term {
            position,
            row: row_of_slot[slot as usize],
            by: [by, by.abs()],
        };
        let mut terms: Vec<_> = entries.iter().map(term).collect();
        terms.sort_by_key(|term| term.row as usize >= first_row);
        Self {
            regular: regular.collect(),
            irregular: (first_row, terms.partition_point(|term| (term.row as usize) < first_row)),
            fluxes: vec![[0.0; 4]; rows.len() + LANES],
            variances: vec![0.0; rows.len() + 1],
            rows,
            row_of_slot,
            terms,
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.fluxes.fill([0.0; 4]);
        self.variances.fill(0.0);
    }

    /// `times` and `square` are the mean and mean square of how often it is made in unit time.
    pub fn add_reception(&mut self, change: StoichEntry, times: f64, square: f64) {
        let (row, by) = (self.row_of_slot[change.slot as usize] as usize, f64::from(change.by));
        self.fluxes[row][0] += times * by;
        self.fluxes[row][1] += times * by.abs();
        self.variances[row] += square * by * by;
    }

    /// If small counts leap, `excess` has what one agent more adds to each propensity.
    #[inline(always)]
    pub fn add_reactions(&mut self, propensities: &[f64], excess: Option<&Vec<f64>>) {
        let (regular, large) = self.terms.split_at(excess.map_or(0, |_| self.irregular.1));
        let fluxes = &mut self.fluxes[..];
        let mut add = |&Term { position, row, by }: &Term| {
            let times = propensities[position as usize];
            let own = excess.map_or(0.0, |excess| excess[position as usize]);
            let [a, b, c, d] = fluxes[row as usize];
            fluxes[row as usize] =
                [a + times * by[0], b + times * by[1], c + own * by[0], d + own * by[1]];
            times
        };
        for term in regular {
            add(term);
        }
        for term in large {
            self.variances[term.row as usize] += add(term) * term.by[0] * term.by[0];
        }
    }

    /// The inverse of the longest half leap, by the slots that have to be large.
    #[inline(always)]
    pub fn by_large_counts(&self, allowed: &[f64], epsilon: f64, small_counts_leap: bool) -> f64 {
        // Two paired slots need the mean of their limits, and any two may be a pair.
        let (mut inverse, mut paired, per_root) = (0.0, 0.0, 0.5 / epsilon.sqrt());
        let first = if small_counts_leap { self.irregular.0 } else { 0 };
        for (at, row) in self.rows.iter().enumerate().skip(first) {
            let (allowed, [drift, turnover, _, own]) =
                (allowed[row.slot as usize], self.fluxes[at]);
            // Dividing first shortens the chain of operations that waits for the drift.
            let per_allowed = 1.0 / larger(1.0, epsilon * allowed);
            // Near an equilibrium, only this keeps a leap shorter than the relaxation time.
            let relaxing = turnover * (per_root / larger(1.0, allowed));
            // One agent could upset a balance within the leap.
            let moving = larger(drift.abs() + own, self.variances[at] * per_allowed);
            let limit = larger(moving * per_allowed, relaxing);
            inverse = larger(inverse, if row.paired { (limit + paired) / 2.0 } else { limit });
            paired = if row.paired { larger(paired, limit) } else { paired };
        }
        inverse
    }

    /// The same by the regular slots. Each of their rates is for one agent.
    #[inline(always)]
    pub fn by_regular_counts<S: Simd>(&mut self, simd: S, counts: &[u32], epsilon: f64) -> f64 {
        // These share the last vector, and have been dealt with.
        self.fluxes[self.irregular.0..][..LANES].fill([0.0; 4]);
        let zero = f64x4::splat(simd, 0.0);
        let (mut growth, mut activity, mut influence, mut gain) = (zero, zero, zero, zero);
        let (mut rises, mut falls) = ([zero; 2], [zero; 2]);
        for (Regular { slots, weights }, fluxes) in
            self.regular.iter().zip(self.fluxes.as_chunks::<LANES>().0)
        {
            let (ac, bd) = (
                load(simd, &fluxes[0]).interleave(load(simd, &fluxes[2])),
                load(simd, &fluxes[1]).interleave(load(simd, &fluxes[3])),
            );
            let ((drift, turnover), (own_drift, own_turnover)) =
                (ac.0.interleave(bd.0), ac.1.interleave(bd.1));
            let count = |lane: usize| real(counts[slots[lane] as usize]);
            let agents = load(simd, &[count(0), count(1), count(2), count(3)]);
            let per_agent = agents.max(1.0).recip();
            // Each of two bounds on a rate is loose somewhere: one where others fill a small count,
            // and one where an agent makes many of another kind.
            let own = own_drift.abs().min(drift.abs() * per_agent);
            let own = own.max(drift.abs() * per_agent.min(1.0 / SMALL_COUNT));
            let leaving = (turnover - drift) * 0.5 * per_agent;
            growth = growth.max(own);
            activity = activity.max(leaving.max(own_turnover.min(turnover * per_agent)));
            let weights = [load(simd, &weights[0]), load(simd, &weights[1])];
            let signed = drift.simd_gt(0.0).select(own, -own);
            for at in 0..2 {
                rises[at] = rises[at].max(signed * weights[at]);
                falls[at] = falls[at].max(-signed * weights[at]);
            }
            influence = influence.max(own_turnover * per_agent * weights[0]);
            gain = gain.max(agents.simd_lt(SMALL_COUNT).select(drift * weights[1], zero));
        }
        // A product changes as fast as its factors together, if they move the same way.
        let rise = rises[0].reduce_max() + rises[1].reduce_max();
        let fall = falls[0].reduce_max() + falls[1].reduce_max();
        let growth = larger(growth.reduce_max(), larger(rise, fall));
        // The agents that fill a small count must not raise another's rates by much within the leap.
        let filling = influence.reduce_max().sqrt() * gain.reduce_max().sqrt();
        larger(growth / epsilon, larger(activity.reduce_max(), filling) / epsilon.sqrt())
    }
}
