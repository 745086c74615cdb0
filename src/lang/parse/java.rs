//! Where the original tool, which hands expressions to Java, computes another value.

use crate::diagnostics::{Code, Diagnostic};
use crate::lang::tree::{Kind, Node};
use crate::model::expr::{Binary, Unary};

/// Adds a warning for each integer division, `^` and octal number in a whole expression.
pub fn differences(expression: &Node, warnings: &mut Vec<Diagnostic>) {
    is_integer(expression, expression.span.bytes().start, warnings);
}

/// Whether Java takes `node` for an integer. The tool casts the operand at `start` to a real.
fn is_integer(node: &Node, start: usize, warnings: &mut Vec<Diagnostic>) -> bool {
    if matches!(node.kind, Kind::Tuple) {
        return false;
    }
    let mut all_integers = true;
    for child in &node.children {
        all_integers &= is_integer(child, start, warnings);
    }
    let mut warn = |message: &str, help: &str| {
        let warning = Diagnostic::new(Code::JavaArithmetic, message).at(&node.span);
        warnings.push(warning.with_help(help));
    };
    let integer = match &node.kind {
        Kind::Number(value) => {
            let digits = node.span.text().trim_matches(['(', ')', ' ']);
            let integer = digits.bytes().all(|byte| byte.is_ascii_digit());
            if integer && digits.starts_with('0') && *value >= 8.0 {
                warn(
                    "a number with a leading zero is decimal here, but octal in the original tool",
                    "remove the zero",
                );
            }
            integer
        }
        Kind::Count(_) => true,
        Kind::Binary(Binary::Pow) => {
            warn(
                "`^` is the power here, but exclusive-or in the original tool",
                "write `pow(a, b)`, which is the power in both",
            );
            false
        }
        Kind::Binary(Binary::Div) if all_integers && !divides_exactly(node) => {
            warn(
                "this division is real here, but the original tool drops its remainder",
                "make one side real for the same value in both, as in `1.0 / 2`",
            );
            true
        }
        Kind::Binary(_) | Kind::Sum | Kind::Unary(Unary::Neg) => all_integers,
        Kind::Call(name) => all_integers && ["abs", "min", "max"].contains(&name.text.as_str()),
        _ => false,
    };
    integer && node.span.bytes().start != start
}

fn divides_exactly(division: &Node) -> bool {
    match (&division.children[0].kind, &division.children[1].kind) {
        (Kind::Number(a), Kind::Number(b)) => a % b == 0.0,
        (_, Kind::Number(b)) => *b == 1.0,
        _ => false,
    }
}
