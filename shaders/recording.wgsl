// Samples the counts of a model that keeps them in memory.

// Members of columns that one call of `record` adds up.
const RECORD_PIECE = 512u;

// Records the next piece of a sample. True once the sample is whole.
fn record(first_cell: u32) -> bool {
    let end = min(job.members_at + 2u * (cursors.z + RECORD_PIECE), job.members_end);
    for (var at = job.members_at + 2u * cursors.z; at < end; at += 2u) {
        fuel--;
        cursors.z++;
        // src/engine/gpu/pack/mod.rs lays out the members.
        let slot = words[at];
        let column = words[at + 1u];
        cursors.w += select(count_in(select(slot, 0u, slot == NONE)), 0u, slot == NONE);
        if cursors.w > MAX_COUNT {
            fail_at_horizon();
            return false;
        }
        if column <= MAX_COUNT {
            samples[first_cell + column] = cursors.w;
            cursors.w = 0u;
        }
    }
    cursors.z = select(cursors.z, 0u, end == job.members_end);
    return end == job.members_end;
}
