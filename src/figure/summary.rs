//! One line for each curve, fitted to a terminal.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::panel::{Values, extent, samples_under};
use super::text::{digits, shortened};
use crate::diagnostics::printable;

const BLOCKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const CURVE_WIDTHS: [usize; 2] = [12, 60];

#[derive(Clone, Debug)]
pub(crate) struct Summary {
    /// What the curves are of.
    pub heading: String,
    /// The times of each row's values, if they are not evenly spaced.
    pub uneven: Option<Values>,
    pub rows: Vec<Spark>,
}

#[derive(Clone, Debug)]
pub(crate) struct Spark {
    pub name: String,
    pub values: Values,
    /// More about the last value. All rows have the same names here.
    pub more: Vec<(String, f64)>,
}

impl Spark {
    /// Those that a narrow terminal keeps come first.
    fn figures(&self) -> Vec<(&str, f64)> {
        let [least, most] = extent(&*self.values).unwrap_or([f64::NAN; 2]);
        let more = self.more.iter().map(|(name, value)| (name.as_str(), *value));
        let last = self.values.last().copied().unwrap_or(f64::NAN);
        [("end", last), ("min", least), ("max", most)].into_iter().chain(more).collect()
    }

    /// From its least value to its largest, both of which show. Other letters are means.
    fn curve(&self, width: usize, uneven: Option<&[f64]>) -> String {
        let ([low, high], count) = (extent(&*self.values).unwrap_or([0.0; 2]), self.values.len());
        let block = |at: usize| {
            let start = at * count / width;
            let even = start..((at + 1) * count / width).max(start + 1).min(count);
            let under = &self.values[uneven.map_or(even, |times| samples_under(times, at, width))];
            let extreme = [high, low].into_iter().find(|end| under.contains(end));
            let value = extreme.unwrap_or(under.iter().sum::<f64>() / under.len() as f64);
            let is_flat = high - low <= 1e-9 * high.abs();
            let level = if is_flat { 0.0 } else { 7.0 * (value - low) / (high - low) };
            if value.is_finite() { BLOCKS[(level.round() as usize).min(7)] } else { ' ' }
        };
        (0..width).map(block).collect()
    }
}

fn fitted(text: &str, room: usize) -> String {
    let text = printable(text);
    let widths: Vec<_> = text.chars().map(|letter| letter.width().unwrap_or(0) as f64).collect();
    let short = shortened(&text, &widths, 1.0, room as f64);
    format!("{short}{}", " ".repeat(room.saturating_sub(short.width())))
}

impl Summary {
    pub(super) fn fit(&self, width: usize) -> String {
        let figures: Vec<_> = self.rows.iter().map(Spark::figures).collect();
        let column = |(at, (name, _)): (usize, &(&str, f64))| {
            let cells =
                figures.iter().map(|row| digits(row[at].1, if *name == "stderr" { 2 } else { 5 }));
            let cells: Vec<_> = [name.to_string()].into_iter().chain(cells).collect();
            (cells.iter().map(|cell| cell.len() + 2).max().unwrap_or(0), cells)
        };
        let mut columns: Vec<_> =
            figures.iter().take(1).flatten().enumerate().map(column).collect();
        let longest = self.rows.iter().map(|row| printable(&row.name).width()).max().unwrap_or(0);
        let names = longest.min(width / 3);
        let left = |columns: &[(usize, _)]| {
            width.saturating_sub(names + 2 + columns.iter().map(|column| column.0).sum::<usize>())
        };
        while left(&columns) < CURVE_WIDTHS[0].min(width / 4) && columns.pop().is_some() {}
        let curves = left(&columns).min(CURVE_WIDTHS[1]);
        // The extremes stand by the curve, and the end by what is said of it.
        let first = columns.len().min(3);
        columns[..first].rotate_left(first.min(1));

        let line = |at: usize, name: &str, curve: String| {
            let cells = columns.iter().map(|(width, cells)| format!("{:>width$}", cells[at]));
            format!("{}  {curve}{}", fitted(name, names), cells.collect::<String>())
        };
        let mut heading: Vec<String> = Vec::new();
        for word in printable(&self.heading).split(' ') {
            match heading.last_mut() {
                Some(line) if line.width() + 1 + word.width() <= width => line.extend([" ", word]),
                _ => heading.push(fitted(word, word.width().min(width))),
            }
        }
        let rows = (1..)
            .zip(&self.rows)
            .map(|(at, row)| line(at, &row.name, row.curve(curves, self.uneven.as_deref())));
        let lines = heading.into_iter().chain([line(0, "", " ".repeat(curves))]).chain(rows);
        lines.map(|line| format!("{}\n", line.trim_end())).collect()
    }
}
