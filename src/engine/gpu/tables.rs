//! Packs a program into the two read-only buffers of a shader.
//!
//! A row is four words, and refers to others by their place in the buffer:
//!
//! | Row | Words |
//! |---|---|
//! | channel (the first rows) | first alias, number of aliases |
//! | alias | threshold, step below it, step from it on |
//! | step, 1 of 4 | changes from, to; links from, to |
//! | step, 2 | whether it broadcasts, leaver, bound |
//! | step, 3 and 4 | rate formula; guards from, to |
//! | link, 1 of 3 | slot, changes from, to, complement of a constant probability |
//! | link, 2 and 3 | weight formula; accept formula |
//! | formula | kind, coefficient or its place, slots or their place |
//! | guard | slot, least, most |
//! | change | slot, amount, the slot's rate for one agent, first reader or 0 |
//! | reader | channel, step, whether it is the last |
//! | term of a sum | slot, weight, whether it is the last |

use super::job::{CHANNELS, Group, NONE, SELECTOR, Uniforms, split};
use crate::compile::wgsl::Shader;
use crate::compile::{Algorithm, Formula, Program, Reach, Rows, places};
use crate::engine::Job;
use crate::model::Expr;

/// Groups of tokens for each channel: twice what dealing can hand out, and a little more.
const TOKEN_GROUPS: f64 = 2.5;

pub(super) struct Tables {
    pub rows: Vec<Group>,
    pub words: Vec<u32>,
    /// With all that stays the same from one dispatch to the next.
    pub uniforms: Uniforms,
}

pub(super) fn float(value: f64) -> u32 {
    (value as f32).to_bits()
}

/// Shaders take a whole operand to be exact, so no other is rounded to one.
fn operand(value: f64) -> u32 {
    let rounded = value as f32;
    let nudged = if f64::from(rounded) < value { rounded.next_up() } else { rounded.next_down() };
    if rounded.fract() == 0.0 && rounded.abs() < 8e6 && f64::from(rounded) != value {
        nudged
    } else {
        rounded
    }
    .to_bits()
}

impl Tables {
    /// `rates` has each channel's at time 0.
    pub fn pack(job: &Job, shader: &Shader, rates: &[f64]) -> Self {
        let program = job.program;
        let words = shader.coefficients.iter().map(|&value| operand(value)).collect();
        let uniforms = Uniforms {
            seed: split(job.seed),
            two: 2,
            points: job.times.len() as u32,
            columns: program.columns.len() as u32,
            // A model without populations still has one idle channel, so that no table is empty.
            channels: rates.len().max(program.initial.len()).max(1) as u32,
            typical_jump: program.channels.typical_jump as f32,
            ..Uniforms::default()
        };
        let mut tables = Self { rows: Vec::new(), words, uniforms };
        match program.algorithm {
            Algorithm::Thinning | Algorithm::Tree => tables.add_steps(program),
            Algorithm::Walkers => tables.add_walks(program),
            Algorithm::Direct | Algorithm::Auto => {}
        }
        if program.algorithm != Algorithm::Direct {
            tables.add_members(program);
        }
        // A binding cannot be empty.
        tables.words.push(0);
        tables.add_clock(job);
        tables.add_template(program, rates);
        tables
    }

    fn add_steps(&mut self, program: &Program) {
        let Program { steps, channels, formulas, .. } = program;
        let mut end = self.uniforms.channels;
        let lengths = [
            channels.aliases.len() + channels.solos.len(),
            4 * steps.steps.len(),
            3 * steps.links.len(),
            steps.guards.len(),
            steps.changes.len(),
            channels.readers.len(),
            formulas.terms.len(),
        ];
        let [aliases_at, steps_at, links_at, guards_at, changes_at, readers_at, terms_at] = lengths
            .map(|length| {
                end += length as u32;
                end - length as u32
            });
        let step_at = |step: u32| steps_at + 4 * step;
        let (rows, words) = (&mut self.rows, &mut self.words);

        let coefficients_at =
            Rows::append(words, formulas.coefficients.iter().map(|&c| operand(c))).0;
        let slots_at = Rows::append(words, formulas.slots.iter().copied()).0;
        let mut formula = |formula: &Formula| match *formula {
            Formula::Constant(value) => [0, float(value), 0, 0],
            Formula::Linear(value, a) => [1, float(value), a, 0],
            Formula::Bilinear(value, a, b) => [2, float(value), a, b],
            Formula::General { shape, slots, coefficients } => {
                formulas.shapes[shape as usize].for_each_leaf(&mut |leaf| {
                    if let Expr::Total(id) = leaf {
                        let sum = formulas.sums[formulas.slots[(slots + id) as usize] as usize];
                        words[(slots_at + slots + id) as usize] = terms_at + sum.0;
                    }
                });
                [formula.kind(), coefficients_at + coefficients, slots_at + slots, 0]
            }
        };

        let solo_aliases = aliases_at + channels.aliases.len() as u32;
        rows.extend(channels.tables.iter().map(|table| [aliases_at + table.0, table.len(), 0, 0]));
        rows.extend((solo_aliases..steps_at).map(|alias| [alias, 1, 0, 0]));
        rows.resize(aliases_at as usize, [0; 4]);
        rows.extend(
            channels.aliases.iter().map(|a| [a.threshold, step_at(a.low), step_at(a.high), 0]),
        );
        rows.extend(channels.solos.iter().map(|&step| [0, step_at(step), step_at(step), 0]));

        let mut broadcast = vec![false; steps.links.len()];
        for (step, &bound) in steps.steps.iter().zip(&channels.bounds) {
            let (links, broadcasts) = match step.reach {
                Reach::Nobody => (Rows::default(), false),
                Reach::Broadcast(links) => (links, true),
                Reach::Choice(links) => (links, false),
            };
            if broadcasts && !broadcast[links.0 as usize] {
                broadcast[links.0 as usize..links.1 as usize].fill(true);
            }
            let Rows(first, last) = step.changes;
            rows.push([
                changes_at + first,
                changes_at + last,
                links_at + 3 * links.0,
                links_at + 3 * links.1,
            ]);
            rows.push([broadcasts.into(), step.leaver.unwrap_or(NONE), float(bound), 0]);
            rows.push(formula(&step.rate));
            rows.push([guards_at + step.guards.0, guards_at + step.guards.1, 0, 0]);
        }
        for (link, broadcast) in steps.links.iter().zip(broadcast) {
            let rest = match if broadcast { link.weight } else { link.accept } {
                Formula::Constant(chance) => float(1.0 - chance),
                _ => NONE,
            };
            let Rows(first, last) = link.changes;
            rows.push([link.from.unwrap_or(NONE), changes_at + first, changes_at + last, rest]);
            rows.extend([formula(&link.weight), formula(&link.accept)]);
        }
        rows.extend(steps.guards.iter().map(|guard| [guard.slot, guard.least, guard.most, 0]));
        rows.extend(steps.changes.iter().map(|change| {
            let readers = channels.dependents[change.slot as usize];
            let first_reader = if readers.len() == 0 { 0 } else { readers_at + readers.0 };
            [
                change.slot,
                change.by as u32,
                float(channels.unit_rates[change.slot as usize]),
                first_reader,
            ]
        }));
        for readers in &channels.dependents {
            rows.extend((1..).zip(readers.of(&channels.readers)).map(|(nth, &solo)| {
                let step = step_at(channels.solos[solo as usize]);
                [program.initial.len() as u32 + solo, step, u32::from(nth == readers.len()), 0]
            }));
        }
        for sum in &formulas.sums {
            let terms = (1..).zip(sum.of(&formulas.terms));
            rows.extend(terms.map(|(nth, &(weight, slot))| {
                [slot, float(weight), u32::from(nth == sum.len()), 0]
            }));
        }
        debug_assert_eq!(rows.len(), end as usize);
    }

    /// Two words for each member of a column: its slot, and the column if it is the last member.
    fn add_members(&mut self, program: &Program) {
        self.uniforms.members_at = self.words.len() as u32;
        for (column, members) in (0..).zip(program.columns.iter()) {
            let (last, others) = members.split_last().unwrap_or((&NONE, &[]));
            self.words.extend(others.iter().flat_map(|&slot| [slot, NONE]).chain([*last, column]));
        }
        self.uniforms.members_end = self.words.len() as u32;
    }

    /// The clock's unit is a power of two, so that scaling a wait is exact. The end time comes to
    /// between 2^28 and 2^29 units, and a tick is 2^-30 of one.
    fn add_clock(&mut self, job: &Job) {
        let scale = 2f64.powi(28 - job.until.log2().floor() as i32);
        self.uniforms.ticks_per_time = scale as f32;
        self.uniforms.longest_wait = (1.01 * job.until) as f32;
        self.uniforms.horizons_at = self.rows.len() as u32;
        for time in job.times.iter().chain([&job.until]) {
            let ticks = (time * scale * f64::from(1 << 30)) as u64;
            self.rows.push([ticks as u32 & 0x3fff_ffff, (ticks >> 30) as u32, 0, 0]);
        }
    }

    /// The time on a run's clock.
    pub fn time(&self, clock: Group) -> f64 {
        let units = f64::from(clock[1]) + f64::from(clock[0]) / f64::from(1 << 30);
        units / f64::from(self.uniforms.ticks_per_time)
    }

    /// The state in which every run starts.
    fn add_template(&mut self, program: &Program, rates: &[f64]) {
        let channels = self.uniforms.channels as usize;
        let mut template = vec![[0; 4]; CHANNELS + channels];
        for (cell, &count) in template[CHANNELS..].iter_mut().zip(&program.initial) {
            cell[0] = count;
        }
        for (cell, &rate) in template[CHANNELS..].iter_mut().zip(rates) {
            cell[1] = float(rate);
        }
        let selector_at = template.len();
        let selector_groups = match program.algorithm {
            Algorithm::Thinning => {
                // Negative patience makes each run deal its own tokens.
                template[SELECTOR][2] = -1i32 as u32;
                (TOKEN_GROUPS * channels as f64) as usize + 8
            }
            Algorithm::Tree => {
                let (nodes, total) = sum_tree(rates, channels);
                template[SELECTOR][0] = total.to_bits();
                template.extend(nodes.iter().map(|node| node.map(f32::to_bits)));
                nodes.len()
            }
            Algorithm::Walkers => {
                template[SELECTOR][0] = float(program.walks.haste(&program.initial));
                let mut agents: Vec<_> = places(&program.initial).collect();
                agents.resize(agents.len().next_multiple_of(4), 0);
                template.extend(agents.as_chunks().0);
                agents.len() / 4
            }
            Algorithm::Direct | Algorithm::Auto => 0,
        };
        let uniforms = &mut self.uniforms;
        uniforms.selector_at = selector_at as u32;
        uniforms.scratch_at = (selector_at + selector_groups) as u32;
        uniforms.groups = uniforms.scratch_at + program.steps.widest_broadcast();
        uniforms.template_groups = template.len() as u32;
        uniforms.template_at = Rows::append(&mut self.rows, template).0;
    }
}

/// The nodes of `shaders/tree.wgsl`, and their total.
fn sum_tree(rates: &[f64], channels: usize) -> (Vec<[f32; 4]>, f32) {
    let mut nodes = vec![[0.0; 4]; (channels - 1).div_ceil(3).max(1)];
    let sum = |[a, b, c, d]: [f32; 4]| (a + b) + (c + d);
    for child in (1..nodes.len() + rates.len()).rev() {
        let value =
            nodes.get(child).map_or_else(|| rates[child - nodes.len()] as f32, |&node| sum(node));
        nodes[(child - 1) / 4][(child - 1) % 4] = value;
    }
    let total = sum(nodes[0]);
    (nodes, total)
}
