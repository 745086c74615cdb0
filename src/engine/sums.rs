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

/// Sums in 64 bits, which vector units can add, carried into wider ones before they overflow.
pub(super) struct Tally {
    values: Vec<u64>,
    squares: Vec<u64>,
    /// How much every sum can still take.
    room: u64,
    carried: Vec<Sums>,
}

impl Tally {
    pub fn new(cells: usize) -> Self {
        Self {
            values: vec![0; cells],
            squares: vec![0; cells],
            room: u64::MAX,
            carried: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn add_run(&mut self, cells: &[u32]) {
        let most = u64::from(cells.iter().fold(0, |bits, value| bits | value)).pow(2);
        if most > self.room {
            self.carry();
        }
        self.room -= most;
        for ((sum, squares), &value) in self.values.iter_mut().zip(&mut self.squares).zip(cells) {
            *sum += u64::from(value);
            *squares += u64::from(value) * u64::from(value);
        }
    }

    #[cold]
    fn carry(&mut self) {
        let take = |part: &mut u64| u128::from(std::mem::take(part));
        let parts = self.values.iter_mut().zip(&mut self.squares);
        let sums =
            parts.map(|(values, squares)| Sums { values: take(values), squares: take(squares) });
        merge(&mut self.carried, sums.collect());
        self.room = u64::MAX;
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
        (0..10).for_each(|_| tally.add_run(&[largest]));
        let largest = u128::from(largest);
        assert_eq!(
            tally.finish(),
            [Sums { values: 10 * largest, squares: 10 * largest * largest }]
        );
    }
}
