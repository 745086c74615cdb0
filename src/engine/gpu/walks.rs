//! Packs the tables of `shaders/walkers.wgsl`.
//!
//! | Row | Words |
//! |---|---|
//! | alias (the first rows) | threshold, move below it, move from it on |
//! | move, 1 of 3 | slot to go to, partner, base of the crowd, limit of the first slot |
//! | move, 2 and 3 | two slots of the crowd, and their weights |
//! | with a monitor, a fourth | its mark: below, above, change |

use super::job::NONE;
use super::tables::{Tables, float};
use crate::compile::{Program, Rows};

impl Tables {
    pub(super) fn add_walks(&mut self, program: &Program) {
        let walks = &program.walks;
        let each = 3 + u32::from(program.monitor.is_some());
        let move_at = |id: u32| walks.aliases.len() as u32 + each * id;
        let aliases = walks.aliases.iter();
        self.rows.extend(aliases.map(|a| [a.threshold, move_at(a.low), move_at(a.high), 0]));
        for (entry, mark) in walks.moves.iter().zip(program.marks()) {
            let limit = float(walks.limits[entry.to as usize]);
            self.rows.push([entry.to, entry.partner.unwrap_or(NONE), float(entry.base), limit]);
            let pairs = entry.terms.as_chunks().0.iter();
            self.rows.extend(pairs.map(|[a, b]| [a.1, b.1, float(a.0), float(b.0)]));
            self.rows.extend(
                program.monitor.as_ref().map(|_| [mark.below, mark.above, mark.change as u32, 0]),
            );
        }
        if program.monitor.is_some() {
            let operands = self.add_operands(&program.formulas);
            self.add_monitor(program, &operands);
        }
        let uniforms = &mut self.uniforms;
        uniforms.agents = program.initial_populations().iter().sum();
        uniforms.agents_wait = (1.0 / (f64::from(uniforms.agents) * walks.quantum)) as f32;
        uniforms.alias_width = walks.width as u32;
        uniforms.limits_at =
            Rows::append(&mut self.words, walks.limits.iter().map(|&l| float(l))).0;
    }
}
