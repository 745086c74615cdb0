//! A piecewise-linear function of the time, which may jump.

use std::hash::{Hash, Hasher};

use super::expr::{Interval, Number};

/// From `time` to the next knot, the curve is `value + slope * (t - time)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Knot {
    pub time: f64,
    pub value: f64,
    pub slope: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Curve {
    /// Their times rise from 0.
    pub knots: Vec<Knot>,
    pub period: Option<f64>,
}

// No knot holds a NaN.
impl Eq for Curve {}

impl Hash for Curve {
    /// A long curve is hashed for each rate that reads it, so this takes only a few knots.
    fn hash<H: Hasher>(&self, state: &mut H) {
        let knots = [1, self.knots.len() / 2, self.knots.len() - 1].map(|at| self.knots.get(at));
        knots.map(|knot| knot.map(|it| (Number(it.time), Number(it.value)))).hash(state);
    }
}

impl Knot {
    pub fn at(&self, time: f64) -> f64 {
        self.value + self.slope * (time - self.time)
    }
}

impl Curve {
    /// Through these points, whose times rise, and constant beyond its ends. With a period, it
    /// returns to its first value instead.
    pub fn through(points: &[(f64, f64)], period: Option<f64>) -> Self {
        let (first, last) = (points[0], points[points.len() - 1]);
        let around = |(time, value): (f64, f64), by: f64| (time + by, value);
        let before = period.map_or((0.0, first.1), |period| around(last, -period));
        let after = period.map_or((f64::INFINITY, last.1), |period| around(first, period));
        let all = [&[before], points, &[after]].concat();
        let spans = all.windows(2).filter(|it| it[1].0 > it[0].0.max(0.0));
        let knots = spans.filter(|it| period.is_none_or(|period| it[0].0 < period)).map(|it| {
            let slope = (it[1].1 - it[0].1) / (it[1].0 - it[0].0);
            let time = it[0].0.max(0.0);
            Knot { time, value: it[0].1 + slope * (time - it[0].0), slope }
        });
        Self { knots: knots.collect(), period }
    }

    /// The knot that holds at this time, of a curve without a period.
    pub fn knot_at(&self, time: f64) -> &Knot {
        &self.knots[self.knots.partition_point(|knot| knot.time <= time).max(1) - 1]
    }

    pub fn at(&self, time: f64) -> f64 {
        let time = self.period.map_or(time, |period| time % period);
        self.knot_at(time).at(time)
    }

    /// Its values from one time to another.
    pub fn over(&self, from: f64, to: f64) -> Interval {
        let (from, to) = match self.period {
            None => (from, to),
            Some(period) if to - from < period && from % period <= to % period => {
                (from % period, to % period)
            }
            Some(period) => (0.0, period),
        };
        let passed = |time| self.knots.partition_point(|knot| knot.time <= time).max(1);
        let inner = self.knots[passed(from) - 1..passed(to)].windows(2);
        let inner = inner.flat_map(|it| [it[0].at(it[1].time), it[1].value]);
        Interval::spanning(inner.chain([from, to].map(|time| self.knot_at(time).at(time))))
    }

    /// The same up to `end`, without a period. None if that takes more than `most` knots.
    pub fn unrolled(&self, end: f64, most: usize) -> Option<Self> {
        let (period, rounds) = self.period.map_or((0.0, 1.0), |it| (it, (end / it).floor() + 2.0));
        (rounds * self.knots.len() as f64 <= most as f64).then_some(())?;
        let round = |round: u32| {
            let shifted = move |knot: &Knot| f64::from(round).mul_add(period, knot.time);
            self.knots.iter().map(move |knot| Knot { time: shifted(knot), ..*knot })
        };
        let knots = (0..rounds as u32).flat_map(round).take_while(|knot| knot.time <= end);
        Some(Self { knots: knots.collect(), period: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_constant_beyond_its_ends_or_returns_to_its_start() {
        let points = [(2.0, 1.0), (6.0, 5.0)];
        let (once, cycle) = (Curve::through(&points, None), Curve::through(&points, Some(8.0)));
        let times = [0.0, 2.0, 3.0, 6.0, 7.0, 9.0, 11.0];
        assert_eq!(times.map(|time| once.at(time)), [1.0, 1.0, 2.0, 5.0, 5.0, 5.0, 5.0]);
        assert_eq!(times.map(|time| cycle.at(time)), [3.0, 1.0, 2.0, 5.0, 4.0, 2.0, 2.0]);
        let unrolled = cycle.unrolled(12.0, 99).unwrap();
        assert_eq!(times.map(|time| unrolled.at(time)), times.map(|time| cycle.at(time)));
    }
}
