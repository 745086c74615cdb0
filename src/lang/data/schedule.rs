//! The times and values of a schedule.

use std::sync::Arc;

use super::sheet::{Sheet, looks_like_a_value, numbers};
use crate::diagnostics::{Source, Span};
use crate::lang::Result;

const TIMES: &[&str] = &["time", "t", "day", "days", "hour", "hours", "week", "month", "year"];

/// Calls `step` with each row's time and value, and the time's place. Of more than two columns, the
/// header has to say which is which.
pub fn schedule(
    name: &str,
    source: &Arc<Source>,
    step: &mut dyn FnMut(f64, f64, &Span) -> Result<()>,
) -> Result<()> {
    let mut sheet = Sheet::read(source)?;
    let header = sheet.row(0);
    let is_header = numbers(&header) == 0 && !looks_like_a_value(&header[sheet.width - 1].text);
    // pandas and R write their row numbers first, without a header.
    let first = usize::from(is_header && header[0].text.is_empty() && sheet.width > 2);
    let named = |names: &[&str]| if is_header { sheet.column(names) } else { Ok(None) };
    let other = |column: usize| (column >= first).then(|| 2 * first + 1 - column);
    let columns = match (named(TIMES)?, named(&[name, "value"])?, sheet.width - first) {
        (Some(time), Some(value), _) if time != value => Some((time, value)),
        (_, Some(value), 2) => other(value).zip(Some(value)),
        (Some(time), None, 2) => Some(time).zip(other(time)),
        (None, None, 2) => Some((first, first + 1)),
        _ => None,
    };
    let (time, value) = columns.ok_or_else(|| {
        let help = format!("call them `time` and `{name}`, or remove the other columns");
        sheet.error(&header, "it is not clear which columns hold the times and the values", &help)
    })?;
    sheet.take_header(is_header)?;
    sheet.rows().try_for_each(|row| {
        step(sheet.number(&row[time])?, sheet.number(&row[value])?, &sheet.cell_span(&row[time]))
    })
}
