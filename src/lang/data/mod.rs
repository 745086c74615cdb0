//! What the CSV files beside a model mean: tables of values, points and graphs.

mod sheet;
mod split;
pub mod studies;

use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Result, limits};
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::model::space::{LocationId, Shape, Space};
use crate::model::table::{Atom, Key, Table};
use sheet::{Sheet, has_name, looks_like_a_value, numbers};
use split::Row;

const IDS: &[&str] = &["id", "station_id", "location", "node", "station", "name"];
const LATITUDES: &[&str] = &["lat", "latitude"];
const LONGITUDES: &[&str] = &["lon", "lng", "long", "longitude"];
const STARTS: &[&str] = &["from", "source", "src", "origin", "start"];
const ENDS: &[&str] = &["to", "target", "dst", "dest", "destination", "end"];
const LENGTHS: &[&str] = &["length", "distance", "dist"];

/// The last column holds the values, and the others their keys.
pub fn table(name: &str, source: &Arc<Source>) -> Result<Table> {
    let mut sheet = Sheet::read(source)?;
    let is_header =
        numbers(&sheet.rows[0]) == 0 && !looks_like_a_value(&sheet.rows[0][sheet.width - 1].text);
    sheet.take_header(is_header)?;
    let arity = sheet.width - 1;
    let mut values = FxHashMap::default();
    for row in &sheet.rows {
        let key: Key = row[..arity].iter().map(|cell| sheet.atom(cell)).collect::<Result<_>>()?;
        if values.insert(key.clone(), sheet.number(&row[arity])?).is_some() {
            let same = |other: &&Row| {
                other
                    .iter()
                    .zip(&key)
                    .all(|(cell, atom)| sheet.atom(cell).is_ok_and(|a| a == *atom))
            };
            let first = sheet.rows.iter().find(same).unwrap_or(row);
            return Err(repeated(&sheet, "key", row, first));
        }
    }
    Ok(Table { name: name.to_owned(), arity, values, default: None })
}

/// Rows of an id with `x` and `y`, or with `lat` and `lon`.
pub fn points(source: &Arc<Source>) -> Result<Space> {
    let mut sheet = Sheet::read(source)?;
    sheet.skip_to_header(&[&["x"][..], LATITUDES].concat());
    let plane = sheet.column(&["x"])?.zip(sheet.column(&["y"])?);
    let globe = sheet.column(LATITUDES)?.zip(sheet.column(LONGITUDES)?);
    let header_error = |message: &str| {
        let help = "name the columns `id,x,y` or `id,lat,lon` in the first row";
        sheet.error(&sheet.rows[0], message, help)
    };
    let (first, second) = match (plane, globe) {
        (Some(columns), None) | (None, Some(columns)) => columns,
        (None, None) => return Err(header_error("no header says which coordinates these are")),
        _ => return Err(header_error("there are both `x`, `y` and `lat`, `lon` columns")),
    };
    let other = (0..sheet.width).find(|&column| column != first && column != second);
    let id = sheet.column(IDS)?.or(other).ok_or_else(|| header_error("no column holds ids"))?;
    sheet.take_header(true)?;

    let (mut keys, mut points, mut seen) = (Vec::new(), Vec::new(), FxHashMap::default());
    for row in &sheet.rows {
        let atom = sheet.atom(&row[id])?;
        if keys.len() + 1 == sheet.rows.len() && row[id].text.eq_ignore_ascii_case("total") {
            let help = "remove it, or give the location another id";
            return Err(sheet.error(row, "this looks like a row of totals", help));
        }
        if let Some(earlier) = seen.insert(atom.clone(), row) {
            return Err(repeated(&sheet, "id", row, earlier));
        }
        let point = [sheet.number(&row[first])?, sheet.number(&row[second])?];
        if globe.is_some() && (point[0].abs() > 90.0 || point[1].abs() > 360.0) {
            let help = "give degrees, and check that the two columns are not swapped";
            return Err(sheet.error(row, "this latitude and longitude are not on the Earth", help));
        }
        keys.push(vec![atom]);
        points.push(point);
        limits::check(keys.len(), limits::LOCATIONS, "locations", &sheet.span(row))?;
    }
    Ok(Space::new(if globe.is_some() { Shape::Globe(points) } else { Shape::Plane(points) }, keys))
}

/// Rows of undirected edges: `from,to` or `from,to,length`.
pub fn graph(source: &Arc<Source>) -> Result<Space> {
    let mut sheet = Sheet::read(source)?;
    let (ends, lengths) = edge_columns(&mut sheet)?;
    check_edges(&sheet, [ends.0, ends.1])?;
    let (mut keys, mut ids) = (Vec::new(), FxHashMap::default());
    let mut edges: Vec<Vec<(LocationId, f64)>> = Vec::new();
    let mut seen = FxHashMap::default();
    for row in &sheet.rows {
        let mut locate = |atom: Atom| {
            *ids.entry(atom).or_insert_with_key(|atom| {
                keys.push(vec![atom.clone()]);
                keys.len() as LocationId - 1
            })
        };
        let (a, b) = (locate(sheet.atom(&row[ends.0])?), locate(sheet.atom(&row[ends.1])?));
        limits::check(keys.len(), limits::LOCATIONS, "locations", &sheet.span(row))?;
        edges.resize(keys.len(), Vec::new());
        let length = lengths.map_or(Ok(1.0), |column| sheet.number(&row[column]))?;
        if length < 0.0 {
            return Err(sheet.error(row, "this edge has a negative length", "give 0 or more"));
        }
        if a == b {
            let help = "remove the row: no location is its own neighbour";
            return Err(sheet.error(row, "this edge joins a location to itself", help));
        }
        match seen.entry((a.min(b), a.max(b))) {
            Entry::Vacant(entry) => {
                entry.insert((length, row));
                edges[a as usize].push((b, length));
                edges[b as usize].push((a, length));
            }
            // Many files list both directions.
            Entry::Occupied(entry) if entry.get().0 == length => {}
            Entry::Occupied(entry) => {
                let help = "edges have no direction: give each pair one length";
                let error = sheet.error(row, "this edge has two lengths", help);
                return Err(error.also(&sheet.span(entry.get().1), "the other"));
            }
        }
    }
    edges.iter_mut().for_each(|onward| onward.sort_by_key(|edge| edge.0));
    Ok(Space::new(Shape::Graph(edges), keys))
}

/// The columns of the two ends and of the length. Removes the header, if there is one.
fn edge_columns(sheet: &mut Sheet) -> Result<((usize, usize), Option<usize>)> {
    const HELP: &str = "name the columns `from,to` or `from,to,length` in the first row";
    let (first, others) = (&sheet.rows[0], &sheet.rows[1..]);
    let named = sheet.column(STARTS)?.zip(sheet.column(ENDS)?);
    let is_id = |text: &str| others.iter().any(|row| row[0].text == text || row[1].text == text);
    let is_edge = numbers(first) > 0 || first[..2].iter().any(|cell| is_id(&cell.text));
    let ends_are_numbers = |row: &Row| row[..2].iter().all(|cell| sheet::is_number(&cell.text));
    let is_header = named.is_some() || !is_edge;
    let is_clear = sheet.width > 2 || !others.is_empty() && others.iter().all(ends_are_numbers);
    if named.is_none() && !is_edge && !is_clear {
        return Err(sheet.error(first, "this row could be a header or an edge", HELP));
    }
    let lengths = match sheet.width {
        2 => None,
        3 if !is_header => Some(2),
        _ => match sheet.column(LENGTHS)? {
            Some(column) if named.is_some() || column >= 2 => Some(column),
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
    if let Some(header) = sheet.rows.iter().find(|row| is_header(row)) {
        let mut cells = sheet.rows.iter().filter(|row| !is_header(row)).flatten();
        if !cells.any(|cell| header.iter().any(|name| name.text == cell.text)) {
            let help = "keep one header, above all edges; quote a title that holds a comma";
            return Err(sheet.error(header, "this looks like a header among the edges", help));
        }
    }
    let ids = || sheet.rows.iter().flat_map(|row| [&row[ends[0]], &row[ends[1]]]);
    let is_gap = |text: &str| !text.is_empty() && sheet::is_missing(text);
    if let Some(gap) = ids().find(|cell| is_gap(&cell.text))
        && ids().all(|cell| sheet::is_number(&cell.text) || sheet::is_missing(&cell.text))
    {
        let message = format!("`{}` looks like a missing id", gap.text);
        return Err(sheet.cell_error(gap, &message, "give the id, or remove the row"));
    }
    Ok(())
}

fn repeated(sheet: &Sheet, what: &str, row: &Row, first: &Row) -> Diagnostic {
    Diagnostic::new(Code::BadTable, format!("this row repeats the {what} of an earlier one"))
        .at(&sheet.span(row))
        .also(&sheet.span(first), "the earlier row")
        .with_help("remove one of the two, or merge them")
}
