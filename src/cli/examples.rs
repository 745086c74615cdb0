//! `paloma-gpu examples`: the files of `models/`, built in.

use std::fs;
use std::path::{Path, PathBuf};

use super::console;
use super::failure::Failure;
use super::output::{print, unwritable, write_file};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  paloma-gpu examples sir\n  paloma-gpu examples -o models")]
pub struct Arguments {
    /// Take only this one, by its file's name with or without the extension [default: list all]
    name: Option<String>,

    /// Write the files to this folder, which is made if it is missing
    #[arg(short, long = "output", value_name = "DIR")]
    output: Option<PathBuf>,
}

struct Example {
    path: &'static str,
    about: &'static str,
    bytes: &'static [u8],
}

macro_rules! examples {
    ($($path:literal: $about:literal,)*) => {
        &[$(Example { path: $path, about: $about, bytes: include_bytes!(concat!("../../models/", $path)) }),*]
    };
}

const EXAMPLES: &[Example] = examples! {
    "sir.plm": "An epidemic among a thousand people",
    "sir_priors.plm": "The same, with uncertain rates",
    "outbreak.csv": "Observations to learn those from",
    "ages.plm": "An epidemic with ages, a season, delays and a lockdown",
    "contacts.csv": "Its contact matrix",
    "feedback.plm": "A gene that represses itself, late and in bursts",
    "ring_sis.plm": "An epidemic that travels round a ring",
    "sensors.plm": "A grid of sensors that pass on messages",
    "bikes.plm": "Bike sharing among agents in 16 zones",
    "members.plm": "A bike scheme's members, with costs",
    "members.props": "Questions about one of them",
    "taxi.plm": "A thousand taxis",
    "vilar.plm": "A circadian clock",
    "client_server.pepa": "Clients, and servers that fail",
    "content_adaptation.pepa": "Ding's content adaptation system",
    "dimerisation.xml": "A reaction in SBML",
    "receptor.net": "A receptor's network from BioNetGen",
    "city/trips.csv.gz": "A made-up town's bike trips",
    "city/stations.csv": "Its stations",
    "city/status.csv.gz": "Their bikes over time",
    "city/morning_truck.toml": "A scenario for it",
};

fn find(name: &str) -> Result<&'static Example, Failure> {
    let wanted = name.strip_prefix("models/").unwrap_or(name);
    let is_it = |example: &&Example| {
        let file = example.path.rsplit('/').next().unwrap_or_default();
        [example.path, file]
            .iter()
            .any(|name| *name == wanted || name.split('.').next() == Some(wanted))
    };
    let unknown = || {
        Failure::Usage(format!("there is no example `{name}`; `paloma-gpu examples` lists them"))
    };
    EXAMPLES.iter().find(is_it).ok_or_else(unknown)
}

fn copy(examples: &[Example], folder: &Path) -> Result<(), Failure> {
    // Someone may have edited an earlier copy.
    for Example { path, bytes, .. } in examples {
        if fs::read(folder.join(path)).is_ok_and(|old| old != *bytes) {
            return Err(Failure::Unwritable(
                folder.join(path),
                "it exists, and differs from the example".into(),
            ));
        }
    }
    examples.iter().try_for_each(|example| {
        let path = folder.join(example.path);
        fs::create_dir_all(path.parent().unwrap_or(folder))
            .map_err(|error| unwritable(folder, &error))?;
        write_file(&path, |out| out.write_all(example.bytes))
    })
}

pub fn run(Arguments { name, output }: Arguments, quiet: bool) -> Result<(), Failure> {
    match (name.as_deref().map(find).transpose()?, output) {
        (one, Some(folder)) => {
            let chosen = one.map_or(EXAMPLES, std::slice::from_ref);
            copy(chosen, &folder)?;
            if !quiet {
                console::say(format!(
                    "wrote {} to `{}`",
                    console::counted(chosen.len() as u64, "file"),
                    folder.display()
                ));
            }
            Ok(())
        }
        (Some(example), None) => print(|out| out.write_all(example.bytes)),
        (None, None) => {
            let width = EXAMPLES.iter().map(|example| example.path.len()).max().unwrap_or(0);
            print(|out| {
                EXAMPLES.iter().try_for_each(|it| writeln!(out, "{:width$}  {}", it.path, it.about))
            })?;
            if !quiet {
                console::say("`paloma-gpu examples -o models` writes them all");
            }
            Ok(())
        }
    }
}
