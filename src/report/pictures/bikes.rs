//! Pictures of a city's days, forecasts and back-tests.

use std::sync::Arc;

use super::file_name;
use crate::bikes::{Estimate, Forecast, Forecasts, Outcome, Predictor, Score, Scores, Service};
use crate::figure::{
    Axis, Colour, Figure, Layer, Map, Panel, Place, Places, Series, Shading, Style, Unit, Values,
    View, clock, counted, digits,
};

/// The stations that get a row or a panel on a sheet.
const WORST: usize = 10;
const RISKIEST: usize = 4;
/// Up to this many stations, a forecast's sheet has all distributions and no map.
const FEW: usize = 6;
const EMPTY: &str = "empty";
const FULL: &str = "full";

/// Also says what is left off. A wrong coordinate, such as 0, 0, would shrink the city to a dot.
fn layout<'n>(
    positions: &[Option<[f64; 2]>],
    ids: impl Iterator<Item = &'n str>,
) -> (Arc<Places>, String) {
    let rank = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        values.get((share * values.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(0.0)
    };
    let centre = [0, 1]
        .map(|at| rank(positions.iter().flatten().map(|position| position[at]).collect(), 0.5));
    let distance = |position: &[f64; 2]| (position[0] - centre[0]).hypot(position[1] - centre[1]);
    let reach = (10.0 * rank(positions.iter().flatten().map(distance).collect(), 0.75)).max(0.5);
    let kept: Vec<_> =
        positions.iter().map(|position| position.filter(|it| distance(it) <= reach)).collect();
    let note = match kept.iter().filter(|position| position.is_none()).count() {
        0 => String::new(),
        all if all == kept.len() => {
            " The stations have no coordinates, so they stand in rows.".into()
        }
        some => format!(
            " The map leaves out {} with no coordinates, or far from the rest.",
            counted(some as u64, "station")
        ),
    };
    (Arc::new(Places::globe(&kept).named(ids)), note)
}

fn risks(title: &str, label: &str, [empty, full]: [Vec<Values>; 2]) -> View {
    View {
        title: title.into(),
        shading: Shading::risk(label),
        columns: vec![(EMPTY.into(), empty), (FULL.into(), full)],
    }
}

fn label(station: &str, name: &str) -> String {
    if name.is_empty() || name == station { station.into() } else { format!("{name} ({station})") }
}

/// Finer steps are below the error of the runs, and would double a page's size.
fn rounded(values: &[f64], steps: f64) -> Values {
    values.iter().map(|value| (value * steps).round() / steps).collect()
}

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
        let hourly = |outcome: &Outcome, of: fn(&crate::bikes::Hour) -> f64| {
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

fn look(predictor: Predictor) -> (Colour, Style) {
    (
        [Colour::GREY, Colour::nth(4), Colour::nth(2), Colour::BLUE][predictor as usize],
        Style::Joined,
    )
}

/// One station at one horizon, by each predictor.
fn distributions(title: String, all: &[Forecast]) -> Panel {
    let series = |one: &Forecast| {
        let bikes = Values::from_iter((0..one.distribution.len()).map(|bikes| bikes as f64));
        Series::new(
            one.predictor.to_string(),
            look(one.predictor),
            bikes,
            rounded(&one.distribution, 1e4),
        )
    };
    let highest =
        all.iter().flat_map(|one| &one.distribution).fold(0.0, |most, &mass| f64::max(most, mass));
    let top = [0.1, 0.2, 0.5].into_iter().find(|&top| top >= highest).unwrap_or(1.0);
    Panel::new(
        title,
        Axis::new("bikes", Unit::Whole),
        Axis::new("probability", Unit::Share).covering([0.0, top]),
        all.iter().map(series).collect(),
    )
}

impl Forecasts {
    /// The stations by their risk of being empty or full, and the distributions of a few.
    pub fn figure(&self) -> Figure {
        let stations: Vec<_> =
            self.forecasts.chunks(self.forecasts.len() / self.sites.len()).collect();
        let width = stations[0].iter().filter(|one| one.horizon == stations[0][0].horizon).count();
        let ahead = |all: &[Forecast]| format!("in {} min", digits(all[0].horizon, 4));
        let (layout, left_off) = layout(
            &Vec::from_iter(self.sites.iter().map(|site| site.position)),
            stations.iter().map(|all| &*all[0].station),
        );
        let layer = |at: usize| {
            let over_time = |risk: usize, (site, all): (&crate::bikes::Site, &&[Forecast])| {
                let later = all
                    .iter()
                    .skip(at)
                    .step_by(width)
                    .map(|one| 1.0 - [one.p_bike, one.p_dock][risk]);
                rounded(
                    &Vec::from_iter([f64::from(site.fails[risk])].into_iter().chain(later)),
                    1e4,
                )
            };
            let columns = [0, 1].map(|risk| {
                self.sites.iter().zip(&stations).map(|station| over_time(risk, station)).collect()
            });
            Layer {
                name: stations[0][at].predictor.to_string(),
                views: vec![risks("", "risk", columns)],
            }
        };
        let state = |all: &[Forecast]| {
            format!(
                "{} in {} now",
                counted(all[0].bikes.into(), "bike"),
                counted(all[0].distribution.len() as u64 - 1, "dock")
            )
        };
        let place = |all: &&[Forecast]| Place {
            name: label(&all[0].station, &all[0].name),
            note: state(all) + ".",
            details: all
                .chunks(width)
                .map(|all| distributions(format!("Bikes {}", ahead(all)), all))
                .collect(),
        };
        let map = Map {
            caption: format!(
                "Each station by its risk of being empty or full, whichever is larger.{left_off}"
            ),
            places: stations.iter().map(place).collect(),
            times: ["now".into()].into_iter().chain(stations[0].chunks(width).map(ahead)).collect(),
            start: stations[0].len() / width,
            // The fullest method comes first.
            layers: (0..width).rev().map(layer).collect(),
            layout,
        };

        let (mut shown, is_few) = (stations.clone(), stations.len() <= FEW);
        if !is_few {
            // What is empty now and stays so is no news.
            let doubt = |all: &&[Forecast]| {
                all.last().map_or(0.0, |one| {
                    [one.p_bike, one.p_dock].map(|p| p * (1.0 - p)).into_iter().fold(0.0, f64::max)
                })
            };
            shown.sort_by(|a, b| doubt(b).total_cmp(&doubt(a)));
            shown.truncate(RISKIEST);
        }
        let Layer { name: method, views } = &map.layers[0];
        let stills = (1..map.times.len()).filter(|_| !is_few).map(|at| Panel {
            title: format!("Risk {}, by {method}", map.times[at]),
            ..views[0].panel(&map.layout, |values| values[at])
        });
        let laws = shown.iter().flat_map(|all| all.chunks(width)).map(|all| {
            let mut panel = distributions(
                format!("{} {}", label(&all[0].station, &all[0].name), ahead(all)),
                all,
            );
            panel.x.label = format!("bikes ({} now)", all[0].bikes);
            panel
        });
        let which = if is_few {
            String::new()
        } else {
            format!(
                ", at the {RISKIEST} stations where it is most in doubt whether one can be taken or returned"
            )
        };
        let figure = Figure {
            is_paired: map.start <= 2,
            ..Figure::titled(format!("Forecast from {}", self.time), &self.head())
        }
        .saying(format!("The probability of each number of bikes{which}.{left_off}"))
        .showing(stills.chain(laws));
        Figure { map: Some(map), ..figure }
    }
}

impl Scores {
    /// Each predictor's error and scores against the horizon.
    pub fn figure(&self) -> Figure {
        let mut predictors: Vec<_> = self.scores.iter().map(|score| score.predictor).collect();
        predictors.sort();
        predictors.dedup();
        let panel = |title: &str, label: &str, of: fn(&Score) -> f64| {
            let series = |&predictor: &Predictor| {
                let own = self.scores.iter().filter(|score| score.predictor == predictor);
                let (x, y): (Vec<_>, Vec<_>) = own.map(|score| (score.horizon, of(score))).unzip();
                Series::new(predictor.to_string(), look(predictor), x, y)
            };
            Panel::new(
                title,
                Axis::plain("minutes ahead").covering([0.0]),
                Axis::plain(label),
                predictors.iter().map(series).collect(),
            )
        };
        Figure::titled("Back-test of forecasts".into(), &self.head())
            .saying(
                "A score counts 1 for a right answer, −4 for a wrong yes and −0.25 for a wrong no.",
            )
            .showing([
                panel("Error of the mean", "root mean square, in bikes", |score| score.rmse),
                panel("Will there be a bike?", "mean score", |score| score.bike_score),
                panel("Will there be a free dock?", "mean score", |score| score.slot_score),
            ])
    }
}
