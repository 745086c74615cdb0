//! A validation passes what is right, and notices what is slightly wrong.

use paloma_gpu::{Device, Model, Validation, Verdict, Verdicts};

fn validation(text: &str) -> Validation {
    Validation::new(&Model::parse(text).unwrap()).seed(1).points(11)
}

fn verdicts(found: &Verdicts) -> Vec<(&str, Verdict)> {
    found.comparisons.iter().map(|row| (row.method.as_str(), row.verdict)).collect()
}

#[test]
fn a_rate_that_is_one_per_cent_off_is_noticed_by_every_exact_method() {
    let queue = |rate: f64, bound: &str| {
        format!("species X {bound}; rule a: 0 -> X @ {rate}; rule b: X -> 0 @ #X; until 3;")
    };
    // Without a bound, the reference is an ensemble.
    for bound in ["max 200", ""] {
        let right = Model::parse(&queue(40.0, bound)).unwrap();
        for (rate, verdict) in
            [(40.0, Verdict::Agrees), (40.4, Verdict::Disagrees), (39.6, Verdict::Disagrees)]
        {
            let found = validation(&queue(rate, bound))
                .against(&right)
                .runs(30_000)
                .max_states(999)
                .run()
                .unwrap();
            assert_eq!(
                verdicts(&found)[1..4],
                ["cpu", "gpu", "agents"].map(|name| (name, verdict)),
                "{rate}"
            );
            assert_eq!(found.agree(), rate == 40.0);
        }
    }
}

#[test]
fn a_wrong_variance_is_noticed_under_a_right_mean() {
    let right = Model::parse("species X max 99; rule a: 0 -> X @ 11; until 1;").unwrap();
    let pairs = validation("species X; rule a: 0 -> X @ 9; rule b: 0 -> 2 X @ 1; until 1;");
    let found = pairs.against(&right).device(Device::Cpu).run().unwrap();
    assert!(!found.agree() && found.comparisons[1].note.starts_with("the variance of X"));
}

#[test]
fn rare_events_and_heavy_tails_raise_no_false_alarm() {
    let rare = "species X max 1, Y = 1 max 400; rule a: 0 -> X @ 1e-3; rule b: Y -> 2 Y @ #Y; rule c: Y -> 0 @ 1.2 * #Y; until 9;";
    for (seed, states) in (0..60).zip([1, 999].into_iter().cycle()) {
        assert!(
            validation(rare)
                .runs(300)
                .seed(seed)
                .max_states(states)
                .device(Device::Cpu)
                .run()
                .unwrap()
                .agree(),
            "{seed}"
        );
    }
}

#[test]
fn approximate_methods_get_error_ratios_or_a_reason() {
    let model = "species X = 50; rule pair: 2 X -> 0 @ 0.1 * #X * (#X - 1); until 1;";
    let found = validation(model).run().unwrap();
    let row = |name| found.comparisons.iter().find(|row| row.method == name).unwrap();
    assert!(found.agree() && row("exact").verdict == Verdict::Reference);
    assert!(
        row("lognormal").mean_error < row("mean field").mean_error / 5.0
            && row("mean field").second_moment_error.is_nan()
    );

    let found = validation(&format!("{model} when #X < 20: X = 50;")).run().unwrap();
    assert!(found.agree() && verdicts(&found).contains(&("lognormal", Verdict::Skipped)));
}
