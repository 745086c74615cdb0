//! Observables and quantiles.

use paloma_gpu::Device;
use statrs::distribution::{DiscreteCDF, Poisson};

use crate::engines::{DEVICES, LIMIT, Law, assert_laws, ensemble};
use crate::master_equation::solve;

#[test]
fn linear_and_nonlinear_observables_have_their_exact_laws() {
    let model = "param n = 12; species S = 10, I = 2;
        rule infect: S + I -> 2 I @ 0.2 * #S * #I; rule recover: I -> 0 @ #I; until 1.5;
        observe line = 1 - #I / n, gap = #S - 2 * #I, share = #I / (#S + #I), extinct = #I == 0, size = n;";
    let exact = solve([10, 2], 1.5, |[s, i]| {
        vec![(0.2 * f64::from(s * i), [s - 1, i + 1]), (i.into(), [s, i - 1])]
    });
    let laws = [
        ("line", exact.law(|[_, i]| 1.0 - i / 12.0)),
        ("gap", exact.law(|[s, i]| s - 2.0 * i)),
        ("share", exact.law(|[s, i]| i / (s + i).max(1.0))),
        ("extinct", exact.law(|[_, i]| f64::from(i == 0.0))),
        ("size", Law::certain(12.0)),
    ];
    assert_laws(&ensemble(model).runs(40_000), &laws, "observables");
}

#[test]
fn quantiles_are_those_of_the_distribution() {
    const RUNS: f64 = 50_000.0;
    let (levels, exact) = ([0.05, 0.5, 0.95], Poisson::new(30.0).unwrap());
    let model = "species X = 0; rule arrive: 0 -> X @ 30; until 1; observe X = #X, down = -#X, square = #X^2;";
    for device in DEVICES {
        let statistics =
            ensemble(model).device(device).runs(RUNS as u64).quantiles(levels).run().unwrap();
        let quantile = |series: usize, level: usize| statistics.series[series].quantiles[level][1];
        for (at, level) in levels.into_iter().enumerate() {
            let (found, slack) = (quantile(0, at), LIMIT * (level * (1.0 - level) / RUNS).sqrt());
            assert!(
                exact.cdf(found as u64) > level - slack
                    && exact.cdf(found as u64 - 1) < level + slack
            );
            assert_eq!((quantile(1, 2 - at), quantile(2, at)), (-found, found * found), "{device}");
        }
        assert_eq!(statistics.quantile_error, 0.0);
    }
}

/// A GPU reduces batches of 4,096 runs or more by itself, and leaves smaller ones to the host.
#[test]
fn a_gpu_gives_the_same_statistics_whoever_reduces_them() {
    let model = "param k = 30; species X, Y; rule one: 0 -> X @ k; rule many: 0 -> 1009 Y + X @ 40; until 1;
        observe X = #X, down = -#Y, ratio = (#X - 70) / (#Y + 1e-3 * #X + 1), few = #X < 60;";
    let runs = ensemble(model).device(Device::Gpu).points(3).runs(45_000);
    for runs in [runs.clone(), runs.quantiles([0.0, 0.1, 0.5, 1.0])] {
        let of = |batch| runs.clone().batch(batch).run().map(|it| (it.series, it.quantile_error));
        let by_host = of(4000).unwrap();
        assert!([4096, 21_000, 45_000].into_iter().all(|batch| of(batch).unwrap() == by_host));
    }
}

#[test]
fn statistics_are_those_of_the_traces() {
    for device in DEVICES {
        let arrivals =
            ensemble("species X = 0; rule arrive: 0 -> X @ 900; until 1;").device(device);
        let mut ends: Vec<_> =
            (0..5).map(|run| arrivals.trace(run).unwrap().series[0].1[1]).collect();
        ends.sort_by(f64::total_cmp);
        let mean = ends.iter().sum::<f64>() / 5.0;
        let sd = (ends.iter().map(|end| (end - mean).powi(2)).sum::<f64>() / 4.0).sqrt();
        let series =
            arrivals.runs(5).quantiles([0.0, 0.4, 0.5, 1.0]).run().unwrap().series.swap_remove(0);
        assert_eq!(
            series.quantiles.iter().map(|level| level[1]).collect::<Vec<_>>(),
            [0, 1, 2, 4].map(|at| ends[at])
        );
        assert_eq!(series.mean[1], mean);
        assert!(
            (series.sd[1] - sd).abs() < 1e-10
                && (series.stderr[1] - sd / 5f64.sqrt()).abs() < 1e-10
        );
    }
}
