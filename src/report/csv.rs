//! Comma-separated values that a spreadsheet can open safely.

use std::borrow::Cow;
use std::io::{self, Write};

use super::rows::{Cell, Rows};

/// What a spreadsheet takes for the start of a formula.
const SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// Where one that expects another separator starts a cell, even inside quotes.
const BREAKS: [char; 4] = [';', '\t', '\n', '\r'];

/// An apostrophe makes a cell text. A number, such as the id `-1`, needs none.
fn inert(name: &str) -> Cow<'_, str> {
    let is_formula = |part: &str| {
        let start = part.trim_start_matches(|letter: char| {
            letter.is_whitespace() || letter.is_control() || letter == '"'
        });
        start.starts_with(SIGNS)
    };
    if !name.split(BREAKS).any(is_formula) || name.parse().is_ok_and(f64::is_finite) {
        return name.into();
    }
    name.split_inclusive(BREAKS)
        .flat_map(|part| [if is_formula(part) { "'" } else { "" }, part])
        .collect()
}

pub(super) fn cell(cell: &Cell, out: &mut impl Write) -> io::Result<()> {
    match cell {
        Cell::Name(name) if name.contains([',', '"', '\n', '\r']) => {
            write!(out, "\"{}\"", inert(name).replace('"', "\"\""))
        }
        Cell::Name(name) => out.write_all(inert(name).as_bytes()),
        cell => write!(out, "{cell}"),
    }
}

fn line(cells: &[Cell], out: &mut impl Write) -> io::Result<()> {
    for (at, one) in cells.iter().enumerate() {
        out.write_all(if at == 0 { b"" } else { b"," })?;
        cell(one, out)?;
    }
    writeln!(out)
}

pub(super) fn write(rows: &impl Rows, out: &mut impl Write) -> io::Result<()> {
    line(&Vec::from_iter(rows.header().iter().map(|name| Cell::Name(name))), out)?;
    rows.try_for_each(|row| line(row, out))
}
