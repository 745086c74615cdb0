// Models in which every event moves one agent. src/engine/cpu/walkers.rs is the twin, and explains
// the method. src/engine/gpu/walks.rs lays out the rows.

// Runs wait for their neighbours at each sample time, since recording a large model takes long.
const BURST = 0x7fffffff;
const HEADROOM = 1.125;
const PATIENCE = 64u;

var<private> haste: f32;
// Proposals until the haste is lowered. Then the slots looked at, and the haste that they need.
var<private> patience: i32;
var<private> surveyed: u32;
var<private> needed: f32;
// The total that a monitor reads, which is the last slot.
var<private> total: u32;
var<private> total_band: vec2<u32>;

fn load_model() {
    let saved = state[group_at(SELECTOR)];
    haste = bitcast<f32>(saved.x);
    patience = bitcast<i32>(saved.y);
    surveyed = saved.z;
    needed = bitcast<f32>(saved.w);
    if HAS_TOTAL {
        total = count_in(job.slots - 1u);
        total_band = band_of(job.slots - 1u);
    }
}

fn store_total() {
    if HAS_TOTAL {
        state[group_at(CHANNELS + job.slots - 1u)].x = total;
    }
}

fn store_model() {
    store_total();
    state[group_at(SELECTOR)] = vec4(bitcast<u32>(haste), bitcast<u32>(patience), surveyed, bitcast<u32>(needed));
}

fn upkeep() {
    while HAS_LIMITS && patience < 0 && fuel > 0 {
        fuel--;
        needed = max(needed, f32(count_in(surveyed)) / bitcast<f32>(words[job.limits_at + surveyed]));
        surveyed++;
        if surveyed == job.channels - u32(HAS_TOTAL) {
            haste = max(needed, 1.0);
            patience = i32(PATIENCE * (job.channels - u32(HAS_TOTAL)));
            surveyed = 0u;
            needed = 0.0;
        }
    }
    if HAS_RARE_LOOKS {
        store_total();
        look();
    }
}

// Walkers take no model with events.
fn unsettle() {}

fn weighed(pair: vec4<u32>) -> f32 {
    return bitcast<f32>(pair.z) * f32(count_in(pair.x)) + bitcast<f32>(pair.w) * f32(count_in(pair.y));
}

fn attempts() -> bool {
    fuel--;
    if !HAS_RARE_LOOKS {
        store_total();
    }
    if patience < 0 || !look_before_event() || !tick(job.agents_wait / haste, true) {
        return false;
    }
    let agent = pick_among(job.agents);
    let place = group_at(job.selector_at + (agent >> 2u));
    let origin = state[place][agent & 3u];
    let word = next_word();
    let column = rows[origin * job.alias_width + multiply_high(word, job.alias_width)];
    let at = select(column.z, column.y, word * job.alias_width < column.x);
    let way = rows[at];
    var crowd = bitcast<f32>(way.z);
    if HAS_CROWDS {
        crowd += weighed(rows[at + 1u]);
    }
    if HAS_LARGE_CROWDS {
        crowd += weighed(rows[at + 2u]);
    }
    // A move that needs nobody else has no partner, and a crowd of one.
    let partner = select(f32(count_in(min(way.y, job.channels - 1u))), 1.0, way.y == NONE);
    if uniform_of(next_word()) * haste * crowd < partner {
        state[place][agent & 3u] = way.x;
        let left = count_in(origin) - 1u;
        state[group_at(CHANNELS + origin)].x = left;
        let arrived = count_in(way.x) + 1u;
        state[group_at(CHANNELS + way.x)].x = arrived;
        events++;
        if HAS_ALERTS {
            alerted = (left < rows[at + 3u].x) | (arrived >= rows[at + 3u].y);
        }
        if HAS_TOTAL {
            let change = rows[at + 3u].z;
            total += change;
            alerted = alerted | ((change != 0u) & (total - total_band.x <= total_band.y));
        }
        if HAS_LIMITS {
            let load = f32(arrived) / bitcast<f32>(way.w);
            haste = select(haste, HEADROOM * load, load > haste);
        }
    }
    patience -= i32(HAS_LIMITS && haste > 1.0);
    return true;
}
