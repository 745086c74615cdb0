//! Fires a reaction many times at once. `shaders/multi_fire.wgsl` is the twin.
//!
//! A reaction fires whole or not at all, and no more often than its counts allow. So no count leaves
//! its range, and every conserved total stays exact.

use fearless_simd::{Level, dispatch};

use super::receptions::ExpectedReception;
use crate::compile::{Delivery, Program, Reaction, Reactions, Rows, StoichEntry, TauPlan};
use crate::engine::cpu::stepper::Invalid;
use crate::engine::random::Rng;
use crate::engine::random::binomial::binomial;
use crate::engine::random::poisson::poisson;
use crate::model::MAX_COUNT;

/// With fewer firings in half a leap, rounding their mean would add noise of its own.
pub(super) const LEAST_DETERMINISTIC: f64 = 10.0;
/// A draw with this mean already overflows the count that it is added to.
pub(super) const MOST_MEAN: f64 = 2.148e9;

/// Fewer entries do not pay for a vector loop.
const SHORTEST_STRETCH: usize = 8;

/// Consecutive positions that each move one agent to or from consecutive slots, as the copies of a
/// rule over locations do.
struct Stretch {
    position: usize,
    slot: usize,
    length: usize,
}

pub(super) struct MultiFire<'a> {
    program: &'a Program,
    reactions: &'a Reactions,
    plan: &'a TauPlan,
    /// The stoichiometry of each position whose draw needs no limit, with the losses first.
    unlimited: Vec<(u32, StoichEntry)>,
    /// The parts of that which are left out there: losses, and gains.
    stretches: [Vec<Stretch>; 2],
    /// The counts after the firings so far.
    pub counts: Vec<u32>,
}

#[inline(always)]
fn draw(rng: &mut impl Rng, mean: f64, flows: bool) -> u32 {
    match flows && mean >= LEAST_DETERMINISTIC {
        true => (mean.min(MOST_MEAN) + rng.uniform()) as u32,
        false => poisson(rng, mean.min(MOST_MEAN)),
    }
}

/// For a whole number that fits. It is faster than a cast, which would have to saturate.
#[inline(always)]
fn whole(value: f64) -> u32 {
    (value + (1u64 << 52) as f64).to_bits() as u32
}

impl<'a> MultiFire<'a> {
    pub fn new(program: &'a Program, plan: &'a TauPlan) -> Self {
        let (reactions, order) = (&program.reactions, &plan.order);
        let mut is_unlimited = vec![true; order.messages.0 as usize];
        order.limited.iter().for_each(|&position| is_unlimited[position as usize] = false);
        let mut unlimited = Vec::new();
        for (position, id) in order.positions() {
            if is_unlimited.get(position as usize) == Some(&true) {
                let changes = reactions.stoichiometry_of(&reactions.all[id as usize]);
                unlimited.extend(changes.iter().map(|&change| (position, change)));
            }
        }
        unlimited.sort_by_key(|&(position, it)| (it.by, it.slot.wrapping_sub(position), position));
        let (mut others, mut stretches) = (Vec::new(), [Vec::new(), Vec::new()]);
        for entries in unlimited.chunk_by(|(a, first), (b, next)| {
            (a + 1, first.slot + 1, first.by) == (*b, next.slot, next.by)
        }) {
            let ((position, StoichEntry { slot, by }), length) = (entries[0], entries.len());
            let stretch = Stretch { position: position as usize, slot: slot as usize, length };
            match by {
                -1 | 1 if length >= SHORTEST_STRETCH => {
                    stretches[usize::from(by > 0)].push(stretch)
                }
                _ => others.extend(entries),
            }
        }
        others.sort_by_key(|&(position, change): &(u32, StoichEntry)| (change.by > 0, position));
        Self { program, reactions, plan, unlimited: others, stretches, counts: Vec::new() }
    }

    pub fn reaction_at(&self, position: u32) -> &'a Reaction {
        let id = self.plan.order.reactions[position as usize].expect("no padding fires");
        &self.reactions.all[id as usize]
    }

    /// Fires the reactions without messages as often as was drawn, or else lowers their `firings` to
    /// what the counts allow. Gives by how much.
    #[inline(never)]
    pub fn fire_drawn(&mut self, level: Level, firings: &mut [f64]) -> Result<u64, Invalid> {
        let counts = &mut self.counts[..];
        add_stretches::<-1>(level, counts, &self.stretches[0], firings)?;
        for &(position, change) in &self.unlimited {
            add(counts, change, whole(firings[position as usize]))?;
        }
        add_stretches::<1>(level, counts, &self.stretches[1], firings)?;
        let mut refused = 0;
        for &position in &self.plan.order.limited {
            let (stoichiometry, drawn) =
                (self.reaction_at(position).stoichiometry, whole(firings[position as usize]));
            if drawn > 0 {
                let times = self.allowed(stoichiometry, drawn);
                self.apply(stoichiometry, times)?;
                firings[position as usize] = times.into();
                refused += u64::from(drawn - times);
            }
        }
        Ok(refused)
    }

    /// Takes back as many of these firings as the counts allow, and gives how many.
    pub fn take_back(&mut self, stoichiometry: Rows, mut times: u32) -> u32 {
        let changes = stoichiometry.of(&self.reactions.stoichiometry);
        for change in changes {
            let population = self.program.model.populations.get(change.slot as usize);
            let most = population.and_then(|it| it.bound).unwrap_or(MAX_COUNT);
            let count = self.counts[change.slot as usize];
            let room = if change.by > 0 { count } else { most.saturating_sub(count) };
            times = times.min(room / change.by.unsigned_abs());
        }
        for change in changes {
            let count = &mut self.counts[change.slot as usize];
            *count = (i64::from(*count) - i64::from(change.by) * i64::from(times)) as u32;
        }
        times
    }

    /// Fires a reaction with a message. Gives the number of firings, whose mean is `mean`.
    pub fn send(
        &mut self,
        reaction: &Reaction,
        receptions: &[ExpectedReception],
        (mean, flows): (f64, bool),
        rng: &mut impl Rng,
    ) -> Result<u64, Invalid> {
        if let Delivery::Unicast(_) = reaction.delivery {
            return self.unicast(reaction, receptions, (mean, flows), rng);
        }
        let times = self.allowed(reaction.stoichiometry, draw(rng, mean, flows));
        self.apply(reaction.stoichiometry, times)?;
        for &ExpectedReception { link, listeners, chance } in receptions {
            let received = match listeners.checked_mul(times).filter(|&trials| trials <= MAX_COUNT)
            {
                Some(trials) => binomial(rng, trials, chance),
                None => draw(rng, f64::from(listeners) * f64::from(times) * chance, false),
            };
            self.apply(link.stoichiometry, self.allowed(link.stoichiometry, received))?;
        }
        Ok(times.into())
    }

    /// The firings that each link takes, and those that are declined, are independent draws.
    fn unicast(
        &mut self,
        reaction: &Reaction,
        receptions: &[ExpectedReception],
        (mean, flows): (f64, bool),
        rng: &mut impl Rng,
    ) -> Result<u64, Invalid> {
        let (own, mut declined, mut firings) = (reaction.stoichiometry, 1.0, 0);
        for &ExpectedReception { link, chance, .. } in receptions {
            let mut times = self.allowed(own, draw(rng, mean * chance, flows));
            times = self.allowed(link.stoichiometry, times);
            if let Some(from) = link.from.filter(|&from| reaction.sender_population == Some(from)) {
                times = times.min(self.counts[from as usize] / 2);
            }
            self.apply(own, times)?;
            self.apply(link.stoichiometry, times)?;
            (declined, firings) = (declined - chance, firings + u64::from(times));
        }
        if receptions.iter().any(|reception| !reception.link.always_accepts()) {
            let times = self.allowed(own, draw(rng, mean * f64::max(declined, 0.0), flows));
            self.apply(own, times)?;
            firings += u64::from(times);
        }
        Ok(firings)
    }

    /// As many of `times` as the counts allow.
    #[inline(always)]
    fn allowed(&self, stoichiometry: Rows, mut times: u32) -> u32 {
        let limits = stoichiometry.of(&self.plan.limits);
        for (change, limit) in stoichiometry.of(&self.reactions.stoichiometry).iter().zip(limits) {
            let (&Some(limit), count) = (limit, self.counts[change.slot as usize]) else {
                continue;
            };
            let room = if change.by < 0 {
                count.saturating_sub(limit)
            } else {
                limit.saturating_sub(count)
            };
            if u64::from(times) * u64::from(change.by.unsigned_abs()) > room.into() {
                times = room / change.by.unsigned_abs();
            }
        }
        times
    }

    #[inline(always)]
    pub fn apply(&mut self, stoichiometry: Rows, times: u32) -> Result<(), Invalid> {
        let changes = stoichiometry.of(&self.reactions.stoichiometry);
        changes.iter().try_for_each(|&change| add(&mut self.counts, change, times))
    }
}

#[inline(always)]
fn add_stretches<const BY: i32>(
    level: Level,
    counts: &mut [u32],
    stretches: &[Stretch],
    firings: &[f64],
) -> Result<(), Invalid> {
    if stretches.is_empty() {
        return Ok(());
    }
    dispatch!(level, _simd => {
        for &Stretch { position, slot, length } in stretches {
            let (counts, firings) = (&mut counts[slot..][..length], &firings[position..][..length]);
            let mut bits = 0;
            for at in 0..length {
                // A larger draw could make the sum wrap round.
                let times = whole(firings[at]).min(MAX_COUNT + 1);
                counts[at] = counts[at].wrapping_add(times.wrapping_mul(BY as u32));
                bits |= counts[at];
            }
            if bits > MAX_COUNT {
                return Err(Invalid);
            }
        }
        Ok(())
    })
}

/// A count that overflows is left above its range, for the fault's message.
#[inline(always)]
fn add(counts: &mut [u32], change: StoichEntry, times: u32) -> Result<(), Invalid> {
    let count = &mut counts[change.slot as usize];
    let new = i64::from(*count) + i64::from(change.by) * i64::from(times);
    if new as u64 > MAX_COUNT.into() {
        *count = u32::MAX;
        return Err(Invalid);
    }
    *count = new as u32;
    Ok(())
}
