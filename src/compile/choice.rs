//! Which exact algorithm suits a model. `docs/performance.md` has the measurements.

use std::fmt;

use super::drafts::{self, Draft};
use super::{Channels, Ranges, Walks, walks};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::Model;

/// Up to this many steps, scanning them all in every lane beats selecting from tables.
const DIRECT_STEPS: usize = 64;
/// The same, where rates differ so much that the alternative is the tree.
const STIFF_DIRECT_STEPS: usize = 256;
/// Beyond this, an unrolled shader takes too long to compile even when it is asked for.
const MOST_DIRECT_STEPS: usize = 512;
/// An event costs thinning as many tokens as its change of rate is times the typical one.
const WIDEST_JUMPS: f64 = 64.0;

/// An algorithm for exact simulation. All sample the same distribution, at different speeds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Whichever suits the model.
    #[default]
    Auto,
    /// Gillespie's direct method, with many runs side by side. For small networks without
    /// broadcasts.
    Direct,
    /// Thinning without a branch. For large models in which every event moves one agent, and no
    /// agent stays still for long.
    Walkers,
    /// Thinning: propose from bounds on the rates, then accept or reject. For large models whose
    /// agents act at similar rates.
    Thinning,
    /// A sum tree over the dependency graph. For large models with any rates.
    Tree,
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Algorithm::Auto => "auto",
            Algorithm::Direct => "direct",
            Algorithm::Walkers => "walkers",
            Algorithm::Thinning => "thinning",
            Algorithm::Tree => "tree",
        })
    }
}

/// The steps that an algorithm simulates, and why it was chosen.
pub(super) struct Choice {
    /// `Auto` leaves thinning and the tree open, since that depends on the channels.
    pub algorithm: Algorithm,
    pub reason: String,
    pub drafts: Vec<Draft>,
    pub walks: Walks,
}

const ASKED_FOR: &str = "it was asked for";
const BETWEEN_LEAPS: &str = "its exact steps come between leaps";

/// What the choice depends on.
pub(super) struct Chooser<'a> {
    pub model: &'a Model,
    pub ranges: &'a Ranges<'a>,
    /// Whether the model has schedules or events.
    pub scripted: bool,
    pub leaps: bool,
    /// Those that a monitor reads.
    pub totals: usize,
}

impl Chooser<'_> {
    /// An error if the algorithm was asked for in vain.
    pub fn choose(&self, wanted: Algorithm) -> Result<Choice, Diagnostic> {
        let selecting = |reason: String| {
            Choice::of(wanted, reason, drafts::with_messages(self.model, self.ranges))
        };
        let asked_for = match wanted {
            Algorithm::Auto => {
                return Ok(self.direct(DIRECT_STEPS).unwrap_or_else(|obstacle| {
                    let reason = format!("{obstacle}, and each event moves one agent");
                    self.walkers(reason).unwrap_or_else(|_| selecting(obstacle))
                }));
            }
            Algorithm::Direct => self.direct(MOST_DIRECT_STEPS),
            Algorithm::Walkers => self.walkers(String::new()),
            Algorithm::Thinning | Algorithm::Tree => Ok(selecting(String::new())),
        };
        asked_for.map(|choice| Choice { reason: ASKED_FOR.into(), ..choice }).map_err(|obstacle| {
            let message = format!("`{wanted}` cannot simulate this model: {obstacle}");
            Diagnostic::new(Code::UnfitAlgorithm, message).with_help("leave out `--algorithm`")
        })
    }

    /// The direct method, where it beats the tree.
    pub fn instead_of_tree(&self) -> Option<Choice> {
        let choice = self.direct(STIFF_DIRECT_STEPS).ok()?;
        Some(Choice { reason: format!("{}, at very different rates", choice.reason), ..choice })
    }

    fn direct(&self, limit: usize) -> Result<Choice, String> {
        if self.leaps {
            return Err(BETWEEN_LEAPS.into());
        }
        let mut drafts = Vec::new();
        for id in 0..self.model.transitions.len() {
            drafts.extend(drafts::without_messages(self.model, self.ranges, id)?);
            if drafts.len() > limit {
                return Err(format!("it has more than {limit} transitions"));
            }
        }
        let reason = match drafts.len() {
            _ if self.model.populations.len() > 2 * limit => {
                return Err(format!("it has more than {} populations", 2 * limit));
            }
            1 => "it has no broadcast and 1 transition".into(),
            count => format!("it has no broadcast and {count} transitions"),
        };
        Ok(Choice::of(Algorithm::Direct, reason, drafts))
    }

    fn walkers(&self, reason: String) -> Result<Choice, String> {
        if self.leaps {
            return Err(BETWEEN_LEAPS.into());
        } else if self.scripted {
            return Err("it has schedules or events".into());
        } else if self.model.variant.is_some() {
            return Err("its parameters differ between runs".into());
        } else if self.totals > 1 {
            return Err("the property reads several totals".into());
        }
        let (drafts, walks) = walks::plan(self.model, self.ranges)?;
        Ok(Choice { algorithm: Algorithm::Walkers, reason, drafts, walks })
    }
}

impl Choice {
    fn of(algorithm: Algorithm, reason: String, drafts: Vec<Draft>) -> Self {
        Self { algorithm, reason, drafts, walks: Walks::default() }
    }

    pub fn needs_channels(&self) -> bool {
        !matches!(self.algorithm, Algorithm::Direct | Algorithm::Walkers)
    }

    /// Decides between thinning and the tree, if that is still open.
    pub fn settle(&mut self, channels: &Channels) {
        if self.algorithm != Algorithm::Auto {
            return;
        }
        let spread = channels.largest_jump / channels.typical_jump;
        let (algorithm, clause) = match spread > WIDEST_JUMPS {
            true => (Algorithm::Tree, format!("some agents act {spread:.0} times as fast as most")),
            false => (Algorithm::Thinning, "its agents act at similar rates".into()),
        };
        (self.algorithm, self.reason) = (algorithm, format!("{}, and {clause}", self.reason));
    }
}
