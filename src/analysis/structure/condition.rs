//! Conditions on whole numbers that are not negative: linear inequalities, with `and` and `or`.

use std::rc::Rc;

use dashu_base::DivEuclid;
use dashu_int::IBig;

use super::simplex::Side;
use super::terms::{Terms, divisor, negate};

/// A limit on a sum, which is in lowest terms and starts with a positive weight.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Inequality {
    pub sum: Rc<Terms>,
    pub side: Side,
    pub limit: IBig,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Condition {
    Holds(Inequality),
    All(Rc<[Condition]>),
    Any(Rc<[Condition]>),
}

impl Inequality {
    pub fn opposite(&self) -> Condition {
        let step = if self.side == Side::Most { 1 } else { -1 };
        Condition::Holds(Self {
            sum: Rc::clone(&self.sum),
            side: self.side.other(),
            limit: &self.limit + step,
        })
    }
}

impl Condition {
    pub fn known(holds: bool) -> Self {
        if holds { Self::All([].into()) } else { Self::Any([].into()) }
    }

    pub fn is(&self, holds: bool) -> bool {
        matches!((self, holds), (Self::All(parts), true) | (Self::Any(parts), false) if parts.is_empty())
    }

    pub fn limit(mut sum: Terms, mut side: Side, limit: impl Into<IBig>) -> Self {
        let mut limit = limit.into();
        if sum.is_empty() {
            return Self::known(side.admits(&limit, &IBig::ZERO));
        } else if sum[0].1 < IBig::ZERO {
            negate(&mut sum);
            (side, limit) = (side.other(), -limit);
        }
        let common = divisor(sum.iter().map(|term| &term.1));
        sum.iter_mut().for_each(|term| term.1 /= &common);
        limit = if side == Side::Most {
            limit.div_euclid(common)
        } else {
            -(-limit).div_euclid(common)
        };
        match side {
            _ if sum.iter().any(|term| term.1 < IBig::ZERO) => {}
            Side::Least if limit <= IBig::ZERO => return Self::known(true),
            Side::Most if limit < IBig::ZERO => return Self::known(false),
            _ => {}
        }
        Self::Holds(Inequality { sum: sum.into(), side, limit })
    }

    pub fn one(id: u32, side: Side, limit: impl Into<IBig>) -> Self {
        Self::limit(vec![(id, IBig::ONE)], side, limit)
    }

    /// `All` if `every` is true, and otherwise `Any`.
    pub fn join(every: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut kept = Vec::new();
        for part in parts {
            match (&part, every) {
                _ if part.is(!every) => return part,
                (Self::All(inner), true) | (Self::Any(inner), false) => {
                    kept.extend_from_slice(inner)
                }
                _ => kept.push(part),
            }
        }
        kept.sort_unstable();
        kept.dedup();
        match (kept.len(), every) {
            (1, _) => kept.remove(0),
            (_, true) => Self::All(kept.into()),
            (_, false) => Self::Any(kept.into()),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, parts)
    }

    pub fn alternatives(&self) -> &[Self] {
        if let Self::Any(parts) = self { parts } else { std::slice::from_ref(self) }
    }
}
