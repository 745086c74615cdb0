//! From the bytes of a file, however it was saved, to text with `\n` line ends.

use std::borrow::Cow;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Result;
use crate::diagnostics::{Code, Diagnostic, Source};

pub fn read(path: &Path, limit: usize) -> Result<Arc<Source>> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    // The length on record is of no use for a pipe.
    let outcome = File::open(path).and_then(|f| f.take(limit as u64 + 1).read_to_end(&mut bytes));
    outcome.map_err(|error| unreadable(path, &error))?;
    check_size(&name, bytes.len(), limit)?;
    normalise(&name, &decode(&bytes).ok_or_else(|| not_text(&name))?)
}

pub fn unreadable(path: &Path, error: &std::io::Error) -> Diagnostic {
    let cause = match error.kind() {
        ErrorKind::NotFound => "there is no such file".to_owned(),
        _ if path.is_dir() => "it is a folder".to_owned(),
        _ => error.to_string(),
    };
    Diagnostic::new(Code::Unreadable, format!("cannot read `{}`: {cause}", path.display()))
        .with_help("check the path and the file's permissions")
}

pub fn check_size(name: &str, bytes: usize, limit: usize) -> Result<()> {
    if bytes <= limit {
        return Ok(());
    }
    Err(Diagnostic::new(Code::OverLimit, format!("`{name}` is larger than {} MiB", limit >> 20))
        .with_help("check that it is the right file; `for` can replace repeated text"))
}

/// `None` if the bytes break the rules of the encoding that they declare.
fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])
}

fn unmarked(bytes: &[u8]) -> &'static Encoding {
    unmarked_utf16(bytes)
        .unwrap_or_else(|| if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 })
}

/// Models and tables are mostly ASCII, which in UTF-16 makes every other byte zero.
pub fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    if !bytes.contains(&0) {
        return None;
    }
    let zeros = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match zeros(1) > bytes.len() / 8 && zeros(1) > zeros(0) {
        true => Some(UTF_16LE),
        false => (zeros(0) > bytes.len() / 8).then_some(UTF_16BE),
    }
}

/// Unifies line ends and spaces, and drops the invisible marks that editors leave.
pub fn normalise(name: &str, text: &str) -> Result<Arc<Source>> {
    let mut clean = String::with_capacity(text.len());
    // XML allows the controls above ASCII, and notes that were once decoded wrongly hold them.
    let is_xml = text.trim_start_matches('\u{feff}').trim_start().starts_with('<');
    let mut characters = text.trim_end_matches('\u{1a}').chars();
    loop {
        let rest = characters.as_str();
        let unusual = rest.bytes().position(|byte| !matches!(byte, b' '..=b'~' | b'\n' | b'\t'));
        let (plain, rest) = rest.split_at(unusual.unwrap_or(rest.len()));
        clean.push_str(plain);
        characters = rest.chars();
        let Some(character) = characters.next() else { break };
        match character {
            '\r' if characters.as_str().starts_with('\n') => {}
            '\r' | '\u{85}' | '\u{2028}' | '\u{2029}' => clean.push('\n'),
            '\u{feff}' | '\u{200b}' | '\u{2060}' => {}
            _ if character.is_whitespace() => clean.push(' '),
            '\u{7f}'..='\u{9f}' if is_xml => clean.push(char::REPLACEMENT_CHARACTER),
            _ if character.is_control() => return Err(not_text(name)),
            _ => clean.push(character),
        }
    }
    Ok(Source::new(name, clean))
}

fn not_text(name: &str) -> Diagnostic {
    Diagnostic::new(Code::Unreadable, format!("`{name}` is not a text file"))
        .with_help("save it as plain text in UTF-8; export a spreadsheet as CSV")
}
