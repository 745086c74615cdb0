//! What thinning over time adds to the direct method.
//!
//! The few firings that a squeeze leaves undecided wait for the end of the burst, so that an unrolled burst
//! has only one copy of their acceptances.

use super::print::Body;
use super::unrolled_formulas::{UnrolledFormulas, balanced};
use crate::compile::{CompiledExpr, Program, StoichEntry};

/// The reactions with an acceptance that have a squeeze, or those that have none.
fn thinned(program: &Program, has_squeeze: bool) -> impl Iterator<Item = (usize, &CompiledExpr)> {
    let table = &program.reactions;
    let all = (0..table.all.len()).filter_map(|id| Some((id, table.acceptance(id)?)));
    all.filter(move |&(id, _)| table.squeezes[id].is_some() == has_squeeze)
}

/// Gives the condition under which a firing with this uniform is kept.
fn is_kept(
    program: &Program,
    formulas: &UnrolledFormulas,
    (acceptance, uniform): (&CompiledExpr, &str),
    body: &Body,
) -> String {
    let slot = program.events.clock.expect("an acceptance reads the clock").slot;
    body.line("let now = clock_counts();");
    body.line(format!("x{slot} = i32(now.x); x{} = i32(now.y);", slot + 1));
    match (formulas.of_monitor(acceptance, body), acceptance) {
        (value, CompiledExpr::General { .. }) => format!("is_kept({value}, {uniform})"),
        (value, _) => format!("is_kept(real({value}), {uniform})"),
    }
}

/// Leaves out of `fires` the firings that are rejected or undecided.
pub(super) fn thin(
    program: &Program,
    formulas: &UnrolledFormulas,
    fires: &mut [String],
    body: &Body,
) {
    if program.reactions.acceptances.iter().all(Option::is_none) {
        return;
    }
    body.line("var kept = true;");
    let numbers =
        thinned(program, true).map(|(id, _)| format!("select(0u, {}u, {})", id + 1, fires[id]));
    let numbers = Vec::from_iter(numbers);
    if !numbers.is_empty() {
        body.line(format!("let examined = {};", balanced("+", &numbers, "")));
        body.line("if examined != 0u { kept = is_surely_kept(examined - 1u); }");
    }
    for (id, acceptance) in thinned(program, false) {
        body.line(format!("if {} {{", fires[id]));
        let is_kept = is_kept(program, formulas, (acceptance, "uniform_of(next_word())"), body);
        body.line(format!("kept = {is_kept};"));
        body.line("}");
    }
    body.line("pick = select(0, pick, kept);");
    for (id, _) in thinned(program, true).chain(thinned(program, false)) {
        fires[id] = format!("(({}) & kept)", fires[id]);
    }
}

/// Fires the undecided reaction, if its acceptance keeps it.
pub(super) fn decide(program: &Program, formulas: &UnrolledFormulas) -> Body {
    let (table, body) = (&program.reactions, Body::default());
    for (id, acceptance) in thinned(program, true) {
        body.line(format!("if undecided == {}u {{", id + 1));
        body.line("undecided = 0u;");
        let is_kept = is_kept(program, formulas, (acceptance, "undecided_draw"), &body);
        body.line(format!("if {is_kept} {{"));
        for StoichEntry { slot, by } in table.stoichiometry_of(&table.all[id]) {
            body.line(format!("x{slot} += {by};"));
            if table.is_delayed(*slot) {
                body.line(format!("change_members({slot}u, {by});"));
            }
        }
        body.line("events++;");
        body.line("}");
        body.line("}");
    }
    body
}
