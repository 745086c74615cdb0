//! What the components of one count vector offer: each alone, or all at once.

use std::sync::Arc;

use super::derivatives::Step;
use super::offers::{Layer, Offer, Outcome, min, positive};
use crate::diagnostics::Span;
use crate::lang::{Result, limits};
use crate::model::expr::Binary;
use crate::model::{Expr, Link, PopulationId};

/// The most outcomes that a cooperating array lists if a broadcast could stand for them.
const FEW: f64 = 16.0;

/// An action, and whether it is passive.
type Kind<'a> = (&'a Arc<str>, bool);

/// What one derivative does for one action, with rates of one kind.
pub struct Source {
    pub action: Arc<str>,
    pub passive: bool,
    from: PopulationId,
    /// Each at most once, with its rate.
    targets: Vec<(PopulationId, Expr)>,
    span: Span,
}

impl Source {
    pub fn all(
        from: PopulationId,
        steps: &[Step],
        place: impl Fn(&Step) -> PopulationId,
    ) -> Vec<Source> {
        let mut steps: Vec<_> = steps
            .iter()
            .map(|step| ((&step.action, step.rate.passive), place(step), step))
            .collect();
        steps.sort_by_key(|&(kind, to, _)| (kind, to));
        let source = |same: &[(Kind, u32, &Step)]| {
            let targets = same.chunk_by(|a, b| a.1 == b.1);
            let targets = targets.map(|twins| {
                (twins[0].1, Expr::sum(twins.iter().map(|twin| twin.2.rate.value.clone())))
            });
            let ((action, passive), _, first) = same[0];
            Source {
                action: Arc::clone(action),
                passive,
                from,
                targets: targets.collect(),
                span: first.span.clone(),
            }
        };
        let mut sources: Vec<_> = steps.chunk_by(|a, b| a.0 == b.0).map(source).collect();
        sources.sort_by_key(|source| source.span.bytes().start);
        sources
    }

    /// Of one component.
    fn rate(&self) -> Expr {
        Expr::sum(self.targets.iter().map(|target| target.1.clone()))
    }

    fn chance(&self, rate: &Expr) -> Expr {
        // A weight of 0 blocks the action, as `0/0` is 0.
        if self.targets.len() == 1 && !self.passive {
            Expr::ONE
        } else {
            rate.clone() / self.rate()
        }
    }

    fn layer(&self) -> Layer {
        let outcome = |(to, rate): &(u32, Expr)| Outcome {
            moves: vec![(self.from, *to, 1)],
            links: Vec::new(),
            rate: rate.clone() * Expr::Count(self.from),
            share: self.chance(rate),
            span: self.span.clone(),
        };
        Layer {
            outcomes: self.targets.iter().map(outcome).collect(),
            apparent: self.rate() * Expr::Count(self.from),
            least: self.rate(),
        }
    }

    /// A broadcast can take a component only to one other place.
    fn leaves(&self) -> impl Iterator<Item = &(PopulationId, Expr)> {
        self.targets.iter().filter(|target| target.0 != self.from)
    }
}

pub fn has_both_kinds(sources: &[Source]) -> Option<&Span> {
    sources.windows(2).find(|pair| pair[0].from == pair[1].from).map(|pair| &pair[1].span)
}

/// Of components that act alone.
pub fn independent(sources: &[Source], several: bool) -> Offer {
    let layer = |passive| {
        Layer::join(
            sources.iter().filter(|source| source.passive == passive).map(Source::layer).collect(),
            passive,
        )
    };
    let (active, passive) = (layer(false), layer(true));
    let mixed =
        active.is_some() && passive.is_some() && (several || has_both_kinds(sources).is_some());
    Offer { active, passive, mixed }
}

/// Of `copies` components that all take part. The slowest of them sets the pace.
pub fn in_unison(sources: &[Source], copies: u32, may_broadcast: bool) -> Result<Offer> {
    let ways: Vec<_> = sources
        .iter()
        .flat_map(|source| source.targets.iter().map(move |target| (source, target)))
        .collect();
    let outcomes: f64 =
        (1..ways.len()).map(|more| (f64::from(copies) + more as f64) / more as f64).product();
    let (passive, span) = (sources[0].passive, &sources[0].span);
    let one_kind = sources.iter().all(|source| source.passive == passive);
    let mut layers = [Vec::new(), Vec::new()];
    if outcomes > FEW
        && may_broadcast
        && one_kind
        && sources.iter().all(|source| source.leaves().count() <= 1)
    {
        layers[usize::from(passive)].push(broadcast(sources, copies)?);
    } else {
        limits::check(
            outcomes as usize,
            limits::UNISON_OUTCOMES,
            "outcomes for the copies of an array that cooperate",
            span,
        )?;
        let mut numbers = vec![0; ways.len()];
        numbers[0] = copies;
        loop {
            let (layer, passive) = one_outcome(
                ways.iter()
                    .zip(&numbers)
                    .filter(|way| *way.1 > 0)
                    .map(|(&(source, target), &number)| (source, target, number))
                    .collect(),
            );
            layers[usize::from(passive)].push(layer);
            let Some(at) = numbers[..ways.len() - 1].iter().position(|&number| number > 0) else {
                break;
            };
            numbers[0] = std::mem::take(&mut numbers[at]) - 1;
            numbers[at + 1] += 1;
        }
    }
    let [active, passive] = layers;
    Ok(Offer { active: exclusive(active), passive: exclusive(passive), mixed: false })
}

/// Joins outcomes that have their shares already. Those of one state give its apparent rate once.
fn exclusive(parts: Vec<Layer>) -> Option<Layer> {
    let (mut seen, mut terms, mut floors) =
        (rustc_hash::FxHashSet::default(), Vec::new(), Vec::new());
    for part in &parts {
        terms.extend(seen.insert(&part.apparent).then(|| part.apparent.clone()));
        floors.extend((!floors.contains(&part.least)).then(|| part.least.clone()));
    }
    let (apparent, least) = (Expr::sum(terms), floors.into_iter().reduce(min)?);
    Some(Layer {
        outcomes: parts.into_iter().flat_map(|part| part.outcomes).collect(),
        apparent,
        least,
    })
}

fn at_least(number: u32, count: Expr) -> Expr {
    Expr::binary(Binary::LessOrEqual, Expr::number(number.into()), count)
}

/// So many components take each way. The flag says whether all are passive.
fn one_outcome(ways: Vec<(&Source, &(PopulationId, Expr), u32)>) -> (Layer, bool) {
    let passive = ways.iter().all(|way| way.0.passive);
    let (mut present, mut paces, mut log_share, mut blocked) =
        (Expr::ONE, Vec::new(), Vec::new(), Expr::ONE);
    for same in ways.chunk_by(|a, b| a.0.from == b.0.from) {
        let (source, all) = (same[0].0, same.iter().map(|way| way.2).sum());
        present = present * at_least(all, Expr::Count(source.from));
        match source.passive == passive {
            true => paces.push(source.rate()),
            false => blocked = blocked * positive(source.rate()),
        }
        // The multinomial law, with each factor near 1 so that none overflows.
        let log_factorial = |number: u32| libm::lgamma(f64::from(number) + 1.0);
        let log_ways =
            log_factorial(all) - same.iter().map(|way| log_factorial(way.2)).sum::<f64>();
        for &(_, (_, rate), number) in same.iter().filter(|_| source.targets.len() > 1) {
            let base = source.chance(rate) * Expr::number((log_ways / f64::from(all)).exp());
            log_share.push(
                Expr::number(number.into()) * Expr::unary(crate::model::expr::Unary::Log, base),
            );
        }
    }
    let pace = paces.into_iter().reduce(min).expect("some component takes part");
    let share = Expr::unary(crate::model::expr::Unary::Exp, Expr::sum(log_share));
    let rate = pace.clone() * blocked;
    let outcome = Outcome {
        moves: ways
            .iter()
            .map(|&(source, target, number)| (source.from, target.0, number))
            .collect(),
        links: Vec::new(),
        rate: rate.clone() * share.clone(),
        share: if passive { share * positive(pace.clone()) } else { share },
        span: ways[0].0.span.clone(),
    };
    (Layer { outcomes: vec![outcome], apparent: rate * present, least: pace }, passive)
}

fn broadcast(sources: &[Source], copies: u32) -> Result<Layer> {
    let span = &sources[0].span;
    limits::check(
        sources.len(),
        limits::DEPTH,
        "derivatives of an array that cooperate on one action",
        span,
    )?;
    let rates = || sources.iter().map(Source::rate);
    let fastest = rates()
        .reduce(|a, b| if a == b { a } else { Expr::binary(Binary::Max, a, b) })
        .expect("there is a source");
    let pace_of = |source: &Source| match source.rate() {
        rate if rate == fastest => rate,
        rate => Expr::conditional(Expr::Count(source.from), rate, fastest.clone()),
    };
    let ready = at_least(copies, Expr::sum(sources.iter().map(|source| Expr::Count(source.from))));
    let rate = sources.iter().map(pace_of).reduce(min).expect("there is a source") * ready;
    let links = sources.iter().filter_map(|source| {
        let (to, rate) = source.leaves().next()?;
        Some(Link {
            span: source.span.clone(),
            from: Some(source.from),
            to: Some(*to),
            weight: source.chance(rate),
            accept: Expr::ONE,
        })
    });
    let outcome = Outcome {
        moves: Vec::new(),
        links: links.collect(),
        rate: rate.clone(),
        share: positive(rate.clone()),
        span: span.clone(),
    };
    Ok(Layer {
        outcomes: vec![outcome],
        apparent: rate,
        least: rates().reduce(min).expect("there is a source"),
    })
}
