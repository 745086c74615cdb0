//! Random agent models, on every engine, against the master equation of their semantics.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::engines::{assert_laws, assert_references, ensemble};
use crate::master_equation::{Jumps, binomial, solve, solve_over_time};

/// Three states at each of two locations. Population `p` is state `p / 2` at location `p % 2`.
const POPULATIONS: usize = 6;
const NAMES: [&str; POPULATIONS] = ["A(0)", "A(1)", "B(0)", "B(1)", "C(0)", "C(1)"];
type State = [i32; POPULATIONS];

/// A constant, which a count may scale.
#[derive(Clone, Copy, Debug)]
struct Formula {
    scale: f64,
    shape: u8,
    count: usize,
}

#[derive(Clone, Copy, Debug)]
struct Prefix {
    from: usize,
    /// `POPULATIONS` is `nil`.
    to: usize,
    /// 0 is silent, 1 a broadcast and 2 a unicast.
    kind: usize,
    local: bool,
    rate: Formula,
    timing: Timing,
}

#[derive(Clone, Copy, Debug)]
enum Timing {
    Steady,
    Seasonal,
    /// By an exponential law, which the master equation follows as it does a rate.
    Delayed,
}

#[derive(Clone, Copy, Debug)]
struct Reception {
    to: usize,
    accept: f64,
    weight: Formula,
}

#[derive(Clone, Debug)]
struct Design {
    start: State,
    prefixes: Vec<Prefix>,
    /// Of the broadcast, then of the unicast, for each population.
    receptions: [[Option<Reception>; POPULATIONS]; 2],
}

impl Formula {
    fn text(&self) -> String {
        let (scale, count) = (self.scale, NAMES[self.count]);
        match self.shape {
            0 => format!("{scale} * #{count}"),
            1 => format!("{scale} / (1 + #{count})"),
            2 => format!("{scale} * min(2, #{})", &count[..1]),
            _ => format!("{scale}"),
        }
    }

    fn value(&self, state: State) -> f64 {
        let (count, total) = (state[self.count], state[self.count] + state[self.count ^ 1]);
        self.scale
            * [f64::from(count), 1.0 / f64::from(1 + count), f64::from(total.min(2)), 1.0]
                [self.shape.min(3) as usize]
    }
}

fn moved(mut state: State, from: usize, to: usize, agents: i32) -> State {
    state[from] -= agents;
    if let Some(count) = state.get_mut(to) {
        *count += agents;
    }
    state
}

impl Design {
    fn text(&self) -> String {
        let name = |population: usize| NAMES.get(population).unwrap_or(&"nil");
        let mut text = String::from("space line(2); until 1;\n");
        for (from, own) in NAMES.iter().enumerate() {
            let mut summands = vec![format!("(idle, 0).{own}")];
            for prefix in self.prefixes.iter().filter(|prefix| prefix.from == from) {
                let range = if prefix.local { "@IR{local}" } else { "@IR{all}" };
                let (mark, range) = [("(a", ""), ("!(b", range), ("!!(u", range)][prefix.kind];
                let rate = match prefix.timing {
                    Timing::Steady => prefix.rate.text(),
                    Timing::Seasonal => format!("(1 + sin(5 * time)) * {}", prefix.rate.text()),
                    Timing::Delayed => format!("after gamma(1, {})", prefix.rate.scale),
                };
                summands.push(format!("{mark}, {rate}){range}.{}", name(prefix.to)));
            }
            for (receptions, (mark, clause)) in
                self.receptions.iter().zip([("?(b", "Pr"), ("??(u", "Wt")])
            {
                summands.extend(receptions[from].map(|Reception { to, accept, weight }| {
                    format!("{mark}, {accept})@{clause}{{{}}}.{}", weight.text(), name(to))
                }));
            }
            text += &format!(
                "agent {own} = {};\ninit {own} = {};\n",
                summands.join(" + "),
                self.start[from]
            );
        }
        text
    }

    fn jumps(&self, state: State, time: f64) -> Jumps<POPULATIONS> {
        let mut jumps = Vec::new();
        for prefix in self.prefixes.iter().filter(|prefix| state[prefix.from] > 0) {
            let own = match prefix.timing {
                Timing::Steady => prefix.rate.value(state),
                Timing::Seasonal => (1.0 + (5.0 * time).sin()) * prefix.rate.value(state),
                Timing::Delayed => prefix.rate.scale,
            };
            let rate = own * f64::from(state[prefix.from]);
            let sent = moved(state, prefix.from, prefix.to, 1);
            let in_range = (0..POPULATIONS)
                .filter(|&at| prefix.kind > 0 && (!prefix.local || at % 2 == prefix.from % 2));
            let audience = in_range.filter_map(|at| {
                let listeners = state[at] - i32::from(at == prefix.from && prefix.to != at);
                self.receptions[prefix.kind - 1][at]
                    .map(|link| (at, listeners, link.weight.value(state), link))
            });
            if prefix.kind == 2 {
                let total: f64 = audience
                    .clone()
                    .map(|(_, listeners, weight, _)| f64::from(listeners) * weight)
                    .sum();
                for (at, listeners, weight, link) in audience.filter(|_| total > 0.0) {
                    let chosen = rate * f64::from(listeners) * weight / total;
                    jumps.extend([
                        (chosen * link.accept, moved(sent, at, link.to, 1)),
                        (chosen * (1.0 - link.accept), sent),
                    ]);
                }
                continue;
            }
            jumps.extend(audience.fold(
                vec![(rate, sent)],
                |outcomes, (at, listeners, weight, link)| {
                    let draws = binomial(listeners, link.accept * weight.min(1.0));
                    let after = |(rate, state): (f64, State)| {
                        draws.clone().map(move |(k, p)| (rate * p, moved(state, at, link.to, k)))
                    };
                    outcomes.into_iter().flat_map(after).collect()
                },
            ));
        }
        jumps
    }
}

fn designs() -> impl Strategy<Value = Design> {
    let formula = || {
        let parts = (prop::sample::select(&[0.125, 0.5, 1.0, 2.0][..]), 0..7u8, 0..POPULATIONS);
        parts.prop_map(|(scale, shape, count)| Formula { scale, shape, count })
    };
    let prefix = (0..POPULATIONS, 0..=POPULATIONS, 0..3usize, any::<bool>(), formula()).prop_map(
        |(from, to, kind, local, rate)| Prefix {
            from,
            to,
            kind,
            local,
            rate,
            timing: Timing::Steady,
        },
    );
    let reception = (0..=POPULATIONS, prop::sample::select(&[0.25, 1.0][..]), formula())
        .prop_map(|(to, accept, weight)| Reception { to, accept, weight });
    let receptions = prop::array::uniform2(prop::array::uniform6(prop::option::of(reception)));
    (prop::array::uniform6(0..3), prop::collection::vec(prefix, 3..9), receptions, any::<bool>())
        .prop_map(|(start, mut prefixes, receptions, broadcasts)| {
            // Without broadcasts, the direct method takes the model too.
            prefixes
                .iter_mut()
                .filter(|prefix| !broadcasts && prefix.kind == 1)
                .for_each(|prefix| prefix.kind = 2);
            Design { start, prefixes, receptions }
        })
}

/// With few agents, since the master equation has to be integrated.
fn timed_designs() -> impl Strategy<Value = Design> {
    (designs(), prop::array::uniform8(0..3)).prop_map(|(mut design, timings)| {
        design.start = design.start.map(|count| count % 2);
        design.start[4] = 1;
        for (prefix, timing) in design.prefixes.iter_mut().zip(timings) {
            prefix.timing = match timing {
                0 => Timing::Seasonal,
                1 if prefix.kind < 2 && prefix.from != prefix.to => Timing::Delayed,
                _ => Timing::Steady,
            };
        }
        design
    })
}

/// A stay that can be cut short and ends in a random amount, a bound, and an event that sets a rate.
const WAITING: &str = "param k = 1; species W, Z max 1; when #Z == 1: k = 4;
    rule wait: C(0) -> W @ k * #C(0); rule back: W -> (binomial(1, 0.75)) A(0) after gamma(2, 6);
    rule quit: W -> B(1) @ #W; rule fill: 0 -> Z @ 2 * time * (1 + #W);";

/// `WAITING`, or without its random amount, so that the direct method can take it. That has phases for
/// the second, and needs a queue for the third, whose `weibull` is exponential.
fn waiting(variant: usize) -> String {
    let plain = WAITING.replace("(binomial(1, 0.75)) ", "");
    let queued = plain.replace("B(1) @ #W", "B(1) after weibull(1, 1)");
    [WAITING.into(), plain, queued][variant].clone()
}

/// After the design's populations come the two phases of `W`, and `Z`.
fn jumps_with_waiting(design: &Design, returning: f64, state: [i32; 9], time: f64) -> Jumps<9> {
    let [own @ .., first, second, full] = state;
    let by = |changes: &[(usize, i32)]| {
        let mut next = state;
        changes.iter().for_each(|&(at, by)| next[at] += by);
        next
    };
    let [first, second, full] = [first, second, full].map(f64::from);
    let mut jumps = vec![
        ((1.0 + 3.0 * full) * f64::from(own[4]), by(&[(4, -1), (6, 1)])),
        (6.0 * first, by(&[(6, -1), (7, 1)])),
        (6.0 * returning * second, by(&[(7, -1), (0, 1)])),
        (6.0 * (1.0 - returning) * second, by(&[(7, -1)])),
        (first, by(&[(6, -1), (3, 1)])),
        (second, by(&[(7, -1), (3, 1)])),
        (2.0 * time * (1.0 + first + second) * (1.0 - full), by(&[(8, 1)])),
    ];
    jumps.extend(design.jumps(own, time).into_iter().map(|(rate, own)| {
        (rate, std::array::from_fn(|at| own.get(at).copied().unwrap_or(state[at])))
    }));
    jumps
}

/// A rule that moves one agent: from where, to where, and its rate for each agent.
type Walk = (usize, usize, f64, Option<(usize, Option<[usize; 2]>)>);

fn walks() -> impl Strategy<Value = Vec<Walk>> {
    let (slot, scale) = (|| 0..POPULATIONS, || prop::sample::select(&[0.25, 0.5, 1.0][..]));
    let partner = (slot(), prop::option::of([slot(), slot()]));
    let walk = (slot(), 1..POPULATIONS, scale(), prop::option::weighted(0.8, partner));
    (prop::collection::vec(walk, 2..8), prop::array::uniform6(1..POPULATIONS)).prop_map(
        |(some, steps)| {
            let every_agent = (0..).zip(steps).map(|(from, step)| (from, step, 1.0, None));
            let walks = every_agent.chain(some);
            walks
                .map(|(from, step, scale, partner)| {
                    (from, (from + step) % POPULATIONS, scale, partner)
                })
                .collect()
        },
    )
}

fn text_of_walks(start: State, walks: &[Walk]) -> String {
    let mut text = String::from("space line(2); species A(l), B(l), C(l); until 1;\n");
    text.extend(NAMES.iter().zip(start).map(|(name, count)| format!("init {name} = {count};\n")));
    for (id, &(from, to, scale, partner)) in walks.iter().enumerate() {
        let factor =
            match partner.map(|(a, others)| (NAMES[a], others.map(|at| at.map(|at| NAMES[at])))) {
                None => "1".into(),
                Some((a, None)) => format!("#{a}"),
                Some((a, Some([b, c]))) => format!("3 * #{a} / (#{b} + 2 * #{a} + #{c} / 2)"),
            };
        let (from, to) = (NAMES[from], NAMES[to]);
        text += &format!("rule r{id}: {from} -> {to} @ {scale} * #{from} * {factor};\n");
    }
    text
}

fn jumps_of_walks(state: State, walks: &[Walk]) -> Jumps<POPULATIONS> {
    let x = state.map(f64::from);
    let jump = |&(from, to, scale, partner): &Walk| {
        let factor = match partner {
            None => 1.0,
            Some((a, None)) => x[a],
            Some((a, Some([b, c]))) => 3.0 * x[a] / (x[b] + 2.0 * x[a] + x[c] / 2.0).max(1e-9),
        };
        (scale * x[from] * factor, moved(state, from, to, 1))
    };
    walks.iter().map(jump).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    #[ignore = "thorough"]
    fn every_engine_agrees_with_the_master_equation(design in designs()) {
        let (text, laws) = (design.text(), solve(design.start, 1.0, |state| design.jumps(state, 0.0)).laws(NAMES));
        prop_assert!(assert_laws(&ensemble(&text).observe("all").runs(20_000), &laws, &text) >= 4);
        prop_assert!(assert_references(&paloma_gpu::Model::parse(&text).unwrap(), &laws, &text));
    }

    #[test]
    #[ignore = "thorough"]
    fn so_it_does_with_time_delays_and_amounts(mut design in timed_designs(), variant in 0..3usize) {
        design.prefixes.iter_mut().filter(|it| variant > 0 && it.kind == 1).for_each(|it| it.kind = 0);
        let returning = [0.75, 1.0, 1.0][variant];
        let (text, start) = (design.text() + &waiting(variant), std::array::from_fn(|at| design.start.get(at).copied().unwrap_or(0)));
        let solution = solve_over_time(start, 1.0, |state, time| jumps_with_waiting(&design, returning, state, time));
        let mut laws = Vec::from_iter((0..POPULATIONS).map(|at| (NAMES[at], solution.law(|state| state[at]))));
        laws.extend([("W", solution.law(|state| state[6] + state[7])), ("Z", solution.law(|state| state[8]))]);
        let engines = assert_laws(&ensemble(&text).observe("all").runs(10_000), &laws, &text);
        // The direct method refuses some unicasts.
        let is_direct = variant > 0 && design.prefixes.iter().all(|prefix| prefix.kind == 0);
        prop_assert!(engines >= 4 + 2 * usize::from(is_direct));
        assert_references(&paloma_gpu::Model::parse(&text).unwrap(), &laws, &text);
    }

    #[test]
    #[ignore = "thorough"]
    fn so_does_every_engine_where_each_event_moves_one_agent(start in prop::array::uniform6(1..3), walks in walks()) {
        let (text, laws) = (text_of_walks(start, &walks), solve(start, 1.0, |state| jumps_of_walks(state, &walks)).laws(NAMES));
        prop_assert_eq!(assert_laws(&ensemble(&text).observe("all").runs(20_000), &laws, &text), 8);
    }
}
