//! Numbers the states of a chain. Each is kept as its differences from one base state, so that a
//! step costs little however many populations there are.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::model::PopulationId;

/// The counts that differ from the base, sorted by population.
pub(super) type Differences = [(PopulationId, u32)];

#[derive(Clone)]
pub(super) struct States {
    pub base: Vec<u32>,
    differences: Vec<(PopulationId, u32)>,
    starts: Vec<usize>,
    numbers: HashTable<u32>,
}

impl States {
    pub fn new(base: Vec<u32>) -> Self {
        Self { base, differences: Vec::new(), starts: vec![0], numbers: HashTable::new() }
    }

    pub fn only(counts: &[u32]) -> Self {
        let mut states = Self::new(counts.into());
        states.number(counts, std::iter::empty());
        states
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The differences that are stored.
    pub fn size(&self) -> usize {
        self.differences.len()
    }

    pub fn get(&self, state: usize) -> &Differences {
        &self.differences[self.starts[state]..self.starts[state + 1]]
    }

    /// `changed` must be sorted, and have every population whose count differs from the base.
    pub fn number(&mut self, counts: &[u32], changed: impl Iterator<Item = PopulationId>) -> u32 {
        let Self { base, differences, starts, numbers } = self;
        let differs = |&id: &u32| counts[id as usize] != base[id as usize];
        let (fresh, start) = (starts.len() as u32 - 1, differences.len());
        differences.extend(changed.filter(differs).map(|id| (id, counts[id as usize])));
        starts.push(differences.len());
        let get = |state: u32| &differences[starts[state as usize]..starts[state as usize + 1]];
        let hash = |&state: &u32| FxBuildHasher.hash_one(get(state));
        let number = *numbers
            .entry(hash(&fresh), |&old| get(old) == get(fresh), hash)
            .or_insert(fresh)
            .get();
        if number != fresh {
            starts.pop();
            differences.truncate(start);
        }
        number
    }

    /// `counts` holds the base state before and after.
    pub fn visit<T>(&self, state: usize, counts: &mut [u32], visit: impl FnOnce(&[u32]) -> T) -> T {
        self.get(state).iter().for_each(|&(id, count)| counts[id as usize] = count);
        let result = visit(counts);
        self.get(state).iter().for_each(|&(id, _)| counts[id as usize] = self.base[id as usize]);
        result
    }
}
