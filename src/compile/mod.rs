//! From a model to flat tables, which both devices read, and to WGSL.

mod alias;
mod channels;
mod choice;
mod columns;
mod drafts;
mod export;
mod formula;
mod ranges;
mod steps;
mod trend;
mod walks;
pub(crate) mod wgsl;

use std::sync::Arc;

use crate::diagnostics::{Code, Diagnostic};
use crate::model::{Model, Observable};
pub(crate) use alias::table as alias_table;
pub(crate) use channels::Channels;
pub use choice::Algorithm;
use choice::Choice;
pub(crate) use columns::Columns;
pub(crate) use formula::{Formula, Formulas};
use ranges::Ranges;
pub(crate) use steps::{Guard, Reach, Reception, Step, Steps};
pub(crate) use walks::{CROWD, Walks, places};

/// A count in a run's state: the populations, then the totals that rates read.
pub(crate) type Slot = u32;

/// Consecutive rows of a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Rows(pub u32, pub u32);

impl Rows {
    pub fn append<T>(table: &mut Vec<T>, rows: impl IntoIterator<Item = T>) -> Self {
        let start = table.len() as u32;
        table.extend(rows);
        Self(start, table.len() as u32)
    }

    #[inline(always)]
    pub fn of<T>(self, table: &[T]) -> &[T] {
        &table[self.0 as usize..self.1 as usize]
    }

    pub fn len(self) -> u32 {
        self.1 - self.0
    }
}

/// All that an engine needs to simulate a model.
#[derive(Debug)]
pub(crate) struct Program {
    pub model: Arc<Model>,
    pub algorithm: Algorithm,
    /// Why this algorithm, as a clause.
    pub reason: String,
    /// The count of each slot at time 0.
    pub initial: Vec<u32>,
    /// The slots that nothing keeps from overflowing.
    pub unbounded: Vec<Slot>,
    pub formulas: Formulas,
    pub steps: Steps,
    /// Empty but for thinning and the tree.
    pub channels: Channels,
    /// Empty but for walkers.
    pub walks: Walks,
    pub columns: Columns,
}

impl Program {
    pub fn compile(
        model: &Arc<Model>,
        observables: Vec<Observable>,
        wanted: Algorithm,
    ) -> Result<Self, Diagnostic> {
        refuse_what_is_not_simulated(model)?;
        let ranges = Ranges::of(model);
        let program = Self::build(model, &ranges, Choice::new(model, &ranges, wanted)?)?;
        let instead = (wanted == Algorithm::Auto && program.algorithm == Algorithm::Tree)
            .then(|| Choice::instead_of_tree(model, &ranges));
        let program = match instead.flatten() {
            Some(choice) => Self::build(model, &ranges, choice)?,
            None => program,
        };
        Ok(Self { columns: Columns::plan(model, observables), ..program })
    }

    fn build(model: &Arc<Model>, ranges: &Ranges, mut choice: Choice) -> Result<Self, Diagnostic> {
        let mut builder = formula::Builder::new(model);
        let mut steps = Steps::lay_out(model, ranges, &choice.drafts, &mut builder);
        let (formulas, totals) = builder.finish();
        let (initial, unbounded) = ranges.slots(model, &totals)?;
        steps.add_totals(model, &totals)?;
        let channels = match choice.needs_channels() {
            true => Channels::group(ranges, &choice.drafts, &steps, &formulas, &initial),
            false => Channels::default(),
        };
        choice.settle(&channels);
        Ok(Self {
            model: Arc::clone(model),
            algorithm: choice.algorithm,
            reason: choice.reason,
            initial,
            unbounded,
            formulas,
            steps,
            channels,
            walks: choice.walks,
            columns: Columns::default(),
        })
    }

    /// Where a step of slot `from`'s channel takes one agent, if that is all that it ever does.
    pub fn plain_move(&self, from: Slot, id: u32) -> Option<Slot> {
        let step = &self.steps.steps[id as usize];
        let plain = matches!(step.reach, Reach::Nobody) && self.channels.bounds[id as usize] == 0.0;
        match *step.changes.of(&self.steps.changes) {
            [a, b] | [b, a] if plain && (a.slot, a.by, b.by) == (from, -1, 1) => Some(b.slot),
            _ => None,
        }
    }
}

fn refuse_what_is_not_simulated(model: &Model) -> Result<(), Diagnostic> {
    let scheduled = model.parameters.iter().find(|parameter| parameter.schedule.is_some());
    let (what, span) = match (scheduled, model.events.first()) {
        (Some(parameter), _) => ("parameters that change with time", &parameter.span),
        (None, Some(event)) => ("`at` and `when` events", &event.span),
        (None, None) => return Ok(()),
    };
    Err(Diagnostic::new(Code::Unsupported, format!("this version does not simulate {what}"))
        .at(span)
        .with_help("a transition's rate can depend on counts and on constant parameters"))
}
