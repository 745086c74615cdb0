//! General formulas as nested closures, which settle each operator once and not at every call.

use super::lanes::for_each_operator;
use crate::compile::{Formula, Formulas};
use crate::model::expr::{Binary, Leaves, Number, Unary, Value};

/// One formula's operands, in one state.
struct Operands<'a> {
    formulas: &'a Formulas,
    slots: &'a [u32],
    coefficients: &'a [f64],
    counts: &'a [u32],
}

enum Node {
    Coefficient(usize),
    Count(usize),
    Call(Box<dyn Fn(&Operands) -> f64>),
}

impl Node {
    fn call(closure: impl Fn(&Operands) -> f64 + 'static) -> Self {
        Node::Call(Box::new(closure))
    }

    #[inline(always)]
    fn value(&self, operands: &Operands) -> f64 {
        match self {
            Node::Coefficient(id) => operands.coefficients[*id],
            Node::Count(id) => f64::from(operands.counts[operands.slots[*id] as usize]),
            Node::Call(closure) => closure(operands),
        }
    }
}

impl Value for Node {
    fn number(value: f64) -> Self {
        Node::call(move |_| value)
    }

    fn unary(op: Unary, a: Self) -> Self {
        for_each_operator!(op, Unary, |OP| Node::call(move |x| OP.apply(a.value(x))))
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        for_each_operator!(op, Binary, |OP| Node::call(move |x| OP.apply(a.value(x), b.value(x))))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        let terms: Vec<_> = terms.collect();
        Node::call(move |x| f64::sum(terms.iter().map(|term| term.value(x))))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        let (then, other) = (then(), other());
        Node::call(move |x| f64::conditional(test.value(x), || then.value(x), || other.value(x)))
    }
}

struct ShapeLeaves;

impl Leaves<Node> for ShapeLeaves {
    fn parameter(&self, id: u32) -> Node {
        Node::Coefficient(id as usize)
    }

    fn count(&self, id: u32) -> Node {
        Node::Count(id as usize)
    }

    fn total(&self, id: u32) -> Node {
        Node::call(move |x| {
            let terms = x.formulas.terms_of(x.slots[id as usize]).iter();
            terms.map(|&(weight, slot)| weight * f64::from(x.counts[slot as usize])).sum()
        })
    }

    fn lookup(&self, id: u32, _: &[Number]) -> Node {
        Node::call(move |x| {
            let operands = &x.slots[id as usize..];
            x.formulas.levels_of(operands)[x.counts[operands[0] as usize] as usize].0
        })
    }
}

pub(super) struct Closures<'a> {
    formulas: &'a Formulas,
    shapes: Vec<Node>,
}

impl<'a> Closures<'a> {
    pub fn new(formulas: &'a Formulas) -> Self {
        Self {
            formulas,
            shapes: formulas.shapes.iter().map(|shape| shape.eval(&ShapeLeaves)).collect(),
        }
    }

    #[inline(always)]
    pub fn value(&self, formula: &Formula, counts: &[u32]) -> f64 {
        let formulas = self.formulas;
        match *formula {
            Formula::General { shape, slots, coefficients } => {
                let (slots, coefficients) = (
                    &formulas.slots[slots as usize..],
                    &formulas.coefficients[coefficients as usize..],
                );
                self.shapes[shape as usize].value(&Operands {
                    formulas,
                    slots,
                    coefficients,
                    counts,
                })
            }
            _ => formulas.value(formula, counts),
        }
    }
}
