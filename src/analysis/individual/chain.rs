//! One agent's Markov chain in the mean field, with rates that are constant in each piece of time.

use std::cell::Cell;
use std::sync::Arc;

use super::defined;
use super::signal::Signal;
use crate::analysis::chain::{Effort, poisson, settle, stays};
use crate::analysis::means::Means;
use crate::analysis::moments::{self, Flow, Piece};
use crate::analysis::sparse::{Sparse, dot};
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::model::agent::Agent;
use crate::model::expr::Leaves;
use crate::model::{Expr, PopulationId, PopulationModel};

/// The mean number of jumps in one pass.
const LONGEST_PASS: f64 = 2000.0;
/// Multiplications, which would take a minute or so.
const MOST_WORK: f64 = 5e10;

/// One way for the agent to take part in a transition. Its states are places in the chain.
struct Way {
    from: usize,
    to: usize,
    transition: usize,
    /// The flow, and how many agents go this way each time.
    flow: usize,
    agents: f64,
}

pub(super) struct AgentChain<'a> {
    model: &'a PopulationModel,
    agent: &'a Agent,
    /// The agent's states, and one more if it can be removed.
    len: usize,
    ways: Vec<Way>,
    /// Each with the rate of every way.
    pieces: Vec<(Piece, Vec<f64>)>,
    work: Cell<f64>,
    /// Those of the mean field.
    pub warnings: Vec<Diagnostic>,
}

fn ways(model: &PopulationModel, agent: &Agent, flows: &[Flow]) -> Vec<Way> {
    let mut ways = Vec::new();
    for (flow, &Flow { transition, link, .. }) in flows.iter().enumerate() {
        let moves =
            match link.map(|link| &model.state(&[]).links(&model.transitions[transition])[link]) {
                None => agent.roles[transition]
                    .iter()
                    .map(|role| (role.from, role.to, role.agents))
                    .collect(),
                Some(link) => Vec::from_iter(link.from.map(|from| (from, link.to, 1))),
            };
        ways.extend(moves.into_iter().filter_map(|(from, to, agents)| {
            let (from, to) = (
                agent.place(from)?,
                to.and_then(|to| agent.place(to)).unwrap_or(agent.states.len()),
            );
            Some(Way { from, to, transition, flow, agents: agents.into() })
        }));
    }
    ways
}

impl<'a> AgentChain<'a> {
    pub fn new(
        model: &'a Arc<PopulationModel>,
        agent: &'a Agent,
        until: f64,
    ) -> Result<Self, Error> {
        let (mut all, mut pieces) = (None, Vec::new());
        let warnings = moments::trace(model, until, &mut |piece, flows| {
            let mut means = Means::new(model, &piece, piece.middle());
            // All agents in a state are alike, so each has its share of a flow.
            let rates = all.get_or_insert_with(|| ways(model, agent, flows)).iter().map(|way| {
                means.state = Some(agent.states[way.from]);
                let rate = way.agents * flows[way.flow].rate.eval::<f64>(&means)
                    / means.count(agent.states[way.from]);
                defined(rate, &model.transitions[way.transition].span, piece.start)
                    .map(|rate| rate.max(0.0))
            });
            let rates = rates.collect::<Result<_, _>>()?;
            pieces.push((piece, rates));
            Ok(())
        })?;
        let ways = all.unwrap_or_default();
        let len = ways.iter().map(|way| way.to + 1).fold(agent.states.len(), usize::max);
        Ok(Self { model, agent, len, ways, pieces, work: Cell::new(0.0), warnings })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// None once the agent is removed.
    pub fn state(&self, place: usize) -> Option<PopulationId> {
        self.agent.states.get_index(place).copied()
    }

    pub fn knots(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(|(piece, _)| piece.start)
    }

    pub fn middles(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(|(piece, _)| piece.middle())
    }

    /// The start of the last piece.
    pub fn last_change(&self) -> f64 {
        self.pieces[self.pieces.len() - 1].0.start
    }

    fn piece_at(&self, time: f64) -> usize {
        self.pieces.partition_point(|(piece, _)| piece.start <= time) - 1
    }

    pub fn means_at(&self, time: f64) -> Means<'_> {
        let piece = &self.pieces[self.piece_at(time)].0;
        Means::new(self.model, piece, time)
    }

    /// For each state, the value of an expression that reads only where the agent is.
    pub fn shares(&self, expr: &Expr) -> Vec<f64> {
        let mut means = self.means_at(0.0);
        let mut share = |place| {
            means.state = self.state(place);
            expr.eval(&means)
        };
        (0..self.len).map(&mut share).collect()
    }

    /// How often the agent takes part in an action, in each state.
    pub fn rates_of(&self, action: &str, time: f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.len];
        let ways = self.ways.iter().zip(&self.pieces[self.piece_at(time)].1);
        ways.filter(|(way, _)| self.model.transitions[way.transition].is_called(action))
            .for_each(|(way, rate)| sums[way.from] += rate);
        sums
    }

    /// The ways that change its state, with their rates.
    fn moves(&self, piece: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let ways = self.ways.iter().zip(&self.pieces[piece].1);
        ways.filter(|(way, rate)| way.from != way.to && **rate > 0.0)
            .map(|(way, &rate)| (way.from, way.to, rate))
    }

    /// From `end` back to `start`, the spans in which no rate and none of these signals changes:
    /// each one's piece, start and length.
    pub fn backwards(&self, start: f64, end: f64, signals: &[&Signal]) -> Vec<(usize, f64, f64)> {
        let knots = self.pieces[self.piece_at(start)..=self.piece_at(end.max(start))]
            .iter()
            .map(|(piece, _)| piece.start);
        let changes = knots.chain(signals.iter().flat_map(|signal| signal.changes()));
        let mut cuts: Vec<_> = changes
            .filter(|&time| start < time && time < end)
            .chain([start, end.max(start)])
            .collect();
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        cuts.windows(2)
            .rev()
            .map(|span| (self.piece_at(span[0]), span[0], span[1] - span[0]))
            .collect()
    }

    /// Turns values at the end of a span into those at its start, by uniformisation. A state whose
    /// value is `fixed` is never left, and earns nothing.
    pub fn step_back(
        &self,
        values: &mut [f64],
        piece: usize,
        span: f64,
        fixed: &dyn Fn(usize) -> Option<f64>,
        incomes: &[f64],
    ) -> Result<(), Diagnostic> {
        let fixed: Vec<_> = (0..self.len).map(fixed).collect();
        let moves: Vec<_> = self.moves(piece).filter(|&(from, ..)| fixed[from].is_none()).collect();
        let mut exits = vec![0.0; self.len];
        moves.iter().for_each(|&(from, _, rate)| exits[from] += rate);
        let pace = exits.into_iter().fold(f64::MIN_POSITIVE, f64::max);
        self.work.set(self.work.get() + (pace * span + 5.0) * (moves.len() + self.len + 30) as f64);
        if self.work.get() > MOST_WORK {
            let error = Diagnostic::new(
                Code::Unsolved,
                "the agent's chain is too large or too stiff for these times",
            );
            return Err(error.with_help("use shorter time bounds, or `--engine statistical`"));
        }
        let passes = (pace * span / LONGEST_PASS).ceil().max(1.0);
        let weights = poisson(pace * span / passes, 1e-15);
        let stays = stays(&weights, span / passes);
        let fix = |values: &mut [f64]| {
            values
                .iter_mut()
                .zip(&fixed)
                .for_each(|(value, fixed)| *value = fixed.unwrap_or(*value))
        };
        let incomes = incomes.iter().enumerate().filter(|(state, _)| fixed[*state].is_none());
        fix(values);
        let (mut sum, mut before) = (vec![0.0; self.len], vec![0.0; self.len]);
        for _ in 0..passes as u64 {
            // Horner's rule, from the most jumps down.
            sum.fill(0.0);
            for (weight, stay) in weights.iter().zip(&stays).rev() {
                before.copy_from_slice(&sum);
                moves.iter().for_each(|&(from, to, rate)| {
                    sum[from] += rate / pace * (before[to] - before[from])
                });
                sum.iter_mut().zip(&*values).for_each(|(sum, value)| *sum += weight * value);
                incomes.clone().for_each(|(state, income)| sum[state] += stay * income);
            }
            values.copy_from_slice(&sum);
            fix(values);
        }
        Ok(())
    }

    /// Likewise for the chance that its first move takes it to a goal.
    pub fn first_move_back(
        &self,
        values: &mut [f64],
        piece: usize,
        span: f64,
        is_goal: &dyn Fn(usize) -> bool,
    ) {
        let mut rates = vec![(0.0, 0.0); self.len];
        for (from, to, rate) in self.moves(piece) {
            rates[from] =
                (rates[from].0 + rate, rates[from].1 + if is_goal(to) { rate } else { 0.0 });
        }
        for (value, (all, good)) in values.iter_mut().zip(rates).filter(|(_, rates)| rates.0 > 0.0)
        {
            *value += (*value - good / all) * (-all * span).exp_m1();
        }
    }

    /// The mean income that each state leads to, once the mean field is at rest.
    pub fn long_run(&self, incomes: &[f64]) -> Result<Vec<f64>, Diagnostic> {
        let mut rows = vec![Vec::<(u32, f64)>::new(); self.len];
        self.moves(self.pieces.len() - 1)
            .for_each(|(from, to, rate)| rows[from].push((to as u32, rate)));
        let mut rates = Sparse::default();
        rows.iter_mut().for_each(|row| rates.push_rates(row));
        let mut values = vec![None; self.len];
        for start in 0..self.len {
            if values[start].is_none() {
                let mut chances: Vec<_> =
                    (0..self.len).map(|state| f64::from(state == start)).collect();
                settle(&rates, &mut chances, &mut Effort::unwatched())?;
                // A state that it returns to has the value of all that it then visits.
                let alike = (0..self.len).filter(|&state| {
                    state == start || chances[start] > 0.0 && chances[state] > 0.0
                });
                let value = dot(&chances, incomes);
                alike.for_each(|state| values[state] = Some(value));
            }
        }
        Ok(values.into_iter().flatten().collect())
    }
}
