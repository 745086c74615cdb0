//! Each result as a [`Figure`].

mod answers;
#[cfg(feature = "bikes")]
mod bikes;
mod courses;
mod covariances;
mod distributions;
mod event_trace;
mod inference;
mod results;
mod space;
mod sweeps;
mod validation;

use std::path::Path;

use serde_json::Value;

use super::json::Head;
use crate::Model;
use crate::figure::Figure;

/// More are of no use on one sheet.
const MOST_PANELS: usize = 400;

/// The keys of JSON that a page lists, and what it calls them.
const FACTS: [(&str, &str); 18] = [
    ("version", "paloma-gpu"),
    ("model_hash", "model's SHA-256"),
    ("city", "city"),
    ("city_hash", "city's SHA-256"),
    ("parameters", "parameters"),
    ("reduce", "reduced within"),
    ("engine", "engine"),
    ("agent", "agent"),
    ("runs", "runs"),
    ("seed", "seed"),
    ("device", "device"),
    ("adapter", "adapter"),
    ("method", "method"),
    ("algorithm", "algorithm"),
    ("order", "order"),
    ("closure", "closure"),
    ("equations", "equations"),
    ("states", "states"),
];

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Object(map) => {
            Vec::from_iter(map.iter().map(|(key, value)| format!("{key} = {}", plain(value))))
                .join(", ")
        }
        other => other.to_string().trim_end_matches(".0").into(),
    }
}

fn file_name(path: &str) -> String {
    Path::new(path).file_name().map_or(path.into(), |name| name.to_string_lossy().into())
}

impl Figure {
    /// With no panel yet. It says how the result was made in the words of its JSON.
    fn titled(title: String, head: &Head) -> Self {
        let get = |key: &str| {
            head.iter().find(|entry| entry.0 == key).map_or(&Value::Null, |entry| &entry.1)
        };
        let known = |(key, name): &(&str, &'static str)| {
            Some((*name, plain(get(key)))).filter(|fact| !fact.1.is_empty())
        };
        let of_points =
            get("sweep").as_array().into_iter().flatten().map(|point| &point["warnings"]);
        let lists = [get("warnings")].into_iter().chain(of_points).filter_map(Value::as_array);
        let warnings: indexmap::IndexSet<_> = lists.flatten().map(plain).collect();
        Self {
            title,
            warnings: warnings.into_iter().take(20).collect(),
            facts: FACTS.iter().filter_map(known).collect(),
            flags: [("seed", "--seed"), ("device", "--device")].iter().filter_map(known).collect(),
            ..Self::default()
        }
    }

    fn of(model: &Model, head: &Head) -> Self {
        let reduced = model.reduction.map_or("", |_| ", reduced");
        Self {
            sources: model.texts().map(|(name, text)| (name.into(), text.into())).collect(),
            ..Self::titled(file_name(model.files().next().unwrap_or("model")) + reduced, head)
        }
    }

    /// Says so if there are too many panels to show.
    fn showing(mut self, panels: impl IntoIterator<Item = crate::figure::Panel>) -> Self {
        self.panels.extend(panels.into_iter().take(MOST_PANELS + 1));
        if self.panels.len() > MOST_PANELS {
            self.panels.truncate(MOST_PANELS);
            self.caption.push(format!(
                "Only the first {MOST_PANELS} panels are shown; CSV and JSON have all."
            ));
        }
        self
    }

    fn saying(mut self, sentence: impl Into<String>) -> Self {
        self.caption.extend(Some(sentence.into()).filter(|text| !text.is_empty()));
        self
    }
}

/// Evenly spread, with the first and the last.
fn some_of(count: usize, most: usize) -> Vec<usize> {
    let kept = count.min(most);
    (0..kept).map(|at| (at * (count - 1) + (kept - 1) / 2) / (kept - 1).max(1)).collect()
}

fn percent(share: f64) -> String {
    format!("{}%", crate::figure::digits(100.0 * share, 6))
}
