//! Bounds on a chance that depends on the time alone, which decide most draws without its formula
//! (Marsaglia 1977).

/// The time from 0 is divided into equal cells.
#[derive(Debug)]
pub(crate) struct Squeeze {
    pub cells_per_time: f64,
    /// The least and the greatest chance in each.
    pub cells: Vec<[f32; 2]>,
}

impl Squeeze {
    /// `range` bounds the chance between two times. It gives none where that may be invalid.
    pub fn new(end: f64, cells: u32, mut range: impl FnMut(f64, f64) -> Option<[f64; 2]>) -> Self {
        let length = end / f64::from(cells);
        let cell = |nth: u32| {
            // The margins are for rounding, since a shader finds the cell in 32 bits.
            let margin = 1e-6 * f64::from(nth + 1);
            let [from, to] = [f64::from(nth) - margin, f64::from(nth + 1) + margin];
            range(from * length, to * length)
                .map_or([0.0, 1.0], |[low, high]| [low as f32 - 1e-6, high as f32 + 1e-6])
        };
        Self { cells_per_time: 1.0 / length, cells: (0..cells).map(cell).collect() }
    }

    /// Whether a uniform in (0, 1) is below the chance, if the bounds show that.
    #[inline(always)]
    pub fn decides(&self, time: f64, uniform: f64) -> Option<bool> {
        let [low, high] = *self.cells.get((time * self.cells_per_time) as u32 as usize)?;
        let (is_below, is_above) = (uniform < f64::from(low), uniform > f64::from(high));
        (is_below | is_above).then_some(is_below)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_decides_most_draws_and_each_as_the_formula_would() {
        let squeeze =
            Squeeze::new(2.0, 64, |from, to| (to < 1.9).then_some([from / 2.0, to / 2.0]));
        let draws = (0..=200).flat_map(|time| {
            (1..97).map(move |nth| (f64::from(time) / 100.0, f64::from(nth) / 97.0))
        });
        let decided =
            Vec::from_iter(draws.filter_map(|(time, uniform)| {
                Some((time, uniform, squeeze.decides(time, uniform)?))
            }));
        assert!(decided.len() > 17_000);
        assert!(
            decided
                .iter()
                .all(|&(time, uniform, is_below)| time < 1.9 && is_below == (uniform < time / 2.0))
        );
    }
}
