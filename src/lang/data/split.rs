//! From CSV text to cells that know their place.
//!
//! The `csv` crate gives no place for a cell, and lets an open quote swallow the rows after it.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::diagnostics::{Code, Diagnostic, Source, Span};
use crate::lang::{Result, limits};

#[derive(Clone)]
pub struct Cell<'s> {
    /// Without quotes and outer blanks.
    pub text: Cow<'s, str>,
    pub bytes: Range<usize>,
}

pub type Row<'s> = SmallVec<[Cell<'s>; 4]>;

/// Where a row starts, and how many cells it has.
#[derive(Clone, Copy)]
pub struct Line {
    pub start: u32,
    pub cells: u32,
}

/// The delimiter, and the rows that are not empty.
pub fn rows(source: &Arc<Source>) -> Result<(char, Vec<Line>)> {
    let text = &source.text;
    // Excel reads and writes a first line that names the delimiter.
    let (delimiter, mut at) = match text.as_bytes() {
        [b's', b'e', b'p', b'=', named @ (b',' | b';' | b'\t' | b'|'), b'\n', ..] => {
            (char::from(*named), "sep=,\n".len())
        }
        _ => (delimiter(text), 0),
    };
    let mut lines = Vec::new();
    while at <= text.len() {
        let (start, mut count, mut is_filled) = (at, 0, false);
        for (column, cell) in cells(source, start, delimiter).enumerate() {
            let cell = cell?;
            if column == limits::COLUMNS {
                let span = Span::new(source, cell.bytes.clone());
                limits::check(column + 1, limits::COLUMNS, "columns", &span)?;
            }
            (at, is_filled) = (cell.bytes.end + 1, is_filled || !cell.text.is_empty());
            count += 1;
        }
        lines.extend(is_filled.then_some(Line { start: start as u32, cells: count }));
    }
    Ok((delimiter, lines))
}

/// Those of the row that starts at `start`.
pub fn cells(
    source: &Arc<Source>,
    start: usize,
    delimiter: char,
) -> impl Iterator<Item = Result<Cell<'_>>> {
    let mut next = Some(start);
    std::iter::from_fn(move || {
        let cell = cell(source, next.take()?, delimiter);
        let end = cell.as_ref().ok().map(|cell| cell.bytes.end);
        let goes_on = |&end: &usize| source.text.as_bytes().get(end) == Some(&(delimiter as u8));
        next = end.filter(goes_on).map(|end| end + 1);
        Some(cell)
    })
}

/// A tab or semicolon in most lines wins over commas, which may then be decimal marks.
fn delimiter(text: &str) -> char {
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
    let lines_with = |delimiter: char| {
        let unquoted = |line: &&str| line.split('"').step_by(2).any(|s| s.contains(delimiter));
        lines().filter(unquoted).count()
    };
    let wins = |&delimiter: &char| {
        let count = lines_with(delimiter);
        2 * count > lines().count() || count > lines_with(',')
    };
    [';', '\t'].into_iter().filter(|&delimiter| text.contains(delimiter)).find(wins).unwrap_or(',')
}

/// The cell that starts at `start`. It ends at a delimiter, a line end or the end of the text.
#[inline]
fn cell(source: &Arc<Source>, start: usize, delimiter: char) -> Result<Cell<'_>> {
    let (text, bytes) = (&source.text, source.text.as_bytes());
    let open = start + bytes[start..].iter().take_while(|&&byte| byte == b' ').count();
    if bytes.get(open) == Some(&b'"') {
        return quoted_cell(source, open, delimiter);
    }
    let end = end_of_cell(text, open, delimiter);
    // Normalising has left no blank outside ASCII.
    Ok(Cell { text: text[open..end].trim_ascii().into(), bytes: open..end })
}

fn end_of_cell(text: &str, from: usize, delimiter: char) -> usize {
    let goes_on = |&&byte: &&u8| byte != delimiter as u8 && byte != b'\n';
    from + text.as_bytes()[from..].iter().take_while(goes_on).count()
}

fn quoted_cell(source: &Arc<Source>, open: usize, delimiter: char) -> Result<Cell<'_>> {
    let text = &source.text;
    let unclosed = || {
        Diagnostic::new(Code::BadTable, "this quote is not closed at the end of its cell")
            .at(&Span::new(source, open..open + 1))
            .with_help("close it, and write a quote inside a cell as `\"\"`")
    };
    let mut after = open + 1;
    loop {
        after += text[after..].find('"').ok_or_else(unclosed)? + 1;
        if !text[after..].starts_with('"') {
            break;
        }
        after += 1;
    }
    let end = end_of_cell(text, after, delimiter);
    if !text[after..end].trim().is_empty() {
        return Err(unclosed());
    }
    Ok(Cell {
        text: text[open + 1..after - 1].trim().replace("\"\"", "\"").into(),
        bytes: open..end,
    })
}
