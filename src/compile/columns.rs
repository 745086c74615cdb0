//! What is sampled. Engines record columns, which are plain sums of counts, so that their
//! statistics are integers. Observables are functions of columns.

use rustc_hash::FxHashMap;

use super::Rows;
use crate::model::expr::{Binary, Leaves, Postfix, Shared, Unary, Value};
use crate::model::{Expr, MAX_COUNT, Observable, PopulationId, PopulationModel};

#[derive(Debug, Default)]
pub(crate) struct Columns {
    /// Rows of `members`.
    pub columns: Vec<Rows>,
    pub members: Vec<PopulationId>,
    pub readings: Vec<Reading>,
}

#[derive(Debug)]
pub(crate) struct Reading {
    pub observable: Observable,
    /// The observable with its parameters filled in, and `Count(c)` for column `c`.
    value: Expr,
    /// A column and a slope, if the observable is a straight line in that column. Its mean and
    /// variance then follow from the column's.
    pub line: Option<(usize, f64)>,
}

/// The columns, and the time.
struct Row<F>(F, f64);

impl<V: Value, F: Fn(usize) -> V> Leaves<V> for Row<F> {
    fn parameter(&self, _: u32) -> V {
        unreachable!("a reading has its parameters filled in")
    }

    fn count(&self, id: u32) -> V {
        self.0(id as usize)
    }

    fn total(&self, _: u32) -> V {
        unreachable!("a reading has columns in place of totals")
    }

    fn time(&self) -> V {
        V::number(self.1)
    }
}

impl Reading {
    /// For one that has a `line`, and so does not read the time.
    pub fn at(&self, column: impl Fn(usize) -> f64) -> f64 {
        self.at_time(f64::NAN, column)
    }

    pub fn at_time(&self, time: f64, column: impl Fn(usize) -> f64) -> f64 {
        self.value.eval(&Row(column, time))
    }

    /// Its counts are columns. None if it reads the time.
    pub fn postfix(&self) -> Option<Postfix> {
        (!self.value.reads_time()).then(|| self.value.eval(&Row(Postfix::count, f64::NAN)))
    }
}

/// Collects the populations of a plain sum of counts. False if `expr` is anything else.
fn summands(model: &PopulationModel, expr: &Expr, found: &mut Vec<PopulationId>) -> bool {
    match expr {
        Expr::Count(id) => found.push(*id),
        Expr::Total(id) => found.extend(&model.families[*id as usize].members),
        Expr::Sum(_) | Expr::Binary(Binary::Add, _) => {
            return expr.children().iter().all(|term| summands(model, term, found));
        }
        _ => return false,
    }
    true
}

fn line(expr: &Expr) -> Option<(usize, f64)> {
    let finite = |expr: &Expr| expr.as_number().filter(|value| value.is_finite());
    let (inner, factor) = match expr {
        Expr::Count(column) => return Some((*column as usize, 1.0)),
        Expr::Unary(Unary::Neg, inner) => (&**inner, -1.0),
        Expr::Binary(op, sides) => match (op, finite(&sides[0]), finite(&sides[1])) {
            (Binary::Add | Binary::Sub, _, Some(_)) => (&sides[0], 1.0),
            (Binary::Add, Some(_), _) => (&sides[1], 1.0),
            (Binary::Sub, Some(_), _) => (&sides[1], -1.0),
            (Binary::Mul, _, Some(factor)) => (&sides[0], factor),
            (Binary::Mul, Some(factor), _) => (&sides[1], factor),
            (Binary::Div, _, Some(divisor)) => (&sides[0], 1.0 / divisor),
            _ => return None,
        },
        _ => return None,
    };
    let (column, slope) = line(inner)?;
    // Steeper than this, a value could be infinite, which only a look at each sample would show.
    Some((column, slope * factor)).filter(|(_, slope)| slope.abs() < 1e100)
}

impl Columns {
    /// The sums in `first` become the first columns, whether or not an observable reads them.
    pub(super) fn plan(
        model: &PopulationModel,
        first: impl Iterator<Item = Vec<PopulationId>>,
        observables: Vec<Observable>,
    ) -> Self {
        let mut plan = Self::default();
        let mut known = FxHashMap::default();
        for (column, members) in (0..).zip(first) {
            plan.columns.push(Rows::append(&mut plan.members, members.iter().copied()));
            known.insert(members, column);
        }
        for observable in observables {
            let value = plan.rewrite(model, &observable.value, &mut known);
            plan.readings.push(Reading { observable, line: line(&value), value });
        }
        if plan.columns.is_empty() {
            // Engines count their progress in samples, so there has to be something to record.
            plan.columns.push(Rows::default());
        }
        plan
    }

    fn rewrite(
        &mut self,
        model: &PopulationModel,
        expr: &Expr,
        known: &mut FxHashMap<Vec<u32>, u32>,
    ) -> Expr {
        if !expr.reads_counts() {
            return Expr::number(expr.eval(&model.state(&[])));
        }
        let mut column = |members| {
            *known.entry(members).or_insert_with_key(|members| {
                self.columns.push(Rows::append(&mut self.members, members.iter().copied()));
                self.columns.len() as u32 - 1
            })
        };
        let mut members = Vec::new();
        if summands(model, expr, &mut members) {
            members.sort_unstable();
            return Expr::Count(column(members));
        } else if let Expr::Lookup(phase, levels) = expr {
            return Expr::Lookup(column(vec![*phase]), levels.clone());
        }
        let mut child = |child: &Expr| self.rewrite(model, child, known);
        match expr {
            Expr::Unary(op, operand) => Expr::unary(*op, child(operand)),
            Expr::Binary(op, sides) => Expr::Binary(*op, Shared::new(sides.each_ref().map(child))),
            Expr::If(parts) => Expr::If(Shared::new(parts.each_ref().map(child))),
            _ => expr.with_children(child),
        }
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[PopulationId]> {
        self.columns.iter().map(|rows| rows.of(&self.members))
    }

    /// Fills `row` from the populations' counts. False if a sum is too large for a count.
    #[inline(always)]
    pub fn sample(&self, row: &mut [u32], count: impl Fn(usize) -> u32) -> bool {
        let mut fits = true;
        for (cell, members) in row.iter_mut().zip(self.iter()) {
            let sum: u64 = members.iter().map(|&id| u64::from(count(id as usize))).sum();
            fits &= sum <= u64::from(MAX_COUNT);
            *cell = sum as u32;
        }
        fits
    }

    /// An observable that reads this column.
    pub fn reader(&self, column: usize) -> Option<&Observable> {
        let reads = |reading: &&Reading| {
            let mut found = false;
            reading.value.for_each_leaf(&mut |leaf| found |= *leaf == Expr::Count(column as u32));
            found
        };
        self.readings.iter().find(reads).map(|reading| &reading.observable)
    }
}
