// A workgroup for each run, whose invocations share the work of a leap or of a wide event.
//
// The first invocation is the leader, and drives the run as driver.wgsl describes. When the method has
// a task, they all work on it in passes, with an item for each in a pass. Each has its own stream and
// partial results. Those are saved in the run's state and merged in a fixed order, so a task can pause
// after any pass without changing the path.
//
// The method supplies `passes_of_task`, `work_on`, `store_partial`, `merge_partial`, `end_task`, and
// `cursor`, which is 0 at the start of a task.

const COOPERATES = true;
const INVOCATIONS = 128u;
const PASS_FUEL = 64;

// The kinds of work that the leader posts.
const PART_OF_TASK = 0u;
const REST_OF_TASK = 1u;
const PART_OF_SAMPLE = 2u;

// The first item of its first pass and the end of its last; the kind; and a sample's first cell.
var<workgroup> posted: vec4<u32>;
var<workgroup> worst_status: atomic<u32>;
var<private> invocation: u32;

// The first two parts are a stream and the counts of events. The others are the method's.
fn partial_at(of_invocation: u32, part: u32) -> u32 {
    return group_at(job.partials_at + part * INVOCATIONS + of_invocation);
}

fn share_status() {
    if run_status != RUNNING {
        atomicMax(&worst_status, run_status);
    }
    workgroupBarrier();
    run_status = atomicLoad(&worst_status);
}

fn store_results() {
    state[partial_at(invocation, 1u)] = vec4(events, overcounted, 0u, 0u);
    store_partial();
}

fn merge_results(of_invocation: u32, word: u32) {
    let counts = state[partial_at(of_invocation, 1u)];
    count_events(counts.x);
    overcounted += counts.y;
    merge_partial(of_invocation, word);
}

// As much as the fuel allows, and one pass at least. Nothing if the run has to pause.
fn post_work() {
    var work = vec4(0u);
    if has_task & (run_status == RUNNING) {
        var passes = passes_of_task() + vec2(cursor, 0u);
        passes = select(passes, members_left(), due);
        let most = u32(min(max(fuel / PASS_FUEL, 1), 0x10000)) * select(INVOCATIONS, 2u * INVOCATIONS, due);
        let end = min(passes.x + most, passes.y);
        fuel -= PASS_FUEL * i32((end - passes.x) / INVOCATIONS);
        let kind = select(select(PART_OF_TASK, REST_OF_TASK, end == passes.y), PART_OF_SAMPLE, due);
        work = vec4(passes.x, end, kind, sample_cell);
        state[group_at(STREAM)] = stream;
    }
    posted = work;
    atomicStore(&worst_status, RUNNING);
}

fn work_on_task(work: vec4<u32>) {
    let reported = events;
    let fuel_left = fuel;
    // The method's sums are 0 in the run's own state until the task ends.
    load_model();
    events = 0u;
    overcounted = 0u;
    if cursor == 0u {
        let key = state[group_at(STREAM)];
        stream = new_stream(key.xy, vec2(key.z + invocation, key.w));
    } else {
        stream = state[partial_at(invocation, 0u)];
        merge_results(invocation, 0u);
    }
    work_on(work);
    storageBarrier();
    share_status();
    state[partial_at(invocation, 0u)] = stream;
    store_results();
    for (var half = select(0u, INVOCATIONS / 2u, work.z == REST_OF_TASK); half > 0u; half /= 2u) {
        storageBarrier();
        if invocation < half {
            merge_results(invocation + half, next_word());
            store_results();
        }
    }
    if invocation == 0u {
        stream = state[group_at(STREAM)];
        fuel = fuel_left;
        take_results(work, reported);
    }
}

// The leader goes back to the run's own state.
fn take_results(work: vec4<u32>, reported: u32) {
    load_model();
    cursor += work.y - work.x;
    events = 0u;
    if work.z == REST_OF_TASK {
        merge_results(0u, 0u);
        end_task();
        cursor = 0u;
    }
    // The next task needs another key, also if this one has ended early.
    if (work.z == REST_OF_TASK) | (run_status != RUNNING) {
        next_word();
    }
    let made_up = min(events, overcounted);
    overcounted -= made_up;
    events -= made_up;
    count_events(reported);
    store_model();
    if HAS_TRIGGERS && run_status == INVALID {
        start_triggers();
    }
}

@compute @workgroup_size(INVOCATIONS)
fn advance(
    @builtin(local_invocation_index) index: u32,
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) workgroups: vec3<u32>,
) {
    let run = id.y * workgroups.x + id.x;
    if run >= job.runs {
        return;
    }
    base = first_group(run);
    invocation = index;
    if invocation == 0u {
        load_run();
    }
    loop {
        if invocation == 0u {
            has_task = false;
            continue_run(run);
            post_work();
        }
        storageBarrier();
        let work = workgroupUniformLoad(&posted);
        if work.x == work.y {
            break;
        }
        run_status = RUNNING;
        if work.z == PART_OF_SAMPLE {
            record_members(work);
        } else {
            work_on_task(work);
        }
    }
    if invocation == 0u {
        store_run(run);
    }
    report_cut();
}
