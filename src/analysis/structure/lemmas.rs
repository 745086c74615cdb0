//! Reasons why a solution of the state equation is no reachable state. Each is a condition that all
//! reachable states meet, and that the solution breaks.

use dashu_int::IBig;

use super::condition::Condition;
use super::net::{Net, Origin};
use super::simplex::Side;
use super::terms::gather;
use crate::model::{Effect, Transition};

fn some_of(variables: impl IntoIterator<Item = u32>, side: Side, limit: u8) -> Condition {
    Condition::limit(gather(variables.into_iter().map(|id| (id, 1))), side, limit)
}

/// A trap is a set of places that nothing takes from without putting into, so it never empties.
pub(super) fn trap(net: &Net, counts: &[IBig]) -> Option<Condition> {
    let mut inside: Vec<_> = counts.iter().map(IBig::is_zero).collect();
    // For each column, how many places of the trap it puts into.
    let (mut feeds, mut feeders) = (vec![0; net.columns.len()], vec![Vec::new(); net.places]);
    for (at, column) in net.columns.iter().enumerate() {
        for (id, _) in column.post().into_iter().filter(|arc| inside[arc.0 as usize]) {
            feeds[at] += 1;
            feeders[id as usize].push(at);
        }
    }
    let mut drains: Vec<_> = (0..feeds.len()).filter(|&at| feeds[at] == 0).collect();
    while let Some(drain) = drains.pop() {
        for &(id, _) in &net.columns[drain].pre {
            inside[id as usize] = false;
            for at in std::mem::take(&mut feeders[id as usize]) {
                feeds[at] -= 1;
                drains.extend((feeds[at] == 0).then_some(at));
            }
        }
    }
    let trap = (0..net.places as u32).filter(|&id| inside[id as usize]);
    trap.clone().any(|id| net.initial[id as usize] > 0).then(|| some_of(trap, Side::Least, 1))
}

/// Columns that only each other could supply cannot fire until some other column has.
pub(super) fn siphon(net: &Net, firings: &[IBig]) -> Option<Condition> {
    // A reception waits for a sender as it would for a place.
    let sent = |audience: u32| net.places + audience as usize;
    let mut waiting = vec![Vec::new(); net.places + net.model.audiences.len()];
    let mut missing = vec![0; net.columns.len()];
    for (at, column) in net.columns.iter().enumerate() {
        let empty = column.pre.iter().map(|arc| arc.0 as usize).filter(|&id| net.initial[id] == 0);
        for id in empty.chain(if let Origin::Reception(audience) = column.origin {
            Some(sent(audience))
        } else {
            None
        }) {
            missing[at] += 1;
            waiting[id].push(at);
        }
    }
    let is_used = |at: &usize| !firings[*at].is_zero();
    let mut ready: Vec<_> =
        (0..missing.len()).filter(|&at| missing[at] == 0).filter(is_used).collect();
    while let Some(column) = ready.pop().map(|at| &net.columns[at]) {
        let audience =
            column.transition().and_then(|number| net.transitions[number].effect.audience());
        for id in column.post().iter().map(|arc| arc.0 as usize).chain(audience.map(sent)) {
            for at in std::mem::take(&mut waiting[id]) {
                missing[at] -= 1;
                ready.extend((missing[at] == 0 && is_used(&at)).then_some(at));
            }
        }
    }
    let those = |used: bool| {
        let columns =
            (0..missing.len()).filter(|at| is_used(at) == used && (missing[*at] > 0) == used);
        columns.map(|at| (net.places + at) as u32).collect::<Vec<_>>()
    };
    let starved = Some(those(true)).filter(|starved| !starved.is_empty())?;
    Some(Condition::any([some_of(starved, Side::Most, 0), some_of(those(false), Side::Least, 1)]))
}

/// A transition is enabled at these counts, so a deadlock differs in one that it depends on.
pub(super) fn elsewhere(net: &Net, transition: &Transition, counts: &[IBig]) -> Condition {
    let links = if let Effect::Choice(_) = transition.effect { net.links(transition) } else { &[] };
    let mut read = net.model.reads(links.iter().map(|link| &link.weight).chain([&transition.rate]));
    read.extend(links.iter().filter_map(|link| link.from));
    let is_bounded = |id: &u32| net.model.populations[*id as usize].bound.is_some();
    read.extend(transition.update.iter().map(|change| change.0).filter(is_bounded));
    let differs = read.into_iter().filter(|&id| (id as usize) < net.places).flat_map(|id| {
        let count = &counts[id as usize];
        [Condition::one(id, Side::Most, count - 1), Condition::one(id, Side::Least, count + 1)]
    });
    let short = transition
        .needs
        .iter()
        .map(|&(id, least)| Condition::one(id, Side::Most, i64::from(least) - 1));
    Condition::any(differs.chain(short))
}
