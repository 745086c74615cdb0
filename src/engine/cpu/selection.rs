//! A run under thinning or the tree: a selector proposes channels, and they are fired.

use std::collections::BTreeSet;

use super::agents::Agents;
use super::firing::Firing;
use super::lookout::{Lookout, Watched};
use super::packing::Packing;
use super::routes::Routes;
use super::selector::{Next, Selector};
use super::single::{Clock, Invalid, Pause, Process};
use super::supply::Supply;
use super::thinning::Tokens;
use super::tree::SumTree;
use crate::compile::{Algorithm, Program};
use crate::engine::{Fault, are_valid, channel_rates};

#[derive(Clone)]
enum AnySelector<'a> {
    Agents(Agents<'a>),
    Tokens(Tokens),
    Tree(SumTree),
}

pub(super) struct Selection<'a> {
    program: &'a Program,
    routes: Option<&'a Routes>,
    pub firing: Firing<'a>,
    start: AnySelector<'a>,
    /// None while the rates have to be worked out afresh.
    selector: Option<AnySelector<'a>>,
    /// The slots that events can change, each with room for a count.
    assigned: Vec<(u32, u32)>,
}

impl<'a> AnySelector<'a> {
    fn new(program: &Program, routes: Option<&'a Routes>, counts: &[u32], rates: &[f64]) -> Self {
        routes
            .and_then(|routes| Agents::new(routes, counts, rates))
            .map_or_else(|| Self::by_rate(program, rates), Self::Agents)
    }

    /// One that needs nothing but the channels' rates.
    fn by_rate(program: &Program, rates: &[f64]) -> Self {
        match program.algorithm {
            Algorithm::Tree => Self::Tree(SumTree::new(rates)),
            _ => Self::Tokens(Tokens::new(rates, program.channels.typical_jump)),
        }
    }
}

impl<'a> Selection<'a> {
    /// `rates` has each channel's at time 0.
    pub fn new(
        program: &'a Program,
        packing: &'a Packing,
        routes: Option<&'a Routes>,
        rates: &[f64],
    ) -> Self {
        let start = AnySelector::new(program, routes, &program.initial, rates);
        let assigned: BTreeSet<_> =
            program.script.assigned().chain(program.orders.feeds.iter().copied()).collect();
        let assigned = assigned.into_iter().map(|slot| (slot, 0)).collect();
        Self {
            program,
            routes,
            firing: Firing::new(program, packing),
            selector: None,
            start,
            assigned,
        }
    }
}

/// `None` if the selector no longer suits the state.
fn advance(
    firing: &mut Firing,
    selector: &mut impl Selector,
    clock: &mut Clock,
    supply: &mut Supply,
    lookout: Option<&mut Lookout>,
) -> Result<Option<Pause>, Invalid> {
    match lookout {
        None => fire_all(firing, selector, clock, supply),
        Some(lookout) => fire_all(firing, &mut Watched(selector, lookout), clock, supply),
    }
}

#[inline(never)]
fn fire_all(
    firing: &mut Firing,
    selector: &mut impl Selector,
    clock: &mut Clock,
    supply: &mut Supply,
) -> Result<Option<Pause>, Invalid> {
    loop {
        let fired = match selector.next(clock, supply, &mut firing.counts) {
            Next::Channel(channel, word) => firing.fire(selector, channel, word, supply)?,
            Next::Step(channel, step) => firing.fire_step(selector, channel, step, supply)?,
            Next::Moved(from, to) => {
                firing.readers.moved(selector, from, to, &firing.counts)?;
                true
            }
            Next::Pause(pause) => return Ok(Some(pause)),
            Next::HandOver => return Ok(None),
            Next::Overflow => return Err(Invalid),
        };
        clock.events += u64::from(fired);
    }
}

impl Process for Selection<'_> {
    fn restart(&mut self) {
        self.firing.counts.copy_from_slice(&self.program.initial);
        self.firing.readers.restart(&self.program.initial);
        self.selector = Some(self.start.clone());
    }

    fn advance(
        &mut self,
        clock: &mut Clock,
        supply: &mut Supply,
        mut lookout: Option<&mut Lookout>,
    ) -> Result<Pause, Invalid> {
        let firing = &mut self.firing;
        loop {
            let lookout = lookout.as_deref_mut();
            let (pause, routes) = match &mut self.selector {
                Some(AnySelector::Agents(agents)) => {
                    (advance(firing, agents, clock, supply, lookout), None)
                }
                Some(AnySelector::Tokens(tokens)) => {
                    (advance(firing, tokens, clock, supply, lookout), None)
                }
                Some(AnySelector::Tree(tree)) => {
                    (advance(firing, tree, clock, supply, lookout), None)
                }
                None => (Ok(None), self.routes),
            };
            // An event that triggers a `when` has happened, though it left a rate invalid.
            if let Some(pause) = pause.inspect_err(|Invalid| clock.events += 1)? {
                return Ok(pause);
            }
            let rates = channel_rates(self.program, &firing.counts);
            if !are_valid(&rates) {
                return Err(Invalid);
            }
            self.selector = Some(AnySelector::new(self.program, routes, &firing.counts, &rates));
            firing.readers.restart(&firing.counts);
        }
    }

    fn counts(&self) -> &[u32] {
        &self.firing.counts
    }

    /// Tokens for agents keep their quantum, so only the rates that have changed need a look.
    fn revise(
        &mut self,
        events: &mut dyn FnMut(&mut [u32]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let Some(AnySelector::Agents(agents)) = &mut self.selector else {
            return events(self.unsettle());
        };
        self.assigned
            .iter_mut()
            .for_each(|(slot, count)| *count = self.firing.counts[*slot as usize]);
        events(&mut self.firing.counts)?;
        if self.firing.catch_up(agents, &self.assigned).is_err() {
            self.selector = None;
        }
        Ok(())
    }

    fn unsettle(&mut self) -> &mut [u32] {
        self.selector = None;
        &mut self.firing.counts
    }
}
