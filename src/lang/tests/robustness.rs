//! No text makes loading panic, overflow the stack or run for ever.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::model::graph::Direction;

/// On the stack that Rust gives a new thread, whatever the test runner's is.
fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

/// Models that nest `n` deep, each in another way.
fn nestings(n: usize) -> Vec<String> {
    let rate = |open: &str, close: &str| {
        format!("species X(1); rule r: 0 -> X(1) @ {}#X{};", open.repeat(n), close.repeat(n))
    };
    vec![
        rate("(", ")"),
        rate("abs(", ")"),
        rate("sum(", ")"),
        rate("- ", ""),
        rate("#X * ", ""),
        rate("#X ^ ", ""),
        rate("#X or ", ""),
        rate("if #X then 1 else ", ""),
        format!("species X = sum(for i in {{1}}{}: 1);", ", i in {1}".repeat(n)),
        format!("{} species X;", "for i in 1..1: ".repeat(n)),
        format!("{} species X; {}", "if 1: {".repeat(n), "}".repeat(n)),
        format!("agent A = {} (a, 1).A;", "if 1: ".repeat(n)),
    ]
}

#[test]
fn nesting_loads_up_to_the_limit_and_is_refused_past_it() {
    on_a_small_stack(|| {
        for text in nestings(limits::DEPTH - 5) {
            assert_eq!(plm(&text).populations.len(), 1);
        }
        for text in [nestings(limits::DEPTH + 1), nestings(50_000)].concat() {
            let error = try_load(&text, Syntax::Plm, &[]).map(drop).unwrap_err();
            assert_eq!(error.code(), "E305", "{}", &text[..60]);
        }
    });
}

#[test]
fn a_dense_text_is_refused_before_it_is_parsed() {
    let text = format!("p = 1{};", "+1".repeat(limits::TOKENS / 2));
    for syntax in [Syntax::Plm, Syntax::Paloma, Syntax::Pepa] {
        let error = try_load(&text, syntax, &[]).map(drop).unwrap_err();
        assert!(error.code() == "E305" && error.to_string().contains("words and signs"));
    }
}

#[test]
fn long_sums_and_long_chains_of_parameters_need_no_stack() {
    on_a_small_stack(|| {
        let model = plm(&format!("species X; rule r: 0 -> X @ {}1;", "#X + ".repeat(100_000)));
        assert_eq!(model.transitions[0].rate.eval::<f64>(&model.state(&[2])), 200_001.0);

        let chain: String = (0..50_000).map(|k| format!("param p{k} = p{} + 1;", k + 1)).collect();
        let model = plm(&format!("{chain} param p50000 = 0; species X max p0;"));
        assert_eq!(model.populations[0].bound, Some(50_000));
        assert!(model.parameters.iter().all(|parameter| parameter.shapes_model));
    });
}

#[test]
fn a_model_that_is_too_large_is_refused_where_it_grows() {
    let table = "
        species X(k in 1..1e9); ==> E305 1:16 this makes more than 2000000 members of a set
        space grid(1e5, 1e5); ==> E305 1:1 this makes more than 1000000 locations
        space ring(1e12); ==> E305 1:12 this makes more than 1000000 locations
        species X(i in 1..1e6, j in 1..1e6); ==> E305 1:9 this makes more than 2000000 populations
        species X = sum(for i in 1..1e6, j in 1..1e6: if 0: 1); ==> E305 1:17 this makes more than 50000000 steps of unrolling";
    check_reports(table, |text| report(try_load(text, Syntax::Plm, &[])));
}

const PIECES: &[&str] = &[
    "",
    " ",
    "\n",
    "(",
    ")",
    "{",
    "}",
    "[",
    "]",
    ",",
    ";",
    ":",
    ".",
    "..",
    "#",
    "|",
    "\"",
    "/*",
    "-",
    "+",
    "*",
    "/",
    "^",
    "=",
    "==",
    "!",
    "?",
    "0",
    "1",
    "2",
    "0.5",
    "é",
    "l",
    "k",
    "S",
    "I",
    "nil",
    "sender",
    "locations",
    "all",
    "local",
    " in ",
    "for k in 0..1:",
    "if l:",
    "(0, 1)",
    "\"a\"",
    "min",
    "within",
    "dist",
    "loc_r",
    "loc_s",
    "1/0",
    "log(-1)",
    "space line(2);",
];

/// Replaces words and marks, which leaves more texts valid than replacing bytes would.
fn mutated(text: &str, edits: &[(Index, &str)]) -> String {
    let code: String = text.lines().map(|line| line.split("//").next().unwrap_or("")).collect();
    let characters: Vec<_> = code.chars().collect();
    let runs = characters.chunk_by(|a, b| a.is_alphanumeric() && b.is_alphanumeric());
    let mut tokens: Vec<String> = runs.map(String::from_iter).collect();
    let places: Vec<_> = (0..tokens.len()).filter(|&at| tokens[at] != " ").collect();
    for (place, piece) in edits {
        tokens[*place.get(&places)] = (*piece).to_owned();
    }
    tokens.concat()
}

fn seeds() -> Vec<(&'static str, Syntax)> {
    let blocks = |page: &'static str, fence| {
        page.split(fence).skip(1).filter_map(|rest: &str| rest.split("```").next())
    };
    let plm = blocks(include_str!("../../../docs/language.md"), "```plm").chain([
        include_str!("../../../models/ring_sis.plm"),
        include_str!("../../../models/sensors.plm"),
        include_str!("../../../models/bikes.plm"),
    ]);
    let paloma = blocks(include_str!("../../../docs/paloma-files.md"), "```paloma");
    plm.map(|text| (text, Syntax::Plm)).chain(paloma.map(|text| (text, Syntax::Paloma))).collect()
}

proptest! {
    #![proptest_config(Config {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_mutated_model_loads_or_gets_a_located_error(
        (text, syntax) in select(seeds()),
        edits in prop::collection::vec((any::<Index>(), select(PIECES)), 1..3),
    ) {
        if let Err(error) = try_load(&mutated(text, &edits), syntax, &[]) {
            for diagnostic in error.diagnostics() {
                prop_assert!(diagnostic.location().is_some() && diagnostic.help().is_some());
                prop_assert!(!diagnostic.message().contains("something else"), "{diagnostic}");
                prop_assert!(diagnostic.render(false).contains(diagnostic.code()));
            }
        }
    }

    #[test]
    fn any_csv_text_is_read_or_gets_a_located_error(
        text in "(id,x,y\n|from;to\n|sep=;\n)?[12aé ,;.\"\t\n#-]{0,24}",
    ) {
        let source = source("f.csv", &text).unwrap();
        let name = tree::Name { text: "d".into(), span: crate::diagnostics::Span::new(&source, 0..0) };
        let declared = tree::Data { name: name.clone(), file: name, is_matrix: false, columns: Vec::new(), default: None };
        let table = |arity| data::table(&declared, arity, &source, &mut Vec::new()).err();
        let graphs = [Direction::Both, Direction::Forward].map(|it| data::graph(&source, it, true, &mut Vec::new()).err());
        let matrix = data::matrix("d", &source, &mut Vec::new()).err();
        let errors = [table(None), table(Some(1)), table(Some(2)), data::points(&source).err(), matrix];
        for error in errors.into_iter().chain(graphs).flatten() {
            prop_assert!(error.location().is_some() && error.render(false).contains("E004"));
        }
    }
}
