// Gillespie's direct method by a workgroup, for a model whose typical event has thousands of links or
// readers. Its tasks are to pick among all reactions, and to draw the receptions of a broadcast. So no
// propensity is kept, and an event only changes counts.

const PICKING = 0u;
const PICKED = 1u;
const SENDING = 2u;
const SENT = 3u;
const RECEIVING = 4u;

var<private> stage: u32;
// The items of a task so far.
var<private> cursor: u32;
var<private> picked: u32;
// Of the reactions that have been considered.
var<private> propensity_so_far: f32;
// The receptions in the scratch groups. Their order varies, and changes no count.
var<workgroup> receptions: atomic<u32>;

fn load_model() {
    let saved = state[group_at(SELECTOR + 1u)];
    stage = saved.x;
    cursor = saved.y;
    picked = saved.z;
    propensity_so_far = bitcast<f32>(saved.w);
}

fn store_model() {
    state[group_at(SELECTOR + 1u)] = vec4(stage, cursor, picked, bitcast<u32>(propensity_so_far));
    if has_task & (stage >= SENDING) {
        state[group_at(SELECTOR)].x = atomicLoad(&receptions);
    }
}

// As in a leap, firing leaves the propensities alone.
fn is_leaping() -> bool {
    return true;
}

fn maintain() {}

fn invalidate() {
    stage = PICKING;
    cursor = 0u;
    picked = NONE;
    propensity_so_far = 0.0;
}

fn links_of_picked() -> u32 {
    return (rows[picked].w - rows[picked].z) / 3u;
}

// The leader does this alone, since receptions may change the same counts. It pauses when out of fuel.
fn apply_receptions() {
    var left = state[group_at(SELECTOR)].x;
    let most = min(left, u32(max(fuel / 8, 1)));
    for (var applied = 0u; HAS_BROADCASTS && ((applied < most) & (run_status == RUNNING)); applied++) {
        left--;
        var event = Event();
        event.parts.list = state[group_at(job.scratch_at + left)].xyz;
        event.stage = APPLYING;
        while event.stage == APPLYING {
            apply_next(&event);
        }
    }
    state[group_at(SELECTOR)].x = left;
    if left == 0u {
        invalidate();
    }
}

// Goes on to the next task, unless a sample is due first.
fn propose_events() -> bool {
    fuel -= 16;
    if stage == PICKED {
        check_monitor();
        if advance_clock(1.0 / max(propensity_so_far, LEAST_RATE), propensity_so_far < MOST_RATE) {
            stage = select(SENT, SENDING, (rows[picked + 1u].x != 0u) & (links_of_picked() > 0u));
            propensity_so_far = 0.0;
            state[group_at(SELECTOR)].x = 0u;
        }
    }
    if stage == SENT {
        var event = begin_event(picked);
        event.links.x = select(event.links.x, event.links.y, event.details.x != 0u);
        finish_event(&event);
        stage = RECEIVING;
    }
    if stage == RECEIVING {
        apply_receptions();
    }
    has_task = ((stage == PICKING) | (stage == SENDING)) & (run_status == RUNNING);
    atomicStore(&receptions, state[group_at(SELECTOR)].x);
    return false;
}

fn passes_of_task() -> vec2<u32> {
    var items = job.reactions;
    if stage == SENDING {
        items = links_of_picked();
    }
    return vec2(0u, (items + INVOCATIONS - 1u) / INVOCATIONS * INVOCATIONS);
}

fn end_task() {
    stage++;
}

// No item writes what another reads, so the passes need no barrier.
fn work_on(work: vec4<u32>) {
    let reactions = select(0u, min(work.y, job.reactions), stage == PICKING);
    for (var item = work.x + invocation; item < reactions; item += INVOCATIONS) {
        let reaction = job.reactions_at + 4u * item;
        add_to_pick(reaction, propensity_of(reaction), next_word());
    }
    if HAS_BROADCASTS && stage == SENDING {
        for (var item = work.x + invocation; item < min(work.y, links_of_picked()); item += INVOCATIONS) {
            let at = rows[picked].z + 3u * item;
            let listeners = listeners_of(rows[at], rows[picked + 1u].y);
            if listeners > 0u {
                dither = dither_of(next_word());
                let times = receivers_on(at, listeners);
                if times > 0u {
                    state[group_at(job.scratch_at + atomicAdd(&receptions, 1u))] = vec4(rows[at].yz, times, 0u);
                }
            }
        }
    }
}

// It replaces the pick so far with its share of the propensity so far.
fn add_to_pick(reaction: u32, propensity: f32, word: u32) {
    dither = dither_of(word);
    picked = select(picked, reaction, by_odds(word, propensity, propensity_so_far) & (propensity > 0.0));
    propensity_so_far = min(propensity_so_far + propensity, MOST_RATE);
}

fn store_partial() {
    state[partial_at(invocation, 2u)] = vec4(picked, bitcast<u32>(propensity_so_far), 0u, 0u);
}

fn merge_partial(of_invocation: u32, word: u32) {
    let other = state[partial_at(of_invocation, 2u)];
    add_to_pick(other.x, bitcast<f32>(other.y), word);
}
