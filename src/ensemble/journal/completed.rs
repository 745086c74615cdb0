//! How work ends that may be one shard of several.

use crate::diagnostics::{Code, Diagnostic, Error};

/// Work that succeeded.
#[must_use]
pub(crate) enum Completed<T> {
    /// All runs are done, and this is their result.
    Whole(T),
    /// A shard's runs are in its journal. Only a merge has a result.
    Shard,
}

impl<T, E> Completed<Result<T, E>> {
    pub fn transpose(self) -> Result<Completed<T>, E> {
        match self {
            Self::Whole(outcome) => outcome.map(Completed::Whole),
            Self::Shard => Ok(Completed::Shard),
        }
    }
}

impl<T> Completed<T> {
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Completed<U> {
        match self {
            Self::Whole(result) => Completed::Whole(change(result)),
            Self::Shard => Completed::Shard,
        }
    }

    /// For public functions, whose type has no place for a shard. They give an error, which
    /// [`Journal::finish`](super::Journal::finish) recognises.
    pub fn into_result(self) -> Result<T, Error> {
        let message = "a shard has only its share of the runs, and so no result";
        match self {
            Self::Whole(result) => Ok(result),
            Self::Shard => Err(Diagnostic::new(Code::OnlyShare, message)
                .with_help("merge it with the others")
                .into()),
        }
    }
}
