//! The equations as text. A value that is used more than once gets a line of its own.

use super::compiled_rhs::CompiledRhs;
use super::plan::Plan;
use super::tape::{Node, Op};
use crate::diagnostics::number;
use crate::model::Expr;

/// A value whose text is shorter than this is written out each time.
const SHORT: usize = 40;

fn function_of_k(expr: &Expr) -> String {
    let parts = expr.children().iter().map(function_of_k).collect::<Vec<_>>().join(", ");
    match expr {
        Expr::Number(value) => number(value.0),
        Expr::Unary(op, _) => format!("{}({parts})", op.name()),
        Expr::Binary(op, _) => format!("{}({parts})", op.name()),
        Expr::Sum(_) => format!("add({parts})"),
        _ => "k".into(),
    }
}

pub(super) fn lines(plan: &Plan, rhs: &CompiledRhs) -> Vec<String> {
    let (tape, mut lines) = (&rhs.tape, Vec::new());
    let mut uses = vec![0u32; tape.ops.len()];
    tape.operands.iter().chain(&rhs.outputs).for_each(|&node| uses[node as usize] += 1);
    for (id, mixture) in tape.mixtures.iter().enumerate() {
        let head: Vec<_> = mixture.head.iter().map(|&value| number(value)).collect();
        let (head, tail) = (head.join(", "), function_of_k(&mixture.tail));
        lines.push(format!("f{id} = {head}, then {tail}; from k = {}", mixture.shift));
    }
    // Each node's text, and whether it needs brackets as a factor.
    let mut texts: Vec<(String, bool)> = Vec::new();
    for (node, &op) in tape.ops.iter().enumerate() {
        let rows = tape.rows(node as Node);
        let operands =
            || tape.operands[rows.clone()].iter().map(|&operand| &texts[operand as usize]);
        let factor = |(text, loose): &(String, bool)| {
            if *loose { format!("({text})") } else { text.clone() }
        };
        let call = |name: &str| {
            format!("{name}({})", operands().map(|text| &*text.0).collect::<Vec<_>>().join(", "))
        };
        let text = match op {
            Op::Time => "t".into(),
            Op::Unknown => plan.name(node),
            Op::Constant(bits) => number(f64::from_bits(bits)),
            Op::Sum => {
                let term = |(text, &weight): (&(String, bool), &f64)| {
                    let (sign, size) = (if weight < 0.0 { '-' } else { '+' }, number(weight.abs()));
                    match (&*size, &*text.0) {
                        (_, "1") => format!(" {sign} {size}"),
                        ("1", _) => format!(" {sign} {}", factor(text)),
                        _ => format!(" {sign} {size} * {}", factor(text)),
                    }
                };
                let text: String = operands().zip(&tape.weights[rows.clone()]).map(term).collect();
                format!("{}{}", if text.starts_with(" -") { "-" } else { "" }, &text[3..])
            }
            Op::Product => operands().map(factor).collect::<Vec<_>>().join(" * "),
            Op::Ratio => call("ratio"),
            Op::Unary(op) => call(op.name()),
            Op::Binary(op) => call(op.name()),
            Op::If => call("if"),
            Op::Phi => call("phi"),
            Op::Mix(id) => call(&format!("mean_of_f{id}")),
        };
        if text.len() > SHORT && op != Op::Unknown && uses[node] > 1 {
            let name = format!("v{}", lines.len() - tape.mixtures.len());
            lines.push(format!("{name} = {text}"));
            texts.push((name, false));
        } else {
            let loose = op == Op::Sum || text.starts_with('-');
            texts.push((text, loose));
        }
    }
    let equation = |(unknown, &node): (usize, &Node)| {
        format!("d {}/dt = {}", plan.name(unknown), texts[node as usize].0)
    };
    lines.extend(rhs.outputs.iter().enumerate().map(equation));
    lines
}
