// The tasks of fixed_steps.wgsl for a workgroup: to evaluate the propensities, and to take a step.

fn stage_after_task() -> u32 {
    return select(COMMITTING + 1u, PLANNED, stage < PLANNED);
}

fn work_on(work: vec4<u32>) {
    for (var left = passes_of(work, EVALUATING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            evaluate(cursor);
        }
    }
    for (var left = passes_of(work, MEASURING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            copy_count(cursor);
        }
    }
    draw_and_fire_together(work, DRAWING);
}

// A step has no result but its events.
fn store_partial() {}

fn merge_partial(of_invocation: u32, word: u32) {}
