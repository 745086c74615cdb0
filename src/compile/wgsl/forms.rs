//! Prints the code of a formula, for its value or for its range in a leap.

use super::print::Body;
use crate::compile::floats::{Op, Step};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Meaning {
    /// A rate, which is negative if it is invalid.
    Rate,
    /// See `shaders/enclosure.wgsl`.
    Enclosure,
}

/// Adds the statements of a form, and gives its result. `input` prints each input in turn.
pub(crate) fn print(
    steps: &[Step],
    meaning: Meaning,
    body: &Body,
    mut input: impl FnMut(Op) -> String,
) -> String {
    let mut names: Vec<String> = Vec::new();
    for &Step { op, ref arguments } in steps {
        let arguments =
            [0, 1, 2].map(|nth| arguments.get(nth).map_or("", |&id| &names[id as usize]));
        let text = match meaning {
            _ if op.reads_input() => input(op),
            Meaning::Rate => value(op, arguments),
            Meaning::Enclosure => enclosure(op, arguments),
        };
        names.push(body.define(&text));
    }
    names.pop().expect("a form has a result")
}

fn value(op: Op, [a, b, c]: [&str; 3]) -> String {
    match op {
        Op::Number | Op::Count | Op::Level | Op::Sum | Op::BoundedSum => unreachable!("an input"),
        Op::Literal(value) => format!("{value}f"),
        Op::ToFloat | Op::Truth => format!("f32({a})"),
        Op::ToInteger => format!("i32({a})"),
        // Unsigned, since signed overflow is undefined in some of the languages below WGSL.
        Op::IntegerAdd => format!("bitcast<i32>(bitcast<u32>({a}) + bitcast<u32>({b}))"),
        Op::IntegerSub => format!("bitcast<i32>(bitcast<u32>({a}) - bitcast<u32>({b}))"),
        Op::IntegerMul => format!("bitcast<i32>(bitcast<u32>({a}) * bitcast<u32>({b}))"),
        Op::Unwrapped => format!("unwrapped({a}, {b})"),
        Op::Neg => format!("-{a}"),
        Op::Abs => format!("abs({a})"),
        Op::Sqrt => format!("sqrt(abs({a}))"),
        Op::Add => format!("{a} + {b}"),
        Op::Mul => format!("{a} * {b}"),
        Op::Div => format!("{a} / {b}"),
        Op::DivOrZero => format!("div_or_zero({a}, {b})"),
        Op::Min => format!("min({a}, {b})"),
        Op::Max => format!("max({a}, {b})"),
        Op::ExpM1 => format!("exp_m1({a})"),
        Op::Log => format!("log_of({a}, {b})"),
        Op::IsZero => format!("{a} == 0.0"),
        Op::IsNegative => format!("{a} < 0.0"),
        Op::Not => format!("!{a}"),
        Op::And => format!("{a} & {b}"),
        Op::Or => format!("{a} | {b}"),
        Op::Select => format!("select({c}, {b}, {a})"),
        Op::Log2 => format!("to_log({a})"),
        Op::Exp2 => format!("from_log({a})"),
        Op::LogAdd => format!("log_add({a}, {b})"),
        Op::LogDiv => format!("log_div({a}, {b})"),
        Op::LogPow => format!("log_pow({a}, {b})"),
        Op::IsLogZero => format!("{a} < -LOG_LIMIT"),
        Op::InRange => format!("in_range({a})"),
        Op::Bounded => format!("real({a})"),
        Op::Approximate => format!("approximate({a}, {b}, {c})"),
        Op::UndefinedIf => format!("undefined_if({a}, {b})"),
        Op::Unary(op) => format!("op_{}({a})", op.name()),
        Op::Binary(op) => format!("op_{}({a}, {b})", op.name()),
        Op::If => format!("op_if({a}, {b}, {c})"),
        Op::Rate => format!("rate_of({a})"),
    }
}

fn enclosure(op: Op, [a, b, c]: [&str; 3]) -> String {
    match op {
        Op::Number | Op::Count | Op::Level | Op::Sum | Op::BoundedSum => unreachable!("an input"),
        Op::Literal(value) => format!("vec2({value}f)"),
        Op::ToFloat | Op::ToInteger | Op::Unwrapped | Op::Truth | Op::InRange => a.into(),
        Op::Bounded | Op::Approximate | Op::Rate => a.into(),
        Op::Add | Op::IntegerAdd => format!("saturated({a} + {b})"),
        Op::IntegerSub => format!("{a} - {b}.yx"),
        Op::Mul | Op::IntegerMul => format!("enclose_mul({a}, {b})"),
        Op::Div | Op::DivOrZero => format!("enclose_div({a}, {b})"),
        Op::Neg => format!("enclose_neg({a})"),
        Op::Abs => format!("enclose_abs({a})"),
        Op::Sqrt => format!("enclose_sqrt({a})"),
        Op::Min | Op::And => format!("min({a}, {b})"),
        Op::Max | Op::Or => format!("max({a}, {b})"),
        Op::ExpM1 => format!("enclose_exp_m1({a})"),
        Op::Log => format!("vec2(log_of({a}.x, {b}.x), log_of({a}.y, {b}.y))"),
        Op::IsZero | Op::Not => format!("enclose_not({a})"),
        Op::IsNegative => format!("enclose_truth({a}.y < 0.0, {a}.x < 0.0)"),
        Op::Select | Op::If => format!("enclose_if({a}, {b}, {c})"),
        Op::Log2 => format!("vec2(to_log(max({a}.x, 0.0)), to_log(max({a}.y, 0.0)))"),
        Op::Exp2 => format!("vec2(from_log({a}.x), from_log({a}.y))"),
        Op::LogAdd => format!("vec2(log_add({a}.x, {b}.x), log_add({a}.y, {b}.y))"),
        Op::LogDiv => format!("vec2(log_div({a}.x, {b}.y), log_div({a}.y, {b}.x))"),
        Op::LogPow => format!("enclose_log_pow({a}, {b})"),
        Op::IsLogZero => format!("enclose_truth({a}.y < -LOG_LIMIT, {a}.x < -LOG_LIMIT)"),
        Op::UndefinedIf => format!("select({a}, ANYTHING, {b}.y > 0.0)"),
        Op::Unary(op) => format!("enclose_{}({a})", op.name()),
        Op::Binary(op) => format!("enclose_{}({a}, {b})", op.name()),
    }
}
