//! The parts of formulas that no reaction changes, worked out in 64 bits.
//!
//! A *coefficient* is an expression that reads no count. In it, `Parameter(i)` is the level of
//! table `i`: that of a schedule, of a parameter that differs between runs, or of a function of
//! those. What is proved of a coefficient holds at all of its levels.

use rustc_hash::FxHashMap;

use super::code::Input;
use super::float::Range;
use crate::compile::{Rows, StateIndex};
use crate::model::Expr;
use crate::model::expr::{Leaves, Number, parameters_in};

/// The levels that may be derived for one model, which bounds time and memory.
const MOST_DERIVED: usize = 1 << 24;

struct Table {
    /// The count that picks a level.
    index: StateIndex,
    levels: Vec<f64>,
    range: Range,
    /// Its place among the levels that a shader gets, once it has one.
    first: Option<u32>,
}

pub(super) struct Coefficients<'a> {
    /// The model's own, which a shader gets first.
    levels: &'a [Number],
    /// Those that follow them.
    pub derived: Vec<f64>,
    tables: Vec<Table>,
    of_lookups: FxHashMap<(StateIndex, Rows), u32>,
    folded: FxHashMap<Expr, Option<Expr>>,
    room: usize,
}

struct AtLevel<'a>(&'a [Table], usize);

impl Leaves<f64> for AtLevel<'_> {
    fn parameter(&self, id: u32) -> f64 {
        self.0[id as usize].levels[self.1]
    }

    fn count(&self, _: u32) -> f64 {
        unreachable!("a coefficient reads no count")
    }

    fn total(&self, _: u32) -> f64 {
        unreachable!("a coefficient reads no count")
    }
}

/// With infinite ends if a value is infinite or undefined.
fn range_of(values: &[f64]) -> Range {
    let is_finite = values.iter().all(|value| value.is_finite());
    Range::of(if is_finite { values } else { &[f64::NEG_INFINITY, f64::INFINITY] }.iter().copied())
}

impl<'a> Coefficients<'a> {
    pub fn new(levels: &'a [Number]) -> Self {
        let (derived, tables, of_lookups, folded) = Default::default();
        Self { levels, derived, tables, of_lookups, folded, room: MOST_DERIVED }
    }

    pub fn lookup(&mut self, index: StateIndex, rows: Rows) -> Expr {
        Expr::Parameter(*self.of_lookups.entry((index, rows)).or_insert_with(|| {
            let levels: Vec<_> = rows.of(self.levels).iter().map(|level| level.0).collect();
            self.tables.push(Table {
                index,
                range: range_of(&levels),
                levels,
                first: Some(rows.0),
            });
            self.tables.len() as u32 - 1
        }))
    }

    /// A coefficient as one number or one table. `None` unless it is finite and one count picks all
    /// of its levels.
    pub fn fold(&mut self, expr: &Expr) -> Option<Expr> {
        if expr.children().is_empty() {
            return self.range(expr).size().is_finite().then(|| expr.clone());
        } else if let Some(known) = self.folded.get(expr) {
            return known.clone();
        }
        let folded = self.tabulate(expr);
        self.folded.insert(expr.clone(), folded.clone());
        folded
    }

    fn tabulate(&mut self, expr: &Expr) -> Option<Expr> {
        let read = parameters_in(expr).into_iter().map(|id| &self.tables[id]);
        let mut keys = read.map(|table| (table.index, table.levels.len()));
        let (index, length) = keys.next().unwrap_or((0, 1));
        keys.all(|key| key == (index, length)).then_some(())?;
        self.room = self.room.checked_sub(length)?;
        let levels: Vec<f64> =
            (0..length).map(|at| expr.eval(&AtLevel(&self.tables, at))).collect();
        let range = Some(range_of(&levels)).filter(|range| range.size().is_finite())?;
        if range.low == range.high {
            return Some(Expr::number(range.low));
        }
        self.tables.push(Table { index, levels, range, first: None });
        Some(Expr::Parameter(self.tables.len() as u32 - 1))
    }

    /// Of a number or a table.
    pub fn range(&self, folded: &Expr) -> Range {
        match *folded {
            Expr::Parameter(id) => self.tables[id as usize].range,
            Expr::Number(Number(value)) => range_of(&[value]),
            _ => unreachable!("the coefficient was folded"),
        }
    }

    pub fn folded_range(&mut self, expr: &Expr) -> Option<Range> {
        self.fold(expr).map(|folded| self.range(&folded))
    }

    /// A draft names a table by its number, so that only those that are used take room.
    pub fn draft_input(&self, id: u32) -> Input {
        Input::Level { index: self.tables[id as usize].index, first: id }
    }

    /// Turns an input of a draft into that of finished code.
    pub fn place(&mut self, input: &mut Input) {
        if let Input::Level { first, .. } = input {
            let table = &mut self.tables[*first as usize];
            *first = *table.first.get_or_insert_with(|| {
                let rows = Rows::append(&mut self.derived, table.levels.iter().copied());
                self.levels.len() as u32 + rows.0
            });
        }
    }
}
