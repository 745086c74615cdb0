//! General formulas evaluated in all lanes at once.

use crate::compile::{CompiledExpr, ExprTable};
use crate::engine::cpu::eval::for_each_operator;
use crate::engine::cpu::lanes::Lanes;
use crate::model::expr::{Binary, Instruction, Postfix, Unary, Value};

impl Postfix {
    pub(super) fn new(formulas: &ExprTable, formula: &CompiledExpr) -> Self {
        formulas.express(formula, |slot| Self::count(slot as usize))
    }

    /// The values in 32 bits, with NaN for those that are negative.
    #[inline(always)]
    pub(super) fn propensities<const W: usize>(
        &self,
        counts: &[Lanes<i32, W>],
        stack: &mut Vec<Lanes<f64, W>>,
    ) -> Lanes<f32, W> {
        let (exact, mut rounded) = (self.values(counts, stack), Lanes::splat(0.0));
        rounded.update(|lane, _| if exact[lane] < 0.0 { f64::NAN } else { exact[lane] } as f32);
        rounded
    }

    #[inline(always)]
    pub(super) fn values<'s, const W: usize>(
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
