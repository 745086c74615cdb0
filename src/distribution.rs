//! The law of an observable, whether it was solved for or simulated.

/// The law of one observable at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distribution {
    /// The sample time.
    pub time: f64,
    /// The observable's name.
    pub observable: String,
    /// Each value with its probability, in rising order. Those below 1e-250 are left out.
    pub masses: Vec<(f64, f64)>,
}
