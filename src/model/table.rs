//! Keys, which index locations, populations and data, and the tables of data.

use std::fmt::{self, Write};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::expr::{Number, whole};

/// One index. A grid location is two.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Atom {
    Number(Number),
    Text(Arc<str>),
}

pub(crate) type Key = Vec<Atom>;

/// The values of a `data` declaration.
#[derive(Debug)]
pub(crate) struct Table {
    pub name: String,
    /// The number of atoms in each key.
    pub arity: usize,
    pub values: FxHashMap<Key, f64>,
    /// The value of a key that has no row.
    pub default: Option<f64>,
}

impl Atom {
    pub fn number(value: f64) -> Self {
        Atom::Number(Number(whole(value).unwrap_or(value)))
    }

    /// An id as a file spells it. `7`, `07` and `7.0` are one number, since spreadsheets turn
    /// each into the others. Digits that a float cannot hold stay text.
    pub fn parse(text: &str) -> Self {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let plain = digits.len() <= 15 && digits.bytes().all(|b| b.is_ascii_digit() || b == b'.');
        match text.parse() {
            Ok(value) if plain => Atom::number(value),
            _ => Atom::Text(text.into()),
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match self {
            Atom::Number(Number(value)) => Some(*value),
            Atom::Text(_) => None,
        }
    }
}

impl fmt::Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Integers print several times faster than floats.
            Atom::Number(Number(x)) if *x == f64::from(*x as i32) => (*x as i32).fmt(f),
            Atom::Number(Number(x)) => x.fmt(f),
            // Quoted, so that no two keys print alike.
            Atom::Text(text) if text.contains([',', '"']) => write!(f, "{text:?}"),
            Atom::Text(text) => f.write_str(text),
        }
    }
}

/// A name with its indices, as in `I(2,1)` or `serve[3]`. Without indices, the name alone.
pub(crate) fn indexed(name: &str, key: &[Atom], [open, close]: [char; 2]) -> String {
    let mut text = name.to_owned();
    for (position, atom) in key.iter().enumerate() {
        text.push(if position == 0 { open } else { ',' });
        write!(text, "{atom}").expect("writing to a string cannot fail");
    }
    if !key.is_empty() {
        text.push(close);
    }
    text
}
