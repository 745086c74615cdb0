//! Expressions in the mean field, as a single agent sees it.

use super::moments::Piece;
use crate::model::expr::Leaves;
use crate::model::property::Atom;
use crate::model::{PopulationId, PopulationModel};

/// The least mean of the agent's own state. A rate for one agent is a quotient, which needs it.
pub(super) const PRESENCE: f64 = 1e-7;

pub(super) struct Means<'a> {
    model: &'a PopulationModel,
    parameters: &'a [f64],
    means: Vec<f64>,
    totals: Vec<f64>,
    time: f64,
    /// Where the agent is, if there is one.
    pub state: Option<PopulationId>,
    /// The truth of each nested operator for it.
    pub nested: Vec<bool>,
}

impl<'a> Means<'a> {
    pub fn new(model: &'a PopulationModel, piece: &'a Piece, time: f64) -> Self {
        let (parameters, means) = (&*piece.parameters, piece.means_at(time));
        let totals = model
            .families
            .iter()
            .map(|family| family.members.iter().map(|&id| means[id as usize]).sum());
        Self {
            model,
            parameters,
            totals: totals.collect(),
            means,
            time,
            state: None,
            nested: Vec::new(),
        }
    }
}

impl Leaves<f64> for Means<'_> {
    fn parameter(&self, id: u32) -> f64 {
        self.parameters[id as usize]
    }

    fn time(&self) -> f64 {
        self.time
    }

    fn count(&self, id: u32) -> f64 {
        match Atom::of(id, self.model) {
            Atom::Count(id) if self.state == Some(id) => self.means[id as usize].max(PRESENCE),
            Atom::Count(id) => self.means[id as usize],
            Atom::Is(id) => (self.state == Some(id)).into(),
            Atom::Nested(place) => self.nested[place].into(),
        }
    }

    fn total(&self, id: u32) -> f64 {
        let holds_agent =
            self.state.is_some_and(|state| self.model.populations[state as usize].family == id);
        self.totals[id as usize].max(if holds_agent { PRESENCE } else { 0.0 })
    }
}
