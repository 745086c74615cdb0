//! The structures that the host shares with `shaders/layout.wgsl`, which describes their fields.

use bytemuck::{Pod, Zeroable};

pub(super) const WORKGROUP: u32 = 64;
pub(super) const NONE: u32 = u32::MAX;
/// A run's state is an array of groups of four words. These are the places of some.
pub(super) const STREAM: usize = 0;
pub(super) const CLOCK: usize = 1;
pub(super) const CURSORS: usize = 2;
pub(super) const WAIT: usize = 3;
pub(super) const SELECTOR: usize = 4;
pub(super) const EVENTS: usize = 6;
pub(super) const CHANNELS: usize = 9;
/// The status of a run whose queue of delays is full.
pub(super) const FULL: u32 = 3;
/// The work of one invocation of `start` and of `reduce`.
pub(super) const PIECE: u32 = 256;
pub(super) const CHUNK: u32 = 128;
pub(super) const LEAST_RATE: f64 = 1e-28;
pub(super) const MOST_RATE: f64 = 1e28;

pub(super) type Group = [u32; 4];

#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub(super) struct Uniforms {
    pub seed: [u32; 2],
    pub first_run: [u32; 2],
    pub runs: u32,
    pub serial: u32,
    pub fuel: u32,
    pub two: u32,
    pub first_point: u32,
    pub end_point: u32,
    pub points: u32,
    pub columns: u32,
    pub groups: u32,
    pub width: u32,
    pub template_groups: u32,
    pub channels: u32,
    pub updates_at: u32,
    pub brackets_at: u32,
    pub selector_at: u32,
    pub scratch_at: u32,
    pub members_at: u32,
    pub members_end: u32,
    pub horizons_at: u32,
    pub template_at: u32,
    pub ticks_per_time: f32,
    pub longest_wait: f32,
    pub typical_jump: f32,
    pub agents: u32,
    pub agents_wait: f32,
    pub alias_width: u32,
    pub limits_at: u32,
    pub bytecode_at: u32,
    pub due_events_at: u32,
    pub triggers_line: u32,
    pub most_assignments: u32,
    pub slots: u32,
    pub reactions: u32,
    pub reactions_at: u32,
    pub allowed_changes_at: u32,
    pub drifts_at: u32,
    pub epsilon: f32,
    pub threshold: u32,
    pub leap_cost: u32,
    pub exact_steps: u32,
    pub draws_at: u32,
    pub sequence_at: u32,
    pub steps_at: u32,
    pub dt: f32,
    pub monitor_at: u32,
    pub per_end_time: f32,
    pub start_slots_at: u32,
    pub start_slots: u32,
    pub state_width: u32,
    pub parents_at: u32,
    pub first_state: u32,
    pub each: u32,
    pub is_sweep: u32,
    pub terms_at: u32,
    pub terms: u32,
    pub nodes: u32,
    pub link_turns: u32,
    pub change_turns: u32,
    pub reader_turns: u32,
    pub invocations: u32,
    pub stages_at: u32,
    pub partials_at: u32,
    pub clock_slot: u32,
    pub clock_start: f32,
    pub clock_scale: f32,
    pub acceptances_at: u32,
    pub squeezes_at: u32,
    pub stay_of_at: u32,
    pub stays_at: u32,
    pub stays: u32,
    pub delay_rows_at: u32,
    pub delays_at: u32,
    pub queue_at: u32,
    pub cleared_groups: u32,
    pub entries_at: u32,
    pub chains_at: u32,
    pub details_at: u32,
    pub queue_length: u32,
    pub wheel_mask: u32,
    pub bucket_shift: u32,
    pub tie_ticks: i32,
    pub start_low: u32,
    pub start_high: u32,
    pub tick_exponent: i32,
    pub stored_delays_at: u32,
    pub due_events: u32,
}

impl Uniforms {
    /// The invocations of `start` for each run.
    pub fn start_pieces(&self) -> u32 {
        (self.template_groups + self.cleared_groups).div_ceil(PIECE)
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub(super) struct Status {
    pub serial: u32,
    pub started: u32,
    pub advanced: u32,
    pub cut: u32,
    pub waiting: u32,
    pub first_waiting: u32,
    pub failed: u32,
    pub progress: u32,
    pub events: [u32; 2],
    pub unused: [u32; 2],
}

/// What `reduce` leaves for one cell.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub(super) struct CellSums {
    pub runs: u32,
    pub values: [u32; 2],
    pub squares: [u32; 3],
}

pub(super) fn split(value: u64) -> [u32; 2] {
    [value as u32, (value >> 32) as u32]
}

/// The number whose words, lowest first, these are.
pub(super) fn join(words: &[u32]) -> u128 {
    words.iter().rev().fold(0, |value, &word| value << 32 | u128::from(word))
}
