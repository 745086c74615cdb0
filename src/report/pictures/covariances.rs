//! Pictures of how observables vary together.

use super::courses::{Course, Courses, MOST_CELLS};
use super::results::when;
use super::some_of;
use crate::figure::{Axis, Colour, Figure, Heat, Panel, Shading, Values};
use crate::{Covariance, Statistics};

impl Statistics {
    /// The correlation of each two observables. A single observable has its variance instead.
    pub(super) fn correlations(&self, of_runs: &str) -> Courses {
        let width = self.series.len();
        let course = |pair: &Covariance| Course {
            more: vec![("covariance".into(), pair.covariance[pair.covariance.len() - 1])],
            ..Course::new(
                format!("{} and {}", pair.observable, pair.other),
                "correlation",
                &*pair.correlation,
            )
        };
        let (what, all) = match &self.covariances[..] {
            [own] => ("Variance", vec![Course::new(&own.observable, "variance", &*own.covariance)]),
            all => {
                let rows = all.chunks(width).enumerate();
                ("Correlations", rows.flat_map(|(at, row)| &row[at + 1..]).map(course).collect())
            }
        };
        Courses::new(format!("{what} over {of_runs}"), &self.times, all)
    }

    /// The correlations over time, or if they are too many for one panel, their last matrix.
    pub(super) fn draw_covariances(&self, figure: Figure) -> Figure {
        let (courses, width) = (self.courses(), self.series.len());
        if courses.all.len() <= Colour::COUNT {
            return courses.draw(figure);
        }
        let shown = some_of(width, MOST_CELLS[0]);
        let cell =
            |a: usize, b: usize| self.covariances[a * width + b].correlation[self.times.len() - 1];
        let values = shown.iter().flat_map(|&a| shown.iter().map(move |&b| cell(a, b))).collect();
        let places: Values = (0..shown.len()).map(|at| at as f64).collect();
        let shading = Shading::of("correlation", &[-1.0, 1.0]);
        let heat = Heat { x: places.clone(), y: places, values, shading };
        let rows = Axis::list(shown.iter().map(|&at| self.series[at].name.clone()).collect());
        let columns = Axis { is_reversed: false, ..rows.clone() };
        let left_out = format!("Only {} evenly spread observables are shown.", shown.len());
        Figure { summary: courses.summary(), ..figure }
            .saying(format!("{}.", courses.subject))
            .saying(if shown.len() < width { left_out } else { String::new() })
            .showing([Panel::heat(when(&self.times), columns, rows, heat)])
    }
}
