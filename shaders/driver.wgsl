// Takes each run as far as its fuel allows, and saves it for the next dispatch.
// src/engine/cpu/driver.rs is the twin.
//
// The algorithm supplies `load_model`, `store_model`, `propose_events`, `end_burst`, `maintain`,
// `invalidate`, `record` and BURST. The entry point is in independent.wgsl or cooperative.wgsl.

// The values of `run_status`.
const RUNNING = 0u;
// A propensity is invalid, which may only mean that a `when` is triggered.
const INVALID = 1u;
const FAILED = 2u;
// The queue of delays has no room.
const FULL = 3u;

var<private> base: u32;
// Ticks, as 30 low bits and the rest. A float clock would stop registering short waits.
var<private> clock: vec2<i32>;
// The number of the next sample time.
var<private> point: u32;
// That time on the clock, or that of a timed event before it.
var<private> horizon: vec2<i32>;
var<private> run_status: u32;
// The number of proposals so far, and in `z` and `w` how far `record` has come.
var<private> cursors: vec4<u32>;
// The next wait, in mean waits. It is drawn an event ahead, so that nothing waits for its logarithm.
var<private> wait: f32;
// A word for picking the event, which `advance_clock` draws.
var<private> first_word: u32;
var<private> events: u32;
// Firings that a leap has taken back. An earlier dispatch may have reported them, so later ones make up.
var<private> overcounted: u32;
// The reaction whose firing needs its acceptance, plus 1, or 0. The algorithm decides it within the burst.
var<private> undecided: u32;
var<private> undecided_draw: f32;
// Whether the next event lies beyond the horizon.
var<private> due: bool;
// Whether the run needs the other invocations of its workgroup before it can go on.
var<private> has_task: bool;

fn group_at(group: u32) -> u32 {
    if COOPERATES {
        return base + group;
    }
    return base + group * job.width;
}

fn count_in(slot: u32) -> u32 {
    return state[group_at(CHANNELS + slot)].x;
}

// A uniform pick among `count` things. The dither removes the bias of 32 bits.
fn pick_among(count: u32) -> u32 {
    let low = first_word * count;
    return multiply_high(first_word, count) + u32(low + u32(dither * f32(count)) < low);
}

fn clock_after(time: f32) -> vec2<i32> {
    let ticks = min(time, job.longest_wait) * job.ticks_per_time;
    let low = clock.x + i32((ticks - floor(ticks)) * 0x1p30f);
    return vec2(low & 0x3fffffff, clock.y + i32(ticks) + (low >> 30u));
}

fn is_late(time: vec2<i32>) -> bool {
    return time.y - horizon.y + ((time.x - horizon.x) >> 31u) >= 0;
}

// Moves the clock to the next proposal, unless the state is invalid or a sample is due first.
// Then nothing changes, so sample times and dispatches never affect a path.
fn advance_clock(mean_wait: f32, is_valid: bool) -> bool {
    let before = stream;
    first_word = next_word();
    let word = next_word();
    dither = dither_of(word);

    let arrival = clock_after(wait * mean_wait);
    let late = is_late(arrival) | (HAS_MONITOR && stopped);
    // A burst must not move on from the state in which an acceptance has failed, or is still needed.
    let goes_on = is_valid & !(HAS_ACCEPTANCES && ((run_status == FAILED) | (undecided != 0u)));
    let moves = goes_on & !late;
    due = goes_on & late;
    if HAS_REWARD {
        accumulate_reward(select(0.0, wait * mean_wait, moves));
    }
    run_status = select(INVALID, run_status, is_valid);
    stream = select(before, stream, moves);
    clock = select(clock, arrival, moves);
    wait = select(wait, exponential(word), moves);
    cursors.x += u32(moves);
    return moves;
}

// The two counts of src/compile/events/clock.rs.
fn clock_counts() -> vec2<u32> {
    let units = job.clock_start + (f32(clock.y) + f32(clock.x) * 0x1p-30f) * job.clock_scale;
    return vec2(u32(units), u32((units - floor(units)) * 0x1p30f));
}

fn set_clock() {
    if HAS_CLOCK {
        let counts = clock_counts();
        state[group_at(CHANNELS + job.clock_slot)].x = counts.x;
        state[group_at(CHANNELS + job.clock_slot + 1u)].x = counts.y;
    }
}

// Bounds on a reaction's acceptance at this time. src/model/squeeze.rs is the twin.
fn squeeze_of(reaction: u32) -> vec2<f32> {
    let row = rows[job.squeezes_at + reaction];
    let units = f32(clock.y) + f32(clock.x) * 0x1p-30f;
    let at = row.x + 2u * min(u32(bitcast<f32>(row.z) + units * bitcast<f32>(row.w)), row.y);
    return bitcast<vec2<f32>>(vec2(words[at], words[at + 1u]));
}

// Whether a reaction's squeeze keeps a firing. If it cannot tell, the firing is left undecided.
fn is_surely_kept(reaction: u32) -> bool {
    undecided_draw = uniform_of(next_word());
    let bounds = squeeze_of(reaction);
    undecided = select(0u, reaction + 1u, (undecided_draw >= bounds.x) & (undecided_draw <= bounds.y));
    return undecided_draw < bounds.x;
}

// Whether thinning over time keeps a firing. A value that 32 bits cannot settle belongs to an instant
// at which the rate jumps, and rejects.
fn is_kept(acceptance: Real, draw: f32) -> bool {
    run_status = select(run_status, FAILED, acceptance.value + acceptance.error < -1e-3);
    return draw < acceptance.value;
}

fn timed_event_comes_first() -> bool {
    return HAS_TIMED_EVENTS && next_due < rows[job.horizons_at + point].z;
}

fn set_horizon() {
    let at = select(job.horizons_at + point, job.due_events_at + next_due, timed_event_comes_first());
    horizon = bitcast<vec2<i32>>(rows[at].xy);
}

// Ends the run at the sample time, because a column's sum does not fit.
fn fail_at_horizon() {
    run_status = FAILED;
    clock = horizon;
}

fn can_go_on() -> bool {
    return fuel > 0 && point < job.end_point && run_status == RUNNING && !(COOPERATES && has_task);
}

// A run executes a routine only once its neighbours have left `simulate` too. Where bursts are short, all
// leave it after so many, which come to about 24 events.
const TAKES_TURNS = HAS_EVENTS && BURST <= 16;
const TURN = select(2, 4, BURST == 1);

// Fires events and records samples, until the run has to pause or to execute a routine.
fn simulate(first_row: u32) {
    var bursts = TURN;
    while can_go_on() && !is_in_routine() && (!TAKES_TURNS || bursts > 0) {
        bursts--;
        due = false;
        maintain();
        // Events come in bursts, so that neighbouring runs tend to record together.
        if BURST == 1 {
            propose_events();
        } else {
            var burst = BURST;
            // Not a `let`: naga's HLSL mistranslates one that is read in `continuing`.
            var goes_on: bool;
            loop {
                burst--;
                goes_on = propose_events();
                continuing {
                    break if !goes_on || burst == 0 || fuel <= 0;
                }
            }
        }
        end_burst();
        if HAS_TRIGGERS && run_status == INVALID {
            start_triggers();
        } else if due && timed_event_comes_first() && !(HAS_MONITOR && stopped) {
            start_timed_event();
        } else if due && (!HAS_RESUMED_DELAYS || store_pending((first_row + point) * job.columns)) && record((first_row + point) * job.columns) {
            if HAS_MONITOR {
                record_monitor_output((first_row + point + 1u) * job.columns);
            }
            point++;
            set_horizon();
        }
    }
}

fn load_run() {
    stream = state[group_at(STREAM)];
    let saved = state[group_at(CLOCK)];
    clock = bitcast<vec2<i32>>(saved.xy);
    point = saved.z;
    run_status = saved.w;
    cursors = state[group_at(CURSORS)];
    wait = bitcast<f32>(state[group_at(WAIT)].x);
    load_events();
    load_monitor();
    load_delays();
    set_horizon();
    fuel = job.fuel;
}

fn continue_run(run: u32) {
    // Drivers inline every call, and loading a model may take hundreds of reads, so there is one call.
    loop {
        let executed = is_in_routine() && can_go_on() && execute();
        load_model();
        if HAS_EVENTS && executed {
            resume();
        }
        simulate(run * (job.end_point - job.first_point) - job.first_point);
        store_model();
        continuing {
            break if !((TAKES_TURNS || is_in_routine()) && can_go_on());
        }
    }
}

fn store_run(run: u32) {
    store_events();
    store_monitor();
    store_delays();
    state[group_at(STREAM)] = stream;
    state[group_at(CLOCK)] = vec4(bitcast<vec2<u32>>(clock), point, run_status);
    state[group_at(CURSORS)] = cursors;
    state[group_at(WAIT)].x = bitcast<u32>(wait);
    report(run);
}

fn report_cut() {
    if loops_are_cut(job.two) {
        atomicAdd(&status.cut, 1u);
    }
}

fn report(run: u32) {
    if run_status != RUNNING {
        atomicMax(&status.failed, ~run);
    } else if point < job.end_point {
        atomicAdd(&status.waiting, 1u);
        atomicMax(&status.first_waiting, ~run);
    }
    atomicAdd(&status.progress, u32(256.0 * f32(point) / f32(job.points)));
    if atomicAdd(&status.events[0], events) > ~events {
        atomicAdd(&status.events[1], 1u);
    }
    if run == 0u {
        atomicStore(&status.serial, job.serial);
    }
    atomicAdd(&status.advanced, 1u);
}
