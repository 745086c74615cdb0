//! What a journal can store and add up.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::Sums;
use crate::ensemble::exact::{Accumulator, FloatSums};

/// Sums over runs, which come to the same bits in any order. Their fields are a stored format.
pub(crate) trait Additive: Serialize + DeserializeOwned {
    fn absorb(&mut self, other: Self);

    /// Panics if there is no part.
    fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().reduce(Self::plus).expect("there is a part")
    }

    fn plus(mut self, other: Self) -> Self {
        self.absorb(other);
        self
    }
}

impl Additive for u64 {
    fn absorb(&mut self, other: Self) {
        *self += other;
    }
}

impl Additive for Sums {
    fn absorb(&mut self, other: Self) {
        *self += other;
    }
}

impl Additive for FloatSums {
    fn absorb(&mut self, other: Self) {
        self.merge(&other);
    }
}

impl Additive for Accumulator {
    fn absorb(&mut self, other: Self) {
        self.merge(&other);
    }
}

impl<T: Additive> Additive for Vec<T> {
    fn absorb(&mut self, other: Self) {
        self.iter_mut().zip(other).for_each(|(all, more)| all.absorb(more));
    }
}

impl<A: Additive, B: Additive> Additive for (A, B) {
    fn absorb(&mut self, other: Self) {
        self.0.absorb(other.0);
        self.1.absorb(other.1);
    }
}
