//! All propensities at once, from flat tables. General formulas of one shape go through its
//! instructions together, in vector lanes.

use std::collections::BTreeMap;

use fearless_simd::{Level, dispatch};

use crate::compile::{CompiledExpr, DrawOrder, ExprTable, Guard, Program, StateIndex};
use crate::engine::cpu::eval::for_each_operator;
use crate::engine::cpu::lanes::Lanes;
use crate::model::expr::{Binary, Leaves, Number, Unary, Value};

/// The most formulas in a batch.
const WIDTH: usize = 64;

/// For a stack machine. A leaf has its number in the shape.
#[derive(Clone, Copy)]
enum Instruction {
    Number(f64),
    Coefficient(u32),
    Count(u32),
    /// The counts of consecutive slots, from this one on.
    Counts(StateIndex),
    WeightedSum(u32),
    Lookup(u32),
    Unary(Unary),
    Binary(Binary),
    /// Both branches are already on the stack, since lanes differ in which they take.
    Select,
}

/// A shape's instructions, and the depth of stack that they need.
struct Code(Vec<Instruction>, usize);

impl Code {
    fn of(operands: impl IntoIterator<Item = Self>, last: Instruction) -> Self {
        let mut operands = operands.into_iter();
        let mut code = operands.next().unwrap_or(Self(Vec::new(), 1));
        for (below, operand) in (1..).zip(operands) {
            code.0.extend(operand.0);
            code.1 = code.1.max(below + operand.1);
        }
        code.0.push(last);
        code
    }
}

impl Value for Code {
    fn number(value: f64) -> Self {
        Self::of([], Instruction::Number(value))
    }

    fn unary(op: Unary, operand: Self) -> Self {
        Self::of([operand], Instruction::Unary(op))
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        Self::of([left, right], Instruction::Binary(op))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.reduce(|sum, term| Self::binary(Binary::Add, sum, term)).unwrap_or(Self::number(0.0))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Self::of([test, then(), other()], Instruction::Select)
    }
}

struct ShapeLeaves;

impl Leaves<Code> for ShapeLeaves {
    fn parameter(&self, id: u32) -> Code {
        Code::of([], Instruction::Coefficient(id))
    }

    fn count(&self, id: u32) -> Code {
        Code::of([], Instruction::Count(id))
    }

    fn total(&self, id: u32) -> Code {
        Code::of([], Instruction::WeightedSum(id))
    }

    fn lookup(&self, id: u32, _: &[Number]) -> Code {
        Code::of([], Instruction::Lookup(id))
    }
}

/// Formulas of one shape. Their operands lie in the order in which the instructions take them.
struct Batch {
    instructions: Vec<Instruction>,
    positions: Vec<u32>,
    coefficients: Vec<f64>,
    /// A slot, the number of a weighted sum, or where the operands of a look-up start.
    operands: Vec<u32>,
}

/// A coefficient times `N` counts.
struct Product<const N: usize> {
    position: u32,
    slots: [StateIndex; N],
    coefficient: f64,
}

pub(super) struct Tape<'a> {
    formulas: &'a ExprTable,
    constant: Vec<Product<0>>,
    linear: Vec<Product<1>>,
    bilinear: Vec<Product<2>>,
    batches: Vec<Batch>,
    guards: Vec<(u32, Guard)>,
    stack: Vec<Lanes<f64, WIDTH>>,
}

impl<'a> Tape<'a> {
    pub fn new(Program { formulas, reactions, .. }: &'a Program, order: &DrawOrder) -> Self {
        let (constant, linear, bilinear, batches, guards, stack) = Default::default();
        let mut tape = Self { formulas, constant, linear, bilinear, batches, guards, stack };
        let mut by_shape = BTreeMap::<_, Vec<_>>::new();
        for (position, id) in order.positions() {
            let reaction = &reactions.all[id as usize];
            let guards = reaction.guards.of(&reactions.guards).iter();
            tape.guards.extend(guards.map(|&guard| (position, guard)));
            match reaction.propensity {
                CompiledExpr::Constant(coefficient) => {
                    tape.constant.push(Product { position, slots: [], coefficient })
                }
                CompiledExpr::Linear(coefficient, a) => {
                    tape.linear.push(Product { position, slots: [a], coefficient })
                }
                CompiledExpr::Bilinear(coefficient, a, b) => {
                    tape.bilinear.push(Product { position, slots: [a, b], coefficient })
                }
                CompiledExpr::General { shape, slots, coefficients } => {
                    by_shape.entry(shape).or_default().push([position, slots, coefficients])
                }
            }
        }
        for (shape, members) in by_shape {
            let Code(code, depth) = formulas.shapes[shape as usize].eval(&ShapeLeaves);
            tape.stack.resize(tape.stack.len().max(depth), Lanes::splat(0.0));
            tape.batches.extend(members.chunks(WIDTH).map(|it| Batch::new(formulas, &code, it)));
        }
        tape
    }

    /// Sets the propensity of each position that has a reaction, be it valid or not.
    #[inline(never)]
    pub fn evaluate(&mut self, level: Level, counts: &[u32], propensities: &mut [f64]) {
        multiply(&self.constant, counts, propensities);
        multiply(&self.linear, counts, propensities);
        multiply(&self.bilinear, counts, propensities);
        if !self.batches.is_empty() {
            dispatch!(level, _simd => self.evaluate_batches(counts, propensities));
        }
        for &(position, guard) in &self.guards {
            if !guard.holds(counts) {
                propensities[position as usize] = 0.0;
            }
        }
    }

    #[inline(always)]
    fn evaluate_batches(&mut self, counts: &[u32], propensities: &mut [f64]) {
        for batch in &self.batches {
            batch.evaluate(self.formulas, counts, &mut self.stack);
            for (&position, &value) in batch.positions.iter().zip(self.stack[0].iter()) {
                propensities[position as usize] = value;
            }
        }
    }
}

/// A count fits a signed integer, which vector instructions convert faster.
#[inline(always)]
pub(super) fn real(count: u32) -> f64 {
    (count as i32).into()
}

#[inline(always)]
fn multiply<const N: usize>(products: &[Product<N>], counts: &[u32], propensities: &mut [f64]) {
    for Product { position, slots, coefficient } in products {
        let times = |product: f64, &slot: &u32| product * real(counts[slot as usize]);
        propensities[*position as usize] = slots.iter().fold(*coefficient, times);
    }
}

/// Four sums side by side, so that no addition waits for the one before.
#[inline(always)]
fn weighted_sum(terms: &[(f64, StateIndex)], counts: &[u32]) -> f64 {
    let term = |&(weight, slot): &(f64, StateIndex)| weight * real(counts[slot as usize]);
    let ((fours, rest), mut sums) = (terms.as_chunks::<4>(), [0.0; 4]);
    for four in fours {
        (0..4).for_each(|at| sums[at] += term(&four[at]));
    }
    rest.iter().fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, last| sum + term(last))
}

impl Batch {
    /// Each member is a position, and where its slots and its coefficients start. Coefficients that
    /// are all the same, and slots that are consecutive, go into the instruction.
    fn new(formulas: &ExprTable, code: &[Instruction], members: &[[u32; 3]]) -> Self {
        let (mut coefficients, mut operands) = (Vec::new(), Vec::new());
        let slots = |id| members.iter().map(move |it| formulas.slots[(it[1] + id) as usize]);
        let specialise = |&instruction: &Instruction| {
            match instruction {
                Instruction::Coefficient(id) => {
                    let all = members.iter().map(|it| formulas.coefficients[(it[2] + id) as usize]);
                    let first = formulas.coefficients[(members[0][2] + id) as usize];
                    if all.clone().all(|value| value.to_bits() == first.to_bits()) {
                        return Instruction::Number(first);
                    }
                    coefficients.extend(all);
                }
                Instruction::Count(id) => {
                    let first = formulas.slots[(members[0][1] + id) as usize];
                    if slots(id).eq(first..first + members.len() as u32) {
                        return Instruction::Counts(first);
                    }
                    operands.extend(slots(id));
                }
                Instruction::WeightedSum(id) => operands.extend(slots(id)),
                Instruction::Lookup(id) => operands.extend(members.iter().map(|it| it[1] + id)),
                _ => {}
            }
            instruction
        };
        let instructions = code.iter().map(specialise).collect();
        let positions = members.iter().map(|member| member[0]).collect();
        Self { instructions, positions, coefficients, operands }
    }

    /// Leaves the values at the bottom of the stack.
    #[inline(always)]
    fn evaluate(&self, formulas: &ExprTable, counts: &[u32], stack: &mut [Lanes<f64, WIDTH>]) {
        let (lanes, mut depth) = (self.positions.len().min(WIDTH), 0);
        let (mut coefficients, mut operands) = (&self.coefficients[..], &self.operands[..]);
        // A macro, since a closure might be compiled without the vector instructions.
        macro_rules! push {
            ($operand:ident in $table:ident => $value:expr) => {{
                let (own, rest) = $table.split_at(lanes);
                for lane in 0..lanes {
                    let $operand = own[lane];
                    stack[depth][lane] = $value;
                }
                ($table, depth) = (rest, depth + 1);
            }};
        }
        for &instruction in &self.instructions {
            match (instruction, &mut stack[..depth]) {
                (Instruction::Number(value), _) => {
                    stack[depth][..lanes].fill(value);
                    depth += 1;
                }
                (Instruction::Coefficient(_), _) => push!(value in coefficients => value),
                (Instruction::Count(_), _) => {
                    push!(slot in operands => real(counts[slot as usize]))
                }
                (Instruction::Counts(first), _) => {
                    let counts = &counts[first as usize..][..lanes];
                    for lane in 0..lanes {
                        stack[depth][lane] = real(counts[lane]);
                    }
                    depth += 1;
                }
                (Instruction::WeightedSum(_), _) => {
                    push!(sum in operands => weighted_sum(formulas.terms_of(sum), counts))
                }
                (Instruction::Lookup(_), _) => push!(at in operands => {
                    let slots = &formulas.slots[at as usize..];
                    f64::lookup(&|| counts[slots[0] as usize].into(), formulas.levels_of(slots))
                }),
                (Instruction::Unary(op), [.., a]) => {
                    for_each_operator!(op, Unary, |OP| for a in &mut a[..lanes] {
                        *a = OP.apply(*a);
                    })
                }
                (Instruction::Binary(op), [.., a, b]) => {
                    for_each_operator!(op, Binary, |OP| for lane in 0..lanes {
                        a[lane] = OP.apply(a[lane], b[lane]);
                    });
                    depth -= 1;
                }
                (Instruction::Select, [.., test, then, other]) => {
                    for lane in 0..lanes {
                        test[lane] = f64::conditional(test[lane], || then[lane], || other[lane]);
                    }
                    depth -= 2;
                }
                _ => unreachable!("an operator comes after its operands"),
            }
        }
    }
}
