// The chances in the two halves of a leap. src/engine/cpu/tau_leaping/leap.rs is the twin, and explains
// the method.

// The first half's chances give each reaction its propensity times half of tau.
fn chances_of(source: u32, own: vec4<u32>, of_source: vec2<f32>) -> vec2<f32> {
    var chance = bitcast<f32>(own.z);
    if stage == DRAWING {
        chance = select(without_regime(own.x), 0.0, (own.x & 3u) == CRITICAL) * 0.5 * tau / agents_in(source);
    }
    return vec2(chance, max(of_source.x - chance, 0.0));
}

// What a propensity is divided by to give an agent's rate.
fn agents_in(source: u32) -> f32 {
    if source == NONE {
        return 1.0;
    }
    return f32(max(count_in(source), 1u));
}

// Finds a reaction's chance in the second half, and takes back the firings that other events of the
// first half would have prevented. Adds up the critical propensity at the midpoint.
fn balance(place: u32) {
    let row = rows[job.draws_at + place];
    let own = state[draw_at(place)];
    let stoichiometry = rows[row.x].xy;
    var source = vec3(1.0);
    if row.y != NONE {
        let drawn = state[drift_at(row.y)];
        source = vec3(f32(count_in(row.y)), f32(drawn.x), bitcast<f32>(drawn.y));
    }
    let odds = bitcast<f32>(own.z) / max(source.z, 1e-9);
    var fired = 0u;
    // The turns are at the midpoint, and there without its own firings. They share a call, which is
    // inlined.
    for (var turn = 0; turn == 0 || (turn == 1 && fired > 0u); turn++) {
        fuel -= 4;
        let rate = usable(unchecked_propensity(row.x));
        let twice = min(rate * tau / agents_in(row.y), 2.0 * MOST_MEAN);
        if turn == 1 {
            shift(stoichiometry, fired, false);
            dither = dither_of(next_word());
            let keeping = min(twice / max(odds, LEAST_RATE), 1.0);
            let undone = fired - binomial(fired, keeping, 1.0 - keeping);
            shift(stoichiometry, 0u - undone, true);
            overcounted += undone;
        } else if (own.x & 3u) == CRITICAL {
            critical_propensity += rate;
        } else {
            let chance = twice - min(twice, odds) * min(source.y / max(source.x, 1.0), 1.0);
            state[draw_at(place)].z = bitcast<u32>(chance);
            if own.w > 0u && (rate - f32(own.w) * bitcast<f32>(own.y)) * tau <= odds * source.x {
                fired = reversible(stoichiometry, own.w);
                shift(stoichiometry, 0u - fired, false);
            }
        }
    }
}

// As many of these firings as the counts allow to be taken back, with and without those taken so far.
fn reversible(stoichiometry: vec2<u32>, times: u32) -> u32 {
    var most = times;
    for (var at = stoichiometry.x; at < stoichiometry.y; at++) {
        fuel--;
        let change = rows[at];
        let by = bitcast<i32>(change.y);
        let counts = vec2(count_in(change.x), live_count(change.x));
        let ceiling = words[job.limits_at + 2u * at + 1u] & MAX_COUNT;
        let room = select(ceiling - min(max(counts.x, counts.y), ceiling), min(counts.x, counts.y), by > 0);
        most = min(most, room / bitcast<u32>(abs(by)));
    }
    return most;
}

// Changes the live counts, or those that formulas read. `times` wraps round to go backwards.
fn shift(stoichiometry: vec2<u32>, times: u32, is_live: bool) {
    for (var at = stoichiometry.x; at < stoichiometry.y; at++) {
        fuel--;
        let change = rows[at];
        if is_live {
            state[live_at(change.x)].z += change.y * times;
        } else {
            state[group_at(CHANNELS + change.x)].x += change.y * times;
        }
    }
}
