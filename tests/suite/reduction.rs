//! Coupling coefficients, the search, and the model that it writes.

use paloma_gpu::{Chain, Engine, Ensemble, Model, Query, Reduced, Reduction};

use crate::engines::{DEVICES, LIMIT};

fn reduction(text: &str, target: &str) -> Reduction {
    Reduction::new(&Model::parse(text).unwrap()).target(target)
}

fn dropped(reduced: &Reduced) -> Vec<&str> {
    reduced.transitions.iter().filter(|one| !one.kept).map(|one| &*one.action).collect()
}

#[test]
fn the_example_of_the_thesis_has_its_coefficients() {
    // Section 5.2.3 of Feng (2016) takes the transitions to fire 70, 30, 10 and 30 times.
    let model = "species A = 1000, B = 1000, C = 1000, D; until 1;
        rule t1: A -> D @ 70; rule t2: A + B -> 2 A @ 30; rule t3: B -> C @ 10; rule t4: C -> D @ 30;";
    let reduced = reduction(model, "A").error(0.0).run().unwrap();
    for (found, due) in
        reduced.transitions.iter().zip([(70.0, 0.7), (30.0, 0.3), (10.0, 0.075), (30.0, 0.0)])
    {
        assert!(
            (found.firings - due.0).abs() < 1e-9 && (found.coefficient - due.1).abs() < 1e-12,
            "{found:?}"
        );
    }
    assert!(dropped(&reduced).contains(&"t4") && reduced.transitions[1].change == "A + B -> 2 A");
}

/// Each source adds its share to the target's mean, and to nothing else.
const SOURCES: &str =
    "species X, Y; until 5; rule main: 0 -> X @ 90; rule side: 0 -> X @ 7; rule drip: 0 -> X @ 3;
    rule apart: 0 -> Y @ 1;";

#[test]
fn the_largest_reduction_within_the_error_is_found() {
    for (error, due, lost) in [
        (0.01, &["apart"][..], 0.0),
        (0.05, &["drip", "apart"], 0.03),
        (0.11, &["side", "drip", "apart"], 0.1),
    ] {
        let reduced = reduction(SOURCES, "X").error(error).run().unwrap();
        assert_eq!(
            (&dropped(&reduced)[..], &reduced.dropped_populations[..]),
            (due, &["Y".to_owned()][..])
        );
        assert!((reduced.estimated_error - lost).abs() < 1e-6, "{}", reduced.estimated_error);
    }
}

#[test]
fn runs_measure_the_error() {
    for device in DEVICES {
        let mut reduced = reduction(SOURCES, "X").error(0.11).run().unwrap();
        let found = reduced
            .measure(
                |runs| runs.runs(4000).seed(1).device(device),
                |_| std::ops::ControlFlow::Continue(()),
            )
            .unwrap();
        // At time 0 there is no error.
        assert!(
            (found.mean_error - 0.1 * 200.0 / 201.0).abs() < LIMIT * found.noise
                && !found.is_exceeded,
            "{found:?}"
        );
        assert!(found.noise < 0.002 && found.events[1] < found.events[0]);
    }
}

#[test]
fn a_target_at_equilibrium_keeps_its_noise() {
    let reduced =
        reduction("species X = 50; rule come: 0 -> X @ 50; rule go: X -> 0 @ #X; until 5;", "X")
            .run()
            .unwrap();
    assert!(dropped(&reduced).is_empty());
}

#[test]
fn pilot_runs_catch_what_the_mean_field_misses() {
    // The mean of `Load` never passes 13, but its noise does.
    let model = "species X, Load = 10; until 20; rule main: 0 -> X @ 5;
        rule burst: 0 -> X @ if #Load > 13 then 100 else 0.01;
        rule up: 0 -> Load @ 10; rule down: Load -> 0 @ #Load;";
    let mut blind = reduction(model, "X").pilot(0).run().unwrap();
    assert_eq!(dropped(&blind), ["burst", "up", "down"]);
    assert!(
        blind
            .measure(|runs| runs.runs(100).seed(1), |_| std::ops::ControlFlow::Continue(()))
            .unwrap()
            .is_exceeded
    );
    let checked = reduction(model, "X").run().unwrap();
    assert!(dropped(&checked).is_empty() && checked.refuted == 1);
}

#[test]
fn what_only_noise_fires_or_spreads_is_kept() {
    let queue = "species Q = 5, X; rule a: 0 -> Q @ 5; rule d: Q -> 0 @ #Q; until 5;";
    for rate in ["if #Q > 11 then 1 else 0", "10 * #Q"] {
        let reduced = reduction(&format!("{queue} rule x: 0 -> X @ {rate};"), "X").run().unwrap();
        assert!(dropped(&reduced).is_empty(), "{rate}");
    }
}

#[test]
fn a_ring_loses_its_far_side_and_keeps_its_target() {
    let model = Model::load("models/ring_sis.plm").unwrap();
    let reduced = Reduction::new(&model).target("I(7)").until(4.0).run().unwrap();
    assert!(dropped(&reduced).len() > 200 && reduced.estimated_error <= 0.05);
    let written = Model::parse(&reduced.text().unwrap()).unwrap();
    let whole = Ensemble::new(&model)
        .observe("I(7)")
        .until(4.0)
        .points(9)
        .runs(4000)
        .seed(1)
        .run()
        .unwrap();
    for device in DEVICES {
        let part =
            Ensemble::new(&written).points(9).runs(4000).seed(2).device(device).run().unwrap();
        let (whole, part) = (whole.get("I(7)").unwrap(), part.get("I(7)").unwrap());
        for at in 0..9 {
            let limit = 0.05 * whole.mean[at] + LIMIT * whole.stderr[at].hypot(part.stderr[at]);
            assert!((whole.mean[at] - part.mean[at]).abs() <= limit, "{device}, {at}");
        }
    }
}

#[test]
fn a_query_is_reduced_on_what_it_reads() {
    let model = Model::parse(SOURCES).unwrap();
    let query = Query::new(&model)
        .property("P=? [ F<=1 #Y > 0 ]  P=? [ X #Y > 0 ]")
        .reduce(0.001)
        .engine(Engine::Exact);
    let found = query.run().unwrap();
    assert_eq!(Vec::from_iter(found.warnings.iter().map(|warning| warning.code())), ["W127"]);
    let found = found.answers;
    assert!(found[0].dropped == Some(3) && (found[0].value - (1.0 - (-1f64).exp())).abs() < 1e-12);
    assert!(found[1].dropped == Some(0) && (found[1].value - 1.0 / 101.0).abs() < 1e-12);
}

#[test]
fn the_written_model_has_the_same_chain() {
    let agents = r#"param n = 2, k = steps(0: 1, 0.5: 3) every 1, half = k / 2; space line(n);
        species Stock(l, kind in {"red", "deep blue"}) = 1 max 2;
        agent A(l) = !!(pick, half)@IR{range(1)}.B(l) + ?(call, 0.5)@Pr{1 / (1 + dist(l, sender))}.B(l);
        agent B(l) = ??(pick, 0.7)@Wt{1 + l}.A(1 - l) + !(call, 1 - exp(-#A))@IR{all}.nil;
        for l in locations: { init A(l) = 1, B(l) = l;
            rule swap: Stock(l, "red") + B(l) -> Stock(l, "deep blue") + A(l) @ (#A - -1) ^ 2 % 5 / (2 * 3); }
        at 0.7: Stock(0, "red") = 2 - #Stock(0, "red"); reward r { in A: 2; always: -1; }"#;
    let pepa = "P = (a, 2).P'; P' = (b, 1).P; Q = (a, infty).Q'; Q' = (c, 3).Q; L = (c, 4).L; (P <a> Q)[2] <c> L";
    let models = [
        Model::parse(agents).unwrap(),
        Model::loader().parse("a.pepa", pepa).unwrap(),
        Model::load("models/content_adaptation.pepa").unwrap(),
        Model::load("models/dimerisation.xml").unwrap(),
    ];
    for model in models {
        let reduced = Reduction::new(&model).target("all").error(0.0).until(1.5).run().unwrap();
        let text = reduced.text().unwrap();
        let written = Model::parse(&text).unwrap_or_else(|error| panic!("{error}\n{text}"));
        let whole = Chain::new(&model).observe("all").until(1.5).points(4).solve().unwrap();
        let again = Chain::new(&written).points(4).solve().unwrap();
        assert_eq!(
            (whole.states, whole.curves.len()),
            (again.states, again.curves.len()),
            "{text}"
        );
        for (whole, again) in whole.curves.iter().zip(&again.curves) {
            let values =
                |curve: &paloma_gpu::Curve| [curve.mean.clone(), curve.sd.clone()].concat();
            assert!(
                values(whole).iter().zip(values(again)).all(|(a, b)| (a - b).abs() < 1e-7),
                "{}\n{text}",
                whole.name
            );
        }
    }
}
