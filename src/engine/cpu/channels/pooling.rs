//! Decides within a run whether second-order terms are pooled.
//!
//! Pools suit a run while its partners stay near their reference counts. Whichever way has taken less
//! work for each event is kept, and the other is tried again now and then.

/// At this much work for an event, in proposals, the other way is not worth a try.
const GOOD_WORK: f64 = 8.0;
/// A way is judged after this much work for each term, which is several times that of a change.
const WORK_OF_A_TERM: u64 = 32;
const LEAST_WORK: u64 = 4096;
/// The share of the other way's last work that still counts at the next judgement.
const MEMORY: f64 = 0.95;

#[derive(Clone, Copy)]
pub(super) struct Pooling {
    pub pools: bool,
    /// Since the last judgement.
    work: u64,
    events: u64,
    /// For each event, when the other way was last used.
    other_work: f64,
}

impl Pooling {
    pub fn new(pools: bool) -> Self {
        Self { pools, work: 0, events: 0, other_work: 0.0 }
    }

    /// Adds to the record of a model with so many terms. True if it has changed its way.
    pub fn switches(&mut self, work: u64, events: u64, terms: usize) -> bool {
        (self.work, self.events) = (self.work + work, self.events + events);
        if self.work < LEAST_WORK + WORK_OF_A_TERM * terms as u64 {
            return false;
        }
        let own =
            std::mem::take(&mut self.work) as f64 / std::mem::take(&mut self.events).max(1) as f64;
        let switches = own > GOOD_WORK.max(1.5 * self.other_work);
        self.pools ^= switches;
        self.other_work = if switches { own } else { MEMORY * self.other_work };
        switches
    }
}
