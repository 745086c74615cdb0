//! Which initial counts can lead to a deadlock.
//!
//! A deadlock has the invariants' values of the initial state. Eliminating its counts from those
//! equations, by Fourier and Motzkin's method, leaves conditions on the initial counts alone.

use std::collections::BTreeSet;

use dashu_int::IBig;

use super::budget::{Budget, Spent};
use super::condition::{Condition, Inequality};
use super::net::Net;
use super::search::{End, Reply, Search};
use super::simplex::{Side, Simplex};
use super::terms::{Terms, cost, eliminate, gather, negate, weight};
use super::{Case, Integer, Weights, enabling};
use crate::model::Expr;

/// Nobody would read the conditions of a larger model.
const MOST_PLACES: usize = 200;
const MOST_CASES: usize = 50;

/// Inequalities that all hold.
type Conjunction = BTreeSet<Inequality>;

fn both(conjunction: &Conjunction, other: Condition) -> Condition {
    Condition::all(conjunction.iter().cloned().map(Condition::Holds).chain([other]))
}

/// Conjunctions of which one holds exactly where the condition does. None holds another.
fn expand(condition: &Condition, budget: &mut Budget) -> Result<Vec<Conjunction>, Spent> {
    let least = |mut all: Vec<Conjunction>, budget: &mut Budget| {
        all.sort_by_key(BTreeSet::len);
        let mut kept = Vec::<Conjunction>::new();
        for one in all {
            budget.spend((1 + kept.len()) * (1 + one.len() / 4))?;
            kept.extend((!kept.iter().any(|other| other.is_subset(&one))).then_some(one));
        }
        Ok(kept)
    };
    match condition {
        Condition::Holds(inequality) => Ok(vec![[inequality.clone()].into()]),
        Condition::Any(parts) => {
            let all =
                parts.iter().map(|part| expand(part, budget)).collect::<Result<Vec<_>, _>>()?;
            least(all.concat(), budget)
        }
        Condition::All(parts) => parts.iter().try_fold(vec![Conjunction::new()], |so_far, part| {
            let next = expand(part, budget)?;
            budget.spend(so_far.len() * next.len() * 20)?;
            least(so_far.iter().flat_map(|a| next.iter().map(move |b| a | b)).collect(), budget)
        }),
    }
}

struct Projector<'a> {
    net: &'a Net<'a>,
    /// Here and in `project`, the variables are the deadlock's counts, the initial ones, and 1.
    equations: Vec<Terms>,
    budget: Budget,
}

impl Projector<'_> {
    fn is_impossible(&mut self, condition: &Condition) -> Result<bool, Spent> {
        self.budget.spend(300 + 5 * self.net.places)?;
        let simplex = Simplex::new(vec![IBig::ZERO; self.net.places], Budget(50_000));
        let end = Search::run(simplex, self.net.places, condition, &mut |_| Reply::Accept);
        self.budget.spend(if end == End::Open { 50_000 } else { 0 })?;
        Ok(end == End::Impossible)
    }

    /// None if no initial counts will do.
    fn project(&mut self, dead: &Conjunction) -> Result<Option<Conjunction>, Spent> {
        let (places, one) = (self.net.places as u32, 2 * self.net.places as u32);
        // Each is at most 0.
        let mut rows: BTreeSet<Terms> = (0..places).map(|id| vec![(id, IBig::NEG_ONE)]).collect();
        let bounds = (0..places)
            .zip(&self.net.model.populations)
            .filter_map(|(id, population)| Some((id, population.bound?)));
        rows.extend(bounds.map(|(id, bound)| gather([(id, 1), (one, -i64::from(bound))])));
        for Inequality { sum, side, limit } in dead {
            let mut row = gather(sum.iter().cloned().chain([(one, -limit)]));
            if *side == Side::Least {
                negate(&mut row);
            }
            rows.insert(row);
        }
        let mut equations = self.equations.clone();
        while let Some(equation) = equations.pop() {
            let first = equation[0].0;
            rows = rows.iter().map(|row| eliminate(row, &equation, first)).collect();
            equations.iter_mut().for_each(|other| *other = eliminate(other, &equation, first));
            self.budget.spend(rows.iter().chain(&equations).map(cost).sum())?;
        }
        loop {
            let mut signs = vec![[0, 0]; places as usize];
            for (id, weight) in rows.iter().flatten().filter(|term| term.0 < places) {
                signs[*id as usize][usize::from(*weight > IBig::ZERO)] += 1;
            }
            let left = (0..places).zip(signs).filter(|(_, signs)| *signs != [0, 0]);
            let Some((id, [below, above])) = left.min_by_key(|(_, signs)| signs[0] * signs[1])
            else {
                break;
            };
            self.budget.spend((below * above + 1) * 20 + rows.len())?;
            let (with, without): (BTreeSet<_>, _) =
                rows.into_iter().partition(|row| weight(row, id).is_some());
            let (above, below): (Vec<_>, Vec<_>) =
                with.iter().partition(|row| weight(row, id) > Some(&IBig::ZERO));
            rows = without;
            rows.extend(above.iter().flat_map(|a| below.iter().map(|b| eliminate(a, b, id))));
        }
        let inequality = |row: Terms| {
            let sum = row
                .iter()
                .filter(|term| term.0 < one)
                .map(|(id, weight)| (id - places, weight.clone()));
            Condition::limit(
                sum.collect(),
                Side::Most,
                -weight(&row, one).cloned().unwrap_or_default(),
            )
        };
        Ok(expand(&Condition::all(rows.into_iter().map(inequality)), &mut self.budget)?.pop())
    }

    /// `known` holds of all initial counts.
    fn simplify(
        &mut self,
        mut case: Conjunction,
        known: &Condition,
    ) -> Result<Option<Conjunction>, Spent> {
        if self.is_impossible(&both(&case, known.clone()))? {
            return Ok(None);
        }
        let mut zeros = Vec::new();
        for id in
            case.iter().flat_map(|one| one.sum.iter().map(|term| term.0)).collect::<BTreeSet<_>>()
        {
            zeros.extend(
                self.is_impossible(&both(&case, Condition::one(id, Side::Least, 1)))?.then_some(id),
            );
        }
        let without_zeros = case.iter().map(|Inequality { sum, side, limit }| {
            Condition::limit(
                sum.iter().filter(|term| !zeros.contains(&term.0)).cloned().collect(),
                *side,
                limit.clone(),
            )
        });
        let all = Condition::all(
            without_zeros.chain(zeros.iter().map(|&id| Condition::one(id, Side::Most, 0))),
        );
        case = expand(&all, &mut self.budget)?.pop().unwrap_or(case);
        for inequality in case.clone() {
            case.remove(&inequality);
            if !self.is_impossible(&both(
                &case,
                Condition::all([inequality.opposite(), known.clone()]),
            ))? {
                case.insert(inequality);
            }
        }
        Ok(Some(case))
    }

    /// Drops each inequality whose opposite other cases cover, and then the cases that are covered.
    fn widen(&mut self, mut cases: Vec<Conjunction>) -> Result<Vec<Conjunction>, Spent> {
        let outside = |cases: &[Conjunction]| {
            Condition::all(
                cases.iter().map(|case| Condition::any(case.iter().map(Inequality::opposite))),
            )
        };
        let beyond = outside(&cases);
        for case in &mut cases {
            for inequality in case.clone() {
                case.remove(&inequality);
                if !self.is_impossible(&both(case, beyond.clone()))? {
                    case.insert(inequality);
                }
            }
        }
        cases.sort_by_key(Conjunction::len);
        for at in (0..cases.len()).rev() {
            let case = cases.remove(at);
            if !self.is_impossible(&both(&case, outside(&cases)))? {
                cases.insert(at, case);
            }
        }
        Ok(cases)
    }

    fn implies(&mut self, case: &Conjunction, other: &Conjunction) -> Result<bool, Spent> {
        Ok(other.is_subset(case)
            || self.is_impossible(&both(
                case,
                Condition::any(other.iter().map(Inequality::opposite)),
            ))?)
    }
}

/// A parameter names an initial count if it gives that one, and nothing else.
fn names(net: &Net) -> Vec<String> {
    let (model, populations) = (&net.model, &net.model.populations[..net.places]);
    let mut uses: Vec<_> =
        model.parameters.iter().map(|parameter| u32::from(parameter.shapes_model)).collect();
    let links = model.audiences.iter().flat_map(|audience| &audience.links);
    let readers = populations
        .iter()
        .map(|population| &population.initial_definition)
        .chain(model.parameters.iter().map(|parameter| &parameter.definition))
        .chain(model.transitions.iter().map(|transition| &transition.rate))
        .chain(links.flat_map(|link| [&link.weight, &link.accept]));
    for reader in readers {
        reader.for_each_leaf(&mut |leaf| {
            if let Expr::Parameter(id) = *leaf {
                uses[id as usize] += 1;
            }
        });
    }
    let name = |population: &crate::model::Population| match population.initial_definition {
        Expr::Parameter(id)
            if uses[id as usize] == 1 && !net.model.parameters[id as usize].hidden =>
        {
            net.model.parameters[id as usize].name.clone()
        }
        _ => population.name.to_string(),
    };
    populations.iter().map(name).collect()
}

fn describe(case: &Conjunction, names: &[String]) -> String {
    let is_zero =
        |one: &&Inequality| one.sum.len() == 1 && one.side == Side::Most && one.limit.is_zero();
    let zeros: Vec<_> = case
        .iter()
        .filter(is_zero)
        .map(|one| format!("{} = ", names[one.sum[0].0 as usize]))
        .collect();
    let mut parts = Vec::from_iter((!zeros.is_empty()).then(|| zeros.concat() + "0"));
    for one in case.iter().filter(|one| !is_zero(one)) {
        let relation = match (
            case.contains(&Inequality { side: one.side.other(), ..one.clone() }),
            one.side,
        ) {
            (true, Side::Least) => continue,
            (true, Side::Most) => "=",
            (false, Side::Least) => ">=",
            (false, Side::Most) => "<=",
        };
        let side = |sign: i8| {
            let terms = one
                .sum
                .iter()
                .map(|(id, weight)| (names[*id as usize].clone(), Integer(weight * sign)));
            Weights(terms.filter(|term| term.1.0 > IBig::ZERO).collect()).to_string()
        };
        let right = match (side(-1), &one.limit) {
            (sum, limit) if sum.is_empty() => limit.to_string(),
            (sum, limit) if limit.is_zero() => sum,
            (sum, limit) if *limit < IBig::ZERO => format!("{sum} - {}", -limit),
            (sum, limit) => format!("{sum} + {limit}"),
        };
        parts.push(format!("{} {relation} {right}", side(1)));
    }
    if parts.is_empty() { "any counts".into() } else { parts.join(" and ") }
}

/// `dead` holds in every state that enables nothing.
pub(super) fn find(net: &Net, invariants: &[Terms], dead: &Condition) -> Result<Vec<Case>, Spent> {
    let (places, populations) = (net.places as u32, &net.model.populations);
    if net.places > MOST_PLACES {
        return Err(Spent);
    }
    let equation = |sum: &Terms| {
        let at_start = sum.iter().map(|(id, weight)| match populations[*id as usize].is_given {
            true => (places + id, -weight),
            false => (2 * places, -weight * net.initial[*id as usize]),
        });
        gather(sum.iter().cloned().chain(at_start))
    };
    let mut projector = Projector {
        net,
        equations: invariants.iter().map(equation).collect(),
        budget: Budget(Budget::AMPLE.0 / 3),
    };
    let known = Condition::all((0..places).zip(populations).flat_map(|(id, population)| {
        match population.is_given {
            true => {
                Vec::from_iter(population.bound.map(|bound| Condition::one(id, Side::Most, bound)))
            }
            false => [Side::Least, Side::Most]
                .map(|side| Condition::one(id, side, net.initial[id as usize]))
                .into(),
        }
    }));

    let (mut seen, mut cases) = (BTreeSet::new(), Vec::<Conjunction>::new());
    'next: for conjunction in expand(dead, &mut projector.budget)? {
        let Some(case) = projector.project(&conjunction)?.filter(|case| seen.insert(case.clone()))
        else {
            continue;
        };
        let Some(case) = projector.simplify(case, &known)? else { continue };
        for other in &cases {
            if projector.implies(&case, other)? {
                continue 'next;
            }
        }
        for other in std::mem::take(&mut cases) {
            cases.extend((!projector.implies(&other, &case)?).then_some(other));
        }
        cases.push(case);
    }
    if cases.len() > MOST_CASES {
        return Err(Spent);
    }
    let mut cases = projector.widen(cases)?;
    cases.sort();
    let alive = Condition::any(
        net.transitions.iter().map(|transition| enabling::condition(net, transition, true)),
    );
    let (alive, names) = (Condition::all([alive, known]), names(net));
    let case = |case: &Conjunction| {
        let certain = !net.has_events && projector.is_impossible(&both(case, alive.clone()))?;
        Ok(Case { condition: describe(case, &names), certain })
    };
    cases.iter().map(case).collect()
}
