//! Decides whether a deadlock can be reached, in the linearised state space (Ding 2010, section 4.4).
//!
//! The invariants are tried first, as in Ding's algorithm 2. The state equation is sharper, and its
//! solution says what to fire.

use dashu_int::IBig;

use super::budget::Budget;
use super::condition::Condition;
use super::firing::Fate;
use super::net::Net;
use super::search::{End, Reply, Search};
use super::simplex::{Side, Stop};
use super::terms::Terms;
use super::witness::Walk;
use super::{Deadlock, Firing, Round, enabling, lemmas};
use crate::model::MAX_COUNT;

/// The most solutions that are looked at and not refuted.
const CANDIDATES: usize = 30;
/// The most that are refuted. Each refutation makes the search slower.
const LEMMAS: usize = 1000;

struct Judge<'a> {
    net: &'a Net<'a>,
    budget: Budget,
    lemmas: usize,
    candidates: Vec<Vec<i64>>,
    witness: Option<Walk<'a>>,
}

impl Judge<'_> {
    fn reply(&mut self, values: &[IBig]) -> Reply {
        let (net, (counts, firings)) = (self.net, values.split_at(self.net.places));
        let clamp =
            |value: &IBig, most: i64| i64::try_from(value).map_or(most, |value| value.min(most));
        let phases = net.initial[net.places..].iter().map(|&phase| phase.into());
        let state: Vec<_> =
            counts.iter().map(|count| clamp(count, 1 << 52)).chain(phases).collect();
        let lemma = match net.fate(&state) {
            Fate::Alive(number) if state.iter().all(|&count| count <= MAX_COUNT.into()) => {
                Some(lemmas::elsewhere(net, &net.transitions[number], counts))
            }
            _ => lemmas::trap(net, counts)
                .or_else(|| (!firings.is_empty()).then(|| lemmas::siphon(net, firings))?),
        };
        self.lemmas += usize::from(lemma.is_some());
        match lemma {
            Some(lemma) if self.lemmas <= LEMMAS => return Reply::Learn(lemma),
            Some(_) => return Reply::Accept,
            None => self.candidates.push(state),
        }
        if firings.is_empty() || net.has_events {
            return Reply::Accept;
        }
        let quotas: Vec<_> = firings.iter().map(|times| clamp(times, 1 << 40)).collect();
        self.witness = Walk::realise(net, &quotas, &mut self.budget);
        if self.witness.is_some() || self.candidates.len() >= CANDIDATES {
            Reply::Accept
        } else {
            Reply::Skip
        }
    }
}

fn named(net: &Net, counts: &[i64]) -> Vec<(String, u64)> {
    let held = (0..net.places as u32).zip(counts).filter(|(_, count)| **count > 0);
    held.map(|(id, &count)| (net.name(id).into(), count as u64)).collect()
}

fn reachable(net: &Net, walk: &Walk) -> Deadlock {
    let name = |column: usize| net.columns[column].name.clone();
    let mut sequence = Vec::<Round>::new();
    for (blocks, repeats) in &walk.rounds {
        let firings = blocks.iter().map(|block| {
            let receptions = Walk::uses(net, block)
                .skip(1)
                .map(|(column, takers)| (name(column), takers as u64));
            Firing {
                activity: name(block.column),
                times: block.times as u64,
                receptions: receptions.collect(),
            }
        });
        match sequence.last_mut() {
            Some(last) if last.repeats == 1 && *repeats == 1 => last.firings.extend(firings),
            _ => sequence.push(Round { firings: firings.collect(), repeats: *repeats as u64 }),
        }
    }
    Deadlock::Reachable { state: named(net, &walk.counts), sequence }
}

/// `dead` holds in every state that enables nothing.
pub(super) fn decide(net: &Net, invariants: &[Terms], dead: &Condition) -> Deadlock {
    if !net.has_events && Walk::new(net).is_dead() {
        return reachable(net, &Walk::new(net));
    }
    let judge =
        || Judge { net, budget: Budget::AMPLE, lemmas: 0, candidates: Vec::new(), witness: None };
    let (mut first, mut second) = (judge(), judge());
    let by_invariants = || -> Result<End, Stop> {
        let mut simplex = net.counts([])?;
        invariants.iter().try_for_each(|sum| simplex.require(sum, &net.initial_value(sum)))?;
        Ok(Search::run(simplex, net.places, dead, &mut |values| first.reply(values)))
    }();
    if let Ok(End::Impossible) = by_invariants {
        return Deadlock::Free;
    }

    let never: Vec<_> = net
        .transitions
        .iter()
        .map(|transition| enabling::condition(net, transition, true).is(false))
        .collect();
    let idle = (net.places as u32..)
        .zip(&net.columns)
        .filter(|(_, column)| column.transition().is_some_and(|number| never[number]));
    let dead =
        Condition::all(idle.map(|(id, _)| Condition::one(id, Side::Most, 0)).chain([dead.clone()]));
    let variables = net.places + net.columns.len();
    let by_firings = net
        .state_equation()
        .map(|simplex| Search::run(simplex, variables, &dead, &mut |values| second.reply(values)));
    if let Ok(End::Impossible) = by_firings {
        return Deadlock::Free;
    }
    match second.witness.or_else(|| (!net.has_events).then(|| Walk::roam(net))?) {
        Some(walk) => reachable(net, &walk),
        None => Deadlock::Undecided {
            candidate: second
                .candidates
                .iter()
                .chain(&first.candidates)
                .next()
                .map(|state| named(net, state)),
        },
    }
}
