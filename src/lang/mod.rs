//! The modelling languages: from a file's bytes to a [`Model`].
//!
//! [`text`] decodes, [`parse`] builds one syntax tree for `.plm` and `.paloma`, and [`lower`]
//! unrolls it, reading the CSV files that it names through [`data`]. [`pepa`], [`sbml`] and
//! [`bionetgen`] go their own ways, as does a [`network`] that was described in code.

mod bionetgen;
mod clock;
mod data;
mod limits;
mod lower;
mod math;
pub(crate) mod network;
mod observe;
mod parse;
mod pepa;
pub(crate) mod pitfalls;
mod print;
mod property_tree;
mod sbml;
mod settings;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::path::Path;
use std::sync::Arc;

use crate::diagnostics::{Code, Diagnostic, Error, Source};
use crate::model::PopulationModel;
pub(crate) use data::studies::{Column, Observation, observations, points, swept_columns};
pub(crate) use data::times::sample_times;
pub(crate) use lower::{agent_state, properties};
pub(crate) use observe::{
    drawn_observables, observables, observables_from, parameters_read, varied_observables,
};
pub(crate) use print::print;
pub(crate) use settings::unknown as unknown_parameter;
pub(crate) use text::normalise;
pub(crate) use text::{read as read_up_to, unmarked_utf16, unreadable};

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    Plm,
    Paloma,
    Pepa,
    Sbml,
    BioNetGen,
}

impl Syntax {
    /// The language that a file's extension stands for.
    pub fn of_path(path: &Path) -> Result<Syntax> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "plm" => Ok(Syntax::Plm),
            "paloma" => Ok(Syntax::Paloma),
            "pepa" | "gpepa" => Ok(Syntax::Pepa),
            "xml" | "sbml" => Ok(Syntax::Sbml),
            "net" => Ok(Syntax::BioNetGen),
            other => {
                let message =
                    format!("`{}` does not have the extension of a model", path.display());
                Err(Diagnostic::new(Code::UnknownFormat, message).with_help(match other {
                    "bngl" => bionetgen::GENERATE,
                    "gz" | "zip" => "unpack it first",
                    _ => "give a `.plm`, `.paloma`, `.pepa` or `.net` file, or SBML as `.xml` or `.sbml`",
                }))
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Loaded {
    pub model: PopulationModel,
    pub warnings: Vec<Diagnostic>,
    /// The model's text, then each data file that was read.
    pub sources: Vec<Arc<Source>>,
}

/// Where a model's data files are.
#[derive(Clone, Copy)]
pub(crate) struct Folder<'a> {
    pub path: &'a Path,
    /// Those that need not be read.
    pub given: &'a [Arc<Source>],
}

/// The decoded text of a model file.
pub(crate) fn read(path: &Path) -> Result<Arc<Source>> {
    text::read(path, limits::MODEL_BYTES)
}

/// A model's text that is already in memory, normalised as a file's would be.
pub(crate) fn source(name: &str, text: &str) -> Result<Arc<Source>> {
    text::check_size(name, text.len(), limits::MODEL_BYTES)?;
    text::normalise(name, text)
}

/// Builds the model. Data files are looked for in `folder`, and `settings` override parameters.
pub(crate) fn load(
    source: &Arc<Source>,
    syntax: Syntax,
    folder: Folder,
    settings: &[(String, f64)],
) -> Result<Loaded, Error> {
    let tree = match syntax {
        Syntax::Plm => parse::plm(source)?,
        Syntax::Paloma => parse::paloma(source)?,
        Syntax::Pepa => return pepa::load(source, settings),
        Syntax::Sbml => return sbml::load(source, settings),
        Syntax::BioNetGen => return bionetgen::load(source, settings),
    };
    lower::lower(&tree, folder, settings)
}

/// `1 index`, `2 indices`.
fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
