//! A sum tree of whole numbers, 16 to a node. A search and an update take no branch.

use std::hint::select_unpredictable;

const WIDTH: usize = 16;
/// Three levels.
pub(super) const MOST_LEAVES: usize = WIDTH * WIDTH * WIDTH;

/// For each child, the sum up to and with it, modulo 2^32.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Node([u32; WIDTH]);

/// For each child, all bits set in itself and those after it.
static ONWARDS: [Node; WIDTH] = {
    let (mut masks, mut at) = ([Node([0; WIDTH]); WIDTH], 0);
    while at < WIDTH * WIDTH {
        masks[at / WIDTH].0[at % WIDTH] = if at % WIDTH >= at / WIDTH { u32::MAX } else { 0 };
        at += 1;
    }
    masks
};

impl Node {
    #[inline(always)]
    fn add(&mut self, child: usize, change: u32) {
        let onwards = &ONWARDS[child % WIDTH].0;
        let mut sums = self.0;
        for at in 0..WIDTH {
            sums[at] = sums[at].wrapping_add(change & onwards[at]);
        }
        self.0 = sums;
    }

    /// The child that holds the target, which becomes a place within that child.
    #[inline(always)]
    fn find(&self, target: &mut u32) -> usize {
        let passed = |child: usize| usize::from(self.0[child] <= *target);
        let quarter = 4 * (passed(3) + passed(7) + passed(11));
        let child = quarter + passed(quarter) + passed(quarter + 1) + passed(quarter + 2);
        *target -= select_unpredictable(child == 0, 0, self.0[child.wrapping_sub(1) % WIDTH]);
        child
    }
}

#[derive(Clone, Default)]
pub(super) struct SumTree {
    /// Only a tree with more than `WIDTH` of the lowest nodes uses it.
    root: Node,
    middle: [Node; WIDTH],
    lowest: Vec<Node>,
}

impl SumTree {
    /// Every leaf starts at 0.
    pub fn new(leaves: usize) -> Self {
        Self { lowest: vec![Node::default(); leaves.div_ceil(WIDTH).max(1)], ..Self::default() }
    }

    pub fn copy_from(&mut self, other: &Self) {
        (self.root, self.middle) = (other.root, other.middle);
        self.lowest.clone_from(&other.lowest);
    }

    pub fn clear(&mut self) {
        (self.root, self.middle) = Default::default();
        self.lowest.fill(Node::default());
    }

    #[inline(always)]
    pub fn has_three_levels(&self) -> bool {
        self.lowest.len() > WIDTH
    }

    /// `change` wraps round to subtract.
    #[inline(always)]
    pub fn add(&mut self, leaf: usize, change: u32) {
        self.lowest[leaf / WIDTH].add(leaf, change);
        self.middle[leaf / (WIDTH * WIDTH) % WIDTH].add(leaf / WIDTH, change);
        if self.has_three_levels() {
            self.root.add(leaf / (WIDTH * WIDTH), change);
        }
    }

    /// The leaf that holds a target below the total, which has to fit 32 bits.
    #[inline(always)]
    pub fn find(&self, mut target: u32) -> usize {
        let middle = if self.has_three_levels() { self.root.find(&mut target) } else { 0 };
        let lowest = WIDTH * middle + self.middle[middle].find(&mut target);
        WIDTH * lowest + self.lowest[lowest].find(&mut target)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::random::{Rng, Stream};

    #[test]
    fn each_leaf_holds_as_many_targets_as_its_weight() {
        let mut stream = Stream::new(1, 0);
        for leaves in [1, 16, 17, 256, 257, MOST_LEAVES] {
            let (mut tree, mut weights) = (SumTree::new(leaves), vec![0u32; leaves]);
            for _ in 0..2 * leaves {
                let (leaf, weight) = (stream.word() as usize % leaves, stream.word() % 4);
                tree.add(leaf, weight.wrapping_sub(std::mem::replace(&mut weights[leaf], weight)));
            }
            let each = |(leaf, &weight): (usize, &u32)| std::iter::repeat_n(leaf, weight as usize);
            let due: Vec<_> = weights.iter().enumerate().flat_map(each).collect();
            assert_eq!(Vec::from_iter((0..due.len() as u32).map(|target| tree.find(target))), due);
        }
    }
}
