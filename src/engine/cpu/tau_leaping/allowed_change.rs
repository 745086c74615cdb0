//! How far each count may move in this state before some propensity changes by its own size.
//! `shaders/step_size.wgsl` has the twin.

use std::cmp::Ordering;

use super::enclosure::Enclosure;
use crate::compile::{AllowedChange, Program, TauPlan};

/// A reaction is critical if this many of its firings could use up an allowed change.
pub(super) const CRITICAL: f64 = 10.0;
/// A probed formula may change by this share of its size over an allowed change, and in proportion
/// over less.
const STEEPEST: f64 = 4.0 / 3.0;
/// The least share of an allowed change that is probed: by default, six standard deviations of a
/// leap.
const MARGIN: f64 = 0.25;

pub(super) struct AllowedChanges<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    /// For each slot. Infinite if nothing reads it.
    pub allowed: Vec<f64>,
}

impl<'a> AllowedChanges<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan) -> Self {
        Self { program, plan, allowed: vec![f64::INFINITY; program.initial.len()] }
    }

    /// Measures these rows, which are in the order of their slots.
    #[inline(always)]
    pub fn update(&mut self, rows: &[AllowedChange], counts: &[u32]) {
        for row in rows {
            self.allowed[row.slot as usize] = self.allowed_change(row, counts);
        }
    }

    #[inline(always)]
    fn allowed_change(&self, row: &AllowedChange, counts: &[u32]) -> f64 {
        let count = counts[row.slot as usize];
        let mut allowed = row.share.map_or(f64::INFINITY, |share| share * f64::from(count));
        for &edge in row.edges.of(&self.plan.edges) {
            allowed = allowed.min(f64::from(count.abs_diff(edge) + u32::from(count >= edge)));
        }
        if row.probes.len() == 0 { allowed } else { self.narrowed(allowed, row, counts) }
    }

    /// How far a count with this allowed change drifts in a leap, at most.
    fn travel(&self, allowed: f64) -> f64 {
        let is_leaping = (CRITICAL..f64::INFINITY).contains(&allowed);
        if is_leaping { 2.0 * (self.plan.settings.epsilon * allowed).max(1.0) } else { 0.0 }
    }

    /// Halves an allowed change until the slot's probes pass. The slots before it range as far as
    /// they travel, so the last slot of a formula covers all counts moving at once.
    #[inline(never)]
    fn narrowed(&self, mut allowed: f64, row: &AllowedChange, counts: &[u32]) -> f64 {
        for probe in row.probes.of(&self.plan.probes) {
            if allowed < CRITICAL {
                break;
            }
            let enclose = |own_reach: f64| {
                self.program.formulas.express(&probe.formula, |slot| {
                    let reach = match slot.cmp(&row.slot) {
                        Ordering::Less => self.travel(self.allowed[slot as usize]),
                        Ordering::Equal => own_reach,
                        Ordering::Greater => 0.0,
                    };
                    Enclosure::of_count(counts[slot as usize], reach)
                })
            };
            let inner = enclose(0.0);
            let (margin, steepest) =
                if probe.is_comparison { (1.0, 0.0) } else { (MARGIN, STEEPEST) };
            let allows = |allowed: f64| {
                let fits = |reach| enclose(reach).stays_near(inner, steepest * reach / allowed);
                // The wide range allows for noise. The narrow one ties the error to epsilon.
                let travel = self.travel(allowed);
                fits((margin * allowed).max(2.0 * travel)) && (probe.is_comparison || fits(travel))
            };
            while allowed >= CRITICAL && !allows(allowed) {
                allowed /= 2.0;
            }
        }
        allowed
    }
}
