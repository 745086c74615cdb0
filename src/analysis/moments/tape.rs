//! Builds straight-line code over the moments. Constants fold, and equal products are shared.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::mixture::Mixture;
use crate::model::Expr;
use crate::model::expr::{Binary, Unary};

/// A value on the tape. The first are the unknowns.
pub(super) type Node = u32;
type Operands = SmallVec<[Node; 6]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Unknown,
    /// With the bits of its value.
    Constant(u64),
    /// Its value is that of `CompiledRhs::time`.
    Time,
    /// Weighted.
    Sum,
    Product,
    /// The first operand, if positive, over the second. Both are raised by `TINY`.
    Ratio,
    Unary(Unary),
    Binary(Binary),
    /// Condition, then, else.
    If,
    /// The standard normal distribution function.
    Phi,
    /// One of the mixtures, of a mean and a variance.
    Mix(u32),
}

/// A moment this small says nothing about dependence, so a ratio of two such is 1.
pub(super) const TINY: f64 = 1e-12;

#[derive(Default)]
pub(super) struct Tape {
    pub ops: Vec<Op>,
    /// Where each node's operands end.
    pub ends: Vec<u32>,
    pub operands: Vec<Node>,
    /// One for each operand.
    pub weights: Vec<f64>,
    pub mixtures: Vec<Mixture>,
    shared: FxHashMap<(Op, Operands), Node>,
}

impl Op {
    /// For all but sums and products.
    #[inline(always)]
    pub fn apply(self, at: impl Fn(usize) -> f64, mixtures: &[Mixture]) -> f64 {
        match self {
            Op::Constant(bits) => f64::from_bits(bits),
            Op::Ratio => (at(0).max(0.0) + TINY) / (at(1) + TINY),
            Op::Unary(op) => op.apply(at(0)),
            Op::Binary(op) => op.apply(at(0), at(1)),
            Op::If => at(if at(0) == 0.0 { 2 } else { 1 }),
            Op::Phi => libm::erfc(-at(0) * std::f64::consts::FRAC_1_SQRT_2) / 2.0,
            Op::Mix(id) => mixtures[id as usize].expect(at(0), at(1)),
            Op::Unknown | Op::Time | Op::Sum | Op::Product => {
                unreachable!("{self:?} is not applied singly")
            }
        }
    }
}

impl Tape {
    pub fn new(unknowns: usize) -> Self {
        Self { ops: vec![Op::Unknown; unknowns], ends: vec![0; unknowns], ..Self::default() }
    }

    /// The rows of `operands` and `weights` that a node has.
    #[inline(always)]
    pub fn rows(&self, node: Node) -> std::ops::Range<usize> {
        let start = node.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        start as usize..self.ends[node as usize] as usize
    }

    pub fn push(&mut self, op: Op, terms: impl IntoIterator<Item = (f64, Node)>) -> Node {
        for (weight, node) in terms {
            self.operands.push(node);
            self.weights.push(weight);
        }
        self.ops.push(op);
        self.ends.push(self.operands.len() as u32);
        self.ops.len() as Node - 1
    }

    fn share(&mut self, op: Op, operands: Operands) -> Node {
        let key = (op, operands);
        if let Some(&node) = self.shared.get(&key) {
            return node;
        }
        let node = self.push(op, key.1.iter().map(|&operand| (1.0, operand)));
        self.shared.insert(key, node);
        node
    }

    pub fn constant(&mut self, value: f64) -> Node {
        self.share(Op::Constant((value + 0.0).to_bits()), Operands::new())
    }

    pub fn as_constant(&self, node: Node) -> Option<f64> {
        match self.ops[node as usize] {
            Op::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn is_zero(&self, node: Node) -> bool {
        self.ops[node as usize] == Op::Constant(0)
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = (f64, Node)>) -> Node {
        let (mut offset, mut kept) = (0.0, SmallVec::<[(f64, Node); 8]>::new());
        for (weight, node) in terms {
            match self.as_constant(node) {
                Some(value) => offset += weight * value,
                None => kept.push((weight, node)),
            }
        }
        kept.sort_by_key(|term| term.1);
        kept.dedup_by(|later, first| {
            first.0 += if later.1 == first.1 { later.0 } else { 0.0 };
            later.1 == first.1
        });
        kept.retain(|term| term.0 != 0.0);
        match kept[..] {
            [] => return self.constant(offset),
            [(1.0, node)] if offset == 0.0 => return node,
            _ if offset != 0.0 => kept.push((offset, self.constant(1.0))),
            _ => {}
        }
        self.push(Op::Sum, kept)
    }

    pub fn product(&mut self, factors: impl IntoIterator<Item = Node>) -> Node {
        let (mut scale, mut kept) = (1.0, Operands::new());
        for node in factors {
            match self.as_constant(node) {
                Some(value) => scale *= value,
                None => kept.push(node),
            }
        }
        if scale == 0.0 || kept.is_empty() {
            return self.constant(scale);
        } else if scale != 1.0 {
            kept.push(self.constant(scale));
        }
        kept.sort_unstable();
        if let [node] = kept[..] { node } else { self.share(Op::Product, kept) }
    }

    pub fn apply(&mut self, op: Op, operands: &[Node]) -> Node {
        match operands.iter().map(|&node| self.as_constant(node)).collect::<Option<Vec<_>>>() {
            Some(values) => self.constant(op.apply(|at| values[at], &self.mixtures)),
            None => self.share(op, operands.into()),
        }
    }

    pub fn positive_part(&mut self, node: Node) -> Node {
        let zero = self.constant(0.0);
        self.apply(Op::Binary(Binary::Max), &[node, zero])
    }

    pub fn offset(&mut self, node: Node, by: f64) -> Node {
        let one = self.constant(1.0);
        self.sum([(1.0, node), (by, one)])
    }

    /// An expression whose `Count(i)` stands for input `i`.
    pub fn formula(&mut self, expr: &Expr, inputs: &[Node]) -> Node {
        if let Expr::Count(place) = *expr {
            return inputs[place as usize];
        }
        let parts: Operands =
            expr.children().iter().map(|child| self.formula(child, inputs)).collect();
        self.operation(expr, &parts)
    }

    /// The outermost operation of an expression, on these operands.
    pub fn operation(&mut self, expr: &Expr, parts: &[Node]) -> Node {
        match expr {
            Expr::Number(value) => self.constant(value.0),
            Expr::Time => self.share(Op::Time, Operands::new()),
            Expr::Sum(_) | Expr::Binary(Binary::Add, _) => {
                self.sum(parts.iter().map(|&part| (1.0, part)))
            }
            Expr::Binary(Binary::Sub, _) => self.sum([(1.0, parts[0]), (-1.0, parts[1])]),
            Expr::Binary(Binary::Mul, _) => self.product(parts.iter().copied()),
            Expr::Unary(op, _) => self.apply(Op::Unary(*op), parts),
            Expr::Binary(op, _) => self.apply(Op::Binary(*op), parts),
            Expr::If(_) => self.apply(Op::If, parts),
            _ => unreachable!("a count is no operation"),
        }
    }
}
