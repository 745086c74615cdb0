//! What the CSV files beside a model mean: tables of values, matrices, schedules, points and graphs.

mod edges;
mod headers;
mod matrix;
mod schedule;
mod sheet;
mod split;
pub mod studies;
pub mod times;
mod values;

use std::sync::Arc;

use super::{Result, limits};
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::model::space::{Shape, Space};
use crate::model::table::Keys;
pub use edges::graph;
pub use matrix::matrix;
pub use schedule::schedule;
use sheet::Sheet;
use split::Row;
pub use values::table;

const IDS: &[&str] = &["id", "station_id", "location", "node", "station", "name"];
const LATITUDES: &[&str] = &["lat", "latitude"];
const LONGITUDES: &[&str] = &["lon", "lng", "long", "longitude"];
const STARTS: &[&str] = &["from", "source", "src", "origin", "start"];
const ENDS: &[&str] = &["to", "target", "dst", "dest", "destination", "end"];

/// Rows of an id with `x` and `y`, or with `lat` and `lon`.
pub fn points(source: &Arc<Source>) -> Result<Space> {
    let mut sheet = Sheet::read(source)?;
    sheet.skip_to_header(&[&["x"][..], LATITUDES].concat());
    let plane = sheet.column(&["x"])?.zip(sheet.column(&["y"])?);
    let globe = sheet.column(LATITUDES)?.zip(sheet.column(LONGITUDES)?);
    let header_error = |message: &str| {
        let help = "name the columns `id,x,y` or `id,lat,lon` in the first row";
        sheet.error(&sheet.row(0), message, help)
    };
    let (first, second) = match (plane, globe) {
        (Some(columns), None) | (None, Some(columns)) => columns,
        (None, None) => return Err(header_error("no header says which coordinates these are")),
        _ => return Err(header_error("there are both `x`, `y` and `lat`, `lon` columns")),
    };
    let other = (0..sheet.width).find(|&column| column != first && column != second);
    let id = sheet.column(IDS)?.or(other).ok_or_else(|| header_error("no column holds ids"))?;
    sheet.take_header(true)?;

    let (mut keys, mut points) = (Keys::new(1, sheet.height()), Vec::new());
    for row in sheet.rows() {
        let (row, atom) = (&row, sheet.atom(&row[id])?);
        if keys.len() + 1 == sheet.height() && row[id].text.eq_ignore_ascii_case("total") {
            let help = "remove it, or give the location another id";
            return Err(sheet.error(row, "this looks like a row of totals", help));
        }
        let position = keys.insert(&[atom]);
        if position < points.len() {
            return Err(repeated(&sheet, "id", row, &sheet.row(position)));
        }
        let point = [sheet.number(&row[first])?, sheet.number(&row[second])?];
        if globe.is_some() && (point[0].abs() > 90.0 || point[1].abs() > 360.0) {
            let help = "give degrees, and check that the two columns are not swapped";
            return Err(sheet.error(row, "this latitude and longitude are not on the Earth", help));
        }
        points.push(point);
        check_locations(&keys, &sheet, row)?;
    }
    Ok(Space::new(if globe.is_some() { Shape::Globe(points) } else { Shape::Plane(points) }, keys))
}

fn check_locations(keys: &Keys, sheet: &Sheet, row: &Row) -> Result<()> {
    match keys.len() {
        0..=limits::LOCATIONS => Ok(()),
        count => limits::check(count, limits::LOCATIONS, "locations", &sheet.span(row)),
    }
}

fn repeated(sheet: &Sheet, what: &str, row: &Row, first: &Row) -> Diagnostic {
    Diagnostic::new(Code::BadTable, format!("this row repeats the {what} of an earlier one"))
        .at(&sheet.span(row))
        .also(&sheet.span(first), "the earlier row")
        .with_help("remove one of the two, or merge them")
}
