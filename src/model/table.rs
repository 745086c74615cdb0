//! Keys, which index locations, populations and data, and the tables of data.

use std::fmt::{self, Write};
use std::hash::BuildHasher;
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::expr::{Number, whole};

/// One index. A grid location is two.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Atom {
    Number(Number),
    Text(Arc<str>),
}

pub(crate) type Key = SmallVec<[Atom; 2]>;

/// Distinct keys of one length, numbered in the order in which they came.
#[derive(Debug)]
pub(crate) struct Keys {
    arity: usize,
    /// Key after key, since a list for each would take several times the memory.
    atoms: Vec<Atom>,
    len: usize,
    /// For a key that is one small whole number, 1 more than its position, or 0. Most ids are such,
    /// and a hash table would wait for memory three times to find one.
    by_number: Vec<u32>,
    /// The positions of the other keys.
    by_hash: HashTable<u32>,
}

impl Keys {
    /// None, with room for so many.
    pub fn new(arity: usize, room: usize) -> Self {
        let atoms = Vec::with_capacity(room * arity);
        let (numbers, others) = if arity == 1 { (2 * room, 0) } else { (0, room) };
        let (by_number, by_hash) = (vec![0; numbers], HashTable::with_capacity(others));
        Self { arity, atoms, len: 0, by_number, by_hash }
    }

    pub fn of<const N: usize>(keys: impl ExactSizeIterator<Item = [Atom; N]>) -> Self {
        let mut all = Self::new(N, keys.len());
        keys.for_each(|key| _ = all.insert(&key));
        all
    }

    /// The number of atoms in each.
    pub fn arity(&self) -> usize {
        self.arity
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The key without atoms is left out.
    pub fn iter(&self) -> impl Iterator<Item = &[Atom]> {
        self.atoms.chunks(self.arity.max(1))
    }

    /// The key's place in `by_number`, if it has one.
    fn number(&self, key: &[Atom]) -> Option<usize> {
        let [only] = key else { return None };
        let number = usize::try_from(as_integer(only.as_number()?)?).ok()?;
        (number < self.by_number.len()).then_some(number)
    }

    pub fn position(&self, key: &[Atom]) -> Option<usize> {
        let is_it = |&position: &u32| self[position as usize] == *key;
        let position = match self.number(key) {
            Some(number) => self.by_number[number].checked_sub(1),
            None => self.by_hash.find(FxBuildHasher.hash_one(key), is_it).copied(),
        };
        position.map(|position| position as usize)
    }

    /// Its position, which is the last if it is new.
    pub fn insert(&mut self, key: &[Atom]) -> usize {
        self.position(key).unwrap_or_else(|| {
            let (number, Self { arity, atoms, len, by_number, by_hash }) = (self.number(key), self);
            let hash = |&at: &u32| FxBuildHasher.hash_one(&atoms[at as usize * *arity..][..*arity]);
            match number {
                Some(number) => by_number[number] = *len as u32 + 1,
                None => _ = by_hash.insert_unique(FxBuildHasher.hash_one(key), *len as u32, hash),
            }
            atoms.extend_from_slice(key);
            std::mem::replace(len, *len + 1)
        })
    }
}

impl Index<usize> for Keys {
    type Output = [Atom];

    fn index(&self, position: usize) -> &[Atom] {
        &self.atoms[position * self.arity..][..self.arity]
    }
}

/// The values of a `data` declaration.
#[derive(Debug)]
pub(crate) struct Table {
    pub name: String,
    keys: Keys,
    values: Vec<f64>,
    /// The value of a key that has no row.
    pub default: Option<f64>,
    /// For a matrix, the labels of its rows and of its columns, or none if they cannot be given by position.
    pub labels: Option<[Vec<Atom>; 2]>,
}

impl Table {
    /// An empty one, with room for so many rows.
    pub fn new(name: &str, arity: usize, rows: usize) -> Self {
        let (keys, values) = (Keys::new(arity, rows), Vec::with_capacity(rows));
        Self { name: name.into(), keys, values, default: None, labels: None }
    }

    /// In the order of the rows.
    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// Puts a matrix's labels in the place of their positions.
    pub fn label(&self, key: &mut [Atom]) {
        for (atom, labels) in key.iter_mut().zip(self.labels.iter().flatten()) {
            let position =
                atom.as_number().and_then(as_integer).and_then(|it| usize::try_from(it).ok());
            if let Some(label) = position.and_then(|position| labels.get(position)) {
                *atom = label.clone();
            }
        }
    }

    pub fn get(&self, key: &[Atom]) -> Option<f64> {
        self.keys.position(key).map(|row| self.values[row])
    }

    /// Adds a row with a new key.
    pub fn push(&mut self, key: &[Atom], value: f64) {
        self.keys.insert(key);
        self.values.push(value);
    }
}

impl Atom {
    pub fn number(value: f64) -> Self {
        // Rounding is a call into the C library, which most indices can do without.
        let exact = as_integer(value).map(f64::from);
        Atom::Number(Number(exact.or_else(|| whole(value)).unwrap_or(value)))
    }

    /// An id as a file spells it. `7`, `07` and `7.0` are one number, since spreadsheets turn
    /// each into the others. Digits that a float cannot hold stay text.
    pub fn parse(text: &str) -> Self {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let plain = digits.len() <= 15 && digits.bytes().all(|b| b.is_ascii_digit() || b == b'.');
        let value = || text.parse::<i32>().map(f64::from).or_else(|_| text.parse()).ok();
        plain.then(value).flatten().map_or_else(|| Atom::Text(text.into()), Atom::number)
    }

    pub fn as_number(&self) -> Option<f64> {
        match self {
            Atom::Number(Number(value)) => Some(*value),
            Atom::Text(_) => None,
        }
    }
}

fn as_integer(value: f64) -> Option<i32> {
    Some(value as i32).filter(|&integer| f64::from(integer) == value)
}

impl fmt::Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Atom::Number(Number(x)) => (x + 0.0).fmt(f),
            // Quoted, so that no two keys print alike.
            Atom::Text(text) if text.contains([',', '"']) => write!(f, "{text:?}"),
            Atom::Text(text) => f.write_str(text),
        }
    }
}

/// A name with its indices, as in `I(2,1)` or `serve[3]`. Without indices, the name alone.
pub(crate) fn indexed(name: &str, key: &[Atom], brackets: [char; 2]) -> String {
    let mut text = String::new();
    write_indexed(&mut text, name, key, brackets);
    text
}

/// Likewise, in place of what `text` holds.
pub(crate) fn write_indexed(text: &mut String, name: &str, key: &[Atom], [open, close]: [char; 2]) {
    text.clear();
    text.push_str(name);
    for (position, atom) in key.iter().enumerate() {
        text.push(if position == 0 { open } else { ',' });
        match atom.as_number().and_then(as_integer) {
            // Several times as fast as `write!`.
            Some(integer) => text.push_str(itoa::Buffer::new().format(integer)),
            None => write!(text, "{atom}").expect("writing to a string cannot fail"),
        }
    }
    if !key.is_empty() {
        text.push(close);
    }
}
