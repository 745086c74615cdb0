//! A CSV file of sample times.

use std::path::Path;

use super::sheet::{Sheet, has_name, is_number, looks_like_a_value, numbers};
use super::split::Cell;
use super::studies::TIMES;
use crate::lang::{Result, limits, text};
use crate::sampling::problem_with;

/// The file's only row, its only column, or its column of times.
pub fn sample_times(path: &Path) -> Result<Vec<f64>> {
    let source = text::read(path, limits::DATA_BYTES)?;
    let mut sheet = Sheet::with_at_least(1, &source)?;
    let cells = cells_of_times(&mut sheet)?;
    let mut times = Vec::new();
    for cell in &cells {
        let time = sheet.number(cell)?;
        if let Some(problem) = problem_with(times.last().copied(), time) {
            let help = "count from the model's start at 0, and give each time once, in order";
            return Err(sheet.cell_error(cell, &problem, help));
        }
        times.push(time);
    }
    if times.last().is_none_or(|&end| end < 1e-300) {
        return Err(sheet.error(&cells, "there is no sample time after 0", "add a later one"));
    }
    Ok(times)
}

fn cells_of_times<'s>(sheet: &mut Sheet<'s>) -> Result<Vec<Cell<'s>>> {
    if sheet.width > 1 {
        sheet.skip_to_header(TIMES);
    }
    let first = sheet.row(0);
    if sheet.width > 1 && sheet.height() == 1 && numbers(&first) > 0 && !has_name(&first, TIMES) {
        sheet.take_header(false)?;
        return Ok(first.into_iter().collect());
    }
    let column = match sheet.column(TIMES)? {
        Some(column) => sheet.take_header(true).map(|()| column),
        None if sheet.width == 1 => {
            // `about 5` is a damaged time, and no header.
            let text = &first[0].text;
            let is_header = !looks_like_a_value(text) && !text.split(' ').any(is_number);
            sheet.take_header(is_header).map(|()| 0)
        }
        None => {
            let help = "call one `time`, or give one time on each line, with a decimal point";
            Err(sheet.error(&first, "no header says which column has the times", help))
        }
    }?;
    Ok(sheet.rows().map(|mut row| row.swap_remove(column)).collect())
}
