//! One value for each of many runs, and general formulas evaluated on them.

use std::ops::{Deref, DerefMut};

use fearless_simd::prelude::*;

use crate::compile::{Formula, Formulas};
use crate::model::expr::{Binary, Number, Unary, Value};

/// Repeats a statement for each of up to four vectors. The compiler leaves a long body in a loop,
/// with its vectors in memory and no overlap between them.
macro_rules! unrolled {
    ($i:ident in $count:ident => $body:expr) => {
        const { assert!($count <= 4) };
        unrolled!($i in $count [0 1 2 3] $body)
    };
    ($i:ident in $count:ident [$($place:literal)*] $body:expr) => {$(
        let $i: usize = $place;
        if $i < $count {
            $body;
        }
    )*};
}

pub(super) use unrolled;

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

impl<T, const W: usize> Lanes<T, W> {
    /// The vector at this place, counted in vectors.
    #[inline(always)]
    pub fn load<S: Simd, V: SimdBase<S, Element = T>>(&self, simd: S, place: usize) -> V {
        V::from_slice(simd, &self.0[place * V::LEN..][..V::LEN])
    }

    #[inline(always)]
    pub fn store<S: Simd, V: SimdBase<S, Element = T>>(&mut self, place: usize, vector: V) {
        vector.store_slice(&mut self.0[place * V::LEN..][..V::LEN]);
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

/// The positions of the bits that are set.
#[inline(always)]
pub(super) fn lanes_in<const W: usize>(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (bits != 0).then(|| bits.trailing_zeros() as usize % W)?;
        bits &= bits - 1;
        Some(lane)
    })
}

enum Instruction {
    Number(f64),
    Count(usize),
    Unary(Unary),
    Binary(Binary),
    /// Both branches are already on the stack, since lanes differ in which they take.
    Select,
    Lookup(Box<[Number]>),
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

    fn lookup(index: &dyn Fn() -> Self, levels: &[Number]) -> Self {
        index().then(Self(vec![Instruction::Lookup(levels.into())]))
    }
}

/// Expands `$body` for each operator with that operator as a constant, so that no loop or closure
/// in it has to choose.
macro_rules! for_each_operator {
    ($op:expr, Unary, |$known:ident| $body:expr) => {
        for_each_operator!($op, Unary [Neg Not Abs Exp ExpM1 Log Sqrt Floor Ceil], |$known| $body)
    };
    ($op:expr, Binary, |$known:ident| $body:expr) => {
        for_each_operator!(
            $op,
            Binary [Add Sub Mul Div Mod Rem Pow Min Max Less LessOrEqual Equal NotEqual And Or],
            |$known| $body
        )
    };
    ($op:expr, $kind:ident [$($name:ident)*], |$known:ident| $body:expr) => {
        match $op {
            $($kind::$name => {
                const $known: $kind = $kind::$name;
                $body
            })*
        }
    };
}

pub(super) use for_each_operator;

impl Postfix {
    pub fn new(formulas: &Formulas, formula: &Formula) -> Self {
        formulas.express(formula, |slot| Self(vec![Instruction::Count(slot as usize)]))
    }

    /// The values in 32 bits, with NaN for those that are negative.
    #[inline(always)]
    pub fn rates<const W: usize>(
        &self,
        counts: &[Lanes<i32, W>],
        stack: &mut Vec<Lanes<f64, W>>,
    ) -> Lanes<f32, W> {
        let (exact, mut rates) = (self.values(counts, stack), Lanes::splat(0.0));
        rates.update(|lane, _| if exact[lane] < 0.0 { f64::NAN } else { exact[lane] } as f32);
        rates
    }

    #[inline(always)]
    pub fn values<'s, const W: usize>(
        &self,
        counts: &[Lanes<i32, W>],
        stack: &'s mut Vec<Lanes<f64, W>>,
    ) -> &'s Lanes<f64, W> {
        stack.clear();
        for instruction in &self.0 {
            let used = match (instruction, &mut stack[..]) {
                (&Instruction::Number(value), _) => {
                    stack.push(Lanes::splat(value));
                    0
                }
                (&Instruction::Count(slot), _) => {
                    let mut values = Lanes::splat(0.0);
                    values.update(|lane, _| f64::from(counts[slot][lane]));
                    stack.push(values);
                    0
                }
                (Instruction::Unary(op), [.., a]) => {
                    for_each_operator!(op, Unary, |OP| a.update(|_, a| OP.apply(a)));
                    0
                }
                (Instruction::Binary(op), [.., a, b]) => {
                    for_each_operator!(op, Binary, |OP| for lane in 0..W {
                        a[lane] = OP.apply(a[lane], b[lane]);
                    });
                    1
                }
                (Instruction::Select, [.., test, then, other]) => {
                    test.update(|lane, test| f64::conditional(test, || then[lane], || other[lane]));
                    2
                }
                (Instruction::Lookup(levels), [.., index]) => {
                    index.update(|_, index| f64::lookup(&|| index, levels));
                    0
                }
                _ => unreachable!("an operator comes after its operands"),
            };
            stack.truncate(stack.len() - used);
        }
        &stack[0]
    }
}
