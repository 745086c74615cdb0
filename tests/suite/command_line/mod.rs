//! The binary, as scripts and people use it.

mod commands;
mod formats;
mod process;

use std::process::{Command, Output};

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
