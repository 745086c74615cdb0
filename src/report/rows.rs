//! Results in long form, which every format starts from.

use std::{fmt, io};

use crate::{Covariance, Distribution, EventTrace, Statistics, Trace};

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Name(&'a str),
    /// NaN stands for a value that does not exist.
    Number(f64),
    /// A number of which a table shows three digits.
    Rough(f64),
    /// A number that a table shows as a percentage.
    Share(f64),
    /// None stands for one that is undecided.
    Truth(Option<bool>),
    /// In JSON, a list. The other formats have no column for one.
    List(&'a [f64]),
}

/// The shortest text that reads back as the same number.
impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Cell::Name(name) => f.write_str(name),
            Cell::Truth(Some(holds)) => write!(f, "{holds}"),
            Cell::Truth(None) => f.write_str("undecided"),
            Cell::List(values) => write!(f, "{}", serde_json::json!(values)),
            Cell::Rough(value) | Cell::Share(value) => Cell::Number(value).fmt(f),
            Cell::Number(value) if value.is_nan() => Ok(()),
            Cell::Number(value) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => {
                write!(f, "{value}")
            }
            Cell::Number(value) => write!(f, "{value:e}"),
        }
    }
}

pub(super) trait Rows {
    fn header(&self) -> Vec<String>;

    fn try_for_each(&self, visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()>;
}

impl<T: Rows + ?Sized> Rows for &T {
    fn header(&self) -> Vec<String> {
        T::header(self)
    }

    fn try_for_each(&self, visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        T::try_for_each(self, visit)
    }
}

impl Rows for [Distribution] {
    fn header(&self) -> Vec<String> {
        ["time", "observable", "value", "probability"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        for law in self {
            let (time, name) = (Cell::Number(law.time), Cell::Name(&law.observable));
            for &(value, mass) in &law.masses {
                visit(&[time, name, Cell::Number(value), Cell::Number(mass)])?;
            }
        }
        Ok(())
    }
}

impl Rows for Statistics {
    fn header(&self) -> Vec<String> {
        let mut header = if !self.distributions.is_empty() {
            self.distributions.header()
        } else if !self.covariances.is_empty() {
            ["time", "observable", "other", "covariance", "correlation"].map(String::from).into()
        } else {
            let fixed = ["time", "observable", "mean", "sd", "stderr", "runs"].map(String::from);
            let quantiles = self.quantile_levels.iter().map(|level| format!("q{level}"));
            fixed.into_iter().chain(quantiles).collect()
        };
        header.extend(self.is_partial.then(|| "partial".into()));
        header
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        let mut visit = |row: &[Cell]| match self.is_partial {
            true => visit(&[row, &[Cell::Truth(Some(true))]].concat()),
            false => visit(row),
        };
        if !self.distributions.is_empty() {
            return self.distributions.try_for_each(visit);
        }
        let mut row = Vec::new();
        for (point, &time) in self.times.iter().enumerate() {
            for Covariance { observable, other, covariance, correlation } in &self.covariances {
                let [a, b] = [observable, other].map(|name| Cell::Name(name));
                let [covariance, correlation] =
                    [covariance, correlation].map(|values| Cell::Number(values[point]));
                visit(&[Cell::Number(time), a, b, covariance, correlation])?;
            }
            for series in self.series.iter().take_while(|_| self.covariances.is_empty()) {
                let moments =
                    [series.mean[point], series.sd[point], series.stderr[point], self.runs as f64];
                let quantiles = series.quantiles.iter().map(|level| level[point]);
                row.clear();
                row.extend([Cell::Number(time), Cell::Name(&series.name)]);
                row.extend(moments.into_iter().chain(quantiles).map(Cell::Number));
                visit(&row)?;
            }
        }
        Ok(())
    }
}

impl Rows for EventTrace {
    fn header(&self) -> Vec<String> {
        ["time", "action"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        self.iter().try_for_each(|(time, action)| visit(&[Cell::Number(time), Cell::Name(action)]))
    }
}

impl Rows for Trace {
    fn header(&self) -> Vec<String> {
        ["time", "observable", "value"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        for (point, &time) in self.times.iter().enumerate() {
            for (name, values) in &self.series {
                visit(&[Cell::Number(time), Cell::Name(name), Cell::Number(values[point])])?;
            }
        }
        Ok(())
    }
}
