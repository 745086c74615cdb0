//! Forecasts, and their scores in a back-test.

use super::{label, layout, risks, rounded};
use crate::bikes::{Forecast, Forecasts, Predictor, Score, Scores, Site};
use crate::figure::{
    Axis, Colour, Figure, Layer, Map, Panel, Place, Series, Style, Unit, Values, counted, digits,
};

/// Up to this many stations, a sheet has all distributions and no map.
const FEW: usize = 6;
/// Of more, this many have their distributions shown.
const DOUBTFUL: usize = 4;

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
            let over_time = |risk: usize, (site, all): (&Site, &&[Forecast])| {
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
            shown.truncate(DOUBTFUL);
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
                ", at the {DOUBTFUL} stations where it is most in doubt whether one can be taken or returned"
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
