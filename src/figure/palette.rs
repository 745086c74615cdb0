//! Colours that stay apart for the colour-blind: Okabe and Ito's, and viridis.

use std::fmt;

use super::panel::{Axis, Unit, extent};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Colour([u8; 3]);

impl Colour {
    pub const BLACK: Self = Self([0x22; 3]);
    pub const GREY: Self = Self([0x88; 3]);
    pub const BLUE: Self = Self([0x00, 0x72, 0xb2]);
    pub const VERMILION: Self = Self([0xd5, 0x5e, 0x00]);
    /// How many [`nth`](Self::nth) tells apart.
    pub const COUNT: usize = 6;
    const PALE: Self = Self([0xf4; 3]);

    pub fn nth(at: usize) -> Self {
        let [green, purple] = [Self([0x00, 0x9e, 0x73]), Self([0xcc, 0x79, 0xa7])];
        let [orange, sky] = [Self([0xe6, 0x9f, 0x00]), Self([0x56, 0xb4, 0xe9])];
        [Self::BLUE, Self::VERMILION, green, purple, orange, sky][at % Self::COUNT]
    }

    /// For lines that have an order. Viridis ends in a yellow that is too faint on white.
    pub fn ranked(at: usize, count: usize) -> Self {
        Ramp::Amount.at(0.85 * at as f64 / (count.max(2) - 1) as f64)
    }

    fn towards(self, other: Self, share: f64) -> Self {
        let mix =
            |a: u8, b: u8| (f64::from(a) + share * (f64::from(b) - f64::from(a))).round() as u8;
        Self([0, 1, 2].map(|at| mix(self.0[at], other.0[at])))
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [red, green, blue] = self.0;
        write!(f, "#{red:02x}{green:02x}{blue:02x}")
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ramp {
    Amount,
    /// From surely empty at -1 to surely full at 1.
    Risk,
}

impl Ramp {
    /// Odd, so that there is a middle one.
    pub(super) const LEVELS: usize = 129;

    fn at(self, share: f64) -> Colour {
        match self {
            Ramp::Amount => Colour(colorous::VIRIDIS.eval_continuous(share).as_array()),
            Ramp::Risk => {
                let end = if share < 0.5 {
                    Colour([0xb8, 0x42, 0x00])
                } else {
                    Colour([0x00, 0x5a, 0x9c])
                };
                Colour::PALE.towards(end, (2.0 * share - 1.0).abs().powf(0.7))
            }
        }
    }

    pub(super) fn level(self, level: usize) -> Colour {
        self.at(level as f64 / (Self::LEVELS - 1) as f64)
    }
}

/// How values become colours.
#[derive(Clone, Debug)]
pub(crate) struct Shading {
    pub ramp: Ramp,
    pub range: [f64; 2],
    pub label: String,
}

impl Shading {
    pub fn of<'v>(label: impl Into<String>, values: impl IntoIterator<Item = &'v f64>) -> Self {
        let range = super::scale::widened(extent(values).unwrap_or([0.0; 2]));
        Self { ramp: Ramp::Amount, range, label: label.into() }
    }

    pub fn risk(label: impl Into<String>) -> Self {
        Self { ramp: Ramp::Risk, range: [-1.0, 1.0], label: label.into() }
    }

    pub(super) fn level(&self, value: f64) -> Option<usize> {
        let share = ((value - self.range[0]) / (self.range[1] - self.range[0])).clamp(0.0, 1.0);
        value.is_finite().then(|| (share * (Ramp::LEVELS - 1) as f64).round() as usize)
    }

    /// That of its bar.
    pub(super) fn axis(&self) -> Axis {
        let risks = ["100% empty", "50%", "0%", "50%", "100% full"].map(String::from);
        match self.ramp {
            Ramp::Amount => Axis::plain(&self.label).covering(self.range),
            Ramp::Risk => Axis::new(&self.label, Unit::Names(risks.into())).within(0.0, 4.0),
        }
    }
}
