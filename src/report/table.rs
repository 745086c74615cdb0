//! Aligned columns for a terminal.

use std::io::{self, Write};

use super::rows::{Cell, Rows};

/// Six digits, but a whole number keeps all of its own.
fn text(cell: &Cell) -> String {
    match *cell {
        Cell::Number(value) if value.is_nan() => "-".into(),
        Cell::Number(value) if value.fract() != 0.0 || value.abs() >= 1e16 => {
            let digits = if value.abs() < 1e16 { value.abs().log10().max(5.0) as usize } else { 5 };
            Cell::Number(format!("{value:.digits$e}").parse().unwrap_or(value)).to_string()
        }
        _ => cell.to_string(),
    }
}

pub(super) fn write(rows: &impl Rows, out: &mut impl Write) -> io::Result<()> {
    let header = rows.header();
    let mut widths: Vec<_> = header.iter().map(String::len).collect();
    rows.try_for_each(|row| {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = text(cell).chars().count().max(*width);
        }
        Ok(())
    })?;
    let mut line = |cells: &mut dyn Iterator<Item = String>| {
        for ((cell, &width), name) in cells.zip(&widths).zip(&header) {
            let padding = " ".repeat(width - cell.chars().count());
            match name.as_str() {
                "time" => write!(out, "{padding}{cell}"),
                "observable" => write!(out, "  {cell}{padding}"),
                _ => write!(out, "  {padding}{cell}"),
            }?;
        }
        writeln!(out)
    };
    line(&mut header.iter().cloned())?;
    rows.try_for_each(|row| line(&mut row.iter().map(text)))
}
