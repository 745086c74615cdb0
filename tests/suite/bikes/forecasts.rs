//! Forecasts and back-tests.

use paloma_gpu::bikes::{Data, Fit, Forecaster, Predictor, Runs};

use super::{Folder, ZONE, example, example_city, unzipped};
use crate::engines::{DEVICES, LIMIT};

const STATUS: &str = "time,station_id,bikes,docks\n";

#[test]
fn the_three_predictors_agree_where_arrivals_are_poisson() {
    // The first station never runs empty, and takes in whoever is turned away from the second.
    let folder = Folder::new();
    let city = folder.city(&[(2000, 1000, 2.0, 1), (200, 100, 1.0, 0)]);
    let status = folder.file(
        "status.csv",
        format!("{STATUS}2025-06-02 08:07,S0,1000,1000\n2025-06-02 08:07,S1,100,100"),
    );
    for device in DEVICES {
        let forecaster =
            Forecaster::new(&city, Data::new().status(&status)).station("S1").horizons([25.0]);
        let found = forecaster
            .runs(Runs::new(20_000).seed(1).device(device))
            .forecast(None)
            .unwrap()
            .forecasts;
        assert_eq!(
            found.iter().map(|one| one.predictor).collect::<Vec<_>>(),
            [Predictor::Queue, Predictor::Moments, Predictor::Ensemble]
        );
        // The usual riders are a fixed number, and four of them take that much from the runs' variance.
        for (one, (runs, variance)) in
            found.iter().zip([(1e9, 75.0), (1e6, 75.0), (20_000.0, 75.0 - 4.0 * 4.0 / 6.0f64)])
        {
            assert!(
                (one.mean - 125.0).abs()
                    < LIMIT * (75.0f64 / runs).sqrt() + 0.1 * f64::from(runs < 1e9),
                "{}: {}",
                one.predictor,
                one.mean
            );
            assert!(
                (one.sd.powi(2) / variance - 1.0).abs() < LIMIT * (2.0f64 / runs).sqrt(),
                "{}: {}",
                one.predictor,
                one.sd
            );
        }
    }
}

#[test]
fn a_rider_under_way_arrives_by_the_law_of_the_time_left() {
    let folder = Folder::new();
    let city = folder.city(&[(5, 0, 0.0, 1), (5, 0, 0.0, 0)]);
    let status = folder
        .file("status.csv", format!("{STATUS}2025-06-02 08:00,S0,0,5\n2025-06-02 08:00,S1,0,5"));
    let trips = folder.file("trips.csv", "started_at,ended_at,start_id,end_id\n2025-06-02 07:58,,S0,\n2025-06-02 07:55,2025-06-02 07:59,S0,S1");
    let survival = |minutes: f64| (1.0 + minutes) * (-minutes).exp();
    let due = 1.0 - survival(3.5) / survival(2.0);
    for device in DEVICES {
        let forecaster = Forecaster::new(&city, Data::new().status(&status).trips(&trips))
            .station("S1")
            .horizons([1.5]);
        let found = forecaster
            .runs(Runs::new(20_000).seed(1).device(device))
            .forecast(None)
            .unwrap()
            .forecasts;
        assert_eq!(found[0].mean, 0.0);
        for (one, error) in found[1..].iter().zip([0.002, (due * (1.0 - due) / 20_000.0).sqrt()]) {
            assert!(
                (one.mean - due).abs() < LIMIT * error,
                "{}: {} against {due}",
                one.predictor,
                one.mean
            );
        }
    }
}

#[test]
fn moments_come_close_to_the_runs_in_a_rush() {
    let city = example_city();
    let forecaster =
        Forecaster::new(&city, example()).horizons([40.0]).runs(Runs::new(10_000).seed(1));
    let found = forecaster.forecast(Some("2025-04-10 08:15")).unwrap().forecasts;
    let gap = |of: fn(&paloma_gpu::bikes::Forecast) -> f64| {
        (found.chunks(3).map(|all| (of(&all[1]) - of(&all[2])).powi(2)).sum::<f64>() / 16.0).sqrt()
    };
    assert!(found.iter().all(|one| (one.distribution.iter().sum::<f64>() - 1.0).abs() < 1e-9));
    let gaps = [gap(|one| one.mean), gap(|one| one.sd), gap(|one| one.p_bike)];
    assert!(gaps[0] < 0.3 && gaps[1] < 0.2 && gaps[2] < 0.05, "{gaps:?}");
}

#[test]
fn a_back_test_scores_by_the_protocol() {
    let folder = Folder::new();
    let city = folder.city(&[(4, 0, 0.0, 1), (4, 0, 0.0, 0)]);
    let rows =
        [("05:55", 4, 4), ("06:05", 2, 0), ("06:17", 0, 1), ("06:26", 4, 1), ("06:40", 1, 1)];
    let rows = rows.map(|(time, a, b)| {
        format!("2025-06-02 {time},S0,{a},{}\n2025-06-02 {time},S1,{b},{}\n", 4 - a, 4 - b)
    });
    let forecaster = Forecaster::new(
        &city,
        Data::new().status(folder.file("status.csv", STATUS.to_owned() + &rows.concat())),
    );
    let scores =
        forecaster.horizons([10.0]).backtest(["2025-06-02"; 2], ["06:00", "22:00"]).unwrap().scores;
    assert_eq!(scores.len(), 4);
    for score in scores {
        assert_eq!((score.pairs, score.forecasts), (2, 4));
        assert!((score.rmse - (21f64 / 4.0).sqrt()).abs() < 1e-5, "{score:?}");
        assert_eq!(
            (score.bike_score, score.slot_score),
            ((-4.0 - 0.25 - 0.25 + 1.0) / 4.0, -0.25),
            "{score:?}"
        );
    }
}

#[test]
fn every_predictor_beats_persistence_on_the_example() {
    let city = example_city();
    let forecaster =
        Forecaster::new(&city, example()).horizons([45.0]).runs(Runs::new(300).seed(1));
    let scores =
        forecaster.backtest(["2025-04-09", "2025-04-11"], ["06:00", "22:00"]).unwrap().scores;
    assert_eq!(scores[0].forecasts, 3 * 62 * 16);
    assert!(
        scores[1..]
            .iter()
            .all(|score| score.rmse < 0.85 * scores[0].rmse
                && score.bike_score > scores[0].bike_score),
        "{scores:?}"
    );
}

#[test]
fn nothing_from_after_its_start_reaches_a_forecast() {
    let (city, folder, now) = (example_city(), Folder::new(), "2025-04-10 08:15:00");
    let keep = |file: &str, change: &dyn Fn(Vec<&str>) -> Option<String>| {
        let text = unzipped(format!("models/city/{file}.csv.gz"));
        let (header, rows) = text.split_once('\n').unwrap();
        let rows: Vec<_> =
            rows.lines().filter_map(|row| change(row.split(',').collect())).collect();
        folder.file(file, format!("{header}\n{}", rows.join("\n")))
    };
    // What was known then: no later trip, no end of one under way, and one later snapshot for the score.
    let trips = keep("trips", &|row| {
        (row[0] <= now)
            .then(|| if row[1] > now { format!("{},,{},", row[0], row[2]) } else { row.join(",") })
    });
    let status = keep("status", &|row| {
        ["1744269300", "1744271100"].contains(&row[0]).then(|| row.join(","))
    });
    let outcomes = [example(), Data::new().trips(&trips).status(&status)].map(|data| {
        let forecaster = Forecaster::new(&city, data).horizons([30.0]).runs(Runs::new(200).seed(1));
        (
            forecaster.forecast(Some(now)).unwrap().forecasts,
            forecaster.backtest(["2025-04-10"; 2], ["08:15", "08:45"]).unwrap().scores,
        )
    });
    assert!(outcomes[0] == outcomes[1] && outcomes[0].1[0].forecasts == 16);
    let without_trips = Forecaster::new(&city, Data::new().status(&status))
        .horizons([30.0])
        .runs(Runs::new(200).seed(1));
    assert!(
        without_trips.forecast(Some(now)).unwrap().forecasts != outcomes[0].0,
        "the trips matter"
    );

    // Nor does it reach the fit.
    let early = |data: Data| super::contents(&Fit::new(data, ZONE).to("2025-04-08").run().unwrap());
    let trips = keep("trips", &|row| (row[0] < "2025-04-09").then(|| row.join(",")));
    let status = keep("status", &|row| (row[0] < "1744153200").then(|| row.join(",")));
    assert!(
        early(example())
            == early(Data::new().trips(trips).status(status).stations("models/city/stations.csv"))
    );
    let overlapping = Forecaster::new(&city, example())
        .backtest(["2025-04-08", "2025-04-11"], ["06:00", "22:00"]);
    assert_eq!(overlapping.unwrap_err().code(), "E409");
}

#[test]
fn a_forecast_says_what_its_files_do_not_show() {
    let folder = Folder::new();
    let city = folder.city(&[(5, 0, 1.0, 1), (5, 0, 0.0, 0)]);
    let rows =
        ["2025-01-01", "2025-06-02"].map(|day| format!("{day} 08:00,S0,0,5\n{day} 08:00,S1,0,5\n"));
    let status = folder.file("status.csv", STATUS.to_owned() + &rows.concat());
    let finished = "2025-06-02 07:00,2025-06-02 07:10,S0,S1\n";
    let table = [
        (finished.to_owned(), "2025-06-02 08:00", "which bikes are under way"),
        (
            "2025-06-02 07:58,,X,\n2025-06-02 08:30,,X,".into(),
            "2025-06-02 08:00",
            "which bikes are under way",
        ),
        (finished.to_owned() + "2025-06-02 08:30,,S0,", "2025-06-02 08:00", ""),
        ("2025-06-02 07:58,,S0,".into(), "2025-06-02 11:00", "180 minutes before"),
        ("2025-01-01 07:58,,S0,".into(), "2025-01-01 08:00", "hindsight"),
    ];
    for (trips, at, words) in table {
        let trips =
            folder.file("trips.csv", format!("started_at,ended_at,start_id,end_id\n{trips}"));
        let forecaster = Forecaster::new(&city, Data::new().status(&status).trips(trips));
        let found = forecaster.predictor(Predictor::Queue).forecast(Some(at)).unwrap().warnings;
        assert_eq!(found.len(), usize::from(!words.is_empty()), "{found:?}");
        assert!(found.iter().all(|warning| warning.message().contains(words)), "{found:?}");
    }
}

#[test]
fn readings_some_seconds_apart_are_one_snapshot() {
    let folder = Folder::new();
    let city = folder.city(&[(4, 0, 0.0, 1), (4, 0, 0.0, 0)]);
    let rows = ["07:00", "07:10"]
        .map(|time| format!("2025-06-02 {time}:01,S0,1,3\n2025-06-02 {time}:09,S1,1,3\n"));
    let status = Data::new().status(folder.file("status.csv", STATUS.to_owned() + &rows.concat()));
    let forecaster = Forecaster::new(&city, status).horizons([10.0]).predictor(Predictor::Queue);
    let scores = forecaster.backtest(["2025-06-02"; 2], ["06:00", "22:00"]).unwrap().scores;
    assert_eq!((scores[0].pairs, scores[0].forecasts), (1, 2));
}

#[test]
fn a_station_with_more_bikes_than_docks_and_no_count_of_free_ones_is_named() {
    let folder = Folder::new();
    let city = folder.city(&[(4, 0, 0.0, 1), (4, 0, 0.0, 0)]);
    let rows = "2025-06-02 08:00,S0,9,\n2025-06-02 08:00,S1,4,";
    let status = Data::new().status(folder.file("status.csv", format!("{STATUS}{rows}")));
    let forecaster = Forecaster::new(&city, status).predictor(Predictor::Queue);
    let warnings = forecaster.forecast(None).unwrap().warnings;
    assert!(warnings[0].message().ends_with("too soon: `S0`"), "{warnings:?}");
}
