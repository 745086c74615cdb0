// Thinning over a list of tokens. src/engine/cpu/thinning.rs is the twin, and explains the method.
//
// A channel's group holds its count, its rate and its number of tokens.

const FINENESS = 4.0;
const PATIENCE = 256u;
const NULL_COST = 16;
// One call adds at most this many tokens, so that a run can pause in between.
const TOKEN_PIECE = 256u;

var<private> tokens: u32;
var<private> quantum: f32;
// Negative while the tokens have to be dealt.
var<private> patience: i32;
// Dealing goes over the channels twice: to add up their rates, then to cover them.
var<private> dealt: u32;
var<private> dealt_rate: f32;
var<private> busy: u32;

fn load_selector() {
    let saved = state[group_at(SELECTOR)];
    let dealing = state[group_at(SELECTOR + 1u)];
    tokens = saved.x;
    quantum = bitcast<f32>(saved.y);
    patience = bitcast<i32>(saved.z);
    dealt = dealing.x;
    dealt_rate = bitcast<f32>(dealing.y);
    busy = dealing.z;
}

fn store_selector() {
    state[group_at(SELECTOR)] = vec4(tokens, bitcast<u32>(quantum), bitcast<u32>(patience), 0u);
    state[group_at(SELECTOR + 1u)] = vec4(dealt, bitcast<u32>(dealt_rate), busy, 0u);
}

fn token_group(token: u32) -> u32 {
    return group_at(job.selector_at + (token >> 2u));
}

// Stores the channel's group with tokens added. False if they do not yet cover its rate.
fn top_up(channel: u32, cell: vec4<u32>) -> bool {
    let rate = bitcast<f32>(cell.y);
    let most = min(tokens + TOKEN_PIECE, 4u * (job.scratch_at - job.selector_at));
    var held = cell.z;
    loop {
        fuel--;
        if rate > f32(held) * quantum && tokens < most {
            state[token_group(tokens)][tokens & 3u] = channel;
            tokens++;
            held++;
        }
        continuing {
            break if !(rate > f32(held) * quantum && tokens < most);
        }
    }
    state[group_at(CHANNELS + channel)] = vec4(cell.xy, held, 0u);
    return rate <= f32(held) * quantum;
}

fn set_rate(channel: u32, cell: vec4<u32>, rate: f32) {
    if !top_up(channel, vec4(cell.x, bitcast<u32>(rate), cell.zw)) {
        patience = -1;
    }
}

// For a change that may be of any size. The tokens are dealt again.
fn reset_rate(channel: u32, rate: f32) {
    state[group_at(CHANNELS + channel)].y = bitcast<u32>(rate);
    patience = -1;
    forget_dealing();
}

fn forget_dealing() {
    dealt = 0u;
    dealt_rate = 0.0;
    busy = 0u;
}

fn tend_selector() {
    while patience < 0 && fuel > 0 && verdict == RUNNING {
        fuel -= 2;
        if dealt < job.channels {
            add_up_channel();
        } else if top_up(dealt - job.channels, state[group_at(CHANNELS + dealt - job.channels)]) {
            dealt++;
        }
        if dealt == 2u * job.channels {
            patience = i32(PATIENCE * min(job.channels + 8u, 0x100000u));
            forget_dealing();
        }
    }
}

fn add_up_channel() {
    let at = group_at(CHANNELS + dealt);
    let rate = bitcast<f32>(state[at].y);
    state[at].z = 0u;
    dealt_rate = checked(dealt_rate + rate);
    busy += u32(rate > 0.0);
    dealt++;
    let mean = max(dealt_rate / f32(max(busy, 1u)), LEAST_RATE);
    quantum = min(max(job.typical_jump, mean / FINENESS), mean);
    tokens = 0u;
}

fn is_ready() -> bool {
    return patience >= 0 && (!REVISES || verdict == RUNNING);
}

fn mean_wait() -> f32 {
    return 1.0 / max(f32(tokens) * quantum, LEAST_RATE);
}

fn propose() -> u32 {
    let token = pick_among(tokens);
    let channel = state[token_group(token)][token & 3u];
    let at = group_at(CHANNELS + channel);
    let cell = state[at];
    let rate = bitcast<f32>(cell.y);
    if uniform_of(next_word()) * f32(cell.z) * quantum < rate {
        patience--;
        return channel;
    }
    patience -= NULL_COST;
    if rate <= f32(cell.z - 1u) * quantum {
        tokens--;
        state[at].z = cell.z - 1u;
        state[token_group(token)][token & 3u] = state[token_group(tokens)][tokens & 3u];
    }
    return NONE;
}
