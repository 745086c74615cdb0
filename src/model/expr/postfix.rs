//! An expression as code for a stack machine. Vector code and shaders cannot walk a tree, since they
//! have no recursion.

use super::{Binary, Number, Unary, Value};

pub(crate) enum Instruction {
    Number(f64),
    Count(usize),
    Unary(Unary),
    Binary(Binary),
    /// Both branches are already on the stack, since lanes differ in which they take.
    Select,
    Lookup(Box<[Number]>),
}

pub(crate) struct Postfix(pub Vec<Instruction>);

impl Postfix {
    pub fn count(id: usize) -> Self {
        Self(vec![Instruction::Count(id)])
    }

    fn then(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

impl Value for Postfix {
    fn number(value: f64) -> Self {
        Self(vec![Instruction::Number(value)])
    }

    fn unary(op: Unary, operand: Self) -> Self {
        operand.then(Self(vec![Instruction::Unary(op)]))
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        left.then(right).then(Self(vec![Instruction::Binary(op)]))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.reduce(|sum, term| Self::binary(Binary::Add, sum, term)).unwrap_or(Self::number(0.0))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        test.then(then()).then(other()).then(Self(vec![Instruction::Select]))
    }

    fn lookup(index: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        index().then(Self(vec![Instruction::Lookup(levels.into())]))
    }
}
