//! The binary, as scripts and people use it.

use std::fs;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

const SIR: &str = "ensemble models/sir.plm --runs 1e3 --points 3 --seed 1";

fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_paloma-gpu"));
    command.args(line.split(' '));
    command
}

/// The exit status, standard output and standard error.
pub fn outcome(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

fn succeeds(line: &str) -> (String, String) {
    let (status, out, err) = outcome(&mut command(line));
    assert_eq!(status, 0, "{line}: {err}");
    (out, err)
}

fn json(line: &str) -> Value {
    serde_json::from_str(&succeeds(&format!("{line} --format json")).0).unwrap()
}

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
fn a_disagreement_exits_with_3_and_still_prints_its_table() {
    let model = "models/dimerisation.xml";
    let line =
        format!("validate {model} --until 5 --runs 2000 --seed 1 --device cpu --against {model}");
    assert_eq!(json(&line)["agree"], true);
    let (status, out, err) = outcome(&mut command(&format!("{line} --set split.k=9")));
    assert!(
        status == 3 && out.contains("cpu,disagrees,2000,") && err.contains("0 of 2"),
        "{out}{err}"
    );
}

#[test]
fn single_agents_run_only_on_the_cpu() {
    assert!(succeeds(&format!("{SIR} --method agents")).1.contains("method agents, seed 1"));
    assert_eq!(outcome(&mut command(&format!("{SIR} --method agents --device gpu"))).0, 2);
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
fn an_unwritable_path_is_reported_before_the_work() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("folder.csv")).unwrap();
    fs::write(path("rate.csv"), "k,rate\n1,2\n").unwrap();
    fs::write(
        path("m.plm"),
        "data r = csv(\"rate.csv\"); species X = 0; rule a: 0 -> X @ r(1); until 1e3;",
    )
    .unwrap();
    for target in ["missing/out.csv", "folder.csv", "rate.csv"] {
        let (status, _, err) =
            outcome(command("ensemble --runs 1e12").arg(path("m.plm")).arg("-o").arg(path(target)));
        assert!(status == 1 && err.contains("E002") && err.contains(target), "{err}");
    }
}

#[test]
fn bad_usage_exits_with_2() {
    let flags = [
        "--runs 0",
        "--runs 1.5",
        "--points 1",
        "--until -1",
        "--quantiles 2",
        "--set beta",
        "--set beta=nan",
        "--threads 0",
        "-o out.txt",
        "--device cpu --adapter 0",
    ];
    for flag in flags {
        assert_eq!(
            outcome(&mut command(&format!("ensemble models/sir.plm {flag}"))).0,
            2,
            "{flag}"
        );
    }
    assert_eq!(outcome(&mut command("explain E999")).0, 2);
}

#[test]
fn a_bad_model_exits_with_1_and_a_located_error_that_explain_knows() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("typo.plm");
    fs::write(&path, "param beta = 1;\nspecies X = 1;\nrule r: X -> 0 @ btea * #X;\n").unwrap();
    for name in ["check", "ensemble", "trace"] {
        let (status, out, err) = outcome(command(name).arg(&path));
        assert!(
            status == 1
                && out.is_empty()
                && err.contains("typo.plm:3:18")
                && err.contains("`beta`"),
            "{err}"
        );
        assert!(!err.contains('\u{1b}'));
        assert!(succeeds(&format!("explain {}", &err[6..10])).0.starts_with(&err[6..10]));
    }
    for line in [
        "check missing.plm",
        "check models/sir.plm --set btea=1",
        "check models/sir.plm --observe x=#Q",
    ] {
        assert_eq!(outcome(&mut command(line)).0, 1, "{line}");
    }
}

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
fn without_an_adapter_auto_takes_the_cpu_and_gpu_gives_advice() {
    let without = |line: &str| {
        let drivers = [
            ("WGPU_BACKEND", "vulkan"),
            ("VK_ICD_FILENAMES", "none.json"),
            ("VK_DRIVER_FILES", "none.json"),
        ];
        outcome(command(line).envs(drivers))
    };
    let (status, _, err) = without(SIR);
    assert!(
        status == 0 && err.contains("on cpu") && err.contains("no GPU adapter was found"),
        "{err}"
    );
    let (status, _, err) = without(&format!("{SIR} --device gpu"));
    assert!(status == 1 && err.contains("E601") && err.contains("--device cpu"), "{err}");
    assert!(without("devices").1.contains("takes the cpu"));
}

#[test]
fn a_software_adapter_is_used_only_when_asked_for_and_is_called_that() {
    let software =
        json("devices")["adapters"][0]["software"].as_bool().expect("the tests need a GPU adapter");
    let (auto, asked) = (succeeds(SIR).1, succeeds(&format!("{SIR} --device gpu")).1);
    assert_eq!(
        (auto.contains("on cpu"), auto.contains("software")),
        (software, software),
        "{auto}"
    );
    assert_eq!(
        (asked.contains("on gpu"), asked.contains("software adapter")),
        (true, software),
        "{asked}"
    );
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut child = command("ensemble models/sir.plm --runs 9 --points 1e5 --quiet");
    let mut child = child.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[cfg(unix)]
#[test]
fn ctrl_c_exits_with_130_and_no_result() {
    use std::io::{BufRead, BufReader};

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("runaway.plm");
    fs::write(&path, "param unused = 1; species X = 10; rule split: X -> 2 X @ #X; until 60;")
        .unwrap();
    for device in ["cpu", "gpu"] {
        let mut child = command(&format!("ensemble --device {device}"));
        let mut child =
            child.arg(&path).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The warning shows that the program has started, and so handles the signal.
        let mut errors = BufReader::new(child.stderr.take().unwrap());
        errors.read_line(&mut String::new()).unwrap();
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -INT {}", child.id()))
                .status()
                .unwrap()
                .success()
        );
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stdout), (Some(130), Vec::new()), "{device}");
    }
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
    let page = include_str!("../../docs/bikes.md")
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

#[test]
fn a_flag_leaves_the_command_its_own_words() {
    let rest = "--runs 9 --points 2 --seed 1 --device cpu -q";
    let due = succeeds(&format!("ensemble models/sir.plm {rest} --reduce")).0;
    for flag in ["--reduce", "--reduce 0.05", "--reduce=0.05"] {
        assert_eq!(succeeds(&format!("ensemble {flag} ./models/sir.plm {rest}")).0, due, "{flag}");
    }
    succeeds(&format!("query models/sir.plm --reduce P=?[F<=9#R>0] {rest}"));
    let (status, _, err) = outcome(&mut command("ensemble models/sir.plm --reduce 0,05"));
    assert!(status == 2 && err.contains("--reduce"), "{err}");

    let forecast = |files: &str| {
        succeeds(&format!("bikes forecast {files} --station S1 --horizon 10 --method queue")).0
    };
    let (city, status) = ("tests/stored/1/city.json", "--status models/city/status.csv.gz");
    assert_eq!(forecast(&format!("{status} {city}")), forecast(&format!("{city} {status}")));
}

#[test]
fn warnings_depend_on_what_is_asked() {
    let folder = tempfile::tempdir().unwrap();
    let model = "param scale = 2; species C max 30; rule a: 0 -> C @ 1; for d in 1..2: at d: C = 0; until 2;";
    fs::write(folder.path().join("m.plm"), model).unwrap();
    fs::write(folder.path().join("m.props"), "P=? [ F<=1 #C > scale ]").unwrap();
    let warnings = |line: &str| {
        let (status, _, err) = outcome(command(line).current_dir(folder.path()));
        assert_eq!(status, 0, "{line}: {err}");
        ["W103", "W130"].map(|code| err.contains(code))
    };
    for name in ["ensemble --runs 9", "trace", "sensitivity --runs 40", "validate --runs 99"] {
        assert_eq!(warnings(&format!("{name} m.plm --device cpu")), [true, true], "{name}");
    }
    for name in ["moments", "solve"] {
        assert_eq!(
            warnings(&format!("{name} m.plm --observe x=#C/scale")),
            [false, true],
            "{name}"
        );
    }
    assert_eq!(warnings("solve m.plm --observe scale=#C --until 0.5"), [true, false]);
    for property in ["m.props", "P=?[F<=scale#C>1]"] {
        assert_eq!(warnings(&format!("query m.plm {property} --engine exact")), [false, false]);
    }
}
