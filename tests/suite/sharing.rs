//! Shards, checkpoints and partial results, through the command line.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::command_line::outcome;

const PROGRAM: &str = env!("CARGO_BIN_EXE_paloma-gpu");
const QUEUE: &str =
    "param k = 3 ~ gamma(3, 1), m = 1; data d = csv(\"d.csv\"); species X, Y(i in 1..m);
    rule come: 0 -> X @ k * d(1); rule go: X -> 0 @ #X; observe X = #X, root = sqrt(#X); until 9;";

/// A folder with some inputs.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("q.plm", QUEUE);
        desk.write("d.csv", "1,1.5");
        desk.write("points.csv", "k\n1\n2.5\n4\n");
        desk.write(
            "q.props",
            "reward r { in X: 1; on go: 2; } R=? [ C<=3 ] P>0.1 [ F<=2 #X > 5 ] S=? [ #X > 4 ]",
        );
        fs::copy("models/sir.plm", desk.0.path().join("sir.plm")).unwrap();
        desk
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.0.path().join(name)).ok()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(line.split(' ')).current_dir(&self.0);
        command
    }

    fn succeeds(&self, line: &str) -> String {
        let (status, out, err) = outcome(&mut self.command(line));
        assert_eq!(status, 0, "{line}: {err}");
        out
    }

    fn fails(&self, line: &str, status: i32, words: &str) {
        let found = outcome(&mut self.command(line));
        assert!(
            found.0 == status && found.1.is_empty() && found.2.contains(words),
            "{line}: {found:?}"
        );
    }

    /// The shards are merged in another order, where none of the inputs is.
    fn assert_merges(&self, line: &str) {
        let elsewhere = Self(tempfile::tempdir().unwrap());
        for index in 0..3 {
            self.succeeds(&format!("{line} --shard {index}/3 -o {index}.shard"));
            elsewhere
                .write(&format!("{index}.shard"), self.read(&format!("{index}.shard")).unwrap());
        }
        let whole = self.succeeds(&format!("{line} --format json -o page.html"));
        let merged = elsewhere.succeeds("merge 2.shard 0.shard 1.shard --format json -o page.html");
        assert!(merged == whole && elsewhere.read("page.html") == self.read("page.html"), "{line}");
    }

    /// The runs of the first job that a checkpoint holds.
    fn saved(&self, name: &str) -> u64 {
        let file = self.read(name).map(|text| serde_json::from_str::<Value>(&text).unwrap());
        file.and_then(|file| file["contents"]["jobs"][0]["done"]["end"].as_u64()).unwrap_or(0)
    }
}

#[test]
fn merged_shards_are_the_unsharded_bytes() {
    let desk = Desk::new();
    let lines = [
        "ensemble q.plm --runs 1001 --points 4 --quantiles 0.1,0.5",
        "ensemble q.plm --runs 2 --method tau",
        "ensemble q.plm --runs 700 --prior --points 3 --quantiles 0.5 --observe z=k*#X",
        "ensemble q.plm --runs 200 --sweep points.csv --sweep m=1,2 --points 3 --quantiles 0.5",
        "ensemble q.plm --runs 100 --steady --sweep k=1,2",
        "query q.plm q.props --runs 1500 --sweep k=3,4",
        "query q.plm P=?[F<=2#X>5] --runs 500 --passage --points 5",
    ];
    for (device, line) in
        ["cpu", "gpu"].into_iter().flat_map(|device| lines.map(|line| (device, line)))
    {
        desk.assert_merges(&format!("{line} --seed 5 --device {device}"));
    }
    desk.assert_merges("ensemble q.plm --runs 99 --points 3 --method agents --seed 5");
}

#[test]
fn a_citys_days_merge_likewise() {
    let desk = Desk::new();
    for name in ["trips.csv.gz", "stations.csv", "status.csv.gz", "morning_truck.toml"] {
        desk.write(name, fs::read(format!("models/city/{name}")).unwrap());
    }
    desk.succeeds("bikes fit --trips trips.csv.gz --stations stations.csv --timezone Europe/London -o city.json");
    desk.fails("bikes simulate city.json --device gpu --gpu-memory 1K", 1, "E602");
    for device in ["cpu", "gpu"] {
        desk.assert_merges(&format!(
            "bikes simulate city.json --scenario morning_truck.toml --status status.csv.gz --to 10:00 --runs 20 --seed 1 --device {device}"
        ));
    }
}

#[test]
fn a_bad_set_of_shards_is_an_error_that_names_the_culprit() {
    let desk = Desk::new();
    let shard = |flags: &str| desk.succeeds(&format!("ensemble q.plm --device cpu {flags}"));
    (0..3)
        .for_each(|index| drop(shard(&format!("--runs 90 --seed 1 --shard {index}/3 -o {index}"))));
    desk.fails("merge 0 2", 1, "shard 1/3 is missing");
    desk.fails("merge 0 1 2 1", 1, "shard 1/3 is repeated");
    desk.fails("merge 0 1 absent", 1, "`absent`");
    desk.fails("merge 0 1 q.plm", 1, "`q.plm` is no shard");

    let text = desk.read("2").unwrap();
    let spoilt = [
        (text[..text.len() / 2].to_owned(), "truncated"),
        (String::new(), "truncated"),
        (text.replacen("\"values\":0", "\"values\":1", 1), "damaged"),
        (text.replacen("\"format_version\":1", "\"format_version\":2", 1), "format version 2"),
    ];
    for (text, words) in spoilt {
        desk.write("bad", text);
        desk.fails("merge 0 1 bad", 1, "`bad`");
        desk.fails("merge 0 1 bad", 1, words);
    }
    let strangers = [
        ("--runs 90 --seed 2 --shard 2/3", "seed"),
        ("--runs 91 --seed 1 --shard 2/3", "runs"),
        ("--runs 90 --seed 1 --shard 2/4", "number of shards"),
        ("--runs 90 --seed 1 --shard 2/3 --set k=2", "parameters"),
        ("--runs 90 --seed 1 --shard 2/3 --quantiles 0.5", "quantiles"),
    ];
    for (flags, setting) in strangers {
        shard(&format!("{flags} -o odd"));
        desk.fails(
            "merge odd 0 1",
            1,
            &format!("`odd` does not belong to `0`: they differ in `{setting}`"),
        );
    }
    desk.succeeds("ensemble q.plm --device gpu --runs 90 --seed 1 --shard 2/3 -o odd");
    desk.fails("merge 0 1 odd", 1, "`device`");
    desk.write("d.csv", "1,2");
    shard("--runs 90 --seed 1 --shard 2/3 -o odd");
    desk.fails("merge 0 1 odd", 1, "`model_hash`");

    desk.fails("ensemble q.plm --shard 0/2 -o x", 2, "--seed");
    desk.fails("ensemble q.plm --shard 2/2 --seed 1 -o x", 2, "count from 0");
    desk.fails("ensemble q.plm --shard 0/2 --seed 1", 2, "-o FILE");
    desk.fails("ensemble q.plm --shard 0/2 --seed 1 -o d.csv", 2, "writes JSON");
    desk.write("e.plm", QUEUE.replace("d.csv", "d.txt"));
    desk.write("d.txt", "1,2");
    desk.fails("ensemble e.plm --shard 0/2 --seed 1 -o d.txt", 1, "one of the inputs");
    desk.fails("ensemble q.plm --checkpoint q.plm", 1, "no shard or checkpoint");
    desk.fails("query q.plm q.props --shard 0/2 --seed 1 --precision 0.1 -o x", 2, "--runs");
    assert_eq!(desk.read("q.plm").unwrap(), QUEUE);
}

#[test]
fn a_shard_that_cannot_use_the_gpu_that_slurm_gave_it_fails() {
    let desk = Desk::new();
    let task = |flags: &str| {
        let line = format!("ensemble q.plm --runs 9 --seed 1 --shard 0/2 -o 0.shard{flags}");
        let drivers = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, "none.json"));
        let node = [("WGPU_BACKEND", "vulkan"), ("SLURM_JOB_GPUS", "2")];
        outcome(desk.command(&line).envs(drivers).envs(node))
    };
    let (status, _, err) = task("");
    assert!(status == 1 && err.contains("no driver") && desk.read("0.shard").is_none(), "{err}");
    assert_eq!([" --device cpu", " --method agents"].map(|flags| task(flags).0), [0, 0]);
}

/// `scripts/test-slurm` has the real scheduler, but only one cluster.
#[cfg(unix)]
#[test]
fn submit_follows_the_cluster_and_the_checkpoints_and_reads_the_files_first() {
    let desk = Desk::new();
    let sbatch = "#!/bin/sh\n{ echo \"$@\"; cat; } >>calls
        case \"$*\" in *--quiet* | *--test-only*) ;; *) echo '4242;gpu' ;; esac\n";
    // A file that this process had open for writing could be busy in another test's child.
    desk.write("sbatch.txt", sbatch);
    let mut install = Command::new("install");
    assert!(
        install.args(["sbatch.txt", "sbatch"]).current_dir(&desk.0).status().unwrap().success()
    );
    let submit = |line: &str| {
        desk.write("calls", "");
        let path = format!("{}:{}", desk.0.path().display(), std::env::var("PATH").unwrap());
        let line = format!("submit --shards 2 -o out.csv {line}");
        let (status, out, err) = outcome(desk.command(&line).env("PATH", path));
        (status, out + &err, desk.read("calls").unwrap())
    };
    let (status, said, calls) = submit("--sbatch=--quiet ensemble q.plm");
    assert!(status == 0 && said.starts_with("4242 4242\n") && !calls.contains("--seed"), "{said}");
    for option in ["--dependency=afterok:4242 ", "--kill-on-invalid-dep=yes", "--clusters=gpu"] {
        assert!(calls.contains(option), "{calls}");
    }
    assert!(submit("--sbatch=--test-only ensemble q.plm").1.contains("no job number"));

    let journal = paloma_gpu::Journal::shard(1, 2).unwrap();
    journal.note("seed", "77");
    desk.write("out.csv.shards/1.checkpoint", journal.to_bytes());
    assert!(submit("ensemble q.plm").2.contains("'--seed=77'"));
    let slips = [
        ("ensemble q.plm --seed 78", "another seed"),
        ("ensemble absent.plm", "absent.plm"),
        ("ensemble q.plm --sweep absent=1,2", "absent"),
        ("query q.plm absent.props", "absent.props"),
        ("bikes simulate absent.json", "absent.json"),
    ];
    for (line, words) in slips {
        let (status, said, calls) = submit(line);
        assert!(status != 0 && said.contains(words) && calls.is_empty(), "{line}: {said}");
    }
}

#[cfg(unix)]
fn signal(child: &Child, name: &str) {
    let line = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

fn start(mut command: Command) -> Child {
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[cfg(unix)]
#[test]
fn killed_work_resumes_to_the_same_bytes() {
    for (device, signals) in [("cpu", &["KILL", "INT", "TERM"][..]), ("gpu", &["KILL", "INT"])] {
        let desk = Desk::new();
        let plain = format!(
            "ensemble sir.plm --runs 3e5 --points 3 --quantiles 0.5 --device {device} --format json"
        );
        let line = format!("{plain} --checkpoint work");
        for name in signals {
            // The first stretch is saved at once.
            let (before, began, mut child) =
                (desk.saved("work"), Instant::now(), start(desk.command(&line)));
            while desk.saved("work") <= before {
                assert!(
                    began.elapsed().as_secs() < 300 && child.try_wait().unwrap().is_none(),
                    "{device}"
                );
                std::thread::sleep(Duration::from_millis(2));
            }
            signal(&child, name);
            let output = child.wait_with_output().unwrap();
            assert!(!output.status.success() && output.stdout.is_empty(), "{device}, {name}");
        }
        let checkpoint = desk.read("work").unwrap();
        desk.fails(
            &format!("{line} --until 9"),
            1,
            "`work` does not belong to this work: they differ in `until`",
        );
        desk.fails("merge work", 1, "no finished shard");

        // No file may grow, as on a full disk. lavapipe keeps its memory in files, so it would fail first.
        if device == "cpu" {
            let mut full = Command::new("sh");
            full.args(["-c", "trap '' XFSZ; ulimit -f 1; exec \"$0\" \"$@\"", PROGRAM])
                .args(line.split(' '));
            let (status, _, err) = outcome(full.current_dir(&desk.0));
            assert!(status == 1 && err.contains("cannot write the checkpoint"), "{err}");
            assert_eq!(desk.read("work").unwrap(), checkpoint);
        }

        let resumed = desk.succeeds(&line);
        let seed = serde_json::from_str::<Value>(&resumed).unwrap()["seed"].clone();
        assert_eq!(resumed, desk.succeeds(&format!("{plain} --seed {seed}")));
        assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 5);
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_reports_the_runs_that_are_complete() {
    let desk = Desk::new();
    for device in ["cpu", "gpu"] {
        let line =
            format!("ensemble q.plm --points 3 --quantiles 0.5 --device {device} --format json");
        // A busy machine may need longer for its first runs.
        let out = [2, 8, 32].into_iter().find_map(|seconds| {
            let child = start(desk.command(&format!("{line} --runs 1e12")));
            std::thread::sleep(Duration::from_secs(seconds));
            signal(&child, "INT");
            let output = child.wait_with_output().unwrap();
            assert_eq!(output.status.code(), Some(130));
            serde_json::from_slice::<Value>(&output.stdout).ok()
        });
        let mut partial = out.unwrap();
        assert_eq!(partial.as_object_mut().unwrap().remove("partial"), Some(true.into()));
        for row in partial["results"].as_array_mut().unwrap() {
            assert_eq!(row.as_object_mut().unwrap().remove("partial"), Some(true.into()));
        }
        let whole =
            desk.succeeds(&format!("{line} --runs {} --seed {}", partial["runs"], partial["seed"]));
        assert_eq!(partial, serde_json::from_str::<Value>(&whole).unwrap());
    }
}
