//! What each command reports.

use std::fs;
use std::process::Command;

use serde_json::Value;

use super::{SIR, command, json, outcome, succeeds};

#[test]
fn check_gives_the_size_and_the_algorithm_with_its_reason() {
    let out = succeeds("check models/ring_sis.plm --set m=100").0;
    assert!(
        out.contains("200 populations, 600 transitions") && out.contains("walkers, because"),
        "{out}"
    );
    assert_eq!(json("check models/sir.plm")["algorithm"], "direct");
    let (status, _, err) = outcome(&mut command("check models/sensors.plm --algorithm direct"));
    assert!(status == 1 && err.contains("is a broadcast"), "{err}");
}

#[test]
fn compile_writes_versioned_tables_and_a_shader() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(outcome(command("compile models/sir.plm -o").arg(folder.path().join("new"))).0, 0);
    let read = |name: &str| fs::read_to_string(folder.path().join("new").join(name)).unwrap();
    let tables: Value = serde_json::from_str(&read("tables.json")).unwrap();
    assert_eq!((&tables["format_version"], &tables["initial"]), (&1.into(), &[999, 1, 0].into()));
    assert_eq!(tables["steps"][0]["rate"]["bilinear"][0], 1e-4);
    assert!(read("shader.wgsl").contains("fn advance("));
}

#[test]
fn every_method_gives_the_same_keys_for_measures() {
    for line in ["solve", "moments", "ensemble --until 200 --runs 200 --seed 1"] {
        let line = format!(
            "{line} models/client_server.pepa --set clients=1 --set servers=1 --set fail=0 --steady --response Waiting"
        );
        let report = json(&line);
        assert!(
            report["response_time"]["Waiting"].is_f64() && report["throughput"]["think"].is_f64(),
            "{line}"
        );
        assert_eq!(report["population"]["Busy"], report["utilisation"]["Busy"]);
        assert!(succeeds(&line).0.starts_with("measure,name,value"));
    }
    let passage = "solve models/client_server.pepa --set clients=1 --passage-from request --passage-to answer,fail";
    assert_eq!(json(passage)["passage"]["to"], serde_json::json!(["answer", "fail"]));
    assert!(succeeds(passage).0.starts_with("time,cdf,density\n0,0,"));
}

#[test]
fn structure_has_its_keys_its_files_and_its_status() {
    let report = json("structure models/sir.plm");
    assert_eq!((&report["rank"], &report["deadlock"]["verdict"]), (&2.into(), &"reachable".into()));
    assert_eq!(
        report["invariants"],
        serde_json::json!([{"weights": {"S": 1, "I": 1, "R": 1}, "value": 1000}])
    );
    assert!(succeeds("structure models/sir.plm").0.contains("  S + I + R = 1000\n"));

    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("a.pnml", "<?xml"),
        ("a.DOT", "digraph"),
        ("a.csv", "activity,place,pre,post,change\ninfect,S,1,0,-1\n"),
    ];
    for (name, start) in files {
        let path = folder.path().join(name);
        assert_eq!(outcome(command("structure models/sir.plm -o").arg(&path)).0, 0);
        assert!(fs::read_to_string(path).unwrap().starts_with(start));
    }

    let compare = |servers: u32| {
        let model = "models/client_server.pepa";
        let line = format!(
            "structure {model} --set clients=3 --set servers=1 --compare {model} --compare-set clients=4 --compare-set servers={servers}"
        );
        outcome(&mut command(&line)).0
    };
    assert_eq!([1, 2].map(compare), [0, 3]);
}

#[test]
fn the_bikes_tutorial_runs_as_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let page = include_str!("../../../docs/bikes.md")
        .split("```sh\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let (page, city) = (page.replace("\\\n", ""), folder.path().join("city.json"));
    let run = |line: &str| {
        let words = line
            .split_whitespace()
            .skip(1)
            .map(|word| if word == "city.json" { city.to_str().unwrap() } else { word });
        let (status, out, err) =
            outcome(Command::new(env!("CARGO_BIN_EXE_paloma-gpu")).args(words));
        assert!(status == 0 && !err.contains("warning"), "{line}: {err}");
        out.lines().next().unwrap_or_default().to_owned()
    };
    let headers = [
        "",
        "station,name,measure,mean,sd,low,high",
        "station,name,measure,mean,sd,low,high,base,change,change_low,change_high",
        "station,name,horizon,method,bikes,docks,mean,sd,p_bike,p_dock",
        "method,horizon,pairs,forecasts,rmse,bike_score,slot_score",
    ];
    assert_eq!(page.lines().map(run).collect::<Vec<_>>(), headers);
}

/// The property is one argument, whatever its blanks.
fn asking(property: &str, flags: &str) -> (i32, String, String) {
    outcome(command("query models/sir.plm").arg(property).args(flags.split(' ')))
}

#[test]
fn a_query_reports_its_value_interval_and_verdict() {
    let report = |property, flags: &str| {
        let (status, out, _) = asking(property, &format!("{flags} --format json"));
        (status, serde_json::from_str::<Value>(&out).unwrap())
    };
    let (status, exact) = report("P=? [ X #R == 1 ]", "--engine exact");
    let due = 0.01 / (0.01 + 0.0999);
    assert!(status == 0 && (exact["value"].as_f64().unwrap() - due).abs() < 1e-12);
    assert!(exact.get("interval").is_none() && exact.get("holds").is_none());

    let (_, estimate) =
        report("P=? [ X #R == 1 ]", "--seed 1 --precision 0.003 --confidence 0.999");
    let [low, high] = [0, 1].map(|end| estimate["interval"][end].as_f64().unwrap());
    assert!(low < due && due < high && high - low < 0.006, "{estimate}");

    for (property, status, holds) in [
        ("P<0.2 [ X #R == 1 ]", 0, true.into()),
        ("P>=0.2 [ X #R == 1 ]", 3, false.into()),
        ("P>0.091 [ X #R == 1 ]", 3, Value::Null),
    ] {
        let found = report(property, "--seed 1 --runs 1000");
        assert_eq!((found.0, &found.1["holds"]), (status, &holds), "{property}");
    }
    let (status, _, err) = asking("P=? [ F<=1 #X > 0 ]", "--quiet");
    assert!(status == 1 && err.contains("property:1:13"), "{err}");
    assert_eq!(asking("P=? [ F<=1 S ]", "--engine fluid").0, 2);
    let passage = asking("P=? [ F<=10 #I == 0 ]", "--passage --points 3 --seed 1").1;
    assert!(passage.starts_with("property,time,value,low,high\n") && passage.lines().count() == 4);
}

#[test]
fn properties_come_from_a_file() {
    let rows = |line: &str| json(line)["results"].clone();
    let found = rows("query models/members.plm models/members.props --agent Absent --engine fluid");
    assert_eq!((found.as_array().unwrap().len(), &found[0]["property"]), (6, &"fares".into()));
    assert_eq!(
        rows(
            "query models/members.plm --properties models/members.props --agent Absent --engine fluid"
        ),
        found
    );
    let (status, _, err) = outcome(&mut command("query models/sir.plm missing.props"));
    assert!(status == 1 && err.contains("E001"), "{err}");
}

#[test]
fn every_command_runs_a_reduced_model() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("small.plm").display().to_string();
    let aim = "models/ring_sis.plm --until 2";
    let report = json(&format!("reduce {aim} --target I(7) --error 5% -o {path}"));
    let rows = report["results"].as_array().unwrap();
    assert_eq!(
        report["dropped_transitions"],
        rows.iter().filter(|row| row["kept"] == false).count()
    );
    assert!(report["dropped_transitions"].as_u64() > Some(200) && rows.len() == 300);
    for line in
        ["check", "moments", "structure", "trace --seed 1 --run 0", "query P=?[F<=1#I(7)>9]"]
    {
        let (name, flags) = line.split_once(' ').unwrap_or((line, "--quiet"));
        succeeds(&format!("{name} {path} {flags}"));
    }
    let flags = "--runs 200 --seed 1 --points 3";
    let at_once = json(&format!("ensemble {aim} --observe I(7) --reduce {flags}"));
    assert_eq!(
        (&at_once["reduce"], at_once["results"].as_array().unwrap().len()),
        (&0.05.into(), 3)
    );
    assert!(
        at_once["events"].as_u64()
            < json(&format!("ensemble {aim} {flags}"))["events"].as_u64().map(|all| all / 2)
    );
}

#[test]
fn a_sweep_adds_a_column_for_each_parameter() {
    let folder = tempfile::tempdir().unwrap();
    let (pairs, single) = (folder.path().join("pairs.csv"), folder.path().join("single.csv"));
    fs::write(&pairs, "beta;gamma\n0,0001;0,01\n0,0001;0,02\n0,0002;0,01\n0,0002;0,02\n").unwrap();
    fs::write(&single, "gamma\n0.01\n0.02\n").unwrap();
    let grid = succeeds(&format!("{SIR} --sweep beta=1e-4..2e-4:2 --sweep gamma=0.01,0.02")).0;
    assert!(
        grid.starts_with("beta,gamma,time,observable,mean,sd,stderr,runs\n0.0001,0.01,0,S,999,")
            && grid.lines().count() == 37
    );
    assert_eq!(succeeds(&format!("{SIR} --sweep {}", pairs.display())).0, grid);
    assert_eq!(
        succeeds(&format!("{SIR} --sweep beta=1e-4,2e-4 --sweep {}", single.display())).0,
        grid
    );

    let servers = "models/content_adaptation.pepa --sweep M=1..2";
    let lines = [
        (format!("moments {servers} --order 1 --until 1"), "M,time,observable,mean,sd\n1,0,"),
        (format!("solve {servers} --steady --measures"), "M,measure,name,value\n1,"),
        (
            format!("ensemble {servers} --steady --until 50 --runs 50"),
            "M,measure,name,value,stderr,low,high\n1,",
        ),
        (format!("query {servers} S=?[#PDE_1>0] --engine exact"), "M,property,value,states\n1,"),
    ];
    lines.iter().for_each(|(line, start)| assert!(succeeds(line).0.starts_with(start), "{line}"));
    let report = json(&lines[1].0);
    assert_eq!(
        (&report["sweep"][0]["states"], &report["sweep"][1]["parameters"]["M"]),
        (&15.into(), &2.0.into())
    );
    assert_eq!(outcome(&mut command(&format!("{SIR} --sweep beta=1,2 --set beta=1"))).0, 2);
}

#[test]
fn inference_writes_its_posterior_particles_and_predictions() {
    let folder = tempfile::tempdir().unwrap();
    let [particles, bands] = ["particles.csv", "bands.csv"].map(|name| folder.path().join(name));
    let line = "infer models/sir_priors.plm --data models/outbreak.csv --runs 1e4 --seed 1";
    let report = json(&format!(
        "{line} --particles {} --predictive {}",
        particles.display(),
        bands.display()
    ));
    for (name, truth) in [("beta", 1e-4), ("gamma", 0.01)] {
        let [mean, sd, low, high] = ["mean", "sd", "q0.025", "q0.975"]
            .map(|key| report["posterior"][name][key].as_f64().unwrap());
        assert!(
            low < mean && mean < high && (mean - truth).abs() < 3.0 * sd && sd < 0.1 * truth,
            "{report}"
        );
    }
    let particles = fs::read_to_string(particles).unwrap();
    assert!(particles.starts_with("beta,gamma,weight\n") && particles.lines().count() == 501);
    assert!(
        fs::read_to_string(bands)
            .unwrap()
            .starts_with("time,observable,observed,q0.025,q0.5,q0.975\n")
    );
    assert_eq!(json("ensemble models/sir_priors.plm --prior --runs 100 --points 2")["prior"], true);
    let ranked = succeeds("sensitivity models/sir.plm --observe R --runs 1000").0;
    assert!(ranked.starts_with(
        "time,observable,rank,parameter,derivative,stderr,elasticity,low,high,from,to\n250,R,1,"
    ));
}
