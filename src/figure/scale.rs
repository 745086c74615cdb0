//! An axis's range and ticks.

use super::panel::{Axis, Unit, extent};
use super::text::{Font, digits};

/// Differences of anything larger could overflow.
const LARGEST: f64 = 1e300;
const CLOCK_STEPS: [f64; 11] = [1., 2., 5., 10., 15., 30., 60., 120., 180., 240., 360.];
/// The most room that a name takes beside or below an axis.
const NAME_WIDTH: f64 = 210.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Across,
    Up,
}

pub(super) struct Scale {
    /// The values at the left and right, or at the bottom and top.
    pub ends: [f64; 2],
    pub is_log: bool,
    pub ticks: Vec<(f64, String)>,
}

/// A constant gets room around it, and rounding errors are not magnified.
pub(super) fn widened([low, high]: [f64; 2]) -> [f64; 2] {
    let [low, high] = [low, high].map(|end| end.clamp(-LARGEST, LARGEST));
    match low.abs().max(high.abs()) {
        size if size < 1.0 / LARGEST => [0.0, 1.0],
        size if high - low > 1e-9 * size => [low, high],
        _ if low > 0.0 => [0.0, 1.2 * high],
        _ => [1.2 * low, 0.0],
    }
}

/// The least of 1, 2 or 5 times a power of ten that is no less.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    steps.into_iter().find(|&step| step >= least * (1.0 - 1e-9)).unwrap_or(10.0 * power)
}

fn multiples([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    let [first, last] = [(low / step - 1e-9).ceil(), (high / step + 1e-9).floor()];
    (first as i64..=last as i64).map(move |count| count as f64 * step)
}

/// All labels of an axis have one notation, and the digits that tell them apart.
fn label(value: f64, step: f64, size: f64) -> String {
    let exponent = |value: f64| (value.abs().log10() + 1e-9).floor() as i32;
    if value == 0.0 {
        return "0".into();
    }
    let text = if size < 1e-3 || (size >= 1e6 && step >= 1e4) {
        let decimals = (exponent(value) - exponent(step)).max(0) as usize;
        format!("{:e}", format!("{value:.decimals$e}").parse().unwrap_or(value))
    } else {
        format!("{value:.*}", (-exponent(step)).max(0) as usize)
    };
    text.replace('-', "−")
}

pub(crate) fn clock(minutes: f64) -> String {
    let minute = minutes.round() as u32 % 1440;
    format!("{:02}:{:02}", minute / 60, minute % 60)
}

fn log_ticks([low, high]: [f64; 2], count: usize) -> Vec<(f64, String)> {
    let [first, last] = [low.log10().floor() as i32, high.log10().ceil() as i32];
    let decades = (high / low).log10();
    let factors: &[f64] = if 3.0 * decades <= count as f64 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let stride = (decades / count as f64).ceil().max(1.0) as i32;
    let powers = (first..=last).filter(|power| power % stride == 0);
    let values =
        powers.flat_map(|power| factors.iter().map(move |factor| factor * 10f64.powi(power)));
    let text = |value: f64| match low < 1e-3 || high > 1e6 {
        true => format!("{value:.0e}").replace('-', "−"),
        false => digits(value, 1),
    };
    let inside = values.filter(|value| (low * (1.0 - 1e-9)..=high * (1.0 + 1e-9)).contains(value));
    inside.map(|value| (value, text(value))).collect()
}

impl Scale {
    /// With `is_rounded`, it goes on to the next ticks beyond the data.
    pub fn new(
        axis: &Axis,
        data: Option<[f64; 2]>,
        (direction, length): (Direction, f64),
        is_rounded: bool,
    ) -> Self {
        let range = match &axis.unit {
            Unit::Names(names) => [-0.5, names.len() as f64 - 0.5],
            _ => extent(data.iter().flatten().chain(&axis.covers)).unwrap_or([0.0; 2]),
        };
        let range = widened(range.map(|end| end.clamp(axis.limits[0], axis.limits[1])));
        let pitch = match (direction, &axis.unit) {
            (Direction::Up, Unit::Names(_)) => 14.0,
            (Direction::Across, Unit::Names(_)) => 24.0,
            (Direction::Up, _) => (length / 6.0).clamp(20.0, 44.0),
            (Direction::Across, _) => (length / 8.0).clamp(32.0, 64.0),
        };
        let has_room = |scale: &Self| {
            scale.ticks.windows(2).all(|pair| {
                let room = (scale.share(pair[1].0) - scale.share(pair[0].0)).abs() * length;
                let need = (Font::SMALL.width(&pair[0].1) + Font::SMALL.width(&pair[1].1)) / 2.0;
                direction == Direction::Up || need + 8.0 <= room
            })
        };
        let with = |count| Self::with_steps(axis, range, count, is_rounded);
        let mut scale = (2..=(length / pitch) as usize)
            .rev()
            .map(with)
            .find(has_room)
            .unwrap_or_else(|| with(2));
        if !has_room(&scale) {
            scale.ticks.truncate(1);
        }
        if axis.is_reversed {
            scale.ends.reverse();
        }
        scale
    }

    fn with_steps(axis: &Axis, [low, high]: [f64; 2], count: usize, is_rounded: bool) -> Self {
        let least = (high - low) / count as f64;
        let step = match &axis.unit {
            Unit::Log if low > 0.0 => {
                return Self {
                    ends: [low, high],
                    is_log: true,
                    ticks: log_ticks([low, high], count),
                };
            }
            Unit::Clock => CLOCK_STEPS.into_iter().find(|&step| step >= least).unwrap_or(720.0),
            Unit::Names(_) if least <= 5.0 => least.ceil(),
            Unit::Whole | Unit::Names(_) => round_step(least).max(1.0),
            _ => round_step(least),
        };
        let ends = match is_rounded && !matches!(axis.unit, Unit::Names(_)) {
            true => [(low / step + 1e-6).floor() * step, (high / step - 1e-6).ceil() * step],
            false => [low, high],
        };
        let size = ends[0].abs().max(ends[1].abs());
        let text = |value: f64| match &axis.unit {
            Unit::Hidden => None,
            Unit::Names(names) => {
                names.get(value as usize).map(|name| Font::SMALL.fit(name, NAME_WIDTH).into())
            }
            Unit::Clock => Some(clock(value)),
            Unit::Share => Some(label(100.0 * value, 100.0 * step, 100.0 * size) + "%"),
            _ => Some(label(value, step, size)),
        };
        let ticks = multiples(ends, step).filter_map(|value| Some((value, text(value)?))).collect();
        Self { ends, is_log: false, ticks }
    }

    /// 0 at its start, and 1 at its end.
    pub fn share(&self, value: f64) -> f64 {
        let [value, start, end] =
            [value, self.ends[0], self.ends[1]].map(|at| if self.is_log { at.ln() } else { at });
        (value - start) / (end - start)
    }

    pub fn widest(&self) -> f64 {
        self.ticks.iter().map(|tick| Font::SMALL.width(&tick.1)).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn labels(unit: Unit, data: [f64; 2]) -> String {
        let scale = Scale::new(&Axis::new("", unit), Some(data), (Direction::Up, 240.0), true);
        scale.ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_share_a_notation() {
        assert_eq!(labels(Unit::Plain, [0.0, 999.0]), "0 200 400 600 800 1000");
        assert_eq!(labels(Unit::Plain, [-0.12, 0.3]), "−0.2 −0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(Unit::Plain, [0.0, 2.4e7]), "0 5e6 1e7 1.5e7 2e7 2.5e7");
        assert_eq!(labels(Unit::Plain, [1e9, 1e9 + 2.0]).split(' ').nth(1), Some("1000000000.5"));
        assert_eq!(labels(Unit::Whole, [0.0, 2.0]), "0 1 2");
        assert_eq!(labels(Unit::Share, [0.0, 1.0]), "0% 20% 40% 60% 80% 100%");
        assert_eq!(labels(Unit::Clock, [1320.0, 1560.0]), "22:00 23:00 00:00 01:00 02:00");
        assert_eq!(labels(Unit::Log, [0.01, 100.0]), "0.01 0.1 1 10 100");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_data_get_a_few_different_labels_that_say_where_they_stand(
            low in prop::num::f64::NORMAL | prop::num::f64::ZERO | prop::num::f64::SUBNORMAL,
            spread in -20..20,
        ) {
            let data = [low, low + low.abs() * 10f64.powi(spread)];
            let scale = Scale::new(&Axis::plain(""), Some(data), (Direction::Up, 240.0), true);
            prop_assert!((2..=9).contains(&scale.ticks.len()));
            for (value, text) in &scale.ticks {
                let read: f64 = text.replace('−', "-").parse().unwrap();
                prop_assert!((scale.share(read) - scale.share(*value)).abs() < 1e-4, "{text} for {value}");
            }
        }
    }
}
