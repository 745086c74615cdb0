// Thinning for models in which every event moves one agent. src/engine/cpu/per_agent/mod.rs is the
// twin, and explains the method. src/engine/gpu/pack/agent_moves.rs lays out the rows.

// Runs wait for their neighbours at each sample time, since recording a large model takes long.
const BURST = 0x7fffffff;
const HEADROOM = 1.125;
const RESCALE_INTERVAL = 64u;

var<private> bound_scale: f32;
// Proposals until the bound scale is lowered. Then the slots gone over, and the scale that they need.
var<private> until_rescale: i32;
var<private> surveyed: u32;
var<private> needed: f32;
// The total that a monitor reads, which is the last slot.
var<private> total: u32;
var<private> total_range: vec2<u32>;

fn load_model() {
    let saved = state[group_at(SELECTOR)];
    bound_scale = bitcast<f32>(saved.x);
    until_rescale = bitcast<i32>(saved.y);
    surveyed = saved.z;
    needed = bitcast<f32>(saved.w);
    if HAS_TOTAL {
        total = count_in(job.slots - 1u);
        total_range = watch_range_of(job.slots - 1u);
    }
}

fn store_total() {
    if HAS_TOTAL {
        state[group_at(CHANNELS + job.slots - 1u)].x = total;
    }
}

fn store_model() {
    store_total();
    state[group_at(SELECTOR)] = vec4(bitcast<u32>(bound_scale), bitcast<u32>(until_rescale), surveyed, bitcast<u32>(needed));
}

fn end_burst() {}

fn maintain() {
    while HAS_LIMITS && until_rescale < 0 && fuel > 0 {
        fuel--;
        needed = max(needed, f32(count_in(surveyed)) / bitcast<f32>(words[job.limits_at + surveyed]));
        surveyed++;
        if surveyed == job.channels - u32(HAS_TOTAL) {
            bound_scale = max(needed, 1.0);
            until_rescale = i32(RESCALE_INTERVAL * (job.channels - u32(HAS_TOTAL)));
            surveyed = 0u;
            needed = 0.0;
        }
    }
    if HAS_RARE_CHECKS {
        store_total();
        check_monitor();
    }
}

// It takes no model with events.
fn invalidate() {}

fn weighed(pair: vec4<u32>) -> f32 {
    return bitcast<f32>(pair.z) * f32(count_in(pair.x)) + bitcast<f32>(pair.w) * f32(count_in(pair.y));
}

fn propose_events() -> bool {
    fuel--;
    if !HAS_RARE_CHECKS {
        store_total();
    }
    if until_rescale < 0 || !check_before_event() || !advance_clock(job.agents_wait / bound_scale, true) {
        return false;
    }
    let agent = pick_among(job.agents);
    let place = group_at(job.selector_at + (agent >> 2u));
    let origin = state[place][agent & 3u];
    let word = next_word();
    let column = rows[origin * job.alias_width + multiply_high(word, job.alias_width)];
    let at = select(column.z, column.y, word * job.alias_width < column.x);
    let candidate = rows[at];
    var denominator = bitcast<f32>(candidate.z);
    if HAS_DENOMINATORS {
        denominator += weighed(rows[at + 1u]);
    }
    if HAS_LONG_DENOMINATORS {
        denominator += weighed(rows[at + 2u]);
    }
    // A first-order move has a numerator and a denominator of 1.
    let numerator = select(f32(count_in(min(candidate.y, job.channels - 1u))), 1.0, candidate.y == NONE);
    if uniform_of(next_word()) * bound_scale * denominator < numerator {
        state[place][agent & 3u] = candidate.x;
        let left = count_in(origin) - 1u;
        state[group_at(CHANNELS + origin)].x = left;
        let arrived = count_in(candidate.x) + 1u;
        state[group_at(CHANNELS + candidate.x)].x = arrived;
        events++;
        if HAS_WATCH_RANGES {
            needs_check = (left < rows[at + 3u].x) | (arrived >= rows[at + 3u].y);
        }
        if HAS_TOTAL {
            let change = rows[at + 3u].z;
            total += change;
            needs_check = needs_check | ((change != 0u) & (total - total_range.x <= total_range.y));
        }
        if HAS_LIMITS {
            let load = f32(arrived) / bitcast<f32>(candidate.w);
            bound_scale = select(bound_scale, HEADROOM * load, load > bound_scale);
        }
    }
    until_rescale -= i32(HAS_LIMITS && bound_scale > 1.0);
    return true;
}
