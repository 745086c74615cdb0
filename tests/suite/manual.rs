//! The manual's commands, in a folder that has only what `examples` writes.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::command_line::outcome;

pub fn run(folder: &Path, words: &[&str]) -> (i32, String, String) {
    outcome(Command::new(env!("CARGO_BIN_EXE_paloma-gpu")).args(words).current_dir(folder))
}

/// With those of its folders, in order.
fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut all: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    all.sort();
    all
}

fn blocks<'p>(page: &'p str, language: &'p str) -> impl Iterator<Item = &'p str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// With few runs and a fixed seed, where it takes those.
fn shortened(mut words: Vec<&str>) -> Vec<&str> {
    let runs = match words[..] {
        ["infer", ..] => "4000",
        ["query", _, property, ..]
            if !property.contains("=?") || words.contains(&"--precision") =>
        {
            "1e6"
        }
        ["ensemble" | "query" | "validate" | "sensitivity" | "reduce", ..]
        | ["bikes", "simulate" | "forecast" | "backtest", ..] => "64",
        _ => return words,
    };
    for (flag, value) in [("--runs", runs), ("--seed", "1")] {
        match words.iter().position(|word| *word == flag) {
            Some(at) => words[at + 1] = value,
            None => words.extend([flag, value]),
        }
    }
    words
}

#[test]
fn every_command_in_the_manual_succeeds() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("docs")).unwrap();
    assert_eq!(run(folder.path(), &["examples", "-o", "models"]).0, 0);
    let pages =
        files(Path::new("docs")).into_iter().filter(|path| path.extension().unwrap() == "md");
    let mut seen = Vec::new();
    for path in pages.chain(["README.md".into()]) {
        let page = fs::read_to_string(&path).unwrap().replace("\\\n", "");
        for model in blocks(&page, "plm") {
            if let Some(name) = model
                .lines()
                .next()
                .unwrap()
                .strip_prefix("// ")
                .filter(|name| name.ends_with(".plm"))
            {
                fs::write(folder.path().join(name), model).unwrap();
            }
        }
        for line in blocks(&page, "sh")
            .flat_map(str::lines)
            .filter_map(|line| line.strip_prefix("paloma-gpu "))
        {
            // `scripts/test-slurm` has a scheduler for this one.
            if !line.starts_with("submit") && !seen.contains(&line.to_owned()) {
                let words = shlex::split(line).unwrap();
                let (status, _, err) =
                    run(folder.path(), &shortened(words.iter().map(String::as_str).collect()));
                assert_eq!(status, 0, "{}: {line}: {err}", path.display());
                seen.push(line.to_owned());
            }
        }
    }
    assert!(seen.len() > 50);
}

#[test]
fn the_examples_are_all_of_models_and_spare_an_edited_copy() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line: &str| run(folder.path(), &Vec::from_iter(line.split(' ')));
    assert_eq!([0, 1].map(|_| run("examples -o models").0), [0, 0]);
    let all = files(Path::new("models"));
    assert!(all.iter().all(|path| fs::read(folder.path().join(path)).ok() == fs::read(path).ok()));
    assert_eq!(run("examples").1.lines().count(), all.len());
    assert_eq!(run("examples sir").1, fs::read_to_string("models/sir.plm").unwrap());
    assert!(run("examples morning_truck").1.contains("[[truck]]"));
    assert_eq!(run("examples sirs").0, 2);

    let edited = folder.path().join("models/taxi.plm");
    fs::write(&edited, "mine").unwrap();
    let (status, _, err) = run("examples -o models");
    assert!(status == 1 && err.contains("taxi.plm") && fs::read(&edited).unwrap() == b"mine");
}

#[test]
fn every_command_s_help_has_an_example_and_every_shell_a_script() {
    let (mut commands, mut count) = (vec![Vec::<String>::new()], 0);
    while let Some(command) = commands.pop() {
        let help = run(
            Path::new("."),
            &Vec::from_iter(command.iter().map(String::as_str).chain(["--help"])),
        )
        .1;
        let example = help.split_once("\nExample").map_or("", |parts| parts.1);
        assert!(example.contains(&format!("paloma-gpu {}", command.join(" "))), "{command:?}");
        let list = help
            .split_once("Commands:\n")
            .map_or("", |parts| parts.1)
            .lines()
            .take_while(|line| !line.is_empty());
        let names =
            list.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help");
        commands.extend(names.map(|name| [&command[..], &[name.into()]].concat()));
        count += 1;
    }
    assert!(count > 20);
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert!(run(Path::new("."), &["completions", shell]).1.contains("quantiles"), "{shell}");
    }
}
