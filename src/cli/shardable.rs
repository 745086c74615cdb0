//! The commands that take `--shard`, for those that are given one as words.

use clap::{Parser, Subcommand};
use paloma_gpu::Request;
use serde_json::json;

use super::failure::Failure;
use super::options::request;
use super::{bikes, ensemble, query};

#[derive(Parser)]
#[command(name = "paloma-gpu")]
struct Line {
    #[command(subcommand)]
    command: Shardable,

    #[arg(short, long, global = true)]
    quiet: bool,
}

#[derive(Subcommand)]
pub enum Shardable {
    Ensemble(ensemble::Arguments),
    Query(query::Arguments),
    #[command(subcommand)]
    Bikes(Bikes),
}

#[derive(Subcommand)]
pub enum Bikes {
    Simulate(bikes::simulate::Arguments),
}

impl Shardable {
    /// Reads the model. Gives the seed too, if the command has one.
    pub fn request(mut self) -> Result<(Request, Option<u64>), Failure> {
        if let Self::Ensemble(it) = &mut self {
            it.run.time.read_file([])?;
        }
        let (command, model, options) = match &self {
            Self::Ensemble(it) => (ensemble::COMMAND, Some(&it.model.file.source), json!(it)),
            Self::Query(it) => (query::COMMAND, Some(&it.model), it.options()),
            Self::Bikes(Bikes::Simulate(it)) => (bikes::simulate::COMMAND, None, json!(it)),
        };
        let model = model.map(|source| source.read()).transpose()?;
        Ok((request(command, model.as_ref(), &options)?, options["seed"].as_u64()))
    }
}

/// `words` come after the program's name.
pub fn parse<'w>(words: impl Iterator<Item = &'w str>) -> Result<Shardable, clap::Error> {
    Line::try_parse_from(["paloma-gpu"].into_iter().chain(words)).map(|line| line.command)
}
