//! Standard output, and files that are written whole or not at all.

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use paloma_gpu::Format;
use tempfile::NamedTempFile;

use super::failure::Failure;
use super::interrupt;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum FormatName {
    Table,
    Csv,
    Json,
}

pub fn output_file(text: &str) -> Result<(PathBuf, Format), String> {
    let path = PathBuf::from(text);
    match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "csv" => Ok((path, Format::Csv)),
        Some(extension) if extension == "json" => Ok((path, Format::Json)),
        _ => Err("the extension gives the format: use .csv or .json".into()),
    }
}

/// The format of standard output, if it gets any.
pub fn printed(format: Option<FormatName>, has_files: bool) -> Option<Format> {
    match format {
        Some(FormatName::Table) => Some(Format::Table),
        Some(FormatName::Csv) => Some(Format::Csv),
        Some(FormatName::Json) => Some(Format::Json),
        None if has_files => None,
        None if io::stdout().is_terminal() => Some(Format::Table),
        None => Some(Format::Csv),
    }
}

/// Writes each file in its format, and standard output if that has one.
pub fn write_all<F: Copy>(
    files: &[(PathBuf, F)],
    printed: Option<F>,
    write: impl Fn(F, &mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    // One file that fails must not cost the others their results.
    let files: Vec<_> =
        files.iter().map(|(path, format)| write_file(path, |out| write(*format, out))).collect();
    let printed = printed.map_or(Ok(()), |format| print(|out| write(format, out)));
    files.into_iter().chain([printed]).collect()
}

pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    write(&mut out).and_then(|()| out.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => unwritable(Path::new("standard output"), &error),
    })
}

/// The error's own text can name the temporary file, which would only confuse.
pub fn reason(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "its folder does not exist".into(),
        io::ErrorKind::Other => error.to_string(),
        kind => kind.to_string(),
    }
}

pub fn unwritable(path: &Path, error: &io::Error) -> Failure {
    Failure::Unwritable(path.into(), reason(error))
}

pub fn check_file(path: &Path, inputs: &[&Path]) -> Result<(), Failure> {
    let is_input = |target: PathBuf| {
        inputs.iter().any(|file| fs::canonicalize(file).is_ok_and(|file| file == target))
    };
    if fs::canonicalize(path).is_ok_and(is_input) {
        return Err(Failure::Unwritable(path.into(), "it is one of the inputs".into()));
    }
    draft(path).map(drop).map_err(|error| unwritable(path, &error))
}

/// An empty file beside the target, and the target with any link followed.
fn draft(path: &Path) -> io::Result<(NamedTempFile, PathBuf)> {
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let file = builder.tempfile_in(target.parent().unwrap_or(Path::new(".")))?;
    match fs::metadata(&target) {
        Ok(old) if !old.is_file() => return Err(io::Error::other("it is not a plain file")),
        Ok(old) if old.permissions().readonly() => return Err(io::Error::other("it is read-only")),
        Ok(old) => file.as_file().set_permissions(old.permissions())?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    Ok((file, target))
}

pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    replace(path, write).map_err(|error| unwritable(path, &error))
}

/// As `write_file`, for work that writes as it goes. If that fails, the file stays as it was.
pub fn stream_file<T>(
    path: &Path,
    work: impl FnOnce(&mut dyn Write) -> Result<T, paloma_gpu::Error>,
) -> Result<T, Failure> {
    let mut outcome = None;
    let written = write_file(path, |out| match outcome.insert(work(out)) {
        Ok(_) => Ok(()),
        Err(_) => Err(io::ErrorKind::Interrupted.into()),
    });
    let found = outcome.transpose()?;
    written.map(|()| found.expect("the file was written"))
}

pub fn replace(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let _whole_or_not_at_all = interrupt::postpone();
    let (mut file, target) = draft(path)?;
    write(file.as_file_mut())?;
    file.as_file().sync_all()?;
    file.persist(target).map(drop).map_err(|failure| failure.error)
}
