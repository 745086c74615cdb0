//! Linear programming in exact arithmetic, with limits that can be set and taken back.
//!
//! Bland's rule picks every pivot, so it cannot cycle. Every variable stands for a whole number,
//! though a solution may be fractional.

use std::collections::BTreeSet;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::budget::{Budget, Spent};
use super::terms::{Terms, cost, divisor, eliminate, negate, weight};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Side {
    Least,
    Most,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Side::Least { Side::Most } else { Side::Least }
    }

    /// The side that a sum moves to, when a term with this weight moves to this one.
    fn through(self, weight: &IBig) -> Self {
        if *weight > IBig::ZERO { self } else { self.other() }
    }

    pub fn admits<T: Ord>(self, limit: &T, value: &T) -> bool {
        if self == Side::Least { value >= limit } else { value <= limit }
    }
}

pub(super) enum Stop {
    /// The limits that were set at these levels cannot all hold.
    Conflict(BTreeSet<usize>),
    Spent,
}

impl From<Spent> for Stop {
    fn from(_: Spent) -> Self {
        Stop::Spent
    }
}

#[derive(Clone)]
struct Limit {
    value: RBig,
    level: usize,
}

/// The terms add up to 0. The basic variable has a negative weight, and is in no other row.
struct Row {
    basic: u32,
    terms: Terms,
}

impl Row {
    /// How much the basic variable grows with this one.
    fn slope(&self, id: u32) -> Option<RBig> {
        let (own, basic) = (weight(&self.terms, id)?, weight(&self.terms, self.basic)?);
        Some(RBig::from_parts_signed(own.clone(), -basic))
    }

    fn others(&self) -> impl Iterator<Item = &(u32, IBig)> {
        self.terms.iter().filter(|term| term.0 != self.basic)
    }
}

pub(super) struct Simplex {
    /// Only a basic variable can be beyond its limits.
    pub values: Vec<RBig>,
    limits: Vec<[Option<Limit>; 2]>,
    rows: Vec<Row>,
    row_of: Vec<Option<usize>>,
    /// The limits that were replaced.
    trail: Vec<(u32, Side, Option<Limit>)>,
    pub budget: Budget,
}

impl Simplex {
    /// Variables with these values, none of which may turn negative.
    pub fn new(values: Vec<IBig>, budget: Budget) -> Self {
        let limits = vec![[Some(Limit { value: RBig::ZERO, level: 0 }), None]; values.len()];
        let row_of = vec![None; values.len()];
        Self {
            values: values.into_iter().map(RBig::from).collect(),
            limits,
            rows: Vec::new(),
            row_of,
            trail: Vec::new(),
            budget,
        }
    }

    /// Makes a variable that is in no row yet equal to a sum of others.
    pub fn equate(&mut self, id: u32, sum: &Terms) -> Result<(), Spent> {
        self.values[id as usize] = self.value_of(sum);
        let mut terms = sum.clone();
        terms.insert(terms.partition_point(|term| term.0 < id), (id, IBig::NEG_ONE));
        self.budget.spend(cost(&terms))?;
        for (other, row) in
            sum.iter().filter_map(|term| Some((term.0, self.row_of[term.0 as usize]?)))
        {
            terms = eliminate(&terms, &self.rows[row].terms, other);
            self.budget.spend(cost(&terms))?;
        }
        self.row_of[id as usize] = Some(self.rows.len());
        self.rows.push(Row { basic: id, terms });
        Ok(())
    }

    /// A new variable for a sum, without limits.
    pub fn define(&mut self, sum: &Terms) -> Result<u32, Spent> {
        let id = self.values.len() as u32;
        self.values.push(RBig::ZERO);
        self.limits.push([None, None]);
        self.row_of.push(None);
        self.equate(id, sum).map(|()| id)
    }

    pub fn require(&mut self, sum: &Terms, value: &IBig) -> Result<(), Stop> {
        let id = self.define(sum)?;
        [Side::Least, Side::Most].into_iter().try_for_each(|side| self.limit(id, side, value, 0))
    }

    pub fn value_of(&self, sum: &Terms) -> RBig {
        let terms = sum.iter().map(|(id, weight)| (&self.values[*id as usize], weight));
        terms
            .filter(|term| !term.0.is_zero())
            .fold(RBig::ZERO, |sum, (value, weight)| sum + value * weight)
    }

    fn get(&self, id: u32, side: Side) -> Option<&Limit> {
        self.limits[id as usize][side as usize].as_ref()
    }

    /// The level of the opposite limit, if this one contradicts it.
    pub fn contradiction(&self, id: u32, side: Side, value: &IBig) -> Option<usize> {
        let opposite = self.get(id, side.other())?;
        (!side.admits(&RBig::from(value.clone()), &opposite.value)).then_some(opposite.level)
    }

    pub fn limit(&mut self, id: u32, side: Side, value: &IBig, level: usize) -> Result<(), Stop> {
        if let Some(other) = self.contradiction(id, side, value) {
            return Err(Stop::Conflict([level, other].into()));
        }
        let value = RBig::from(value.clone());
        if self.get(id, side).is_some_and(|old| side.admits(&value, &old.value)) {
            return Ok(());
        }
        if self.row_of[id as usize].is_none() && !side.admits(&value, &self.values[id as usize]) {
            self.shift(id, &(&value - &self.values[id as usize]))?;
        }
        let old = self.limits[id as usize][side as usize].replace(Limit { value, level });
        self.trail.push((id, side, old));
        Ok(())
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Takes back the limits since a mark.
    pub fn undo(&mut self, mark: usize) {
        for (id, side, old) in self.trail.drain(mark..).rev() {
            self.limits[id as usize][side as usize] = old;
        }
    }

    fn shift(&mut self, id: u32, by: &RBig) -> Result<(), Spent> {
        self.values[id as usize] += by;
        let mut work = self.rows.len();
        for (row, slope) in self.rows.iter().filter_map(|row| Some((row, row.slope(id)?))) {
            self.values[row.basic as usize] += slope * by;
            work += 4;
        }
        self.budget.spend(work)
    }

    fn pivot(&mut self, at: usize, entering: u32) -> Result<(), Spent> {
        let mut terms = std::mem::take(&mut self.rows[at].terms);
        if weight(&terms, entering) > Some(&IBig::ZERO) {
            negate(&mut terms);
        }
        for row in self.rows.iter_mut().filter(|row| weight(&row.terms, entering).is_some()) {
            row.terms = eliminate(&row.terms, &terms, entering);
            self.budget.spend(cost(&row.terms))?;
        }
        (self.row_of[self.rows[at].basic as usize], self.row_of[entering as usize]) =
            (None, Some(at));
        self.rows[at] = Row { basic: entering, terms };
        Ok(())
    }

    /// The first variable that can move a row's basic one to this side, and where it has to move.
    fn mover(&self, row: &Row, side: Side) -> Option<(u32, Side)> {
        let is_free = |&(id, side): &(u32, Side)| {
            self.get(id, side).is_none_or(|limit| limit.value != self.values[id as usize])
        };
        row.others().map(|(id, weight)| (*id, side.through(weight))).find(is_free)
    }

    /// Moves the values within all limits.
    pub fn solve(&mut self) -> Result<(), Stop> {
        loop {
            self.budget.spend(1 + self.rows.len())?;
            let passed =
                self.rows.iter().enumerate().flat_map(|(at, row)| {
                    [(row.basic, at, Side::Least), (row.basic, at, Side::Most)]
                });
            let passed =
                passed.filter_map(|(id, at, side)| Some((id, at, side, self.get(id, side)?)));
            let passed = passed.filter(|&(id, _, side, limit)| {
                !side.admits(&limit.value, &self.values[id as usize])
            });
            let Some((id, at, side, limit)) = passed.min_by_key(|found| found.0) else {
                return Ok(());
            };
            let row = &self.rows[at];
            let Some((entering, _)) = self.mover(row, side.other()) else {
                let stuck = row
                    .others()
                    .filter_map(|(id, weight)| self.get(*id, side.other().through(weight)));
                return Err(Stop::Conflict(
                    stuck.chain([limit]).map(|limit| limit.level).collect(),
                ));
            };
            let by = (&limit.value - &self.values[id as usize])
                / row.slope(entering).expect("it is in the row");
            self.shift(entering, &by)?;
            self.pivot(at, entering)?;
        }
    }

    /// The largest value that the limits allow, if there is one. All of them must hold already.
    pub fn maximise(&mut self, id: u32) -> Result<Option<RBig>, Spent> {
        let goal = self.define(&vec![(id, IBig::ONE)])?;
        let most = loop {
            let Some((entering, side)) = self.mover(&self.rows[self.rows.len() - 1], Side::Most)
            else {
                break Some(self.values[goal as usize].clone());
            };
            let moved = self
                .rows
                .iter()
                .enumerate()
                .filter_map(|(at, row)| Some((row.basic, Some(at), row.slope(entering)?)));
            let stops =
                moved.chain([(entering, None, RBig::ONE)]).filter_map(|(id, row, slope)| {
                    let limit = self.get(id, side.through(slope.numerator()))?;
                    let by = (&limit.value - &self.values[id as usize]) / slope;
                    Some((if side == Side::Most { by.clone() } else { -&by }, id, row, by))
                });
            let Some((_, _, row, by)) = stops.min() else { break None };
            self.shift(entering, &by)?;
            row.map_or(Ok(()), |at| self.pivot(at, entering))?;
        };
        self.rows.pop();
        self.row_of[goal as usize] = None;
        Ok(most)
    }

    /// Fails if divisibility shows that a row has no solution in whole numbers.
    pub fn check_divisors(&mut self) -> Result<(), Stop> {
        for row in self.rows.iter().filter(|row| !self.values[row.basic as usize].is_int()) {
            self.budget.spend(row.terms.len())?;
            let fixed = |id: u32| {
                self.get(id, Side::Least)
                    .zip(self.get(id, Side::Most))
                    .filter(|(a, b)| a.value == b.value)
            };
            let (known, open): (Terms, Terms) =
                row.terms.iter().cloned().partition(|term| fixed(term.0).is_some());
            let common = divisor(open.iter().map(|term| &term.1));
            if !common.is_zero() && !(self.value_of(&known) / common).is_int() {
                let levels = known
                    .iter()
                    .filter_map(|term| fixed(term.0))
                    .flat_map(|(a, b)| [a.level, b.level]);
                return Err(Stop::Conflict(levels.collect()));
            }
        }
        Ok(())
    }
}
