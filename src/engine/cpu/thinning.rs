//! Thinning (Lewis and Shedler 1979) over a list of tokens. `shaders/thinning.wgsl` is the twin.
//!
//! Each token stands for one quantum of rate, and a channel holds enough to cover its own. A token
//! is picked uniformly and accepted with the share of the cover that is real, so an event costs the
//! same however many channels there are. Tokens are added as soon as a rate rises. Spare ones
//! leave when they are picked, which saves keeping track of where they are.

use super::selector::ByRate;
use crate::engine::random::fraction;

/// Tokens for each busy channel. More waste less of the cover, but come and go more often.
const FINENESS: f64 = 8.0;
/// The quantum is chosen afresh after this much work for each channel.
const PATIENCE: i64 = 256;
/// A null event counts this many times, so that a cover gone slack is soon replaced.
const NULL_COST: i64 = 16;

#[derive(Clone, Copy)]
struct Cover {
    rate: f64,
    tokens: f64,
}

#[derive(Clone)]
pub(super) struct Tokens {
    covers: Vec<Cover>,
    /// The channel of each token.
    tokens: Vec<u32>,
    quantum: f64,
    typical_jump: f64,
    /// Negative when the tokens have to be dealt again before the next proposal.
    patience: i64,
}

impl Tokens {
    pub fn new(rates: &[f64], typical_jump: f64) -> Self {
        let covers = rates.iter().map(|&rate| Cover { rate, tokens: 0.0 }).collect();
        let mut tokens =
            Self { covers, tokens: Vec::new(), quantum: 0.0, typical_jump, patience: 0 };
        tokens.deal();
        tokens
    }

    #[cold]
    fn deal(&mut self) {
        let total: f64 = self.covers.iter().map(|cover| cover.rate).sum();
        let busy = self.covers.iter().filter(|cover| cover.rate > 0.0).count().max(1);
        let mean = (total / busy as f64).max(f64::MIN_POSITIVE);
        self.quantum = self.typical_jump.max(mean / FINENESS).min(mean);
        // Rates whose sum overflows cannot be covered.
        self.patience =
            if total.is_finite() { PATIENCE * (self.covers.len() as i64 + 8) } else { -1 };
        self.tokens.clear();
        for channel in 0..self.covers.len() {
            self.covers[channel].tokens = 0.0;
            self.top_up(channel);
        }
    }

    #[inline(always)]
    fn top_up(&mut self, channel: usize) {
        let most = 2 * (FINENESS as usize + 1) * self.covers.len();
        let cover = &mut self.covers[channel];
        while cover.rate > cover.tokens * self.quantum {
            if self.tokens.len() >= most {
                self.patience = -1;
                return;
            }
            self.tokens.push(channel as u32);
            cover.tokens += 1.0;
        }
    }
}

impl ByRate for Tokens {
    #[inline(always)]
    fn set_rate(&mut self, channel: usize, rate: f64) {
        self.covers[channel].rate = rate;
        self.top_up(channel);
    }

    #[inline(always)]
    fn mean_wait(&mut self) -> f64 {
        if self.patience < 0 {
            self.deal();
            if self.patience < 0 {
                return 0.0;
            }
        }
        1.0 / (self.tokens.len() as f64 * self.quantum)
    }

    #[inline(always)]
    fn propose(&mut self, pick: u64) -> Option<usize> {
        // The whole part picks the token, and what is left is a uniform of its own.
        let spot = u128::from(pick) * self.tokens.len() as u128;
        let token = (spot >> 64) as usize;
        let channel = self.tokens[token] as usize;
        let cover = &mut self.covers[channel];
        if fraction(spot as u64) * cover.tokens * self.quantum < cover.rate {
            self.patience -= 1;
            return Some(channel);
        }
        self.patience -= NULL_COST;
        if cover.rate <= (cover.tokens - 1.0) * self.quantum {
            cover.tokens -= 1.0;
            self.tokens.swap_remove(token);
        }
        None
    }
}
