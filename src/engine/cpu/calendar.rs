//! A calendar queue (Brown 1988), which is laid out anew each time its buckets are used up.
//!
//! Only the earliest bucket is kept in order, so an item costs the same however many there are.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The mean number of items in a bucket.
const FILL: usize = 2;

/// The bits of a time that is not negative, which sort as it does, a rank that orders ties, and what
/// is due then.
type Item = (u64, u32, u32);

#[derive(Default)]
pub(super) struct Calendar {
    /// All that is earlier than the buckets from `next` on.
    earliest: BinaryHeap<Reverse<Item>>,
    /// Only those below `len` are in use.
    buckets: Vec<Vec<Item>>,
    next: usize,
    len: usize,
    start: f64,
    buckets_per_time: f64,
    /// All that is later than the buckets.
    later: Vec<Item>,
}

impl Calendar {
    pub fn clear(&mut self) {
        self.retain(|_| false);
        (self.next, self.len) = (0, 0);
    }

    pub fn retain(&mut self, mut is_kept: impl FnMut(u32) -> bool) {
        self.earliest.retain(|item| is_kept(item.0.2));
        let lists = self.buckets[self.next..self.len].iter_mut().chain([&mut self.later]);
        lists.for_each(|list| list.retain(|item| is_kept(item.2)));
    }

    #[inline]
    pub fn push(&mut self, time: f64, rank: u32, value: u32) {
        let (item, bucket) =
            ((time.to_bits(), rank, value), ((time - self.start) * self.buckets_per_time) as usize);
        if bucket >= self.len {
            self.later.push(item);
        } else if bucket >= self.next {
            self.buckets[bucket].push(item);
        } else {
            self.earliest.push(Reverse(item));
        }
    }

    #[inline]
    pub fn first(&mut self) -> Option<(f64, u32)> {
        if self.earliest.is_empty() {
            self.refill();
        }
        self.earliest.peek().map(|&Reverse((bits, _, value))| (f64::from_bits(bits), value))
    }

    /// Removes what `first` has given.
    #[inline]
    pub fn pop(&mut self) {
        self.earliest.pop();
    }

    fn refill(&mut self) {
        while self.earliest.is_empty() && (self.next < self.len || !self.later.is_empty()) {
            if self.next == self.len {
                self.lay_out();
            }
            self.buckets[self.next].drain(..).for_each(|item| self.earliest.push(Reverse(item)));
            self.next += 1;
        }
    }

    /// The buckets reach twice as far as the mean, so they take at least half of the items.
    #[cold]
    fn lay_out(&mut self) {
        let items = std::mem::take(&mut self.later);
        let times = || items.iter().map(|item| f64::from_bits(item.0));
        self.start = times().fold(f64::INFINITY, f64::min);
        let span = 2.0 * times().map(|time| time - self.start).sum::<f64>() / items.len() as f64;
        (self.next, self.len) = (0, items.len() / FILL + 1);
        self.buckets_per_time = (self.len as f64 / span).min(f64::MAX);
        self.buckets.resize_with(self.len.max(self.buckets.len()), Vec::new);
        items.iter().for_each(|&(bits, rank, value)| self.push(f64::from_bits(bits), rank, value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::random::{Rng, Stream};

    #[test]
    fn items_come_in_the_order_of_a_heap() {
        let (mut calendar, mut heap, mut rng) =
            (Calendar::default(), BinaryHeap::new(), Stream::new(1, 0));
        let mut now = 0.0;
        for value in 0..200_000 {
            // Ties, short stays and a heavy tail, in a queue that grows and then empties.
            let stay = [0.0, 1.0, rng.uniform(), rng.uniform().powi(-3)][rng.word() as usize % 4];
            calendar.push(now + stay, value % 3, value);
            heap.push(Reverse(((now + stay).to_bits(), value % 3, value)));
            for _ in 0..rng.word() % (2 + value / 50_000) {
                let due = heap.pop().map(|Reverse((bits, _, value))| (f64::from_bits(bits), value));
                assert_eq!(calendar.first(), due);
                calendar.pop();
                now = due.map_or(now, |due| due.0);
            }
        }
    }
}
