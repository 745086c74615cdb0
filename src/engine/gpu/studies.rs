//! Packs the variants for `shaders/start.wgsl`, and the terms of `shaders/metric.wgsl`.
//!
//! | Row of a term | Words |
//! |---|---|
//! | 1 of 4 | its cell, and the count that is nearest to the data |
//! | 2 | the slope and the offset of its residual, its noise, its weight |
//! | 3 and 4 | its loadings |

use super::job::Group;
use super::tables::{Tables, float};
use crate::compile::Rows;
use crate::engine::metric::Term;
use crate::engine::{Job, Purpose};

/// More would pass some drivers' limit on the turns of a loop.
const MOST_TERMS: usize = 1 << 14;

/// None unless its observable is a straight line in one column.
fn rows_of(term: &Term, job: &Job) -> Option<[Group; 4]> {
    let reading = &job.program.columns.readings[term.reading];
    let (column, slope) = reading.line?;
    // A float could not hold a large count's last digits.
    let nearest = ((term.value - reading.at(|_| 0.0)) / slope).round() as i32;
    let nearest = if slope == 0.0 { 0 } else { nearest.max(0) as u32 };
    let line = [slope, reading.at(|_| nearest.into()) - term.value, term.noise, term.weight];
    let loadings = |from: usize| std::array::from_fn(|at| float(term.loadings[from + at]));
    Some([
        [(term.point * job.program.columns.len() + column) as u32, nearest, 0, 0],
        line.map(float),
        loadings(0),
        loadings(4),
    ])
}

impl Tables {
    pub(super) fn add_studies(&mut self, job: &Job) {
        self.uniforms.each = job.each() as u32;
        self.uniforms.is_sweep = matches!(job.purpose, Purpose::Sweep(_)).into();
        if let Some(variants) = &job.program.variants {
            self.uniforms.varied = variants.slots.len() as u32;
            self.uniforms.variants_at = Rows::append(
                &mut self.words,
                variants.slots.iter().chain(&variants.counts).copied(),
            )
            .0;
        }
        if let Purpose::Distances(terms @ [_, ..]) = job.purpose
            && terms.len() <= MOST_TERMS
            && let Some(rows) =
                terms.iter().map(|term| rows_of(term, job)).collect::<Option<Vec<_>>>()
        {
            self.uniforms.terms = terms.len() as u32;
            self.uniforms.terms_at = Rows::append(&mut self.rows, rows.into_iter().flatten()).0;
        }
    }
}
