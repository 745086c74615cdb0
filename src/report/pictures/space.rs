//! A spatial model's map.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::courses::Courses;
use super::some_of;
use crate::Model;
use crate::figure::{
    Axis, Colour, Layer, Map, Panel, Place, Places, Series, Shading, Style, Values, View, digits,
    extent,
};
use crate::model::space::{Shape, Space};
use crate::model::table::indexed;

/// The most values of a map, and its most times.
const MOST_VALUES: usize = 400_000;
const MOST_TIMES: usize = 201;
/// With more, a browser cannot follow the slider.
const MOST_PLACES: usize = 40_000;

fn layout(space: &Space, names: &[String]) -> Places {
    let each = names.iter().map(String::as_str);
    match space.shape() {
        Shape::Ring => {
            Places::circle(names, (0..names.len()).map(|at| [at, (at + 1) % names.len()]).collect())
        }
        Shape::Line => Places::line(names.len()),
        &Shape::Grid { width, height } => Places::grid(width as usize, height as usize),
        Shape::Plane(points) => Places::plane(points).named(each),
        Shape::Globe(points) => {
            Places::globe(&Vec::from_iter(points.iter().copied().map(Some))).named(each)
        }
        Shape::Graph(graph) => {
            let pairs = graph.pairs().map(|ends| ends.map(|end| end as usize));
            Places::circle(names, pairs.take(20_000).collect())
        }
    }
}

/// None unless the courses hold all that `--observe locations` gives.
pub(super) fn map(model: &Model, courses: &Courses) -> Option<Map> {
    let space = model.ir.space.as_ref().filter(|_| !courses.times.is_empty())?;
    if space.keys().len() > MOST_PLACES {
        return None;
    }
    let (local, size) = (model.ir.local_totals(), space.keys().len());
    let by_name: FxHashMap<_, _> =
        courses.all.iter().map(|course| (&*course.name, &course.values)).collect();
    let stops = some_of(
        courses.times.len(),
        (MOST_VALUES / (size * local.len()).max(1)).clamp(3, MOST_TIMES),
    );
    let at_stops = |values: &[f64]| stops.iter().map(|&at| values[at]).collect::<Values>();
    let (times, nobody) = (at_stops(&courses.times), Values::from(vec![0.0; stops.len()]));

    let mut views = Vec::new();
    for (name, totals) in local {
        let mut places = vec![nobody.clone(); size];
        for (location, total) in totals {
            places[location as usize] = at_stops(by_name.get(&*total.name)?);
        }
        let shading = Shading::of("count", places.iter().flat_map(|values| values.iter()));
        views.push(View { title: name.clone(), shading, columns: vec![(name, places)] });
    }
    let names: Vec<_> =
        space.keys().iter().map(|key| indexed("", key, [' ', ' ']).trim().to_owned()).collect();
    // All places have the same axes, so that they can be compared.
    let axis = |views: &[View]| {
        Axis::plain("count")
            .covering(views.iter().flat_map(|view| view.shading.range))
            .covering([0.0])
    };
    let place = |(at, name): (usize, &String)| {
        let series = |(order, view): (usize, &View)| {
            Series::new(
                &view.title,
                (Colour::nth(order), Style::Line),
                times.clone(),
                view.columns[0].1[at].clone(),
            )
        };
        let panel = |views: &[View]| {
            Panel::new(
                "",
                Axis::plain("time"),
                axis(views),
                views.iter().enumerate().map(series).collect(),
            )
        };
        let details = views.chunks(Colour::COUNT).filter(|_| times.len() > 1).map(panel).collect();
        Place { name: format!("location {name}"), note: String::new(), details }
    };
    let places = names.iter().enumerate().map(place).collect();
    // What never changes makes a dull first sight.
    let is_still = |view: &View| {
        view.columns[0]
            .1
            .iter()
            .all(|values| extent(&**values).is_none_or(|[low, high]| low == high))
    };
    views.sort_by_cached_key(is_still);
    let label = |time: &f64| {
        if time.is_finite() { format!("time {}", digits(*time, 5)) } else { "the long run".into() }
    };
    (!views.is_empty()).then(|| Map {
        caption: format!(
            "{}, at each location. A colour means the same at all times.",
            courses.subject
        ),
        layout: Arc::new(layout(space, &names)),
        places,
        times: times.iter().map(label).collect(),
        start: 0,
        layers: views
            .into_iter()
            .map(|view| Layer { name: view.title.clone(), views: vec![view] })
            .collect(),
    })
}
