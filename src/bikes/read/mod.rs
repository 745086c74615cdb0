//! Reads an operator's files.
//!
//! `archive` opens them. `tables` and `feeds` turn each format into rows whose cells have `roles`, by their
//! headers or by `inference`, from which `trips` and `stations` take what they need. `directory` says which station is meant.

mod archive;
mod cells;
mod directory;
mod feeds;
mod inference;
mod json;
mod roles;
mod stations;
mod tables;
mod times;
mod trips;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use indicatif::HumanCount;
use jiff::tz::TimeZone;

use super::Result;
use crate::diagnostics::{Code, Diagnostic, nearest};
pub(super) use cells::loose_name;
pub(super) use directory::{Directory, Identity, Mentions, loose_id};
use roles::{Kind, Role, Row, Vocabulary};
pub(super) use stations::{Listing, Reading};
pub(super) use trips::Trip;

/// How to read a date such as 03/04/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// As 3 April.
    DayFirst,
    /// As 4 March.
    MonthFirst,
}

/// An operator's files, and how to read them. Each may be plain, `.gz` or `.zip`, or a folder.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Data {
    pub(super) trips: Vec<PathBuf>,
    pub(super) stations: Vec<PathBuf>,
    pub(super) status: Vec<PathBuf>,
    columns: Vec<(String, String)>,
    order: Option<DateOrder>,
    encoding: Option<String>,
}

impl Data {
    /// No files yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds trips: CSV, or a list in JSON.
    pub fn trips(mut self, path: impl Into<PathBuf>) -> Self {
        self.trips.push(path.into());
        self
    }

    /// Adds a list of stations: GBFS or other JSON, TfL's XML or CSV.
    pub fn stations(mut self, path: impl Into<PathBuf>) -> Self {
        self.stations.push(path.into());
        self
    }

    /// Adds snapshots of the stations' bikes and free docks: GBFS or other JSON, TfL's XML or CSV.
    pub fn status(mut self, path: impl Into<PathBuf>) -> Self {
        self.status.push(path.into());
        self
    }

    /// Says which column has a role, such as `start_time`.
    pub fn column(mut self, role: impl Into<String>, header: impl Into<String>) -> Self {
        self.columns.push((role.into(), header.into()));
        self
    }

    /// For files whose dates do not show their order.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self { order: Some(order), ..self }
    }

    /// Such as `windows-1250`. By default, text is UTF-8, UTF-16 or else Windows-1252.
    pub fn encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// All that were added.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.trips.iter().chain(&self.stations).chain(&self.status).map(PathBuf::as_path)
    }
}

/// What was left out or assumed on the way.
#[derive(Default)]
pub(super) struct Notes {
    /// By reason: how many rows, and where the first is, if that is known.
    pub skipped: BTreeMap<&'static str, (u64, String)>,
    warnings: Vec<Diagnostic>,
}

impl Notes {
    /// `reason` reads on from a number.
    pub fn skip(&mut self, reason: &'static str, first: impl FnOnce() -> String) {
        self.skipped.entry(reason).or_insert_with(|| (0, first())).0 += 1;
    }

    pub fn assume(&mut self, message: String, help: &str) {
        self.warnings.push(Diagnostic::new(Code::Assumed, message).with_help(help));
    }

    fn remark(&mut self, remark: Remark) {
        match remark {
            Remark::Skipped(reason, place) => self.skip(reason, || place),
            Remark::Inferred(roles) => {
                let message = format!("by their contents, the trips' columns are taken as {roles}");
                if self.warnings.iter().all(|warning| warning.message() != message) {
                    self.assume(message, "correct or confirm each with `--column ROLE=HEADER`");
                }
            }
        }
    }

    fn summary(&self) -> String {
        let line = |(reason, (count, first)): (&&str, &(u64, String))| match first.is_empty() {
            true => format!("{} {reason}", HumanCount(*count)),
            false => format!("{} {reason}, such as {first}", HumanCount(*count)),
        };
        self.skipped.iter().map(line).collect::<Vec<_>>().join("\n")
    }

    /// The error for when nothing is left to work with.
    pub fn nothing(&self, message: String, help: &str) -> Diagnostic {
        Diagnostic::new(Code::NoData, message)
            .with_help([help, &self.summary()].join("\n").trim_end())
    }

    pub fn into_warnings(self) -> Vec<Diagnostic> {
        let count: u64 = self.skipped.values().map(|reason| reason.0).sum();
        let message = format!("{} of the rows could not be used in full", HumanCount(count));
        let skipped = (count > 0)
            .then(|| Diagnostic::new(Code::SkippedRows, message).with_help(self.summary()));
        skipped.into_iter().chain(self.warnings).collect()
    }
}

/// Names the first few.
pub(super) fn some_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().take(6).map(|name| format!("`{name}`")).collect();
    if names.len() > 5 { names[..5].join(", ") + " and more" } else { names.join(", ") }
}

/// What a format's reader hands over.
enum Item<'a> {
    /// The rows that follow have another header, which may show the order of their dates.
    Table(&'a str, Option<DateOrder>),
    Row(&'a Row<'a>),
    /// A row that does not fit its header, and where it is.
    Misfit(String),
}

/// What a format's reader has to say of a whole file.
enum Remark {
    /// The roles that were found from the contents, as `--column` would give them.
    Inferred(String),
    /// As for `Notes::skip`.
    Skipped(&'static str, String),
}

type Visitor<'v> = &'v mut dyn FnMut(Item, &mut Notes) -> Result<()>;

pub(super) struct Reader<'a> {
    data: &'a Data,
    zone: &'a TimeZone,
    encoding: Option<&'static Encoding>,
    vocabulary: Vocabulary,
    pub notes: Notes,
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a Data, zone: &'a TimeZone) -> Result<Self> {
        let encoding = data.encoding.as_ref().map(|label| {
            let unknown = || {
                Diagnostic::new(Code::BadSetting, format!("there is no encoding called `{label}`"))
                    .with_help("give a name such as `windows-1250` or `shift_jis`")
            };
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
        });
        let chosen = data.columns.iter().map(|(name, header)| match Role::named(name) {
            Some(role) => Ok((role, header.clone())),
            None => {
                let help = nearest(name, Role::names()).map_or_else(
                    || format!("the roles are {}", Role::names().collect::<Vec<_>>().join(", ")),
                    |role| format!("did you mean `{role}`?"),
                );
                Err(Diagnostic::new(Code::BadSetting, format!("no column has the role `{name}`"))
                    .with_help(help))
            }
        });
        let vocabulary = Vocabulary::new(chosen.collect::<Result<_>>()?);
        Ok(Self {
            data,
            zone,
            encoding: encoding.transpose()?,
            vocabulary,
            notes: Notes::default(),
        })
    }

    fn read(&mut self, paths: &[PathBuf], kind: Kind, visit: Visitor) -> Result<()> {
        let mut seen = BTreeSet::new();
        for path in
            paths.iter().filter(|path| seen.insert(path.canonicalize().unwrap_or(path.into())))
        {
            // An archive may have other files too, such as a licence.
            let (mut read, mut others) = (0, Vec::new());
            archive::each_file(path, self.encoding, &mut |name, start, text| {
                let mut forward = |item: Item| visit(item, &mut self.notes);
                let outcome = if feeds::is_feed(&cells::decode(start), kind) {
                    feeds::read(name, text, kind, &mut self.vocabulary, &mut forward)
                } else {
                    tables::read(name, (start, text), kind, &mut self.vocabulary, &mut forward)
                };
                match outcome {
                    Err(other) if other.is(Code::NoColumns) => {
                        others.push((name.to_owned(), other))
                    }
                    outcome => {
                        outcome?.into_iter().for_each(|remark| self.notes.remark(remark));
                        read += 1;
                    }
                }
                Ok(())
            })?;
            match (read, others.len()) {
                (0, 0) => {
                    return Err(Diagnostic::new(
                        Code::NoColumns,
                        format!("`{}` holds no file", path.display()),
                    )
                    .with_help("give the files themselves"));
                }
                (0, _) => return Err(others.swap_remove(0).1),
                (_, 0) => {}
                _ => {
                    let names = some_of(others.iter().map(|other| other.0.as_str()));
                    self.notes.assume(
                        format!("no {kind} were found in {names}"),
                        "if there are some, name their columns with `--column`",
                    );
                }
            }
        }
        Ok(())
    }

    /// Fails if a column that was named is in none of the files.
    pub fn finish(self) -> Result<Notes> {
        match self.vocabulary.unused() {
            Some(header) => {
                Err(Diagnostic::new(Code::NoColumns, format!("no file has the column `{header}`"))
                    .with_help("check what `--column` says"))
            }
            None => Ok(self.notes),
        }
    }
}
