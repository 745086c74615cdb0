//! Reads GBFS 1 to 3 and TfL's XML, as rows with a cell for each of a station's fields.

use std::io::Read;

use csv::ByteRecord;
use serde_json::Value;

use super::Item;
use super::archive::damaged;
use super::cells::decode;
use super::roles::{Kind, Layout, Row, Vocabulary};
use crate::bikes::Result;
use crate::diagnostics::{Code, Diagnostic};

struct Feed<'a> {
    name: &'a str,
    kind: Kind,
    vocabulary: &'a mut Vocabulary,
    visit: &'a mut dyn FnMut(Item) -> Result<()>,
    /// The fields of the last station, which the next is likely to have too.
    known: Option<(ByteRecord, Layout)>,
    stations: u64,
    misfits: Vec<String>,
}

impl Feed<'_> {
    fn station<'k>(&mut self, fields: impl Iterator<Item = (&'k str, String)>) -> Result<()> {
        let (mut header, mut cells) = (ByteRecord::new(), ByteRecord::new());
        for (key, value) in fields {
            header.push_field(key.as_bytes());
            cells.push_field(value.as_bytes());
        }
        self.known.take_if(|known| known.0 != header);
        let (_, layout) =
            self.known.get_or_insert_with(|| (header.clone(), self.vocabulary.layout(&header)));
        self.stations += 1;
        let row = Row {
            layout,
            cells: &cells,
            file: self.name,
            at: ("station", self.stations),
            has_semicolons: false,
        };
        if layout.missing(self.kind).is_empty() {
            return (self.visit)(Item::Row(&row));
        }
        self.misfits.push(row.place());
        Ok(())
    }

    /// Documents may follow each other, as in a recording of a feed.
    fn gbfs(&mut self, text: &str) -> Result<()> {
        for document in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
            let document = document.map_err(|error| damaged(self.name, error))?;
            for station in document["data"]["stations"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_object)
            {
                let fields = station.iter().map(|(key, value)| (key.as_str(), cell(value)));
                self.station(fields.chain([("time", cell(&document["last_updated"]))]))?;
            }
        }
        Ok(())
    }

    fn xml(&mut self, text: &str) -> Result<()> {
        // The parser recurses, and a list of stations is three levels deep.
        let mut depth = 0usize;
        for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
            let is_empty = tag.split('>').next().is_some_and(|tag| tag.ends_with('/'));
            depth = if tag.starts_with('/') {
                depth.saturating_sub(1)
            } else {
                depth + usize::from(!is_empty)
            };
            if depth > 50 {
                return Ok(());
            }
        }
        let document =
            roxmltree::Document::parse(text).map_err(|error| damaged(self.name, error))?;
        let root = document.root_element();
        for station in root.children().filter(|node| node.has_tag_name("station")) {
            let fields = station.children().filter(|node| node.is_element());
            let fields = fields
                .map(|field| (field.tag_name().name(), field.text().unwrap_or_default().into()));
            self.station(
                fields.chain([("time", root.attribute("lastUpdate").unwrap_or_default().into())]),
            )?;
        }
        Ok(())
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        // GBFS 3 has a name in each language.
        _ => value[0]["text"].as_str().unwrap_or_default().into(),
    }
}

/// Whether a text starts as JSON or XML does. A table's title may be in square brackets.
pub fn is_feed(start: &str) -> bool {
    let start = start.trim_start();
    start.starts_with('<') || start.trim_start_matches('[').trim_start().starts_with('{')
}

pub fn read(
    name: &str,
    text: &mut dyn Read,
    kind: Kind,
    vocabulary: &mut Vocabulary,
    visit: &mut dyn FnMut(Item) -> Result<()>,
) -> Result<()> {
    let mut bytes = Vec::new();
    text.read_to_end(&mut bytes).map_err(|error| damaged(name, error))?;
    visit(Item::Table(name, None))?;
    let mut feed =
        Feed { name, kind, vocabulary, visit, known: None, stations: 0, misfits: Vec::new() };
    match decode(&bytes).trim() {
        text if text.starts_with('<') => feed.xml(text),
        text => feed.gbfs(text),
    }?;
    if feed.misfits.len() as u64 == feed.stations {
        let file = if kind == Kind::Status { "station_status" } else { "station_information" };
        return Err(Diagnostic::new(Code::NoColumns, format!("`{name}` has no {kind}"))
            .with_help(format!("give GBFS's `{file}.json`, TfL's XML, or a CSV file")));
    }
    feed.misfits.into_iter().try_for_each(|place| (feed.visit)(Item::Misfit(place)))
}
