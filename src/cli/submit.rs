//! `paloma-gpu submit`: a Slurm job array of shards, and a merge that waits for it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::error::ErrorKind;
use paloma_gpu::Journal;

use super::failure::Failure;
use super::{console, output, results, shardable, sharing, values};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  paloma-gpu submit --shards 16 --sbatch=--gres=gpu:1 -o sir.csv ensemble models/sir.plm --runs 1e9"
)]
pub struct Arguments {
    /// How many tasks share the runs
    #[arg(long, value_name = "N", value_parser = values::positive)]
    shards: u64,

    /// Have the merge write a .csv, .json, .svg, .png or .html file (repeatable)
    #[arg(short, long = "output", value_name = "FILE", required = true, value_parser = results::result_file)]
    outputs: Vec<PathBuf>,

    /// For shards, checkpoints and logs; all nodes must see it [default: the first output, with `.shards` added]
    #[arg(long, value_name = "DIR")]
    folder: Option<PathBuf>,

    /// An option of sbatch for the array, such as --time=2:00:00 (repeatable)
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,

    /// An option of sbatch for the merge (repeatable)
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    merge_sbatch: Vec<String>,

    /// `ensemble`, `query` or `bikes simulate`, with its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    command: Vec<String>,
}

/// As one word for a POSIX shell.
fn quoted(text: impl AsRef<Path>) -> String {
    format!("'{}'", text.as_ref().to_string_lossy().replace('\'', r"'\''"))
}

/// Gives the job's number, and its cluster if `sbatch` names one.
fn sbatch(
    own: &[String],
    options: &[String],
    script: &str,
) -> Result<(String, Option<String>), Failure> {
    // With these it would not print the number. It takes any start of a flag that fits no other.
    let is_quiet =
        |option: &str| option == "-Q" || option.len() > 3 && "--quiet".starts_with(option);
    let options = options.iter().filter(|option| !is_quiet(option));
    let failed =
        |error: std::io::Error| Failure::Scheduler(format!("cannot run `sbatch`: {error}"));
    let mut command = Command::new("sbatch");
    command.arg("--parsable").args(own).args(options).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().map_err(failed)?;
    // If it has refused its options it reads nothing, and its status says so.
    let _ = child.stdin.take().map(|mut input| writeln!(input, "#!/bin/sh\nexec {script}"));
    let answer = child.wait_with_output().map_err(failed)?;
    let text = String::from_utf8_lossy(&answer.stdout);
    let mut parts = text.lines().last().unwrap_or_default().trim().split(';').map(String::from);
    let problem = match parts.next().filter(|number| number.parse::<u64>().is_ok()) {
        _ if !answer.status.success() => "`sbatch` refused the job",
        Some(number) => return Ok((number, parts.next())),
        None => "`sbatch` gave no job number; `squeue` shows whether it has queued the job",
    };
    Err(Failure::Scheduler(problem.into()))
}

/// The seed of the checkpoints in the folder, or else the given one. Fails if they differ.
fn common_seed(folder: &Path, shards: u64, mut seed: Option<u64>) -> Result<Option<u64>, Failure> {
    for index in 0..shards {
        let path = folder.join(format!("{index}.checkpoint"));
        if let Some(stored) = sharing::stored_seed(&path, index, shards)?
            && *seed.get_or_insert(stored) != stored
        {
            return Err(Failure::Usage(format!(
                "`{}` has another seed, {stored}: delete it to start afresh, or give another `--folder`",
                path.display()
            )));
        }
    }
    Ok(seed)
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<(), Failure> {
    let Arguments { shards, outputs, folder, sbatch: for_array, merge_sbatch, mut command } =
        arguments;
    // A slip should show now, and not after a wait in the queue.
    let words = command.iter().map(String::as_str).chain(["--shard=0/1", "--checkpoint=-"]);
    let (request, seed) = match shardable::parse(words) {
        Ok(command) => command.request()?,
        Err(error) if error.kind() == ErrorKind::InvalidSubcommand => {
            let message = "only `ensemble`, `query` and `bikes simulate` have shards";
            return Err(Failure::Usage(message.into()));
        }
        Err(error) => error.exit(),
    };
    Journal::shard(0, shards)?;
    // Each task does this too, which reads every file.
    request.to_json()?;
    request.warnings()?;
    outputs.iter().try_for_each(|path| output::check_file(path, &[]))?;
    let folder = folder.unwrap_or_else(|| format!("{}.shards", outputs[0].display()).into());
    std::fs::create_dir_all(&folder).map_err(|error| output::unwritable(&folder, &error))?;
    if let (Some(stored), None) = (common_seed(&folder, shards, seed)?, seed) {
        command.push(format!("--seed={stored}"));
    }
    let program = std::env::current_exe().map_or("paloma-gpu".into(), quoted);
    let log = |name: &str| {
        format!("--output={}/{name}.log", folder.display().to_string().replace('%', "%%"))
    };

    let (words, place) =
        (command.iter().map(quoted).collect::<Vec<_>>().join(" "), quoted(&folder));
    let own = format!("{place}/\"$SLURM_ARRAY_TASK_ID\"");
    let task =
        format!("{program} {words} --shard slurm --checkpoint {own}.checkpoint -o {own}.shard");
    let options = [
        format!("--array=0-{}", shards - 1),
        "--job-name=paloma-gpu".into(),
        "--requeue".into(),
        "--open-mode=append".into(),
        log("%a"),
    ];
    let (array, cluster) = sbatch(&options, &for_array, &task)?;

    let files = (0..shards).map(|index| format!(" {place}/{index}.shard"));
    let targets = outputs.iter().map(|path| format!(" -o {}", quoted(path)));
    let mut options = vec![
        format!("--dependency=afterok:{array}"),
        // It would otherwise wait for ever once a task has failed.
        "--kill-on-invalid-dep=yes".into(),
        "--job-name=paloma-gpu-merge".into(),
        log("merge"),
    ];
    options.extend(cluster.map(|cluster| format!("--clusters={cluster}")));
    let merge = sbatch(
        &options,
        &merge_sbatch,
        &format!("{program} merge{}", files.chain(targets).collect::<String>()),
    );
    let (merge, _) = merge.inspect_err(|_| {
        console::say(format!("array {array} is queued, so its shards can be merged by hand"))
    })?;
    if !quiet {
        console::say(format!(
            "array {array} writes to `{}`, and job {merge} merges it",
            folder.display()
        ));
    }
    output::print(|out| writeln!(out, "{array} {merge}"))
}
