//! Reads delimited text, whatever its separator, and wherever its headers are.

use std::io::Read;

use csv::{ByteRecord, ReaderBuilder};

use super::archive::damaged;
use super::cells::{decode, is_blank};
use super::roles::{Kind, Layout, Role, Row, Vocabulary};
use super::{Item, Remark, inference};
use crate::bikes::Result;
use crate::diagnostics::{Code, Diagnostic};

/// Rows that may come before the first header, such as a title.
const PREAMBLE: usize = 50;
const SEPARATORS: [u8; 4] = *b",;\t|";
/// Inference compares every two columns.
const MOST_INFERRED_COLUMNS: usize = 200;
/// Line ends that the CSV reader does not know.
const RARE_ENDS: [char; 3] = ['\u{85}', '\u{2028}', '\u{2029}'];

fn records<R: Read>(text: R, separator: u8) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text)
}

/// A header has no cell that starts with a digit, but for few. Most rows have several.
fn may_be_header(cells: &ByteRecord) -> bool {
    cells
        .iter()
        .filter(|cell| cell.trim_ascii_start().first().is_some_and(u8::is_ascii_digit))
        .take(2)
        .count()
        < 2
}

fn first_rows(start: &[u8], separator: u8) -> impl Iterator<Item = ByteRecord> {
    let rows = records(start, separator).into_byte_records().map_while(|row| row.ok());
    rows.filter(|cells| !is_blank(cells.as_slice()))
}

/// A header of trips that is not known, and the layout that its rows show.
type Inferred = (ByteRecord, Layout);

fn infer(start: &[u8], separator: u8, vocabulary: &mut Vocabulary) -> Option<Inferred> {
    let rows = Vec::from_iter(first_rows(start, separator));
    let headers = rows.iter().enumerate().take(PREAMBLE).filter(|it| inference::is_header(it.1));
    headers.filter(|it| it.1.len() <= MOST_INFERRED_COLUMNS).take(3).find_map(|(at, header)| {
        let mut layout = vocabulary.layout(header);
        // The last may have been cut off.
        let own = rows[at + 1..].iter().filter(|row| row.len() >= header.len() && *row != header);
        inference::complete(&mut layout, header, &Vec::from_iter(own.cloned()));
        layout.missing(Kind::Trips).is_empty().then(|| (header.clone(), layout))
    })
}

/// The separator, and the layout unless the header alone gives that.
fn detect(
    name: &str,
    start: &[u8],
    kind: Kind,
    vocabulary: &mut Vocabulary,
) -> Result<(u8, Option<Inferred>)> {
    let mut best = None;
    for separator in SEPARATORS {
        for cells in first_rows(start, separator).take(PREAMBLE) {
            let missing = vocabulary.layout(&cells).missing(kind);
            if missing.is_empty() {
                return Ok((separator, None));
            }
            let rank = (missing.len(), usize::MAX - cells.len());
            if best.as_ref().is_none_or(|(best, _, _)| rank < *best) {
                best = Some((rank, missing, cells));
            }
        }
    }
    for separator in SEPARATORS.into_iter().filter(|_| kind == Kind::Trips) {
        if let Some(inferred) = infer(start, separator, vocabulary) {
            return Ok((separator, Some(inferred)));
        }
    }
    let (message, help) = match best {
        None => (format!("`{name}` is empty"), "check that it was written in full".into()),
        Some(_) if start.contains(&0) => (
            format!("`{name}` is not a text file"),
            "give CSV, or CSV in a `.gz` or `.zip` file".into(),
        ),
        Some((_, missing, cells)) => {
            let headers: Vec<_> = cells
                .iter()
                .take(30)
                .map(|cell| {
                    decode(cell).chars().take(40).collect::<String>().escape_debug().to_string()
                })
                .collect();
            let roles: Vec<_> = missing.iter().map(|role| role.name()).collect();
            let help = format!(
                "its header seems to be: {}\nname a column with `--column {}=HEADER`",
                headers.join(", "),
                roles[0]
            );
            (format!("`{name}` has no {kind}: no column was found for {}", roles.join(", ")), help)
        }
    };
    Err(Diagnostic::new(Code::NoColumns, message).with_help(help))
}

fn doubled(row: &Row, role: Role, [first, second]: [usize; 2]) -> Diagnostic {
    let message = format!(
        "columns {} and {} could both be `{}`, at {}",
        first + 1,
        second + 1,
        role.name(),
        row.place()
    );
    Diagnostic::new(Code::Ambiguous, message).with_help("rename or remove one")
}

pub fn read(
    name: &str,
    (start, text): (&[u8], &mut dyn Read),
    kind: Kind,
    vocabulary: &mut Vocabulary,
    visit: &mut dyn FnMut(Item) -> Result<()>,
) -> Result<Vec<Remark>> {
    let (counts_lines, has_returns) = (start.contains(&b'\n'), start.contains(&b'\r'));
    if !counts_lines && !has_returns && String::from_utf8_lossy(start).contains(RARE_ENDS) {
        let mut bytes = Vec::new();
        text.read_to_end(&mut bytes).map_err(|error| damaged(name, error))?;
        let plain = String::from_utf8_lossy(&bytes).replace(RARE_ENDS, "\n").into_bytes();
        let mut whole = plain.as_slice();
        let whole: &mut dyn Read = &mut whole;
        return read(
            name,
            (&plain[..start.len().min(plain.len())], whole),
            kind,
            vocabulary,
            visit,
        );
    }
    let (separator, inferred) = detect(name, start, kind, vocabulary)?;
    let (mut reader, mut cells, mut current) =
        (records(text, separator), ByteRecord::new(), None::<Layout>);
    while reader.read_byte_record(&mut cells).map_err(|error| damaged(name, error))? {
        // The reader notes its place before the line ends that it has yet to pass.
        let (now, inner) = (
            reader.position(),
            cells.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64,
        );
        let line = match cells.position() {
            Some(before) if counts_lines => (before.line()
                + u64::from(before.record() > 0 && has_returns))
            .min(now.line() - inner),
            _ => now.record(),
        };
        // Files that were joined have a header each.
        let header = (current.is_none() || may_be_header(&cells)).then(|| match &inferred {
            Some((header, layout)) if header.as_slice() == cells.as_slice() => layout.clone(),
            _ => vocabulary.layout(&cells),
        });
        let header = header.filter(|layout| layout.missing(kind).is_empty());
        let is_header = header.is_some();
        current = header.or(current);
        let Some(layout) = &current else { continue };
        let row = Row {
            layout,
            cells: &cells,
            file: name,
            at: ("line", line),
            has_semicolons: separator == b';',
        };
        let swallows = |cell: &[u8]| {
            cell.iter().any(|byte| b"\r\n".contains(byte))
                && cell.iter().filter(|&&byte| byte == separator).count() + 1 >= layout.width.max(3)
        };
        if let Some((role, columns)) = layout.doubled {
            return Err(doubled(&row, role, columns));
        } else if is_header {
            visit(Item::Table(name, layout.order))?;
        } else if (inner > 0 || !counts_lines) && cells.iter().any(swallows) {
            return Err(Diagnostic::new(
                Code::Ambiguous,
                format!("a quote at {} takes in the rows after it", row.place()),
            )
            .with_help("close it, or remove it"));
        } else if !is_blank(cells.as_slice()) {
            visit(if layout.fits(kind, &cells) {
                Item::Row(&row)
            } else {
                Item::Misfit(row.place())
            })?;
        }
    }
    let remark = |(header, layout): Inferred| {
        let choice = |&(role, column): &(Role, usize)| {
            format!("{}={}", role.name(), decode(&header[column]).trim().escape_debug())
        };
        Remark::Inferred(Vec::from_iter(layout.inferred.iter().map(choice)).join(", "))
    };
    Ok(Vec::from_iter(inferred.map(remark)))
}
