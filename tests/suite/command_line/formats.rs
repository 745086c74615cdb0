//! What a result looks like in each format, and where it goes.

use std::fs;

use serde_json::Value;

use super::{SIR, command, json, outcome, succeeds};

#[test]
fn a_pipe_gets_csv_and_standard_error_one_closing_line() {
    let (out, err) = succeeds(&format!("{SIR} --device cpu --quantiles 0.05,0.5"));
    let lines: Vec<_> = out.lines().collect();
    assert_eq!(
        lines[..2],
        ["time,observable,mean,sd,stderr,runs,q0.05,q0.5", "0,S,999,0,0,1000,999,999"]
    );
    assert_eq!((lines.len(), err.lines().count()), (10, 1));
    assert!(
        ["1,000 runs", "on cpu", "algorithm direct", "seed 1,", "events/s"]
            .iter()
            .all(|part| err.contains(part))
    );
    assert_eq!(
        succeeds(&format!("{SIR} --device cpu --quantiles 0.05,0.5 --quiet")),
        (out, String::new())
    );
}

#[test]
fn json_holds_the_same_rows_and_all_that_repeats_the_run() {
    let line =
        "ensemble models/sir.plm --runs 200 --points 3 --set beta=2e-4 --observe share=#I/1000";
    let report = json(line);
    assert_eq!((&report["format_version"], &report["method"]), (&1.into(), &"ssa".into()));
    assert_eq!(
        (&report["parameters"]["beta"], &report["version"]),
        (&2e-4.into(), &env!("CARGO_PKG_VERSION").into())
    );
    assert_eq!(report["model_hash"].as_str().unwrap().len(), 64);

    let again =
        format!("{line} --seed {} --device {}", report["seed"], report["device"].as_str().unwrap());
    assert_eq!(json(&again), report);
    let csv = succeeds(&again).0;
    let last: Vec<_> = csv.lines().last().unwrap().split(',').collect();
    let row = &report["results"][2];
    assert_eq!(
        (last[1], last[3].parse().ok()),
        (row["observable"].as_str().unwrap(), row["sd"].as_f64())
    );
    assert_ne!(json(line)["seed"], report["seed"]);
}

#[test]
fn a_table_is_aligned_and_a_name_with_a_comma_is_quoted() {
    let line = "trace models/bikes.plm --until 1e-9 --points 2 --seed 1 --observe Bike(2,1) --observe third=#Bike/3";
    assert_eq!(succeeds(line).0.lines().nth(1), Some("0,\"Bike(2,1)\",10"));
    let table = succeeds(&format!("{line} --format table")).0;
    assert_eq!(
        table.lines().take(3).collect::<Vec<_>>(),
        ["time  observable    value", "   0  Bike(2,1)        10", "   0  third       53.3333",]
    );
}

#[test]
fn an_approximate_method_is_named_with_its_settings() {
    let line = format!("{SIR} --method hybrid --epsilon 0.01 --threshold 500");
    assert!(succeeds(&line).1.contains("method hybrid (approximate"));
    let report = json(&line);
    assert_eq!(
        [&report["method"], &report["epsilon"], &report["threshold"]],
        [&"hybrid".into(), &0.01.into(), &Value::from(500)]
    );
    for flags in ["--epsilon 0.01", "--method tau --threshold 5", "--method tau --epsilon 1"] {
        assert_eq!(outcome(&mut command(&format!("{SIR} {flags}"))).0, 2, "{flags}");
    }
}

#[test]
fn fixed_steps_are_named_with_their_length() {
    let line = format!("{SIR} --method binomial --dt 0.5");
    assert!(succeeds(&line).1.contains("method binomial (approximate)"));
    let report = json(&line);
    assert_eq!(
        ["method", "dt", "epsilon", "algorithm"].map(|key| report[key].to_string()),
        ["\"binomial\"", "0.5", "null", "null"]
    );
    for flags in ["--dt 1", "--method binomial", "--method binomial --dt 0"] {
        assert_eq!(outcome(&mut command(&format!("{SIR} {flags}"))).0, 2, "{flags}");
    }
}

#[test]
fn analyses_write_their_fixed_columns_and_keys() {
    let model = "models/dimerisation.xml";
    let (out, err) = succeeds(&format!("moments {model} --until 1 --points 2 --order 1"));
    assert!(
        out.starts_with("time,observable,mean,sd\n0,")
            && out.ends_with(",\n")
            && err.contains("mean field")
    );
    let report =
        json(&format!("moments {model} --steady --order 3 --closure normal --neighbourhood 1"));
    assert_eq!((&report["equations"], &report["stability"]), (&9.into(), &"stable".into()));
    assert!(succeeds(&format!("moments {model} --equations")).0.contains("d Cov[M, D]/dt = "));

    let exact = json(&format!("solve {model} --steady"));
    let (population, throughput) = (&exact["population"], exact["throughput"].as_object().unwrap());
    let rates: Vec<_> = throughput.values().map(|rate| rate.as_f64().unwrap()).collect();
    assert!(
        exact["states"].as_u64() > Some(1)
            && exact["deadlock"] == false
            && (rates[0] - rates[1]).abs() < 1e-9
    );
    let mean = report["results"][0]["mean"].as_f64().unwrap();
    assert!((population["M"].as_f64().unwrap() / mean - 1.0).abs() < 1e-4);
    assert!(
        succeeds(&format!("solve {model} --until 1 --distribution"))
            .0
            .starts_with("time,observable,value,probability\n")
    );
}

#[test]
fn one_run_has_an_empty_spread() {
    assert_eq!(succeeds("ensemble models/sir.plm --runs 1").0.lines().nth(1), Some("0,S,999,,,1"));
    assert!(json("ensemble models/sir.plm --runs 1")["results"][0]["sd"].is_null());
}

#[test]
fn files_are_written_by_extension_and_nothing_else_is_left() {
    let folder = tempfile::tempdir().unwrap();
    let (csv, json) = (folder.path().join("a.csv"), folder.path().join("b.JSON"));
    let (status, out, _) = outcome(command(SIR).arg("-o").arg(&csv).arg("-o").arg(&json));
    assert_eq!((status, out.as_str(), fs::read_dir(&folder).unwrap().count()), (0, "", 2));
    assert_eq!(fs::read_to_string(&csv).unwrap(), succeeds(SIR).0);
    assert_eq!(fs::read_to_string(&json).unwrap(), succeeds(&format!("{SIR} --format json")).0);

    let before = fs::read(&csv).unwrap();
    assert_eq!(outcome(command(&format!("{SIR} --observe x=1/#R")).arg("-o").arg(&csv)).0, 1);
    assert_eq!((fs::read(&csv).unwrap(), fs::read_dir(&folder).unwrap().count()), (before, 2));
}

#[test]
fn json_never_goes_to_a_file_that_is_named_for_another_format() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.CSV");
    for line in [
        &format!("{SIR} --shard 0/2"),
        "moments models/sir.plm --equations",
        "bikes fit --trips models/city/trips.csv.gz --timezone UTC",
    ] {
        let (status, _, err) = outcome(command(line).arg("-o").arg(&path));
        assert!(status == 2 && err.contains("writes JSON") && !path.exists(), "{line}: {err}");
    }
}
