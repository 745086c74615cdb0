//! The generator and the exponential of `random/mod.rs` on vectors, with the same bits in each lane.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, unrolled};
use crate::engine::random::{LOG_SERIES, ONE, Rng, SPLIT, Stream};

pub(super) struct Streams<const W: usize>([Lanes<u32, W>; 4]);

struct InLane<'a, const W: usize>(&'a mut Streams<W>, usize);

impl<const W: usize> InLane<'_, W> {
    #[inline(always)]
    fn draw<T>(&mut self, draw: impl FnOnce(&mut Stream) -> T) -> T {
        let mut stream = self.0.get(self.1);
        let drawn = draw(&mut stream);
        self.0.set(self.1, stream);
        drawn
    }
}

impl<const W: usize> Rng for InLane<'_, W> {
    #[inline(always)]
    fn word(&mut self) -> u32 {
        self.draw(Stream::word)
    }

    #[inline(always)]
    fn wide(&mut self) -> u64 {
        self.draw(Stream::wide)
    }
}

impl<const W: usize> Streams<W> {
    pub fn new() -> Self {
        Self([Lanes::splat(0); 4])
    }

    pub fn get(&self, lane: usize) -> Stream {
        Stream(self.0.each_ref().map(|words| words[lane]))
    }

    pub fn set(&mut self, lane: usize, stream: Stream) {
        self.0.iter_mut().zip(stream.0).for_each(|(words, word)| words[lane] = word);
    }

    /// One lane's stream, in its place.
    #[inline(always)]
    pub fn lane(&mut self, lane: usize) -> impl Rng {
        InLane(self, lane)
    }

    /// The next `K` words of each stream.
    #[inline(always)]
    pub fn words<S: Simd, const N: usize, const K: usize>(&mut self, simd: S) -> [[S::u32s; N]; K] {
        let [first, second, third, fourth] = &mut self.0;
        let mut words = [[S::u32s::splat(simd, 0); N]; K];
        unrolled!(i in N => {
            let (mut a, mut b): (S::u32s, S::u32s) = (first.load(simd, i), second.load(simd, i));
            let (mut c, mut d): (S::u32s, S::u32s) = (third.load(simd, i), fourth.load(simd, i));
            for word in &mut words {
                word[i] = rotate::<S>(a + d, 7) + a;
                (c, d) = (c ^ a, d ^ b);
                (a, b, c, d) = (a ^ d, b ^ c, c ^ (b << 9), rotate::<S>(d, 11));
            }
            first.store(i, a);
            second.store(i, b);
            third.store(i, c);
            fourth.store(i, d);
        });
        words
    }
}

#[inline(always)]
fn rotate<S: Simd>(words: S::u32s, by: u32) -> S::u32s {
    (words << by) | (words >> (32 - by))
}

/// Goes stage by stage over the vectors, since each stage has to wait for the one before.
#[inline(always)]
pub(super) fn exponentials<S: Simd, const N: usize>(simd: S, words: [S::u32s; N]) -> [S::f32s; N] {
    let [mut whole, mut z, mut series] = [[S::f32s::splat(simd, 0.0); N]; 3];
    unrolled!(i in N => {
        let rest: S::i32s = ((!words[i] >> 1) | 1).bitcast();
        let bits: S::i32s = rest.to_float::<S::f32s>().bitcast();
        let power = (bits - SPLIT) >> 23;
        let factor: S::f32s = (bits - (power << 23)).bitcast();
        z[i] = power.simd_eq(0).select((rest | i32::MIN).to_float::<S::f32s>(), factor - ONE);
        whole[i] = power.to_float::<S::f32s>() * -std::f32::consts::LN_2;
    });
    unrolled!(i in N => z[i] = z[i] / (z[i] + 2.0 * ONE));
    let [a, b, c, d] = LOG_SERIES;
    unrolled!(i in N => {
        let s = z[i] * z[i];
        series[i] = s.mul_add_precise(s.mul_add_precise(s.mul_add_precise(d, c), b), a);
    });
    unrolled!(i in N => series[i] = z[i].mul_add_precise(series[i], whole[i]));
    series
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::random::{Rng, exponential};

    #[test]
    fn lanes_draw_what_single_streams_do() {
        fn check<S: Simd>(simd: S) {
            let mut streams = Streams::<16>::new();
            let mut singles: Vec<_> =
                (0..S::u32s::LEN as u64).map(|run| Stream::new(5, run)).collect();
            singles.iter().enumerate().for_each(|(lane, &single)| streams.set(lane, single));
            for _ in 0..10_000 {
                let [[words]] = streams.words(simd);
                let [waits] = exponentials(simd, [words]);
                for (lane, single) in singles.iter_mut().enumerate() {
                    let word = single.word();
                    assert_eq!((words[lane], waits[lane]), (word, exponential(word)));
                }
            }
        }
        fearless_simd::dispatch!(fearless_simd::Level::new(), simd => check(simd));
    }
}
