//! A graph from its edges: `from,to`, and perhaps a length and a weight.

use std::sync::Arc;

use super::headers::{self, Heading};
use super::sheet::{self, Sheet, has_name, numbers};
use super::split::Row;
use super::{ENDS, STARTS, check_locations};
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::lang::Result;
use crate::model::graph::{Direction, Graph};
use crate::model::space::{LocationId, Shape, Space};
use crate::model::table::Keys;

const LENGTHS: &[&str] = &["length", "distance", "dist"];

struct Columns {
    ends: [usize; 2],
    length: Option<usize>,
    /// An error matters only to a model that reads weights.
    weight: Result<Option<usize>>,
}

/// Unless the model `reads_weights`, their column is reported as unread.
pub fn graph(
    source: &Arc<Source>,
    direction: Direction,
    reads_weights: bool,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Space> {
    let mut sheet = Sheet::read(source)?;
    let columns = edge_columns(&mut sheet, reads_weights, warnings)?;
    let ends = columns.ends;
    let space = edges(&sheet, columns, direction);
    // What this looks for would have become an id that is a text, or another error.
    let is_numbered = |space: &Space| space.keys().iter().all(|key| key[0].as_number().is_some());
    if !space.as_ref().is_ok_and(is_numbered) {
        check_edges(&sheet, ends)?;
    }
    space
}

/// The graph in these columns.
fn edges(sheet: &Sheet, columns: Columns, direction: Direction) -> Result<Space> {
    let Columns { ends, length, weight } = columns;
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
    let twice = |what: &str, [first, second]: [usize; 2]| {
        let help = match direction {
            Direction::Forward => "remove one of the two rows, or merge them",
            Direction::Both => "give each pair one, or write `graph(\"file.csv\", directed)`",
        };
        let error = sheet.error(&sheet.row(second), &format!("this edge has two {what}"), help);
        error.also(&sheet.span(&sheet.row(first)), "the other")
    };
    let mut graph = Graph::new(keys.len(), &edges, &lengths, direction)
        .map_err(|rows| twice("lengths", rows))?;
    let weights = weight.and_then(|column| {
        let Some(column) = column else { return Ok(Vec::new()) };
        let given =
            sheet.rows().map(|row| sheet.number(&row[column])).collect::<Result<Vec<_>>>()?;
        graph.in_order(&edges, &given).map_err(|rows| twice("weights", rows))
    });
    graph.set_weights(weights);
    Ok(Space::new(Shape::Graph(graph), keys))
}

/// Removes the header, if there is one.
fn edge_columns(
    sheet: &mut Sheet,
    reads_weights: bool,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Columns> {
    const HELP: &str = "name the columns `from,to`, and any `length` or `weight`, in the first row";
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
    let ends = named.map_or([0, 1], Into::into);
    let numeric = if sheet.width > 2 { sheet.numeric_columns() } else { Vec::new() };
    let spare = Vec::from_iter((0..numeric.len()).filter(|at| numeric[*at] && !ends.contains(at)));
    let weight = match sheet.width {
        2 => Ok(None),
        3 if !is_header => Ok(Some(2)),
        _ => weight_column(sheet, &spare),
    };
    if reads_weights && matches!(weight, Ok(None)) {
        let message = "no column holds weights, so every edge has weight 1";
        let warning = Diagnostic::new(Code::ColumnChoice, message).at(&sheet.span(first));
        warnings.push(warning.with_help("add a column `weight`, or write `b in neighbours(a)`"));
    }
    let is_weight = |at: usize| weight.as_ref().is_ok_and(|column| *column == Some(at));
    let length = match sheet.width {
        2 => None,
        3 if !is_header => Some(2),
        _ => match sheet.column(LENGTHS)? {
            Some(column) if named.is_some() || column >= 2 => Some(column),
            None if named.is_some() => {
                let unread = spare.iter().filter(|&&at| !(reads_weights && is_weight(at)));
                let unread: Vec<_> = unread.map(|&at| Heading::of(sheet, &first[at])).collect();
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
    Ok(Columns { ends, length, weight })
}

/// The one called `weight`, or else the only one of the `spare` columns of numbers that could be it.
fn weight_column(sheet: &Sheet, spare: &[usize]) -> Result<Option<usize>> {
    if let Some(column) = sheet.column(&["weight"])? {
        return Ok(Some(column));
    }
    let header = sheet.row(0);
    let is_among = |at: usize, names: &[&str]| has_name(&header[at..=at], names);
    // pandas and R write their row numbers without a header.
    let mut columns = spare.to_vec();
    columns.retain(|&at| !is_among(at, &["", "id", "edge", "edge_id", "length"]));
    if columns.len() > 1 {
        columns.retain(|&at| !is_among(at, LENGTHS));
    }
    match columns[..] {
        [] => Ok(None),
        [column] => Ok(Some(column)),
        _ => Err(sheet.error(
            &header,
            "it is not clear which column is the weight",
            "call it `weight`",
        )),
    }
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
