// Gives each run its stream and a copy of the initial state, or of its own start state.
// src/engine/gpu/pack/start.rs lays out the words.

// Groups that one invocation copies.
const PIECE = 256u;

fn number_of(run: u32) -> vec2<u32> {
    let own = select(run, run % job.each, job.is_sweep != 0u);
    let low = job.first_run.x + own;
    return vec2(low, job.first_run.y + u32(low < own));
}

// The first of the start slots, which are sorted, that lies in this group or after it.
fn first_start_slot(group: u32) -> u32 {
    var range = vec2(0u, job.start_slots);
    while range.x < range.y {
        let middle = (range.x + range.y) / 2u;
        range = select(vec2(range.x, middle), vec2(middle + 1u, range.y), CHANNELS + words[job.start_slots_at + middle] < group);
    }
    return range.x;
}

@compute @workgroup_size(WORKGROUP)
fn start(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let index = thread_index(id, workgroups);
    let run = index % job.runs;
    let first = index / job.runs * PIECE;
    let groups = job.template_groups + job.cleared_groups;
    if first >= groups {
        return;
    }
    let base = first_group(run);
    for (var group = first; group < min(first + PIECE, job.template_groups); group++) {
        state[base + group * job.width] = rows[job.template_at + group];
    }
    for (var group = max(first, job.template_groups); HAS_DELAYS && group < min(first + PIECE, groups); group++) {
        state[base + (job.queue_at + group - job.template_groups) * job.width] = vec4(0u);
    }
    if HAS_START_STATES {
        var origin = job.first_state + run / job.each;
        if job.parents_at != NONE {
            origin = words[job.parents_at + origin];
        }
        for (var at = first_start_slot(first); at < job.start_slots; at++) {
            let group = CHANNELS + words[job.start_slots_at + at];
            if group >= first + PIECE {
                break;
            }
            state[base + group * job.width].x = start_states[origin * job.state_width + at];
        }
        if HAS_RESUMED_DELAYS && job.delays_at + 2u - first < PIECE {
            let at = origin * job.state_width + job.stored_delays_at;
            state[base + (job.delays_at + 2u) * job.width] = vec4(at + 1u, at + 1u + 3u * start_states[at], 0u, 0u);
        }
    }
    if first == 0u {
        stream = new_stream(job.seed, number_of(run));
        state[base + WAIT * job.width].x = bitcast<u32>(exponential(next_word()));
        state[base + STREAM * job.width] = stream;
    }
    atomicAdd(&status.started, 1u);
}
