//! What the CSV files beside a model mean: tables of values, points and graphs.

mod headers;
mod sheet;
mod split;
pub mod studies;
mod values;

use std::sync::Arc;

use super::{Result, limits};
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::model::graph::Graph;
use crate::model::space::{LocationId, Shape, Space};
use crate::model::table::Keys;
use headers::Heading;
use sheet::{Sheet, has_name, numbers};
use split::Row;
pub use values::table;

const IDS: &[&str] = &["id", "station_id", "location", "node", "station", "name"];
const LATITUDES: &[&str] = &["lat", "latitude"];
const LONGITUDES: &[&str] = &["lon", "lng", "long", "longitude"];
const STARTS: &[&str] = &["from", "source", "src", "origin", "start"];
const ENDS: &[&str] = &["to", "target", "dst", "dest", "destination", "end"];
const LENGTHS: &[&str] = &["length", "distance", "dist"];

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

/// Rows of undirected edges: `from,to` or `from,to,length`.
pub fn graph(source: &Arc<Source>, warnings: &mut Vec<Diagnostic>) -> Result<Space> {
    let mut sheet = Sheet::read(source)?;
    let ((from, to), lengths) = edge_columns(&mut sheet, warnings)?;
    let space = edges(&sheet, [from, to], lengths);
    // What this looks for would have become an id that is a text, or another error.
    let is_numbered = |space: &Space| space.keys().iter().all(|key| key[0].as_number().is_some());
    if !space.as_ref().is_ok_and(is_numbered) {
        check_edges(&sheet, [from, to])?;
    }
    space
}

/// The graph in these columns.
fn edges(sheet: &Sheet, ends: [usize; 2], length: Option<usize>) -> Result<Space> {
    let (mut keys, mut edges, mut lengths) = (Keys::new(1, sheet.height()), Vec::new(), Vec::new());
    for row in sheet.rows() {
        let row = &row;
        let mut locate = |end| sheet.atom(&row[end]).map(|id| keys.insert(&[id]) as LocationId);
        let (a, b) = (locate(ends[0])?, locate(ends[1])?);
        check_locations(&keys, sheet, row)?;
        let length = length.map(|column| sheet.number(&row[column])).transpose()?;
        if length.is_some_and(|length| length < 0.0) {
            return Err(sheet.error(row, "this edge has a negative length", "give 0 or more"));
        }
        if a == b {
            let help = "remove the row: no location is its own neighbour";
            return Err(sheet.error(row, "this edge joins a location to itself", help));
        }
        edges.push([a, b]);
        lengths.extend(length);
    }
    let graph = Graph::new(keys.len(), &edges, &lengths).map_err(|[first, second]| {
        let help = "edges have no direction: give each pair one length";
        let error = sheet.error(&sheet.row(second), "this edge has two lengths", help);
        error.also(&sheet.span(&sheet.row(first)), "the other")
    })?;
    Ok(Space::new(Shape::Graph(graph), keys))
}

fn check_locations(keys: &Keys, sheet: &Sheet, row: &Row) -> Result<()> {
    match keys.len() {
        0..=limits::LOCATIONS => Ok(()),
        count => limits::check(count, limits::LOCATIONS, "locations", &sheet.span(row)),
    }
}

/// The columns of the two ends and of the length. Removes the header, if there is one.
fn edge_columns(
    sheet: &mut Sheet,
    warnings: &mut Vec<Diagnostic>,
) -> Result<((usize, usize), Option<usize>)> {
    const HELP: &str = "name the columns `from,to` or `from,to,length` in the first row";
    let (first, others) = (&sheet.row(0), || sheet.rows().skip(1));
    let named = sheet.column(STARTS)?.zip(sheet.column(ENDS)?);
    let is_id = |text: &str| others().any(|row| row[0].text == text || row[1].text == text);
    let is_edge =
        named.is_none() && (numbers(first) > 0 || first[..2].iter().any(|cell| is_id(&cell.text)));
    let ends_are_numbers = |row: Row| row[..2].iter().all(|cell| sheet::is_number(&cell.text));
    let is_header = !is_edge;
    let is_clear = || sheet.width > 2 || sheet.height() > 1 && others().all(ends_are_numbers);
    if named.is_none() && !is_edge && !is_clear() {
        return Err(sheet.error(first, "this row could be a header or an edge", HELP));
    }
    let lengths = match sheet.width {
        2 => None,
        3 if !is_header => Some(2),
        _ => match sheet.column(LENGTHS)? {
            Some(column) if named.is_some() || column >= 2 => Some(column),
            None if named.is_some() => {
                let numeric = sheet.numeric_columns();
                let is_end = |at| named.is_some_and(|(from, to)| at == from || at == to);
                let unread = (0..sheet.width).filter(|&at| numeric[at] && !is_end(at));
                let unread: Vec<_> = unread.map(|at| Heading::of(sheet, &first[at])).collect();
                let help = "so every edge has length 1; call a column `length` if it holds those";
                warnings.extend(headers::unread(&Vec::from_iter(&unread), help));
                None
            }
            _ => {
                return Err(sheet.error(first, "it is not clear which column is the length", HELP));
            }
        },
    };
    sheet.take_header(is_header)?;
    Ok((named.unwrap_or((0, 1)), lengths))
}

/// Any text can be an id, so a stray header or a gap in the data would add locations.
fn check_edges(sheet: &Sheet, ends: [usize; 2]) -> Result<()> {
    let is_header = |row: &Row| numbers(row) == 0 && has_name(row, STARTS) && has_name(row, ENDS);
    if let Some(header) = sheet.rows().find(is_header) {
        let mut cells = sheet.rows().filter(|row| !is_header(row)).flatten();
        if !cells.any(|cell| header.iter().any(|name| name.text == cell.text)) {
            let help = "keep one header, above all edges; quote a title that holds a comma";
            return Err(sheet.error(&header, "this looks like a header among the edges", help));
        }
    }
    let ids = || sheet.rows().flat_map(|row| ends.map(|end| row[end].clone()));
    let is_gap = |text: &str| !text.is_empty() && sheet::is_missing(text);
    if let Some(gap) = ids().find(|cell| is_gap(&cell.text))
        && ids().all(|cell| sheet::is_number(&cell.text) || sheet::is_missing(&cell.text))
    {
        let message = format!("`{}` looks like a missing id", gap.text);
        return Err(sheet.cell_error(&gap, &message, "give the id, or remove the row"));
    }
    Ok(())
}

fn repeated(sheet: &Sheet, what: &str, row: &Row, first: &Row) -> Diagnostic {
    Diagnostic::new(Code::BadTable, format!("this row repeats the {what} of an earlier one"))
        .at(&sheet.span(row))
        .also(&sheet.span(first), "the earlier row")
        .with_help("remove one of the two, or merge them")
}
