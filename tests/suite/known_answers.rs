//! The table of models with known answers. Each runs on both devices with every algorithm, as
//! single agents, and through the exact chain if that is finite.

use paloma_gpu::{Algorithm, Method};

use crate::engines::{DEVICES, Law, ensemble, on_every_engine};
use crate::master_equation::{binomial, solve};

pub const RUNS: u64 = 100_000;
/// The engines that take a model: all, all but walkers, or all but those and the direct method.
const WITH_WALKERS: usize = 8;
pub const ALL: usize = 6;
pub const TABLE_DRIVEN: usize = 4;

macro_rules! known_answers {
    ($($name:ident on $engines:ident: $model:expr => $laws:expr;)*) => {$(
        #[test]
        fn $name() {
            let (laws, runs) = ($laws, $crate::engines::ensemble($model).runs($crate::known_answers::RUNS));
            assert_eq!($crate::engines::assert_laws(&runs, &laws, stringify!($name)), $engines);
            $crate::engines::assert_references(&paloma_gpu::Model::parse($model).unwrap(), &laws, stringify!($name));
        }
    )*};
}

pub(crate) use known_answers;

pub fn real(count: i32) -> f64 {
    f64::from(count)
}

pub fn when(condition: bool, rate: f64) -> f64 {
    if condition { rate } else { 0.0 }
}

/// The table's limits have to be narrow enough to catch a real fault, even where counts are small.
#[test]
fn a_rate_that_is_two_per_cent_off_fails_on_every_engine() {
    for rate in [0.98, 1.02] {
        let model = format!("species X = 0; rule arrive: 0 -> X @ {rate}; until 3;");
        for (name, engine) in on_every_engine(&ensemble(&model).runs(RUNS)) {
            let series = engine.run().unwrap().series.swap_remove(0);
            let check = || Law::poisson(3.0).assert_fits(&series, RUNS, "meant to fail");
            assert!(std::panic::catch_unwind(check).is_err(), "{name} passed at {rate}");
        }
    }
}

/// Walkers need a fixed number of agents, and leaps need large counts.
#[test]
fn so_it_does_on_walkers_leaps_and_single_agents() {
    let mut engines = vec![(DEVICES[0], Method::Agents, Algorithm::Auto, 100, 20_000)];
    for device in DEVICES {
        engines.push((device, Method::Ssa, Algorithm::Walkers, 100, 20_000));
        engines.push((device, Method::Tau, Algorithm::Auto, 10_000, 400));
        engines.push((device, Method::Hybrid, Algorithm::Auto, 10_000, 400));
    }
    for (device, method, algorithm, agents, runs) in engines {
        let law = Law::binomial(real(agents), (1.0 + (-1f64).exp()) / 2.0);
        for rate in [0.98, 1.0, 1.02] {
            let model = format!(
                "species A = {agents}, B; until 0.5;
                 rule there: A -> B @ {rate} * #A; rule back: B -> A @ {rate} * #B;"
            );
            let engine = ensemble(&model).device(device).method(method).algorithm(algorithm);
            let series = engine.runs(runs).run().unwrap().series.swap_remove(0);
            let fits = std::panic::catch_unwind(|| law.assert_fits(&series, runs, "")).is_ok();
            assert_eq!(fits, rate == 1.0, "{device} {method} {algorithm} at {rate}");
        }
    }
}

known_answers! {
    nothing_happens on ALL: "species X = 7; until 1;" => [("X", Law::certain(7.0))];

    arrivals on ALL: "species X = 0; rule arrive: 0 -> X @ 4; until 2.5;" => [("X", Law::poisson(10.0))];

    immigration_and_death on ALL:
    "species X = 0; rule arrive: 0 -> X @ 20; rule leave: X -> 0 @ 0.5 * #X; until 3;"
    => [("X", Law::poisson(40.0 * (1.0 - (-1.5f64).exp())))];

    pure_birth on ALL:
    "species X = 3; rule split: X -> 2 X @ #X; observe born = #X - 3; until 2;"
    => [("born", Law::negative_binomial(3.0, (-2f64).exp()))];

    rare_deaths_among_two_billion on ALL:
    "species X = 2e9, D = 0; rule die: X -> D @ 1e-9 * #X; until 4;"
    => [("D", Law::binomial(2e9, -(-4e-9f64).exp_m1())), ("X", Law::binomial(2e9, (-4e-9f64).exp()))];

    very_slow_rates on ALL: "species X = 0; rule arrive: 0 -> X @ 3e-12; until 1e12;" => [("X", Law::poisson(3.0))];

    very_fast_rates on ALL: "species X = 0; rule arrive: 0 -> X @ 3e12; until 1e-12;" => [("X", Law::poisson(3.0))];

    an_epidemic on ALL:
    "species S = 30, I = 2; rule infect: S + I -> 2 I @ 0.08 * #S * #I; rule recover: I -> 0 @ #I; until 3;"
    => solve([30, 2], 3.0, |[s, i]| vec![(0.08 * real(s * i), [s - 1, i + 1]), (real(i), [s, i - 1])]).laws(["S", "I"]);

    a_bounded_queue_with_batches on ALL:
    "species Q = 0 max 7; rule arrive: 0 -> 3 Q @ 2; rule serve: 2 Q -> 0 @ 2.5; until 4;"
    => solve([0], 4.0, |[q]| vec![(when(q <= 4, 2.0), [q + 3]), (when(q >= 2, 2.5), [q - 2])]).laws(["Q"]);

    nonlinear_rates on ALL:
    "species X = 5 max 40;
     rule hill: 0 -> X @ 1 + 12 * #X^2 / (36 + #X^2);
     rule switch: X -> 0 @ if #X % 3 == 0 or #X > 20 then sqrt(#X) else min(#X, 4) * exp(-#X / 30);
     rule pair: 2 X -> 0 @ 0.02 * #X * (#X - 1) + log(#X) / floor(#X / 2);
     until 3;"
    => solve([5], 3.0, |[x]| {
        let n = real(x);
        let switch = if x % 3 == 0 || x > 20 { n.sqrt() } else { n.min(4.0) * (-n / 30.0).exp() };
        let pair = 0.02 * n * (n - 1.0) + n.ln() / real(x / 2);
        let hill = 1.0 + 12.0 * n * n / (36.0 + n * n);
        vec![(when(x < 40, hill), [x + 1]), (when(x > 0, switch), [x - 1]), (when(x > 1, pair), [x - 2])]
    })
    .laws(["X"]);

    a_rate_that_rounds_to_zero_from_below on ALL:
    "species X = 0; rule fill: 0 -> X @ 0.3 - 0.1 * #X; until 20;"
    => [("X", Law::binomial(3.0, 1.0 - (-2f64).exp()))];

    a_tiny_chance_of_infection_for_each_of_many on ALL:
    "species S = 5e6, E = 1, I, X; rule on: E -> I @ 1e9; rule off: I -> 0 @ #I;
     rule infect: 0 -> X @ #S * (1 - exp(-2 * #I / 5e6)); until 40;"
    => [("X", Law::negative_binomial(1.0, 1.0 / 3.0))];

    logistic_growth_up_to_a_threshold on ALL:
    "species X = 995; rule grow: X -> 2 X @ #X * (1 - #X / 1000); rule die: X -> 0 @ 2 * (#X / 1000 >= 0.999); until 3;"
    => solve([995], 3.0, |[x]| vec![(real(x * (1000 - x)) / 1e3, [x + 1]), (when(x >= 999, 2.0), [x - 1])]).laws(["X"]);

    an_immediate_step_between_slow_ones on ALL:
    "agent A = (slow, 1).B; agent B = (fast, 1e12).C + (other, 3e12).D; agent C; agent D; init A = 40; until 1;"
    => [("C", Law::binomial(40.0, 0.25 * (1.0 - (-1f64).exp())))];

    a_rare_branch_of_one_agent on ALL:
    "agent A = (often, 1).B + (seldom, 2e-6).C; agent B; agent C; init A = 200; until 50;"
    => [("C", Law::binomial(200.0, 2e-6 / (1.0 + 2e-6)))];

    walkers_on_a_ring on WITH_WALKERS:
    "space ring(4); agent W(l) = for k in neighbours(l): (move, 0.5).W(k); init W(0) = 25;
     observe home = #W(0); observe far = #W(2); observe all_of_them = #W; until 0.8;"
    => [
        ("home", Law::binomial(25.0, ((1.0 + (-0.8f64).exp()) / 2.0).powi(2))),
        ("far", Law::binomial(25.0, ((1.0 - (-0.8f64).exp()) / 2.0).powi(2))),
        ("all_of_them", Law::certain(25.0)),
    ];

    mass_action_that_outgrows_its_room on WITH_WALKERS:
    "species S = 39, I = 1; rule infect: S + I -> 2 I @ 0.2 * #S * #I;
     rule import: S -> I @ 0.1 * #S; rule recover: I -> S @ #I; until 0.6;"
    => solve([39, 1], 0.6, |[s, i]| {
        vec![(0.2 * real(s * i) + 0.1 * real(s), [s - 1, i + 1]), (real(i), [s + 1, i - 1])]
    })
    .laws(["S", "I"]);

    mass_action_that_dies_down on WITH_WALKERS:
    "species A = 40, B; rule push: A -> B @ 0.3 * #A * #A; rule drift: A -> B @ #A;
     rule back: B -> A @ 0.5 * #B; until 1.5;"
    => solve([40, 0], 1.5, |[a, b]| {
        vec![(0.3 * real(a * a) + real(a), [a - 1, b + 1]), (0.5 * real(b), [a + 1, b - 1])]
    })
    .laws(["A", "B"]);

    contacts_within_a_weighted_crowd on WITH_WALKERS:
    "agent S = ??(contact, 0.8)@Wt{2}.I + (vaccinate, 0.5).R;
     agent I = !!(contact, 3)@IR{local}.I + ??(contact, 1)@Wt{1}.I + (recover, 1).R;
     agent R = ??(contact, 1)@Wt{0.5}.R + (wane, 0.7).S;
     rule relapse: R -> I @ 2 * #R * #S / (3 + #S); init S = 12, I = 2; until 1;"
    => solve([12, 2, 0], 1.0, |[s, i, r]| {
        let contact = 3.0 * real(i) * 2.0 * real(s) / (real(2 * s + i) + 0.5 * real(r));
        vec![
            (0.8 * contact, [s - 1, i + 1, r]),
            (0.5 * real(s), [s - 1, i, r + 1]),
            (real(i), [s, i - 1, r + 1]),
            (0.7 * real(r), [s + 1, i, r - 1]),
            (2.0 * real(r * s) / real(3 + s), [s, i + 1, r - 1]),
        ]
    })
    .laws(["S", "I", "R"]);

    infection_by_a_total_over_many_locations on ALL:
    "space ring(40);
     agent S(l) = (catch, 0.05 * #I).I(l) + (move, 1).S((l + 1) % 40);
     agent I(l) = (recover, 1).S(l);
     for l in locations: init S(l) = if l < 36 then 1 else 0, I(l) = if l < 36 then 0 else 1;
     until 1;"
    => solve([36, 4], 1.0, |[s, i]| vec![(0.05 * real(s * i), [s - 1, i + 1]), (real(i), [s + 1, i - 1])]).laws(["S", "I"]);

    many_rules_that_rise_with_one_count on ALL:
    "space ring(36); species S(l) = 1, I = 4;
     for l in locations: rule catch: S(l) -> I @ 0.05 * min(#I, 100 * #S(l));
     rule recover: I -> 0 @ #I; until 3;"
    => solve([36, 4], 3.0, |[s, i]| vec![(0.05 * real(s * i), [s - 1, i + 1]), (real(i), [s, i - 1])]).laws(["S", "I"]);

    many_fast_rules_that_wait_for_one_count on ALL:
    "species Job(k in 1..20) = 9, Free = 0, Done = 0; rule arrive: 0 -> Free @ 3;
     for k in 1..20: rule take: Job(k) + Free -> Done @ 1e12 * min(#Job(k), #Free); until 1;"
    => [("Done", Law::poisson(3.0))];

    agents_that_outgrow_their_tokens on ALL:
    "agent B = (leave, 1e-4).nil; species Seed = 1; rule sow: Seed -> 100000 B @ 1e9; init B = 10; until 1;"
    => [("B", Law::binomial(100_010.0, (-1e-4f64).exp()))];

    agents_that_slow_down on ALL:
    "agent A = (fast, 1e4).B; agent B = (slow, 0.5).nil; init A = 30; until 1;"
    => [("B", Law::binomial(30.0, 1e4 / (1e4 - 0.5) * (-0.5f64).exp()))];

    weighted_and_long_sums on ALL:
    "space line(12); species X(l) = if l < 3 then 2 else 0; species Y = 0 max 9;
     for l in 0..2: rule leave: X(l) -> 0 @ 0.5 * #X(l);
     rule weighted: 0 -> Y @ sum(for l in 0..2: (l + 1) * #X(l));
     rule long: Y -> 0 @ sum(for l in 1..11: #X(l));
     until 1;"
    => [("Y", solve([2, 2, 2, 0], 1.0, |[a, b, c, y]| vec![
        (0.5 * real(a), [a - 1, b, c, y]),
        (0.5 * real(b), [a, b - 1, c, y]),
        (0.5 * real(c), [a, b, c - 1, y]),
        (when(y < 9, real(a + 2 * b + 3 * c)), [a, b, c, y + 1]),
        (when(y > 0, real(b + c)), [a, b, c, y - 1]),
    ]).law(|state| state[3]))];

    one_broadcast on TABLE_DRIVEN:
    "agent T = !(m, 1e3)@IR{all}.nil; agent A = ?(m, 0.6)@Pr{0.5}.B; agent B; init T = 1, A = 1000; until 1;"
    => [("B", Law::binomial(1000.0, 0.3))];

    one_broadcast_to_a_billion on TABLE_DRIVEN:
    "agent T = !(m, 1e3)@IR{all}.nil; agent A = ?(m, 1)@Pr{0.25}.B; agent C = ?(m, 1 - 3e-9)@Pr{7}.nil; agent B;
     init T = 1, A = 2^30, C = 1e9; until 1;"
    => [("B", Law::binomial(2f64.powi(30), 0.25)), ("C", Law::binomial(1e9, 3e-9))];

    infections_along_edges_and_terms_with_a_bounded_partner on ALL:
    "space ring(3); species S(l), I(l), Room = 1 max 3; init S(0) = 2, S(1) = 1, S(2) = 3, I(0) = 1; until 1.5;
     observe first = #I(0), second = #I(1), third = #I(2), Room = #Room;
     for l in locations: { rule recover: I(l) -> S(l) @ #I(l);
         rule infect: S(l) -> I(l) @ 0.3 * #S(l) * (#I(l) + sum(for k in neighbours(l): (1 + k) * #I(k))); }
     rule open: 0 -> Room @ 0.7; rule close: Room -> 0 @ #Room * (0.2 + #I(0) + 0.5 * #I(2));"
    => solve([1, 0, 0, 1], 1.5, |state| {
        let with = |at: usize, by| std::array::from_fn(|it| state[it] + if it == at { by } else { 0 });
        let [first, _, last, room] = state.map(real);
        let mut jumps = vec![(when(room < 3.0, 0.7), with(3, 1)), (room * (0.2 + first + 0.5 * last), with(3, -1))];
        for (l, size) in [3, 1, 3].into_iter().enumerate() {
            let force: f64 = (0..3).map(|k| real(state[k]) * if k == l { 1.0 } else { 1.0 + k as f64 }).sum();
            jumps.extend([(real(state[l]), with(l, -1)), (0.3 * real(size - state[l]) * force, with(l, 1))]);
        }
        jumps
    })
    .laws(["first", "second", "third", "Room"]);

    receptions_see_the_state_before_the_event on TABLE_DRIVEN:
    "agent T = !(m, 2)@IR{all}.T;
     agent A = ?(m, 0.8)@Pr{(1 + #B) / 4}.B; agent B = ?(m, 0.5)@Pr{#A / (#A + #B)}.C; agent C;
     init T = 1, A = 6, B = 1; until 1.5;"
    => solve([6, 1, 0], 1.5, |[a, b, c]| {
        let (first, second) = (0.8 * (real(1 + b) / 4.0).min(1.0), 0.5 * real(a) / real((a + b).max(1)));
        let both = |(i, p): (i32, f64)| binomial(b, second).map(move |(j, q)| (2.0 * p * q, [a - i, b + i - j, c + j]));
        binomial(a, first).flat_map(both).collect()
    })
    .laws(["A", "B", "C"]);

    a_sender_hears_itself_only_if_it_stays on TABLE_DRIVEN:
    "agent A = !(m, 1)@IR{all}.A + !(n, 0.5)@IR{all}.C + ?(m, 0.2)@Pr{1}.B + ?(n, 0.4)@Pr{1}.B;
     agent B; agent C; init A = 5; until 0.5;"
    => solve([5, 0, 0], 0.5, |[a, b, c]| {
        let stays = binomial(a, 0.2).map(|(k, p)| (real(a) * p, [a - k, b + k, c]));
        let leaves = binomial(a - 1, 0.4).map(|(k, p)| (0.5 * real(a) * p, [a - 1 - k, b + k, c + 1]));
        stays.chain(leaves).collect()
    })
    .laws(["A", "B", "C"]);

    a_unicast_is_weighted_and_may_be_declined on ALL:
    "agent T = !!(m, 1)@IR{all}.nil; agent A = ??(m, 0.5)@Wt{3}.nil; agent B = ??(m, 1)@Wt{1 + #A}.nil;
     init T = 9, A = 2, B = 3; until 1.5;"
    => solve([9, 2, 3], 1.5, |[t, a, b]| {
        let (first, second) = (3.0 * real(a), real(b * (1 + a)));
        let rate = when(a + b > 0, real(t) / (first + second));
        let (taken, declined) = ([t - 1, a - 1, b], [t - 1, a, b]);
        vec![(0.5 * rate * first, taken), (0.5 * rate * first, declined), (rate * second, [t - 1, a, b - 1])]
    })
    .laws(["T", "A", "B"]);

    a_unicast_needs_a_listener_other_than_a_sender_that_leaves on ALL:
    "agent A = !!(pair, 1)@IR{all}.B + ??(pair, 1)@Wt{1}.B; agent B; init A = 5; until 1;"
    => solve([5, 0], 1.0, |[a, b]| vec![(when(a > 1, real(a)), [a - 2, b + 2])]).laws(["A", "B"]);

    a_blocked_rate_is_not_evaluated on ALL:
    "agent T = !!(m, 3 / #A)@IR{all}.T; agent A = ??(m, 1)@Wt{1}.nil; init T = 1, A = 3; until 2;"
    => [("A", solve([3], 2.0, |[a]| vec![(when(a > 0, 3.0 / real(a)), [a - 1])]).law(|[a]| a))];

    a_unicast_to_many_locations_blocks_when_all_are_empty on TABLE_DRIVEN:
    "space ring(20); agent T(l) = !!(m, 1)@IR{all}.nil; agent A(l) = ??(m, 1)@Wt{1 + l}.nil;
     init T(0) = 5, A(1) = 1, A(17) = 2; observe near = #A(1), far = #A(17), T = #T; until 1;"
    => solve([5, 1, 2], 1.0, |[t, a, b]| {
        let rate = when(a + b > 0, real(t) / real(2 * a + 18 * b));
        vec![(rate * real(2 * a), [t - 1, a - 1, b]), (rate * real(18 * b), [t - 1, a, b - 1])]
    })
    .laws(["T", "near", "far"]);
}
