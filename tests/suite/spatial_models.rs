//! Random rules on a ring, with sums over neighbours, against their master equation.

use paloma_gpu::{Algorithm, Device, Method};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::engines::{DEVICES, assert_laws, ensemble};
use crate::master_equation::{Jumps, solve};

const SITES: usize = 3;
/// Population `p` is of kind `p / SITES`, at site `p % SITES`.
const NAMES: [&str; 2 * SITES] = ["A(0)", "A(1)", "A(2)", "B(0)", "B(1)", "B(2)"];
const KINDS: [&str; 2] = ["A", "B"];
type State = [i32; 2 * SITES];

/// What an agent's rate is proportional to.
#[derive(Clone, Copy, Debug)]
enum Driver {
    Nothing,
    /// Those of a kind at its site.
    Local(usize),
    /// Those of a kind at the other sites, each with its own weight.
    Neighbours(usize),
    /// The same, plus a constant and those at its own site.
    Mixed(usize),
    /// The share of a kind among all agents, whose number is conserved.
    Share(usize),
}

/// At every site, an agent of one kind turns into another and hops so many sites on.
#[derive(Clone, Copy, Debug)]
struct Rule {
    from: usize,
    to: usize,
    hop: usize,
    scale: f64,
    driver: Driver,
}

impl Rule {
    fn text(&self, id: usize) -> String {
        let sum =
            |kind: usize| format!("sum(for k in neighbours(l): (1 + k) / 3 * #{}(k))", KINDS[kind]);
        let driver = match self.driver {
            Driver::Nothing => "1".into(),
            Driver::Local(kind) => format!("#{}(l)", KINDS[kind]),
            Driver::Neighbours(kind) => sum(kind),
            Driver::Mixed(kind) => format!("(0.5 + #{}(l) + {} / 2)", KINDS[kind], sum(kind)),
            Driver::Share(kind) => format!("4 * #{} / (#A + #B)", KINDS[kind]),
        };
        let (from, to, Self { hop, scale, .. }) = (KINDS[self.from], KINDS[self.to], self);
        format!(
            "rule r{id}: {from}(l) -> {to}((l + {hop}) % 3) @ {scale} * #{from}(l) * {driver};\n"
        )
    }

    fn jump(&self, site: usize, mut state: State) -> (f64, State) {
        let count = |kind: usize, site: usize| f64::from(state[kind * SITES + site]);
        let others = (0..SITES).filter(|&other| other != site);
        let sum = |kind| others.clone().map(|k| (1 + k) as f64 / 3.0 * count(kind, k)).sum::<f64>();
        let total = |kind| (0..SITES).map(|site| count(kind, site)).sum::<f64>();
        let driver = match self.driver {
            Driver::Nothing => 1.0,
            Driver::Local(kind) => count(kind, site),
            Driver::Neighbours(kind) => sum(kind),
            Driver::Mixed(kind) => 0.5 + count(kind, site) + sum(kind) / 2.0,
            Driver::Share(kind) => 4.0 * total(kind) / (total(0) + total(1)),
        };
        let rate = self.scale * count(self.from, site) * driver;
        state[self.from * SITES + site] -= 1;
        state[self.to * SITES + (site + self.hop) % SITES] += 1;
        (rate, state)
    }
}

/// Every agent hops. With `is_local`, no rate reads another site, so walkers take the model too.
fn rules(is_local: bool) -> impl Strategy<Value = Vec<Rule>> {
    let drivers = [Driver::Local, Driver::Neighbours, Driver::Mixed, Driver::Share];
    let driver = (0..if is_local { 1 } else { drivers.len() }, 0..2usize);
    let rule = (0..2usize, 0..SITES, select(&[0.25, 0.5, 1.0][..]), driver).prop_map(
        move |(from, hop, scale, (at, kind))| Rule {
            from,
            to: 1 - from,
            hop,
            scale,
            driver: drivers[at](kind),
        },
    );
    prop::collection::vec(rule, 1..4).prop_map(|mut rules| {
        let hop =
            |from| Rule { from, to: from, hop: 1 + from, scale: 1.0, driver: Driver::Nothing };
        rules.extend([hop(0), hop(1)]);
        rules
    })
}

fn text(start: State, rules: &[Rule]) -> String {
    let counts = NAMES.iter().zip(start).map(|(name, count)| format!("init {name} = {count};\n"));
    let rules: String = rules.iter().enumerate().map(|(id, rule)| rule.text(id)).collect();
    let counts: String = counts.collect();
    format!(
        "space ring(3); species A(l), B(l); until 1;\n{counts}for l in locations: {{\n{rules}}}"
    )
}

fn jumps(state: State, rules: &[Rule]) -> Jumps<{ 2 * SITES }> {
    rules.iter().flat_map(|rule| (0..SITES).map(move |site| rule.jump(site, state))).collect()
}

/// Gives the number of exact engines that took it.
fn assert_agrees(start: State, rules: &[Rule]) -> usize {
    let (text, laws) =
        (text(start, rules), solve(start, 1.0, |state| jumps(state, rules)).laws(NAMES));
    let runs = ensemble(&text).observe("all").runs(20_000);
    for device in DEVICES {
        let leaps = runs.clone().method(Method::Tau).device(device).run().unwrap();
        for (name, law) in &laws {
            law.assert_fits(leaps.get(name).unwrap(), leaps.runs, &format!("{device} tau, {text}"));
        }
    }
    assert_laws(&runs, &laws, &text)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 8,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    #[ignore = "thorough"]
    fn every_engine_agrees_on_local_rules(start in prop::array::uniform6(1..3), rules in rules(true)) {
        prop_assert_eq!(assert_agrees(start, &rules), 8);
    }

    #[test]
    #[ignore = "thorough"]
    fn every_engine_agrees_on_sums_over_neighbours(start in prop::array::uniform6(1..3), rules in rules(false)) {
        prop_assert!(assert_agrees(start, &rules) >= 6);
    }

    /// With a thread for each, every run is alone. On one thread, they fill the lanes.
    #[test]
    fn the_direct_method_takes_the_same_path_alone_as_in_a_lane(start in prop::array::uniform6(1..9), rules in rules(false)) {
        let more = "param k = steps(0: 1, 3: 2); species C max 4; when #B(1) > 6: C = 0; at 5: A(0) = 7;
            rule up: 0 -> C @ k * #A(1); rule down: C -> 0 @ sqrt(#C + #B(0));";
        let runs = ensemble(&(text(start, &rules) + more)).observe("all").until(40.0).points(9).runs(40);
        let run = |threads| {
            let found = runs.clone().device(Device::Cpu).algorithm(Algorithm::Direct).threads(threads).batch(1).run().unwrap();
            (found.series, found.execution.events)
        };
        prop_assert_eq!(run(1), run(40));
    }
}
