//! Every way in which a run can start, against the exact chain. A model is many copies of a small
//! system, so that batches are long, and its totals have the copies' means and variances added up.

use std::sync::Arc;

use fearless_simd::Level;

use super::{BLOCK, ChannelSsa, ChannelTables, Clock, Pause, RandomBuffer, Stepper};
use crate::compile::{Algorithm, Counters, Kernel, Program, Proposer, TermChannels};
use crate::engine::Job;
use crate::engine::cpu::pilot::count_work;
use crate::engine::cpu::{Simd, simulate};
use crate::{Chain, Model};

/// Each proposer, with pools and without.
fn starts(model: Model) -> impl Iterator<Item = (String, Program)> {
    let proposers = [Proposer::Weights, Proposer::Tokens, Proposer::Batches];
    proposers.into_iter().flat_map(|it| [(it, true), (it, false)]).map(move |(proposer, pools)| {
        let observables = crate::lang::observables(&model.ir, &[]).unwrap();
        let mut program =
            Program::compile(&model.ir, observables, Algorithm::Thinning, None).unwrap();
        let terms = Arc::new(TermChannels::new(program.sources(), &program.initial, pools));
        let Kernel::Channels(channels) = &mut program.kernel else { unreachable!() };
        (channels.terms, channels.proposer) = (terms, proposer);
        (format!("{proposer:?}, pools: {pools}"), program)
    })
}

/// `system` is what is repeated for each `i`. The model observes `X`.
fn assert_copies_add_up(head: &str, system: &str, until: f64) {
    let text = |copies| {
        format!("{head} for i in 1..{copies}: {{ {system} }} observe X = #X; until {until};")
    };
    let exact = Chain::new(&Model::parse(&text(1)).unwrap()).points(2).solve().unwrap();
    let curve = exact.get("X").unwrap();
    for (copies, runs) in [(1, 40_000), (40, 4000)] {
        let (mean, variance) =
            (f64::from(copies) * curve.mean[1], f64::from(copies) * curve.sd[1].powi(2));
        for (start, program) in starts(Model::parse(&text(copies)).unwrap()) {
            let times = [until];
            let due_events = program.events.due_events(&times).unwrap();
            let job = Job { runs: 0..runs, seed: 1, ..Job::new(&program, &times, &due_events) };
            let outcome = simulate(&job, 1, Simd::Auto, Values::default).unwrap();
            let (values, n) = (&outcome.observers[0].0, runs as f64);
            let moment =
                |power| values.iter().map(|value| (value - mean).powi(power)).sum::<f64>() / n;
            let context = format!("{start}, {copies} of {system}: {} and {}", moment(1), moment(2));
            assert!(moment(1).abs() < 4.5 * (variance / n).sqrt(), "{context}");
            let error = ((moment(4) - moment(2).powi(2)) / n).sqrt();
            assert!((moment(2) - variance).abs() < 4.5 * error, "{context} for {variance}");
        }
    }
}

#[derive(Default)]
struct Values(Vec<f64>);

impl crate::engine::Observer for Values {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, _: u64, _: usize, cells: &[u32]) -> Result<(), crate::engine::Fault> {
        self.0.push(cells[0].into());
        Ok(())
    }
}

#[test]
fn a_weighted_force_of_infection_with_a_schedule_and_migration() {
    let system = "for k in 0..2: {
        species S(i, k) = k, X(i, k) = k == 0;
        rule infect: S(i, k) -> X(i, k) @ beta * #S(i, k) * (0.05 + sum(for j in 0..2: (1 + j + k) * #X(i, j)) / 4);
        rule more: S(i, k) -> X(i, k) @ 0.2 * #S(i, k) * (#X(i, (k + 1) % 3) + #X(i, (k + 2) % 3));
        rule recover: X(i, k) -> S(i, k) @ (1 + 3 * k) * #X(i, k);
        rule move: S(i, k) -> S(i, 0) @ 0.7 * #S(i, k); }";
    assert_copies_add_up("param beta = steps(0: 1, 0.4: 0, 0.7: 3);", system, 1.5);
}

/// The partners outgrow their reference counts many times over.
#[test]
fn predators_among_prey_that_fill_up() {
    let system = "species Room(i) = 20, Prey(i) = 1, X(i) = 2, Dead(i) = 6;
        rule arrive: Room(i) -> Prey(i) @ 2 * #Room(i);
        rule eat: Prey(i) + X(i) -> X(i) + Room(i) @ 0.3 * #Prey(i) * #X(i);
        rule breed: Dead(i) -> X(i) @ 0.04 * #Dead(i) * #Prey(i);
        rule die: X(i) -> Dead(i) @ #X(i);";
    assert_copies_add_up("", system, 1.0);
}

#[test]
fn a_fast_dimer_beside_a_constant_inflow_and_a_general_rate() {
    let system = "species A(i) = 7, D(i), X(i) max 30, Rare(i) max 2;
        rule bind: 2 A(i) -> D(i) @ 200 * #A(i) * (#A(i) - 1);
        rule part: D(i) -> 2 A(i) @ 3 * #D(i);
        rule make: 0 -> X(i) @ 1 + 4 * #D(i)^2 / (2 + #D(i)^2);
        rule lose: X(i) -> 0 @ 2 * #X(i) + 1e-7 * #X(i) * #A(i);
        rule rare: 0 -> Rare(i) @ 1e-9;";
    assert_copies_add_up("", system, 1.0);
}

/// The enzyme is a hub whose count is 0 or 1.
#[test]
fn one_enzyme_with_many_substrates() {
    let system = "species E(i) = 1, X(i), Gone(i) = 3, B(i, k in 1..26) = k;
        for k in 1..26: rule bind: E(i) + Gone(i) -> X(i) + Gone(i) @ 0.01 * #E(i) * #B(i, k);
        for k in 1..26: rule more: E(i) -> X(i) @ 0.002 * #E(i) * #B(i, k);
        rule free: X(i) -> E(i) @ 2 * #X(i);";
    assert_copies_add_up("", system, 2.0);
}

/// The two chances have one shape, and differ in a coefficient and in the order of their counts.
#[test]
fn messages_whose_chances_read_counts() {
    let system =
        "agent Tower(i) = !(call[i], 3)@IR{all}.Tower(i) + !!(wake[i], 2)@IR{all}.Tower(i);
        agent A(i) = ?(call[i], 1)@Pr{#A(i) / (1 + #A(i) + #X(i))}.X(i);
        agent X(i) = ?(call[i], 1)@Pr{#X(i) / (9 + #A(i) + #X(i))}.B(i) + (fade, 1e-3).A(i);
        agent B(i) = ??(wake[i], 0.7)@Wt{1 + #X(i)}.A(i) + (back, 400).X(i);
        init Tower(i) = 1, A(i) = 6;";
    assert_copies_add_up("", system, 1.0);
}

/// Once the prey are gone, pools would propose them at 1e9 times the rate of anything else.
#[test]
fn runs_that_give_up_their_pools_do_not_depend_on_each_other() {
    let text = "species X, Prey(i in 1..9) = 6 + i, Fox(i in 1..9) = 12 - i; rule tick: 0 -> X @ 300;
        for i in 1..9: for k in 1..9: rule eat: Fox(i) + Prey(k) -> 2 Fox(i) @ 1e9 * #Fox(i) * #Prey(k);
        for i in 1..9: { rule born: 0 -> Prey(i) @ 20; rule die: Fox(i) -> 0 @ #Fox(i); } observe Fox = #Fox(1);";
    for (start, program) in starts(Model::parse(text).unwrap()) {
        let values = |runs| {
            let job = Job { runs, ..Job::new(&program, &[0.5], &[]) };
            simulate(&job, 1, Simd::Auto, Values::default).unwrap().observers.remove(0).0
        };
        let apart: Vec<_> = (0..20).flat_map(|run| values(run..run + 1)).collect();
        assert_eq!(values(0..20), apart, "{start}");
    }
}

#[test]
fn triggers_that_set_off_each_other() {
    let system = "species A(i), B(i), X(i) max 40;
        rule up: 0 -> A(i) @ 6; rule lose: X(i) -> 0 @ #X(i) * (0.5 + #A(i));
        when #A(i) >= 3: A(i) = 0, B(i) = #B(i) + 1;
        when #B(i) == 2: B(i) = 0, X(i) = min(40, #X(i) + 2);
        at 0.5: A(i) = #A(i) + 2;";
    assert_copies_add_up("", system, 2.0);
}

/// Of the start that needs the fewest, for each event.
fn work(text: &str) -> f64 {
    let each = starts(Model::parse(text).unwrap()).map(|(_, program)| {
        let due_events = program.events.due_events(&[1e3]).unwrap();
        let tables = ChannelTables::new(&program, program.kernel.channels().unwrap());
        let job = Job::new(&program, &[1e3], &due_events);
        let Counters { events, proposals, rate_updates, operations, .. } =
            count_work(&job, &mut ChannelSsa::new(&tables), 100_000);
        (proposals + rate_updates + operations / 8) as f64 / events as f64
    });
    each.fold(f64::MAX, f64::min)
}

#[test]
fn a_weighted_sum_costs_a_constant_however_it_is_written() {
    let rates = [
        "#S(l) * sum(for k in 1..n: 2 / n * (1 + (l * k) % 3) * #I(k))",
        "sum(for k in 1..n: if k != l: #I(k)) / n * 4 * #S(l)",
        "sum(for k in 1..n: 4 * #I(k) * #S(l) / (n * (#S(k) + #I(k))))",
        "4 * #S(l) * #I / (#S + #I)",
    ];
    for rate in rates {
        let text = format!(
            "param n = 120; species S(l in 1..n) = l % 2, I(l in 1..n) = 1 - l % 2;
            for l in 1..n: {{ rule a: S(l) -> I(l) @ {rate}; rule b: I(l) -> S(l) @ #I(l); }}"
        );
        assert!(work(&text) < 6.0, "{rate}: {}", work(&text));
    }
}

#[test]
fn so_does_one_inside_a_function() {
    let text = "species X(i in 1..400), Y; rule make: 0 -> Y @ 400 / (1 + sum(for i in 1..400: #X(i) / i));
        for i in 1..400: { rule up: 0 -> X(i) @ 1; rule down: X(i) -> 0 @ #X(i); }";
    assert!(work(text) < 8.0, "{}", work(text));
}

#[test]
fn a_running_sum_follows_reactions_and_events() {
    let system = "species X(i) max 25, On(i, k in 1..8) = k > 6, Off(i, k in 1..8) = k <= 2;
        for k in {1, 2, 7, 8}: { rule on: Off(i, k) -> On(i, k) @ #Off(i, k); rule off: On(i, k) -> Off(i, k) @ #On(i, k); }
        rule make: 0 -> X(i) @ 9 / (1 + sum(for k in 1..8: 0.7 * #On(i, k) / k))^2;
        at 0.5: On(i, 3) = 4; when #X(i) == 3: On(i, 3) = 0;";
    assert_copies_add_up("", system, 1.0);
}

#[test]
fn an_epidemic_that_is_over_soon_stops_proposing() {
    let text = "space grid(30, 30); species S(l) = 1, I(l); init I(0, 0) = 1; for l in locations:
        rule infect: S(l) -> I(l) @ #S(l) * sum(for k in neighbours(l): #I(k));";
    for (start, program) in starts(Model::parse(text).unwrap()) {
        let tables = ChannelTables::new(&program, program.kernel.channels().unwrap());
        let (mut run, mut random) = (ChannelSsa::new(&tables), RandomBuffer::new(Level::new()));
        let (mut clock, mut blocks) = (Clock { horizon: 1e9, ..Clock::default() }, 0);
        run.restart();
        random.restart(1, 0);
        while let Ok(Pause::BlockEnd) = run.propose_events(&mut clock, &mut random, None) {
            random.next_block();
            blocks += 1;
        }
        assert_eq!(clock.events, 900, "{start}");
        assert!(blocks * BLOCK < 30 * 900, "{start}: {blocks}");
    }
}

#[test]
fn a_trigger_costs_what_it_touches() {
    let text =
        "for i in 1..500: { species X(i); rule up: 0 -> X(i) @ 1; rule down: X(i) -> 0 @ #X(i) / 9;
        when #X(i) >= 2: X(i) = 0; }";
    assert!(work(text) < 12.0, "{}", work(text));
}

/// Each step of the schedule changes the total a millionfold, and ends a block early.
#[test]
fn so_does_a_change_of_schedule() {
    let text = "param k = steps(0: 1e-3, 0.9999: 1e4) every 1; species Z, X(i in 1..900);
        rule tick: 0 -> Z @ k; for i in 1..900: rule down: X(i) -> 0 @ #X(i);";
    for (start, program) in starts(Model::parse(text).unwrap()) {
        let due_events = program.events.due_events(&[1e4]).unwrap();
        let tables = ChannelTables::new(&program, program.kernel.channels().unwrap());
        let job = Job::new(&program, &[1e4], &due_events);
        let counters = count_work(&job, &mut ChannelSsa::new(&tables), 10_000);
        assert!(counters.rate_updates < 10 * counters.events, "{start}: {counters:?}");
    }
}
