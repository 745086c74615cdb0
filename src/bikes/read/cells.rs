//! The text or the number in a cell, however it was saved or typed.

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

/// None for an empty cell, or one that says that it is.
pub fn text(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let text = match decode(bytes) {
        Cow::Borrowed(text) => Cow::from(text.trim()),
        text => Cow::from(text.trim().to_owned()),
    };
    let blanks = ["", "null", "na", "n/a", "#n/a", "nan", "none", "\\n", "-"];
    Some(text).filter(|text| !blanks.iter().any(|blank| text.eq_ignore_ascii_case(blank)))
}

pub fn is_blank(bytes: &[u8]) -> bool {
    !bytes.iter().any(u8::is_ascii_graphic) && decode(bytes).trim().is_empty()
}

/// Without case, spaces or punctuation.
pub fn loose_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether this mark parts its digits into thousands.
fn is_grouped(text: &str, mark: char) -> bool {
    let Some((first, rest)) = text.split_once(mark) else { return false };
    is_digits(first)
        && first.len() <= 3
        && !first.starts_with('0')
        && rest.split(mark).all(|group| group.len() == 3 && is_digits(group))
}

/// As `1,200` is. So is `1.200` between semicolons, which go with decimal commas.
pub fn is_unclear(text: &str, has_semicolons: bool) -> bool {
    text.len() <= 7 && (is_grouped(text, ',') || (has_semicolons && is_grouped(text, '.')))
}

/// With a decimal point or comma, and perhaps with another mark between the thousands.
pub fn number(text: &str) -> Option<f64> {
    let text = text.replace('\u{2212}', "-");
    let plain = text.replace(',', ".").parse::<f64>().ok();
    let ungrouped = |mark: char| {
        let end = text.find(|letter: char| letter != mark && matches!(letter, '.' | ','));
        let (whole, rest) = text.split_at(end.unwrap_or(text.len()));
        let digits = whole.replace(mark, "") + &rest.replace(',', ".");
        digits.parse::<f64>().ok().filter(|_| is_grouped(whole, mark))
    };
    plain
        .or_else(|| [',', '.', ' ', '\''].into_iter().find_map(ungrouped))
        .filter(|value| value.is_finite())
}
