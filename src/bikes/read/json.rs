//! Takes JSON apart: a recording into its documents, a document into entries, and an entry into fields.

use serde_json::{Deserializer, Map, Value};

use super::cells::loose_name;

pub type Fields<'v> = Vec<(&'v str, String)>;

/// Keys whose objects hold more of an entry's own fields.
const NESTED: [&str; 6] = ["position", "location", "coordinates", "properties", "fields", "extra"];
/// Of objects round a list of entries.
const DEEPEST: usize = 3;

/// The next value, and the text after it.
fn next_value(text: &str) -> Option<serde_json::Result<(Value, &str)>> {
    let mut values = Deserializer::from_str(text).into_iter();
    Some(values.next()?.map(|value| (value, &text[values.byte_offset()..])))
}

/// Documents that follow each other. After one that is broken, the next begins on a new line.
pub fn documents(mut text: &str) -> impl Iterator<Item = serde_json::Result<Value>> {
    std::iter::from_fn(move || {
        let outcome = next_value(text)?;
        text = match &outcome {
            Ok((_, rest)) => rest,
            Err(_) => {
                let rest = text.trim_start();
                let starts = |at: &usize| rest[at + 1..].starts_with(['{', '[']);
                rest.match_indices('\n')
                    .map(|line| line.0)
                    .find(starts)
                    .map_or("", |at| &rest[at..])
            }
        };
        Some(outcome.map(|found| found.0))
    })
}

/// The items of a list, or of lists that follow each other, one at a time, since a month of trips is large.
pub fn items(mut text: &str) -> impl Iterator<Item = serde_json::Result<Value>> {
    let mut is_open = false;
    std::iter::from_fn(move || {
        while let Some(mark) =
            text.chars().next().filter(|it| it.is_whitespace() || "[],".contains(*it))
        {
            is_open = mark == '[' || is_open && mark != ']';
            text = &text[mark.len_utf8()..];
        }
        let cut =
            || std::mem::take(&mut is_open).then(|| serde_json::from_str("[").map(|it| (it, "")));
        let outcome = next_value(text).or_else(cut)?;
        text = outcome.as_ref().map_or("", |found| found.1);
        Some(outcome.map(|found| found.0))
    })
}

/// The longest list of objects in a document.
pub fn entries(document: &Value) -> &[Value] {
    fn within(value: &Value, depth: usize) -> &[Value] {
        match value {
            Value::Array(items) if items.first().is_some_and(Value::is_object) => items,
            Value::Object(fields) if depth < DEEPEST => {
                let lists = fields.values().map(|field| within(field, depth + 1));
                lists.max_by_key(|list| list.len()).unwrap_or_default()
            }
            _ => &[],
        }
    }
    document["data"]["stations"].as_array().map_or_else(|| within(document, 0), Vec::as_slice)
}

pub fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        // GBFS 3 has a name in each language.
        _ => value[0]["text"].as_str().unwrap_or_default().into(),
    }
}

/// With those that are nested, unless it has them itself.
pub fn fields(entry: &Map<String, Value>) -> Fields<'_> {
    let mut fields = Vec::from_iter(entry.iter().map(|(key, value)| (key.as_str(), cell(value))));
    let objects = NESTED.iter().filter_map(|&key| entry.get(key)?.as_object()).flatten();
    // TfL's API lists keys and values, each with the time of its last change.
    let listed = entry.get("additionalProperties").and_then(Value::as_array).into_iter().flatten();
    let modified = listed.clone().map(|it| &it["modified"]).max_by_key(|time| time.as_str());
    let listed = listed.filter_map(|it| Some((it["key"].as_str()?, &it["value"])));
    let nested = objects.map(|(key, value)| (key.as_str(), value)).chain(listed);
    for (key, value) in nested.chain(modified.map(|time| ("modified", time))).take(1000) {
        let name = loose_name(key);
        if fields.iter().all(|field| loose_name(field.0) != name) {
            fields.push((key, cell(value)));
        }
    }
    fields
}
