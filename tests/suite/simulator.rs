//! Runs that are advanced, read, set and reordered, against known laws on every engine.

use paloma_gpu::{Algorithm, Device, Ensemble, Method, Model, Simulator};

use crate::engines::{DEVICES, LIMIT, Law, ensemble};

const RUNS: u64 = 20_000;

/// Each exact engine that can resume a run.
fn simulators(text: &str) -> Vec<(String, Simulator)> {
    let base = ensemble(text).runs(RUNS);
    let mut engines = vec![("agents".into(), base.clone().method(Method::Agents))];
    for device in DEVICES {
        for algorithm in [Algorithm::Direct, Algorithm::Thinning, Algorithm::Tree] {
            let engine = base.clone().device(device).algorithm(algorithm);
            engines.push((format!("{device} {algorithm}"), engine));
        }
    }
    engines.into_iter().map(|(name, engine)| (name, engine.simulator().unwrap())).collect()
}

fn assert_law(values: &[f64], law: Law, context: &str) {
    let n = values.len() as f64;
    let moment = |power| values.iter().map(|x| (x - law.mean).powi(power)).sum::<f64>() / n;
    let context =
        format!("{context}: off by {}, variance {}, against {law:?}", moment(1), moment(2));
    assert!(moment(1).abs() < LIMIT * (law.variance / n).sqrt(), "{context}");
    let error = ((law.fourth - law.variance.powi(2)) / n).sqrt();
    assert!((moment(2) - law.variance).abs() < LIMIT * error, "{context}");
}

fn set_all(simulator: &mut Simulator, counts: &[u32]) {
    let mut states = simulator.state().unwrap();
    states.iter_mut().for_each(|state| state.counts_mut().copy_from_slice(counts));
    simulator.set_state(&states).unwrap();
}

#[test]
fn many_short_advances_have_the_law_of_one_long_one() {
    let text = "param r = steps(0: 20, 0.3: 50) every 0.5; species X, Ticks;
        rule arrive: 0 -> X @ r; at 0.3: Ticks = #Ticks + 1; at 0.75: Ticks = #Ticks + 10;";
    for (name, mut simulator) in simulators(text) {
        // Some of these times are those of events but for rounding, as 3 * 0.1 is.
        for step in 1..=12 {
            simulator.advance_to(f64::from(step) * 0.1).unwrap();
            let ticks = f64::from(step >= 3) + 10.0 * f64::from(step >= 8);
            assert!(simulator.observe("Ticks").unwrap().iter().all(|&it| it == ticks), "{name}");
        }
        assert_law(&simulator.observe("X").unwrap(), Law::poisson(36.0), &name);
    }
}

#[test]
fn clones_start_alike_and_then_are_independent() {
    for (name, mut simulator) in simulators("species X; rule arrive: 0 -> X @ 9;") {
        simulator.advance_to(1.0).unwrap();
        let before = simulator.observe("X").unwrap();
        let runs = before.len();
        // Two reorderings in a row make pairs of the later half of the runs.
        simulator.reorder(&Vec::from_iter((0..runs).rev())).unwrap();
        simulator.reorder(&Vec::from_iter((0..runs).map(|run| run / 2))).unwrap();
        let cloned = simulator.observe("X").unwrap();
        assert!((0..runs).all(|run| cloned[run] == before[runs - 1 - run / 2]), "{name}");

        simulator.advance_to(2.0).unwrap();
        let after = simulator.observe("X").unwrap();
        let gains = Vec::from_iter(after.iter().zip(&cloned).map(|(after, cloned)| after - cloned));
        assert_law(&gains, Law::poisson(9.0), &name);
        // A sum of two is Poisson only if they are independent.
        let of_pairs = Vec::from_iter(gains.chunks(2).map(|pair| pair[0] + pair[1]));
        assert_law(&of_pairs, Law::poisson(18.0), &name);
        let of_runs = Vec::from_iter(gains.iter().zip(&before).map(|(gain, first)| gain + first));
        assert_law(&of_runs, Law::poisson(18.0), &name);
    }
}

/// From the initial state nothing can happen, and no count can ever rise.
#[test]
fn a_state_that_the_model_could_never_reach_is_simulated_rightly() {
    let text = "space ring(2); species A(l), Gone; for l in locations:
        rule leave: A(l) -> Gone @ #A(l) * (#A + #Gone) / 30;";
    for (name, mut simulator) in simulators(text) {
        assert!(simulator.populations().eq(["A(0)", "A(1)", "Gone"]));
        set_all(&mut simulator, &[10, 20, 0]);
        simulator.advance_to(0.5).unwrap();
        assert_law(&simulator.observe("A").unwrap(), Law::binomial(30.0, (-0.5f64).exp()), &name);
    }
}

#[test]
fn a_state_that_is_set_triggers_events_and_takes_its_time_along() {
    let text = "param r = steps(0: 0, 1: 7); species X, Y, Alarms;
        rule arrive: 0 -> Y @ r; when #X > 5: X = 0, Alarms = #Alarms + 1;";
    for (name, mut simulator) in simulators(text) {
        simulator.advance_to(0.5).unwrap();
        let early = simulator.state().unwrap();
        simulator.advance_to(3.0).unwrap();
        simulator.set_state(&early).unwrap();
        assert_eq!(simulator.time(), 0.5);
        set_all(&mut simulator, &[6, 0, 0]);
        simulator.advance_to(2.0).unwrap();
        let states = simulator.state().unwrap();
        assert!(
            states.iter().all(|it| matches!(it.counts(), [0, _, 1]) && it.time() == 2.0),
            "{name}"
        );
        assert_law(&simulator.observe("Y").unwrap(), Law::poisson(7.0), &name);
    }
}

#[test]
fn leaps_resume_too() {
    for device in DEVICES {
        let decay = ensemble("species X; rule decay: X -> 0 @ #X;").runs(2000).device(device);
        let mut simulator = decay.method(Method::Tau).epsilon(0.005).simulator().unwrap();
        set_all(&mut simulator, &[100_000]);
        [0.2, 0.5].into_iter().for_each(|time| simulator.advance_to(time).unwrap());
        let law = Law::binomial(1e5, (-0.5f64).exp());
        assert_law(&simulator.observe("X").unwrap(), law, &device.to_string());
    }
}

#[test]
fn results_depend_on_neither_threads_nor_batches() {
    for device in DEVICES {
        let path = |ensemble: Ensemble| {
            let mut simulator = ensemble.simulator().unwrap();
            simulator.advance_to(1.0).unwrap();
            simulator.reorder(&Vec::from_iter((0..300).map(|run| run * 7 % 100))).unwrap();
            simulator.advance_to(2.0).unwrap();
            simulator.state().unwrap()
        };
        let base = ensemble("species X; rule arrive: 0 -> X @ 9;").runs(300).device(device);
        assert_eq!(path(base.clone().threads(1)), path(base.clone().threads(3).batch(70)));
        assert_ne!(path(base.clone()), path(base.seed(2)));
    }
}

/// Both simulators have one seed, and the second must not repeat the first's random numbers.
#[test]
fn states_move_between_devices_and_parameter_values() {
    let with = |rate: f64, device| {
        let text = format!("param r = steps(0: 1, 1: {rate}); species X; rule arrive: 0 -> X @ r;");
        ensemble(&text).runs(RUNS).device(device).simulator().unwrap()
    };
    let (mut fit, mut forecast) = (with(2.0, Device::Cpu), with(5.0, Device::Gpu));
    fit.advance_to(1.5).unwrap();
    forecast.set_state(&fit.state().unwrap()).unwrap();
    forecast.advance_to(2.5).unwrap();
    assert_eq!((fit.device(), forecast.device()), (Device::Cpu, Device::Gpu));
    assert_law(&forecast.observe("X").unwrap(), Law::poisson(7.0), "forecast");
}

#[test]
fn a_run_that_fails_leaves_all_as_they_were() {
    let text = "species X; rule arrive: 0 -> X @ if #X < 40 then 9 else -1;";
    for (name, mut simulator) in simulators(text) {
        simulator.advance_to(1.0).unwrap();
        let before = simulator.state().unwrap();
        let error = simulator.advance_to(50.0).unwrap_err();
        assert_eq!(error.code(), "E501", "{name}");
        assert!(error.to_string().contains("resumed at time 1"), "{name}: {error}");
        assert!(simulator.state().unwrap() == before, "{name}");
    }
}

#[test]
fn a_step_of_only_rounding_changes_nothing() {
    for (name, mut simulator) in simulators("species X = 50; rule decay: X -> 0 @ #X;") {
        simulator.advance_to(0.3).unwrap();
        let before = simulator.observe("X").unwrap();
        simulator.advance_to(0.1 * 3.0).unwrap();
        assert_eq!(
            (simulator.time(), simulator.observe("X").unwrap()),
            (0.1 * 3.0, before),
            "{name}"
        );
    }
}

#[test]
fn a_state_keeps_the_last_values_of_its_own_conditions() {
    let with = |events: &str| {
        let text = format!("species X = 10, V, W; {events}");
        let model = Model::parse(&text).unwrap();
        Ensemble::new(&model).runs(1).device(Device::Cpu).simulator().unwrap()
    };
    let (high, low) = ("when #X > 5: W = #W + 1;", "when #X < 5: V = 1;");
    let states = with(&format!("{high} {low}")).state().unwrap();
    let refusal = with(&format!("{low} {high}")).set_state(&states).unwrap_err();
    assert!(refusal.to_string().contains("other populations or events"), "{refusal}");

    let mut same = with(&format!("{high} {low}"));
    same.set_state(&states).unwrap();
    same.advance_to(1.0).unwrap();
    assert_eq!(same.observe("W").unwrap(), [0.0]);
}

#[test]
fn misuse_is_an_error_that_says_what_is_wrong() {
    let base =
        ensemble("species X = 1 max 5, Y, Z; rule r: X -> Y @ #X; observe both = #Y + #Z;").runs(2);
    let other =
        |text: &str| Ensemble::new(&Model::parse(text).unwrap()).runs(2).simulator().unwrap();
    let mut simulator = base.simulator().unwrap();
    let early = simulator.state().unwrap();
    simulator.advance_to(1.0).unwrap();
    let with = |counts: [u32; 3]| {
        let mut states = early.clone();
        states[1].counts_mut().copy_from_slice(&counts);
        states
    };
    let mixed = [early[0].clone(), simulator.state().unwrap().remove(0)];
    let cases = [
        (simulator.advance_to(0.5), "1 or later"),
        (simulator.advance_to(f64::NAN), "must be finite"),
        (simulator.reorder(&[0]), "2 runs need as many parents, not 1"),
        (simulator.reorder(&[0, 2]), "no run 2"),
        (simulator.set_state(&[]), "2 runs need as many states, not 0"),
        (simulator.set_state(&mixed), "of one time"),
        (simulator.set_state(&with([6, 0, 0])), "`X` is 6 in state 1, but at most 5"),
        (simulator.set_state(&with([0, 2_000_000_000, 2_000_000_000])), "a total is over"),
        (simulator.set_state(&other("species A, B, C;").state().unwrap()), "other populations"),
        (simulator.observe("X").map(drop), "`X` is not observed"),
        (base.clone().prior(true).simulator().map(drop), "priors"),
        (base.clone().quantiles([0.5]).simulator().map(drop), "quantiles"),
        (base.clone().runs(1 << 40).simulator().map(drop), "2^30 counts"),
        (base.clone().algorithm(Algorithm::Walkers).simulator().map(drop), "`walkers` cannot"),
        (
            base.runs(10_000).device(Device::Gpu).gpu_memory(99_999).simulator().map(drop),
            "room for",
        ),
    ];
    for (outcome, part) in cases {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(part), "{message}");
    }
    assert_eq!(simulator.time(), 1.0);
}

#[test]
fn pending_delays_outlast_an_advance() {
    let text = "species E, I, Clock = 1, Ticks; rule come: 0 -> E @ 24; rule onset: E -> I after uniform(0.5, 1.5);
        rule die: E -> 0 @ #E; rule tick: Clock -> Clock + Ticks after 0.3;";
    for (name, mut simulator) in simulators(text) {
        for step in 1..=9 {
            simulator.advance_to(f64::from(step) * 0.2).unwrap();
            let ticks = f64::from(2 * step / 3);
            assert!(simulator.observe("Ticks").unwrap().iter().all(|&it| it == ticks), "{name}");
        }
        // The integral of 24 (1.8 - d) exp(-d) over the delays.
        let mean = 24.0 * (0.3 * (-0.5f64).exp() + 0.7 * (-1.5f64).exp());
        assert_law(&simulator.observe("I").unwrap(), Law::poisson(mean), &name);
    }
}

#[test]
fn clones_and_stored_states_keep_their_delays() {
    let text = "species E = 8, I; rule onset: E -> I after uniform(1, 3);";
    let mut earlier = None;
    for (name, mut simulator) in simulators(text) {
        simulator.advance_to(0.5).unwrap();
        simulator.reorder(&Vec::from_iter((0..RUNS as usize).map(|run| run / 2))).unwrap();
        let states = simulator.state().unwrap();
        simulator.advance_to(2.0).unwrap();
        let ended = simulator.observe("I").unwrap();
        assert!(ended.chunks(2).all(|pair| pair[0] == pair[1]), "{name}");
        let each = Vec::from_iter(ended.iter().step_by(2).copied());
        assert_law(&each, Law::binomial(8.0, 0.5), &name);

        // The states of another engine have the same ends here.
        if let Some((states, ended)) = earlier.replace((states.clone(), ended)) {
            simulator.set_state(&states).unwrap();
            simulator.advance_to(2.0).unwrap();
            assert!(simulator.observe("I").unwrap() == ended, "{name}");
        }
        for (count, law) in [(3, Law::binomial(3.0, 0.25)), (90, Law::binomial(8.0, 0.25))] {
            let mut changed = states.clone();
            changed.iter_mut().for_each(|state| state.counts_mut()[0] = count);
            simulator.set_state(&changed).unwrap();
            // Those that were added cannot end before 1.5.
            simulator.advance_to(1.5).unwrap();
            let ended = simulator.observe("I").unwrap();
            assert_law(&Vec::from_iter(ended.into_iter().step_by(2)), law, &name);
        }
    }
}
