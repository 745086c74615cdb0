//! One value for each of many runs, and general formulas evaluated on them.

use std::ops::{Deref, DerefMut};

use crate::compile::{Formula, Formulas};
use crate::model::expr::{Binary, Unary, Value};

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Lanes<T, const W: usize>(pub [T; W]);

impl<T: Copy, const W: usize> Lanes<T, W> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([value; W])
    }

    /// A plain loop of known length, which the compiler turns into vector instructions.
    #[inline(always)]
    pub fn update(&mut self, mut new: impl FnMut(usize, T) -> T) {
        for lane in 0..W {
            self.0[lane] = new(lane, self.0[lane]);
        }
    }
}

impl<T, const W: usize> Deref for Lanes<T, W> {
    type Target = [T; W];

    #[inline(always)]
    fn deref(&self) -> &[T; W] {
        &self.0
    }
}

impl<T, const W: usize> DerefMut for Lanes<T, W> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T; W] {
        &mut self.0
    }
}

#[derive(Clone, Copy)]
enum Instruction {
    Number(f64),
    Count(usize),
    Unary(Unary),
    Binary(Binary),
    /// Both branches are already on the stack, since lanes differ in which they take.
    Select,
}

/// A formula for a stack machine. Walking the tree would recurse, and a recursive function is
/// not inlined into the code compiled for wide vectors.
pub(super) struct Postfix(Vec<Instruction>);

impl Postfix {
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
}

/// Expands to a loop for each operator, so that none has the choice inside it.
macro_rules! for_each_operator {
    ($op:expr, $kind:ident [$($name:ident)*], |$known:ident| $body:expr) => {
        match $op {
            $($kind::$name => {
                let $known = $kind::$name;
                $body
            })*
        }
    };
}

impl Postfix {
    pub fn new(formulas: &Formulas, formula: &Formula) -> Self {
        formulas.express(formula, |slot| Self(vec![Instruction::Count(slot as usize)]))
    }

    /// Leaves the value on top of `stack`.
    #[inline(always)]
    pub fn run<const W: usize>(&self, counts: &[Lanes<f64, W>], stack: &mut Vec<Lanes<f64, W>>) {
        stack.clear();
        for &instruction in &self.0 {
            let used = match (instruction, &mut stack[..]) {
                (Instruction::Number(value), _) => {
                    stack.push(Lanes::splat(value));
                    0
                }
                (Instruction::Count(slot), _) => {
                    stack.push(counts[slot]);
                    0
                }
                (Instruction::Unary(op), [.., a]) => {
                    for_each_operator!(op, Unary [Neg Not Abs Exp Log Sqrt Floor Ceil], |op| {
                        for a in a.iter_mut() {
                            *a = op.apply(*a);
                        }
                    });
                    0
                }
                (Instruction::Binary(op), [.., a, b]) => {
                    for_each_operator!(
                        op,
                        Binary [Add Sub Mul Div Mod Rem Pow Min Max Less LessOrEqual Equal NotEqual And Or],
                        |op| for lane in 0..W {
                            a[lane] = op.apply(a[lane], b[lane]);
                        }
                    );
                    1
                }
                (Instruction::Select, [.., test, then, other]) => {
                    test.update(|lane, test| f64::conditional(test, || then[lane], || other[lane]));
                    2
                }
                _ => unreachable!("an operator comes after its operands"),
            };
            stack.truncate(stack.len() - used);
        }
    }
}
