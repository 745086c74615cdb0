//! Which exact algorithm suits a model. `docs/performance.md` has the measurements.

use std::fmt;

use super::drafts::{self, Draft};
use super::{Channels, Ranges, Steps};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::Model;

/// Up to this many steps, scanning them all in every lane beats selecting from tables.
const DIRECT_STEPS: usize = 64;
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
            Algorithm::Thinning => "thinning",
            Algorithm::Tree => "tree",
        })
    }
}

const ASKED_FOR: &str = "it was asked for";

/// The steps for the direct method, or why it is not used. An error if it was asked for in vain.
pub(super) fn direct_steps(
    model: &Model,
    ranges: &Ranges,
    wanted: Algorithm,
) -> Result<Result<Vec<Draft>, String>, Diagnostic> {
    let within = |limit: usize| {
        let drafts = drafts::plain(model, ranges, limit)?;
        match model.populations.len() > 2 * limit {
            true => Err(format!("it has more than {} populations", 2 * limit)),
            false => Ok(drafts),
        }
    };
    match wanted {
        Algorithm::Auto => Ok(within(DIRECT_STEPS)),
        Algorithm::Direct => within(MOST_DIRECT_STEPS).map(Ok).map_err(|obstacle| {
            let message = format!("the direct method cannot simulate this model: {obstacle}");
            Diagnostic::new(Code::UnfitAlgorithm, message).with_help("leave out `--algorithm`")
        }),
        Algorithm::Thinning | Algorithm::Tree => Ok(Err(String::new())),
    }
}

pub(super) fn direct(wanted: Algorithm, steps: &Steps) -> (Algorithm, String) {
    let reason = match (wanted, steps.steps.len()) {
        (Algorithm::Auto, 1) => "it has 1 transition and no broadcast".into(),
        (Algorithm::Auto, count) => format!("it has {count} transitions and no broadcast"),
        _ => ASKED_FOR.into(),
    };
    (Algorithm::Direct, reason)
}

pub(super) fn selector(
    wanted: Algorithm,
    obstacle: &str,
    channels: &Channels,
) -> (Algorithm, String) {
    let spread = channels.largest_jump / channels.typical_jump;
    match wanted {
        Algorithm::Auto if spread > WIDEST_JUMPS => (
            Algorithm::Tree,
            format!("{obstacle}, and some agents act {spread:.0} times as fast as most"),
        ),
        Algorithm::Auto => {
            (Algorithm::Thinning, format!("{obstacle}, and its agents act at similar rates"))
        }
        _ => (wanted, ASKED_FOR.into()),
    }
}
