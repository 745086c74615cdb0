//! Seeded choices, for generating models.

use std::hash::{DefaultHasher, Hash, Hasher};

pub struct Dice(DefaultHasher);

impl Dice {
    pub fn new(seed: u64) -> Self {
        let mut hasher = DefaultHasher::new();
        seed.hash(&mut hasher);
        Self(hasher)
    }

    pub fn below(&mut self, sides: usize) -> usize {
        sides.hash(&mut self.0);
        (self.0.finish() % sides as u64) as usize
    }

    /// A number between 0 and 1, neither included.
    pub fn uniform(&mut self) -> f64 {
        (self.below(1 << 40) as f64 + 0.5) / (1u64 << 40) as f64
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }
}
