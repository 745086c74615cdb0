//! What delays add to an event of the direct method. `shaders/delays.wgsl` reads counts from memory, so
//! those that it needs are kept there too.

use std::collections::BTreeSet;

use super::print::Body;
use super::unrolled_formulas::balanced;
use crate::compile::{Program, StoichEntry};

/// Returns from the event, unless the queue is ready for the next.
pub(super) fn settle(program: &Program, body: &Body) {
    let arguments = program.reactions.delays.iter().flat_map(|delay| &delay.arguments);
    for slot in BTreeSet::from_iter(arguments.flat_map(|formula| program.formulas.reads(formula))) {
        body.line(format!("state[group_at(CHANNELS + {slot}u)].x = bitcast<u32>(x{slot});"));
    }
    body.line("if !settle() || !close_instant() { return false; }");
}

/// Defines `outcome` and `moves`. The states within an instant are neither tested nor checked.
pub(super) fn advance(program: &Program, is_valid: &str, body: &Body) {
    if program.monitor.is_some() {
        body.line("stopped = stopped & !is_ending;");
        body.line("reward_rate = select(reward_rate, 0.0, is_ending);");
    }
    body.line(format!(
        "let outcome = advance_with_delays(mean_wait, (fits & is_ending) | {is_valid});"
    ));
    body.line("let moves = outcome == 0u;");
    body.line("events += u32(!moves & (outcome != NONE));");
}

/// Sets the conditions under which delayed reactions fire, and tells the queue what has changed. A
/// reaction's changes are chosen by selects, so that all runs make the same few calls.
pub(super) fn note_changes(program: &Program, fires: &mut [String], body: &Body) {
    let table = &program.reactions;
    for delay in &table.delays {
        fires[delay.reaction as usize] = format!("(outcome == {}u)", delay.reaction + 1);
    }
    for nth in 0.. {
        let changes = table.all.iter().zip(&*fires).filter_map(|(reaction, fires)| {
            let all = table.stoichiometry_of(reaction).iter();
            let StoichEntry { slot, by } = all.filter(|it| table.is_delayed(it.slot)).nth(nth)?;
            Some((format!("select(0u, {slot}u, {fires})"), format!("select(0, {by}, {fires})")))
        });
        let (slots, amounts): (Vec<_>, Vec<_>) = changes.unzip();
        if slots.is_empty() {
            return;
        }
        let [slot, by] = [slots, amounts].map(|terms| balanced("+", &terms, ""));
        body.line(format!("change_members({slot}, {by});"));
    }
}
