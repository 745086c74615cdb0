//! The city as an ordinary model.
//!
//! A customer takes a bike into `Leaving`, which is the first phase of a journey. One transition then
//! picks the destination and the phases left, and `Riding` counts those down. So there is a
//! population for each destination and phase, and none for a pair of stations.
//!
//! Things of one kind are made together, so that those that are busy at one time share the cache.

use super::city::{Fitted, Journey, MOST_PHASES};
use super::snapshot::State;
use crate::diagnostics::{Source, Span};
use crate::model::expr::Binary;
use crate::model::{
    Builder, Effect, Event, Expr, Link, Move, Observable, PopulationId, Transition, Trigger,
};

/// The weight of an outcome that is meant for when no other is possible. With it, a choice is never
/// blocked, so its rate need not follow the counts.
const LAST_RESORT: f64 = 1e-18;
/// A rider who is turned away is this many times as likely to take one free station as the next further.
const NEARNESS: f64 = 3.0;
/// A rider who is in the last phase at the start is known to be so only once it has ended, and then
/// docks this many times as fast as a phase ends.
const HASTE: f64 = 48.0;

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

struct CityBuilder<'a> {
    city: &'a Fitted,
    setting: &'a Setting,
    model: Builder,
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
    /// For each band that it has journeys in: the riders who have just left, and the journeys' weight.
    leaving: Vec<(u8, PopulationId, f64)>,
    /// 1 while it takes a bike.
    room: Expr,
}

impl CityBuilder<'_> {
    fn population(
        &mut self,
        family: &str,
        indices: impl std::fmt::Display,
        initial: u32,
    ) -> PopulationId {
        let known = self.model.family(family, &self.span);
        let id = self.model.add_population(&format!("{family}({indices})"), known);
        if initial > 0 {
            self.model.set_initial(id, Expr::number(initial.into()), initial);
        }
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
        Expr::Parameter(self.model.add_schedule(name, &self.span, steps))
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
        Effect::Choice(self.model.add_audience(outcomes.into_iter().map(link).collect()))
    }

    /// Each rider in `from` leaves it at `speed` times the rate of a phase. `to` gains one.
    fn phase(
        &mut self,
        action: &str,
        (from, to): (PopulationId, Option<PopulationId>),
        speed: f64,
        effect: Effect,
    ) {
        let earlier = self.model.transitions.last().filter(|earlier| *earlier.action == *action);
        let action = earlier.map_or_else(|| action.into(), |earlier| earlier.action.clone());
        let rate = Expr::number(speed / self.city.phase_minutes);
        let phase = Transition::of_agent(action, &self.span, Move { from, to }, rate);
        self.model.transitions.push(Transition { effect, ..phase });
    }

    fn sites(&mut self, phases: &[u8]) -> Vec<Site> {
        let (stations, states) = (&self.city.stations, &self.setting.states);
        let families = ["Bike", "Lost", "Turned", "Diverted", "Seeking"].map(|family| {
            let each = stations.iter().zip(states);
            each.map(|(station, state)| {
                self.population(
                    family,
                    &station.identity.id,
                    if family == "Bike" { state.bikes } else { 0 },
                )
            })
            .collect::<Vec<_>>()
        });
        let site = |(at, state): (usize, &State)| {
            let [bikes, lost, turned, diverted, seeking] =
                families.each_ref().map(|family| family[at]);
            let docks = self.schedule("docks", |period| {
                if state.returning && !period.is_closed(at) { state.docks.into() } else { 0.0 }
            });
            let room = Expr::binary(Binary::Less, Expr::Count(bikes), docks);
            Site {
                bikes,
                lost,
                turned,
                diverted,
                seeking,
                riding: Vec::new(),
                leaving: Vec::new(),
                room,
            }
        };
        let mut sites: Vec<_> = states.iter().enumerate().map(site).collect();
        for left in 1..=MOST_PHASES {
            for at in (0..sites.len()).filter(|&at| left <= phases[at]) {
                sites[at].riding.push(self.population(
                    "Riding",
                    format_args!("{},{left}", stations[at].identity.id),
                    0,
                ));
            }
        }
        sites
    }

    fn set_off(&mut self, at: usize, band: u8, sites: &mut [Site]) {
        let station = &self.city.stations[at];
        let journeys = || station.journeys.iter().filter(|journey| journey.0 == band);
        let weight: f64 = journeys().map(|journey| journey.3).sum();
        if weight > 0.0 {
            let leaving =
                self.population("Leaving", format_args!("{},{band}", station.identity.id), 0);
            let outcome = |&Journey(_, to, phases, weight): &Journey| {
                (None, sites[to as usize].riding[usize::from(phases) - 2], Expr::number(weight))
            };
            let effect = self.choice(journeys().map(outcome));
            self.phase("set_off", (leaving, None), 1.0, effect);
            sites[at].leaving.push((band, leaving, weight));
        }
    }

    fn come(&mut self, at: usize, site: &Site, bands: &[Expr], customers: PopulationId) {
        let (station, renting) = (&self.city.stations[at], self.setting.states[at].renting);
        let rate = self.schedule("pickups", |period| {
            station.pickups[period.slot] * period.changes.get(at).map_or(1.0, |change| change.0)
        });
        let open = self.schedule("open", |period| f64::from(renting && !period.is_closed(at)));
        let take = |&(band, leaving, weight): &(u8, _, f64)| {
            (
                Some(site.bikes),
                leaving,
                Expr::number(weight) * bands[usize::from(band)].clone() * open.clone(),
            )
        };
        let effect = self.choice(
            [(None, site.lost, Expr::number(LAST_RESORT))]
                .into_iter()
                .chain(site.leaving.iter().map(take)),
        );
        let come = Transition::reaction("come".into(), &self.span, [&[], &[(customers, 1)]], rate);
        self.model.transitions.push(Transition { effect, ..come });
    }

    fn arrive(&mut self, site: &Site, from: PopulationId, speed: f64) {
        let effect = self.choice([
            (None, site.turned, Expr::number(LAST_RESORT)),
            (None, site.bikes, site.room.clone()),
        ]);
        self.phase("arrive", (from, None), speed, effect);
    }

    /// The destination of a rider who is under way at the start is drawn as the current phase ends.
    fn turn_out(&mut self, sites: &[Site]) {
        let mut docking = vec![None; sites.len()];
        for &(to, ..) in self
            .setting
            .riders
            .iter()
            .flat_map(|riders| &riders.outcomes)
            .filter(|outcome| outcome.1 == 1)
        {
            if docking[to as usize].is_none() {
                let id =
                    self.population("Docking", &self.city.stations[to as usize].identity.id, 0);
                docking[to as usize] = Some(id);
                self.arrive(&sites[to as usize], id, HASTE);
            }
        }
        for (number, riders) in self.setting.riders.iter().enumerate() {
            let next = |to: usize, left: usize| {
                docking[to].filter(|_| left == 1).unwrap_or_else(|| sites[to].riding[left - 2])
            };
            let outcomes = riders.outcomes.iter().map(|&(to, left, weight)| {
                (None, next(to as usize, left.into()), Expr::number(weight))
            });
            let (out, effect) =
                (self.population("Out", number, riders.count), self.choice(outcomes));
            self.phase("turn_out", (out, None), 1.0, effect);
        }
    }

    fn go_on(&mut self, at: usize, sites: &[Site]) {
        let site = &sites[at];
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
        self.model.events.push(Event::new(&self.span, Trigger::At(time), assignments.collect()));
    }
}

impl Period {
    fn is_closed(&self, station: usize) -> bool {
        self.changes.get(station).is_some_and(|change| change.1)
    }
}

pub fn build(city: &Fitted, setting: &Setting) -> Network {
    let span = Span::new(&Source::new("the city", ""), 0..0);
    let mut builder = CityBuilder { city, setting, model: Builder::default(), span: span.clone() };
    builder.model.until = Some(setting.minutes);
    let mut phases = vec![1; city.stations.len()];
    for &Journey(_, to, all, _) in city.stations.iter().flat_map(|station| &station.journeys) {
        phases[to as usize] = phases[to as usize].max(all - 1);
    }
    let customers = builder.population("Customers", "all", 0);
    let (mut sites, stations) = (builder.sites(&phases), 0..phases.len());
    let bands: Vec<_> = (0..city.bands[0].len())
        .map(|band| builder.schedule("band", |period| city.bands[period.slot][band]))
        .collect();
    for band in 0..bands.len() as u8 {
        stations.clone().for_each(|at| builder.set_off(at, band, &mut sites));
    }
    stations.clone().for_each(|at| builder.come(at, &sites[at], &bands, customers));
    sites.iter().for_each(|site| builder.arrive(site, site.riding[0], 1.0));
    stations.for_each(|at| builder.go_on(at, &sites));
    for pair in sites.iter().flat_map(|site| site.riding.windows(2)) {
        builder.phase("ride", (pair[1], Some(pair[0])), 1.0, Effect::None);
    }
    builder.turn_out(&sites);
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
        model: crate::Model::built(builder.model.finish()),
    }
}
