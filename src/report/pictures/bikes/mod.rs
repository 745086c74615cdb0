//! What all pictures of a city's stations share.

mod day;
mod forecast;

use std::sync::Arc;

use crate::figure::{Places, Shading, Values, View, counted};

const EMPTY: &str = "empty";
const FULL: &str = "full";

/// Also says what is left off. A wrong coordinate, such as 0, 0, would shrink the city to a dot.
fn layout<'n>(
    positions: &[Option<[f64; 2]>],
    ids: impl Iterator<Item = &'n str>,
) -> (Arc<Places>, String) {
    let rank = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        values.get((share * values.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(0.0)
    };
    let centre = [0, 1]
        .map(|at| rank(positions.iter().flatten().map(|position| position[at]).collect(), 0.5));
    let distance = |position: &[f64; 2]| (position[0] - centre[0]).hypot(position[1] - centre[1]);
    let reach = (10.0 * rank(positions.iter().flatten().map(distance).collect(), 0.75)).max(0.5);
    let kept: Vec<_> =
        positions.iter().map(|position| position.filter(|it| distance(it) <= reach)).collect();
    let note = match kept.iter().filter(|position| position.is_none()).count() {
        0 => String::new(),
        all if all == kept.len() => {
            " The stations have no coordinates, so they stand in rows.".into()
        }
        some => format!(
            " The map leaves out {} with no coordinates, or far from the rest.",
            counted(some as u64, "station")
        ),
    };
    (Arc::new(Places::globe(&kept).named(ids)), note)
}

fn risks(title: &str, label: &str, [empty, full]: [Vec<Values>; 2]) -> View {
    View {
        title: title.into(),
        shading: Shading::risk(label),
        columns: vec![(EMPTY.into(), empty), (FULL.into(), full)],
    }
}

fn label(station: &str, name: &str) -> String {
    if name.is_empty() || name == station { station.into() } else { format!("{name} ({station})") }
}

/// Finer steps are below the error of the runs, and would double a page's size.
fn rounded(values: &[f64], steps: f64) -> Values {
    values.iter().map(|value| (value * steps).round() / steps).collect()
}
