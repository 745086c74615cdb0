//! WGSL's scalar operations, on the bits of their operands.

use naga::{BinaryOperator, MathFunction, ScalarKind, UnaryOperator};

/// It ignores the operands that it does not have.
pub(super) type Operation = fn([u32; 3]) -> u32;

macro_rules! on_floats {
    (|$operands:pat_param| $value:expr) => {
        |words| {
            let $operands = words.map(f32::from_bits);
            f32::to_bits($value)
        }
    };
}

macro_rules! comparison {
    ($kind:expr, $sign:tt) => {
        match $kind {
            ScalarKind::Float => |[a, b, _]| u32::from(f32::from_bits(a) $sign f32::from_bits(b)),
            ScalarKind::Sint => |[a, b, _]| u32::from((a as i32) $sign (b as i32)),
            _ => |[a, b, _]| u32::from(a $sign b),
        }
    };
}

pub(super) fn unary(op: UnaryOperator, kind: ScalarKind) -> Operation {
    match (op, kind) {
        (UnaryOperator::Negate, ScalarKind::Float) => on_floats!(|[a, ..]| -a),
        (UnaryOperator::Negate, _) => |[a, ..]| a.wrapping_neg(),
        (_, ScalarKind::Bool) => |[a, ..]| a ^ 1,
        _ => |[a, ..]| !a,
    }
}

pub(super) fn binary(op: BinaryOperator, kind: ScalarKind) -> Operation {
    use BinaryOperator::*;
    use ScalarKind::{Float, Sint, Uint};
    match (op, kind) {
        (Add, Float) => on_floats!(|[a, b, _]| a + b),
        (Subtract, Float) => on_floats!(|[a, b, _]| a - b),
        (Multiply, Float) => on_floats!(|[a, b, _]| a * b),
        (Divide, Float) => on_floats!(|[a, b, _]| a / b),
        (Add, _) => |[a, b, _]| a.wrapping_add(b),
        (Subtract, _) => |[a, b, _]| a.wrapping_sub(b),
        (Multiply, _) => |[a, b, _]| a.wrapping_mul(b),
        (Divide, Uint) => |[a, b, _]| a / b.max(1),
        (Divide, Sint) => |[a, b, _]| (a as i32).checked_div(b as i32).map_or(a, |it| it as u32),
        (Modulo, Uint) => |[a, b, _]| a % b.max(1),
        (And | LogicalAnd, _) => |[a, b, _]| a & b,
        (InclusiveOr | LogicalOr, _) => |[a, b, _]| a | b,
        (ExclusiveOr, _) => |[a, b, _]| a ^ b,
        (ShiftLeft, _) => |[a, b, _]| a.wrapping_shl(b),
        (ShiftRight, Sint) => |[a, b, _]| (a as i32).wrapping_shr(b) as u32,
        (ShiftRight, _) => |[a, b, _]| a.wrapping_shr(b),
        (Equal, _) => comparison!(kind, ==),
        (NotEqual, _) => comparison!(kind, !=),
        (Less, _) => comparison!(kind, <),
        (LessEqual, _) => comparison!(kind, <=),
        (Greater, _) => comparison!(kind, >),
        (GreaterEqual, _) => comparison!(kind, >=),
        (Divide | Modulo, _) => panic!("add {op:?} of {kind:?}"),
    }
}

pub(super) fn function(function: MathFunction, kind: ScalarKind) -> Operation {
    use MathFunction::*;
    use ScalarKind::{Float, Sint, Uint};
    match (function, kind) {
        (Min, Uint) => |[a, b, _]| a.min(b),
        (Max, Uint) => |[a, b, _]| a.max(b),
        (Min, Sint) => |[a, b, _]| (a as i32).min(b as i32) as u32,
        (Max, Sint) => |[a, b, _]| (a as i32).max(b as i32) as u32,
        (Clamp, Sint) => |[a, low, high]| (a as i32).max(low as i32).min(high as i32) as u32,
        (Abs, Sint) => |[a, ..]| (a as i32).unsigned_abs(),
        (FirstTrailingBit, _) => |[a, ..]| if a == 0 { u32::MAX } else { a.trailing_zeros() },
        (Min, Float) => on_floats!(|[a, b, _]| a.min(b)),
        (Max, Float) => on_floats!(|[a, b, _]| a.max(b)),
        (Clamp, Float) => on_floats!(|[a, low, high]| a.max(low).min(high)),
        (Abs, Float) => on_floats!(|[a, ..]| a.abs()),
        (Sign, Float) => on_floats!(|[a, ..]| if a == 0.0 { 0.0 } else { a.signum() }),
        (Floor, _) => on_floats!(|[a, ..]| a.floor()),
        (Ceil, _) => on_floats!(|[a, ..]| a.ceil()),
        (Round, _) => on_floats!(|[a, ..]| a.round_ties_even()),
        (Trunc, _) => on_floats!(|[a, ..]| a.trunc()),
        (Sqrt, _) => on_floats!(|[a, ..]| a.sqrt()),
        (Exp, _) => on_floats!(|[a, ..]| a.exp()),
        (Exp2, _) => on_floats!(|[a, ..]| a.exp2()),
        (Log, _) => on_floats!(|[a, ..]| a.ln()),
        (Log2, _) => on_floats!(|[a, ..]| a.log2()),
        (Pow, _) => on_floats!(|[a, b, _]| a.powf(b)),
        (Fma, _) => on_floats!(|[a, b, c]| a.mul_add(b, c)),
        _ => panic!("add {function:?} of {kind:?}"),
    }
}

/// None where the bits stay as they are.
pub(super) fn conversion(from: ScalarKind, to: ScalarKind) -> Option<Operation> {
    use ScalarKind::{Bool, Float, Sint, Uint};
    Some(match (from, to) {
        (Float, Sint) => |[a, ..]| f32::from_bits(a) as i32 as u32,
        (Float, Uint) => |[a, ..]| f32::from_bits(a) as u32,
        (Sint, Float) => |[a, ..]| (a as i32 as f32).to_bits(),
        (Uint | Bool, Float) => |[a, ..]| (a as f32).to_bits(),
        (Uint | Sint, Bool) => |[a, ..]| u32::from(a != 0),
        _ => return None,
    })
}
