// Decides which steps may leap, and how far. src/engine/cpu/forecast.rs is the twin, and
// src/engine/gpu/leaps.rs lays out the rows.
//
// A slot's outlook is its leeway, drift, variance and turnover. The steps' rates follow the
// outlooks, four to a group, with a pace in the last two bits of each.

const CRITICAL_FIRINGS = 10.0;
const MOST_FIRINGS = 1e9;
const UNREAD = 1e30;

const CRITICAL = 0u;
const LEAPT = 1u;
const FLOWING = 2u;

var<private> critical_rate: f32;
var<private> leapt_rate: f32;
// The inverse of the longest half leap.
var<private> urgency: f32;
// The length of the leap. While that is sought, the highest urgency of a paired slot.
var<private> span: f32;

fn outlook_at(slot: u32) -> u32 {
    return group_at(job.outlooks_at + slot);
}

fn outlook_of(slot: u32) -> vec4<f32> {
    return bitcast<vec4<f32>>(state[outlook_at(slot)]);
}

fn paced_rate(id: u32) -> u32 {
    return state[outlook_at(job.slots + (id >> 2u))][id & 3u];
}

fn watched(at: u32, slot: u32, trial: u32) -> f32 {
    fuel -= 4;
    state[group_at(CHANNELS + slot)].x = trial;
    return max(watch_formula(rows[at]), -1.0);
}

fn measure_leeway(slot: u32) {
    fuel--;
    // Its share of the count, or a negative number, and its first edge and watch.
    let row = rows[job.leeways_at + slot];
    let ends = rows[job.leeways_at + slot + 1u];
    let count = count_in(slot);
    var leeway = select(UNREAD, bitcast<f32>(row.x) * f32(count), bitcast<f32>(row.x) >= 0.0);
    for (var at = row.y; HAS_GUARDS && at < ends.y; at++) {
        fuel--;
        leeway = min(leeway, f32(select(words[at] - count, count - words[at] + 1u, count >= words[at])));
    }
    for (var at = row.z; HAS_WATCHES && at < ends.z && leeway >= CRITICAL_FIRINGS; at++) {
        // The trials are the count itself, then above it and below it until both pass.
        var now = 0.0;
        for (var trial = 0u; trial < 3u && leeway >= CRITICAL_FIRINGS; trial++) {
            let reach = u32(bitcast<f32>(rows[at].w) * leeway) * u32(trial > 0u);
            let value = watched(at, slot, select(count + reach, count - reach, trial == 2u));
            now = select(now, value, trial == 0u);
            if 3.0 * abs(value - now) > abs(now) {
                leeway /= 2.0;
                trial = 0u;
            }
        }
        state[group_at(CHANNELS + slot)].x = count;
    }
    state[outlook_at(slot)] = vec4(bitcast<u32>(leeway), 0u, 0u, 0u);
}

// The slowest pace that these changes call for, if one firing makes them `times` times.
fn pace_of(changes: vec2<u32>, times: f32) -> u32 {
    var pace = select(FLOWING, LEAPT, job.threshold == NONE);
    for (var at = changes.x; at < changes.y; at++) {
        fuel--;
        let change = rows[at];
        let jump = times * abs(f32(bitcast<i32>(change.y)));
        pace = select(pace, min(pace, LEAPT), count_in(change.x) < job.threshold);
        pace = select(pace, CRITICAL, outlook_of(change.x).x < CRITICAL_FIRINGS * jump);
    }
    return pace;
}

fn add_to_outlooks(changes: vec2<u32>, times: f32, square: f32) {
    for (var at = changes.x; at < changes.y; at++) {
        fuel--;
        let change = rows[at];
        let by = f32(bitcast<i32>(change.y));
        let outlook = outlook_of(change.x) + vec4(0.0, times * by, square * by * by, times * abs(by));
        state[outlook_at(change.x)] = bitcast<vec4<u32>>(min(outlook, vec4(HUGE)));
    }
}

fn classify(id: u32) {
    fuel -= 4;
    let step = job.steps_at + 4u * id;
    let rate = step_rate(step);
    var pace = CRITICAL;
    if rate > 0.0 {
        let message = message_of(step);
        pace = select(pace_of(rows[step].xy, 1.0), CRITICAL, message.blocked);
        // The links are gone through twice: for the pace, and then to add them if it allows.
        for (var turn = 0; HAS_MESSAGES && turn < 2 && pace != CRITICAL; turn++) {
            for (var at = message.links.x; at < message.links.y; at += 3u) {
                let taker = taker_at(at, message);
                let mean = f32(taker.listeners) * taker.chance;
                if mean > 0.0 && turn == 0 {
                    pace = min(pace, pace_of(taker.changes, max(mean, 1.0)));
                } else if mean > 0.0 {
                    add_to_outlooks(taker.changes, rate * mean, rate * mean * (1.0 - taker.chance + mean));
                }
            }
        }
    }
    if pace == CRITICAL {
        critical_rate += rate;
    } else {
        leapt_rate += rate;
        add_to_outlooks(rows[step].xy, rate, rate);
    }
    state[outlook_at(job.slots + (id >> 2u))][id & 3u] = ((bitcast<u32>(rate) + 2u) & ~3u) | pace;
}

// From here on, the outlook's first word is the count as the firings so far have left it.
fn limit_span(slot: u32) {
    fuel--;
    let outlook = outlook_of(slot);
    let allowed = max(job.epsilon * outlook.x, 1.0);
    let relaxing = outlook.w / (2.0 * sqrt(job.epsilon) * max(outlook.x, 1.0));
    let own = max(max(abs(outlook.y), outlook.z / allowed) / allowed, relaxing);
    let paired = rows[job.leeways_at + slot].w != 0u;
    urgency = max(urgency, select(own, (own + span) / 2.0, paired));
    span = select(span, max(span, own), paired);
    state[outlook_at(slot)].x = count_in(slot);
}
