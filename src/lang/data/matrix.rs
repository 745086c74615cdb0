//! A rectangle of numbers, whose rows and columns may have labels.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::sheet::{Sheet, is_number, looks_like_a_value, numbers};
use super::split::Cell;
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::lang::{Result, limits};
use crate::model::table::{Atom, Table};

const CORNER: &str = "leave the first cell empty if both the rows and the columns have labels";

pub fn matrix(name: &str, source: &Arc<Source>, warnings: &mut Vec<Diagnostic>) -> Result<Table> {
    let mut sheet = Sheet::with_at_least(1, source)?;
    let header = sheet.row(0);
    let cells = sheet.height().saturating_mul(sheet.width);
    limits::check(cells, limits::MATRIX_CELLS, "cells of a matrix", &sheet.span(&header))?;
    let (has_header, has_row_labels) = layout(&sheet, warnings)?;
    sheet.take_header(has_header)?;

    let first = usize::from(has_row_labels);
    let (height, width) = (sheet.height(), sheet.width - first);
    let rows = has_row_labels
        .then(|| labels(&sheet, sheet.rows().map(|row| row[0].clone())))
        .transpose()?;
    let columns =
        has_header.then(|| labels(&sheet, header[first..].iter().cloned())).transpose()?;
    let of_both =
        rows.as_ref().or(columns.as_ref()).filter(|it| height == width && are_texts(it)).cloned();
    let rows = rows.or(of_both.clone()).unwrap_or_else(|| counting(0, height));
    let mut columns = columns.or(of_both).unwrap_or_else(|| counting(0, width));
    // R numbers its rows from 1, and calls its columns `V1` and so on.
    if rows == counting(1, height)
        && (1..).zip(&columns).all(|(at, it)| it.to_string() == format!("V{at}"))
    {
        columns = counting(1, width);
    }
    if rows != columns
        && are_texts(&rows)
        && FxHashSet::from_iter(&rows) == FxHashSet::from_iter(&columns)
    {
        let help = "give both one order, or read the matrix by its labels";
        warnings.push(doubt(&sheet, &header, "the rows have these labels in another order", help));
    }
    let mut table = Table::new(name, 2, rows.len() * columns.len());
    for (row, cells) in rows.iter().zip(sheet.rows()) {
        for (column, cell) in columns.iter().zip(&cells[first..]) {
            table.push(&[row.clone(), column.clone()], sheet.number(cell)?);
        }
    }
    // Positions beside labels that count otherwise would pair the wrong rows and columns.
    let has_positions =
        [&rows, &columns].iter().all(|it| are_texts(it) || **it == counting(0, it.len()));
    table.labels = Some(if has_positions { [rows, columns] } else { Default::default() });
    Ok(table)
}

fn counting(first: usize, count: usize) -> Vec<Atom> {
    (first..first + count).map(|at| Atom::number(at as f64)).collect()
}

fn are_texts(labels: &[Atom]) -> bool {
    labels.iter().all(|label| label.as_number().is_none())
}

fn doubt(sheet: &Sheet, cells: &[Cell], message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::ColumnChoice, message).at(&sheet.span(cells)).with_help(help)
}

/// As ids and the limits of age groups are.
fn are_rising_whole_numbers<'s>(cells: impl Iterator<Item = Cell<'s>>) -> bool {
    let numbers: Option<Vec<u64>> = cells.map(|cell| cell.text.parse().ok()).collect();
    numbers.is_some_and(|it| it.len() > 1 && it.is_sorted_by(|a, b| a < b))
}

/// Whether the first row holds labels, and whether the first column does.
fn layout(sheet: &Sheet, warnings: &mut Vec<Diagnostic>) -> Result<(bool, bool)> {
    let (header, height, width) = (sheet.row(0), sheet.height(), sheet.width);
    let corner = &header[0].text;
    if is_number(corner) {
        let help = "if they are labels, remove them, or label the other side too and leave the first cell empty";
        if height == width + 1 && are_rising_whole_numbers(header.iter().cloned()) {
            warnings.push(doubt(
                sheet,
                &header,
                "this row is read as values, but could be labels",
                help,
            ));
        } else if height + 1 == width
            && are_rising_whole_numbers(sheet.rows().map(|row| row[0].clone()))
        {
            warnings.push(doubt(
                sheet,
                &header[..1],
                "this column is read as values, but could be labels",
                help,
            ));
        }
        return Ok((false, false));
    }
    let has_column_texts = numbers(&header[1..]) < width - 1;
    let has_row_texts = sheet.rows().skip(1).any(|row| !is_number(&row[0].text));
    // Only a square shape tells a label in the corner from the title of the other labels.
    Ok(match (has_column_texts, has_row_texts) {
        _ if width == 1 => (!looks_like_a_value(corner), false),
        _ if corner.is_empty() => (true, true),
        (true, true) => (true, true),
        (false, false) if looks_like_a_value(corner) => (false, false),
        (false, false) => (true, true),
        _ if height == width => {
            let message = "this is read as the title of labels, and not as a label";
            warnings.push(doubt(sheet, &header[..1], message, CORNER));
            (true, true)
        }
        (true, false) if height == width + 1 => (true, false),
        (false, true) if height + 1 == width => (false, true),
        _ => {
            let message = "it is not clear whether this is a label or the title of the labels";
            let help = format!("{CORNER}; otherwise label both, or neither");
            return Err(sheet.cell_error(&header[0], message, &help));
        }
    })
}

fn labels<'s>(sheet: &Sheet, cells: impl Iterator<Item = Cell<'s>>) -> Result<Vec<Atom>> {
    let mut seen = FxHashMap::default();
    let label = |cell: Cell| {
        let (atom, span) = (sheet.atom(&cell)?, sheet.cell_span(&cell));
        let Some(earlier) = seen.insert(atom.clone(), span) else { return Ok(atom) };
        let error = sheet.cell_error(&cell, "this label comes twice", "rename one of the two");
        Err(error.also(&earlier, "the first"))
    };
    cells.map(label).collect()
}
