//! A set of states whose response time is wanted, and the moves across its edge.

use rustc_hash::FxHashMap;

use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::lang;
use crate::model::expr::Linear;
use crate::model::{Expr, Link, Observable, PartMove, PopulationId, PopulationModel, Transition};

#[derive(Clone, Copy)]
pub(crate) enum Direction {
    In = 1,
    Out = -1,
}

pub(crate) struct Stay {
    /// How many components are in the states.
    pub level: Observable,
    weights: FxHashMap<PopulationId, i64>,
}

/// At the commas that are outside brackets.
fn split(list: &str) -> Vec<String> {
    let mut depth = 0;
    let parts = list.split(|letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ',' && depth == 0
    });
    parts.map(String::from).collect()
}

impl Stay {
    pub fn new(model: &PopulationModel, list: &str) -> Result<Self, Error> {
        let requests = split(list);
        require(
            requests.iter().all(|state| !state.trim().is_empty()),
            "a response time needs states, with a comma between each two",
        )?;
        let states = lang::observables_from("--response", model, &requests)?;
        let (mut weights, mut plain) = (FxHashMap::<_, i64>::default(), Vec::new());
        for state in &states {
            let counts = |sum: &Linear| {
                sum.offset == 0.0
                    && sum
                        .terms
                        .iter()
                        .all(|term| term.1.fract() == 0.0 && (1.0..1e6).contains(&term.1))
            };
            let Some(sum) = Linear::of(&state.value, model, &Expr::Count).filter(counts) else {
                let message = format!("`{}` is not a number of components", state.name);
                let help = "name the states in which one waits, as in `--response Queued,Served`";
                return Err(Diagnostic::new(Code::WrongKind, message)
                    .at(&state.span)
                    .with_help(help)
                    .into());
            };
            // A population is counted once, however it is named. The parts of a joint state add up.
            let is_part = model.derived.iter().any(|derived| derived.observable.name == state.name);
            for (id, weight) in sum.terms {
                match is_part {
                    true => *weights.entry(id).or_default() += weight as i64,
                    false => plain.push(id),
                }
            }
        }
        plain.into_iter().for_each(|id| _ = weights.entry(id).or_insert(1));
        let assigns = |event: &&crate::model::Event| {
            event.assignments.iter().any(|assignment| weights.contains_key(&assignment.0))
        };
        if let Some(event) = model.events.iter().find(assigns) {
            let message =
                format!("an event sets the counts of `{list}`, so they have no response time");
            return Err(Diagnostic::new(Code::Unsupported, message)
                .at(&event.span)
                .with_help("write the event as a rule")
                .into());
        }
        let is_listed = |name: &str| states.iter().any(|state| *state.name == *name);
        let gain = |step: &PartMove| {
            step.iter().filter(|part| is_listed(&part.0)).map(|part| part.1).sum::<i64>()
        };
        if model.joint_moves.iter().any(|steps| {
            steps.iter().any(|step| gain(step) > 0) && steps.iter().any(|step| gain(step) < 0)
        }) {
            let message = format!(
                "within a copy of a subsystem, one component enters `{list}` as another leaves, and such visits cannot be counted"
            );
            return Err(Diagnostic::new(Code::Unsupported, message)
                .at(&states[0].span)
                .with_help("give the two components states with different names")
                .into());
        }
        require(!states.is_empty(), "the model has no states")?;
        let mut terms: Vec<_> = weights.iter().collect();
        terms.sort_unstable();
        let value = Expr::sum(
            terms.into_iter().map(|(&id, &weight)| Expr::number(weight as f64) * Expr::Count(id)),
        );
        Ok(Self {
            level: Observable { name: list.into(), span: states[0].span.clone(), value },
            weights,
        })
    }

    /// Each list has a population, and then its later phases.
    pub(super) fn include_phases(&mut self, phases: &[Vec<PopulationId>]) {
        for own in phases {
            let weight = self.weight(Some(own[0]));
            self.weights.extend(own.iter().map(|&phase| (phase, weight)));
        }
    }

    fn weight(&self, id: Option<PopulationId>) -> i64 {
        id.and_then(|id| self.weights.get(&id)).copied().unwrap_or(0)
    }

    fn crossing(
        &self,
        from: Option<PopulationId>,
        to: Option<PopulationId>,
        direction: Direction,
    ) -> i64 {
        ((self.weight(to) - self.weight(from)) * direction as i64).max(0)
    }

    /// How many cross when a transition fires, without its listeners.
    pub fn by_firing(&self, transition: &Transition, direction: Direction) -> f64 {
        let each = transition.moves().map(|(step, number)| {
            self.crossing(Some(step.from), step.to, direction) * i64::from(number)
        });
        let net = || {
            transition
                .update
                .iter()
                .map(|&(id, by)| self.weight(Some(id)) * i64::from(by))
                .sum::<i64>()
        };
        each.reduce(|a, b| a + b).unwrap_or_else(|| (net() * direction as i64).max(0)) as f64
    }

    /// How many cross when one listener takes a message.
    pub fn by_reception(&self, link: &Link, direction: Direction) -> f64 {
        self.crossing(link.from, link.to, direction) as f64
    }
}
