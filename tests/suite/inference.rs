//! Posteriors against closed forms and against the truth, and the files of data.

use paloma_gpu::{Device, Ensemble, Fit, Inference, Model, Posterior};
use statrs::distribution::{ContinuousCDF, Gamma};
use tempfile::NamedTempFile;

use crate::dice::Dice;
use crate::engines::{DEVICES, LIMIT};

const ARRIVALS: &str = "param k = 1 ~ gamma(2, 0.5); species X; rule come: 0 -> X @ k;";
const COUNTS: &str = "time,X\n1,5\n2.5,9\n3,13\n4,14\n6.5,25\n7,28\n8,30\n9.5,37\n10,41\n";

fn file(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

fn inference(model: &str, data: &NamedTempFile, device: Device) -> Inference {
    Inference::new(
        &Ensemble::new(&Model::parse(model).unwrap()).seed(1).device(device),
        data.path(),
    )
}

fn codes(found: &Posterior) -> Vec<&str> {
    found.warnings.iter().map(|warning| warning.code()).collect()
}

/// 41 arrivals in 10 units of time, on top of the prior.
fn assert_gamma(found: &Posterior) {
    let (law, estimate, size) =
        (Gamma::new(43.0, 10.5).unwrap(), found.get("k").unwrap(), found.effective_size);
    let (mean, sd) = (43.0 / 10.5, 43f64.sqrt() / 10.5);
    assert!(LIMIT * sd / size.sqrt() < 0.02 * mean, "{size}");
    assert!((estimate.mean - mean).abs() < LIMIT * sd / size.sqrt(), "{estimate:?}");
    assert!((estimate.sd / sd - 1.0).abs() < LIMIT * (0.55 / size).sqrt(), "{estimate:?}");
    for (quantile, level) in estimate.quantiles.into_iter().zip([0.025, 0.5, 0.975]) {
        assert!(
            (law.cdf(quantile) - level).abs() < LIMIT * (level * (1.0 - level) / size).sqrt(),
            "{estimate:?}"
        );
    }
}

#[test]
fn arrivals_have_their_gamma_posterior() {
    for (device, data) in
        DEVICES.into_iter().flat_map(|device| [(device, COUNTS), (device, "time,X\n10,41")])
    {
        let found =
            inference(ARRIVALS, &file(data), device).runs(200_000).particles(4000).run().unwrap();
        assert_gamma(&found);
        assert!(found.warnings.is_empty() && found.share_inside() == 1.0, "{:?}", found.warnings);
        assert!(
            (found.particles.iter().map(|particle| particle.weight).sum::<f64>() - 1.0).abs()
                < 1e-12
        );
    }
}

#[test]
fn an_observable_that_is_not_linear_is_scored_on_the_host() {
    let (model, data) =
        (format!("{ARRIVALS} observe square = #X * #X;"), file("time,square\n10,1681"));
    assert_gamma(
        &inference(&model, &data, Device::Gpu).runs(200_000).particles(4000).run().unwrap(),
    );
}

#[test]
fn the_gaussian_fit_is_close_to_that_posterior() {
    for device in DEVICES {
        let found = inference(ARRIVALS, &file(COUNTS), device)
            .fit(Fit::Moments)
            .particles(20_000)
            .run()
            .unwrap();
        let estimate = found.get("k").unwrap();
        // Independent errors would make it less than half as wide.
        assert!(
            (estimate.mean / (43.0 / 10.5) - 1.0).abs() < 0.03
                && (estimate.sd / (43f64.sqrt() / 10.5) - 1.0).abs() < 0.08,
            "{estimate:?}"
        );
    }
}

#[test]
fn noise_of_measurement_has_its_normal_posterior() {
    let (model, data) = (
        "param z = 0 ~ normal(0, 300); species X = 5000 + z;",
        file("time,X\n1,5100\n2,5260\n3,5150\n4,5290"),
    );
    let variance = 1.0 / (4.0 / 1e4 + 1.0 / 9e4);
    for device in DEVICES {
        let found = inference(model, &data, device)
            .noise(None, 100.0)
            .runs(200_000)
            .particles(4000)
            .run()
            .unwrap();
        let (estimate, size) = (&found.estimates[0], found.effective_size);
        assert!(
            (estimate.mean - variance * 800.0 / 1e4).abs() < LIMIT * (variance / size).sqrt(),
            "{device}: {estimate:?}"
        );
        assert!(
            (estimate.sd / variance.sqrt() - 1.0).abs() < LIMIT * (0.5 / size).sqrt(),
            "{device}: {estimate:?}"
        );
    }
    let unexplained = inference(model, &data, Device::Cpu).runs(20_000).run().unwrap();
    assert!(codes(&unexplained).contains(&"W125") && !unexplained.is_summarised);
}

#[test]
fn a_parameter_that_nothing_observed_depends_on_is_named() {
    let model = format!(
        "{ARRIVALS} param idle = 1 ~ lognormal(0, 1); species Y; rule other: 0 -> Y @ idle;"
    );
    for fit in [Fit::Abc, Fit::Moments] {
        let found =
            inference(&model, &file(COUNTS), Device::Cpu).fit(fit).runs(40_000).run().unwrap();
        assert_eq!(
            (codes(&found), found.estimates[0].is_informed, found.estimates[1].is_informed),
            (vec!["W124"], true, false)
        );
    }
}

const EPIDEMIC: &str = "param beta = 0.01 ~ uniform(0.004, 0.02), gamma = 0.5 ~ uniform(0.1, 0.6);
    species S = 145, I = 5, R; rule infect: S + I -> 2 I @ beta * #S * #I; rule heal: I -> R @ gamma * #I;";

/// One path by a simulator of the test's own, with errors of this standard deviation.
fn outbreak([beta, gamma]: [f64; 2], noise: f64, dice: &mut Dice) -> String {
    let (mut text, [mut s, mut i, mut r], mut now) =
        ("time,I,R\n".to_owned(), [145.0, 5.0, 0.0], 0.0);
    for time in [1.0, 2.0, 3.0, 4.5, 6.0, 8.0, 11.0] {
        loop {
            let (infect, all) = (beta * s * i, beta * s * i + gamma * i);
            now -= dice.uniform().ln() / all;
            if now > time {
                now = time;
                break;
            }
            [s, i, r] = if dice.uniform() * all < infect {
                [s - 1.0, i + 1.0, r]
            } else {
                [s, i - 1.0, r + 1.0]
            };
        }
        let mut measured = |count: f64| {
            count
                + noise
                    * (-2.0 * dice.uniform().ln()).sqrt()
                    * (std::f64::consts::TAU * dice.uniform()).cos()
        };
        text += &format!("{time},{:.4},{:.4}\n", measured(i), measured(r));
    }
    text
}

#[test]
fn an_epidemics_rates_are_recovered_from_one_noisy_path() {
    let data = file(outbreak([0.01, 0.3], 3.0, &mut Dice::new(1)));
    for (device, fit) in
        [(Device::Cpu, Fit::Abc), (Device::Gpu, Fit::Abc), (Device::Cpu, Fit::Moments)]
    {
        let found = inference(EPIDEMIC, &data, device)
            .fit(fit)
            .noise(None, 3.0)
            .runs(40_000)
            .run()
            .unwrap();
        for (estimate, truth) in found.estimates.iter().zip([0.01, 0.3]) {
            assert!(
                (estimate.mean - truth).abs() < 3.0 * estimate.sd && estimate.sd < 0.15 * truth,
                "{device}: {estimate:?}"
            );
        }
        assert!(found.warnings.is_empty(), "{:?}", found.warnings);
    }
}

/// With truths from the priors, a right posterior puts them at evenly spread ranks.
#[test]
#[ignore = "thorough"]
fn intervals_cover_the_truth_as_often_as_they_say() {
    let (sets, mut dice, mut ranks) = (120, Dice::new(2), Vec::new());
    let model = Model::parse(EPIDEMIC).unwrap();
    for seed in 0..sets {
        let truth = [0.004 + 0.016 * dice.uniform(), 0.1 + 0.5 * dice.uniform()];
        let data = file(outbreak(truth, 2.0, &mut dice));
        let runs = Ensemble::new(&model).seed(seed).device(Device::Cpu).threads(1);
        let found = Inference::new(&runs, data.path())
            .noise(None, 2.0)
            .runs(20_000)
            .particles(300)
            .run()
            .unwrap();
        let below = |at: usize| {
            found
                .particles
                .iter()
                .filter(|one| one.values[at] < truth[at])
                .map(|one| one.weight)
                .sum::<f64>()
        };
        ranks.extend([below(0), below(1)]);
    }
    for level in [0.95, 0.5] {
        let share = ranks.iter().filter(|rank| (*rank - 0.5).abs() < level / 2.0).count() as f64
            / ranks.len() as f64;
        println!("{level}: {share}");
        assert!(
            (share - level).abs() < 3.0 * (level * (1.0 - level) / ranks.len() as f64).sqrt(),
            "{level}: {share}"
        );
    }
}

#[test]
fn a_column_of_numbers_is_never_passed_over_in_silence() {
    let warns = |text: &str| {
        let found = inference(ARRIVALS, &file(text), Device::Cpu).fit(Fit::Moments).run();
        codes(&found.unwrap()).contains(&"W134")
    };
    assert!(warns("time,X,deaths\n1,5,0\n") && warns("time,x\n1,5\n"));
    assert!(!warns("Time,X,Remarks\n1,5,rain\n"));
}

#[test]
fn data_read_alike_as_people_save_them() {
    let model = format!("{ARRIVALS} species Y; rule y: 0 -> Y @ k;");
    let read = |bytes: &[u8]| {
        inference(&model, &file(bytes), Device::Cpu)
            .fit(Fit::Moments)
            .run()
            .map(|found| found.predictions)
    };
    let plain = read(b"time,X,Y\n0.5,2,\n2,7,9\n").unwrap();
    assert_eq!(
        Vec::from_iter(plain.iter().map(|one| (one.time, one.observed))),
        [(0.5, 2.0), (2.0, 7.0), (2.0, 9.0)]
    );
    let wide: Vec<_> = "\u{feff}Time\tX\tY\r\n0,5\t2\t\r\n2\t7\t9\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let others = [
        "\u{feff}Counts by the door;;\n\nY;time;#X\n9;2,0;7\n;;\nNA;0,5;2\n".as_bytes(),
        b"time,observable,value\n2,Y,9\n0.5,X,2\n2,X,7\n",
        b"Remarks,y,TIME,day,x\nrain,,0.5,1,2\n,9,2,2,7\n",
        b"Value,Observable,Time,note\n9,y,2,\n2,X,0.5,late\n7,x,2,\n",
        &wide,
    ];
    others.into_iter().for_each(|bytes| assert_eq!(read(bytes).unwrap(), plain));

    let table = [
        ("time,X,Yy\n1,2,3", "E201", "did you mean `Y`?"),
        ("day,X\n1,2", "E004", "no column is called `time`"),
        ("time,X\n1,two", "E004", "`two` is not a number"),
        ("time,X\n-1,2", "E004", "out of range"),
        ("time,X\n,2\n1,3", "E004", "empty"),
        ("time,X,X\n1,2,2", "E004", "two columns"),
        ("time,cases\n1,2", "E201", "no observable `cases`"),
        ("time,X\n0,0", "E004", "nothing is observed"),
    ];
    for (text, code, words) in table {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(
            error.code() == code
                && error.to_string().contains(words)
                && error.diagnostics()[0].location().is_some(),
            "{error}"
        );
    }
}

#[test]
fn a_large_count_that_hardly_moves_keeps_its_last_digits() {
    let (model, data) =
        (ARRIVALS.replace("species X", "species X = 1e9"), file("time,X\n10,1000000041"));
    assert_gamma(
        &inference(&model, &data, Device::Gpu).runs(200_000).particles(4000).run().unwrap(),
    );
    let found =
        inference(&model, &data, Device::Cpu).fit(Fit::Moments).particles(20_000).run().unwrap();
    assert!(
        (found.estimates[0].sd / (43f64.sqrt() / 10.5) - 1.0).abs() < 0.08,
        "{:?}",
        found.estimates
    );
}

#[test]
fn the_gaussian_fit_refuses_a_mean_that_jumps() {
    for rest in [
        "at 1: X = k;",
        "rule b: 0 -> X @ if #X < k then 9 else 0;",
        "param n = floor(k); rule b: 0 -> X @ n;",
    ] {
        let found = inference(&format!("{ARRIVALS} {rest}"), &file(COUNTS), Device::Cpu)
            .fit(Fit::Moments)
            .run();
        assert_eq!(found.unwrap_err().code(), "E403", "{rest}");
    }
}

#[test]
fn a_missing_count_still_ends_its_interval() {
    let model = "param k = 50 ~ uniform(1, 200); species X; rule come: 0 -> X @ k; observe new = incidence(come);";
    let long = "time,observable,value\n1,new,100\n2,new,NA\n3,new,100\n4,new,\n5,new,100\n";
    for data in ["time,new\n1,100\n2,\n3,100\n4,NA\n5,100\n6,\n", long].map(file) {
        let found = inference(model, &data, Device::Cpu).fit(Fit::Moments).run().unwrap();
        // Three Poisson counts of 100 leave a standard deviation of 5.8.
        let estimate = found.get("k").unwrap();
        assert!(
            (estimate.mean - 100.0).abs() < 2.0 && (estimate.sd - 5.8).abs() < 1.0,
            "{estimate:?}"
        );
    }
}
