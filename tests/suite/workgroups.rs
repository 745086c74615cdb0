//! Leaps, fixed steps and events so wide that a GPU gives each run a workgroup.
//!
//! Most are many copies of a small model. The variance of a total shows whether the copies are
//! independent, as the invocations' streams have to be.

use paloma_gpu::{Algorithm, Device, Ensemble, Method, Model, Query};

use crate::engines::{LIMIT, Law, ensemble};
use crate::leaping::{assert_exact, assert_near, on_both_devices};

fn has_workgroups(ensemble: &Ensemble) -> bool {
    ensemble.compile().unwrap().shader().unwrap().contains("COOPERATES = true")
}

fn wide(model: &str, method: Method, runs: u64) -> Ensemble {
    let ensemble = ensemble(model).method(method).runs(runs);
    let ensemble = if method == Method::Binomial { ensemble.dt(0.125) } else { ensemble };
    assert!(has_workgroups(&ensemble));
    ensemble
}

const DECAYS: &str = "species X(i in 1..150) = 2000, Y(i in 1..150), Z(i in 1..150); until 0.25;
    for i in 1..150: { rule one: X(i) -> Y(i) @ #X(i); rule other: X(i) -> Z(i) @ 3 * #X(i); }
    observe X = #X, Y = #Y, last = #Z(150), all = #X + #Y + #Z;";

fn laws_of_decays() -> [(&'static str, Law); 4] {
    let stays = (-1f64).exp();
    [
        ("X", Law::binomial(3e5, stays)),
        ("Y", Law::binomial(3e5, (1.0 - stays) / 4.0)),
        ("last", Law::binomial(2000.0, (1.0 - stays) * 0.75)),
        ("all", Law::certain(3e5)),
    ]
}

#[test]
fn fixed_steps_of_competing_exits_are_exact() {
    assert_exact(&wide(DECAYS, Method::Binomial, 2000), &laws_of_decays());
}

#[test]
fn leaps_of_competing_exits_have_their_means_and_spreads() {
    for found in on_both_devices(&wide(DECAYS, Method::Tau, 250)) {
        assert_near(&found, &laws_of_decays()[..3]);
        assert_eq!((found.series[3].mean[1], found.series[3].sd[1]), (3e5, 0.0));
    }
}

/// A bounded count is critical, so it fires singly, picked from among all invocations' reactions.
#[test]
fn critical_reactions_fire_in_proportion_to_their_propensities() {
    let model = "species Bulk(i in 1..150), Slow(i in 1..100) max 1, Fast(i in 1..50) max 1; until 1;
        for i in 1..150: rule bulk: 0 -> Bulk(i) @ 1e4;
        for i in 1..100: rule slow: 0 -> Slow(i) @ 0.01; for i in 1..50: rule fast: 0 -> Fast(i) @ 0.06;
        observe Bulk = #Bulk, Slow = #Slow, Fast = #Fast;";
    let once = |copies, rate: f64| Law::binomial(copies, -(-rate).exp_m1());
    let laws =
        [("Bulk", Law::poisson(1.5e6)), ("Slow", once(100.0, 0.01)), ("Fast", once(50.0, 0.06))];
    assert_exact(&wide(model, Method::Tau, 1000), &laws);
}

/// The CPU's leaps share no code with the shaders', and are held to exact answers elsewhere.
#[test]
fn a_coupled_epidemic_with_events_agrees_on_both_devices() {
    let model = "space ring(100); species S(l), I(l), R(l), Alarms; param beta = steps(0: 3, 0.3: 1); until 0.6;
        when #I(0) > 150: I(0) = 100, Alarms = #Alarms + 1; at 0.4: S(7) = 0;
        for l in locations: { init S(l) = 2000, I(l) = if l % 2 == 0 then 100 else 0;
            rule infect: S(l) -> I(l) @ beta / 2000 * #S(l) * (#I(l) + sum(for k in neighbours(l): #I(k)) / 4);
            rule recover: I(l) -> R(l) @ #I(l); rule travel: S(l) -> S((l + 1) % 100) @ #S(l); }
        observe I = #I, R = #R, emptied = #S(7), unseeded = #I(51);";
    for method in [Method::Tau, Method::Binomial] {
        let (runs, few) = (wide(model, method, 4000), 100f64);
        let due = runs.clone().device(Device::Cpu).run().unwrap();
        let found = runs.device(Device::Gpu).runs(few as u64).run().unwrap();
        for (due, found) in due.series.iter().zip(&found.series) {
            let context = format!("{method}: {due:?} and {found:?}");
            let error = due.stderr[1].hypot(found.stderr[1]);
            assert!((due.mean[1] - found.mean[1]).abs() < LIMIT * error, "{context}");
            assert!(
                (found.sd[1] / due.sd[1] - 1.0).abs() < LIMIT / (2.0 * few).sqrt(),
                "{context}"
            );
        }
    }
}

#[test]
fn a_run_takes_the_same_path_in_any_batch_and_in_a_trace() {
    let runs = wide(DECAYS, Method::Tau, 5).device(Device::Gpu).quantiles([0.0]);
    let whole = runs.run().unwrap().series;
    assert_eq!(runs.clone().batch(2).run().unwrap().series, whole);
    let ends = (0..5).map(|run| runs.trace(run).unwrap().series[0].1[1]);
    assert_eq!(ends.fold(f64::MAX, f64::min), whole[0].quantiles[0][1]);
}

#[test]
fn a_fault_in_any_invocation_is_reported() {
    let cases = [
        ("rule bad: Y(77) -> 0 @ (50 - #Y(77)) * #Y(77) / 100;", "bad"),
        ("species Big = 2147483000; rule grow: 0 -> Big @ 1e5;", "Big"),
        ("species Big(i in 1..3) = 1e9; observe sum_of_big = #Big;", "sum_of_big"),
    ];
    for (more, name) in cases {
        let runs = wide(&format!("{DECAYS} {more}"), Method::Binomial, 3);
        let [cpu, gpu] =
            [Device::Cpu, Device::Gpu].map(|it| runs.clone().device(it).run().unwrap_err());
        assert!(gpu.code() == cpu.code() && gpu.to_string().contains(name), "{gpu}");
    }
}

#[test]
fn a_run_has_one_invocation_where_a_workgroup_would_be_idle() {
    let leaps = |model: &str| has_workgroups(&ensemble(model).method(Method::Tau));
    assert!(leaps(DECAYS));
    assert!(!leaps(&DECAYS.replace("150", "20")), "few reactions");
    assert!(!leaps(&DECAYS.replace("-> Y(i)", "-> Y(1)").replace("-> Z(i)", "-> Z(1)")), "hubs");
    assert!(!leaps(&DECAYS.replace("2000", "2")), "exact steps");
}

/// Nearly every event is a broadcast to 2,000 populations.
const BEACONS: &str = "space ring(2000); agent Deaf(l); agent Ear(l) = ?(call, 0.01)@Pr{1}.Deaf(l);
    agent Beacon(l) = !(call, 1 + l)@IR{all}.Beacon(l); init Beacon(0) = 1, Beacon(1) = 1; until 1;
    for l in locations: init Ear(l) = 1 + 4 * (l % 2);
    species Rare, Resets; rule rare: 0 -> Rare @ 0.5; when #Rare > 0: Rare = 0, Resets = #Resets + 1;
    observe Deaf = #Deaf, Resets = #Resets;";

#[test]
fn wide_broadcasts_reach_each_listener_independently() {
    // Given the number of calls, the deaf are binomial.
    let (mut mass, mut moments) = ((-3f64).exp(), [0.0; 2]);
    let mean = 6000.0 * (1.0 - (-0.03f64).exp());
    for calls in 0..40 {
        let p = 1.0 - 0.99f64.powi(calls);
        let (Law { variance, fourth, .. }, off) = (Law::binomial(6000.0, p), 6000.0 * p - mean);
        let third = variance * (1.0 - 2.0 * p);
        moments[0] += mass * (variance + off * off);
        moments[1] +=
            mass * (fourth + 4.0 * third * off + 6.0 * variance * off * off + off.powi(4));
        mass *= 3.0 / f64::from(calls + 1);
    }
    let deaf = Law { mean, variance: moments[0], fourth: moments[1] };
    assert_exact(
        &wide(BEACONS, Method::Ssa, 1500),
        &[("Deaf", deaf), ("Resets", Law::poisson(0.5))],
    );
    assert!(!has_workgroups(&ensemble(BEACONS).algorithm(Algorithm::Tree)));
}

/// Applying so many receptions takes more loop iterations than lavapipe allows in one dispatch.
#[test]
fn a_broadcast_that_all_of_20_000_populations_take_is_applied_whole() {
    let model = "space ring(20000); agent On(l) = ?(flip, 1)@Pr{1}.Off(l); agent Off(l) = ?(flip, 1)@Pr{1}.On(l);
        agent Done; agent Switch = !(flip, 50)@IR{all}.Done; init Switch = 3; until 1;
        for l in locations: init On(l) = 1; observe On = #On, Off = #Off;";
    let found = wide(model, Method::Ssa, 2).device(Device::Gpu).run().unwrap();
    assert_eq!([0, 1].map(|at| found.series[at].mean[1]), [0.0, 20_000.0]);
}

#[test]
fn a_monitor_follows_wide_events() {
    let model = Model::parse(&format!("{BEACONS} reward resets {{ in Resets: 1; }}")).unwrap();
    let engine = Ensemble::new(&model).seed(1).runs(600).device(Device::Gpu);
    let once = Law::binomial(1.0, -(-0.5f64).exp_m1());
    // Each reset earns for the rest of the time, which is uniform.
    let cases =
        [("P=? [ F<=1 #Resets > 0 ]", once.mean, once.variance), ("R=? [ C<=1 ]", 0.25, 0.5 / 3.0)];
    for (property, mean, variance) in cases {
        let query = Query::new(&model).property(property).simulation(|_| engine.clone());
        let found = query.run().unwrap().answers[0].value;
        assert!((found - mean).abs() < LIMIT * (variance / 600.0).sqrt(), "{property}: {found}");
    }
}
