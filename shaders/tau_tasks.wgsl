// The tasks of tau_leaping.wgsl for a workgroup: to select tau, to leap, and to pick a critical reaction.

fn stage_after_task() -> u32 {
    return select(select(PICKED, FINISHING, stage == DRAWING), PLANNED, stage < PLANNED);
}

fn work_on(work: vec4<u32>) {
    for (var left = passes_of(work, EVALUATING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            evaluate(cursor);
        }
    }
    for (var left = passes_of(work, MEASURING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            measure_allowed_change(cursor);
        }
    }
    for (var left = passes_of(work, CLASSIFYING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            classify(cursor);
        }
    }
    for (var left = passes_of(work, LIMITING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            limit_tau(cursor);
        }
    }
    // The halves share a call, which is inlined.
    for (var half = 0u; half < 2u; half++) {
        if half == 1u {
            correct_first_half(work);
        }
        draw_and_fire_together(work, select(DRAWING, SECOND_HALF, half == 1u));
    }
    for (var left = passes_of(work, PICKING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            consider(cursor);
        }
    }
}

fn correct_first_half(work: vec4<u32>) {
    for (var left = passes_of(work, BALANCING); left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            balance(cursor);
        }
    }
    for (var left = passes_of(work, EXTRAPOLATING); HAS_MESSAGES && left.x < left.y; left.x += INVOCATIONS) {
        if takes(left.x) {
            extrapolate(cursor);
        }
    }
}

fn store_partial() {
    state[partial_at(invocation, 2u)] = bitcast<vec4<u32>>(vec4(critical_propensity, leap_propensity, inverse_tau, tau));
    state[partial_at(invocation, 3u)] = bitcast<vec4<u32>>(of_factors);
    state[partial_at(invocation, 4u)] = vec4(bitcast<vec3<u32>>(vec3(filling, critical_rise)), picked);
}

// As if this invocation had taken the other's items too. `word` decides between their picks.
fn merge_partial(of_invocation: u32, word: u32) {
    let sums = bitcast<vec4<f32>>(state[partial_at(of_invocation, 2u)]);
    let more = state[partial_at(of_invocation, 4u)];
    dither = dither_of(word);
    picked = select(picked, more.w, by_odds(word, sums.x, critical_propensity) & (sums.x > 0.0));
    critical_propensity += sums.x;
    leap_propensity += sums.y;
    critical_rise += bitcast<f32>(more.z);
    inverse_tau = max(max(inverse_tau, sums.z), (tau + sums.w) / 2.0);
    tau = max(tau, sums.w);
    of_factors = max(of_factors, bitcast<vec4<f32>>(state[partial_at(of_invocation, 3u)]));
    filling = max(filling, bitcast<vec2<f32>>(more.xy));
    limit_by_regular(0.0, 0.0);
}
