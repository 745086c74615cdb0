//! One run's random numbers, made in blocks by vector instructions.
//!
//! The run's stream is 16 generators side by side, whatever the width of the vectors.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::lane_streams::{Streams, exponentials};
use super::lanes::{Lanes, unrolled};
use crate::engine::random::{Rng, Stream, exponential};

const LANES: usize = 16;
pub(super) const BLOCK: usize = 128;

/// What every proposal needs.
#[derive(Clone, Copy)]
pub(super) struct Draw {
    /// In mean waits.
    pub wait: f64,
    /// For picking the channel.
    pub pick: u64,
    /// For picking its reaction.
    pub word: u32,
}

pub(super) struct RandomBuffer {
    level: Level,
    streams: Streams<LANES>,
    waits: Lanes<f64, BLOCK>,
    picks: Lanes<u32, { 2 * BLOCK }>,
    words: Lanes<u32, BLOCK>,
    /// How many of the block's proposals have been made.
    pub used: usize,
    /// Words for all other draws.
    spare: Lanes<u32, BLOCK>,
    spare_used: usize,
}

impl RandomBuffer {
    pub fn new(level: Level) -> Self {
        let (waits, spare) = (Lanes::splat(0.0), Lanes::splat(0));
        Self {
            level,
            streams: Streams::new(),
            waits,
            picks: Lanes::splat(0),
            words: spare,
            used: BLOCK,
            spare,
            spare_used: BLOCK,
        }
    }

    pub fn restart(&mut self, seed: u64, run: u64) {
        (0..LANES).for_each(|lane| self.streams.set(lane, Stream::part(seed, run, lane as u32)));
        (self.used, self.spare_used) = (BLOCK, BLOCK);
    }

    #[inline(always)]
    pub fn draw(&self, at: usize) -> Draw {
        let pick = u64::from(self.picks[2 * at + 1]) << 32 | u64::from(self.picks[2 * at]);
        Draw { wait: self.waits[at], pick, word: self.words[at] }
    }

    #[inline(never)]
    pub fn next_block(&mut self) {
        dispatch!(self.level, simd => self.fill(simd, true));
        self.used = 0;
    }

    /// For after the end of a delay, which the next proposal's wait is known to have outlasted.
    #[inline(always)]
    pub fn redraw_wait(&mut self) {
        let wait = exponential(self.word());
        if let Some(next) = self.waits.get_mut(self.used) {
            *next = wait.into();
        }
    }

    pub fn level(&self) -> Level {
        self.level
    }

    /// A block of words that no other draw uses.
    pub fn next_words(&mut self) -> &[u32; BLOCK] {
        self.next_spares();
        self.spare_used = BLOCK;
        &self.spare
    }

    #[inline(never)]
    fn next_spares(&mut self) {
        dispatch!(self.level, simd => self.fill(simd, false));
        self.spare_used = 0;
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, proposals: bool) {
        match S::u32s::LEN {
            16 => self.fill_in::<S, 1>(simd, proposals),
            8 => self.fill_in::<S, 2>(simd, proposals),
            _ => self.fill_in::<S, 4>(simd, proposals),
        }
    }

    #[inline(always)]
    fn fill_in<S: Simd, const N: usize>(&mut self, simd: S, proposals: bool) {
        for row in 0..BLOCK / LANES {
            if proposals {
                let [waits, picks, more_picks, word] = self.streams.words::<S, N, 4>(simd);
                let waits = exponentials(simd, waits);
                unrolled!(i in N => {
                    let (first, second) = waits[i].widen();
                    self.waits.store(2 * (row * N + i), first);
                    self.waits.store(2 * (row * N + i) + 1, second);
                    self.picks.store(2 * row * N + i, picks[i]);
                    self.picks.store((2 * row + 1) * N + i, more_picks[i]);
                    self.words.store(row * N + i, word[i]);
                });
            } else {
                let [words] = self.streams.words::<S, N, 1>(simd);
                unrolled!(i in N => self.spare.store(row * N + i, words[i]));
            }
        }
    }
}

impl Rng for RandomBuffer {
    #[inline(always)]
    fn word(&mut self) -> u32 {
        self.wide() as u32
    }

    #[inline(always)]
    fn wide(&mut self) -> u64 {
        if self.spare_used >= BLOCK - 1 {
            self.next_spares();
        }
        let at = self.spare_used & (BLOCK - 2);
        self.spare_used = at + 2;
        u64::from(self.spare[at + 1]) << 32 | u64::from(self.spare[at])
    }
}
