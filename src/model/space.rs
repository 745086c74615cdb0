//! Locations, and the distances between them.

use std::sync::OnceLock;

use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

use super::graph::{Graph, Searches};
use super::table::{Atom, Keys};

pub(crate) type LocationId = u32;

/// The mean radius of the Earth, in kilometres.
const EARTH_RADIUS: f64 = 6371.0088;
/// A location on the edge of a range is inside it, however its coordinates were rounded.
const EDGE: f64 = 1.0 + 1e-9;

#[derive(Debug)]
pub(crate) struct Space {
    shape: Shape,
    keys: Keys,
    /// The points by position, once a range has needed them.
    index: OnceLock<RTree<GeomWithData<[f64; 3], LocationId>>>,
}

#[derive(Debug)]
pub(crate) enum Shape {
    Ring,
    Line,
    /// Location `(x, y)` has the id `x * height + y`.
    Grid {
        width: u32,
        height: u32,
    },
    Plane(Vec<[f64; 2]>),
    /// Latitude and longitude, in degrees.
    Globe(Vec<[f64; 2]>),
    Graph(Graph),
}

impl Space {
    /// There is at least one key.
    pub fn new(shape: Shape, keys: Keys) -> Self {
        Self { shape, keys, index: OnceLock::new() }
    }

    /// A ring or a line.
    pub fn numbered(shape: Shape, size: u32) -> Self {
        Self::new(shape, Keys::of((0..size).map(|l| [Atom::number(l.into())])))
    }

    pub fn grid(width: u32, height: u32) -> Self {
        let key = |id: u32| [id / height, id % height].map(|c| Atom::number(c.into()));
        Self::new(Shape::Grid { width, height }, Keys::of((0..width * height).map(key)))
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// The number of atoms in a location.
    pub fn arity(&self) -> usize {
        self.keys.arity()
    }

    pub fn find(&self, key: &[Atom]) -> Option<LocationId> {
        self.keys.position(key).map(|position| position as LocationId)
    }

    /// In order of id. `None` in a space of points, which has no edges.
    pub fn neighbours(&self, of: LocationId) -> Option<Vec<LocationId>> {
        match &self.shape {
            Shape::Plane(_) | Shape::Globe(_) => None,
            Shape::Graph(graph) => Some(graph.neighbours(of).to_vec()),
            Shape::Ring | Shape::Line | Shape::Grid { .. } => {
                let mut near = self.within(of, 1.0, &mut Searches::default());
                near.retain(|&other| other != of);
                Some(near)
            }
        }
    }

    /// Infinite between parts of a graph that no path joins.
    pub fn distance(&self, a: LocationId, b: LocationId, searches: &mut Searches) -> f64 {
        let steps = a.abs_diff(b);
        match &self.shape {
            Shape::Ring => steps.min(self.keys.len() as u32 - steps).into(),
            Shape::Line => steps.into(),
            Shape::Grid { height, .. } => {
                let point = |id: u32| [f64::from(id / height), f64::from(id % height)];
                euclidean(point(a), point(b))
            }
            Shape::Plane(points) => euclidean(points[a as usize], points[b as usize]),
            Shape::Globe(points) => great_circle(points[a as usize], points[b as usize]),
            Shape::Graph(graph) => graph.distance(a, b, searches),
        }
    }

    /// Whether it is plain without a search that `radius` reaches every location from any other.
    pub fn is_spanned_by(&self, radius: f64) -> bool {
        let last = self.keys.len() as u32 - 1;
        match self.shape {
            Shape::Ring => radius >= f64::from(last.div_ceil(2)),
            Shape::Line | Shape::Grid { .. } => {
                radius >= self.distance(0, last, &mut Searches::default())
            }
            Shape::Plane(_) | Shape::Globe(_) | Shape::Graph(_) => false,
        }
    }

    /// The locations at most `radius` from `centre`, in order of id. The radius is not negative.
    pub fn within(&self, centre: LocationId, radius: f64, work: &mut Searches) -> Vec<LocationId> {
        let (size, radius) = (self.keys.len() as u32, radius * EDGE);
        let steps = (radius as u32).min(size);
        let around = |at: u32, size: u32| at.saturating_sub(steps)..=(at + steps).min(size - 1);
        let mut found: Vec<_> = match &self.shape {
            Shape::Ring if 2 * steps + 1 >= size => (0..size).collect(),
            Shape::Ring => (0..=2 * steps).map(|k| (centre + size - steps + k) % size).collect(),
            Shape::Line => around(centre, size).collect(),
            &Shape::Grid { width, height } => around(centre / height, width)
                .flat_map(|x| around(centre % height, height).map(move |y| x * height + y))
                .filter(|&other| self.distance(centre, other, work) <= radius)
                .collect(),
            Shape::Plane(points) | Shape::Globe(points) => {
                let globe = matches!(self.shape, Shape::Globe(_));
                let place = |id: LocationId| match points[id as usize] {
                    point if globe => on_the_earth(point),
                    [x, y] => [x, y, 0.0],
                };
                let index = self.index.get_or_init(|| {
                    RTree::bulk_load((0..size).map(|id| GeomWithData::new(place(id), id)).collect())
                });
                // A chord is no longer than its arc. The rest allows for rounding.
                let reach = radius * EDGE + if globe { 1e-9 } else { 0.0 };
                let near = index.locate_in_envelope(AABB::from_center(place(centre), reach));
                let near: Vec<_> = near.map(|point| point.data).collect();
                work.steps += near.len() / 8;
                let is_inside = |&other: &LocationId| self.distance(centre, other, work) <= radius;
                near.into_iter().filter(is_inside).collect()
            }
            Shape::Graph(graph) => graph.within(centre, radius, work),
        };
        work.steps += found.len();
        found.sort_unstable();
        found
    }
}

fn euclidean(a: [f64; 2], b: [f64; 2]) -> f64 {
    // Not `hypot`, whose last bit depends on the platform.
    let (dx, dy) = (a[0] - b[0], a[1] - b[1]);
    (dx * dx + dy * dy).sqrt()
}

/// In kilometres from its centre.
fn on_the_earth(degrees: [f64; 2]) -> [f64; 3] {
    let [(up, out), (east, ahead)] = degrees.map(|angle| angle.to_radians().sin_cos());
    [out * ahead, out * east, up].map(|share| share * EARTH_RADIUS)
}

/// The haversine formula, which stays accurate for near points.
fn great_circle(a: [f64; 2], b: [f64; 2]) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let cosines = a[0].to_radians().cos() * b[0].to_radians().cos();
    let angle = haversine(a[0] - b[0]) + cosines * haversine(a[1] - b[1]);
    2.0 * EARTH_RADIUS * angle.sqrt().min(1.0).asin()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::Direction;

    #[test]
    fn a_range_holds_exactly_the_locations_that_a_scan_finds() {
        let points = vec![[0.0, 0.0], [0.01, 0.0], [0.0, 0.02], [3.0, 4.0]];
        let graph =
            Graph::new(4, &[[0, 1], [0, 2], [1, 2]], &[0.5, 3.0, 1.0], Direction::Both).unwrap();
        let lattice = |from: [f64; 2], by: [f64; 2]| {
            let point =
                |k: i32| [from[0] + f64::from(k / 10) * by[0], from[1] + f64::from(k % 10) * by[1]];
            Vec::from_iter((0..100).map(point))
        };
        let spaces = [
            Space::numbered(Shape::Ring, 1),
            Space::numbered(Shape::Ring, 6),
            Space::numbered(Shape::Ring, 7),
            Space::numbered(Shape::Line, 5),
            Space::grid(4, 3),
            Space::numbered(Shape::Plane(points.clone()), 4),
            Space::numbered(Shape::Globe(points), 4),
            Space::numbered(Shape::Plane(lattice([1e9, -3.0], [0.5, 0.25])), 100),
            Space::numbered(Shape::Plane(lattice([7.0, 7.0], [0.0, 0.0])), 100),
            // Across the date line, and around the pole.
            Space::numbered(Shape::Globe(lattice([10.0, 179.96], [0.007, 0.009])), 100),
            Space::numbered(Shape::Globe(lattice([89.955, -180.0], [0.005, 40.0])), 100),
            Space::numbered(Shape::Graph(graph), 4),
        ];
        for space in spaces {
            let (all, searches) = (0..space.keys().len() as u32, &mut Searches::default());
            for radius in [0.0, 0.5, 1.0, 2f64.sqrt(), 1.5, 2.0, 3.0, 5.0, 1e300] {
                for centre in all.clone() {
                    let near = |&other: &u32| space.distance(other, centre, searches) <= radius;
                    let scanned: Vec<_> = all.clone().filter(near).collect();
                    assert_eq!(space.within(centre, radius, searches), scanned, "{space:?}");
                    assert!(!space.is_spanned_by(radius) || scanned.len() == all.len());
                }
            }
        }
    }

    #[test]
    fn a_range_among_many_points_looks_only_at_the_near_ones() {
        let points = (0..40_000).map(|k| [f64::from(k % 4), f64::from(k / 4)]).collect();
        let (space, work) =
            (Space::numbered(Shape::Plane(points), 40_000), &mut Searches::default());
        assert_eq!(space.within(401, 1.0, work), [397, 400, 401, 402, 405]);
        assert!(work.steps < 20);
    }

    #[test]
    fn a_quarter_of_the_equator_is_ten_thousand_kilometres() {
        assert!((great_circle([0.0, 170.0], [0.0, -100.0]) - 10_007.557).abs() < 1e-3);
    }
}
