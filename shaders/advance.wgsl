// Takes each run as far as its fuel allows, and leaves it ready to go on.
//
// The algorithm supplies `load_model`, `store_model`, `attempts`, `upkeep`, `record` and BURST.

// Verdicts on a run.
const RUNNING = 0u;
const INVALID = 1u;

var<private> base: u32;
// Ticks, as 30 low bits and the rest. A float clock would stop registering short waits.
var<private> clock: vec2<i32>;
// The next sample time, as a number and on the clock.
var<private> point: u32;
var<private> horizon: vec2<i32>;
var<private> verdict: u32;
// The number of proposals so far, and in `z` and `w` how far `record` has come.
var<private> cursors: vec4<u32>;
// The next wait, in mean waits. It is drawn an event ahead, so that its logarithm holds nothing up.
var<private> wait: f32;
// A word for picking the event, which `tick` draws.
var<private> first_word: u32;
var<private> events: u32;
// Whether the next event lies beyond the horizon.
var<private> due: bool;

fn group_at(group: u32) -> u32 {
    return base + group * job.width;
}

fn count_in(slot: u32) -> u32 {
    return state[group_at(CHANNELS + slot)].x;
}

// The event's pick among this many equal things. The dither evens out what 32 bits leave over.
fn pick_among(count: u32) -> u32 {
    let low = first_word * count;
    return multiply_high(first_word, count) + u32(low + u32(dither * f32(count)) < low);
}

// Moves the clock to the next proposal, unless the state is unsound or a sample is due first.
// Then nothing changes, so sample times and dispatches never affect a path.
fn tick(mean_wait: f32, sound: bool) -> bool {
    let before = stream;
    first_word = next_word();
    let word = next_word();
    dither = dither_of(word);

    let ticks = min(wait * mean_wait, job.longest_wait) * job.ticks_per_time;
    let low = clock.x + i32((ticks - floor(ticks)) * 0x1p30f);
    let arrival = vec2(low & 0x3fffffff, clock.y + i32(ticks) + (low >> 30u));
    let late = arrival.y - horizon.y + ((arrival.x - horizon.x) >> 31u) >= 0;
    let moves = sound & !late;
    due = sound & late;
    verdict = select(INVALID, verdict, sound);
    stream = select(before, stream, moves);
    clock = select(clock, arrival, moves);
    wait = select(wait, exponential(word), moves);
    cursors.x += u32(moves);
    return moves;
}

fn horizon_of(index: u32) -> vec2<i32> {
    return bitcast<vec2<i32>>(rows[job.horizons_at + index].xy);
}

// Ends the run at the sample time, because a column's sum does not fit.
fn fail_at_horizon() {
    verdict = INVALID;
    clock = horizon;
}

@compute @workgroup_size(WORKGROUP)
fn advance(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let run = thread_index(id, workgroups);
    if run >= job.runs {
        return;
    }
    base = first_group(run);
    stream = state[group_at(STREAM)];
    let saved = state[group_at(CLOCK)];
    clock = bitcast<vec2<i32>>(saved.xy);
    point = saved.z;
    verdict = saved.w;
    cursors = state[group_at(CURSORS)];
    wait = bitcast<f32>(state[group_at(WAIT)].x);
    horizon = horizon_of(point);
    fuel = job.fuel;
    load_model();

    let first_row = run * (job.end_point - job.first_point) - job.first_point;
    while fuel > 0 && point < job.end_point && verdict == RUNNING {
        due = false;
        upkeep();
        // Events come in bursts, so that neighbouring runs tend to record together.
        if BURST == 1 {
            attempts();
        } else {
            var burst = BURST;
            loop {
                burst--;
                let goes_on = attempts();
                continuing {
                    break if !goes_on || burst == 0 || fuel <= 0;
                }
            }
        }
        if due && record((first_row + point) * job.columns) {
            point++;
            horizon = horizon_of(point);
        }
    }

    store_model();
    state[group_at(STREAM)] = stream;
    state[group_at(CLOCK)] = vec4(bitcast<vec2<u32>>(clock), point, verdict);
    state[group_at(CURSORS)] = cursors;
    state[group_at(WAIT)].x = bitcast<u32>(wait);
    report(run);
}

fn report(run: u32) {
    // Some drivers end every loop once an invocation has used a budget of iterations. This one
    // then runs once.
    var turns = 0u;
    for (var i = 1u; i <= job.two; i *= 2u) {
        turns += i;
    }
    if turns != 3u {
        atomicAdd(&status.cut, 1u);
    }
    if verdict != RUNNING {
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
