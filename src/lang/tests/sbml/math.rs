//! MathML.

use super::*;

/// With `X` at 10 and `k` at 3.
fn value(formula: &str) -> f64 {
    let model = sbml(&format!("parameter p; rule p : {formula}"));
    at_start(&model, &model.derived[0].observable.value)
}

#[test]
fn numbers_and_operators_have_their_mathml_meaning() {
    let table = "
        <cn type='e-notation'> 1.5 <sep/> -3 </cn> ==> 0.0015
        <cn type='rational'>1<sep/>4</cn> ==> 0.25
        <cn type='integer'>1<!-- and -->2</cn> ==> 12
        (divide @avogadro 1e23) ==> 6.022142
        (plus !pi !exponentiale !true !false) ==> 6.859874
        (plus (plus) (times) (plus k) (times X)) ==> 14
        (times X k (times 2 k) (minus 1) (minus X k)) ==> -1260
        (power (minus k) k) ==> -27
        (plus (root (plus X 6)) (root (degree k) 8)) ==> 6
        (plus (log X) (log (logbase 2) 8) (ln (exp X))) ==> 14
        (plus (floor (divide X k)) (ceiling (divide X k)) (abs (minus X))) ==> 17
        (quotient X k) ==> 3
        (quotient (minus X) k) ==> -3
        (rem (minus X) k) ==> -1
        (minus (max k X 4) (min X 4 k) ) ==> 7
        (factorial k) ==> 6
        (piecewise (piece 1 (lt X k)) (piece 2 (gt X k)) (piece 3 !true) (otherwise 4)) ==> 2
        (piecewise (piece 1 (lt X k)) (otherwise 4)) ==> 4
        (piecewise (piece 1 (lt X k))) ==> NaN
        (semantics X !annotation) ==> 10
        (min X !infinity) ==> 10";
    check_reports(table, |formula| ((value(formula) * 1e6).round() / 1e6).to_string());
}

#[test]
fn relations_chain_and_logic_takes_any_number_of_operands() {
    let truths = "(lt 1 k X); (gt X k 1); (leq k 3 X); (geq X 10 k); (eq k 3 k); (neq X k); (and);
        (and X k 1); (or 0 0 X); (xor X k 1); (xor X); (implies (lt X k) 0); (not (lt X k))";
    let falsehoods = "(lt 1 X k); (gt X 1 k); (lt k 3); (geq k X); (eq k 3 X); (neq k 3); (or);
        (and X k 0); (xor X k); (xor X k 0); (implies X 0)";
    for (formulas, expected) in [(truths, 1.0), (falsehoods, 0.0)] {
        formulas.split(';').for_each(|f| assert_eq!(value(f.trim()), expected, "{f}"));
    }
}

#[test]
fn trigonometric_and_hyperbolic_functions_agree_with_the_standard_library() {
    type Function = fn(f64) -> f64;
    let pairs: [(&str, &str, Function, Function); 6] = [
        ("sin", "csc", f64::sin, f64::asin),
        ("cos", "sec", f64::cos, f64::acos),
        ("tan", "cot", f64::tan, f64::atan),
        ("sinh", "csch", f64::sinh, f64::asinh),
        ("cosh", "sech", f64::cosh, f64::acosh),
        ("tanh", "coth", f64::tanh, f64::atanh),
    ];
    for (name, reciprocal, function, inverse) in pairs {
        for x in [-1.7, -0.4, 1e-3, 0.6, 2.5, 800.0] {
            let operand = if name.ends_with('h') { "(divide X 10)" } else { "(divide k 3)" };
            for (name, expected) in [
                (name.to_owned(), function(x)),
                (reciprocal.to_owned(), function(x).recip()),
                (format!("arc{name}"), inverse(x)),
                (format!("arc{reciprocal}"), inverse(x.recip())),
            ] {
                let found = value(&format!("({name} (times {x} {operand}))"));
                let is_close = found == expected || (found / expected - 1.0).abs() < 1e-11;
                assert!(is_close || (found.is_nan() && expected.is_nan()), "{name}({x}) = {found}");
            }
        }
    }
}

#[test]
fn a_sum_of_nested_pairs_may_be_long() {
    assert_eq!(value(&format!("{}X{}", "(plus ".repeat(5000), " X)".repeat(5000))), 50_010.0);
}

#[test]
fn no_formula_exhausts_the_stack_or_the_memory() {
    let chain = |first: &str, length: usize, link: fn(usize, usize) -> String| {
        let links = (1..=length).map(|n| link(n, n - 1));
        format!("{first}; {}", links.collect::<Vec<_>>().join(";"))
    };
    let functions = |body: &str, length, link| {
        let first = format!("function F0 : (lambda (bvar x) {body})");
        format!("{}; reaction r : (F{length} X)", chain(&first, length, link))
    };
    let rules = |length, link| {
        let parameters = chain("parameter p0", length, |n, _| format!("parameter p{n}"));
        format!("{parameters}; {}", chain("rule p0 : X", length, link))
    };
    let twice = |n, m| format!("function F{n} : (lambda (bvar x) (F{m} (F{m} x)))");
    let cases = [
        (format!("reaction r : {}X{}", "(abs ".repeat(50_000), ")".repeat(50_000)), "levels deep"),
        (format!("reaction r : (piecewise {})", "(piece 1 X) ".repeat(50_000)), "levels deep"),
        (functions("x", 500, |n, m| format!("function F{n} : (lambda (bvar x) (F{m} x))")), "deep"),
        (functions("(abs x)", 40, twice), "levels deep"),
        (functions("(plus x x)", 40, twice), "terms"),
        (functions("x", 40, twice), "steps"),
        (rules(60, |n, m| format!("rule p{n} : (times p{m} p{m})")), "terms"),
        (rules(5000, |n, m| format!("rule p{n} : (abs p{m})")), "levels deep"),
    ];
    for (text, end) in cases {
        let found = problems(try_sbml(&text, &[]));
        assert!(found.starts_with("E305") && found.ends_with(end), "{found}");
    }
    let aliases = sbml(&rules(5000, |n, m| format!("rule p{n} : p{m}")));
    assert_eq!(observed(&aliases, "p5000"), "p5000=10");
}
