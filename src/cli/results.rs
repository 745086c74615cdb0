//! `--format` and `-o` for results, which can be drawn as well as listed.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use paloma_gpu::{Error, Figure, Format, Model, Report};

use super::failure::Failure;
use super::output::{check_file, print, write_file};
use super::{console, words};

/// What decides where a result goes and how fast it comes, but not what it is.
const INCIDENTAL: [&str; 12] = [
    "-o",
    "--output",
    "--format",
    "--paths",
    "--particles",
    "--predictive",
    "--shard",
    "--checkpoint",
    "--threads",
    "--batch",
    "--gpu-memory",
    "--simd",
];

#[derive(Args)]
pub struct OutputOptions {
    /// The format of standard output [default: summary on a terminal, else csv; nothing with -o]
    #[arg(long, value_enum)]
    format: Option<Shown>,

    /// Write a .csv, .json, .svg, .png or .html file (repeatable)
    #[arg(short, long = "output", value_name = "FILE")]
    outputs: Vec<PathBuf>,

    /// The arguments that make the result, if they are not this process's. Empty if no command did.
    #[arg(skip)]
    pub arguments: Option<Vec<String>>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Shown {
    /// A small curve for each observable; a table, if the result has no curves
    Summary,
    /// All rows, aligned
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Rows(Format),
    Svg,
    Png,
    Html,
}

fn kind(path: &Path) -> Result<Kind, String> {
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("csv") => Ok(Kind::Rows(Format::Csv)),
        Some("json") => Ok(Kind::Rows(Format::Json)),
        Some("svg") => Ok(Kind::Svg),
        Some("png") => Ok(Kind::Png),
        Some("html" | "htm") => Ok(Kind::Html),
        _ => Err("the extension gives the format: use .csv, .json, .svg, .png or .html".into()),
    }
}

pub fn result_file(text: &str) -> Result<PathBuf, String> {
    kind(Path::new(text)).map(|_| text.into())
}

/// Refuses a name that promises another format. `what` is what would write it.
pub fn json_file(path: &Path, what: &str) -> Result<(), Failure> {
    match kind(path) {
        Ok(kind) if kind != Kind::Rows(Format::Json) => Err(Failure::Usage(format!(
            "{what} writes JSON, so its file cannot be called `{}`",
            path.display()
        ))),
        _ => Ok(()),
    }
}

fn columns() -> usize {
    let given = std::env::var("COLUMNS")
        .ok()
        .and_then(|text| text.parse().ok())
        .filter(|&columns| columns > 0);
    given.or_else(|| terminal_size::terminal_size().map(|size| size.0.0.into())).unwrap_or(80)
}

impl OutputOptions {
    pub fn paths(&self) -> &[PathBuf] {
        &self.outputs
    }

    /// For what is no report.
    pub fn take_paths(&mut self) -> Vec<PathBuf> {
        std::mem::take(&mut self.outputs)
    }

    fn files(&self) -> Result<Vec<(&Path, Kind)>, Failure> {
        let unknown = |path: &Path, problem| {
            Failure::Usage(format!("invalid value '{}' for '--output': {problem}", path.display()))
        };
        self.outputs
            .iter()
            .map(|path| Ok((&**path, kind(path).map_err(|problem| unknown(path, problem))?)))
            .collect()
    }

    fn has_page(&self) -> bool {
        self.outputs.iter().any(|path| kind(path) == Ok(Kind::Html))
    }

    /// Tries every path, so that no work is done in vain.
    pub fn check(&self, model: &Model) -> Result<(), Failure> {
        self.check_beside(&model.files().map(Path::new).collect::<Vec<_>>())
    }

    pub fn check_beside(&self, inputs: &[&Path]) -> Result<(), Failure> {
        self.files()?.iter().try_for_each(|(path, _)| check_file(path, inputs))
    }

    /// If a page needs a map that the figure lacks, takes it from the same work with `locations` observed.
    pub fn mapped(&self, figure: Figure, again: impl FnOnce() -> Result<Figure, Error>) -> Figure {
        if figure.has_map() || !self.has_page() {
            return figure;
        }
        let reason = match again() {
            Ok(other) if other.has_map() => return figure.with_map(other),
            Ok(_) => "there are too many locations".to_owned(),
            Err(error) => error.diagnostics()[0].message().to_owned(),
        };
        console::say(format!("note: the page has no map: {reason}"));
        figure
    }

    fn shown(&self) -> Option<Shown> {
        let usual = if io::stdout().is_terminal() { Shown::Summary } else { Shown::Csv };
        self.format.or(self.outputs.is_empty().then_some(usual))
    }

    fn with_command(&self, figure: Figure) -> Figure {
        let arguments = self.arguments.clone().unwrap_or_else(words::of_process);
        if arguments.is_empty() {
            return figure;
        }
        let kept = words::without(words::without_quiet(arguments), &INCIDENTAL);
        figure.command(["paloma-gpu".into()].into_iter().chain(kept))
    }

    pub fn write(&self, report: &impl Report) -> Result<(), Failure> {
        self.write_with(|format, out| report.write(format, out), || report.figure())
    }

    /// One file that fails does not cost the others their results.
    pub fn write_with(
        &self,
        rows: impl Fn(Format, &mut dyn Write) -> io::Result<()>,
        figure: impl FnOnce() -> Figure,
    ) -> Result<(), Failure> {
        let mut files = self.files()?;
        // A figure can take long, so the numbers are safe before it is made.
        files.sort_by_key(|file| !matches!(file.1, Kind::Rows(_)));
        let figure = std::cell::LazyCell::new(|| self.with_command(figure()));
        let file = |(path, kind)| {
            let bytes = match kind {
                Kind::Rows(format) => return write_file(path, |out| rows(format, out)),
                Kind::Svg => figure.svg().into_bytes(),
                Kind::Png => figure.png(),
                Kind::Html => figure.html().into_bytes(),
            };
            write_file(path, |out| out.write_all(&bytes))
        };
        let mut written: Vec<_> = files.into_iter().map(file).collect();
        written.extend(self.shown().map(|shown| {
            print(|out| match shown {
                Shown::Summary => match figure.summary(columns()) {
                    Some(text) => out.write_all(text.as_bytes()),
                    None => rows(Format::Table, out),
                },
                Shown::Table => rows(Format::Table, out),
                Shown::Csv => rows(Format::Csv, out),
                Shown::Json => rows(Format::Json, out),
            })
        }));
        written.into_iter().collect()
    }
}
