// Samples the counts with all invocations of a workgroup, a member of a column for each in a pass.

// A pass has no more columns than members, so each has a sum of its own here.
var<workgroup> column_sums: array<atomic<u32>, INVOCATIONS>;
var<private> sample_cell: u32;

// As places in `words`.
fn members_left() -> vec2<u32> {
    return vec2(min(job.members_at + 2u * cursors.z, job.members_end), job.members_end);
}

// Where the sum of this member's column is.
fn sum_of_member(at: u32) -> u32 {
    return words[min(at + 1u, job.members_end - 1u)] % INVOCATIONS;
}

// Asks for the next piece of a sample. True once the sample is whole.
fn record(first_cell: u32) -> bool {
    sample_cell = first_cell;
    has_task = members_left().x < job.members_end;
    cursors.z = select(0u, cursors.z, has_task);
    atomicStore(&column_sums[sum_of_member(members_left().x)], cursors.w);
    return !has_task;
}

fn record_members(work: vec4<u32>) {
    for (var first = work.x; first < work.y; first += 2u * INVOCATIONS) {
        let at = first + 2u * invocation;
        let sum = sum_of_member(at);
        if at < work.y && words[at] != NONE {
            let count = count_in(words[at]);
            run_status = select(run_status, FAILED, atomicAdd(&column_sums[sum], count) > MAX_COUNT - count);
        }
        workgroupBarrier();
        if at < work.y && words[at + 1u] <= MAX_COUNT {
            samples[work.w + words[at + 1u]] = atomicExchange(&column_sums[sum], 0u);
        }
        workgroupBarrier();
    }
    storageBarrier();
    share_status();
    if invocation == 0u {
        cursors.z += (work.y - work.x) / 2u;
        cursors.w = atomicExchange(&column_sums[sum_of_member(work.y)], 0u);
        if run_status == FAILED {
            fail_at_horizon();
        }
    }
}
