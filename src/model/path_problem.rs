//! One question in terms of counts alone, as simulation and the exact chain take it.

use std::sync::Arc;

use super::agent::Agent;
use super::expr::{Binary, Number};
use super::property::{Atom, Operator, Question, Window, not};
use super::reward::{Basis, Reward};
use super::tagging::Tagging;
use super::{Effect, Expr, Link, Observable, PopulationModel, Transition, listeners};
use crate::diagnostics::Span;

#[derive(Clone, Debug)]
pub(crate) struct PathProblem {
    pub model: Arc<PopulationModel>,
    pub objective: Objective,
    /// A path ends where this fails, or where the goal holds.
    pub hold: Expr,
    pub goal: Expr,
    /// What is earned in unit time.
    pub reward_rate: Expr,
    /// What counted firings have earned so far.
    pub firing_reward: Expr,
    /// Whether the probability of not reaching the goal is wanted, as for `G`.
    pub is_complement: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Objective {
    /// The probability of ending at the goal, which counts only within the window.
    Reach(Window),
    /// All that is earned by the end.
    Earn,
    /// The income at the end.
    Instant,
    /// All that is earned in unit time, in the long run.
    LongRun,
}

pub(crate) struct Setting<'a> {
    pub model: &'a PopulationModel,
    pub agent: Option<&'a Agent>,
    /// The counts after the events of time 0.
    pub start: &'a [u32],
    /// Whether to count firings. Otherwise they earn at their rate, which has the same mean.
    pub counts_firings: bool,
}

impl PopulationModel {
    fn pull(link: &Link, sender: &Transition) -> Expr {
        Expr::conditional(
            listeners(link, sender),
            listeners(link, sender) * link.mean_weight(),
            Expr::ZERO,
        )
    }

    fn all_pulls(&self, sender: &Transition) -> Expr {
        Expr::sum(self.state(&[]).links(sender).iter().map(|link| Self::pull(link, sender)))
    }

    /// A transition's rate, or 0 while it is disabled.
    pub fn propensity(&self, transition: &Transition) -> Expr {
        let at_most = |a, b| Expr::binary(Binary::LessOrEqual, a, b);
        let needs = transition
            .needs
            .iter()
            .map(|&(id, least)| at_most(Expr::number(least.into()), Expr::Count(id)));
        let rooms =
            transition.update.iter().filter(|change| change.1 > 0).filter_map(|&(id, by)| {
                let bound = self.populations[id as usize].bound?;
                Some(at_most(Expr::Count(id), Expr::number(f64::from(bound) - f64::from(by))))
            });
        let heard =
            matches!(transition.effect, Effect::Choice(_)).then(|| self.all_pulls(transition));
        match &needs.chain(rooms).chain(heard).collect::<Vec<_>>()[..] {
            [] => transition.rate.clone(),
            tests => Expr::conditional(
                Expr::balanced(Binary::And, tests),
                transition.rate.clone(),
                Expr::ZERO,
            ),
        }
    }

    /// The rate at which a count changes, or up to twice that where only listeners move. A delay
    /// counts as a rate of 1 for each member.
    pub fn pace(&self) -> Expr {
        Expr::sum(self.transitions.iter().map(|sender| {
            if sender.delay().is_some() {
                return Expr::Count(sender.needs[0].0);
            }
            let links = self.state(&[]).links(sender);
            let moves = links.iter().filter(|link| link.from != link.to);
            let chance =
                match sender.update.is_empty() && links.iter().all(|it| it.amount().is_none()) {
                    true => Expr::binary(
                        Binary::Min,
                        Expr::sum(moves.map(|link| self.takers(link, sender))),
                        Expr::ONE,
                    ),
                    false => Expr::ONE,
                };
            for_each(self.propensity(sender), chance)
        }))
    }

    /// The mean number of a link's listeners who take up one message.
    fn takers(&self, link: &Link, sender: &Transition) -> Expr {
        let takers = Self::pull(link, sender) * link.accept.clone();
        if let Effect::Choice(_) = sender.effect { takers / self.all_pulls(sender) } else { takers }
    }
}

struct Builder<'a> {
    setting: &'a Setting<'a>,
    tagging: Option<Tagging<'a>>,
    model: PopulationModel,
}

impl Builder<'_> {
    fn formula(&self, formula: &Expr) -> Expr {
        let Some(tagging) = &self.tagging else { return formula.clone() };
        formula.with_leaves(&mut |leaf| match *leaf {
            Expr::Count(id) => match Atom::of(id, self.setting.model) {
                Atom::Is(state) => tagging.tag(state).map_or(Expr::ZERO, Expr::Count),
                _ => tagging.rewrite(leaf),
            },
            _ => leaf.clone(),
        })
    }

    fn has_changed(&self) -> Expr {
        if let Some(agent) = self.setting.agent {
            return not(self.formula(&Atom::Is(agent.states[0]).expr(self.setting.model)));
        }
        let differs = |(id, &count): (u32, &u32)| {
            Expr::binary(Binary::NotEqual, Expr::Count(id), Expr::number(count.into()))
        };
        let counts = (0..self.model.populations.len() as u32).zip(self.setting.start);
        Expr::balanced(Binary::Or, &counts.map(differs).chain([Expr::ZERO]).collect::<Vec<_>>())
    }

    /// What states earn in unit time.
    fn of_states(&self, reward: &Reward) -> Expr {
        Expr::sum(reward.earnings.iter().filter_map(|earning| {
            let earners = match &earning.basis {
                Basis::Firing(_) => return None,
                Basis::Time => return Some(self.formula(&earning.amount)),
                Basis::Stay(count) if self.tagging.is_none() => count.clone(),
                Basis::Stay(count) => self.formula(&Atom::of_agent(count, self.setting.model)),
            };
            Some(for_each(earners, self.formula(&earning.amount)))
        }))
    }

    /// The income and the tally.
    fn of_all(&mut self, reward: &Reward) -> (Expr, Expr) {
        let (mut reward_rate, mut counters) =
            (vec![self.of_states(reward)], Vec::<(Number, u32)>::new());
        let (mut counted, has_changing_parameters) =
            (Vec::new(), self.model.changes_with_time() || self.model.varying().contains(&true));
        for earning in &reward.earnings {
            let Basis::Firing(action) = &earning.basis else { continue };
            let (model, amount) = (&self.model, self.formula(&earning.amount));
            let mut reads_parameters = false;
            amount
                .for_each_leaf(&mut |leaf| reads_parameters |= matches!(leaf, Expr::Parameter(_)));
            let varies = amount.reads_counts() || reads_parameters && has_changing_parameters;
            for (id, transition) in
                model.transitions.iter().enumerate().filter(|(_, one)| one.is_called(action))
            {
                let flow = || for_each(model.propensity(transition), amount.clone());
                match self.tagging.as_ref().is_none_or(|tagging| tagging.takes_part(transition)) {
                    true if self.setting.counts_firings && !varies => {
                        counted.push((id, Number(amount.eval(&model.state(&[])))))
                    }
                    true => reward_rate.push(flow()),
                    false => {}
                }
                let Some(tagging) = &self.tagging else { continue };
                for link in model
                    .state(&[])
                    .links(transition)
                    .iter()
                    .filter(|link| link.from.is_some_and(|from| tagging.is_tag(from)))
                {
                    let heard = Expr::conditional(
                        model.propensity(transition),
                        flow() * model.takers(link, transition),
                        Expr::ZERO,
                    );
                    reward_rate.push(Expr::conditional(
                        listeners(link, transition),
                        heard,
                        Expr::ZERO,
                    ));
                }
            }
        }
        for (id, amount) in counted {
            let known =
                counters.iter().find(|counter| counter.0 == amount).map(|counter| counter.1);
            let counter = known.unwrap_or_else(|| {
                counters.push((
                    amount,
                    self.model.add_register(
                        format!("firings for {}", reward.name),
                        &reward.span,
                        None,
                    ),
                ));
                counters[counters.len() - 1].1
            });
            self.model.transitions[id].also_change([(counter, 1)]);
        }
        let firing_reward = counters
            .into_iter()
            .map(|(amount, counter)| Expr::Number(amount) * Expr::Count(counter));
        (Expr::sum(reward_rate), Expr::sum(firing_reward))
    }
}

/// Their product. An amount that reads counts may be undefined where nobody earns it.
fn for_each(earners: Expr, amount: Expr) -> Expr {
    match amount.reads_counts() {
        true => Expr::conditional(earners.clone(), amount * earners, Expr::ZERO),
        false => amount * earners,
    }
}

impl PathProblem {
    pub fn new(setting: &Setting, operator: &Operator) -> Self {
        let tagging = setting.agent.map(|agent| Tagging::new(setting.model, agent));
        let model = tagging
            .as_ref()
            .map_or_else(|| setting.model.with_events(), |tagging| tagging.apply(setting.model));
        let mut builder = Builder { setting, tagging, model };
        let (endless, nothing) = ([Expr::ONE, Expr::ZERO], (Expr::ZERO, Expr::ZERO));
        let (objective, [hold, goal], (reward_rate, firing_reward)) = match &operator.question {
            Question::Until { hold, goal, window } => {
                (Objective::Reach(*window), [hold, goal].map(|one| builder.formula(one)), nothing)
            }
            Question::Globally(formula, window) => {
                (Objective::Reach(*window), [Expr::ONE, not(builder.formula(formula))], nothing)
            }
            Question::Next(formula, window) => {
                let changed = builder.has_changed();
                let goal = Expr::binary(Binary::And, changed.clone(), builder.formula(formula));
                (Objective::Reach(*window), [not(changed), goal], nothing)
            }
            Question::Share(formula) => {
                (Objective::LongRun, endless, (builder.formula(formula), Expr::ZERO))
            }
            Question::Cumulative { reward, goal, .. } => {
                (Objective::Earn, [Expr::ONE, builder.formula(goal)], builder.of_all(reward))
            }
            Question::Instantaneous(reward, _) => {
                (Objective::Instant, endless, (builder.of_states(reward), Expr::ZERO))
            }
            Question::LongRun(reward) => (Objective::LongRun, endless, builder.of_all(reward)),
        };
        Self {
            model: Arc::new(builder.model),
            objective,
            hold,
            goal,
            reward_rate,
            firing_reward,
            is_complement: matches!(operator.question, Question::Globally(..)),
            span: operator.span.clone(),
        }
    }

    /// Where a path ends before the window, and within it.
    pub fn stops(&self) -> [Expr; 2] {
        let fails = not(self.hold.clone());
        let ends = match fails.as_number() {
            Some(0.0) => self.goal.clone(),
            _ => Expr::binary(Binary::Or, self.goal.clone(), fails.clone()),
        };
        [fails, ends]
    }

    pub fn observable(&self, value: &Expr) -> Observable {
        Observable { name: self.span.text().into(), span: self.span.clone(), value: value.clone() }
    }

    pub fn expressions_mut(&mut self) -> [&mut Expr; 4] {
        [&mut self.hold, &mut self.goal, &mut self.reward_rate, &mut self.firing_reward]
    }
}
