//! An undirected graph of locations, and its shortest paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::space::LocationId;

/// In compressed sparse rows.
#[derive(Debug)]
pub(crate) struct Graph {
    /// Where each location's neighbours start, and then where the last one's end.
    starts: Vec<u32>,
    neighbours: Vec<LocationId>,
    /// Beside `neighbours`. Empty if all are 1.
    lengths: Vec<f64>,
}

impl Graph {
    /// `lengths` has one for each edge, or is empty if all are 1. An edge may come several times, in
    /// either direction. The error has the positions of two that differ only in their length.
    pub fn new(
        size: usize,
        edges: &[[LocationId; 2]],
        lengths: &[f64],
    ) -> Result<Self, [usize; 2]> {
        let mut next = vec![0_u32; size];
        edges.iter().flatten().for_each(|&end| next[end as usize] += 1);
        let mut total = 0;
        for place in &mut next {
            total += std::mem::replace(place, total);
        }
        // Each neighbour with the position of its edge, location by location.
        let mut onward = vec![(0, 0_u32); total as usize];
        for (&[a, b], position) in edges.iter().zip(0..) {
            for (from, to) in [(a, b), (b, a)] {
                onward[next[from as usize] as usize] = (to, position);
                next[from as usize] += 1;
            }
        }
        let length = |position: u32| lengths.get(position as usize).copied();
        let neighbours = Vec::with_capacity(onward.len());
        let (mut graph, mut start) = (Self { starts: vec![0], neighbours, lengths: Vec::new() }, 0);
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

    fn row(&self, of: LocationId) -> Range<usize> {
        self.starts[of as usize] as usize..self.starts[of as usize + 1] as usize
    }

    /// In order of id.
    pub fn neighbours(&self, of: LocationId) -> &[LocationId] {
        &self.neighbours[self.row(of)]
    }

    /// Infinite if no path joins them.
    pub fn distance(&self, a: LocationId, b: LocationId, searches: &mut Searches) -> f64 {
        let Searches { recent, steps } = searches;
        let known = recent.iter().position(|search| search.source == a || search.source == b);
        if known.is_none() {
            // Either end may be the one that the next question shares.
            *recent = vec![Search::from(a), Search::from(b)];
        }
        let search = &mut recent[known.unwrap_or(0)];
        let goal = if search.source == a { b } else { a };
        loop {
            if let Some(&distance) = search.settled.get(&goal) {
                return distance;
            }
            if search.settle(self, steps).is_none() {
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
