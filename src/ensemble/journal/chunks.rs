//! Sizes each chunk of runs by the time that the last ones took.

use std::time::Duration;

const MOST_GROWTH: f64 = 16.0;
/// If about twice the runs took less than this many times as long, lanes were idle.
const SAME_TIME: f64 = 1.5;

/// A chunk that is done.
#[derive(Clone, Copy)]
pub(super) struct Timed {
    /// Its runs differ from the planned ones at the end of a job.
    pub planned: u64,
    pub runs: u64,
    pub took: Duration,
}

#[derive(Default)]
pub(super) struct Chunks {
    /// The last, and the runs of the next.
    known: Option<(Timed, u64)>,
}

impl Chunks {
    /// None until one has been timed.
    pub fn next_runs(&self) -> Option<u64> {
        self.known.map(|known| known.1)
    }

    /// The next should take the time `aim`. On a device that `may_idle`, a chunk takes as long as
    /// its slowest run until all lanes are busy, so chunks grow until then whatever the aim.
    pub fn record(&mut self, chunk: Timed, aim: Duration, may_idle: bool) {
        let was_free = |(before, _): (Timed, u64)| {
            7 * before.runs < 4 * chunk.runs && chunk.took < before.took.mul_f64(SAME_TIME)
        };
        let least = if may_idle && self.known.is_none_or(was_free) { 2.0 } else { 0.0 };
        let growth = aim.div_duration_f64(chunk.took).min(MOST_GROWTH).max(least);
        self.known = Some((chunk, chunk.planned.max((chunk.runs as f64 * growth) as u64)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The chunk at which they settle, on a GPU with so many lanes and runs of so many seconds.
    fn settled(lanes: u64, seconds: f64) -> (u64, f64) {
        let (mut chunks, mut runs) = (Chunks::default(), 2048u64);
        let time = |runs: u64| seconds * (runs as f64 / lanes as f64).max(1.0);
        for _ in 0..20 {
            let took = Duration::from_secs_f64(time(runs));
            chunks.record(Timed { planned: runs, runs, took }, Duration::from_secs(60), true);
            runs = chunks.next_runs().unwrap();
        }
        (runs, time(runs))
    }

    #[test]
    fn chunks_take_a_minute_unless_that_leaves_lanes_idle() {
        for (lanes, seconds) in [(500, 5.0), (50_000, 1e-3), (50_000, 20.0)] {
            assert!((59.0..61.0).contains(&settled(lanes, seconds).1), "{lanes}, {seconds}");
        }
        assert!((50_000..200_000).contains(&settled(50_000, 100.0).0));
    }
}
