// Tau-leaping. src/engine/cpu/tau_leaping/mod.rs is the twin, and explains the method.

// The stages after the first half. The second has three from SECOND_HALF on.
const BALANCING = 9u;
const EXTRAPOLATING = 10u;
const SECOND_HALF = 11u;
const FINISHING = 14u;
const PICKING = 15u;
const PICKED = 16u;
const EXACT = 17u;

// What ends a leap.
const BY_TAU = 0u;
const BY_HORIZON = 1u;
const BY_CRITICAL_REACTION = 2u;

const REVIEW_INTERVAL = 32u;
const LEAST_GAIN = 1.5;
// Values of `review`, while tau is selected the other way and while it is selected as at first again.
const TRYING = REVIEW_INTERVAL + 1u;
const RETURNING = REVIEW_INTERVAL + 2u;

var<private> ending: u32;
var<private> picked: u32;
// The integral of the critical reactions' propensity that is left until one of them fires.
var<private> hazard: f32;
// The leaps until it is decided again whether small counts leap.
var<private> review: u32;
// While that is decided, the leaps in unit time as they were.
var<private> frequency_before: f32;

fn load_model() {
    load_channels();
    let places = state[group_at(LEAP)];
    let sums = bitcast<vec4<f32>>(state[group_at(LEAP + 1u)]);
    let more = state[group_at(job.drifts_at)];
    stage = places.x & 0xffu;
    ending = (places.x >> 8u) & 0xffu;
    review = (places.x >> 16u) & 0xffu;
    small_counts_leap = (places.x >> 24u) != 0u;
    cursor = places.y;
    picked = places.z;
    hazard = bitcast<f32>(places.w);
    critical_propensity = sums.x;
    leap_propensity = sums.y;
    inverse_tau = sums.z;
    tau = sums.w;
    of_factors = bitcast<vec4<f32>>(state[group_at(job.drifts_at + 1u)]);
    critical_rise = bitcast<f32>(state[group_at(job.drifts_at + 2u)].x);
    filling = bitcast<vec2<f32>>(more.xy);
    frequency_before = bitcast<f32>(more.z);
    // A run's first state leaves these three groups as the last batch had them.
    overcounted = select(more.w, 0u, stage == STARTING);
}

fn store_model() {
    store_channels();
    let modes = stage | (ending << 8u) | (review << 16u) | (u32(small_counts_leap) << 24u);
    state[group_at(LEAP)] = vec4(modes, cursor, picked, bitcast<u32>(hazard));
    state[group_at(LEAP + 1u)] = bitcast<vec4<u32>>(vec4(critical_propensity, leap_propensity, inverse_tau, tau));
    state[group_at(job.drifts_at)] = vec4(bitcast<vec3<u32>>(vec3(filling, frequency_before)), overcounted);
    state[group_at(job.drifts_at + 1u)] = bitcast<vec4<u32>>(of_factors);
    state[group_at(job.drifts_at + 2u)].x = bitcast<u32>(critical_rise);
}

fn is_leaping() -> bool {
    return stage != EXACT;
}

fn maintain() {
    if !is_leaping() {
        maintain_channels();
    }
}

fn invalidate() {
    stage = EVALUATING;
    cursor = 0u;
    critical_propensity = 0.0;
    critical_rise = 0.0;
    leap_propensity = 0.0;
    inverse_tau = 0.0;
    tau = 0.0;
    of_factors = vec4(0.0);
    filling = vec2(0.0);
}

fn propose_events() -> bool {
    var reaction = NONE;
    var more = true;
    if is_leaping() {
        reaction = leap();
        more = is_leaping() && !due && !(COOPERATES && has_task);
    } else if reach_proposal() {
        reaction = proposed_reaction();
        cursor++;
    } else {
        more = is_updating();
    }
    if reaction != NONE {
        fire(reaction);
    }
    if !is_leaping() && cursor == job.exact_steps {
        invalidate();
    }
    return more && run_status == RUNNING;
}

// Goes as far as the end of one leap. Gives the critical reaction that fires there, or NONE.
fn leap() -> u32 {
    if stage == STARTING {
        hazard = exponential(next_word());
        invalidate();
    }
    if !COOPERATES {
        select_tau();
    }
    if stage == PLANNED {
        begin_leap();
    }
    if !COOPERATES {
        fire_halves();
    }
    if stage == FINISHING {
        finish_leap();
    }
    for (; !COOPERATES && goes_on(PICKING, job.reactions); cursor++) {
        consider(cursor);
    }
    has_task = COOPERATES && ((stage < PLANNED) | (stage == DRAWING) | (stage == PICKING));
    // Each of the loops above costs an iteration even if it does nothing.
    fuel -= 24;
    if stage != PICKED {
        return NONE;
    }
    invalidate();
    dither = dither_of(next_word());
    return picked;
}

fn select_tau() {
    for (; goes_on(EVALUATING, job.reactions); cursor++) {
        evaluate(cursor);
    }
    for (; goes_on(MEASURING, job.slots); cursor++) {
        measure_allowed_change(cursor);
    }
    for (; goes_on(CLASSIFYING, job.reactions); cursor++) {
        classify(cursor);
    }
    for (; goes_on(LIMITING, job.slots); cursor++) {
        limit_tau(cursor);
    }
}

fn fire_halves() {
    for (var half = 0u; half < 2u; half++) {
        for (; goes_on(BALANCING, job.reactions); cursor++) {
            balance(cursor);
        }
        for (; goes_on(EXTRAPOLATING, select(0u, job.slots, HAS_MESSAGES)); cursor++) {
            extrapolate(cursor);
        }
        draw_and_fire(select(DRAWING, SECOND_HALF, half == 1u));
    }
}

fn evaluate(place: u32) {
    fuel -= 4;
    state[draw_at(place)].x = with_regime(propensity_of(rows[job.draws_at + place].x), CRITICAL);
}

fn extrapolate(slot: u32) {
    fuel--;
    let live = state[live_at(slot)];
    state[group_at(CHANNELS + slot)].x = min(max(2u * live.z, live.w) - live.w, MAX_COUNT);
}

// Decides whether small counts leap, by selecting tau the other way too. True if it has to be selected.
fn needs_selection(frequency: f32, pays: bool) -> bool {
    var turns = false;
    if review == TRYING {
        let both = select(vec2(frequency_before, frequency), vec2(frequency, frequency_before), small_counts_leap);
        turns = small_counts_leap != (LEAST_GAIN * both.x < both.y);
        review = select(REVIEW_INTERVAL, RETURNING, turns);
    } else if review == RETURNING {
        review = REVIEW_INTERVAL;
    } else if HAS_REGULAR_COUNTS && (review == 0u || !pays) {
        turns = true;
        review = TRYING;
        frequency_before = frequency;
    }
    small_counts_leap = small_counts_leap != turns;
    return turns;
}

fn begin_leap() {
    inverse_tau = max(inverse_tau, critical_rise);
    let half = 1.0 / max(max(inverse_tau, leap_propensity / MOST_FIRINGS), LEAST_RATE);
    let frequency = max(0.5 * max(inverse_tau, leap_propensity / MOST_FIRINGS), critical_propensity);
    let pays = leap_propensity > 0.0 && leap_propensity / f32(job.leap_cost) >= frequency;
    let gap = horizon - clock;
    let remaining = (f32(gap.y) + f32(gap.x) * 0x1p-30f) / job.ticks_per_time;
    if critical_propensity + leap_propensity >= MOST_RATE {
        run_status = INVALID;
    } else if remaining <= 0.0 {
        due = true;
    } else if needs_selection(frequency, pays) {
        invalidate();
        stage = MEASURING;
    } else if !pays {
        stage = EXACT;
        stale = job.channels;
    } else {
        stage = DRAWING;
        review -= u32(review > 0u);
        tau = min(2.0 * half, remaining);
        ending = select(BY_TAU, BY_HORIZON, tau == remaining);
        if critical_propensity * tau > max(hazard, 0.0) {
            tau = max(hazard, 0.0) / critical_propensity;
            ending = BY_CRITICAL_REACTION;
        }
        let arrival = clock_after(tau);
        clock = select(arrival, horizon, ending == BY_HORIZON || is_late(arrival));
        cursors.x += job.leap_cost;
        critical_propensity = 0.0;
    }
}

fn finish_leap() {
    hazard -= tau * critical_propensity;
    if ending == BY_CRITICAL_REACTION || hazard <= 0.0 {
        hazard += exponential(next_word());
        stage = PICKING;
        picked = NONE;
        critical_propensity = 0.0;
    } else {
        invalidate();
    }
}

// Each critical reaction replaces the pick so far with its share of the propensity so far.
fn consider(place: u32) {
    fuel -= 4;
    let reaction = rows[job.draws_at + place].x;
    let rate = select(0.0, usable(unchecked_propensity(reaction)), (state[draw_at(place)].x & 3u) == CRITICAL);
    dither = dither_of(next_word());
    picked = select(picked, reaction, by_odds(next_word(), rate, critical_propensity) && rate > 0.0);
    critical_propensity += rate;
}
