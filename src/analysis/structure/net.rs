//! The model as a place/transition net, with a column for each labelled activity.
//!
//! Every path of the model is a firing sequence of the net, so what holds of the net holds of the
//! model. The net has more sequences, since it knows nothing of rates.

use std::collections::{BTreeMap, BTreeSet};

use dashu_int::IBig;
use rustc_hash::FxHashMap;

use super::budget::Budget;
use super::simplex::{Side, Simplex, Stop};
use super::terms::{Terms, gather};
use crate::analysis::timeline::Timeline;
use crate::diagnostics::{Code, Diagnostic};
use crate::model::expr::Leaves;
use crate::model::{
    AudienceId, Effect, Expr, Link, PopulationId, PopulationModel, Transition, link_update, net,
};

const MOST_COLUMNS: usize = 1_000_000;

#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// A transition, without a broadcast's listeners.
    Firing(usize),
    /// A transition that picks this link, which is applied or not.
    Pick { transition: usize, link: usize, taken: bool },
    /// One listener takes a broadcast.
    Reception(AudienceId),
    /// An event adds or removes one.
    Event,
}

pub(super) struct Column {
    pub name: String,
    pub origin: Origin,
    /// Both are sorted, with no zero.
    pub pre: Vec<(PopulationId, u32)>,
    pub change: Vec<(PopulationId, i32)>,
}

pub(super) struct Net<'a> {
    /// After the places, its populations have the phases of schedules.
    pub model: &'a PopulationModel,
    pub transitions: &'a [Transition],
    pub initial: &'a [u32],
    pub places: usize,
    pub has_events: bool,
    pub columns: Vec<Column>,
    /// The column of each link of a broadcast's audience, if it can change anything.
    pub receptions: FxHashMap<AudienceId, Vec<Option<usize>>>,
}

impl Column {
    fn new(
        name: String,
        origin: Origin,
        needs: impl IntoIterator<Item = (PopulationId, u32)>,
        change: Vec<(PopulationId, i32)>,
    ) -> Self {
        let mut pre = BTreeMap::<_, u32>::new();
        let taken =
            change.iter().filter(|change| change.1 < 0).map(|&(id, by)| (id, by.unsigned_abs()));
        for (id, least) in needs.into_iter().chain(taken).filter(|need| need.1 > 0) {
            pre.insert(id, least.max(pre.get(&id).copied().unwrap_or(0)));
        }
        Self { name, origin, pre: pre.into_iter().collect(), change }
    }

    pub fn post(&self) -> Vec<(PopulationId, u32)> {
        let mut post: BTreeMap<_, _> = self.pre.iter().copied().collect();
        for &(id, by) in &self.change {
            post.insert(id, post.get(&id).copied().unwrap_or(0).saturating_add_signed(by));
        }
        post.into_iter().filter(|entry| entry.1 > 0).collect()
    }

    pub fn transition(&self) -> Option<usize> {
        match self.origin {
            Origin::Firing(transition) | Origin::Pick { transition, .. } => Some(transition),
            Origin::Reception(_) | Origin::Event => None,
        }
    }
}

impl Leaves<Expr> for Net<'_> {
    fn parameter(&self, id: u32) -> Expr {
        Expr::number(self.model.parameters[id as usize].value)
    }

    fn count(&self, id: u32) -> Expr {
        Expr::Count(id)
    }

    fn total(&self, id: u32) -> Expr {
        self.model.total(id)
    }

    fn lookup(&self, id: u32, levels: &[crate::model::expr::Number]) -> Expr {
        Expr::Lookup(id, levels.into())
    }
}

impl<'a> Net<'a> {
    /// `source` is the model as it was read.
    pub fn new(source: &PopulationModel, timeline: &'a Timeline) -> Result<Self, Diagnostic> {
        let mut net = Self {
            model: timeline.model(),
            transitions: timeline.transitions(),
            initial: timeline.initial(),
            places: source.populations.len(),
            has_events: !source.events.is_empty(),
            columns: Vec::new(),
            receptions: FxHashMap::default(),
        };
        for (number, transition) in timeline.transitions().iter().enumerate() {
            net.add(number, transition);
            if net.columns.len() > MOST_COLUMNS {
                let message = format!("the model has more than {MOST_COLUMNS} labelled activities");
                return Err(Diagnostic::new(Code::TooLarge, message)
                    .at(&transition.span)
                    .with_help("analyse a smaller instance, with `--set`"));
            }
        }
        let assigned = source.events.iter().flat_map(|event| &event.assignments);
        for id in assigned.map(|assignment| assignment.0).collect::<BTreeSet<_>>() {
            net.columns.extend(
                [1, -1].map(|by| Column::new("event".into(), Origin::Event, [], vec![(id, by)])),
            );
        }
        net.label();
        Ok(net)
    }

    pub fn links(&self, transition: &Transition) -> &'a [Link] {
        self.model.state(&[]).links(transition)
    }

    fn add(&mut self, number: usize, sender: &Transition) {
        let (links, needs) = (self.links(sender), || sender.needs.iter().copied());
        if !matches!(sender.effect, Effect::Choice(_)) {
            self.columns.push(Column::new(
                sender.action.to_string(),
                Origin::Firing(number),
                needs(),
                sender.update.to_vec(),
            ));
        }
        match sender.effect {
            Effect::Broadcast(audience) if !self.receptions.contains_key(&audience) => {
                let column = |link: &Link| {
                    let change =
                        Some(net(link_update(link))).filter(|change| !change.is_empty())?;
                    self.columns.push(Column::new(
                        format!("?{}", sender.action),
                        Origin::Reception(audience),
                        [],
                        change,
                    ));
                    Some(self.columns.len() - 1)
                };
                let columns = links.iter().map(column).collect();
                self.receptions.insert(audience, columns);
            }
            Effect::Choice(_) => {
                for (place, link) in links.iter().enumerate() {
                    let listener = link.from.map(|from| {
                        (from, 1 + u32::from(sender.sender_population() == Some(from)))
                    });
                    let accept = link.accept.eval::<Expr>(self).as_number();
                    for taken in
                        [true, false].into_iter().filter(|&taken| accept != Some(f64::from(!taken)))
                    {
                        let change = net(sender
                            .update
                            .iter()
                            .copied()
                            .chain(link_update(link).filter(|_| taken)));
                        let origin = Origin::Pick { transition: number, link: place, taken };
                        self.columns.push(Column::new(
                            sender.action.to_string(),
                            origin,
                            needs().chain(listener),
                            change,
                        ));
                    }
                }
            }
            _ => {}
        }
    }

    pub fn name(&self, place: u32) -> &'a str {
        &self.model.populations[place as usize].name
    }

    /// Tells the columns of one action apart, as in `serve{Busy+Queue->Idle}`.
    fn label(&mut self) {
        let mut uses = FxHashMap::<_, usize>::default();
        self.columns.iter().for_each(|column| *uses.entry(column.name.clone()).or_default() += 1);
        let side = |net: &Self, arcs: &[(u32, u32)]| {
            let term = |&(id, number): &(u32, u32)| {
                if number == 1 { net.name(id).into() } else { format!("{number}*{}", net.name(id)) }
            };
            if arcs.is_empty() {
                "0".into()
            } else {
                arcs.iter().map(term).collect::<Vec<String>>().join("+")
            }
        };
        for at in 0..self.columns.len() {
            let column = &self.columns[at];
            if uses[&column.name] > 1 {
                let name = format!(
                    "{}{{{}->{}}}",
                    column.name,
                    side(self, &column.pre),
                    side(self, &column.post())
                );
                let twins = *uses.entry(name.clone()).and_modify(|twins| *twins += 1).or_insert(1);
                self.columns[at].name = if twins > 1 { format!("{name}#{twins}") } else { name };
            }
        }
    }

    /// For each place, its change in each column.
    pub fn rows(&self) -> Vec<Terms> {
        let mut rows = vec![Terms::new(); self.places];
        for (at, column) in (0..).zip(&self.columns) {
            column.change.iter().for_each(|&(id, by)| rows[id as usize].push((at, by.into())));
        }
        rows
    }

    pub fn initial_value(&self, sum: &Terms) -> IBig {
        sum.iter().map(|(id, weight)| weight * self.initial[*id as usize]).sum()
    }

    /// The places within their declared bounds, at their initial counts, and then these variables.
    pub fn counts(&self, more: impl IntoIterator<Item = IBig>) -> Result<Simplex, Stop> {
        let values = self.initial[..self.places].iter().map(|&count| count.into()).chain(more);
        let mut simplex = Simplex::new(values.collect(), Budget::AMPLE);
        for (id, population) in (0..).zip(&self.model.populations[..self.places]) {
            population
                .bound
                .map_or(Ok(()), |bound| simplex.limit(id, Side::Most, &bound.into(), 0))?;
        }
        Ok(simplex)
    }

    /// Its variables are the places, how often each column has fired, and the number 1.
    pub fn state_equation(&self) -> Result<Simplex, Stop> {
        let mut simplex =
            self.counts(self.columns.iter().map(|_| IBig::ZERO).chain([IBig::ONE]))?;
        let (first, one) = (self.places as u32, (self.places + self.columns.len()) as u32);
        [Side::Least, Side::Most]
            .into_iter()
            .try_for_each(|side| simplex.limit(one, side, &IBig::ONE, 0))?;
        for (id, row) in (0..).zip(self.rows()) {
            let firings = row.into_iter().map(|(column, by)| (first + column, by));
            simplex
                .equate(id, &gather(firings.chain([(one, self.initial[id as usize].into())])))?;
        }
        Ok(simplex)
    }
}
