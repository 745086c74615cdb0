//! The CSV files of studies: observations, and the points of a sweep.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::headers::{self, Heading};
use super::sheet::{Sheet, has_name, is_missing, numbers};
use super::split::Cell;
use crate::diagnostics::{Code, Diagnostic, Error, Source, nearest};
use crate::lang::{Result, drawn_observables, limits, settings, text};
use crate::model::{Observable, PopulationModel};

pub(super) const TIMES: &[&str] = &["time", "t", "times"];

pub struct Observation {
    pub time: f64,
    /// Its place among the observables.
    pub observable: usize,
    pub value: f64,
}

fn read(path: &Path) -> Result<Arc<Source>> {
    text::read(path, limits::DATA_BYTES)
}

/// One column of a sweep's file.
#[derive(Clone, Debug)]
pub struct Column {
    heading: Heading,
    has_numbers: bool,
    /// A fault in it matters only if it is a parameter's.
    values: Result<Vec<f64>>,
}

/// The columns of a sweep's file, and how many rows they have.
pub fn points(path: &Path) -> Result<(Vec<Column>, usize)> {
    let source = read(path)?;
    let mut sheet = Sheet::with_at_least(1, &source)?;
    let header = sheet.row(0);
    if numbers(&header) > 0 {
        // Decimal commas split a single column in two, and its header then looks like a title.
        sheet.take_header(false)?;
        let help = "put a parameter's name above each";
        return Err(sheet.error(&header, "no header names each column", help));
    }
    let column = |(cell, has_numbers)| Column {
        heading: Heading::of(&sheet, cell),
        has_numbers,
        values: Ok(Vec::new()),
    };
    let mut columns: Vec<_> = header.iter().zip(sheet.numeric_columns()).map(column).collect();
    sheet.take_header(true)?;
    for row in sheet.rows() {
        for (column, cell) in columns.iter_mut().zip(&row) {
            if let Ok(values) = &mut column.values {
                match sheet.number(cell) {
                    Ok(value) => values.push(value),
                    Err(error) => column.values = Err(error),
                }
            }
        }
    }
    if columns.iter().all(|column| column.values.is_err()) {
        let fault = columns.iter().find(|column| column.has_numbers).unwrap_or(&columns[0]);
        fault.values.clone()?;
    }
    let last = sheet.row(sheet.height() - 1);
    let adds_up = |values: &Vec<f64>| {
        let sum = values[values.len() - 1];
        (values.iter().sum::<f64>() - 2.0 * sum).abs() <= 1e-6 * sum.abs()
    };
    if has_name(&last, &["total", "sum"]) && columns.iter().flat_map(|it| &it.values).any(adds_up) {
        return Err(sheet.error(&last, "this looks like a row of totals", "remove it"));
    }
    Ok((columns, sheet.height()))
}

/// Each column that names one of these parameters, with its values.
pub fn swept_columns(
    columns: &[Column],
    parameters: &[&str],
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<(Heading, Vec<f64>)>> {
    let headings: Vec<_> = columns.iter().map(|column| column.heading.clone()).collect();
    let names = headers::matches(&headings, parameters, warnings)?;
    let (mut swept, mut unread) = (Vec::new(), Vec::new());
    let unknown =
        |heading: &Heading| settings::unknown(&heading.name, parameters, None).at(&heading.span);
    for (Column { heading, has_numbers, values }, name) in columns.iter().zip(&names) {
        match *name {
            Some(name) => {
                swept.push((Heading { name: name.into(), ..heading.clone() }, values.clone()?))
            }
            None if !has_numbers => {}
            None if headers::misspelt(heading, parameters, &names).is_some() => {
                return Err(unknown(heading));
            }
            None => unread.push(heading),
        }
    }
    if swept.is_empty() {
        return Err(unknown(unread.first().copied().unwrap_or(&headings[0])));
    }
    warnings
        .extend(headers::unread(&unread, "a column is swept if its header is a parameter's name"));
    Ok(swept)
}

/// What a header or a cell can name: one of `defined`, or anything that can be observed.
struct Names<'m> {
    model: &'m PopulationModel,
    defined: &'m [Observable],
    known: Vec<&'m str>,
}

impl<'m> Names<'m> {
    fn new(model: &'m PopulationModel, defined: &'m [Observable]) -> Self {
        let derived = model.derived.iter().map(|derived| &derived.observable);
        let known = (defined.iter().chain(&model.observables).chain(derived).map(|one| &*one.name))
            .chain(model.families.iter().filter(|one| !one.hidden).map(|one| &*one.name))
            .chain(model.populations.iter().map(|one| &*one.name));
        Self { model, defined, known: known.collect() }
    }

    /// Also an expression, and one that reads no count.
    fn get(&self, name: &str) -> Option<Observable> {
        self.defined.iter().find(|one| *one.name == *name).cloned().or_else(|| {
            drawn_observables(self.model, &[name.into()]).ok().filter(|all| all.len() == 1)?.pop()
        })
    }

    /// What each heading stands for, if that reads counts. With `is_needed`, it has to.
    fn resolve(
        &self,
        headings: &[Heading],
        is_needed: bool,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Vec<Option<Observable>>> {
        let is_parameter = |name: &&str| self.model.parameters.iter().any(|one| one.name == *name);
        let parameters = headings.iter().map(|heading| &*heading.name).filter(is_parameter);
        let known: Vec<_> = self.known.iter().copied().chain(parameters).collect();
        let names = headers::matches(headings, &known, warnings)?;
        let observable = |(heading, name): (&Heading, &Option<&str>)| {
            let found = self.get(name.unwrap_or(&heading.name));
            match found.filter(|found| found.value.reads_counts()) {
                Some(found) => Ok(Some(Observable { span: heading.span.clone(), ..found })),
                None if is_needed => Err(self.unknown(heading)),
                None => Ok(None),
            }
        };
        headings.iter().zip(&names).map(observable).collect()
    }

    fn unknown(&self, Heading { name, span }: &Heading) -> Diagnostic {
        let help = match nearest(name, self.known.iter().copied()) {
            Some(known) => format!("did you mean `{known}`?"),
            None => format!("rename it, or define it with `--observe '{name}=EXPR'`"),
        };
        Diagnostic::new(Code::UnknownName, format!("the model has no observable `{name}`"))
            .at(span)
            .with_help(help)
    }
}

fn heading(sheet: &Sheet, cell: &Cell) -> Heading {
    Heading { name: cell.text.trim_start_matches('#').into(), span: sheet.cell_span(cell) }
}

/// The columns that stand for observables. Remarks are passed over, and other numbers with a warning.
fn observed_columns(
    sheet: &Sheet,
    time: usize,
    names: &Names,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<(usize, Observable)>> {
    let (header, numeric) = (sheet.row(0), sheet.numeric_columns());
    let others: Vec<_> = (0..sheet.width).filter(|&column| column != time).collect();
    let headings: Vec<_> = others.iter().map(|&column| heading(sheet, &header[column])).collect();
    let found = names.resolve(&headings, false, warnings)?;
    let taken: Vec<_> = found.iter().map(|one| one.as_ref().map(|one| &*one.name)).collect();
    let (mut observed, mut unread) = (Vec::new(), Vec::new());
    for (at, (heading, &column)) in headings.iter().zip(&others).enumerate() {
        match &found[at] {
            Some(one) if taken[..at].contains(&taken[at]) => {
                let message = format!("two columns are called `{}`", one.name);
                return Err(sheet.cell_error(&header[column], &message, "rename or remove one"));
            }
            Some(one) => observed.push((column, one.clone())),
            None if !numeric[column] => {}
            None if headers::misspelt(heading, &names.known, &taken).is_some() => {
                return Err(names.unknown(heading));
            }
            None => unread.push(heading),
        }
    }
    // With `day,T`, the column that looks like the time is a count.
    let is_doubtful = !unread.is_empty() && names.known.contains(&&*header[time].text);
    if observed.is_empty() || is_doubtful {
        return Err(names.unknown(unread.first().copied().unwrap_or(&headings[0])));
    }
    let help =
        "a column is read if its header names an observable; `--observe NAME=EXPR` defines one";
    warnings.extend(headers::unread(&unread, help));
    Ok(observed)
}

/// What the data observe, their values, and the times of their rows without a value.
type Observed = (Vec<Observable>, Vec<Observation>, Vec<f64>);

/// A column of times and one for each observable, or the three columns that `trace` writes. There
/// may be `most` observations.
pub fn observations(
    path: &Path,
    (model, defined): (&PopulationModel, &[Observable]),
    most: usize,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Observed, Error> {
    let (source, names) = (read(path)?, Names::new(model, defined));
    let mut sheet = Sheet::read(&source)?;
    sheet.skip_to_header(TIMES);
    let header = sheet.row(0);
    let time = sheet.column(TIMES)?.ok_or_else(|| {
        let help = "name the columns in the first row, as in `time,I,R`";
        sheet.error(&header, "no column is called `time`", help)
    })?;
    let long = sheet.column(&["observable"])?.zip(sheet.column(&["value"])?);
    let wide = match long {
        Some(_) => Vec::new(),
        None => observed_columns(&sheet, time, &names, warnings)?,
    };
    sheet.take_header(true)?;
    let (mut observables, mut spellings) = (IndexMap::new(), FxHashMap::default());
    let (mut all, mut gaps, mut count) = (Vec::new(), Vec::new(), 0);
    for row in sheet.rows() {
        let mut cells: Vec<_> = wide.iter().map(|(column, one)| (one, &row[*column])).collect();
        if let Some((name, value)) = long.filter(|&(_, value)| !is_missing(&row[value].text)) {
            if !spellings.contains_key(&row[name].text) {
                let found = names.resolve(&[heading(&sheet, &row[name])], true, warnings)?;
                spellings.insert(row[name].text.clone(), found);
            }
            cells.extend(spellings[&row[name].text].iter().flatten().map(|one| (one, &row[value])));
        }
        cells.retain(|(_, cell)| !is_missing(&cell.text));
        if cells.is_empty() && gaps.len() < most {
            gaps.extend(sheet.number(&row[time]).ok());
        }
        for (one, cell) in cells {
            let entry = observables.entry(Arc::clone(&one.name));
            let observable = entry.index();
            entry.or_insert_with(|| one.clone());
            let (when, value) = (sheet.number(&row[time])?, sheet.number(cell)?);
            if !(0.0..=1e300).contains(&when) {
                let help = "count from the model's start, at 0";
                return Err(sheet.cell_error(&row[time], "this time is out of range", help).into());
            }
            count += 1;
            all.extend((count <= most).then_some(Observation { time: when, observable, value }));
        }
    }
    if count > most {
        let message = format!("{count} observations are over the limit of {most}");
        let error = Diagnostic::new(Code::TooLarge, message);
        return Err(error.with_help("thin the rows: close ones say much the same").into());
    }
    if all.iter().all(|one| one.time == 0.0) {
        let help = "add rows with later times";
        return Err(sheet.error(&header, "nothing is observed after time 0", help).into());
    }
    Ok((observables.into_values().collect(), all, gaps))
}
