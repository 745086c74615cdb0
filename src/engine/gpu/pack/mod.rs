//! Packs a program into the read-only buffers of a shader.
//!
//! A row is four words, and refers to others by their place in the buffer. Each kind of row is
//! described in the file that packs it.

mod agent_moves;
mod delays;
mod distance;
mod events;
mod monitor;
mod propensities;
mod reactions;
mod squeezes;
mod start;
mod tau;

use super::layout::{CHANNELS, EVENTS, Group, NONE, SELECTOR, Uniforms, WAIT, split};
use crate::compile::wgsl::Shader;
use crate::compile::{DueEvent, END, Kernel, Passes, Program, Rows, agent_slots};
use crate::engine::Job;
use propensities::operand;

/// Groups of tokens for each channel: twice what a rebuild can hand out, and a little more.
const TOKEN_GROUPS: f64 = 2.5;
/// For the results of each invocation in `shaders/cooperative.wgsl`.
const PARTIAL_GROUPS: u32 = 5;

pub(super) struct Tables {
    pub rows: Vec<Group>,
    pub words: Vec<u32>,
    /// Those of parameter sets. The states of resumed runs are on the device already.
    pub start_states: Vec<u32>,
    /// With all that stays the same from one dispatch to the next.
    pub uniforms: Uniforms,
    /// The time at which the runs' clocks read 0.
    start_time: f64,
}

pub(super) fn float(value: f64) -> u32 {
    (value as f32).to_bits()
}

/// Whether its shader has work for `shaders/propensity_cache.wgsl`.
fn has_updates(program: &Program) -> bool {
    program
        .slot_channels()
        .is_some_and(|it| it.graph.has_brackets() || program.reactions.may_block())
}

impl Tables {
    /// `propensities` has each channel's in the program's initial state.
    pub fn pack(job: &Job, shader: &Shader, propensities: &[f64]) -> Self {
        let program = job.program;
        let levels = program.formulas.levels.iter().map(|level| &level.0);
        let words = levels.chain(&shader.coefficients).map(|&value| operand(value)).collect();
        let uniforms = Uniforms {
            seed: split(job.seed),
            two: 2,
            invocations: if program.cooperates() { Passes::INVOCATIONS as u32 } else { 1 },
            points: job.times.len() as u32,
            columns: program.columns.len() as u32,
            // A model without populations still has one idle channel, so that no table is empty.
            channels: propensities.len().max(program.initial.len()).max(1) as u32,
            slots: program.initial.len() as u32,
            typical_jump: program.slot_channels().map_or(0.0, |it| it.typical_jump as f32),
            // A power of two, so that scaling a wait is exact. The job's duration comes to between 2^28
            // and 2^29 units, and a tick is 2^-30 of one.
            ticks_per_time: 2f32.powi(28 - job.duration().log2().floor() as i32),
            ..Uniforms::default()
        };
        let (rows, start_states) = Default::default();
        let mut tables = Self { rows, words, start_states, uniforms, start_time: job.origin.time };
        match &program.kernel {
            Kernel::PerAgent { moves, .. } => tables.add_agent_moves(program, moves),
            _ => tables.add_formulas(job),
        }
        if !matches!(program.kernel, Kernel::Direct) {
            tables.add_members(program);
        }
        if let Some(plan) = program.kernel.tau_plan().filter(|plan| plan.settings.dt.is_some()) {
            tables.add_fixed_steps(job, plan.settings);
        }
        tables.add_start_states(job);
        tables.add_data_points(job);
        // A binding cannot be empty.
        tables.words.push(0);
        tables.start_states.push(0);
        tables.add_clock(job);
        tables.add_template(program, propensities);
        tables
    }

    fn add_formulas(&mut self, job: &Job) {
        let program = job.program;
        if program.slot_channels().is_some() {
            let Uniforms { channels, slots, .. } = self.uniforms;
            let of_slots = if has_updates(program) { slots + 1 } else { 0 };
            self.rows.resize((channels + of_slots) as usize, [0; 4]);
        }
        let operands = self.add_operands(&program.formulas);
        self.add_bytecode(program, &operands);
        self.add_monitor(program, &operands);
        self.add_delays(job, &operands);
        self.add_squeezes(job);
        if let Some(channels) = program.slot_channels() {
            let changes_at = self.add_reactions(program, channels, &operands);
            if let Some(plan) = program.kernel.tau_plan() {
                self.add_tau_plan((program, plan), &operands, changes_at);
            }
        }
    }

    /// Two words for each member of a column: its slot, and the column, whose top bit is set unless
    /// it is the last member.
    fn add_members(&mut self, program: &Program) {
        self.uniforms.members_at = self.words.len() as u32;
        for (column, members) in (0..).zip(program.columns.iter()) {
            let (last, others) = members.split_last().unwrap_or((&NONE, &[]));
            self.words.extend(others.iter().flat_map(|&slot| [slot, column | 1 << 31]));
            self.words.extend([*last, column]);
        }
        self.uniforms.members_end = self.words.len() as u32;
    }

    /// A span of time as the two words of a clock.
    fn ticks(&self, span: f64) -> [u32; 2] {
        let ticks = (span * f64::from(self.uniforms.ticks_per_time) * f64::from(1 << 30)) as u64;
        [ticks as u32 & 0x3fff_ffff, (ticks >> 30) as u32]
    }

    fn add_clock(&mut self, job: &Job) {
        let scale = f64::from(self.uniforms.ticks_per_time);
        self.uniforms.per_end_time = (1.0 / job.until) as f32;
        self.uniforms.longest_wait = (1.01 * job.duration()) as f32;
        if let Some(clock) = job.program.events.clock {
            self.uniforms.clock_slot = clock.slot;
            self.uniforms.clock_start = (job.origin.time / clock.unit) as f32;
            self.uniforms.clock_scale = (1.0 / (scale * clock.unit)) as f32;
        }
        let row = |time: f64, third: u32, fourth: u32| {
            let [low, high] = self.ticks(time - job.origin.time);
            [low, high, third, fourth]
        };
        // A sample time knows how many timed events it sees, since ticks may not tell them apart.
        let seen = |time: f64| job.due_events.partition_point(|due| due.time <= time) as u32;
        let times = job.times.iter().chain([&job.until]);
        let horizons = Vec::from_iter(times.map(|&time| row(time, seen(time), 0)));
        let flags = |due: &DueEvent| u32::from(due.last) + 2 * u32::from(due.precedes_ends);
        let due_events =
            Vec::from_iter(job.due_events.iter().map(|due| row(due.time, due.line, flags(due))));
        self.uniforms.horizons_at = Rows::append(&mut self.rows, horizons).0;
        self.uniforms.due_events = job.due_events.len() as u32;
        self.uniforms.due_events_at = Rows::append(&mut self.rows, due_events).0;
    }

    /// The time on a run's clock.
    pub fn time(&self, clock: Group) -> f64 {
        let units = f64::from(clock[1]) + f64::from(clock[0]) / f64::from(1 << 30);
        self.start_time + units / f64::from(self.uniforms.ticks_per_time)
    }

    /// The state in which every run starts.
    fn add_template(&mut self, program: &Program, propensities: &[f64]) {
        let Uniforms { channels, slots, .. } = self.uniforms;
        let (channels, slots, own) = (channels as usize, slots as usize, program.slot_channels());
        let has_tokens = own.is_some_and(|it| it.has_tokens);
        let mut template =
            vec![[0; 4]; CHANNELS + if has_tokens { channels } else { slots.max(1) }];
        for (cell, &count) in template[CHANNELS..].iter_mut().zip(&program.initial) {
            cell[0] = count;
        }
        for (cell, &propensity) in template[CHANNELS..].iter_mut().zip(propensities) {
            cell[1] = float(propensity);
        }
        template[EVENTS][0] = END;
        if program.has_start_states() || has_updates(program) || own.is_some() && !has_tokens {
            // Every propensity is out of date.
            template[WAIT][1] = self.uniforms.channels;
        }
        self.uniforms.delays_at = template.len() as u32;
        template.extend(Self::first_delay_groups(program));
        // The state of `shaders/propensity_cache.wgsl` comes next: a group, then a word for each slot
        // and for each sender that may be blocked. Tokens leave no room for brackets beside the counts.
        self.uniforms.updates_at = template.len() as u32;
        template.extend(has_updates(program).then_some([0; 4]));
        let has_brackets = own.is_some_and(|it| it.graph.has_brackets());
        let linked = if program.reactions.may_block() { channels } else { slots };
        let links_end = template.len() + usize::from(has_updates(program)) * linked.div_ceil(4);
        self.uniforms.brackets_at = if has_tokens { links_end } else { CHANNELS } as u32;
        let selector_at = links_end + usize::from(has_brackets && has_tokens) * slots;
        let selector_groups = match &program.kernel {
            Kernel::Channels(_) | Kernel::TauLeaping { .. } => {
                // A negative `work_until_rebuild` makes each run build its own selector.
                template[SELECTOR][0] = -1i32 as u32;
                self.uniforms.nodes = (channels as u32 - 1).div_ceil(3).max(1);
                match has_tokens {
                    false => self.uniforms.nodes as usize,
                    true => (TOKEN_GROUPS * channels as f64) as usize + 8,
                }
            }
            Kernel::PerAgent { moves, .. } => {
                template[SELECTOR][0] = float(moves.bound_scale(&program.initial));
                let mut agents: Vec<_> = agent_slots(program.initial_populations()).collect();
                agents.resize(agents.len().next_multiple_of(4), 0);
                template.extend(agents.as_chunks().0);
                agents.len() / 4
            }
            Kernel::Direct | Kernel::Individual => 0,
        };
        let uniforms = &mut self.uniforms;
        uniforms.selector_at = selector_at as u32;
        uniforms.scratch_at = (selector_at + selector_groups) as u32;
        uniforms.drifts_at = uniforms.scratch_at + program.reactions.widest_broadcast();
        let drifts = 3 + 2 * uniforms.slots + uniforms.reactions;
        uniforms.partials_at = uniforms.drifts_at + program.kernel.tau_plan().map_or(0, |_| drifts);
        let partials = u32::from(program.cooperates()) * PARTIAL_GROUPS * uniforms.invocations;
        uniforms.queue_at = uniforms.partials_at + partials;
        uniforms.groups = uniforms.queue_at;
        uniforms.template_groups = template.len() as u32;
        uniforms.template_at = Rows::append(&mut self.rows, template).0;
    }
}
