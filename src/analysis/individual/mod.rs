//! Fluid model checking: one agent's chain, whose rates follow the mean field of all the others
//! (Bortolussi and Hillston 2015).
//!
//! Every operator is solved backwards in time, which gives its value in all states at once.

mod chain;
mod signal;

use std::sync::Arc;

use super::means::Means;
use crate::diagnostics::{Code, Diagnostic, Error, Span, number, rounded};
use crate::model::agent::Agent;
use crate::model::expr::{Binary, Unary};
use crate::model::property::{Atom, Operator, Property, Question, Window, not};
use crate::model::reward::{Basis, Reward};
use crate::model::{Expr, PopulationModel};
use chain::AgentChain;
use signal::Signal;

/// A nested operator is solved for so many starting times, and more around each change of its truth.
const STARTS: usize = 200;

struct Checker<'a> {
    model: &'a PopulationModel,
    chain: AgentChain<'a>,
    /// The truth of each nested operator so far.
    nested: Vec<Signal>,
}

/// A question whose formulas and rewards are known for all times.
enum Problem<'a> {
    Until {
        hold: Signal,
        goal: Signal,
        window: Window,
        complement: bool,
    },
    Next(Signal, Window),
    /// With each state's income in each piece.
    Cumulative(Vec<Vec<f64>>, Signal, f64),
    Instantaneous(&'a Reward, f64),
    /// The value from each state, once the mean field is at rest.
    LongRun(Vec<f64>),
}

/// The property's value with each of `ends` for the end of its window, or else just its own. With
/// the warnings of the mean field.
pub(crate) fn check(
    model: &Arc<PopulationModel>,
    agent: &Agent,
    property: &Property,
    ends: &[f64],
) -> Result<(Vec<f64>, Vec<Diagnostic>), Error> {
    let operators: Vec<_> = property.nested.iter().chain([&property.operator]).collect();
    // The last time at which each has to start.
    let mut latest = vec![0.0; operators.len()];
    for (place, operator) in operators.iter().enumerate().rev() {
        if let Question::Until { window: [_, f64::INFINITY], .. }
        | Question::Globally(_, [_, f64::INFINITY]) = operator.question
        {
            let error = Diagnostic::new(Code::Unsupported, "the fluid engine needs a time bound")
                .at(&operator.span);
            return Err(error.with_help("write one, as in `F<=100`").into());
        }
        for formula in operator.question.formulas() {
            if formula.reads_time() {
                let error = Diagnostic::new(
                    Code::Unsupported,
                    "the fluid engine cannot take a condition on the time",
                );
                return Err(error
                    .at(&operator.span)
                    .with_help("give the property a window, as in `F[5,10]`")
                    .into());
            }
            formula.for_each_leaf(&mut |leaf| {
                if let Expr::Count(id) = *leaf
                    && let Atom::Nested(inner) = Atom::of(id, model)
                {
                    latest[inner] = latest[place] + operator.question.horizon();
                }
            });
        }
    }
    let horizon = operators
        .iter()
        .zip(&latest)
        .map(|(one, start)| start + one.question.horizon())
        .fold(0.0, f64::max);
    // What changes at the last instant has to be seen too.
    let chain = AgentChain::new(model, agent, if horizon > 0.0 { 1.001 * horizon } else { 1e-9 })?;
    let mut checker = Checker { model, chain, nested: Vec::new() };
    for (operator, latest) in property.nested.iter().zip(&latest) {
        let truth = checker.truth_of(operator, latest.min(checker.chain.last_change()))?;
        checker.nested.push(truth);
    }
    let mut problem = checker.problem(&property.operator)?;
    let mut value = |end: Option<f64>| {
        if let (Problem::Until { window, .. } | Problem::Next(_, window), Some(end)) =
            (&mut problem, end)
        {
            window[1] = end;
        }
        Ok(checker.solve(&problem, 0.0)?[0])
    };
    let values = match ends {
        [] => vec![value(None)?],
        _ => ends.iter().map(|&end| value(Some(end))).collect::<Result<_, Diagnostic>>()?,
    };
    Ok((values, checker.chain.warnings))
}

fn defined(value: f64, span: &Span, time: f64) -> Result<f64, Diagnostic> {
    let message =
        || format!("a value here is {} in the mean field at time {}", number(value), rounded(time));
    match value.is_finite() {
        true => Ok(value),
        false => Err(Diagnostic::new(Code::BadObservable, message())
            .at(span)
            .with_help("guard it with `if`")),
    }
}

/// A probability that is 0 or 1 but for rounding, as that.
fn settled(value: f64) -> f64 {
    [0.0, 1.0].into_iter().find(|end| (value - end).abs() < 1e-12).unwrap_or(value)
}

/// The formula, taking values to be equal if they differ by no more than integration errs.
fn forgiving(formula: &Expr) -> Expr {
    let (Expr::Binary(op, _), [a, b]) = (formula, formula.children()) else {
        return formula.with_children(forgiving);
    };
    let (a, b) = (forgiving(a), forgiving(b));
    let size = |value: &Expr| Expr::unary(Unary::Abs, value.clone());
    let slack =
        Expr::number(1e-6) * Expr::binary(Binary::Min, size(&a), size(&b)) + Expr::number(1e-9);
    match op {
        Binary::Less => Expr::binary(*op, a + slack, b),
        Binary::LessOrEqual => Expr::binary(*op, a, b + slack),
        Binary::Equal => Expr::binary(Binary::LessOrEqual, size(&(a - b)), slack),
        Binary::NotEqual => Expr::binary(Binary::Less, slack, size(&(a - b))),
        _ => Expr::binary(*op, a, b),
    }
}

impl Checker<'_> {
    /// Shows the mean field at this time to an agent in each state.
    fn in_each<T>(
        &self,
        time: f64,
        mut see: impl FnMut(&Means) -> Result<T, Diagnostic>,
    ) -> Result<Vec<T>, Diagnostic> {
        let mut means = self.chain.means_at(time);
        let mut one = |place: usize| {
            means.state = self.chain.state(place);
            means.nested = self.nested.iter().map(|truth| truth.at(time)[place]).collect();
            see(&means)
        };
        (0..self.chain.len()).map(&mut one).collect()
    }

    fn signal(&self, formula: &Expr, span: &Span) -> Result<Signal, Diagnostic> {
        let (formula, mut follows_field) = (forgiving(formula), false);
        formula.for_each_leaf(&mut |leaf| {
            follows_field |= match *leaf {
                Expr::Count(id) => matches!(Atom::of(id, self.model), Atom::Count(_)),
                _ => leaf.as_number().is_none(),
            }
        });
        let mut times: Vec<_> = self.chain.knots().filter(|_| follows_field).chain([0.0]).collect();
        times.extend(self.nested.iter().flat_map(Signal::changes));
        Signal::find(times, &mut |time| {
            self.in_each(time, |means| Ok(defined(formula.eval(means), span, time)? != 0.0))
        })
    }

    fn truth_of(&self, operator: &Operator, latest: f64) -> Result<Signal, Diagnostic> {
        let (problem, threshold) =
            (self.problem(operator)?, operator.threshold.expect("a nested operator has one"));
        let mut times: Vec<_> =
            (0..=STARTS).map(|part| latest * part as f64 / STARTS as f64).collect();
        // Knots are dense where the mean field changes fast.
        let knots: Vec<_> = self.chain.knots().filter(|&knot| knot < latest).collect();
        times.extend(knots.iter().step_by(knots.len() / STARTS + 1));
        Signal::find(times, &mut |start| {
            Ok(self
                .solve(&problem, start)?
                .into_iter()
                .map(|value| threshold.admits(settled(value)))
                .collect())
        })
    }

    /// What each state earns in unit time, perhaps with what its moves earn.
    fn incomes(
        &self,
        reward: &Reward,
        time: f64,
        with_moves: bool,
    ) -> Result<Vec<f64>, Diagnostic> {
        let mut incomes = vec![0.0; self.chain.len()];
        for earning in &reward.earnings {
            let earners = match &earning.basis {
                Basis::Time => vec![1.0; incomes.len()],
                Basis::Stay(count) => self.chain.shares(&Atom::of_agent(count, self.model)),
                Basis::Firing(action) if with_moves => self.chain.rates_of(action, time),
                Basis::Firing(_) => continue,
            };
            let mut places = 0..;
            self.in_each(time, |means| {
                let place = places.next().unwrap_or_default();
                if earners[place] != 0.0 {
                    incomes[place] +=
                        earners[place] * defined(earning.amount.eval(means), &earning.span, time)?;
                }
                Ok(())
            })?;
        }
        Ok(incomes)
    }

    fn problem<'o>(&self, operator: &'o Operator) -> Result<Problem<'o>, Diagnostic> {
        let (signal, rest) =
            (|formula: &Expr| self.signal(formula, &operator.span), self.chain.last_change());
        Ok(match &operator.question {
            &Question::Until { ref hold, ref goal, window } => Problem::Until {
                hold: signal(hold)?,
                goal: signal(goal)?,
                window,
                complement: false,
            },
            &Question::Globally(ref formula, window) => Problem::Until {
                hold: signal(&Expr::ONE)?,
                goal: signal(&not(formula.clone()))?,
                window,
                complement: true,
            },
            Question::Next(formula, window) => Problem::Next(signal(formula)?, *window),
            Question::Cumulative { reward, goal, time } => {
                let incomes = self.chain.middles().map(|time| self.incomes(reward, time, true));
                Problem::Cumulative(incomes.collect::<Result<_, _>>()?, signal(goal)?, *time)
            }
            Question::Instantaneous(reward, time) => Problem::Instantaneous(reward, *time),
            Question::Share(formula) => {
                Problem::LongRun(self.chain.long_run(&signal(formula)?.ones(rest))?)
            }
            Question::LongRun(reward) => {
                Problem::LongRun(self.chain.long_run(&self.incomes(reward, rest, true)?)?)
            }
        })
    }

    /// The value for an agent in each state at this time.
    fn solve(&self, problem: &Problem, start: f64) -> Result<Vec<f64>, Diagnostic> {
        let chain = &self.chain;
        let freely = |mut values: Vec<f64>, end: f64| {
            for (piece, _, span) in chain.backwards(start, end, &[]) {
                chain.step_back(&mut values, piece, span, &|_| None, &[])?;
            }
            Ok(values)
        };
        match problem {
            Problem::Until { hold, goal, window: [from, to], complement } => {
                let mut values = goal.ones(start + to);
                for (from, to, is_open) in [(*from, *to, true), (0.0, *from, false)] {
                    for (piece, time, span) in
                        chain.backwards(start + from, start + to, &[hold, goal])
                    {
                        let (hold, goal) = (hold.at(time), goal.at(time));
                        let fixed = |state: usize| {
                            if is_open && goal[state] {
                                Some(1.0)
                            } else {
                                (!hold[state]).then_some(0.0)
                            }
                        };
                        chain.step_back(&mut values, piece, span, &fixed, &[])?;
                    }
                }
                Ok(values
                    .into_iter()
                    .map(|value| if *complement { 1.0 - value } else { value })
                    .collect())
            }
            Problem::Next(goal, [from, to]) => {
                let mut values = vec![0.0; chain.len()];
                for (from, to, is_open) in [(*from, *to, true), (0.0, *from, false)] {
                    for (piece, time, span) in chain.backwards(start + from, start + to, &[goal]) {
                        chain.first_move_back(&mut values, piece, span, &|state| {
                            is_open && goal.at(time)[state]
                        });
                    }
                }
                Ok(values)
            }
            Problem::Cumulative(incomes, goal, time) => {
                let mut values = vec![0.0; chain.len()];
                for (piece, time, span) in chain.backwards(start, start + time, &[goal]) {
                    let goal = goal.at(time);
                    chain.step_back(
                        &mut values,
                        piece,
                        span,
                        &|state| goal[state].then_some(0.0),
                        &incomes[piece],
                    )?;
                }
                Ok(values)
            }
            Problem::Instantaneous(reward, time) => {
                freely(self.incomes(reward, start + time, false)?, start + time)
            }
            Problem::LongRun(values) if values.iter().all(|&value| value == values[0]) => {
                Ok(values.clone())
            }
            Problem::LongRun(values) => freely(values.clone(), chain.last_change()),
        }
    }
}
