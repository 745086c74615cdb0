//! The SVG of what stands inside a plot, and of its sample in a legend.

use std::collections::BTreeMap;
use std::ops::Range;

use super::chart::Chart;
use super::map::Places;
use super::palette::Shading;
use super::panel::{Heat, Series, Style, Values, edges};
use super::text::{Anchor, Font, escaped};

const DASHES: [&str; 3] = ["7 4", "1 4", "9 4 1 4"];
/// The size of a sample in a legend.
pub(super) const SWATCH: [f64; 2] = [26.0, 14.0];

/// The outlines of one series.
#[derive(Default)]
struct Paths {
    bands: Vec<String>,
    whiskers: String,
    line: String,
    dots: String,
    bars: String,
}

impl Paths {
    fn under(&self, series: &Series) -> String {
        let opacity = if self.bands.len() > 2 { 0.13 } else { 0.2 };
        let band = |outline| {
            format!(r#"<path d="{outline}" fill="{}" fill-opacity="{opacity}"/>"#, series.colour)
        };
        self.bands.iter().map(band).collect()
    }

    fn over(&self, Series { colour, style, .. }: &Series) -> String {
        let stroke = |class: &str, outline: &str, width: f64, more: &str| {
            format!(
                r#"<path class="{class}" d="{outline}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linecap="round" stroke-linejoin="round"{more}/>"#
            )
        };
        let whiskers = if self.whiskers.is_empty() {
            String::new()
        } else {
            stroke("whiskers", &self.whiskers, 1.4, "")
        };
        whiskers
            + &match style {
                Style::Line => stroke("line", &self.line, 1.8, ""),
                Style::Steps => stroke("line", &self.line, 1.3, ""),
                Style::Dashed(kind) => stroke(
                    "line",
                    &self.line,
                    1.8,
                    &format!(r#" stroke-dasharray="{}""#, DASHES[kind % DASHES.len()]),
                ),
                Style::Joined => {
                    stroke("line", &self.line, 1.4, "") + &stroke("dots", &self.dots, 5.0, "")
                }
                Style::Dots => stroke("dots", &self.dots, 6.0, ""),
                Style::Cloud => stroke("dots", &self.dots, 3.6, r#" stroke-opacity="0.55""#),
                Style::Bars => {
                    format!(r#"<path d="{}" fill="{colour}" fill-opacity="0.75"/>"#, self.bars)
                }
            }
    }
}

/// The stretches in which all of these are finite.
fn stretches(lists: &[&Values]) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for at in (0..lists[0].len()).filter(|&at| lists.iter().all(|values| values[at].is_finite())) {
        match found.last_mut() {
            Some(last) if last.end == at => last.end += 1,
            _ => found.push(at..at + 1),
        }
    }
    found
}

fn through(points: impl Iterator<Item = [f64; 2]>) -> String {
    let steps = points
        .enumerate()
        .map(|(at, [x, y])| format!("{}{x:.1} {y:.1}", if at == 0 { 'M' } else { 'L' }));
    steps.collect()
}

/// `shift` moves it down, beside the other series of its row.
fn paths(chart: &Chart, series: &Series, shift: f64) -> Paths {
    let place = |x, y| {
        let [across, down] = chart.place(x, y);
        [across, down + shift]
    };
    let inside = |x, y| [0, 1].map(|at| place(x, y)[at].clamp(0.0, chart.plot[at]));
    let (Series { x, y, style, .. }, mut paths) = (series, Paths::default());
    for (_, [low, high]) in &series.bands {
        // A band of one point has no area.
        let (lone, wide): (Vec<_>, Vec<_>) = stretches(&[x, low, high])
            .into_iter()
            .partition(|it| it.len() == 1 || *style == Style::Dots);
        let whisker =
            |at: usize| through([low, high].map(|end| inside(x[at], end[at])).into_iter());
        paths.whiskers.extend(lone.into_iter().flatten().map(whisker));
        if !wide.is_empty() {
            let outline = |stretch: Range<usize>| {
                let back = stretch.clone().rev().map(|at| inside(x[at], low[at]));
                through(stretch.map(|at| inside(x[at], high[at])).chain(back)) + "z"
            };
            paths.bands.push(wide.into_iter().map(outline).collect());
        }
    }
    let gap = series.gap();
    for stretch in stretches(&[x, y]) {
        let points = stretch.clone().map(|at| place(x[at], y[at]));
        if matches!(style, Style::Joined | Style::Dots | Style::Cloud) {
            paths.dots.extend(points.clone().map(|[x, y]| format!("M{x:.1} {y:.1}h.01")));
        }
        match style {
            Style::Dots | Style::Cloud => {}
            Style::Steps => {
                let tread =
                    |at: usize| [x[at], x[(at + 1).min(stretch.end - 1)]].map(|x| place(x, y[at]));
                paths.line += &through(stretch.clone().flat_map(tread));
            }
            Style::Bars => paths.bars.extend(stretch.map(|at| {
                let ([left, top], [right, foot]) =
                    (place(x[at] - gap / 2.0, y[at]), inside(x[at] + gap / 2.0, 0.0));
                let width =
                    if right - left > 4.0 { right - left - 1.0 } else { (right - left).max(0.8) };
                format!(
                    "M{:.2} {foot:.1}V{top:.1}h{width:.2}V{foot:.1}z",
                    (left + right - width) / 2.0
                )
            })),
            // A lone point shows as a dot.
            _ => paths.line += &(through(points) + "h.01"),
        }
    }
    paths
}

/// All bands lie under all lines.
pub(super) fn series(chart: &Chart, is_hollow: bool) -> String {
    let (mut under, mut over) = (String::new(), String::new());
    for (at, series) in chart.series.iter().enumerate() {
        let row = at as f64 - (chart.series.len() - 1) as f64 / 2.0;
        let shift = if chart.panel.is_turned { 7.0 * row } else { 0.0 };
        let paths = if is_hollow { Paths::default() } else { paths(chart, series, shift) };
        let group = |content: String| {
            format!(r#"<g data-series="{}">{content}</g>"#, escaped(&series.name))
        };
        if !paths.bands.is_empty() {
            under += &group(paths.under(series));
        }
        over += &group(paths.over(series));
    }
    under + &over
}

pub(super) fn swatch(series: &Series) -> String {
    let has_band = !series.bands.is_empty() && series.style != Style::Dots;
    let paths = Paths {
        bands: Vec::from_iter(has_band.then(|| "M1 1H25V13H1z".into())),
        whiskers: String::new(),
        line: "M2 7H24".into(),
        dots: "M13 7h.01".into(),
        bars: "M7 1H19V13H7z".into(),
    };
    paths.under(series) + &paths.over(series)
}

/// One path for each colour, in units of cells.
pub(super) fn heat(chart: &Chart, Heat { x, y, values, shading }: &Heat) -> String {
    let mut outlines = BTreeMap::<usize, String>::new();
    for (row, values) in values.chunks(x.len()).enumerate() {
        let mut column = 0;
        for run in values.chunk_by(|a, b| shading.level(*a) == shading.level(*b)) {
            if let Some(level) = shading.level(run[0]) {
                *outlines.entry(level).or_default() +=
                    &format!("M{column} {row}h{0}v1h-{0}z", run.len());
            }
            column += run.len();
        }
    }
    let [[left, first], [right, last]] =
        [0, 1].map(|end| chart.place(edges(x)[end], edges(y)[end]));
    let [wide, high] = [(right - left) / x.len() as f64, (last - first) / y.len() as f64];
    let path =
        |(level, outline)| format!(r#"<path d="{outline}" fill="{}"/>"#, shading.ramp.level(level));
    format!(
        r#"<g transform="matrix({wide:.6} 0 0 {high:.6} {left:.1} {first:.1})" shape-rendering="crispEdges">{}</g>"#,
        outlines.into_iter().map(path).collect::<String>()
    )
}

pub(super) fn spots(chart: &Chart, places: &Places, values: &[f64], shading: &Shading) -> String {
    let at = |[x, y]: [f64; 2]| chart.place(x, y);
    let [wide, high] = [0, 1]
        .map(|side| chart.plot[side] / (chart.scales[side].ends[1] - chart.scales[side].ends[0]));
    let roomy = 0.27 * (chart.plot[0] * chart.plot[1] / values.len() as f64).sqrt();
    let radius = roomy.min(0.47 * places.spacing * high).clamp(2.5, 11.0);
    let edge =
        |ends: &[usize; 2]| through(ends.iter().filter_map(|&end| places.points[end]).map(at));
    let edges: String = places.edges.iter().map(edge).collect();
    let spot = |id: usize| {
        let [x, y] = at(places.points[id]?);
        let fill = shading
            .level(values[id])
            .map_or("#fff".into(), |level| shading.ramp.level(level).to_string());
        let shape = match places.is_tiled {
            true => format!(
                r#"rect x="{:.2}" y="{:.2}" width="{wide:.2}" height="{high:.2}""#,
                x - wide / 2.0,
                y - high / 2.0
            ),
            false => format!(r#"circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}""#),
        };
        Some(format!(r#"<{shape} fill="{fill}" data-place="{id}"/>"#))
    };
    // Where spots overlap, the larger value shows.
    let mut order: Vec<_> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs()));
    let label = |(point, name): &([f64; 2], String)| {
        if places.spacing.is_infinite() {
            let [x, y] = at(*point);
            let room = 2.0 * x.min(chart.plot[0] - x).min(45.0) + 6.0;
            return Font::SMALL.write(
                [x, y + radius + 7.0],
                Anchor::Middle,
                &Font::SMALL.fit(name, room),
            );
        }
        let anchor = match point[0] {
            ..-0.1 => Anchor::End,
            0.1.. => Anchor::Start,
            _ => Anchor::Middle,
        };
        Font::SMALL.write(at(*point), anchor, &Font::SMALL.fit(name, 0.55 * wide))
    };
    let outline = match places.is_tiled {
        true => r#"shape-rendering="crispEdges""#,
        false => r##"stroke="#777" stroke-width="0.5""##,
    };
    format!(
        r##"<path d="{edges}" fill="none" stroke="#bbb"/><g {outline}>{}</g>{}"##,
        order.into_iter().filter_map(spot).collect::<String>(),
        places.labels.iter().map(label).collect::<String>()
    )
}
