//! Unrolls the direct method (Gillespie 1977) for one model, with every count in a register.
//! `src/engine/cpu/direct/mod.rs` is the twin.
//!
//! Propensities become whole shares of 2^31, rounded at random, so that no small one is lost in a
//! sum of floats. What the shares leave over is a null event.

use super::print::Body;
use super::unrolled_formulas::{Counts, UnrolledFormulas, balanced};
use super::{direct_delays, direct_thinning};
use crate::compile::{CompiledExpr, MonitorTable, Predicate, Program};

/// Events between a run's chances to record a sample. Fewer make idle runs wait less for their
/// neighbours, and more make recording rarer.
const BURST: usize = 12;
/// Up to this many reactions, a shorter burst without a loop is faster.
const FEW_REACTIONS: usize = 8;
const UNROLLED_BURST: usize = 6;
/// The registers that counts and propensities may take. AMD's and NVIDIA's GPUs give a run about 256,
/// and the driver's loop needs the rest.
const REGISTERS: usize = 176;
/// Where they would need more, so many propensities or counts are computed at a time.
const BLOCK: usize = 16;

pub(super) fn generate(program: &Program, coefficients: &mut Vec<f64>) -> String {
    let (loading, formulas) = (Body::default(), UnrolledFormulas::new(program));
    let (propose, scaled) = (propose(program, &formulas), formulas.scales(&loading));
    let decide = direct_thinning::decide(program, &formulas);
    let own = formulas.into_coefficients();
    let places = (program.formulas.levels.len() + coefficients.len()..).zip(0..own.len());
    // Copies of a general formula gain nothing, and take FXC and SwiftShader minutes to compile.
    let reactions = &program.reactions.all;
    let has_delays = !program.reactions.delays.is_empty();
    let is_short = reactions.len() <= FEW_REACTIONS
        && !has_delays
        && reactions.iter().all(|reaction| program.formulas.is_product(&reaction.propensity));
    let (turns, unrolled) = if is_short { (1, UNROLLED_BURST) } else { (BURST, 1) };
    let slots = 0..program.initial.len();
    let names = program.model.populations.iter().map(|population| &*population.name);
    let mut text = format!(
        "// Generated for one model: the direct method, unrolled.\n\nconst BURST = {turns};\n\n"
    );
    for (slot, name) in slots.clone().zip(names.chain(std::iter::repeat("a total"))) {
        text += &format!("var<private> x{slot}: i32; // {}\n", comment(name));
    }
    text.extend((0..own.len()).map(|id| format!("var<private> c{id}: f32;\n")));

    text.extend(scaled.iter().map(|id| format!("var<private> d{id}: f32;\n")));

    text += "\nfn load_model() {\n";
    text.extend(slots.clone().map(|slot| {
        format!("    x{slot} = bitcast<i32>(state[group_at(CHANNELS + {slot}u)].x);\n")
    }));
    coefficients.extend(own);
    text.extend(places.map(|(at, id)| format!("    c{id} = bitcast<f32>(words[{at}]);\n")));
    text += &loading.text(4);
    text += "}\n\nfn store_model() {\n";
    text.extend(slots.map(|slot| {
        format!("    state[group_at(CHANNELS + {slot}u)].x = bitcast<u32>(x{slot});\n")
    }));
    text += "}\n\nfn maintain() {\n    fuel -= BURST + 1;\n}\n";
    text += "\n// No propensity is kept from one event to the next.\nfn invalidate() {";
    text += if has_delays { "\n    unsettle_all();\n}\n" } else { "}\n" };
    text += &format!("\nfn propose_event() -> bool {{\n{}}}\n", propose.text(4));
    text += &format!(
        "\nfn propose_events() -> bool {{\n{}    return propose_event();\n}}\n",
        "    propose_event();\n".repeat(unrolled - 1)
    );
    text += &format!("\nfn end_burst() {{\n{}}}\n", decide.text(4));
    text + &format!("\nfn record(first_cell: u32) -> bool {{\n{}}}\n", record(program).text(4))
}

/// A user's name, with nothing in it that could end a comment.
fn comment(name: &str) -> String {
    name.chars()
        .map(|c| if c.is_alphanumeric() || c.is_ascii_graphic() { c } else { ' ' })
        .collect()
}

fn passes(test: &Predicate, formulas: &UnrolledFormulas, body: &Body) -> String {
    let each =
        |parts: &[Predicate]| Vec::from_iter(parts.iter().map(|part| passes(part, formulas, body)));
    match test {
        Predicate::All(parts) => balanced("&", &each(parts), "true"),
        Predicate::Any(parts) => balanced("|", &each(parts), "false"),
        Predicate::Other(formula) => {
            format!("may_hold({})", formulas.of_monitor(formula, body))
        }
        Predicate::Within(terms, range) => {
            let terms = terms
                .iter()
                .map(|&(weight, slot)| format!("{}u * bitcast<u32>(x{slot})", weight as u32));
            format!(
                "({} - {}u <= {}u)",
                balanced("+", &Vec::from_iter(terms), ""),
                range.start,
                range.width
            )
        }
    }
}

fn check_monitor(monitor: &MonitorTable, formulas: &UnrolledFormulas, body: &Body) {
    let [early, late] = monitor.predicates.each_ref().map(|test| passes(test, formulas, body));
    body.line(match early == late {
        true => format!("stopped = {late};"),
        false => format!("stopped = select({early}, {late}, awaits_last_sample());"),
    });
    if let Some(reward_rate) = &monitor.reward_rate {
        let value = formulas.of_monitor(reward_rate, body);
        body.line(match reward_rate {
            CompiledExpr::General { .. } => format!("set_reward_rate({value});"),
            _ => format!("reward_rate = select({value}, 0.0, stopped);"),
        });
    }
}

/// The propensities that stay in registers until one is picked: the costliest general formulas that
/// fit. The others are computed a second time.
fn kept(program: &Program) -> Vec<bool> {
    let (reactions, formulas) = (&program.reactions.all, &program.formulas);
    let general =
        (0..reactions.len()).filter(|&id| !formulas.is_product(&reactions[id].propensity));
    let mut by_cost = Vec::from_iter(general);
    by_cost.sort_by_key(|&id| formulas.size(&reactions[id].propensity));
    let room = REGISTERS.saturating_sub(program.initial.len() + 4 * BLOCK);
    let mut kept = vec![false; reactions.len()];
    by_cost.iter().rev().take(room).for_each(|&id| kept[id] = true);
    kept
}

/// A zero that a compiler cannot know before it has `earlier`. What reads it is neither computed
/// sooner nor matched with an earlier result, either of which would keep values in registers.
fn zero_after(earlier: &str, body: &Body) -> String {
    body.define(&format!("bitcast<i32>({earlier}) & bitcast<i32>(job.two - 2u)"))
}

/// Defines each propensity, and gives their sum and the conditions under which they are valid.
fn add_up(
    program: &Program,
    formulas: &UnrolledFormulas,
    block: usize,
    body: &Body,
) -> (String, Vec<String>) {
    let (reactions, mut counts) = (&program.reactions.all, Counts::Plain);
    let (mut total, mut checks) = (None, Vec::new());
    for ids in Vec::from_iter(0..reactions.len()).chunks(block) {
        let mut own_checks = Vec::new();
        for &id in ids {
            let propensity = formulas.propensity(id, &counts, body);
            let action = &program.model.transitions[reactions[id].transition as usize].action;
            body.line(format!("let a{id} = {propensity}; // {}", comment(action)));
            if matches!(reactions[id].propensity, CompiledExpr::General { .. }) {
                own_checks.push(format!("(a{id} >= 0.0)"));
            }
        }
        let terms = Vec::from_iter(ids.iter().map(|id| format!("a{id}")).chain(total));
        let mut sum = balanced("+", &terms, "");
        if ids.len() < reactions.len() {
            // A test that is left for later would keep its propensity in a register.
            let is_valid = balanced("&", &std::mem::take(&mut own_checks), "true");
            sum = body.define(&format!("select(MOST_RATE, {sum}, {is_valid})"));
            counts = Counts::Masked(zero_after(&sum, body));
        }
        checks.extend(own_checks);
        total = Some(sum);
    }
    (total.unwrap_or("0.0f".into()), checks)
}

/// Picks a reaction with all propensities at hand, and gives the condition under which each fires.
fn pick_at_once(reactions: usize, body: &Body) -> Vec<String> {
    let fires = |id| {
        body.line(format!("let s{id} = share_of(a{id}, scale);"));
        body.line(format!("let f{id} = moves & (bitcast<u32>(pick) < bitcast<u32>(s{id}));"));
        body.line(format!("pick -= s{id};"));
        format!("f{id}")
    };
    (0..reactions).map(fires).collect()
}

/// Likewise in few registers. It counts the reactions that the pick has passed.
fn pick_in_blocks(program: &Program, formulas: &UnrolledFormulas, body: &Body) -> Vec<String> {
    let (kept, mut counts) = (kept(program), Counts::Plain);
    body.line("var passed = 0;");
    for (id, &is_kept) in kept.iter().enumerate() {
        if id % BLOCK == 0 {
            counts = Counts::Masked(zero_after(if id == 0 { "scale" } else { "passed" }, body));
        }
        let propensity =
            if is_kept { format!("a{id}") } else { formulas.propensity(id, &counts, body) };
        body.line(format!("pick -= share_of({propensity}, scale);"));
        body.line("passed += 1 + (pick >> 31u);");
    }
    body.line("var fired = select(-1, passed, moves);");
    (0..kept.len()).map(|id| format!("fired == {id}")).collect()
}

fn propose(program: &Program, formulas: &UnrolledFormulas) -> Body {
    let (table, body) = (&program.reactions, Body::default());
    let (reactions, has_delays) = (table.all.len(), !table.delays.is_empty());
    if has_delays {
        direct_delays::settle(program, &body);
    }
    // A count takes a second register as a float.
    let fits_registers = 2 * program.initial.len() + reactions <= REGISTERS || reactions <= BLOCK;
    formulas.compute_in_loops(&body);
    let block = if fits_registers { reactions.max(1) } else { BLOCK };
    let (total, of_formulas) = add_up(program, formulas, block, &body);
    let checks = [vec!["(total < MOST_RATE)".into()], of_formulas, vec!["fits".into()]].concat();
    let fits: Vec<_> = program.unbounded.iter().map(|slot| format!("(x{slot} >= 0)")).collect();
    body.line(format!("let fits = {};", balanced("&", &fits, "true")));
    body.line(format!("let total = {total};"));
    body.line(
        "// Proposals come a little faster than events, which leaves the shares room for rounding.",
    );
    body.line(format!(
        "let mean_wait = (1.0 - {}.0 * 0x1p-23f) / max(total, LEAST_RATE);",
        reactions + 16
    ));
    program.monitor.iter().for_each(|monitor| check_monitor(monitor, formulas, &body));
    let is_valid = balanced("&", &checks, "");
    match has_delays {
        true => direct_delays::advance(program, &is_valid, &body),
        false => body.line(format!("let moves = advance_clock(mean_wait, {is_valid});")),
    }
    if program.events.fire_triggers.is_some() {
        body.line("run_status = select(FAILED, run_status, fits);");
    }
    body.line("let scale = mean_wait * 0x1p31f;");
    body.line("var pick = i32(first_word >> 1u);");
    let mut fires = match fits_registers {
        true => pick_at_once(reactions, &body),
        false => pick_in_blocks(program, formulas, &body),
    };
    direct_thinning::thin(program, formulas, &mut fires, &body);
    direct_delays::note_changes(program, &mut fires, &body);
    // A step between the phases of a delay is no event of the model.
    if !program.phase_steps().is_empty() {
        let is_step = balanced(
            "|",
            &Vec::from_iter(fires[program.phase_steps()].iter().map(|it| format!("({it})"))),
            "",
        );
        body.line(format!("pick = select(pick, 0, {is_step});"));
    }
    let mut causes = vec![Vec::new(); program.initial.len()];
    for (reaction, fires) in table.all.iter().zip(fires) {
        for change in table.stoichiometry_of(reaction) {
            causes[change.slot as usize].push(format!("select(0, {}, {fires})", change.by));
        }
    }
    let changed = causes.iter().enumerate().filter(|(_, causes)| !causes.is_empty());
    for (nth, (slot, causes)) in (1..).zip(changed) {
        body.line(format!("x{slot} += {};", balanced("+", causes, "")));
        if !fits_registers && nth % BLOCK == 0 {
            body.line(format!("fired |= {};", zero_after(&format!("x{slot}"), &body)));
        }
    }
    body.line("events += u32(moves & (pick < 0));");
    body.line(if has_delays { "return outcome != NONE;" } else { "return moves;" });
    body
}

fn record(program: &Program) -> Body {
    let body = Body::default();
    body.line("var sum = 0u;");
    body.line("var all_bits = 0u;");
    for (column, members) in program.columns.iter().enumerate() {
        match members {
            [slot] => {
                body.line(format!("samples[first_cell + {column}u] = bitcast<u32>(x{slot});"))
            }
            _ => {
                body.line("sum = 0u;");
                for slot in members {
                    body.line(format!("sum += bitcast<u32>(x{slot}); all_bits |= sum;"));
                }
                body.line(format!("samples[first_cell + {column}u] = sum;"));
            }
        }
    }
    body.line("if all_bits > MAX_COUNT {");
    body.line("    fail_at_horizon();");
    body.line("}");
    body.line("return true;");
    body
}
