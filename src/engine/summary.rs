//! What a device makes of an observable's values, so that the host needs no sample.

/// A histogram with more bins has to ignore more bits of its values.
pub(crate) const MOST_BINS: usize = 4096;

pub(crate) struct WantedSummaries {
    pub observables: Vec<usize>,
    pub has_histograms: bool,
}

/// One observable at one sample time, in some runs of one parameter set. One that is linear in a
/// column has no sums, and has the histogram of that column.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Summary {
    pub first_run: u64,
    pub point: usize,
    pub observable: usize,
    /// The exact sums of the values and of their squares, as multiples of powers of two.
    pub sums: [Vec<(i64, i32)>; 2],
    /// How many trailing bits of a value its bin ignores. With one fewer, these runs or earlier ones
    /// had more than `MOST_BINS`.
    pub shift: u32,
    /// Each with its least value and its number of values, in no order.
    pub bins: Vec<(f64, u64)>,
}
