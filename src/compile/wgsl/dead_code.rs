//! Removes the code behind switches that are off, which a driver would inline before it drops it.

use naga::{
    Arena, BinaryOperator, Block, Constant, Expression, Function, Handle, Literal, LocalVariable,
    Module, Statement, UnaryOperator,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Replaces each branch on a constant by the side that is taken, and drops what follows a jump.
pub(super) fn remove(module: &mut Module) {
    let Module { functions, entry_points, constants, global_expressions, .. } = module;
    let functions = functions.iter_mut().map(|(_, function)| function);
    for function in functions.chain(entry_points.iter_mut().map(|entry| &mut entry.function)) {
        let Function { body, expressions, local_variables, named_expressions, .. } = function;
        let mut folder = Folder {
            constants,
            global_expressions,
            expressions,
            local_variables,
            temporaries: FxHashMap::default(),
            computed: FxHashSet::default(),
        };
        folder.fold(body);
        // A name would keep an expression alive that nothing computes any more.
        named_expressions.retain(|handle, _| folder.computed.contains(handle));
    }
    naga::compact::compact(module, naga::compact::KeepUnused::Yes);
}

struct Folder<'a> {
    constants: &'a Arena<Constant>,
    global_expressions: &'a Arena<Expression>,
    expressions: &'a Arena<Expression>,
    local_variables: &'a Arena<LocalVariable>,
    /// naga turns `&&` and `||` into a branch that stores to a variable without a name, which is
    /// read after it. This has the value of each, if all stores that remain agree on one.
    temporaries: FxHashMap<Handle<LocalVariable>, Option<bool>>,
    /// By the statements that remain.
    computed: FxHashSet<Handle<Expression>>,
}

impl Folder<'_> {
    fn temporary(&self, pointer: Handle<Expression>) -> Option<Handle<LocalVariable>> {
        let Expression::LocalVariable(variable) = self.expressions[pointer] else { return None };
        self.local_variables[variable].name.is_none().then_some(variable)
    }

    fn truth(&self, arena: &Arena<Expression>, expression: Handle<Expression>) -> Option<bool> {
        match arena[expression] {
            Expression::Literal(Literal::Bool(value)) => Some(value),
            Expression::Constant(id) => {
                self.truth(self.global_expressions, self.constants[id].init)
            }
            Expression::Load { pointer } => *self.temporaries.get(&self.temporary(pointer)?)?,
            Expression::Unary { op: UnaryOperator::LogicalNot, expr } => {
                self.truth(arena, expr).map(|value| !value)
            }
            Expression::Binary { op, left, right } => {
                let deciding = match op {
                    BinaryOperator::And | BinaryOperator::LogicalAnd => false,
                    BinaryOperator::InclusiveOr | BinaryOperator::LogicalOr => true,
                    _ => return None,
                };
                let sides = [left, right].map(|side| self.truth(arena, side));
                if sides.contains(&Some(deciding)) {
                    Some(deciding)
                } else {
                    sides[0].and(sides[1])
                }
            }
            _ => None,
        }
    }

    fn fold(&mut self, block: &mut Block) {
        for (mut statement, span) in std::mem::take(block).span_into_iter() {
            match &mut statement {
                Statement::If { condition, accept, reject } => {
                    if let Some(holds) = self.truth(self.expressions, *condition) {
                        let taken = if holds { accept } else { reject };
                        self.fold(taken);
                        block.append(taken);
                        if block.last().is_some_and(Statement::is_terminator) {
                            return;
                        }
                        continue;
                    }
                    self.fold(accept);
                    self.fold(reject);
                }
                Statement::Block(inner) => self.fold(inner),
                Statement::Switch { cases, .. } => {
                    cases.iter_mut().for_each(|case| self.fold(&mut case.body));
                }
                Statement::Loop { body, continuing, break_if } => {
                    self.fold(body);
                    // A loop whose condition is false leaves only the evaluation of that.
                    if let [head @ .., Statement::Break] = &body[..]
                        && !head.iter().any(may_leave_turn)
                    {
                        body.cull(head.len()..);
                        block.append(body);
                        continue;
                    }
                    self.fold(continuing);
                    break_if.take_if(|&mut it| self.truth(self.expressions, it) == Some(false));
                }
                Statement::Store { pointer, value } => {
                    if let Some(variable) = self.temporary(*pointer) {
                        let value = self.truth(self.expressions, *value);
                        let known = self.temporaries.entry(variable).or_insert(value);
                        known.take_if(|known| Some(*known) != value);
                    }
                }
                Statement::Emit(range) => self.computed.extend(range.clone()),
                Statement::Call { result, .. } => self.computed.extend(*result),
                _ => {}
            }
            block.push(statement, span);
        }
    }
}

/// Whether it has a `break` or a `continue` that may belong to the loop round it.
fn may_leave_turn(statement: &Statement) -> bool {
    let any = |block: &Block| block.iter().any(may_leave_turn);
    match statement {
        Statement::Break | Statement::Continue => true,
        Statement::Block(inner) => any(inner),
        Statement::If { accept, reject, .. } => any(accept) || any(reject),
        Statement::Switch { cases, .. } => cases.iter().any(|case| any(&case.body)),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::wgsl::Shader;

    #[test]
    fn only_what_can_never_run_is_removed() {
        let body = "
            if NO && x { if y { dead(); } } else if NEITHER { let a = dead(); x = a; }
            else if EITHER { while NO || NEITHER { dead(); } live0(); } else { dead(); }
            for (var i = 0; NO && i < 2; i += i32(dead())) { let b = dead(); if b { continue; } }
            if x && NO { dead(); }
            if x && (NO & y) { dead(); }
            if YES || dead() { live1(); }
            if NO || x { live2(); }
            if (NO && x) || y { live3(); }
            if !NO { live4(); }
            if YES && x { live5(); } else { live6(); }
            var flag = false;
            loop { if flag { live7(); break; } flag = true; }
            loop { if x { continue; } break; continuing { live8(); break if NO; } }
            if live9() && NO { dead(); }
            if YES { return; }
            dead();";
        let live = Vec::from_iter((0..10).map(|id| format!("live{id}")));
        let names = live.iter().map(String::as_str).chain(["dead"]);
        let functions =
            String::from_iter(names.map(|it| format!("fn {it}() -> bool {{ return x; }}")));
        let source = format!(
            "const NO = false; const YES = true; const NEITHER = NO || NO; const EITHER = NO || YES;
            var<private> x: bool; var<private> y: bool; {functions}
            @compute @workgroup_size(1) fn main() {{ {body} }}"
        );
        let (mut module, _) = Shader { source, coefficients: Vec::new() }.validate().unwrap();
        naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
        let left = Vec::from_iter(module.functions.iter().filter_map(|(_, it)| it.name.clone()));
        assert_eq!(left, live);
    }
}
