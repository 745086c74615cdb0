//! Reads GBFS 1 to 3, other lists in JSON, and TfL's XML, as rows with a cell for each of an entry's fields.

use std::io::Read;

use csv::ByteRecord;
use jiff::tz::TimeZone;
use rustc_hash::FxHashSet;
use serde_json::Value;

use super::archive::damaged;
use super::cells::{decode, loose_name};
use super::json::{self, Fields};
use super::roles::{Kind, Layout, Row, Vocabulary};
use super::times::Stamp;
use super::{DateOrder, Item, Remark};
use crate::bikes::Result;
use crate::diagnostics::{Code, Diagnostic};

const DOCUMENT_TIMES: [&str; 3] = ["last_updated", "lastUpdatedOther", "executionTime"];
/// These two are without case or punctuation, the best first.
const ENTRY_TIMES: [&str; 8] = [
    "time",
    "timestamp",
    "lastupdated",
    "lastupdate",
    "datetime",
    "duedate",
    "modified",
    "lastreported",
];
const IDS: [&str; 6] = ["stationid", "id", "stationcode", "number", "station", "name"];

struct Feed<'a> {
    name: &'a str,
    kind: Kind,
    vocabulary: &'a mut Vocabulary,
    visit: &'a mut dyn FnMut(Item) -> Result<()>,
    /// The fields of the last entry, which the next is likely to have too.
    known: Option<(ByteRecord, Layout)>,
    entries: u64,
    misfits: Vec<String>,
}

impl Feed<'_> {
    fn entry<'k>(&mut self, fields: impl Iterator<Item = (&'k str, String)>) -> Result<()> {
        let (mut header, mut cells) = (ByteRecord::new(), ByteRecord::new());
        for (key, value) in fields {
            header.push_field(key.as_bytes());
            cells.push_field(value.as_bytes());
        }
        self.known.take_if(|known| known.0 != header);
        let (_, layout) =
            self.known.get_or_insert_with(|| (header.clone(), self.vocabulary.layout(&header)));
        self.entries += 1;
        let row = Row {
            layout,
            cells: &cells,
            file: self.name,
            at: (if self.kind == Kind::Trips { "trip" } else { "station" }, self.entries),
            has_semicolons: false,
        };
        if layout.missing(self.kind).is_empty() {
            return (self.visit)(Item::Row(&row));
        }
        self.misfits.push(row.place());
        Ok(())
    }

    /// A snapshot has its document's time, or else the latest of its stations'. In a list that has a
    /// station more than once, each entry has its own.
    fn snapshot(&mut self, document: &Value, entries: Vec<Fields>) -> Result<()> {
        fn first<'f>(fields: &'f Fields, names: &[&str]) -> Option<&'f String> {
            let named = |name: &&str| fields.iter().find(|field| loose_name(field.0) == *name);
            names.iter().find_map(named).map(|field| &field.1)
        }
        let given = DOCUMENT_TIMES.iter().find_map(|key| document.get(key)).map(json::cell);
        let time = given.or_else(|| {
            let ids = FxHashSet::from_iter(entries.iter().map(|fields| first(fields, &IDS)));
            let times = entries.iter().filter_map(|fields| first(fields, &ENTRY_TIMES));
            let instant =
                |text: &&String| Stamp::parse(text)?.instants(DateOrder::DayFirst, &TimeZone::UTC);
            times.max_by_key(instant).filter(|_| ids.len() == entries.len()).cloned()
        });
        for mut fields in entries {
            let time = time.clone().or_else(|| first(&fields, &ENTRY_TIMES).cloned());
            fields.retain(|field| loose_name(field.0) != "time");
            self.entry(fields.into_iter().chain(time.map(|time| ("time", time))))?;
        }
        Ok(())
    }

    fn fits(&mut self, fields: &Fields) -> bool {
        let header = ByteRecord::from_iter(fields.iter().map(|field| field.0));
        self.vocabulary.layout(&header).missing(self.kind).is_empty()
    }

    /// A recording of a feed goes on after a reply that is empty or broken. Trips have to be whole,
    /// since any that are missing would lower the demand.
    fn json(&mut self, text: &str) -> Result<Vec<Remark>> {
        let (mut remarks, mut broken, is_trips) = (Vec::new(), None, self.kind == Kind::Trips);
        let documents: &mut dyn Iterator<Item = _> =
            if is_trips { &mut json::items(text) } else { &mut json::documents(text) };
        for (nth, document) in (1..).zip(documents) {
            let place = format!("reply {nth} of `{}`", self.name);
            let document = match document {
                Ok(document) => document,
                Err(error) if is_trips => return Err(damaged(self.name, error)),
                Err(error) => {
                    broken.get_or_insert(error);
                    remarks
                        .push(Remark::Skipped("replies of a feed are cut short or damaged", place));
                    continue;
                }
            };
            let own = document.as_object().map(json::fields);
            let listed =
                json::entries(&document).iter().filter_map(Value::as_object).map(json::fields);
            let entries = match (own, Vec::from_iter(listed)) {
                (Some(own), listed)
                    if listed.first().is_none_or(|it| !self.fits(it))
                        && (is_trips && listed.is_empty() || self.fits(&own)) =>
                {
                    vec![own]
                }
                (_, listed) => listed,
            };
            if entries.is_empty() {
                remarks.push(Remark::Skipped("replies of a feed have no station", place));
            } else if is_trips {
                entries.into_iter().try_for_each(|fields| self.entry(fields.into_iter()))?;
            } else {
                self.snapshot(&document, entries)?;
            }
        }
        broken
            .filter(|_| self.entries == 0)
            .map_or(Ok(remarks), |error| Err(damaged(self.name, error)))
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
            self.entry(
                fields.chain([("time", root.attribute("lastUpdate").unwrap_or_default().into())]),
            )?;
        }
        Ok(())
    }
}

/// Whether a text starts as JSON or XML does. A table's title may be in square brackets.
pub fn is_feed(start: &str, kind: Kind) -> bool {
    let start = start.trim_start();
    start.starts_with('<') && kind != Kind::Trips
        || start.trim_start_matches('[').trim_start().starts_with('{')
}

pub fn read(
    name: &str,
    text: &mut dyn Read,
    kind: Kind,
    vocabulary: &mut Vocabulary,
    visit: &mut dyn FnMut(Item) -> Result<()>,
) -> Result<Vec<Remark>> {
    let mut bytes = Vec::new();
    text.read_to_end(&mut bytes).map_err(|error| damaged(name, error))?;
    visit(Item::Table(name, None))?;
    let mut feed =
        Feed { name, kind, vocabulary, visit, known: None, entries: 0, misfits: Vec::new() };
    let remarks = match decode(&bytes).trim() {
        text if text.starts_with('<') => feed.xml(text).map(|()| Vec::new()),
        text => feed.json(text),
    }?;
    if feed.misfits.len() as u64 == feed.entries {
        let help = match kind {
            Kind::Trips => "name its fields with `--column ROLE=KEY`",
            Kind::Stations => "give GBFS's `station_information.json`, TfL's XML, or a CSV file",
            Kind::Status => "give GBFS's `station_status.json`, TfL's XML, or a CSV file",
        };
        return Err(
            Diagnostic::new(Code::NoColumns, format!("`{name}` has no {kind}")).with_help(help)
        );
    }
    feed.misfits.into_iter().try_for_each(|place| (feed.visit)(Item::Misfit(place)))?;
    Ok(remarks)
}
