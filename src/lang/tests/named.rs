//! `let`.

use super::*;

#[test]
fn a_name_stands_for_its_expression() {
    let rest = "param k = 2; species S(a in 0..1) = 9, I(a in 0..1) = 1;
        agent Ear = ?(m, 1)@Pr{HEARD}.Ear; agent Bell = !(m, 1)@IR{all}.Bell; init Ear = 1, Bell = 1;
        for a in AGES: rule infect[a]: S(a) -> I(a) @ FORCE * #S(a);";
    let with = |ages, force, heard, lets: &str| {
        let text = rest.replace("AGES", ages).replace("FORCE", force).replace("HEARD", heard);
        transitions(&plm(&(text + lets)))
    };
    let lets =
        "let force(a in ages) = k * sum(for b in ages: (1 + a) * #I(b) / N(b)), ages = 0..last;
        let N(a in ages) = #S(a) + #I(a), last = 1, share = #I / 20;";
    let force = "(k * sum(for b in 0..1: (1 + a) * #I(b) / (#S(b) + #I(b))))";
    assert_eq!(with("ages", "force(a)", "share", lets), with("0..1", force, "#I / 20", ""));
}

#[test]
fn a_name_without_counts_can_shape_the_model() {
    let text = "species X(l) = if l == home then start(l) else l in near(home) max most;
        let near(l) = neighbours(l), home = (1, 0), start((x, y)) = most - x, most = 2 * k;
        param k = side + 1, n = 3; let side = n; space grid(side, 1);";
    assert_eq!(initial(&plm(text)), "X(0,0)=1 X(1,0)=7 X(2,0)=1");
    let smaller = try_load(text, Syntax::Plm, &[("n", 2.0)]).unwrap().model;
    assert_eq!(initial(&smaller), "X(0,0)=1 X(1,0)=5");
    assert!(smaller.parameters.iter().all(|parameter| parameter.shapes_model));
}

#[test]
fn a_name_in_a_definition_is_one_location() {
    assert_eq!(initial(&plm("space ring(3); let home = 1; species Y(home) = 10;")), "Y(1)=10");
    let hidden = try_load("let i = 7; species X = sum(for i in 0..1: i);", Syntax::Plm, &[]);
    assert_eq!(report(hidden), "W104 1:32 the variable `i` hides the `let` of that name");
}

#[test]
fn a_parameter_stays_free_inside_a_name() {
    let model =
        plm("param k = steps(0: 1, 5: 2); let f = k * #X; species X = 1; rule r: X -> 0 @ f;");
    assert_eq!(transitions(&model), ["r: 1 X | -1 X @ Mul(k, #X)"]);
}

#[test]
fn a_caller_can_read_names() {
    let model =
        plm("let ages = {1, 3}, twice(a in ages) = 2 * #X(a), both = #X; species X(a in ages);");
    let table = "
        both ==> both: Total(X)
        twice(3) ==> twice(3): Mul(2, #X(3))
        m=max(for a in ages: twice(a)) ==> m: Max(Mul(2, #X(1)), Mul(2, #X(3)))
        twice ==> E204 1:1 `twice` takes 1 index, not 0
        ages ==> E303 1:1 expected a number, found a set";
    check_reports(table, |requests| {
        observe(&model, requests, |it| format!("{}: {}", it.name, show(&model, &it.value)))
            .join("; ")
    });
}

#[test]
fn new_words_are_not_reserved() {
    let model = plm(
        "param let = 2, matrix = 3, weight = 4, directed = 5; species X = let * matrix * weight * directed;",
    );
    assert_eq!(initial(&model), "X=120");
    assert_eq!(
        initial(&plm("let weight(i in 1..2) = i, let = 3; species X = weight(2) * let;")),
        "X=6"
    );
}

#[test]
fn a_bad_name_is_refused_where_it_stands() {
    let table = "
        let a = b, b = a; ==> E203 1:5 the expression `a` depends on itself
        let f(i in 0..3) = if i == 0 then 1 else f(i - 1); ==> E203 1:5 the expression `f` depends on itself
        let a = 1, a = 2; ==> E202 1:12 the expression `a` is defined twice
        let X = 1; ==> E202 1:5 `X` is also a population
        let k = 1; param k = 1; ==> E202 1:5 `k` is also a parameter
        for i in 1..2: let a = i; ==> E102 1:20 the expression `a` is under `for` or `if`
        let f(x) = x; ==> E201 1:7 `x` has no set
        let a = #Y; ==> E201 1:10 no species or agent is called `Y`
        let a = #X; init X = a; ==> E304 1:22 this must be known before a run, so it cannot read counts
        let a = #X, b = a; param k = b; ==> E304 1:30 this must be known before a run, so it cannot read counts
        let a = #X; species Y(i in 0..a); ==> E304 1:31 this must be known before a run, so it cannot read counts
        let f(i in 0..1) = i; rule r: X -> 0 @ f(#X); ==> E304 1:42 this must be known before a run, so it cannot read counts
        let f(i in 0..1) = i; init X = f(2); ==> E302 1:32 there is no `f(2)`
        let f(i in 0..1) = i; init X = f(0, 1); ==> E204 1:32 `f` takes 1 index, not 2
        let f(i in 1..0) = i; init X = f(1); ==> E302 1:32 there is no `f(1)`
        let a = 1; init X = a(1); ==> E204 1:21 `a` takes 0 indices, not 1";
    check_reports(table, |text| report(try_load(&format!("{text} species X;"), Syntax::Plm, &[])));
}

#[test]
fn names_that_build_on_each_other_are_limited() {
    for (levels, step) in [(40, "PREVIOUS * PREVIOUS"), (500, "exp(PREVIOUS)")] {
        let line =
            |n: u32| format!("let a{n} = {};", step.replace("PREVIOUS", &format!("a{}", n - 1)));
        let text = String::from_iter((1..levels).map(line)) + "let a0 = #X; species X;";
        assert!(report(try_load(&text, Syntax::Plm, &[])).starts_with("E305"));
    }
}
