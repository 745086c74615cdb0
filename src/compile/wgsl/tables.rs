//! The generated part of a table-driven shader: which features the model uses, and one case for
//! each shape of formula. Its length does not depend on the model's size.

use std::collections::{BTreeMap, BTreeSet};

use super::forms::{self, Meaning};
use super::monotone;
use super::print::Body;
use crate::compile::floats::Op;
use crate::compile::{
    AgentMoves, Channels, CompiledExpr, Delay, Delivery, Kernel, Operand, Program, Reception,
};
use crate::model::{Expr, Variate};

/// Up to here, a coefficient times three counts cannot overflow: its own two, and the listeners.
const SAFE_BILINEAR: f64 = 1e10;

pub(super) fn of_channels(program: &Program, channels: &Channels) -> String {
    let channels = channels.of_slots(program);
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
    let each = reactions.all.iter().filter(|_| tau.is_some() || program.cooperates());
    let propensities = singletons().chain(each).map(|reaction| reaction.propensity);
    let bracketed = singletons().zip(&graph.brackets.rows).filter(|(_, slots)| slots.len() > 0);
    let probes = tau.map_or(&[][..], |plan| &plan.probes);

    let features = [
        ("BROADCASTS", !broadcasts.is_empty()),
        ("UNICASTS", !unicasts.is_empty()),
        ("DECLINES", unicasts.iter().any(|link| !link.always_accepts())),
        ("TOKENS", channels.has_tokens),
        ("POOLS", channels.has_pools()),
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
    text += &bound_function(program, bracketed.map(|(reaction, _)| reaction.propensity));
    text += &function(
        "chance",
        program,
        broadcasts.iter().filter(|link| link.law.is_none()).map(|link| link.weight),
    );
    text += &function("weight", program, unicasts.iter().map(|link| link.weight));
    text += &function("accept", program, unicasts.iter().map(|link| link.accept));
    if let Some(plan) = tau.filter(|plan| plan.settings.dt.is_none()) {
        let has_regular_counts = plan.allowed_changes.iter().any(|row| row.is_regular);
        text += &format!("\nconst HAS_REGULAR_COUNTS = {has_regular_counts};\n");
        text += &enclosing_function(program, probes.iter().map(|probe| probe.formula));
    }
    text
}

/// What every shader needs for schedules, events, the time, draws and start states.
pub(super) fn of_events(program: &Program) -> String {
    let events = &program.events;
    let (reactions, operands) =
        (&program.reactions, || program.bytecode.ops.iter().map(|op| op.value()));
    let drawn =
        operands().filter_map(|it| if let Operand::Draw(law, _) = it { Some(*law) } else { None });
    let laws = Vec::from_iter(drawn.chain(reactions.links.iter().filter_map(|link| link.law)));
    let has_mixtures = laws.contains(&Variate::NegativeBinomial);
    let text = switches(&[
        ("CLOCK", events.clock.is_some()),
        ("ACCEPTANCES", !reactions.acceptances.is_empty()),
        ("DELAYS", !reactions.delays.is_empty()),
        ("DRAWN_DELAYS", reactions.stays().any(Delay::are_drawn)),
        ("ROUNDED_DELAYS", reactions.delays.iter().any(Delay::is_rounded)),
        ("CANCELLATIONS", reactions.has_cancellations()),
        ("RESUMED_DELAYS", program.resumes_delays()),
        ("PARTS", operands().any(|operand| matches!(operand, Operand::Part(..)))),
        ("AMOUNTS", !laws.is_empty()),
        ("BINOMIAL_AMOUNTS", laws.contains(&Variate::Binomial)),
        ("POISSON_AMOUNTS", laws.contains(&Variate::Poisson) || has_mixtures),
        ("NEGATIVE_BINOMIAL_AMOUNTS", has_mixtures),
        ("EVENTS", !events.instructions.is_empty()),
        ("TIMED_EVENTS", events.has_due_events()),
        ("TRIGGERS", events.fire_triggers.is_some()),
        ("START_STATES", program.has_start_states()),
    ]);
    let of_lines = |plain| {
        operands()
            .filter(move |it| matches!(it, Operand::Formula(_)) == plain)
            .flat_map(Operand::formulas)
    };
    let amounts = reactions.links.iter().filter(|link| link.law.is_some());
    let arguments = (amounts.flat_map(|link| [&link.weight, &link.accept]))
        .chain(reactions.delays.iter().flat_map(|delay| &delay.arguments));
    // The direct method has its own code for these.
    let acceptances = reactions
        .acceptances
        .iter()
        .flatten()
        .filter(|_| !matches!(program.kernel, Kernel::Direct));
    text + &bounded_function("bytecode", program, of_lines(true))
        + &bounded_function("argument", program, arguments.chain(of_lines(false)))
        + &bounded_function("acceptance", program, acceptances)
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
fn bound_function(program: &Program, formulas: impl Iterator<Item = CompiledExpr>) -> String {
    let mut is_monotone = BTreeMap::new();
    for formula in formulas {
        let all = is_monotone.entry(formula.kind()).or_insert(true);
        *all = *all && monotone::is_monotone(&program.formulas, &formula);
    }
    let kinds = is_monotone.keys().copied();
    let high = |slot: char| format!("f32(bracket_of(row.{slot}).y)");
    let (head, constant) = ("bound_formula(row: vec4<u32>) -> Interval", "bitcast<f32>(row.y)");
    let interval = |high: &str| format!("product_interval({high})");
    switch(head, kinds, &interval(constant), Body::of_intervals, |kind, body| match kind {
        1 => interval(&format!("{constant} * {}", high('z'))),
        2 => interval(&format!("min({constant} * {}, MOST_RATE) * {}", high('z'), high('w'))),
        _ if is_monotone[&kind] => {
            let shape = &program.formulas.shapes[(kind - CompiledExpr::PRODUCTS) as usize];
            format!("monotone_interval({})", monotone::print(shape, true, body))
        }
        _ => shape(program, kind, body, "interval"),
    })
}

/// The range of a sensitivity probe, which is a general formula.
fn enclosing_function(program: &Program, formulas: impl Iterator<Item = CompiledExpr>) -> String {
    let (head, forms) = ("enclose_probe(row: vec4<u32>) -> Enclosure", forms_of(program, formulas));
    switch(head, forms.keys().copied(), "ANYTHING", Body::default, |kind, body| {
        one_of_forms(program, kind, &forms[&kind], Meaning::Enclosure, body)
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
    let mut may_overflow = false;
    let formulas = formulas.inspect(|formula| {
        may_overflow |=
            matches!(*formula, CompiledExpr::Bilinear(rate, ..) if rate > SAFE_BILINEAR);
    });
    let (forms, linear) =
        (forms_of(program, formulas), format!("{constant} * f32(count_in(row.z))"));
    switch(&head, forms.keys().copied(), constant, Body::default, |kind, body| match kind {
        1 => linear.clone(),
        2 if may_overflow => {
            format!("min(min({linear}, MOST_RATE) * f32(count_in(row.w)), MOST_RATE)")
        }
        2 => format!("{linear} * f32(count_in(row.w))"),
        _ => one_of_forms(program, kind, &forms[&kind], Meaning::Rate, body),
    })
}

/// The kinds of the formulas, each with its forms.
fn forms_of(
    program: &Program,
    formulas: impl Iterator<Item = CompiledExpr>,
) -> BTreeMap<u32, BTreeSet<u32>> {
    let (code, mut kinds) = (program.formulas.float_code(), BTreeMap::<_, BTreeSet<_>>::new());
    for formula in formulas {
        let is_general = formula.kind() >= CompiledExpr::PRODUCTS;
        kinds.entry(formula.kind()).or_default().extend(is_general.then(|| code.form_of(&formula)));
    }
    kinds
}

/// `src/engine/gpu/pack/propensities.rs` lays out what it reads.
fn one_of_forms(
    program: &Program,
    kind: u32,
    forms: &BTreeSet<u32>,
    meaning: Meaning,
    body: &Body,
) -> String {
    let form_at = program.formulas.coefficients_in(kind - CompiledExpr::PRODUCTS);
    let mut result = String::new();
    for (left, &form) in (0..forms.len()).rev().zip(forms) {
        if left > 0 {
            body.line(format!("if words[row.y + {form_at}u] == {form}u {{"));
        }
        let (steps, mut next) = (&program.formulas.float_code().forms[form as usize], form_at + 1);
        result = forms::print(steps, meaning, body, |op| {
            let at = format!("row.y + {next}u");
            next += 1 + u32::from(op == Op::Level);
            match (meaning, op) {
                (Meaning::Rate, Op::Number) => format!("bitcast<f32>(words[{at}])"),
                (Meaning::Rate, Op::Count) => format!("bitcast<i32>(count_in(words[{at}]))"),
                (Meaning::Rate, Op::Level) => format!("level_at({at})"),
                (Meaning::Rate, Op::Sum) => format!("sum_at({at}).x"),
                (Meaning::Rate, _) => format!("sum_operand({at})"),
                (Meaning::Enclosure, Op::Number) => format!("coefficient_enclosure({at})"),
                (Meaning::Enclosure, Op::Count) => format!("count_enclosure({at})"),
                (Meaning::Enclosure, Op::Level) => format!("level_enclosure({at})"),
                (Meaning::Enclosure, _) => format!("sum_enclosure({at})"),
            }
        });
        if left > 0 {
            body.line(format!("return {result};"));
            body.line("}");
        }
    }
    result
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
