//! `devices --check` and `bench`, in a folder without any file.

use std::collections::BTreeSet;

use paloma_gpu::{DeviceCheck, Format};
use serde_json::Value;

use crate::engines::LIMIT;
use crate::manual;

fn run(line: &str) -> (i32, String, String) {
    manual::run(tempfile::tempdir().unwrap().path(), &Vec::from_iter(line.split(' ')))
}

fn report(line: &str) -> Value {
    let (status, out, err) = run(&format!("{line} --adapter 0 --format json"));
    assert_eq!(status, 0, "{out}{err}");
    serde_json::from_str(&out).unwrap()
}

fn kernels(rows: &[Value]) -> Vec<&str> {
    BTreeSet::from_iter(rows.iter().map(|row| row["kernel"].as_str().unwrap()))
        .into_iter()
        .collect()
}

#[test]
fn the_adapter_passes_the_check_of_every_kernel() {
    let report = report("devices --check");
    let rows = report["results"].as_array().unwrap();
    let all = ["binomial", "direct", "operators", "tau", "thinning", "tree", "walkers"];
    assert_eq!((kernels(rows), &report["passed"]), (all.into(), &true.into()));
    for row in rows {
        let [found, due, stderr] =
            ["found", "expected", "stderr"].map(|key| row[key].as_f64().unwrap());
        assert!((found - due).abs() <= LIMIT * stderr && stderr < 0.02 * due, "{row}");
    }
}

#[test]
fn a_table_says_that_a_software_adapter_is_no_gpu() {
    let (checks, mut table) =
        (DeviceCheck::new().adapter("0").quick(true).run().unwrap(), Vec::new());
    checks.write(Format::Table, &mut table).unwrap();
    let (table, software) = (String::from_utf8(table).unwrap(), checks.adapters[0].1.software);
    assert_eq!((table.contains("is no GPU"), table.contains("gpu 0")), (software, !software));
}

#[test]
fn the_benchmark_does_the_same_work_on_each_device() {
    let report = report("bench --seconds 0.01");
    let rows = report["results"].as_array().unwrap();
    assert_eq!(kernels(rows), ["direct", "tau", "thinning", "walkers"]);
    let label = if report["adapters"][0]["software"] == true { "software 0" } else { "gpu 0" };
    for [cpu, gpu] in rows.as_chunks().0 {
        let both = |key: &str| [cpu, gpu].map(|row| row[key].as_f64().unwrap());
        assert!(cpu["device"] == "cpu" && gpu["device"] == label && cpu["model"] == gpu["model"]);
        let ([one, other], errors) = (both("mean"), both("stderr"));
        assert!((one - other).abs() <= LIMIT * errors[0].hypot(errors[1]), "{cpu} {gpu}");
        let rates = [0, 1].map(|side| both("runs")[side] / both("seconds")[side]);
        assert_eq!((both("runs_per_s"), both("speed_up")), (rates, [1.0, rates[1] / rates[0]]));
    }
}

#[test]
fn bad_settings_are_refused_before_any_work() {
    let cases = [
        ("devices --adapter 0", 2, "--check"),
        ("devices --check --adapter absent", 1, "no adapter matches"),
        ("bench --adapter absent", 1, "no adapter matches"),
        ("bench --adapter 0 --device cpu", 2, "--device cpu"),
        ("bench --seconds 1e9", 2, "3600"),
    ];
    for (line, status, words) in cases {
        let found = run(line);
        assert!(found.0 == status && found.1.is_empty() && found.2.contains(words), "{found:?}");
    }
}
