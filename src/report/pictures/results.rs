//! Pictures of ensembles, equations and exact solutions.

use rustc_hash::FxHashMap;

use super::super::json;
use super::courses::{Course, Courses};
use super::{distributions, percent, space};
use crate::figure::{Figure, Style, Values, counted, digits};
use crate::model::Expr;
use crate::model::expr::Binary;
use crate::{
    Approximation, Curve, Execution, LongRun, Measure, Measures, Method, Model, Passage, Solution,
    Statistics, Trace,
};

const ONE_SD: &str = "one standard deviation each way";

/// Tells which observables are counts of agents.
pub(super) struct Counts(FxHashMap<String, bool>);

impl Counts {
    pub fn of(model: &Model, requests: &[String]) -> Self {
        fn is_count(value: &Expr) -> bool {
            match value {
                Expr::Sum(terms) => terms.iter().all(is_count),
                Expr::Binary(Binary::Add, terms) => terms.iter().all(is_count),
                Expr::Binary(Binary::Mul, sides) => {
                    let is_whole = |weight: f64| weight > 0.0 && weight.fract() == 0.0;
                    sides[0].as_number().is_some_and(is_whole) && is_count(&sides[1])
                }
                // The total of an empty family.
                Expr::Number(number) => number.0 == 0.0,
                other => matches!(other, Expr::Count(_) | Expr::Total(_)),
            }
        }
        let requested = crate::lang::observables(&model.ir, requests).unwrap_or_default();
        let families = model.ir.families.iter().map(|family| (family.name.clone(), true));
        // A request comes last, since it may take the name of either.
        let observables = model.ir.observables.iter().chain(&requested);
        let observables = observables.map(|one| (one.name.to_string(), is_count(&one.value)));
        Self(families.chain(observables).collect())
    }

    pub fn course(&self, name: &str, values: &[f64]) -> Course {
        let state = name
            .split_once('(')
            .filter(|(_, rest)| rest.find(')') == Some(rest.len().saturating_sub(1)));
        let has_floor = self.0.get(name).or_else(|| self.0.get(state?.0)) == Some(&true);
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

pub(super) fn when(times: &[f64]) -> String {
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
    fn of_runs(&self) -> String {
        format!(
            "{}{}{}",
            runs(self.runs, &self.execution),
            if self.prior { ", each with parameters from the priors" } else { "" },
            if self.is_partial { " (partial: the work was interrupted)" } else { "" }
        )
    }

    pub(super) fn courses(&self) -> Courses {
        if !self.covariances.is_empty() {
            return self.correlations(&self.of_runs());
        }
        let (levels, counts) = (&self.quantile_levels, Counts::of(&self.model, &self.requests));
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
        let subject = format!("Means of {}", self.of_runs());
        let spread = match pairs[..] {
            [] => ONE_SD.into(),
            _ => format!(
                "the quantiles from {}",
                Vec::from_iter(pairs.iter().map(span)).join(" and from ")
            ),
        };
        Courses::new(subject, &self.times, self.series.iter().map(course).collect()).spread(spread)
    }

    /// The means, with bands between pairs of quantiles or else of one standard deviation. If there
    /// are distributions or covariances, it shows those.
    pub fn figure(&self) -> Figure {
        let head = json::ensemble(self);
        let mut figure = if !self.distributions.is_empty() {
            let subject = format!("Distributions of {}.", self.of_runs());
            let counts = Counts::of(&self.model, &self.requests);
            let figure = Figure::of(&self.model, &head).saying(subject);
            distributions::draw(figure, &self.distributions, &self.times, &counts)
        } else if !self.covariances.is_empty() {
            self.draw_covariances(Figure::of(&self.model, &head))
        } else {
            with_map(&self.courses(), &self.model, &self.requests, &head)
        };
        figure.flags.extend(self.is_partial.then(|| ("--runs", self.runs.to_string())));
        figure
    }
}

impl Trace {
    /// The run's path.
    pub fn figure(&self) -> Figure {
        let counts = Counts::of(&self.model, &self.requests.0);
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
        Courses::new(
            subject,
            &self.times,
            Counts::of(&self.model, &self.requests).curves(&self.curves),
        )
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

impl Solution {
    pub(super) fn courses(&self) -> Courses {
        let subject = if self.times == [f64::INFINITY] {
            "Exact means in the long run"
        } else {
            "Exact means"
        };
        Courses::new(
            subject,
            &self.times,
            Counts::of(&self.model, &self.requests).curves(&self.curves),
        )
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
        let figure = Figure::of(&self.model, &self.head()).saying("Exact distributions.");
        let counts = Counts::of(&self.model, &self.requests);
        distributions::draw(figure, &self.distributions, &self.times, &counts)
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
