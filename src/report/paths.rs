//! Every run's samples as CSV or as a NumPy array, written while the runs are made.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::csv;
use super::rows::Cell;
use crate::diagnostics::{Code, Diagnostic};
use crate::ensemble::{PathBlock, PathSink, unwritable_paths};
use crate::{Ensemble, Error, Progress, Statistics};

/// A way to write every sample of every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathFormat {
    /// The columns `run`, `time`, `observable` and `value`.
    Csv,
    /// The same, compressed with gzip.
    CsvGz,
    /// A NumPy array of 64-bit floats, with the axes run, sample time and observable.
    Npy,
}

impl PathFormat {
    /// The one that a file's name ends in: `.csv`, `.csv.gz` or `.npy`.
    pub fn of(file: impl AsRef<Path>) -> Result<Self, Error> {
        let name = file.as_ref().to_string_lossy();
        let known = [(".csv", Self::Csv), (".csv.gz", Self::CsvGz), (".npy", Self::Npy)];
        let found = known.into_iter().find(|it| name.to_lowercase().ends_with(it.0));
        found.map(|it| it.1).ok_or_else(|| {
            let message = format!("paths cannot be written as `{name}`");
            let help = "the extension gives the format: use .csv, .csv.gz or .npy";
            Diagnostic::new(Code::BadSetting, message).with_help(help).into()
        })
    }
}

struct Csv<W>(W);

impl<W: Write> PathSink for Csv<W> {
    fn take(&mut self, block: PathBlock) -> io::Result<()> {
        let (PathBlock { first_run, times, observables, values }, out) = (block, &mut self.0);
        if first_run == 0 {
            writeln!(out, "run,time,observable,value")?;
        }
        // Formatting takes longer than simulating, so what repeats is formatted once.
        let before_comma = |cell| {
            let mut bytes = Vec::new();
            csv::cell(&cell, &mut bytes).map(|()| [&bytes[..], b","].concat())
        };
        let times = times.iter().map(|&time| before_comma(Cell::Number(time)));
        let names = observables.iter().map(|name| before_comma(Cell::Name(name)));
        let times = times.collect::<io::Result<Vec<_>>>()?;
        let names = names.collect::<io::Result<Vec<_>>>()?;
        let mut digits = itoa::Buffer::new();
        for (run, path) in (first_run..).zip(values.chunks((times.len() * names.len()).max(1))) {
            let run = format!("{run},");
            for (time, row) in times.iter().zip(path.chunks(names.len())) {
                for (name, &value) in names.iter().zip(row) {
                    [run.as_bytes(), time, name].iter().try_for_each(|it| out.write_all(it))?;
                    match f64::from(value as i32) == value {
                        true => out.write_all(digits.format(value as i32).as_bytes()),
                        false => csv::cell(&Cell::Number(value), out),
                    }?;
                    out.write_all(b"\n")?;
                }
            }
        }
        Ok(())
    }
}

/// Version 1.0 of NumPy's format.
struct Npy<W> {
    out: W,
    runs: u64,
}

impl<W: Write> PathSink for Npy<W> {
    fn take(&mut self, block: PathBlock) -> io::Result<()> {
        const MAGIC: &[u8] = b"\x93NUMPY\x01\x00";
        /// With it, the values start at a multiple of 64 bytes. Any shape fits.
        const HEADER: u16 = 118;
        if block.first_run == 0 {
            let shape = (self.runs, block.times.len(), block.observables.len());
            let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape:?}}}");
            self.out.write_all(&[MAGIC, &HEADER.to_le_bytes()].concat())?;
            writeln!(self.out, "{header:<width$}", width = usize::from(HEADER) - 1)?;
        }
        block.values.iter().try_for_each(|value| self.out.write_all(&value.to_le_bytes()))
    }
}

impl Ensemble {
    /// As [`run`](Self::run), and writes every sample of every run on the way, in the order of the
    /// runs. Memory does not grow with them. After an error, what was written is incomplete.
    ///
    /// ```
    /// use paloma_gpu::{Ensemble, Model, PathFormat};
    ///
    /// let (model, mut csv) = (Model::parse("species X = 7; rule go: X -> 0 @ #X;")?, Vec::new());
    /// Ensemble::new(&model).runs(3).times([0.0, 1.0]).write_paths(PathFormat::Csv, &mut csv)?;
    /// assert!(csv.starts_with(b"run,time,observable,value\n0,0,X,7\n0,1,X,"));
    /// # Ok::<(), paloma_gpu::Error>(())
    /// ```
    pub fn write_paths(&self, format: PathFormat, out: impl Write) -> Result<Statistics, Error> {
        self.write_paths_with(format, out, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`run_with`](Self::run_with).
    pub fn write_paths_with(
        &self,
        format: PathFormat,
        mut out: impl Write,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Statistics, Error> {
        let mut stream = |out: &mut dyn Write| {
            let mut out = BufWriter::with_capacity(1 << 16, out);
            let sink: &mut dyn PathSink = match format {
                PathFormat::Csv | PathFormat::CsvGz => &mut Csv(&mut out),
                PathFormat::Npy => &mut Npy { out: &mut out, runs: self.runs_wanted() },
            };
            let statistics = self.transient_into(Some(sink), &mut watch)?.into_result()?;
            out.flush().map_err(|error| unwritable_paths(&error))?;
            Ok(statistics)
        };
        if format != PathFormat::CsvGz {
            return stream(&mut out);
        }
        let mut packed = GzEncoder::new(out, Compression::fast());
        let statistics = stream(&mut packed)?;
        let finished = packed.finish().and_then(|mut out| out.flush());
        finished.map(|()| statistics).map_err(|error| unwritable_paths(&error).into())
    }
}
