//! What one pair of axes holds.

use std::sync::Arc;

use super::map::Places;
use super::palette::{Colour, Shading};

/// What is not finite leaves a gap.
pub(crate) type Values = Arc<[f64]>;

#[derive(Clone, Debug)]
pub(crate) struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub content: Content,
    /// Whether `x` runs down the side, where names have room.
    pub is_turned: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Series(Vec<Series>),
    Heat(Heat),
    /// A value for each place.
    Spots(Arc<Places>, Vec<f64>, Shading),
}

#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub label: String,
    pub unit: Unit,
    /// Values that it shows, whatever the data.
    pub covers: Vec<f64>,
    /// It reaches no further, whatever the data.
    pub limits: [f64; 2],
    pub is_reversed: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Unit {
    Plain,
    Whole,
    Log,
    /// Shown as a percentage.
    Share,
    /// Minutes since midnight.
    Clock,
    /// At 0, 1 and so on.
    Names(Vec<String>),
    Hidden,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub name: String,
    pub colour: Colour,
    pub style: Style,
    /// Rising, except in a cloud.
    pub x: Values,
    pub y: Values,
    /// Each one's name, and its lower and upper edge. Dots have whiskers for them.
    pub bands: Vec<(String, [Values; 2])>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    Line,
    /// One of a few patterns, so that lines which coincide all show.
    Dashed(usize),
    /// Each value holds until the next.
    Steps,
    /// Dots on a line.
    Joined,
    Dots,
    Cloud,
    Bars,
}

/// Cells with evenly spaced centres, whose values go by `y` and then `x`.
#[derive(Clone, Debug)]
pub(crate) struct Heat {
    pub x: Values,
    pub y: Values,
    pub values: Values,
    pub shading: Shading,
}

/// The least and the largest of those that are finite.
pub(crate) fn extent<'v>(values: impl IntoIterator<Item = &'v f64>) -> Option<[f64; 2]> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|&value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

/// Which of these rising times lie in cell `at` of so many equal ones, or else the nearest.
pub(crate) fn samples_under(times: &[f64], at: usize, cells: usize) -> std::ops::Range<usize> {
    let (first, last) = (times[0], times.len() - 1);
    let time = |place: f64| first + (times[last] - first) * place / cells as f64;
    let edge = |at: usize| match at < cells {
        true => times.partition_point(|&it| it < time(at as f64)),
        false => times.len(),
    };
    let (start, end) = (edge(at), edge(at + 1));
    if start < end {
        return start..end;
    }
    let (before, after, centre) = (start.saturating_sub(1), start.min(last), time(at as f64 + 0.5));
    let nearest = if centre - times[before] <= times[after] - centre { before } else { after };
    nearest..nearest + 1
}

impl Axis {
    pub fn new(label: impl Into<String>, unit: Unit) -> Self {
        let limits = [f64::NEG_INFINITY, f64::INFINITY];
        Self { label: label.into(), unit, covers: Vec::new(), limits, is_reversed: false }
    }

    pub fn plain(label: impl Into<String>) -> Self {
        Self::new(label, Unit::Plain)
    }

    /// The first is at the top.
    pub fn list(names: Vec<String>) -> Self {
        Self { is_reversed: true, ..Self::new("", Unit::Names(names)) }
    }

    pub fn covering(mut self, values: impl IntoIterator<Item = f64>) -> Self {
        self.covers.extend(values);
        self
    }

    pub fn within(self, low: f64, high: f64) -> Self {
        Self { limits: [low, high], ..self }
    }
}

impl Panel {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { title: title.into(), x, y, content: Content::Series(series), is_turned: false }
    }

    pub fn heat(title: impl Into<String>, x: Axis, y: Axis, heat: Heat) -> Self {
        Self { title: title.into(), x, y, content: Content::Heat(heat), is_turned: false }
    }

    /// A row for each name, at which the series have their `x`.
    pub fn ranking(
        title: impl Into<String>,
        names: Vec<String>,
        y: Axis,
        series: Vec<Series>,
    ) -> Self {
        Self { is_turned: true, ..Self::new(title, Axis::list(names), y, series) }
    }

    pub fn series(&self) -> &[Series] {
        if let Content::Series(series) = &self.content { series } else { &[] }
    }

    /// The horizontal axis, then the vertical one.
    pub fn axes(&self) -> [&Axis; 2] {
        if self.is_turned { [&self.y, &self.x] } else { [&self.x, &self.y] }
    }

    /// What the data cover of `x` and of `y`.
    pub fn extents(&self) -> [Option<[f64; 2]>; 2] {
        match &self.content {
            Content::Series(all) => {
                let reaches: Vec<_> = all.iter().filter_map(Series::reach).flatten().collect();
                let edges = all.iter().flat_map(|series| &series.bands).flat_map(|band| &band.1);
                let heights = all.iter().map(|series| &series.y).chain(edges);
                [extent(&reaches), extent(heights.flat_map(|values| values.iter()))]
            }
            Content::Heat(heat) => [&heat.x, &heat.y].map(|centres| Some(edges(centres))),
            Content::Spots(..) => [None; 2],
        }
    }
}

/// Of the first and the last cell.
pub(super) fn edges(centres: &[f64]) -> [f64; 2] {
    let half = centres.get(1).map_or(0.5, |second| (second - centres[0]) / 2.0);
    [centres[0] - half, centres[centres.len() - 1] + half]
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        (colour, style): (Colour, Style),
        x: impl Into<Values>,
        y: impl Into<Values>,
    ) -> Self {
        Self { name: name.into(), colour, style, x: x.into(), y: y.into(), bands: Vec::new() }
    }

    pub fn band(mut self, name: impl Into<String>, edges: [Values; 2]) -> Self {
        self.bands.push((name.into(), edges));
        self
    }

    /// The least distance between neighbours, which is a bar's width.
    pub(super) fn gap(&self) -> f64 {
        self.x.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min).unwrap_or(1.0)
    }

    fn reach(&self) -> Option<[f64; 2]> {
        let half = if self.style == Style::Bars { self.gap() / 2.0 } else { 0.0 };
        extent(self.x.iter()).map(|[low, high]| [low - half, high + half])
    }

    /// With about `most` points. Each stretch keeps its lowest and highest, so no peak is lost.
    pub(super) fn thinned(&self, most: usize) -> Self {
        let count = self.x.len();
        if count <= most {
            return self.clone();
        }
        let stride = (2 * count).div_ceil(most);
        let mut kept = vec![0, count - 1];
        for start in (0..count).step_by(stride) {
            let stretch = (start..count.min(start + stride)).filter(|&at| self.y[at].is_finite());
            let order = |a: &usize, b: &usize| self.y[*a].total_cmp(&self.y[*b]);
            kept.extend(match self.style {
                // Extremes would misshape it.
                Style::Cloud => [start, (start + stride / 2).min(count - 1)],
                _ => [stretch.clone().min_by(order), stretch.max_by(order)]
                    .map(|at| at.unwrap_or(start)),
            });
        }
        kept.sort_unstable();
        kept.dedup();
        let pick = |values: &Values| kept.iter().map(|&at| values[at]).collect();
        let bands =
            self.bands.iter().map(|(name, edges)| (name.clone(), edges.each_ref().map(pick)));
        Self { x: pick(&self.x), y: pick(&self.y), bands: bands.collect(), ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uneven_times_fall_in_the_cells_of_their_values() {
        let cells = Vec::from_iter((0..5).map(|at| samples_under(&[0.0, 0.1, 1.0, 10.0], at, 5)));
        assert_eq!(cells, [0..3, 2..3, 2..3, 3..4, 3..4]);
    }

    #[test]
    fn thinning_keeps_both_ends_and_a_lone_spike() {
        let x: Values = (0..100_000).map(f64::from).collect();
        let y: Values = x.iter().map(|&x| f64::from(x == 54_321.0) - f64::from(x == 7.0)).collect();
        let thin = Series::new("", (Colour::nth(0), Style::Line), x, y).thinned(500);
        assert!(thin.x.len() <= 502);
        assert_eq!(
            [extent(&*thin.x), extent(&*thin.y)],
            [Some([0.0, 99_999.0]), Some([-1.0, 1.0])]
        );
    }
}
