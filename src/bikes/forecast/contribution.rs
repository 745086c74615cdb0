//! Which stations matter to one: the directed contribution graph (Feng 2016, 6.4.2).

use std::collections::{BTreeSet, BinaryHeap};
use std::sync::OnceLock;

use crate::bikes::city::Fitted;
use crate::bikes::clock::SLOTS;

/// The journeys from one station to another, in one slot.
pub struct Inflow {
    pub origin: usize,
    /// Their share of all that are bound for the destination.
    pub contribution: f64,
    /// Each number of phases, and its share of the origin's pickups.
    pub phases: Vec<(u8, f64)>,
}

/// For each slot and destination, worked out when it is first needed.
pub struct Flows<'a> {
    city: &'a Fitted,
    slots: [OnceLock<Vec<Vec<Inflow>>>; SLOTS],
}

impl<'a> Flows<'a> {
    pub fn new(city: &'a Fitted) -> Self {
        Self { city, slots: std::array::from_fn(|_| OnceLock::new()) }
    }

    pub fn towards(&self, destination: usize, slot: usize) -> &[Inflow] {
        &self.slots[slot].get_or_init(|| {
            let mut all: Vec<Vec<Inflow>> = self.city.stations.iter().map(|_| Vec::new()).collect();
            for (origin, station) in self
                .city
                .stations
                .iter()
                .enumerate()
                .filter(|station| station.1.pickups[slot] > 0.0)
            {
                for (to, phases, share) in station.shares(&self.city.bands[slot]) {
                    let inflows = &mut all[to as usize];
                    let mut inflow = inflows
                        .pop_if(|last| last.origin == origin)
                        .unwrap_or(Inflow { origin, contribution: 0.0, phases: Vec::new() });
                    inflow.contribution += share * station.pickups[slot];
                    match inflow.phases.iter_mut().find(|known| known.0 == phases) {
                        Some(known) => known.1 += share,
                        None => inflow.phases.push((phases, share)),
                    }
                    inflows.push(inflow);
                }
            }
            for inflows in &mut all {
                let total: f64 = inflows.iter().map(|inflow| inflow.contribution).sum();
                inflows.iter_mut().for_each(|inflow| inflow.contribution /= total);
            }
            all
        })[destination]
    }

    /// The target, and each station from which some path's contributions multiply to more than the
    /// threshold. Dijkstra's algorithm finds the best paths.
    pub fn significant(
        &self,
        target: usize,
        slot: usize,
        threshold: f64,
    ) -> impl Iterator<Item = usize> + use<> {
        // Positive floats are ordered as their bits are.
        let (mut reached, mut next) =
            (BTreeSet::new(), BinaryHeap::from([(1f64.to_bits(), target)]));
        while let Some((bits, station)) = next.pop() {
            if !reached.insert(station) {
                continue;
            }
            let onward = self
                .towards(station, slot)
                .iter()
                .map(|inflow| (f64::from_bits(bits) * inflow.contribution, inflow.origin));
            next.extend(
                onward
                    .filter(|path| path.0 > threshold)
                    .map(|(product, origin)| (product.to_bits(), origin)),
            );
        }
        reached.into_iter()
    }
}
