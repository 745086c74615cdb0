//! A figure as one SVG: its title, caption and legend, and its panels in rows.

use super::Figure;
use super::chart::{self, Chart};
use super::marks::{SWATCH, swatch};
use super::panel::{Panel, Series};
use super::text::{Anchor, FAMILY, Font, escaped};

const MARGIN: f64 = 14.0;

/// How many panels stand in a row, and their usual size.
pub(super) fn grid(panels: &[Panel], is_paired: bool) -> (usize, [f64; 2]) {
    let is_wide = |panel: &Panel| panel.is_turned || panel.series().is_empty();
    let has_wide = panels.iter().any(is_wide);
    match panels.len() {
        ..=1 => (1, [720.0, 400.0]),
        _ if is_paired => (2, [490.0, 260.0]),
        2 | 4 => (2, [490.0, 290.0]),
        3..=16 if has_wide => (2, [490.0, 290.0]),
        _ if has_wide => (4, [420.0, 240.0]),
        3..=12 => (3, [330.0, 220.0]),
        13..=40 => (4, [260.0, 180.0]),
        41..=120 => (8, [210.0, 160.0]),
        _ => (12, [200.0, 150.0]),
    }
}

/// One series of each name, in order.
pub(super) fn keys(panels: &[Panel]) -> Vec<&Series> {
    let mut seen = rustc_hash::FxHashSet::default();
    panels.iter().flat_map(Panel::series).filter(|series| seen.insert(&series.name)).collect()
}

/// Gives the elements and their height. A series that is alone in its panel, or its title, needs no entry.
fn legend(panels: &[Panel], top: f64, room: f64) -> (String, f64) {
    let needs_entry = |key: &&Series| {
        let shared =
            panels.iter().filter(|panel| panel.series().len() > 1 && panel.title != key.name);
        shared.flat_map(Panel::series).any(|series| series.name == key.name)
    };
    let (mut out, mut x, mut rows) = (String::new(), f64::INFINITY, 0.0);
    for series in keys(panels).into_iter().filter(needs_entry) {
        let name = Font::PLAIN.fit(&series.name, room - 40.0);
        let width = SWATCH[0] + 5.0 + Font::PLAIN.width(&name);
        if x + width > MARGIN + room {
            (x, rows) = (MARGIN, rows + 1.0);
        }
        let y = top + 20.0 * rows - 6.0;
        out += &format!(
            r#"<g transform="translate({x:.1} {:.1})">{}</g>"#,
            y - SWATCH[1] / 2.0,
            swatch(series)
        );
        out += &Font::PLAIN.write([x + SWATCH[0] + 5.0, y], Anchor::Start, &name);
        x += width + 16.0;
    }
    (out, if rows > 0.0 { 20.0 * rows + 4.0 } else { 0.0 })
}

/// Gives the document and its size.
pub(super) fn draw(figure: &Figure) -> (String, [f64; 2]) {
    let (columns, usual) = grid(&figure.panels, figure.is_paired);
    let width = columns as f64 * usual[0] + MARGIN;
    let room = width - 2.0 * MARGIN;
    let mut out =
        Font::TITLE.write([MARGIN, 20.0], Anchor::Start, &Font::TITLE.fit(&figure.title, room));
    let mut top = 34.0;
    let warnings = figure.warnings.iter().take(3).map(|warning| format!("Warning: {warning}"));
    for (text, colour) in [(figure.caption.join(" "), "#555")]
        .into_iter()
        .chain(warnings.map(|text| (text, "#a33b00")))
    {
        for line in Font::PLAIN.wrap(&text, room.min(1100.0)).iter().take(8) {
            out += &format!(
                r#"<g fill="{colour}">{}</g>"#,
                Font::PLAIN.write([MARGIN, top + 8.0], Anchor::Start, line)
            );
            top += 17.0;
        }
    }
    let (entries, height) = legend(&figure.panels, top, room);
    out += &entries;
    top += height + 4.0;
    for row in figure.panels.chunks(columns) {
        let heights: Vec<_> = row.iter().map(|panel| chart::height(panel, usual)).collect();
        for (at, (panel, &height)) in row.iter().zip(&heights).enumerate() {
            let (left, chart) =
                (MARGIN / 2.0 + at as f64 * usual[0], Chart::new(panel, [usual[0], height]));
            out += &format!("\n<g transform=\"translate({left} {top})\">{}</g>", chart.draw(false));
        }
        top += heights.into_iter().fold(0.0, f64::max);
    }
    let height = (top + MARGIN / 2.0).ceil();
    let svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="{FAMILY}" fill="#222" role="img">
<title>{}</title>
<rect width="{width}" height="{height}" fill="#fff"/>
{out}
</svg>
"##,
        escaped(&figure.title)
    );
    (svg, [width, height])
}
