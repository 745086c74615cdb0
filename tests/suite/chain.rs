//! The exact chain. The known answers and the random models test its transient solution further.

use paloma_gpu::{Chain, Measure, Model, Quantity, Solution};

use crate::engines::Law;

fn chain(text: &str) -> Chain {
    Chain::new(&Model::parse(text).unwrap())
}

fn assert_laws(solution: &Solution, laws: &[(&str, Law)]) {
    laws.iter()
        .for_each(|(name, law)| law.assert_equals(solution.get(name).unwrap(), 1e-7, "chain"));
}

fn assert_near(solution: &Solution, quantity: Quantity, due: &[(&str, f64)]) {
    let found: Vec<_> = solution.measures.iter().filter(|one| one.quantity == quantity).collect();
    let near = |(found, due): (&&Measure, &(&str, f64))| {
        found.name == due.0 && (found.value - due.1).abs() < 1e-10
    };
    assert!(found.len() == due.len() && found.iter().zip(due).all(near), "{found:?}");
}

fn geometric(ratio: f64, most: i32) -> Law {
    let total: f64 = (0..=most).map(|k| ratio.powi(k)).sum();
    Law::of((0..=most).map(move |k| (k.into(), ratio.powi(k) / total)))
}

#[test]
fn an_absorbed_path_does_not_hang() {
    let model = "species A = 1, B; rule go: A -> B @ #A;";
    let solution = chain(model).until(5.0).solve().unwrap();
    assert_laws(&solution, &[("B", Law::binomial(1.0, 1.0 - (-5f64).exp()))]);
    assert_eq!((solution.states, solution.deadlock), (2, true));
    assert_laws(&chain(model).until(1e200).solve().unwrap(), &[("B", Law::certain(1.0))]);
}

#[test]
fn a_queue_has_its_distribution_and_throughputs() {
    let model =
        "species Q max 3; for k in 1..2: rule arrive[k]: 0 -> Q @ 0.5; rule serve: Q -> 0 @ 2;
        rule look: Q -> Q @ 1;";
    let solution = chain(model).distributions(true).steady().unwrap();
    assert_near(&solution, Quantity::Population, &[("Q", 11.0 / 15.0)]);
    assert_near(
        &solution,
        Quantity::Throughput,
        &[("arrive", 14.0 / 15.0), ("serve", 14.0 / 15.0), ("look", 7.0 / 15.0)],
    );
    let due = [(0.0, 8.0), (1.0, 4.0), (2.0, 2.0), (3.0, 1.0)];
    let masses = &solution.distributions[0].masses;
    assert!(
        masses.len() == 4
            && masses.iter().zip(due).all(|(a, b)| a.0 == b.0 && (15.0 * a.1 - b.1).abs() < 1e-12)
    );
    assert_eq!((solution.states, solution.deadlock), (4, false));
}

/// A gambler with 3 of 10 coins is ruined, or wins and then flips a lamp for ever.
#[test]
fn a_reducible_chain_is_weighed_by_where_it_ends() {
    let model = "species X = 3, Lamp max 1; rule win: X -> 2 X @ 2 * (#X < 10); rule lose: X -> 0 @ #X < 10;
        rule on: 0 -> Lamp @ #X == 10; rule off: Lamp -> 0 @ 3;";
    let (solution, wins) =
        (chain(model).steady().unwrap(), (1.0 - 0.5f64.powi(3)) / (1.0 - 0.5f64.powi(10)));
    assert_near(&solution, Quantity::Population, &[("X", 10.0 * wins), ("Lamp", wins / 4.0)]);
    assert!(solution.deadlock);
}

#[test]
fn extinction_is_certain_however_long_it_takes() {
    let model =
        "species S = 190, I = 10; rule a: S + I -> 2 I @ 0.02 * #S * #I; rule b: I -> S @ #I;";
    assert_laws(&chain(model).steady().unwrap(), &[("I", Law::certain(0.0))]);
}

#[test]
fn two_wells_keep_their_weights_across_a_deep_valley() {
    let model = "species X max 3000; rule up: 0 -> X @ if #X < 1500 then 1 else 2;
        rule down: X -> 0 @ if #X <= 1500 then 2 else 1; observe high = #X > 1500;";
    assert_laws(&chain(model).steady().unwrap(), &[("high", Law::binomial(1.0, 0.5))]);
}

#[test]
fn a_million_states_are_routine() {
    let line = "species X max 1000000; rule a: 0 -> X @ 5e5; rule b: X -> 0 @ #X;";
    assert_laws(&chain(line).steady().unwrap(), &[("X", Law::poisson(5e5))]);
    let tandem = "species A max 999, B max 999; rule a: 0 -> A @ 1; rule b: A -> B @ 1.05; rule c: B -> 0 @ 1.1;";
    let solution = chain(tandem).steady().unwrap();
    assert_laws(&solution, &[("A", geometric(1.0 / 1.05, 999)), ("B", geometric(1.0 / 1.1, 999))]);
    assert_eq!(solution.states, 1_000_000);
    let deaths = "species A = 999, B = 999; rule a: A -> 0 @ #A; rule b: B -> 0 @ #B; until 0.2;";
    assert_laws(
        &chain(deaths).points(3).solve().unwrap(),
        &[("A", Law::binomial(999.0, (-0.2f64).exp()))],
    );
}

#[test]
fn a_stiff_chain_keeps_its_slow_rate() {
    let model = "species A = 5, B, C; rule a: A -> B @ 1e9 * #A; rule b: B -> A @ 1e9 * #B;
        rule c: B -> C @ 2e-3 * #B; until 1000;";
    assert_laws(&chain(model).solve().unwrap(), &[("C", Law::binomial(5.0, 1.0 - (-1f64).exp()))]);
}

#[test]
fn a_rate_below_1e_minus_20_of_the_fastest_is_not_dropped() {
    let model = "species A = 1, B, C = 1, D; rule a: A -> B @ 1e12; rule b: B -> A @ 1e12;
        rule c: C -> D @ 1e-9; until 1e9;";
    assert_laws(&chain(model).solve().unwrap(), &[("D", Law::binomial(1.0, 1.0 - (-1f64).exp()))]);
}

#[test]
fn the_long_run_comes_after_the_last_timed_change() {
    let model = "param r = steps(0: 1, 1: 0); species X = 4, Y; rule go: X -> Y @ r * #X; at 3: X = 2 * #X;";
    let law = Law::binomial(4.0, (-1f64).exp());
    let doubled = Law { mean: 2.0 * law.mean, variance: 4.0 * law.variance, ..law };
    assert_laws(&chain(model).steady().unwrap(), &[("X", doubled)]);
    assert_eq!(chain(&model.replace("0);", "0) every 2;")).steady().unwrap_err().code(), "E403");
}

#[test]
fn what_cannot_be_solved_is_refused() {
    let cases = [
        ("species X; rule up: 0 -> X @ 1;", "E407"),
        (
            "agent T = !(m, 1)@IR{all}.T; agent A = ?(m, 0.5)@Pr{1}.nil; init T = 1, A = 2e9;",
            "E407",
        ),
        ("species X max 5; rule up: 0 -> X @ 2.5 - #X;", "E501"),
        ("species X; rule up: 0 -> 2e9 X @ 1;", "E502"),
        ("agent T = !(m, 1)@IR{all}.T; agent A = ?(m, #A)@Pr{1}.nil; init T = 1, A = 2;", "E503"),
        ("species X = 1; rule down: X -> 0 @ 1; observe y = 1 / #X;", "E504"),
        ("species X = 1; rule down: X -> 0 @ 1; at 0.5: X = #X - 1;", "E507"),
    ];
    for (model, code) in cases {
        assert_eq!(
            chain(model).until(1.0).max_states(1000).solve().unwrap_err().code(),
            code,
            "{model}"
        );
    }
}
