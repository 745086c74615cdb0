//! The table of a `data` declaration, and which columns are its keys and its value.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::sheet::{Sheet, has_name, is_called, looks_like_a_value, numbers};
use super::split::{Cell, Row};
use super::{ENDS, IDS, STARTS, repeated};
use crate::diagnostics::{Code, Diagnostic, Source, nearest};
use crate::lang::Result;
use crate::lang::tree::{Data, Name};
use crate::model::table::{Atom, Table};

/// So many different texts are stored once, however many keys have them.
const SHARED_TEXTS: usize = 1 << 16;

struct Columns {
    keys: Vec<usize>,
    value: usize,
}

/// `arity` is the number of indices that the model gives the table, if that is known.
pub fn table(
    data: &Data,
    arity: Option<usize>,
    source: &Arc<Source>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Table> {
    let mut sheet = Sheet::read(source)?;
    let (first, last) = (sheet.row(0), sheet.width - 1);
    let is_header = numbers(&first) == 0 && !looks_like_a_value(&first[last].text);
    let in_order = Columns { keys: (0..last).collect(), value: last };
    let columns = match &data.columns[..] {
        [] if is_header => by_header(&sheet, data, arity, in_order, warnings)?,
        [] => in_order,
        names => by_name(&mut sheet, names)?,
    };
    sheet.take_header(is_header || !data.columns.is_empty())?;

    let mut table = Table::new(&data.name.text, columns.keys.len(), sheet.height());
    let (mut key, mut texts) = (Vec::new(), FxHashMap::<_, Atom>::default());
    for row in sheet.rows() {
        key.clear();
        for cell in columns.keys.iter().map(|&column| &row[column]) {
            let atom = texts.get(&cell.text).cloned().map_or_else(|| sheet.atom(cell), Ok)?;
            if atom.as_number().is_none() && texts.len() < SHARED_TEXTS {
                texts.insert(cell.text.clone(), atom.clone());
            }
            key.push(atom);
        }
        let value = sheet.number(&row[columns.value])?;
        if let Some(earlier) = table.keys().position(&key) {
            return Err(repeated(&sheet, "key", &row, &sheet.row(earlier)));
        }
        table.push(&key, value);
    }
    Ok(table)
}

/// The columns that the declaration names.
fn by_name(sheet: &mut Sheet, names: &[Name]) -> Result<Columns> {
    sheet.skip_to_header(&[&names[0].text]);
    let (header, mut keys) = (sheet.row(0), Vec::new());
    for Name { text, span } in names {
        let column = sheet.column(&[text])?.ok_or_else(|| {
            let help = match nearest(text, header.iter().map(|cell| &*cell.text)) {
                Some(known) => format!("did you mean `{known}`?"),
                None => "name the columns as the file's first row does".to_owned(),
            };
            let error = Diagnostic::new(Code::BadTable, format!("no column is called `{text}`"));
            error.at(span).also(&sheet.span(&header), "the header").with_help(help)
        })?;
        keys.push(column);
    }
    match keys.pop().filter(|_| !keys.is_empty()) {
        Some(value) => Ok(Columns { keys, value }),
        None => Err(Diagnostic::new(Code::WrongArguments, "a table needs a key and a value")
            .at(&names[0].span)
            .with_help("name the column of each key, and then that of the value")),
    }
}

fn is_key(cell: &Cell) -> bool {
    [IDS, STARTS, ENDS, &["key"]].iter().any(|names| has_name(std::slice::from_ref(cell), names))
}

/// The columns in their order if that fits, and else as the header suggests. A choice that the
/// header does not settle is reported.
fn by_header(
    sheet: &Sheet,
    data: &Data,
    arity: Option<usize>,
    in_order: Columns,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Columns> {
    let (header, numeric, name) = (sheet.row(0), sheet.numeric_columns(), &*data.name.text);
    let named = [name, "value"].into_iter().find_map(|name| {
        let is_it =
            |&at: &usize| numeric[at] && !is_key(&header[at]) && is_called(&header[at], name);
        (0..sheet.width).rfind(is_it)
    });
    let keys_named = |names: &[&[&str]]| -> Option<Vec<usize>> {
        names.iter().map(|names| sheet.column(names).ok()?).collect()
    };
    let last = in_order.value;
    // Damaged values, such as `5 km`, are no remarks.
    let is_damaged = |row: Row| row[last].text.starts_with(|sign: char| sign.is_ascii_digit());
    let holds_values = numeric[last]
        || named.is_none() && sheet.rows().nth(1).is_some_and(is_damaged)
        || is_called(&header[last], name);
    let fits = holds_values && arity.is_none_or(|arity| arity == last);
    // Whether the order or the names should decide is then open.
    let is_swapped = keys_named(&[STARTS, ENDS]).is_some_and(|ends| ends[0] > ends[1]);
    let (columns, is_sure) = if fits && !(named.is_some() && is_key(&header[last])) {
        (in_order, named.is_none_or(|at| at == last) && !is_swapped)
    } else {
        let arity = arity.unwrap_or(last);
        let keys = match arity {
            1 => keys_named(&[IDS]),
            2 => keys_named(&[STARTS, ENDS]),
            _ => None,
        };
        // pandas and R write their row numbers first, without a header.
        let first = usize::from(header[0].text.is_empty() && arity < last);
        let is_sure =
            named.is_some() && (keys.is_some() || first + arity == last) && !fits && !is_swapped;
        match rearranged(&numeric, first..first + arity, keys, named) {
            Some(columns) => (columns, is_sure),
            // Reading it or looking it up then says what is wrong.
            None => (in_order, true),
        }
    };
    if !is_sure {
        let names = |columns: &[usize], quote: char| {
            let names = columns.iter().map(|&at| format!("{quote}{}{quote}", header[at].text));
            names.collect::<Vec<_>>().join(", ")
        };
        let (keys, value) = (names(&columns.keys, '`'), names(&[columns.value], '`'));
        let all = names(&[&columns.keys[..], &[columns.value]].concat(), '"');
        let message = format!("`{name}` is read from the column {value}, by {keys}");
        let help = format!("name the keys and the value: `csv(\"{}\", {all})`", data.file.text);
        let warning = Diagnostic::new(Code::ColumnChoice, message).at(&sheet.span(&header));
        warnings.push(warning.with_help(help));
    }
    Ok(columns)
}

/// Unless their names say otherwise, the keys are the `usual` columns and the value is the only other
/// number. Columns before those are not read.
fn rearranged(
    numeric: &[bool],
    usual: Range<usize>,
    keys: Option<Vec<usize>>,
    value: Option<usize>,
) -> Option<Columns> {
    let only_number = |keys: &[usize]| {
        let mut others =
            (usual.start..numeric.len()).filter(|at| numeric[*at] && !keys.contains(at));
        others.next().filter(|_| others.next().is_none())
    };
    let value = value.or_else(|| match &keys {
        Some(keys) => only_number(keys),
        None => only_number(&[]).or_else(|| only_number(&Vec::from_iter(usual.clone()))),
    })?;
    let arity = usual.len();
    let first = || (usual.start..numeric.len()).filter(|&at| at != value).take(arity).collect();
    Some(Columns { keys: keys.unwrap_or_else(first), value }).filter(|it| it.keys.len() == arity)
}
