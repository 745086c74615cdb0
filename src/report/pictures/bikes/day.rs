//! Simulated days, beside those without a scenario.

use super::super::file_name;
use super::{EMPTY, FULL, label, layout, risks, rounded};
use crate::bikes::{Estimate, Hour, Outcome, Service};
use crate::figure::{
    Axis, Colour, Figure, Layer, Map, Panel, Place, Series, Style, Unit, Values, View, clock,
    counted,
};

/// The stations that get a row.
const WORST: usize = 10;

/// The days as they are, and those with a scenario.
struct Cases<'o>(Vec<(&'static str, &'o Outcome)>);

impl Cases<'_> {
    /// A line for each. The base is broken, and drawn last so that it shows where they are alike.
    fn lines(
        &self,
        name: &str,
        colour: Colour,
        x: &Values,
        y: impl Fn(&Outcome) -> Values,
    ) -> Vec<Series> {
        let line = |&(case, outcome): &(&str, &Outcome)| match case {
            "" => Series::new(name, (colour, Style::Line), x.clone(), y(outcome)),
            _ => Series::new(
                format!("{name}, {case}"),
                (colour, if case == "base" { Style::Dashed(1) } else { Style::Line }),
                x.clone(),
                y(outcome),
            ),
        };
        self.0.iter().rev().map(line).collect()
    }

    fn both_risks(&self, x: &Values, y: impl Fn(&Outcome, usize) -> Values) -> Vec<Series> {
        [
            self.lines(EMPTY, Colour::VERMILION, x, |outcome| y(outcome, 0)),
            self.lines(FULL, Colour::BLUE, x, |outcome| y(outcome, 1)),
        ]
        .concat()
    }

    fn views(&self, label: &str) -> Vec<View> {
        let view = |(case, outcome): &(&str, &Outcome)| {
            risks(
                case,
                label,
                [0, 1].map(|risk| {
                    outcome
                        .course
                        .stations
                        .iter()
                        .map(|station| rounded(&station[risk], 1e3))
                        .collect()
                }),
            )
        };
        self.0.iter().map(view).collect()
    }
}

impl Outcome {
    fn clock(&self) -> Axis {
        Axis::new("time of day", Unit::Clock)
            .covering([self.course.hours[0], self.course.hours[self.hours.len()]].map(f64::from))
    }

    fn failures(&self) -> String {
        let both = |outcome: &Self| [outcome.total.lost_pickups, outcome.total.diverted_returns];
        let text = |it: Estimate| {
            format!("{:.1}\u{a0}±\u{a0}{:.1}", it.mean, it.interval.1 - it.mean).replace('-', "−")
        };
        let [lost, diverted] = both(self).map(text);
        let change = self.base.as_ref().map(|base| {
            let [lost, diverted] = [0, 1].map(|at| text(both(self)[at].minus(&both(base)[at])));
            format!(", a change of {lost} and {diverted} from the base")
        });
        format!(
            "A day has {lost} lost pickups and {diverted} diverted returns{}.",
            change.unwrap_or_default()
        )
    }

    fn trips_by_hour(&self, cases: &Cases) -> Panel {
        let spans = || self.course.hours.windows(2).map(|ends| [ends[0], ends[1]].map(f64::from));
        let middles: Values = spans().map(|[start, end]| (start + end) / 2.0).collect();
        let hourly = |outcome: &Outcome, of: fn(&Hour) -> f64| {
            outcome
                .hours
                .iter()
                .zip(spans())
                .map(|(hour, [start, end])| of(hour) * 60.0 / (end - start))
                .collect::<Values>()
        };
        let mut series = cases.lines("trips", Colour::nth(2), &middles, |outcome| {
            hourly(outcome, |hour| hour.trips.mean)
        });
        series.push(Series::new(
            "trips in the data",
            (Colour::BLACK, Style::Dots),
            middles,
            hourly(self, |hour| hour.observed),
        ));
        Panel::new("Trips", self.clock(), Axis::plain("trips an hour").covering([0.0]), series)
    }

    /// Those that fail most often, or where a scenario changes that most.
    fn worst(&self, cases: &Cases, title: &str, of: fn(&Service) -> Estimate) -> Option<Panel> {
        // The least change that the runs allow, or else noise at busy stations would fill the list.
        let interest = |&at: &usize| match (of(&self.stations[at]), &self.base) {
            (own, None) => own.mean,
            (own, Some(base)) => {
                let (low, high) = own.minus(&of(&base.stations[at])).interval;
                low.max(-high)
            }
        };
        let mut shown: Vec<_> = (0..self.stations.len()).collect();
        shown.sort_by(|a, b| interest(b).total_cmp(&interest(a)));
        let is_seen = |&at: &usize| cases.0.iter().any(|case| of(&case.1.stations[at]).mean > 0.0);
        shown.retain(is_seen);
        shown.truncate(WORST);
        let dots = |(case, outcome): &(&str, &Outcome)| {
            let column = |part: fn(Estimate) -> f64| {
                shown.iter().map(|&at| part(of(&outcome.stations[at]))).collect::<Values>()
            };
            let look = (if *case == "base" { Colour::GREY } else { Colour::nth(4) }, Style::Dots);
            Series::new(
                if case.is_empty() { "in a day" } else { case },
                look,
                Values::from_iter((0..shown.len()).map(|row| row as f64)),
                column(|it| it.mean),
            )
            .band("95% interval", [column(|it| it.interval.0), column(|it| it.interval.1)])
        };
        let names = shown
            .iter()
            .map(|&at| label(&self.stations[at].station, &self.stations[at].name))
            .collect();
        let which = if self.base.is_some() { "change most" } else { "are most" };
        let axis =
            Axis::plain(format!("{title} in a day")).covering([0.0]).within(0.0, f64::INFINITY);
        let series = cases.0.iter().map(dots).collect();
        (!shown.is_empty())
            .then(|| Panel::ranking(format!("Where {title} {which}"), names, axis, series))
    }

    fn place(&self, cases: &Cases, times: &Values, at: usize) -> Place {
        let course = |outcome: &Outcome, part: usize, steps| {
            rounded(&outcome.course.stations[at][part], steps)
        };
        let docks = cases.0.iter().map(|case| f64::from(case.1.course.docks[at]));
        let note = |(case, outcome): &(&str, &Outcome)| {
            let (service, docks) =
                (&outcome.stations[at], counted(outcome.course.docks[at].into(), "dock"));
            let [empty, full, lost, diverted] = [
                service.minutes_empty,
                service.minutes_full,
                service.lost_pickups,
                service.diverted_returns,
            ]
            .map(|it| format!("{:.1}", it.mean));
            let case = if case.is_empty() { String::new() } else { format!("In the {case}: ") };
            format!(
                "{case}{docks}, empty for {empty} minutes and full for {full}; {lost} lost pickups and {diverted} diverted returns."
            )
        };
        let chance = Axis::new("share of the days", Unit::Share).covering([0.0, 1.0]);
        // Few stations then need axes of their own.
        let bikes = Axis::new("mean", Unit::Whole)
            .covering([0.0])
            .covering(docks.map(|docks| (docks / 10.0).ceil() * 10.0));
        Place {
            name: label(&self.stations[at].station, &self.stations[at].name),
            note: Vec::from_iter(cases.0.iter().map(note)).join(" "),
            details: vec![
                Panel::new(
                    "Empty and full",
                    self.clock(),
                    chance,
                    cases.both_risks(times, |outcome, risk| course(outcome, risk, 1e3)),
                ),
                Panel::new(
                    "Bikes",
                    self.clock(),
                    bikes,
                    cases.lines("bikes", Colour::BLACK, times, |outcome| course(outcome, 2, 10.0)),
                ),
            ],
        }
    }

    /// The stations by their risk of being empty or full, and the day's course, beside the base if there is one.
    pub fn figure(&self) -> Figure {
        let cases = Cases(
            self.base
                .as_deref()
                .map_or(vec![("", self)], |base| vec![("base", base), ("scenario", self)]),
        );
        let (((city, _), [from, to], scenario), times) =
            (&self.settings, Values::from(&*self.course.times));
        let ((layout, left_off), count) = (
            layout(&self.course.positions, self.stations.iter().map(|it| &*it.station)),
            self.stations.len(),
        );
        let total = |outcome: &Outcome, risk: usize| {
            (0..times.len())
                .map(|look| outcome.course.stations.iter().map(|station| station[risk][look]).sum())
                .collect::<Values>()
        };
        let [empty, full] = [0, 1].map(|risk| total(cases.0[0].1, risk));
        let map = Map {
            caption: format!(
                "Each station by the share of {} on which it is empty or full at that time, whichever is larger.{left_off}",
                counted(self.runs, "simulated day")
            ),
            layout: layout.clone(),
            places: (0..count).map(|at| self.place(&cases, &times, at)).collect(),
            times: times.iter().map(|&minute| clock(minute)).collect(),
            start: (0..times.len())
                .max_by(|&a, &b| (empty[a] + full[a]).total_cmp(&(empty[b] + full[b])))
                .unwrap_or(0),
            layers: vec![Layer { name: String::new(), views: cases.views("risk") }],
        };
        let all_day = cases.views("share of the time").into_iter().map(|view| {
            let title = if view.title.is_empty() {
                format!("{from} to {to}")
            } else {
                format!("{from} to {to}, {}", view.title)
            };
            Panel {
                title,
                ..view.panel(&layout, |values| values.iter().sum::<f64>() / values.len() as f64)
            }
        });
        let panels = [
            Panel::new(
                "Stations empty and full",
                self.clock(),
                Axis::plain("stations").covering([0.0]),
                cases.both_risks(&times, total),
            ),
            self.trips_by_hour(&cases),
        ];
        let worst = [
            self.worst(&cases, "lost pickups", |service| service.lost_pickups),
            self.worst(&cases, "diverted returns", |service| service.diverted_returns),
        ];
        let with =
            scenario.as_ref().map_or(String::new(), |file| format!(", with {}", file_name(file)));
        Figure {
            map: Some(map),
            sources: scenario.iter().cloned().zip(self.course.scenario.clone()).collect(),
            ..Figure::titled(format!("{}, {from} to {to}{with}", file_name(city)), &self.head())
        }
        .saying(format!("Means of {}, with 95% intervals.", counted(self.runs, "simulated day")))
        .saying(self.failures() + &left_off)
        .showing(all_day.chain(panels).chain(worst.into_iter().flatten()))
    }
}
