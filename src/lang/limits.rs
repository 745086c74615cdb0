//! What keeps a mistaken model from exhausting time, memory or the stack.
//! `docs/language.md`, `docs/pepa.md`, `docs/sbml.md` and `docs/bionetgen.md` list the same figures.

use std::sync::Arc;

use crate::diagnostics::{Code, Diagnostic, Source, Span};
use crate::model::Expr;
pub use crate::model::builder::{POPULATIONS, TRANSITIONS, check_limit as check};

pub const MODEL_BYTES: usize = 16 << 20;
/// Words and signs in one text. Each takes about 300 bytes while it is parsed.
pub const TOKENS: usize = 4_000_000;
pub const DATA_BYTES: usize = 64 << 20;
/// In one row of a CSV file.
pub const COLUMNS: usize = 100_000;
pub const MATRIX_CELLS: usize = 5_000_000;
/// Of brackets, operators, loops and conditions. Every walk over a tree recurses this deep, and
/// must fit a 2 MiB stack without optimisation.
pub const DEPTH: usize = 100;
/// In one SBML or BioNetGen formula or PEPA rate, once it is written out.
pub const FORMULA_TERMS: usize = 100_000;
/// Molecules on one side of a BioNetGen or mass-action reaction. Each is one level of its rate.
pub const SIDE: usize = 200;
/// In one key.
pub const INDICES: usize = 32;
pub const SET_SIZE: usize = 2_000_000;
pub const LOCATIONS: usize = 1_000_000;
pub const LINKS: usize = 10_000_000;
/// Of one PEPA action.
pub const LABELLED_ACTIVITIES: usize = 200_000;
/// Of one action on which the copies of a PEPA array cooperate.
pub const UNISON_OUTCOMES: usize = 10_000;
/// Of one copy of a PEPA subsystem.
pub const JOINT_STATES: usize = 10_000;
/// Turns of loops and evaluated terms, over the whole model.
pub const STEPS: usize = 50_000_000;
/// In one query, once its loops are unrolled.
pub const PROPERTIES: usize = 100_000;
/// Reported at once.
pub const ERRORS: usize = 20;

/// Refuses a text that would take too much memory to parse.
pub fn check_tokens(source: &Arc<Source>) -> Result<(), Diagnostic> {
    let mut in_word = false;
    let mut tokens = source.text.char_indices().filter(|&(_, sign)| {
        let is_word = sign.is_alphanumeric() || sign == '_';
        let goes_on = std::mem::replace(&mut in_word, is_word) && is_word;
        !goes_on && !sign.is_whitespace()
    });
    let Some((at, sign)) = tokens.nth(TOKENS) else { return Ok(()) };
    Err(Diagnostic::new(
        Code::OverLimit,
        format!("the text has more than {TOKENS} words and signs"),
    )
    .at(&Span::new(source, at..at + sign.len_utf8()))
    .with_help("write what repeats as a loop, and put its numbers in a `data` table"))
}

pub fn too_deep(span: &Span) -> Diagnostic {
    Diagnostic::new(Code::OverLimit, format!("this is nested more than {DEPTH} levels deep"))
        .at(span)
        .with_help("name its parts with parameters, or put the cases in a `data` table")
}

/// The terms in a rate. Every later pass walks it as a tree, however much of it is shared.
pub fn check_rate(expr: &Expr, span: &Span) -> Result<usize, Diagnostic> {
    let (mut next, mut terms) = (vec![(expr, 0)], 0);
    while let Some((part, depth)) = next.pop() {
        terms += 1;
        check(terms, FORMULA_TERMS, "terms in one rate", span)?;
        check(depth, 3 * DEPTH, "levels in one rate", span)?;
        next.extend(part.children().iter().map(|child| (child, depth + 1)));
    }
    Ok(terms)
}
