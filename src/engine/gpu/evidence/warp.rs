//! Interprets a shader for a warp of 32 invocations in lockstep, or for a workgroup of four warps, and
//! counts what a GPU would issue for them.
//!
//! An *operation* is one scalar operation of naga's IR before any optimisation. Lanes that a branch or
//! a loop has parted join again at its end, and are idle until then.

use std::ops::Range;

use naga::{
    AddressSpace, AtomicFunction, Barrier, Block, Expression, Handle, MathFunction, Module,
    RelationalFunction, ScalarKind, Statement, SwitchValue,
};

use super::arithmetic::{self, Operation};
use super::frames::{Frame, Frames, offset};
use super::races::Races;

pub(super) const WARP: usize = 32;

/// A bit for each lane.
type Mask = u128;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    pub operations: u64,
    /// The operations of all the lanes that took part.
    pub lane_operations: u64,
    /// From storage buffers.
    pub loads: u64,
}

/// The lanes that have left the innermost loop or its body.
#[derive(Default)]
struct Exits {
    broken: Mask,
    continued: Mask,
}

pub(super) struct Warps<'m, const LANES: usize> {
    module: &'m Module,
    frames: &'m Frames<'m>,
    registers: Vec<[u32; LANES]>,
    /// All buffers, one after the other.
    pub memory: Vec<u32>,
    pub races: Option<Races>,
    /// For each frame.
    pub counts: Vec<Counts>,
}

#[inline(always)]
fn lanes(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

impl Frame<'_> {
    fn of(&self, expression: Handle<Expression>) -> Range<usize> {
        self.registers[expression.index()].clone()
    }

    fn kind(&self, expression: Handle<Expression>) -> ScalarKind {
        self.types[expression.index()].scalar_kind().expect("an operand is made of scalars")
    }

    fn space(&self, expression: Handle<Expression>) -> Option<AddressSpace> {
        self.types[expression.index()].pointer_space()
    }

    fn is_in_registers(&self, pointer: Handle<Expression>) -> bool {
        matches!(self.space(pointer), Some(AddressSpace::Function | AddressSpace::Private))
    }
}

impl<'m, const LANES: usize> Warps<'m, LANES> {
    const ALL: Mask = Mask::MAX >> (Mask::BITS as usize - LANES);

    pub fn new(module: &'m Module, frames: &'m Frames<'m>, memory: Vec<u32>) -> Self {
        let registers = frames.registers.iter().map(|&word| [word; LANES]).collect();
        let counts = vec![Counts::default(); frames.all.len()];
        Self { module, frames, registers, memory, races: None, counts }
    }

    /// The entry point's first argument tells the invocations apart, and the lanes are `first` and on.
    pub fn dispatch(&mut self, entry_point: &str, first: u32) {
        let is_named = |frame: &Frame| frame.function.name.as_deref() == Some(entry_point);
        let id = self.frames.all.iter().position(is_named).expect("the entry point exists");
        self.registers[..self.frames.privates].fill([0; LANES]);
        self.registers[self.frames.all[id].arguments] = std::array::from_fn(|at| first + at as u32);
        self.call(id, Self::ALL);
    }

    fn call(&mut self, id: usize, mask: Mask) {
        let frame = &self.frames.all[id];
        for (local, start) in &frame.locals {
            match start {
                Some(value) => self.registers.copy_within(frame.of(*value), local.start),
                None => self.registers[local.clone()].fill([0; LANES]),
            }
        }
        self.block(id, &frame.function.body, mask, &mut Exits::default());
    }

    fn lanes_where(&self, register: usize, holds: impl Fn(u32) -> bool) -> Mask {
        let mut mask = 0;
        for &word in self.registers[register].iter().rev() {
            mask = 2 * mask + Mask::from(holds(word));
        }
        mask
    }

    /// Gives the lanes that reach its end.
    fn block(&mut self, id: usize, block: &Block, mut mask: Mask, exits: &mut Exits) -> Mask {
        for statement in block.iter() {
            if mask != 0 {
                mask = self.statement(id, statement, mask, exits);
            }
        }
        mask
    }

    fn statement(&mut self, id: usize, it: &Statement, mask: Mask, exits: &mut Exits) -> Mask {
        let frame = &self.frames.all[id];
        let holding = |this: &Self, it| this.lanes_where(frame.of(it).start, |word| word != 0);
        match *it {
            Statement::Emit(ref range) => range.clone().for_each(|it| self.evaluate(id, it, mask)),
            Statement::Block(ref inner) => return self.block(id, inner, mask, exits),
            Statement::If { condition, ref accept, ref reject } => {
                let taken = holding(self, condition);
                return self.block(id, accept, mask & taken, exits)
                    | self.block(id, reject, mask & !taken, exits);
            }
            Statement::Switch { selector, ref cases } => {
                let (mut left, mut ended, mut inner) = (mask, 0, Exits::default());
                for case in cases {
                    let own = left
                        & self.lanes_where(frame.of(selector).start, |word| {
                            [SwitchValue::U32(word), SwitchValue::Default].contains(&case.value)
                        });
                    left &= !own;
                    ended |= self.block(id, &case.body, own, &mut inner);
                }
                exits.continued |= inner.continued;
                return ended | inner.broken;
            }
            Statement::Loop { ref body, ref continuing, break_if } => {
                let (mut inside, mut inner) = (mask, Exits::default());
                while inside != 0 {
                    inside = self.block(id, body, inside, &mut inner);
                    inside |= std::mem::take(&mut inner.continued);
                    inside = self.block(id, continuing, inside, &mut inner);
                    inner.broken |= break_if.map_or(0, |test| inside & holding(self, test));
                    inside &= !inner.broken;
                }
                return inner.broken;
            }
            Statement::Break => exits.broken |= mask,
            Statement::Continue => exits.continued |= mask,
            Statement::Return { value } => {
                for (to, from) in (frame.result..).zip(value.map_or(0..0, |it| frame.of(it))) {
                    lanes(mask).for_each(|at| self.registers[to][at] = self.registers[from][at]);
                }
            }
            Statement::Store { pointer, value } => self.store(frame, pointer, value, mask),
            Statement::Atomic { pointer, ref fun, value, result } => {
                for lane in lanes(mask) {
                    let [at, value] =
                        [pointer, value].map(|it| self.registers[frame.of(it).start][lane]);
                    let old = self.memory[at as usize];
                    self.memory[at as usize] = match fun {
                        AtomicFunction::Add => old.wrapping_add(value),
                        AtomicFunction::Max => old.max(value),
                        AtomicFunction::Exchange { compare: None } => value,
                        _ => panic!("add {fun:?}"),
                    };
                    result.iter().for_each(|&it| self.registers[frame.of(it).start][lane] = old);
                }
            }
            Statement::ControlBarrier(scope) => {
                assert_eq!(mask, Self::ALL, "a barrier needs every invocation");
                if let Some(races) =
                    self.races.as_mut().filter(|_| scope.contains(Barrier::STORAGE))
                {
                    races.pass_barrier();
                }
            }
            Statement::WorkGroupUniformLoad { pointer, result } => {
                assert_eq!(mask, Self::ALL, "a barrier needs every invocation");
                self.load(frame, pointer, frame.of(result), mask)
            }
            Statement::Call { function, ref arguments, result } => {
                let callee = &self.frames.all[function.index()];
                self.gather(arguments.iter().flat_map(|&it| frame.of(it)), callee.arguments);
                self.call(function.index(), mask);
                if let Some(to) = result.map(|it| frame.of(it)) {
                    self.gather(callee.result..callee.result + to.len(), to.start);
                }
            }
            _ => panic!("add {it:?}"),
        }
        let leaves =
            matches!(it, Statement::Break | Statement::Continue | Statement::Return { .. });
        if leaves { 0 } else { mask }
    }

    fn gather(&mut self, sources: impl Iterator<Item = usize>, first: usize) {
        (first..).zip(sources).for_each(|(to, from)| self.registers[to] = self.registers[from]);
    }

    fn store(&mut self, frame: &Frame, to: Handle<Expression>, of: Handle<Expression>, mask: Mask) {
        let (places, is_in_registers) =
            (self.registers[frame.of(to).start], frame.is_in_registers(to));
        if let Some(races) = self.races.as_mut().filter(|_| !is_in_registers) {
            lanes(mask).for_each(|lane| races.write(places[lane] as usize, lane));
        }
        for (part, from) in frame.of(of).enumerate() {
            for lane in lanes(mask) {
                let (at, word) = (places[lane] as usize + part, self.registers[from][lane]);
                match is_in_registers {
                    true => self.registers[at][lane] = word,
                    false => self.memory[at] = word,
                }
            }
        }
    }

    fn load(&mut self, frame: &Frame, from: Handle<Expression>, to: Range<usize>, mask: Mask) {
        let (places, is_in_registers) =
            (self.registers[frame.of(from).start], frame.is_in_registers(from));
        if is_in_registers && places == [places[0]; LANES] {
            return self.gather(places[0] as usize..places[0] as usize + to.len(), to.start);
        } else if let Some(races) = self.races.as_mut().filter(|_| !is_in_registers) {
            lanes(mask).for_each(|lane| races.read(places[lane] as usize, lane));
        }
        for (part, to) in to.enumerate() {
            for lane in lanes(mask) {
                let at = places[lane] as usize + part;
                self.registers[to][lane] =
                    if is_in_registers { self.registers[at][lane] } else { self.memory[at] };
            }
        }
    }

    fn evaluate(&mut self, id: usize, expression: Handle<Expression>, mask: Mask) {
        let frame = &self.frames.all[id];
        let to = frame.of(expression);
        let (operation, operands, is_free): (Operation, _, _) = match frame.function.expressions
            [expression]
        {
            Expression::Unary { op, expr } => {
                (arithmetic::unary(op, frame.kind(expr)), [expr; 3], false)
            }
            Expression::Binary { op, left, right } => {
                (arithmetic::binary(op, frame.kind(left)), [left, right, right], false)
            }
            Expression::Select { condition, accept, reject } => {
                (|[test, a, b]| if test != 0 { a } else { b }, [condition, accept, reject], false)
            }
            Expression::Math { fun, arg, arg1, arg2, .. } => {
                let operands = [arg, arg1.unwrap_or(arg), arg2.unwrap_or(arg)];
                // A GPU takes the size of a float as a part of the next operation.
                let is_free = (fun, frame.kind(arg)) == (MathFunction::Abs, ScalarKind::Float);
                (arithmetic::function(fun, frame.kind(arg)), operands, is_free)
            }
            Expression::As { expr, target } => {
                match arithmetic::conversion(frame.kind(expr), target.kind) {
                    Some(operation) => (operation, [expr; 3], false),
                    None => return self.gather(frame.of(expr), to.start),
                }
            }
            Expression::Relational { fun, argument } => {
                let parts = frame.of(argument).map(|part| self.lanes_where(part, |word| word != 0));
                let holds = match fun {
                    RelationalFunction::All => parts.fold(Self::ALL, |all, part| all & part),
                    _ => parts.fold(0, |any, part| any | part),
                };
                self.registers[to.start] = std::array::from_fn(|lane| (holds >> lane & 1) as u32);
                return self.count(id, 1, mask);
            }
            _ => return self.copy(id, expression, mask),
        };
        for (part, to) in to.clone().enumerate() {
            // A scalar beside a vector is repeated.
            let [a, b, c] =
                operands.map(|it| (frame.of(it).start + part).min(frame.of(it).end - 1));
            for lane in lanes(mask) {
                let operand = |register: usize| self.registers[register][lane];
                self.registers[to][lane] = operation([operand(a), operand(b), operand(c)]);
            }
        }
        self.count(id, if is_free { 0 } else { to.len() as u64 }, mask);
    }

    /// A warp whose lanes are all idle is skipped.
    fn warps_in(mask: Mask) -> u64 {
        (0..LANES).step_by(WARP).filter(|first| (mask >> first) as u32 != 0).count() as u64
    }

    fn count(&mut self, id: usize, operations: u64, mask: Mask) {
        self.counts[id].operations += operations * Self::warps_in(mask);
        self.counts[id].lane_operations += operations * u64::from(mask.count_ones());
    }

    /// For the expressions that only move words.
    fn copy(&mut self, id: usize, expression: Handle<Expression>, mask: Mask) {
        let frame = &self.frames.all[id];
        let to = frame.of(expression);
        match frame.function.expressions[expression] {
            Expression::Bitcast { expr, .. } => self.gather(frame.of(expr), to.start),
            Expression::Compose { ref components, .. } => {
                self.gather(components.iter().flat_map(|&it| frame.of(it)), to.start)
            }
            Expression::Splat { value, .. } => {
                self.gather(std::iter::repeat_n(frame.of(value).start, to.len()), to.start)
            }
            Expression::Swizzle { vector, pattern, .. } => {
                let parts = pattern[..to.len()].iter();
                self.gather(parts.map(|&part| frame.of(vector).start + part as usize), to.start)
            }
            Expression::AccessIndex { base, index } => {
                let by = offset(self.module, frame.types[base.index()], index as usize);
                self.access(frame, base, [by as u32; LANES], to, mask)
            }
            Expression::Access { base, index } => {
                let stride = offset(self.module, frame.types[base.index()], 1) as u32;
                let by = self.registers[frame.of(index).start].map(|at| at.wrapping_mul(stride));
                self.access(frame, base, by, to, mask)
            }
            Expression::Load { pointer } => {
                let is_stored = matches!(frame.space(pointer), Some(AddressSpace::Storage { .. }));
                self.counts[id].loads += u64::from(is_stored) * Self::warps_in(mask);
                self.load(frame, pointer, to, mask)
            }
            ref other => panic!("add {other:?}"),
        }
    }

    fn access(
        &mut self,
        frame: &Frame,
        base: Handle<Expression>,
        by: [u32; LANES],
        to: Range<usize>,
        mask: Mask,
    ) {
        let from = frame.of(base).start;
        if frame.space(base).is_some() {
            let places = self.registers[from];
            for lane in 0..LANES {
                self.registers[to.start][lane] = places[lane].wrapping_add(by[lane]);
            }
            return;
        }
        for (part, to) in to.enumerate() {
            for lane in lanes(mask) {
                self.registers[to][lane] = self.registers[from + by[lane] as usize + part][lane];
            }
        }
    }
}
