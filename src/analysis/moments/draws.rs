//! The random amounts of an instant, by the law of total covariance.

use std::collections::BTreeMap;

use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::{Binary, Call, Unary};
use crate::model::{Expr, PopulationId, parameters_in};

pub(super) struct Draws {
    /// The mean of each new count, given the counts before.
    pub means: BTreeMap<PopulationId, Expr>,
    /// For each new count, how often it has each draw.
    weights: BTreeMap<PopulationId, BTreeMap<usize, f64>>,
    variances: Vec<Expr>,
}

/// Adds how often `expr` has each draw. Gives one that it is not linear in.
fn gather(expr: &Expr, scale: f64, weights: &mut BTreeMap<usize, f64>) -> Result<(), usize> {
    let mut part = |part, by: f64| gather(part, scale * by, weights);
    match (expr, expr.children()) {
        (Expr::Sum(_) | Expr::Binary(Binary::Add, _), terms) => {
            terms.iter().try_for_each(|term| part(term, 1.0))
        }
        (Expr::Binary(Binary::Sub, _), [a, b]) => part(a, 1.0).and(part(b, -1.0)),
        (Expr::Unary(Unary::Neg, _), [a]) => part(a, -1.0),
        (Expr::Binary(Binary::Mul, _), [Expr::Number(by), a] | [a, Expr::Number(by)]) => {
            part(a, by.0)
        }
        (&Expr::Parameter(draw), _) => {
            *weights.entry(draw as usize).or_default() += scale;
            Ok(())
        }
        _ => parameters_in(expr).first().map_or(Ok(()), |&draw| Err(draw)),
    }
}

impl Draws {
    /// In `assigned`, `Parameter(i)` stands for draw `i`.
    pub fn new(
        assigned: &BTreeMap<PopulationId, Expr>,
        draws: &[Call],
        order: usize,
    ) -> Result<Self, Diagnostic> {
        let refusal = |what: &str, draw: usize| {
            Diagnostic::new(
                Code::Unsupported,
                format!("moment equations cannot follow a random amount {what}"),
            )
            .at(&draws[draw].span)
            .with_help("use `ensemble` or `solve`")
        };
        let (mut means, mut variances) = (Vec::new(), Vec::new());
        for (nth, draw) in draws.iter().enumerate() {
            if order > 2 {
                return Err(refusal("in an event beyond order 2", nth));
            } else if draw.arguments.iter().any(|argument| !parameters_in(argument).is_empty()) {
                return Err(refusal("that depends on another", nth));
            }
            let law = draw.variate().expect("a draw has a law");
            let (mean, (_, chance)) = (law.mean(draw.pair()), law.as_trials(draw.pair()));
            variances.push(mean.clone() * (Expr::ONE - chance.unwrap_or(Expr::ZERO)));
            means.push(mean);
        }
        let mut own = Self { means: BTreeMap::new(), weights: BTreeMap::new(), variances };
        for (&id, value) in assigned {
            gather(value, 1.0, own.weights.entry(id).or_default())
                .map_err(|draw| refusal("that is not just added or scaled", draw))?;
            let mean = |leaf: &Expr| {
                if let Expr::Parameter(draw) = *leaf {
                    means[draw as usize].clone()
                } else {
                    leaf.clone()
                }
            };
            own.means.insert(
                id,
                if draws.is_empty() { value.clone() } else { value.with_leaves(&mut { mean }) },
            );
        }
        Ok(own)
    }

    /// What the draws add to the cumulant of these counts, given the counts before.
    pub fn covariance(&self, set: &[PopulationId]) -> Expr {
        let [a, b] = set else { return Expr::ZERO };
        let Some((a, b)) = self.weights.get(a).zip(self.weights.get(b)) else { return Expr::ZERO };
        let shared = a.iter().filter_map(|(draw, by)| Some((*draw, by * b.get(draw)?)));
        Expr::sum(shared.map(|(draw, weight)| Expr::number(weight) * self.variances[draw].clone()))
    }
}
