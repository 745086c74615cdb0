// Takes the stages of a leap or a fixed step in the passes of src/compile/passes.rs, for
// cooperative.wgsl. A task is all stages up to the next decision, and the method supplies
// `stage_after_task`. A pass is known by its place in `words`.

fn passes_of_task() -> vec2<u32> {
    return vec2(words[job.stages_at + stage], words[job.stages_at + stage_after_task()]);
}

fn end_task() {
    stage = stage_after_task();
}

// Enters a stage, and gives those of its passes that were posted. None is taken after a fault.
fn passes_of(work: vec4<u32>, wanted: u32) -> vec2<u32> {
    let passes = vec2(max(work.x, words[job.stages_at + wanted]), min(work.y, words[job.stages_at + wanted + 1u]));
    if passes.x < passes.y {
        stage = wanted;
        share_status();
    }
    return passes;
}

// Whether this invocation has an item in a pass. It is then in `cursor`.
fn takes(at: u32) -> bool {
    // The pass before may have written what this one reads.
    storageBarrier();
    cursor = words[at + invocation];
    return (cursor != NONE) & (run_status == RUNNING);
}

// The stages from DRAWING to COMMITTING, if their numbers start at `first`.
fn draw_and_fire_together(work: vec4<u32>, first: u32) {
    for (var left = passes_of(work, first); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            draw(cursor);
        }
    }
    for (var left = passes_of(work, first + 1u); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            fire_drawn(cursor);
        }
    }
    for (var left = passes_of(work, first + 2u); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            commit(cursor);
        }
    }
}
