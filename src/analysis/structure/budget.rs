//! A limit on work. It counts steps and not time, so that every machine gives the same answer.

pub(super) struct Budget(pub usize);

/// The work ran out before there was an answer.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Spent;

impl Budget {
    /// A second or two.
    pub const AMPLE: Self = Self(30_000_000);

    pub fn spend(&mut self, work: usize) -> Result<(), Spent> {
        self.0 = self.0.saturating_sub(work);
        if self.0 == 0 { Err(Spent) } else { Ok(()) }
    }
}
