//! Schedules and events are exact, with every algorithm on both devices.

use paloma_gpu::{Chain, Method, Model};

use crate::engines::{Law, assert_laws, assert_references, ensemble, on_every_engine};
use crate::master_equation::solve;

/// With so few events, tau-leaping takes exact steps, so it has to agree as well.
fn check(model: &str, laws: &[(&str, Law)]) {
    let exact = ensemble(model).runs(40_000);
    assert!(assert_laws(&exact, laws, model) >= 4);
    assert_eq!(assert_laws(&exact.runs(5000).method(Method::Tau), laws, model), 4);
    assert_references(&Model::parse(model).unwrap(), laws, model);
}

/// For a model without chance: the first observable at each sample time.
fn check_path(model: &str, path: &[f64]) {
    let exact = Chain::new(&Model::parse(model).unwrap()).points(path.len()).solve().unwrap();
    assert_eq!(exact.curves[0].mean, path, "{model}");
    for (name, engine) in on_every_engine(&ensemble(model).runs(70).points(path.len())) {
        let series = engine.run().unwrap().series.swap_remove(0);
        assert_eq!((&series.mean[..], series.sd), (path, vec![0.0; path.len()]), "{name}: {model}");
    }
}

#[test]
fn a_changed_parameter_reaches_every_rate() {
    let model = "param r = steps(0: 5, 2: 0); species X; rule arrive: 0 -> X @ r; until 10;";
    check(model, &[("X", Law::poisson(10.0))]);
}

#[test]
fn the_clock_does_not_stall_after_a_long_silence() {
    let model =
        "param r = steps(0: 0, 1e6: 1000); species X; rule arrive: 0 -> X @ r; until 1000001;";
    assert_eq!(assert_laws(&ensemble(model).runs(10_000), &[("X", Law::poisson(1000.0))], ""), 6);
}

#[test]
fn schedules_repeat_and_combine() {
    // `both` is 3, 6, 0, 0, 2 and 4 in the six halves of a time unit, and 3 after that.
    let model = "param both = day * week, twice = 2 * day;
        param day = steps(0: 1, 0.5: 2) every 1, week = steps(0: 3, 1: 0, 2: 2) every 3;
        param nested = steps(0: twice, 2.25: week);
        species X, Y, Z = 20; until 3.25;
        rule a: 0 -> X @ both; rule b: 0 -> Y @ nested; rule c: Z -> 0 @ #Z * twice / 10;";
    let survivors = Law::binomial(20.0, (-0.95f64).exp());
    check(model, &[("X", Law::poisson(8.25)), ("Y", Law::poisson(8.75)), ("Z", survivors)]);
}

#[test]
fn receptions_follow_schedules() {
    let model = "param p = steps(0: 0, 1: 0.5), w = steps(0: 0, 1.5: 1);
        agent Tower = !(beep, 2)@IR{all}.Tower; agent Asleep = ?(beep, p)@Pr{1}.nil;
        agent Caller = !!(call, 1)@IR{all}.nil; agent Desk = ??(call, 1)@Wt{w}.Desk;
        init Tower = 1, Asleep = 1, Caller = 10, Desk = 1; until 2;";
    let laws = [
        ("Asleep", Law::binomial(1.0, (-1f64).exp())),
        ("Caller", Law::binomial(10.0, (-0.5f64).exp())),
    ];
    check(model, &laws);
}

#[test]
fn a_schedule_that_many_rates_read_is_exact() {
    let model = "param r = steps(0: 0.1, 1: 0, 2: 0.7); space ring(80);
        agent A(l) = (leave, r).nil + for k in neighbours(l): (move, 1).A(k);
        for l in locations: init A(l) = l % 4 == 0; until 3;";
    check(model, &[("A", Law::binomial(20.0, (-0.8f64).exp()))]);
}

#[test]
fn a_sample_sees_what_happens_at_its_time() {
    check_path(
        "species X = 1; at 0: X = 2; at 2: X = 50; at 2.5: X = #X + 1; at 4: X = 7; at 9: X = 0; until 4;",
        &[2.0, 2.0, 50.0, 51.0, 7.0],
    );
    // Neither these sample times nor these steps are exact in binary.
    let model =
        "param p = steps(0: 0, 0.1: 1, 0.2: 2) every 0.3; species X; observe p = p; until 2.1;";
    check_path(model, &(0..22).map(|point| f64::from(point % 3)).collect::<Vec<_>>());
    check_path("species X; at 1.0000000001: X = 1; until 2;", &[0.0, 0.0, 1.0]);
}

#[test]
fn one_event_assigns_at_once_and_several_take_turns() {
    let with = |events: &str| {
        format!("species X = 1, Y = 2; observe both = 100 * #X + #Y; until 1; {events}")
    };
    check_path(&with("at 1: X = #Y, Y = #X;"), &[102.0, 201.0]);
    check_path(&with("at 1: X = #Y; at 1: Y = #X + 1;"), &[102.0, 203.0]);
    check_path(&with("at 1: X = 9; at 1: X = 0; when #X > 5: Y = 10 + #X;"), &[102.0, 10.0]);
    check_path(&with("at 1: X = 9; when #X > 5: Y = 10 + #X; at 1: X = 0;"), &[102.0, 19.0]);
    check_path(&with("when #Y == 3: X = 7; when #X == 2: Y = 3; at 0: X = 2;"), &[703.0, 703.0]);
    check_path(
        &with("param p = steps(0: 0, 1: 4); when p > #Y: X = p; at 1: Y = #X;"),
        &[102.0, 404.0],
    );
    check_path(&with("when #X == 1: Y = 9;"), &[102.0, 102.0]);
    check_path("species X = 2000000001; at 1: X = #X + 2; until 1;", &[2000000001.0, 2000000003.0]);
}

#[test]
fn a_timed_event_restarts_the_rates_and_the_totals() {
    let model = "for k in 0..9: species X(k); species Y; until 3;
        rule seen: 0 -> Y @ #X / 10; for k in 0..9: rule die: X(k) -> 0 @ #X(k);
        at 1: X(3) = 20, X(4) = 10;";
    check(model, &[("X", Law::binomial(30.0, (-2f64).exp()))]);
    let still = model.replace("@ #X(k)", "@ 0");
    check(&still, &[("Y", Law::poisson(6.0))]);
}

#[test]
fn a_condition_fires_each_time_it_turns_true() {
    let model = "species X = 0, N = 0; rule up: 0 -> X @ 4; rule down: X -> 0 @ #X;
        when #X >= 3: N = min(#N + 1, 6); when #X > 4: X = floor(#X / 2) - 1; until 3;";
    let solution = solve([0, 0], 3.0, |[x, n]| {
        let up = [if x == 4 { 1 } else { x + 1 }, if x == 2 { (n + 1).min(6) } else { n }];
        vec![(4.0, up), (f64::from(x), [x - 1, n])]
    });
    check(model, &solution.laws(["X", "N"]));
}

#[test]
fn a_state_that_an_event_leaves_at_once_may_have_an_invalid_rate() {
    let model = "species X = 2, N; rule down: X -> N @ 3 * #X / #X; rule odd: 0 -> N @ 0 * log(#X);
        when #X == 0: X = 2; until 2;";
    check(model, &[("N", Law::poisson(6.0))]);
}

#[test]
fn events_keep_a_path_independent_of_sample_times_and_batches() {
    let model = "param r = steps(0: 9, 0.35: 2) every 1; species X; rule up: 0 -> X @ r;
        at 5: X = 2 * #X; when #X > 12: X = 3; until 10;";
    for (name, engine) in on_every_engine(&ensemble(model).runs(200)) {
        let results = |points, batch| {
            let mut found = engine.clone().points(points).batch(batch).run().unwrap();
            (found.series.swap_remove(0).mean, found.execution.events)
        };
        let (some, many) = (results(11, 200), results(1001, 7));
        assert_eq!(some, (many.0.into_iter().step_by(100).collect(), many.1), "{name}");
    }
}

#[test]
fn only_transitions_count_as_events() {
    let model =
        "species X = 5, Y; rule go: X -> Y @ #X; when #Y == 2: Y = 0; at 1: Y = #Y; until 99;";
    for (name, engine) in on_every_engine(&ensemble(model).runs(100)) {
        assert_eq!(engine.run().unwrap().execution.events, 500, "{name}");
    }
}

#[test]
fn a_triggered_event_fires_though_an_earlier_one_has_undone_its_condition() {
    let model =
        "species B, X; at 1: X = 1; when #X == 1: X = 0; when #X == 1: B = #X + 5; until 2;";
    check_path(model, &[0.0, 5.0, 5.0]);
}
