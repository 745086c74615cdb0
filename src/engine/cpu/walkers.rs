//! Thinning for models in which every event moves one agent. `shaders/walkers.wgsl` is the twin.
//!
//! All agents propose at one rate. A proposal picks an agent, picks one of its moves from an alias
//! table, and accepts it by a ratio of counts, all without a branch. When mass action outgrows its
//! room in the tables, proposals come faster, and are accepted less often, by one factor: the haste.

use std::hint::{black_box, select_unpredictable};

use rustc_hash::FxHashMap;

use super::lookout::Lookout;
use super::single::{Clock, Invalid, Pause, Process};
use super::supply::{BLOCK, Supply};
use crate::compile::{Alert, Formula, Mark, Program, Rows, places};
use crate::engine::random::fraction;
use crate::model::expr::Number;

/// Room to grow, so that a rising count does not change the haste at every step.
const HEADROOM: f64 = 1.125;
/// The haste is lowered to what the state needs after this many proposals for each slot.
const PATIENCE: usize = 64;
/// The slot after the last possible one. Its count is 1, for moves that need no partner.
const ANYONE: u16 = u16::MAX;

/// A move whose crowd has `TERMS` counts.
#[derive(Clone, Copy)]
struct Move<const TERMS: usize> {
    to: u16,
    partner: u16,
    slots: [u16; TERMS],
    scale: u32,
}

/// A move's numbers. Locations mostly share them, which keeps large tables in the cache.
#[derive(Clone, Copy)]
struct Scale<const TERMS: usize> {
    weights: [f64; TERMS],
    base: f64,
    /// That of the slot `to`.
    limit: f64,
    mark: Mark,
}

/// Of an alias table: the move below the threshold, and the move from it on.
#[repr(align(32))]
struct Column<const TERMS: usize>(u32, [Move<TERMS>; 2]);

pub(super) struct Tables<const TERMS: usize> {
    width: usize,
    columns: Vec<Column<TERMS>>,
    scales: Vec<Scale<TERMS>>,
}

/// A proposal, as it stands unless its agent moves first.
#[derive(Clone, Copy)]
struct Proposal<'a, const TERMS: usize> {
    agent: u32,
    from: u16,
    way: &'a Move<TERMS>,
    /// Times the haste.
    uniform: f64,
    /// The mean waits from the start of the block.
    arrival: f64,
}

/// Why proposals were not made up to their end.
enum Halt {
    /// The last one needs this much haste.
    Haste(f64),
    Alert,
}

pub(super) struct Walkers<'a, const TERMS: usize> {
    program: &'a Program,
    tables: &'a Tables<TERMS>,
    /// The slot of each agent.
    places: Vec<u16>,
    /// Any 16 bits are an index, which saves checking them.
    counts: Box<[u32; 1 << 16]>,
    block: [Proposal<'a, TERMS>; BLOCK],
    /// The version that does what the monitor needs.
    roam: fn(&mut Self, &mut Supply, usize, &mut u64) -> Option<Halt>,
    /// What each member of the total earns, if that is all that the monitor does.
    amount: Option<f64>,
    /// The sum of that total's latest changes, each times its arrival.
    moment: f64,
    block_start: f64,
    haste: f64,
    /// Since the haste was last lowered.
    proposals: usize,
}

impl<const TERMS: usize> Tables<TERMS> {
    pub fn new(program: &Program) -> Self {
        let (walks, marks) = (&program.walks, program.marks());
        let (mut scales, mut known) = (Vec::new(), FxHashMap::default());
        let mut pack = |id: u32| {
            let entry = &walks.moves[id as usize];
            let weights: [f64; TERMS] = std::array::from_fn(|at| entry.terms[at].0);
            let (base, limit) = (entry.base, walks.limits[entry.to as usize]);
            let key = (weights.map(Number), Number(base), Number(limit), marks[id as usize]);
            Move {
                to: entry.to as u16,
                partner: entry.partner.map_or(ANYONE, |slot| slot as u16),
                slots: std::array::from_fn(|at| entry.terms[at].1 as u16),
                scale: *known.entry(key).or_insert_with(|| {
                    Rows::append(&mut scales, [Scale { weights, base, limit, mark: key.3 }]).0
                }),
            }
        };
        let columns =
            walks.aliases.iter().map(|a| Column(a.threshold, [pack(a.low), pack(a.high)]));
        Self { width: walks.width, columns: columns.collect(), scales }
    }

    #[inline(always)]
    fn way(&self, from: u16, word: u32) -> &Move<TERMS> {
        let spot = u64::from(word) * self.width as u64;
        let Column(threshold, moves) =
            &self.columns[usize::from(from) * self.width + (spot >> 32) as usize];
        &moves[usize::from(spot as u32 >= *threshold)]
    }
}

impl<'a, const TERMS: usize> Walkers<'a, TERMS> {
    pub fn new(program: &'a Program, tables: &'a Tables<TERMS>) -> Self {
        let idle =
            Proposal { agent: 0, from: 0, way: tables.way(0, 0), uniform: 0.0, arrival: 0.0 };
        let mut counts = vec![0; 1 << 16];
        counts[usize::from(ANYONE)] = 1;
        let amount = program.monitor.as_ref().and_then(|monitor| match monitor.income? {
            Formula::Linear(amount, slot)
                if slot as usize == program.model.populations.len() && !monitor.can_stop() =>
            {
                Some(amount)
            }
            _ => None,
        });
        Self {
            program,
            tables,
            amount,
            moment: 0.0,
            places: Vec::new(),
            counts: counts.try_into().expect("the length is that of the array"),
            block: [idle; BLOCK],
            roam: match (program.has_alerts_on_populations(), !program.totals.is_empty()) {
                _ if amount.is_some() => Self::roam::<false, true, true>,
                (false, false) => Self::roam::<false, false, false>,
                (false, true) => Self::roam::<false, true, false>,
                (true, false) => Self::roam::<true, false, false>,
                (true, true) => Self::roam::<true, true, false>,
            },
            block_start: 0.0,
            haste: 1.0,
            proposals: 0,
        }
    }

    /// Looks a whole block up before any of it happens, so that no load waits for an event.
    #[inline(never)]
    fn look_ahead(&mut self, supply: &Supply) {
        let (tables, places, haste, mut arrival) = (self.tables, &self.places[..], self.haste, 0.0);
        for (at, proposal) in self.block.iter_mut().enumerate() {
            let draw = supply.draw(at);
            // The whole part picks the agent, and what is left is a uniform of its own.
            let spot = u128::from(draw.pick) * places.len() as u128;
            arrival += draw.wait;
            (proposal.agent, proposal.arrival) = ((spot >> 64) as u32, arrival);
            proposal.uniform = fraction(spot as u64) * haste;
            proposal.from = places[(spot >> 64) as usize];
        }
        // In a loop of their own, more of these loads can miss the cache together.
        for (at, proposal) in self.block.iter_mut().enumerate() {
            proposal.way = tables.way(proposal.from, supply.draw(at).word);
        }
    }

    /// Makes the proposals before `end`, and counts the events. For a monitor, it checks the
    /// alerts of `SLOTS` and keeps a `TOTAL`, which is in the slot after the populations and
    /// perhaps `EARNS`.
    #[inline(never)]
    fn roam<const SLOTS: bool, const TOTAL: bool, const EARNS: bool>(
        &mut self,
        supply: &mut Supply,
        end: usize,
        events: &mut u64,
    ) -> Option<Halt> {
        let total_slot = self.program.model.populations.len();
        // It is kept as its distance from the start of its band.
        let band =
            if TOTAL && !EARNS { self.program.alert(total_slot as u32) } else { Alert::NEVER }.band;
        let (mut total, mut moment) = (self.counts[total_slot].wrapping_sub(band.start), 0.0);
        let (places, counts) = (&mut self.places[..], &mut *self.counts);
        let (scales, haste, mut moved) = (&self.tables.scales[..], self.haste, 0);
        let (mut rest, mut halt) = (self.block[supply.used..end].iter(), None);
        while let Some(&Proposal { agent, mut from, mut way, uniform, arrival }) = rest.next() {
            let place = &mut places[agent as usize];
            if *place != from {
                (from, way) = again(self.tables, *place, supply, end - rest.len() - 1);
            }
            let Scale { weights, base, limit, mark } = &scales[way.scale as usize];
            let count = |slot: u16| f64::from(counts[usize::from(slot)] as i32);
            let crowd = (0..TERMS).fold(*base, |sum, at| sum + weights[at] * count(way.slots[at]));
            let (to, accepted) = (way.to, uniform * crowd < count(way.partner));
            *place = select_unpredictable(accepted, to, from);
            let left = counts[usize::from(from)] - u32::from(accepted);
            counts[usize::from(from)] = left;
            let arrived = counts[usize::from(to)] + u32::from(accepted);
            counts[usize::from(to)] = arrived;
            moved += u64::from(accepted);
            let change = select_unpredictable(accepted, mark.change, 0);
            total = total.wrapping_add_signed(change);
            if EARNS {
                moment += f64::from(change) * arrival;
            }
            if f64::from(arrived as i32) > limit * haste {
                halt = Some(Halt::Haste(f64::from(arrived) / limit));
                break;
            } else if TOTAL && !EARNS && total <= band.width
                || SLOTS && (left < mark.below || arrived >= mark.above)
            {
                // Tested any earlier, this would be a branch that cannot be predicted.
                if black_box(accepted) && (SLOTS || change != 0) {
                    halt = Some(Halt::Alert);
                    break;
                }
            }
        }
        if TOTAL {
            counts[total_slot] = total.wrapping_add(band.start);
        }
        self.moment = moment;
        supply.used = end - rest.len();
        *events += moved;
        halt
    }
}

/// The move of a proposal whose agent has moved since it was looked up.
#[cold]
fn again<'a, const TERMS: usize>(
    tables: &'a Tables<TERMS>,
    from: u16,
    supply: &Supply,
    at: usize,
) -> (u16, &'a Move<TERMS>) {
    (from, tables.way(from, supply.draw(at).word))
}

impl<const TERMS: usize> Process for Walkers<'_, TERMS> {
    fn restart(&mut self) {
        let initial = &self.program.initial;
        self.counts[..initial.len()].copy_from_slice(initial);
        self.places.clear();
        self.places.extend(places(self.program.initial_populations()).map(|slot| slot as u16));
        (self.haste, self.proposals) = (self.program.walks.haste(initial), 0);
    }

    fn advance(
        &mut self,
        clock: &mut Clock,
        supply: &mut Supply,
        mut lookout: Option<&mut Lookout>,
    ) -> Result<Pause, Invalid> {
        let walks = &self.program.walks;
        if lookout
            .as_mut()
            .is_some_and(|lookout| lookout.is_alert && lookout.look(clock.time, self.counts()))
        {
            return Ok(Pause::Horizon);
        }
        match supply.used {
            BLOCK => return Ok(Pause::BlockEnd),
            0 => {
                self.block_start = clock.time;
                self.look_ahead(supply);
            }
            _ => {}
        }
        let (start, mean_wait) =
            (self.block_start, 1.0 / (self.places.len() as f64 * walks.quantum * self.haste));
        let time = |proposal: &Proposal<TERMS>| start + proposal.arrival * mean_wait;
        let end = match time(&self.block[BLOCK - 1]) < clock.horizon {
            true => BLOCK,
            false => self.block.partition_point(|proposal| time(proposal) < clock.horizon),
        };
        let needed = loop {
            let halt = (self.roam)(self, supply, end, &mut clock.events);
            if let (Some(lookout), Some(amount)) = (&mut lookout, self.amount) {
                let total = f64::from(self.counts[walks.limits.len()]);
                lookout.revise(start, amount * total, amount * self.moment * mean_wait);
            }
            if halt.is_none() && end < BLOCK {
                return Ok(Pause::Horizon);
            }
            clock.time = time(&self.block[supply.used - 1]);
            let mut looking = lookout.iter_mut().filter(|_| halt.is_some());
            match halt {
                _ if looking.any(|lookout| lookout.look(clock.time, self.counts())) => {
                    return Ok(Pause::Horizon);
                }
                Some(Halt::Alert) => {}
                Some(Halt::Haste(needed)) => break Some(needed),
                None => break None,
            }
        };
        self.proposals += BLOCK;
        if let Some(needed) = needed {
            // The rest of the block was looked up for the old haste, so it is dropped.
            self.haste = HEADROOM * needed;
        } else if self.haste > 1.0 && self.proposals >= PATIENCE * walks.limits.len() {
            (self.haste, self.proposals) = (walks.haste(self.counts()), 0);
        }
        Ok(Pause::BlockEnd)
    }

    fn counts(&self) -> &[u32] {
        &self.counts[..self.program.initial.len()]
    }

    fn unsettle(&mut self) -> &mut [u32] {
        unreachable!("walkers take no model with events, and meet no invalid rate")
    }
}
