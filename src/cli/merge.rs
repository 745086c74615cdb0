//! `paloma-gpu merge`: repeats the shards' command, with their sums in place of runs.

use std::fs;
use std::path::PathBuf;

use clap::Parser;
use paloma_gpu::Journal;
use serde::{Deserialize, Serialize};

use super::options::ModelSource;
use super::output;
use super::results::OutputOptions;
use super::sharing::{self, Shareable, SharingOptions};
use super::{Command, Failure, bikes, console, words};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  paloma-gpu merge 0.shard 1.shard 2.shard -o sir.csv")]
pub struct Arguments {
    /// All shards of one command, in any order
    #[arg(value_name = "FILE", required = true)]
    shards: Vec<PathBuf>,

    #[command(flatten)]
    output: OutputOptions,
}

/// What a shard holds of its command, so that a merge needs no other file.
#[derive(Serialize, Deserialize)]
pub struct Recipe {
    arguments: Vec<String>,
    /// The path and the text of each of the model's files.
    model: Vec<(String, String)>,
    files: Vec<Bytes>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Bytes {
    Text(String),
    Other(Vec<u8>),
}

fn read(path: &PathBuf) -> Result<Vec<u8>, Failure> {
    fs::read(path).map_err(|error| Failure::Unreadable(path.clone(), error))
}

impl Recipe {
    pub const KEY: &str = "command";

    /// Of this process. The model is then read from the same texts.
    pub fn of(model: Option<&mut ModelSource>, files: &[PathBuf]) -> Result<Self, Failure> {
        let copy = |path| {
            Ok(String::from_utf8(read(path)?)
                .map_or_else(|it| Bytes::Other(it.into_bytes()), Bytes::Text))
        };
        Ok(Self {
            // `--shard slurm` means nothing where the merge runs.
            arguments: words::without(words::of_process(), &["--shard", "--checkpoint"]),
            model: model.map(ModelSource::fix_texts).transpose()?.unwrap_or_default(),
            files: files.iter().map(copy).collect::<Result<_, Failure>>()?,
        })
    }

    pub fn model_files(&self) -> impl Iterator<Item = PathBuf> {
        self.model.iter().map(|(path, _)| path.into())
    }

    fn repeat(
        self,
        mut arguments: impl Shareable,
        journal: Journal,
        mut output: OutputOptions,
    ) -> Result<(), Failure> {
        output.arguments = Some(self.arguments);
        let (parts, temporary) = (arguments.parts(), std::env::temp_dir());
        if parts.files.len() != self.files.len() {
            return Err(unrepeatable());
        }
        // Whatever the file's command says, it writes only where this one does.
        (*parts.sharing, *parts.output) = (SharingOptions::merging(journal), output);
        parts.model.into_iter().for_each(|model| model.texts.clone_from(&self.model));
        let mut folders = Vec::new();
        for (path, bytes) in parts.files.into_iter().zip(&self.files) {
            let folder =
                tempfile::tempdir().map_err(|error| output::unwritable(&temporary, &error))?;
            *path = folder.path().join(path.file_name().ok_or_else(unrepeatable)?);
            let bytes = match bytes {
                Bytes::Text(text) => text.as_bytes(),
                Bytes::Other(bytes) => bytes,
            };
            fs::write(&*path, bytes).map_err(|error| output::unwritable(path, &error))?;
            folders.push(folder);
        }
        sharing::run(arguments, true)
    }
}

fn unrepeatable() -> Failure {
    Failure::Usage("these shards hold no command to repeat: merge them with what made them".into())
}

pub fn run(Arguments { shards, output }: Arguments, quiet: bool) -> Result<(), Failure> {
    output.check_beside(&shards.iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
    let files = shards.iter().map(|path| Ok((path.display().to_string(), read(path)?)));
    let journal = Journal::merge(files.collect::<Result<Vec<_>, Failure>>()?)?;
    let recipe: Recipe =
        serde_json::from_str(&journal.note(Recipe::KEY, "")).map_err(|_| unrepeatable())?;
    let line = ["paloma-gpu"].into_iter().chain(recipe.arguments.iter().map(String::as_str));
    let outcome = match super::Arguments::try_parse_from(line).map_err(|_| unrepeatable())?.command
    {
        Command::Ensemble(mut arguments) => {
            arguments.run.forget_tuning();
            recipe.repeat(arguments, journal, output)
        }
        Command::Query(mut arguments) => {
            arguments.run.forget_tuning();
            recipe.repeat(arguments, journal, output)
        }
        Command::Bikes(bikes::Command::Simulate(arguments)) => {
            recipe.repeat(arguments, journal, output)
        }
        _ => Err(unrepeatable()),
    };
    if !quiet && matches!(outcome, Ok(()) | Err(Failure::CheckFailed)) {
        console::say(format!("merged {}", console::counted(shards.len() as u64, "shard")));
    }
    outcome
}
