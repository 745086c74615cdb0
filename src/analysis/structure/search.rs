//! Looks for whole numbers that meet a condition and a linear program.
//!
//! It branches on a clause that the program's solution breaks, or else on a fractional value. After
//! a conflict it goes back to the latest choice that had a part in it.

use std::collections::BTreeSet;
use std::rc::Rc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use rustc_hash::FxHashMap;

use super::condition::{Condition, Inequality};
use super::simplex::{Side, Simplex, Stop};
use super::terms::Terms;

/// Branching on fractions need not end where nothing bounds the variables.
const DEEPEST_SPLITS: usize = 200;

/// What the caller makes of a solution.
pub(super) enum Reply {
    Accept,
    /// All that are wanted meet this condition, which it breaks.
    Learn(Condition),
    /// It cannot tell, and wants one that differs in some clause.
    Skip,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum End {
    Accepted,
    /// A proof that there is none.
    Impossible,
    Open,
}

struct Choice {
    alternatives: Vec<Condition>,
    tried: usize,
    /// Of the limits and of the nested clauses.
    marks: (usize, usize),
    /// The earlier levels that the failures so far rest on.
    blame: BTreeSet<usize>,
    /// How many choices up to this one split a fraction.
    splits: usize,
}

pub(super) struct Search {
    simplex: Simplex,
    /// The others stand for sums.
    variables: usize,
    sums: FxHashMap<Rc<Terms>, u32>,
    clauses: Vec<Condition>,
    /// Those within the alternatives that were chosen, each with its level.
    nested: Vec<(Condition, usize)>,
    choices: Vec<Choice>,
    complete: bool,
}

impl Search {
    /// The solutions have the first `variables` of the program.
    pub fn run(
        simplex: Simplex,
        variables: usize,
        condition: &Condition,
        judge: &mut dyn FnMut(&[IBig]) -> Reply,
    ) -> End {
        let (sums, clauses, nested, choices) = Default::default();
        let mut search =
            Self { simplex, variables, sums, clauses, nested, choices, complete: true };
        let mut step = search.assume(condition);
        search.clauses = search.nested.drain(..).map(|clause| clause.0).collect();
        loop {
            step = match step.and_then(|()| search.advance(judge)) {
                Ok(true) => return End::Accepted,
                Ok(false) => Ok(()),
                Err(Stop::Spent) => return End::Open,
                Err(Stop::Conflict(levels)) => match search.retreat(levels) {
                    true => search.try_next(),
                    false if search.complete => return End::Impossible,
                    false => return End::Open,
                },
            };
        }
    }

    fn assume(&mut self, condition: &Condition) -> Result<(), Stop> {
        let level = self.choices.len();
        self.simplex.budget.spend(1)?;
        match condition {
            Condition::All(parts) => parts.iter().try_for_each(|part| self.assume(part)),
            Condition::Any(_) => {
                self.nested.push((condition.clone(), level));
                Ok(())
            }
            Condition::Holds(Inequality { sum, side, limit }) => {
                let id = match (&sum[..], self.sums.get(sum)) {
                    (&[(id, _)], _) | (_, Some(&id)) => id,
                    _ => *self.sums.entry(Rc::clone(sum)).or_insert(self.simplex.define(sum)?),
                };
                self.simplex.limit(id, *side, limit, level)
            }
        }
    }

    fn holds(&self, condition: &Condition, work: &mut usize) -> bool {
        match condition {
            Condition::All(parts) => parts.iter().all(|part| self.holds(part, work)),
            Condition::Any(parts) => parts.iter().any(|part| self.holds(part, work)),
            Condition::Holds(Inequality { sum, side, limit }) => {
                *work += sum.len();
                side.admits(&RBig::from(limit.clone()), &self.simplex.value_of(sum))
            }
        }
    }

    /// The clause to branch on, and its level. A nested one goes before the one around it, which is
    /// decided already. Of the others, that with the fewest alternatives left goes first.
    fn broken(&self, work: &mut usize) -> Option<(Vec<Condition>, usize)> {
        if let Some((clause, level)) =
            self.nested.iter().rfind(|clause| !self.holds(&clause.0, work))
        {
            return Some((clause.alternatives().into(), *level));
        }
        let is_left = |part: &&Condition| match part {
            Condition::Holds(Inequality { sum, side, limit }) if sum.len() == 1 => {
                self.simplex.contradiction(sum[0].0, *side, limit).is_none()
            }
            _ => true,
        };
        let broken = self.clauses.iter().filter(|clause| !self.holds(clause, work));
        let clause =
            broken.min_by_key(|clause| clause.alternatives().iter().filter(is_left).count())?;
        Some((clause.alternatives().into(), 0))
    }

    /// True if a solution was accepted.
    fn advance(&mut self, judge: &mut dyn FnMut(&[IBig]) -> Reply) -> Result<bool, Stop> {
        self.simplex.solve()?;
        let (mut work, splits) =
            (self.variables / 8, self.choices.last().map_or(0, |choice| choice.splits));
        let broken = self.broken(&mut work);
        self.simplex.budget.spend(20 + 2 * work)?;
        if let Some((alternatives, level)) = broken {
            return self.branch(alternatives, level, splits);
        }
        let values = &self.simplex.values[..self.variables];
        let reply = match (0..).zip(values).find(|(_, value)| !value.is_int()) {
            None => judge(&values.iter().map(RBig::floor).collect::<Vec<_>>()),
            Some(_) if splits == DEEPEST_SPLITS => Reply::Skip,
            Some((id, value)) => {
                let sides = vec![
                    Condition::one(id, Side::Most, value.floor()),
                    Condition::one(id, Side::Least, value.ceil()),
                ];
                self.simplex.check_divisors()?;
                return self.branch(sides, 0, splits + 1);
            }
        };
        self.simplex.budget.spend(self.variables + self.clauses.len())?;
        match reply {
            Reply::Accept => return Ok(true),
            Reply::Learn(clause) => self.clauses.push(clause),
            Reply::Skip => {
                self.complete = false;
                return Err(Stop::Conflict((0..=self.choices.len()).collect()));
            }
        }
        Ok(false)
    }

    fn branch(
        &mut self,
        alternatives: Vec<Condition>,
        level: usize,
        splits: usize,
    ) -> Result<bool, Stop> {
        if alternatives.is_empty() {
            return Err(Stop::Conflict([level].into()));
        }
        let marks = (self.simplex.mark(), self.nested.len());
        self.choices.push(Choice { alternatives, tried: 0, marks, blame: [level].into(), splits });
        self.try_next().map(|()| false)
    }

    /// The inequalities that were tried before are taken not to hold, so that nothing is met twice.
    fn try_next(&mut self) -> Result<(), Stop> {
        let choice = self.choices.last_mut().expect("there is a choice");
        let failed =
            choice.alternatives[..choice.tried].iter().filter_map(|earlier| match earlier {
                Condition::Holds(inequality) => Some(inequality.opposite()),
                _ => None,
            });
        let assumed =
            Condition::All(failed.chain([choice.alternatives[choice.tried].clone()]).collect());
        choice.tried += 1;
        self.assume(&assumed)
    }

    /// False if no choice is left.
    fn retreat(&mut self, mut levels: BTreeSet<usize>) -> bool {
        while let Some(mut choice) = self.choices.pop() {
            self.simplex.undo(choice.marks.0);
            self.nested.truncate(choice.marks.1);
            if levels.remove(&(self.choices.len() + 1)) {
                choice.blame.append(&mut levels);
                if choice.tried < choice.alternatives.len() {
                    self.choices.push(choice);
                    return true;
                }
                levels = choice.blame;
            }
        }
        false
    }
}
