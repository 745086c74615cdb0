//! Jump moments: how fast the products of the changes of some counts add up in a state.

use rustc_hash::FxHashMap;

use super::frame::Frame;
use super::multiset::{blocks, powers};
use crate::measures::{Direction, Gauges};
use crate::model::expr::Binary;
use crate::model::{Effect, Expr, Link, PopulationId, Transition, link_update, listeners, net};

/// Up to this many counts are tried, to see whether a rate makes a need redundant.
const MOST_TRIED: u32 = 16;
/// A count that starts with so many is taken to be far from running short.
const PLENTY: u32 = 1000;

/// A transition, or one outcome of a choice.
struct Source {
    rate: Expr,
    update: Vec<(PopulationId, i32)>,
    /// Of a broadcast, by the populations that they change.
    receptions: FxHashMap<PopulationId, Vec<Reception>>,
}

#[derive(Clone)]
struct Reception {
    update: Vec<(PopulationId, i32)>,
    /// A random amount has these as in `Variate::as_trials`.
    listeners: Expr,
    chance: Option<Expr>,
}

/// What the equations leave out.
#[derive(Clone, Copy)]
pub(super) struct Neglect {
    /// Rates are evaluated at the means, where no count is whole.
    pub wholeness: bool,
    /// A broadcast moves its mean number of listeners, and constant sums are not noticed.
    pub refinements: bool,
}

pub(super) struct Jumps {
    sources: Vec<Source>,
    /// For each population, the sources that change it.
    changers: Vec<Vec<usize>>,
    neglect: Neglect,
    /// For each population, whether the rate of its variance is a difference of moments.
    pub cancels: Vec<bool>,
}

fn at_most(a: Expr, b: Expr) -> Expr {
    Expr::binary(Binary::LessOrEqual, a, b)
}

/// The product of an update's changes to these populations.
fn product(update: &[(PopulationId, i32)], set: &[PopulationId]) -> f64 {
    let change = |id| update.iter().find(|change| change.0 == id).map_or(0, |change| change.1);
    powers(set).map(|(id, power)| f64::from(change(id)).powi(power as i32)).product()
}

/// Of one listener's move, as a polynomial in its chance.
fn bernoulli_cumulant(order: usize, chance: &Expr) -> Expr {
    // From the first power up. Each order is p (1 - p) times the slope of the one before.
    let mut weights = vec![0.0; order];
    weights[0] = 1.0;
    for highest in 1..order {
        for at in (1..=highest).rev() {
            weights[at] = (at + 1) as f64 * weights[at] - at as f64 * weights[at - 1];
        }
    }
    let horner = |sum, &weight| (sum + Expr::number(weight)) * chance.clone();
    weights.iter().rev().fold(Expr::ZERO, horner)
}

struct Reader<'a> {
    frame: Frame<'a>,
    neglect: Neglect,
}

impl Reader<'_> {
    fn read(&self, expr: &Expr) -> Expr {
        let filled = self.frame.fill(expr);
        match self.neglect {
            Neglect { wholeness: false, refinements: false } => self.frame.with_invariants(&filled),
            // `X (X - 1)` is negative between 0 and 1.
            Neglect { wholeness: true, .. } if self.frame.interval(&filled).low < 0.0 => {
                Expr::binary(Binary::Max, filled, Expr::ZERO)
            }
            _ => filled,
        }
    }

    /// Whether a rate needs no guard, being zero at all the `counts` that the guard would bar.
    /// These start from the end of the population's range. Where counts need not be whole, that
    /// end is enough: a rate that vanishes there never takes the mean past it.
    fn is_guarded(
        &self,
        rate: &Expr,
        id: PopulationId,
        counts: impl ExactSizeIterator<Item = u32>,
    ) -> bool {
        let is_fluid = self.neglect.wholeness && self.frame.random[id as usize];
        let tried = if is_fluid { 1 } else { counts.len() };
        tried <= MOST_TRIED as usize
            && counts.take(tried).all(|count| self.frame.vanishes(rate, id, count))
    }

    /// Those that the rate does not see to itself.
    fn needs(&self, transition: &Transition, rate: &Expr) -> Vec<(PopulationId, u32)> {
        let needs = transition.needs.iter().copied();
        needs.filter(|&(id, least)| !self.is_guarded(rate, id, 0..least)).collect()
    }

    /// Whether a linear rate should be written as itself, less what it would be while this count is
    /// short. Its cumulants are then exact, and not a difference of moments, wherever the count is large.
    fn is_plentiful(&self, rate: &Expr, id: PopulationId) -> bool {
        let Some(sum) = self.frame.linear(rate).filter(|_| !self.neglect.wholeness) else {
            return false;
        };
        match sum.terms[..] {
            [] => false,
            [(own, _)] if own == id => true,
            _ => self.frame.counts[id as usize] >= PLENTY,
        }
    }

    /// Whether the variances that a transition moves have a difference of moments in their rates.
    fn cancels(&self, transition: &Transition) -> bool {
        let rate = self.read(&transition.rate);
        let is_harmless = |&(id, _): &(PopulationId, u32)| {
            !self.frame.random[id as usize] || self.is_plentiful(&rate, id)
        };
        let is_linear = self.frame.linear(&rate).is_some_and(|sum| {
            sum.terms.is_empty() || self.needs(transition, &rate).iter().all(is_harmless)
        });
        !(self.neglect.wholeness || (is_linear && transition.effect == Effect::None))
    }

    /// Zero while a reactant is short or a bound would be passed.
    fn rate(&self, transition: &Transition) -> Expr {
        let (frame, rate) = (self.frame, self.read(&transition.rate));
        let needs = self.needs(transition, &rate).into_iter().map(|(id, least)| {
            let (count, least) = (Expr::Count(id), f64::from(least));
            match self.is_plentiful(&rate, id) {
                true => Expr::ONE - at_most(count, Expr::number(least - 1.0)),
                false => at_most(Expr::number(least), count),
            }
        });
        let rooms = transition.update.iter().filter_map(|&(id, by)| {
            let bound = frame.model.populations[id as usize].bound.filter(|_| by > 0)?;
            let most = f64::from(bound) - f64::from(by);
            let full = (bound.saturating_sub(by as u32 - 1)..bound + 1).rev();
            (!self.is_guarded(&rate, id, full))
                .then(|| at_most(Expr::Count(id), Expr::number(most)))
        });
        let tests = needs.chain(rooms).map(|test| frame.fill(&test));
        tests.fold(rate.clone(), |rate, test| if test == Expr::ZERO { test } else { rate * test })
    }

    fn broadcast(&self, sender: &Transition, links: &[Link]) -> Source {
        let mut receptions = FxHashMap::<_, Vec<_>>::default();
        for link in links {
            let (listeners, chance) =
                match link.amount().and_then(|it| Some((it.variate()?, it.pair()))) {
                    Some((law, arguments)) => law.as_trials(arguments.map(|it| self.read(&it))),
                    None => (
                        self.read(&listeners(link, sender)),
                        Some(self.read(&link.weight) * self.read(&link.accept)),
                    ),
                };
            let reception = Reception { update: link_update(link).collect(), listeners, chance };
            for &(id, _) in &reception.update {
                receptions.entry(id).or_default().push(reception.clone());
            }
        }
        Source { rate: self.rate(sender), update: sender.update.to_vec(), receptions }
    }

    /// The mean number who take up one broadcast.
    fn takers(&self, link: &Link, sender: &Transition) -> Expr {
        self.read(&link.mean_weight())
            * self.read(&link.accept)
            * self.read(&listeners(link, sender))
    }

    /// Each outcome, with the link that is applied in it.
    fn choice<'l>(
        &self,
        sender: &Transition,
        links: &'l [Link],
    ) -> Vec<(Source, Option<&'l Link>)> {
        let present = |link: &Link| self.read(&listeners(link, sender));
        let pull = |link: &Link| self.read(&link.weight) * present(link);
        let links: Vec<_> = links.iter().filter(|link| pull(link) != Expr::ZERO).collect();
        let all = self.read(&Expr::sum(links.iter().map(|link| pull(link))));
        let anyone = at_most(Expr::ONE, Expr::sum(links.iter().map(|link| present(link))));
        let (rate, mut sources) = (self.rate(sender), Vec::new());
        for link in &links {
            let share = match links.len() {
                1 if !self.read(&link.weight).reads_counts() => anyone.clone(),
                _ if self.neglect.wholeness => pull(link) / all.clone() * anyone.clone(),
                _ => pull(link) / all.clone(),
            };
            let accept = self.read(&link.accept);
            let taken = net(sender.update.iter().copied().chain(link_update(link)));
            for (chance, update, applied) in [
                (accept.clone(), taken, Some(*link)),
                (Expr::ONE - accept, sender.update.to_vec(), None),
            ] {
                if chance != Expr::ZERO {
                    let rate = rate.clone() * share.clone() * chance;
                    sources
                        .push((Source { rate, update, receptions: FxHashMap::default() }, applied));
                }
            }
        }
        sources
    }
}

/// The rate of each flow of `gauges`, as the equations have it.
pub(super) fn flows(
    frame: Frame,
    transitions: &[Transition],
    neglect: Neglect,
    gauges: &Gauges,
) -> Vec<Expr> {
    let (reader, mut terms) = (Reader { frame, neglect }, vec![Vec::new(); gauges.flows()]);
    for (transition, &action) in transitions.iter().zip(&gauges.action_of) {
        let Some(action) = action else { continue };
        let links = frame.model.state(&[]).links(transition);
        // Each outcome's rate, and its links with the mean number who take each.
        let outcomes: Vec<(_, Vec<_>)> = if let Effect::Choice(_) = transition.effect {
            let outcome = |(source, link): (Source, Option<_>)| {
                (source.rate, Vec::from_iter(link.map(|link| (link, Expr::ONE))))
            };
            reader.choice(transition, links).into_iter().map(outcome).collect()
        } else {
            let heard = links.iter().filter(|_| !gauges.stays.is_empty());
            vec![(
                reader.rate(transition),
                heard.map(|link| (link, reader.takers(link, transition))).collect(),
            )]
        };
        for (rate, takers) in outcomes {
            for (flow, stay) in (gauges.actions.len()..).zip(&gauges.stays) {
                let heard = takers
                    .iter()
                    .map(|(link, takers)| (stay.by_reception(link, Direction::In), takers));
                let all = heard
                    .chain([(stay.by_firing(transition, Direction::In), &Expr::ONE)])
                    .filter(|term| term.0 > 0.0);
                terms[flow].extend(
                    all.map(|(each, takers)| Expr::number(each) * (rate.clone() * takers.clone())),
                );
            }
            terms[action].push(rate);
        }
    }
    terms.into_iter().map(Expr::sum).collect()
}

/// In the mean field, how often a transition fires, then how often each of its links is taken.
pub(super) fn fluid_rates(frame: Frame, transition: &Transition) -> Vec<Expr> {
    let reader = Reader { frame, neglect: Neglect { wholeness: true, refinements: false } };
    let links = frame.model.state(&[]).links(transition);
    let mut rates = vec![reader.rate(transition)];
    if let Effect::Choice(_) = transition.effect {
        let outcomes = reader.choice(transition, links);
        let mut taken =
            outcomes.iter().filter_map(|(source, link)| Some(((*link)?, &source.rate))).peekable();
        rates[0] = Expr::sum(outcomes.iter().map(|outcome| outcome.0.rate.clone()));
        rates.extend(links.iter().map(|link| {
            taken
                .next_if(|next| std::ptr::eq(next.0, link))
                .map_or(Expr::ZERO, |next| next.1.clone())
        }));
    } else {
        rates.extend(
            links.iter().map(|link| reader.rate(transition) * reader.takers(link, transition)),
        );
    }
    rates.iter().map(|rate| frame.relax(rate)).collect()
}

impl Jumps {
    pub fn new(frame: Frame, transitions: &[Transition], neglect: Neglect) -> Self {
        let (reader, mut sources) = (Reader { frame, neglect }, Vec::new());
        let links = |id: u32| &frame.model.audiences[id as usize].links;
        let mut cancels = vec![false; frame.random.len()];
        for transition in transitions {
            if reader.cancels(transition) {
                let heard = frame.model.state(&[]).links(transition).iter().flat_map(link_update);
                let changes = transition.update.iter().copied().chain(heard);
                changes.for_each(|(id, _)| cancels[id as usize] = true);
            }
            match transition.effect {
                Effect::None => sources.push(reader.broadcast(transition, &[])),
                Effect::Broadcast(id) => sources.push(reader.broadcast(transition, links(id))),
                Effect::Choice(id) => sources.extend(
                    reader.choice(transition, links(id)).into_iter().map(|outcome| outcome.0),
                ),
            }
        }
        let mut changers = vec![Vec::new(); frame.random.len()];
        for (number, source) in sources.iter().enumerate() {
            for &id in source.update.iter().map(|change| &change.0).chain(source.receptions.keys())
            {
                let list: &mut Vec<_> = &mut changers[id as usize];
                list.extend((list.last() != Some(&number)).then_some(number));
            }
        }
        Self { sources, changers, neglect, cancels }
    }

    /// The terms of the jump moment of these populations: a rate, and the mean product of changes.
    pub fn terms(&self, set: &[PopulationId]) -> impl Iterator<Item = (&Expr, Expr)> {
        let changers = |id: PopulationId| &self.changers[id as usize];
        let common = changers(set[0]).iter().filter(move |number| {
            set[1..].iter().all(|&id| changers(id).binary_search(number).is_ok())
        });
        let sources = common.map(|&number| &self.sources[number]);
        sources.map(|source| (&source.rate, self.moment(source, set)))
    }

    fn moment(&self, source: &Source, set: &[PopulationId]) -> Expr {
        if set.is_empty() || source.receptions.is_empty() {
            return Expr::number(product(&source.update, set));
        }
        Expr::sum(blocks(set).map(|block| match self.cumulant(source, &block.part) {
            cumulant if cumulant == Expr::ZERO => cumulant,
            cumulant => Expr::number(block.ways) * cumulant * self.moment(source, &block.rest),
        }))
    }

    /// Listeners decide independently, so their cumulants add up.
    fn cumulant(&self, source: &Source, set: &[PopulationId]) -> Expr {
        if set.len() > 1 && self.neglect.refinements {
            return Expr::ZERO;
        }
        let own = if set.len() == 1 { product(&source.update, set) } else { 0.0 };
        let heard = source.receptions.get(&set[0]).into_iter().flatten().filter_map(|reception| {
            let sign = Some(product(&reception.update, set)).filter(|&sign| sign != 0.0)?;
            let each =
                reception.chance.as_ref().map_or(Expr::ONE, |it| bernoulli_cumulant(set.len(), it));
            let each = Expr::number(sign) * each;
            Some(each * reception.listeners.clone())
        });
        Expr::sum(heard.chain([Expr::number(own)]))
    }
}
