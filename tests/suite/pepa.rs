//! PEPA models with known answers, on every engine.

use paloma_gpu::{Chain, Ensemble, Method, Model, Moments, Quantity, Solution};

use crate::engines::{Law, assert_laws};

pub fn pepa(text: &str) -> Model {
    Model::loader().parse("model.pepa", text).unwrap_or_else(|error| panic!("{text}\n{error}"))
}

pub fn adaptation([m, n, p, q]: [f64; 4]) -> Model {
    let loader = Model::loader().set("M", m).set("N", n).set("P", p).set("Q", q);
    loader.load("models/content_adaptation.pepa").unwrap()
}

fn assert_six_digits(solution: &Solution, quantity: Quantity, name: &str, due: f64) {
    let found = solution.measures.get(quantity, name).unwrap().value;
    assert!((found - due).abs() < 5e-7, "the {quantity} of {name} is {found}");
}

/// Of something that has happened by time 1 at this rate, times the share that goes one way.
fn by_time_one(rate: f64, share: f64) -> Law {
    Law::binomial(1.0, share * (1.0 - (-rate).exp()))
}

#[test]
fn cooperation_has_the_apparent_rates_on_every_engine() {
    let table = [
        // The slower side sets the pace, and each side shares it out by its own rates.
        ("P = (a, 1).X + (a, 3).Y; Q = (a, 2).Stop; P <a> Q", by_time_one(2.0, 0.25)),
        ("P = (a, 1).X; Q = (a, 0.3).Y; P <a> Q[2]", by_time_one(0.6, 1.0)),
        ("P = (a, 1).X; Q = (a, 0.7).Y; P <a> Q[5]", by_time_one(1.0, 1.0)),
        // Passive copies add nothing to the rate, and weights share it out.
        ("P = (a, 1.5).X; Q = (a, T).Y; P <a> Q[9]", by_time_one(1.5, 1.0)),
        ("P = (a, 2).Stop; Q = (a, 3 * infty).X + (a, infty).Y; P <a> Q", by_time_one(2.0, 0.75)),
        (
            "P = (a, 2).Stop; Q = (a, T).X; R = (a, 2 * T).Y; P <a> (Q || R[2])",
            by_time_one(2.0, 0.2),
        ),
        ("P = (a, 2).X; Q = (a, T).Y; R = (a, 0.5).Y; (P <a> Q) <a> R", by_time_one(0.5, 1.0)),
        // A hidden action needs no partner outside.
        ("P = (a, 2).X; Q = (a, 1).Y; (P / {a}) <a> Q", by_time_one(2.0, 1.0)),
        // Each of 40 copies that move as one goes its own way.
        ("P = (a, 1).X + (a, 1).P; Q = (a, 2).Y; P[40][a] <a> Q", {
            let (moved, binomial) = (1.0 - (-2f64).exp(), |k: i32| {
                (1..=k).map(|i| f64::from(41 - i) / f64::from(i)).product::<f64>() / 2f64.powi(40)
            });
            Law::of(
                (0..=40).map(move |k| (k.into(), moved * binomial(k))).chain([(0.0, 1.0 - moved)]),
            )
        }),
        ("P = (a, 1).X; Q = (a, 3).Y; (P <a> Q)[1000]", Law::binomial(1000.0, 1.0 - (-1f64).exp())),
        ("P = (a, 1).X; Q = (a, 3).Y; Left{P[1]} <a> Right{Q[2.0]}", by_time_one(1.0, 1.0)),
    ];
    for (text, law) in table {
        let model = pepa(&format!("X = (x, 1).X; Y = (y, 1).Y; {text}"));
        let ensemble = Ensemble::new(&model).until(1.0).points(2).seed(1).runs(50_000).observe("X");
        assert!(assert_laws(&ensemble, &[("X", law)], text) >= 4);
        let exact = Chain::new(&model).until(1.0).observe("X").solve().unwrap();
        law.assert_equals(&exact.curves[0], 1e-8, text);
        let agents = ensemble.method(Method::Agents).runs(2000).run().unwrap();
        law.assert_fits(&agents.series[0], agents.runs, text);
    }
}

#[test]
fn content_adaptation_has_the_published_measures() {
    let one = Chain::new(&adaptation([1.0; 4])).response("PDE_2,PDE_3").steady().unwrap();
    assert_eq!((one.states, one.deadlock), (15, false));
    assert_six_digits(&one, Quantity::Utilisation, "CA_1", 0.658804);
    assert_six_digits(&one, Quantity::Throughput, "ca_adaptation", 0.194791);
    assert_six_digits(&one, Quantity::ResponseTime, "PDE_2,PDE_3", 1.483521);
    let four = Chain::new(&adaptation([4.0, 1.0, 1.0, 1.0])).steady().unwrap();
    assert_eq!(four.states, 225);
    assert_six_digits(&four, Quantity::Throughput, "ca_adaptation", 0.434103);
}

#[test]
fn a_model_is_no_larger_for_a_billion_copies() {
    let (few, many) = (adaptation([1.0; 4]).size(), adaptation([1e9, 1e6, 1e6, 1e6]).size());
    assert_eq!((few.populations, few.transitions), (23, 16));
    assert_eq!((many.populations, many.transitions, many.agents), (23, 16, 1_003_000_000));
}

#[test]
fn the_fluid_equations_finish_and_stay_positive_with_passive_rates() {
    for sizes in [[1.0; 4], [300.0, 20.0, 20.0, 20.0], [3e6, 2e5, 2e5, 2e5], [1e4, 1.0, 50.0, 1.0]]
    {
        let fluid = Moments::new(&adaptation(sizes)).order(1).until(200.0).points(2001);
        for found in [fluid.solve().unwrap(), fluid.steady().unwrap()] {
            let least =
                found.curves.iter().flat_map(|curve| &curve.mean).fold(0f64, |a, &b| a.min(b));
            assert!(least >= 0.0, "{sizes:?}: {least}");
            let devices = found.curves.iter().filter(|curve| curve.name.starts_with("PDE"));
            let devices: f64 = devices.map(|curve| curve.mean.last().unwrap()).sum();
            assert!((devices / sizes[0] - 1.0).abs() < 1e-6, "{sizes:?}: {devices}");
        }
    }
}

#[test]
fn a_passive_action_without_a_partner_fails_where_it_is_reached() {
    let model = pepa("P = (a, 1).Q; Q = (a, T).P; P");
    assert_eq!(Chain::new(&model).steady().unwrap_err().code(), "E501");
    assert_eq!(Ensemble::new(&model).until(9.0).runs(9).seed(1).run().unwrap_err().code(), "E501");
}
