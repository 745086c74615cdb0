//! Straight-line code for one formula in 32 bits. `shaders/floats.wgsl` has the functions that it
//! calls, and `Op::apply` is their twin.

use smallvec::SmallVec;

use crate::compile::StateIndex;
use crate::model::expr::{Binary, Single, Unary, Value};

/// The base-2 logarithm that stands for that of 0. Its negative stands for that of infinity.
pub(super) const LOG_ZERO: f64 = -1e20;
/// A logarithm of this size is one of those two.
const LOG_LIMIT: f64 = 1e18;
/// `Op::Exp2` gives 0 below the first, and no more than 2 to the second.
pub(super) const EXPONENTS: [f64; 2] = [-125.0, 123.0];

/// As in `shaders/layout.wgsl`.
pub(super) const MOST_RATE: f64 = 1e28;

/// A step, by its place in the code.
pub(crate) type StepId = u32;

/// What a formula gives its code. The tables of levels lie end to end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Input {
    Number(f64),
    Count(StateIndex),
    Level { index: StateIndex, first: u32 },
    Sum(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    // Each of these reads the next input.
    Number,
    Count,
    Level,
    Sum,
    BoundedSum,

    Literal(i8),

    // Integers, which wrap.
    ToFloat,
    ToInteger,
    IntegerAdd,
    IntegerSub,
    IntegerMul,
    /// The value of an integer that may have wrapped, given a float that is near it.
    Unwrapped,

    Neg,
    Abs,
    Sqrt,
    Add,
    Mul,
    Div,
    /// 0 if the divisor is.
    DivOrZero,
    Min,
    Max,
    ExpM1,
    /// The natural logarithm, given the value and its excess over 1.
    Log,

    IsZero,
    IsNegative,
    Not,
    And,
    Or,
    Truth,
    /// Condition, then, else.
    Select,

    // Base-2 logarithms.
    Log2,
    Exp2,
    LogAdd,
    LogDiv,
    LogPow,
    IsLogZero,

    /// The value, or -1 if it is too large for a rate.
    InRange,

    // Values that carry a bound on their error, as in `shaders/operators.wgsl`.
    Bounded,
    /// From a value, its relative error and its absolute error.
    Approximate,
    UndefinedIf,
    Unary(Unary),
    Binary(Binary),
    If,
    Rate,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Step {
    pub op: Op,
    pub arguments: SmallVec<[StepId; 3]>,
}

impl Op {
    pub fn reads_input(self) -> bool {
        matches!(self, Op::Number | Op::Count | Op::Level | Op::Sum | Op::BoundedSum)
    }

    /// Whether it keeps a bound on its error while it runs.
    pub fn is_bounded(self) -> bool {
        matches!(self, Op::Unary(_) | Op::Binary(_) | Op::If)
    }

    /// `round` takes an exact result, and the units in the last place by which WGSL lets it be off.
    pub(super) fn apply(self, [a, b, c]: [f64; 3], round: &mut impl FnMut(f64, f64) -> f64) -> f64 {
        let wrapped = |value: i64| f64::from(value as i32);
        let log2 = |x: f64, round: &mut dyn FnMut(f64, f64) -> f64| match x {
            0.5..=2.0 => x.log2() + (round(1.0, 3.0) - 1.0),
            _ => round(x.log2(), 3.0),
        };
        match self {
            Op::Number | Op::Count | Op::Level | Op::Sum | Op::BoundedSum => {
                unreachable!("an input has no arguments")
            }
            Op::Literal(value) => value.into(),
            Op::ToFloat => round(a, 0.0),
            Op::InRange if a.abs() >= MOST_RATE => -1.0,
            Op::ToInteger | Op::InRange | Op::Bounded | Op::Approximate | Op::Rate | Op::Truth => a,
            Op::IntegerAdd => wrapped(a as i64 + b as i64),
            Op::IntegerSub => wrapped(a as i64 - b as i64),
            Op::IntegerMul => wrapped(a as i64 * b as i64),
            Op::Unwrapped if b.abs() < f64::from(1 << 30) => round(a, 0.0),
            Op::Unwrapped => b,
            Op::Neg => -a,
            Op::Abs => a.abs(),
            Op::Sqrt => round(a.abs().sqrt(), 4.5),
            Op::Add => round(a + b, 0.0),
            Op::Mul => round(a * b, 0.0),
            Op::DivOrZero if b == 0.0 => 0.0,
            Op::Div | Op::DivOrZero => round(a / b, 2.5),
            Op::Min => a.min(b),
            Op::Max => a.max(b),
            Op::ExpM1 if a.abs() <= 0.125 => round(a.exp_m1(), 4.0),
            Op::ExpM1 => {
                let power = round(a.max(-80.0).exp(), 3.0 + 2.0 * a.max(-80.0).abs());
                round(power - 1.0, 0.0)
            }
            Op::Log if (0.71..1.41).contains(&a) => round(b.ln_1p(), 8.0),
            Op::Log => round(a.max(f32::MIN_POSITIVE.into()).ln(), 8.0),
            Op::IsZero | Op::Not => f64::from(a == 0.0),
            Op::IsNegative => f64::from(a < 0.0),
            Op::And => a.min(b),
            Op::Or => a.max(b),
            Op::Select if a != 0.0 => b,
            Op::Select => c,
            Op::Log2 if a == 0.0 => LOG_ZERO,
            Op::Log2 => log2(a, round),
            Op::Exp2 if a < EXPONENTS[0] => 0.0,
            Op::Exp2 => round(a.min(EXPONENTS[1]).exp2(), 3.0 + 2.0 * a.min(EXPONENTS[1]).abs()),
            Op::LogAdd => {
                let gap = round(a - b, 0.0).abs().min(60.0);
                let share = round((-gap).exp2(), 3.0 + 2.0 * gap);
                let excess = log2(round(1.0 + share, 0.0).min(2.0), round);
                round(a.max(b) + excess, 0.0)
            }
            Op::LogDiv if a < -LOG_LIMIT => LOG_ZERO,
            Op::LogDiv => round(a - b, 0.0),
            Op::LogPow if a.abs() > LOG_LIMIT => a * b.signum(),
            Op::LogPow => round(a * b, 0.0),
            Op::IsLogZero => f64::from(a < -LOG_LIMIT),
            Op::UndefinedIf if b != 0.0 => f64::NAN,
            Op::UndefinedIf => a,
            Op::Unary(op) => Single::unary(op, Single(a)).0,
            Op::Binary(op) => Single::binary(op, Single(a), Single(b)).0,
            Op::If => f64::conditional(a, || b, || c),
        }
    }
}

/// Code as it is being written, with the steps of attempts that came to nothing.
#[derive(Default)]
pub(super) struct Draft {
    steps: Vec<(Step, Option<Input>)>,
}

impl Draft {
    pub fn step(&mut self, op: Op, arguments: &[StepId]) -> StepId {
        self.steps.push((Step { op, arguments: arguments.into() }, None));
        self.steps.len() as StepId - 1
    }

    pub fn input(&mut self, op: Op, input: Input) -> StepId {
        self.steps.push((Step { op, arguments: SmallVec::new() }, Some(input)));
        self.steps.len() as StepId - 1
    }

    pub fn literal(&mut self, value: i8) -> StepId {
        self.step(Op::Literal(value), &[])
    }

    pub fn number(&mut self, value: f64) -> StepId {
        self.input(Op::Number, Input::Number(value))
    }

    /// The steps that `result` needs, of which it is the last, and their inputs. Empties the draft.
    pub fn finish(&mut self, result: StepId) -> (Vec<Step>, Vec<Input>) {
        let mut is_needed = vec![false; self.steps.len()];
        is_needed[result as usize] = true;
        for (at, (step, _)) in self.steps.iter().enumerate().rev() {
            if is_needed[at] {
                step.arguments.iter().for_each(|&id| is_needed[id as usize] = true);
            }
        }
        let (mut steps, mut inputs, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for ((mut step, input), is_needed) in self.steps.drain(..).zip(is_needed) {
            places.push(steps.len() as StepId);
            if is_needed {
                step.arguments.iter_mut().for_each(|id| *id = places[*id as usize]);
                steps.push(step);
                inputs.extend(input);
            }
        }
        (steps, inputs)
    }
}
