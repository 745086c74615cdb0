//! `fired`, `incidence` and `peak`.

use paloma_gpu::{Chain, Method, Model, Moments};

use crate::engines::{
    DEVICES, Law, assert_fails, assert_laws, assert_moments, assert_refused, ensemble,
    on_every_engine,
};
use crate::known_answers::{ALL, known_answers, real, when};
use crate::master_equation::solve;

const ARRIVALS: &str = "species X; for i in 1..2: rule come[i]: 0 -> X @ 1000 * i; rule idle: X -> X @ 0;
                        observe weekly = incidence(come), second = incidence(come[2]), all = fired(come); until 3;";

known_answers! {
    firings_by_their_indices on ALL:
    "agent A = for i in 1..2: (go[i], i).A; init A = 2; observe one = fired(go[1]), both = fired(go); until 1.5;"
    => [("one", Law::poisson(3.0)), ("both", Law::poisson(9.0))];

    the_peak_of_an_epidemic on ALL:
    "species S = 12, I = 2; rule infect: S + I -> 2 I @ 0.2 * #S * #I; rule recover: I -> 0 @ #I;
     observe top = peak(#I), share = peak(#I / 14), cases = fired(infect); until 4;"
    => {
        let solution = solve([12, 2, 2], 4.0, |[s, i, top]| {
            vec![(0.2 * real(s * i), [s - 1, i + 1, top.max(i + 1)]), (real(i), [s, i - 1, top])]
        });
        [("top", solution.law(|[.., top]| top)), ("share", solution.law(|[.., top]| top / 14.0)), ("cases", solution.law(|[s, ..]| 12.0 - s))]
    };

    the_peak_of_a_difference on ALL:
    "species A = 3 max 5, B = 5; rule up: 0 -> A @ 1; rule a: A -> 0 @ #A; rule b: B -> 0 @ #B; observe lead = peak(#A - #B); until 1;"
    => [("lead", solve([3, 5, 3], 1.0, |[a, b, top]| {
        let to = |a: i32, b: i32| [a, b, top.max(a - b + 5)];
        vec![(when(a < 5, 1.0), to(a + 1, b)), (real(a), to(a - 1, b)), (real(b), to(a, b - 1))]
    })
    .law(|[.., top]| top - 5.0))];

    a_peak_sees_a_state_that_an_event_ends_at_once on ALL:
    "species X; rule up: 0 -> X @ 10; when #X >= 4: X = 0; observe top = peak(#X); until 9;" => [("top", Law::certain(4.0))];

    the_ends_of_delays_are_counted on ALL:
    "species E; rule come: 0 -> E @ 4; rule end: E -> 0 after 1; observe ended = fired(end); until 3;"
    => [("ended", Law::poisson(8.0))];
}

#[test]
fn incidence_starts_again_at_each_sample() {
    let laws = [
        ("weekly", Law::poisson(3000.0)),
        ("second", Law::poisson(2000.0)),
        ("all", Law::poisson(9000.0)),
    ];
    assert_eq!(assert_laws(&ensemble(ARRIVALS).points(4).runs(300), &laws, "incidence"), ALL);
    for device in DEVICES {
        let runs = ensemble(ARRIVALS).points(4).runs(4000).device(device);
        for leaps in [runs.clone().method(Method::Tau), runs.method(Method::Binomial).dt(0.25)] {
            let found = leaps.run().unwrap();
            laws.iter()
                .for_each(|(name, law)| law.assert_fits(found.get(name).unwrap(), 4000, "leaps"));
        }
    }
    let closed = Moments::new(&Model::parse(ARRIVALS).unwrap()).points(4).solve().unwrap();
    laws.iter()
        .for_each(|(name, law)| law.assert_equals(closed.get(name).unwrap(), 1e-6, "moments"));
    assert_moments(ARRIVALS, &[("weekly", Law::poisson(9000.0))]);
    let deaths = Model::parse("species X = 9; rule die: X -> 0 @ #X; until 2;").unwrap();
    let exact = Chain::new(&deaths).observe("new=incidence(die)").points(3).solve().unwrap();
    Law::binomial(9.0, (-1f64).exp() - (-2f64).exp()).assert_equals(
        &exact.curves[0],
        1e-9,
        "solve",
    );
}

#[test]
fn leaps_and_moments_count_the_actions_of_agents() {
    let text = "agent A = (look, 2).A + (go, 1).B; agent B = nil; init A = 5000; until 1;
                observe left = incidence(go);";
    let law = Law::binomial(5000.0, 1.0 - (-1f64).exp());
    assert_moments(text, &[("left", law)]);
    for device in DEVICES {
        let runs =
            ensemble(text).observe("looks=fired(look)").observe("left").runs(2000).device(device);
        for leaps in [runs.clone().method(Method::Tau), runs.method(Method::Binomial).dt(0.002)] {
            let found = leaps.run().unwrap();
            law.assert_fits(found.get("left").unwrap(), 2000, "leaps");
            // Leaps are biased by less than this.
            assert!((found.get("looks").unwrap().mean[1] / (2.0 * law.mean) - 1.0).abs() < 0.005);
        }
    }
}

#[test]
fn a_delay_that_ends_at_a_sample_counts_in_that_interval() {
    let text =
        "species C = 1; rule tick: C -> C after 0.1; observe ticks = incidence(tick); until 3;";
    for (name, engine) in on_every_engine(&ensemble(text).points(11).runs(2)) {
        assert_eq!(engine.run().unwrap().series[0].mean[1..], [3.0; 10], "{name}");
    }
}

#[test]
fn a_runs_past_belongs_in_observables() {
    let with = |statement: &str| format!("species X; rule up: 0 -> X @ 5; {statement}; until 4;");
    assert_fails(&with("observe n = fired(upp)"), "E201", "no rule or action is called `upp`");
    assert_fails(&with("observe n = fired(2)"), "E204", "the name of one rule");
    assert_fails(&with("rule a: X -> 0 @ fired(up)"), "E102", "`fired` cannot be used here");
    assert_fails(
        &with("let top = peak(#X); when top > 3: X = 0"),
        "E102",
        "`peak` cannot be used here",
    );
    assert_fails(&with("observe n = peak(#X * time)"), "E403", "`peak` cannot read the time");
    let model = Model::parse(&with("observe top = peak(#X)")).unwrap();
    assert_refused(Moments::new(&model).solve(), "`peak`");
    assert_refused(Chain::new(&model).steady(), "`peak` has no steady state");
    assert_refused(ensemble(ARRIVALS).points(9).steady(), "`incidence` has no steady state");
}
