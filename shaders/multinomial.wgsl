// Draws and fires half a leap, or a fixed step. src/engine/cpu/tau_leaping/multinomial.rs is the twin,
// and src/engine/gpu/pack/tau.rs lays out the rows. The method supplies `chances_of`.
//
// The work is a series of stages, most of which go over all slots or all reactions. A run can pause
// after any one of those.

const STARTING = 0u;
const EVALUATING = 1u;
const MEASURING = 2u;
const CLASSIFYING = 3u;
const LIMITING = 4u;
const PLANNED = 5u;
const DRAWING = 6u;
const FIRING = 7u;
const COMMITTING = 8u;

// A reaction's regime, in the last two bits of its propensity.
const CRITICAL = 0u;
const RANDOM = 1u;
const DETERMINISTIC = 2u;

// The flags of a draw.
const FIRST_EXIT = 1u;
const LAST_EXIT = 2u;
const HAS_MESSAGE = 4u;
const IS_LIMITED = 8u;

var<private> stage: u32;
// The next slot or reaction. During exact steps, the proposals made. Between the parts of a workgroup's
// task, the words of its passes so far.
var<private> cursor: u32;

// Whether to take the next of a stage's `count` items. Moves on to the next stage after the last.
fn goes_on(wanted: u32, count: u32) -> bool {
    let done = stage == wanted && cursor == count && run_status == RUNNING;
    stage += u32(done);
    cursor = select(cursor, 0u, done);
    return stage == wanted && fuel > 0 && run_status == RUNNING;
}

// Three groups are the method's own. Then each slot has two. While tau is selected, the first has its
// allowed change, drift, variance and turnover. In a draw it has its stayers, their chance of staying,
// and the propensity of its exits.
fn drift_at(slot: u32) -> u32 {
    return group_at(job.drifts_at + 3u + 2u * slot);
}

// Its own drift and own turnover, its count after the firings so far, and that at the start.
fn live_at(slot: u32) -> u32 {
    return drift_at(slot) + job.width;
}

// For the reaction at this place in the order of draws: its propensity and regime, a word for the
// method, its chance and its firings.
fn draw_at(place: u32) -> u32 {
    return group_at(job.drifts_at + 3u + 2u * job.slots + place);
}

fn with_regime(propensity: f32, regime: u32) -> u32 {
    return ((bitcast<u32>(propensity) + 2u) & ~3u) | regime;
}

fn without_regime(word: u32) -> f32 {
    return bitcast<f32>(word & ~3u);
}

fn draw(place: u32) {
    fuel -= 4;
    let row = rows[job.draws_at + place];
    let own = state[draw_at(place)];
    let is_exit = row.y != NONE;
    var source = vec4(1u, bitcast<u32>(1.0), 0u, 0u);
    if (row.z & FIRST_EXIT) != 0u {
        source.x = live_count(row.y);
        source.z = bitcast<u32>(without_regime(own.x) + bitcast<f32>(own.y));
    } else if is_exit {
        source = state[drift_at(row.y)];
    }
    // An agent's chance of this exit, and of none so far. Without a source, the first is a mean.
    let chances = chances_of(row.y, own, bitcast<vec2<f32>>(source.yz));
    let shares = chances / max(chances.x + chances.y, LEAST_RATE);
    let mean = min(select(chances.x, f32(source.x) * shares.x, is_exit), MOST_MEAN);
    var fired = 0u;
    if mean > 0.0 && (row.z & HAS_MESSAGE) == 0u {
        dither = dither_of(next_word());
        if is_exit && !is_flow(mean, own.x & 3u) {
            fired = binomial(source.x, shares.x, shares.y);
        } else {
            fired = min(firings(mean, own.x & 3u), select(NONE, source.x, is_exit));
        }
    }
    if is_exit {
        state[drift_at(row.y)] = vec4(source.x - fired, bitcast<u32>(chances.y), source.zw);
    }
    state[draw_at(place)] = vec4(own.xy, bitcast<u32>(chances.x), fired);
}

fn fire_drawn(place: u32) {
    fuel--;
    let row = rows[job.draws_at + place];
    let own = state[draw_at(place)];
    if own.w > 0u {
        var times = own.w;
        if (row.z & IS_LIMITED) != 0u {
            times = allowed(rows[row.x].xy, times);
        }
        apply_many(rows[row.x].xy, times);
        count_events(times - min(times, overcounted));
        overcounted -= min(times, overcounted);
        state[draw_at(place)].w = times;
    }
    if HAS_MESSAGES && (row.z & HAS_MESSAGE) != 0u && bitcast<f32>(own.z) > 0.0 {
        send(row.x, bitcast<f32>(own.z), own.x & 3u);
    }
}

fn commit(slot: u32) {
    fuel--;
    state[group_at(CHANNELS + slot)].x = live_count(slot);
}

// The stages from DRAWING to COMMITTING, if their numbers start at `first`.
fn draw_and_fire(first: u32) {
    for (; goes_on(first, job.reactions); cursor++) {
        draw(cursor);
    }
    for (; goes_on(first + 1u, job.reactions); cursor++) {
        fire_drawn(words[job.sequence_at + cursor]);
    }
    for (; goes_on(first + 2u, job.slots); cursor++) {
        commit(cursor);
    }
}
