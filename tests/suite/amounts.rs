//! Random amounts in products, events and initial counts.

use paloma_gpu::{Engine, Method, Model, Moments, Query};

use crate::engines::{
    DEVICES, LIMIT, Law, assert_fails, assert_moments, assert_refused, ensemble, on_every_engine,
};
use crate::known_answers::{ALL, TABLE_DRIVEN, known_answers, real, when};
use crate::master_equation::{binomial, solve};

const BURSTS: &str =
    "species P; rule burst: 0 -> (geometric(0.25)) P @ 2; rule lose: P -> 0 @ #P; until 25;";
const DIVISION: &str =
    "species P; rule make: 0 -> P @ 5; at 1 every 1: P = binomial(#P, 0.5); until 3.5;";
const SPLIT: &str = "species A = poisson(12), B; at 1: B = binomial(#A, 0.25); at 1: A = #A - #B;
                     observe a = #A, b = #B, both = #A + #B; until 2;";

fn split() -> [(&'static str, Law); 3] {
    [("a", Law::poisson(9.0)), ("b", Law::poisson(3.0)), ("both", Law::poisson(12.0))]
}

known_answers! {
    bursts on TABLE_DRIVEN: BURSTS => [("P", Law::negative_binomial(2.0, 0.25))];

    each_law_as_a_product on TABLE_DRIVEN:
    "species N = 2, A, B, C, D; observe b = #B - 2, A = #A, C = #C, D = #D; until 40;
     rule make: N -> (poisson(300)) A + (1 + binomial(50, 0.4)) B + (geometric(0.01)) C + (negbin(6, 0.5)) D @ #N;"
    => [
        ("A", Law::poisson(600.0)),
        ("b", Law::binomial(100.0, 0.4)),
        ("C", Law::negative_binomial(2.0, 0.01)),
        ("D", Law::negative_binomial(1.0, 1.0 / 13.0)),
    ];

    a_product_reads_the_counts_before_its_firing on TABLE_DRIVEN:
    "species N = 3, P, Q max 2; rule make: N -> (binomial(#N, 0.5)) P + Q @ #N; rule free: Q -> 0 @ 1; until 1;"
    => solve([3, 0, 0], 1.0, |[n, p, q]| {
        let made = binomial(n, 0.5).map(|(k, chance)| (when(q < 2, real(n) * chance), [n - 1, p + k, q + 1]));
        made.chain([(when(q > 0, 1.0), [n, p, q - 1])]).collect()
    })
    .laws(["N", "P", "Q"]);

    division on ALL: DIVISION => [("P", Law::poisson(6.875))];

    a_random_start_and_a_split on ALL: SPLIT => split();

    a_draw_in_a_trigger on ALL:
    "species X = 0; rule up: 0 -> X @ 4; when #X >= 5: X = binomial(#X - 1, 0.5); until 3;"
    => solve([0], 3.0, |[x]| match x {
        4 => binomial(4, 0.5).map(|(k, p)| (4.0 * p, [k])).collect(),
        _ => vec![(4.0, [x + 1])],
    })
    .laws(["X"]);

    only_the_branch_that_is_taken_draws on ALL:
    "species N = binomial(1, 0.5), X; at 0: X = if #N > 0 then binomial(4, 0.5 / #N) else 0; until 1;"
    => [("X", Law::of(binomial(4, 0.5).map(|(k, p)| (real(k), p / 2.0)).chain([(0.0, 0.5)])))];
}

#[test]
fn moments_use_the_laws() {
    assert_moments(BURSTS, &[("P", Law::negative_binomial(2.0, 0.25))]);
    assert_moments(DIVISION, &[("P", Law::poisson(6.875))]);
    assert_moments(SPLIT, &split());
    let skewed = Moments::new(&Model::parse(BURSTS).unwrap()).order(3).points(2).solve().unwrap();
    assert!((skewed.curves[0].skewness[1] - 1.75 / 1.5f64.sqrt()).abs() < 1e-6);
}

#[test]
fn the_sample_of_time_zero_shows_the_draw() {
    let text = "species X = negbin(20000, 50); rule die: X -> 0 @ 1e-3 * #X; until 1e-3;";
    let methods = DEVICES
        .map(|device| (format!("{device} tau"), ensemble(text).device(device).method(Method::Tau)));
    for (name, engine) in on_every_engine(&ensemble(text)).chain(methods) {
        let mut series = engine.runs(20_000).run().unwrap().series.swap_remove(0);
        series.mean.truncate(1);
        series.sd.truncate(1);
        Law::negative_binomial(50.0, 50.0 / 20_050.0).assert_fits(&series, 20_000, &name);
    }
}

#[test]
fn a_property_starts_from_the_draw() {
    let model = Model::parse("species X = binomial(2, 0.5); rule die: X -> 0 @ #X;").unwrap();
    let query = Query::new(&model).property("P=? [ F<=50 #X == 1 ]");
    assert!(
        (query.clone().engine(Engine::Exact).run().unwrap().answers[0].value - 0.75).abs() < 1e-9
    );
    for device in DEVICES {
        let runs = query.clone().simulation(|it| it.device(device).seed(1)).runs(40_000);
        assert!(
            (runs.run().unwrap().answers[0].value - 0.75).abs() < LIMIT * 0.44 / 200.0,
            "{device}"
        );
    }
}

#[test]
fn a_bad_amount_is_a_located_error() {
    let with = |statement: &str| {
        format!("species X = 3, Q max 3; rule up: 0 -> X @ 5; {statement}; until 4;")
    };
    assert_fails(&with("rule a: 0 -> (poisson(-1)) X @ 1"), "E301", "the mean of `poisson` is -1");
    assert_fails(
        &with("rule a: 0 -> (poisson(2 - #X)) X @ 1"),
        "E301",
        "the mean of `poisson` is -",
    );
    assert_fails(&with("at 1: X = binomial(3, #X)"), "E301", "the probability of `binomial` is");
    assert_fails(&with("at 1: X = binomial(#X + 0.5, 0.5)"), "E301", "the number of trials");
    assert_fails(&with("at 1: Q = poisson(50)"), "E507", "the new count of `Q`");
    assert_fails(&with("rule a: 0 -> (poisson(3e9)) X @ 9"), "E502", "`X` passed");
    assert_fails(&with("rule a: 0 -> (poisson(1)) Q @ 1"), "E307", "has a bound");
    assert_fails(&with("rule a: 0 -> (2 * poisson(1)) X @ 1"), "E102", "can only add");
    assert_fails(&with("rule a: (poisson(1)) X -> 0 @ 1"), "E102", "`poisson` cannot be used here");
    assert_fails(
        &with("rule a: 0 -> X @ geometric(0.5)"),
        "E102",
        "`geometric` cannot be used here",
    );
    assert_fails(&with("let n = poisson(2)"), "E102", "`poisson` cannot be used here");
}

#[test]
fn what_cannot_follow_an_amount_refuses_it() {
    let model = |text| Model::parse(text).unwrap();
    assert_refused(ensemble(BURSTS).method(Method::Tau).run(), "a product whose amount is random");
    assert_refused(ensemble(SPLIT).simulator(), "a random amount at time 0");
    assert_refused(Moments::new(&model(DIVISION)).order(3).solve(), "beyond order 2");
    assert_refused(
        Moments::new(&model("species X = min(3, poisson(2)); until 1;")).solve(),
        "not just added or scaled",
    );
}
