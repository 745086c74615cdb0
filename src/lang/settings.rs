//! What can be wrong with a caller's value for a parameter, in any language.

use super::Result;
use crate::diagnostics::{Code, Diagnostic, nearest, number};

pub fn finite(name: &str, value: f64) -> Result<f64> {
    if value.is_finite() {
        return Ok(value);
    }
    let message = format!("the value for `{name}` is {}", number(value));
    Err(Diagnostic::new(Code::BadValue, message).with_help("it must be a finite number"))
}

/// The error for a name that is none of `names`. `help` says what else it is, if that is known.
pub fn unknown(name: &str, names: &[&str], help: Option<String>) -> Diagnostic {
    let help = help.unwrap_or_else(|| match nearest(name, names.iter().copied()) {
        Some(known) => format!("did you mean `{known}`?"),
        None if names.is_empty() => "the model has no parameters".to_owned(),
        None if names.len() <= 20 => format!("its parameters are: {}", names.join(", ")),
        None => "see the parameters in the model's file".to_owned(),
    });
    Diagnostic::new(Code::UnknownName, format!("the model has no parameter `{name}`"))
        .with_help(help)
}
