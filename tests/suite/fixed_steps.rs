//! The method `binomial`, against exact answers of its discrete-time chain, on both devices.

use std::collections::BTreeMap;

use paloma_gpu::{Algorithm, Ensemble, Method};

use crate::engines::{DEVICES, Law, ensemble};
use crate::leaping::{assert_exact, on_both_devices};
use crate::master_equation::binomial;
use crate::{manual, stored};

fn fixed(model: &str, dt: f64) -> Ensemble {
    ensemble(model).method(Method::Binomial).dt(dt).runs(20_000)
}

fn within(hazard: f64) -> f64 {
    -(-hazard).exp_m1()
}

/// The law of each count after some steps, given the outcomes of one step and their probabilities.
fn after<const N: usize>(
    steps: u32,
    (names, start): ([&str; N], [i32; N]),
    step: impl Fn([i32; N], &mut dyn FnMut([i32; N], f64)),
) -> Vec<(&str, Law)> {
    let mut masses = BTreeMap::from([(start, 1.0)]);
    for _ in 0..steps {
        for (state, mass) in std::mem::take(&mut masses) {
            step(state, &mut |next, chance| *masses.entry(next).or_insert(0.0) += mass * chance);
        }
    }
    let law = |at: usize| Law::of(masses.iter().map(|(state, &mass)| (state[at].into(), mass)));
    (0..N).map(|at| (names[at], law(at))).collect()
}

/// The leavers are drawn first and then split, where the engines draw one exit after another.
#[test]
fn an_epidemic_follows_its_chain() {
    let model = "species S = 14, I = 2, R, D; until 2; rule infect: S + I -> 2 I @ 0.2 * #S * #I;
        rule recover: I -> R @ 0.9 * #I; rule die: I -> D @ 0.3 * #I;";
    let laws = after(4, (["S", "I", "D"], [14, 2, 0]), |[s, i, d], outcome| {
        for (infected, a) in binomial(s, within(0.1 * f64::from(i))) {
            for (left, b) in binomial(i, within(0.6)) {
                for (dead, c) in binomial(left, 0.25) {
                    outcome([s - infected, i + infected - left, d + dead], a * b * c);
                }
            }
        }
    });
    assert_exact(&fixed(model, 0.5).runs(100_000), &laws);
}

#[test]
fn exits_share_one_multinomial_draw_at_any_size() {
    for agents in [1.0, 30.0, 900.0, 2e9] {
        let model = format!(
            "species X = {agents}, Y(i in 1..5), Gone = {agents}; until 1; rule go: Gone -> 0 @ 50 * #Gone;
            for i in 1..5: rule go[i]: X -> Y(i) @ i / 10 * #X;
            observe X = #X, first = #Y(1), last = #Y(5), all = #X + #Y, Gone = #Gone;"
        );
        let laws = [
            ("X", Law::binomial(agents, (-1.5f64).exp())),
            ("first", Law::binomial(agents, within(1.5) / 15.0)),
            ("last", Law::binomial(agents, within(1.5) / 3.0)),
            ("all", Law::certain(agents)),
            ("Gone", Law::certain(0.0)),
        ];
        assert_exact(&fixed(&model, 1.0), &laws);
    }
}

/// An agent cannot leave in the step in which it arrives.
#[test]
fn arrivals_are_poisson_and_stay_for_their_step() {
    let model = "species X; rule arrive: 0 -> X @ 8; rule leave: X -> 0 @ #X; until 1.5;";
    let mean = 4.0 * (1.0 + (-0.5f64).exp() + (-1f64).exp());
    assert_exact(&fixed(model, 0.5), &[("X", Law::poisson(mean))]);
}

#[test]
fn several_reactants_and_bounds_limit_the_firings() {
    let model = "species A = 5, B = 3, C, I = 9, H max 4, R; until 1;
        rule bind: A + B -> C @ 0.2 * #A * #B; rule admit: I -> H @ #I; rule recover: I -> R @ #I;";
    let poisson = [1.0, 3.0, 4.5].map(|term| term * (-3f64).exp());
    let bound = (0..).zip(poisson).chain([(3, 1.0 - poisson.iter().sum::<f64>())]);
    let admitted = binomial(9, within(2.0) / 2.0).map(|(count, mass)| (count.min(4).into(), mass));
    let laws = [
        ("C", Law::of(bound.map(|(count, mass)| (count.into(), mass)))),
        ("H", Law::of(admitted)),
        ("R", Law::binomial(9.0, within(2.0) / 2.0)),
    ];
    assert_exact(&fixed(model, 1.0), &laws);
}

#[test]
fn messages_are_sent_a_poisson_number_of_times() {
    let model = "agent Tower = !(beep, 3)@IR{all}.Tower + !!(call, 5)@IR{all}.Tower; agent Awake; agent Got;
        agent Asleep = ?(beep, 0.01)@Pr{1}.Awake; agent Idle = ??(call, 0.4)@Wt{1}.Got;
        init Tower = 1, Asleep = 1000, Idle = 1000; until 1;";
    let calls = Law::poisson(2.0);
    // The cumulants of a Poisson sum are its mean times the moments of a term.
    let moment = |power| {
        binomial(1000, 0.01).take(80).map(|(k, p)| 3.0 * p * f64::from(k).powi(power)).sum()
    };
    let [mean, variance, cumulant]: [f64; 3] = [1, 2, 4].map(moment);
    let awake = Law { mean, variance, fourth: cumulant + 3.0 * variance * variance };
    assert_exact(&fixed(model, 1.0), &[("Got", calls), ("Awake", awake)]);
}

#[test]
fn a_sample_shows_the_last_step_that_has_ended() {
    let decay = fixed("species X = 1000000; rule die: X -> 0 @ #X; until 0.9;", 0.3).runs(50);
    let (few, many) = (on_both_devices(&decay), decay.clone().points(10));
    for (few, many) in few.zip(on_both_devices(&many)) {
        let means = &many.series[0].mean;
        assert_eq!(few.series[0].mean[1], means[9]);
        for (point, mean) in means.iter().enumerate() {
            assert_eq!(*mean, means[point / 3 * 3]);
            assert!((mean / 1e6 - (-0.3 * (point / 3) as f64).exp()).abs() < 4e-4, "{means:?}");
        }
    }
}

#[test]
fn events_come_between_steps() {
    let model = "param r = steps(0: 10, 0.5: 100, 1.2: 1000); species X, Y, Z, N; until 2;
        rule arrive: 0 -> X @ r; rule die: Y -> 0 @ #Y; at 1: Y = 500;
        rule tick: 0 -> Z @ 1000; when #Z > 0: Z = 0, N = #N + 1;";
    let laws = [
        ("X", Law::poisson(5.0 + 50.0 + 1000.0)),
        ("Y", Law::binomial(500.0, (-1f64).exp())),
        ("N", Law::certain(4.0)),
    ];
    assert_exact(&fixed(model, 0.5), &laws);
}

#[test]
fn a_simulator_keeps_to_the_steps_wherever_it_stops() {
    for device in DEVICES {
        let decay = fixed("species X = 1e8; rule die: X -> 0 @ #X;", 0.3).runs(4);
        let mut runs = decay.device(device).simulator().unwrap();
        for (time, steps) in [(0.2, 0.0), (0.1 + 0.2, 1.0), (0.5, 1.0), (1.3, 4.0), (1.5, 5.0)] {
            runs.advance_to(time).unwrap();
            let share = runs.observe("X").unwrap()[0] / 1e8;
            assert!((share - f64::exp(-0.3 * steps)).abs() < 2.5e-4, "{device} at {time}: {share}");
        }
        assert_eq!(runs.advance_to(1e9).unwrap_err().code(), "E402");
    }
}

#[test]
fn faults_and_bad_settings_are_reported() {
    let cases = [
        ("species X = 10; rule split: X -> 2 X @ #X; until 60;", "E502"),
        ("species X; rule heap: 0 -> X @ 1e20; until 1;", "E502"),
        ("species X; rule up: 0 -> X @ 9; rule bad: 0 -> X @ 20 - #X; until 60;", "E501"),
    ];
    for (model, code) in cases {
        for device in DEVICES {
            assert_eq!(fixed(model, 1.0).device(device).runs(9).run().unwrap_err().code(), code);
        }
    }
    let good = || fixed("species X; rule arrive: 0 -> X @ 1; until 1;", 0.1);
    let bad = [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-10].map(|dt| good().dt(dt));
    let foreign =
        [good().method(Method::Tau), good().epsilon(0.1), good().algorithm(Algorithm::Tree)];
    for ensemble in bad.into_iter().chain(foreign) {
        assert_eq!(ensemble.run().unwrap_err().code(), "E402");
    }
}

#[test]
fn what_needs_continuous_time_refuses_fixed_steps() {
    let line = "infer models/sir_priors.plm --data models/outbreak.csv --engine moments --method binomial --dt 1";
    let (status, _, error) = manual::run(".".as_ref(), &Vec::from_iter(line.split(' ')));
    assert!(status != 0 && error.contains("the method `binomial`"), "{error}");
}

#[test]
fn shards_and_sweeps_keep_the_step() {
    let folder = stored::copies();
    let run = |line: &str| manual::run(folder.path(), &Vec::from_iter(line.split(' ')));
    let job = "ensemble queue.plm --runs 4000 --seed 1 --points 2 --method binomial";
    for (shard, dt, name) in [(0, 0.5, "a"), (1, 0.5, "b"), (1, 0.25, "c")] {
        assert_eq!(
            run(&format!("{job} --device cpu --dt {dt} --shard {shard}/2 -o {name}.shard")).0,
            0
        );
    }
    let whole = run(&format!("{job} --device cpu --dt 0.5 --format csv")).1;
    assert_eq!(run("merge a.shard b.shard --format csv").1, whole);
    let (status, _, error) = run("merge a.shard c.shard");
    assert!(status == 1 && error.contains("dt"), "{error}");

    for device in DEVICES {
        let (_, out, _) =
            run(&format!("{job} --device {device} --dt 0.5 --sweep k=2,6 --format json"));
        let report: serde_json::Value = serde_json::from_str(&out).unwrap();
        let rows = report["results"].as_array().unwrap().iter().filter(|row| row["time"] == 1);
        let means = Vec::from_iter(rows.map(|row| row["mean"].as_f64().unwrap()));
        assert_eq!((&report["dt"], means.len()), (&0.5.into(), 2));
        for (mean, k) in means.into_iter().zip([2.0, 6.0]) {
            let due = k / 2.0 * (1.0 + (-0.5f64).exp());
            assert!((mean - due).abs() < 5.0 * (due / 4000.0).sqrt(), "{device}: {mean}");
        }
    }
}
