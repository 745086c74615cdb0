//! The generated part of a table-driven shader: which features the model uses, and one case for
//! each shape of formula. Its length does not depend on the model's size.

use std::collections::BTreeSet;

use super::print::Body;
use crate::compile::{
    AgentMoves, Channels, CompiledExpr, Delivery, Kernel, Operand, Program, Reception, Selection,
};
use crate::model::Expr;

pub(super) fn of_channels(program: &Program, channels: &Channels) -> String {
    let (selection, channels) = (channels.selection, channels.of_slots(program));
    let (reactions, tau) = (&program.reactions, program.kernel.tau_plan());
    let reached = |broadcast: bool| {
        let lists = reactions.all.iter().filter_map(move |reaction| match reaction.delivery {
            Delivery::Broadcast(links) if broadcast => Some((links.0, links.1)),
            Delivery::Unicast(links) if !broadcast => Some((links.0, links.1)),
            _ => None,
        });
        let lists: BTreeSet<_> = lists.collect();
        let links = |(start, end): (u32, u32)| &reactions.links[start as usize..end as usize];
        lists.into_iter().flat_map(links).collect::<Vec<&Reception>>()
    };
    let (broadcasts, unicasts) = (reached(true), reached(false));
    let graph = &channels.graph;
    let singletons = || channels.singletons.iter().map(|&id| &reactions.all[id as usize]);
    let leaping = reactions.all.iter().filter(|_| tau.is_some());
    let propensities = singletons().chain(leaping).map(|reaction| reaction.propensity);
    let bracketed = singletons().zip(&graph.brackets.rows).filter(|(_, slots)| slots.len() > 0);
    let probes = tau.map_or(&[][..], |plan| &plan.probes);

    let features = [
        ("BROADCASTS", !broadcasts.is_empty()),
        ("UNICASTS", !unicasts.is_empty()),
        ("DECLINES", unicasts.iter().any(|link| !link.always_accepts())),
        ("TOKENS", selection == Selection::Rejection),
        ("BRACKETS", graph.has_brackets()),
        ("BLOCKING", reactions.may_block()),
        ("GUARDS", !reactions.guards.is_empty()),
        ("READERS", !graph.exact.items.is_empty()),
        ("LEAPS", tau.is_some()),
        ("PROBES", !probes.is_empty()),
    ];
    let mut text = switches(&features);
    text += &format!("const PRODUCTS = {}u;\n", CompiledExpr::PRODUCTS);
    text += &function("propensity", program, propensities);
    text += &bound_function(program, bracketed.map(|(reaction, _)| reaction.propensity.kind()));
    text += &function("chance", program, broadcasts.iter().map(|link| link.weight));
    text += &function("weight", program, unicasts.iter().map(|link| link.weight));
    text += &function("accept", program, unicasts.iter().map(|link| link.accept));
    if let Some(plan) = tau.filter(|plan| plan.settings.dt.is_none()) {
        let has_regular_counts = plan.allowed_changes.iter().any(|row| row.is_regular);
        text += &format!("\nconst HAS_REGULAR_COUNTS = {has_regular_counts};\n");
        text += &enclosing_function(program, probes.iter().map(|probe| probe.formula));
    }
    text
}

/// What every shader needs for schedules, events and start states.
pub(super) fn of_events(program: &Program) -> String {
    let events = &program.events;
    let text = switches(&[
        ("EVENTS", !events.instructions.is_empty()),
        ("TIMED_EVENTS", events.timed_events.iter().any(|event| event.time > 0.0)),
        ("TRIGGERS", events.fire_triggers.is_some()),
        ("START_STATES", program.has_start_states()),
    ]);
    let formulas = program.bytecode.ops.iter().filter_map(|op| match op.value() {
        Operand::Formula(formula) => Some(formula),
        Operand::Offset(..) => None,
    });
    text + &bounded_function("bytecode", program, formulas)
}

/// What every shader needs for a monitor. The direct method has its own code for the formulas.
pub(super) fn of_monitor(program: &Program) -> String {
    let monitor = program.monitor.as_ref();
    let stops = monitor.filter(|monitor| monitor.can_stop()).map(|monitor| &monitor.stops);
    let reward_rate = monitor.and_then(|monitor| monitor.reward_rate.as_ref());
    let in_tables = |_: &&CompiledExpr| !matches!(program.kernel, Kernel::Direct);
    switches(&[
        ("MONITOR", monitor.is_some()),
        ("STOPS", stops.is_some()),
        ("REWARD", reward_rate.is_some()),
        ("RARE_CHECKS", monitor.is_some_and(|monitor| monitor.is_decisive)),
    ]) + &bounded_function("stop", program, stops.into_iter().flatten().filter(in_tables))
        + &bounded_function("reward", program, reward_rate.into_iter().filter(in_tables))
}

pub(super) fn of_agent_moves(program: &Program, moves: &AgentMoves) -> String {
    switches(&[
        ("DENOMINATORS", moves.most_terms > 0),
        ("LONG_DENOMINATORS", moves.most_terms > 2),
        ("LIMITS", moves.has_limits()),
        ("WATCH_RANGES", program.watches_populations()),
        ("TOTAL", !program.totals.is_empty()),
    ])
}

/// As `function`, for a value of any sign with a bound on its error.
fn bounded_function<'f>(
    name: &str,
    program: &Program,
    formulas: impl Iterator<Item = &'f CompiledExpr>,
) -> String {
    let times = |factor: &str, slot| format!("op_mul({factor}, real(f32(count_in(row.{slot}))))");
    let (head, constant) =
        (format!("{name}_formula(row: vec4<u32>) -> Real"), "real(bitcast<f32>(row.y))");
    let kinds = formulas.map(CompiledExpr::kind);
    switch(&head, kinds, constant, Body::default, |kind, body| match kind {
        1 => times(constant, 'z'),
        2 => times(&times(constant, 'z'), 'w'),
        _ => shape(program, kind, body, "operand"),
    })
}

/// Bounds a propensity over the brackets of its counts.
fn bound_function(program: &Program, kinds: impl Iterator<Item = u32>) -> String {
    let product = |slots: &[char]| {
        let highs = slots.iter().map(|slot| format!(" * f32(bracket_of(row.{slot}).y)"));
        format!("product_interval(bitcast<f32>(row.y){})", String::from_iter(highs))
    };
    let head = "bound_formula(row: vec4<u32>) -> Interval";
    switch(head, kinds, &product(&[]), Body::of_intervals, |kind, body| match kind {
        1 => product(&['z']),
        2 => product(&['z', 'w']),
        _ => shape(program, kind, body, "interval"),
    })
}

/// The range of a sensitivity probe, which is a general formula.
fn enclosing_function(program: &Program, formulas: impl Iterator<Item = CompiledExpr>) -> String {
    let head = "enclose_probe(row: vec4<u32>) -> Enclosure";
    let kinds = formulas.map(|formula| formula.kind());
    switch(head, kinds, "ANYTHING", Body::of_enclosures, |kind, body| {
        shape(program, kind, body, "enclosure")
    })
}

fn switches(features: &[(&str, bool)]) -> String {
    let lines = features.iter().map(|(name, used)| format!("const HAS_{name} = {used};\n"));
    lines.fold("// Generated for one model: what it uses.\n\n".into(), |text, line| text + &line)
}

/// Evaluates a formula's row. Each use has its own function, with only the cases that it meets.
fn function(name: &str, program: &Program, formulas: impl Iterator<Item = CompiledExpr>) -> String {
    let (head, constant) =
        (format!("{name}_formula(row: vec4<u32>) -> f32"), "bitcast<f32>(row.y)");
    switch(&head, formulas.map(|formula| formula.kind()), constant, Body::default, |kind, body| {
        match kind {
            1 => format!("{constant} * f32(count_in(row.z))"),
            2 => format!("{constant} * f32(count_in(row.z)) * f32(count_in(row.w))"),
            _ => format!("rate_of({})", shape(program, kind, body, "operand")),
        }
    })
}

/// `leaves` is the suffix of the WGSL functions that read the formula's operands.
fn shape(program: &Program, kind: u32, body: &Body, leaves: &str) -> String {
    let shape = &program.formulas.shapes[(kind - CompiledExpr::PRODUCTS) as usize];
    body.compute(shape, |leaf| operand(leaf, leaves))
}

/// A function with a case for each kind of formula.
fn switch(
    head: &str,
    kinds: impl Iterator<Item = u32>,
    constant: &str,
    new_body: fn() -> Body,
    value: impl Fn(u32, &Body) -> String,
) -> String {
    let kinds: BTreeSet<_> = kinds.filter(|&kind| kind > 0).collect();
    // FXC rejects a `switch` that has only a default.
    if kinds.is_empty() {
        return format!("\nfn {head} {{\n    return {constant};\n}}\n");
    }
    let mut text = format!("\nfn {head} {{\n    switch row.x {{\n");
    for kind in kinds {
        let body = new_body();
        body.line(format!("return {};", value(kind, &body)));
        text += &format!("        case {kind}u: {{\n{}        }}\n", body.text(12));
    }
    text + &format!("        default: {{\n            return {constant};\n        }}\n    }}\n}}\n")
}

fn operand(leaf: Expr, leaves: &str) -> String {
    match leaf {
        Expr::Count(id) => format!("count_{leaves}(row.z + {id}u)"),
        Expr::Total(id) => format!("sum_{leaves}(row.z + {id}u)"),
        Expr::Parameter(id) => format!("coefficient_{leaves}(row.y + {id}u)"),
        Expr::Lookup(id, _) => format!("level_{leaves}(row.z + {id}u)"),
        _ => unreachable!("only leaves are operands"),
    }
}
