//! Activity matrices, invariants, bounds, nets and compression bisimilarity.

use paloma_gpu::{Chain, Format, Model, Structure};

use crate::pepa::pepa;

pub fn structure(text: &str) -> Structure {
    Structure::of(&Model::parse(text).unwrap_or_else(|error| panic!("{text}\n{error}"))).unwrap()
}

fn lines(items: &[impl ToString]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

fn bounds(structure: &Structure) -> Vec<Option<i128>> {
    structure.bounds.iter().map(|bound| bound.as_ref()?.to_i128()).collect()
}

#[test]
fn dings_third_model_has_rank_three() {
    let found = Structure::of(&pepa(
        "X1 = (action1, 1).X2; X2 = (action2, 1).X1;
        Y1 = (action1, 1).Y3 + (job1, 1).Y2; Y2 = (job2, 1).Y1;
        Y3 = (job3, 1).Y4; Y4 = (action2, 1).Y2 + (job4, 1).Y3;
        (X1[1] || X2[2]) <action1, action2> (Y1[10] || Y2[20] || Y3[30] || Y4[40])",
    ))
    .unwrap();
    assert_eq!((found.places.len(), found.activities.len(), found.rank), (6, 6, 3));
    assert_eq!(lines(&found.invariants), ["X1 + X2 = 3", "X1 + Y3 + Y4 = 71", "X2 + Y1 + Y2 = 32"]);
    assert_eq!(found.p_semiflows.as_ref().unwrap().len(), 4);
    assert_eq!(found.t_semiflows.as_ref().unwrap().len(), 3);
    assert_eq!(bounds(&found), [3, 3, 32, 32, 71, 71].map(Some));
    assert_eq!(
        (found.conservative, found.consistent, found.equal_conflict),
        (Some(true), Some(true), false)
    );
}

#[test]
fn dings_subsystem_has_seven_invariants() {
    let found = Structure::of(&pepa(
        "AM2 = (ask, 1).AM3; AM3 = (tell, T).AM4; AM4 = (weigh, 1).AM5 + (weigh, 1).AM9; AM5 = (poll, 1).AM6;
        AM6 = (report, T).AM7; AM7 = (decide, 1).AM8; AM8 = (plan, 1).AM2; AM9 = (order, 1).AM2;
        CA1 = (poll, T).CA2; CA2 = (report, 1).CA3; CA3 = (call, T).CA4; CA4 = (adapt, 1).CA1;
        CSP1 = (ask, T).CSP2; CSP2 = (tell, 1).CSP3; CSP3 = (order, T).CSP4 + (plan, T).CSP5;
        CSP4 = (send, 1).CSP1; CSP5 = (call, 1).CSP1;
        (AM2[20] <poll, report> CA1[30]) <ask, tell, order, plan, call> CSP1[40]",
    ))
    .unwrap();
    assert_eq!((found.places.len(), found.activities.len(), found.rank), (17, 12, 10));
    assert_eq!((found.invariants.len(), found.deadlock.verdict()), (7, "free"));
}

#[test]
fn invariants_have_one_sign_where_they_can_and_never_overflow() {
    let enzyme = structure("species E = 3, S = 5, C; rule bind: E + S -> C @ 1;");
    assert_eq!(lines(&enzyme.invariants), ["E + C = 3", "S + C = 5"]);
    assert_eq!((bounds(&enzyme), enzyme.consistent), ([3, 5, 3].map(Some).into(), Some(false)));

    let pairs = structure("species A = 1, B = 4; rule make: 0 -> A + B @ 1;");
    assert_eq!(
        (lines(&pairs.invariants), pairs.conservative),
        (vec!["A - B = -3".into()], Some(false))
    );
    assert_eq!(bounds(&pairs), [None, None]);

    let chain = structure(
        "for i in 0..69: species X(i) = 1; for i in 0..68: rule split[i]: X(i) -> 2 X(i + 1) @ 1;",
    );
    let weights: Vec<_> =
        chain.invariants[0].weights.iter().map(|term| term.1.to_i128().unwrap()).collect();
    assert_eq!(weights, (0..70).rev().map(|power| 1 << power).collect::<Vec<_>>());
    let mut json = Vec::new();
    chain.write(Format::Json, &mut json).unwrap();
    assert!(String::from_utf8(json).unwrap().contains(r#""X(0)": 590295810358705651712,"#));
}

#[test]
fn a_bound_needs_no_invariant() {
    let found = structure(
        "species A = 4, B, C max 9; rule a: A -> 3 B @ 1; rule b: B -> 0 @ 1; rule c: 0 -> C @ 1;",
    );
    assert_eq!((found.invariants.len(), bounds(&found)), (0, [4, 12, 9].map(Some).into()));
}

#[test]
fn an_event_breaks_the_invariants_of_what_it_sets() {
    let found = structure(
        "species A = 4, B, C = 1, D; rule a: A -> B @ 1; rule c: C -> D @ 1; at 5: A = 9;",
    );
    assert_eq!(lines(&found.invariants), ["C + D = 1"]);
}

#[test]
fn every_example_has_a_structure() {
    let verdict = |name: &str| {
        Structure::of(&Model::load(format!("models/{name}")).unwrap()).unwrap().deadlock.verdict()
    };
    assert_eq!(verdict("sir.plm"), "reachable");
    for name in [
        "ring_sis.plm",
        "vilar.plm",
        "bikes.plm",
        "client_server.pepa",
        "content_adaptation.pepa",
        "dimerisation.xml",
    ] {
        assert_eq!(verdict(name), "free", "{name}");
    }
}

#[test]
fn the_exported_net_has_the_matrix() {
    let found =
        Structure::of(&pepa("'A<&' = (go, 1).B; B = (back, 1).'A<&'; 'A<&'[2][go]")).unwrap();
    let (mut pnml, mut dot) = (Vec::new(), Vec::new());
    found.write_pnml(&mut pnml).and(found.write_dot(&mut dot)).unwrap();
    let (pnml, dot) = (String::from_utf8(pnml).unwrap(), String::from_utf8(dot).unwrap());
    let document = roxmltree::Document::parse(&pnml).unwrap();
    let describe = |node: roxmltree::Node| {
        let ends = ["source", "target"].into_iter().filter_map(|key| node.attribute(key));
        let texts = node
            .descendants()
            .filter(|inner| inner.has_tag_name("text"))
            .filter_map(|text| text.text());
        ends.chain(texts).collect::<Vec<_>>().join(" ")
    };
    let page = document.descendants().find(|node| node.has_tag_name("page")).unwrap();
    let parts: Vec<_> = page.children().filter(|node| node.is_element()).map(describe).collect();
    assert_eq!(parts, ["A<& 2", "B 0", "go", "back", "p0 t0 2", "t0 p1 2", "p1 t1 1", "t1 p0 1"]);
    assert!(dot.contains("  p0 -> t0 [label=2];\n") && dot.contains("  t1 -> p0;\n"), "{dot}");
}

#[test]
fn in_galpins_example_five_is_like_seven_and_unlike_six() {
    let of = |n: u32| {
        Model::parse(&format!("species A = {n}, B, C; rule a1: A -> C @ #A; rule a2: C -> A @ #C; rule a3: 2 A -> B @ 1;")).unwrap()
    };
    let compare = |a: u32, b: u32| Chain::new(&of(a)).compare(&of(b)).unwrap();
    assert_eq!((compare(5, 7).difference, compare(5, 7).states), (None, [12, 20]));
    assert_eq!((compare(6, 40).difference, compare(5, 41).difference), (None, None));
    let difference = compare(5, 6).difference.unwrap();
    assert_eq!((difference.model, lines(&difference.start)), (1, vec!["a1".into(), "a3".into()]));
    // Only from an even number can two be left, so that `a1` leaves one.
    assert_eq!(difference.sequence, [("a1".into(), vec!["a1".into(), "a2".into()])]);
    assert_eq!(compare(6, 5).difference.unwrap().model, 0);
}

#[test]
fn a_difference_is_found_at_the_start_or_far_from_it() {
    let compare = |a: &str, b: &str| {
        let found = Chain::new(&pepa(a)).compare(&pepa(b)).unwrap().difference.unwrap();
        (found.model, found.sequence.into_iter().map(|step| step.0).collect::<String>())
    };
    assert_eq!(compare("Stop", "P = (a, 1).P; P"), (1, "a".into()));
    assert_eq!(
        compare("P = (a, 1).(b, 1).(c, 1).P; P", "P = (a, 9).(b, 9).((c, 1).P + (c, 1).Stop); P"),
        (1, "abc".into())
    );
}
