//! Pictures of ensembles, equations, exact solutions, answers and sensitivities.

use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use super::super::json;
use super::courses::{Course, Courses, axis_for, ranking, value_axis};
use super::{percent, space};
use crate::figure::{Axis, Colour, Figure, Panel, Series, Style, Values, counted, digits};
use crate::model::Expr;
use crate::{
    Answer, Answers, Approximation, Curve, Distribution, Effect, Effects, Engine, Execution,
    LongRun, Measure, Measures, Method, Model, Passage, Solution, Statistics, Trace,
};

const ONE_SD: &str = "one standard deviation each way";

/// Tells which observables are counts of agents.
pub(super) struct Counts<'m>(FxHashSet<&'m str>);

impl<'m> Counts<'m> {
    pub fn of(model: &'m Model) -> Self {
        fn is_count(value: &Expr) -> bool {
            match value {
                Expr::Sum(terms) => terms.iter().all(is_count),
                other => matches!(other, Expr::Count(_) | Expr::Total(_)),
            }
        }
        let mut names: FxHashSet<_> =
            model.chain.families.iter().map(|family| &*family.name).collect();
        for observable in &model.chain.observables {
            match is_count(&observable.value) {
                true => names.insert(&observable.name),
                false => names.remove(&*observable.name),
            };
        }
        Self(names)
    }

    pub fn course(&self, name: &str, values: &[f64]) -> Course {
        let state = name
            .split_once('(')
            .filter(|(_, rest)| rest.find(')') == Some(rest.len().saturating_sub(1)));
        let has_floor = self.0.contains(state.map_or(name, |state| state.0));
        Course { has_floor, ..Course::new(name, if has_floor { "count" } else { "value" }, values) }
    }

    fn curves(&self, curves: &[Curve]) -> Vec<Course> {
        let course = |Curve { name, mean, sd, .. }: &Curve| Course {
            more: vec![("sd".into(), sd[sd.len() - 1])],
            ..self.course(name, mean).with_sd(sd)
        };
        curves.iter().map(course).collect()
    }
}

pub(super) fn runs(count: u64, execution: &Execution) -> String {
    counted(count, "run") + &by_method(execution)
}

fn by_method(execution: &Execution) -> String {
    match execution.method {
        Method::Ssa | Method::Agents => String::new(),
        method => format!(" by the approximate method {method}"),
    }
}

fn when(times: &[f64]) -> String {
    match times[times.len() - 1] {
        f64::INFINITY => "in the long run".into(),
        time => format!("at time {}", digits(time, 6)),
    }
}

fn with_map(courses: &Courses, model: &Model, requests: &[String], head: &json::Head) -> Figure {
    // Beside these, no other observable can take a population's name.
    let has_all = requests.iter().any(|request| ["locations", "all"].contains(&request.trim()));
    let map = has_all.then(|| space::map(model, courses)).flatten();
    Figure { map, ..courses.draw(Figure::of(model, head)) }
}

impl Statistics {
    pub(super) fn courses(&self) -> Courses {
        let (levels, counts) = (&self.quantile_levels, Counts::of(&self.model));
        let mut order: Vec<_> = (0..levels.len()).collect();
        order.sort_by(|&a, &b| levels[a].total_cmp(&levels[b]));
        // From the outside in.
        let pairs: Vec<_> =
            (0..order.len() / 2).map(|at| [order[at], order[order.len() - 1 - at]]).collect();
        let span = |pair: &[usize; 2]| pair.map(|at| percent(levels[at])).join(" to ");
        let course = |series: &crate::Series| {
            let mut course = counts.course(&series.name, &series.mean);
            let quantile = |at: usize| Values::from(&*series.quantiles[at]);
            course.bands = pairs.iter().map(|pair| (span(pair), pair.map(quantile))).collect();
            course.beside = order.get(pairs.len()).filter(|_| order.len() % 2 == 1).map(|&at| {
                (
                    if levels[at] == 0.5 {
                        "median".into()
                    } else {
                        format!("{} quantile", percent(levels[at]))
                    },
                    quantile(at),
                )
            });
            let quantiles =
                order.iter().map(|&at| (format!("q{}", levels[at]), &series.quantiles[at]));
            let more = [("sd".into(), &series.sd), ("stderr".into(), &series.stderr)]
                .into_iter()
                .chain(quantiles);
            course.more = more.map(|(name, values)| (name, values[values.len() - 1])).collect();
            if pairs.is_empty() { course.with_sd(&series.sd) } else { course }
        };
        let subject = format!(
            "Means of {}{}{}",
            runs(self.runs, &self.execution),
            if self.prior { ", each with parameters from the priors" } else { "" },
            if self.is_partial { " (partial: the work was interrupted)" } else { "" }
        );
        let spread = match pairs[..] {
            [] => ONE_SD.into(),
            _ => format!(
                "the quantiles from {}",
                Vec::from_iter(pairs.iter().map(span)).join(" and from ")
            ),
        };
        Courses::new(subject, &self.times, self.series.iter().map(course).collect()).spread(spread)
    }

    /// The means, with bands between pairs of quantiles or else of one standard deviation.
    pub fn figure(&self) -> Figure {
        let mut figure =
            with_map(&self.courses(), &self.model, &self.requests, &json::ensemble(self));
        figure.flags.extend(self.is_partial.then(|| ("--runs", self.runs.to_string())));
        figure
    }
}

impl Trace {
    /// The run's path.
    pub fn figure(&self) -> Figure {
        let counts = Counts::of(&self.model);
        let all = self.series.iter().map(|(name, values)| counts.course(name, values)).collect();
        let subject = format!(
            "Run {} of seed {}{}",
            self.run,
            self.execution.seed,
            by_method(&self.execution)
        );
        let courses = Courses { style: Style::Steps, ..Courses::new(subject, &self.times, all) };
        let mut figure = with_map(&courses, &self.model, &self.requests.0, &json::trace(self));
        figure.warnings.extend(
            self.failure
                .iter()
                .map(|error| format!("the run failed: {}", error.diagnostics()[0].message())),
        );
        figure
    }
}

impl Measures {
    fn courses(&self, subject: String) -> Courses {
        let single = |Measure { quantity, name, value, interval, .. }: &Measure| {
            Course::single(
                name,
                &quantity.to_string().replace('_', " "),
                *value,
                interval.map(|ends| ("95% interval", ends)),
            )
        };
        Courses::new(subject, &[f64::INFINITY], self.iter().map(single).collect())
            .spread("95% confidence intervals")
    }
}

impl LongRun {
    pub(super) fn courses(&self) -> Courses {
        self.measures.courses(format!("Long-run averages of {}", runs(self.runs, &self.execution)))
    }

    /// Each measure with its interval.
    pub fn figure(&self) -> Figure {
        self.courses().draw(Figure::of(&self.model, &self.head()))
    }
}

impl Approximation {
    fn method(&self) -> String {
        match self.order {
            1 => "by the mean field (approximate)".into(),
            order => format!(
                "by moment equations of order {order} with {} closure (approximate)",
                self.closure
            ),
        }
    }

    pub(super) fn courses(&self) -> Courses {
        let subject = format!(
            "Means {}{}",
            if self.stability.is_some() { "at equilibrium, " } else { "" },
            self.method()
        );
        Courses::new(subject, &self.times, Counts::of(&self.model).curves(&self.curves))
            .spread(ONE_SD)
    }

    pub(super) fn measured(&self) -> Courses {
        self.measures.courses(format!("Measures {}, {}", when(&self.times), self.method()))
    }

    /// The means, with bands of one standard deviation from order 2.
    pub fn figure(&self) -> Figure {
        with_map(&self.courses(), &self.model, &self.requests, &self.head())
    }

    /// The performance measures.
    pub fn figure_of_measures(&self) -> Figure {
        self.measured().draw(Figure::of(&self.model, &self.head()))
    }
}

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

impl Solution {
    pub(super) fn courses(&self) -> Courses {
        let subject =
            if self.times.len() == 1 { "Exact means in the long run" } else { "Exact means" };
        Courses::new(subject, &self.times, Counts::of(&self.model).curves(&self.curves))
            .spread(ONE_SD)
    }

    pub(super) fn measured(&self) -> Courses {
        self.measures.courses(format!("Exact measures {}", when(&self.times)))
    }

    /// The means with bands of one standard deviation, or the distributions if there are any.
    pub fn figure(&self) -> Figure {
        if self.distributions.is_empty() {
            return with_map(&self.courses(), &self.model, &self.requests, &self.head());
        }
        let (counts, width) = (Counts::of(&self.model), self.curves.len());
        let of = |at| {
            laws(
                &Vec::from_iter(self.distributions.iter().skip(at).step_by(width)),
                &self.times,
                &counts,
            )
        };
        let bands =
            "Lines are medians, and bands show the quantiles from 5% to 95% and from 25% to 75%.";
        let figure = Figure::of(&self.model, &self.head()).saying("Exact distributions.");
        figure
            .saying(if self.times.len() > 1 { bands } else { "" })
            .showing((0..width).flat_map(of))
    }

    /// The performance measures.
    pub fn figure_of_measures(&self) -> Figure {
        self.measured().draw(Figure::of(&self.model, &self.head()))
    }
}

impl Passage {
    fn subject(&self) -> String {
        format!("The exact time from {} to {}", self.from.join(" or "), self.to.join(" or "))
    }

    pub(super) fn courses(&self) -> Courses {
        let all = vec![
            Course::new("ended by then", "probability", &*self.cdf),
            Course::new("density", "density", &*self.density),
        ];
        Courses::new(self.subject(), &self.times, all)
    }

    pub(super) fn mean(&self) -> Courses {
        Courses::new(
            self.subject(),
            &[f64::INFINITY],
            vec![Course::single("mean passage time", "time", self.mean, None)],
        )
    }

    /// The distribution of the passage time, and its density.
    pub fn figure(&self) -> Figure {
        self.courses()
            .draw(Figure::of(&self.model, &self.head()))
            .saying(format!("Its mean is {}.", digits(self.mean, 5)))
    }
}

impl Answers {
    fn framed(&self, times: &[f64], all: Vec<Course>) -> Courses {
        let confidence = self
            .settings
            .iter()
            .find(|setting| setting.0 == "confidence")
            .and_then(|setting| setting.1.as_f64());
        let subject = match self.engine {
            Engine::Statistical => "Estimates by simulation",
            Engine::Exact => "Exact answers",
            Engine::Fluid => "Answers for one agent in the mean field (approximate)",
        };
        Courses::new(subject, times, all)
            .spread(format!("{} confidence intervals", percent(confidence.unwrap_or(0.95))))
    }

    pub(super) fn courses(&self) -> Courses {
        let single = |one: &Answer| {
            let quantity = if one.is_reward { "expected reward" } else { "probability" };
            Course::single(
                &one.property,
                quantity,
                one.value,
                one.interval.map(|ends| ("interval", ends)),
            )
        };
        self.framed(&[f64::INFINITY], self.answers.iter().map(single).collect())
    }

    /// Those with the same window go together.
    pub(super) fn passages(&self) -> Vec<Courses> {
        let mut windows = IndexMap::<_, Vec<_>>::new();
        for Answer { property, passage, .. } in
            self.answers.iter().filter(|answer| !answer.passage.is_empty())
        {
            let mut course = Course::new(
                property,
                "probability by then",
                Values::from_iter(passage.iter().map(|stage| stage.value)),
            );
            let ends: Option<(Vec<_>, Vec<_>)> =
                passage.iter().map(|stage| stage.interval).collect();
            course
                .bands
                .extend(ends.map(|(low, high)| ("interval".into(), [low.into(), high.into()])));
            windows
                .entry(Vec::from_iter(passage.iter().map(|stage| stage.time.to_bits())))
                .or_default()
                .push(course);
        }
        windows
            .into_iter()
            .map(|(times, all)| {
                self.framed(&Vec::from_iter(times.into_iter().map(f64::from_bits)), all)
            })
            .collect()
    }

    /// Each answer with its interval, or the first-passage distributions if there are any.
    pub fn figure(&self) -> Figure {
        let (figure, passages) = (Figure::of(&self.model, &self.head()), self.passages());
        let Some((first, rest)) = passages.split_first() else {
            return self.courses().draw(figure);
        };
        let mut figure = first.draw(figure);
        // One heading cannot name several windows.
        figure.summary.take_if(|_| !rest.is_empty());
        figure.showing(rest.iter().flat_map(|courses| courses.draw(Figure::default()).panels))
    }
}

impl Effects {
    /// The parameters by their effect on each observable at the last time.
    pub fn figure(&self) -> Figure {
        let time = self.effects.last().map_or(f64::INFINITY, |effect| effect.time);
        let last: Vec<_> = self.effects.iter().filter(|effect| effect.time == time).collect();
        let panel = |effects: &[&Effect]| {
            // A mean of 0 has no share to change by.
            let is_relative = effects.iter().any(|effect| effect.elasticity.is_finite());
            let row = |one: &&Effect| match is_relative {
                true => Course::single(
                    &one.parameter,
                    "elasticity",
                    one.elasticity,
                    Some(("95% interval", one.interval)),
                ),
                false => Course::single(&one.parameter, "derivative", one.derivative, None),
            };
            let rows: Vec<_> = effects.iter().map(row).take(100).collect();
            ranking(
                &effects[0].observable,
                &Vec::from_iter(&rows),
                Axis::plain(&rows[0].quantity).covering([0.0]),
            )
        };
        Figure::of(&self.model, &self.head())
            .saying(format!(
                "The percentage by which a mean {} changes when a parameter rises by 1%,",
                when(&[time])
            ))
            .saying(format!(
                "from {} at each value. Lines show 95% confidence intervals.",
                runs(self.runs, &self.execution)
            ))
            .saying(match last.iter().any(|effect| effect.elasticity.is_nan()) {
                true => "A mean of 0 has no elasticity, so its panel shows bare derivatives.",
                false => "",
            })
            .showing(last.chunk_by(|a, b| a.observable == b.observable).map(panel))
    }
}
