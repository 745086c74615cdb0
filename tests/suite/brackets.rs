//! Rates that are proposed from bounds, senders that are suspended, and runs that change selector.
//!
//! A rule that is split into many equal parts leaves the chain as it is, and makes its counts hubs.

use paloma_gpu::{Algorithm, Device, Ensemble, Model, Query};

use crate::engines::{DEVICES, LIMIT, Law, ensemble};
use crate::master_equation::solve;

fn split(change: &str, rate: &str) -> String {
    let name = change.replace("->", "to").replace(['+', ' '], "");
    format!("for part in 1..24: rule r{name}: {change} @ ({rate}) / 24;\n")
}

fn on_tables(ensemble: &Ensemble) -> impl Iterator<Item = (String, Ensemble)> {
    let engines = DEVICES.into_iter().flat_map(|device| {
        [Algorithm::Thinning, Algorithm::Tree].map(|algorithm| (device, algorithm))
    });
    engines.map(|(device, algorithm)| {
        (format!("{device} {algorithm}"), ensemble.clone().device(device).algorithm(algorithm))
    })
}

fn assert_laws(text: &str, laws: &[(&str, Law)]) {
    for (name, engine) in on_tables(&ensemble(text).runs(10_000)) {
        let statistics = engine.run().unwrap_or_else(|error| panic!("{name}: {error}"));
        for (observable, law) in laws {
            law.assert_fits(statistics.get(observable).unwrap(), statistics.runs, &name);
        }
    }
}

fn when(holds: bool, rate: f64) -> f64 {
    if holds { rate } else { 0.0 }
}

#[test]
fn mass_action_on_hubs_that_run_empty_and_fill_up() {
    let text = String::from("species S = 60, I = 2, D; until 2; rule back: D -> 2 I @ #D;")
        + &split("S + I -> 2 I", "0.04 * #S * #I")
        + &split("2 I -> D", "0.02 * #I * (#I - 1)")
        + "rule recover: I -> S @ #I;";
    let solution = solve([60, 2, 0], 2.0, |[s, i, d]| {
        vec![
            (0.04 * f64::from(s * i), [s - 1, i + 1, d]),
            (0.02 * f64::from(i * (i - 1)), [s, i - 2, d + 1]),
            (f64::from(d), [s, i + 2, d - 1]),
            (f64::from(i), [s + 1, i - 1, d]),
        ]
    });
    assert_laws(&text, &solution.laws(["S", "I", "D"]));
}

/// A GPU bounds these at the ends of their brackets.
#[test]
fn rates_that_only_rise_or_fall_with_each_use_of_a_count() {
    let text =
        String::from("species X = 50 max 120, Y = 4 max 70; until 1; observe X = #X, Y = #Y;")
            + &split("0 -> X", "900 / (1 + #Y)")
            + &split("X -> 0", "3 * min(#X, 2 * #Y)")
            + &split("0 -> Y", "max(#X, 60) * #X / (9 + #X + #Y)")
            + "rule decay: Y -> 0 @ 2 * #Y;";
    let solution = solve([50, 4], 1.0, |[i, j]| {
        let (x, y) = (f64::from(i), f64::from(j));
        vec![
            (when(i < 120, 900.0 / (1.0 + y)), [i + 1, j]),
            (3.0 * x.min(2.0 * y), [i - 1, j]),
            (when(j < 70, x.max(60.0) * x / (9.0 + x + y)), [i, j + 1]),
            (2.0 * y, [i, j - 1]),
        ]
    });
    assert_laws(&text, &solution.laws(["X", "Y"]));
}

#[test]
fn rates_that_fall_peak_and_switch_with_their_hubs() {
    let text = String::from("species X = 50 max 120, Y = 40 max 70; until 1;")
        + &split("0 -> X", "90 / (1 + (#Y / 45)^3)")
        + &split(
            "X -> 0",
            "if #X % 3 == 0 or #X > #Y + 20 then 8 * sqrt(#X) else #X * #Y / (#X + #Y)",
        )
        + &split("0 -> Y", "40 * exp(-((#X - 58) / 6)^2)")
        + &split("Y -> 0", "log(#Y) * abs(#X - #Y) / 4");
    let solution = solve([50, 40], 1.0, |[i, j]| {
        let (x, y) = (f64::from(i), f64::from(j));
        let death = if i % 3 == 0 || i > j + 20 { 8.0 * x.sqrt() } else { x * y / (x + y) };
        vec![
            (when(i < 120, 90.0 / (1.0 + (y / 45.0).powi(3))), [i + 1, j]),
            (death, [i - 1, j]),
            (when(j < 70, 40.0 * (-((x - 58.0) / 6.0).powi(2)).exp()), [i, j + 1]),
            (when(j > 0, y.ln() * (x - y).abs() / 4.0), [i, j - 1]),
        ]
    });
    assert_laws(&text, &solution.laws(["X", "Y"]));
}

#[test]
fn a_rate_that_would_be_negative_just_beyond_the_counts_of_a_run() {
    let text = String::from("species X = 170; rule die: X -> 0 @ 0.1 * #X; until 1;")
        + &split("X -> 2 X", "2 * #X * (1 - #X / 200)");
    let solution = solve([170], 1.0, |[x]| {
        vec![(f64::from(x * (200 - x)) / 100.0, [x + 1]), (0.1 * f64::from(x), [x - 1])]
    });
    assert_laws(&text, &solution.laws(["X"]));
}

#[test]
fn a_run_stops_in_the_first_state_with_an_invalid_rate_however_slow_that_rate_is() {
    let text = String::from("species X = 900, Y; rule up: 0 -> X @ 1000; until 1;")
        + &split("0 -> Y", "1e-9 * (1000.5 - #X)");
    for (name, engine) in on_tables(&ensemble(&text).runs(10)) {
        let error = engine.run().unwrap_err();
        assert_eq!(error.code(), "E501", "{name}");
        assert!(error.to_string().contains("1001"), "{name}: {error}");
    }
}

#[test]
fn events_and_schedules_set_hubs_and_watch_them() {
    let text = String::from(
        "param k = steps(0: 1, 0.5: 2); species X = 100, N, Y; until 1;
         rule up: 0 -> X @ 30; when #X >= 110: X = 100, N = #N + 1; at 0.5: Y = 0;",
    ) + &split("0 -> Y", "k * min(40, #X)");
    // The resets count the tens of a Poisson number.
    let arrivals = solve([0], 1.0, |[n]| vec![(when(n < 100, 30.0), [n + 1])]);
    let laws = [
        ("N", arrivals.law(|[n]| (n / 10.0).floor())),
        ("X", arrivals.law(|[n]| 100.0 + n % 10.0)),
        ("Y", Law::poisson(40.0)),
    ];
    assert_laws(&text, &laws);

    let text = String::from("species X = 1000, Y, One = 1; until 2; at 1: X = 20;")
        + "rule never: X -> 0 @ 1e-12 * #X;"
        + &split("0 -> Y", "0.03 * #X * #One");
    assert_laws(&text, &[("Y", Law::poisson(30.6))]);
}

#[test]
fn a_fast_sender_with_many_links_waits_for_a_slow_listener() {
    let text = "space ring(17); agent T(0) = !!(m, 1e9)@IR{all}.T(0); init T(0) = 1; until 2;
        agent A(l) = ??(m, 1)@Wt{1}.B(l); agent B(l) = (leave, 1).nil;
        for l in locations: rule come: 0 -> A(l) @ 1;";
    assert_laws(text, &[("B", Law::poisson(17.0 * (1.0 - (-2f64).exp())))]);
}

#[test]
fn rates_that_jump_by_a_factor_of_a_billion() {
    let text = "species A = 40, B, C; until 1;
        rule wake: A -> B @ #A; rule act: B -> C @ 1e9 * #B; rule rest: C -> A @ 3 * #C;";
    assert_laws(text, &[("C", Law::binomial(40.0, (1.0 - (-4f64).exp()) / 4.0))]);
}

/// Every agent drifts to the last place, where the S soon run out and their partners are many.
#[test]
fn walkers_that_gather_in_one_place() {
    let text = "space line(60); species S(l) = 1, I(l) = 50, J(l); until 70;
        for l in 0..58: { rule a: I(l) -> I(l + 1) @ #I(l); rule b: S(l) -> S(l + 1) @ #S(l); }
        for l in 0..58: rule c: J(l) -> J(l + 1) @ #J(l);
        rule d: I(59) -> J(59) @ 0.2 * #I(59); rule e: J(59) -> I(59) @ 0.2 * #J(59);
        rule f: S(59) -> I(59) @ 0.2 * #S(59);
        rule g: S(59) -> J(59) @ 0.1 * #S(59) * #I(59);
        observe behind = sum(for l in 0..58: #I(l));";
    // An agent that starts k places from the end is behind if it has made fewer than k moves.
    let moves = solve([0], 70.0, |[n]| vec![(when(n < 60, 1.0), [n + 1])]);
    let each =
        (1..60).map(|k| Law::binomial(50.0, moves.law(|[n]| f64::from(n < f64::from(k))).mean));
    let law = each.fold(Law::certain(0.0), |sum, law| Law {
        mean: sum.mean + law.mean,
        variance: sum.variance + law.variance,
        fourth: sum.fourth + law.fourth + 6.0 * sum.variance * law.variance,
    });
    let walkers = ensemble(text).algorithm(Algorithm::Walkers).device(Device::Cpu).runs(400);
    law.assert_fits(walkers.run().unwrap().get("behind").unwrap(), 400, "walkers");
    assert_ne!(ensemble(text).compile().unwrap().algorithm(), Algorithm::Walkers);
}

#[test]
fn a_monitor_sees_every_count_inside_a_bracket() {
    let text = String::from("species X = 100;") + &split("0 -> X", "min(20, #X)");
    let model = Model::parse(&text).unwrap();
    let chance =
        solve([0], 1.0, |[n]| vec![(when(n < 21, 20.0), [n + 1])]).law(|[n]| f64::from(n > 20.0));
    for (name, engine) in on_tables(&Ensemble::new(&model).seed(1).runs(40_000)) {
        let query = Query::new(&model).property("P=? [ F<=1 #X == 121 ]");
        let answers = query.simulation(|_| engine).run().unwrap();
        let error = (chance.variance / 40_000.0).sqrt();
        assert!((answers.answers[0].value - chance.mean).abs() < LIMIT * error, "{name}");
    }
}
