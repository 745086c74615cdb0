//! Named curves over one axis, which most results come down to, and how they share out panels.

use indexmap::IndexMap;

use super::some_of;
use crate::figure::{
    Axis, Colour, Figure, Heat, Panel, Series, Shading, Spark, Style, Summary, Unit, Values,
    digits, extent, samples_under,
};

/// A name with more members than this becomes a heat map.
const MOST_MEMBERS: usize = 12;
/// Curves share a panel while the highest is at most this many times the lowest.
const SIMILAR: f64 = 20.0;
/// And while their bands together cover it at most this many times.
const CROWDED: f64 = 1.2;
const MOST_ROWS: usize = 40;
/// The most columns and rows of a heat map.
pub(super) const MOST_CELLS: [usize; 2] = [501, 1000];

#[derive(Clone, Default)]
pub(super) struct Course {
    pub name: String,
    /// What its values are, such as a probability.
    pub quantity: String,
    pub values: Values,
    pub bands: Vec<(String, [Values; 2])>,
    /// A second line, such as the median.
    pub beside: Option<(String, Values)>,
    /// Whether it cannot be negative, whatever a band suggests.
    pub has_floor: bool,
    /// What a summary adds about the last value.
    pub more: Vec<(String, f64)>,
}

#[derive(Clone)]
pub(super) struct Courses {
    /// What the values are, as in "Means of 100 runs".
    pub subject: String,
    /// What the bands reach, as in "one standard deviation each way".
    pub spread: Option<String>,
    /// Rising. With one, the curves are single values.
    pub times: Values,
    pub style: Style,
    pub all: Vec<Course>,
}

impl Course {
    pub fn new(
        name: impl Into<String>,
        quantity: impl Into<String>,
        values: impl Into<Values>,
    ) -> Self {
        Self {
            name: name.into(),
            quantity: quantity.into(),
            values: values.into(),
            ..Self::default()
        }
    }

    /// One value, perhaps with an interval.
    pub fn single(
        name: &str,
        quantity: &str,
        value: f64,
        interval: Option<(&str, (f64, f64))>,
    ) -> Self {
        let band =
            |(name, (low, high)): (&str, _)| (name.into(), [low, high].map(|end| [end].into()));
        Self {
            bands: interval.into_iter().map(band).collect(),
            ..Self::new(name, quantity, [value])
        }
    }

    pub fn with_sd(mut self, sd: &[f64]) -> Self {
        if sd.iter().any(|sd| sd.is_finite()) {
            let edge =
                |sign: f64| self.values.iter().zip(sd).map(|(mean, sd)| mean + sign * sd).collect();
            self.bands.push(("± sd".into(), [-1.0, 1.0].map(edge)));
        }
        self
    }

    pub fn series(&self, name: &str, look: (Colour, Style), x: &Values) -> Series {
        Series {
            bands: self.bands.clone(),
            ..Series::new(name, look, x.clone(), self.values.clone())
        }
    }

    fn peak(&self) -> f64 {
        extent(&*self.values).map_or(0.0, |[low, high]| low.abs().max(high.abs()))
    }

    /// The mean width of its outer band.
    fn breadth(&self) -> f64 {
        let widths = self
            .bands
            .iter()
            .take(1)
            .flat_map(|(_, [low, high])| high.iter().zip(&**low).map(|(high, low)| high - low));
        widths.filter(|width| width.is_finite()).sum::<f64>() / self.values.len().max(1) as f64
    }

    /// `I` for `I(3)`.
    fn stem(&self) -> Option<&str> {
        let (stem, indices) = self.name.split_at(self.name.find(['(', '['])?);
        let is_name = !stem.is_empty()
            && stem.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
        (is_name && indices.ends_with([')', ']'])).then_some(stem)
    }
}

/// It starts at 0, unless that would flatten the curves.
pub(super) fn value_axis(courses: &[&Course]) -> Axis {
    let [low, high] = extent(courses.iter().flat_map(|course| &*course.values)).unwrap_or([0.0; 2]);
    let is_whole = |course: &&Course| {
        course.has_floor && course.values.iter().all(|value| value.fract() == 0.0)
    };
    let axis = Axis::new(
        &courses[0].quantity,
        if courses.iter().all(is_whole) { Unit::Whole } else { Unit::Plain },
    )
    .covering((low >= 0.0 && low < 0.6 * high).then_some(0.0));
    let has_floor = low >= 0.0 && courses.iter().all(|course| course.has_floor);
    if has_floor { axis.within(0.0, f64::INFINITY) } else { axis }
}

fn is_uneven(times: &[f64]) -> bool {
    let gaps = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
    extent(&gaps).is_some_and(|[least, most]| most > 1.001 * least)
}

/// Of rows that are as long as `times`. If those are too many or uneven, a cell is the mean of the
/// samples in it, or else the nearest.
pub(super) fn heat(times: &[f64], rows: &[&[f64]], label: &str) -> Heat {
    let (count, is_uneven) = (times.len(), is_uneven(times));
    let columns = if is_uneven { MOST_CELLS[0] } else { count.min(MOST_CELLS[0]) };
    let cell = |row: &[f64], at: usize| {
        let even = at * count / columns..(at + 1) * count / columns;
        let under = &row[if is_uneven { samples_under(times, at, columns) } else { even }];
        under.iter().sum::<f64>() / under.len() as f64
    };
    let values: Values =
        rows.iter().flat_map(|row| (0..columns).map(move |at| cell(row, at))).collect();
    let (x, label) = match columns == count && !is_uneven {
        true => (times.into(), label.into()),
        false => {
            let width = (times[count - 1] - times[0]) / columns as f64;
            (
                (0..columns).map(|at| times[0] + (at as f64 + 0.5) * width).collect(),
                format!("{label}, {}", if is_uneven { "nearest samples" } else { "smoothed" }),
            )
        }
    };
    let y = (0..rows.len()).map(|row| row as f64).collect();
    Heat { x, y, shading: Shading::of(label, &*values), values }
}

impl Courses {
    pub fn new(subject: impl Into<String>, times: &[f64], all: Vec<Course>) -> Self {
        Self { subject: subject.into(), spread: None, times: times.into(), style: Style::Line, all }
    }

    /// Names the bands, if there are any.
    pub fn spread(self, spread: impl Into<String>) -> Self {
        let has_bands = self.all.iter().any(|course| !course.bands.is_empty());
        Self { spread: has_bands.then(|| spread.into()), ..self }
    }

    pub fn is_single(&self) -> bool {
        self.times.len() == 1
    }

    pub fn caption(&self, marks: &str) -> String {
        let spread =
            self.spread.as_ref().map_or(String::new(), |spread| format!(" {marks} show {spread}."));
        format!("{}.{spread}", self.subject)
    }

    pub fn summary(&self) -> Option<Summary> {
        let (first, last) = (*self.times.first()?, *self.times.last()?);
        let spark = |one: &Course| Spark {
            name: one.name.clone(),
            values: one.values.clone(),
            more: one.more.clone(),
        };
        (!self.is_single()).then(|| Summary {
            heading: format!(
                "{}, from time {} to {}",
                self.subject,
                digits(first, 6),
                digits(last, 6)
            ),
            uneven: is_uneven(&self.times).then(|| self.times.clone()),
            rows: self.all.iter().map(spark).collect(),
        })
    }

    pub fn draw(&self, figure: Figure) -> Figure {
        if self.is_single() {
            let time = Some(self.times[0]).filter(|time| time.is_finite());
            let when = time.map(|time| format!("All are at time {}.", digits(time, 6)));
            let figure = figure.saying(self.caption("Lines")).saying(when.unwrap_or_default());
            return figure.showing(self.rankings());
        }
        let mut families = IndexMap::<_, Vec<_>>::new();
        for course in &self.all {
            families.entry(course.stem()).or_default().push(course);
        }
        families.retain(|stem, members| {
            stem.is_some() && members.len() > MOST_MEMBERS && !self.times.is_empty()
        });
        let rest: Vec<_> =
            self.all.iter().filter(|course| !families.contains_key(&course.stem())).collect();
        let caption =
            if rest.is_empty() { format!("{}.", self.subject) } else { self.caption("Bands") };
        let figure = Figure { summary: self.summary(), ..figure }.saying(caption);
        let is_cut = families.values().any(|members| members.len() > MOST_CELLS[1]);
        let figure = figure.saying(if is_cut {
            format!("A heat map shows only {} evenly spread rows.", MOST_CELLS[1])
        } else {
            String::new()
        });
        let heats =
            families.iter().map(|(stem, members)| self.family(stem.unwrap_or_default(), members));
        figure.showing(self.curves(&rest).into_iter().chain(heats))
    }

    fn family(&self, stem: &str, members: &[&Course]) -> Panel {
        let shown = some_of(members.len(), MOST_CELLS[1]).into_iter().map(|at| members[at]);
        let (names, rows): (_, Vec<_>) =
            shown.map(|course| (course.name.clone(), &*course.values)).unzip();
        Panel::heat(
            stem,
            Axis::plain("time"),
            Axis::list(names),
            heat(&self.times, &rows, &members[0].quantity),
        )
    }

    fn curves(&self, courses: &[&Course]) -> Vec<Panel> {
        let is_few = courses.len() <= Colour::COUNT;
        let peaks = courses
            .iter()
            .map(|course| course.peak())
            .filter(|&peak| peak > 0.0)
            .collect::<Vec<_>>();
        let is_shared = (2..=Colour::COUNT).contains(&courses.len())
            && courses.iter().all(|course| course.quantity == courses[0].quantity)
            && extent(&peaks).is_none_or(|[low, high]| {
                high <= SIMILAR * low
                    && courses.iter().map(|course| course.breadth()).sum::<f64>() <= CROWDED * high
            });
        let series = |(at, course): (usize, &&Course)| {
            let colour = if is_few { Colour::nth(at) } else { Colour::BLUE };
            let beside = course.beside.iter().map(|(name, values)| {
                let (name, colour) = if is_shared {
                    (format!("{}, {name}", course.name), colour)
                } else {
                    (name.clone(), Colour::BLACK)
                };
                Series::new(name, (colour, Style::Dashed(0)), self.times.clone(), values.clone())
            });
            [course.series(&course.name, (colour, self.style), &self.times)]
                .into_iter()
                .chain(beside)
                .collect::<Vec<_>>()
        };
        let all = courses.iter().enumerate().map(series);
        if is_shared {
            return vec![Panel::new(
                "",
                Axis::plain("time"),
                value_axis(courses),
                all.flatten().collect(),
            )];
        }
        let panel = |(course, series): (&&Course, _)| {
            Panel::new(&course.name, Axis::plain("time"), value_axis(&[course]), series)
        };
        courses.iter().zip(all).take(super::MOST_PANELS + 1).map(panel).collect()
    }

    /// A list for each quantity.
    fn rankings(&self) -> Vec<Panel> {
        let mut groups = IndexMap::<_, Vec<_>>::new();
        for course in &self.all {
            groups.entry(&course.quantity).or_default().push(course);
        }
        groups
            .values()
            .flat_map(|group| {
                group
                    .chunks(MOST_ROWS)
                    .map(|rows| ranking("", rows, value_axis(group).covering([0.0])))
            })
            .collect()
    }
}

/// Courses of one value each, as one course.
pub(super) fn joined(singles: &[Option<&Course>]) -> Course {
    let column = |of: &dyn Fn(&Course) -> Option<&Values>| {
        singles
            .iter()
            .map(|one| {
                one.and_then(of).and_then(|values| values.last().copied()).unwrap_or(f64::NAN)
            })
            .collect()
    };
    let fullest =
        singles.iter().flatten().max_by_key(|one| one.bands.len()).expect("one of them is there");
    let band = |(at, (name, _)): (usize, &(String, _))| {
        (name.clone(), [0, 1].map(|end| column(&|one| Some(&one.bands.get(at)?.1[end]))))
    };
    Course {
        values: column(&|one| Some(&one.values)),
        bands: fullest.bands.iter().enumerate().map(band).collect(),
        has_floor: fullest.has_floor,
        ..Course::new(&fullest.name, &fullest.quantity, [])
    }
}

/// A row for each course of one value.
pub(super) fn ranking(title: &str, rows: &[&Course], axis: Axis) -> Panel {
    let all = joined(&Vec::from_iter(rows.iter().copied().map(Some)));
    let series = all.series(
        &all.quantity,
        (Colour::BLUE, Style::Dots),
        &(0..rows.len()).map(|row| row as f64).collect(),
    );
    Panel::ranking(title, rows.iter().map(|row| row.name.clone()).collect(), axis, vec![series])
}

/// For whole numbers, an axis with no tick between them.
pub(super) fn axis_for(label: &str, values: &[f64]) -> Axis {
    Axis::new(
        label,
        if values.iter().all(|value| value.fract() == 0.0) { Unit::Whole } else { Unit::Plain },
    )
}
