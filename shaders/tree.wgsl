// A sum tree over the channels' rates, four to a node. src/engine/cpu/tree.rs is the twin.

// Leaves room for rounding, so that a node's shares never add up to more than 2^31.
const FULL_SCALE = 0x1p31f * (1.0 - 0x1p-20f);

var<private> total_rate: f32;

fn load_selector() {
    total_rate = bitcast<f32>(state[group_at(SELECTOR)].x);
}

fn store_selector() {
    state[group_at(SELECTOR)].x = bitcast<u32>(total_rate);
}

fn tend_selector() {}

fn is_ready() -> bool {
    verdict = max(verdict, select(INVALID, RUNNING, total_rate < MOST_RATE));
    return verdict == RUNNING;
}

fn mean_wait() -> f32 {
    return 1.0 / max(total_rate, LEAST_RATE);
}

fn node_count() -> u32 {
    return job.scratch_at - job.selector_at;
}

fn node_sum(node: vec4<f32>) -> f32 {
    return (node.x + node.y) + (node.z + node.w);
}

fn set_rate(channel: u32, cell: vec4<u32>, rate: f32) {
    state[group_at(CHANNELS + channel)].x = cell.x;
    var child = node_count() + channel;
    var sum = rate;
    loop {
        fuel--;
        let parent = (child - 1u) >> 2u;
        let at = group_at(job.selector_at + parent);
        let node = select(bitcast<vec4<f32>>(state[at]), vec4(sum), vec4(0u, 1u, 2u, 3u) == vec4((child - 1u) & 3u));
        state[at] = bitcast<vec4<u32>>(node);
        child = parent;
        sum = node_sum(node);
        continuing {
            break if child == 0u;
        }
    }
    total_rate = sum;
}

fn reset_rate(channel: u32, rate: f32) {
    set_rate(channel, state[group_at(CHANNELS + channel)], rate);
}

// Each level has a word of its own, so that a small rate deep down keeps its precision.
fn propose() -> u32 {
    var at = 0u;
    var word = first_word;
    for (var turns = 0; turns < 64 && at < node_count(); turns++) {
        fuel--;
        let node = bitcast<vec4<f32>>(state[group_at(job.selector_at + at)]);
        let scale = FULL_SCALE / max(node_sum(node), LEAST_RATE);
        let one = share_of(node.x, scale);
        let two = one + share_of(node.y, scale);
        let three = two + share_of(node.z, scale);
        let pick = i32(word >> 1u);
        word = next_word();
        // A pick beyond the shares is drawn again.
        if pick < three + share_of(node.w, scale) {
            at = 4u * at + 1u + u32(pick >= one) + u32(pick >= two) + u32(pick >= three);
        }
    }
    return select(at - node_count(), NONE, at < node_count());
}
