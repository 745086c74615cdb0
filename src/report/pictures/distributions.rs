//! Pictures of distributions, whether solved for or simulated.

use super::courses::{axis_for, value_axis};
use super::percent;
use super::results::{Counts, when};
use crate::Distribution;
use crate::figure::{Axis, Colour, Figure, Panel, Series, Style, Values};

/// The least value with at least this probability at or below it.
fn quantile(law: &Distribution, level: f64) -> f64 {
    let mut below = 0.0;
    let reached = law.masses.iter().find(|(_, mass)| {
        below += mass;
        below >= level
    });
    reached.or(law.masses.last()).map_or(f64::NAN, |mass| mass.0)
}

/// The quantiles over time, and the last distribution.
fn laws(laws: &[&Distribution], times: &[f64], counts: &Counts) -> Vec<Panel> {
    let (last, name) = (laws[laws.len() - 1], &laws[0].observable);
    let over_time = |level| laws.iter().map(|law| quantile(law, level)).collect::<Values>();
    let mut course = counts.course(name, &over_time(0.5));
    course.bands = [[0.05, 0.95], [0.25, 0.75]]
        .map(|pair| (pair.map(percent).join(" to "), pair.map(over_time)))
        .into();
    let median = course.series(name, (Colour::BLUE, Style::Line), &times.into());
    // Tails too thin to see would only squeeze the rest.
    let seen = quantile(last, 1e-5)..=quantile(last, 1.0 - 1e-5);
    let (values, masses): (Vec<_>, Vec<_>) =
        last.masses.iter().filter(|mass| seen.contains(&mass.0)).copied().unzip();
    let panels = [
        Panel::new(name, Axis::plain("time"), value_axis(&[&course]), vec![median]),
        Panel::new(
            format!("{name} {}", when(times)),
            axis_for(name, &values),
            Axis::plain("probability").covering([0.0]),
            vec![Series::new(name, (Colour::BLUE, Style::Bars), values, masses)],
        ),
    ];
    panels.into_iter().skip(usize::from(times.len() == 1)).collect()
}

/// `all` go by time and then observable.
pub(super) fn draw(figure: Figure, all: &[Distribution], times: &[f64], counts: &Counts) -> Figure {
    let width = all.len() / times.len();
    let of = |at| laws(&Vec::from_iter(all.iter().skip(at).step_by(width)), times, counts);
    let bands =
        "Lines are medians, and bands show the quantiles from 5% to 95% and from 25% to 75%.";
    figure.saying(if times.len() > 1 { bands } else { "" }).showing((0..width).flat_map(of))
}
