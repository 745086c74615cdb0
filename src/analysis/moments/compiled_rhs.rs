//! A tape compiled for evaluation: the right-hand side of the moment equations, or another function
//! of the moments, with its Jacobian.

use std::cell::Cell;
use std::ops::Range;

use super::tape::{Node, Op, TINY, Tape};
use crate::analysis::sparse::Sparse;
use crate::model::expr::Binary;

pub(super) struct CompiledRhs {
    pub tape: Tape,
    pub outputs: Vec<Node>,
    /// The time at which it is evaluated.
    pub time: Cell<f64>,
    unknowns: usize,
    /// Consecutive nodes with the same operation and arity, so that branches are predictable.
    runs: Vec<Range<Node>>,
}

impl CompiledRhs {
    /// Drops the nodes that no output needs, and sorts the rest by depth and operation.
    pub fn new(old: &Tape, outputs: &[Node]) -> Self {
        let count = old.ops.len();
        let unknowns = old.ops.partition_point(|&op| op == Op::Unknown);
        let operands = |node: usize| &old.operands[old.rows(node as Node)];
        let mut needed = vec![false; count];
        outputs.iter().for_each(|&node| needed[node as usize] = true);
        for node in (unknowns..count).rev() {
            if needed[node] {
                operands(node).iter().for_each(|&operand| needed[operand as usize] = true);
            }
        }
        let (mut depths, mut order) = (vec![0u32; count], Vec::new());
        let mut kinds = rustc_hash::FxHashMap::default();
        for node in (unknowns..count).filter(|&node| needed[node]) {
            let below = operands(node).iter().map(|&operand| depths[operand as usize]);
            depths[node] = 1 + below.max().unwrap_or(0);
            let fresh = kinds.len() as u32;
            let kind = *kinds.entry((old.ops[node], operands(node).len())).or_insert(fresh);
            order.push((depths[node], kind, node as Node));
        }
        order.sort_unstable();

        let mut tape = Tape::new(unknowns);
        tape.mixtures.clone_from(&old.mixtures);
        let (mut places, mut runs): (Vec<Node>, _) = ((0..count as Node).collect(), Vec::new());
        for run in order.chunk_by(|a, b| a.1 == b.1) {
            let start = tape.ops.len() as Node;
            for &(.., node) in run {
                let term = |row: usize| (old.weights[row], places[old.operands[row] as usize]);
                places[node as usize] = tape.push(old.ops[node as usize], old.rows(node).map(term));
            }
            runs.push(start..tape.ops.len() as Node);
        }
        let outputs = outputs.iter().map(|&node| places[node as usize]).collect();
        Self { tape, outputs, time: Cell::new(0.0), unknowns, runs }
    }

    /// `values` is scratch space, and ends up with the value of every node.
    pub fn evaluate(&self, state: &[f64], values: &mut Vec<f64>, outputs: &mut [f64]) {
        let tape = &self.tape;
        values.resize(tape.ops.len(), 0.0);
        values[..self.unknowns].copy_from_slice(state);
        for run in &self.runs {
            let (op, first) = (tape.ops[run.start as usize], tape.rows(run.start));
            let (nodes, width) = (run.start as usize..run.end as usize, first.len());
            if width == 0 {
                values[nodes].fill(if op == Op::Time {
                    self.time.get()
                } else {
                    op.apply(|_| 0.0, &[])
                });
                continue;
            }
            let rows = nodes.zip(tape.operands[first.start..].chunks_exact(width));
            match op {
                Op::Sum => {
                    for ((node, row), weights) in
                        rows.zip(tape.weights[first.start..].chunks_exact(width))
                    {
                        let terms = row.iter().zip(weights);
                        values[node] =
                            terms.map(|(&at, weight)| weight * values[at as usize]).sum();
                    }
                }
                Op::Product => rows.for_each(|(node, row)| {
                    values[node] = row.iter().map(|&at| values[at as usize]).product();
                }),
                _ => rows.for_each(|(node, row)| {
                    values[node] = op.apply(|at| values[row[at] as usize], &tape.mixtures);
                }),
            }
        }
        outputs.iter_mut().zip(&self.outputs).for_each(|(out, &at)| *out = values[at as usize]);
    }

    pub fn at(&self, state: &[f64]) -> Vec<f64> {
        let mut outputs = vec![0.0; self.outputs.len()];
        self.evaluate(state, &mut Vec::new(), &mut outputs);
        outputs
    }

    pub fn at_time(&self, time: f64, state: &[f64]) -> Vec<f64> {
        self.time.set(time);
        self.at(state)
    }

    /// The partial derivative of each node by each of its operands, or 0 where it is not finite.
    fn slopes(&self, values: &[f64]) -> Vec<f64> {
        let (tape, mut slopes) = (&self.tape, self.tape.weights.clone());
        for (node, &op) in tape.ops.iter().enumerate().filter(|&(_, &op)| op != Op::Sum) {
            let rows = tape.rows(node as Node);
            let at = |place: usize| values[tape.operands[rows.start + place] as usize];
            for (place, row) in rows.clone().enumerate() {
                let slope = match (op, place) {
                    (Op::Product, _) => (0..rows.len()).filter(|&k| k != place).map(at).product(),
                    (Op::Ratio, 0) => f64::from(at(0) >= 0.0) / (at(1) + TINY),
                    (Op::Ratio, _) => -values[node] / (at(1) + TINY),
                    (Op::Binary(Binary::Div), 0) => 1.0 / at(1),
                    (Op::Binary(Binary::Div), _) => -values[node] / at(1),
                    (Op::Binary(Binary::Min | Binary::Max), _) => {
                        f64::from((values[node] == at(0)) == (place == 0))
                    }
                    (Op::If, _) => f64::from(place == if at(0) == 0.0 { 2 } else { 1 }),
                    (Op::Binary(op), _) if op.gives_truth() => 0.0,
                    _ => {
                        let step = 1e-7 * at(place).abs().max(1e-2);
                        let moved = |k| if k == place { at(k) + step } else { at(k) };
                        (op.apply(moved, &tape.mixtures) - values[node]) / step
                    }
                };
                slopes[row] = if slope.is_finite() { slope } else { 0.0 };
            }
        }
        slopes
    }

    /// By reverse-mode differentiation. The sparsity pattern is constant and has the diagonal.
    pub fn jacobian(&self, state: &[f64]) -> Sparse {
        let mut values = Vec::new();
        self.evaluate(state, &mut values, &mut []);
        let (tape, slopes) = (&self.tape, self.slopes(&values));
        let mut jacobian = Sparse::default();
        let (mut adjoints, mut seen) = (vec![0.0; values.len()], vec![usize::MAX; values.len()]);
        let mut inputs: Vec<Node> = Vec::new();
        for (row, &output) in self.outputs.iter().enumerate() {
            let mut visit = |node: Node, inputs: &mut Vec<Node>| {
                if std::mem::replace(&mut seen[node as usize], row) != row {
                    adjoints[node as usize] = f64::from(node == output);
                    inputs.push(node);
                }
            };
            inputs.clear();
            [output, row as Node].into_iter().for_each(|node| visit(node, &mut inputs));
            let mut next = 0;
            while let Some(&node) = inputs.get(next) {
                tape.operands[tape.rows(node)].iter().for_each(|&node| visit(node, &mut inputs));
                next += 1;
            }
            inputs.sort_unstable();
            for &node in inputs.iter().rev() {
                let adjoint = adjoints[node as usize];
                tape.rows(node)
                    .for_each(|at| adjoints[tape.operands[at] as usize] += adjoint * slopes[at]);
            }
            let unknowns = inputs.iter().take_while(|&&node| (node as usize) < self.unknowns);
            let finite = |adjoint: f64| if adjoint.is_finite() { adjoint } else { 0.0 };
            jacobian.push_row(unknowns.map(|&node| (node, finite(adjoints[node as usize]))));
        }
        jacobian
    }
}
