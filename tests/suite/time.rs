//! Rates, conditions and events that read the time, and events that set parameters.

use std::f64::consts::{PI, TAU};

use paloma_gpu::{
    Chain, Engine, Ensemble, Method, Model, ModelBuilder, Moments, Query, Structure, Sweep,
};

use crate::engines::{
    DEVICES, LIMIT, Law, assert_fails, assert_laws, assert_moments, assert_refused, ensemble,
    on_every_engine,
};
use crate::known_answers::{ALL, TABLE_DRIVEN, known_answers, real, when};
use crate::master_equation::{binomial, solve, solve_over_time};

fn model(text: &str) -> Model {
    Model::parse(text).unwrap()
}

known_answers! {
    a_season on ALL:
    "species X; rule come: 0 -> X @ 10 * (1 + cos(2 * pi * time)); until 1.25;"
    => [("X", Law::poisson(12.5 + 10.0 / TAU))];

    a_hazard_that_starts_at_zero on ALL:
    "species X = 30; rule die: X -> 0 @ 2 * time * #X; until 1;" => [("X", Law::binomial(30.0, (-1f64).exp()))];

    a_narrow_pulse_on_a_slope on ALL:
    "species X = 20; rule die: X -> 0 @ (0.01 * time + 100 * exp(-((time - 3.7) / 0.005)^2)) * #X; until 10;"
    => [("X", Law::binomial(20.0, (-0.5 - 0.5 * PI.sqrt()).exp()))];

    steps_of_the_time on ALL:
    "species X = 20, Y = 20; until 4.5;
     rule night: X -> 0 @ if time % 2 < 0.5 then 0.4 * #X else 0;
     rule brief: Y -> 0 @ (1e4 * (time > 1 and time < 1.0001) + floor(time) / 40) * #Y;"
    => [("X", Law::binomial(20.0, (-0.6f64).exp())), ("Y", Law::binomial(20.0, (-1.2f64).exp()))];

    a_root_that_its_condition_guards on ALL:
    "species X = 20; rule die: X -> 0 @ if time >= 1 then 1.5 * sqrt(time - 1) * #X else 0; until 2;"
    => [("X", Law::binomial(20.0, (-1f64).exp()))];

    linear_schedules on ALL:
    "param top = 0.2, ramp = linear(1: 0, 3: top), saw = linear(0: 0, 1: 0.4) every 1.5; species X = 20, Y = 20;
     rule a: X -> 0 @ ramp * #X; rule b: Y -> 0 @ saw * #Y; until 4;"
    => [("X", Law::binomial(20.0, (-0.4f64).exp())), ("Y", Law::binomial(20.0, (-0.8f64).exp()))];

    time_that_is_mixed_with_counts on ALL:
    "species X = 2 max 9; until 2;
     rule up: 0 -> X @ 3 + 2 * sin(3 * time + #X) + time / (1 + #X);
     rule down: X -> 0 @ max(0, #X - 2 * time)^2 / 4 + tanh(time * #X);"
    => solve_over_time([2], 2.0, |[x], t| {
        let up = 3.0 + 2.0 * (3.0 * t + real(x)).sin() + t / real(1 + x);
        let down = (real(x) - 2.0 * t).max(0.0).powi(2) / 4.0 + (t * real(x)).tanh();
        vec![(when(x < 9, up), [x + 1]), (when(x > 0, down), [x - 1])]
    })
    .laws(["X"]);

    a_seasonal_epidemic_with_a_lockdown on ALL:
    "param cut = 1; species S = 14, I = 2; until 3;
     rule infect: S + I -> 2 I @ cut * 0.2 * (1 + 0.8 * cos(4 * time)) * #S * #I; rule recover: I -> 0 @ #I;
     when #I >= 6: cut = 0.25;"
    => solve_over_time([14, 2, 0], 3.0, |[s, i, shut], t| {
        let rate = if shut == 1 { 0.05 } else { 0.2 } * (1.0 + 0.8 * (4.0 * t).cos()) * real(s * i);
        vec![(rate, [s - 1, i + 1, shut.max((i >= 5).into())]), (real(i), [s, i - 1, shut])]
    })
    .laws(["S", "I", ""])[..2].to_vec();

    messages_that_read_the_time on TABLE_DRIVEN:
    "agent T = !(call, 1 + sin(time))@IR{all}.T + !!(pick, 2)@IR{all}.T;
     agent A = ?(call, 0.5)@Pr{time / 2}.B + ??(pick, 1)@Wt{1 + time}.nil; agent B = ??(pick, exp(-time))@Wt{2}.A;
     init T = 1, A = 4; until 2;"
    => solve_over_time([4, 0], 2.0, |[a, b], t| {
        let pulls = (real(a) * (1.0 + t) + 2.0 * real(b)).max(1e-9);
        let picks = [(2.0 * real(a) * (1.0 + t) / pulls, [a - 1, b]), (4.0 * real(b) * (-t).exp() / pulls, [a + 1, b - 1])];
        binomial(a, t / 4.0).map(|(k, p)| ((1.0 + t.sin()) * p, [a - k, b + k])).chain(picks).collect()
    })
    .laws(["A", "B"]);

    a_parameter_that_is_halved_again_and_again on ALL:
    "param k = 0.4, twice = 2 * k; species X = 20; rule die: X -> 0 @ twice * #X; at 1 every 1: k = k / 2; until 3;"
    => [("X", Law::binomial(20.0, (-1.4f64).exp()))];

    a_parameter_that_is_set_from_a_count on ALL:
    "param k = 0; species N = 1, X = 10; rule go: N -> 0 @ #N; rule die: X -> 0 @ k * #X; at 1: k = (1 + #N) / 3; until 2;"
    => [("X", Law::of([(1.0, 1.0 - (-1f64).exp()), (2.0, (-1f64).exp())].into_iter().flat_map(|(k, share): (f64, f64)| {
        binomial(10, (-k / 3.0).exp()).map(move |(x, p)| (real(x), share * p))
    })))];

    waves_of_a_count on ALL:
    "species X max 12; rule up: 0 -> X @ 3 + 2 * cos(#X); rule down: X -> 0 @ 2 + sin(#X / 2); until 3;"
    => solve([0], 3.0, |[x]| {
        vec![(when(x < 12, 3.0 + 2.0 * real(x).cos()), [x + 1]), (when(x > 0, 2.0 + (real(x) / 2.0).sin()), [x - 1])]
    })
    .laws(["X"]);

    the_models_own_names_come_first on ALL:
    "param time = 2, pi = 3, let = 0.5, linear = 1; species X, after; let sin(i in 1..2) = i;
     rule a: 0 -> X + 2 after @ time * pi * let * linear * sin(2); until 1;"
    => [("X", Law::poisson(6.0))];
}

#[test]
fn conditions_and_events_that_read_the_time() {
    let text = "species A, B, C, D, E; until 5; observe a = #A, b = #B, c = #C, d = #D, e = #E, late = #A * time;
        when sin(2 * pi * time) > 0.5: A = #A + 1; when time == 1 / 3: B = 7; when time > 5: C = 1; when time >= 5: D = 1;
        at 0 every 0.1: E = #E + 10 * time;";
    let laws = [("a", 5.0), ("b", 7.0), ("c", 0.0), ("d", 1.0), ("e", 1275.0), ("late", 25.0)]
        .map(|(name, it)| (name, Law::certain(it)));
    assert_eq!(assert_laws(&ensemble(text).runs(200), &laws, text), ALL);
    crate::engines::assert_references(&model(text), &laws, text);
}

/// Each with the integral of its rate.
const COURSES: [(&str, f64); 4] = [
    ("1 + cos(2 * pi * time)", 2.25 + 1.0 / TAU),
    ("time", 2.25 * 2.25 / 2.0),
    ("200 * exp(-((time - 1.2345) / 0.001)^2)", 0.354_490_770_181_103),
    ("if time > 1.001 and time < 1.003 then 500 else 0", 1.0),
];

#[test]
fn leaps_and_moments_follow_the_time() {
    for (course, integral) in COURSES {
        let text = format!("species X; rule come: 0 -> X @ 1e4 * ({course}); until 2.25;");
        let law = Law::poisson(1e4 * integral);
        assert_moments(&text, &[("X", law)]);
        for (device, method) in
            DEVICES.into_iter().flat_map(|it| [(it, Method::Tau), (it, Method::Binomial)])
        {
            let runs = ensemble(&text).device(device).method(method).runs(4000);
            let runs = if method == Method::Binomial { runs.dt(0.25) } else { runs };
            law.assert_fits(
                &runs.run().unwrap().series[0],
                4000,
                &format!("{device} {method} {course}"),
            );
        }
    }
    let text = "species X = 50; rule die: X -> 0 @ (1 + sin(time)) * #X; at 0.5 every 1: X = #X + 0; until 2;";
    assert_moments(text, &[("X", Law::binomial(50.0, (2f64.cos() - 3.0).exp()))]);
}

#[test]
fn properties_follow_the_time() {
    let model = model(
        "species X; rule come: 0 -> X @ if #X == 0 then 2 * time else 0; until 2;
         reward waiting { always: time * (#X == 0); } reward late { on come: time; }",
    );
    let stays = |time: f64| (-time * time).exp();
    let answers = [
        ("P=? [ F<=1 #X == 1 ]", 1.0 - stays(1.0)),
        ("P=? [ time < 0.5 U<=2 #X == 1 ]", 1.0 - stays(0.5)),
        ("P=? [ F<=2 #X == 0 and time >= 1 ]", stays(1.0)),
        ("R{\"waiting\"}=? [ C<=1 ]", (1.0 - stays(1.0)) / 2.0),
        ("R{\"waiting\"}=? [ I=0.5 ]", 0.5 * stays(0.5)),
        ("R{\"late\"}=? [ C<=6 ]", PI.sqrt() / 2.0),
    ];
    for (property, due) in answers {
        let query = Query::new(&model).property(property);
        let exact = query.clone().engine(Engine::Exact).run().unwrap().answers[0].value;
        assert!((exact - due).abs() < 1e-7, "{property}: {exact} against {due}");
        for device in DEVICES {
            let runs = query.clone().simulation(|it| it.device(device).seed(1)).runs(50_000);
            let found = runs.run().unwrap().answers[0].value;
            // No answer has a standard deviation above 0.5.
            assert!(
                (found - due).abs() < LIMIT * 0.5 / 50_000f64.sqrt(),
                "{device} {property}: {found} against {due}"
            );
        }
    }
}

#[test]
fn the_time_of_a_step_can_be_drawn_or_swept() {
    let text = "param start = 1 ~ uniform(0.5, 2.5), k = steps(0: 0, start: 4); species X; rule come: 0 -> X @ k; until 3;";
    // A Poisson count whose mean is uniform from 2 to 10.
    let (spread, kurtosis) = (64.0 / 12.0, 8f64.powi(4) / 80.0);
    let fourth = kurtosis + 6.0 * 6.0 * spread + 7.0 * spread + 3.0 * 36.0 + 6.0;
    let law = Law { mean: 6.0, variance: 6.0 + spread, fourth };
    assert_eq!(assert_laws(&ensemble(text).prior(true).runs(50_000), &[("X", law)], text), ALL);
    for device in DEVICES {
        let sweep = Sweep::new()
            .over("start", [0.7, 2.0])
            .ensemble(&ensemble(text).device(device).runs(4000))
            .unwrap();
        for (statistics, mean) in sweep.results.iter().zip([9.2, 4.0]) {
            Law::poisson(mean).assert_fits(&statistics.series[0], 4000, "swept");
        }
    }
}

#[test]
fn a_simulator_follows_the_time_up_to_its_end() {
    let built = ModelBuilder::new()
        .species("X", 0)
        .reaction("come", &[], &[("X", 1)], "2 * time")
        .until(3.0)
        .build();
    for (name, engine) in on_every_engine(&Ensemble::new(&built.unwrap()).seed(1).runs(20_000)) {
        let mut runs = engine.simulator().unwrap();
        [0.4, 1.0, 3.0].into_iter().for_each(|time| runs.advance_to(time).unwrap());
        let mean = runs.observe("X").unwrap().iter().sum::<f64>() / 20_000.0;
        assert!((mean - 9.0).abs() < LIMIT * (9.0f64 / 20_000.0).sqrt(), "{name}: {mean}");
        assert!(runs.advance_to(3.5).unwrap_err().to_string().contains("only up to time 3"));
    }
}

#[test]
fn a_bad_course_is_a_located_error() {
    let rule = |rate: &str| format!("species X = 5; rule come: 0 -> X @ {rate}; until 4;");
    assert_fails(&rule("1 / (time - 2)^2"), "E501", "unbounded near time 2");
    assert_fails(&rule("sqrt(3 - time)"), "E501", "undefined near time 3");
    assert_fails(&rule("10 * cos(time)"), "E501", "the rate of `come` is");
    assert_fails(&rule("#X - 3 * time^3"), "E501", "the rate of `come` is");
    assert_fails(&rule("floor(1e9 * time)"), "E305", "too often");
    assert_fails("species X; when #X > time: X = 0; until 1;", "E403", "compares the time");
    assert_fails("species X(i in 0..time); until 1;", "E304", "cannot read the time");
    assert_fails("param n = 2; species X(i in 0..n); at 1: n = 3; until 2;", "E304", "`n` changes");
    assert_fails(
        "param k = steps(0: 1, 1: 2); species X; at 1: k = 3; until 2;",
        "E102",
        "has a schedule",
    );
    assert_fails(
        "param k = 1; species X; rule a: 0 -> X @ k; at 1: k = 1 / #X^9 / 0; until 2;",
        "E507",
        "sets a parameter to",
    );
    assert_fails("param k = linear(2: 1, 1: 2); species X; until 2;", "E301", "time of this step");
    assert_fails("species X; at 1 every 0: X = 1; until 2;", "E301", "the period");
}

#[test]
fn what_needs_one_chain_refuses_the_time() {
    let model =
        model("species X max 3; rule a: 0 -> X @ 1 + sin(time); rule b: X -> 0 @ #X; until 1;");
    assert_refused(Structure::of(&model), "reads the time");
    assert_refused(Chain::new(&model).steady(), "no steady state");
    assert_refused(Moments::new(&model).steady(), "no steady state");
}

#[test]
fn drawn_times_of_steps_must_rise() {
    for schedule in [
        "steps(0: 0, start: 9, 1.5: 1)",
        "steps(0: 0, start: 9) every 1.5",
        "steps(0: 0, 1.5 - start: 9)",
    ] {
        let text = format!(
            "param start = 1 ~ uniform(1, 2), k = {schedule}; species X; rule come: 0 -> X @ k; until 3;"
        );
        assert_refused(
            ensemble(&text).prior(true).runs(50).run(),
            "the steps of `k` are out of order where start = ",
        );
    }
}

#[test]
fn a_rate_may_turn_negative_once_its_rule_is_disabled() {
    let text = "species X = 20, Left; rule die: X -> 0 @ (1.3 - time) * #X; at 1.3: Left = #X, X = 0; until 4;";
    let laws = [("Left", Law::binomial(20.0, (-1.3f64 * 1.3 / 2.0).exp()))];
    assert_eq!(assert_laws(&ensemble(text).runs(20_000), &laws, text), ALL);
}
