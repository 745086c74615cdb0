//! Selection by composition and rejection (Slepoy, Thompson and Plimpton 2008).
//!
//! Channels are grouped by their ceiling: the least power of two that bounds their propensity. A
//! proposal picks a channel in proportion to its ceiling, and is accepted with the ratio of the
//! propensity to that. An update costs a constant, whatever the propensities are.
//!
//! Channels move between groups only when those are *settled*. Until then, ceilings only rise.
//! Invariant: settled ceilings add up to at most twice the bounds that were given.

use std::hint::select_unpredictable;

use super::proposal::Member;

/// The groups from the first on that are searched without a branch.
const WINDOW: usize = 16;
/// Groups further below the first hold less than 2^-64 of the total, which no uniform resolves.
const RESOLVED_GROUPS: usize = 96;
/// A larger total counts as an overflow, so that each ceiling has an inverse.
const MOST_TOTAL: f64 = 1e305;
/// No ceiling has a lower exponent, so that the groups and the unit below it are normal numbers.
const LEAST_EXPONENT: u32 = RESOLVED_GROUPS as u32 + 1;

/// Ceilings are the exponent bits of floats. 0 is for a bound of 0, which is in no group.
#[derive(Clone, Copy, Default)]
struct Place {
    index: u32,
    /// Of its group.
    settled: u16,
    /// The highest since then, and what its bound needs.
    highest: u16,
    needed: u16,
    is_listed: bool,
}

#[derive(Clone, Default)]
pub(super) struct CompositionRejection {
    /// For each channel.
    places: Vec<Place>,
    /// For each exponent from `top` down, its channels.
    members: Vec<Vec<Member>>,
    top: u32,
    /// The groups before this one are empty, and a whole window follows it.
    first: usize,
    /// The ceilings before each group of the window, and those of them all, in whole units.
    starts: [u64; WINDOW + 1],
    /// The ceilings after the window, as a multiple of the first group's, if that is known.
    tail: Option<f64>,
    /// The channels whose ceilings have changed since they were settled.
    changed: Vec<Member>,
    /// The sum of the falls among those changes.
    pub fallen: f64,
    /// Each rise of a ceiling above its highest, from and to, and their sum, until they are taken.
    pub rises: Vec<(Member, f64, f64)>,
    pub risen: f64,
}

/// The groups as they were settled.
pub(super) struct Settled<'a> {
    /// Infinite if no proposal will come, and 0 if the propensities overflow.
    pub mean_wait: f64,
    pub total: f64,
    /// The total in units, and one of those. The first group's ceiling is 2^`bits` units.
    units: u64,
    unit: f64,
    bits: u32,
    members: &'a [Vec<Member>; WINDOW],
    groups: &'a CompositionRejection,
}

#[inline(always)]
fn exponent_of(bound: f64) -> u32 {
    let exponent = ((bound.abs().to_bits() + ((1 << 52) - 1)) >> 52) as u32;
    if exponent == 0 { 0 } else { exponent.max(LEAST_EXPONENT) }
}

#[inline(always)]
fn power(exponent: u32) -> f64 {
    f64::from_bits(u64::from(exponent) << 52)
}

impl CompositionRejection {
    /// Every channel starts at 0.
    pub fn new(channels: usize) -> Self {
        Self {
            places: vec![Place::default(); channels],
            members: vec![Vec::new(); WINDOW],
            top: 1023,
            ..Self::default()
        }
    }

    #[inline(always)]
    fn group_of(&self, exponent: u32) -> usize {
        self.top.wrapping_sub(exponent) as usize
    }

    #[inline(always)]
    fn note_change(&mut self, group: usize) {
        if group.wrapping_sub(self.first) >= WINDOW {
            (self.first, self.tail) = (self.first.min(group), None);
        }
    }

    #[inline(always)]
    fn remove(&mut self, exponent: u32, index: u32) {
        let group = self.group_of(exponent);
        let members = &mut self.members[group];
        self.places[members[members.len() - 1].channel as usize].index = index;
        members.swap_remove(index as usize);
        self.note_change(group);
    }

    /// Gives the member's index.
    #[inline(always)]
    fn insert(&mut self, exponent: u32, member: Member) -> u32 {
        if self.group_of(exponent) > self.members.len() - WINDOW {
            self.add_groups(exponent);
        }
        let group = self.group_of(exponent);
        self.note_change(group);
        self.members[group].push(member);
        self.members[group].len() as u32 - 1
    }

    #[cold]
    fn add_groups(&mut self, exponent: u32) {
        let above = exponent.saturating_sub(self.top) as usize;
        self.top = self.top.max(exponent);
        let count = (self.members.len() + above).max(self.group_of(exponent) + WINDOW);
        self.members.resize(count, Vec::new());
        self.members.rotate_right(above);
        self.first += above;
    }

    /// Takes the state of another, in the memory that it has.
    pub fn copy_from(&mut self, other: &Self) {
        self.places.clone_from(&other.places);
        self.members.clone_from(&other.members);
        self.changed.clone_from(&other.changed);
        (self.top, self.first, self.tail) = (other.top, other.first, other.tail);
    }

    #[inline(always)]
    pub fn set_bound(&mut self, member: Member, bound: f64) {
        let (place, exponent) = (&mut self.places[member.channel as usize], exponent_of(bound));
        if exponent == u32::from(place.needed) {
            return;
        }
        if !std::mem::replace(&mut place.is_listed, true) {
            self.changed.push(member);
        }
        if exponent > place.highest.into() {
            let (from, to) = (power(place.highest.into()), power(exponent));
            self.rises.push((member, from, to));
            (self.risen, place.highest) = (self.risen + (to - from), exponent as u16);
        } else {
            self.fallen += power(place.needed.into()) - power(exponent);
        }
        place.needed = exponent as u16;
    }

    /// Moves the channels to the groups that they need.
    #[inline(always)]
    pub fn settle(&mut self) -> Settled<'_> {
        while let Some(member) = self.changed.pop() {
            let Place { mut index, settled, needed, .. } = self.places[member.channel as usize];
            if needed != settled && settled > 0 {
                self.remove(settled.into(), index);
            }
            if needed != settled && needed > 0 {
                index = self.insert(needed.into(), member);
            }
            self.places[member.channel as usize] =
                Place { index, settled: needed, highest: needed, needed, is_listed: false };
        }
        self.rises.clear();
        (self.fallen, self.risen) = (0.0, 0.0);
        self.move_window();

        // All channels fit 63 bits, even in the first group.
        let bits = (self.places.len() as u64 | 1).leading_zeros() - 2;
        let members: &[_; WINDOW] =
            self.members[self.first..].first_chunk().expect("a window follows `first`");
        let mut units = 0;
        for (group, members) in members.iter().enumerate() {
            units += members.len() as u64 * (1 << bits >> group);
            self.starts[group + 1] = units;
        }
        let tail = self.tail.unwrap_or_else(|| {
            self.tail_groups().map(|(members, share)| members.len() as f64 * share).sum()
        });
        self.tail = Some(tail);
        units += (tail * power(1023 + bits)) as u64 + u64::from(tail > 0.0);
        let unit = power(self.top - self.first as u32 - bits);
        let total = units as i64 as f64 * unit;
        let mean_wait = if total < MOST_TOTAL { 1.0 / total } else { 0.0 };
        Settled { mean_wait, total, units, unit, bits, members, groups: self }
    }

    /// The window lags behind a first group that empties, since that often fills again.
    #[inline(always)]
    fn move_window(&mut self) {
        if let [a, b, c, d, ..] = &self.members[self.first..]
            && a.len() | b.len() | c.len() | d.len() == 0
        {
            let empty = self.members[self.first..].iter().position(|members| !members.is_empty());
            (self.first, self.tail) = (self.first + empty.unwrap_or(0), None);
        }
    }

    /// Each group after the window, with its ceiling as a share of the first group's.
    fn tail_groups(&self) -> impl Iterator<Item = (&Vec<Member>, f64)> {
        let groups = self.members[self.first..].iter().take(RESOLVED_GROUPS).zip(0..).skip(WINDOW);
        groups.map(|(members, group)| (members, power(1023 - group)))
    }
}

impl<'a> Settled<'a> {
    /// A channel, and a uniform below its ceiling. A null event has `Member::NULL`.
    #[inline(always)]
    pub fn propose(&self, pick: u64) -> (Member, f64) {
        let (spot, starts) = (u128::from(pick) * u128::from(self.units), &self.groups.starts);
        let target = (spot >> 64) as u64;
        if target >= starts[WINDOW] {
            return self.propose_in_tail(pick);
        }
        let step =
            |at: usize, by: usize| select_unpredictable(starts[at + by] <= target, at + by, at);
        let group = step(step(step(step(0, 8), 4), 2), 1);
        // The high bits pick the member, and the low ones are a uniform of their own.
        let (rest, bits) = (target - starts[group], self.bits - group as u32);
        let (index, uniform) = (rest >> bits, rest & !(u64::MAX << bits));
        (self.members[group][index as usize], uniform as i64 as f64 * self.unit)
    }

    #[cold]
    fn propose_in_tail(&self, pick: u64) -> (Member, f64) {
        let spot = u128::from(pick) * u128::from(self.units)
            - (u128::from(self.groups.starts[WINDOW]) << 64);
        let mut target = spot as f64 * power(1023 - 64 - self.bits);
        for (members, share) in self.groups.tail_groups() {
            let place = target / share;
            if let Some(&member) = members.get(place as usize) {
                return (member, place.fract() * share * power(1023 + self.bits) * self.unit);
            }
            target -= members.len() as f64 * share;
        }
        (Member::NULL, 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::random::{Rng, Stream};

    fn member(channel: usize) -> Member {
        Member::singleton(channel as u32, 0)
    }

    #[test]
    fn the_total_stays_between_the_rates_and_twice_them_however_far_apart_they_are() {
        let (mut propensities, mut stream) = ([0.0; 20], Stream::new(1, 0));
        let mut groups = CompositionRejection::new(20);
        for round in 0..200_000 {
            let (channel, decades) = (stream.word() as usize % 20, 1 + round / 400);
            let propensity = 10f64.powf((stream.uniform() - 0.5) * f64::from(decades));
            propensities[channel] = if stream.word() % 4 == 0 { propensity } else { 0.0 };
            groups.set_bound(member(channel), propensities[channel]);
            let (proposals, sum) = (groups.settle(), propensities.iter().sum::<f64>());
            let total = 1.0 / proposals.mean_wait;
            assert!((0.999_999 * sum..=2.0 * sum).contains(&total), "{total} for {sum}");
            for pick in [0, stream.wide(), u64::MAX] {
                let (member, uniform) = proposals.propose(pick);
                let Some(propensity) = propensities.get(member.channel as usize) else { continue };
                assert!((0.0..2.0 * propensity).contains(&uniform));
            }
        }
    }

    #[test]
    fn channels_beyond_the_window_get_their_share() {
        const RARE: usize = 1 << 17;
        let (mut groups, mut stream) = (CompositionRejection::new(RARE + 1), Stream::new(2, 0));
        (0..RARE).for_each(|channel| groups.set_bound(member(channel), 0.75 / RARE as f64));
        groups.set_bound(member(RARE), 1.0);
        let (proposals, mut accepted) = (groups.settle(), [0.0; 2]);
        for _ in 0..100_000 {
            let (member, uniform) = proposals.propose(stream.wide());
            let is_rare = (member.channel as usize) < RARE;
            accepted[usize::from(is_rare)] += f64::from(!is_rare || uniform < 0.75 / RARE as f64);
        }
        for (found, share) in accepted.into_iter().zip([0.5, 0.375]) {
            let error = f64::sqrt(1e5 * share * (1.0 - share));
            assert!((found - 1e5 * share).abs() < 4.5 * error, "{found}");
        }
    }
}
