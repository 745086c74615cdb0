// Fires a reaction many times at once. src/engine/cpu/tau_leaping/multi_fire.rs is the twin.

const LEAST_DETERMINISTIC = 10.0;
const MOST_MEAN = 2.148e9;

fn live_count(slot: u32) -> u32 {
    return state[live_at(slot)].z;
}

fn is_flow(mean: f32, regime: u32) -> bool {
    return regime == DETERMINISTIC && mean >= LEAST_DETERMINISTIC;
}

fn firings(mean: f32, regime: u32) -> u32 {
    let held = min(mean, MOST_MEAN);
    if is_flow(held, regime) {
        return u32(held) + u32(uniform_of(next_word()) < held - floor(held));
    }
    return poisson(held);
}

// Whether a product passes a limit of at most MAX_COUNT. The floats show where it would wrap round.
fn exceeds(a: u32, b: u32, limit: u32) -> bool {
    return (f32(a) * f32(b) > 3e9) | (a * b > limit);
}

// As many of `times` as the counts allow.
fn allowed(stoichiometry: vec2<u32>, times: u32) -> u32 {
    var most = times;
    for (var at = stoichiometry.x; at < stoichiometry.y; at++) {
        fuel--;
        let change = rows[at];
        let limit = words[job.limits_at + 2u * at];
        let by = bitcast<i32>(change.y);
        let count = live_count(change.x);
        let room = select(max(limit, count) - count, max(limit, count) - limit, by < 0);
        let size = bitcast<u32>(abs(by));
        if (limit != NONE) & exceeds(most, size, room) {
            most = room / size;
        }
    }
    return most;
}

fn apply_many(stoichiometry: vec2<u32>, times: u32) {
    for (var at = stoichiometry.x; at < stoichiometry.y && run_status == RUNNING; at++) {
        fuel--;
        let change = rows[at];
        let gain = select(change.y, 0u, change.y > MAX_COUNT);
        let count = select(live_count(change.x) + change.y * times, NONE, exceeds(gain, times, MAX_COUNT));
        state[live_at(change.x)].z = count;
        if count > MAX_COUNT {
            // The host finds the overflow there.
            state[group_at(CHANNELS + change.x)].x = count;
            run_status = FAILED;
        }
    }
}

// Fires a reaction with a message.
fn send(reaction: u32, mean: f32, regime: u32) {
    let own = rows[reaction].xy;
    let message = message_of(reaction);
    dither = dither_of(next_word());
    var rest = 1.0;
    if HAS_UNICASTS && !message.broadcasts && message.links.x < message.links.y {
        rest = 0.0;
        for (var at = message.links.x; at < message.links.y && !message.blocked; at += 3u) {
            let reception = reception_at(at, message);
            var times = allowed(reception.stoichiometry, allowed(own, firings(mean * reception.chance, regime)));
            if reception.slot != NONE && reception.slot == message.sender_population {
                times = min(times, live_count(reception.slot) / 2u);
            }
            apply_many(own, times);
            apply_many(reception.stoichiometry, times);
            count_events(times);
            rest += reception.rest;
        }
    }
    let times = allowed(own, firings(mean * rest, regime));
    apply_many(own, times);
    count_events(times);
    for (var at = message.links.x; HAS_BROADCASTS && message.broadcasts && at < message.links.y; at += 3u) {
        let reception = reception_at(at, message);
        var received = 0u;
        if !exceeds(reception.listeners, times, MAX_COUNT) {
            received = binomial(reception.listeners * times, reception.chance, reception.rest);
        } else {
            received = firings(f32(reception.listeners) * f32(times) * reception.chance, RANDOM);
        }
        apply_many(reception.stoichiometry, allowed(reception.stoichiometry, received));
    }
}
