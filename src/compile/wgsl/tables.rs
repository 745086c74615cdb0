//! The generated part of a table-driven shader: which features the model uses, and one case for
//! each shape of formula. Its length does not depend on the model's size.

use std::collections::BTreeSet;

use super::print::Body;
use crate::compile::{Formula, Program, Reach, Reception, Walks};
use crate::model::Expr;

pub(super) fn generate(program: &Program) -> String {
    let Program { steps, channels, .. } = program;
    let reached = |broadcast: bool| {
        let lists = steps.steps.iter().filter_map(move |step| match step.reach {
            Reach::Broadcast(links) if broadcast => Some((links.0, links.1)),
            Reach::Choice(links) if !broadcast => Some((links.0, links.1)),
            _ => None,
        });
        let lists: BTreeSet<_> = lists.collect();
        let links = |(start, end): (u32, u32)| &steps.links[start as usize..end as usize];
        lists.into_iter().flat_map(links).collect::<Vec<&Reception>>()
    };
    let (hearers, candidates) = (reached(true), reached(false));
    let bounded = || steps.steps.iter().zip(&channels.bounds).filter(|(_, bound)| **bound > 0.0);
    let solos = channels.solos.iter().map(|&step| &steps.steps[step as usize]);
    let rates = solos.chain(bounded().map(|(step, _)| step)).map(|step| step.rate);

    let features = [
        ("BROADCASTS", !hearers.is_empty()),
        ("CHOICES", !candidates.is_empty()),
        ("DECLINES", candidates.iter().any(|link| link.accept != Formula::Constant(1.0))),
        ("BOUNDS", bounded().next().is_some()),
        ("GUARDS", !steps.guards.is_empty()),
        ("READERS", !channels.readers.is_empty()),
    ];
    let mut text = switches(&features);
    text += &function("rate", program, rates);
    text += &function("chance", program, hearers.iter().map(|link| link.weight));
    text += &function("weight", program, candidates.iter().map(|link| link.weight));
    text += &function("accept", program, candidates.iter().map(|link| link.accept));
    text
}

pub(super) fn of_walkers(walks: &Walks) -> String {
    switches(&[
        ("CROWDS", walks.crowd > 0),
        ("LARGE_CROWDS", walks.crowd > 2),
        ("LIMITS", walks.has_limits()),
    ])
}

fn switches(features: &[(&str, bool)]) -> String {
    let lines = features.iter().map(|(name, used)| format!("const HAS_{name} = {used};\n"));
    lines.fold("// Generated for one model: what it uses.\n\n".into(), |text, line| text + &line)
}

/// Evaluates a formula's row. Each use has its own function, with only the cases that it meets.
fn function(name: &str, program: &Program, formulas: impl Iterator<Item = Formula>) -> String {
    let kinds: BTreeSet<_> = formulas.map(|formula| formula.kind()).collect();
    let mut text = format!("\nfn {name}_formula(row: vec4<u32>) -> f32 {{\n    switch row.x {{\n");
    for kind in kinds.into_iter().filter(|&kind| kind > 0) {
        let body = Body::default();
        let value = match kind.checked_sub(Formula::PRODUCTS) {
            None if kind == 1 => "bitcast<f32>(row.y) * f32(count_in(row.z))".into(),
            None => "bitcast<f32>(row.y) * f32(count_in(row.z)) * f32(count_in(row.w))".into(),
            Some(shape) => format!(
                "rate_of({})",
                body.compute(&program.formulas.shapes[shape as usize], operand)
            ),
        };
        body.line(format!("return {value};"));
        text += &format!("        case {kind}u: {{\n{}        }}\n", body.text(12));
    }
    text + "        default: {\n            return bitcast<f32>(row.y);\n        }\n    }\n}\n"
}

fn operand(leaf: Expr) -> String {
    match leaf {
        Expr::Count(id) => format!("count_operand(row.z + {id}u)"),
        Expr::Total(id) => format!("sum_operand(row.z + {id}u)"),
        Expr::Parameter(id) => format!("coefficient_operand(row.y + {id}u)"),
        _ => unreachable!("only leaves are operands"),
    }
}
