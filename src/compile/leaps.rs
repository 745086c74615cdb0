//! What tau-leaping needs beyond the steps: how far each count may move before a rate feels it.

use std::fmt;

use rustc_hash::FxHashSet;
use serde::Serialize;

use super::drafts::Draft;
use super::formula::Builder;
use super::{Change, Formula, Formulas, Rows, Slot, Step, Steps};
use crate::model::expr::{Binary, Unary};
use crate::model::{Expr, MAX_COUNT, Model};

/// How events are simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Exactly, one event at a time.
    #[default]
    Ssa,
    /// Tau-leaping: many events at once while the rates hardly change, and exactly otherwise.
    Tau,
    /// As `Tau`, but a fast transition between large populations is a flow without noise. Standard
    /// deviations leave that noise out.
    Hybrid,
    /// Exactly, with a clock for every agent. Slow, only on the CPU, and meant as a check.
    Agents,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Method::Ssa => "ssa",
            Method::Tau => "tau",
            Method::Hybrid => "hybrid",
            Method::Agents => "agents",
        })
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Leaping {
    /// The share by which a rate may change in half a leap.
    pub epsilon: f64,
    /// The count from which a population may flow. None for plain tau-leaping.
    pub threshold: Option<u32>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Leaps {
    pub settings: Leaping,
    /// One for each slot that a step changes and that something reads.
    pub leeways: Vec<Leeway>,
    /// A guard holds on one side of an edge: from it on, or below it.
    pub edges: Vec<u32>,
    pub watches: Vec<Watch>,
    /// For each change, the count that it must not pass: from above if it takes, else from below.
    pub limits: Vec<Option<u32>>,
    /// A leap takes about as long as this many exact events.
    pub cost: u32,
    /// The proposals of an exact stretch, enough to pay for setting it up.
    pub stretch: u32,
}

/// A slot's leeway is the change of its count that would change a rate by its own size. It is at
/// most `share` of the count, and at most the distance to an edge.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Leeway {
    pub slot: Slot,
    /// None if only guards read the slot.
    pub share: Option<f64>,
    /// Whether the share is a half only because a rate is this count times another. The two may
    /// then split the change of that rate unevenly.
    pub paired: bool,
    pub edges: Rows,
    pub watches: Rows,
}

/// A general formula. A leeway is halved until moving the count by `reach` of it, either way,
/// changes the formula by no more than a third.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Watch {
    pub formula: Formula,
    pub reach: f64,
}

/// The parts of a model's formulas that are not smooth.
#[derive(Default)]
pub(super) struct Breaks {
    /// Each turns from 0 to 1 or back at a threshold.
    tests: Vec<Formula>,
    /// Remainders, which can change with every single count.
    teeth: Vec<Formula>,
    seen: FxHashSet<Expr>,
}

impl Breaks {
    pub fn of(model: &Model, drafts: &[Draft], builder: &mut Builder) -> Self {
        let links = model.audiences.iter().flat_map(|audience| &audience.links);
        let exprs = links.flat_map(|link| [&link.weight, &link.accept]);
        let mut breaks = Self::default();
        exprs
            .chain(drafts.iter().map(|draft| &draft.rate))
            .for_each(|expr| breaks.find(expr, builder));
        breaks
    }

    fn find(&mut self, expr: &Expr, builder: &mut Builder) {
        use Binary::{And, Equal, Less, LessOrEqual, Mod, NotEqual, Or, Rem};
        if !expr.reads_counts() {
            return;
        }
        match (expr, expr.children()) {
            (Expr::Binary(Less | LessOrEqual, _), _) => self.add(expr.clone(), builder),
            (Expr::Binary(Equal | NotEqual, _), [a, b]) => self.add_sides(a, b, builder),
            (Expr::Binary(Mod | Rem, _), _) => self.teeth.push(builder.formula(expr)),
            (Expr::Binary(And | Or, _), tests) => {
                tests.iter().for_each(|test| self.add_test(test, builder))
            }
            (Expr::If(_) | Expr::Unary(Unary::Not, _), [test, ..]) => self.add_test(test, builder),
            _ => {}
        }
        expr.children().iter().for_each(|child| self.find(child, builder));
    }

    /// A number that stands for a truth is compared with 0.
    fn add_test(&mut self, test: &Expr, builder: &mut Builder) {
        match test {
            Expr::Binary(op, _) if op.gives_truth() => {}
            Expr::Count(_) | Expr::Total(_) => {}
            _ => self.add_sides(test, &Expr::ZERO, builder),
        }
    }

    /// A trial could step over an equality, but not over both its sides.
    fn add_sides(&mut self, a: &Expr, b: &Expr, builder: &mut Builder) {
        self.add(Expr::binary(Binary::Less, a.clone(), b.clone()), builder);
        self.add(Expr::binary(Binary::Less, b.clone(), a.clone()), builder);
    }

    fn add(&mut self, test: Expr, builder: &mut Builder) {
        if test.reads_counts() && self.seen.insert(test.clone()) {
            self.tests.push(builder.formula(&test));
        }
    }
}

/// What reads one slot.
#[derive(Clone, Default)]
struct Readers {
    share: Option<f64>,
    /// Whether something other than a product of two counts needs a share below 1.
    strict: bool,
    edges: Vec<u32>,
    watches: Vec<Watch>,
}

impl Readers {
    fn narrow(&mut self, share: f64, in_pair: bool) {
        self.strict |= share < 1.0 && !in_pair;
        self.share = Some(self.share.map_or(share, |old| old.min(share)));
    }
}

fn readers_by_slot(
    steps: &Steps,
    formulas: &Formulas,
    breaks: &Breaks,
    slots: usize,
) -> Vec<Readers> {
    let mut readers = vec![Readers::default(); slots];
    // A rate of order n changes n times as fast as its counts (Cao, Gillespie and Petzold 2006).
    let share = |step: &Step| match (step.rate, step.reach.links().len()) {
        (Formula::Linear(..), 0) => 1.0,
        _ => 0.5,
    };
    let is_pair = |step: &Step| matches!((step.rate, step.reach.links().len()), (Formula::Bilinear(_, a, b), 0) if a != b);
    for step in steps.steps.iter().filter(|step| is_pair(step)) {
        formulas
            .reads(&step.rate)
            .into_iter()
            .for_each(|slot| readers[slot as usize].narrow(0.5, true));
    }
    let rates =
        steps.steps.iter().filter(|step| !is_pair(step)).map(|step| (&step.rate, share(step)));
    let of_links = steps.links.iter().flat_map(|link| [&link.weight, &link.accept]);
    let smooth = rates.chain(of_links.map(|formula| (formula, 0.5)));
    let smooth = smooth.map(|(formula, share)| (formula, share, 0.25));
    let tests = breaks.tests.iter().map(|formula| (formula, 0.5, 1.0));
    let teeth = breaks.teeth.iter().map(|formula| (formula, 0.0, 1.0));
    for (&formula, share, reach) in tests.chain(teeth).chain(smooth) {
        let watch = matches!(formula, Formula::General { .. }).then_some(Watch { formula, reach });
        for slot in formulas.reads(&formula) {
            readers[slot as usize].narrow(share, false);
            readers[slot as usize].watches.extend(watch);
        }
    }
    steps
        .links
        .iter()
        .filter_map(|link| link.from)
        .for_each(|from| readers[from as usize].narrow(0.5, false));
    for guard in &steps.guards {
        let edges = &mut readers[guard.slot as usize].edges;
        edges.extend((guard.least > 0).then_some(guard.least));
        edges.extend((guard.most < MAX_COUNT).then_some(guard.most + 1));
    }
    readers
}

fn limits(steps: &Steps, populations: usize) -> Vec<Option<u32>> {
    // A total is safe as long as its members are.
    let floor =
        |change: &Change| (change.by < 0 && (change.slot as usize) < populations).then_some(0);
    let mut limits: Vec<_> = steps.changes.iter().map(floor).collect();
    for step in &steps.steps {
        let guards = step.guards.of(&steps.guards);
        for (row, change) in (step.changes.0 as usize..).zip(step.changes.of(&steps.changes)) {
            match guards.iter().find(|guard| guard.slot == change.slot) {
                Some(guard) if change.by < 0 => {
                    limits[row] = Some(guard.least.saturating_add_signed(change.by))
                }
                Some(guard) if guard.most < MAX_COUNT => {
                    limits[row] = Some(guard.most + change.by as u32)
                }
                _ => {}
            }
        }
    }
    limits
}

impl Leaps {
    pub(super) fn plan(
        settings: Leaping,
        model: &Model,
        (steps, formulas): (&Steps, &Formulas),
        breaks: &Breaks,
        slots: usize,
    ) -> Self {
        let mut changed = vec![false; slots];
        steps.changes.iter().for_each(|change| changed[change.slot as usize] = true);
        let (mut leeways, mut edges, mut watches) = (Vec::new(), Vec::new(), Vec::new());
        for (slot, mut readers) in (0..).zip(readers_by_slot(steps, formulas, breaks, slots)) {
            if changed[slot as usize] && (readers.share.is_some() || !readers.edges.is_empty()) {
                readers.edges.sort_unstable();
                readers.edges.dedup();
                let paired = readers.share == Some(0.5)
                    && !readers.strict
                    && readers.edges.iter().all(|&edge| edge == 1);
                let (edges, watches) = (
                    Rows::append(&mut edges, readers.edges),
                    Rows::append(&mut watches, readers.watches),
                );
                leeways.push(Leeway { slot, share: readers.share, paired, edges, watches });
            }
        }
        let links: f64 = steps.steps.iter().map(|step| f64::from(step.reach.links().len())).sum();
        let count = steps.steps.len().max(1) as f64;
        let work = 2.0 + 2.0 * count + links + watches.len() as f64;
        let cost = (work / (1.0 + links / (4.0 * count))).min(1e7) as u32;
        let stretch = 128 + 16 * (cost + slots as u32);
        Self {
            settings,
            leeways,
            edges,
            watches,
            limits: limits(steps, model.populations.len()),
            cost,
            stretch,
        }
    }
}
