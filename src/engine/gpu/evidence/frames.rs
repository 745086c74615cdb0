//! Gives every value of a shader its registers. WGSL has no recursion, so those are fixed.

use std::ops::Range;

use naga::valid::{FunctionInfo, ModuleInfo};
use naga::{
    AddressSpace, Arena, ArraySize, Expression, Function, Handle, Literal, Module, TypeInner,
};

/// A pointer is one word: a place in the buffers, or else the number of a register.
pub(super) struct Frame<'m> {
    pub function: &'m Function,
    pub types: Vec<&'m TypeInner>,
    /// For each expression.
    pub registers: Vec<Range<usize>>,
    pub arguments: usize,
    pub result: usize,
    /// With the expression that each starts from.
    pub locals: Vec<(Range<usize>, Option<Handle<Expression>>)>,
}

pub(super) struct Frames<'m> {
    /// Those of the functions, then those of the entry points.
    pub all: Vec<Frame<'m>>,
    /// The value that each register starts with.
    pub registers: Vec<u32>,
    /// The registers before this one are private variables.
    pub privates: usize,
}

/// In words. No type of the shaders has padding.
fn size(module: &Module, ty: &TypeInner) -> usize {
    let of = |ty| size(module, &module.types[ty].inner);
    match *ty {
        TypeInner::Vector { size, .. } => size as usize,
        TypeInner::Struct { ref members, .. } => members.iter().map(|it| of(it.ty)).sum(),
        TypeInner::Array { base, size: ArraySize::Constant(len), .. } => {
            len.get() as usize * of(base)
        }
        _ => 1,
    }
}

/// Where a part of a value starts, or of what a pointer points to.
pub(super) fn offset(module: &Module, ty: &TypeInner, part: usize) -> usize {
    let of = |ty| size(module, &module.types[ty].inner);
    match *ty {
        TypeInner::Pointer { base, .. } => offset(module, &module.types[base].inner, part),
        TypeInner::Struct { ref members, .. } => members[..part].iter().map(|it| of(it.ty)).sum(),
        TypeInner::Array { base, .. } => part * of(base),
        _ => part,
    }
}

fn constant(
    module: &Module,
    arena: &Arena<Expression>,
    of: Handle<Expression>,
) -> Option<Vec<u32>> {
    let part = |part| constant(module, arena, part);
    Some(match arena[of] {
        Expression::Literal(Literal::F32(value)) => vec![value.to_bits()],
        Expression::Literal(Literal::U32(value)) => vec![value],
        Expression::Literal(Literal::I32(value)) => vec![value as u32],
        Expression::Literal(Literal::Bool(value)) => vec![value.into()],
        Expression::Constant(id) => {
            constant(module, &module.global_expressions, module.constants[id].init)?
        }
        Expression::ZeroValue(ty) => vec![0; size(module, &module.types[ty].inner)],
        Expression::Splat { size, value } => part(value)?.repeat(size as usize),
        Expression::Compose { ref components, .. } => {
            components.iter().map(|&it| part(it)).collect::<Option<Vec<_>>>()?.concat()
        }
        _ => return None,
    })
}

impl<'m> Frames<'m> {
    /// `buffers` has the place at which each binding starts, and then that of the workgroup's variables.
    pub fn new(module: &'m Module, info: &'m ModuleInfo, buffers: &[u32]) -> Self {
        let mut frames = Self { all: Vec::new(), registers: Vec::new(), privates: 0 };
        let (mut pointers, mut shared) = (Vec::new(), buffers[buffers.len() - 1]);
        for (_, global) in module.global_variables.iter() {
            let words = size(module, &module.types[global.ty].inner);
            pointers.push(match &global.binding {
                Some(bound) => buffers[bound.binding as usize],
                None if global.space == AddressSpace::WorkGroup => {
                    shared += words as u32;
                    shared - words as u32
                }
                None => frames.add(words).start as u32,
            });
        }
        frames.privates = frames.registers.len();
        for (id, function) in module.functions.iter() {
            frames.add_frame(module, (function, &info[id]), &pointers);
        }
        for (id, entry) in module.entry_points.iter().enumerate() {
            frames.add_frame(module, (&entry.function, info.get_entry_point(id)), &pointers);
        }
        frames
    }

    fn add(&mut self, count: usize) -> Range<usize> {
        let start = self.registers.len();
        self.registers.resize(start + count, 0);
        start..start + count
    }

    fn add_frame(
        &mut self,
        module: &'m Module,
        (function, info): (&'m Function, &'m FunctionInfo),
        globals: &[u32],
    ) {
        let words = |ty| size(module, &module.types[ty].inner);
        let first_argument = self.registers.len();
        let arguments: Vec<_> =
            function.arguments.iter().map(|it| self.add(words(it.ty))).collect();
        let result = self.add(function.result.as_ref().map_or(0, |it| words(it.ty))).start;
        let locals = function.local_variables.iter();
        let locals: Vec<_> = locals.map(|(_, it)| (self.add(words(it.ty)), it.init)).collect();
        let (mut types, mut registers) = (Vec::new(), Vec::new());
        for (id, expression) in function.expressions.iter() {
            let ty = info[id].ty.inner_with(&module.types);
            let own = match *expression {
                Expression::FunctionArgument(at) => arguments[at as usize].clone(),
                _ => self.add(size(module, ty)),
            };
            let known = match *expression {
                Expression::LocalVariable(it) => Some(vec![locals[it.index()].0.start as u32]),
                Expression::GlobalVariable(it) => Some(vec![globals[it.index()]]),
                _ => constant(module, &function.expressions, id),
            };
            if let Some(words) = known {
                self.registers[own.clone()].copy_from_slice(&words);
            }
            types.push(ty);
            registers.push(own);
        }
        self.all.push(Frame {
            function,
            types,
            registers,
            arguments: first_argument,
            result,
            locals,
        });
    }
}
