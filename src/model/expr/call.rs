//! The parts of an expression that have no value in a state. Compiling replaces each by other means.

use std::hash::{Hash, Hasher};

use smol_str::SmolStr;

use super::{Expr, Number, Shared};
use crate::diagnostics::Span;
use crate::model::{Curve, PopulationId, Variate};

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub function: Function,
    pub arguments: Vec<Expr>,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    /// A random whole number.
    Amount(Variate),
    /// In place of a transition's rate. The number tells it from equal delays of other transitions.
    Delay(Variate, u32),
    /// The firings of this action since time 0, and since the previous sample time.
    Fired(SmolStr),
    Incidence(SmolStr),
    /// The greatest value that its argument has had.
    Peak,
    /// A function of its argument, which is the time.
    Curve(Shared<Curve>),
    /// One of the counts that store its argument.
    Part(Part),
}

/// A real number is stored as `(high bits * 2^-23 + low bits * 2^-52) * scale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part {
    HighBits,
    LowBits,
    Scale,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::HighBits, Self::LowBits, Self::Scale];
    /// Scales are powers of 2 up to this far from 1, which a shader's floats can hold.
    const MOST_EXPONENT: i32 = 90;

    pub fn most(self) -> u32 {
        match self {
            Self::HighBits => (1 << 24) - 1,
            Self::LowBits => (1 << 29) - 1,
            Self::Scale => 4 * Self::MOST_EXPONENT as u32 + 1,
        }
    }

    /// It is no valid count if the value is out of range. `part_of` in `shaders/bytecode.wgsl` is
    /// the twin.
    pub fn of(self, value: f64) -> f64 {
        let exponent = ((value.abs().to_bits() >> 52) as i32 - 1023).max(-Self::MOST_EXPONENT);
        let high = value.abs() * 2f64.powi(23 - exponent);
        match self {
            _ if exponent > Self::MOST_EXPONENT => f64::NAN,
            Self::HighBits => high.floor(),
            Self::LowBits => (high.fract() * f64::from(1 << 29)).floor(),
            Self::Scale => f64::from(2 * (exponent + Self::MOST_EXPONENT) + i32::from(value < 0.0)),
        }
    }

    /// The number that these slots store.
    pub fn joined([high, low, scale]: [PopulationId; 3]) -> Expr {
        let powers = (-Self::MOST_EXPONENT..=Self::MOST_EXPONENT).map(|it| 2f64.powi(it));
        let scales = powers.flat_map(|power| [power, -power]).map(Number).collect();
        let bits = |slot, exponent| Expr::number(2f64.powi(exponent)) * Expr::Count(slot);
        (bits(high, -23) + bits(low, -52)) * Expr::Lookup(scale, scales)
    }
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        self.function == other.function && self.arguments == other.arguments
    }
}

impl Eq for Call {}

impl Hash for Call {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.function, &self.arguments).hash(state);
    }
}

impl Function {
    /// As a model writes it.
    pub fn name(&self) -> &'static str {
        match self {
            Function::Amount(variate) => variate.name(),
            Function::Delay(..) => "after",
            Function::Fired(_) => "fired",
            Function::Incidence(_) => "incidence",
            Function::Peak => "peak",
            Function::Curve(_) => "linear",
            Function::Part(_) => "part",
        }
    }

    /// The one whose firings it counts.
    pub fn action(&self) -> Option<&str> {
        if let Function::Fired(action) | Function::Incidence(action) = self {
            Some(action)
        } else {
            None
        }
    }

    /// Its value, if its first argument decides that.
    pub fn apply(&self, argument: f64) -> Option<f64> {
        match self {
            Function::Curve(curve) => Some(curve.at(argument)),
            Function::Part(part) => Some(part.of(argument)),
            _ => None,
        }
    }

    /// Whether it reads a run's past.
    pub fn reads_history(&self) -> bool {
        matches!(self, Function::Fired(_) | Function::Incidence(_) | Function::Peak)
    }
}

impl Call {
    /// The law of an amount or a delay.
    pub fn variate(&self) -> Option<Variate> {
        match self.function {
            Function::Amount(variate) | Function::Delay(variate, _) => Some(variate),
            _ => None,
        }
    }

    /// Its arguments, with 0 for a second that it lacks.
    pub fn pair(&self) -> [Expr; 2] {
        [0, 1].map(|at| self.arguments.get(at).cloned().unwrap_or(Expr::ZERO))
    }
}

impl Expr {
    pub fn call(function: Function, arguments: Vec<Expr>, span: &Span) -> Self {
        Expr::Call(Shared::new(Call { function, arguments, span: span.clone() }))
    }

    pub fn as_call(&self) -> Option<&Call> {
        if let Expr::Call(call) = self { Some(call) } else { None }
    }

    /// The first and outermost call of a wanted function.
    pub fn find_call(&self, is_wanted: &impl Fn(&Function) -> bool) -> Option<&Call> {
        let own = self.as_call().filter(|call| is_wanted(&call.function));
        own.or_else(|| self.children().iter().find_map(|child| child.find_call(is_wanted)))
    }

    pub fn history(&self) -> Option<&Call> {
        self.find_call(&Function::reads_history)
    }

    pub fn random_amount(&self) -> Option<&Call> {
        self.find_call(&|function| matches!(function, Function::Amount(_)))
    }

    pub fn reads_time(&self) -> bool {
        matches!(self, Expr::Time) || self.children().iter().any(Expr::reads_time)
    }
}
