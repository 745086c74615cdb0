//! A proposed channel: the route that it takes, and the test by which it is accepted.

use super::selector::Next;
use crate::compile::{Choice, Route, RouteColumn, RouteTable, SINGLETON, TermChannels};

/// A channel, with what a proposal needs of it, which saves a look-up.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub channel: u32,
    /// Or a singleton's number.
    pub owner: u32,
    pub table: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Proposal {
    pub arrival: f64,
    /// It is accepted if the propensity is above this.
    uniform: f64,
    /// For one member of the owner.
    rate: f64,
    owner: u32,
    fill: u32,
    pub partner: u32,
    /// The channel's table, until the route has been looked up in that.
    pub route: u32,
}

impl Member {
    /// What a null event proposes.
    pub const NULL: Self = Self::singleton(u32::MAX, u32::MAX);

    pub const fn singleton(channel: u32, singleton: u32) -> Self {
        Self { channel, owner: singleton, table: 0 }
    }

    /// The channels are those of `terms`, and then the singletons.
    #[inline(always)]
    pub fn of(channel: usize, terms: &TermChannels) -> Self {
        match terms.channels.get(channel) {
            Some(own) => Self { channel: channel as u32, owner: own.owner, table: own.table },
            None => Self::singleton(channel as u32, (channel - terms.channels.len()) as u32),
        }
    }
}

impl Proposal {
    #[inline(always)]
    pub fn set(&mut self, arrival: f64, member: Member, uniform: f64) {
        (self.arrival, self.uniform, self.owner, self.route) =
            (arrival, uniform, member.owner, member.table);
    }

    #[inline(always)]
    pub fn look_up_route(
        &mut self,
        (tables, columns, factors): (&[RouteTable], &[RouteColumn], &[f64]),
        word: u32,
    ) {
        let table = &tables[self.route as usize];
        let choice = table.columns.choose(columns, word);
        (self.route, self.partner) = (choice.route, self.owner.wrapping_add(choice.partner));
        (self.rate, self.fill) = (table.coefficient.0 * factors[table.factor as usize], table.fill);
    }

    /// For a channel of terms.
    #[inline(always)]
    pub fn is_accepted(&self, route: &Route, counts: &[u32]) -> bool {
        let owners = f64::from((counts[self.owner as usize] | self.fill) as i32);
        self.uniform < self.rate * owners * route.partners(counts[self.partner as usize])
    }

    /// None if it is rejected.
    #[inline(always)]
    pub fn make(&self, terms: &TermChannels, singletons: &[f64], counts: &[u32]) -> Option<Next> {
        let route = &terms.routes[self.route as usize];
        if route.reaction() == Some(SINGLETON) {
            let bound = *singletons.get(self.owner as usize)?;
            return (self.uniform < bound).then_some(Next::Singleton(self.owner));
        }
        self.is_accepted(route, counts).then(|| Next::of(self.choice(), terms))
    }

    #[inline(always)]
    pub fn choice(&self) -> Choice {
        Choice { route: self.route, partner: self.partner }
    }
}

impl Next {
    /// For an accepted route, whose partner is a slot and no distance.
    #[inline(always)]
    pub fn of(choice: Choice, terms: &TermChannels) -> Self {
        let reaction = terms.routes[choice.route as usize].reaction();
        reaction.map_or(Next::Route(choice), Next::Fire)
    }
}
