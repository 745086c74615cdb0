//! A run that cannot go on ends the ensemble with a located error, on every engine.

use paloma_gpu::{Algorithm, Device, Ensemble, Method, Model};

use crate::engines::{DEVICES, Law, MOST_SINGLE_AGENTS, ensemble, on_every_engine};

/// The error must point at the model's second line.
fn assert_fails(model: &str, code: &str, words: &[&str]) {
    assert_fails_saying(model, code, words, words);
}

fn assert_fails_saying(model: &str, code: &str, words: &[&str], words_of_agents: &[&str]) {
    let exact = ensemble(model).runs(300);
    let leaping = DEVICES
        .map(|device| (format!("{device} tau"), exact.clone().method(Method::Tau).device(device)));
    let agents = ("agents".into(), exact.clone().method(Method::Agents));
    let has_crowd =
        model.contains("agent ") && Model::parse(model).unwrap().size().agents > MOST_SINGLE_AGENTS;
    let agents = (!has_crowd).then_some(agents);
    for (name, engine) in on_every_engine(&exact).chain(leaping).chain(agents) {
        let error = engine.run().expect_err(&name);
        let (report, line) =
            (error.to_string(), error.diagnostics()[0].location().map(|place| place.line));
        assert_eq!((error.code(), line), (code, Some(2)), "{name}: {report}");
        let words = if name == "agents" { words_of_agents } else { words };
        assert!(words.iter().all(|word| report.contains(word)), "{name}: {report}");
    }
}

#[test]
fn a_bad_rate_names_the_transition_the_run_and_the_time() {
    let with = |rate: &str| {
        format!("species X = 0; rule tick: 0 -> X @ 5; until 50;\nrule bad: 0 -> X @ {rate};")
    };
    assert_fails(&with("2.5 - #X"), "E501", &["`bad` is -0.5 in run 0 at time ", "#X = 3"]);
    assert_fails(&with("1 / (3 - #X)"), "E501", &["`bad` is infinite in run 0"]);
    assert_fails(&with("sqrt(2 - #X)"), "E501", &["`bad` is undefined in run 0"]);
    assert_fails(&with("min(1, log(2.5 - #X) + 9)"), "E501", &["`bad` is undefined"]);
    assert_fails(&with("1 / #X"), "E501", &["`bad` is infinite in run 0 at time 0"]);
}

#[test]
fn a_bad_rate_is_reported_even_if_its_transition_changes_nothing() {
    assert_fails(
        "species X = 0; rule tick: 0 -> X @ 5; until 50;\nrule idle: X -> X @ 2.5 - #X;",
        "E501",
        &["`idle`"],
    );
}

#[test]
fn a_bad_reception_is_located() {
    let with = |send: &str, hear: &str| {
        format!(
            "species X = 0; rule tick: 0 -> X @ 5; agent T = {send}(m, 50)@IR{{all}}.T; init T = 1, A = 2; until 50;\nagent A = {hear}.A;"
        )
    };
    assert_fails(&with("!", "?(m, #X / 4)@Pr{1}"), "E503", &["probability of receiving `m`"]);
    assert_fails(
        &with("!", "?(m, 1)@Pr{sqrt(3 - #X)}"),
        "E503",
        &["weight of receiving `m` is undefined"],
    );
    assert_fails(
        &with("!!", "??(m, 1 - #X / 4)@Wt{1}"),
        "E503",
        &["probability of receiving `m` is -"],
    );
    assert_fails(
        &with("!!", "??(m, 1)@Wt{1 / max(0, 3 - #X)}"),
        "E503",
        &["weight of receiving `m` is infinite"],
    );
}

#[test]
fn an_overflow_names_the_population_and_the_time() {
    let passed = "passed 2147483647 in run 0 at time ";
    assert_fails(
        "until 60;\nspecies X = 2147483000; rule split: X -> 2 X @ #X;",
        "E502",
        &["`X`", passed],
    );
    assert_fails(
        "until 60;\nspecies X = 0; rule jump: 0 -> 2000000000 X @ 9;",
        "E502",
        &["`X`", passed],
    );
    let merge = "agent T = !(m, 9)@IR{all}.nil; agent A = ?(m, 1)@Pr{1}.B; init T = 1, A = 2e9, B = 2e9; until 60;\nagent B;";
    assert_fails(merge, "E502", &["`B`", passed]);
    let observed = "species X = 1e9, Y = 1e9; rule jump: 0 -> 200000000 X @ 9 * (#X < 1.1e9); until 60;\nobserve both = #X + #Y;";
    assert_fails(observed, "E502", &["a total in `both`", "at time 60"]);
    let read = "until 60; observe one = #X(1);\nspecies X(k in 1..2) = 1e9; rule jump: 0 -> 200000000 X(1) @ 1e-8 * #X;";
    // Single agents keep no totals, so they get as far as the count itself.
    assert_fails_saying(
        read,
        "E502",
        &["a total that includes `X(1)`", passed],
        &["`X(1)` passed 2147483647"],
    );
}

#[test]
fn an_infinite_observable_is_an_error() {
    let model = "species X = 2; rule leave: X -> 0 @ 1; until 90;\nobserve inverse = 1 / #X;";
    assert_fails(model, "E504", &["`inverse` is infinite in run 0 at time 90"]);
}

#[test]
fn a_run_that_could_never_end_is_an_error() {
    let model = "until 1; init A = 1;\nagent A = (flip, 1e20).B; agent B = (flop, 1e20).A;";
    let engines = [
        (Device::Cpu, Algorithm::Direct),
        (Device::Cpu, Algorithm::Thinning),
        (Device::Gpu, Algorithm::Direct),
    ];
    for (device, algorithm) in engines {
        assert_eq!(
            ensemble(model).runs(1).device(device).algorithm(algorithm).run().unwrap_err().code(),
            "E505"
        );
    }
}

#[test]
fn a_long_way_to_absorption_is_no_stall() {
    for device in DEVICES {
        let decay = ensemble("species X = 2e7; rule leave: X -> 0 @ #X; until 1e12;")
            .runs(1)
            .device(device);
        assert_eq!(decay.run().unwrap().series[0].mean, [2e7, 0.0]);
    }
}

#[test]
fn the_first_failing_run_is_reported_and_can_be_replayed() {
    let model =
        "species X = 0; rule tick: 0 -> X @ 1; rule bad: X -> 0 @ 1e-3 * (7.5 - #X); until 2;";
    for (name, engine) in on_every_engine(&ensemble(model).runs(50_000).points(21)) {
        let message =
            |engine: Ensemble| engine.run().unwrap_err().diagnostics()[0].message().to_owned();
        let first = message(engine.clone());
        assert_eq!(first, message(engine.clone().threads(5).batch(100)), "{name}");
        let run: u64 =
            first.split(' ').skip_while(|&word| word != "run").nth(1).unwrap().parse().unwrap();
        assert!(engine.clone().runs(run).run().is_ok(), "{name}");

        let trace = engine.trace(run).unwrap();
        assert_eq!(trace.failure.unwrap().diagnostics()[0].message(), first, "{name}");
        let time: f64 = first.rsplit(' ').next().unwrap().parse().unwrap();
        assert_eq!(trace.times.len(), (time * 10.0) as usize + 1, "{name}");
    }
}

#[test]
fn what_32_bits_cannot_hold_is_refused_on_the_gpu_and_right_on_the_cpu() {
    let models = [
        "species X = 0; rule r: 0 -> X @ 3e-40; until 1e40;",
        "species X = 0; rule r: 0 -> X @ 3e40; until 1e-40;",
        "species X = 0, N = 3; rule r: 0 -> X @ 3e6 * (sqrt(#N + 6e-6) - sqrt(#N)) / sqrt(#N); until 1;",
        // These start in a state that 32 bits can hold.
        "species X, A = 1, N = 4e6; rule on: A -> 1000001 N @ 1e9; rule r: 0 -> X @ 3 * (sqrt(#N) > sqrt(5e6)); until 1;",
        "species X, A = 1, N; rule on: A -> 30000 N @ 1e9; rule r: 0 -> X @ 3 * (#N * #N % 7 == 4); until 1;",
    ];
    for model in models {
        for (name, engine) in on_every_engine(&ensemble(model)) {
            match engine.run() {
                Ok(statistics) if name.starts_with("cpu") => {
                    Law::poisson(3.0).assert_fits(&statistics.series[0], 10_000, model)
                }
                other => {
                    assert_eq!((&name[..3], other.unwrap_err().code()), ("gpu", "E603"), "{model}")
                }
            }
        }
    }
}

#[test]
fn rates_that_lose_digits_or_range_as_written_are_right_on_every_engine() {
    let models = [
        "species X = 0, N = 1e9; rule r: 0 -> X @ 3e-45 * #N^5; until 1;",
        "species X = 0, N = 3; rule r: 0 -> X @ 1e9 * (exp(1e-9 * #N) - 1); until 1;",
        "species X, A = 1, N; rule on: A -> N @ 1e9; rule r: 0 -> X @ 3e8 * (1 - (1 - 1e-8)^#N); until 1;",
        "species X, A = 1, N = 5e6; rule on: A -> N @ 1e9; rule r: 0 -> X @ 3 * (#N / 1e7 > 0.5); until 1;",
        "species X = 0, N = 100000003, M = 100000000; rule r: 0 -> X @ #N - #M; until 1;",
        // Two forms of one shape, and a schedule that has to be subtracted exactly.
        "species X, N = 1000; param k = steps(0: 1000.001, 0.5: 1000.003); until 1;
        rule a: 0 -> X @ #N^2 / (1000^2 + #N^2); rule b: 0 -> X @ #N^40 / (1000^40 + #N^40);
        rule c: 0 -> X @ 1000 * k * (1 - #N / k);",
    ];
    for model in models {
        for (name, engine) in on_every_engine(&ensemble(model)) {
            let statistics = engine.run().unwrap_or_else(|error| panic!("{name}: {error}"));
            Law::poisson(3.0).assert_fits(&statistics.series[0], 10_000, model);
        }
    }
}

/// So many counts are picked from in blocks, and so many rates without a proof share a loop.
#[test]
fn a_large_unrolled_shader_gives_each_reaction_its_own_rate() {
    let model = "species X(i in 1..80), K = 4; until 1;
        for i in 1..10: rule a[i]: 0 -> X(i) @ abs(i * #K^1.5 - sqrt(#K)) / 8;
        for i in 11..30: rule b[i]: 0 -> X(i) @ (i - 0.25) * #K / 4;";
    let direct = ensemble(model).algorithm(Algorithm::Direct).device(Device::Gpu);
    let statistics = direct.observe("all").run().unwrap();
    // The totals `X` and `K` come first.
    for (series, i) in statistics.series.iter().skip(2).zip(1..=30) {
        Law::poisson(f64::from(i) - 0.25).assert_fits(series, 10_000, &format!("X({i})"));
    }
}

#[test]
fn a_rate_that_a_schedule_or_an_event_makes_invalid_is_located() {
    let with = |first: &str| {
        format!("species X = 0, Y = 1; until 10; {first}\nrule bad: 0 -> X @ r / #Y;")
    };
    assert_fails(
        &with("param r = steps(0: 5, 2: -1);"),
        "E501",
        &["`bad` is -1 in run 0 at time 2"],
    );
    assert_fails(
        &with("param r = 5; at 2: Y = 0;"),
        "E501",
        &["`bad` is infinite in run 0 at time 2"],
    );
    assert_fails(
        &with("param r = 5; when #X > 2: Y = 0;"),
        "E501",
        &["`bad` is infinite in run 0"],
    );
    assert_fails(
        &with("param r = 5; at 0: Y = 0;"),
        "E501",
        &["`bad` is infinite in run 0 at time 0"],
    );
}

#[test]
fn an_event_that_cannot_be_carried_out_is_located() {
    let with = |event: &str| {
        format!("species X = 0, Y = 3 max 9; rule tick: 0 -> X @ 5; until 50;\n{event}")
    };
    assert_fails(&with("at 2: Y = #Y / 2;"), "E507", &["`Y` is 1.5 in run 0 at time 2", "#Y = 3"]);
    assert_fails(&with("at 0: Y = #Y - 4;"), "E507", &["`Y` is -1 at time 0"]);
    assert_fails(
        &with("when #X > 9: Y = #X, X = #Y;"),
        "E507",
        &["`Y` is 10 in run 0", "from 0 to 9"],
    );
    assert_fails(
        &with("when sqrt(4 - #X) > 9: Y = 0;"),
        "E507",
        &["condition of an event is undefined"],
    );
    let circle = "when #X == 4: X = 9; when #X == 9: X = 4;";
    assert_fails(&with(circle), "E507", &["keep triggering each other in run 0"]);
    assert_fails(
        &with("param p = steps(0: 1, 1e-6: 2) every 2e-6; rule r: X -> 0 @ p;"),
        "E404",
        &["timed changes"],
    );
}

#[test]
fn an_event_does_not_hide_an_overflow() {
    let model =
        "until 50; rule grow: 0 -> 2000000000 X @ 1; when #X > 2100000000: X = 0;\nspecies X = 0;";
    assert_fails(model, "E502", &["`X` passed"]);
}

#[test]
fn a_total_that_an_event_overflows_is_located() {
    let model = "for k in 0..1: species X(k) = 2000000000 * k; species Y; rule r: 0 -> Y @ 1e-9 * #X; until 5;
        at 2: X(0) = 2000000000;";
    assert_fails(model, "E502", &["a total past 2147483647 in run 0 at time 2"]);
}

#[test]
fn settings_out_of_range_are_errors() {
    let good = || ensemble("species X = 0; until 1;");
    let bad = [
        good().runs(0),
        good().runs(u64::MAX),
        good().points(1),
        good().until(0.0),
        good().until(f64::NAN),
        good().threads(0),
        good().batch(0),
        good().quantiles([1.5]),
        good().epsilon(0.1),
        good().method(Method::Tau).epsilon(0.0),
        good().method(Method::Tau).epsilon(f64::NAN),
        good().method(Method::Tau).threshold(5),
        good().quantiles([0.5, 0.5]),
    ];
    for ensemble in bad {
        assert_eq!(ensemble.run().unwrap_err().code(), "E402");
    }
    assert_eq!(good().points(usize::MAX).run().unwrap_err().code(), "E404");
    assert_eq!(good().adapter("no such adapter").run().unwrap_err().code(), "E601");
    assert_eq!(
        Ensemble::new(&Model::parse("species X = 0;").unwrap()).run().unwrap_err().code(),
        "E401"
    );
    for device in DEVICES {
        assert_eq!(
            good().device(device).threads(usize::MAX).batch(u64::MAX).runs(3).run().unwrap().runs,
            3
        );
    }
}
