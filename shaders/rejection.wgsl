// Thinning (Lewis and Shedler 1979) over a list of tokens. The CPU's counterpart,
// src/engine/cpu/channels/tokens.rs, has a token for each agent.
//
// Every token proposes at one rate. Invariant: each channel has enough tokens to bound its
// propensity. A token is picked uniformly and accepted with the ratio of the propensity to that bound,
// so an event costs the same however many channels there are. Tokens are added as soon as a propensity
// rises. Spare ones are dropped when they are picked, which saves keeping track of where they are.

// For each channel that can fire. More give tighter bounds, but are added and dropped more often.
const TOKENS_PER_CHANNEL = 4.0;
// The token rate is chosen afresh after this much work for each channel.
const REBUILD_INTERVAL = 256u;
// A rejection counts this many times, so that loose bounds are soon replaced.
const NULL_COST = 16;
// Each token beyond these that one update adds counts so many times, since the token rate is too low.
const USUAL_TOKENS = 4u;
const SURGE_COST = 256;
// A rebuild was futile unless this many proposals for each channel were accepted after it.
const LEAST_ACCEPTED = 4u;
// One call adds at most this many tokens, so that a run can pause in between.
const TOKEN_PIECE = 256u;

var<private> tokens: u32;
var<private> token_rate: f32;
var<private> accepted_since_rebuild: u32;
// During a rebuild, the channels so far whose propensity is not zero.
var<private> busy: u32;

fn load_tokens() {
    let saved = state[group_at(SELECTOR + 1u)];
    tokens = saved.x;
    token_rate = bitcast<f32>(saved.y);
    accepted_since_rebuild = saved.z;
    busy = saved.w;
}

fn store_tokens() {
    state[group_at(SELECTOR + 1u)] = vec4(tokens, bitcast<u32>(token_rate), accepted_since_rebuild, busy);
}

fn token_group(token: u32) -> u32 {
    return group_at(job.selector_at + (token >> 2u));
}

fn channels_with_margin() -> u32 {
    return min(job.channels + 8u, 0x100000u);
}

fn discard_tokens() {
    futile_rebuilds = select(0u, futile_rebuilds + 1u, accepted_since_rebuild < LEAST_ACCEPTED * channels_with_margin());
    discard_selector();
}

// Adds to the tokens that a channel holds. They may not yet bound its propensity.
fn top_up(channel: u32, rate: f32, before: u32) -> u32 {
    let most = min(tokens + TOKEN_PIECE, 4u * (job.scratch_at - job.selector_at));
    var held = before;
    loop {
        fuel--;
        if rate > f32(held) * token_rate && tokens < most {
            state[token_group(tokens)][tokens & 3u] = channel;
            tokens++;
            held++;
        }
        continuing {
            break if !(rate > f32(held) * token_rate && tokens < most);
        }
    }
    return held;
}

// A rebuild goes over the channels twice: to add up their propensities, then to hand out tokens.
fn rebuild_next() {
    let adds_up = built < job.channels;
    let channel = built - select(job.channels, 0u, adds_up);
    let cell = state[group_at(CHANNELS + channel)];
    let rate = bitcast<f32>(cell.y);
    var held = 0u;
    if adds_up {
        total_propensity = checked(total_propensity + rate);
        busy = select(busy, 0u, built == 0u) + u32(rate > 0.0);
        let mean = max(total_propensity / f32(max(busy, 1u)), LEAST_RATE);
        token_rate = min(max(job.typical_jump, mean / TOKENS_PER_CHANNEL), mean);
        tokens = 0u;
        built++;
    } else {
        held = top_up(channel, rate, cell.z);
        built += u32(rate <= f32(held) * token_rate);
    }
    state[group_at(CHANNELS + channel)].z = held;
    if built == 2u * job.channels {
        work_until_rebuild = i32(REBUILD_INTERVAL * channels_with_margin());
        accepted_since_rebuild = 0u;
    }
}

fn pick_token() -> u32 {
    let token = pick_among(tokens);
    let channel = state[token_group(token)][token & 3u];
    let at = group_at(CHANNELS + channel);
    let cell = state[at];
    let rate = bitcast<f32>(cell.y);
    let accepted = uniform_of(next_word()) * f32(cell.z) * token_rate < rate;
    if !accepted & (rate <= f32(cell.z - 1u) * token_rate) {
        tokens--;
        state[at].z = cell.z - 1u;
        state[token_group(token)][token & 3u] = state[token_group(tokens)][tokens & 3u];
    }
    accepted_since_rebuild += u32(accepted);
    work_until_rebuild -= select(NULL_COST, 1, accepted);
    if work_until_rebuild < 0 {
        discard_tokens();
    }
    return select(NONE, channel, accepted);
}
