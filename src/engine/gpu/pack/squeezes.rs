//! Packs the squeezes for `squeeze_of` in `shaders/driver.wgsl`.
//!
//! A reaction's row has its first cell in `words`, the number of cells, and the cell at the job's start
//! and those in a unit of the clock. A cell is two bounds, and one that decides nothing follows the last.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Tables, float};
use crate::compile::Rows;
use crate::engine::Job;

impl Tables {
    pub(super) fn add_squeezes(&mut self, job: &Job) {
        let (mut known, ticks_per_time) =
            (FxHashMap::default(), f64::from(self.uniforms.ticks_per_time));
        let rows = job.program.reactions.squeezes.iter().map(|squeeze| {
            let (cells, per_time) =
                squeeze.as_ref().map_or((&[][..], 0.0), |it| (&it.cells[..], it.cells_per_time));
            let first = *known.entry(squeeze.as_ref().map(Arc::as_ptr)).or_insert_with(|| {
                let bounds = cells.iter().chain([&[0.0, 1.0]]).flatten();
                Rows::append(&mut self.words, bounds.map(|bound| bound.to_bits())).0
            });
            let (start, per_unit) = (job.origin.time * per_time, per_time / ticks_per_time);
            [first, cells.len() as u32, float(start), float(per_unit)]
        });
        self.uniforms.squeezes_at = Rows::append(&mut self.rows, rows).0;
    }
}
