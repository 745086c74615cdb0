//! One panel at one size: its margins, axes and colour bar.

use super::marks;
use super::palette::{Ramp, Shading};
use super::panel::{Content, Panel, Series, Style, Unit};
use super::scale::{Direction, Scale};
use super::text::{Anchor, Font};

/// The room around the plot in which a mark on its edge still shows.
const BLEED: f64 = 4.0;
const BAR_WIDTH: f64 = 12.0;
const ROW_HEIGHT: f64 = 20.0;

pub(super) struct Chart<'p> {
    pub panel: &'p Panel,
    pub size: [f64; 2],
    /// The top left of the plot, and its size.
    pub corner: [f64; 2],
    pub plot: [f64; 2],
    /// Across, and up.
    pub scales: [Scale; 2],
    /// With no more points than can be told apart.
    pub series: Vec<Series>,
}

fn shading(panel: &Panel) -> Option<&Shading> {
    match &panel.content {
        Content::Series(_) => None,
        Content::Heat(heat) => Some(&heat.shading),
        Content::Spots(_, _, shading) => Some(shading),
    }
}

fn bar_scale(shading: &Shading, height: f64) -> Scale {
    Scale::new(&shading.axis(), None, (Direction::Up, height), false)
}

/// The room that ticks take beside a bar's label. The long ones of a risk are above and below it.
fn beside_label(shading: &Shading, scale: &Scale) -> f64 {
    if shading.ramp == Ramp::Risk { Font::SMALL.width("50%") } else { scale.widest() }
}

/// What a list or a map needs, where other panels take the usual height.
pub(super) fn height(panel: &Panel, [width, usual]: [f64; 2]) -> f64 {
    match (&panel.content, &panel.axes()[1].unit) {
        (Content::Series(series), Unit::Names(names)) => {
            80.0 + names.len() as f64 * ROW_HEIGHT.max(14.0 * series.len() as f64)
        }
        (Content::Heat(heat), Unit::Names(_)) => {
            (80.0 + 6.0 * heat.y.len() as f64).clamp(usual, usual.max(480.0))
        }
        (Content::Spots(..), _) => {
            Chart::new(panel, [width, (0.8 * width).min(560.0)]).used_height()
        }
        _ => usual,
    }
}

impl<'p> Chart<'p> {
    pub fn new(panel: &'p Panel, size: [f64; 2]) -> Self {
        let (axes, mut extents) = (panel.axes(), panel.extents());
        if panel.is_turned {
            extents.reverse();
        }
        let has_series = shading(panel).is_none();
        // A curve fills its panel from side to side, and dots need room around them.
        let is_scattered = panel.is_turned
            || panel.series().iter().all(|one| matches!(one.style, Style::Cloud | Style::Dots));
        let across = |length| {
            Scale::new(axes[0], extents[0], (Direction::Across, length), has_series && is_scattered)
        };
        let up = |length| Scale::new(axes[1], extents[1], (Direction::Up, length), has_series);

        let label = |text: &str| if text.is_empty() { 0.0 } else { 18.0 };
        let top = if panel.title.is_empty() { 12.0 } else { 30.0 };
        let mut height = size[1] - top - Self::foot(panel);
        let left = (up(height).widest() + 8.0).max(38.0) + label(&axes[1].label) + 6.0;
        let right = match shading(panel) {
            Some(shading) => {
                let scale = bar_scale(shading, height);
                34.0 + BAR_WIDTH
                    + scale.widest().max(beside_label(shading, &scale) + label(&shading.label))
            }
            None => (across(size[0] - left).widest() / 2.0 + 4.0).max(16.0),
        };
        let mut width = (size[0] - left - right).max(40.0);
        if let Content::Spots(places, ..) = &panel.content
            && let Some(aspect) = places.aspect
        {
            let [wide, high] =
                [across(width), up(height)].map(|scale| scale.ends[1] - scale.ends[0]);
            let shape = aspect * wide / high;
            (width, height) = (width.min(height * shape), height.min(width / shape));
        }
        let series =
            panel.series().iter().map(|series| series.thinned(3 * width as usize)).collect();
        let scales = [across(width), up(height)];
        Self { panel, size, corner: [left, top], plot: [width, height], scales, series }
    }

    fn foot(panel: &Panel) -> f64 {
        if panel.axes()[0].label.is_empty() { 26.0 } else { 44.0 }
    }

    fn used_height(&self) -> f64 {
        (self.corner[1] + self.plot[1] + Self::foot(self.panel)).ceil()
    }

    /// From the plot's top left. Its twin is `place` in `page.js`.
    pub fn place(&self, x: f64, y: f64) -> [f64; 2] {
        let [across, up] = if self.panel.is_turned { [y, x] } else { [x, y] };
        // Renderers mishandle what lies very far outside.
        let share = |at: usize, value| self.scales[at].share(value).clamp(-100.0, 100.0);
        [share(0, across) * self.plot[0], (1.0 - share(1, up)) * self.plot[1]]
    }

    /// Elements of SVG. A hollow chart has empty paths for its series.
    pub fn draw(&self, is_hollow: bool) -> String {
        let ([left, top], [width, height]) = (self.corner, self.plot);
        let marks: String = match &self.panel.content {
            Content::Series(_) => marks::series(self, is_hollow),
            Content::Heat(heat) => marks::heat(self, heat),
            Content::Spots(places, values, shading) => marks::spots(self, places, values, shading),
        };
        // A long title starts further left.
        let title = Font::HEADING.fit(&self.panel.title, self.size[0] - 12.0);
        let start = left.min(self.size[0] - 6.0 - Font::HEADING.width(&title));
        let [wide, high] = self.plot.map(|side| side + 2.0 * BLEED);
        format!(
            concat!(
                r#"{title}<g transform="translate({left:.1} {top:.1})">{axes}"#,
                r#"<svg x="-{bleed}" y="-{bleed}" width="{wide:.1}" height="{high:.1}">"#,
                r#"<g transform="translate({bleed} {bleed})">{marks}</g></svg>{bar}</g>"#
            ),
            title = Font::HEADING.write([start, 14.0], Anchor::Start, &title),
            left = left,
            top = top,
            axes = self.axes(),
            bleed = BLEED,
            wide = wide,
            high = high,
            marks = marks,
            bar = shading(self.panel).map_or(String::new(), |shading| bar(
                shading,
                width + 14.0,
                height
            )),
        )
    }

    fn axes(&self) -> String {
        let ([width, height], [across, up], axes) = (self.plot, &self.scales, self.panel.axes());
        let (mut grid, mut lines, mut text) = (String::new(), String::new(), String::new());
        for (value, label) in &across.ticks {
            let x = across.share(*value) * width;
            lines += &format!("M{x:.1} {height:.1}v4");
            text += &Font::SMALL.write([x, height + 13.0], Anchor::Middle, label);
            if self.panel.is_turned {
                *(if *value == 0.0 { &mut lines } else { &mut grid }) +=
                    &format!("M{x:.1} 0V{height:.1}");
            }
        }
        for (value, label) in &up.ticks {
            let y = (1.0 - up.share(*value)) * height;
            lines += &format!("M0 {y:.1}h-4");
            text += &Font::SMALL.write([-7.0, y], Anchor::End, label);
            if shading(self.panel).is_none() {
                grid += &format!("M0 {y:.1}H{width:.1}");
            }
        }
        for (axis, line) in
            axes.iter().zip([format!("M0 {height:.1}H{width:.1}"), format!("M0 0V{height:.1}")])
        {
            lines += if axis.unit == Unit::Hidden { "" } else { &line };
        }
        if !axes[0].label.is_empty() {
            let label = Font::PLAIN.fit(&axes[0].label, width + 24.0);
            text += &Font::PLAIN.write([width / 2.0, height + 31.0], Anchor::Middle, &label);
        }
        if !axes[1].label.is_empty() {
            let label = Font::PLAIN.fit(&axes[1].label, height + 24.0);
            text += &Font::PLAIN.write_upwards([12.0 - self.corner[0], height / 2.0], &label);
        }
        format!(
            r##"<path d="{grid}" fill="none" stroke="#e6e6e6"/><path d="{lines}" fill="none" stroke="#666"/>{text}"##
        )
    }
}

fn bar(shading: &Shading, left: f64, height: f64) -> String {
    let scale = bar_scale(shading, height);
    // Each level is drawn over the rest of the last, which leaves no seams.
    let level = |level: usize| {
        let share = ((level as f64 - 0.5) / (Ramp::LEVELS - 1) as f64).max(0.0);
        let (reach, colour) = ((1.0 - share) * height, shading.ramp.level(level));
        format!(r#"<path d="M{left:.1} 0h{BAR_WIDTH}v{reach:.1}h-{BAR_WIDTH}z" fill="{colour}"/>"#)
    };
    let right = left + BAR_WIDTH;
    let tick = |(value, label): &(f64, String)| {
        let y = (1.0 - scale.share(*value)) * height;
        format!(r##"<path d="M{right:.1} {y:.1}h3" stroke="#666"/>"##)
            + &Font::SMALL.write([right + 6.0, y], Anchor::Start, label)
    };
    let label = Font::PLAIN.fit(&shading.label, height + 24.0);
    let label = Font::PLAIN
        .write_upwards([right + beside_label(shading, &scale) + 17.0, height / 2.0], &label);
    (0..Ramp::LEVELS).map(level).chain(scale.ticks.iter().map(tick)).chain([label]).collect()
}
