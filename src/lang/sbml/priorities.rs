//! The order of events that fire together.
//!
//! Engines fire all that are triggered, in the order of the list. A priority or a trigger that is
//! not persistent is accepted only where some order of the list is sure to do the same.

use rustc_hash::FxHashSet;

use super::xml::Element;
use super::{Reader, refusal};
use crate::lang::Result;
use crate::model::{Event, Expr, PopulationId, Trigger};

pub struct Ranked<'d> {
    pub event: Event,
    pub element: Element<'d>,
    /// With its value, if that is constant.
    pub priority: Option<(Element<'d>, Option<f64>)>,
    /// The trigger, if it is not persistent.
    pub lapsing: Option<Element<'d>>,
}

impl Ranked<'_> {
    fn rank(&self) -> Option<f64> {
        self.priority?.1.filter(|rank| !rank.is_nan())
    }
}

/// The populations that an event touches.
struct Footprint {
    time: Option<f64>,
    watches: FxHashSet<PopulationId>,
    /// By its assignments.
    reads: FxHashSet<PopulationId>,
    writes: FxHashSet<PopulationId>,
    reads_first: bool,
}

impl Footprint {
    fn of(event: &Event) -> Self {
        let (time, watches) = match &event.trigger {
            Trigger::At(time) | Trigger::Every(time, _) => (Some(*time), FxHashSet::default()),
            Trigger::Start => (Some(0.0), FxHashSet::default()),
            Trigger::When { condition, .. } => (None, counts_in([condition])),
        };
        let reads = counts_in(event.assignments.iter().map(|(_, value)| value));
        let writes = event.assignments.iter().map(|&(population, _)| population).collect();
        Self { time, watches, reads, writes, reads_first: event.reads_first }
    }

    /// Whether it can trigger or cancel the other.
    fn sways(&self, other: &Self) -> bool {
        !self.writes.is_disjoint(&other.watches)
    }

    /// Whether the result can depend on which of the two fires first. In a `cascade`, they may be
    /// triggered in different states.
    fn conflicts_with(&self, other: &Self, cascade: bool) -> bool {
        let feeds = |a: &Self, b: &Self| {
            a.sways(b) || ((cascade || !b.reads_first) && !a.writes.is_disjoint(&b.reads))
        };
        let can_coincide = self.time.zip(other.time).is_none_or(|(a, b)| a == b);
        can_coincide
            && (!self.writes.is_disjoint(&other.writes) || feeds(self, other) || feeds(other, self))
    }
}

fn counts_in<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> FxHashSet<PopulationId> {
    let mut found = FxHashSet::default();
    for expr in exprs {
        expr.for_each_leaf(&mut |leaf| {
            if let Expr::Count(id) = leaf {
                found.insert(*id);
            }
        });
    }
    found
}

impl Reader<'_> {
    pub(super) fn add_in_order(&mut self, mut events: Vec<Ranked>) -> Result<()> {
        if events.iter().any(|event| event.priority.is_some() || event.lapsing.is_some()) {
            self.check_pairs(&events)?;
        }
        let rank = |event: &Ranked| event.rank().unwrap_or(f64::NEG_INFINITY);
        events.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        self.model.events = events.into_iter().map(|ranked| ranked.event).collect();
        Ok(())
    }

    fn check_pairs(&mut self, events: &[Ranked]) -> Result<()> {
        let prints: Vec<_> = events.iter().map(|ranked| Footprint::of(&ranked.event)).collect();
        let size: usize = prints.iter().map(|print| 1 + print.writes.len()).sum();
        self.spend(size.saturating_mul(events.len()), events[0].element)?;
        let all = 0..events.len();
        let pairs = || all.clone().flat_map(|a| all.clone().map(move |b| (a, b)));
        let pairs = || pairs().filter(|(a, b)| a != b);
        // An event that another triggers would have to jump the queue.
        let cascade = pairs().any(|(a, b)| prints[a].sways(&prints[b]));
        for (a, b) in pairs() {
            let (event, other) = (&events[a], &events[b]);
            let is_settled =
                !cascade && event.rank().zip(other.rank()).is_some_and(|(a, b)| a != b);
            let (what, span, help) = match (event.lapsing, event.priority) {
                (Some(trigger), _) if prints[b].sways(&prints[a]) => (
                    "`persistent=\"false\"`",
                    trigger.span_of("persistent"),
                    "write `persistent=\"true\"` if the two never fire at one instant",
                ),
                (_, Some((priority, _)))
                    if !is_settled && prints[a].conflicts_with(&prints[b], cascade) =>
                {
                    (
                        "the `<priority>`",
                        priority.span(),
                        "priorities must be different constants, and no event may trigger another\n\
                         without priorities, events fire in the order of the file",
                    )
                }
                _ => continue,
            };
            let what = format!("{what} in the {}", event.element.describe());
            let error = refusal(what, &span, help);
            return Err(error.also(&other.element.span(), "it could matter beside this event"));
        }
        Ok(())
    }
}
