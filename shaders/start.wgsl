// Gives each run its stream and a copy of the initial state.

// Groups that one invocation copies.
const PIECE = 256u;

@compute @workgroup_size(WORKGROUP)
fn start(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let index = thread_index(id, workgroups);
    let run = index % job.runs;
    let first = index / job.runs * PIECE;
    if first >= job.template_groups {
        return;
    }
    let base = first_group(run);
    for (var group = first; group < min(first + PIECE, job.template_groups); group++) {
        state[base + group * job.width] = rows[job.template_at + group];
    }
    if first == 0u {
        let low = job.first_run.x + run;
        stream = new_stream(job.seed, vec2(low, job.first_run.y + u32(low < run)));
        state[base + WAIT * job.width].x = bitcast<u32>(exponential(next_word()));
        state[base + STREAM * job.width] = stream;
    }
    atomicAdd(&status.started, 1u);
}
