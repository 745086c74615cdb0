// An invocation for each run.

const COOPERATES = false;

@compute @workgroup_size(WORKGROUP)
fn advance(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let run = thread_index(id, workgroups);
    if run >= job.runs {
        return;
    }
    base = first_group(run);
    load_run();
    continue_run(run);
    store_run(run);
    report_cut();
}
