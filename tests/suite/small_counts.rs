//! Leaps on small counts, on both devices. Each model has many copies of a small system, which
//! together fire too often to be critical.

use paloma_gpu::{Device, Ensemble, Method, Simd};

use crate::engines::{Law, ensemble};
use crate::leaping::{BULK, assert_exact, assert_near, on_both_devices};
use crate::master_equation::solve;

const COPIES: u32 = 24;

/// `rules` are those of copy `i`.
fn copies(species: &str, rules: &str, rest: &str) -> Ensemble {
    let species = species.replace("(i)", "(i in 1..n)");
    let model =
        format!("param n = {COPIES}; {BULK} species {species}; for i in 1..n: {{ {rules} }}");
    ensemble(&format!("{model} {rest}")).method(Method::Tau)
}

/// Each law is that of one copy.
fn assert_sums(ensemble: &Ensemble, laws: &[(&str, Law)]) {
    let n = f64::from(COPIES);
    let sum = |&(name, Law { mean, variance, fourth })| {
        let fourth = n * fourth + 3.0 * n * (n - 1.0) * variance * variance;
        (name, Law { mean: n * mean, variance: n * variance, fourth })
    };
    let laws = Vec::from_iter(laws.iter().map(sum));
    for (device, runs) in [(Device::Cpu, 10_000), (Device::Gpu, 320)] {
        assert_near(&ensemble.clone().device(device).runs(runs).run().unwrap(), &laws);
    }
}

/// Five leaps of 0.4 multiply the mean by `1 + h + h^2 / 2` each, which is 4% short of the truth.
#[test]
fn single_agents_leap_to_second_order() {
    let growth = copies("X(i) = 1", "rule split[i]: X(i) -> 2 X(i) @ #X(i);", "until 2;");
    for found in on_both_devices(&growth.observe("X").epsilon(0.2).runs(4000)) {
        let (series, due) = (&found.series[0], f64::from(COPIES) * 1.48f64.powi(5));
        assert!((series.mean[1] - due).abs() < 5.0 * series.sd[1] / 4000f64.sqrt(), "{series:?}");
    }
}

/// A death prevents the births after it. Without taking those back, too few lines would die out.
#[test]
fn a_branching_process_dies_out_as_often_as_it_should() {
    let branching = copies(
        "X(i) = 1",
        "rule birth[i]: X(i) -> 2 X(i) @ 1.2 * #X(i); rule death[i]: X(i) -> 0 @ #X(i);",
        "observe X = #X, extinct = sum(for i in 1..n: #X(i) == 0); until 3;",
    );
    let exact = solve([1], 3.0, |[x]| {
        vec![(if x < 200 { 1.2 * f64::from(x) } else { 0.0 }, [x + 1]), (x.into(), [x - 1])]
    });
    let extinct = exact.law(|[x]| (x == 0.0).into());
    assert_sums(&branching, &[("X", exact.law(|[x]| x)), ("extinct", extinct)]);
}

#[test]
fn an_epidemic_with_competing_exits_has_its_means_and_spreads() {
    let epidemic = copies(
        "S(i) = 12, E(i), I(i) = 1, R(i), D",
        "rule infect[i]: S(i) -> E(i) @ 3 * #S(i) * #I(i) / (#S(i) + #E(i) + #I(i) + #R(i));
        rule onset[i]: E(i) -> I(i) @ 2 * #E(i);
        rule recover[i]: I(i) -> R(i) @ 0.7 * #I(i); rule die[i]: I(i) -> D @ 0.3 * #I(i);",
        "observe S = #S, E = #E, I = #I, R = #R, all = #S + #E + #I + #R + #D; until 2;",
    );
    let exact = solve([12, 0, 1, 0], 2.0, |[s, e, i, r]| {
        vec![
            (f64::from(3 * s * i) / f64::from((s + e + i + r).max(1)), [s - 1, e + 1, i, r]),
            (2.0 * f64::from(e), [s, e - 1, i + 1, r]),
            (0.7 * f64::from(i), [s, e, i - 1, r + 1]),
            (0.3 * f64::from(i), [s, e, i - 1, r]),
        ]
    });
    let laws = [exact.laws(["S", "E", "I", "R"]), vec![("all", Law::certain(13.0))]];
    assert_sums(&epidemic, &laws.concat());
}

/// At the start, only the arrivals have a rate, and those would allow one leap to the end.
#[test]
fn what_an_empty_population_would_set_off_limits_the_leap() {
    let seeded = copies(
        "X(i)",
        "rule arrive[i]: 0 -> X(i) @ 4; rule split[i]: X(i) -> 2 X(i) @ 2 * #X(i);",
        "observe X = #X; until 1;",
    );
    assert_sums(&seeded, &[("X", Law::negative_binomial(2.0, (-2f64).exp()))]);
}

#[test]
fn a_population_that_fills_fast_limits_the_leap_of_those_it_drives() {
    let titration = copies(
        "X(i), T(i) = 3",
        "rule make[i]: 0 -> X(i) @ 300; rule wear[i]: T(i) -> 0 @ #T(i) * #X(i);",
        "observe T = #T; until 0.08;",
    );
    let exact = solve([0, 3], 0.08, |[x, t]| {
        vec![(if x < 99 { 300.0 } else { 0.0 }, [x + 1, t]), ((t * x).into(), [x, t - 1])]
    });
    assert_sums(&titration, &[("T", exact.law(|[_, t]| t))]);
}

#[test]
fn a_rate_with_an_offset_stops_where_it_is_zero() {
    let decay = copies("X(i) = 6", "rule die[i]: X(i) -> 0 @ 9 * (#X(i) + -3);", "until 3;");
    assert_exact(&decay.observe("X").runs(16), &[("X", Law::certain((3 * COPIES).into()))]);
}

#[test]
fn small_counts_take_no_leap_over_a_threshold_or_a_bound() {
    let switches = copies(
        "On(i), Off(i) = 1",
        "rule on[i]: Off(i) -> On(i) @ 40 * #Off(i); rule off[i]: On(i) -> Off(i) @ 40 * #On(i);
        rule make[i]: 0 -> Made(i) @ 200 * #On(i); rule fill[i]: 0 -> Full @ 300 * #On(i);",
        "species Made(i in 1..n), Full max 300, X, N, Late; until 0.2;
        rule climb: 0 -> X @ 20 * #Made; when #X >= 400: Late = #Late + #X - 400, X = 0, N = 1;
        observe all = #On + #Off, Full = #Full, N = #N, Late = #Late;",
    );
    let counts = [("all", COPIES), ("Full", 300), ("N", 1), ("Late", 0)];
    assert_exact(&switches.runs(16), &counts.map(|(name, it)| (name, Law::certain(it.into()))));
}

#[test]
fn vector_instructions_threads_and_batches_change_no_draw() {
    let wave = ensemble(
        "space ring(70); species S(l) = 20000, I(l), R(l); init I(0) = 500; until 30;
        for l in locations: {
            rule infect[l]: S(l) -> I(l) @ #S(l) * (#I(l) + sum(for k in neighbours(l): #I(k)) / 9) / 2e4;
            rule recover[l]: I(l) -> R(l) @ 0.4 * #I(l); rule die[l]: I(l) -> 0 @ 0.01 * #I(l);
            rule born[l]: 0 -> S(l) @ 20;
        }",
    );
    let wave = wave.device(Device::Cpu).runs(6).points(4);
    for method in [wave.clone().method(Method::Tau), wave.method(Method::Binomial).dt(0.5)] {
        let results = |ensemble: Ensemble| {
            ensemble.run().map(|found| (found.series, found.execution.events)).unwrap()
        };
        let first = results(method.clone().threads(1).simd(Simd::Baseline));
        for simd in
            [Simd::Auto, Simd::Avx2, Simd::Avx512].into_iter().filter(|it| it.is_available())
        {
            assert_eq!(first, results(method.clone().threads(3).batch(2).simd(simd)), "{simd}");
        }
    }
}
