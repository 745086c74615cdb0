//! Expands expressions into atoms: products of counts and of kernels, which are all else.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::fluid::{as_arithmetic, leaves, not};
use super::frame::Frame;
use super::multiset::{Multiset, union};
use super::shape::Shape;
use crate::model::Expr;
use crate::model::expr::{Binary, Linear, Unary};

/// A product that would have more terms, or a higher power, is left as a kernel.
const MOST_TERMS: usize = 1 << 14;
const HIGHEST_POWER: f64 = 6.0;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    Shaped(Shape),
    /// 1 while this margin is positive.
    Test(Expr),
    Least(Expr, Expr),
    Other(Expr),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Atom {
    pub counts: Multiset,
    /// Sorted numbers of kernels.
    pub kernels: Multiset,
}

pub(super) type Polynomial = BTreeMap<Atom, f64>;

/// Numbers things in the order they are first seen.
pub(super) struct Register<T> {
    items: Vec<T>,
    numbers: FxHashMap<T, u32>,
}

impl<T: Clone + Eq + Hash> Register<T> {
    pub fn new() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }

    pub fn number(&mut self, item: T) -> u32 {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        })
    }

    pub fn get(&self, number: u32) -> &T {
        &self.items[number as usize]
    }
}

pub(super) struct Algebra<'a> {
    frame: Frame<'a>,
    pub kernels: Register<Kernel>,
    known: FxHashMap<Expr, Rc<Polynomial>>,
    /// The terms in `known`.
    pub size: usize,
}

pub(super) fn add(sum: &mut Polynomial, weight: f64, terms: &Polynomial) {
    terms.iter().for_each(|(atom, by)| *sum.entry(atom.clone()).or_default() += weight * by);
}

impl<'a> Algebra<'a> {
    pub fn new(frame: Frame<'a>) -> Self {
        Self { frame, kernels: Register::new(), known: FxHashMap::default(), size: 0 }
    }

    pub fn expand(&mut self, expr: &Expr) -> Rc<Polynomial> {
        if let Some(known) = self.known.get(expr) {
            return Rc::clone(known);
        }
        let mut terms = self.derive(expr);
        terms.retain(|_, weight| *weight != 0.0);
        self.size += terms.len();
        Rc::clone(self.known.entry(expr.clone()).or_insert(Rc::new(terms)))
    }

    fn sum<'e>(&mut self, terms: impl IntoIterator<Item = (f64, &'e Expr)>) -> Polynomial {
        let mut sum = Polynomial::new();
        terms.into_iter().for_each(|(weight, term)| add(&mut sum, weight, &self.expand(term)));
        sum
    }

    fn derive(&mut self, expr: &Expr) -> Polynomial {
        use Binary::{Add, Div, Mul, Pow, Sub};
        if let Some(sum) = self.frame.linear(expr) {
            let atom = |id| Atom { counts: union(&[id], &[]), ..Atom::default() };
            let terms = sum.terms.iter().map(|&(id, weight)| (atom(id), weight));
            return terms.chain([(Atom::default(), sum.offset)]).collect();
        }
        match (expr, expr.children()) {
            (Expr::Sum(_) | Expr::Binary(Add, _), terms) => {
                self.sum(terms.iter().map(|term| (1.0, term)))
            }
            (Expr::Binary(Sub, _), [a, b]) => self.sum([(1.0, a), (-1.0, b)]),
            (Expr::Unary(Unary::Neg, _), [a]) => self.sum([(-1.0, a)]),
            (Expr::Binary(Mul, _), [a, b]) => self.product(a, b),
            (Expr::Binary(Div, _), [a, b]) if *a != Expr::ONE => {
                self.product(a, &(Expr::ONE / b.clone()))
            }
            (Expr::Binary(Div, _), [_, below @ Expr::Binary(Mul, _)]) => {
                let [a, b] = [0, 1].map(|side| Expr::ONE / below.children()[side].clone());
                self.product(&a, &b)
            }
            (Expr::Binary(Pow, _), [a, Expr::Number(n)])
                if n.0.fract() == 0.0 && (2.0..=HIGHEST_POWER).contains(&n.0) =>
            {
                self.product(a, &Expr::binary(Pow, a.clone(), Expr::number(n.0 - 1.0)))
            }
            _ => match self.simpler(expr) {
                Ok(simpler) => self.sum([(1.0, &simpler)]),
                // Far from its bound, a population should behave as if it had none.
                Err(Kernel::Shaped(shape)) if shape.top.is_some() => {
                    let far = shape.far_value(&self.frame).unwrap_or(0.0);
                    let function = shape.function - Expr::number(far);
                    let mut terms = self.alone(Kernel::Shaped(Shape { function, ..shape }));
                    terms.insert(Atom::default(), far);
                    terms
                }
                Err(kernel) => self.alone(kernel),
            },
        }
    }

    /// An equal expression that expands further, or else the kernel that this is.
    fn simpler(&self, expr: &Expr) -> Result<Expr, Kernel> {
        let frame = &self.frame;
        let is_below =
            |a: &Expr, b: &Expr| frame.interval(a).within(f64::MIN, frame.interval(b).low);
        let range = frame.interval(expr);
        match (expr, expr.children()) {
            _ if range.defined && range.low == range.high => return Ok(Expr::number(range.low)),
            (Expr::Binary(op @ (Binary::Min | Binary::Max), _), [a, b]) => {
                for (low, high) in [(a, b), (b, a)] {
                    if is_below(low, high) {
                        return Ok(if *op == Binary::Min { low } else { high }.clone());
                    }
                }
            }
            _ => {}
        }
        if expr.reads_time() && leaves(expr).is_empty() {
            return Err(Kernel::Other(expr.clone()));
        } else if let Some(shape) = (!expr.reads_time()).then(|| Shape::of(frame, expr)).flatten() {
            return Err(Kernel::Shaped(shape));
        } else if let Some(arithmetic) = as_arithmetic(expr) {
            return Ok(arithmetic);
        }
        let least = |a: &Expr, b: &Expr| Expr::binary(Binary::Min, a.clone(), b.clone());
        match (expr, expr.children()) {
            (Expr::If(_), [test, a, b]) => {
                Ok(test.truth() * a.clone() + not(test.truth()) * b.clone())
            }
            (Expr::Binary(Binary::Max, _), [a, b]) => Ok(a.clone() + b.clone() - least(a, b)),
            (Expr::Unary(Unary::Abs, _), [a]) => {
                Ok(a.clone() - Expr::number(2.0) * least(a, &Expr::ZERO))
            }
            (Expr::Binary(Binary::Min, _), [a, b]) => {
                // A side that is 0 or one other value is a factor.
                let lone = |side: &Expr| match frame.linear(side)? {
                    Linear { terms, offset: 0.0 } => match terms[..] {
                        [(id, weight)]
                            if weight > 0.0 && frame.conservation.most[id as usize] <= 1 =>
                        {
                            Some((id, weight))
                        }
                        _ => None,
                    },
                    _ => None,
                };
                let factored = [(a, b), (b, a)].into_iter().find_map(|(side, other)| {
                    let (id, weight) = lone(side).filter(|_| frame.interval(other).low >= 0.0)?;
                    Some(Expr::Count(id) * least(&Expr::number(weight), other))
                });
                factored.ok_or_else(|| Kernel::Least(frame.relax(a), frame.relax(b)))
            }
            (&Expr::Binary(op, _), [a, b]) if op.gives_truth() => {
                Err(Kernel::Test(frame.margin(op, a, b)))
            }
            _ => Err(Kernel::Other(frame.relax(expr))),
        }
    }

    fn alone(&mut self, kernel: Kernel) -> Polynomial {
        let kernels = union(&[self.kernels.number(kernel)], &[]);
        [(Atom { kernels, ..Atom::default() }, 1.0)].into()
    }

    pub fn product(&mut self, a: &Expr, b: &Expr) -> Polynomial {
        let (left, right) = (self.expand(a), self.expand(b));
        if left.len().min(right.len()) > 1 && left.len() * right.len() > MOST_TERMS {
            return self.alone(Kernel::Other(self.frame.relax(&(a.clone() * b.clone()))));
        }
        let mut product = Polynomial::new();
        for (a, by_a) in left.iter() {
            for (b, by_b) in right.iter() {
                *product.entry(self.merge(a, b)).or_default() += by_a * by_b;
            }
        }
        product
    }

    /// An atom times counts. Near a bound, the count is known well enough to need no closure.
    pub fn times(&mut self, atom: &Atom, counts: &[u32]) -> Atom {
        let at_bound = |id: &u32| {
            atom.kernels.iter().any(|&kernel| {
            matches!(self.kernels.get(kernel), Kernel::Shaped(shape) if shape.top.is_some() && shape.tally[0].0 == *id)
        })
        };
        let (near, others): (Multiset, Multiset) = counts.iter().copied().partition(at_bound);
        let atom = if near.is_empty() {
            atom.clone()
        } else {
            self.merge(atom, &Atom { counts: near, ..Atom::default() })
        };
        Atom { counts: union(&atom.counts, &others), ..atom }
    }

    /// Functions of one tally become one function, and so do the powers of a lone count.
    fn merge(&mut self, a: &Atom, b: &Atom) -> Atom {
        let mut atom = Atom { counts: union(&a.counts, &b.counts), kernels: Multiset::new() };
        let mut shapes: Vec<Shape> = Vec::new();
        for number in union(&a.kernels, &b.kernels) {
            match self.kernels.get(number) {
                Kernel::Shaped(shape) => {
                    match shapes
                        .iter_mut()
                        .find(|old| old.tally == shape.tally && old.top == shape.top)
                    {
                        Some(old) => old.function = old.function.clone() * shape.function.clone(),
                        None => shapes.push(shape.clone()),
                    }
                }
                Kernel::Test(_) if atom.kernels.contains(&number) => {}
                _ => atom.kernels.push(number),
            }
        }
        shapes.sort_by_key(|shape| shape.top.is_none());
        for mut shape in shapes {
            if let [(id, 1)] = shape.tally[..] {
                while let Some(at) = atom.counts.iter().position(|&count| count == id) {
                    atom.counts.remove(at);
                    shape.absorb();
                }
            }
            atom.kernels.push(self.kernels.number(Kernel::Shaped(shape)));
        }
        atom.kernels.sort_unstable();
        atom
    }
}
