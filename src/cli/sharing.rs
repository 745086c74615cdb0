//! `--shard` and `--checkpoint`, which several commands take.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use paloma_gpu::{Device, Journal, Model};
use serde_json::{Value, json};

use super::failure::Failure;
use super::options::{DeviceOptions, request};
use super::results::{OutputOptions, json_file};
use super::work::Invocation;
use super::{console, node, output, values, words, work};

/// The key of a shard's command line among its notes. It is only shown, on a merged result's page.
pub const ARGUMENTS: &str = "arguments";
/// The key of the command's seed.
const SEED: &str = "seed";

#[derive(clap::Args)]
#[command(next_help_heading = "Long work")]
pub struct SharingOptions {
    /// Simulate share I of N, from 0, and write it to -o for `merge`; `slurm` takes both from a job array
    #[arg(long, value_name = "I/N|slurm", value_parser = shard)]
    shard: Option<Shard>,

    /// Save the work to this file now and then, and resume from it
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

#[derive(Clone, Copy)]
struct Shard {
    index: u64,
    count: u64,
    /// A number that all shards know.
    job: Option<u64>,
}

/// A request whose seed and adapter may yet be chosen.
pub struct Shareable<'a> {
    pub command: &'static str,
    pub model: Option<&'a Model>,
    pub options: Value,
    pub devices: &'a DeviceOptions,
}

fn shard(text: &str) -> Result<Shard, String> {
    if text == "slurm" {
        let (index, count, job) = node::array_task(|name| std::env::var(name).ok())?;
        return Ok(Shard { index, count, job: Some(job) });
    }
    let (index, count) = text.split_once('/').ok_or("expected I/N, such as 0/4, or `slurm`")?;
    Ok(Shard { index: values::whole(index)?, count: values::positive(count)?, job: None })
}

/// None if there is none yet.
fn read_checkpoint(path: &Path) -> Result<Option<Vec<u8>>, Failure> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(Failure::Unreadable(path.into(), error)),
        // `mktemp` leaves an empty one.
        Ok(bytes) => Ok(Some(bytes).filter(|bytes| !bytes.is_empty())),
    }
}

/// The seed of a shard's checkpoint, if it has one. Fails if that is another shard's.
pub fn stored_seed(path: &Path, index: u64, count: u64) -> Result<Option<u64>, Failure> {
    let Some(bytes) = read_checkpoint(path)? else { return Ok(None) };
    let journal = Journal::shard(index, count)?.resume(&path.to_string_lossy(), &bytes)?;
    Ok(journal.note(SEED, "").parse().ok())
}

impl SharingOptions {
    fn journal(&self, quiet: bool) -> Result<Journal, Failure> {
        let mut journal = match self.shard {
            Some(Shard { index, count, .. }) => Journal::shard(index, count)?,
            None => Journal::new(),
        };
        let Some(path) = self.checkpoint.clone() else { return Ok(journal) };
        if let Some(bytes) = read_checkpoint(&path)? {
            journal = journal.resume(&path.to_string_lossy(), &bytes)?;
            if !quiet {
                console::say(format!("resuming from `{}`", path.display()));
            }
        }
        Ok(journal.checkpoint(move |bytes| {
            output::replace(&path, |out| out.write_all(bytes)).map_err(|error| {
                io::Error::other(format!("`{}`: {}", path.display(), output::reason(&error)))
            })
        }))
    }

    /// Does the work, and writes its result or its shard.
    pub fn run(
        self,
        work: Shareable,
        mut output: OutputOptions,
        quiet: bool,
    ) -> Result<(), Failure> {
        let Shareable { command, model, mut options, devices } = work;
        devices.device()?;
        if self.shard.is_none() && self.checkpoint.is_none() {
            return work::run(&request(command, model, &options)?, &output, quiet);
        }
        let (journal, Self { shard, checkpoint }) = (self.journal(quiet)?, self);
        let seed = options["seed"].as_u64().or(shard.and_then(|shard| shard.job));
        if shard.is_some() && seed.is_none() {
            return Err(Failure::Usage("all shards need the same `--seed`".into()));
        }
        let stored = journal.note(SEED, seed.unwrap_or_else(fresh_seed).to_string());
        options["seed"] = json!(seed.or(stored.parse().ok()));

        let (mut targets, mut gpu) = (Vec::new(), None);
        if let Some(shard) = shard {
            journal.note(ARGUMENTS, json!(words::of_process()).to_string());
            targets = output.take_paths();
            if targets.is_empty() {
                return Err(Failure::Usage("a shard needs a file to go to: give `-o FILE`".into()));
            }
            targets.iter().try_for_each(|path| json_file(path, "a shard"))?;
            if options["method"] != "agents" && journal.device() != Some(Device::Cpu) {
                gpu = node::choose_gpu(devices, shard.index)?;
            }
        }
        if let Some((adapter, _lock)) = &gpu {
            options["adapter"] = adapter.to_string().into();
        }
        let request = request(command, model, &options)?;
        let inputs = request.files();
        let inputs: Vec<_> = inputs.iter().map(PathBuf::as_path).collect();
        targets.iter().chain(&checkpoint).try_for_each(|path| output::check_file(path, &inputs))?;
        let is_checkpoint = |path: &Path| {
            checkpoint
                .as_deref()
                .map(std::path::absolute)
                .and_then(Result::ok)
                .is_some_and(|it| std::path::absolute(path).is_ok_and(|path| path == it))
        };
        if targets.iter().chain(output.paths()).any(|path| is_checkpoint(path)) {
            return Err(Failure::Usage(
                "the checkpoint and the output need different files".into(),
            ));
        }

        work::check(&request, &output)?;
        let shards = shard.map_or(1, |shard| shard.count);
        let work = Invocation { journal: Some(&journal), shards, ..Invocation::of(&request) };
        let outcome = match work.finish(&output, quiet) {
            Err(Failure::Model(error)) => {
                journal.finish::<()>(Err(error)).map_err(Failure::from).and_then(|_| {
                    let bytes = journal.to_bytes();
                    targets
                        .iter()
                        .try_for_each(|path| output::write_file(path, |out| out.write_all(&bytes)))
                })
            }
            outcome => outcome,
        };
        match (&outcome, checkpoint) {
            // One that cannot be removed only makes the same command end at once.
            (Ok(()) | Err(Failure::CheckFailed), Some(path)) => drop(fs::remove_file(path)),
            (Err(Failure::Interrupted), Some(path)) if path.exists() => {
                console::say(format!("the same command resumes from `{}`", path.display()));
            }
            _ => {}
        }
        if let (Ok(()), Some(Shard { index, count, .. }), false) = (&outcome, shard, quiet) {
            console::say(format!("shard {index}/{count} is in `{}`", targets[0].display()));
        }
        outcome
    }
}

/// A checkpoint needs its seed before the work starts. Short enough to type.
fn fresh_seed() -> u64 {
    RandomState::new().hash_one(0) % 1_000_000_000_000
}
