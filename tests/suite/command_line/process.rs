//! Exit statuses, errors, warnings, signals and the choice of device.

use std::fs;
use std::process::{Command, Stdio};

use super::{SIR, command, json, outcome, succeeds};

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
    // So few runs are not worth a real GPU either.
    assert_eq!((auto.contains("on cpu"), auto.contains("software")), (true, software), "{auto}");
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
