//! Deadlock verdicts, on known models and against exhaustive search.

use paloma_gpu::{Chain, Deadlock, Model, Structure};

use crate::dice::Dice;
use crate::pepa::pepa;
use crate::structure::structure;

/// Checks that the sequence leads to the state, and gives that.
fn replayed(found: &Structure) -> Vec<(String, u64)> {
    let Deadlock::Reachable { state, sequence, .. } = &found.deadlock else {
        panic!("{:?}", found.deadlock)
    };
    let mut counts: Vec<_> = found.places.iter().map(|place| u64::from(place.1)).collect();
    let mut fire = |name: &str, times: u64| {
        let activity = found.activities.iter().find(|activity| activity.name == name).unwrap();
        for _ in 0..times {
            activity.pre.iter().for_each(|&(place, number)| {
                counts[place] = counts[place].checked_sub(number.into()).unwrap()
            });
            activity.post.iter().for_each(|&(place, number)| counts[place] += u64::from(number));
        }
    };
    for firing in sequence.iter().flat_map(|round| (0..round.repeats).flat_map(|_| &round.firings))
    {
        for _ in 0..firing.times {
            fire(&firing.activity, 1);
            firing.receptions.iter().for_each(|(name, takers)| fire(name, *takers));
        }
    }
    let held = found.places.iter().zip(counts).filter(|place| place.1 > 0);
    assert_eq!(&held.map(|(place, count)| (place.0.clone(), count)).collect::<Vec<_>>(), state);
    state.clone()
}

fn length(found: &Structure) -> usize {
    let Deadlock::Reachable { sequence, .. } = &found.deadlock else {
        panic!("{:?}", found.deadlock)
    };
    sequence.iter().map(|round| round.firings.len()).sum()
}

#[test]
fn dings_fourth_model_deadlocks_exactly_as_its_cases_say() {
    let of = |[m1, m2, n1, n2]: [u32; 4]| {
        let text = format!(
            "M1 = {m1}; M2 = {m2}; N1 = {n1}; N2 = {n2}; U1 = (task1, 1).U2; U2 = (task2, 1).U1;
            P1 = (task1, 1).P2; P2 = (task2, 1).P1; (U1[M1] || U2[M2]) <task1, task2> (P1[N1] || P2[N2])"
        );
        Structure::of(&pepa(&text)).unwrap()
    };
    for code in 0..81 {
        let sizes @ [m1, m2, n1, n2] = [1, 3, 9, 27].map(|unit| [0, 2, 1_000_000][code / unit % 3]);
        let dead = [m1 + n2, m2 + n1, m1 + m2, n1 + n2].contains(&0);
        assert_eq!(
            of(sizes).deadlock.verdict(),
            if dead { "reachable" } else { "free" },
            "{sizes:?}"
        );
    }
    let found = of([2; 4]);
    assert_eq!((found.consistent, found.equal_conflict), (Some(true), true));
    let cases: Vec<_> =
        found.cases.iter().flatten().map(|case| (case.condition.as_str(), case.certain)).collect();
    assert_eq!(
        cases,
        ["M1 = M2 = 0", "M1 = N2 = 0", "M2 = N1 = 0", "N1 = N2 = 0"].map(|case| (case, true))
    );
}

#[test]
fn locks_taken_in_opposite_orders_deadlock_if_there_are_too_few() {
    let of = |agents: u32, locks: u32| {
        let text = format!(
            "A = (a1, 1).A1; A1 = (a2, 1).A2; A2 = (ra, 1).A; B = (b2, 1).B1; B1 = (b1, 1).B2; B2 = (rb, 1).B;
            L = (a1, T).L1 + (b1, T).L1; L1 = (ra, T).L + (rb, T).L; K = (a2, T).K1 + (b2, T).K1; K1 = (ra, T).K + (rb, T).K;
            (A[{agents}] || B[{agents}]) <a1, a2, b1, b2, ra, rb> (L[{locks}] <ra, rb> K[{locks}])"
        );
        Structure::of(&pepa(&text)).unwrap()
    };
    let found = of(500, 400);
    let due = [("A", 100), ("B", 100), ("A1", 400), ("B1", 400), ("L1", 400), ("K1", 400)];
    assert_eq!(replayed(&found), due.map(|(name, count)| (name.into(), count)));
    assert_eq!((length(&found), length(&of(500_000_000, 400_000_000))), (2, 2));
    assert_eq!(of(500, 501).deadlock, Deadlock::Free);
    let cases = found.cases.unwrap();
    assert!(
        cases.iter().any(|case| case.condition == "A >= L and B >= K" && !case.certain),
        "{cases:?}"
    );
}

#[test]
fn a_million_turns_at_one_server_are_one_round() {
    let found = structure(
        "species Job = 1e6, Idle = 1, Busy, Tired; rule rest: Tired -> Idle @ 1; rule finish: Busy -> Tired @ 1;
        rule start: Job + Idle -> Busy @ #Job;",
    );
    assert_eq!((replayed(&found), length(&found)), (vec![("Idle".into(), 1)], 3));
}

#[test]
fn philosophers_deadlock_unless_one_starts_on_the_other_side() {
    let of = |first: &str| {
        structure(&format!(
            "param n = 20; for i in 0..n - 1: species Think(i) = 1, Hold(i), Eat(i), Fork(i) = 1;
            for i in 0..n - 1: {{
                rule take[i]: Think(i) + Fork((i + {first}) % n) -> Hold(i) @ 1;
                rule more[i]: Hold(i) + Fork((i + 1 - {first}) % n) -> Eat(i) @ 1;
                rule drop[i]: Eat(i) -> Think(i) + Fork(i) + Fork((i + 1) % n) @ 1;
            }}"
        ))
    };
    assert_eq!(replayed(&of("0")).len(), 20);
    assert_eq!(of("(i == 0)").deadlock, Deadlock::Free);
}

#[test]
fn rates_bounds_messages_and_time_all_count() {
    let table = [
        ("species X max 7; rule a: 0 -> X @ 1;", "reachable"),
        ("species X; rule a: 0 -> X @ 1e6 - #X;", "reachable"),
        ("species X; rule a: 0 -> X @ 0.3 - 0.1 * #X;", "reachable"),
        ("species X = 1; rule a: X -> X @ 0;", "reachable"),
        ("species X = 9; rule a: X -> 0 @ #X > 3;", "reachable"),
        ("species X = 9; rule a: X -> 0 @ #X > 3; rule b: 0 -> X @ #X < 4;", "free"),
        ("species X = 9; rule a: X -> 0 @ #X > 3; rule b: 0 -> X @ #X < 3;", "reachable"),
        ("species X = 1; rule a: 0 -> 2 X @ #X; rule b: 2 X -> 0 @ 1;", "free"),
        ("species X = 1, Y; rule a: X + Y -> 2 Y @ 1; rule b: X -> X @ 1;", "free"),
        (
            "agent S = ?(c, 1)@Pr{1}.D + (live, 1).S; agent D = ?(x, 1)@Pr{1}.D; agent K = !(c, 1)@IR{all}.D; init S = 9, K = 1;",
            "reachable",
        ),
        (
            "agent S = ?(c, 0.5)@Pr{1}.D + (live, 1).S; agent D = ?(x, 1)@Pr{1}.D; agent K = !(c, 1)@IR{all}.D; init S = 9, K = 1;",
            "reachable",
        ),
        (
            "agent S = ??(c, 1)@Wt{1}.D; agent D = ?(x, 1)@Pr{1}.D; agent K = !!(c, 1)@IR{all}.K; init S = 900, K = 1;",
            "reachable",
        ),
        ("param r = steps(0: 1, 5: 2); species X = 1; rule a: X -> X @ r;", "free"),
        ("param r = steps(0: 1, 5: 0); species X = 1; rule a: X -> X @ r;", "undecided"),
        ("species X = 1; rule a: X -> X @ 1; at 5: X = 0;", "undecided"),
        ("species X = 1; rule a: X -> 0 @ 1; when #X == 0: X = 1;", "undecided"),
    ];
    for (text, due) in table {
        let found = structure(text);
        assert_eq!(found.deadlock.verdict(), due, "{text}");
        if due == "reachable" {
            replayed(&found);
        }
    }
}

const NAMES: [&str; 4] = ["A", "B", "C", "D"];

fn rate(dice: &mut Dice) -> String {
    let [x, y] = [0; 2].map(|_| dice.pick(&NAMES));
    let limit = dice.below(4);
    match dice.below(24) {
        0 => format!("#{x} * #{y}"),
        1 => format!("max({limit} - #{x}, 0)"),
        2 => format!("min(#{x}, 2 * #{y})"),
        3 => format!("(#{x} > {limit} or #{y} == 1)"),
        4 => format!("(if #{x} <= #{y} then #{y} else 0)"),
        5 => format!("#{x} / (#{x} + #{y})"),
        6 => format!("#{x} % 2"),
        7 => format!("(0.1 * #{x} + 0.2 * #{y} != 0.3)"),
        8 => format!("abs(#{x} - {limit}) * (not #{y})"),
        9 => format!("#{x} * (#{x} - 1) + floor(#{y} / 2)"),
        10 => format!("(min(#{x} - 1, 2 - #{y}) >= 0)"),
        11 => format!("(max(#{x} - 2, #{y} - 1) < 0 and #{x} < {limit} + 0.5)"),
        12 => format!("(max(#{x} - 1, -#{y}) == 0)"),
        _ => "1".into(),
    }
}

fn rules(dice: &mut Dice) -> String {
    let mut text = String::new();
    for name in NAMES {
        text += &format!(
            "species {name} = {}{};\n",
            dice.below(4),
            dice.pick(&["", "", " max 3", " max 5"])
        );
    }
    for number in 0..2 + dice.below(6) {
        let size = dice.pick(&[1, 1, 1, 2, 2, 3]);
        let [left, right] =
            [size, size + dice.pick(&[1, 1, 1, 1, 1, 1, 0, 2]) - 1].map(|size| match size {
                0 => "0".into(),
                _ => (0..size).map(|_| dice.pick(&NAMES)).collect::<Vec<_>>().join(" + "),
            });
        text += &format!("rule r{number}: {left} -> {right} @ {};\n", rate(dice));
    }
    text
}

fn agents(dice: &mut Dice) -> String {
    let mut text = String::new();
    for name in NAMES {
        let chance = dice.pick(&["1", "0.5", "min(#A / 2, 1)"]);
        let kinds = [
            format!("(own, {})", rate(dice)),
            format!("!(shout, {})@IR{{all}}", rate(dice)),
            format!("!!(ask, {})@IR{{all}}", rate(dice)),
            format!("?(shout, {chance})@Pr{{1}}"),
            format!("??(ask, {chance})@Wt{{{}}}", rate(dice)),
        ];
        let (surely, mut prefixes) = (dice.below(5), Vec::new());
        for (at, kind) in kinds.iter().enumerate() {
            prefixes.extend(
                (at == surely || dice.below(5) == 0)
                    .then(|| format!("{kind}.{}", dice.pick(&["A", "B", "C", "D", "D", "nil"]))),
            );
        }
        text +=
            &format!("agent {name} = {}; init {name} = {};\n", prefixes.join(" + "), dice.below(4));
    }
    text
}

#[test]
fn verdicts_invariants_and_bounds_hold_against_exhaustive_search() {
    let mut tally = std::collections::BTreeMap::<_, u32>::new();
    for seed in 0..2000 {
        let text = [rules, agents][seed % 2](&mut Dice::new(seed as u64));
        let model = Model::parse(&text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        let chain = Chain::new(&model).max_states(2000);
        let exact = match chain.clone().until(0.05).points(2).distributions(true).solve() {
            Err(error) if error.code() == "E407" => continue,
            exact => exact.unwrap_or_else(|error| panic!("{text}\n{error}")),
        };
        let found = Structure::of(&model).unwrap();
        *tally.entry(found.deadlock.verdict()).or_default() += 1;
        assert_ne!(
            found.deadlock.verdict(),
            if exact.deadlock { "free" } else { "reachable" },
            "{text}"
        );
        assert!(
            !exact.deadlock || found.cases.as_ref().is_none_or(|cases| !cases.is_empty()),
            "{text}"
        );
        if let Deadlock::Reachable { .. } = found.deadlock {
            let state = replayed(&found);
            let count = |name| state.iter().find(|held| held.0 == name).map_or(0, |held| held.1);
            let there = NAMES.map(|name| format!("#{name} == {}", count(name))).join(" and ");
            let limit = chain.clone().observe(format!("there={there}")).steady().unwrap();
            assert!(limit.curves[0].mean[0] > 0.0, "{text}");
        }
        for invariant in &found.invariants {
            let terms =
                invariant.weights.iter().map(|(name, weight)| format!("({weight}) * #{name}"));
            let sum =
                format!("sum={} - ({})", terms.collect::<Vec<_>>().join(" + "), invariant.value);
            let curve = &chain.clone().until(1.0).points(2).observe(sum).solve().unwrap().curves[0];
            assert_eq!((curve.mean[1], curve.sd[1]), (0.0, 0.0), "{text}");
        }
        for ((name, _), bound) in found.places.iter().zip(&found.bounds) {
            let masses = exact
                .distributions
                .iter()
                .filter(|law| law.observable == *name)
                .flat_map(|law| &law.masses);
            let most = masses.fold(0.0, |most, mass| mass.0.max(most));
            assert!(
                bound.as_ref().is_none_or(|bound| bound.to_i128().unwrap() as f64 >= most),
                "{text}"
            );
        }
        // Farkas's algorithm and the simplex method share no code.
        let covered = |name: &str| {
            found
                .p_semiflows
                .iter()
                .flatten()
                .any(|flow| flow.weights.iter().any(|term| term.0 == name))
        };
        assert_eq!(found.conservative, Some(NAMES.into_iter().all(covered)), "{text}");
        let cycles = |name: &str| {
            found.t_semiflows.iter().flatten().any(|flow| flow.iter().any(|term| term.0 == name))
        };
        assert_eq!(
            found.consistent,
            Some(found.activities.iter().all(|activity| cycles(&activity.name))),
            "{text}"
        );
    }
    println!("{tally:?}");
    assert!(
        tally["free"] > 250 && tally["reachable"] > 250 && tally["undecided"] < 200,
        "{tally:?}"
    );
}

#[test]
fn a_parameter_that_does_more_than_give_a_count_names_no_case() {
    let rules = "param N = 5; species A = N, B; rule f: A -> B @ #A; rule g: B -> A @ (#B >= N);";
    let array = pepa("N = 20; P = (a, 1).Q; Q = (b, 2).P; P[N][a]");
    for model in [Model::parse(rules).unwrap(), array] {
        let cases = Structure::of(&model).unwrap().cases.unwrap();
        assert!(
            !cases.is_empty() && cases.iter().all(|case| !case.condition.contains('N')),
            "{cases:?}"
        );
    }
}
