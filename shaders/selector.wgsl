// Selects a channel, by the tokens of rejection.wgsl or by the sums of sum_tree.wgsl.
// src/engine/cpu/channels/selector.rs is the twin.
//
// With tokens, a channel's group holds its count, its propensity and its number of tokens. Without, the
// propensities are only in the tree.

// Tokens give way to the tree after so many futile rebuilds in a row.
const MOST_FUTILE_REBUILDS = 4u;

// Negative while the selector has to be built from the channels' propensities.
var<private> work_until_rebuild: i32;
// How far the rebuild has come.
var<private> built: u32;
// Under tokens, as it was at the last rebuild.
var<private> total_propensity: f32;
var<private> futile_rebuilds: u32;

fn load_selector() {
    let saved = state[group_at(SELECTOR)];
    work_until_rebuild = bitcast<i32>(saved.x);
    built = saved.y;
    total_propensity = bitcast<f32>(saved.z);
    futile_rebuilds = saved.w;
    if HAS_TOKENS {
        load_tokens();
    }
}

fn store_selector() {
    state[group_at(SELECTOR)] = vec4(bitcast<u32>(work_until_rebuild), built, bitcast<u32>(total_propensity), futile_rebuilds);
    if HAS_TOKENS {
        store_tokens();
    }
}

fn by_tokens() -> bool {
    return futile_rebuilds < MOST_FUTILE_REBUILDS;
}

fn discard_selector() {
    work_until_rebuild = -1;
    built = 0u;
    total_propensity = 0.0;
}

fn cached_propensity(channel: u32) -> f32 {
    if HAS_TOKENS {
        return bitcast<f32>(state[group_at(CHANNELS + channel)].y);
    }
    return leaf_of(channel);
}

fn set_propensity(channel: u32, rate: f32) {
    if HAS_TOKENS {
        set_in_group(channel, state[group_at(CHANNELS + channel)], rate);
    } else {
        set_leaf(channel, rate);
    }
}

// `cell` is the slot's group, with its new count.
fn set_count(slot: u32, cell: vec4<u32>, unit_rate: f32) {
    if HAS_TOKENS {
        set_in_group(slot, cell, unit_rate * f32(cell.x));
    } else {
        state[group_at(CHANNELS + slot)] = cell;
        if unit_rate > 0.0 {
            set_leaf(slot, unit_rate * f32(cell.x));
        }
    }
}

fn set_in_group(channel: u32, cell: vec4<u32>, rate: f32) {
    var held = cell.z;
    if by_tokens() && work_until_rebuild >= 0 {
        if rate > f32(held) * token_rate {
            held = top_up(channel, rate, held);
            work_until_rebuild -= SURGE_COST * i32(max(held - cell.z, USUAL_TOKENS) - USUAL_TOKENS);
            if (rate > f32(held) * token_rate) | (work_until_rebuild < 0) {
                discard_tokens();
            }
        }
    } else if work_until_rebuild >= 0 {
        set_leaf(channel, rate);
    }
    state[group_at(CHANNELS + channel)] = vec4(cell.x, bitcast<u32>(rate), held, 0u);
}

// The selector has to be built again after this.
fn reset_propensity(channel: u32, count: u32, rate: f32) {
    discard_selector();
    if HAS_TOKENS {
        state[group_at(CHANNELS + channel)] = vec4(count, bitcast<u32>(rate), 0u, 0u);
    } else {
        set_leaf(channel, rate);
    }
}

fn maintain_selector() {
    while work_until_rebuild < 0 && fuel > 0 && run_status == RUNNING {
        fuel -= 2;
        if HAS_TOKENS && by_tokens() {
            rebuild_next();
        } else {
            add_up_next();
        }
    }
}

fn is_ready() -> bool {
    run_status = max(run_status, select(INVALID, RUNNING, total_propensity < MOST_RATE));
    return (work_until_rebuild >= 0) & (run_status == RUNNING);
}

fn mean_wait() -> f32 {
    var proposals = total_propensity;
    if HAS_TOKENS && by_tokens() {
        proposals = f32(tokens) * token_rate;
    }
    return 1.0 / max(proposals, LEAST_RATE);
}

// NONE if the proposal is rejected.
fn propose() -> u32 {
    var channel: u32;
    if HAS_TOKENS && by_tokens() {
        channel = pick_token();
    } else {
        channel = pick_leaf();
    }
    return channel;
}
