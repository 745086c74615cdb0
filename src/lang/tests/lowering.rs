//! What valid models become.

use super::*;
use crate::model::{Move, Trigger};

fn shaping(model: &PopulationModel) -> Vec<&str> {
    model.parameters.iter().filter(|p| p.shapes_model).map(|p| p.name.as_str()).collect()
}

#[test]
fn operators_have_the_precedences_of_the_manual() {
    let table = "
        1 / 2 ==> 0.5
        0 / 0 ==> 0
        -2^2 ==> -4
        2^3^2 ==> 512
        2^-1 * 3 ==> 1.5
        (-2)^3 ==> -8
        -1 % 5 ==> 4
        8 / 4 / 2 ==> 1
        8 - 4 - 2 * 3 ==> -2
        100 - 1 - 2 + 3 - 4 - 5 - 6 * 2 - 7 - 8 - -9 ==> 73
        3 > 2 and 2 >= 2 and not 1 > 2 ==> 1
        1 or 1 and 0 ==> 1
        not 0 and 0 ==> 0
        1 + if 0 then 1 else 2 * 3 ==> 7
        4 in 1 + 1..2 * 2 ==> 1
        2.5 in 1..4 ==> 0
        size({1, 1, 0..2, for k in 1..9: if k % 4 == 0: k}) ==> 5
        sum(for i in 1..3, j in 1..i: j) ==> 10
        sum(for i in 3..1: i) ==> 0
        max(3, 9, 4) - min(for k in {5, 2, 7}: k) ==> 7
        (1, 2) == (1, 2) and \"a\" != \"b\" ==> 1
        1_000 + .5 + 2. + 1E1 + pow(2, 2) ==> 1016.5";
    check_reports(table, |text| {
        plm(&format!("species X; param p = {text};")).parameters[0].value.to_string()
    });
}

#[test]
fn a_rule_needs_its_left_side_and_keeps_its_rate_as_written() {
    let model = plm("species E, S(k in 1..2); param k1 = 2, n = 3;
        rule a: E + S(1) + S(1) -> E + n S(2) @ k1 * #S;
        rule b[1, 2]: 0 -> 2E + 0 S(1) @ #E;");
    assert_eq!(
        transitions(&model),
        ["a: 1 E 2 S(1) | -2 S(1) +3 S(2) @ Mul(k1, Total(S))", "b[1,2]: | +2 E @ #E"]
    );
    assert!(model.transitions.iter().all(|transition| transition.actor.is_none()));
}

#[test]
fn a_location_finds_the_same_population_as_its_number() {
    let model = |index: &str| {
        plm(&format!(
            "space line(3); species A(l in {{2, 0, 1}}) = 1, B(l in 1..2) = 1, C(l, k in 0..0) = 1;
            for l in locations, k in neighbours(l): if k > 0 and l in neighbours(k):
                rule r[l, k]: A({index}) -> B({index}) + C({index}, 0) @ #A({index});"
        ))
    };
    assert_eq!(transitions(&model("k")), transitions(&model("k + 0")));
    assert_eq!(transitions(&model("k"))[1], "r[1,2]: 1 A(2) | -1 A(2) +1 B(2) +1 C(2,0) @ #A(2)");
}

#[test]
fn turns_of_a_loop_share_an_operation_only_while_its_operands_stay_the_same() {
    let model = plm("param p = 2; space ring(3); species S(l) = 1;
        for l in locations, k in neighbours(l): rule r[l, k]: S(l) -> S(k) @ p * #S(l) * #S(k);");
    let factor = |id: usize| &model.transitions[id].rate.children()[0];
    assert!(factor(0).is_same(factor(1)));
    assert_eq!([1, 2].map(|id| show(&model, factor(id))), ["Mul(p, #S(0))", "Mul(p, #S(1))"]);
}

#[test]
fn a_prefix_moves_one_agent_at_its_rate_times_the_count() {
    let model = plm("param r = 2; species X max 4; agent A = (a, r).X + (b, 3).A + (c, #X).nil;");
    assert_eq!(
        transitions(&model),
        ["a: 1 A | +1 X -1 A @ Mul(r, #A)", "b: 1 A | @ Mul(3, #A)", "c: 1 A | -1 A @ Mul(#X, #A)"]
    );
    let moves: Vec<_> = model.transitions.iter().map(|t| t.actor.unwrap()).collect();
    assert_eq!(moves, [Some(0), Some(1), None].map(|to| Move { from: 1, to }));
    assert_eq!(model.populations[0].bound, Some(4));
}

#[test]
fn a_message_links_the_listeners_of_its_kind_that_are_in_range() {
    let model = plm("param p = 0.5; space line(4);
        agent Tower(0) = !(m, 1)@IR{range(1)}.Tower(0) + !!(m, 1)@IR{1, 3}.nil + !(x, 1)@IR{all}.nil;
        agent A(l) = ?(m, p)@Pr{2 - 1.5 * dist(sender, l)}.A(sender) + ??(m, 1)@Wt{l - 2}.nil;");
    assert_eq!(
        transitions(&model),
        [
            "m: 1 Tower(0) | @ #Tower(0) all of [A(0) > A(0): 1, p] [A(1) > A(0): 0.5, p]",
            "m: 1 Tower(0) | -1 Tower(0) @ #Tower(0) one of [A(1) > nil: 0, 1] [A(3) > nil: 1, 1]",
            "x: 1 Tower(0) | -1 Tower(0) @ #Tower(0) all of",
        ]
    );
}

#[test]
fn weights_that_read_counts_are_clamped_in_the_model() {
    let model = plm("agent A = ?(b, 1)@Pr{#A}.A + ??(u, 1)@Wt{#A}.A
        + !(b, 1)@IR{local}.A + !!(u, 1)@IR{all}.A;");
    let weights = model.audiences.iter().map(|audience| show(&model, &audience.links[0].weight));
    assert_eq!(weights.collect::<Vec<_>>(), ["Min(Max(#A, 0), 1)", "Max(#A, 0)"]);
}

#[test]
fn links_grow_with_the_locations_and_not_with_their_square() {
    let sizes = |reach: &str, weight: &str| {
        let model = plm(&format!(
            "space ring(20000); agent A(l) = !(m, 1)@IR{{{reach}}}.A(l) + ?(m, 1)@Pr{{{weight}}}.nil;"
        ));
        (model.audiences.len(), model.audiences.iter().map(|a| a.links.len()).sum::<usize>())
    };
    assert_eq!(sizes("all", "0.5"), (1, 20_000));
    assert_eq!(sizes("range(1e4)", "0.5"), (1, 20_000));
    assert_eq!(sizes("range(1)", "1 / (1 + dist(sender, l))"), (20_000, 60_000));
    assert_eq!(sizes("7", "1 + sender"), (1, 1));
}

#[test]
fn settings_reach_dependent_parameters_sizes_and_initial_counts() {
    let text = "species X(l) = half * 2; space line(n); param half = n / 2, n = 2; until 10 * n;";
    let model = try_load(text, Syntax::Plm, &[("n", 9.0), ("n", 3.0)]).unwrap().model;
    assert_eq!(initial(&model), "X(0)=3 X(1)=3 X(2)=3");
    assert_eq!(show(&model, &model.populations[0].initial_definition), "Mul(half, 2)");
    assert_eq!(show(&model, &model.parameters[1].definition), "3");
    assert_eq!(model.until, Some(30.0));
}

#[test]
fn only_parameters_that_are_built_in_shape_the_model() {
    let model = plm("param a = 1, b = a + 1, cap = 5, on = 1, start = 2, k = 3, mode = 1;
        species X(i in 1..b) = start max cap;
        if on: rule r: X(1) -> 0 @ if mode == 1 then k else #X;");
    assert_eq!(shaping(&model), ["a", "b", "cap", "on"]);
    assert_eq!(transitions(&model), ["r: 1 X(1) | -1 X(1) @ If(Equal(mode, 1), k, Total(X))"]);
}

#[test]
fn a_constant_condition_can_guard_an_index() {
    for rate in
        ["if i < n then #X(i + 1) else 0", "i < n and #X(i + 1)", "not (i >= n or not #X(i + 1))"]
    {
        let model = plm(&format!(
            "param n = 2; species X(i in 1..2); for i in 1..2: rule r: 0 -> X(i) @ {rate};"
        ));
        let rates = model.transitions.iter().map(|t| t.rate.eval::<f64>(&model.state(&[0, 1])));
        assert_eq!(rates.collect::<Vec<_>>(), [1.0, 0.0], "{rate}");
        assert_eq!(shaping(&model), ["n"], "{rate}");
    }
}

#[test]
fn arguments_flatten_and_definitions_may_share_a_name() {
    let model = plm(r#"space grid(2, 1);
        agent A(0, 0); agent A((1, 0)) = nil;
        species W(l, to in neighbours(l)), Y((x, y)) = x + 5, C(c in {"red", "a,b"});
        init A((0, 0)) = 1, W(1, 0, (0, 0)) = 2, Y(0, 0) = 3, C("red") = 4;"#);
    assert_eq!(
        initial(&model),
        r#"A(0,0)=1 A(1,0)=0 W(0,0,1,0)=0 W(1,0,0,0)=2 Y(0,0)=3 Y(1,0)=6 C(red)=4 C("a,b")=0"#
    );
}

#[test]
fn a_guard_covers_one_summand_or_a_block() {
    let model = plm("agent A = for k in 1..2: (a[k], 1).A + if 0: (b, 1).A + (c, 1).A
        + if 0: { (d, 1).A + (e, 1).A };");
    assert_eq!(
        model.transitions.iter().map(|t| &*t.action).collect::<Vec<_>>(),
        ["a[1]", "a[2]", "c"]
    );
}

#[test]
fn words_of_the_language_and_of_any_alphabet_can_be_names() {
    let model =
        plm("param β = 2, steps = 1, time = 1; species max = steps max 3, rule = β, index, 狐;
        rule rule: max + rule -> index + 狐 @ max(#max, time);");
    assert_eq!(initial(&model), "max=1 rule=2 index=0 狐=0");
    assert_eq!(show(&model, &model.transitions[0].rate), "Max(#max, time)");
}

#[test]
fn schedules_and_events_are_kept() {
    let text = "param a = 2, d = steps(0: a, 7: 9) every 24; species X, Y;
        at 25: X = 50; when #X > d: X = 0, Y = #X;";
    let model = plm(text);
    let schedule = model.parameters[1].schedule.as_ref().unwrap();
    assert_eq!(schedule.steps, [(0.0, Expr::Parameter(0)), (7.0, Expr::number(9.0))]);
    assert_eq!((schedule.period, model.parameters[1].value), (Some(24.0), 2.0));
    assert!(matches!(model.events[0].trigger, Trigger::At(25.0)));
    assert!(
        matches!(&model.events[1].trigger, Trigger::When { condition: c, .. } if show(&model, c) == "Less(d, #X)")
    );
    assert_eq!(model.events[1].assignments, [(0, Expr::ZERO), (1, Expr::Count(0))]);
    let set = try_load(text, Syntax::Plm, &[("d", 1.0)]).unwrap().model;
    assert!(set.parameters[1].schedule.is_none());
}

#[test]
fn the_examples_have_their_sizes() {
    let size = |text: &str| {
        let model = plm(text);
        let agents: u32 = model.populations.iter().map(|population| population.initial).sum();
        (model.populations.len(), model.transitions.len(), agents)
    };
    assert_eq!(size(include_str!("../../../models/vilar.plm")), (9, 16, 2));
    assert_eq!(size(include_str!("../../../models/ring_sis.plm")), (100, 300, 2300));
    assert_eq!(size(include_str!("../../../models/sensors.plm")), (176, 426, 26));
    assert_eq!(size(include_str!("../../../models/bikes.plm")), (304, 320, 736));
    assert_eq!(size(include_str!("../../../models/taxi.plm")), (2005, 6580, 1000));
}
