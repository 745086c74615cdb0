// A sum tree over the channels' propensities, four to a node.

// Leaves room for rounding, so that a node's shares never add up to more than 2^31.
const FULL_SCALE = 0x1p31f * (1.0 - 0x1p-20f);

fn node_at(node: u32) -> u32 {
    return group_at(job.selector_at + node);
}

fn node_sum(node: vec4<f32>) -> f32 {
    return (node.x + node.y) + (node.z + node.w);
}

fn leaf_of(channel: u32) -> f32 {
    let place = job.nodes + channel - 1u;
    return bitcast<f32>(state[node_at(place >> 2u)][place & 3u]);
}

// Until the tree is built, the sums above the leaf are left as they are.
fn set_leaf(channel: u32, rate: f32) {
    // A child's place is its number less 1, so that it tells both its parent and its word there.
    var place = job.nodes + channel - 1u;
    if work_until_rebuild < 0 {
        state[node_at(place >> 2u)][place & 3u] = bitcast<u32>(rate);
        return;
    }
    total_propensity = rate;
    loop {
        fuel--;
        let at = node_at(place >> 2u);
        let node = select(bitcast<vec4<f32>>(state[at]), vec4(total_propensity), vec4(0u, 1u, 2u, 3u) == vec4(place & 3u));
        state[at] = bitcast<vec4<u32>>(node);
        total_propensity = node_sum(node);
        place = (place >> 2u) - 1u;
        continuing {
            break if place == NONE;
        }
    }
}

// Channels follow the last node, and the last few children may be none.
fn propensity_of_child(child: u32) -> f32 {
    var rate = 0.0;
    if child < job.nodes {
        rate = node_sum(bitcast<vec4<f32>>(state[node_at(child)]));
    } else if child < job.nodes + job.channels {
        rate = cached_propensity(child - job.nodes);
    }
    return rate;
}

// Builds the tree from its last node to its root.
fn add_up_next() {
    built++;
    let node = job.nodes - built;
    let first = 4u * node + 1u;
    let rates = vec4(propensity_of_child(first), propensity_of_child(first + 1u), propensity_of_child(first + 2u), propensity_of_child(first + 3u));
    state[node_at(node)] = bitcast<vec4<u32>>(rates);
    total_propensity = checked(node_sum(rates));
    work_until_rebuild = select(-1, 0, node == 0u);
}

// Each level has a word of its own, so that a small propensity deep down keeps its precision.
fn pick_leaf() -> u32 {
    var at = 0u;
    var word = first_word;
    for (var turns = 0; turns < 64 && at < job.nodes; turns++) {
        fuel--;
        let node = bitcast<vec4<f32>>(state[node_at(at)]);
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
    return select(at - job.nodes, NONE, at < job.nodes);
}
