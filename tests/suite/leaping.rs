//! Tau-leaping and the hybrid method, on both devices.

use paloma_gpu::{Algorithm, Ensemble, Method, Statistics};

use crate::engines::{DEVICES, LIMIT, Law, ensemble};

/// The method's own error that is allowed, beyond the sampling error.
const MEAN_BIAS: f64 = 0.002;
const SD_BIAS: f64 = 0.02;
/// So busy that leaps pay even while everything else has to fire singly.
pub const BULK: &str = "species Bulk; rule bulk: 0 -> Bulk @ 1e7;";

fn tau(model: &str) -> Ensemble {
    ensemble(model).method(Method::Tau)
}

pub fn on_both_devices(ensemble: &Ensemble) -> impl Iterator<Item = Statistics> {
    DEVICES.into_iter().map(|device| {
        ensemble.clone().device(device).run().unwrap_or_else(|error| panic!("{device}: {error}"))
    })
}

fn normal(mean: f64, variance: f64) -> Law {
    Law { mean, variance, fourth: 3.0 * variance * variance }
}

fn assert_close(ensemble: &Ensemble, laws: &[(&str, Law)]) {
    on_both_devices(ensemble).for_each(|found| assert_near(&found, laws));
}

pub fn assert_near(found: &Statistics, laws: &[(&str, Law)]) {
    for (name, law) in laws {
        let (series, runs) = (found.get(name).unwrap(), found.runs as f64);
        let (mean, sd, due) =
            (*series.mean.last().unwrap(), *series.sd.last().unwrap(), law.variance.sqrt());
        let context = format!(
            "{}: {name} is {mean} ± {sd}, not {} ± {due}",
            found.execution.device, law.mean
        );
        let sd_error = ((law.fourth / law.variance - law.variance).max(0.0) / runs).sqrt() / 2.0;
        assert!(
            (mean - law.mean).abs() <= MEAN_BIAS * law.mean + LIMIT * due / runs.sqrt(),
            "{context}"
        );
        assert!((sd - due).abs() <= SD_BIAS * due + LIMIT * sd_error, "{context}");
    }
}

/// With no allowance for the method.
pub fn assert_exact(ensemble: &Ensemble, laws: &[(&str, Law)]) {
    for found in on_both_devices(ensemble) {
        for (name, law) in laws {
            law.assert_fits(
                found.get(name).unwrap(),
                found.runs,
                &found.execution.device.to_string(),
            );
        }
    }
}

#[test]
fn one_leap_is_a_poisson_draw() {
    let means = [("A", 1e-4), ("B", 1e2), ("C", 1e4), ("D", 1e6), ("E", 1e8), ("F", 1e9)];
    let model =
        means.map(|(name, mean)| format!("species {name}; rule to{name}: 0 -> {name} @ {mean:e};"));
    let laws = means.map(|(name, mean)| (name, Law::poisson(mean)));
    assert_exact(&tau(&model.concat()).until(1.0).runs(500_000), &laws);
}

#[test]
fn linear_models_have_their_means_and_spreads() {
    let death = tau("species X = 1000000; rule die: X -> 0 @ #X; until 3;").runs(20_000);
    assert_close(&death, &[("X", Law::binomial(1e6, (-3f64).exp()))]);
    let growth =
        tau("species X = 1000; rule split: X -> 2 X @ #X; observe born = #X - 1000; until 3;");
    assert_close(&growth.runs(20_000), &[("born", Law::negative_binomial(1000.0, (-3f64).exp()))]);
}

/// The drift is zero here, so it cannot be what keeps a leap short.
#[test]
fn a_balance_has_its_spread() {
    let queue =
        "species X = 1000000; rule arrive: 0 -> X @ 1e6; rule leave: X -> 0 @ #X; until 10;";
    assert_close(&tau(queue).runs(100_000), &[("X", Law::poisson(1e6))]);
    let swap =
        "species A = 50000, B = 50000; rule there: A -> B @ #A; rule back: B -> A @ #B; until 5;";
    assert_close(&tau(swap).runs(100_000), &[("A", Law::binomial(1e5, 0.5))]);
}

#[test]
fn the_error_falls_with_the_square_of_epsilon() {
    let death = tau("species X = 2000000000; rule die: X -> 0 @ #X; until 4;").runs(100);
    let errors = |epsilon| {
        let error = |found: Statistics| found.series[0].mean[1] / (2e9 * (-4f64).exp()) - 1.0;
        on_both_devices(&death.clone().epsilon(epsilon)).map(error).collect::<Vec<_>>()
    };
    for (coarse, fine) in errors(0.1).into_iter().zip(errors(0.05)) {
        assert!((3.5..5.0).contains(&(coarse / fine)), "{coarse} and {fine}");
    }
}

/// The mean and spread of the linear noise approximation, whose error is one part in the 1,000 cases
/// that start the epidemic.
#[test]
fn an_epidemic_among_a_million_has_its_mean_and_spread() {
    let (beta, gamma, step) = (1e-7, 0.01, 1e-4);
    let [mut s, mut i, mut ss, mut si, mut ii] = [999_000.0, 1000.0, 0.0, 0.0, 0.0];
    for _ in 0..2_500_000 {
        let (infect, by_s, by_i) = (beta * s * i, beta * i, beta * s);
        [s, i, ss, si, ii] = [
            s - step * infect,
            i + step * (infect - gamma * i),
            ss + step * (infect - 2.0 * (by_s * ss + by_i * si)),
            si + step * (by_s * ss + (by_i - gamma - by_s) * si - by_i * ii - infect),
            ii + step * (infect + gamma * i + 2.0 * (by_s * si + (by_i - gamma) * ii)),
        ];
    }
    let model = include_str!("../../benches/models/sir_million.plm");
    assert_close(
        &tau(model).runs(5000),
        &[("R", normal(1e6 - s - i, ss + 2.0 * si + ii)), ("I", normal(i, ii))],
    );
}

#[test]
fn a_leap_never_overshoots() {
    let split = "species X = 3, A, B; rule a: X -> A @ 4 * #X; rule b: X -> B @ 4 * #X;
        observe all = #X + #A + #B, A = #A; until 0.5;";
    let laws = [("all", Law::certain(3.0)), ("A", Law::binomial(3.0, (1.0 - (-4f64).exp()) / 2.0))];
    assert_exact(&tau(split).runs(1_000_000), &laws);
    assert_exact(&tau(&format!("{split} {BULK}")).runs(100_000), &laws);
}

#[test]
fn the_longest_leaps_keep_totals_and_bounds() {
    let model = format!(
        "{BULK} species X = 300, A, B, Full max 200, Few = 500, Flat = 400;
        rule a: X -> A @ 4 * #X; rule b: 2 X -> B @ 0.1 * #X * #X; rule fill: 0 -> Full @ 900;
        rule fight: 3 Few -> 2 Few @ 900; rule drain: Flat -> 0 @ 900;
        agent Single = !!(meet, 9)@IR{{all}}.Asked + ??(meet, 1)@Wt{{1}}.Told + ?(rain, 0.01)@Pr{{1}}.Wet;
        agent Cloud = !(rain, 900)@IR{{all}}.Cloud; agent Asked; agent Told; agent Wet;
        init Single = 301, Cloud = 1; until 9;
        observe all = #X + #A + 2 * #B, Full = #Full, Few = #Few, Flat = #Flat,
            odd = #Asked - #Told, people = #Single + #Asked + #Told + #Wet;"
    );
    let counts = [
        ("all", 300.0),
        ("Full", 200.0),
        ("Few", 2.0),
        ("Flat", 0.0),
        ("odd", 0.0),
        ("people", 301.0),
    ];
    let laws = counts.map(|(name, count)| (name, Law::certain(count)));
    assert_exact(&tau(&model).epsilon(0.99).runs(3000), &laws);
    assert_exact(
        &ensemble(&model).method(Method::Hybrid).threshold(1).epsilon(0.99).runs(3000),
        &laws,
    );
}

#[test]
fn broadcasts_leap() {
    for (rate, chance) in [(2000.0, 5e-4), (3.0, 0.3), (1e7, 1e-7)] {
        let model = format!(
            "agent Tower = !(beep, {rate})@IR{{all}}.Tower; agent Asleep = ?(beep, {chance})@Pr{{1}}.Awake;
            agent Awake; init Tower = 1, Asleep = 1000000; until 1; {BULK}"
        );
        // The chance that this many given agents all stay asleep.
        let asleep = |agents: f64| (rate * (agents * f64::ln_1p(-chance)).exp_m1()).exp();
        let mean = 1e6 * asleep(1.0);
        let variance = 1e6 * (1e6 - 1.0) * asleep(2.0) + mean - mean * mean;
        assert_close(&tau(&model).runs(20_000), &[("Asleep", normal(mean, variance))]);
    }
}

#[test]
fn unicasts_leap() {
    let model = "agent Caller = !!(call, 1)@IR{all}.Done; agent Done; agent Got;
        agent A = ??(call, 0.5)@Wt{1}.Got; agent B = ??(call, 0.5)@Wt{1}.nil;
        init Caller = 100000, A = 20000, B = 60000; until 2;";
    let called = 1.0 - (-2f64).exp();
    // Those who accept are a sample, without replacement, of all 80,000.
    let Law { mean, variance, .. } = Law::binomial(1e5, called / 2.0);
    let sampling = 3.0 / 16.0 * (8e4 * mean - variance - mean * mean) / (8e4 - 1.0);
    let laws = [
        ("Done", Law::binomial(1e5, called)),
        ("Got", normal(mean / 4.0, sampling + variance / 16.0)),
    ];
    assert_close(&tau(model).runs(20_000), &laws);
}

#[test]
#[ignore = "thorough"]
fn a_spatial_model_agrees_with_exact_simulation() {
    let model = "space ring(4); observe I = #I, far = #I(2); until 1.5;
        agent S(l) = ?(cough, 2e-4)@Pr{1 - dist(sender, l) / 2}.I(l) + ??(touch, 0.6)@Wt{1}.I(l)
            + for k in neighbours(l): (move, 0.1).S(k);
        agent I(l) = !(cough, 0.5)@IR{range(1)}.I(l) + !!(touch, 1)@IR{local}.I(l) + (rest, 1).S(l)
            + ??(touch, 1)@Wt{2}.I(l);
        for l in locations: init S(l) = 5000; init I(0) = 800;";
    let exact = ensemble(model).device(paloma_gpu::Device::Cpu).runs(10_000).run().unwrap();
    let law = |name| {
        exact.get(name).map(|series| (name, normal(series.mean[1], series.sd[1].powi(2)))).unwrap()
    };
    assert_close(&tau(model).runs(2000), &[law("I"), law("far")]);
}

#[test]
fn leaps_stop_at_thresholds() {
    let model = format!(
        "{BULK} species X, Y, Z, N, Odd, Seen; until 1;
        rule x: 0 -> X @ if #X < 50000 then 1e5 else 0; rule y: 0 -> Y @ 1e5 * (#Y != 31234);
        rule z: 0 -> Z @ 1e5; when #Z == 9000: Z = 0, N = #N + 1;
        rule odd: 0 -> Odd @ 300 * (#Odd % 100 != 77);
        observe X = #X, Y = #Y, Odd = #Odd, Z = 9000 * #N + #Z, behind = #Z > 9000;"
    );
    let laws = [("X", 50000.0), ("Y", 31234.0), ("Odd", 77.0), ("behind", 0.0)]
        .map(|(name, count)| (name, Law::certain(count)));
    assert_exact(&tau(&model).runs(300), &[&laws[..], &[("Z", Law::poisson(1e5))]].concat());
}

/// `X` climbs from 100,000 to about 103,000, which is a single leap if no rate holds it back.
const CLIMB: &str = "species X = 1e5, Twin = 1e5; rule climb: 0 -> X + Twin @ 1000; until 3;";

/// A rate as a model has it, and as a function of `X`.
type Rate = (&'static str, fn(f64) -> f64);

/// The firings at a rate that is `floor` but in a window that `X` surely crosses. `X` holds each
/// value for an exponential time, in which the firings beyond the floor are geometric.
fn firings_on_the_climb(rate: fn(f64) -> f64) -> Law {
    let floor = rate(1e5);
    let [mut mean, mut variance, mut cumulant] = [3.0 * floor; 3];
    for count in 100_000..102_500 {
        let each = (rate(count.into()) - floor) / 1000.0;
        mean += each;
        variance += each * (1.0 + each);
        cumulant += each * (1.0 + each) * (1.0 + 6.0 * each * (1.0 + each));
    }
    Law { mean, variance, fourth: cumulant + 3.0 * variance * variance }
}

/// Each rate has a model of its own, since any one that shortens the leaps would hide the others.
fn assert_seen_on_the_climb(rates: &[Rate]) {
    for (&(text, rate), method) in rates.iter().zip([Method::Tau, Method::Hybrid].iter().cycle()) {
        let model = format!(
            "{CLIMB} param at = steps(0: 101000, 2.9: 0); species Y; rule count: 0 -> Y @ {text};"
        );
        let law = firings_on_the_climb(rate);
        assert!(law.mean - 3.0 * rate(1e5) > 3.0, "{text}");
        println!("{method}: {text}");
        assert_close(&ensemble(&model).method(*method).runs(600), &[("Y", law)]);
    }
}

fn bump(x: f64) -> f64 {
    (-((x - 101_000.0) / 100.0).powi(2)).exp()
}

fn within(x: f64, width: f64) -> f64 {
    f64::from((x - 101_000.0).abs() < width)
}

#[test]
fn no_leap_passes_over_a_bump() {
    assert_seen_on_the_climb(&[
        ("max(0, (#X - 100800) * (101200 - #X)) / 1000", |x| {
            f64::max(0.0, (x - 100_800.0) * (101_200.0 - x)) / 1000.0
        }),
        ("30 * exp(-((#X - 101000) / 100)^2)", |x| 30.0 * bump(x)),
        // It adds less than a third to the rate.
        ("1000 + 300 * exp(-((#X - at) / 100)^2)", |x| 1000.0 + 300.0 * bump(x)),
        ("30 / (1 + ((#X - 101000) / 50)^8)", |x| 30.0 / (1.0 + ((x - 101_000.0) / 50.0).powi(8))),
    ]);
}

#[test]
fn no_leap_passes_over_a_window() {
    assert_seen_on_the_climb(&[
        ("30 * (abs(#X - 101000) < 100)", |x| 30.0 * within(x, 100.0)),
        ("if floor(#X / 200) == 505 or ceil(sqrt(#X)) <= 9 then 30 else 0", |x| {
            30.0 * f64::from((x / 200.0).floor() == 505.0)
        }),
        ("30 * (abs(log(#X / 101000)) < 0.001005)", |x| {
            30.0 * f64::from((x / 101_000.0).ln().abs() < 0.001005)
        }),
        ("30 * (1 - exp(-max(0, 100 - abs(#X - at))))", |x| {
            -30.0 * f64::min(0.0, (x - 101_000.0).abs() - 100.0).exp_m1()
        }),
    ]);
}

#[test]
fn no_leap_passes_over_a_window_of_several_counts() {
    assert_seen_on_the_climb(&[
        // Neither count can open it alone.
        ("max(0, 100 - abs(#X - 101000)) * max(0, 100 - abs(#Twin - 101000)) / 200", |x| {
            f64::max(0.0, 100.0 - (x - 101_000.0).abs()).powi(2) / 200.0
        }),
        ("30 * (abs(sum(2 * #X, 3 * #Twin, 5 * #X) - 1010005) < 1000)", |x| {
            30.0 * within(x - 0.5, 100.0)
        }),
    ]);
}

#[test]
fn no_leap_passes_over_a_window_of_a_total_or_of_a_message() {
    let law = firings_on_the_climb(|x| 30.0 * within(x, 100.0));
    let window = "min(1, max(0, 100 - abs(#X - 101000)))";
    let of_total = format!(
        "species X(i in 1..4) = 25000, Y; for i in 1..4: rule climb[i]: 0 -> X(i) @ 250;
        rule count: 0 -> Y @ 30 * {window}; until 3;"
    );
    let of_message = format!(
        "{CLIMB} agent Tower = !!(call, 3000)@IR{{all}}.Tower; agent Y;
        agent Idle = ??(call, {window} / 100)@Wt{{1}}.Y; init Tower = 1, Idle = 1000000;"
    );
    for model in [of_total, of_message] {
        assert_close(&tau(&model).runs(600), &[("Y", law)]);
    }
}

/// These runs have 3e11 events.
#[test]
fn smooth_rates_that_are_watched_still_leap() {
    let growth = "species X = 1e8; rule split: X -> 2 X @ #X * max(0, 2 - #X / 5e8);
        rule stop: X -> 0 @ #X / (1 + exp(#X)); until 1;";
    let logistic = 1e9 / (1.0 + 9.0 * (-2f64).exp());
    for found in on_both_devices(&tau(growth).runs(1000)) {
        assert!((found.series[0].mean[1] / logistic - 1.0).abs() < MEAN_BIAS);
    }
}

#[test]
fn leaps_honour_schedules_and_timed_events() {
    let model = "param r = steps(0: 5e5, 0.2: 0, 0.7: 1e4) every 1; species X, Y;
        rule arrive: 0 -> X @ r; rule die: Y -> 0 @ #Y; at 1.5: Y = 100000; until 2.1;";
    let laws = [("X", Law::poisson(2.56e5)), ("Y", Law::binomial(1e5, (-0.6f64).exp()))];
    for method in [Method::Tau, Method::Hybrid] {
        let threshold = |ensemble: Ensemble| {
            if method == Method::Hybrid { ensemble.threshold(1_000_000) } else { ensemble }
        };
        assert_close(&threshold(ensemble(model).method(method)).runs(20_000), &laws);
    }
}

/// A gene that is on half the time makes a protein, whose count then spreads evenly from 0 to two
/// million. A few sensors are worn out by a million toxins.
#[test]
fn a_few_copies_and_a_million_drive_each_other() {
    let model = "species On = 1, Off, Protein = 1000000, Toxin = 1000000, Sensor = 5; until 9;
        rule off: On -> Off @ #On; rule on: Off -> On @ #Off;
        rule make: On -> On + Protein @ 2e6 * #On; rule lose: Protein -> 0 @ #Protein;
        rule clear: Toxin -> 0 @ #Toxin / 9; rule wear: Sensor -> 0 @ 2e-7 * #Toxin * #Sensor;";
    let protein = Law { mean: 1e6, variance: 1e12 / 3.0, fourth: 1e24 / 5.0 };
    let sensor = Law::binomial(5.0, (1.8 * (-1f64).exp_m1()).exp());
    for method in [Method::Hybrid, Method::Tau] {
        let laws = [("On", Law::binomial(1.0, 0.5)), ("Protein", protein), ("Sensor", sensor)];
        assert_close(&ensemble(model).method(method).runs(20_000), &laws);
    }
}

#[test]
fn a_flow_has_no_noise_and_turns_discrete_as_it_runs_low() {
    let death =
        ensemble("species X = 1000000; rule die: X -> 0 @ #X;").method(Method::Hybrid).runs(20_000);
    for found in on_both_devices(&death.clone().until(1.0)) {
        let (series, law) = (&found.series[0], Law::binomial(1e6, (-1f64).exp()));
        assert!(
            (series.mean[1] / law.mean - 1.0).abs() < MEAN_BIAS
                && series.sd[1] < 0.01 * law.variance.sqrt()
        );
    }
    assert_close(&death.until(12.0), &[("X", Law::binomial(1e6, (-12f64).exp()))]);
}

#[test]
fn threads_and_batches_do_not_change_leaps() {
    let model = "species X = 5, Y; rule split: X -> 2 X @ #X; rule turn: X -> Y @ 1e-4 * #X * #X; until 12;";
    let leaping = tau(model).runs(300).points(7);
    let results = |ensemble: &Ensemble| {
        on_both_devices(ensemble)
            .map(|found| (found.series, found.execution.events))
            .collect::<Vec<_>>()
    };
    assert_eq!(results(&leaping.clone().threads(1)), results(&leaping.threads(5).batch(7)));
}

#[test]
fn faults_in_a_leap_are_reported() {
    let cases = [
        ("species X = 10; rule split: X -> 2 X @ #X; until 60;", "E502"),
        ("species X; rule heap: 0 -> 1000000 X @ 1e6; until 60;", "E502"),
        (
            "species X; rule up: 0 -> X @ 1e6; rule bad: 0 -> X @ 1 - 2 * (#X > 5e5); until 60;",
            "E501",
        ),
    ];
    for ((model, code), device) in
        cases.into_iter().flat_map(|case| DEVICES.map(|device| (case, device)))
    {
        let error = tau(model).device(device).runs(100).run().unwrap_err();
        assert_eq!(error.code(), code, "{device}: {error}");
    }
    assert_eq!(tau(cases[0].0).algorithm(Algorithm::Direct).run().unwrap_err().code(), "E405");
}
