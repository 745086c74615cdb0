//! PEPA's syntax, names and refusals. `tests/suite/pepa.rs` has its semantics.

use super::*;

fn load(text: &str) -> Result<Loaded, Error> {
    try_load(text, Syntax::Pepa, &[])
}

#[test]
fn every_tools_spelling_is_read() {
    let table = r#"
        % a comment\n%r = 1;\n#P = (a, r).P; /* more */ P // last ==> P=1
        P = (a, s / 2).P'; P' = (b, 1e1).P; s := 2 * t; t = 1.; P[t + 1]; ==> P=2 P'=0
        'A b' = (a, 1).'A b'; "C" = (a, _).C; 'A b' <*> C ==> A b=1 C=1
        P = (a, 1).P; Q = (a, top).Q + (a, \top).Q + (a, T, 2.0).Q; P <a> Q ==> P=1 Q=1
        P = (a, 1). (b, 2) .P; P ==> P=1 (b,2).P=0
        P = Q + R; Q = (a, 1).P; R = (b, 1).Stop; P ==> P=1 Stop=0
        P = (a, 1).P; S = P <> P || P[2]; Alias = S; Alias ==> P=4
        P = (a, 1).P; P[2][a] <a> P[3, {a}] <a> P[4]{a} ==> P(1)=2 P(2)=3 P(3)=4
        P = (a, 1).P; Q = (b, 1).Q; (P || Q)[7]/<a> ==> P=7 Q=7
        P = (a, 1).P; Left{P[2.0]} <a> Right{P[3]} ==> P(Left)=2 P(Right)=3
        P = (a, 1).P; Q = (a, T).Q; Both{P <a> Q[5]} ==> (P|Q)=5
    "#;
    check_reports(table, |text| {
        load(text).map_or_else(|error| report(Err(error)), |loaded| initial(&loaded.model))
    });
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let table = r#"
        P = (a, 2 * P).P; P ==> E313 1:13 a rate that reads the population `P` is not supported
        P = (a, if P then 1 else 2).P; P ==> E313 1:9 a conditional rate is not supported
        P = send . P; P ==> E313 1:5 an immediate action is not supported
        P = (a[2], 1).P; P ==> E313 1:7 a priority is not supported
        P = (a, 1).P; P & {a:b} ==> E313 1:17 renaming is not supported
        P = (a, 1).(P || P); P ==> E313 1:12 a subsystem after a prefix or in a choice is not supported
        P = (a, 1).P; P\nODEs(stopTime=5) { E[P]; } ==> W115 2:1 the analysis commands from here on are not read
    "#;
    check_reports(table, |text| report(load(text)));
}

#[test]
fn mistakes_are_located() {
    let table = r#"
        P = (a, 1).P; ==> E101 1:14 there is no system equation
        P = (a, 1).P\nQ = (a, 1).Q; P ==> E101 1:13 expected `;` at the end of the definition
        P = (a, 1); P ==> E101 1:5 this activity leads to no process
        P = (a, 1)P; P ==> E101 1:11 expected `;` or an operator, found `P`
        P = (a, 1).P; P <a P ==> E101 1:20 expected `,` or `>`, found `P`
        P = (a, 1).P; P | P ==> E101 1:17 expected `;`, `=`, a name or an operator, found `|`
        P = (a, 1).P; /* P ==> E101 1:15 this comment is never closed
        P = (a, rate).P; rat = 1; P ==> E201 1:9 `rate` is not defined
        P = (a, 1).Q; P ==> E201 1:12 `Q` is not defined
        P = (a, 1).P; P = (b, 1).P; P ==> E202 1:15 `P` is defined twice
        P = Q; Q = P + (a, 1).P; P ==> E203 1:1 `P` depends on itself
        r = s; s = 2 * r; P = (a, r).P; P ==> E203 1:1 `r` depends on itself
        P = (a, -1).P; P ==> E301 1:9 the rate of `a` is -1
        P = (a, 1 / 0).P; P ==> E301 1:9 the rate of `a` is infinite
        P = (a, 1).P; P[1.5] ==> E301 1:17 the number of copies is 1.5
        P = (a, 1).P; P[2e9] || P[2e9] ==> E301 1:15 the number of copies is 4000000000
        P = (a, T).P; P ==> E314 1:5 `a` is passive, and has no active partner
        P = (a, T + 1).P; P ==> E303 1:9 this arithmetic on a passive rate has no meaning
        r = 1; P = (a, 1).r; P ==> E303 1:19 expected a process, found a rate
        P = (tau, 1).P; P <tau> P ==> E303 1:20 nothing can cooperate on `tau`
        P = (a, 1).P; P <b> P ==> W101 1:18 neither side can perform `b`
        P = (a, 1).P; Q = (b, 1).Q; P <a> Q ==> W101 1:32 only one side can perform `a`, so it is blocked
        P = (a, 1).P; Q = (a, T).Q; (P || Q) <a> P ==> W114 1:5 one side of a cooperation may offer `a` both actively and passively
        P = (a, 1).P; Q = (a, 1).Q; r = 1; P ==> W102 1:15 the system never uses `Q`\nW103 1:29 the system never uses `r`
    "#;
    check_reports(table, |text| report(load(text)));
}

#[test]
fn a_setting_reaches_rates_and_sizes() {
    let text = "r = 1; s = 2 * r; n = 2; P = (a, s).P; P[n * n]";
    let model = try_load(text, Syntax::Pepa, &[("r", 5.0), ("n", 3.0)]).unwrap().model;
    assert_eq!(
        (initial(&model), model.state(&[9]).rate(&model.transitions[0]).unwrap()),
        ("P=9".into(), 90.0)
    );
    assert_eq!(try_load(text, Syntax::Pepa, &[("P", 1.0)]).unwrap_err().code(), "E201");
}

#[test]
fn what_would_explode_is_refused() {
    let doubling = |step: &str| {
        (0..60).map(|at| format!("S{} = S{at} {step} S{at};", at + 1)).collect::<String>()
    };
    let texts = [
        format!("S0 = (a, 1).S0; {} S60", doubling("<a>")),
        format!("S0 = (a, 1).S0; {} S60", doubling("+")),
        format!("P = (a, 1).P; {}P{}", "(".repeat(100_000), ")".repeat(100_000)),
        format!("P = (a, 1).P; P{}", "/{a}".repeat(100_000)),
        "P = (a, 1).Q + (a, 1).R; Q = (a, 1).P; R = (a, 1).P; P[1e6][a]".into(),
    ];
    for text in texts {
        assert_eq!(load(&text).map(drop).unwrap_err().code(), "E305", "{}", &text[..40]);
    }
}

#[test]
fn no_cut_or_slip_in_an_example_panics() {
    let text = include_str!("../../../models/client_server.pepa");
    assert_eq!(report(load(text)), "");
    assert_eq!(report(load(include_str!("../../../models/content_adaptation.pepa"))), "");
    let mut refused = 0;
    for at in 0..text.len() {
        for slip in ["", "(", ")", ".", "[", "'", "é", "+", "/", "<", "T", "{"] {
            refused += usize::from(
                report(load(&format!("{}{slip}{}", &text[..at], &text[at + 1..]))).starts_with('E'),
            );
        }
        refused += usize::from(report(load(&text[..at])).starts_with('E'));
    }
    assert!(refused > 5 * text.len());
}
