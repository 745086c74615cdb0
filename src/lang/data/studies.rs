//! The CSV files of studies: observations, and the points of a sweep.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;

use super::sheet::{Sheet, is_missing, numbers};
use super::split::Cell;
use crate::diagnostics::{Code, Diagnostic, Error, Source, Span, nearest};
use crate::lang::{Result, drawn_observables, limits, text};
use crate::model::{Model, Observable};

const TIMES: &[&str] = &["time", "t", "times"];

pub struct Observation {
    pub time: f64,
    /// Its place among the observables.
    pub observable: usize,
    pub value: f64,
}

fn read(path: &Path) -> Result<Arc<Source>> {
    text::read(path, limits::DATA_BYTES)
}

/// A name in a header, with its place.
type Heading = (String, Span);

/// A file's header, and its rows of numbers.
pub fn points(path: &Path) -> Result<(Vec<Heading>, Vec<Vec<f64>>)> {
    let source = read(path)?;
    let mut sheet = Sheet::with_at_least(1, &source)?;
    let has_numbers = numbers(&sheet.rows[0]) > 0;
    if has_numbers {
        // Decimal commas split a single column in two, and its header then looks like a title.
        sheet.take_header(false)?;
    }
    if has_numbers || sheet.rows[0].iter().any(|cell| cell.text.is_empty()) {
        return Err(sheet.error(
            &sheet.rows[0],
            "no header names each column",
            "put a parameter's name above each",
        ));
    }
    let name = |cell: &Cell| (cell.text.to_string(), sheet.span(std::slice::from_ref(cell)));
    let names = sheet.rows[0].iter().map(name).collect();
    sheet.take_header(true)?;
    let rows = sheet.rows.iter().map(|row| row.iter().map(|cell| sheet.number(cell)).collect());
    Ok((names, rows.collect::<Result<_>>()?))
}

/// What a column's name stands for: one of `defined`, or a name in the model.
fn observable(
    cell: &Cell,
    sheet: &Sheet,
    model: &Model,
    defined: &[Observable],
) -> Result<Observable> {
    let (name, span) = (cell.text.trim_start_matches('#'), sheet.span(std::slice::from_ref(cell)));
    let known = defined.iter().find(|one| *one.name == *name).cloned();
    let found = known.or_else(|| {
        drawn_observables(model, &[name.into()]).ok().filter(|all| all.len() == 1)?.pop()
    });
    if let Some(found) = found.filter(|found| found.value.reads_counts()) {
        return Ok(Observable { span, ..found });
    }
    let all: Vec<_> =
        defined.iter().chain(&model.observables).cloned().chain(model.amounts()).collect();
    let names =
        all.iter().map(|one| &*one.name).chain(model.populations.iter().map(|one| &*one.name));
    let help = match nearest(name, names) {
        Some(known) => format!("did you mean `{known}`?"),
        None => format!("rename or remove the column, or define it with `--observe '{name}=EXPR'`"),
    };
    Err(Diagnostic::new(Code::UnknownName, format!("the model has no observable `{name}`"))
        .at(&span)
        .with_help(help))
}

/// A column of times and one for each observable, or the three columns that `trace` writes.
pub fn observations(
    path: &Path,
    model: &Model,
    defined: &[Observable],
) -> Result<(Vec<Observable>, Vec<Observation>), Error> {
    let source = read(path)?;
    let mut sheet = Sheet::read(&source)?;
    sheet.skip_to_header(TIMES);
    let time = sheet.column(TIMES)?.ok_or_else(|| {
        sheet.error(
            &sheet.rows[0],
            "no column is called `time`",
            "name the columns in the first row, as in `time,I,R`",
        )
    })?;
    let long = sheet.column(&["observable"])?.zip(sheet.column(&["value"])?);
    let header = sheet.rows[0].clone();
    for (column, cell) in
        header.iter().enumerate().filter(|&(column, _)| column != time && long.is_none())
    {
        observable(cell, &sheet, model, defined)?;
        if header[..column].iter().any(|earlier| earlier.text == cell.text) {
            return Err(sheet
                .cell_error(
                    cell,
                    &format!("two columns are called `{}`", cell.text),
                    "rename or remove one",
                )
                .into());
        }
    }
    sheet.take_header(true)?;
    let (mut observables, mut all) = (IndexMap::new(), Vec::new());
    for row in &sheet.rows {
        let cells: Vec<_> = match long {
            Some((name, value)) => vec![(&row[name], &row[value])],
            None => (0..sheet.width)
                .filter(|&column| column != time)
                .map(|column| (&header[column], &row[column]))
                .collect(),
        };
        for (name, cell) in cells.into_iter().filter(|(_, cell)| !is_missing(&cell.text)) {
            if !observables.contains_key(&name.text) {
                observables.insert(name.text.clone(), observable(name, &sheet, model, defined)?);
            }
            let time = match sheet.number(&row[time])? {
                time @ 0.0..=1e300 => time,
                _ => {
                    return Err(sheet
                        .cell_error(
                            &row[time],
                            "this time is out of range",
                            "count from the model's start, at 0",
                        )
                        .into());
                }
            };
            all.push(Observation {
                time,
                observable: observables.get_index_of(&name.text).unwrap_or_default(),
                value: sheet.number(cell)?,
            });
        }
    }
    if all.iter().all(|one| one.time == 0.0) {
        return Err(sheet
            .error(&header, "nothing is observed after time 0", "add rows with later times")
            .into());
    }
    Ok((observables.into_values().collect(), all))
}
