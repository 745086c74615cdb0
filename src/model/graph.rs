//! A graph of locations, with the weights of its edges and its shortest paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::space::LocationId;
use crate::diagnostics::Diagnostic;

/// How an edge can be followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Both,
}

impl Direction {
    fn arcs(self, [a, b]: [LocationId; 2]) -> impl Iterator<Item = (LocationId, LocationId)> {
        [(a, b), (b, a)].into_iter().take(if self == Direction::Both { 2 } else { 1 })
    }
}

/// In compressed sparse rows.
#[derive(Debug)]
pub(crate) struct Graph {
    /// Where each location's neighbours start, and then where the last one's end.
    starts: Vec<u32>,
    neighbours: Vec<LocationId>,
    /// Beside `neighbours`. Empty if all are 1.
    lengths: Vec<f64>,
    /// Likewise, or why the file gives none.
    weights: Result<Vec<f64>, Diagnostic>,
    direction: Direction,
    /// For distances to one location along directed edges.
    reversed: OnceLock<Box<Graph>>,
}

impl Graph {
    /// `lengths` has one for each edge, or is empty if all are 1. An edge may come several times.
    /// The error has the positions of two that differ only in their length.
    pub fn new(
        size: usize,
        edges: &[[LocationId; 2]],
        lengths: &[f64],
        direction: Direction,
    ) -> Result<Self, [usize; 2]> {
        let mut next = vec![0_u32; size];
        edges
            .iter()
            .flat_map(|&edge| direction.arcs(edge))
            .for_each(|arc| next[arc.0 as usize] += 1);
        let mut total = 0;
        for place in &mut next {
            total += std::mem::replace(place, total);
        }
        // Each neighbour with the position of its edge, location by location.
        let mut onward = vec![(0, 0_u32); total as usize];
        for (&edge, position) in edges.iter().zip(0..) {
            for (from, to) in direction.arcs(edge) {
                onward[next[from as usize] as usize] = (to, position);
                next[from as usize] += 1;
            }
        }
        let length = |position: u32| lengths.get(position as usize).copied();
        let neighbours = Vec::with_capacity(onward.len());
        let (starts, weights, mut start) = (vec![0], Ok(Vec::new()), 0);
        let mut graph = Self {
            starts,
            neighbours,
            lengths: Vec::new(),
            weights,
            direction,
            reversed: OnceLock::new(),
        };
        for end in next {
            let own = &mut onward[std::mem::replace(&mut start, end as usize)..end as usize];
            own.sort_unstable();
            for same in own.chunk_by(|a, b| a.0 == b.0) {
                let (neighbour, first) = same[0];
                if let Some(other) = same[1..].iter().find(|it| length(it.1) != length(first)) {
                    return Err([first as usize, other.1 as usize]);
                }
                graph.neighbours.push(neighbour);
                graph.lengths.extend(length(first));
            }
            graph.starts.push(graph.neighbours.len() as u32);
        }
        Ok(graph)
    }

    /// Values of the edges that it was made from, put beside `neighbours`. The error has the positions
    /// of two rows of one edge whose values differ.
    pub fn in_order(
        &self,
        edges: &[[LocationId; 2]],
        values: &[f64],
    ) -> Result<Vec<f64>, [usize; 2]> {
        let mut origins = vec![usize::MAX; self.neighbours.len()];
        for (position, &edge) in edges.iter().enumerate() {
            for (from, to) in self.direction.arcs(edge) {
                let first = &mut origins[self.arc(from, to).expect("it has this edge")];
                *first = position.min(*first);
                if values[*first] != values[position] {
                    return Err([*first, position]);
                }
            }
        }
        Ok(origins.into_iter().map(|position| values[position]).collect())
    }

    /// As `in_order` gives them, or none if all are 1.
    pub fn set_weights(&mut self, weights: Result<Vec<f64>, Diagnostic>) {
        self.weights = weights;
    }

    /// 0 if no edge leads from `a` to `b`.
    pub fn weight(&self, a: LocationId, b: LocationId) -> Result<f64, Diagnostic> {
        let weights = self.weights.as_ref().map_err(Clone::clone)?;
        Ok(self.arc(a, b).map_or(0.0, |arc| weights.get(arc).copied().unwrap_or(1.0)))
    }

    /// Each pair that an edge joins, once.
    pub fn pairs(&self) -> impl Iterator<Item = [LocationId; 2]> {
        self.arcs().filter(|&[a, b]| a < b || self.arc(b, a).is_none())
    }

    /// In the order of `neighbours`.
    fn arcs(&self) -> impl Iterator<Item = [LocationId; 2]> {
        let from = |a| self.neighbours(a).iter().map(move |&b| [a, b]);
        (0..self.starts.len() as LocationId - 1).flat_map(from)
    }

    fn reversed(&self) -> &Self {
        self.reversed.get_or_init(|| {
            let edges = Vec::from_iter(self.arcs().map(|[a, b]| [b, a]));
            let graph = Self::new(self.starts.len() - 1, &edges, &self.lengths, self.direction);
            Box::new(graph.expect("no edge comes twice"))
        })
    }

    /// Its place in `neighbours`.
    fn arc(&self, from: LocationId, to: LocationId) -> Option<usize> {
        self.neighbours(from).binary_search(&to).ok().map(|place| self.row(from).start + place)
    }

    fn row(&self, of: LocationId) -> Range<usize> {
        self.starts[of as usize] as usize..self.starts[of as usize + 1] as usize
    }

    /// In order of id.
    pub fn neighbours(&self, of: LocationId) -> &[LocationId] {
        &self.neighbours[self.row(of)]
    }

    /// Infinite if no path leads from `a` to `b`.
    pub fn distance(&self, a: LocationId, b: LocationId, searches: &mut Searches) -> f64 {
        let Searches { recent, steps } = searches;
        let is_undirected = self.direction == Direction::Both;
        let serves = |(search, end): (&Search, _)| {
            search.source == end || is_undirected && [a, b].contains(&search.source)
        };
        let known = recent.iter().zip([a, b]).position(serves);
        if known.is_none() {
            // Either end may be the one that the next question shares.
            *recent = vec![Search::from(a), Search::from(b)];
        }
        let search = &mut recent[known.unwrap_or(0)];
        let graph = if known == Some(1) && !is_undirected { self.reversed() } else { self };
        let goal = if search.source == a { b } else { a };
        loop {
            if let Some(&distance) = search.settled.get(&goal) {
                return distance;
            }
            if search.settle(graph, steps).is_none() {
                return f64::INFINITY;
            }
        }
    }

    /// The locations at most `radius` from `centre`, the nearest first.
    pub fn within(&self, centre: LocationId, radius: f64, work: &mut Searches) -> Vec<LocationId> {
        let mut search = Search::from(centre);
        std::iter::from_fn(|| search.settle(self, &mut work.steps))
            .take_while(|&(_, distance)| distance <= radius)
            .map(|(location, _)| location)
            .collect()
    }
}

/// Searches of a graph that can be resumed, so that many distances from one location cost one.
#[derive(Default)]
pub(crate) struct Searches {
    recent: Vec<Search>,
    /// The work done, for a caller that limits it.
    pub steps: usize,
}

/// Dijkstra's algorithm, one location at a time.
struct Search {
    source: LocationId,
    settled: FxHashMap<LocationId, f64>,
    /// Distances as bits, which order as the floats do because none is negative.
    frontier: BinaryHeap<Reverse<(u64, LocationId)>>,
}

impl Search {
    fn from(source: LocationId) -> Self {
        Self { source, settled: FxHashMap::default(), frontier: [Reverse((0, source))].into() }
    }

    /// The nearest location not yet settled, and its distance.
    fn settle(&mut self, graph: &Graph, steps: &mut usize) -> Option<(LocationId, f64)> {
        while let Some(Reverse((bits, location))) = self.frontier.pop() {
            if self.settled.contains_key(&location) {
                continue;
            }
            let (distance, onward) = (f64::from_bits(bits), graph.row(location));
            self.settled.insert(location, distance);
            *steps += onward.len();
            self.frontier.extend(onward.map(|edge| {
                let length = graph.lengths.get(edge).unwrap_or(&1.0);
                Reverse(((distance + length).to_bits(), graph.neighbours[edge]))
            }));
            return Some((location, distance));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_distances_to_or_from_one_location_take_one_search() {
        let edges = Vec::from_iter((0..500).map(|at| [at, (at + 1) % 500]));
        let graph = Graph::new(500, &edges, &[2.0; 500], Direction::Forward).unwrap();
        let searches = &mut Searches::default();
        assert!((0..500).all(|at| graph.distance(at, 499, searches) == f64::from(2 * (499 - at))));
        assert!((0..500).all(|at| graph.distance(0, at, searches) == f64::from(2 * at)));
        assert!(searches.steps < 2000, "{}", searches.steps);
    }
}
