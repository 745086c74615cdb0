// What every kernel is given. The layouts match src/engine/gpu/layout.rs.

// Its size has to be a multiple of that of `seed`.
struct Job {
    seed: vec2<u32>,
    first_run: vec2<u32>,
    runs: u32,
    // Tells this dispatch's status from a stale one.
    serial: u32,
    // Loop iterations that a run may spend in this dispatch.
    fuel: i32,
    // For `loops_are_cut`.
    two: u32,
    // The sample times that `samples` has room for.
    first_point: u32,
    end_point: u32,
    points: u32,
    columns: u32,
    // A run's state is `groups` vectors. Those of `width` runs are interleaved.
    groups: u32,
    width: u32,
    template_groups: u32,
    channels: u32,
    // Where parts of a run's state start.
    updates_at: u32,
    brackets_at: u32,
    selector_at: u32,
    scratch_at: u32,
    // Where tables lie in `words`.
    members_at: u32,
    members_end: u32,
    // Where tables start in `rows`.
    horizons_at: u32,
    template_at: u32,
    ticks_per_time: f32,
    longest_wait: f32,
    typical_jump: f32,
    // For per-agent thinning: the agents, the mean wait at a bound scale of 1, and its tables' width.
    agents: u32,
    agents_wait: f32,
    alias_width: u32,
    // In `words`. For per-agent thinning, a limit for each slot. For leaps, two words for each row
    // of stoichiometry.
    limits_at: u32,
    // For events: their tables in `rows`, and the line of the routine that fires triggers.
    bytecode_at: u32,
    due_events_at: u32,
    triggers_line: u32,
    most_assignments: u32,
    // For leaps: their tables in `rows`, their part of a run's state, and their settings.
    slots: u32,
    reactions: u32,
    reactions_at: u32,
    allowed_changes_at: u32,
    drifts_at: u32,
    epsilon: f32,
    threshold: u32,
    leap_cost: u32,
    exact_steps: u32,
    draws_at: u32,
    // In `words`: the order of firing, and the fixed steps before each horizon.
    sequence_at: u32,
    steps_at: u32,
    dt: f32,
    // For a monitor: its table in `rows`, and 1 over the end time.
    monitor_at: u32,
    per_end_time: f32,
    // For start states: the slots that one sets, in `words`, and its length in `start_states`.
    start_slots_at: u32,
    start_slots: u32,
    state_width: u32,
    // In `words`, the start state of each resumed run. Otherwise NONE.
    parents_at: u32,
    // The batch's first parameter set or resumed run, and the runs of each.
    first_state: u32,
    each: u32,
    // Whether parameter sets share their random numbers, and have sums of their own.
    is_sweep: u32,
    // For distances: their terms in `rows`.
    terms_at: u32,
    terms: u32,
    // Of the sum tree.
    nodes: u32,
    // The turns that one call of `continue_event` takes in each stage.
    link_turns: u32,
    change_turns: u32,
    reader_turns: u32,
    // For each run. With more than one: where the passes of each stage start in `words`, and where their
    // partial results do in a run's state.
    invocations: u32,
    stages_at: u32,
    partials_at: u32,
    // For formulas that read the time: the clock's first slot, and in its units the job's start and a
    // unit of a run's clock.
    clock_slot: u32,
    clock_start: f32,
    clock_scale: f32,
    // For thinning over time: two tables with a row for each reaction.
    acceptances_at: u32,
    squeezes_at: u32,
    // For delays: the stay of each slot in `words`, and the stays and the delays in `rows`.
    stay_of_at: u32,
    stays_at: u32,
    stays: u32,
    delay_rows_at: u32,
    // Their parts of a run's state. The last two count words, and the others groups.
    delays_at: u32,
    queue_at: u32,
    cleared_groups: u32,
    entries_at: u32,
    chains_at: u32,
    details_at: u32,
    // The most entries, the wheel's places less 1, and the logarithm of a bucket's units of time.
    queue_length: u32,
    wheel_mask: u32,
    bucket_shift: u32,
    // The ticks by which the ends of one instant may differ, at least.
    tie_ticks: i32,
    // The job's start as a double, and the logarithm of a tick's length.
    start_low: u32,
    start_high: u32,
    tick_exponent: i32,
    // In a resumed run's stored state.
    stored_delays_at: u32,
    // How many there are.
    due_events: u32,
}

struct Status {
    serial: atomic<u32>,
    // Completion marks, so that the host notices work that was lost or cut short.
    started: atomic<u32>,
    advanced: atomic<u32>,
    cut: atomic<u32>,
    // Runs that have more to do in this window.
    waiting: atomic<u32>,
    // The complements of the first such run's index and the first failed one's. 0 stands for none.
    first_waiting: atomic<u32>,
    failed: atomic<u32>,
    // In 256ths of a run.
    progress: atomic<u32>,
    // Low word first.
    events: array<atomic<u32>, 2>,
    unused: array<u32, 2>,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<storage, read> rows: array<vec4<u32>>;
@group(0) @binding(2) var<storage, read> words: array<u32>;
@group(0) @binding(3) var<storage, read> start_states: array<u32>;
@group(0) @binding(4) var<storage, read_write> state: array<vec4<u32>>;
// By run, then sample time, then column.
@group(0) @binding(5) var<storage, read_write> samples: array<u32>;
@group(0) @binding(6) var<storage, read_write> status: Status;
@group(0) @binding(7) var<storage, read_write> sums: array<atomic<u32>>;

// The groups of a run's state. Each slot has one, with its count first. With tokens, so has each singleton.
const STREAM = 0u;
const CLOCK = 1u;
const CURSORS = 2u;
const WAIT = 3u;
const SELECTOR = 4u;
const EVENTS = 6u;
const LEAP = 7u;
// A monitored run never leaps.
const MONITOR = LEAP;
const CHANNELS = 9u;

const MAX_COUNT = 0x7fffffffu;
// Rates in between can be scaled to whole shares, and multiplied by a count, without overflow.
const LEAST_RATE = 1e-28;
const MOST_RATE = 1e28;

fn first_group(run: u32) -> u32 {
    return run / job.width * job.width * job.groups + run % job.width;
}
