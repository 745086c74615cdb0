//! Decides within a run whether second-order terms are pooled.
//!
//! Pools suit a run while its partners stay near their reference counts. A run changes its way once
//! it has lost as much work, beside what the other way is expected to take, as the change costs.

/// At this much work for an event, in proposals, the other way is not worth a try.
const GOOD_WORK: f64 = 8.0;
/// The work of a change, for each term. Only pools need new tables.
const WORK_TO_POOL: f64 = 16.0;
const WORK_TO_UNPOOL: f64 = 2.0;
const LEAST_WORK: f64 = 4096.0;
/// What the other way took is forgotten by a factor of e over the work of this many changes.
const MEMORY: f64 = 32.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Pooling {
    pub pools: bool,
    /// The work that has been lost, and the work and the events since that was last 0.
    lost: f64,
    work: f64,
    events: f64,
    /// For each event, when the other way was given up.
    other_work: f64,
}

impl Pooling {
    pub fn new(pools: bool) -> Self {
        Self { pools, ..Self::default() }
    }

    /// Adds to the record of a model with so many terms. True if it has changed its way.
    pub fn switches(&mut self, work: u64, events: u64, terms: usize) -> bool {
        let (work, events) = (work as f64, events as f64);
        let cost =
            LEAST_WORK + terms as f64 * if self.pools { WORK_TO_UNPOOL } else { WORK_TO_POOL };
        self.other_work /= 1.0 + work / (MEMORY * cost);
        self.lost += work - events * GOOD_WORK.max(1.5 * self.other_work);
        (self.work, self.events) = (self.work + work, self.events + events);
        let switches = self.lost > cost;
        if switches {
            *self = Self { other_work: self.work / self.events.max(1.0), ..Self::new(!self.pools) };
        } else if self.lost <= 0.0 {
            *self = Self { other_work: self.other_work, ..Self::new(self.pools) };
        }
        switches
    }
}
