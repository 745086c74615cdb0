//! Groups steps into channels, the units among which the table-driven algorithms select.
//!
//! Channel `s` belongs to slot `s`. It holds the steps whose rate is, or is bounded by, a constant
//! for each agent, so that a change of the count updates one number however many steps there are.
//! Every other step is a channel by itself.

use serde::Serialize;

use super::alias::{self, Alias};
use super::drafts::Draft;
use super::trend::rises_with;
use super::{Formula, Formulas, Ranges, Rows, Slot, Step, Steps};
use crate::model::Expr;

/// A step that reads a count with more readers than this is bounded rather than kept up to date.
const MANY_READERS: u32 = 32;
/// With more readers than this, a few rejections cost less than updating them all.
const LAZY_READERS: u32 = 12;
/// A bound this many times the typical agent's rate would waste more than it saves.
const LOOSEST_BOUND: f64 = 64.0;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Channels {
    /// For each slot, the rate of its channel for one agent.
    pub unit_rates: Vec<f64>,
    /// For each slot, its rows of `members`: a step, and its rate or bound for one agent.
    pub groups: Vec<Rows>,
    pub members: Vec<(u32, f64)>,
    /// For each slot, its rows of `aliases`, which pick a step.
    pub tables: Vec<Rows>,
    pub aliases: Vec<Alias>,
    /// For each step, the bound on its rate for one agent, or 0 if it needs none. A step with a
    /// bound fires with the probability that its rate is of the bound.
    pub bounds: Vec<f64>,
    /// The step of each channel after those of the slots.
    pub solos: Vec<u32>,
    /// For each slot, its rows of `readers`.
    pub dependents: Vec<Rows>,
    /// Positions in `solos`.
    pub readers: Vec<u32>,
    /// For each slot, whether it has many readers, and all rise with it. They can then be kept as
    /// bounds at a ceiling on its count, which moves far less often.
    pub lazy: Vec<bool>,
    /// By how much one event typically changes a channel's rate, and by how much at most.
    pub typical_jump: f64,
    pub largest_jump: f64,
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.retain(|value| *value > 0.0 && value.is_finite());
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

fn reads(step: &Step, steps: &Steps, formulas: &Formulas) -> Vec<Slot> {
    let mut slots = formulas.reads(&step.rate);
    slots.extend(step.guards.of(&steps.guards).iter().map(|guard| guard.slot));
    slots.sort_unstable();
    slots.dedup();
    slots
}

fn unit_rate(step: &Step) -> Option<(Slot, f64)> {
    match step.rate {
        Formula::Linear(rate, slot) if step.guards.len() == 0 => Some((slot, rate)),
        _ => None,
    }
}

/// The least-read population that is a factor of the rate, and a bound on the rest of the rate.
fn unit_bound(ranges: &Ranges, rate: &Expr, readers: &[u32]) -> Option<(Slot, f64)> {
    let (coefficient, mut factors) = ranges.factorise(rate);
    let count = |(at, factor): (usize, &&Expr)| match **factor {
        Expr::Count(id) => Some((readers[id as usize], id, at)),
        _ => None,
    };
    let (_, slot, at) = factors.iter().enumerate().filter_map(count).min()?;
    factors.swap_remove(at);
    let rest =
        factors.into_iter().fold(Expr::number(coefficient), |rest, next| rest * next.clone());
    let range = ranges.interval(&rest);
    range.within(0.0, f64::MAX).then_some((slot, range.high))
}

impl Channels {
    pub(super) fn group(
        ranges: &Ranges,
        drafts: &[Draft],
        steps: &Steps,
        formulas: &Formulas,
        initial: &[u32],
    ) -> Self {
        let mut channels = Self { bounds: vec![0.0; steps.steps.len()], ..Self::default() };
        let mut groups = vec![Vec::new(); initial.len()];
        let mut readers = vec![0; initial.len()];
        let mut others = Vec::new();
        for (id, step) in (0u32..).zip(&steps.steps) {
            match unit_rate(step) {
                Some((_, 0.0)) => {}
                Some((slot, rate)) => groups[slot as usize].push((id, rate)),
                None => {
                    let slots = reads(step, steps, formulas);
                    slots.iter().for_each(|&slot| readers[slot as usize] += 1);
                    others.push((id, slots));
                }
            }
        }

        let total = |group: &Vec<(u32, f64)>| group.iter().map(|step| step.1).sum::<f64>();
        let loosest = LOOSEST_BOUND * median(groups.iter().map(total).collect()).unwrap_or(0.0);
        let mut solos = Vec::new();
        for (id, slots) in others {
            let crowded = slots.iter().any(|&slot| readers[slot as usize] > MANY_READERS);
            let bound = crowded.then(|| unit_bound(ranges, &drafts[id as usize].rate, &readers));
            match bound.flatten().filter(|&(_, bound)| bound > 0.0 && bound <= loosest) {
                Some((slot, bound)) => {
                    channels.bounds[id as usize] = bound;
                    groups[slot as usize].push((id, bound));
                }
                None => solos.push((id, slots)),
            }
        }

        for mut group in groups {
            let least = total(&group) * alias::SMALLEST_SHARE;
            for (id, _) in group.extract_if(.., |step| step.1 < least) {
                channels.bounds[id as usize] = 0.0;
                solos.push((id, reads(&steps.steps[id as usize], steps, formulas)));
            }
            channels.unit_rates.push(total(&group) + 0.0);
            channels.tables.push(Rows::append(&mut channels.aliases, alias::table(&group)));
            channels.groups.push(Rows::append(&mut channels.members, group));
        }
        channels.add_solos(&solos);
        channels.find_lazy_slots(steps, formulas);
        channels.measure_jumps(&solos, steps, formulas, initial);
        channels
    }

    fn add_solos(&mut self, solos: &[(u32, Vec<Slot>)]) {
        let mut readers = vec![Vec::new(); self.unit_rates.len()];
        for (position, (step, slots)) in (0u32..).zip(solos) {
            self.solos.push(*step);
            slots.iter().for_each(|&slot| readers[slot as usize].push(position));
        }
        self.dependents =
            readers.into_iter().map(|list| Rows::append(&mut self.readers, list)).collect();
    }

    fn find_lazy_slots(&mut self, steps: &Steps, formulas: &Formulas) {
        let lazy = |(slot, readers): (Slot, &Rows)| {
            let step = |&solo: &u32| &steps.steps[self.solos[solo as usize] as usize];
            let mut of_readers = readers.of(&self.readers).iter().map(step);
            readers.len() > LAZY_READERS
                && of_readers.all(|step| rises_with(step, slot, steps, formulas))
        };
        self.lazy = (0..).zip(&self.dependents).map(lazy).collect();
    }

    /// Estimates the jumps from the initial state, with nothing empty. They affect speed alone.
    fn measure_jumps(
        &mut self,
        solos: &[(u32, Vec<Slot>)],
        steps: &Steps,
        formulas: &Formulas,
        initial: &[u32],
    ) {
        let filled: Vec<_> = initial.iter().map(|&count| count.max(1)).collect();
        let mut jumps = self.unit_rates.clone();
        for (step, slots) in solos {
            let rate = formulas.value(&steps.steps[*step as usize].rate, &filled);
            let scarcest = slots.iter().map(|&slot| filled[slot as usize]).min();
            jumps.extend(scarcest.map(|count| rate / f64::from(count)));
        }
        self.largest_jump = jumps.iter().copied().fold(0.0, f64::max);
        self.typical_jump = median(jumps).unwrap_or(0.0);
    }
}
