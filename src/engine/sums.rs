//! Integer sums of samples. They are exact, so they merge to the same bits in any order.

/// Over at most 2^40 runs, neither can overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sums {
    pub values: u128,
    pub squares: u128,
}

impl std::ops::AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.values += other.values;
        self.squares += other.squares;
    }
}

pub(super) fn merge(all: &mut Vec<Sums>, more: Vec<Sums>) {
    match all.is_empty() {
        true => *all = more,
        false => all.iter_mut().zip(more).for_each(|(all, more)| *all += more),
    }
}

/// Sums in 64-bit parts, which vector units can add.
pub(super) struct Tally {
    values: Vec<u64>,
    low_squares: Vec<u64>,
    high_squares: Vec<u64>,
    runs: u32,
    carried: Vec<Sums>,
}

impl Tally {
    pub fn new(cells: usize) -> Self {
        let [values, low_squares, high_squares] = [(); 3].map(|()| vec![0; cells]);
        Self { values, low_squares, high_squares, runs: 0, carried: Vec::new() }
    }

    #[inline(always)]
    pub fn add_run(&mut self, cells: &[u32]) {
        let squares = self.low_squares.iter_mut().zip(&mut self.high_squares);
        for ((sum, (low, high)), &value) in self.values.iter_mut().zip(squares).zip(cells) {
            let square = u64::from(value) * u64::from(value);
            *sum += u64::from(value);
            *low += square & u64::from(u32::MAX);
            *high += square >> 32;
        }
        self.runs += 1;
        if self.runs == u32::MAX {
            self.carry();
        }
    }

    #[cold]
    fn carry(&mut self) {
        let take = |part: &mut u64| u128::from(std::mem::take(part));
        let squares = self.low_squares.iter_mut().zip(&mut self.high_squares);
        let parts = self.values.iter_mut().zip(squares);
        let sums = parts.map(|(sum, (low, high))| Sums {
            values: take(sum),
            squares: take(low) + (take(high) << 32),
        });
        merge(&mut self.carried, sums.collect());
        self.runs = 0;
    }

    pub fn finish(mut self) -> Vec<Sums> {
        self.carry();
        self.carried
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn squares_pass_64_bits_and_survive_a_carry() {
        let largest = crate::model::MAX_COUNT;
        let mut tally = Tally::new(1);
        tally.runs = u32::MAX - 3;
        (0..10).for_each(|_| tally.add_run(&[largest]));
        let largest = u128::from(largest);
        assert_eq!(
            tally.finish(),
            [Sums { values: 10 * largest, squares: 10 * largest * largest }]
        );
    }
}
