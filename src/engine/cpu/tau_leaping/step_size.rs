//! Selects tau, and which reactions leap. `shaders/step_size.wgsl` is the twin.
//!
//! A large count limits tau by its drift and variance (Cao, Gillespie and Petzold 2006), and makes
//! its reactions critical once it is small. Where that would cut the leaps short, regular counts leap
//! at any size. They then limit tau by the rates of single agents, which are read from the
//! propensities with one agent more in each. That also shows what an empty population would set off.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x4, mask64x4};

use super::allowed_change::{AllowedChanges, CRITICAL};
use super::flux::{Fluxes, larger};
use super::multinomial::{Leaping, load, vectors};
use super::receptions::{self, ExpectedReception};
use crate::compile::{AllowedChange, DrawOrder, Program, Rows, StateIndex, TauPlan};
use crate::engine::cpu::eval::Evaluator;
use crate::engine::cpu::lanes::lanes_in;
use crate::engine::cpu::stepper::Invalid;

const LANES: usize = DrawOrder::LANES;
/// No draw has a larger mean.
const MOST_FIRINGS: f64 = 1e9;
/// One agent more could make a propensity infinite, and sums of those would be undefined.
const MOST_PROPENSITY: f64 = 1e200;

/// An entry of stoichiometry, of the reaction at a position.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub position: u32,
    pub slot: StateIndex,
    pub by: f64,
}

/// The slots and entries that only large counts let leap.
struct Watched {
    rows: Vec<AllowedChange>,
    entries: Vec<Entry>,
}

/// The outcome of a selection.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    pub critical_propensity: f64,
    pub leap_propensity: f64,
    /// The longest leap that is accurate.
    pub tau: f64,
    /// Whether every reaction leaps, and is far from turning critical.
    pub is_lasting: bool,
}

impl Selection {
    /// The leaps in unit time, with those that critical reactions cut short.
    pub fn frequency(&self) -> f64 {
        larger(1.0 / self.tau, self.critical_propensity)
    }
}

pub(super) struct TauSelector<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    allowed_changes: AllowedChanges<'a>,
    /// When small counts do not leap, and when they do.
    watched: [Watched; 2],
    /// Whether the model has only regular counts, and no message.
    is_regular: bool,
    /// Of the slots that nothing reads. Only the hybrid method has them.
    unread: Vec<Entry>,
    fluxes: Fluxes,
    receptions: Vec<ExpectedReception<'a>>,
    /// By position: the plan's feedback, the higher of the two propensities, and its excess.
    feedback: Vec<f64>,
    highest: Vec<f64>,
    excess: Vec<f64>,
    occupied: Vec<u8>,
    pub leaping: Leaping,
    /// The positions that fire singly, at the end of a leap.
    pub critical: Vec<u32>,
}

#[inline(always)]
fn clear_if(bits: &mut [u8], position: u32, condition: bool) {
    bits[position as usize / LANES] &= !(u8::from(condition) << (position as usize % LANES));
}

#[inline(always)]
pub(super) fn is_set(bits: &[u8], position: u32) -> bool {
    bits[position as usize / LANES] >> (position as usize % LANES) & 1 != 0
}

impl<'a> TauSelector<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan) -> Self {
        let (reactions, positions) = (&program.reactions, plan.order.reactions.len());
        let mut is_read = vec![false; program.initial.len()];
        plan.allowed_changes.iter().for_each(|row| is_read[row.slot as usize] = true);
        let (mut read, mut large, mut unread) = (Vec::new(), Vec::new(), Vec::new());
        let (mut feedback, mut occupied) = (vec![0.0; positions], vec![0; positions / LANES]);
        for (position, id) in plan.order.positions() {
            feedback[position as usize] = plan.feedback[id as usize].into();
            occupied[position as usize / LANES] |= 1 << (position as usize % LANES);
            let rows = reactions.all[id as usize].stoichiometry;
            let changes = rows.of(&reactions.stoichiometry).iter();
            for (change, &on_small_counts) in changes.zip(rows.of(&plan.on_small_counts)) {
                let entry = Entry { position, slot: change.slot, by: change.by.into() };
                if is_read[change.slot as usize] {
                    read.push(entry);
                    large.extend((!on_small_counts).then_some(entry));
                } else if plan.settings.threshold.is_some() {
                    unread.push(entry);
                }
            }
        }
        let rows = || plan.allowed_changes.iter().copied();
        let mut is_watched = vec![false; program.initial.len()];
        let of_links = reactions.links.iter().flat_map(|it| it.stoichiometry.0..it.stoichiometry.1);
        let of_links = of_links.filter(|&row| !plan.on_small_counts[row as usize]);
        let of_links = of_links.map(|row| reactions.stoichiometry[row as usize].slot);
        (large.iter().map(|entry| entry.slot).chain(of_links))
            .for_each(|slot| is_watched[slot as usize] = true);
        let watched = rows().filter(|row| !row.is_regular || is_watched[row.slot as usize]);
        let (zeros, bits) = (|| vec![0.0; positions], || vec![0; positions / LANES]);
        Self {
            program,
            plan,
            allowed_changes: AllowedChanges::new(program, plan),
            fluxes: Fluxes::new(plan, program.initial.len(), &read),
            watched: [
                Watched { rows: rows().collect(), entries: read },
                Watched { rows: watched.collect(), entries: large },
            ],
            is_regular: rows().all(|row| row.is_regular) && plan.order.messages.len() == 0,
            unread,
            receptions: Vec::new(),
            feedback,
            highest: zeros(),
            excess: zeros(),
            occupied,
            leaping: Leaping {
                propensities: zeros(),
                feedback: zeros(),
                leaps: bits(),
                flows: bits(),
            },
            critical: Vec::new(),
        }
    }

    /// Small counts leap if `raised` has the propensities with one agent more in each regular slot.
    #[inline(never)]
    pub fn select(
        &mut self,
        level: Level,
        (counts, formulas): (&[u32], &Evaluator),
        propensities: &[f64],
        raised: Option<&[f64]>,
    ) -> Result<Selection, Invalid> {
        let (small_counts_leap, epsilon) = (raised.is_some(), self.plan.settings.epsilon);
        let is_far = self.mark_critical(counts, small_counts_leap);
        self.mark_flows(counts);
        self.fluxes.clear();
        // A message reads no regular count.
        for position in self.plan.order.messages.0..self.plan.order.messages.1 {
            let propensity = propensities[position as usize];
            self.add_receptions(position, (counts, formulas), propensity, small_counts_leap)?;
        }
        dispatch!(level, simd => {
            let (mut selection, awaited) =
                self.sort_reactions(simd, propensities, raised.unwrap_or(propensities));
            self.fluxes.add_reactions(&self.highest, small_counts_leap.then_some(&self.excess));
            let allowed = &self.allowed_changes.allowed;
            let mut inverse = self.fluxes.by_large_counts(allowed, epsilon, small_counts_leap);
            if small_counts_leap {
                inverse = larger(inverse, self.fluxes.by_regular_counts(simd, counts, epsilon));
            }
            // A small count must not set off critical reactions faster than they could follow.
            let least = larger(4.0 * awaited, selection.leap_propensity * (1.0 / MOST_FIRINGS));
            selection.tau = 2.0 / larger(inverse, least);
            selection.is_lasting = is_far && self.is_regular && self.critical.is_empty();
            Ok(selection)
        })
    }

    /// Keeps a lasting selection in a later state. Takes that state's propensities.
    pub fn keep(&mut self, counts: &[u32], propensities: &mut Vec<f64>) {
        std::mem::swap(&mut self.leaping.propensities, propensities);
        self.mark_flows(counts);
    }

    /// By each reaction's own stoichiometry. True if none comes near to being critical.
    #[inline(always)]
    fn mark_critical(&mut self, counts: &[u32], small_counts_leap: bool) -> bool {
        let Watched { rows, entries } = &self.watched[usize::from(small_counts_leap)];
        let (leaps, mut is_far) = (&mut self.leaping.leaps, true);
        self.allowed_changes.update(rows, counts);
        leaps.copy_from_slice(&self.occupied);
        for &Entry { position, slot, by } in entries {
            let (allowed, least) =
                (self.allowed_changes.allowed[slot as usize], CRITICAL * by.abs());
            if allowed < 4.0 * least {
                is_far = false;
                clear_if(leaps, position, allowed < least);
            }
        }
        is_far
    }

    #[inline(always)]
    fn mark_flows(&mut self, counts: &[u32]) {
        let Some(threshold) = self.plan.settings.threshold else { return };
        let flows = &mut self.leaping.flows;
        flows.copy_from_slice(&self.occupied);
        for entries in [&self.watched[0].entries, &self.unread] {
            for entry in entries {
                clear_if(flows, entry.position, counts[entry.slot as usize] < threshold);
            }
        }
    }

    /// Lets a message's receptions decide its regime too, and adds what they do if it leaps.
    #[inline(never)]
    fn add_receptions(
        &mut self,
        position: u32,
        (counts, formulas): (&[u32], &Evaluator),
        propensity: f64,
        small_counts_leap: bool,
    ) -> Result<(), Invalid> {
        let (reactions, plan) = (&self.program.reactions, self.plan);
        let id = plan.order.reactions[position as usize].expect("a list has no padding within it");
        let (tables, reaction) = ((reactions, formulas), &reactions.all[id as usize]);
        let Leaping { leaps, flows, .. } = &mut self.leaping;
        if propensity == 0.0 || !receptions::find(&mut self.receptions, tables, reaction, counts)? {
            clear_if(leaps, position, true);
            return Ok(());
        }
        let changes = |rows: Rows| rows.of(&reactions.stoichiometry).iter();
        for &ExpectedReception { link, listeners, chance } in &self.receptions {
            let times = (f64::from(listeners) * chance).max(1.0);
            let on_small_counts = link.stoichiometry.of(&plan.on_small_counts);
            for (change, &on_small_counts) in changes(link.stoichiometry).zip(on_small_counts) {
                let (slot, jump) = (change.slot as usize, times * f64::from(change.by).abs());
                let is_near = self.allowed_changes.allowed[slot] < CRITICAL * jump;
                clear_if(leaps, position, is_near && !(small_counts_leap && on_small_counts));
                clear_if(flows, position, plan.settings.threshold > Some(counts[slot]));
            }
        }
        if is_set(leaps, position) {
            for &ExpectedReception { link, listeners, chance } in &self.receptions {
                let mean = f64::from(listeners) * chance;
                let (times, square) =
                    (propensity * mean, propensity * mean * (1.0 - chance + mean));
                for change in changes(link.stoichiometry) {
                    self.fluxes.add_reception(*change, times, square);
                }
            }
        }
        Ok(())
    }

    /// Lists the critical reactions, and keeps the propensities of the others. Also gives what one
    /// agent more in each regular slot would add to the critical propensity.
    #[inline(always)]
    fn sort_reactions<S: Simd>(
        &mut self,
        simd: S,
        propensities: &[f64],
        raised: &[f64],
    ) -> (Selection, f64) {
        let (zero, leaping) = (f64x4::splat(simd, 0.0), &mut self.leaping);
        let (mut sum, mut critical_propensity, mut awaited) = (zero, 0.0, 0.0);
        self.critical.clear();
        for (at, (leaps, &occupied)) in leaping.leaps.iter_mut().zip(&self.occupied).enumerate() {
            let (now, raised) =
                (load(simd, &vectors(propensities)[at]), load(simd, &vectors(raised)[at]));
            let highest = raised.simd_gt(now).select(raised.min(MOST_PROPENSITY).max(now), now);
            let mask = mask64x4::from_bitmask(simd, (*leaps).into()) & highest.simd_gt(0.0);
            let (kept, excess) = (mask.select(now, zero), mask.select(highest - now, zero));
            let feedback = excess * load(simd, &vectors(&self.feedback)[at]);
            leaping.propensities.as_chunks_mut().0[at] = kept.into();
            leaping.feedback.as_chunks_mut().0[at] = feedback.into();
            self.highest.as_chunks_mut().0[at] = mask.select(highest, zero).into();
            self.excess.as_chunks_mut().0[at] = excess.into();
            (*leaps, sum) = (mask.to_bitmask() as u8, sum + kept);
            for lane in lanes_in::<LANES>((occupied & !*leaps).into()) {
                self.critical.push((at * LANES + lane) as u32);
                critical_propensity += now[lane];
                awaited += highest[lane] - now[lane];
            }
        }
        // A vector's own sum takes its order from the instructions.
        let leap_propensity = (sum[0] + sum[1]) + (sum[2] + sum[3]);
        (Selection { critical_propensity, leap_propensity, ..Selection::default() }, awaited)
    }
}
