// Fires a step many times at once. src/engine/cpu/flows.rs is the twin.

const LEAST_FLOW = 10.0;
const MOST_MEAN = 2e9;

fn live_count(slot: u32) -> u32 {
    return state[outlook_at(slot)].x;
}

fn firings(mean: f32, pace: u32) -> u32 {
    let held = min(mean, MOST_MEAN);
    if pace == FLOWING && held >= LEAST_FLOW {
        return u32(held) + u32(uniform_of(next_word()) < held - floor(held));
    }
    return poisson(held);
}

// As many of `times` as the counts allow.
fn allowed(changes: vec2<u32>, times: u32) -> u32 {
    var most = times;
    for (var at = changes.x; at < changes.y; at++) {
        fuel--;
        let change = rows[at];
        let limit = words[job.limits_at + at];
        let by = bitcast<i32>(change.y);
        let count = live_count(change.x);
        let room = select(max(limit, count) - count, max(limit, count) - limit, by < 0);
        let size = bitcast<u32>(abs(by));
        if limit != NONE && (multiply_high(most, size) != 0u || most * size > room) {
            most = room / size;
        }
    }
    return most;
}

fn flow(changes: vec2<u32>, times: u32) {
    for (var at = changes.x; at < changes.y && verdict == RUNNING; at++) {
        fuel--;
        let change = rows[at];
        let gain = select(change.y, 0u, change.y > MAX_COUNT);
        let wraps = multiply_high(gain, times) != 0u || gain * times > MAX_COUNT;
        let count = select(live_count(change.x) + change.y * times, NONE, wraps);
        state[outlook_at(change.x)].x = count;
        if count > MAX_COUNT {
            // The host looks for it there.
            state[group_at(CHANNELS + change.x)].x = count;
            verdict = FAILED;
        }
    }
}

fn fire_many(step: u32, mean: f32, pace: u32) {
    let own = rows[step].xy;
    let message = message_of(step);
    dither = dither_of(next_word());
    var rest = 1.0;
    if HAS_CHOICES && !message.broadcasts && message.links.x < message.links.y {
        rest = 0.0;
        for (var at = message.links.x; at < message.links.y && !message.blocked; at += 3u) {
            let taker = taker_at(at, message);
            var times = allowed(taker.changes, allowed(own, firings(mean * taker.chance, pace)));
            if taker.slot != NONE && taker.slot == message.leaver {
                times = min(times, live_count(taker.slot) / 2u);
            }
            flow(own, times);
            flow(taker.changes, times);
            count_events(times);
            rest += taker.rest;
        }
    }
    let times = allowed(own, firings(mean * rest, pace));
    flow(own, times);
    count_events(times);
    for (var at = message.links.x; HAS_BROADCASTS && message.broadcasts && at < message.links.y; at += 3u) {
        let taker = taker_at(at, message);
        var heard = 0u;
        if multiply_high(taker.listeners, times) == 0u && taker.listeners * times <= MAX_COUNT {
            heard = binomial(taker.listeners * times, taker.chance, taker.rest);
        } else {
            heard = firings(f32(taker.listeners) * f32(times) * taker.chance, LEAPT);
        }
        flow(taker.changes, allowed(taker.changes, heard));
    }
}
