//! The notation of properties, and what is refused.

use paloma_gpu::{Engine, Method};

use super::{exactly, query, refusal};
use crate::engines::{ALGORITHMS, DEVICES};

const MODEL: &str = "param T = 2; space ring(3); species Q(l) = 1, X, F;
    for l in locations: rule go[l]: Q(l) -> X @ (1 + l) * #Q(l); rule on: X -> F @ #X;
    reward cost { for l in locations: { in Q(l): l; on go[l]: 1; } } reward other { always: 1 }";

#[test]
fn a_text_may_hold_labels_loops_comments_and_rewards() {
    let text = r#"// one row for each place
        for l in locations: if l > 0: "left": P=? [ F<=T/2 #Q(l) == 0 ];
        R{"late"}=?[C<=T]
        reward late { on go[2]: 2; }
        P=? [ G<=T exists(for l in locations: #Q(l) > 0) or false ]"#;
    let found = query(MODEL, text).engine(Engine::Exact).run().unwrap().answers;
    let names: Vec<_> = found.iter().map(|answer| &*answer.property).collect();
    assert_eq!(names[..3], ["left where l = 1", "left where l = 2", r#"R{"late"}=?[C<=T]"#]);
    let gone = |rate: f64| 1.0 - (-rate).exp();
    let due = [gone(2.0), gone(3.0), 2.0 * gone(6.0), 1.0 - gone(2.0) * gone(4.0) * gone(6.0)];
    assert!(
        found.len() == 4
            && found.iter().zip(due).all(|(found, due)| (found.value - due).abs() < 1e-12),
        "{found:?}"
    );
}

#[test]
fn a_state_may_be_called_like_an_operator() {
    let ask = |property| exactly(&query(MODEL, property).agent("X"));
    assert_eq!([ask("P=? [ X U<=1 F ]"), ask("P=? [ X<=1 F ]")], [ask("P=? [ F<=1 F ]"); 2]);
    assert_eq!([ask("P=? [ F<=0 X ]"), ask("P=? [ F<=1 Q ]")], [1.0, 0.0]);
}

#[test]
fn a_bad_property_gets_a_located_error() {
    let table = [
        ("", "E101", "there is no property"),
        ("#X > 1", "E101", "a property"),
        ("P [ F<=1 #X > 1 ]", "E101", "`=?` or a threshold"),
        ("P=? [ #X > 1 ]", "E101", "`U`"),
        ("P=? [ F<=1 #X > 1", "E101", "`]`"),
        ("P=? [ F<=1 #X = 1 ]", "E101", "found `=`"),
        ("P=? [ F<=1 #Y > 1 ]", "E201", "`Y`"),
        ("P=? [ F<=1 X > 1 ]", "E201", "unknown name `X`"),
        ("P=? [ F<=1 #Q(7) > 1 ]", "E302", "`Q(7)`"),
        ("P=? [ F[2,1] #X > 1 ]", "E301", "this time is 1"),
        ("P=? [ F<=(#X) #X > 1 ]", "E304", "cannot read counts"),
        ("P>=95 [ F<=1 #X > 1 ]", "E301", "this threshold is 95"),
        ("R=? [ C<=1 ]", "E201", "several rewards"),
        ("R{cots}=? [ C<=1 ]", "E201", "no reward is called"),
        ("R{cost}=? [ I<=1 ]", "E101", "another kind of time bound"),
        ("R{cost}=? [ F #X > 1 ]", "E403", "needs a time bound"),
        ("reward cost { always: 1; } R{cost}=? [ S ]", "E202", "defined twice"),
        ("reward r { on went: 1; } R{r}=? [ S ]", "E201", "no rule or action"),
        ("reward r { in X: 1 / 0; } R{r}=? [ S ]", "E301", "this amount is infinite"),
        ("P=? [ F<=1 P=? [ X #X > 0 ] > 0.5 ]", "E102", "true or false"),
        ("P=? [ F<=1 P>0.5 [ X #X > 0 ] ]", "E403", "only the fluid engine"),
        ("S=? [ #X > 0 ]", "E401", "end time"),
    ];
    for (property, code, words) in table {
        let error = refusal(&query(MODEL, property));
        let first = &error.diagnostics()[0];
        assert!(first.code() == code && first.message().contains(words), "{property}: {error}");
        assert!(property.is_empty() || first.location().is_some(), "{property}");
    }
    let deep = "P>0 [ X ".repeat(500) + "true" + &" ]".repeat(500);
    assert_eq!(refusal(&query(MODEL, &deep)).code(), "E305");
}

#[test]
fn an_undefined_value_is_an_error_on_every_engine() {
    let model = "agent A = (go, 1).B; agent B = (back, 1).A; init A = 1;";
    for property in ["P=? [ F<=9 log(#A - 0.5) > 5 ]", "reward r { always: 1 / #A; } R=? [ C<=9 ]"]
    {
        let query = query(model, property);
        assert_eq!(refusal(&query.clone().engine(Engine::Exact)).code(), "E504");
        for (device, algorithm) in
            DEVICES.into_iter().flat_map(|device| ALGORITHMS.map(|algorithm| (device, algorithm)))
        {
            let error =
                refusal(&query.clone().simulation(|runs| runs.device(device).algorithm(algorithm)));
            assert!(
                error.code() == "E504"
                    || error.code() == "E603" && device == paloma_gpu::Device::Gpu,
                "{device} {algorithm}: {error}"
            );
        }
    }
}

#[test]
fn runs_that_are_cut_short_give_no_answer() {
    let error = refusal(&query(MODEL, "P=? [ F #F == 3 ]").simulation(|runs| runs.until(1.0)));
    assert!(
        error.code() == "E511" && error.to_string().contains("of 10000 runs had not decided"),
        "{error}"
    );
}

#[test]
fn an_agent_needs_one_state_and_a_known_fate() {
    let code = |model, state: &str| refusal(&query(model, "P=? [ F<=1 true ]").agent(state)).code();
    assert_eq!([code(MODEL, "Q"), code(MODEL, "Z")], ["E303", "E201"]);
    assert_eq!(code("species A = 1, B, C; rule split: A -> B + C @ 1;", "A"), "E410");
    assert_eq!(code("species A = 1, B; rule go: A -> B @ 1; at 1: B = 0;", "A"), "E410");
}

#[test]
fn engines_refuse_what_they_cannot_answer() {
    let ask = |property| query(MODEL, property);
    assert_eq!(refusal(&ask("P=? [ F<=1 #X > 0 ]").engine(Engine::Fluid)).code(), "E402");
    assert_eq!(refusal(&ask("P=? [ F F ]").agent("X").engine(Engine::Fluid)).code(), "E403");
    assert_eq!(
        refusal(&ask("P=? [ F<=1 #X > 0 ]").simulation(|runs| runs.method(Method::Tau))).code(),
        "E402"
    );
    assert_eq!(refusal(&ask("R{cost}=? [ C<=1 ]").passage(true)).code(), "E402");
    let cycle = "species A = 200, B = 100; rule a: A -> 2 A @ #A; rule b: A + B -> 2 B @ #A * #B / 100; rule c: B -> 0 @ #B;";
    assert_eq!(refusal(&query(cycle, "S=? [ A ]").agent("A").engine(Engine::Fluid)).code(), "E509");
}
