//! The parts of a [`Structure`](super::Structure).

use std::fmt;

use dashu_int::IBig;

/// A whole number of any size.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Integer(pub(super) IBig);

impl Integer {
    /// None if it does not fit.
    pub fn to_i128(&self) -> Option<i128> {
        i128::try_from(&self.0).ok()
    }
}

/// A weighted sum of places or activities, which shows as `A + 2 B - C`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Weights(pub(super) Vec<(String, Integer)>);

impl Weights {
    /// Each name whose weight is not 0, with that weight.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Integer)> {
        self.0.iter().map(|(name, weight)| (name.as_str(), weight))
    }
}

/// A sum of counts that never changes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invariant {
    /// The sum, in lowest terms.
    pub weights: Weights,
    /// What it always comes to.
    pub value: Integer,
}

/// A labelled activity: one way in which an action changes the counts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activity {
    /// The action. If that has several ways, what this one takes and gives follows in braces.
    pub name: String,
    /// What it takes: positions in the list of places, each with a number.
    pub pre: Vec<(usize, u32)>,
    /// What it gives.
    pub post: Vec<(usize, u32)>,
}

/// Whether a state that enables nothing can be reached. A state lists the counts that are not 0.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deadlock {
    /// It was proved that none can.
    Free,
    /// One can.
    #[non_exhaustive]
    Reachable {
        /// The deadlock.
        state: Vec<(String, u64)>,
        /// What leads there from the initial state.
        sequence: Vec<Round>,
    },
    /// Neither was shown.
    #[non_exhaustive]
    Undecided {
        /// A state that was neither reached nor ruled out. None if the search ended before one.
        candidate: Option<Vec<(String, u64)>>,
    },
}

/// Firings in their order, which all happen some number of times.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Round {
    /// The firings.
    pub firings: Vec<Firing>,
    /// At least 1.
    pub repeats: u64,
}

/// One activity, some times in a row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Firing {
    /// The activity's name.
    pub activity: String,
    /// At least 1.
    pub times: u64,
    /// For a broadcast, the activities of the listeners who take it, and how many do each time.
    pub receptions: Vec<(String, u64)>,
}

/// Initial counts that can lead to a deadlock.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Case {
    /// As in `M1 = N2 = 0`. A count goes by the parameter that gives it, or else by its population.
    pub condition: String,
    /// Whether such counts are a deadlock themselves. Otherwise the invariants only allow one.
    pub certain: bool,
}

impl Deadlock {
    /// `free`, `reachable` or `undecided`.
    pub fn verdict(&self) -> &'static str {
        match self {
            Deadlock::Free => "free",
            Deadlock::Reachable { .. } => "reachable",
            Deadlock::Undecided { .. } => "undecided",
        }
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Weights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, (name, Integer(weight))) in self.0.iter().enumerate() {
            let sign = [["", "-"], [" + ", " - "]][at.min(1)][usize::from(*weight < IBig::ZERO)];
            match weight * weight.signum() {
                size if size.is_one() => write!(f, "{sign}{name}"),
                size => write!(f, "{sign}{size} {name}"),
            }?;
        }
        Ok(())
    }
}

impl fmt::Display for Invariant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} = {}", self.weights, self.value)
    }
}

impl fmt::Display for Firing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.times {
            1 => write!(f, "{}", self.activity),
            times => write!(f, "{times} times {}", self.activity),
        }?;
        let takers = self.receptions.iter().map(|(name, number)| format!("{number} {name}"));
        match takers.collect::<Vec<_>>().join(" and ") {
            takers if takers.is_empty() => Ok(()),
            takers => write!(f, " with {takers}"),
        }
    }
}
