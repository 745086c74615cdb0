//! The text of a cell, however it was saved or typed.

use std::borrow::Cow;

/// UTF-8 if it is that, and otherwise Windows-1252. Spaces become plain, and invisible marks go.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = std::str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::from);
    if text.is_ascii() && !text.ends_with('\u{1a}') {
        return text;
    }
    let tidy = |letter: char| match letter {
        '\u{1a}' | '\u{feff}' | '\u{200b}' | '\u{2060}' => None,
        _ if letter.is_whitespace() && !letter.is_ascii() => Some(' '),
        _ => Some(letter),
    };
    Cow::Owned(text.chars().filter_map(tidy).collect::<String>())
}

pub fn is_blank(bytes: &[u8]) -> bool {
    !bytes.iter().any(u8::is_ascii_graphic) && decode(bytes).trim().is_empty()
}

/// Without case, spaces or punctuation.
pub fn loose_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
