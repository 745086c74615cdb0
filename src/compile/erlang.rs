//! Turns a gamma delay of whole shape into exponential phases: the linear chain trick (MacDonald 1978).
//!
//! The delayed population keeps its place as the first phase, so that all arrivals are as they were.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::expr::{Binary, Call, whole};
use crate::model::tagging::for_each;
use crate::model::{
    Expr, Link, Move, PopulationId, PopulationModel, Transition, Trigger, Variate, parameters_in,
};

const MOST_PHASES: f64 = 64.0;

/// What the phases have added to a model.
#[derive(Debug, Default)]
pub(crate) struct Expansion {
    /// For each new transition, the one that it is a part of. A step between phases is part of none.
    pub origins: Vec<Option<usize>>,
    /// Of each delayed population, beginning with itself.
    pub phases: Vec<Vec<PopulationId>>,
    /// The transitions that are steps between phases.
    pub steps: Range<usize>,
}

/// For each delayed population, its phases in order.
struct Phases<'a>(BTreeMap<PopulationId, Vec<PopulationId>>, &'a str);

/// `who` needs the phases.
pub(super) fn expand<'e>(
    model: &mut PopulationModel,
    outputs: impl Iterator<Item = &'e mut Expr>,
    who: &str,
) -> Result<Expansion, Diagnostic> {
    let delays =
        model.transitions.iter().filter_map(|it| Some((it.delay()?.clone(), it.needs[0].0)));
    let (delays, mut phases) = (Vec::from_iter(delays), Phases(BTreeMap::new(), who));
    if delays.is_empty() {
        return Ok(Expansion::default());
    }
    let (varies, differs) = (model.varying(), model.followers(|it| it.definition.reads_counts()));
    for (delay, id) in &delays {
        phases.add(model, (delay, *id), &varies, &differs)?;
    }
    for event in model.events.iter().filter(|event| event.trigger != Trigger::Start) {
        if event.assignments.iter().any(|assignment| phases.0.contains_key(&assignment.0)) {
            return Err(
                phases.refusal("an event that sets the count of a delayed population", &event.span)
            );
        }
    }
    let mut transitions = std::mem::take(&mut model.transitions);
    model.expressions_mut().for_each(|expr| *expr = phases.rewrite(expr));
    outputs.for_each(|expr| *expr = phases.rewrite(expr));
    for audience in &mut model.audiences {
        let later = Vec::from_iter(audience.links.iter().flat_map(|link| phases.later_links(link)));
        audience.links.extend(later);
    }
    let mut added = Vec::new();
    for (id, transition) in transitions.iter_mut().enumerate() {
        added.extend(phases.steps(transition).map(|step| (step, None)));
        let mut parts = phases.split(transition)?;
        *transition = parts.swap_remove(0);
        added.extend(parts.into_iter().map(|part| (part, Some(id))));
    }
    added.sort_by_key(|(_, origin)| origin.is_some());
    let first = transitions.len();
    let steps = first..first + added.partition_point(|(_, origin)| origin.is_none());
    let (added, origins): (Vec<_>, _) = added.into_iter().unzip();
    transitions.extend(added);
    model.transitions = transitions;
    Ok(Expansion { origins, phases: phases.0.into_values().collect(), steps })
}

impl Phases<'_> {
    fn refusal(&self, what: &str, span: &Span) -> Diagnostic {
        let help = "use `ensemble --method ssa`, which takes any delay";
        Diagnostic::new(Code::Unsupported, format!("{} cannot take {what}", self.1))
            .at(span)
            .with_help(help)
    }

    /// `varies` marks the parameters that change in a run, and `differs` those that differ between runs.
    fn add(
        &mut self,
        model: &mut PopulationModel,
        (delay, id): (&Call, PopulationId),
        varies: &[bool],
        differs: &[bool],
    ) -> Result<(), Diagnostic> {
        let reads = |expr: &Expr, marked: &[bool]| {
            expr.reads_counts() || parameters_in(expr).into_iter().any(|id| marked[id])
        };
        let (population, [shape, rate]) = (model.populations[id as usize].clone(), delay.pair());
        let count = (!reads(&shape, varies) && !reads(&shape, differs))
            .then(|| shape.eval(&model.state(&[])));
        let count = count.and_then(whole).filter(|count| (1.0..=MOST_PHASES).contains(count));
        let obstacle = match (delay.variate(), count) {
            (Some(Variate::Constant), _) => "a delay of fixed length".into(),
            (Some(law), _) if law != Variate::Gamma => format!("a `{}` delay", law.name()),
            (_, None) => {
                format!("a `gamma` delay whose shape is no fixed whole number up to {MOST_PHASES}")
            }
            _ if reads(&rate, varies) => "a `gamma` delay whose rate changes in a run".into(),
            _ if population.bound.is_some() => "a delay on a population that has a bound".into(),
            _ if self.0.contains_key(&id) => "two delays on one population".into(),
            (_, Some(count)) => {
                let later = (2..=count as u32).map(|phase| {
                    model.add_population(
                        &format!("{} in phase {phase}", population.name),
                        population.family,
                    )
                });
                self.0.insert(id, [id].into_iter().chain(later).collect());
                return Ok(());
            }
        };
        Err(self.refusal(&obstacle, &delay.span))
    }

    /// A family's total has the phases by itself.
    fn rewrite(&self, expr: &Expr) -> Expr {
        expr.with_leaves(&mut |leaf| match leaf {
            Expr::Count(id) if let Some(all) = self.0.get(id) => {
                Expr::sum(all.iter().map(|&id| Expr::Count(id)))
            }
            _ => leaf.clone(),
        })
    }

    fn later_links(&self, link: &Link) -> impl Iterator<Item = Link> {
        let later = link.from.and_then(|from| self.0.get(&from)).map_or(&[][..], |all| &all[1..]);
        later.iter().map(|&phase| {
            let to = if link.to == link.from { Some(phase) } else { link.to };
            Link { from: Some(phase), to, ..link.clone() }
        })
    }

    /// From each phase of its delay to the next.
    fn steps(&self, delayed: &Transition) -> impl Iterator<Item = Transition> {
        delayed.delay().into_iter().flat_map(|delay| {
            self.0[&delayed.needs[0].0].windows(2).map(|pair| {
                let step = Move { from: pair[0], to: Some(pair[1]) };
                Transition::of_agent(
                    delayed.action.clone(),
                    &delayed.span,
                    step,
                    delay.arguments[1].clone(),
                )
            })
        })
    }

    /// One part for each phase that it can take a member from.
    fn split(&self, whole: &Transition) -> Result<Vec<Transition>, Diagnostic> {
        let (mut rate, mut parts) = (whole.rate.clone(), vec![(whole.clone(), Expr::ONE)]);
        for &(id, need) in &whole.needs {
            let Some(all) = self.0.get(&id) else { continue };
            let change =
                whole.update.iter().find(|change| change.0 == id).map_or(0, |change| change.1);
            let sources = match whole.delay() {
                Some(delay) => {
                    rate = delay.arguments[1].clone();
                    &all[all.len() - 1..]
                }
                None if change >= 0 => {
                    // The member stays in its phase, and may be in any.
                    if need > 1 || for_each(&rate, id) == rate.clone() / Expr::Count(id) {
                        let (least, count) = (Expr::number(need.into()), Expr::Count(id));
                        rate = Expr::conditional(
                            Expr::binary(Binary::LessOrEqual, least, count),
                            rate,
                            Expr::ZERO,
                        );
                    }
                    parts.iter_mut().for_each(|part| part.0.needs.retain(|need| need.0 != id));
                    continue;
                }
                None if need == 1 => {
                    rate = for_each(&rate, id);
                    all
                }
                None => {
                    return Err(self.refusal(
                        "a rule that takes several of a delayed population",
                        &whole.span,
                    ));
                }
            };
            let in_each = parts.iter().flat_map(|(part, members)| {
                sources.iter().map(move |&phase| {
                    (taking_from(part, id, phase), members.clone() * Expr::Count(phase))
                })
            });
            parts = in_each.collect();
        }
        let rate = self.rewrite(&rate);
        Ok(parts
            .into_iter()
            .map(|(part, members)| Transition { rate: rate.clone() * members, ..part })
            .collect())
    }
}

fn taking_from(whole: &Transition, first: PopulationId, phase: PopulationId) -> Transition {
    let mut part = whole.clone();
    part.needs.iter_mut().filter(|need| need.0 == first).for_each(|need| need.0 = phase);
    part.needs.sort_unstable();
    part.also_change([(first, 1), (phase, -1)]);
    part.actor = whole.actor.map(|actor| Move { from: phase, ..actor });
    part
}
