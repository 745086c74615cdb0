//! A fit recovers what made its trips.

use paloma_gpu::bikes::{City, Data, Fit};

use super::town::Town;
use super::{Folder, ZONE, contents, unzipped};
use crate::engines::LIMIT;

#[test]
fn the_example_city_is_what_its_generator_writes() {
    let folder = Folder::new();
    Town::new(16, 1).write(folder.0.path(), 15, 15).unwrap();
    for name in ["trips.csv.gz", "status.csv.gz"] {
        assert!(
            unzipped(folder.0.path().join(name)) == unzipped(format!("models/city/{name}")),
            "{name}"
        );
    }
}

#[test]
fn pickup_rates_are_recovered_though_stations_run_empty() {
    let (folder, mut town, days) = (Folder::new(), Town::new(16, 2), 200);
    town.write(folder.0.path(), days, 4).unwrap();
    let data = Data::new()
        .trips(folder.0.path().join("trips.csv.gz"))
        .stations(folder.0.path().join("stations.csv"));
    // For each station and each two hours, how far the fit is off, in a Poisson count's standard errors.
    let errors = |city: City| {
        let each = town.stations.iter().enumerate().flat_map(|(at, station)| {
            let rates = city.pickup_rates(&format!("S{}", at + 1)).unwrap();
            (0..72).step_by(6).map(move |first| {
                let due: f64 = (first..first + 6).map(|slot| station.demand(slot)).sum();
                (rates[first..first + 6].iter().sum::<f64>() - due)
                    / (due / (20.0 * days as f64)).sqrt()
            })
        });
        each.collect::<Vec<_>>()
    };
    let corrected = errors(
        Fit::new(data.clone().status(folder.0.path().join("status.csv.gz")), ZONE).run().unwrap(),
    );
    let count = corrected.len() as f64;
    let (mean, square) = (
        corrected.iter().sum::<f64>() / count,
        corrected.iter().map(|z| z * z).sum::<f64>() / count,
    );
    assert!(corrected.iter().all(|z| z.abs() < LIMIT), "{corrected:?}");
    assert!(
        mean.abs() < LIMIT / count.sqrt() && (square - 1.0).abs() < LIMIT * (2.0 / count).sqrt(),
        "{mean}, {square}"
    );
    assert!(
        errors(Fit::new(data, ZONE).run().unwrap()).iter().any(|&z| z < -2.0 * LIMIT),
        "the correction is needed"
    );
}

#[test]
fn journeys_keep_the_mean_and_variance_of_their_times() {
    let minutes: Vec<u32> =
        (0..2000).map(|at| 8 + (at * 37 % 101) * (at * 37 % 101) / 300).collect();
    let rows = minutes.iter().map(|minutes| format!("2024-06-03 08:00,{},A,B\n", 60 * minutes));
    let folder = Folder::new();
    let trips = folder.file(
        "trips.csv",
        "start_time,duration,start_id,end_id\n".to_owned() + &rows.collect::<String>(),
    );
    let city = contents(&Fit::new(Data::new().trips(trips), ZONE).run().unwrap());
    let (phase, journeys) = (
        city["phase_minutes"].as_f64().unwrap(),
        city["stations"][0]["journeys"].as_array().unwrap(),
    );
    let fitted = |of: fn(f64) -> f64| {
        journeys
            .iter()
            .map(|one| of(one[2].as_f64().unwrap()) * one[3].as_f64().unwrap())
            .sum::<f64>()
            / 2000.0
    };
    let seen =
        |power| minutes.iter().map(|&minutes| f64::from(minutes).powi(power)).sum::<f64>() / 2000.0;
    let (mean, square) = (phase * fitted(|k| k), phase * phase * fitted(|k| k * (k + 1.0)));
    assert!((mean - seen(1)).abs() < 0.01, "{mean}");
    // Whole numbers of phases add up to a sixth of a phase squared.
    assert!(
        (square - mean * mean - (seen(2) - seen(1).powi(2))).abs() < phase * phase / 5.0,
        "{square}"
    );
}

#[test]
fn only_the_days_that_are_asked_for_and_covered_count() {
    let day = |date: &str, trips: usize| format!("{date} 08:00,600,A,B\n").repeat(trips);
    let folder = Folder::new();
    let rows = [
        day("2024-05-31", 1),
        day("2024-06-01", 500),
        day("2024-06-03", 100),
        day("2024-06-04", 300),
        day("2024-06-05", 700),
    ];
    let trips = folder
        .file("trips.csv", "start_time,duration,start_id,end_id\n".to_owned() + &rows.concat());
    let city = Fit::new(Data::new().trips(trips), ZONE).to("2024-06-04").run().unwrap();
    assert_eq!(
        (city.dates(), city.trips()),
        (&["2024-06-03", "2024-06-04"].map(String::from)[..], 400)
    );
    assert!((city.pickup_rates("A").unwrap().iter().sum::<f64>() * 20.0 - 200.0).abs() < 0.01);
}
