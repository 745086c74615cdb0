//! The values of `let`, for the model's own expressions and for those that are read after it.

use std::sync::Arc;

use super::Expr;
use super::table::{Key, Keys};

#[derive(Debug)]
pub(crate) struct Named {
    pub name: String,
    /// None until it is defined.
    pub keys: Option<Keys>,
    /// Beside the keys.
    pub values: Vec<NamedValue>,
}

#[derive(Debug)]
pub(crate) enum NamedValue {
    /// With its terms when written out, which each use adds to the model.
    Number(Expr, usize),
    /// A text or a tuple.
    Key(Key),
    Set(Arc<[Key]>),
}
