// Fixed binomial steps. src/engine/cpu/tau_leaping/leap.rs has the twin.

// The steps since the job's start.
var<private> steps: u32;

fn load_model() {
    let saved = state[group_at(LEAP)];
    stage = max(saved.x, EVALUATING);
    cursor = saved.y;
    steps = saved.z;
}

fn store_model() {
    state[group_at(LEAP)] = vec4(stage, cursor, steps, 0u);
}

fn is_leaping() -> bool {
    return true;
}

fn maintain() {}

fn invalidate() {
    stage = EVALUATING;
    cursor = 0u;
}

// Goes as far as the end of one step.
fn propose_events() -> bool {
    for (; !COOPERATES && goes_on(EVALUATING, job.reactions); cursor++) {
        evaluate(job.reactions - 1u - cursor);
    }
    for (; !COOPERATES && goes_on(MEASURING, job.slots); cursor++) {
        copy_count(cursor);
    }
    if stage > MEASURING && stage < DRAWING {
        begin_step();
    }
    if !COOPERATES {
        draw_and_fire(DRAWING);
    }
    if stage > COMMITTING {
        invalidate();
    }
    // Each of the loops above costs an iteration even if it does nothing.
    fuel -= 8;
    has_task = COOPERATES && !due;
    return !COOPERATES && !due && run_status == RUNNING;
}

fn copy_count(slot: u32) {
    fuel--;
    state[live_at(slot)].z = count_in(slot);
}

// The word for the method has the propensity of the source's later exits, so those come first here.
fn evaluate(place: u32) {
    fuel -= 4;
    let row = rows[job.draws_at + place];
    var later = 0.0;
    if row.y != NONE && (row.z & LAST_EXIT) == 0u {
        let next = state[draw_at(place + 1u)];
        later = without_regime(next.x) + bitcast<f32>(next.y);
    }
    state[draw_at(place)] = vec4(with_regime(propensity_of(row.x), RANDOM), bitcast<u32>(later), 0u, 0u);
}

// The host counts the steps before each horizon, so the clock only tells the time of a fault.
fn begin_step() {
    let at = select(point, job.due_events_at - job.horizons_at + next_due, timed_event_comes_first());
    due = steps >= words[job.steps_at + at];
    if !due {
        stage = DRAWING;
        steps++;
        let arrival = clock_after(job.dt);
        clock = select(arrival, horizon, is_late(arrival));
        cursors.x += job.leap_cost;
    }
}

// The chance of staying is a sum, since a difference would leave some of a large population behind.
fn chances_of(source: u32, own: vec4<u32>, of_source: vec2<f32>) -> vec2<f32> {
    let propensity = without_regime(own.x);
    let fastest = MOST_RATE / max(job.dt, 1.0);
    if source == NONE {
        return vec2(min(propensity, fastest) * job.dt, 0.0);
    }
    let total = max(of_source.y, LEAST_RATE);
    let x = min(min(total / f32(max(count_in(source), 1u)), fastest) * job.dt, 80.0);
    let staying = exp(-x);
    let series = x * (1.0 - x / 2.0 * (1.0 - x / 3.0 * (1.0 - x / 4.0 * (1.0 - x / 5.0 * (1.0 - x / 6.0)))));
    let leaving = select(1.0 - staying, series, x < 0.25);
    return vec2(propensity / total * leaving, staying + bitcast<f32>(own.y) / total * leaving);
}
