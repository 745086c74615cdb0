//! Listed sample times, distributions, covariances, paths and events.

use std::fs;
use std::io::{self, Read};

use paloma_gpu::{Chain, Device, Ensemble, Method, Model, Moments, PathFormat, Query, Request};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::engines::{ALGORITHMS, DEVICES, LIMIT, ensemble, on_every_engine};
use crate::manual;

const QUEUE: &str = "param k = 3 ~ gamma(3, 1); species X max 60;
    rule come: 0 -> X @ k; rule go: X -> 0 @ #X; observe X = #X, root = sqrt(#X); until 2;";
const SPLIT: &str =
    "species X = 100, A, B; rule a: X -> A @ #X; rule b: X -> B @ 3 * #X; until 20;";
const TIMES: [f64; 3] = [0.25, 1.0, 7.0];

/// That of `QUEUE`, whose law is Poisson.
fn mean_at(time: f64) -> f64 {
    3.0 * (1.0 - (-time).exp())
}

/// A folder with `QUEUE` as `q.plm`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("q.plm", QUEUE);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.0.path().join(name)).ok()
    }

    fn run(&self, line: &str) -> (i32, String, String) {
        manual::run(self.0.path(), &Vec::from_iter(line.split(' ')))
    }

    fn succeeds(&self, line: &str) -> String {
        let (status, out, err) = self.run(line);
        assert_eq!(status, 0, "{line}: {err}");
        out
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.succeeds(&format!("{line} --format json"))).unwrap()
    }

    fn fails(&self, line: &str, words: &str) {
        let (status, out, err) = self.run(line);
        assert!([1, 2].contains(&status) && out.is_empty() && err.contains(words), "{line}: {err}");
    }
}

#[test]
fn every_engine_samples_at_listed_times() {
    let runs = ensemble(QUEUE).runs(4000).times(TIMES);
    for (name, runs) in on_every_engine(&runs) {
        let found = runs.run().unwrap();
        assert_eq!(found.times, TIMES);
        for (&mean, time) in found.series[0].mean.iter().zip(TIMES) {
            let error = (mean_at(time) / 4000.0).sqrt();
            assert!((mean - mean_at(time)).abs() < LIMIT * error, "{name} at {time}: {mean}");
        }
    }
}

#[test]
fn equations_and_the_chain_are_solved_at_listed_times() {
    let model = Model::parse(QUEUE).unwrap();
    let unbounded = Model::parse(&QUEUE.replace(" max 60", "")).unwrap();
    for times in [&TIMES[..], &[4.0], &[0.0, 1e-9, 1.0, 1f64.next_up()]] {
        let exact = Chain::new(&model).observe("X").times(times.to_vec()).solve().unwrap();
        let closed = Moments::new(&unbounded).observe("X").times(times.to_vec()).solve().unwrap();
        for curve in [&exact.curves[0], &closed.curves[0]] {
            assert_eq!(curve.mean.len(), times.len());
            for (mean, &time) in curve.mean.iter().zip(times) {
                assert!((mean - mean_at(time)).abs() < 1e-6, "{times:?}: {curve:?}");
            }
        }
    }
}

#[test]
fn every_command_with_samples_takes_times_and_draws_them() {
    let folder = Folder::new();
    for command in [
        "ensemble q.plm --runs 50",
        "ensemble q.plm --runs 50 --reduce --observe X",
        "ensemble q.plm --runs 50 --sweep k=1..9",
        "ensemble q.plm --runs 50 --distribution",
        "ensemble q.plm --runs 50 --covariance",
        "trace q.plm",
        "moments q.plm --observe X",
        "solve q.plm",
        "solve q.plm --distribution",
        "solve q.plm --passage-from come --passage-to go",
        "validate q.plm --runs 200 --seed 1 --device cpu --observe X",
        "sensitivity q.plm --runs 40",
    ] {
        for (given, times) in [("0.25,1,7", json!(TIMES)), ("4", json!([4.0]))] {
            let report = folder.json(&format!("{command} --times {given} -o a.html -o a.svg"));
            assert_eq!(report["times"], times, "{command}");
            if let Some(first) = report["results"][0]["time"].as_f64() {
                assert_eq!(times[0], first, "{command}");
            }
            let page = String::from_utf8(folder.read("a.svg").unwrap()).unwrap();
            assert!(!page.contains("long run") && !page.contains("NaN"), "{command}");
        }
    }
}

#[test]
fn a_summary_places_uneven_times_by_their_values() {
    let model = Model::parse("species X; rule come: 0 -> X @ 1;").unwrap();
    let found = Moments::new(&model).times([0.0, 1.0, 2.0, 3.0, 100.0]).solve().unwrap();
    let summary = found.figure().summary(80).unwrap();
    let [low, high] = ['▁', '█'].map(|block| summary.matches(block).count());
    assert!(low.abs_diff(high) <= 3 && high > 10, "{summary}");
}

#[test]
fn a_file_gives_times_as_a_column_or_a_row() {
    let folder = Folder::new();
    for text in
        ["0.25\n1\n7\n", "0.25,1,7", "day\r\n0.25\r\n1\r\n7", "cases;Time\n3;0,25\n4;1\n1;7\n"]
    {
        folder.write("t.csv", text);
        assert_eq!(folder.json("trace q.plm --times t.csv")["times"], json!(TIMES), "{text}");
    }
    folder.fails("trace q.plm --times t.csv -o t.csv", "one of the inputs");
}

#[test]
fn bad_times_are_refused_with_their_place() {
    let folder = Folder::new();
    for (text, words) in [
        ("", "no rows"),
        ("time\n", "no rows"),
        ("1\n3\n2\n", "t.csv:3:1"),
        ("1\n1\n", "must rise"),
        ("time\n-1\n2\n", "t.csv:2:1"),
        ("1\ninf\n", "t.csv:2:1"),
        ("NaN\n1\n", "t.csv:1:1"),
        ("1\n2,3\n4\n", "t.csv:2:1"),
        ("1,5\n2,5\n", "which column"),
        ("about 1\n2\n", "t.csv:1:1"),
        ("0\n", "after 0"),
    ] {
        folder.write("t.csv", text);
        folder.fails("ensemble q.plm --times t.csv", words);
    }
    for (line, words) in [
        ("ensemble q.plm --times 2,1", "1.0 comes after 2.0"),
        ("solve q.plm --times -1,2", "-1.0 is not"),
        ("moments q.plm --times 1,inf", "`inf`"),
        ("trace q.plm --times 0", "after 0"),
        ("trace q.plm --times none.csv", "a file that exists"),
        ("ensemble q.plm --times 1 --until 2", "--until"),
        ("ensemble q.plm --times 1 --points 2", "--points"),
        ("ensemble q.plm --times 1,2,3 --steady", "--steady"),
        ("query q.plm S=?[#X>1] --times 1", "`times`"),
    ] {
        folder.fails(line, words);
    }
    let model = Model::parse(QUEUE).unwrap();
    assert!(Request::new("solve", Some(&model), r#"{"times": [1], "until": 2}"#).is_err());
    let query = Query::new(&model).property("P=? [ F<=1 #X > 1 ]");
    for error in [
        query.simulation(|runs| runs.times([1.0])).run().unwrap_err(),
        Ensemble::new(&model).times([]).run().unwrap_err(),
        Ensemble::new(&model).times([f64::NAN, 1.0]).run().unwrap_err(),
        Ensemble::new(&model).times(TIMES).steady().unwrap_err(),
    ] {
        assert_eq!(error.code(), "E402");
    }
}

#[test]
fn a_run_that_fails_before_its_first_sample_gives_the_error() {
    let runs = ensemble("species X; rule come: 0 -> X @ 250 - 100 * #X;").times([50.0, 60.0]);
    assert_eq!(runs.trace(0).unwrap_err().code(), "E501");
}

#[test]
fn a_distribution_has_the_poisson_probabilities() {
    // From 4,096 runs, a GPU counts the values itself.
    for (device, runs) in DEVICES.into_iter().flat_map(|it| [(it, 3000), (it, 20_000)]) {
        let all = ensemble(QUEUE).device(device).runs(runs).times([0.0, 1.0]).distributions(true);
        let found = all.observe("X").observe("down=1 - 2 * #X").observe("root").run().unwrap();
        let [start, _, _, plain, down, root] = &found.distributions[..] else { panic!() };
        assert_eq!((&*start.masses, plain.time, &*plain.observable), (&[(0.0, 1.0)][..], 1.0, "X"));
        let mut chance = (-mean_at(1.0)).exp();
        for (count, &(value, share)) in (0..7).map(f64::from).zip(&plain.masses) {
            let error = (chance * (1.0 - chance) / runs as f64).sqrt();
            assert!(value == count && (share - chance).abs() < LIMIT * error, "{device}: {value}");
            chance *= mean_at(1.0) / (count + 1.0);
        }
        let mapped = |of: fn(f64) -> f64| plain.masses.iter().map(move |it| (of(it.0), it.1));
        assert_eq!(down.masses, Vec::from_iter(mapped(|count| 1.0 - 2.0 * count).rev()));
        assert_eq!(root.masses, Vec::from_iter(mapped(f64::sqrt)));
        assert!((plain.masses.iter().map(|it| it.1).sum::<f64>() - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_distribution_of_too_many_values_is_refused() {
    let text = "species X; rule come: 0 -> X @ 1e8; until 1;";
    for (device, observed) in DEVICES.into_iter().flat_map(|it| [(it, "X"), (it, "X=sqrt(#X)")]) {
        let runs = ensemble(text).method(Method::Binomial).dt(1.0).points(2).device(device);
        let runs = runs.runs(6000).distributions(true);
        let error = runs.clone().observe(observed).run().unwrap_err();
        assert!(error.to_string().contains("`X` takes over 4096 values at time 1"), "{error}");
        assert!(runs.observe("class=1000 * floor(#X / 1000)").run().is_ok());
    }
}

#[test]
fn covariances_are_those_of_the_multinomial_law() {
    // With `n p q` and the fourth central moment of a binomial count.
    let (variance, runs) = (18.75, 10_000);
    let fourth: f64 = variance * (1.0 + 3.0 * 98.0 * 3.0 / 16.0);
    let error = ((fourth - variance * variance) / runs as f64).sqrt();
    for device in DEVICES {
        let all = ensemble(SPLIT).device(device).runs(runs).points(2).covariances(true);
        let found = all.run().unwrap();
        let pair = found.covariance("A", "B").unwrap();
        assert!((pair.covariance[1] + variance).abs() < LIMIT * error, "{device}: {pair:?}");
        assert!(pair.correlation[1] == -1.0 && pair.correlation[0].is_nan());
        assert_eq!(pair.covariance[0], 0.0);
        assert_eq!(found.covariance("B", "A").unwrap().covariance, pair.covariance);
        assert_eq!(found.series, all.covariances(false).run().unwrap().series);
    }
}

#[test]
fn large_counts_cost_a_covariance_no_digit() {
    let text = "species X = 2e9, Y = 2e9; rule both: 0 -> X + Y @ 2; rule one: 0 -> Y @ 3;
        observe X = #X, Y = #Y, down = 1e15 - 2 * #Y, bent = max(#X, 0) * -1000; until 1;";
    for device in DEVICES {
        let runs = ensemble(text).device(device).runs(5000).times([1.0]);
        let values = runs.trajectories().unwrap().values;
        // Whole numbers without their large parts.
        let small =
            |id: usize| Vec::from_iter(values.chunks(4).map(|row| (row[id] - values[id]) as i128));
        let covariance = |a: usize, b: usize| {
            let (a, b) = (small(a), small(b));
            let products: i128 = a.iter().zip(&b).map(|(a, b)| a * b).sum();
            let sums = a.iter().sum::<i128>() * b.iter().sum::<i128>();
            (5000 * products - sums) as f64 / (5000.0 * 4999.0)
        };
        let found = runs.covariances(true).run().unwrap().covariances;
        assert_eq!(found.len(), 16);
        for (cell, pair) in found.iter().enumerate() {
            let (a, b) = (cell / 4, cell % 4);
            let correlation = covariance(a, b) / (covariance(a, a) * covariance(b, b)).sqrt();
            assert!((pair.covariance[0] / covariance(a, b) - 1.0).abs() < 1e-14, "{pair:?}");
            assert!((pair.correlation[0] - correlation).abs() < 1e-14, "{pair:?}");
        }
    }
}

#[test]
fn shards_and_batched_sweeps_give_the_same_distributions_and_covariances() {
    let folder = Folder::new();
    for device in DEVICES {
        for flag in ["--distribution", "--covariance"] {
            let line = format!("ensemble q.plm --runs 200 --seed 1 --device {device} {flag}");
            for more in ["", " --sweep k=1,2", " --prior"] {
                folder.write("t.csv", "0.25\n1\n7\n");
                let line = format!("{line} --times t.csv{more}");
                let whole = folder.json(&line);
                assert_eq!(folder.json(&format!("{line} --checkpoint c")), whole);
                for index in 0..2 {
                    folder.succeeds(&format!("{line} --shard {index}/2 -o {index}.shard"));
                }
                folder.write("t.csv", "");
                assert_eq!(folder.json("merge 0.shard 1.shard"), whole, "{line}");
            }
            let swept = folder.succeeds(&format!("{line} --points 3 --sweep k=1,2"));
            let single = folder.succeeds(&format!("{line} --points 3 --set k=2"));
            let second = swept.lines().filter_map(|row| row.strip_prefix("2,"));
            assert_eq!(Vec::from_iter(second), Vec::from_iter(single.lines().skip(1)), "{line}");
        }
    }
    let line = "ensemble q.plm --runs 9 --seed 1 --device cpu --times";
    folder.succeeds(&format!("{line} 1,3 --shard 0/2 -o 0.shard"));
    for (other, key) in [("2,3", "`times`"), ("1,3 --covariance", "`covariance`")] {
        folder.succeeds(&format!("{line} {other} --shard 1/2 -o 1.shard"));
        folder.fails("merge 0.shard 1.shard", key);
    }
}

#[test]
fn paths_are_the_runs_in_order_across_blocks() {
    for device in DEVICES {
        // Over 2^22 values.
        let runs = ensemble(QUEUE).device(device).runs(21_000).points(101);
        let mut bytes = Vec::new();
        let found = runs.write_paths(PathFormat::Npy, &mut bytes).unwrap();
        let (header, values) = bytes.split_at(128);
        assert!(String::from_utf8_lossy(header).contains("'shape': (21000, 101, 2)"));
        let values = values.chunks(8).map(|it| f64::from_le_bytes(it.try_into().unwrap()));
        assert!(values.eq(runs.trajectories().unwrap().values), "{device}");
        let plain = runs.run().unwrap();
        assert_eq!((found.series, found.execution.events), (plain.series, plain.execution.events));
    }
}

#[test]
fn a_file_of_paths_has_the_rows_of_each_trace() {
    let folder = Folder::new();
    for device in DEVICES {
        let flags = format!("q.plm --seed 4 --times 0.25,1,7 --device {device}");
        let mut expected = String::from("run,time,observable,value\n");
        for run in 0..3 {
            let rows = folder.succeeds(&format!("trace {flags} --run {run}"));
            expected.extend(rows.lines().skip(1).map(|row| format!("{run},{row}\n")));
        }
        for more in [" --prior", " --quantiles 0.5", " --covariance", ""] {
            let line = format!("ensemble {flags} --runs 3{more}");
            assert_eq!(folder.json(&format!("{line} --paths p.csv")), folder.json(&line));
        }
        folder.succeeds(&format!("ensemble {flags} --runs 3 --paths p.csv.gz"));
        let (packed, mut unpacked) = (folder.read("p.csv.gz").unwrap(), String::new());
        flate2::read::GzDecoder::new(&packed[..]).read_to_string(&mut unpacked).unwrap();
        assert_eq!(unpacked, expected);
        assert_eq!(folder.read("p.csv").unwrap(), expected.as_bytes());
    }
}

#[test]
fn paths_that_cannot_be_written_are_an_error() {
    let error = ensemble(QUEUE).runs(9).write_paths(PathFormat::Csv, &mut [0; 99][..]).unwrap_err();
    assert_eq!(error.code(), "E002");
    let journal = paloma_gpu::Journal::new();
    let journalled = ensemble(QUEUE).journal(&journal).write_paths(PathFormat::Csv, io::sink());
    assert_eq!(journalled.unwrap_err().code(), "E402");

    let folder = Folder::new();
    folder.write("p.csv", "earlier");
    folder.fails("ensemble q.plm --observe 1/#X --paths p.csv", "E504");
    assert_eq!(folder.read("p.csv").unwrap(), b"earlier");
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 2);
}

#[test]
fn outputs_that_do_not_go_together_are_refused_by_name() {
    let folder = Folder::new();
    for (line, words) in [
        ("ensemble q.plm --distribution --covariance", "--covariance"),
        ("ensemble q.plm --distribution --quantiles 0.5", "--quantiles"),
        ("ensemble q.plm --covariance --steady", "--steady"),
        ("ensemble q.plm --covariance --points 1e6", "E404"),
        ("ensemble q.plm --paths p.txt", ".csv.gz"),
        ("ensemble q.plm --paths p.csv -o ./p.csv", "different files"),
        ("ensemble q.plm --paths p.csv --sweep k=1,2", "--sweep"),
        ("ensemble q.plm --paths p.csv --checkpoint c", "--checkpoint"),
        ("submit --shards 2 -o a.csv ensemble q.plm --paths p.csv", "--paths"),
        ("trace q.plm --events --method tau", "`tau`"),
        ("trace q.plm --events --method agents", "`agents`"),
        ("trace q.plm --events --times 1", "--times"),
    ] {
        folder.fails(line, words);
    }
    let runs = ensemble(QUEUE).distributions(true);
    assert_eq!(runs.clone().covariances(true).run().unwrap_err().code(), "E402");
    assert_eq!(runs.steady().unwrap_err().code(), "E402");
}

#[test]
fn events_add_up_to_the_samples_of_the_same_run() {
    let text = "species X; rule come: 0 -> X @ 30; rule go: X -> 0 @ #X; rule die: X -> 0 @ #X;
        at 1: X = #X + 100; until 2;";
    for device in DEVICES {
        let runs = ensemble(text).device(device);
        let found = runs.trace_events(5).unwrap();
        assert!(found.warnings.is_empty() && found.events.len() > 100, "{device}");
        // A sample at an event's time shows it, and one just before does not.
        let times = found.iter().flat_map(|(time, _)| [time.next_down(), time]).chain([2.0]);
        let trace = runs.times(times).trace(5).unwrap();
        for (&time, &count) in trace.times.iter().zip(&trace.series[0].1) {
            let so_far = found.iter().take_while(|event| event.0 <= time);
            let net: f64 = so_far.map(|event| if event.1 == "come" { 1.0 } else { -1.0 }).sum();
            assert_eq!(count, net + if time >= 1.0 { 100.0 } else { 0.0 }, "{device} at {time}");
        }
    }
}

#[test]
fn events_are_poisson_processes_under_every_algorithm() {
    // Two actions with one change, and one with none.
    let text = "species X; for i in 1..2: rule come[i]: 0 -> X @ 100 * i;
        rule idle: X -> X @ if #X > 0 then 300 else 0; at 0: X = 1; until 2;";
    let algorithms = ALGORITHMS.into_iter().filter(|it| *it != paloma_gpu::Algorithm::Walkers);
    for (algorithm, device) in algorithms.flat_map(|it| DEVICES.map(|device| (it, device))) {
        let found = ensemble(text).algorithm(algorithm).device(device).trace_events(0).unwrap();
        assert_eq!((found.execution.algorithm, found.execution.device), (algorithm, device));
        for (name, rate) in [("come[1]", 100.0), ("come[2]", 200.0), ("idle", 300.0)] {
            let own = Vec::from_iter(found.iter().filter(|it| it.1 == name).map(|it| it.0));
            let count = own.len() as f64;
            assert!((count - 2.0 * rate).abs() < LIMIT * (2.0 * rate).sqrt(), "{name}: {count}");
            // Half of the waits are below the exponential law's median.
            let short = own.windows(2).filter(|pair| (pair[1] - pair[0]) * rate < 2f64.ln());
            let excess = short.count() as f64 - (count - 1.0) / 2.0;
            assert!(excess.abs() < LIMIT * count.sqrt() / 2.0, "{algorithm} on {device}: {name}");
        }
    }
}

#[test]
fn events_of_another_path_come_with_a_warning() {
    let runs = Ensemble::new(&Model::load("models/sensors.plm").unwrap()).seed(3).until(1.0);
    let runs = runs.device(Device::Cpu);
    let (found, plain) = (runs.trace_events(0).unwrap(), runs.trace(0).unwrap());
    assert_ne!(found.events.len() as u64, plain.execution.events);
    assert_eq!(found.warnings[0].code(), "W140");
}

#[test]
fn a_failed_or_idle_run_gives_its_events_so_far() {
    let folder = Folder::new();
    folder.write("bad.plm", "species X; rule come: 0 -> X @ 250 - 100 * #X; until 99;");
    folder.write("idle.plm", "species X = 1; until 1;");
    for device in DEVICES {
        let flags = format!("--events --seed 1 --device {device} --format csv -o a.svg");
        let (status, out, err) = folder.run(&format!("trace bad.plm {flags}"));
        assert!(status == 1 && err.contains("E501"), "{err}");
        assert!(out.starts_with("time,action\n") && out.matches(",come\n").count() == 2, "{out}");
        assert_eq!(folder.succeeds(&format!("trace idle.plm {flags}")), "time,action\n");
    }
}
