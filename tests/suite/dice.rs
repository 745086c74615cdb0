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

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }
}
