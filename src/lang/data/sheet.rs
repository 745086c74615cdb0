//! The rectangle of a CSV file: its title, header, rows and way of writing numbers.
//!
//! A row is split again whenever it is read, since its cells take thirty times the memory of its text.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::split::{self, Cell, Line, Row};
use crate::diagnostics::{Code, Diagnostic, Source, Span};
use crate::lang::{Result, counted};
use crate::model::table::Atom;

pub struct Sheet<'s> {
    source: &'s Arc<Source>,
    /// Of at least one row, each of `width` cells. The header is the first, until it is taken.
    lines: Vec<Line>,
    /// Which of the file's columns hold anything. Spreadsheets export those beside a table too.
    used: Vec<bool>,
    pub width: usize,
    /// The last line above the rectangle, unless all are comments.
    title: Option<Span>,
    delimiter: char,
    /// Whether some number can only be read with a decimal comma, and with a decimal point.
    shows_comma: bool,
    shows_point: bool,
}

impl<'s> Sheet<'s> {
    pub fn read(source: &'s Arc<Source>) -> Result<Self> {
        Self::with_at_least(2, source)
    }

    /// It has to have one column, or two.
    pub fn with_at_least(columns: usize, source: &'s Arc<Source>) -> Result<Self> {
        let (delimiter, lines) = split::rows(source)?;
        let (used, width, title, shows_comma, shows_point) = Default::default();
        let mut sheet =
            Self { source, lines, used, width, title, delimiter, shows_comma, shows_point };
        sheet.note_used_columns();
        let width = sheet.usual_width();
        sheet.width = width;
        sheet.require_columns(columns)?;
        let had_title = sheet.drop_title();
        let uneven = sheet.widths().position(|cells| cells != width);
        if let Some(row) = uneven.map(|row| sheet.row(row)) {
            let cells = counted(row.len(), "cell", "cells");
            let message = format!("this row has {cells}, where others have {width}");
            let help = "give each row one cell for each column; quote a cell that holds a comma";
            return Err(sheet.error(&row, &message, help));
        }
        // The title may have stood beside the table.
        if had_title {
            sheet.note_used_columns();
            sheet.width = sheet.used.iter().filter(|&&is_used| is_used).count();
            sheet.require_columns(columns)?;
        }
        sheet.note_decimal_marks();
        Ok(sheet)
    }

    fn cells(&self, row: usize) -> impl Iterator<Item = Cell<'s>> + use<'s> {
        let cells = split::cells(self.source, self.lines[row].start as usize, self.delimiter);
        cells.map(|cell| cell.expect("it was split before"))
    }

    pub fn row(&self, row: usize) -> Row<'s> {
        let mut cells = Row::new();
        self.cells(row).zip(&self.used).filter(|cell| *cell.1).for_each(|cell| cells.push(cell.0));
        cells
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'s>> {
        (0..self.height()).map(|row| self.row(row))
    }

    pub fn height(&self) -> usize {
        self.lines.len()
    }

    /// The number of cells in each row, found without splitting it.
    fn widths(&self) -> impl Iterator<Item = usize> {
        let used = |line: &Line| self.used[..line.cells as usize].iter().filter(|&&is| is).count();
        self.lines.iter().map(used)
    }

    /// The most common of those; of several, the largest.
    fn usual_width(&self) -> usize {
        let mut counts = BTreeMap::new();
        let is_prose = |row: &Row| row.len() == 1 && !is_number(&row[0].text);
        for width in self.widths().skip(self.rows().take_while(is_prose).count()) {
            *counts.entry(width).or_insert(0_usize) += 1;
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
    }

    fn note_used_columns(&mut self) {
        let widest = self.lines.iter().map(|line| line.cells as usize).max().unwrap_or(0);
        let (mut used, mut unused) = (vec![false; widest], widest);
        for (column, cell) in (0..self.height()).flat_map(|row| self.cells(row).enumerate()) {
            if !cell.text.is_empty() && !std::mem::replace(&mut used[column], true) {
                unused -= 1;
            }
            if unused == 0 {
                break;
            }
        }
        self.used = used;
    }

    fn require_columns(&self, columns: usize) -> Result<()> {
        let first = self.rows().next().ok_or_else(|| self.no_rows())?;
        if self.width < columns && columns == 1 {
            return Err(self.no_rows());
        } else if self.width < columns {
            let help = "separate the columns with commas, semicolons or tabs";
            return Err(self.error(&first, "this table has only one column", help));
        }
        Ok(())
    }

    fn note_decimal_marks(&mut self) {
        let has = |mark| self.source.text.contains(mark);
        let shows = |mark: char| {
            let mut texts = (0..self.height()).flat_map(|row| self.cells(row)).map(|it| it.text);
            let could_hold = has(mark) && (mark != self.delimiter || has('"'));
            could_hold
                && texts.any(|it| it.contains(mark) && is_number(&it) && !could_be_grouped(&it))
        };
        (self.shows_comma, self.shows_point) = (shows(','), shows('.'));
    }

    /// Whether there was one.
    fn drop_title(&mut self) -> bool {
        let width = self.width;
        let filled = |row: &Row| row.iter().filter(|cell| !cell.text.is_empty()).count();
        let is_odd =
            |row: &Row| (row.len() != width || filled(row) == 1) && numbers(row) < filled(row);
        // pandas leaves its index without a header.
        let is_indexed = |row: &Row| width == 2 && row.len() == 2 && row[0].text.is_empty();
        let is_plain_title =
            |row: &Row| (row.len() < width || filled(row) == 1 || width == 1) && numbers(row) == 0;
        let odd = self.rows().take_while(is_odd).count();
        let lines = match (odd < self.height()).then(|| self.row(odd)) {
            // Above a header, a title may hold numbers and any number of commas.
            Some(header) if numbers(&header) == 0 => odd,
            // The header of a single column looks like a title.
            _ => {
                let plain =
                    self.rows().take_while(|row| is_plain_title(row) && !is_indexed(row)).count();
                plain.saturating_sub(usize::from(width == 1))
            }
        };
        let mut above = (0..lines).map(|row| self.row(row));
        self.title = above.rfind(|row| !row[0].text.starts_with('#')).map(|row| self.span(&row));
        self.lines.drain(..lines);
        lines > 0
    }

    /// Drops a title as wide as the table, where the header has one of `names` and every row of
    /// data has two numbers.
    pub fn skip_to_header(&mut self, names: &[&str]) {
        let is_above_data = |row: &Row| numbers(row) < 2;
        let header = self.rows().take_while(is_above_data).position(|row| has_name(&row, names));
        let lines = header.unwrap_or(0);
        if lines > 0 {
            self.lines.drain(..lines);
            self.note_decimal_marks();
        }
    }

    /// Removes the first row if `is_header`. Without a header, a title could be a damaged row.
    pub fn take_header(&mut self, is_header: bool) -> Result<()> {
        if is_header {
            self.lines.remove(0);
        } else if let Some(title) = &self.title {
            let message = format!("this line does not fit the {} columns below it", self.width);
            return Err(Diagnostic::new(Code::BadTable, message).at(title).with_help(
                "complete it, or put a header under it if it is a title; in a file separated by \
                 commas, write decimals with a point",
            ));
        }
        if self.lines.is_empty() { Err(self.no_rows()) } else { Ok(()) }
    }

    /// The column that the first row calls by the earliest of `names`. Case matters only where two
    /// headers differ in nothing else.
    pub fn column(&self, names: &[&str]) -> Result<Option<usize>> {
        let header = self.row(0);
        for name in names {
            let mut found =
                Vec::from_iter((0..self.width).filter(|&at| is_called(&header[at], name)));
            if found.iter().any(|&at| header[at].text == *name) {
                found.retain(|&at| header[at].text == *name);
            }
            match found[..] {
                [] => {}
                [column] => return Ok(Some(column)),
                _ => {
                    let message = format!("two columns are called `{name}`");
                    return Err(self.error(&header, &message, "rename or remove one"));
                }
            }
        }
        Ok(None)
    }

    /// For each column, whether it has a number below the first row.
    pub fn numeric_columns(&self) -> Vec<bool> {
        let (mut found, mut rows) = (vec![false; self.width], self.rows().skip(1));
        while let Some(row) = rows.next().filter(|_| found.contains(&false)) {
            found.iter_mut().zip(&row).for_each(|(has, cell)| *has = *has || is_number(&cell.text));
        }
        found
    }

    pub fn atom(&self, cell: &Cell) -> Result<Atom> {
        match &*cell.text {
            "" => Err(self.cell_error(cell, "this cell is empty", "fill it, or remove the row")),
            text => match Atom::parse(text) {
                Atom::Text(_) if text.contains(',') && is_number(text) => {
                    self.number(cell).map(Atom::number)
                }
                atom => Ok(atom),
            },
        }
    }

    pub fn number(&self, cell: &Cell) -> Result<f64> {
        let text = &*cell.text;
        let Some(value) = parse(text) else {
            let message = match text {
                "" => "this cell is empty, where a number is needed".to_owned(),
                _ => format!("`{}` is not a number", text.escape_debug()),
            };
            let is_in = |row: &Row| row.iter().any(|other| other.bytes == cell.bytes);
            let help = match self.rows().next().filter(is_in) {
                Some(row) if numbers(&row) == 0 => {
                    "keep one header: remove a row of units, and quote a title that holds a comma"
                }
                _ => "write a plain number, with no unit and no thousands separator",
            };
            return Err(self.cell_error(cell, &message, help));
        };
        // Semicolons separate cells where the comma is the decimal mark.
        let (comma, point) = match (self.shows_comma, self.shows_point) {
            (false, false) => (self.delimiter == ';', self.delimiter != ';'),
            (comma, point) => (comma && !point, point && !comma),
        };
        let is_decimal = if text.contains(',') { comma } else { point };
        if could_be_grouped(text) && !is_decimal {
            let whole = text.replace([',', '.'], "");
            let message = format!("`{text}` could mean {value} or {whole}");
            return Err(self.cell_error(cell, &message, &format!("write `{text}0` or `{whole}`")));
        }
        Ok(value)
    }

    pub fn span(&self, cells: &[Cell]) -> Span {
        Span::new(self.source, cells[0].bytes.start..cells[cells.len() - 1].bytes.end)
    }

    pub fn cell_span(&self, cell: &Cell) -> Span {
        Span::new(self.source, cell.bytes.clone())
    }

    pub fn error(&self, cells: &[Cell], message: &str, help: &str) -> Diagnostic {
        Diagnostic::new(Code::BadTable, message).at(&self.span(cells)).with_help(help)
    }

    pub fn cell_error(&self, cell: &Cell, message: &str, help: &str) -> Diagnostic {
        self.error(std::slice::from_ref(cell), message, help)
    }

    fn no_rows(&self) -> Diagnostic {
        Diagnostic::new(Code::BadTable, "this file has no rows of data")
            .at(&Span::new(self.source, 0..0))
            .with_help("check that it is the right file, and that it was saved as CSV")
    }
}

/// A finite number, with either decimal mark.
fn parse(text: &str) -> Option<f64> {
    let plain = match text.contains([',', '−']) {
        true => Cow::from(text.replace(',', ".").replace('−', "-")),
        false => text.into(),
    };
    let value: f64 = plain.parse().ok()?;
    value.is_finite().then_some(value + 0.0)
}

pub fn is_number(text: &str) -> bool {
    parse(text).is_some()
}

/// How many cells hold a number.
pub fn numbers(row: &[Cell]) -> usize {
    row.iter().filter(|cell| is_number(&cell.text)).count()
}

/// A name without what people vary in a header: its case, and blanks for underscores.
pub fn folded(name: &str) -> String {
    name.to_lowercase().replace(' ', "_")
}

pub fn is_called(cell: &Cell, name: &str) -> bool {
    folded(&cell.text) == folded(name)
}

pub fn has_name(row: &[Cell], names: &[&str]) -> bool {
    row.iter().any(|cell| names.iter().any(|name| is_called(cell, name)))
}

/// Whether a cell says that it has no value, as people and spreadsheets do.
pub fn is_missing(text: &str) -> bool {
    const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-"];
    MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(text))
}

/// Whether a cell is more likely a damaged or missing value than the name of a column.
pub fn looks_like_a_value(text: &str) -> bool {
    let first = text.chars().find(|c| c.is_alphanumeric());
    first.is_none_or(char::is_numeric)
        || is_missing(text)
        || text.eq_ignore_ascii_case("inf")
        || text.starts_with('#') && text.ends_with(['!', '?', 'A'])
}

/// Whether the mark in a number such as `1,234` could separate thousands.
fn could_be_grouped(text: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    text.trim_start_matches(['-', '+', '−']).split_once([',', '.']).is_some_and(|(high, low)| {
        matches!((high.len(), low.len()), (1..=3, 3))
            && digits(high)
            && digits(low)
            && !high.starts_with('0')
    })
}
