//! Reads delimited text, whatever its separator, and wherever its headers are.

use std::io::Read;

use csv::{ByteRecord, ReaderBuilder};

use super::Item;
use super::archive::damaged;
use super::cells::{decode, is_blank};
use super::roles::{Kind, Layout, Role, Row, Vocabulary};
use crate::bikes::Result;
use crate::diagnostics::{Code, Diagnostic};

/// Rows that may come before the first header, such as a title.
const PREAMBLE: usize = 50;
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

fn separator(name: &str, start: &[u8], kind: Kind, vocabulary: &mut Vocabulary) -> Result<u8> {
    let mut best = None;
    for separator in *b",;\t|" {
        let rows = records(start, separator).into_byte_records().map_while(|row| row.ok());
        for cells in rows.filter(|cells| !is_blank(cells.as_slice())).take(PREAMBLE) {
            let missing = vocabulary.layout(&cells).missing(kind);
            if missing.is_empty() {
                return Ok(separator);
            }
            let rank = (missing.len(), usize::MAX - cells.len());
            if best.as_ref().is_none_or(|(best, _, _)| rank < *best) {
                best = Some((rank, missing, cells));
            }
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
) -> Result<()> {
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
    let separator = separator(name, start, kind, vocabulary)?;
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
        let header =
            (current.is_none() || may_be_header(&cells)).then(|| vocabulary.layout(&cells));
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
    Ok(())
}
