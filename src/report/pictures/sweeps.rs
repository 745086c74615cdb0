//! Pictures of sweeps: curves over one parameter, and heat maps over two.

use indexmap::IndexMap;

use super::super::json::{self, Head};
use super::courses::{Course, Courses, MOST_CELLS, axis_for, heat, joined, value_axis};
use super::some_of;
use crate::figure::{
    Axis, Colour, Figure, Heat, Panel, Series, Shading, Spark, Style, Summary, Unit, Values, digits,
};
use crate::{Answers, Approximation, LongRun, Passage, Solution, Statistics, Swept};

/// More lines than this are hard to follow.
const MOST_LINES: usize = 7;
/// With more points, a line needs no dots.
const MOST_DOTS: usize = 30;

/// A parameter that takes more than one value.
struct Varied<'s> {
    name: &'s str,
    /// At each point.
    values: Vec<f64>,
    /// The different ones, rising.
    levels: Vec<f64>,
}

impl Varied<'_> {
    fn level(&self, point: usize) -> usize {
        self.levels.partition_point(|&level| level < self.values[point])
    }

    fn axis(&self) -> Axis {
        let (first, last) = (self.levels[0], self.levels[self.levels.len() - 1]);
        let middle = self.levels[(self.levels.len() - 1) / 2];
        match first > 0.0 && last >= 50.0 * first && middle < 0.2 * last && self.levels.len() > 2 {
            true => Axis::new(self.name, Unit::Log),
            false => axis_for(self.name, &self.levels),
        }
    }

    /// Each with the digits that tell it from its neighbours.
    fn labels(&self) -> Vec<String> {
        let with =
            |count| self.levels.iter().map(|&level| digits(level, count)).collect::<Vec<_>>();
        (4..17)
            .map(with)
            .find(|labels| labels.windows(2).all(|pair| pair[0] != pair[1]))
            .unwrap_or_else(|| with(17))
    }

    /// Cells are of one size, however the values are spaced.
    fn cells(&self, most: usize) -> (Vec<usize>, Axis) {
        let (kept, labels) = (some_of(self.levels.len(), most), self.labels());
        let names = kept.iter().map(|&at| labels[at].clone()).collect();
        (kept, Axis::new(self.name, Unit::Names(names)))
    }
}

/// The courses of one name, at each point.
type Across<'c> = Vec<Option<&'c Course>>;

fn by_name(points: &[Courses]) -> Vec<Across<'_>> {
    let mut found = IndexMap::new();
    for (point, courses) in points.iter().enumerate() {
        for course in &courses.all {
            found
                .entry((&course.quantity, &course.name))
                .or_insert_with(|| vec![None; points.len()])[point] = Some(course);
        }
    }
    found.into_values().collect()
}

struct Design<'s> {
    /// The one with the most values comes first.
    varied: Vec<Varied<'s>>,
    /// If one or two parameters tell the points apart: by the second's value and the first's, the point.
    grid: Option<Vec<Vec<Option<usize>>>>,
}

impl<'s> Design<'s> {
    fn of<T>(swept: &'s Swept<T>) -> Self {
        let varied = |(at, name): (usize, &'s String)| {
            let values: Vec<_> = swept.points.iter().map(|point| point[at]).collect();
            let mut levels = values.clone();
            levels.sort_by(f64::total_cmp);
            levels.dedup();
            Varied { name, values, levels }
        };
        let mut varied: Vec<_> = swept.names.iter().enumerate().map(varied).collect();
        varied.sort_by_key(|one| std::cmp::Reverse(one.levels.len()));
        varied.truncate(varied.partition_point(|one| one.levels.len() > 1).max(1));
        let (width, height) =
            (varied[0].levels.len(), varied.get(1).map_or(1, |one| one.levels.len()));
        let is_grid = varied.len() <= 2 && 2 * width * height <= 3 * swept.points.len();
        let grid = is_grid.then(|| {
            let mut grid = vec![vec![None; width]; height];
            for point in 0..swept.points.len() {
                grid[varied.get(1).map_or(0, |one| one.level(point))][varied[0].level(point)] =
                    Some(point);
            }
            grid
        });
        Self { varied, grid }
    }

    fn row<'c>(row: &[Option<usize>], across: &Across<'c>) -> Across<'c> {
        row.iter().map(|point| across[(*point)?]).collect()
    }

    /// The last value of one observable, against the parameters.
    fn ends(&self, across: &Across, when: &str) -> Vec<Panel> {
        let (all, first) = (joined(across), &self.varied[0]);
        let (title, axis) = (format!("{}{when}", all.name), value_axis(&[&all]));
        let Some(grid) = &self.grid else {
            let cloud = |one: &Varied| {
                let series = Series::new(
                    &all.name,
                    (Colour::BLUE, Style::Cloud),
                    &*one.values,
                    all.values.clone(),
                );
                Panel::new(&title, one.axis(), axis.clone(), vec![series])
            };
            return self.varied.iter().map(cloud).collect();
        };
        if grid.len() > 4 {
            let ((columns, x), (rows, y)) =
                (first.cells(MOST_CELLS[0]), self.varied[1].cells(MOST_CELLS[1]));
            let cell = |row: usize, column: usize| {
                grid[row][column].map_or(f64::NAN, |point| all.values[point])
            };
            let values = rows
                .iter()
                .flat_map(|&row| columns.iter().map(move |&column| cell(row, column)))
                .collect();
            let [x_centres, y_centres] =
                [&columns, &rows].map(|kept| (0..kept.len()).map(|at| at as f64).collect());
            let heat = Heat {
                x: x_centres,
                y: y_centres,
                values,
                shading: Shading::of(&all.quantity, &*all.values),
            };
            return vec![Panel::heat(title, x, y, heat)];
        }
        let (levels, style) = (
            Values::from(&*first.levels),
            if first.levels.len() > MOST_DOTS { Style::Line } else { Style::Joined },
        );
        let line = |(at, row): (usize, &Vec<_>)| {
            let row = Self::row(row, across);
            let name = self
                .varied
                .get(1)
                .map_or(all.name.clone(), |one| format!("{} = {}", one.name, one.labels()[at]));
            row.iter()
                .any(Option::is_some)
                .then(|| joined(&row).series(&name, (Colour::nth(at), style), &levels))
        };
        vec![Panel::new(
            title,
            first.axis(),
            axis,
            grid.iter().enumerate().filter_map(line).collect(),
        )]
    }

    /// One observable over time, if there is one parameter.
    fn over_time(&self, across: &Across, points: &[Courses]) -> Option<Panel> {
        let ([row], only) = (&self.grid.as_ref()?[..], &self.varied[0]) else { return None };
        let of = |(level, &point): (usize, &Option<usize>)| {
            Some((across[point?]?, &points[point?].times, level))
        };
        let (found, labels) =
            (Vec::from_iter(row.iter().enumerate().filter_map(of)), only.labels());
        let &(first, times, _) = found.first()?;
        if found.len() > MOST_LINES
            && found.len() == row.len()
            && found.iter().all(|one| one.1 == times)
        {
            let (kept, axis) = only.cells(MOST_CELLS[1]);
            let rows: Vec<_> = kept.iter().map(|&at| &*found[at].0.values).collect();
            return Some(Panel::heat(
                &first.name,
                Axis::plain("time"),
                axis,
                heat(times, &rows, &first.quantity),
            ));
        }
        let kept = some_of(found.len(), MOST_LINES);
        let line = |&at: &usize| {
            let (course, times, level) = found[at];
            // By its value, so that it has one colour in all panels.
            let colour = Colour::ranked(level, labels.len());
            Series::new(
                format!("{} = {}", only.name, labels[level]),
                (colour, Style::Line),
                times.clone(),
                course.values.clone(),
            )
        };
        let axis = value_axis(&Vec::from_iter(kept.iter().map(|&at| found[at].0)));
        Some(Panel::new(&first.name, Axis::plain("time"), axis, kept.iter().map(line).collect()))
    }

    /// With one parameter, a curve over its values. With two, one for each value of the second.
    fn summary(&self, all: &[Across], subject: &str) -> Option<Summary> {
        let (grid, first, labels) = (self.grid.as_ref()?, &self.varied[0], self.varied[0].labels());
        let second = self.varied.get(1).map(|one| (one.name, one.labels()));
        let spark = |across: &Across, at: usize| {
            let (row, which) = (
                Self::row(&grid[at], across),
                second.as_ref().map(|(name, labels)| format!(", {name} = {}", labels[at])),
            );
            let name =
                format!("{}{}", row.iter().flatten().next()?.name, which.unwrap_or_default());
            Some(Spark { name, values: joined(&row).values, more: Vec::new() })
        };
        (labels.len() > 1).then(|| Summary {
            heading: format!(
                "{subject}, at {} values of {} from {} to {}",
                labels.len(),
                first.name,
                labels[0],
                labels[labels.len() - 1]
            ),
            uneven: None,
            rows: all
                .iter()
                .flat_map(|across| (0..grid.len()).filter_map(move |at| spark(across, at)))
                .collect(),
        })
    }
}

impl<T> Swept<T> {
    /// `ends` is what stands for a point, if not the last values of its courses.
    fn draw(
        &self,
        head: fn(&T) -> Head,
        courses: fn(&T) -> Courses,
        ends: Option<fn(&T) -> Courses>,
    ) -> Figure {
        let (design, points) = (Design::of(self), Vec::from_iter(self.results.iter().map(courses)));
        let own_ends = ends.map(|ends| Vec::from_iter(self.results.iter().map(ends)));
        let (first, all, last) = (&points[0], by_name(&points), own_ends.as_deref().map(by_name));
        let when = match first.times.last() {
            _ if *first.times == [f64::INFINITY] || last.is_some() => String::new(),
            Some(end) if points.iter().all(|one| one.times.last() == Some(end)) => {
                format!(" at time {}", digits(*end, 6))
            }
            _ => " at the end".into(),
        };
        let over_time = |across| design.over_time(across, &points).filter(|_| !first.is_single());
        let panels: Vec<_> = match &last {
            None => all
                .iter()
                .flat_map(|across| over_time(across).into_iter().chain(design.ends(across, &when)))
                .take(super::MOST_PANELS + 1)
                .collect(),
            Some(last) => all
                .iter()
                .filter_map(over_time)
                .chain(last.iter().flat_map(|across| design.ends(across, "")))
                .collect(),
        };
        let mut caption = Courses {
            subject: format!(
                "{}, at each of {}",
                first.subject,
                crate::figure::counted(points.len() as u64, "point")
            ),
            ..first.clone()
        };
        caption.spread.take_if(|_| {
            panels.iter().flat_map(Panel::series).all(|series| series.bands.is_empty())
        });
        let summary = design
            .summary(last.as_ref().unwrap_or(&all), &format!("{}{when}", first.subject))
            .filter(|_| !first.is_single());
        let mut head = self.head(head);
        for (_, parameters) in head.iter_mut().filter(|entry| entry.0 == "parameters") {
            self.names.iter().for_each(|name| parameters[name] = "swept".into());
        }
        Figure { summary, ..Figure::of(&self.model, &head) }
            .saying(caption.caption("Bands"))
            .showing(panels)
    }
}

impl Swept<Statistics> {
    /// Each mean over time, and its last value against the parameters.
    pub fn figure(&self) -> Figure {
        self.draw(json::ensemble, Statistics::courses, None)
    }
}

impl Swept<LongRun> {
    /// Each measure against the parameters.
    pub fn figure(&self) -> Figure {
        self.draw(LongRun::head, LongRun::courses, None)
    }
}

impl Swept<Approximation> {
    /// Each mean over time, and its last value against the parameters.
    pub fn figure(&self) -> Figure {
        self.draw(Approximation::head, Approximation::courses, None)
    }

    /// Each measure against the parameters.
    pub fn figure_of_measures(&self) -> Figure {
        self.draw(Approximation::head, Approximation::measured, None)
    }
}

impl Swept<Solution> {
    /// Each mean over time, and its last value against the parameters.
    pub fn figure(&self) -> Figure {
        self.draw(Solution::head, Solution::courses, None)
    }

    /// Each measure against the parameters.
    pub fn figure_of_measures(&self) -> Figure {
        self.draw(Solution::head, Solution::measured, None)
    }
}

impl Swept<Passage> {
    /// The distributions, and their means against the parameters.
    pub fn figure(&self) -> Figure {
        self.draw(Passage::head, Passage::courses, Some(Passage::mean))
    }
}

impl Swept<Answers> {
    /// Each answer against the parameters, and any first-passage distributions.
    pub fn figure(&self) -> Figure {
        if !self.results.iter().all(Answers::has_passages) {
            return self.draw(Answers::head, Answers::courses, None);
        }
        let figure =
            self.draw(Answers::head, |one| one.passages().swap_remove(0), Some(Answers::courses));
        let has_more = self.results.iter().any(|one| one.passages().len() > 1);
        figure.saying(if has_more {
            "Only properties with the first one's window are drawn over time."
        } else {
            ""
        })
    }
}
