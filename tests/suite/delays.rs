//! Stays of fixed or random length.

use paloma_gpu::{
    Algorithm, Chain, Ensemble, Method, Model, Moments, Quantity, Query, Reduction, Structure,
};
use statrs::distribution::{ContinuousCDF, Gamma, LogNormal};

use crate::engines::{
    DEVICES, LIMIT, Law, assert_fails, assert_laws, assert_moments, assert_refused, ensemble,
    on_every_engine,
};
use crate::known_answers::{ALL, TABLE_DRIVEN, known_answers, real, when};
use crate::master_equation::{binomial, solve};

/// One algorithm for each way in which an engine keeps a queue.
const QUEUED: [Algorithm; 2] = [Algorithm::Direct, Algorithm::Thinning];

fn gamma_outlasts(shape: f64, rate: f64, time: f64) -> f64 {
    Gamma::new(shape, rate).unwrap().sf(time)
}

known_answers! {
    a_fixed_delay on ALL:
    "species E, I; rule come: 0 -> E @ 3; rule onset: E -> I after 2; until 3.5;"
    => [("E", Law::poisson(6.0)), ("I", Law::poisson(4.5))];

    each_law on ALL:
    "species A = 6, B = 6, C = 6, D = 6, E = 6, F = 6; until 2;
     rule a: A -> 0 after gamma(2.5, 1.5); rule b: B -> 0 after gamma(0.3, 0.1); rule c: C -> 0 after lognormal(0.5, 0.4);
     rule d: D -> 0 after weibull(3, 2.5); rule e: E -> 0 after uniform(1, 5); rule f: F -> 0 after gamma(1e6, 5e5);"
    => [
        ("A", gamma_outlasts(2.5, 1.5, 2.0)),
        ("B", gamma_outlasts(0.3, 0.1, 2.0)),
        ("C", LogNormal::new(0.5, 0.4).unwrap().sf(2.0)),
        ("D", (-0.8f64.powi(3)).exp()),
        ("E", 0.75),
        ("F", 0.5 - 1.33e-4),
    ]
    .map(|(name, stays)| (name, Law::binomial(6.0, stays)));

    a_death_takes_a_member_at_random on ALL:
    "species E, I; rule come: 0 -> E @ 4; rule onset: E -> I after 1; rule die: E -> 0 @ 0.7 * #E; until 3;"
    => [("I", Law::poisson(8.0 * (-0.7f64).exp())), ("E", Law::poisson(4.0 * (1.0 - (-0.7f64).exp()) / 0.7))];

    the_first_of_several_delays_wins on ALL:
    "agent W = (a, after 1).A + (b, after ((0.1 + 0.2) / 0.3)).B + (c, after uniform(0, 4)).C + (idle, 3).W;
     agent A; agent B; agent C; init W = 10; until 2;"
    => [("A", Law::binomial(10.0, 0.375)), ("B", Law::binomial(10.0, 0.375)), ("C", Law::binomial(10.0, 0.25))];

    a_sample_sees_the_delays_that_end_at_its_time on ALL:
    "species Clock = 2, Ticks, A = 3, B, C; rule tick: Clock -> Clock + Ticks after 0.1;
     rule ab: A -> B after 2.7; rule bc: B -> C after 0; until 2.7;"
    => [("Ticks", Law::certain(54.0)), ("C", Law::certain(3.0))];

    a_delay_is_drawn_when_its_member_comes on ALL:
    "param long = steps(0: 0.5, 1: 9); species E, I, F, J; rule come: 0 -> E + F @ 3;
     rule a: E -> I after long; rule b: F -> J after time; until 3;"
    => [("I", Law::poisson(3.0)), ("J", Law::poisson(4.5))];

    events_add_and_take_members on ALL:
    "species E = 4, I, Gone; rule onset: E -> I after 2; at 1: E = #E + 4; at 1.5: E = #E - 4;
     when #I >= 1 and #Gone == 0: Gone = 1; until 2.5;"
    => [("I", Law::of([1.0, 16.0, 36.0, 16.0, 1.0].into_iter().zip(0..).map(|(ways, k)| (real(k), ways / 70.0))))];

    a_trigger_can_take_the_member_that_set_it_off on ALL:
    "species A = 1, E = 1, I; rule go: A -> E after 1; rule onset: E -> I after 2; when #E == 2: E = 1; until 2.5;"
    => [("I", Law::binomial(1.0, 0.5))];

    an_epidemic_with_erlang_stays on ALL:
    "species S = 8, I = 2; rule infect: S + I -> 2 I @ 0.2 * #S * #I; rule recover: I -> 0 after gamma(2, 2);
     rule isolate: I -> 0 @ min(#I, 2) / 4; until 2;"
    => {
        let solution = solve([8, 2, 0], 2.0, |[s, a, b]| {
            let each = real((a + b).min(2)) / 4.0 / real(a + b).max(1.0);
            vec![
                (0.2 * real(s * (a + b)), [s - 1, a + 1, b]),
                (2.0 * real(a), [s, a - 1, b + 1]),
                (each * real(a), [s, a - 1, b]),
                ((2.0 + each) * real(b), [s, a, b - 1]),
            ]
        });
        [("S", solution.law(|[s, ..]| s)), ("I", solution.law(|[_, a, b]| a + b))]
    };

    messages_into_and_out_of_a_delay on TABLE_DRIVEN:
    "agent T = !(swap, 1.5)@IR{all}.T + !!(nudge, 1)@IR{all}.T; agent Done;
     agent A = ?(swap, 0.5)@Pr{1}.W; agent W = (end, after gamma(2, 3)).Done + ?(swap, 0.5)@Pr{1}.A + ??(nudge, 1)@Wt{1}.W;
     species Q max 2; rule fill: 0 -> Q @ #W; init T = 1, A = 2, W = 2; until 1.5;"
    => {
        let solution = solve([2, 2, 0, 0], 1.5, |[a, v, w, q]| {
            let swaps = binomial(a, 0.5).flat_map(|(i, p)| binomial(v, 0.5).map(move |(j, r)| (i, j, p * r)));
            let swaps = swaps.flat_map(|(i, j, p)| {
                binomial(w, 0.5).map(move |(k, r)| (1.5 * p * r, [a - i + j + k, v + i - j, w - k, q]))
            });
            let own = [(3.0 * real(v), [a, v - 1, w + 1, q]), (3.0 * real(w), [a, v, w - 1, q])];
            swaps.chain(own).chain([(when(q < 2, real(v + w)), [a, v, w, q + 1])]).collect()
        });
        [("A", solution.law(|[a, ..]| a)), ("W", solution.law(|[_, v, w, _]| v + w)), ("Q", solution.law(|[.., q]| q))]
    };

    members_that_move_between_delays_begin_again on ALL:
    "species A = 7, B, Done; rule ab: A -> B @ 3 * #A; rule a: A -> Done after 1; rule b: B -> Done after 0.75; until 1.5;"
    => [("B", Law::binomial(7.0, (-2.25f64).exp() - (-3f64).exp()))];

    a_unicast_takes_a_member_with_its_clock on ALL:
    "agent T = !!(call, 2)@IR{all}.nil; agent W = ??(call, 1)@Wt{1}.nil + (end, after 1).Done; agent Done;
     init T = 5, W = 5; until 2;"
    => [("Done", Law::binomial(5.0, (-2f64).exp()))];

    a_delay_that_broadcasts_and_bursts on TABLE_DRIVEN:
    "agent T = !(call, after 1)@IR{all}.nil; agent A = ?(call, 0.25)@Pr{1}.nil; init T = 2, A = 12;
     species M = 3, P; rule make: M -> (poisson(2)) P after uniform(0, 1); until 1;"
    => [("A", Law::binomial(12.0, 0.5625)), ("P", Law::poisson(6.0))];
}

#[test]
fn markov_methods_take_a_gamma_of_whole_shape() {
    let text = "species E = 20000, I; rule onset: E -> I after gamma(3, 2); rule die: E -> 0 @ 0.1 * #E; until 1.5;";
    let law = Law::binomial(20_000.0, gamma_outlasts(3.0, 2.0, 1.5) * (-0.15f64).exp());
    assert_moments(text, &[("E", law)]);
    for device in DEVICES {
        let found = ensemble(text)
            .device(device)
            .method(Method::Tau)
            .epsilon(0.01)
            .runs(300)
            .run()
            .unwrap();
        law.assert_fits(&found.series[0], 300, "leaps");
    }
}

#[test]
fn measures_cover_all_phases() {
    // One customer, who thinks for 1 and is served for 3 / 2 on average.
    let cycle =
        Model::parse("agent T = (ask, 1).S; agent S = (serve, after gamma(3, 2)).T; init T = 1;")
            .unwrap();
    let (exact, closed) =
        (Chain::new(&cycle).response("S").steady(), Moments::new(&cycle).response("S").steady());
    for measures in [exact.unwrap().measures, closed.unwrap().measures] {
        let time = measures.get(Quantity::ResponseTime, "S").unwrap().value;
        let served = measures.get(Quantity::Throughput, "serve").unwrap().value;
        assert!((time - 1.5).abs() < 1e-7 && (served - 0.4).abs() < 1e-7, "{time}, {served}");
    }
}

#[test]
fn sampling_changes_no_path() {
    let text = "species E = 200, I; rule come: 0 -> E @ 20; rule onset: E -> I after 0.25; rule die: E -> 0 @ #E;
                at 1 every 1: E = #E + 2; until 4;";
    for (name, engine) in on_every_engine(&ensemble(text).runs(50)) {
        let [few, many] = [2, 401]
            .map(|points| engine.clone().points(points).run().unwrap().series.swap_remove(1));
        assert_eq!(few.mean.last(), many.mean.last(), "{name}");
    }
}

#[test]
fn a_property_sees_the_end_of_a_delay() {
    let model = Model::parse(
        "species E = 1, I; rule onset: E -> I after uniform(1, 3); reward wait { in E: 1; }",
    )
    .unwrap();
    for device in DEVICES {
        for (property, due, sd) in
            [("P=? [ F<=1.5 #I == 1 ]", 0.25, 0.44), ("R=? [ C<=9 ]", 2.0, 0.58)]
        {
            let query =
                Query::new(&model).property(property).simulation(|it| it.device(device).seed(1));
            let found = query.runs(40_000).run().unwrap().answers[0].value;
            assert!((found - due).abs() < LIMIT * sd / 200.0, "{device} {property}: {found}");
        }
    }
}

/// One run in some thousands has a queue that a pilot does not foresee.
#[test]
fn a_queue_that_fills_grows() {
    let text = "species N = 1, E, I; rule usual: N -> 0 @ 1; rule rare: N -> 3000 E @ 2e-5;
                rule onset: E -> I after 1; observe share = #I / 3000, left = #E; until 40;";
    let found = ensemble(text).device(DEVICES[1]).runs(400_000).run().unwrap();
    assert!(found.series[0].mean[1] > 0.0 && found.series[1].mean[1] == 0.0);
    Law::binomial(1.0, 2e-5).assert_fits(&found.series[0], 400_000, text);
}

#[test]
fn a_bad_delay_is_a_located_error() {
    let rule = |rule: &str| {
        format!("species E = 2, I, Q max 3; rule come: 0 -> E @ 9; rule go: {rule}; until 4;")
    };
    assert_fails(&rule("E -> I after -1"), "E301", "this delay is -1");
    assert_fails(&rule("E -> I after 2.5 - #E"), "E301", "this delay is -0.5 in run");
    assert_fails(&rule("E -> I after gamma(0, 1)"), "E301", "the shape of `gamma` is 0");
    assert_fails(&rule("E -> I after uniform(3, 2)"), "E301", "the high end of `uniform`");
    assert_fails(&rule("E -> I after gamma(2)"), "E204", "a shape and a rate");
    assert_fails(&rule("E + I -> 0 after 1"), "E102", "one reactant");
    assert_fails(&rule("0 -> I after 1"), "E102", "one reactant");
    assert_fails(&rule("E -> Q after 1"), "E307", "has a bound");
    assert_fails(&rule("E -> I @ gamma(2, 1)"), "E201", "`gamma`");
    assert_fails("agent A = !!(a, after 1)@IR{all}.A; until 1;", "E102", "cannot have a delay");
}

#[test]
fn a_queue_that_cannot_grow_any_more_is_an_error() {
    let crowd = ensemble("species E = 1e9; rule go: E -> 0 after 1; until 2;").runs(1);
    for algorithm in QUEUED {
        let on = |device| crowd.clone().algorithm(algorithm).device(device).run();
        assert_refused(on(DEVICES[0]), "delays are pending");
        assert_refused(on(DEVICES[1]), "no room for all pending delays");
    }
}

#[test]
fn what_needs_a_markov_chain_refuses_other_delays() {
    let model = |delay: &str| {
        Model::parse(&format!("species E = 2, I; rule go: E -> I after {delay}; until 1;")).unwrap()
    };
    assert_refused(Chain::new(&model("1")).solve(), "a delay of fixed length");
    assert_refused(Moments::new(&model("lognormal(0, 1)")).solve(), "a `lognormal` delay");
    assert_refused(
        Ensemble::new(&model("gamma(2.5, 1)")).method(Method::Tau).run(),
        "whose shape is no fixed whole number",
    );
    assert_refused(Structure::of(&model("gamma(2, 1)")), "a delay");
    assert_refused(Reduction::new(&model("gamma(2, 1)")).run(), "a delay");
    assert_refused(Ensemble::new(&model("gamma(2, 1)")).method(Method::Tau).simulator(), "a delay");
}

/// For models in which every run ends alike.
fn assert_certain(text: &str, values: &[(&str, f64)]) {
    let laws = Vec::from_iter(values.iter().map(|&(name, value)| (name, Law::certain(value))));
    let runs = ensemble(text).runs(3);
    assert_eq!(assert_laws(&runs, &laws, text), ALL);
    let agents = runs.method(Method::Agents).run().unwrap();
    laws.iter().for_each(|(name, law)| law.assert_fits(agents.get(name).unwrap(), 3, text));
}

#[test]
fn delays_that_end_at_one_instant_end_together() {
    // More than an engine ends in one turn. `I` would pass through 600 or 0.
    for species in ["E = 300, I = 300", "I = 300, E = 300"] {
        let text = format!(
            "species {species}, Seen, Late; rule a: E -> I after 5; rule b: I -> 0 after 5;
             when #I != 300: Seen = 1; when #E == 0: Late = #I; observe top = peak(#I), seen = #Seen, late = #Late; until 6;"
        );
        assert_certain(&text, &[("top", 300.0), ("seen", 0.0), ("late", 300.0)]);
    }
    // The rate is undefined halfway through the instant.
    let text = "species I = 1, E = 1, X max 0; rule b: I -> 0 after 1; rule a: E -> I after 1;
                species Y = 1; rule odd: Y -> Y @ 1 / #I; observe left = #I; until 1.5;";
    assert_certain(text, &[("left", 1.0)]);
    // Sums that differ by rounding are one instant, and so is a delay of 0 after it.
    let text = "species C = 1, A = 1, B, D, F; rule ab: A -> B after 0.1; rule bd: B -> D after 0.2; rule c: C -> 0 after 0.3;
                rule df: D -> F after 0; observe top = peak(#C + #F), low = peak(1 - #C - #F), passing = peak(#D); until 1;";
    assert_certain(text, &[("top", 1.0), ("low", 0.0), ("passing", 0.0)]);
}

#[test]
fn schedules_change_before_the_delays_of_their_instant_end() {
    // Ten of these come to just under 1.
    for first in [
        "rule a: A -> N + 10 P after 1;",
        "rule a: A -> N after 0.1; rule p: N -> N + P after 0.1; init P = 1;",
    ] {
        let text = format!(
            "param d = steps(0: 0.5, 1: 2); species A = 1, N, P, Odd, Seen; {first} rule q: P -> 0 after if #P < 10 then 9 else d;
             when #P == 10 and time < 1 or #P < 10 and time >= 1: Odd = 1; when #P == 10 and time >= 1: Seen = 1;
             observe odd = #Odd, seen = #Seen, left = min(#P, 10); until 1.55;"
        );
        assert_certain(&text, &[("odd", 0.0), ("seen", 1.0), ("left", 10.0)]);
    }
}

#[test]
fn a_short_delay_is_no_rounding_late_in_a_run() {
    let text = "species A, B; at 3650: A = 1; rule a: A -> B after 1 / 1440; observe waiting = #A; until 3650;";
    assert_certain(text, &[("waiting", 1.0)]);
    // A length that is a formula has fewer digits on a GPU.
    let rounded = ensemble(&text.replace("1 / 1440", "#A / 1440")).runs(1).device(DEVICES[1]);
    assert_refused(rounded.run(), "this delay is too short for the GPU");
}

#[test]
fn a_property_sees_no_state_within_an_instant() {
    let text = "species E = 9, I = 9; rule a: E -> I after 5; rule b: I -> 0 after 5; reward ill { in I: 1; } until 6;";
    let model = Model::parse(text).unwrap();
    let cases = [
        ("P=? [ F<=6 #I != 9 ]", 0.0),
        ("P=? [ F<=6 #E == 0 and time < 5 or #E > 0 and time >= 5 ]", 0.0),
        ("P=? [ F<=6 #E == 0 ]", 1.0),
        ("R=? [ C<=6 ]", 54.0),
    ];
    for (device, algorithm) in DEVICES.into_iter().flat_map(|it| QUEUED.map(|own| (it, own))) {
        for (property, due) in cases {
            let query = Query::new(&model).property(property);
            let query = query.simulation(|it| it.device(device).algorithm(algorithm));
            let found = query.runs(10).run().unwrap().answers[0].value;
            assert!((found - due).abs() < 1e-4, "{device} {algorithm} {property}: {found}");
        }
    }
}

#[test]
fn steps_between_phases_are_no_events() {
    let text = "species E = 50; rule go: E -> 0 after gamma(3, 1); until 99;";
    for (name, engine) in on_every_engine(&ensemble(text)) {
        for runs in [1, 100] {
            assert_eq!(
                engine.clone().runs(runs).run().unwrap().execution.events,
                50 * runs,
                "{name}"
            );
        }
    }
}

#[test]
fn a_trace_has_the_very_time_at_which_a_fixed_delay_ends() {
    let text = "species A = 2, B; rule ab: A -> B after 0.7; rule b: B -> 0 after 4.3; until 5;";
    for device in DEVICES {
        let trace = ensemble(text).device(device).trace_events(0).unwrap();
        let due = [(0.7, "ab"), (0.7, "ab"), (5.0, "b"), (5.0, "b")];
        assert_eq!(Vec::from_iter(trace.iter()), due, "{device}");
    }
}

#[test]
fn a_loop_of_delays_of_zero_is_named() {
    let text = "species A = 1, B; rule ab: A -> B after 0; rule ba: B -> A after 0; until 1;";
    for algorithm in QUEUED {
        let outcome = ensemble(text).runs(1).device(DEVICES[0]).algorithm(algorithm).run();
        assert_refused(outcome, "has a delay of about 0");
    }
}

#[test]
fn a_strict_bound_leaves_out_a_delay_that_ends_on_it() {
    let model = Model::parse("species E = 1; rule go: E -> 0 after 1; until 2;").unwrap();
    for device in DEVICES {
        for (property, due) in [("P=? [ F<1 #E == 0 ]", 0.0), ("P=? [ F<=1 #E == 0 ]", 1.0)] {
            let query = Query::new(&model).property(property).simulation(|it| it.device(device));
            assert_eq!(query.runs(10).run().unwrap().answers[0].value, due, "{device} {property}");
        }
    }
}
