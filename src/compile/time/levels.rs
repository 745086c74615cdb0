//! A signal's bounds and means, as look-ups on the number of the window.

use rustc_hash::FxHashMap;

use super::Signals;
use super::enclosure::Bounds;
use super::steps::by_phase;
use super::windows::Windows;
use crate::model::expr::Interval;
use crate::model::{Expr, PopulationId, Squeeze};

/// Levels are kept from being a smaller share of the largest, which a shader's floats would lose.
const SMALLEST_LEVEL: f64 = 1e-18;

pub(super) struct Levels {
    pub bounds: Bounds,
    /// What it surely reaches, and by how much it may pass that.
    pub parts: [Expr; 2],
    /// The same, by window.
    values: Vec<[f64; 2]>,
    pub mean: Expr,
    /// Over all time.
    pub range: Interval,
}

impl Levels {
    /// Bounds the share of its second part that a signal reaches.
    pub fn squeeze(&self, windows: &Windows, signal: &Expr, cells: u32) -> Squeeze {
        let all = &windows.all;
        Squeeze::new(all[all.len() - 1].to, cells, |from, to| {
            let first = all.partition_point(|window| window.to < from);
            let overlapping =
                all.iter().zip(&self.values).skip(first).take_while(|it| it.0.from <= to);
            overlapping.filter(|(_, [_, gap])| *gap > 0.0).try_fold(
                [1.0, 0.0],
                |[low, high]: [f64; 2], (window, [sure, gap])| {
                    let range = windows.interval(signal, window.within(from, to));
                    (range.finite() && range.low >= 0.0).then(|| {
                        [low.min((range.low - sure) / gap), high.max((range.high - sure) / gap)]
                    })
                },
            )
        })
    }

    /// The phase in `slot` changes at the `starts`, each of which starts a window.
    pub fn of(
        windows: &Windows,
        starts: &[f64],
        slot: Option<PopulationId>,
        signals: &Signals,
    ) -> FxHashMap<Expr, Self> {
        let of_signal = |signal: &Expr, is_mean: bool| {
            let ranges =
                Vec::from_iter(windows.all.iter().map(|&window| windows.range(signal, window)));
            let range = Interval::spanning(ranges.iter().flat_map(|range| [range.low, range.high]));
            let least = SMALLEST_LEVEL * range.high.max(-range.low);
            let above = |value: f64| {
                if value.abs() >= least {
                    value
                } else if value > 0.0 {
                    least
                } else {
                    0.0
                }
            };
            let mut sums = vec![[0.0; 2]; starts.len()];
            for &window in windows.all.iter().filter(|_| is_mean) {
                let [integral, length] =
                    &mut sums[starts.partition_point(|&start| start <= window.from) - 1];
                let own = if window.length() > 0.0 { window.length() } else { f64::MIN_POSITIVE };
                *integral += if window.length() > 0.0 {
                    windows.integral(signal, window)
                } else {
                    own * windows.range(signal, window).low
                };
                *length += own;
            }
            let means = sums
                .iter()
                .map(|[integral, length]| integral / length)
                .map(|mean| if mean.abs() >= least { mean } else { 0.0 });
            let values = Vec::from_iter(ranges.iter().zip(&windows.all).map(|(range, &window)| {
                // A negative level stops the run, if the transition is enabled then.
                let middle = windows.value(signal, window, window.middle());
                match range.low == range.high || range.high < -1e9 * least {
                    true => [-above(-middle.min(range.high)), 0.0],
                    false => {
                        // The margin is for the rounding of the clock.
                        let sure = -above(-(1.0 - 1e-9) * range.low.max(0.0));
                        [sure, above(range.high.max(-range.low) - sure)]
                    }
                }
            }));
            let bounds = [
                by_phase(slot, ranges.iter().map(|it| -above(-it.low))),
                by_phase(slot, ranges.iter().map(|it| above(it.high))),
            ];
            let parts = [0, 1].map(|part| by_phase(slot, values.iter().map(|it| it[part])));
            Self { bounds, parts, values, mean: by_phase(slot, means), range }
        };
        signals
            .iter()
            .map(|(signal, (is_mean, ..))| (signal.clone(), of_signal(signal, *is_mean)))
            .collect()
    }
}
