//! Gillespie's direct method over channels, with a search in `sum_tree.rs`. It suits small models
//! with messages, where tokens would often be spare and a batch would soon be out of date.
//!
//! Each channel has a whole number of units, its *weight*, which bounds its propensity. A proposal is
//! accepted with the ratio of the two, so rounding costs a rare rejection and no exactness. The
//! channels that agents carry have a weight for each agent, and need no bracket.

use super::proposal::{Member, Proposal};
use super::selector::{Next, Selector, Source};
use super::sum_tree::{MOST_LEAVES, SumTree};
use crate::compile::{Choice, Rows, TermChannels};
use crate::engine::cpu::random_buffer::{BLOCK, RandomBuffer};
use crate::engine::cpu::stepper::Clock;
use crate::engine::random::fraction;

/// The unit is chosen to give this total, and chosen again when the total leaves the range.
const USUAL_TOTAL: f64 = (1 << 27) as f64;
const TOTALS: std::ops::Range<i64> = 1 << 22..1 << 31;
/// Within this range of total propensities, a unit and its inverse are normal numbers.
const PROPENSITIES: std::ops::Range<f64> = 1e-250..1e250;
/// Composition-rejection does better once there are this many proposals for each event.
const MOST_PROPOSALS: i64 = 10;
/// Weighing this many leaves takes as long as a proposal.
const LEAVES_OF_A_PROPOSAL: usize = 4;

/// The leaf of a slot whose agents carry channels.
#[derive(Clone, Copy)]
struct Carrier {
    slot: u32,
    /// As in `AgentClass`, but as shares of an agent's weight.
    rates: [f64; 2],
    columns: [Rows; 2],
}

#[derive(Clone)]
pub(super) struct Weights {
    tree: SumTree,
    /// The first leaves.
    carriers: Vec<Carrier>,
    /// For each slot, its leaf and the weight of one agent. Both are 0 if it carries nothing.
    agents: Vec<(u32, u32)>,
    /// The other leaves: for each channel that is not carried, its bound and its weight.
    others: Vec<(f64, u32)>,
    carried: usize,
    scale: f64,
    /// The units in a propensity of 1.
    resolution: f64,
    total: i64,
    /// Whether all weights have to be found again.
    is_stale: bool,
    /// The work beyond `MOST_PROPOSALS` for each event, in proposals.
    excess: i64,
}

/// Rounds up. One that does not fit leaves the range of totals by itself.
#[inline(always)]
fn weight_of(units: f64) -> u32 {
    let whole = units.min(TOTALS.end as f64) as u32;
    whole + u32::from(f64::from(whole) < units)
}

impl Weights {
    /// `None` if there are too many channels.
    pub fn new(terms: &TermChannels) -> Option<Self> {
        let (classes, others) = (&terms.agents, terms.count() - terms.agents.carried);
        (terms.count() <= 2 * MOST_LEAVES).then_some(())?;
        let (mut carriers, mut agents) = (Vec::new(), vec![(0, 0); classes.class_of.len()]);
        for (slot, class) in (0..).zip(&classes.class_of) {
            let class = classes.classes[*class as usize];
            if class.rates != [0.0; 2] {
                agents[slot as usize].0 = carriers.len() as u32;
                carriers.push(Carrier { slot, rates: class.rates, columns: class.columns });
            }
        }
        (carriers.len() + others <= MOST_LEAVES).then(|| Self {
            tree: SumTree::new(carriers.len() + others),
            carriers,
            agents,
            others: vec![(0.0, 0); others],
            carried: classes.carried,
            scale: 1.0,
            resolution: 1.0,
            total: 0,
            is_stale: true,
            excess: 0,
        })
    }

    pub fn has_three_levels(&self) -> bool {
        self.tree.has_three_levels()
    }

    /// Whether they have cost about as much in vain as a change of selector would.
    fn is_wasteful(&self) -> bool {
        self.excess > (2 * BLOCK + self.agents.len() + self.others.len()) as i64
    }

    #[inline(always)]
    fn add(&mut self, leaf: usize, change: i64) {
        self.tree.add(leaf, change as u32);
        self.total = self.total.wrapping_add(change);
        self.is_stale |= self.total >= TOTALS.end;
    }

    /// Chooses the unit, and finds every weight. False if no unit suits the state.
    #[cold]
    fn weigh(&mut self, terms: &TermChannels, counts: &[u32]) -> bool {
        let (classes, scale) = (&terms.agents, self.scale);
        let rates = |slot: u32| classes.classes[classes.class_of[slot as usize] as usize].rates;
        let bound = |slot: u32| rates(slot)[0] + scale * rates(slot)[1];
        let carried =
            self.carriers.iter().map(|it| bound(it.slot) * f64::from(counts[it.slot as usize]));
        let propensity: f64 = carried.chain(self.others.iter().map(|other| other.0)).sum();
        if propensity != 0.0 && !PROPENSITIES.contains(&propensity) {
            return false;
        }
        self.resolution = USUAL_TOTAL / if propensity > 0.0 { propensity } else { 1.0 };
        self.tree.clear();
        (self.total, self.is_stale) = (0, false);
        for leaf in 0..self.carriers.len() {
            let slot = self.carriers[leaf].slot;
            let weight = weight_of(bound(slot) * self.resolution).max(1);
            self.agents[slot as usize].1 = weight;
            self.carriers[leaf].rates =
                rates(slot).map(|rate| rate * self.resolution / f64::from(weight));
            self.add(leaf, i64::from(weight) * i64::from(counts[slot as usize]));
        }
        for other in 0..self.others.len() {
            self.others[other].1 = 0;
            self.set_other(other, self.others[other].0);
        }
        // With very many agents, rounding would make up much of the total.
        !self.is_stale && (self.total as f64) < 1.25 * USUAL_TOTAL
    }

    #[inline(always)]
    fn set_other(&mut self, other: usize, bound: f64) {
        let weight = weight_of(bound * self.resolution).max(u32::from(bound > 0.0));
        let (_, before) = std::mem::replace(&mut self.others[other], (bound, weight));
        self.add(self.carriers.len() + other, i64::from(weight) - i64::from(before));
    }
}

impl Source for Weights {
    const CARRIES: bool = true;

    fn copy_from(&mut self, other: &Self) {
        self.tree.copy_from(&other.tree);
        self.carriers.clone_from(&other.carriers);
        self.agents.clone_from(&other.agents);
        self.others.clone_from(&other.others);
        (self.carried, self.scale, self.resolution) =
            (other.carried, other.scale, other.resolution);
        (self.total, self.is_stale, self.excess) = (other.total, other.is_stale, other.excess);
    }

    #[inline(always)]
    fn set_bound(&mut self, member: Member, bound: f64) {
        self.set_other(member.channel as usize - self.carried, bound);
    }

    #[inline(always)]
    fn count_changed(&mut self, slot: usize, by: i64, _: u32) -> bool {
        let (leaf, weight) = self.agents[slot];
        self.add(leaf as usize, by.wrapping_mul(weight.into()));
        false
    }

    fn set_scale(&mut self, _: &TermChannels, scale: f64) {
        (self.scale, self.is_stale) = (scale, true);
    }

    #[inline(always)]
    fn propose(
        selector: &mut Selector<Self>,
        (clock, random): (&mut Clock, &mut RandomBuffer),
        counts: &mut [u32],
        _: bool,
    ) -> Next {
        let (own, terms) = (&mut selector.source, &*selector.terms);
        loop {
            if random.used >= BLOCK {
                return Next::BlockEnd;
            } else if own.is_stale | (own.total < TOTALS.start) {
                if own.is_stale || own.total > 0 {
                    let cost = (own.carriers.len() + own.others.len()) / LEAVES_OF_A_PROPOSAL;
                    selector.updates += cost as u64;
                    // No block may ever end, if timed events come often enough.
                    own.excess += 1 + cost as i64;
                    if own.is_wasteful() || !own.weigh(terms, counts) {
                        return Next::HandOver;
                    }
                }
                if own.total == 0 {
                    return Next::ReachedTime;
                }
            }
            let draw = random.draw(random.used);
            let arrival = clock.time + draw.wait * own.resolution / own.total as f64;
            if arrival >= clock.horizon {
                return Next::ReachedTime;
            }
            (clock.time, random.used) = (arrival, random.used + 1);
            // The whole part picks the unit, and what is left is a uniform of its own.
            let spot = u128::from(draw.pick) * u128::from(own.total as u64);
            let (leaf, uniform) = (own.tree.find((spot >> 64) as u32), fraction(spot as u64));
            let Some(&Carrier { slot: from, rates, columns }) = own.carriers.get(leaf) else {
                let other = leaf - own.carriers.len();
                let mut proposal = Proposal::default();
                let uniform = uniform * f64::from(own.others[other].1) / own.resolution;
                proposal.set(0.0, Member::of(own.carried + other, terms), uniform);
                proposal
                    .look_up_route((&terms.tables, &terms.columns, &selector.factors), draw.word);
                match proposal.make(terms, &selector.singletons, counts) {
                    Some(next) => return next,
                    None => continue,
                }
            };
            let choose = |columns: Rows| {
                let Choice { route, partner } = columns.choose(&terms.columns, draw.word);
                (route, &terms.routes[route as usize], from.wrapping_add(partner))
            };
            let (mut id, mut route, mut partner) = choose(columns[0]);
            if uniform >= rates[0] {
                (id, route, partner) = choose(columns[1]);
                let pooled = rates[1] * route.weight() * f64::from(counts[partner as usize] as i32);
                if uniform - rates[0] >= pooled {
                    continue;
                }
            }
            let next = || Next::of(Choice { route: id, partner }, terms);
            if !route.is_move() {
                return next();
            }
            let (from, to) = (from as usize, partner.wrapping_add(route.slots[1]) as usize);
            let (left, found) = (counts[from] - 1, counts[to] + 1);
            if selector.limits[from].room(left) | selector.limits[to].room(found) < 0 {
                return next();
            }
            (counts[from], counts[to]) = (left, found);
            own.count_changed(from, -1, left);
            own.count_changed(to, 1, found);
            clock.events += 1;
        }
    }

    fn end_block(
        selector: &mut Selector<Self>,
        (events, _): (u64, u64),
        _: &mut RandomBuffer,
        _: &[u32],
    ) -> bool {
        let own = &mut selector.source;
        own.excess = (own.excess + BLOCK as i64 - MOST_PROPOSALS * events as i64).max(0);
        own.is_wasteful()
    }
}
