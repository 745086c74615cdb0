//! The city as an ordinary model.
//!
//! A customer takes a bike into `Leaving`, which is the first phase of a journey. One transition then
//! picks the destination and the phases left, and `Riding` counts those down. So there is a
//! population for each destination and phase, and none for a pair of stations.

use std::sync::Arc;

use super::city::{Fitted, Journey};
use super::snapshot::State;
use crate::diagnostics::{Source, Span};
use crate::model::expr::Binary;
use crate::model::{
    self, Audience, Effect, Event, Expr, Family, Link, Move, Observable, Parameter, Population,
    PopulationId, Schedule, Transition, Trigger,
};

/// The weight of an outcome that is meant for when no other is possible. With it, a choice is never
/// blocked, so its rate need not follow the counts.
const LAST_RESORT: f64 = 1e-18;
/// A rider who is turned away is this many times as likely to take one free station as the next further.
const NEARNESS: f64 = 3.0;
/// Riders who are under way at the start have their destinations drawn this many times as fast as a phase ends.
pub const HASTE: f64 = 16.0;

/// A time in which nothing is changed from outside.
pub struct Period {
    /// In minutes.
    pub start: f64,
    pub slot: usize,
    /// For each station, a factor on its pickups, and whether it is closed. Empty if nothing is changed.
    pub changes: Vec<(f64, bool)>,
}

/// Moves as many of its bikes as are there and have room. Without a station, it is from or to a depot.
pub struct Truck {
    pub time: f64,
    pub from: Option<usize>,
    pub to: Option<usize>,
    pub bikes: u32,
}

/// Riders under way, each of whom has one of these destinations and numbers of phases left, by weight.
#[derive(Clone)]
pub struct Riders {
    pub count: u32,
    pub outcomes: Vec<(u32, u8, f64)>,
}

pub struct Setting {
    pub states: Vec<State>,
    pub periods: Vec<Period>,
    pub trucks: Vec<Truck>,
    pub riders: Vec<Riders>,
    pub minutes: f64,
}

pub struct Network {
    pub model: crate::Model,
    /// For each station: its bikes, the customers whom it has lost, and the riders it has turned away.
    pub bikes: Vec<Observable>,
    pub lost: Vec<Observable>,
    pub diverted: Vec<Observable>,
    /// All who have come for a bike.
    pub customers: Observable,
}

struct Builder<'a> {
    city: &'a Fitted,
    setting: &'a Setting,
    model: model::Model,
    span: Span,
}

/// The populations of one station.
struct Site {
    bikes: PopulationId,
    lost: PopulationId,
    /// Riders who have just found it full, those who have left it so, and those who try it later.
    turned: PopulationId,
    diverted: PopulationId,
    seeking: PopulationId,
    /// With one phase left, then with two, and so on.
    riding: Vec<PopulationId>,
    /// 1 while it takes a bike.
    room: Expr,
}

impl Builder<'_> {
    fn population(
        &mut self,
        family: &str,
        indices: impl std::fmt::Display,
        initial: u32,
    ) -> PopulationId {
        let model::Model { families, populations, .. } = &mut self.model;
        let known = families.iter().position(|known| known.name == family).unwrap_or_else(|| {
            families.push(Family {
                name: family.into(),
                span: self.span.clone(),
                members: Vec::new(),
                hidden: false,
            });
            families.len() - 1
        });
        let (id, initial_definition) =
            (populations.len() as PopulationId, Expr::number(initial.into()));
        families[known].members.push(id);
        populations.push(Population {
            name: format!("{family}({indices})"),
            family: known as u32,
            initial,
            initial_definition,
            bound: None,
            is_given: initial > 0,
        });
        id
    }

    fn schedule(&mut self, name: &str, level: impl Fn(&Period) -> f64) -> Expr {
        let periods = &self.setting.periods;
        let value = level(&periods[0]);
        if periods.iter().all(|period| level(period) == value) {
            return Expr::number(value);
        }
        let steps =
            periods.iter().map(|period| (period.start, Expr::number(level(period)))).collect();
        self.model.parameters.push(Parameter {
            name: name.into(),
            span: self.span.clone(),
            definition: Expr::number(value),
            value,
            shapes_model: false,
            schedule: Some(Schedule { steps, period: None }),
            hidden: true,
        });
        Expr::Parameter(self.model.parameters.len() as u32 - 1)
    }

    fn choice(
        &mut self,
        outcomes: impl IntoIterator<Item = (Option<PopulationId>, PopulationId, Expr)>,
    ) -> Effect {
        let link = |(from, to, weight)| Link {
            span: self.span.clone(),
            from,
            to: Some(to),
            weight,
            accept: Expr::ONE,
        };
        self.model.audiences.push(Audience { links: outcomes.into_iter().map(link).collect() });
        Effect::Choice(self.model.audiences.len() as u32 - 1)
    }

    /// Each rider in `from` leaves it at `speed` times the rate of a phase. `to` gains one.
    fn phase(
        &mut self,
        action: &str,
        (from, to): (PopulationId, Option<PopulationId>),
        speed: f64,
        effect: Effect,
    ) {
        let earlier =
            self.model.transitions.iter().rev().take(40).find(|earlier| *earlier.action == *action);
        self.model.transitions.push(Transition {
            action: earlier.map_or_else(|| action.into(), |earlier| Arc::clone(&earlier.action)),
            span: self.span.clone(),
            rate: Expr::number(speed / self.city.phase_minutes) * Expr::Count(from),
            needs: vec![(from, 1)],
            update: model::net([(from, -1)].into_iter().chain(to.map(|to| (to, 1)))),
            actor: Some(Move { from, to }),
            partners: Vec::new(),
            effect,
        });
    }

    fn site(&mut self, at: usize, phases: u8) -> Site {
        let (id, state) = (&self.city.stations[at].identity.id, self.setting.states[at]);
        let bikes = self.population("Bike", id, state.bikes);
        let [lost, turned, diverted, seeking] =
            ["Lost", "Turned", "Diverted", "Seeking"].map(|family| self.population(family, id, 0));
        let riding = (1..=phases)
            .map(|left| self.population("Riding", format_args!("{id},{left}"), 0))
            .collect();
        let docks = self.schedule("docks", |period| {
            if state.returning && !period.is_closed(at) { state.docks.into() } else { 0.0 }
        });
        Site {
            bikes,
            lost,
            turned,
            diverted,
            seeking,
            riding,
            room: Expr::binary(Binary::Less, Expr::Count(bikes), docks),
        }
    }

    fn pickups(&mut self, at: usize, sites: &[Site], bands: &[Expr], customers: PopulationId) {
        let (station, site, renting) =
            (&self.city.stations[at], &sites[at], self.setting.states[at].renting);
        let rate = self.schedule("pickups", |period| {
            station.pickups[period.slot] * period.changes.get(at).map_or(1.0, |change| change.0)
        });
        if rate == Expr::ZERO {
            return;
        }
        let open = self.schedule("open", |period| f64::from(renting && !period.is_closed(at)));
        let mut outcomes = vec![(None, site.lost, Expr::number(LAST_RESORT))];
        for journeys in station.journeys.chunk_by(|a, b| a.0 == b.0) {
            let band = usize::from(journeys[0].0);
            let leaving =
                self.population("Leaving", format_args!("{},{band}", station.identity.id), 0);
            let outcome = |&Journey(_, to, phases, weight): &Journey| {
                (None, sites[to as usize].riding[usize::from(phases) - 2], Expr::number(weight))
            };
            let effect = self.choice(journeys.iter().map(outcome));
            self.phase("set_off", (leaving, None), 1.0, effect);
            let weight = Expr::number(journeys.iter().map(|journey| journey.3).sum());
            outcomes.push((Some(site.bikes), leaving, weight * bands[band].clone() * open.clone()));
        }
        let (effect, span) = (self.choice(outcomes), self.span.clone());
        let (needs, update, partners) = (Vec::new(), vec![(customers, 1)], Vec::new());
        self.model.transitions.push(Transition {
            action: "come".into(),
            span,
            rate,
            needs,
            update,
            actor: None,
            partners,
            effect,
        });
    }

    fn returns(&mut self, at: usize, sites: &[Site]) {
        let site = &sites[at];
        site.riding
            .windows(2)
            .for_each(|pair| self.phase("ride", (pair[1], Some(pair[0])), 1.0, Effect::None));
        let effect = self.choice([
            (None, site.turned, Expr::number(LAST_RESORT)),
            (None, site.bikes, site.room.clone()),
        ]);
        self.phase("arrive", (site.riding[0], None), 1.0, effect);

        let near = || {
            self.city.stations[at]
                .neighbours
                .iter()
                .map(|&other| &sites[other as usize])
                .chain([site])
        };
        let onward = near().map(|other| (None, other.seeking, Expr::number(LAST_RESORT)));
        let docking = (0..).zip(near()).map(|(rank, other)| {
            (None, other.bikes, Expr::number(NEARNESS.powi(-rank)) * other.room.clone())
        });
        let outcomes: Vec<_> = onward.chain(docking).collect();
        let effect = self.choice(outcomes);
        self.phase("go_on", (site.turned, Some(site.diverted)), 1.0, effect);
        self.phase("go_on", (site.seeking, None), 1.0, effect);
    }

    fn truck(&mut self, &Truck { time, from, to, bikes }: &Truck, sites: &[Site]) {
        let count = |at: usize| Expr::Count(sites[at].bikes);
        let room = to.map(|at| Expr::number(self.setting.states[at].docks.into()) - count(at));
        let load = from
            .map(count)
            .into_iter()
            .chain(room)
            .fold(Expr::number(bikes.into()), |a, b| Expr::binary(Binary::Min, a, b));
        let ends = [(from, Binary::Sub), (to, Binary::Add)].into_iter();
        let assignments = ends.filter_map(|(at, op)| {
            at.map(|at| (sites[at].bikes, Expr::binary(op, count(at), load.clone())))
        });
        self.model.events.push(Event {
            span: self.span.clone(),
            trigger: Trigger::At(time),
            assignments: assignments.collect(),
            reads_first: false,
        });
    }
}

impl Period {
    fn is_closed(&self, station: usize) -> bool {
        self.changes.get(station).is_some_and(|change| change.1)
    }
}

pub fn build(city: &Fitted, setting: &Setting) -> Network {
    let span = Span::new(&Source::new("the city", ""), 0..0);
    let model = model::Model { until: Some(setting.minutes), ..Default::default() };
    let mut builder = Builder { city, setting, model, span: span.clone() };
    let mut phases = vec![1; city.stations.len()];
    let journeys = city
        .stations
        .iter()
        .flat_map(|station| &station.journeys)
        .map(|journey| (journey.1, journey.2 - 1));
    for (to, left) in journeys.chain(
        setting
            .riders
            .iter()
            .flat_map(|riders| &riders.outcomes)
            .map(|outcome| (outcome.0, outcome.1)),
    ) {
        phases[to as usize] = left.max(phases[to as usize]);
    }
    let customers = builder.population("Customers", "all", 0);
    let sites: Vec<_> =
        phases.into_iter().enumerate().map(|(at, phases)| builder.site(at, phases)).collect();
    let bands: Vec<_> = (0..city.bands[0].len())
        .map(|band| builder.schedule("band", |period| city.bands[period.slot][band]))
        .collect();
    for at in 0..sites.len() {
        builder.pickups(at, &sites, &bands, customers);
        builder.returns(at, &sites);
    }
    for (number, riders) in setting.riders.iter().enumerate() {
        let out = builder.population("Out", number, riders.count);
        let outcome = |&(to, left, weight): &(u32, u8, f64)| {
            (None, sites[to as usize].riding[usize::from(left) - 1], Expr::number(weight))
        };
        let effect = builder.choice(riders.outcomes.iter().map(outcome));
        builder.phase("turn_out", (out, None), HASTE, effect);
    }
    setting.trucks.iter().for_each(|truck| builder.truck(truck, &sites));

    let names = &builder.model.populations;
    let sum = |ids: &[PopulationId]| Observable {
        name: names[ids[0] as usize].name.as_str().into(),
        span: span.clone(),
        value: Expr::sum(ids.iter().map(|&id| Expr::Count(id))),
    };
    Network {
        bikes: sites.iter().map(|site| sum(&[site.bikes])).collect(),
        lost: sites.iter().map(|site| sum(&[site.lost])).collect(),
        diverted: sites.iter().map(|site| sum(&[site.diverted, site.turned])).collect(),
        customers: sum(&[customers]),
        model: crate::Model::built(builder.model),
    }
}
