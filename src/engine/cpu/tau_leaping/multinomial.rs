//! Draws how often each reaction fires, four at a time. `shaders/multinomial.wgsl` is the twin.
//!
//! A source's agents each take an exit with its chance, or stay. Any other reaction is given a source
//! of its own with one agent, so that its "chance" is the mean of its Poisson draw.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x4, mask64x4};

use super::multi_fire::{LEAST_DETERMINISTIC, MOST_MEAN};
use super::tape::real;
use crate::compile::{DrawOrder, Rows};
use crate::engine::cpu::lanes::{Lanes, lanes_in};
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::random::fraction;
use crate::engine::random::quantile::{self, Variate, chance_within, normal_quantiles};

const LANES: usize = DrawOrder::LANES;
/// Stands for 0 in a divisor.
const TINY: f64 = 1e-300;

type Vector = [f64; LANES];

/// Four sources.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Sources {
    agents: Vector,
    /// Those that no exit has taken in the last draw, and each one's chance of that.
    stayers: Vector,
    staying: Vector,
    /// Turns a propensity into a chance.
    scale: Vector,
}

/// The reactions that leap, by position.
pub(super) struct Leaping {
    /// At the start of the leap, and 0 for a critical reaction.
    pub propensities: Vec<f64>,
    /// The most that one of its own firings adds to a propensity.
    pub feedback: Vec<f64>,
    /// A bit for each position.
    pub leaps: Vec<u8>,
    pub flows: Vec<u8>,
}

/// A reaction whose rate for each agent may have fallen to less than half.
#[derive(Clone, Copy)]
pub(super) struct Fall {
    pub position: u32,
    /// In the first half, its chance over that of staying.
    pub odds: f64,
}

pub(super) struct Multinomial<'a> {
    order: &'a DrawOrder,
    sources: Vec<Sources>,
    /// Those of the sources that are populations. The last is repeated to fill a vector.
    slots: Vec<[u32; LANES]>,
    /// For each four positions, their place in `sources`.
    owners: Vec<u32>,
    /// By position.
    pub chances: Vec<f64>,
    pub firings: Vec<f64>,
    variates: Variates,
}

/// Uniform numbers with their normal quantiles, made ahead so that no draw waits for them.
struct Variates {
    uniforms: Lanes<f64, { BLOCK / 2 }>,
    normals: Lanes<f64, { BLOCK / 2 }>,
    used: usize,
}

impl Variates {
    #[inline(always)]
    fn next<S: Simd>(&mut self, simd: S, random: &mut RandomBuffer) -> Variate<S> {
        if self.used >= BLOCK / (2 * LANES) {
            self.refill(random);
            self.used = 0;
        }
        let at = self.used;
        self.used += 1;
        Variate { uniform: self.uniforms.load(simd, at), normal: self.normals.load(simd, at) }
    }

    #[inline(never)]
    fn refill(&mut self, random: &mut RandomBuffer) {
        let (level, words) = (random.level(), random.next_words());
        dispatch!(level, simd => {
            for at in 0..BLOCK / 2 {
                let bits = u64::from(words[2 * at + 1]) << 32 | u64::from(words[2 * at]);
                self.uniforms[at] = fraction(bits);
            }
            normal_quantiles(simd, &self.uniforms[..], &mut self.normals[..]);
        });
    }
}

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, vector: &Vector) -> f64x4<S> {
    f64x4::from_slice(simd, vector)
}

#[inline(always)]
pub(super) fn vectors(values: &[f64]) -> &[Vector] {
    values.as_chunks().0
}

pub(super) fn filled<T: Copy>(some: &[T]) -> [T; LANES] {
    std::array::from_fn(|lane| some[lane.min(some.len() - 1)])
}

impl<'a> Multinomial<'a> {
    pub fn new(order: &'a DrawOrder) -> Self {
        let count = |rows: Rows| rows.len().div_ceil(LANES as u32);
        let populations = order.sources.len().div_ceil(LANES) as u32;
        let all = populations + count(order.poisson) + count(order.messages);
        let owners = order.rounds.iter().flat_map(|&round| 0..count(round)).chain(populations..all);
        let one = [1.0; LANES];
        Self {
            order,
            sources: vec![
                Sources { agents: one, stayers: one, staying: one, scale: one };
                all as usize
            ],
            slots: order.sources.chunks(LANES).map(filled).collect(),
            owners: owners.collect(),
            chances: vec![0.0; order.reactions.len()],
            firings: vec![0.0; order.reactions.len()],
            variates: Variates {
                uniforms: Lanes::splat(0.0),
                normals: Lanes::splat(0.0),
                used: usize::MAX,
            },
        }
    }

    /// Drops the random numbers of the last run.
    pub fn restart(&mut self) {
        self.variates.used = usize::MAX;
    }

    #[inline(always)]
    pub fn count_agents<S: Simd>(&mut self, simd: S, counts: &[u32]) {
        for (sources, slots) in self.sources.iter_mut().zip(&self.slots) {
            // One store of the whole vector, which the next load need not wait for.
            let count = |lane: usize| real(counts[slots[lane] as usize]);
            sources.agents =
                f64x4::from_slice(simd, &[count(0), count(1), count(2), count(3)]).into();
        }
    }

    /// The chances of a fixed step: an agent leaves as it would if its rates stayed as they are.
    #[inline(always)]
    pub fn plan_step<S: Simd>(&mut self, simd: S, propensities: &[f64], dt: f64) {
        let populations = self.slots.len();
        self.sources.iter_mut().for_each(|sources| sources.scale = [0.0; LANES]);
        for (&owner, propensity) in self.owners.iter().zip(vectors(propensities)) {
            let total = &mut self.sources[owner as usize].scale;
            *total = (load(simd, total) + load(simd, propensity)).min(f64::MAX).into();
        }
        for Sources { agents, scale, .. } in &mut self.sources[..populations] {
            let total = load(simd, scale);
            let leaving = chance_within(total * dt / load(simd, agents).max(1.0));
            *scale = (leaving / total.max(TINY)).into();
        }
        self.sources[populations..].iter_mut().for_each(|sources| sources.scale = [dt; LANES]);
        self.scale_chances(simd, propensities);
    }

    /// The chances of the first half of a leap, which give each reaction its propensity times `half`.
    #[inline(always)]
    pub fn plan_first_half<S: Simd>(&mut self, simd: S, propensities: &[f64], half: f64) {
        for Sources { agents, scale, .. } in &mut self.sources {
            *scale = (f64x4::splat(simd, half) / load(simd, agents).max(1.0)).into();
        }
        self.scale_chances(simd, propensities);
    }

    #[inline(always)]
    fn scale_chances<S: Simd>(&mut self, simd: S, propensities: &[f64]) {
        let chances = self.chances.as_chunks_mut().0.iter_mut();
        for ((chance, &owner), propensity) in chances.zip(&self.owners).zip(vectors(propensities)) {
            let scale = load(simd, &self.sources[owner as usize].scale);
            *chance = (load(simd, propensity) * scale).min(MOST_MEAN).into();
        }
    }

    /// The chances of the second half, from the propensities at the midpoint. Each agent gets twice
    /// its chance there, and one that stayed through the first half gets that half's odds less.
    /// Where that may come to less than 0 for a reaction that fired, it is noted in `falls`.
    #[inline(always)]
    pub fn plan_second_half<S: Simd>(
        &mut self,
        simd: S,
        (leaping, midpoint): (&Leaping, &[f64]),
        half: f64,
        falls: &mut Vec<Fall>,
    ) {
        let zero = f64x4::splat(simd, 0.0);
        for (at, (chance, &owner)) in
            self.chances.as_chunks_mut().0.iter_mut().zip(&self.owners).enumerate()
        {
            let sources = &self.sources[owner as usize];
            let (agents, now) = (load(simd, &sources.agents), load(simd, &vectors(midpoint)[at]));
            // An invalid propensity counts as 0 here. The leap's end shows whether it lasts.
            let leaps = mask64x4::from_bitmask(simd, leaping.leaps[at].into());
            let now = (leaps & now.simd_ge(0.0) & now.simd_le(f64::MAX)).select(now, zero);
            let (per_agent, odds) = (
                agents.max(1.0).recip(),
                load(simd, chance) / load(simd, &sources.staying).max(1e-9),
            );
            let twice = (now * (2.0 * half) * per_agent).min(2.0 * MOST_MEAN);
            let share = (load(simd, &sources.stayers) * per_agent).min(1.0);
            *chance = (twice - twice.min(odds) * share).min(MOST_MEAN).into();

            let fired = load(simd, &vectors(&self.firings)[at]);
            let without_own = now - fired * load(simd, &vectors(&leaping.feedback)[at]);
            let may_fall = fired.simd_gt(0.0) & (without_own * (2.0 * half)).simd_le(odds * agents);
            for lane in lanes_in::<LANES>(may_fall.to_bitmask()) {
                falls.push(Fall { position: (at * LANES + lane) as u32, odds: odds[lane] });
            }
        }
    }

    /// Sets the firings of all reactions without a message, and gives their sum. `flows` is that of
    /// `Leaping`.
    #[inline(always)]
    pub fn draw<S: Simd>(&mut self, simd: S, flows: &[u8], random: &mut RandomBuffer) -> f64 {
        let zero = f64x4::splat(simd, 0.0);
        let (exits, end) =
            (self.order.poisson.0 as usize / LANES, self.order.messages.0 as usize / LANES);
        let mut sum = zero;
        for (at, firings) in self.firings.as_chunks_mut().0[..end].iter_mut().enumerate() {
            let chance = load(simd, &vectors(&self.chances)[at]);
            let Sources { agents, stayers, staying, .. } =
                &mut self.sources[self.owners[at] as usize];
            if at < self.slots.len() {
                (*stayers, *staying) = (*agents, [1.0; LANES]);
            }
            if !chance.simd_gt(0.0).any_true() {
                *firings = zero.into();
                continue;
            }
            let variate = self.variates.next(simd, random);
            let (trials, rest) = (load(simd, stayers), load(simd, staying));
            let (mut fired, mean) = if at < exits {
                // In the first round there is nothing to divide by.
                let among_stayers =
                    if at < self.slots.len() { chance } else { chance / rest.max(TINY) }.min(1.0);
                (quantile::binomial(variate, trials, among_stayers), trials * among_stayers)
            } else {
                (quantile::poisson(variate, chance), chance)
            };
            if flows[at] != 0 {
                let flows = mask64x4::from_bitmask(simd, flows[at].into());
                let rounded = (mean + variate.uniform).floor().min(mean.ceil());
                fired = (flows & mean.simd_ge(LEAST_DETERMINISTIC)).select(rounded, fired);
            }
            if at < exits {
                (*stayers, *staying) = ((trials - fired).into(), (rest - chance).into());
            }
            (*firings, sum) = (fired.into(), sum + fired);
        }
        sum.reduce_sum()
    }
}
