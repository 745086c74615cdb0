//! A calendar queue (Brown 1988), which is laid out anew each time its buckets are used up.
//!
//! Only the earliest bucket is kept in order, so an item costs the same however many there are. Items
//! that come in the order of their times, as those of a fixed delay do, need no bucket.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// The mean number of items in a bucket.
const FILL: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item {
    /// The bits of a time that is not negative, which sort as it does.
    time: u64,
    /// It orders ties.
    pub rank: u32,
    pub value: u32,
}

impl Item {
    #[inline(always)]
    pub fn time(self) -> f64 {
        f64::from_bits(self.time)
    }

    #[inline(always)]
    fn key(self) -> u128 {
        u128::from(self.time) << 32 | u128::from(self.rank)
    }
}

#[derive(Default)]
pub(super) struct Calendar {
    in_order: VecDeque<Item>,
    /// The key of the last that came in order.
    latest: u128,
    /// Of the others, all that is earlier than the buckets from `next` on.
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
        (self.next, self.len, self.latest) = (0, 0, 0);
    }

    /// In no particular order.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let listed = self.buckets[self.next..self.len].iter().flatten().chain(&self.later);
        self.in_order.iter().chain(self.earliest.iter().map(|it| &it.0)).chain(listed).copied()
    }

    pub fn retain(&mut self, mut is_kept: impl FnMut(u32) -> bool) {
        self.in_order.retain(|item| is_kept(item.value));
        self.earliest.retain(|item| is_kept(item.0.value));
        let lists = self.buckets[self.next..self.len].iter_mut().chain([&mut self.later]);
        lists.for_each(|list| list.retain(|item| is_kept(item.value)));
    }

    #[inline(always)]
    pub fn push(&mut self, time: f64, rank: u32, value: u32) {
        let item = Item { time: time.to_bits(), rank, value };
        if item.key() >= self.latest || self.in_order.is_empty() {
            self.latest = item.key();
            self.in_order.push_back(item);
        } else {
            self.file(item);
        }
    }

    #[inline(always)]
    fn file(&mut self, item: Item) {
        let bucket = ((item.time() - self.start) * self.buckets_per_time) as usize;
        if bucket >= self.len {
            self.later.push(item);
        } else if bucket >= self.next {
            self.buckets[bucket].push(item);
        } else {
            self.earliest.push(Reverse(item));
        }
    }

    /// The first item, and whether it is one of those in order.
    #[inline(always)]
    fn peek(&mut self) -> Option<(Item, bool)> {
        if self.earliest.is_empty() && self.has_unopened() {
            self.open_next_bucket();
        }
        match (self.in_order.front(), self.earliest.peek()) {
            (Some(&own), Some(&Reverse(other))) if own.key() <= other.key() => Some((own, true)),
            (_, Some(&Reverse(other))) => Some((other, false)),
            (own, None) => own.map(|&own| (own, true)),
        }
    }

    #[inline(always)]
    pub fn first(&mut self) -> Option<Item> {
        self.peek().map(|first| first.0)
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Item> {
        let (item, is_in_order) = self.peek()?;
        if is_in_order {
            self.in_order.pop_front();
        } else {
            self.earliest.pop();
        }
        Some(item)
    }

    #[inline(always)]
    fn has_unopened(&self) -> bool {
        self.next < self.len || !self.later.is_empty()
    }

    #[inline(never)]
    fn open_next_bucket(&mut self) {
        while self.earliest.is_empty() && self.has_unopened() {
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
        let times = || items.iter().map(|item| item.time());
        self.start = times().fold(f64::INFINITY, f64::min);
        let span = 2.0 * times().map(|time| time - self.start).sum::<f64>() / items.len() as f64;
        (self.next, self.len) = (0, items.len() / FILL + 1);
        self.buckets_per_time = (self.len as f64 / span).min(f64::MAX);
        self.buckets.resize_with(self.len.max(self.buckets.len()), Vec::new);
        items.into_iter().for_each(|item| self.file(item));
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
            heap.push(Reverse(((now + stay).to_bits(), value % 3)));
            for _ in 0..rng.word() % (2 + value / 50_000) {
                let due = heap.pop().map(|Reverse((bits, rank))| (f64::from_bits(bits), rank));
                assert_eq!(calendar.pop().map(|item| (item.time(), item.rank)), due);
                now = due.map_or(now, |due| due.0);
            }
            assert!(value % 1000 > 0 || calendar.items().count() == heap.len());
        }
    }
}
