//! Values at places over time, which a page shows with a slider.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::palette::Shading;
use super::panel::{Axis, Content, Panel, Unit, Values, extent};

/// The most names on a map.
const MOST_LABELS: usize = 25;

/// Where each place is drawn.
#[derive(Clone, Debug)]
pub(crate) struct Places {
    /// None for one that is left off the map.
    pub points: Vec<Option<[f64; 2]>>,
    pub(super) axes: [Axis; 2],
    /// The length of a unit of `x` in units of `y`, if shapes have to be kept.
    pub(super) aspect: Option<f64>,
    /// Whether they are squares that fill a grid.
    pub(super) is_tiled: bool,
    /// The distance between neighbours, if there is one.
    pub(super) spacing: f64,
    pub(super) edges: Vec<[usize; 2]>,
    pub(super) labels: Vec<([f64; 2], String)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Map {
    pub caption: String,
    pub layout: Arc<Places>,
    pub places: Vec<Place>,
    /// What the slider says at each stop, and where it stands at first.
    pub times: Vec<String>,
    pub start: usize,
    /// One is shown at a time.
    pub layers: Vec<Layer>,
}

#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub name: String,
    pub note: String,
    /// Shown on a click. Their series are lines, with or without dots, and have no bands.
    pub details: Vec<Panel>,
}

#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub name: String,
    /// Side by side.
    pub views: Vec<View>,
}

#[derive(Clone, Debug)]
pub(crate) struct View {
    pub title: String,
    pub shading: Shading,
    /// By place and then time: an amount, or the risks of being empty and full.
    pub columns: Vec<(String, Vec<Values>)>,
}

impl View {
    /// `value` takes one from those over time. Its twin is `shade` in `page.js`.
    pub fn panel(&self, layout: &Arc<Places>, value: impl Fn(&[f64]) -> f64) -> Panel {
        let of = |place: usize| match &self.columns[..] {
            [(_, empty), (_, full)] => {
                let (empty, full) = (value(&empty[place]), value(&full[place]));
                if full > empty { full } else { -empty }
            }
            columns => value(&columns[0].1[place]),
        };
        let values = (0..layout.points.len()).map(of).collect();
        let [x, y] = layout.axes.clone();
        let content = Content::Spots(layout.clone(), values, self.shading.clone());
        Panel { title: self.title.clone(), x, y, content, is_turned: false }
    }
}

impl Places {
    fn new(points: Vec<Option<[f64; 2]>>, axes: [Axis; 2], aspect: Option<f64>) -> Self {
        let (edges, labels) = (Vec::new(), Vec::new());
        Self { points, axes, aspect, is_tiled: false, spacing: f64::INFINITY, edges, labels }
    }

    /// Place `x * height + y` is at `(x, y)`.
    pub fn grid(width: usize, height: usize) -> Self {
        let points =
            (0..width * height).map(|id| Some([id / height, id % height].map(|at| at as f64)));
        let axis = |label, size| Axis::new(label, Unit::Whole).covering([-0.5, size as f64 - 0.5]);
        let aspect = (width.max(height) <= 8 * width.min(height)).then_some(1.0);
        let axes = [axis("x", width), axis("y", height)];
        Self { is_tiled: true, ..Self::new(points.collect(), axes, aspect) }
    }

    pub fn line(size: usize) -> Self {
        let mut line = Self { aspect: Some(5.0 / size as f64), ..Self::grid(size, 1) };
        line.axes[0].label = "location".into();
        (line.axes[1].label, line.axes[1].unit) = (String::new(), Unit::Hidden);
        line
    }

    /// Clockwise from the top.
    pub fn circle(names: &[String], edges: Vec<[usize; 2]>) -> Self {
        let step = TAU / names.len() as f64;
        let at = |id: usize, radius: f64| {
            [(id as f64 * step).sin(), (id as f64 * step).cos()].map(|c| radius * c)
        };
        let stride =
            [1, 2, 5].into_iter().cycle().zip(0..).map(|(factor, at)| factor * 10usize.pow(at / 3));
        let stride =
            stride.take(24).find(|stride| names.len() <= MOST_LABELS * stride).unwrap_or(1);
        let labels =
            names.iter().enumerate().step_by(stride).map(|(id, name)| (at(id, 1.16), name.clone()));
        let axes = [1.75, 1.28].map(|reach| Axis::new("", Unit::Hidden).covering([-reach, reach]));
        let points = (0..names.len()).map(|id| Some(at(id, 1.0))).collect();
        Self {
            spacing: step,
            edges,
            labels: labels.collect(),
            ..Self::new(points, axes, Some(1.0))
        }
    }

    /// Writes each one's name below it, if they are few.
    pub fn named<'n>(self, names: impl Iterator<Item = &'n str>) -> Self {
        let shown = self.points.iter().zip(names).filter(|_| self.points.len() <= MOST_LABELS);
        let labels = shown.filter_map(|(point, name)| Some(((*point)?, name.into()))).collect();
        Self { labels, ..self }
    }

    pub fn plane(points: &[[f64; 2]]) -> Self {
        Self::scattered(points.iter().copied().map(Some).collect(), ["x", "y"], 1.0)
    }

    /// From latitudes and longitudes. If there are none at all, the places stand in rows.
    pub fn globe(positions: &[Option<[f64; 2]>]) -> Self {
        let Some([south, north]) = extent(positions.iter().flatten().map(|position| &position[0]))
        else {
            let width = (1.5 * positions.len() as f64).sqrt().ceil() as usize;
            let points =
                (0..positions.len()).map(|at| Some([(at % width) as f64, -((at / width) as f64)]));
            let mut rows = Self::scattered(points.collect(), ["", ""], 1.0);
            rows.axes.iter_mut().for_each(|axis| axis.unit = Unit::Hidden);
            return rows;
        };
        // Places on both sides of the date line stay together.
        let is_far = positions.iter().flatten().all(|position| position[1].abs() > 90.0);
        let wraps = is_far && positions.iter().flatten().any(|position| position[1] > 0.0);
        let eastwards = |east: f64| if wraps { east.rem_euclid(360.0) } else { east };
        let points =
            positions.iter().map(|position| position.map(|[north, east]| [eastwards(east), north]));
        let aspect = ((south + north) / 2.0).to_radians().cos().max(0.05);
        Self::scattered(points.collect(), ["longitude", "latitude"], aspect)
    }

    fn scattered(points: Vec<Option<[f64; 2]>>, labels: [&str; 2], aspect: f64) -> Self {
        let ranges = [0, 1]
            .map(|at| extent(points.iter().flatten().map(|point| &point[at])).unwrap_or([0.0; 2]));
        let longest = (aspect * (ranges[0][1] - ranges[0][0])).max(ranges[1][1] - ranges[1][0]);
        let longest = if longest > 0.0 { longest } else { 0.01 };
        // Points in a row still get a map with some depth.
        let axes = [0, 1].map(|at| {
            let ([low, high], longest) = (ranges[at], longest / [aspect, 1.0][at]);
            let margin = (0.1 * longest * if points.len() > MOST_LABELS { 0.4 } else { 1.0 })
                .max((0.4 * longest - (high - low)) / 2.0);
            Axis::plain(labels[at]).covering([low - margin, high + margin])
        });
        Self::new(points, axes, Some(aspect))
    }
}
