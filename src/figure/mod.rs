//! Pictures as SVG and PNG, an interactive page, and a summary for a terminal.
//!
//! A [`Figure`] says what to draw, and nothing here knows a result's type.

mod chart;
mod map;
mod marks;
mod page;
mod palette;
mod panel;
mod raster;
mod scale;
mod sheet;
mod summary;
mod text;

pub(crate) use map::{Layer, Map, Place, Places, View};
pub(crate) use palette::{Colour, Shading};
pub(crate) use panel::{Axis, Heat, Panel, Series, Style, Unit, Values, extent, samples_under};
pub(crate) use scale::clock;
pub(crate) use summary::{Spark, Summary};
pub(crate) use text::{counted, digits};

/// A result, ready to be looked at. Each result has a `figure` method that makes one.
///
/// ```
/// use paloma_gpu::{Ensemble, Model};
///
/// let model = Model::load("models/sir.plm")?;
/// let figure = Ensemble::new(&model).runs(1000).seed(1).run()?.figure();
/// assert!(figure.svg().contains("1,000 runs"));
/// assert!(figure.png().starts_with(b"\x89PNG"));
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Figure {
    pub(crate) title: String,
    /// What the marks mean, in sentences.
    pub(crate) caption: Vec<String>,
    pub(crate) panels: Vec<Panel>,
    /// Whether they stand two to a row, however many there are.
    pub(crate) is_paired: bool,
    pub(crate) map: Option<Map>,
    pub(crate) summary: Option<Summary>,
    pub(crate) warnings: Vec<String>,
    /// How the result was made: a name and a value each.
    pub(crate) facts: Vec<(&'static str, String)>,
    /// Each file's name and text.
    pub(crate) sources: Vec<(String, String)>,
    /// What a command needs to repeat the result, even if it was left to its default.
    pub(crate) flags: Vec<(&'static str, String)>,
    pub(crate) command: Option<String>,
}

impl Figure {
    /// The picture, with its text as text.
    pub fn svg(&self) -> String {
        sheet::draw(self).0
    }

    /// The same picture at twice the size, or less if it is very large.
    pub fn png(&self) -> Vec<u8> {
        let (svg, size) = sheet::draw(self);
        raster::png(&svg, size)
    }

    /// One page that needs no network, with values on hover and series that toggle.
    pub fn html(&self) -> String {
        page::write(self)
    }

    /// A line with a small curve for each observable, in so many columns. None if the result has
    /// no curves.
    pub fn summary(&self, width: usize) -> Option<String> {
        self.summary.as_ref().map(|summary| summary.fit(width))
    }

    /// Whether its page has a map, as it has if `locations` were observed.
    pub fn has_map(&self) -> bool {
        self.map.is_some()
    }

    /// Gives its page the map of another figure.
    pub fn with_map(self, other: Figure) -> Self {
        Self { map: other.map, ..self }
    }

    /// Has its page show this command line, with the `--seed` and `--device` that were used.
    pub fn command(self, words: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut words: Vec<String> = words.into_iter().map(Into::into).collect();
        for (flag, value) in &self.flags {
            let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
            let given = words[..end].iter().position(|word| word.split('=').next() == Some(flag));
            let old =
                given.map_or(end..end, |at| at..end.min(at + 1 + usize::from(words[at] == *flag)));
            words.splice(old, [flag.to_string(), value.clone()]);
        }
        let line = shlex::try_join(words.iter().map(String::as_str));
        Self { command: line.ok(), ..self }
    }
}
