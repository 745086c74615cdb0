//! All methods' means and spreads, with the equations over the runs.

use super::courses::value_axis;
use super::results::Counts;
use crate::figure::{Axis, Colour, Figure, Panel, Series, Style, Values, extent};
use crate::{Comparison, Verdict, Verdicts};

/// A method that simulates has about this many dots.
const DOTS: usize = 8;

impl Verdicts {
    fn verdicts(&self) -> String {
        let named = |verdict| {
            let methods = self
                .comparisons
                .iter()
                .filter(|row| row.verdict == verdict)
                .map(|row| &*row.method);
            Some(methods.collect::<Vec<_>>().join(", ")).filter(|list| !list.is_empty())
        };
        let lists = [
            ("Reference", Verdict::Reference),
            ("Agree", Verdict::Agrees),
            ("DISAGREE", Verdict::Disagrees),
            ("Approximate", Verdict::Approximate),
        ];
        Vec::from_iter(
            lists
                .iter()
                .filter_map(|(word, verdict)| Some(format!("{word}: {}.", named(*verdict)?))),
        )
        .join(" ")
    }

    /// Of one observable: its means, then its standard deviations.
    fn panels(&self, observable: usize, counts: &Counts) -> [Panel; 2] {
        let (name, times) = (&self.observables[observable], Values::from(&*self.times));
        let of = |row: &Comparison, moment: usize| {
            row.moments
                .iter()
                .skip(observable)
                .step_by(self.observables.len())
                .map(|cell| cell[moment])
                .collect::<Values>()
        };
        let methods: Vec<_> =
            self.comparisons.iter().filter(|row| !row.moments.is_empty()).collect();
        let simulations = methods.iter().filter(|row| row.runs.is_some()).count();
        // The band is the runs', whatever the reference.
        let banded = methods.iter().position(|row| row.runs.is_some()).unwrap_or(0);
        let course = counts.course(name, &of(methods[banded], 0)).with_sd(&of(methods[banded], 1));
        [0, 1].map(|moment| {
            let (mut series, mut dotted, mut dashed) = (Vec::new(), 0, 0);
            for (at, row) in methods.iter().enumerate() {
                let values = of(row, moment);
                let line = |look| Series::new(&row.method, look, times.clone(), values.clone());
                series.push(match (row.runs, row.verdict) {
                    _ if at == banded && moment == 0 => {
                        course.series(&row.method, (Colour::GREY, Style::Line), &times)
                    }
                    _ if at == banded => line((Colour::GREY, Style::Line)),
                    (_, Verdict::Reference) => line((Colour::BLACK, Style::Line)),
                    (None, _) => {
                        dashed += 1;
                        line((Colour::nth(dashed - 1), Style::Dashed(dashed - 1)))
                    }
                    // They take turns, or each would hide the last.
                    (Some(_), _) => {
                        dotted += 1;
                        let stride = (times.len() / DOTS).max(1);
                        let some = |all: &Values| {
                            all.iter()
                                .skip(stride * dotted / simulations)
                                .step_by(stride)
                                .copied()
                                .collect::<Values>()
                        };
                        Series::new(
                            &row.method,
                            (Colour::nth(2 + dotted), Style::Dots),
                            some(&times),
                            some(&values),
                        )
                    }
                });
            }
            // An equation that runs away leaves the picture.
            let trusted = series
                .iter()
                .zip(&methods)
                .filter(|(_, row)| row.runs.is_some() || row.verdict == Verdict::Reference);
            let trusted = trusted
                .flat_map(|(one, _)| one.bands.iter().flat_map(|band| &band.1).chain([&one.y]));
            let [low, high] = extent(trusted.flat_map(|values| values.iter())).unwrap_or([0.0; 2]);
            let axis = if moment == 0 {
                value_axis(&[&course])
            } else {
                Axis::plain("standard deviation").covering([0.0]).within(0.0, f64::INFINITY)
            };
            let reach = (high - low).max(0.1 * high.abs());
            let floor = axis.limits[0].max(low - reach);
            series.retain(|one| one.y.iter().any(|value| value.is_finite()));
            let title = format!("{name}, {}", ["mean", "spread"][moment]);
            Panel::new(title, Axis::plain("time"), axis.within(floor, high + reach), series)
        })
    }

    /// Each method's means and standard deviations: equations as dashed lines, over the runs.
    pub fn figure(&self) -> Figure {
        let (counts, all) = (Counts::of(&self.model, &self.requests), 0..self.observables.len());
        Figure { is_paired: self.observables.len() <= 8, ..Figure::of(&self.model, &self.head()) }
            .saying(self.verdicts())
            .saying("The band shows one standard deviation of the runs each way, dots are further simulations, and broken lines are equations.")
            .showing(all.flat_map(|observable| self.panels(observable, &counts)))
    }
}
