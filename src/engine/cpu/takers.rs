//! Who would take a step's message in a given state, on average.

use super::closures::Closures;
use super::firing::valid;
use super::single::Invalid;
use crate::compile::{Reach, Reception, Step, Steps};

/// Each message reaches each of `listeners` with this chance. In a choice, there is one listener.
pub(super) struct Taker<'a> {
    pub link: &'a Reception,
    pub listeners: u32,
    pub chance: f64,
}

/// Fills `takers` with the links that can take the message. False if the sender is blocked.
pub(super) fn find<'a>(
    takers: &mut Vec<Taker<'a>>,
    (steps, formulas): (&'a Steps, &Closures),
    step: &Step,
    counts: &[u32],
) -> Result<bool, Invalid> {
    takers.clear();
    for link in step.reach.links().of(&steps.links) {
        let present =
            |from| counts[from as usize].saturating_sub((step.leaver == Some(from)).into());
        let listeners = link.from.map_or(1, present);
        let chance = if listeners > 0 { valid(formulas.value(&link.weight, counts))? } else { 0.0 };
        takers.extend((chance > 0.0).then_some(Taker { link, listeners, chance }));
    }
    let Reach::Choice(_) = step.reach else { return Ok(true) };
    let pull = |taker: &Taker| f64::from(taker.listeners) * taker.chance;
    let total = valid(takers.iter().map(pull).sum::<f64>() + 0.0)?;
    for taker in takers.iter_mut() {
        let accept = valid(formulas.value(&taker.link.accept, counts))?;
        (taker.chance, taker.listeners) = (pull(taker) / total * accept, 1);
    }
    Ok(total > 0.0)
}
