//! Runs a request, and writes its result.

use std::path::{self, Path, PathBuf};
use std::time::Instant;

use indicatif::HumanCount;
use paloma_gpu::{Journal, PathFormat, Report, Request, Response, Statistics};

use super::failure::Failure;
use super::results::OutputOptions;
use super::{console, output, summary};

pub struct Invocation<'a> {
    pub request: &'a Request,
    /// The request before `--reduce`. A page's map shows the whole model.
    pub unreduced: &'a Request,
    pub journal: Option<&'a Journal>,
    /// How many processes share the runs.
    pub shards: u64,
    /// The file for every run's samples.
    pub paths: Option<&'a Path>,
}

pub fn run(request: &Request, output: &OutputOptions, quiet: bool) -> Result<(), Failure> {
    check(request, output)?;
    Invocation::of(request).finish(output, quiet)
}

pub fn run_with_paths(
    request: &Request,
    paths: &Path,
    output: &OutputOptions,
    quiet: bool,
) -> Result<(), Failure> {
    check(request, output)?;
    output::check_file(paths, &request.files().iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
    let place = |path: &Path| path.canonicalize().or_else(|_| path::absolute(path)).ok();
    if output.paths().iter().any(|other| place(other) == place(paths)) {
        return Err(Failure::Usage("the paths and the output need different files".into()));
    }
    Invocation { paths: Some(paths), ..Invocation::of(request) }.finish(output, quiet)
}

/// Shows the warnings that are known beforehand, and tries the output's paths.
pub fn check(request: &Request, output: &OutputOptions) -> Result<(), Failure> {
    request.model().inspect(|model| console::diagnostics(model.warnings()));
    console::diagnostics(&request.warnings()?);
    output.check_beside(&request.files().iter().map(PathBuf::as_path).collect::<Vec<_>>())
}

impl<'a> Invocation<'a> {
    pub fn of(request: &'a Request) -> Self {
        Self { request, unreduced: request, journal: None, shards: 1, paths: None }
    }

    fn respond(&self, quiet: bool) -> Result<Response, Failure> {
        let runs = self.request.runs().map(|runs| runs.div_ceil(self.shards));
        let watcher = console::showing(runs, quiet);
        let Some(paths) = self.paths else {
            return Ok(self.request.run_with(self.journal, watcher)?);
        };
        let format = PathFormat::of(paths)?;
        output::stream_file(paths, |out| self.request.write_paths_with(format, out, watcher))
    }

    pub fn finish(self, output: &OutputOptions, quiet: bool) -> Result<(), Failure> {
        let (runs, began) = (self.request.runs(), Instant::now());
        let response = self.respond(quiet)?;
        let (runs, seconds) = (runs.unwrap_or(0), began.elapsed().as_secs_f64());
        if let Some(partial) = response.get::<Statistics>().filter(|found| found.is_partial) {
            output.write(partial)?;
            let (done, runs) = (HumanCount(partial.runs), console::counted(runs, "run"));
            console::say(format!("these results are partial: {done} of {runs}"));
            return Err(Failure::Interrupted);
        }
        let figure = || match self.unreduced.for_map(&response) {
            Some(map) => output.mapped(response.figure(), || {
                Ok(map.run_with(None, console::showing(map.runs(), quiet))?.figure())
            }),
            None => response.figure(),
        };
        let written = output.write_with(|format, out| response.write(format, out), figure);
        summary::show(&response, runs, seconds, quiet);
        match written {
            Ok(()) | Err(Failure::ClosedPipe) if !summary::holds(&response) => {
                Err(Failure::CheckFailed)
            }
            written => written,
        }
    }
}
