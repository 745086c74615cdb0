// Selects tau, and each reaction's regime. src/engine/cpu/tau_leaping/step_size.rs is the twin, and
// src/engine/gpu/pack/tau.rs lays out the rows.

const CRITICAL_FIRINGS = 10.0;
const MOST_FIRINGS = 1e9;
const SMALL_COUNT = 300.0;
const STEEPEST = 4.0 / 3.0;
const MARGIN = 0.25;
const UNREAD = 1e30;

// The flags of an allowed change.
const PAIRED = 1u;
const REGULAR = 2u;
const FIRST_FACTOR = 4u;
const SECOND_FACTOR = 8u;

var<private> small_counts_leap: bool;
var<private> critical_propensity: f32;
// Four times what it would gain if each small count had one agent more.
var<private> critical_rise: f32;
var<private> leap_propensity: f32;
// The inverse of the longest half leap.
var<private> inverse_tau: f32;
// The length of the leap. Until that is known, it holds the largest inverse step of any slot that is
// PAIRED, which saves a register.
var<private> tau: f32;
// Of the regular counts in the first factor of a propensity and in the second: the fastest rise of each,
// then the fastest fall.
var<private> of_factors: vec4<f32>;
// The most that one agent adds to a rate in a first factor, and the fastest gain of a small second one.
var<private> filling: vec2<f32>;
// How far the slot that is being measured ranges in an enclosure.
var<private> own_reach: f32;

fn drift_of(slot: u32) -> vec4<f32> {
    return bitcast<vec4<f32>>(state[drift_at(slot)]);
}

// How far a count with this allowed change drifts in a leap, at most.
fn travel_of(allowed: f32) -> f32 {
    return select(0.0, 2.0 * max(job.epsilon * allowed, 1.0), (allowed >= CRITICAL_FIRINGS) & (allowed < UNREAD));
}

// Half the width of a slot's range in an enclosure. A slot whose allowed change is known takes its
// largest drift, and one that is still to be measured takes 0.
fn reach_of(slot: u32) -> f32 {
    return select(select(0.0, own_reach, slot == cursor), travel_of(drift_of(slot).x), slot < cursor);
}

// Halves an allowed change until a probe passes.
fn narrowed(widest: f32, probe: vec4<u32>) -> f32 {
    let is_comparison = probe.w != 0u;
    var allowed = widest;
    var inner = Enclosure();
    // The trials are the count itself, a wide range and a narrow one. They share a call, which is
    // inlined.
    var trial = 0u;
    while trial < select(3u, 2u, is_comparison) && allowed >= CRITICAL_FIRINGS {
        fuel -= 4;
        let travel = travel_of(allowed);
        let wide = max(select(MARGIN, 1.0, is_comparison) * allowed, 2.0 * travel);
        own_reach = select(select(travel, wide, trial == 1u), 0.0, trial == 0u);
        let found = enclose_probe(probe);
        inner = select(inner, found, trial == 0u);
        let share = select(STEEPEST, 0.0, is_comparison) * own_reach / allowed;
        let slack = max(share * enclose_abs(inner).y, LEAST_RATE);
        let fits = (found.x >= inner.x - slack) & (found.y <= inner.y + slack);
        allowed = select(allowed / 2.0, allowed, fits);
        trial += u32(fits);
    }
    return allowed;
}

// If small counts leap, a regular slot has one agent more from here until `limit_tau`.
fn measure_allowed_change(slot: u32) {
    fuel--;
    // An `AllowedChange`: its share (negative for none), and where its edges and probes start.
    let row = rows[job.allowed_changes_at + slot];
    let ends = rows[job.allowed_changes_at + slot + 1u];
    let count = count_in(slot);
    var allowed = select(UNREAD, bitcast<f32>(row.x) * f32(count), bitcast<f32>(row.x) >= 0.0);
    for (var at = row.y; HAS_GUARDS && at < ends.y; at++) {
        fuel--;
        allowed = min(allowed, f32(select(words[at] - count, count - words[at] + 1u, count >= words[at])));
    }
    for (var at = row.z; HAS_PROBES && at < ends.z && allowed >= CRITICAL_FIRINGS; at++) {
        allowed = narrowed(allowed, rows[at]);
    }
    state[drift_at(slot)] = vec4(bitcast<u32>(allowed), 0u, 0u, 0u);
    state[live_at(slot)] = vec4(0u, 0u, count, count);
    if small_counts_leap && (row.w & REGULAR) != 0u {
        state[group_at(CHANNELS + slot)].x = count + 1u;
    }
}

// The most exact regime that a stoichiometry needs, if one firing applies it `times` times.
fn regime_of(stoichiometry: vec2<u32>, times: f32) -> u32 {
    var regime = select(DETERMINISTIC, RANDOM, job.threshold == NONE);
    for (var at = stoichiometry.x; at < stoichiometry.y; at++) {
        fuel--;
        let change = rows[at];
        let jump = times * abs(f32(bitcast<i32>(change.y)));
        let may_be_small = small_counts_leap && words[job.limits_at + 2u * at + 1u] > MAX_COUNT;
        regime = select(regime, min(regime, RANDOM), live_count(change.x) < job.threshold);
        regime = select(regime, CRITICAL, drift_of(change.x).x < CRITICAL_FIRINGS * jump && !may_be_small);
    }
    return regime;
}

fn add_to_drifts(stoichiometry: vec2<u32>, times: f32, own: f32, square: f32) {
    for (var at = stoichiometry.x; at < stoichiometry.y; at++) {
        fuel--;
        let change = rows[at];
        let by = f32(bitcast<i32>(change.y));
        let drift = drift_of(change.x) + vec4(0.0, times * by, square * by * by, times * abs(by));
        state[drift_at(change.x)] = bitcast<vec4<u32>>(min(drift, vec4(HUGE)));
        if own > 0.0 {
            let live = state[live_at(change.x)];
            let sums = min(bitcast<vec2<f32>>(live.xy) + own * vec2(by, abs(by)), vec2(HUGE));
            state[live_at(change.x)] = vec4(bitcast<vec2<u32>>(sums), live.zw);
        }
    }
}

// Leaves in the word for the method the most that one of its own firings adds to its propensity.
fn classify(place: u32) {
    fuel -= 4;
    let row = rows[job.draws_at + place];
    let reaction = row.x;
    let now = without_regime(state[draw_at(place)].x);
    var rate = now;
    if small_counts_leap {
        // It is rounded as the other was, or the difference would be the rounding.
        rate = max(now, without_regime(with_regime(clamp(unchecked_propensity(reaction), 0.0, MOST_RATE), 0u)));
    }
    var regime = CRITICAL;
    if rate > 0.0 {
        let message = message_of(reaction);
        regime = select(regime_of(rows[reaction].xy, 1.0), CRITICAL, message.blocked);
        // The links are gone through twice: for the regime, and then to add them if it allows.
        for (var turn = 0; HAS_MESSAGES && turn < 2 && regime != CRITICAL; turn++) {
            for (var at = message.links.x; at < message.links.y; at += 3u) {
                let reception = reception_at(at, message);
                let mean = f32(reception.listeners) * reception.chance;
                if mean > 0.0 && turn == 0 {
                    regime = min(regime, regime_of(reception.stoichiometry, max(mean, 1.0)));
                } else if mean > 0.0 {
                    add_to_drifts(reception.stoichiometry, rate * mean, 0.0, rate * mean * (1.0 - reception.chance + mean));
                }
            }
        }
    }
    if regime == CRITICAL {
        critical_propensity += now;
        // A small count must not set off critical reactions faster than they could follow.
        critical_rise += 4.0 * (rate - now);
    } else {
        leap_propensity += now;
        add_to_drifts(rows[reaction].xy, rate, rate - now, rate);
    }
    state[draw_at(place)] = vec4(with_regime(now, regime), bitcast<u32>((rate - now) * f32(row.w)), 0u, 0u);
}

// By one regular count, and by the pairs among those so far.
fn limit_by_regular(growth: f32, activity: f32) {
    let fastest = max(growth, max(of_factors.x + of_factors.y, of_factors.z + of_factors.w));
    let busiest = max(activity, sqrt(filling.x) * sqrt(filling.y));
    inverse_tau = max(inverse_tau, max(fastest / job.epsilon, busiest / sqrt(job.epsilon)));
}

fn limit_tau(slot: u32) {
    fuel--;
    let drift = drift_of(slot);
    let live = state[live_at(slot)];
    let own = bitcast<vec2<f32>>(live.xy);
    let flags = rows[job.allowed_changes_at + slot].w;
    if small_counts_leap && (flags & REGULAR) != 0u {
        state[group_at(CHANNELS + slot)].x = live.z;
        let agents = f32(max(live.z, 1u));
        let growth = max(abs(drift.y) / max(agents, SMALL_COUNT), min(abs(own.x), abs(drift.y) / agents));
        let activity = max((drift.w - drift.y) * 0.5 / agents, min(own.y, drift.w / agents));
        let is_factor = (vec2(flags) & vec2(FIRST_FACTOR, SECOND_FACTOR)) != vec2(0u);
        let of_slot = select(vec2(0.0), vec2(growth), is_factor);
        of_factors = max(of_factors, select(vec4(0.0, 0.0, of_slot), vec4(of_slot, 0.0, 0.0), drift.y > 0.0));
        let gain = select(0.0, drift.y, agents < SMALL_COUNT);
        filling = max(filling, select(vec2(0.0), vec2(own.y / agents, gain), is_factor));
        limit_by_regular(growth, activity);
    } else {
        let limit = max(job.epsilon * drift.x, 1.0);
        let relaxing = drift.w / (2.0 * sqrt(job.epsilon) * max(drift.x, 1.0));
        let inverse = max(max(abs(drift.y) + own.y, drift.z / limit) / limit, relaxing);
        let paired = (flags & PAIRED) != 0u;
        inverse_tau = max(inverse_tau, select(inverse, (inverse + tau) / 2.0, paired));
        tau = select(tau, max(tau, inverse), paired);
    }
}
