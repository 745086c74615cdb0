//! Finds the station that a row means. Operators have several kinds of id, and files mix them.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};

use super::cells::loose_name;
use super::roles::{Role, Row};

/// What a station goes by.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Identity {
    pub id: String,
    pub name: String,
    /// Its other ids, by their kind.
    pub aliases: BTreeMap<String, String>,
}

/// How the rows of one table name a station.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mention {
    pub table: u32,
    pub id: String,
    pub name: String,
}

/// The different ones, each with the first position that came with it.
#[derive(Default)]
pub struct Mentions {
    pub all: IndexMap<Mention, Option<[f64; 2]>, FxBuildHasher>,
    scratch: Mention,
}

impl Mentions {
    /// `roles` are those of the id, the name, the latitude and the longitude.
    pub(super) fn number(
        &mut self,
        table: u32,
        row: &Row,
        [id, name, lat, lon]: [Role; 4],
    ) -> Option<u32> {
        let mention = &mut self.scratch;
        mention.table = table;
        mention.id.replace_range(.., &row.get(id).unwrap_or_default());
        mention.name.replace_range(.., &row.get(name).unwrap_or_default());
        if mention.id.is_empty() && mention.name.is_empty() {
            return None;
        }
        let known = self.all.get_index_of(mention);
        Some(
            known.unwrap_or_else(|| self.all.insert_full(mention.clone(), row.position(lat, lon)).0)
                as u32,
        )
    }
}

impl Mention {
    /// A column of names may hold ids.
    pub fn key(&self) -> &str {
        if self.id.is_empty() { &self.name } else { &self.id }
    }
}

/// Without the zeros that a spreadsheet drops or adds, as in `001023` and `5216.10`.
pub fn loose_id(id: &str) -> String {
    // TfL's API has this before the ids of its other files.
    let id = id.strip_prefix("BikePoints_").unwrap_or(id);
    if !id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return id.to_lowercase();
    }
    let id = if id.contains('.') { id.trim_end_matches('0').trim_end_matches('.') } else { id };
    id.trim_start_matches('0').into()
}

/// None for a key that several stations have.
type Index = FxHashMap<String, Option<u32>>;

fn enter(index: &mut Index, key: String, station: u32) {
    index.entry(key).and_modify(|known| *known = None).or_insert(Some(station));
}

pub struct Directory {
    /// For each kind of id, by the id as it is and by its loose form. A station's own id comes first.
    kinds: Vec<[Index; 2]>,
    names: Index,
}

impl Directory {
    pub fn new<'a>(stations: impl Iterator<Item = &'a Identity>) -> Self {
        let (mut kinds, mut names) = (BTreeMap::<&str, [Index; 2]>::new(), Index::default());
        for (station, identity) in (0..).zip(stations) {
            for (kind, id) in identity
                .aliases
                .iter()
                .map(|(kind, id)| (kind.as_str(), id))
                .chain([("", &identity.id)])
            {
                let [exact, loose] = kinds.entry(kind).or_default();
                enter(exact, id.clone(), station);
                enter(loose, loose_id(id), station);
            }
            enter(&mut names, loose_name(&identity.name), station);
        }
        names.remove("");
        Self { kinds: kinds.into_values().collect(), names }
    }

    fn by_id(&self, kind: usize, id: &str) -> Option<u32> {
        let [exact, loose] = self.kinds.get(kind)?;
        *exact.get(id).or_else(|| loose.get(&loose_id(id)))?
    }

    fn by_name(&self, name: &str) -> Option<u32> {
        *self.names.get(&loose_name(name))?
    }

    /// By any id, or by name.
    pub fn find(&self, text: &str) -> Option<usize> {
        (0..self.kinds.len())
            .find_map(|kind| self.by_id(kind, text.trim()))
            .or_else(|| self.by_name(text))
            .map(|station| station as usize)
    }

    /// A table has one kind of id: that which fits most of it. A name goes first, since an old id
    /// may have been given to another station.
    pub fn resolve(&self, mentions: &Mentions) -> Vec<Option<u32>> {
        let mut scores = BTreeMap::<u32, Vec<usize>>::new();
        for mention in mentions.all.keys() {
            let scores = scores.entry(mention.table).or_insert_with(|| vec![0; self.kinds.len()]);
            for (kind, score) in scores.iter_mut().enumerate() {
                let found = self.by_id(kind, mention.key());
                *score += usize::from(
                    found.is_some()
                        && self.by_name(&mention.name).is_none_or(|named| Some(named) == found),
                );
            }
        }
        let resolve = |mention: &Mention| {
            let scores = &scores[&mention.table];
            let kind = (0..scores.len()).rev().max_by_key(|&kind| scores[kind])?;
            let (by_id, by_name) = (self.by_id(kind, mention.key()), self.by_name(&mention.name));
            let found = if mention.id.is_empty() { by_id.or(by_name) } else { by_name.or(by_id) };
            // As in `0001 Mill Lane`.
            let without_id = || {
                let (id, name) = mention.name.split_once(' ')?;
                self.by_name(name).filter(|&named| self.find(id) == Some(named as usize))
            };
            found.or_else(without_id)
        };
        mentions.all.keys().map(resolve).collect()
    }
}
